"""Why no routes fit. Each limit is lifted in turn, and a cure is named only if every period then has a plan."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.solvers.routing.methods import Split, closest_plan, solve_routing
from cellwright.solvers.routing.problem import UNLIMITED, VEHICLES, Plan, Problem, units_for
from cellwright.solvers.solved import Limits


@dataclass(frozen=True)
class Names:
    """`machine` is by workstation. `pinned` holds what given/fleet sets: machines, `vehicles` or `makespan`."""

    machine: Sequence[str]
    units: Mapping[str, int]
    price: Mapping[str, float | None]
    pinned: frozenset[str]
    time_unit: str


def explain(failing: Mapping[str, Problem], split: Split, names: Names, limits: Limits) -> tuple[Violation, ...]:
    """Each setting is a cure by itself, and so are the purchases together."""
    doctor = _Doctor(failing, split, names, limits)
    vehicles = np.arange(len(names.machine) + 3) == len(names.machine) + 2
    machines = np.arange(len(vehicles)) < len(names.machine)
    cures = (*doctor.longer(), *doctor.more_of(vehicles), *doctor.splitting(), *doctor.more_of(machines))
    return cures or tuple(doctor.more_of(vehicles | machines)) or (doctor.more_time(),)


@dataclass(frozen=True)
class _Doctor:
    failing: Mapping[str, Problem]
    split: Split
    names: Names
    limits: Limits

    @property
    def _where(self) -> str:
        return f"period {listing(self.failing)}"

    def longer(self) -> Iterator[Violation]:
        fixed = [problem.makespan or 0 for problem in self.failing.values()]
        quickest = [replace(_costless(p), makespan=None, overhead_cost=1.0) for p in self.failing.values()]
        if all(fixed) and (plans := self._plans(quickest, self.split)):
            needed = max(plan.makespan for plan in plans)
            setting = "the makespan in given/fleet" if "makespan" in self.names.pinned else "routing.makespan"
            cure = f"The work takes {figure(needed)} {self.names.time_unit}: set {setting} to {_rounded_up(needed)}."
            yield Violation("makespan", self._where, needed - min(fixed), cure)

    def splitting(self) -> Iterator[Violation]:
        if self.split != "auto" and self._plans(list(self.failing.values()), "auto"):
            lack = max(closest_plan(problem, self.limits).overload for problem in self.failing.values())
            routes = "Routes in whole pieces" if self.split else "Single routes"
            yield Violation("capacity", self._where, lack, f"{routes} do not fit: set routing.split to auto.")

    def more_of(self, growing: Flags) -> Iterator[Violation]:
        """The cheapest further units of these resources."""
        problems = list(self.failing.values())
        plans = self._plans([self._expanded(problem, growing) for problem in problems], self.split)
        needs: dict[str, tuple[int, float]] = {}
        for problem, plan in zip(problems, plans, strict=False):
            for name, (count, lack) in self._shortages(problem, plan).items():
                needs[name] = max(needs.get(name, (0, 0.0)), (count, lack))
        for name, (count, lack) in needs.items():
            violation, others = self._purchase(name, count, lack), listing(set(needs) - {name})
            together = f" This goes together with the change to {others}." if others else ""
            yield replace(violation, cure=violation.cure + together)

    def more_time(self) -> Violation:
        lack = max(closest_plan(problem, self.limits).overload for problem in self.failing.values())
        cure = f"The best routes found lack {figure(lack)} {self.names.time_unit}: raise the machines' capacity."
        return Violation("capacity", self._where, lack, cure)

    def _plans(self, problems: Sequence[Problem], split: Split) -> list[Plan]:
        """A plan for each problem, or none at all."""
        plans = []
        for problem in problems:
            if not (plan := solve_routing(problem, split, "auto", self.limits, len(problems)).plan):
                return []
            plans.append(plan)
        return plans

    def _expanded(self, problem: Problem, growing: Flags) -> Problem:
        """Units beyond today's cost their price. A quota's units are all counted, since any of them may be on."""
        most, room = problem.resources.most, problem.room(problem.longest)
        growing = growing & (room > 0) & (most < UNLIMITED)
        free = most * growing
        for quota in problem.quotas:
            free[quota.places] = 0
        dearest = max((price or 0 for price in self.names.price.values()), default=0) or 1.0
        price = np.array([self.names.price[name] or dearest for name in self.names.machine] + [0, 0, dearest])
        grown = _costless(problem).with_resources(
            least=free, most=most + growing * units_for(problem.heaviest, room), startup_cost=price * growing
        )
        return replace(grown, quotas=() if growing[:VEHICLES].any() else problem.quotas)

    def _shortages(self, problem: Problem, plan: Plan) -> dict[str, tuple[int, float]]:
        """For each machine, or the vehicles, that the plan has more of: how many in all, and the time lacking."""
        most, room = problem.resources.most, problem.room(problem.longest)
        needed = np.maximum(units_for(plan.load, room), plan.counts > most)
        allowed = most.copy()
        for quota in problem.quotas:
            allowed[quota.places] = quota.count / len(quota.places)
        shared = np.isin(np.arange(len(most)), [place for quota in problem.quotas for place in quota.places])
        needed = np.where(shared, needed, np.maximum(needed, most))
        load = self._least_load(problem, needed, needed > allowed, plan.load)
        owner = np.array([*self.names.machine, "", "", "vehicles"])
        return {
            name: (int(needed[own].sum()), float(np.maximum(load - allowed * room, 0)[own].sum()))
            for name in dict.fromkeys(owner[needed > allowed].tolist())
            if needed[own := owner == name].sum() > allowed[own].sum() + 0.5
        }

    def _least_load(self, problem: Problem, counts: Floats, short: Flags, otherwise: Floats) -> Floats:
        """The loads when the resources that are short do only what the others cannot."""
        sparing = replace(_costless(problem), quotas=()).with_resources(most=counts, run_cost=short.astype(float))
        plans = self._plans([sparing], self.split)
        return plans[0].load if plans else otherwise

    def _purchase(self, name: str, count: int, lack: float) -> Violation:
        lacking = f"{figure(lack)} {self.names.time_unit} more"
        pinned = name in self.names.pinned
        if name == "vehicles":
            setting = "their count in given/fleet and transport.max_vehicles" if pinned else "transport.max_vehicles"
            return Violation("vehicles", self._where, lack, f"The vehicles need {lacking}: set {setting} to {count}.")
        extra, price = count - self.names.units[name], self.names.price[name]
        changes = [f"set its count in given/fleet to {count}"] * pinned
        if extra > 0:
            cost = f" for {figure(extra * price)}" if price else ""
            changes.insert(0, f"get {extra} more{cost} and set its owned to {count}")
        return Violation(
            "capacity", f"{name}, {self._where}", lack, f"{name} needs {lacking}: {', and '.join(changes)}."
        )


def _costless(problem: Problem) -> Problem:
    nothing = np.zeros_like(problem.resources.most)
    return replace(problem.with_resources(startup_cost=nothing, run_cost=nothing), overhead_cost=None, fixed_cost=0.0)


def _rounded_up(value: float) -> str:
    """To four figures or a whole number, as a setting takes it."""
    decimals = max(0, 3 - math.floor(math.log10(value)))
    return f"{math.ceil(value * 10**decimals * (1 - 1e-9)) / 10**decimals:.12g}"
