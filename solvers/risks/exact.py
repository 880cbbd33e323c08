"""What groups that share work can make, by two linear programmes that are solved again for each unit lost."""

from dataclasses import replace
from functools import cache

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.throughput import Throughput
from cellwright.solvers.risks.growth import largest
from cellwright.solvers.risks.problem import Attainable, RisksProblem
from cellwright.solvers.solved import Limits

# Demand that can grow this many times over counts as unlimited.
_UNLIMITED = 1e6


def exact_losses(problem: RisksProblem, limits: Limits) -> list[Attainable]:
    """With every unit, and then without a unit of each group in turn. Raises `TimeoutError` at the deadline."""
    work, _ = problem.work.merged()
    most_growth = Throughput(work, work.period[work.starts], np.ones(work.periods), _UNLIMITED)
    lots, lot_of_job = np.unique(problem.lot[problem.work.starts], return_inverse=True)
    pieces = problem.pieces[lots]
    most_pieces = cache(lambda: Throughput(problem.work, lot_of_job, pieces / pieces.mean()))

    def attainable(counts: Ints) -> Attainable:
        growth, lost = most_growth.solve(counts, limits), np.zeros(work.periods)
        if (short := growth.made * FULL < 1).any():
            missing = pieces * (1 - most_pieces().solve(counts, limits).made)
            lost = np.bincount(problem.period[lots], missing, work.periods).astype(float) * short
        multiple, prices = growth.made, growth.shadow_price
        if problem.setup.any():
            multiple, prices = _with_whole_setups(problem._replace(counts=counts), prices, limits)
        return Attainable(
            lost, np.where(multiple * FULL < _UNLIMITED, multiple, np.inf), (prices * counts).argmax(axis=1)
        )

    return [attainable(problem.counts - gone) for gone in (0, *np.eye(work.resources, dtype=np.int64))]


def _with_whole_setups(problem: RisksProblem, prices: Floats, limits: Limits) -> tuple[Floats, Floats]:
    """The multiple of demand by period where setups do not grow in proportion, and the prices of time that limit it.

    At any prices, work fits only if it is worth no more than the units' time. That bounds the multiple from above. The
    programme at the lowest bound either confirms it, or gives prices with a lower one (Dinkelbach's method).
    """
    possible = problem.counts[problem.work.resource] > 0
    bounds, prices = np.full(problem.work.periods, _UNLIMITED), prices.copy()
    bounds[problem.work.period[~problem.work.with_any(possible)]] = 0
    problem, short = problem.take(possible), bounds > 0
    work, period = problem.work, problem.work.period[problem.work.starts]

    def worth_no_more(multiples: Floats) -> Flags:
        worth = work.least(prices.ravel()[work.bucket] * problem.time_at(multiples[work.period]))
        return np.bincount(period, worth, work.periods) <= prices @ problem.counts * (1 + 1e-11)

    tried = np.inf
    while short.any():
        bounds = largest(worth_no_more, np.where(short, 0, bounds), bounds)
        if not 0 < (lowest := bounds.min()) < tried:
            break
        scale, tried = max(lowest, 1), lowest
        merged, _ = replace(work, time=problem.time_at(lowest) / scale).merged()
        programme = Throughput(merged, merged.period[merged.starts], np.ones(work.periods), 2 * scale)
        found = programme.solve(problem.counts, limits)
        short = found.made * FULL < scale
        prices[short] = found.shadow_price[short]
    return bounds, prices
