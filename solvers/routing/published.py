"""Chang's procedure: narrow a grid of makespans, then try every combination of the counts seen around the best."""

import math
from dataclasses import replace
from itertools import islice, product

import numpy as np

from cellwright.solvers.routing.exact import solve_exact
from cellwright.solvers.routing.problem import RoutingPlan, RoutingProblem, Splitting
from cellwright.solvers.routing.sizing import better, plan_of
from cellwright.solvers.solved import Limits, Solved

# The paper's grid has so many makespans, and each refinement divides its step by this.
_GRID, _REFINEMENT = 10, 3
# Tuning. The paper sets no limit on refinements or on combinations of counts, and on a large plant neither would end.
_MOST_REFINEMENTS, _MOST_COMBINATIONS = 6, 256
# Each integer program gets so many nodes, and this share of the time that is left.
_NODES, _TIME_SHARE = 20_000, 0.2


def solve_published(problem: RoutingProblem, splitting: Splitting, limits: Limits) -> Solved[RoutingPlan]:
    """The paper's steps 1 to 11. They prove nothing where the makespan is chosen."""
    if not problem.chooses_makespan:
        # With the makespan known, the paper solves one integer program.
        return replace(solve_exact(problem, splitting, limits), method="published")
    grid = _MakespanGrid(problem, splitting, limits)
    around = grid.narrow()
    if not around:
        return replace(grid.solved[grid.longest], method="published", bound=None)
    costly = problem.resources.startup_cost > 0
    counts = np.array([plan.counts for plan in around])
    fewest, most = (np.where(costly, seen, problem.resources.most) for seen in (counts.min(axis=0), counts.max(axis=0)))
    best = plan_of(problem, better(*around).moves)
    # Steps 9 to 11.
    events = product(*(range(int(low), int(high) + 1) for low, high in zip(fewest, most, strict=True)))
    for event in islice(events, limits.scaled(_MOST_COMBINATIONS)):
        if not limits.seconds_left:
            grid.timed_out = True
            break
        pinned = np.array(event, float)
        if plan := grid.solve(problem.with_resources(least=pinned * costly, most=pinned)).plan:
            best = better(best, plan_of(problem, plan.moves))
    return Solved(best, "feasible", "published", best.cost, None, "time_limit" if grid.timed_out else "nodes")


class _MakespanGrid:
    """The makespans tried so far, each with its integer program's answer."""

    def __init__(self, problem: RoutingProblem, splitting: Splitting, limits: Limits) -> None:
        self.problem, self.splitting, self.limits = problem, splitting, limits
        self.longest = max(problem.period, problem.longest)
        self.solved: dict[float, Solved[RoutingPlan]] = {}
        self.timed_out = False

    def narrow(self) -> list[RoutingPlan]:
        """Steps 2 to 8: the plans at the best makespan and its two neighbours."""
        step = self.longest / _GRID
        best = min((self.longest - k * step for k in range(_GRID)), key=self._cost)
        around: list[RoutingPlan] = []
        for _ in range(_MOST_REFINEMENTS if self._plan(best) else 0):
            step /= _REFINEMENT
            best = min([best + k * step for k in range(-_REFINEMENT, _REFINEMENT + 1)], key=self._cost)
            around = [plan for k in (-1, 0, 1) if (plan := self._plan(best + k * step))]
            if np.ptp([plan.counts * (self.problem.resources.startup_cost > 0) for plan in around], axis=0).max() <= 1:
                break
        return around

    def solve(self, problem: RoutingProblem) -> Solved[RoutingPlan]:
        limits = self.limits.share(_TIME_SHARE)
        solved = solve_exact(problem, self.splitting, limits, nodes=limits.scaled(_NODES))
        self.timed_out |= solved.stopped_by == "time_limit"
        return solved

    def _plan(self, makespan: float) -> RoutingPlan | None:
        makespan = next((seen for seen in self.solved if math.isclose(seen, makespan)), makespan)
        if not max(self.problem.shortest, 1e-9 * self.longest) <= makespan <= self.longest:
            return None
        if makespan not in self.solved:
            self.solved[makespan] = self.solve(replace(self.problem, makespan=makespan))
        return self.solved[makespan].plan

    def _cost(self, makespan: float) -> float:
        plan = self._plan(makespan)
        return plan.cost if plan else math.inf
