"""The work on groups of units that are loaded alike, and how much of it can be done when a unit is lost."""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.demand import ROUNDING_ERROR
from cellwright.solvers.capacity.work import Work


class RisksProblem(NamedTuple):
    """`work` is on the groups, in units of capacity, and `counts` are their units.

    A lot is a part's demand in one period. `lot` gives that of each row of the work; `pieces` and `period` are by lot.
    `pieces` are finished ones. A row's time is for all that enter its step, so a share of a lot takes that share of it.

    That time is the row's `run`, and a `setup` for each batch begun. `batches` are its pieces over the batch size, not
    rounded, or without one the units that it fills. At zero there is one setup however many pieces there are.
    """

    work: Work
    counts: Ints
    lot: Ints
    pieces: Floats
    period: Ints
    run: Floats
    setup: Floats
    batches: Floats

    def take(self, rows: Ints | Flags) -> "RisksProblem":
        """The problem with only these rows of the work."""
        rest = self.lot[rows], self.pieces, self.period, self.run[rows], self.setup[rows], self.batches[rows]
        return RisksProblem(self.work.take(rows), self.counts, *rest)

    def time_at(self, multiple: Floats | float) -> Floats:
        """Each row's time at this multiple of its demand."""
        setups: Floats = np.ceil(self.batches * multiple * (1 - ROUNDING_ERROR)).clip(1)
        return self.run * multiple + self.setup * setups


class Attainable(NamedTuple):
    """What some units can make, by period.

    `lost` are the pieces that they cannot make, `multiple` is how many times the whole demand they can (infinity if
    any), and `bottleneck` is the group that is then full. Only the least `multiple` is sure to be exact.
    """

    lost: Floats
    multiple: Floats
    bottleneck: Ints
