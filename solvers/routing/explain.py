"""Why no routes fit. Each limit is lifted in turn, and a cure is named only if every period then has a plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure, figure_at_least
from cellwright.schemas.names import listing
from cellwright.solvers.routing.methods import Split, closest_plan, solve_routing
from cellwright.solvers.routing.problem import COUNTLESS, RoutingPlan, RoutingProblem, units_for
from cellwright.solvers.solved import Limits


@dataclass(frozen=True)
class RoutingCures:
    """The cures for the `failing` problems, which are by period.

    `catalogue` has each resource's kind, units and price, by name. `pinned` holds what given/fleet sets: the names of
    resources, and `makespan`.
    """

    failing: Mapping[str, RoutingProblem]
    split: Split
    limits: Limits
    catalogue: Mapping[str, Mapping[str, Any]]
    pinned: set[str]
    time_unit: str

    def violations(self) -> tuple[Violation, ...]:
        """Each setting is a cure by itself, and so are the purchases together."""
        cures = (*self._longer(), *self._more_of("vehicle"), *self._splitting(), *self._more_of("machine"))
        return cures or tuple(self._more_of("vehicle", "machine")) or (self._more_time(),)

    @property
    def _where(self) -> str:
        return f"period {listing(self.failing)}"

    def _longer(self) -> Iterator[Violation]:
        fixed = [problem.makespan or 0 for problem in self.failing.values()]
        quickest = [replace(_costless(p), makespan=None, overhead_cost=1.0) for p in self.failing.values()]
        if all(fixed) and (plans := self._plans(quickest, self.split)):
            needed = max(plan.makespan for plan in plans)
            setting = "the makespan in given/fleet" if "makespan" in self.pinned else "routing.makespan"
            cure = f"The work takes {figure(needed)} {self.time_unit}: set {setting} to {figure_at_least(needed)}."
            yield Violation("makespan", self._where, needed - min(fixed), cure)

    def _splitting(self) -> Iterator[Violation]:
        if self.split != "auto" and self._plans(list(self.failing.values()), "auto"):
            routes = "Routes in whole pieces" if self.split else "Single routes"
            cure = f"{routes} do not fit: set routing.split to auto."
            yield Violation("capacity", self._where, self._least_overload(), cure)

    def _more_of(self, *kinds: str) -> Iterator[Violation]:
        """The cheapest further units of these kinds of resource."""
        problems = list(self.failing.values())
        plans = self._plans([self._expanded(problem, kinds) for problem in problems], self.split)
        needs: dict[str, tuple[int, float]] = {}
        for problem, plan in zip(problems, plans, strict=False):
            for name, (count, lack) in self._shortages(problem, plan).items():
                needs[name] = max(needs.get(name, (0, 0.0)), (count, lack))
        for name, (count, lack) in needs.items():
            violation, others = self._purchase(name, count, lack), listing(set(needs) - {name})
            together = f" This goes together with the change to {others}." if others else ""
            yield replace(violation, cure=violation.cure + together)

    def _more_time(self) -> Violation:
        lack = self._least_overload()
        cure = f"The best routes found lack {figure(lack)} {self.time_unit}: raise the machines' capacity."
        return Violation("capacity", self._where, lack, cure)

    def _least_overload(self) -> float:
        return max(closest_plan(problem, self.limits).overload for problem in self.failing.values())

    def _plans(self, problems: Sequence[RoutingProblem], split: Split) -> list[RoutingPlan]:
        """A plan for each problem, or none at all."""
        plans = []
        for problem in problems:
            if not (plan := solve_routing(problem, split, "auto", self.limits, len(problems)).plan):
                return []
            plans.append(plan)
        return plans

    def _expanded(self, problem: RoutingProblem, kinds: tuple[str, ...]) -> RoutingProblem:
        """Units beyond today's cost their price. A quota's units are all counted, since any of them may be on."""
        most, room = problem.resources.most, problem.most_room
        growing = np.isin(problem.resources.kind, kinds) & (problem.resources.usable > 0) & (most < COUNTLESS)
        free = most * growing
        for quota in problem.quotas:
            free[quota.places] = 0
        prices = {name: row["price"] for name, row in self.catalogue.items() if row["price"]}
        dearest = max(prices.values(), default=1.0)
        price = np.array([prices.get(name, dearest) for name in problem.resources.name.tolist()])
        grown = _costless(problem).with_resources(
            least=free, most=most + growing * units_for(problem.heaviest, room), startup_cost=price * growing
        )
        return replace(grown, quotas=() if growing[problem.resources.kind == "machine"].any() else problem.quotas)

    def _shortages(self, problem: RoutingProblem, plan: RoutingPlan) -> dict[str, tuple[int, float]]:
        """For each machine, or the vehicles, that the plan has more of: how many in all, and the time lacking."""
        most, room = problem.resources.most, problem.most_room
        needed = np.maximum(units_for(plan.load, room), plan.counts > most)
        allowed = most.copy()
        for quota in problem.quotas:
            allowed[quota.places] = quota.count / len(quota.places)
        shared = np.isin(np.arange(len(most)), [place for quota in problem.quotas for place in quota.places])
        needed = np.where(shared, needed, np.maximum(needed, most))
        load = self._least_load(problem, needed, needed > allowed, plan.load)
        owner = problem.resources.name
        return {
            name: (int(needed[own].sum()), float(np.maximum(load - allowed * room, 0)[own].sum()))
            for name in dict.fromkeys(owner[needed > allowed].tolist())
            if needed[own := owner == name].sum() > allowed[own].sum() + 0.5
        }

    def _least_load(self, problem: RoutingProblem, counts: Floats, short: Flags, otherwise: Floats) -> Floats:
        """The loads when the resources that are short do only what the others cannot."""
        sparing = replace(_costless(problem), quotas=()).with_resources(most=counts, run_cost=short.astype(float))
        plans = self._plans([sparing], self.split)
        return plans[0].load if plans else otherwise

    def _purchase(self, name: str, count: int, lack: float) -> Violation:
        lacking = f"{figure(lack)} {self.time_unit} more"
        pinned, resource = name in self.pinned, self.catalogue[name]
        if resource["kind"] == "vehicle":
            setting = "their count in given/fleet and transport.max_vehicles" if pinned else "transport.max_vehicles"
            return Violation("vehicles", self._where, lack, f"The vehicles need {lacking}: set {setting} to {count}.")
        extra, price = count - int(resource["units"]), resource["price"]
        changes = [f"set its count in given/fleet to {count}"] * pinned
        if extra > 0:
            cost = f" for {figure(extra * price)}" if price else ""
            changes.insert(0, f"get {extra} more{cost} and set its owned to {count}")
        cure = f"{name} needs {lacking}: {', and '.join(changes)}."
        return Violation("capacity", f"{name}, {self._where}", lack, cure)


def _costless(problem: RoutingProblem) -> RoutingProblem:
    nothing = np.zeros_like(problem.resources.most)
    return replace(problem.with_resources(startup_cost=nothing, run_cost=nothing), overhead_cost=None, fixed_cost=0.0)
