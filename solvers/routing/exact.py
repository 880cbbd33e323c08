"""Chang's models P1 (single routes) and P2 (split routes) as one MILP.

A binary for each unit makes count x makespan linear. An arc's variable is its share of the part, so it carries that
share of the pieces of the step that it leads to. Equation numbers are the paper's, for P1 and then for P2.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.milp import solve_model
from cellwright.solvers.routing.problem import RoutingMoves, RoutingPlan, RoutingProblem, Splitting, whole_trips
from cellwright.solvers.routing.sizing import plan_of, proven
from cellwright.solvers.solved import Limits, Solved

Key = TypeVar("Key", bound=Hashable)

_BUILD_SECONDS_PER_ARC = 1e-4
# A smaller share is the solver's rounding error.
_LEAST_SHARE = 1e-7


def solve_exact(
    problem: RoutingProblem,
    splitting: Splitting,
    limits: Limits,
    start: RoutingPlan | None = None,
    nodes: int | None = None,
) -> Solved[RoutingPlan]:
    """The optimum, or the best plan within so many `nodes`, from the plan `start` if there is one."""
    if problem.arc_count * _BUILD_SECONDS_PER_ARC > limits.seconds_left:
        return Solved(None, "unsolved", "exact", stopped_by="time_limit")
    builder = _RoutingModel(problem, splitting, start)
    verdict = solve_model(builder.build(), limits, nodes=nodes, warm_start=start is not None)
    plan = plan_of(problem, builder.moves()) if verdict.found else None
    if plan is None or plan.overload:
        status = verdict.status if verdict.status == "infeasible" else "unsolved"
        return Solved(None, status, "exact", None, verdict.bound, verdict.stopped_by)
    optimal = proven(plan, verdict.bound)
    return Solved(plan, "optimal" if optimal else "feasible", "exact", plan.cost, verdict.bound, verdict.stopped_by)


def _grouped(keys: Iterable[Key]) -> dict[Key, list[int]]:
    groups: dict[Key, list[int]] = defaultdict(list)
    for index, key in enumerate(keys):
        groups[key].append(index)
    return groups


class _RoutingModel:
    """Builds the model. Arrays are by arc, and each variable starts at its value in `start`, if there is one.

    The variables stand in one list, in the order of their making: the solver's path depends on that order.
    """

    def __init__(self, problem: RoutingProblem, splitting: Splitting, start: RoutingPlan | None) -> None:
        self.problem, self.splitting, self.start = problem, splitting, start
        self.source, self.target = problem.arcs()
        self.origin, self.destination = problem.network.place[self.source], problem.network.place[self.target]
        self.layer = problem.layer[self.target]
        self.pieces, self.demand = problem.pieces[self.target], problem.demand[problem.part[self.layer]]
        self.time = problem.network.travel[self.origin, self.destination]
        self.entering = _grouped(self.target.tolist())
        self.begun = np.zeros(len(self.source))
        if start:
            size = len(problem.layer)
            arcs = np.searchsorted(self.source * size + self.target, start.moves.source * size + start.moves.target)
            self.begun[arcs] = start.moves.quantity / self.pieces[arcs]
        self.model = pyo.ConcreteModel()
        self.model.variables = pyo.VarList()
        self.share = [self._variable(value, 0, 1) for value in self.begun.tolist()]
        self.makespan: Any = problem.makespan or 0
        if problem.chooses_makespan:
            self.makespan = self._variable(start.makespan if start else 0, problem.shortest, problem.longest)

    def build(self) -> pyo.ConcreteModel:
        """The constraints, and the cost: equation (7) or (18)."""
        problem, resources, model = self.problem, self.problem.resources, self.model
        self._conserve_shares()
        if self.splitting == "single":
            self._keep_to_one_pool()
        if self.splitting == "whole":
            self._split_whole_pieces()
        loads = self._loads()
        model.resource_time = pyo.ConstraintList()
        counts = {resource: self._limit_load(resource, load) for resource, load in loads.items()}
        self._switch_on_what_is_used(counts)
        self._keep_quotas(counts)
        cost = sum(resources.run_cost[r] * loads[r] + resources.startup_cost[r] * counts[r] for r in loads)
        model.cost = pyo.Objective(expr=problem.fixed_cost + cost + (problem.overhead_cost or 0) * self.makespan)
        return model

    def moves(self) -> RoutingMoves:
        """The solution."""
        share = np.array([variable.value for variable in self.share])
        return RoutingMoves(self.source, self.target, np.where(share > _LEAST_SHARE, share, 0) * self.pieces)

    def _variable(self, value: float, least: float, most: float, *, whole: bool = False) -> Any:
        variable = self.model.variables.add()
        variable.domain, variable.bounds = pyo.Integers if whole else pyo.Reals, (float(least), float(most))
        variable.set_value(round(float(value)) if whole else float(value), skip_validation=True)
        return variable

    def _sum(self, arcs: list[int], weights: Floats | None = None) -> Any:
        if weights is None:
            return sum(self.share[arc] for arc in arcs)
        return sum(weight * self.share[arc] for arc, weight in zip(arcs, weights[arcs].tolist(), strict=True))

    def _branches(self, ends: Ints) -> Iterable[list[int]]:
        """The arcs into one layer that have the same two `ends`, which is by place."""
        keys = zip(self.layer.tolist(), ends[self.origin].tolist(), ends[self.destination].tolist(), strict=True)
        return _grouped(keys).values()

    def _conserve_shares(self) -> None:
        """Equations (8) and (9), or (19) and (20): all of a part starts, and what reaches a node leaves it."""
        rows = self.model.flow_balance = pyo.ConstraintList()
        for node, arcs in _grouped(self.source.tolist()).items():
            rows.add(self._sum(arcs) == (self._sum(self.entering[node]) if node in self.entering else 1))

    def _keep_to_one_pool(self) -> None:
        """Equation (17), on a step's pool instead of each move."""
        rows = self.model.single_pool = pyo.ConstraintList()
        in_layer = np.bincount(self.layer)
        for arcs in _grouped(self.problem.layer_pool[self.target].tolist()).values():
            if len(arcs) < in_layer[self.layer[arcs[0]]]:
                rows.add(self._sum(arcs) == self._variable(self.begun[arcs].sum(), 0, 1, whole=True))

    def _split_whole_pieces(self) -> None:
        """Equation (28), in finished pieces, where the demand itself is whole."""
        rows = self.model.whole_pieces = pyo.ConstraintList()
        for arcs in self._branches(self.problem.network.pool):
            if (demand := float(self.demand[arcs[0]])).is_integer():
                sent = self._variable(self.begun[arcs].sum() * demand, 0, demand, whole=True)
                rows.add(self._sum(arcs, self.demand) == sent)

    def _loads(self) -> dict[int, Any]:
        """By resource: the left side of equations (10) and (11), or (21) and (22)."""
        work = self.problem.work[self.target]
        loads = {place: self._sum(arcs, work) for place, arcs in _grouped(self.destination.tolist()).items()}
        return loads | {self.problem.network.vehicles: self._travel_time()}

    def _travel_time(self) -> Any:
        """Each branch rounds its trips up. What that adds goes at the branch's quickest, so the bound stays valid."""
        everywhere = np.flatnonzero(self.time).tolist()
        if self.splitting == "single":
            return self._sum(everywhere, self.problem.trips[self.layer] * self.time)
        rows = self.model.whole_trips = pyo.ConstraintList()
        unit_load = self.problem.network.unit_load[self.layer]
        loads = self.pieces / unit_load
        # Whole finished pieces that travel one by one leave nothing to round.
        one_by_one = (unit_load == 1) & (self.demand % 1 == 0) & (self.problem.gross[self.target] % 1 == 0)
        total = self._sum(everywhere, loads * self.time)
        for arcs in self._branches(self.problem.network.stop):
            arc, quickest = arcs[0], float(self.time[arcs].min())
            if quickest and not (self.splitting == "whole" and one_by_one[arc]):
                begun = float(whole_trips(self.begun[arcs].sum() * loads[arc]))
                trips = self._variable(begun, 0, math.ceil(loads[arc]), whole=True)
                rows.add(self._sum(arcs, loads) <= trips)
                total += quickest * (trips - self._sum(arcs, loads))
        return total

    def _limit_load(self, resource: int, load: Any) -> Any:
        """Equations (10) to (14), or (21) to (25), as rows of `resource_time`. Returns the resource's count.

        The load is within the units' usable time, and within their `span`, which is count x makespan.
        """
        problem, resources, rows = self.problem, self.problem.resources, self.model.resource_time
        least, most, pace = int(problem.least[resource]), int(resources.most[resource]), resources.pace[resource]
        counted = resources.startup_cost[resource] > 0 or any(resource in quota.places for quota in problem.quotas)
        begun = max(least, self.start.counts[resource]) if self.start else least
        count: Any = most
        span = most * self.makespan
        if counted and least < most:
            count = self._variable(begun, least, most, whole=True)
            if problem.chooses_makespan and pace:
                span = least * self.makespan + self._unit_spans(count - least, most - least, begun - least)
        if not pyo.is_constant(load):
            rows.add(load <= float(problem.most_room[resource]) * count)
            if problem.chooses_makespan and pace:
                rows.add(float(pace) * load <= span)
        return count

    def _unit_spans(self, count: Any, most: int, begun: float) -> Any:
        """Count x makespan: each unit that is on adds at most the makespan, and one that is off adds nothing.

        The units are alike, so they come on in order.
        """
        shortest, longest, rows = self.problem.shortest, self.problem.longest, self.model.resource_time
        on = [self._variable(unit < begun, 0, 1, whole=True) for unit in range(most)]
        spans = [self._variable((unit < begun) * self.makespan.value, 0, longest) for unit in range(most)]
        rows.add(sum(on) == count)
        for unit in range(most):
            rows.add(spans[unit] <= longest * on[unit])
            rows.add(spans[unit] <= self.makespan - shortest * (1 - on[unit]))
            if unit:
                rows.add(on[unit] <= on[unit - 1])
        return sum(spans)

    def _switch_on_what_is_used(self, counts: dict[int, Any]) -> None:
        """A step that takes no time needs a unit too. For the others this tightens the bound."""
        rows = self.model.used_is_on = pyo.ConstraintList()
        for node, arcs in self.entering.items():
            place = int(self.problem.network.place[node])
            if not self.problem.least[place] and (not pyo.is_constant(counts[place]) or not counts[place]):
                rows.add(self._sum(arcs) <= counts[place])

    def _keep_quotas(self, counts: dict[int, Any]) -> None:
        """The limit is a variable so that the row exists even if every count in it is a constant."""
        rows = self.model.unit_quota = pyo.ConstraintList()
        for quota in self.problem.quotas:
            total = sum(counts.get(place, 0) for place in quota.places.tolist())
            rows.add(total <= self._variable(quota.count, 0, quota.count))
