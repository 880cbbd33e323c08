"""Shapes `row` and `double_row`: all units along one line along x, and none turned."""

from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import highs, lows
from cellwright.solvers.layout.explain import cannot_fit
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.solve import solve_floor
from cellwright.solvers.row import RowProblem, solve_row
from cellwright.solvers.row.double import solve_double_row
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks.layout.along_track import boxes_at, double_row


def solve_in_row(problem: FloorProblem, method: str, limits: Limits) -> Solved[Floats]:
    """On a bare floor only the order matters. With zones, pins or gaps to keep, it is a floor one unit deep."""
    band = as_band(problem)
    if cannot_fit(band):
        return Solved(None, "infeasible", "exact", stopped_by="proof")
    if not problem.floats or problem.least_gaps or problem.repels:
        solved = solve_floor(band, method, limits)
        if solved.plan is None:
            return solved
        boxes = np.where(problem.pinned[:, None], problem.pins, np.column_stack([solved.plan[:, :2], problem.sizes]))
        # With aisles, who counts as a neighbour depends on the true depths.
        return replace(solved, plan=boxes, objective=None if problem.floor.has_aisles else solved.objective)
    row = RowProblem(problem.sizes[:, 0] + problem.clearance, problem.weights, groups=problem.cells)
    order = solve_row(row, method, limits)
    assert order.plan is not None
    along = row.centres(order.plan) - problem.clearance / 2
    boxes = np.column_stack([along, np.full(problem.count, problem.sizes[:, 1].max() / 2), problem.sizes])
    return Solved(boxes, order.status, order.method, order.objective, order.bound, order.stopped_by)


def solve_in_double_row(problem: FloorProblem, method: str, limits: Limits) -> Solved[Floats]:
    """Each free unit has its front on the track. Where there is no plan, `along_track.no_room` words the cause."""
    found = solve_double_row(double_row(problem), method, limits)
    boxes = None if found.plan is None else boxes_at(problem, found.plan)
    return Solved(boxes, found.status, found.method, found.objective, found.bound, found.stopped_by)


def as_band(problem: FloorProblem) -> FloorProblem:
    """The same problem with every free unit as deep as the deepest, and confined to a band of that depth."""
    depth = problem.sizes[:, 1].max()
    sizes = np.column_stack([problem.sizes[:, 0], np.full(problem.count, depth)])
    line = _line(problem, depth)
    return replace(problem, sizes=sizes, rotate=False, start=None, band=(line - depth / 2, line + depth / 2))


def _line(problem: FloorProblem, depth: float) -> float:
    """The y of the first pin, or else the least obstructed line, and of those the nearest to the aisles and doors."""
    if problem.pinned.any():
        return float(problem.pins[problem.pinned][0, 1])
    floor, zones = problem.floor, problem.floor.boxes()
    lines = np.array([depth / 2, *(highs(zones)[:, 1] + depth / 2), *(lows(zones)[:, 1] - depth / 2)])
    lines = lines[(lines - depth / 2 >= floor.low[1]) & (lines + depth / 2 <= floor.high[1])]
    if not len(lines):
        return depth / 2
    crossed = np.abs(lines[:, None] - zones[:, 1]) < (depth + zones[:, 3]) / 2 - 1e-9
    away = np.abs(lines[:, None] - floor.boxes("aisle", "input", "output")[:, 1]).sum(axis=1)
    return float(lines[np.lexsort((away, (crossed * zones[:, 2]).sum(axis=1)))[0]])
