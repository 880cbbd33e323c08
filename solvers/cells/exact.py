"""Proves a plan optimal, or improves it, with the MILP of its objective."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Ints
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.cells.bounds import bounds_of
from cellwright.solvers.cells.median import median_model, start_median
from cellwright.solvers.cells.objective import best_of, objective_of
from cellwright.solvers.cells.pairs import PairModel
from cellwright.solvers.cells.problem import FREE, CellsAllocation, CellsPlan, CellsProblem
from cellwright.solvers.cells.search import CellsSearch
from cellwright.solvers.milp import Verdict, solve_model
from cellwright.solvers.solved import Limits, Solved

# The better of the start and the model's plan, and how the solve ended.
_Improved = tuple[CellsPlan, Verdict]


def solve_exactly(problem: CellsProblem, start: CellsPlan, limits: Limits, nodes: int | None) -> Solved[CellsPlan]:
    """The start is kept unless the model beats it."""
    if problem.objective == "similarity":
        plan, verdict = _by_medians(problem, start, limits, nodes)
    elif problem.objective == "efficacy":
        plan, verdict = _by_dinkelbach(problem, start, limits, nodes)
    else:
        plan, verdict = _improve(pairs := PairModel(problem, bounds_of(problem)), pairs.cost, start, limits, nodes)
    value = objective_of(problem, plan)
    proven = verdict.status == "optimal" and abs(value - (verdict.bound or 0)) <= 10 * TOLERANCE * max(1, value)
    method = "exact" if proven or plan is not start else "search"
    return Solved(plan, "optimal" if proven else "feasible", method, value, verdict.bound, verdict.stopped_by)


def _by_medians(problem: CellsProblem, start: CellsPlan, limits: Limits, nodes: int | None) -> _Improved:
    model = median_model(problem, bounds_of(problem))
    start_median(model, problem, start.cell)
    verdict = solve_model(model, limits, nodes=nodes, warm_start=True)
    if verdict.found and problem.better(verdict.objective or 0, objective_of(problem, start)):
        label = np.array([median for (_, median), joins in model.joins.items() if joins.value])
        return CellsSearch(limits).complete(problem, _numbering(problem, label, label[:0])[label]), verdict
    return start, verdict


def _by_dinkelbach(problem: CellsProblem, plan: CellsPlan, limits: Limits, nodes: int | None) -> _Improved:
    """A plan beats efficacy r exactly when r * (area + exceptional elements) - ones inside is below zero."""
    pairs = PairModel(problem, bounds_of(problem))
    # The ratio's denominator is never below this, as each part has at least one machine in its cell.
    least = float((problem.weight * (np.maximum(problem.able.sum(axis=1), 1) if problem.textbook else 1)).sum()) or 1
    scale = float(problem.weight.mean()) or 1
    while True:
        ratio, start = objective_of(problem, plan), plan
        linear_form = (ratio * (pairs.area + pairs.cost) - pairs.inside) / scale
        plan, verdict = _improve(pairs, linear_form, start, limits, nodes)
        if plan is start or verdict.status != "optimal":
            gap = 1 if verdict.bound is None else max(0, -verdict.bound) * scale / least
            return plan, replace(verdict, bound=min(1.0, ratio + gap))


def _improve(pairs: PairModel, cost: object, start: CellsPlan, limits: Limits, nodes: int | None) -> _Improved:
    """Minimise this cost, from the start's cells and families."""
    model = pairs.model
    model.del_component("goal")
    model.goal = pyo.Objective(expr=cost)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = None
    for (a, b), same in model.same.items():
        same.value = int(start.cell[a] == start.cell[b])
    for (unit, part), near in model.near.items() if pairs.problem.objective == "efficacy" else ():
        near.value = int(start.cell[unit] == start.home[part])
    verdict = solve_model(model, limits, nodes=nodes, warm_start=True)
    return best_of(pairs.problem, [start, _read_back(pairs)]) if verdict.found else start, verdict


def _read_back(pairs: PairModel) -> CellsPlan:
    problem, near = pairs.problem, pairs.model.near
    label = np.array([next(b for b in pairs.units if pyo.value(pairs.same(a, b))) for a in pairs.units])
    home = label[[next(unit for unit in pairs.units if near[unit, part].value) for part in pairs.parts]]
    rows = [(*key, unit, pyo.value(share)) for key, shares in pairs.shares.items() for unit, share in shares.items()]
    table = np.array([row for row in rows if row[3] > TOLERANCE / 10], float).reshape(-1, 4)
    period, step, unit = table[:, :3].astype(np.int64).T
    number = _numbering(problem, label, home)
    return CellsPlan(number[label], number[home], CellsAllocation(period, step, unit, table[:, 3]))


def _numbering(problem: CellsProblem, label: Ints, home: Ints) -> Ints:
    """The cell number for each label, which is one of the cell's units. Pinned cells get their own numbers back."""
    number = np.full(problem.units, FREE)
    for labels, pinned in ((label, problem.pinned_cell), (home, problem.pinned_home[: len(home)])):
        number[labels[pinned != FREE]] = pinned[pinned != FREE]
    new = np.unique(label[number[label] == FREE])
    number[new] = number.max() + 1 + np.arange(len(new))
    return number
