"""Searches for the number of units of each machine: a first guess from prices, then units added and taken away."""

from collections.abc import Callable, Iterator

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.balance import IDLE, shares_at, sharpening
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.capacity.work import Work
from cellwright.solvers.selection.bounds import rounded_up
from cellwright.solvers.solved import Limits

# Tries these counts. Gives its best plan, and the units that each machine seems to lack: none if the plan is feasible.
Attempt = Callable[[Ints], tuple[UnitPlan, Floats]]

# The rounds of pricing for the first guess.
_ROUNDS = 40
# Then this share of the open counts is fixed at a time, with so many more rounds after each.
_SETTLED_SHARE, _SETTLING_ROUNDS = 0.25, 4
# A unit that costs nothing is given this share of the lowest price.
_TOKEN_PRICE = 1e-3


def guess_counts(problem: CapacityProblem, limits: Limits) -> tuple[Ints, float]:
    """Counts, and a lower bound on their total price.

    Machine time is priced until fractional counts settle; then those nearest a whole number are fixed, a few at a time.
    """
    work = problem.work.in_units(problem.usable)
    weights, low, high = _weights(problem), problem.least.astype(float), problem.most.copy()
    prices = np.tile(weights / work.periods, (work.periods, 1))
    schedule = sharpening(_ROUNDS)
    for sharpness in schedule:
        prices, peak = _reprice(work, prices, weights, low, high, sharpness)
        if not limits.seconds_left:
            break
    bound = rounded_up(problem, _lagrangian_bound(problem, work, prices))
    while len(unsettled := np.flatnonzero(low < high)) and limits.seconds_left:
        wanted = np.clip(peak, low, high)[unsettled]
        nearest = np.argsort(np.abs(wanted - wanted.round()), kind="stable")
        nearest = nearest[: 1 + int(len(unsettled) * _SETTLED_SHARE)]
        low[unsettled[nearest]] = high[unsettled[nearest]] = wanted[nearest].round()
        for _ in range(_SETTLING_ROUNDS):
            prices, peak = _reprice(work, prices, weights, low, high, schedule[_ROUNDS // 2])
    return np.clip(np.ceil(peak), low, high).astype(np.int64), bound


def grow(
    problem: CapacityProblem, counts: Ints, attempt: Attempt, rounds: int, limits: Limits
) -> tuple[UnitPlan, bool]:
    """Add units until an attempt succeeds, more at a time as rounds pass. Returns the last plan, and whether it did."""
    for done in range(rounds):
        plan, lack = attempt(counts)
        if not lack.any():
            return plan, True
        more = _units_to_add(problem, counts, lack, 1 + done // 2 if limits.seconds_left else len(counts))
        if not more.any():
            break
        counts = counts + more
    return plan, False


def trim(
    problem: CapacityProblem, plan: UnitPlan, attempt: Attempt, bound: float, tries: int, limits: Limits
) -> UnitPlan:
    """Drop units, or exchange them for cheaper ones, until `tries` attempts have failed."""
    failed: list[Ints] = []
    while True:
        for counts in _cheaper(problem, unit_counts(problem, plan)):
            if len(failed) >= tries or not limits.seconds_left:
                return plan
            if problem.prices @ counts < bound * (1 - 1e-9) or any((counts <= other).all() for other in failed):
                continue
            found, lack = attempt(counts)
            if not lack.any():
                plan = found
                break
            failed.append(counts)
        else:
            return plan


def _weights(problem: CapacityProblem) -> Floats:
    """Prices, with a token one for units that cost nothing, so that those are kept few as well."""
    paid = problem.prices[problem.prices > 0]
    return np.where(problem.prices > 0, problem.prices, _TOKEN_PRICE * paid.min() if len(paid) else 1.0)


def _reprice(
    work: Work, prices: Floats, weights: Floats, low: Floats, high: Floats, sharpness: float
) -> tuple[Floats, Floats]:
    """New prices of time, and the peak load of each machine.

    A machine's prices over the periods add up to that of a unit; to less if it has too little work for `low` units,
    and to more if it has too much for `high`.
    """
    load = np.maximum(work.table(shares_at(work, prices, sharpness) * work.time), IDLE)
    raised = prices * load ** (1 / sharpness)
    total = raised.sum(axis=0)
    cheapest, dearest = (total / np.maximum(count, 1e-9) ** (1 / sharpness) for count in (high, low))
    return raised * np.clip(weights, cheapest, dearest) / total, load.max(axis=0)


def _lagrangian_bound(problem: CapacityProblem, work: Work, prices: Floats) -> float:
    """Valid at any prices: the work at its cheapest, plus what each machine's units cost beyond the time they sell."""
    margin = problem.prices - prices.sum(axis=0)
    units = np.minimum(margin * problem.least, margin * problem.most)
    return float(work.least(prices.ravel()[work.bucket] * work.time).sum() + units.sum())


def neighbours(problem: CapacityProblem, machines: list[int]) -> list[int]:
    """The machines that can take some job off these."""
    work = problem.work
    return list(np.flatnonzero(np.bincount(work.resource[work.with_any(np.isin(work.resource, machines))])).tolist())


def _units_to_add(problem: CapacityProblem, counts: Ints, lack: Floats, at_least: int) -> Ints:
    """Units to add: where they lack most, else the cheapest that can take work off there, else any."""
    room = (problem.most - counts).astype(np.int64)
    more = np.zeros_like(counts)
    lacking = np.flatnonzero((lack > 0) & (room > 0))
    if len(lacking):
        worst = lacking[np.argsort(-lack[lacking], kind="stable")][: max(at_least, int(np.ceil(lack[lacking].sum())))]
        more[worst] = np.clip(lack[worst].round(), 1, room[worst])
    elif room.any():
        near = [each for each in neighbours(problem, np.flatnonzero(lack).tolist()) if room[each]]
        cheapest = min(near or np.flatnonzero(room).tolist(), key=lambda each: problem.prices[each])
        more[cheapest] = min(room[cheapest], max(at_least, round(lack.sum())))
    return more


def _cheaper(problem: CapacityProblem, counts: Ints) -> Iterator[Ints]:
    """The counts with a unit less, dearest first; then with a unit exchanged for a cheaper one."""
    weights, one = _weights(problem), np.eye(len(counts), dtype=np.int64)
    spare = [each for each in np.argsort(-weights, kind="stable").tolist() if counts[each] > problem.least[each]]
    for machine in spare:
        yield counts - one[machine]
    for machine in spare:
        for other in neighbours(problem, [machine]):
            if weights[other] < weights[machine] and counts[other] < problem.most[other]:
                yield counts - one[machine] + one[other]
