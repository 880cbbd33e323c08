"""The machines for a plant whose work does not fit within its limits, if overtime can make up the rest."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.capacity import reach
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.overtime import share_with_overtime, time_needed
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan, unit_counts, with_usable
from cellwright.solvers.capacity.sections import (
    PlantSection,
    contested_only,
    fully_loaded,
    section_plan,
    sections,
    whole_plan,
)
from cellwright.solvers.capacity.sharing import lacking
from cellwright.solvers.capacity.tooling import filled
from cellwright.solvers.selection.bounds import capped, holdable, limited_work, with_limits
from cellwright.solvers.selection.section import SIDE_EFFORT, solve_section
from cellwright.solvers.solved import Limits

# With this many times their usable time, machines lack none.
_AMPLE = 2.0**20
# The least multiple of the usable time that will do is found to within 1%.
_PRECISION = 1.01


def overloaded_plan(problem: CapacityProblem, limits: Limits) -> UnitPlan | None:
    """A plan within the units, magazines, stock and budget that leaves little overtime. None if no overtime would do.

    Machines that cannot have enough units get the overtime that this takes. If magazines or the budget still do not
    suffice, the time of all machines concerned is stretched alike until they do.
    """
    work = holdable(problem)
    if problem.dead_ends or work.take(problem.most[work.resource] > 0).jobs < problem.work.jobs:
        return None
    limited, allowed = limited_work(replace(problem, work=work))
    units = fully_loaded(limited, allowed)
    needed = time_needed(limited, units, share_with_overtime(limited, units, limits))[1].max(axis=0, initial=0)
    needed = np.where(needed > problem.usable, needed * FULL, problem.usable)
    parts, plans, briefly = sections(problem), [], limits.with_effort(SIDE_EFFORT)
    for part in parts:
        own = needed[part.machines]
        plan = solve_section(with_usable(part.problem, own), "auto", limits).plan
        if plan is None and (plan := _least_stretched(partial(_cheapest, part.problem, own, briefly), limits)) is None:
            return None
        plans.append(plan)

    def affordable(stretch: float) -> UnitPlan | None:
        found = [_cheapest(part.problem, needed[part.machines], briefly, stretch) for part in parts]
        plan = whole_plan(parts, [each or () for each in found])
        return plan if None not in found and problem.affords(plan) else None

    if not problem.affords(plan := whole_plan(parts, plans)):
        if (plan := _least_stretched(affordable, limits)) is None:
            return None
        return _with_money_left_spent(contested_only(problem), parts, _reloaded(parts, plan, limits), limits)
    return _reloaded(parts, plan, limits)


def _reloaded(parts: list[PlantSection], plan: UnitPlan, limits: Limits) -> UnitPlan:
    """The same units, loaded so as to save overtime. The loading so far had only to do with the stretched time."""
    plans = []
    for part in parts:
        counts = unit_counts(part.problem, own := section_plan(part, plan))
        section = capped(with_limits(part.problem, counts, counts.astype(float)))
        own, groups = filled(section, own), fully_loaded(section, counts)
        if own != groups and lacking(section, own).any() and reach.within_reach(section, groups, limits):
            from cellwright.solvers.selection.exact import least_overtime

            own = least_overtime(section, groups, own, limits, reach.node_limit(section, groups, limits)) or own
        plans.append(own)
    return whole_plan(parts, plans)


def _cheapest(section: CapacityProblem, at_least: Floats, limits: Limits, stretch: float) -> UnitPlan | None:
    """The plan for machines with `stretch` times their usable time, and `at_least` this much."""
    return solve_section(with_usable(section, np.maximum(section.usable * stretch, at_least)), "auto", limits).plan


def _least_stretched(attempt: Callable[[float], UnitPlan | None], limits: Limits) -> UnitPlan | None:
    """Bisects for the least multiple of the usable time at which the attempt has a plan."""
    low, high, plan = 1.0, _AMPLE, attempt(_AMPLE)
    while plan is not None and high > low * _PRECISION and limits.seconds_left:
        middle = min(2 * low, math.sqrt(low * high))
        if (found := attempt(middle)) is None:
            low = middle
        else:
            high, plan = middle, found
    return plan


def _with_money_left_spent(
    problem: CapacityProblem, parts: list[PlantSection], plan: UnitPlan, limits: Limits
) -> UnitPlan:
    """One dear machine may set the stretch, and leave money for the others. The fullest get a unit more first."""
    lack = lacking(problem, plan)
    while True:
        counts = unit_counts(problem, plan)
        short = np.flatnonzero((lack > 0) & (counts > 0) & (counts < problem.most))
        for machine in short[np.argsort(-lack[short] / counts[short], kind="stable")].tolist():
            if problem.affords(more := _with_one_more(problem, plan, machine)) and limits.seconds_left:
                more = _reloaded(parts, more, limits) if problem.machines[machine].operations else more
                if (left := lacking(problem, more)).sum() < lack.sum():
                    plan, lack = more, left
                    break
        else:
            return plan


def _with_one_more(problem: CapacityProblem, plan: UnitPlan, machine: int) -> UnitPlan:
    """The plan with one more unit of a machine that it has. The unit holds no contested operation."""
    if problem.machines[machine].operations:
        return tuple(sorted((*plan, UnitGroup(machine, 1)), key=lambda group: group.machine))
    return tuple(replace(group, count=group.count + (group.machine == machine)) for group in plan)
