"""Checks and scores a selection or a loading.

That the work fits is checked from a sharing, by adding up each step's time. How the sharing was found does not matter.
"""

import math

import numpy as np

from cellwright.checks import Score
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing
from cellwright.solvers.capacity.problem import CapacityProblem, Group, Machine, Plan, Sharing


def score_selection(problem: CapacityProblem, plan: Plan, sharing: Sharing) -> Score:
    units = _units(problem, plan)
    broken = (*count_violations(problem, units), *budget_violations(problem, units))
    return Score(purchase_cost(problem, units), (*broken, *score_loading(problem, plan, sharing).violations))


def score_loading(problem: CapacityProblem, plan: Plan, sharing: Sharing) -> Score:
    assignments = sum(group.count * len(group.operations) for group in plan)
    violations = (
        *_capability_violations(problem, plan),
        *tooling_violations(problem, plan),
        *_work_violations(problem, plan, sharing),
    )
    return Score(assignments, violations)


def purchase_cost(problem: CapacityProblem, units: list[int]) -> float:
    pairs = zip(problem.machines, units, strict=True)
    return math.fsum((machine.price or 0) * max(0, count - (machine.owned or 0)) for machine, count in pairs)


def count_violations(problem: CapacityProblem, units: list[int]) -> list[Violation]:
    violations = []
    for machine, count in zip(problem.machines, units, strict=True):
        name, owned = machine.name, machine.owned or 0
        if count < owned:
            cure = f"Owned units are always kept. Select all {owned}, or set machines.owned of {name} to {count}."
            violations.append(Violation("owned", name, owned - count, cure))
        if count > owned and machine.price is None and machine.owned is not None:
            cure = f"With no price none can be bought. Give it one, or set machines.owned of {name} to {count}."
            violations.append(Violation("owned", name, count - owned, cure))
        if count > max(machine.max_units, owned):
            cure = f"{name} has {count} units. Set machines.max_units of {name} to {count}."
            violations.append(Violation("max_units", name, count - machine.max_units, cure))
    return violations


def budget_violations(problem: CapacityProblem, units: list[int]) -> list[Violation]:
    cost = purchase_cost(problem, units)
    if problem.budget is None or cost <= problem.budget * (1 + 1e-12):
        return []
    bought = [
        f"{machine.name} x {count - (machine.owned or 0)}"
        for machine, count in zip(problem.machines, units, strict=True)
        if machine.price and count > (machine.owned or 0)
    ]
    cure = (
        f"The machines to buy ({listing(bought)}) cost {figure(cost - problem.budget)} more than the budget. "
        f"Set selection.budget to {_at_least(cost)}."
    )
    return [Violation("budget", "plant", cost - problem.budget, cure)]


def tooling_violations(problem: CapacityProblem, plan: Plan) -> list[Violation]:
    """One violation for each machine's fullest magazine, and for each tool."""
    in_use = [0] * len(problem.tools)
    fullest: dict[int, tuple[int, Group]] = {}
    for group in plan:
        needs = [problem.operations[operation] for operation in group.operations]
        asked: dict[int, list[int]] = {}
        for tool, count in (pair for operation in needs for pair in operation.tools):
            asked.setdefault(tool, []).append(count)
        slots = sum(operation.slots for operation in needs)
        for tool, counts in asked.items():
            held = max(counts) if problem.share_tools else sum(counts)
            in_use[tool] += held * group.count
            slots += held * problem.tools[tool].slots
        if slots > max(problem.machines[group.machine].slots, fullest.get(group.machine, (0,))[0]):
            fullest[group.machine] = slots, group
    violations = [_overfull(problem, group, slots) for slots, group in fullest.values()]
    for stocked, count in zip(problem.tools, in_use, strict=True):
        if count > stocked.available:
            cure = (
                f"The magazines need {count} of tool {stocked.name}, and the stock is {figure(stocked.available)}. "
                f"Set tools.available of {stocked.name} to {count}."
            )
            violations.append(Violation("tool_stock", stocked.name, count - stocked.available, cure))
    return violations


