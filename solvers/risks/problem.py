"""The work on groups of units that are loaded alike, and how much of it can be done when a unit is lost."""

from typing import NamedTuple

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.work import Work


class RisksProblem(NamedTuple):
    """`work` is on the groups, in units of capacity, and `counts` are their units.

    A lot is a part's demand in one period. `lot` gives that of each row of the work; `pieces` and `period` are by lot.
    `pieces` are finished ones. A row's time is for all that enter its step, so a share of a lot takes that share of it.
    """

    work: Work
    counts: Ints
    lot: Ints
    pieces: Floats
    period: Ints


class Attainable(NamedTuple):
    """What some units can make, by period.

    `lost` are the pieces that they cannot make, `multiple` is how many times the whole demand they can (infinity if
    any), and `bottleneck` is the group that is then full.
    """

    lost: Floats
    multiple: Floats
    bottleneck: Ints
