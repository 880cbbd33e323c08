"""Among floors that are nearly as good as each other, the one nearest to today's is chosen."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.checks.access import unreachable
from cellwright.checks.layout import faults
from cellwright.factory.arrays import Floats
from cellwright.factory.floor.building import floor_table
from cellwright.factory.floor.distances import distances
from cellwright.factory.floor.geometry import SLACK, Floor, apart, points
from cellwright.factory.floor.tables import boxes_of, with_metric
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.layout.nearest import nearest_alike
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Solved
from cellwright.tasks import Context
from cellwright.tasks.layout.facing import faced
from cellwright.tasks.layout.held_floor import with_held
from cellwright.tasks.layout.request import LayoutRequest

# Today's floor stays unless another saves this share of the objective.
_NEARLY = 0.01


def near_today(
    context: Context, request: LayoutRequest, problem: FloorProblem, solved: Solved[Floats]
) -> tuple[FloorProblem, Solved[Floats]]:
    """Today's floor if it keeps every rule and is nearly as good. Else the one found, as like it as costs nothing."""
    settings, today = context.settings.layout, boxes_of(request.of_units(request.homes))
    if solved.plan is None or settings.method == "published" or settings.shape == "double_row":
        return problem, solved
    standing = (
        with_metric(context, with_held(context, request.home_floor)) if request.home_floor.height else problem.floor
    )
    as_today = replace(problem, floor=standing)
    # A hall that has just been proposed has doors of its own, so travel in it is no measure of today's.
    comparable = standing.has_aisles == problem.floor.has_aisles and _same_doors(standing, problem)
    if comparable and settings.shape != "row" and _keeps_rules(context, request, as_today, today):
        now, found = (
            (distances(floor, np.concatenate([boxes, points(problem.anchors)])) * problem.weights).sum() / 2
            for floor, boxes in ((standing, today), (problem.floor, solved.plan))
        )
        if now <= found + (TOLERANCE if solved.status == "optimal" else _NEARLY) * abs(found):
            return as_today, replace(solved, plan=today, objective=None)
    if problem.floor.has_aisles:
        # The search along aisles has already been drawn towards today's places.
        return problem, solved
    return problem, nearest_alike(problem, solved, today, flat=settings.shape == "row")


def _same_doors(standing: Floor, problem: FloorProblem) -> bool:
    doors = problem.floor.boxes("input", "output")
    return np.array_equal(standing.boxes("input", "output"), doors) and bool(len(problem.anchors) or not len(doors))


def _keeps_rules(context: Context, request: LayoutRequest, problem: FloorProblem, today: Floats) -> bool:
    if np.isnan(today).any() or (np.abs(today - problem.pins) > SLACK).any():
        return False
    turned = (np.abs(today[:, 2:] - problem.sizes) > SLACK).any(axis=1) & ~problem.pinned & ~problem.reshaped
    stretched = problem.longest is not None and (today[:, 2:].max(axis=1) > problem.longest + SLACK).any()
    misses_area = np.abs(today[:, 2:].prod(axis=1) / problem.areas - 1) > TOLERANCE
    if (turned.any() and not problem.rotate) or stretched or (misses_area & ~problem.pinned).any():
        return False
    layout = faced(context, request.table(today).with_columns(facing=pl.lit(None, pl.String)), problem.floor)
    return not (
        any(apart(today[[a]], today[[b]]) < gap - SLACK for a, b, gap in problem.least_gaps)
        or faults(layout, problem.floor, problem.clearance, None if problem.cells is None else request.blocks)
        or unreachable(layout, floor_table(problem.floor, today))
    )
