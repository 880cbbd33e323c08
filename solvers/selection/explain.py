"""Why no selection exists: the least more units, slots and tools with which there is one.

Each cure is read off a plan that works, so applying it is enough.
"""

import math
from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.orders import in_period
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.solvers.capacity import reach
from cellwright.solvers.capacity.problem import CapacityProblem, Machine, UnitGroup, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import (
    PlantSection,
    fully_loaded,
    offered,
    sections,
    whole_plan,
    without_tools,
)
from cellwright.solvers.capacity.sharing import QUICK_ROWS, lacking, share_work
from cellwright.solvers.capacity.tooling import copies_in_use, fits_alone, slots_taken
from cellwright.solvers.selection.bounds import capped, holdable, limited_work, with_limits
from cellwright.solvers.selection.search import search_packing
from cellwright.solvers.selection.section import SIDE_EFFORT, solve_section
from cellwright.solvers.solved import Limits

# How often the search for a nearest plan may enlarge the magazines and the stock.
_WIDENINGS = 6
# Among equally few more units the cheaper are taken: the dearest machine's count this much more.
_PRICE_WEIGHT = 1e-3
# So many searches for a smaller cure may end with neither a plan nor a proof that there is none.
_VAIN_SEARCHES = 8


def with_room_for_each_operation(problem: CapacityProblem) -> CapacityProblem:
    """The problem with the slots and tools that let every job's operation fit some machine, if it is alone there.

    No number of units makes up for those. An operation goes to the machine that lacks least, of those that may have a
    unit, and the one that lacks most goes first, as its cure may serve others.
    """
    work = problem.work
    if holdable(problem) is work:
        return problem
    pairs, pair = np.unique(work.operation * work.resources + work.resource, return_inverse=True)
    absent = problem.most[work.resource] == 0
    counted = ~absent | ~work.with_any(~absent)
    while True:
        fitting = offered(work, [fits_alone(problem, machine) for machine in range(work.resources)])
        if not (stuck := ~work.with_any(fitting & counted) & counted).any():
            return problem
        alone, lack = {}, np.full(len(pairs), np.inf)
        for index in np.unique(pair[stuck]).tolist():
            operation, machine = divmod(int(pairs[index]), work.resources)
            alone[index] = (UnitGroup(machine, 1, frozenset([operation])),)
            needed, allowed = _taken(problem, alone[index]), _allowed(problem)
            lack[index] = (needed - allowed)[needed > allowed].sum()
        best = np.flatnonzero(stuck)[work.take(stuck).best_rows(lack[pair[stuck]])]
        worst = pair[best][lack[pair[best]].argmax()]
        problem = _allowing(problem, np.maximum(_allowed(problem), _taken(problem, alone[worst])))


def with_enough_time(problem: CapacityProblem, limits: Limits) -> CapacityProblem:
    """The problem with the fewest more units allowed that give time for the work."""
    limited, allowed = limited_work(replace(problem, work=holdable(problem)))
    # The work that has no alternative often settles it, and at once.
    checks = (replace(limited, work=limited.work.take(limited.work.choices == 1)), limited)
    if not any(lacking(each, fully_loaded(each, allowed), largest=math.inf).any() for each in checks):
        return problem
    return with_limits(problem, problem.least, problem.most + _fewest_more(limited, allowed, limits))


def with_tooling_of(cured: CapacityProblem, part: PlantSection) -> CapacityProblem:
    """The section with the magazines and the stock of the cured plant. The same operations are contested."""
    slots = [cured.machines[machine].slots for machine in part.machines]
    more = np.concatenate([slots, [tool.available for tool in cured.tools], part.problem.most])
    return _allowing(part.problem, np.maximum(_allowed(part.problem), more))


