"""A Lagrangian heuristic: each part leans to its cheapest routing, and a busy machine's time gets dearer."""

from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.solved import Limits
from cellwright.solvers.variants.problem import VariantPlan, VariantProblem

_ROUNDS = 300
# A round lets this many times 1 / its number of the parts choose again. If all did, they would swing to and fro.
_MOBILITY = 8.0
# A machine that is overfull by a share x gets dearer by a factor of e to the power _GAIN x, and at most _STEP.
_GAIN, _STEP = 1.5, 0.25
# Beside the dearest price, running costs only break ties.
_TIE = 1e-4
# Between these shares of the rounds, one machine after another is rounded to whole units, and the work moves to suit.
_ROUNDING = (0.15, 0.6)
# The time of a rounded machine may become this many times as dear as a further unit's.
_DEAREST = 8.0
# The search aims this share below the usable time, and overlooks as much above it where the model can buy or move work.
_MARGIN = 0.02


def search(problem: VariantProblem, limits: Limits) -> tuple[VariantPlan, Floats]:
    """The best plan of any round, and how close each part's call is: its best option's cost over its second's.

    No part is divided, and each job is on one machine.
    """
    random, (cap, base) = np.random.default_rng(limits.seed), _time_prices(problem)
    prices, part_of_row = np.full(problem.usable.shape, _TIE), problem.part[problem.option]
    units, rounds = np.minimum(problem.free, problem.most).clip(problem.least), limits.scaled(_ROUNDS)
    rounded = np.zeros(len(units), bool)
    lenient = replace(problem, usable=problem.usable * (1 + _MARGIN * np.isinf(problem.most))[:, None])
    plan, closeness = _cheapest(problem, base + prices, keep_today=True)
    best, best_worth = plan, lenient.worth(plan)
    for number in range(1, rounds + 1):
        if not limits.seconds_left:
            break
        needed = problem.loads(plan.done) / problem.usable.clip(1e-9) * (1 + _MARGIN)
        peak, progress = needed.max(axis=1), (number / rounds - _ROUNDING[0]) / (_ROUNDING[1] - _ROUNDING[0])
        nearest_first = np.argsort(np.where(rounded, -1, abs(peak - peak.round())), kind="stable")
        due = nearest_first[: max(0, int(progress * len(units)))]
        due = due[~rounded[due]]
        units[due], rounded[due] = peak[due].round().clip(units[due], problem.most[due]), True
        # A machine whose time has become too dear, and still lacks, gets the unit after all.
        hopeless = rounded & (prices.sum(axis=1) >= 0.99 * _DEAREST * cap) & (peak > units * (1 + 2 * _MARGIN))
        units = np.minimum(units + hopeless, problem.most)
        excess = needed / units.clip(1e-9)[:, None] - 1
        prices = (prices * np.exp((_GAIN * excess).clip(-_STEP, _STEP))).clip(_TIE / 100)
        prices *= np.minimum(1, np.where(rounded & ~hopeless, _DEAREST * cap, cap) / prices.sum(axis=1))[:, None]
        wanted, calls = _cheapest(problem, base + prices, keep_today=False)
        moves = random.random(problem.parts) < _MOBILITY / number
        plan = VariantPlan(
            np.where(moves[problem.part], wanted.chosen, plan.chosen),
            np.where(moves[part_of_row], wanted.done, plan.done),
        )
        if (worth := lenient.worth(plan)) < best_worth:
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
