"""The work on groups of units that are loaded alike, and what is left of it when a unit is lost."""

from dataclasses import dataclass, replace

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.work import Work


@dataclass(frozen=True)
class RisksProblem:
    """`work` is on the groups, in units of capacity, and `counts` are their units.

    An order is a part's demand in one period. `order` gives that of each row of the work; the others are by order.
    """

    work: Work
    counts: Ints
    order: Ints
    pieces: Floats
    period: Ints

    def part(self, work: Work, rows: Ints, counts: Ints) -> "RisksProblem":
        """The problem for `work`, which is these rows of the whole."""
        return replace(self, work=work, counts=counts, order=self.order[rows])


@dataclass(frozen=True)
class Strain:
    """By period: the pieces that cannot be made, and the multiple of demand that can (infinity if any)."""

    lost: Floats
    multiple: Floats


@dataclass(frozen=True)
class Risk:
    """`group` is the one that loses a unit or, for the whole plant, the first to be full."""

    group: int | None
    period: int | None
    demand_met: float
    growth: float | None