def least_beyond(section: CapacityProblem, plan: UnitPlan, limits: Limits) -> UnitPlan:
    """From a plan that goes beyond the units, slots or tools allowed: one that needs all that it takes beyond them.

    Each limit in turn is lowered for as long as a plan is still found.
    """
    allowed, vain = _allowed(section), 0
    bounds = np.maximum(allowed, _taken(section, plan))
    for index in np.flatnonzero(bounds > allowed).tolist():
        too_few, step = allowed[index] - 1, 1
        while bounds[index] > too_few + 1 and vain < limits.scaled(_VAIN_SEARCHES) and limits.seconds_left:
            # Most cures are already the least, so the steps down start small.
            trial = bounds.copy()
            trial[index] = max(bounds[index] - step, (too_few + bounds[index]) // 2)
            found = solve_section(_allowing(section, trial), "auto", limits.with_effort(SIDE_EFFORT if vain else 1))
            if found.plan is None:
                too_few, vain = trial[index], vain + (found.status == "unsolved")
            else:
                plan, bounds, step = found.plan, np.maximum(allowed, _taken(section, found.plan)), 4 * step
    return plan


def shortages(problem: CapacityProblem, plan: UnitPlan) -> list[Violation]:
    """A violation for each machine of which the plan has more units than are allowed."""
    more = np.maximum(unit_counts(problem, plan) - problem.most, 0).astype(np.int64)
    if not more.any():
        return []
    roomy = _allowing(problem, np.maximum(_allowed(problem), _taken(problem, plan)))
    limited, counts = limited_work(replace(roomy, work=holdable(roomy)))
    return [_shortage(limited, counts, more, machine) for machine in np.flatnonzero(more).tolist()]


def nearest_plan(section: CapacityProblem, limits: Limits) -> UnitPlan:
    """A plan that has time for the work, and goes little beyond the magazines and the stock."""
    problem = capped(section)
    groups = fully_loaded(problem, problem.most.astype(np.int64))
    if reach.within_reach(problem, groups, limits):
        from cellwright.solvers.selection.exact import least_excess

        if nearest := least_excess(problem, groups, limits, reach.node_limit(problem, groups, limits)):
            return nearest
    counts = unit_counts(problem, solve_section(without_tools(problem), "search", limits).plan or groups)
    for _ in range(_WIDENINGS):
        plan, fits = search_packing(problem, counts, math.inf, limits)
        if fits or not limits.seconds_left:
            break
        problem = _widened(problem, plan)
    return fully_loaded(problem, counts) if lacking(problem, plan).any() else plan


def _allowed(problem: CapacityProblem) -> Floats:
    """The limits that a cure may raise, in one array: each machine's slots, each tool's stock, each machine's units."""
    slots, stock = [machine.slots for machine in problem.machines], [tool.available for tool in problem.tools]
    return np.concatenate([slots, stock, problem.most])


def _taken(problem: CapacityProblem, plan: UnitPlan) -> Floats:
    """What the plan takes of each limit of `_allowed`."""
    slots, copies = np.zeros(len(problem.machines)), copies_in_use(problem, plan)
    for group in plan:
        slots[group.machine] = max(slots[group.machine], slots_taken(problem, group.operations))
    return np.concatenate([slots, [copies[tool] for tool in range(len(problem.tools))], unit_counts(problem, plan)])


def _allowing(problem: CapacityProblem, limits: Floats) -> CapacityProblem:
    """The problem with these limits, in the order of `_allowed`."""
    slots, stock, units = (each.tolist() for each in np.split(limits, [len(problem.machines), -len(problem.machines)]))
    machines = tuple(replace(each, slots=slots[i], most=units[i]) for i, each in enumerate(problem.machines))
    tools = tuple(replace(tool, available=count) for tool, count in zip(problem.tools, stock, strict=True))
    return replace(problem, machines=machines, tools=tools)


def _widened(problem: CapacityProblem, plan: UnitPlan) -> CapacityProblem:
    """The problem with the tools that the plan uses, and with magazines as large as it needs on average."""
    used = copies_in_use(problem, plan)
    tools = tuple(replace(tool, available=max(tool.available, used[i])) for i, tool in enumerate(problem.tools))
    machines = []
    for index, machine in enumerate(problem.machines):
        taken = [slots_taken(problem, group.operations) for group in plan if group.machine == index]
        excess = [max(0, slots - machine.slots) for slots in taken]
        machines.append(replace(machine, slots=machine.slots + math.ceil(sum(excess) / max(1, len(excess)))))
    return replace(problem, machines=tuple(machines), tools=tools)


def _fewest_more(problem: CapacityProblem, allowed: Ints, limits: Limits) -> Ints:
    """A selection of its own, in which a unit beyond those allowed costs one, and a little more if it is dear."""
    prices = 1 + _PRICE_WEIGHT * problem.prices / max(problem.prices.max(), 1e-9)
    machines = tuple(
        replace(machine, price=price, least=count, most=math.inf)
        for machine, price, count in zip(problem.machines, prices.tolist(), allowed.tolist(), strict=True)
    )
    parts = sections(replace(problem, machines=machines))
    plans = [solve_section(part.problem, "auto", limits).plan or () for part in parts]
    return unit_counts(problem, whole_plan(parts, plans)) - allowed


def _shortage(problem: CapacityProblem, cured: Ints, more: Ints, index: int) -> Violation:
    """What lacks if this machine alone gets no `more` units, and the others have their `cured` counts."""
    from cellwright.solvers.capacity.overtime import time_needed

    machine, work = problem.machines[index], problem.work
    name, remedy = machine.name, _allow(machine, int(cured[index]))
    plan = fully_loaded(problem, cured - more * (np.arange(len(more)) == index))
    sharing = share_work(problem, plan, largest=QUICK_ROWS)
    if len(np.unique(work.job[sharing.row])) < work.jobs:
        cure = f"No unit of the plant can do the work of {name}. It takes {more[index]} {name}: {remedy}."
        return Violation("capability", name, float(more[index]), cure)
    lack = (time_needed(problem, plan, sharing)[0] / problem.scale).sum(axis=1)
    if not lack.any():
        cure = f"The magazines cannot hold the tools for the work of {name}. It takes {more[index]} more: {remedy}."
        return Violation("capability", name, float(more[index]), cure)
    period = int(lack.argmax())
    sharers = [problem.machines[each].name for each in np.unique(work.resource[work.with_any(work.resource == index)])]
    cure = (
        f"The work on {listing(sharers)} needs {figure(lack[period])} {problem.time_unit} more"
        f"{in_period(problem.periods[period])}. It takes {more[index]} more {name}: {remedy}."
    )
    return Violation("capacity", name, float(lack[period]), cure)


def _allow(machine: Machine, count: int) -> str:
    """The changes to the input that let the machine have this many units."""
    changes = []
    if machine.pinned:
        changes.append(f"set given/selection.units of {machine.name} to {count}")
    if count > machine.max_units:
        changes.append(f"set machines.max_units of {machine.name} to {count}")
    if machine.price is None and machine.owned is not None and count > machine.owned:
        changes.append(f"set machines.owned of {machine.name} to {count} (or give it a price)")
    return " and ".join(changes)