def in_period(problem: CapacityProblem, period: int) -> str:
    """` in March`, or nothing where demand has no periods."""
    return "" if problem.periods == ("all",) else f" in period {problem.periods[period]}"


def _overfull(problem: CapacityProblem, group: Group, slots: int) -> Violation:
    machine = problem.machines[group.machine]
    needs = [problem.operations[operation] for operation in group.operations]
    cure = (
        f"{group.name or machine.name} needs {slots} slots for "
        f"{listing(each.name for each in needs if each.slots or each.tools)}, and its magazine has "
        f"{figure(machine.slots)}. Set machines.magazine_slots of {machine.name} to {slots}."
    )
    return Violation("magazine", group.name or machine.name, slots - machine.slots, cure)


def _capability_violations(problem: CapacityProblem, plan: Plan) -> list[Violation]:
    violations = []
    for group in plan:
        machine = problem.machines[group.machine]
        if foreign := [problem.operations[operation].name for operation in group.operations - machine.operations]:
            cure = (
                f"{machine.name} cannot do {listing(foreign)}. Take that out of the loading, or add it to capabilities."
            )
            violations.append(Violation("capability", group.name or machine.name, len(foreign), cure))
    return violations


def _work_violations(problem: CapacityProblem, plan: Plan, sharing: Sharing) -> list[Violation]:
    work, row = problem.work, sharing.row
    loaded = np.zeros((len(plan), len(problem.operations)), bool)
    for index, group in enumerate(plan):
        loaded[index, list(group.operations)] = group.count > 0
    machine_of = np.array([group.machine for group in plan], np.int64)
    allowed = loaded[sharing.group, work.operation[row]] & (machine_of[sharing.group] == work.place[row])
    share = np.where(allowed, np.maximum(sharing.share, 0), 0)
    done = np.bincount(work.job[row], share, work.job.max(initial=-1) + 1)
    undone = done[work.job] < 1 - TOLERANCE
    violations = [
        _unloaded(problem, operation, work.place[undone & (work.operation == operation)].tolist())
        for operation in np.unique(work.operation[undone]).tolist()
    ]
    busy = np.zeros((len(plan), len(problem.periods)))
    np.add.at(busy, (sharing.group, work.period[row]), share * work.time[row])
    for group, times in zip(plan, busy, strict=True):
        machine = problem.machines[group.machine]
        if group.count and times.max(initial=0) > group.count * machine.usable * (1 + TOLERANCE):
            violations.append(_overloaded(problem, machine, group, int(times.argmax()), float(times.max())))
    return violations


def _unloaded(problem: CapacityProblem, operation: int, machines: list[int]) -> Violation:
    name, able = problem.operations[operation].name, listing(problem.machines[each].name for each in set(machines))
    return Violation("capability", name, 1, f"{name} is in demand, and no unit does it. Load it on a unit of {able}.")


def _overloaded(problem: CapacityProblem, machine: Machine, group: Group, period: int, time: float) -> Violation:
    name, lack = group.name or machine.name, time - group.count * machine.usable
    cure = (
        f"The work on {name} needs {figure(lack)} {problem.time_unit} more{in_period(problem, period)}. "
        f"Load some of it on another unit as well, or set machines.capacity of {machine.name} to "
        f"{_at_least(time / group.count / machine.utilization)}."
    )
    return Violation("capacity", name, lack, cure)


def _units(problem: CapacityProblem, plan: Plan) -> list[int]:
    units = [0] * len(problem.machines)
    for group in plan:
        units[group.machine] += group.count
    return units


def _at_least(value: float) -> str:
    """A figure rounded up, so that typing it in is a cure."""
    digits = 0 if value >= 10_000 else 2
    return figure(math.ceil(value * 10**digits * (1 - 1e-13)) / 10**digits)
