"""What Ro and Lee's MIP 1 and MIP 2 have in common, for one section. Equations are numbered as in MIP 1.

The model is over `groups`: one for each unit with contested operations, and one for all units of any other machine.
"""

import math
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan
from cellwright.solvers.capacity.sharing import on_groups, usable_by_group
from cellwright.solvers.capacity.tooling import kits
from cellwright.solvers.capacity.work import PLAIN, Work, rows_by
from cellwright.solvers.milp import Verdict, solve_model
from cellwright.solvers.solved import Limits

# HiGHS's own tolerance would let through an overload that the evaluator refuses.
_OPTIONS = {"mip_feasibility_tolerance": 1e-8}
# The terms of a sum, for each unit or each tool.
_Terms = dict[int, list[Any]]


def build(problem: CapacityProblem, groups: UnitPlan) -> pyo.ConcreteModel:
    """The model with no objective.

    The paper's x is `units`, by group; its y is `loaded`, by group and operation; and its z is `share`, by row of the
    work. `spare`, `overtime` and `more_slots` (both by machine) and `more_copies` (by tool) are zero until a caller
    frees them.
    """
    work = on_groups(problem.work, groups)[0].in_units(usable_by_group(problem, groups))
    model = pyo.ConcreteModel()
    model.units = pyo.Var(range(len(groups)), domain=pyo.NonNegativeIntegers, bounds=lambda _, g: (0, groups[g].count))
    pairs = [(index, operation) for index, group in enumerate(groups) for operation in sorted(group.operations)]
    model.loaded = pyo.Var(pairs, domain=pyo.Binary)
    model.share = pyo.Var(range(len(work)), bounds=(0, 1))
    model.holds = pyo.VarList(bounds=(0, 1))
    model.spare = pyo.Var(bounds=(0, 1))
    model.overtime = pyo.Var(range(len(problem.machines)), domain=pyo.NonNegativeReals)
    model.more_slots = pyo.Var(range(len(problem.machines)), domain=pyo.NonNegativeIntegers)
    model.more_copies = pyo.Var(range(len(problem.tools)), domain=pyo.NonNegativeIntegers)
    for slack in (model.spare, model.overtime, model.more_slots, model.more_copies):
        slack.fix(0)
    do_every_job(model, work)
    keep_capacity(model, work, groups)
    work_only_where_loaded(model, work)
    load_only_chosen_units(model)
    slots, copies = hold_kits(model, problem, groups)
    keep_magazines(model, problem, groups, slots)
    keep_stock(model, problem, copies)
    return model


def do_every_job(model: pyo.ConcreteModel, work: Work) -> None:
    """(1-4) and (1-7): the shares of a job add up to the whole."""
    totals = (pyo.quicksum(model.share[row] for row in rows.tolist()) for rows in rows_by(work.job, work.jobs))
    model.job_done = pyo.ConstraintList(rule=(total == 1 for total in totals))


def keep_capacity(model: pyo.ConcreteModel, work: Work, groups: UnitPlan) -> None:
    """(1-8): in every period a group's work fits its units, less a `spare` share of their time, plus `overtime`."""
    model.capacity, time = pyo.ConstraintList(), work.time.tolist()
    for bucket, rows in enumerate(rows_by(work.bucket, work.periods * work.resources)):
        if busy := [time[row] * model.share[row] for row in rows.tolist() if time[row]]:
            group = bucket % work.resources
            kept_free = groups[group].count * (model.spare - model.overtime[groups[group].machine])
            model.capacity.add(pyo.quicksum(busy) + kept_free <= model.units[group])


def work_only_where_loaded(model: pyo.ConcreteModel, work: Work) -> None:
    """(1-10). For a plain operation any unit will do, and capacity alone asks for one only if the job is long."""
    model.work_needs_loading = pyo.ConstraintList()
    for row in np.flatnonzero((work.operation != PLAIN) | (work.time < 1)).tolist():
        group, operation = int(work.resource[row]), int(work.operation[row])
        able = model.units[group] if operation == PLAIN else model.loaded[group, operation]
        model.work_needs_loading.add(model.share[row] <= able)


