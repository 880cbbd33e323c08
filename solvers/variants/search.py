"""A Lagrangian heuristic: each part leans to its cheapest routing, and a busy machine's time gets dearer."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.solved import Limits
from cellwright.solvers.variants.problem import VariantPlan, VariantProblem

_ROUNDS = 120
# A round lets this many times 1 / its number of the parts choose again. If all did, they would swing to and fro.
_MOBILITY = 3.0
# The most by which a round multiplies or divides the price of a machine's time, as a power of e.
_STEP = 1.5
# Beside the dearest price, running costs only break ties.
_TIE = 1e-4


def search(problem: VariantProblem, limits: Limits) -> tuple[VariantPlan, Floats]:
    """The best plan of any round, and how close each part's call is: its best option's cost over its second's.

    No part is divided, and each job is on one machine.
    """
    random, (cap, base) = np.random.default_rng(limits.seed), _time_prices(problem)
    prices, part_of_row = np.full(problem.usable.shape, _TIE), problem.part[problem.option]
    at_hand = np.minimum(problem.free, problem.most).clip(problem.least)[:, None]
    room = np.multiply(problem.usable, at_hand, np.zeros(prices.shape), where=(at_hand > 0) & (problem.usable > 0))
    plan, closeness = _cheapest(problem, base + prices, keep_today=True)
    best, best_worth = plan, problem.worth(plan)
    for number in range(1, limits.scaled(_ROUNDS) + 1):
        if not limits.seconds_left:
            break
        excess = problem.loads(plan.done) / room.clip(1e-9) - 1
        prices = (prices * np.exp(_STEP * (4 * excess).clip(-1, 1) / number**0.25)).clip(_TIE**2)
        prices *= np.minimum(1, cap / np.where(np.isfinite(problem.usable), prices, 0).sum(axis=1).clip(_TIE**2))[
            :, None
        ]
        wanted, calls = _cheapest(problem, base + prices, keep_today=False)
        moves = random.random(problem.parts) < _MOBILITY / number
        plan = VariantPlan(
            np.where(moves[problem.part], wanted.chosen, plan.chosen),
            np.where(moves[part_of_row], wanted.done, plan.done),
        )
        if (worth := problem.worth(plan)) < best_worth:
            best, best_worth, closeness = plan, worth, calls
    return best, closeness


def _time_prices(problem: VariantProblem) -> tuple[Floats, Floats]:
    """By machine: the most that its time is worth in all periods together, and what it costs in each at least.

    The most is what a further unit asks for its time. Both are relative to the dearest machine that can be bought.
    """
    longest = np.where(np.isfinite(problem.usable), problem.usable, 0).max(axis=1, initial=0)
    asked = problem.price / np.where(longest > 0, longest, np.inf)
    scale = asked.max() or 1.0
    rates = problem.rate * (problem.rate_weight / scale + _TIE / (problem.rate.max() or 1.0))
    return np.where(np.isinf(problem.most), asked / scale, 1 / _TIE), rates[:, None]


def _cheapest(problem: VariantProblem, prices: Floats, *, keep_today: bool) -> tuple[VariantPlan, Floats]:
    """The plan that costs least at these prices by machine and period, and each part's closeness."""
    cost = problem.time * prices[problem.machine, problem.period]
    rows = _least_of_each(problem.job, cost)
    totals = np.bincount(problem.option[rows], cost[rows], len(problem.part)).astype(float)
    totals[problem.share < 1] = np.inf
    if keep_today:
        totals += problem.is_change * (1 + cost.sum())
    winners = _least_of_each(problem.part, totals)
    chosen, done = np.zeros(len(totals), bool), np.zeros(len(cost))
    chosen[winners] = True
    done[rows] = chosen[problem.option[rows]]
    others = np.where(chosen, np.inf, totals)
    return VariantPlan(chosen, done), totals[winners] / others[_least_of_each(problem.part, others)].clip(1e-300)


def _least_of_each(group: Ints, values: Floats) -> Ints:
    """The position of the first least value in each run of equal numbers, which count up from 0."""
    least = np.minimum.reduceat(values, np.flatnonzero(np.diff(group, prepend=-1)))
    at = np.flatnonzero(values == least[group])
    return np.asarray(at[np.diff(group[at], prepend=-1) > 0], np.int64)
