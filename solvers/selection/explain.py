"""Why no selection exists, and the least that cures it.

Each cure is read off a plan that goes beyond the limits by as little as can be found, so applying it always works.
"""

import math
from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.factory.orders import in_period
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.solvers.capacity import reach
from cellwright.solvers.capacity.problem import CapacityProblem, Machine, UnitGroup, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import fully_loaded, sections, whole_plan, without_tools
from cellwright.solvers.capacity.sharing import QUICK_ROWS, lacking, overload, share_work
from cellwright.solvers.capacity.tooling import copies_in_use, slots_taken
from cellwright.solvers.selection.bounds import capped, with_limits
from cellwright.solvers.selection.search import search_packing
from cellwright.solvers.selection.section import solve_section
from cellwright.solvers.solved import Limits

# How often the search for a nearest plan may enlarge the magazines and the stock.
_WIDENINGS = 6
# Among equally few more units the cheaper are taken: the dearest machine's count this much more.
_PRICE_WEIGHT = 1e-3


def with_enough_time(problem: CapacityProblem, limits: Limits) -> tuple[CapacityProblem, list[Violation]]:
    """The problem with the fewest more units allowed that give time for the work, and a violation for each machine."""
    work = problem.work
    limited = without_tools(replace(problem, work=work.take(~work.with_any(np.isinf(problem.most)[work.resource]))))
    allowed = np.where(np.isinf(problem.most), 0, problem.most).astype(np.int64)
    # The work that has no alternative often settles it, and at once.
    checks = (replace(limited, work=limited.work.take(limited.work.choices == 1)), limited)
    if not any(lacking(each, fully_loaded(each, allowed), largest=math.inf).any() for each in checks):
        return problem, []
    more = _fewest_more(limited, allowed, limits)
    violations = [_shortage(limited, allowed, more, machine) for machine in np.flatnonzero(more).tolist()]
    return with_limits(problem, problem.least, problem.most + more), violations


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


def _shortage(problem: CapacityProblem, allowed: Ints, more: Ints, index: int) -> Violation:
    """What lacks if this machine alone gets no more units."""
    machine, counts = problem.machines[index], allowed + more
    name, remedy = machine.name, _allow(machine, int(counts[index]))
    counts[index] = allowed[index]
    plan = tuple(UnitGroup(each, count) for each, count in enumerate(counts.tolist()))
    work, sharing = problem.work, share_work(problem, plan, largest=QUICK_ROWS)
    if len(np.unique(work.job[sharing.row])) < work.jobs:
        cure = f"No unit of the plant can do the work of {name}. It takes {more[index]} {name}: {remedy}."
        return Violation("capability", name, float(more[index]), cure)
    finite = np.where(np.isfinite(problem.usable), problem.usable, 0)
    lack = overload(problem, plan, sharing) @ finite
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
