"""A greedy reconstruction of Ro and Lee's Algorithm 1, whose flowchart is lost.

The units that must be there are filled with work. Then, until none is left, the unit that takes on the most work for
its price is bought and filled.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan, unit_counts
from cellwright.solvers.capacity.tooling import Magazines
from cellwright.solvers.capacity.work import PLAIN, rows_by
from cellwright.solvers.solved import Limits

_DONE = 1e-9
# Any plan is better than none, so this much effort (a fraction of a second) is spent even after the deadline.
_GRACE = 10_000


def buy_greedily(problem: CapacityProblem, limits: Limits) -> UnitPlan | None:
    shop = _Shop(problem)
    counts = np.zeros(len(problem.machines), np.int64)
    for machine in np.repeat(np.arange(len(counts)), problem.least).tolist():
        shop.left -= shop.fill(machine)
        counts[machine] += 1
    while shop.left.max(initial=0) > _DONE:
        offers = [(shop.offer(machine), -machine) for machine in np.flatnonzero(counts < problem.most).tolist()]
        if not offers or max(offers)[0] <= 0 or (shop.effort > _GRACE and not limits.seconds_left):
            return None
        machine = -max(offers)[1]
        shop.left -= shop.fill(machine)
        counts[machine] += 1
    plan = shop.magazines.plan
    tooled = [group for group in plan if problem.machines[group.machine].operations]
    untooled = unit_counts(problem, plan) - unit_counts(problem, tuple(tooled))
    return (*tooled, *(UnitGroup(machine, count) for machine, count in enumerate(untooled.tolist()) if count))


class _Shop:
    """The units so far, and the share of each job that is `left`."""

    def __init__(self, problem: CapacityProblem) -> None:
        self._problem, work = problem, problem.work
        self._size = work.least(work.time) + 1e-6
        self._load = work.in_units(problem.usable).time
        self.left = np.ones(work.jobs)
        self.effort = 0
        self.magazines = Magazines(problem)
        traits = np.stack([work.place, work.choices, work.operation - PLAIN])
        kind = np.ravel_multi_index(tuple(traits), traits.max(axis=1, initial=0) + 1)
        _, first, batch = np.unique(kind, return_index=True, return_inverse=True)
        self._batches: list[list[tuple[int, int, Ints]]] = [[] for _ in problem.machines]
        for row, rows in zip(first, rows_by(batch, len(first)), strict=True):
            self._batches[work.place[row]].append((int(work.choices[row]), int(work.operation[row]), rows))

    def offer(self, machine: int) -> float:
        """The work that one more unit would take on, for its price."""
        taken = self.fill(machine)
        self.magazines.close_last()
        return float(taken @ self._size) / max(self._problem.machines[machine].price or 0.0, 1e-9)

    def fill(self, machine: int) -> Floats:
        """Add a unit and return its share of each job. Work that few machines can do goes first, then the largest."""
        work, unit = self._problem.work, self.magazines.open(machine)
        taken, room = np.zeros(work.jobs), np.ones(work.periods)
        self.effort += len(self._batches[machine]) + len(work) // 1000
        left_time = self.left * self._size
        for _, operation, rows in sorted(
            self._batches[machine], key=lambda b: (b[0], -left_time[work.job[b[2]]].sum())
        ):
            jobs, periods = work.job[rows], work.period[rows]
            wanted = np.bincount(periods, self.left[jobs] * self._load[rows], work.periods)
            fraction = np.divide(room, wanted, out=np.ones(work.periods), where=wanted > room)
            shares = self.left[jobs] * fraction[periods]
            if shares.max() > _DONE and (operation == PLAIN or self.magazines.load(unit, operation)):
                taken[jobs] = shares
                room = np.maximum(room - wanted, 0)
        return taken
