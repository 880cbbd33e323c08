"""Shapes `floor` and `row`: rectangles in a building."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellwright.checks.layout import faults
from cellwright.factory.arrays import Floats
from cellwright.factory.floor.building import floor_table
from cellwright.factory.floor.geometry import SLACK, Floor, Zone, apart, around, gaps
from cellwright.factory.floor.tables import boxes_of, with_metric
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.schemas.results.cells import SHARED
from cellwright.solvers.layout.aisles import proposals
from cellwright.solvers.layout.explain import too_small
from cellwright.solvers.layout.problem import FloorProblem, without_sealed_rooms
from cellwright.solvers.layout.solve import solve_floor
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks import Context
from cellwright.tasks.layout.along_track import no_room
from cellwright.tasks.layout.facing import faced
from cellwright.tasks.layout.floor_problem import floor_problem, tandem_homes
from cellwright.tasks.layout.in_row import as_band, solve_in_double_row, solve_in_row
from cellwright.tasks.layout.request import Arrangement, LayoutRequest


def on_floor(context: Context, request: LayoutRequest, limits: Limits) -> Arrangement:
    """Solve the most demanding variant of the problem that has room for the units."""
    settings, names = context.settings.layout, request.units["unit"].to_list()
    problem = floor_problem(context, request)
    problem = replace(problem, floor=with_metric(context, problem.floor))
    _note_floor(context, problem.floor)
    if problem.cells is not None and request.keep_cells == "auto" and _pins_mingle(request, problem):
        context.assume("layout.keep_cells", "Cells are not kept together, for the pinned units of several mingle.")
        problem = replace(problem, cells=None)
    variants = list(_variants(context, request, problem))
    if problem.pinned.all():
        # Proposed aisles are those that the units were placed around, if there are such.
        unpinned = _variants(context, request, replace(problem, pins=problem.pins * np.nan))
        undisturbed = (replace(problem, floor=variant.floor) for variant in unpinned if variant.cells is problem.cells)
        fitting = (each for each in undisturbed if (apart(problem.pins, each.floor.boxes("aisle")) > -SLACK).all())
        return _as_tables(context, request, next(fitting, variants[0]), Solved(problem.pins, "feasible", "given"))
    if not request.lenient and (broken := _pin_faults(request, variants[-1])):
        return Arrangement(Solved(None, "infeasible", "given", violations=tuple(broken)))
    solve = {"row": solve_in_row, "double_row": solve_in_double_row}.get(settings.shape or "floor", solve_floor)
    for variant in variants:
        share = 1.0 if variant is variants[-1] or not np.isfinite(variant.floor.high).any() else 0.7
        solved = solve(without_sealed_rooms(variant), settings.method, limits.share(share))
        if solved.plan is not None:
            if problem.cells is not None and variant.cells is None:
                context.assume("layout.keep_cells", "Cells are not kept together, for the floor has no room for that.")
            return _as_tables(context, request, variant, solved)
    if settings.method == "published" and solved.status == "unsolved":
        return Arrangement(solved)

    if settings.shape == "double_row":
        cause = no_room(variants[-1], names, context.settings.length_unit, limits)
        return Arrangement(replace(solved, status="infeasible", violations=(cause,)))

    def resized(floor: Floor) -> FloorProblem:
        *_, loosest = _variants(context, request, replace(problem, floor=floor))
        return without_sealed_rooms(as_band(loosest) if settings.shape == "row" else loosest)

    cause = too_small(problem.floor, resized, names, context.settings.length_unit, limits)
    if solved.status == "unsolved":
        return Arrangement(solved, note=cause.cure)
    return Arrangement(replace(solved, violations=(cause,)))


def _variants(context: Context, request: LayoutRequest, problem: FloorProblem) -> Iterator[FloorProblem]:
    """Ever fewer proposed aisles; then, where that is left to us, the same without cells."""
    width = context.settings.layout.stated_aisle_width
    optional = request.keep_cells == "auto" and problem.cells is not None
    for variant in (problem, replace(problem, cells=None)) if optional else (problem,):
        floors = (
            proposals(variant, width)
            if width and not variant.floor.has_aisles and variant.floor.metric != "track"
            else [variant.floor]
        )
        yield from (replace(variant, floor=floor) for floor in floors)


def _pin_faults(request: LayoutRequest, problem: FloorProblem) -> list[Violation]:
    if not problem.pinned.any():
        return []
    pinned = request.of_units(request.pins).with_columns(cell=request.blocks).drop_nulls("x")
    return faults(pinned, problem.floor, problem.clearance, None if problem.cells is None else pinned["cell"])


def _pins_mingle(request: LayoutRequest, problem: FloorProblem) -> bool:
    return any(fault.limit == "cells" for fault in _pin_faults(request, problem))


def _as_tables(context: Context, request: LayoutRequest, problem: FloorProblem, solved: Solved[Floats]) -> Arrangement:
    """The `layout` and `floor` tables of a solution."""
    assert solved.plan is not None
    layout = faced(
        context, request.table(solved.plan).with_columns(request.of_units(request.pins)["facing"]), problem.floor
    )
    boxes, cell_of = boxes_of(layout), request.units["cell"]
    cells = [Zone(cell_of[int(units[0])], "cell", tuple(around(boxes[units]))) for units in problem.members]
    cells = [cell for cell in cells if cell.name != SHARED]
    if len(tandem_homes(context, request)):
        # The solver's objective includes the ties to the sites.
        solved = replace(solved, status="feasible", objective=None, bound=None)
    if problem.floor.has_aisles and cells:
        _note_frontage(context, problem, cells)
    return Arrangement(solved, layout, floor_table(problem.floor, boxes, cells))


def _note_floor(context: Context, floor: Floor) -> None:
    settings = context.settings.layout
    if settings.width is None and settings.depth is None:
        context.assume("layout.width", "The floor is unbounded.")
    if settings.stated_aisle_width and not floor.has_aisles:
        context.assume("zones", f"Aisles {figure(settings.stated_aisle_width)} wide are proposed.")
    elif len(floor.boxes("blocked")) and not floor.has_aisles:
        note = "Without aisles, distances are rectilinear and may cross blocked zones. Draw some, or set aisle_width."
        context.assume("zones", note)
    for kind in ("input", "output"):
        if len(floor.boxes(kind)) > 1:
            context.assume("zones", f"Loads use one {kind} zone: the one named as the station, else the first.")


def _note_frontage(context: Context, problem: FloorProblem, cells: list[Zone]) -> None:
    walks = np.maximum(gaps(np.array([cell.box for cell in cells]), problem.floor.boxes("aisle", "input", "output")), 0)
    behind = [
        cell.name
        for cell, walk in zip(cells, walks.sum(axis=2).min(axis=1), strict=True)
        if walk > problem.clearance + SLACK
    ]
    if behind:
        context.assume("zones", f"These cells do not front an aisle: {listing(behind)}.", "warning")
