"""Ro and Lee's MIP 1 for one section; and the same with running costs, with overtime, or with more slots and tools."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Floats
from cellwright.solvers.capacity.model import build, minimise_in_turn, read_plan, start_from
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.capacity.running_cost import row_costs
from cellwright.solvers.capacity.sharing import on_groups, usable_by_group
from cellwright.solvers.capacity.work import rows_by
from cellwright.solvers.selection.bounds import rounded_up, total_price
from cellwright.solvers.solved import Limits, Solved

# A copy of a tool counts as just under a slot: it is the smaller change where either would do.
_COPY_WEIGHT = 0.999


def solve_exact(
    problem: CapacityProblem, groups: UnitPlan, start: UnitPlan | None, limits: Limits, nodes: int | None
) -> Solved[UnitPlan]:
    """The cheapest of these groups' units (1-1); among those, the fewest that cost nothing."""
    model = _selection_model(problem, groups)
    if start is not None:
        start_from(model, groups, start)
    verdicts = minimise_in_turn(model, _purchase_goals(model, problem, groups), limits, nodes)
    first, last = verdicts[0], verdicts[-1]
    bound = rounded_up(problem, -math.inf if first.bound is None else first.bound)
    if not first.found:
        return Solved(None, first.status, "exact", None, bound, first.stopped_by)
    price = total_price(problem, plan := read_plan(model, groups))
    if last.status == "optimal":
        return Solved(plan, "optimal", "exact", price, price, "proof")
    return Solved(plan, "feasible", "exact", price, bound, last.stopped_by)


def least_total_cost(
    problem: CapacityProblem, groups: UnitPlan, start: UnitPlan, limits: Limits, nodes: int | None
) -> Solved[UnitPlan]:
    """The least price of the units to buy and running cost, within the budget; then the fewest that cost nothing."""
    model = _selection_model(problem, groups)
    start_from(model, groups, start)
    price, *ties = _purchase_goals(model, problem, groups)
    spent = price - float(problem.prices @ (problem.least - problem.bought(problem.least)))
    if math.isfinite(problem.budget) and not pyo.is_constant(spent):
        model.budget = pyo.Constraint(expr=spent <= problem.budget)
    costs = row_costs(problem)[on_groups(problem.work, groups)[1]].tolist()
    running = pyo.quicksum(cost * model.share[row] for row, cost in enumerate(costs))
    first, *_ = minimise_in_turn(
        model, [spent + running + _overtime_cost(model, problem, groups), *ties], limits, nodes
    )
    plan = read_plan(model, groups) if first.found else None
    return Solved(plan, first.status, "exact", first.objective, first.bound, first.stopped_by)


def _overtime_cost(model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan) -> Any:
    """In each period, a group pays for its work beyond its units' regular time."""
    work, terms = on_groups(problem.work, groups)[0].in_units(usable_by_group(problem, groups)), []
    model.beyond_regular, model.regular_time = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()
    for bucket, rows in enumerate(rows_by(work.bucket, work.periods * work.resources)):
        period, group = divmod(bucket, work.resources)
        machine = groups[group].machine
        if len(rows) and (cost := problem.overtime_costs[period, machine]):
            busy, beyond = (
                pyo.quicksum(float(work.time[row]) * model.share[row] for row in rows.tolist()),
                model.beyond_regular.add(),
            )
            model.regular_time.add(busy <= float(problem.regular[period, machine]) * model.units[group] + beyond)
            terms.append(float(cost * problem.usable[machine]) * beyond)
    return pyo.quicksum(terms)


def least_overtime(
    problem: CapacityProblem, groups: UnitPlan, start: UnitPlan, limits: Limits, nodes: int
) -> UnitPlan | None:
    """The loading of all of these units for which the machines' capacities must rise least."""
    model = build(problem, groups)
    start_from(model, groups, start)
    model.units.fix()
    limited = [group for group in groups if math.isfinite(problem.usable[group.machine])]
    model.overtime.unfix()
    rise = pyo.quicksum(
        each.count * problem.machines[each.machine].usable * model.overtime[each.machine] for each in limited
    )
    return read_plan(model, groups) if minimise_in_turn(model, [rise], limits, nodes)[0].found else None


def least_excess(problem: CapacityProblem, groups: UnitPlan, limits: Limits, nodes: int) -> UnitPlan | None:
    """The plan that needs the fewest more slots and copies of tools, and then costs least."""
    model = _selection_model(problem, groups)
    model.more_slots.unfix()
    model.more_copies.unfix()
    excess = pyo.quicksum(model.more_slots.values()) + _COPY_WEIGHT * pyo.quicksum(model.more_copies.values())
    verdicts = minimise_in_turn(model, [excess, *_purchase_goals(model, problem, groups)], limits, nodes)
    return read_plan(model, groups) if verdicts[0].found else None


def _selection_model(problem: CapacityProblem, groups: UnitPlan) -> pyo.ConcreteModel:
    """Owned units stay. A machine's other units are bought in order, which breaks the symmetry among them."""
    model = build(problem, groups)
    model.bought_in_order, owed = pyo.ConstraintList(), problem.least.tolist()
    for index, group in enumerate(groups):
        model.units[index].setlb(kept := min(owed[group.machine], group.count))
        owed[group.machine] -= kept
        if index and groups[index - 1].machine == group.machine:
            model.bought_in_order.add(model.units[index] <= model.units[index - 1])
    return model


def _purchase_goals(model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan) -> list[Any]:
    """The price of the units, then the number of those that cost nothing, if there is a choice."""

    def total(weights: Floats) -> object:
        return pyo.quicksum(float(weights[group.machine]) * model.units[index] for index, group in enumerate(groups))

    free = (problem.prices == 0) & (problem.most > problem.least)
    return [total(problem.prices), total(free.astype(np.float64))] if free.any() else [total(problem.prices)]
