"""Shapes `floor`, `row` and `double_row`: rectangles in a building."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.checks.access import unreachable
from cellwright.checks.layout import faults
from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.building import floor_table, has_walls
from cellwright.factory.floor.geometry import Floor, Zone, around
from cellwright.factory.floor.tables import BOX, boxes_of
from cellwright.schemas.errors import Violation
from cellwright.schemas.results.cells import SHARED
from cellwright.schemas.results.layout import SIDES
from cellwright.solvers.layout.explain import too_small
from cellwright.solvers.layout.problem import FloorProblem, without_sealed_rooms
from cellwright.solvers.layout.solve import solve_floor
from cellwright.solvers.relocation.newcomers import are_few, place_newcomers
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks import Context
from cellwright.tasks.layout.along_aisles import along_aisles, around_pins, stands_in_rows, with_plain_aisles
from cellwright.tasks.layout.along_track import no_room, note_track
from cellwright.tasks.layout.facing import allowed_sides, faced
from cellwright.tasks.layout.floor_notes import note_access, note_floor
from cellwright.tasks.layout.floor_problem import floor_problem, tandem_homes
from cellwright.tasks.layout.in_row import as_band, solve_in_double_row, solve_in_row
from cellwright.tasks.layout.near_today import near_today
from cellwright.tasks.layout.request import Arrangement, LayoutRequest

# The share of the time left for a variant of the problem that may turn out not to fit.
_VARIANT_SHARE = 0.7


def on_floor(context: Context, request: LayoutRequest, limits: Limits) -> Arrangement:
    """Solve the most demanding variant of the problem that has room. Aisles matter more than cells."""
    problem = floor_problem(context, request)
    if problem.cells is not None and request.keep_cells == "auto" and _pins_mingle(request, problem):
        context.assume("layout.keep_cells", "Cells are not kept together, for the pinned units of several mingle.")
        problem = replace(problem, cells=None)
    if problem.pinned.all():
        given = replace(problem, floor=around_pins(context, request, problem, limits))
        return _as_tables(context, request, given, Solved(problem.pins, "feasible", "given"))
    optional = request.keep_cells == "auto" and problem.cells is not None
    variants = [problem, replace(problem, cells=None)] if optional else [problem]
    if not request.lenient and (broken := _pin_faults(request, variants[-1])):
        return Arrangement(Solved(None, "infeasible", "given", violations=tuple(broken)))
    if not stands_in_rows(context, request):
        variants = [each for variant in variants for each in (*with_plain_aisles(context, request, variant), variant)]
    elif found := along_aisles(context, request, variants, limits):
        variant, in_rows = found
        assert in_rows.plan is not None
        _note_cells(context, problem, variant)
        solved = Solved(in_rows.plan.boxes, "feasible", "search", in_rows.objective, None, in_rows.stopped_by)
        variant, chosen = near_today(context, request, replace(variant, floor=in_rows.plan.floor), solved)
        return _as_tables(context, request, variant, chosen, in_rows.plan.sides if chosen is solved else None)
    elif are_few(variants[-1]) and (boxes := _joining(request, without_sealed_rooms(variants[-1]))) is not None:
        _note_cells(context, problem, variants[-1])
        return _as_tables(context, request, variants[-1], Solved(boxes, "feasible", "search", stopped_by="moves"))
    return _placed_freely(context, request, variants, limits)


def _joining(request: LayoutRequest, problem: FloorProblem) -> Floats | None:
    """The pinned units, with the few others in free places that have a way and take none."""
    named = request.of_units(request.pins).select("unit", "facing")

    def cut_off(units: Ints, boxes: Floats) -> int:
        placed = named[units].with_columns(pl.DataFrame(boxes, BOX, orient="row"))
        return len(unreachable(placed, floor_table(problem.floor, boxes)))

    return place_newcomers(problem, cut_off)


def _placed_freely(
    context: Context, request: LayoutRequest, variants: list[FloorProblem], limits: Limits
) -> Arrangement:
    """Units stand anywhere off the zones, or in one row or two."""
    settings = context.settings.layout
    solve = {"row": solve_in_row, "double_row": solve_in_double_row}.get(settings.shape or "floor", solve_floor)
    for variant in variants:
        share = 1.0 if variant is variants[-1] or not np.isfinite(variant.floor.high).any() else _VARIANT_SHARE
        solved = solve(without_sealed_rooms(variant), settings.method, limits.share(share))
        if solved.plan is not None:
            _note_cells(context, variants[0], variant)
            return _as_tables(context, request, *near_today(context, request, variant, solved))
    if settings.method == "published" and solved.status == "unsolved":
        return Arrangement(solved)
    cause = _lack_of_room(context, request, variants[-1], limits)
    if solved.status == "unsolved":
        return Arrangement(solved, note=cause.cure)
    return Arrangement(replace(solved, violations=(cause,)))


def _lack_of_room(context: Context, request: LayoutRequest, problem: FloorProblem, limits: Limits) -> Violation:
    names, shape, unit = request.units["unit"].to_list(), context.settings.layout.shape, context.settings.length_unit

    def resized(floor: Floor) -> FloorProblem:
        other = replace(problem, floor=floor)
        return without_sealed_rooms(as_band(other) if shape == "row" else other)

    if shape == "double_row":
        cause = no_room(problem, names, unit, limits)
    else:
        cause = too_small(problem.floor, resized, names, unit, limits)
    if not has_walls(context):
        return cause
    # No setting makes a drawn building larger.
    cure = "Lower layout.clearance, leave out some machines, or choose a larger part of the building."
    return replace(cause, cure=f"{re.split(r' Set layout| Free some', cause.cure)[0]} {cure}")


def _note_cells(context: Context, wanted: FloorProblem, solved: FloorProblem) -> None:
    if wanted.cells is not None and solved.cells is None:
        context.assume("layout.keep_cells", "Cells are not kept together, for the floor has no room for that.")


def _pin_faults(request: LayoutRequest, problem: FloorProblem) -> list[Violation]:
    if not problem.pinned.any():
        return []
    pinned = request.of_units(request.pins).with_columns(cell=request.blocks).drop_nulls("x")
    return faults(pinned, problem.floor, problem.clearance, None if problem.cells is None else pinned["cell"])


def _pins_mingle(request: LayoutRequest, problem: FloorProblem) -> bool:
    return any(fault.limit == "cells" for fault in _pin_faults(request, problem))


def _as_tables(
    context: Context, request: LayoutRequest, problem: FloorProblem, solved: Solved[Floats], sides: Flags | None = None
) -> Arrangement:
    """The `layout` and `floor` tables of a solution. With `sides`, the free units stand in rows and face those."""
    assert solved.plan is not None
    facing = request.of_units(request.pins)["facing"]
    if problem.floor.metric == "track":
        note_track(context, problem)
        facing = facing.clear(len(facing))
    if sides is not None:
        facing = pl.Series("facing", np.take(SIDES, sides.argmax(axis=1))).zip_with(pl.Series(~problem.pinned), facing)
    layout = faced(context, request.table(solved.plan).with_columns(facing), problem.floor)
    boxes, cell_of = boxes_of(layout), request.units["cell"]
    cells = [Zone(cell_of[int(units[0])], "cell", tuple(around(boxes[units]))) for units in problem.members]
    floor = floor_table(problem.floor, boxes, [cell for cell in cells if cell.name != SHARED])
    restricted = sides is None and problem.floor.has_aisles and not allowed_sides(context, layout).all()
    if (
        len(tandem_homes(context, request))
        or restricted
        or (sides is None and facing.count() and problem.floor.has_aisles)
    ):
        # The solver's objective includes the ties to the sites, or lets loads leave by any side.
        solved = replace(solved, status="feasible", objective=None, bound=None)
    note_floor(context, request, layout, floor)
    if problem.floor.has_aisles:
        note_access(context, layout, floor)
    return Arrangement(solved, layout, floor)
