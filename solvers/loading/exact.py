"""Ro and Lee's MIP 2 for one section, with its ties broken in turn."""

import math

import pyomo.environ as pyo

from cellwright.solvers.capacity.model import build, minimise_in_turn, read_plan, start_from
from cellwright.solvers.capacity.problem import UnitPlan
from cellwright.solvers.loading.problem import LoadingProblem, assignments
from cellwright.solvers.solved import Limits, Solved


def solve_exact(problem: LoadingProblem, start: UnitPlan, limits: Limits, nodes: int | None) -> Solved[UnitPlan]:
    """The most assignments (2-1); then the best least cover, the most kept from today, and the most even loads."""
    groups = problem.everything
    model = build(problem.section, groups)
    start_from(model, groups, start)
    for units in model.units.values():
        units.fix()
    model.spare.unfix()
    model.spare.value = None
    gains = [pyo.quicksum(model.loaded.values()), count_least_cover(model, problem)]
    today = [(unit, each) for unit, group in enumerate(problem.current) for each in sorted(group.operations)]
    if today:
        gains.append(pyo.quicksum(model.loaded[pair] for pair in today))
    verdicts = minimise_in_turn(model, [-gain for gain in (*gains, model.spare)], limits, nodes)
    first = verdicts[0]
    bound = None if first.bound is None else math.floor(-first.bound + 1e-6)
    if not first.found:
        return Solved(None, "unsolved", "exact", None, bound, first.stopped_by)
    plan = read_plan(model, groups)
    stopped_by = "time_limit" if verdicts[-1].stopped_by == "time_limit" else first.stopped_by
    return Solved(plan, first.status, "exact", assignments(plan), bound, stopped_by)


def count_least_cover(model: pyo.ConcreteModel, problem: LoadingProblem) -> pyo.Var:
    """A variable that is at most the number of units loaded with any one operation."""
    model.least_cover = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.cover = pyo.ConstraintList()
    for operation, elsewhere in problem.elsewhere.items():
        able = [unit for unit, group in enumerate(problem.everything) if operation in group.operations]
        model.cover.add(model.least_cover <= elsewhere + pyo.quicksum(model.loaded[unit, operation] for unit in able))
    return model.least_cover
