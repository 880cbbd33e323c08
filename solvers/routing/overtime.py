"""Overtime in routing.

To the solvers, a workstation's overtime is a second workstation in the same pool and place, whose time costs more.
Its units need no start-up, so that problem is a relaxation, and its bound holds.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, offsets, ranges
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.routing.problem import RoutingMoves, RoutingPlan, RoutingProblem, RoutingResources, units_for
from cellwright.solvers.routing.sizing import plan_of, proven
from cellwright.solvers.routing.within_cells import KeptRoutes
from cellwright.solvers.solved import Solved

# Overtime that is a last resort weighs this many times as much as the dearest regular time.
_LAST_RESORT = 1e3


class SettledOvertime(NamedTuple):
    """A problem whose units have just the overtime that the plan needs, and pay for it.

    `worked` is that usable time by resource. `weighed` is the plan's cost with the last resorts at their weight.
    """

    problem: RoutingProblem
    plan: RoutingPlan
    worked: Floats
    weighed: float


@dataclass(frozen=True)
class OvertimeOffer:
    """By resource: the usable `time` that overtime gives one unit, and the `cost` of each unit of that time.

    Overtime that is a `last_resort` has no cost to weigh against the others.
    """

    time: Floats
    cost: Floats
    last_resort: Flags

    def weights(self, problem: RoutingProblem) -> Floats:
        """By resource: what the solvers take a unit of overtime to cost."""
        resources = problem.resources
        rates = (
            resources.run_cost + self.cost + resources.startup_cost / np.where(resources.usable, resources.usable, 1)
        )
        return np.where(self.last_resort, _LAST_RESORT * (rates.max() + (problem.overhead_cost or 0) or 1), self.cost)

    def all_worked(self, problem: RoutingProblem) -> RoutingProblem:
        """The problem in which all overtime is there for nothing."""
        return _lengthened(problem, self.time)

    def settled(self, problem: RoutingProblem, moves: RoutingMoves) -> SettledOvertime:
        """The cheapest overtime and counts for these moves."""
        plain = plan_of(problem, moves)
        without = SettledOvertime(problem, plain, np.zeros_like(self.time), plain.cost)
        if not self.time.any():
            return without
        resources, weights, counts = problem.resources, self.weights(problem), self._counts(problem, plain)
        regular = np.where(self.time > 0, resources.usable, plain.load) * counts
        worked = np.where(
            plain.load > regular * (1 + TOLERANCE), np.minimum(plain.load - regular, self.time * counts), 0
        )
        least, most = (np.where(worked > 0, counts, limit) for limit in (resources.least, resources.most))
        longer = _lengthened(problem, worked / np.maximum(counts, 1)).with_resources(least=least, most=most)
        longer = replace(longer, fixed_cost=problem.fixed_cost + float(worked @ self.cost))
        plan = plan_of(longer, moves)
        weighed = plan.cost + float(worked @ (weights - self.cost))
        needless = not plain.overload and not problem.quotas and plain.cost <= weighed
        return without if needless else SettledOvertime(longer, plan, worked, weighed)

    def _counts(self, problem: RoutingProblem, plan: RoutingPlan) -> Floats:
        """By resource: a unit more is on wherever it saves more overtime than it costs, and its quota allows."""
        resources, offered, weights = problem.resources, self.time > 0, self.weights(problem)
        usable = np.where(offered, resources.usable, 0)
        fewest = np.maximum(units_for(plan.load, usable + self.time), plan.counts > 0).clip(
            resources.least, resources.most
        )
        counts, free = np.where(offered, fewest, plan.counts), offered.copy()
        while True:
            for quota in problem.quotas:
                free[quota.places] &= counts[quota.places].sum() < quota.count
            saved = np.minimum(plan.load * (1 - TOLERANCE) - counts * usable, usable) * weights - resources.startup_cost
            if (saved := np.where(free & (counts < resources.most), saved, 0)).max() <= 0:
                return counts
            counts[saved.argmax()] += 1


def _lengthened(problem: RoutingProblem, time: Floats) -> RoutingProblem:
    """Each unit has so much more time, which lies outside the makespan."""
    usable = problem.resources.usable
    share = np.divide(usable, usable + time, out=np.ones_like(time), where=time > 0)
    return problem.with_resources(usable=usable + time, pace=problem.resources.pace * share)


def _with_overtime_places(problem: RoutingProblem, offer: OvertimeOffer) -> tuple[RoutingProblem, Ints]:
    """The problem with a second workstation after each that has overtime, and the node behind each of its nodes."""
    network, old, copies = problem.network, problem.resources, 1 + (offer.time > 0)
    resource, first = np.repeat(np.arange(len(copies)), copies), offsets(copies)
    second, places = np.diff(resource, prepend=-1) == 0, resource[:-1]
    share = np.divide(old.usable, offer.time, out=np.ones_like(offer.time), where=offer.time > 0)
    of_overtime = {
        "least": old.most,
        "usable": offer.time,
        "pace": old.pace * share,
        "startup_cost": np.zeros_like(offer.time),
        "run_cost": old.run_cost + offer.weights(problem),
    }
    arrays = {field.name: getattr(old, field.name)[resource] for field in fields(old)}
    arrays |= {name: np.where(second, values[resource], arrays[name]) for name, values in of_overtime.items()}
    widths = copies[network.place]
    node, place = np.repeat(np.arange(len(widths)), widths), ranges(first[network.place], widths)
    network = network._replace(
        first_node=offsets(widths)[network.first_node],
        place=place,
        piece_time=network.piece_time[node],
        pool=network.pool[places],
        stop=network.stop[places],
        travel=network.travel[np.ix_(places, places)],
        vehicles=len(places),
    )
    provisional = problem.provisional
    if provisional is not None:
        load = problem.by_resource(problem.network.place, provisional * problem.network.piece_time)
        beyond = (1 - old.most * problem.most_room / load.clip(1e-100)).clip(0) * (offer.time > 0)
        provisional = provisional[node] * np.where(second, beyond[resource], 1 - beyond[resource])[place]
    quotas = tuple(replace(quota, places=first[quota.places]) for quota in problem.quotas)
    return replace(
        problem, network=network, resources=RoutingResources(**arrays), quotas=quotas, provisional=provisional
    ), node


def weigh_overtime(
    problem: RoutingProblem,
    offer: OvertimeOffer,
    regular: KeptRoutes,
    route: Callable[[RoutingProblem, Ints], KeptRoutes],
    spread: Callable[[RoutingProblem], Solved[RoutingPlan]] | None = None,
) -> KeptRoutes:
    """The `regular` routes, unless there are none, or some with overtime are cheaper.

    `route` finds routes as those were found, given the node behind each node. `spread` finds the freest that are
    allowed, which are taken if they save both overtime and cost.
    """
    offered = offer.time > 0
    if not offered.any() or (regular.solved.plan and offer.last_resort[offered].all()):
        return regular
    wider, node = _with_overtime_places(problem, offer)
    found = route(wider, node)
    if found.solved.plan is None:
        return _unproven(regular) if regular.solved.plan else found
    best = offer.settled(problem, found.solved.plan.moves.among(node))
    if spread and best.worked.any() and (free := spread(wider)).plan:
        other = offer.settled(problem, free.plan.moves.among(node))
        if other.weighed < best.weighed and other.worked.sum() < best.worked.sum() * (1 - TOLERANCE):
            found, best = KeptRoutes(free), other
    solved = found.solved
    if regular.solved.plan:
        kept = offer.settled(problem, regular.solved.plan.moves)
        found, best = (regular, kept) if kept.weighed <= best.weighed * (1 + 1e-9) else (found, best)
    solved = replace(solved, plan=best.plan, objective=best.plan.cost)
    if solved.status == "optimal" and proven(replace(best.plan, cost=best.weighed), solved.bound):
        return replace(found, solved=replace(solved, bound=best.plan.cost))
    holds = not offer.last_resort[offered].any() and (solved.bound or 0) <= best.plan.cost
    return replace(found, solved=solved.unproven(solved.bound if holds else None))


def _unproven(routes: KeptRoutes) -> KeptRoutes:
    return replace(routes, solved=routes.solved.unproven())
