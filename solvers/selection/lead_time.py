"""The cheapest units that keep the mean lead time within a target: by marginal analysis, then by enumeration."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.problem import CapacityProblem
from cellwright.solvers.solved import Limits

# Each step tries one more unit of so many machines, those at which most waiting can be bought off.
_TRIES = 8
# A unit that saves less than this share of the lead time shows that no more can be had.
_LEAST_SAVING = 1e-4


class Delay(NamedTuple):
    """The mean lead time, infinite if the units cannot keep up, and the time waited at each machine."""

    lead_time: float
    waiting: Floats


class LeadTimeChoice(NamedTuple):
    """Units by machine. They miss the target only if no more of them help, and are then the quickest found."""

    counts: Ints
    lead_time: float
    proven: bool


@dataclass(frozen=True)
class LeadTimeProblem:
    """`delay_of` takes the units of each machine. No selection has fewer than `fewest`."""

    capacity: CapacityProblem
    fewest: Ints
    target: float
    delay_of: Callable[[Ints], Delay]

    @property
    def prices(self) -> Floats:
        """A unit that costs nothing counts at the mean price, so that none is added without need."""
        prices = self.capacity.prices
        return np.where(prices > 0, prices, prices[prices > 0].mean() if prices.any() else 1.0)

    def allows(self, counts: Ints) -> bool:
        """Whether the catalogue and the budget do."""
        capacity = self.capacity
        affordable = capacity.prices @ capacity.bought(counts) <= capacity.budget * (1 + 1e-12)
        return bool(affordable and (counts <= capacity.most).all())


def cheapest_within(problem: LeadTimeProblem, start: Ints, most_trials: int, limits: Limits) -> LeadTimeChoice:
    """`start` can do the work. Up to `most_trials` cheaper selections than the one found are tried for a proof."""
    counts, delay = _added(problem, start, limits)
    if delay.lead_time <= problem.target:
        counts, delay = _trimmed(problem, counts, delay, limits)
    met = delay.lead_time <= problem.target
    waiting = [(0.0, tuple(problem.fewest.tolist()), 0)]
    ceiling = problem.prices @ (counts - problem.fewest) * (1 - 1e-12) if met else math.inf
    for _ in range(most_trials if met or np.isfinite(problem.capacity.budget) else 0):
        if not waiting or waiting[0][0] >= ceiling:
            return LeadTimeChoice(counts, delay.lead_time, True)
        if not limits.seconds_left:
            break
        cost, units, first = heapq.heappop(waiting)
        trial = np.array(units)
        if (time := problem.delay_of(trial).lead_time) <= problem.target:
            return LeadTimeChoice(trial, time, True)
        # Units are added in the order of the machines, so each selection comes up once.
        for machine in range(first, len(trial)):
            if problem.allows(more := _one_more(trial, machine)):
                heapq.heappush(waiting, (cost + problem.prices[machine], tuple(more.tolist()), machine))
    return LeadTimeChoice(counts, delay.lead_time, False)


def _one_more(counts: Ints, machine: int, units: int = 1) -> Ints:
    changed = counts.copy()
    changed[machine] += units
    return changed


def _added(problem: LeadTimeProblem, counts: Ints, limits: Limits) -> tuple[Ints, Delay]:
    """Adds the unit that saves most time for its price, until the target is met. Full machines come first."""
    delay, prices = problem.delay_of(counts), problem.prices
    while delay.lead_time > problem.target:
        ranked = np.argsort(-delay.waiting / prices, kind="stable").tolist()
        likely = [machine for machine in ranked if problem.allows(_one_more(counts, machine))]
        tried = {
            each: problem.delay_of(_one_more(counts, each)) for each in likely[: _TRIES if limits.seconds_left else 1]
        }
        gains = {each: _gain(delay, after) / prices[each] for each, after in tried.items()}
        if not any(gain > 0 for gain in gains.values()):
            break
        best = max(gains, key=gains.__getitem__)
        counts, delay = _one_more(counts, best), tried[best]
    return counts, delay


def _gain(before: Delay, after: Delay) -> float:
    """The share of the lead time that is saved. While there is none, the machines that are no longer full."""
    if math.isinf(before.lead_time):
        return float(np.isinf(before.waiting).sum() - np.isinf(after.waiting).sum())
    return max(1 - after.lead_time / before.lead_time - _LEAST_SAVING, 0)


def _trimmed(problem: LeadTimeProblem, counts: Ints, delay: Delay, limits: Limits) -> tuple[Ints, Delay]:
    """Takes out the units that later ones have made needless, the dearest first."""
    for machine in np.argsort(-problem.prices, kind="stable").tolist():
        while counts[machine] > problem.fewest[machine] and limits.seconds_left:
            if (fewer := problem.delay_of(_one_more(counts, machine, -1))).lead_time > problem.target:
                break
            counts, delay = _one_more(counts, machine, -1), fewer
    return counts, delay
