"""Shares work out by Lagrangian prices: each job leans to its cheapest resource, which grows dearer as it fills.

All work here is in units of capacity (`Work.in_units`), and `counts` are the units of each resource.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.work import Work

# A resource is full at this multiple of its capacity: above rounding errors, and below the evaluator's tolerance.
FULL = 1 + 1e-7
# An idle resource counts as this full, so that its price falls at a finite pace.
IDLE = 1e-3
ROUNDS = 40
# The exponent with which jobs follow prices, in the first round and in the last.
_FIRST_SHARPNESS, _LAST_SHARPNESS = 4, 48


def sharpening(rounds: int) -> Floats:
    """How keenly jobs follow prices in each round: gently while prices are far out, then almost wholly."""
    return np.geomspace(_FIRST_SHARPNESS, _LAST_SHARPNESS, rounds)


def shares_at(work: Work, prices: Floats, sharpness: float) -> Floats:
    """The share of its job that each row gets, at these prices by period and resource."""
    cost = prices.ravel()[work.bucket] * (work.time + 1e-12)
    appeal: Floats = (work.least(cost)[work.job] / cost) ** sharpness
    return appeal / work.total(appeal)[work.job]


def balance(
    work: Work, counts: Ints, *, other_load: Floats | float = 0.0, until: float = FULL, rounds: int = ROUNDS
) -> Floats:
    """Shares that level the resources' utilisation, or the first that bring it down to `until`."""
    if len(work) == work.jobs:
        return np.ones(len(work))
    prices = np.ones((work.periods, work.resources))
    for sharpness in sharpening(rounds):
        shares = shares_at(work, prices, sharpness)
        utilization = (other_load + work.table(shares * work.time)) / np.maximum(counts, IDLE)
        if utilization.max() <= until:
            break
        prices *= np.maximum(utilization, IDLE) ** (1 / sharpness)
    return shares
