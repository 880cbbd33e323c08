"""The choice of routings as a mixed-integer programme, solved for one objective after another."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Flags
from cellwright.solvers.milp import Verdict, solve_model
from cellwright.solvers.solved import Limits
from cellwright.solvers.variants.problem import SLACK, VariantPlan, VariantProblem

_NODES = 100
# The solver's own tolerance would let work pass the usable time by more than SLACK.
_OPTIONS = {"mip_feasibility_tolerance": SLACK / 100, "primal_feasibility_tolerance": SLACK / 100}


def improve(problem: VariantProblem, start: VariantPlan, free: Flags, limits: Limits) -> tuple[VariantPlan, Verdict]:
    """The best plan in which only the `free` parts differ from `start`, and the first verdict that is no proof."""
    model, plan, verdicts = _build(problem, start, free), start, []
    for name in ("shortfall", "divisions", "cost", "changes", "running_cost"):
        goal = model.component(name)
        if name == "shortfall" and not problem.worth(start).shortfall:
            model.lacking.fix(0)
            continue
        if goal is None:
            continue
        model.objective = pyo.Objective(expr=goal)
        verdicts.append(solve_model(model, limits, nodes=limits.scaled(_NODES), warm_start=True, options=_OPTIONS))
        model.del_component("objective")
        if not verdicts[-1].found:
            break
        plan, reached = _plan(problem, model, start, free), pyo.value(goal)
        if name == "shortfall" and reached <= SLACK:
            model.lacking.fix(0)
        else:
            model.add_component(f"keep_{name}", pyo.Constraint(expr=goal <= reached + SLACK * max(abs(reached), 1)))
        if name == "cost" and verdicts[-1].status != "optimal":
            # Other units at the same price would be as hard to find as cheaper ones were.
            for machine in model.purchase:
                model.units[machine].fix()
    return plan, next((verdict for verdict in verdicts if verdict.status != "optimal"), verdicts[-1])


def _build(problem: VariantProblem, start: VariantPlan, free: Flags) -> Any:
    """The work of the other parts is a constant. A job that only one machine can do needs no variable of its own."""
    options = np.flatnonzero(free[problem.part]).tolist()
    is_free = free[problem.part[problem.option]]
    rows, fixed = np.flatnonzero(is_free).tolist(), start.done * ~is_free
    option, machine, time = problem.option.tolist(), problem.machine.tolist(), problem.time.tolist()
    least = problem.least.clip(np.bincount(problem.machine, fixed, len(problem.least)) > 0).tolist()
    machines, limited = range(len(least)), [*map(tuple, np.argwhere(np.isfinite(problem.usable)).tolist())]
    shared = [row for row in rows if problem.is_flexible[row]]

    model = pyo.ConcreteModel()
    model.chosen = pyo.Var(options, domain=pyo.Binary, initialize=lambda _, o: int(start.chosen[o]))
    model.done = pyo.Var(shared, bounds=(0, 1), initialize=lambda _, row: float(start.done[row]))
    model.units = pyo.Var(machines, domain=pyo.Integers, bounds=lambda _, m: (least[m], float(problem.most[m])))
    model.bought = pyo.Var(machines, domain=pyo.NonNegativeReals)
    # In units of the machine, so that the tolerances mean the same for any unit of time.
    model.lacking = pyo.Var(limited, domain=pyo.NonNegativeReals)
    done = {row: model.done[row] if problem.is_flexible[row] else model.chosen[option[row]] for row in rows}

    of_part, of_routing = _grouped(problem.part.tolist(), options), _grouped(problem.routing.tolist(), options)
    of_job, base = _grouped(problem.job.tolist(), shared), problem.loads(fixed)
    of_cell = _grouped(list(zip(machine, problem.period.tolist(), strict=True)), rows)
    scale = np.where(problem.usable > 0, problem.usable, 1.0)

    def work(m: int, t: int) -> Any:
        return float(base[m, t]) + pyo.quicksum(time[row] * done[row] for row in of_cell[m, t])

    model.whole_part = pyo.Constraint(
        list(of_part), rule=lambda _, p: sum(float(problem.share[o]) * model.chosen[o] for o in of_part[p]) == 1
    )
    model.one_share_of_a_routing = pyo.Constraint(
        [routing for routing, its in of_routing.items() if its[1:]],
        rule=lambda _, routing: sum(model.chosen[o] for o in of_routing[routing]) <= 1,
    )
    model.whole_job = pyo.Constraint(
        list(of_job), rule=lambda _, j: sum(done[row] for row in of_job[j]) == model.chosen[option[of_job[j][0]]]
    )
    model.capacity = pyo.Constraint(
        limited,
        rule=lambda _, m, t: (
            work(m, t) / float(scale[m, t]) <= int(problem.usable[m, t] > 0) * model.units[m] + model.lacking[m, t]
        ),
    )
    # One row stands for all that share its variable and its machine.
    needing = {(id(done[row]), machine[row]): row for row in rows if not least[machine[row]]}
    model.work_needs_a_unit = pyo.Constraint(
        list(needing.values()), rule=lambda _, row: done[row] <= model.units[machine[row]]
    )
    priced = np.flatnonzero(problem.price).tolist()
    model.purchase = pyo.Constraint(
        priced, rule=lambda _, m: model.bought[m] >= model.units[m] - float(problem.free[m])
    )
    spent = sum(float(problem.price[m]) * model.bought[m] for m in priced)
    if priced and problem.budget < math.inf:
        model.budget = pyo.Constraint(expr=spent <= problem.budget)

    running = pyo.quicksum(float(problem.rate[machine[row]]) * time[row] * done[row] for row in rows)
    goals = {
        "shortfall": sum(float(scale[cell]) * model.lacking[cell] for cell in limited),
        "divisions": sum(model.chosen.values()) if (problem.share < 1).any() else 0,
        "cost": spent + problem.rate_weight * running,
        "changes": sum(model.chosen[o] for o in options if problem.is_change[o]),
        "running_cost": running,
    }
    for name, goal in goals.items():
        if name == "running_cost" or not pyo.is_constant(goal):
            model.add_component(name, pyo.Expression(expr=goal))
    return model


def _grouped(keys: list[Any], members: list[int]) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for member in members:
        groups[keys[member]].append(member)
    return groups


def _plan(problem: VariantProblem, model: Any, start: VariantPlan, free: Flags) -> VariantPlan:
    chosen = start.chosen.copy()
    chosen[list(model.chosen)] = [bool(variable.value) for variable in model.chosen.values()]
    done = np.where(free[problem.part[problem.option]], chosen[problem.option], start.done)
    done[list(model.done)] *= [variable.value * (variable.value > SLACK) for variable in model.done.values()]
    return VariantPlan(chosen, done / np.bincount(problem.job, done)[problem.job].clip(SLACK))