def load_only_chosen_units(model: pyo.ConcreteModel) -> None:
    """(1-9): a unit that is not chosen holds no operation."""
    rows = (loaded <= model.units[group] for (group, _), loaded in model.loaded.items())
    model.loading_needs_unit = pyo.ConstraintList(rule=rows)


def hold_kits(model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan) -> tuple[_Terms, _Terms]:
    """A unit `holds` a kit if any of its operations needs it. Returns slots taken by unit, and copies by tool."""
    model.loading_needs_kit = pyo.ConstraintList()
    slots, copies = defaultdict(list), defaultdict(list)
    for kit, (index, group) in product(kits(problem), enumerate(groups)):
        if users := [model.loaded[index, operation] for operation in kit.operations if operation in group.operations]:
            held = users[0]
            if len(users) > 1:
                held = model.holds.add()
                for loaded in users:
                    model.loading_needs_kit.add(loaded <= held)
            if kit.slots:
                slots[index].append(kit.slots * held)
            if kit.copies:
                copies[kit.tool].append(kit.copies * held)
    return slots, copies


def keep_magazines(model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan, slots: _Terms) -> None:
    """(1-5), with the sign put right: a unit's kits fit its magazine."""
    model.magazine = pyo.ConstraintList()
    for index, terms in slots.items():
        machine = groups[index].machine
        if math.isfinite(size := problem.machines[machine].slots):
            model.magazine.add(pyo.quicksum(terms) <= size * model.units[index] + model.more_slots[machine])


def keep_stock(model: pyo.ConcreteModel, problem: CapacityProblem, copies: _Terms) -> None:
    """(1-6): the copies of a tool in all magazines are in stock."""
    model.tool_stock = pyo.ConstraintList()
    for tool, terms in copies.items():
        model.tool_stock.add(pyo.quicksum(terms) <= problem.tools[tool].available + model.more_copies[tool])


def start_from(model: pyo.ConcreteModel, groups: UnitPlan, plan: UnitPlan) -> None:
    """Set `units` and `loaded` to the plan, whose groups take the model's in order, machine by machine."""
    waiting: dict[int, list[UnitGroup]] = defaultdict(list)
    for group in reversed(plan):
        waiting[group.machine].append(group)
    for index, group in enumerate(groups):
        own = waiting[group.machine].pop() if waiting[group.machine] else UnitGroup(group.machine, 0)
        model.units[index].value = own.count
        for operation in group.operations:
            model.loaded[index, operation].value = int(operation in own.operations)


def read_plan(model: pyo.ConcreteModel, groups: UnitPlan) -> UnitPlan:
    """The solved model's plan, without the groups that got no unit."""
    return tuple(
        UnitGroup(group.machine, count, frozenset(each for each in group.operations if model.loaded[index, each].value))
        for index, group in enumerate(groups)
        if (count := round(model.units[index].value))
    )


def minimise_in_turn(model: pyo.ConcreteModel, goals: list[Any], limits: Limits, nodes: int | None) -> list[Verdict]:
    """Minimise each goal while the earlier ones stay as good. Stops after a goal that is not proven."""
    model.earlier_goals, verdicts = pyo.ConstraintList(), []
    for goal in goals:
        model.del_component("goal")
        model.goal = pyo.Objective(expr=goal)
        verdicts.append(solve_model(model, limits, nodes=nodes, warm_start=True, options=_OPTIONS))
        if verdicts[-1].status != "optimal":
            break
        if not pyo.is_constant(goal):
            reached = pyo.value(goal)
            model.earlier_goals.add(goal <= reached + 1e-9 * abs(reached))
        for variable in (*model.share.values(), *model.holds.values()):
            variable.value = None
    return verdicts
