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

# A job is done once no more than this share of it is left.
_DONE = 1e-9
# Any plan is better than none, so this much effort (a fraction of a second) is spent even after the deadline.
_GRACE = 10_000
# Effort counts one for each operation that a unit is offered, and one for every so many rows of work.
_ROWS_AN_EFFORT = 1000


def buy_greedily(problem: CapacityProblem, limits: Limits) -> UnitPlan | None:
    """A plan for one section, or None if the units allowed or the time run out first."""
    purchase = _GreedyPurchase(problem)
    counts = np.zeros(len(problem.machines), np.int64)
    for machine in np.repeat(np.arange(len(counts)), problem.least).tolist():
        purchase.left -= purchase.fill(machine)
        counts[machine] += 1
    while purchase.left.max(initial=0) > _DONE:
        offers = [(purchase.offer(machine), -machine) for machine in np.flatnonzero(counts < problem.most).tolist()]
        if not offers or max(offers)[0] <= 0 or (purchase.effort > _GRACE and not limits.seconds_left):
            return None
        machine = -max(offers)[1]
        purchase.left -= purchase.fill(machine)
        counts[machine] += 1
    plan = purchase.magazines.plan
    tooled = [group for group in plan if problem.machines[group.machine].operations]
    untooled = unit_counts(problem, plan) - unit_counts(problem, tuple(tooled))
    return (*tooled, *(UnitGroup(machine, count) for machine, count in enumerate(untooled.tolist()) if count))


class _GreedyPurchase:
    """The units so far, and the share of each job that is `left`."""

    def __init__(self, problem: CapacityProblem) -> None:
        self._problem, work = problem, problem.work
        self._size = work.least(work.time) + 1e-6
        self._load = work.in_units(problem.usable).time
        self.left = np.ones(work.jobs)
        self.effort = 0
        self.magazines = Magazines(problem)
        traits = np.stack([work.resource, work.choices, work.operation - PLAIN])
        kind = np.ravel_multi_index(tuple(traits), traits.max(axis=1, initial=0) + 1)
        _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
        # For each machine: (ways to do the job, operation, rows) for the rows of work that agree in the first two.
        self._by_operation: list[list[tuple[int, int, Ints]]] = [[] for _ in problem.machines]
        for row, rows in zip(first, rows_by(kind, len(first)), strict=True):
            self._by_operation[work.resource[row]].append((int(work.choices[row]), int(work.operation[row]), rows))

    def offer(self, machine: int) -> float:
        """The work that one more unit would take on, for its price."""
        taken = self.fill(machine)
        self.magazines.close_last()
        return float(taken @ self._size) / max(self._problem.machines[machine].price or 0.0, 1e-9)

    def fill(self, machine: int) -> Floats:
        """Add a unit and return its share of each job. Work that few machines can do goes first, then the largest."""
        work, unit = self._problem.work, self.magazines.open(machine)
        taken, room = np.zeros(work.jobs), np.ones(work.periods)
        self.effort += len(self._by_operation[machine]) + len(work) // _ROWS_AN_EFFORT
        left_time = self.left * self._size
        in_turn = sorted(self._by_operation[machine], key=lambda each: (each[0], -left_time[work.job[each[2]]].sum()))
        for _, operation, rows in in_turn:
            jobs, periods = work.job[rows], work.period[rows]
            wanted = np.bincount(periods, self.left[jobs] * self._load[rows], work.periods)
            fraction = np.divide(room, wanted, out=np.ones(work.periods), where=wanted > room)
            shares = self.left[jobs] * fraction[periods]
            if shares.max() > _DONE and (operation == PLAIN or self.magazines.load(unit, operation)):
                taken[jobs] = shares
                room = np.maximum(room - wanted, 0)
        return taken
