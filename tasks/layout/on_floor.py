"""Shapes `floor` and `row`: rectangles in a building."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.layout import faults, placement_faults, travel_cost
from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import SLACK, Floor, Zone, around, gaps
from cellwright.factory.floor.tables import boxes_of, clearance, doors, floor_distances
from cellwright.schemas.errors import InputError, Problem, Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.solvers.layout.aisles import proposals
from cellwright.solvers.layout.explain import too_small
from cellwright.solvers.layout.problem import FloorProblem, without_sealed_rooms
from cellwright.solvers.layout.solve import solve_floor
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks import Context
from cellwright.tasks.layout.brief import Arrangement, Brief
from cellwright.tasks.layout.building import building, floor_table
from cellwright.tasks.layout.in_row import as_band, solve_in_row


def on_floor(context: Context, brief: Brief, limits: Limits) -> Arrangement:
    """Solve the most demanding variant of the problem that has room for the units."""
    settings, names = context.settings.layout, brief.units["unit"].to_list()
    problem = _problem(context, brief)
    _note_floor(context, problem.floor)
    if problem.cells is not None and brief.keep_cells == "auto" and _pins_mingle(brief, problem):
        context.assume("layout.keep_cells", "Cells are not kept together, for the pinned units of several mingle.")
        problem = replace(problem, cells=None)
    variants = list(_variants(context, brief, problem))
    if problem.pinned.all():
        # Proposed aisles are those that the units were placed around, if there are such.
        undisturbed = [v.floor for v in _variants(context, brief, replace(problem, pins=problem.pins * np.nan))]
        fitting = (v for v in variants if v.floor in undisturbed and v.cells is problem.cells)
        return _arrangement(context, brief, next(fitting, variants[0]), Solved(problem.pins, "feasible", "given"))
    if not brief.lenient and (broken := _pin_faults(brief, variants[-1])):
        return Arrangement(Solved(None, "infeasible", "given", violations=tuple(broken)))
    solve = solve_in_row if settings.shape == "row" else solve_floor
    for variant in variants:
        share = 1.0 if variant is variants[-1] or not np.isfinite(variant.floor.high).any() else 0.7
        solved = solve(without_sealed_rooms(variant), settings.method, limits.share(share))
        if solved.plan is not None:
            if problem.cells is not None and variant.cells is None:
                context.assume("layout.keep_cells", "Cells are not kept together, for the floor has no room for that.")
            return _arrangement(context, brief, variant, solved)
    if settings.method == "published" and solved.status == "unsolved":
        return Arrangement(solved)

    def resized(floor: Floor) -> FloorProblem:
        *_, loosest = _variants(context, brief, replace(problem, floor=floor))
        return without_sealed_rooms(as_band(loosest) if settings.shape == "row" else loosest)

    cause = too_small(problem.floor, resized, names, context.settings.length_unit, limits)
    if solved.status == "unsolved":
        return Arrangement(solved, note=cause.cure)
    return Arrangement(replace(solved, violations=(cause,)))


def _problem(context: Context, brief: Brief) -> FloorProblem:
    floor, stations = building(context), context.settings.stations
    if unplaced := brief.pins.filter(pl.col("x").is_null())["unit"].to_list():
        file = "current/layout" if brief.lenient else "given/layout"
        raise InputError([Problem(f"A site alone does not place {listing(unplaced)}.", "Give x and y.", file)])
    ends = doors(floor, (stations.input, stations.output))
    located = np.flatnonzero(~np.isnan(ends[:, 0]))
    used = np.concatenate([np.arange(brief.count), brief.count + located])
    weights = (brief.weights + brief.weights.T)[np.ix_(used, used)]
    np.fill_diagonal(weights, 0)
    start = boxes_of(brief.of_units(brief.start))
    problem = FloorProblem(
        sizes=np.array(brief.units.select("width", "depth").to_numpy(), float, order="C"),
        weights=weights,
        pins=boxes_of(brief.of_units(brief.pins)),
        anchors=ends[located],
        floor=floor,
        clearance=clearance(context),
        rotate=context.settings.layout.rotate,
        cells=_cell_numbers(brief),
        dissimilar=context.settings.layout.weights == "dissimilarity",
        start=None if np.isnan(start).any() else start,
    )
    return _drawn_to_sites(context, brief, problem)


def _cell_numbers(brief: Brief) -> Ints | None:
    return np.unique(brief.units["cell"].to_numpy(), return_inverse=True)[1] if brief.keep_cells else None


def _homes(context: Context, brief: Brief) -> pl.DataFrame:
    """The tandem sites with coordinates on which these units belong."""
    return context["tandem"].drop_nulls(["x", "y"]).join(brief.units, on="site", how="semi", maintain_order="left")


def _drawn_to_sites(context: Context, brief: Brief, problem: FloorProblem) -> FloorProblem:
    """In a tandem system, each unit is tied to its cell's site more firmly than to everything else together."""
    sites = _homes(context, brief)
    home = brief.units["site"].to_numpy()[:, None] == sites["site"].to_numpy()
    if not home.any():
        if not brief.units["site"].is_null().all():
            context.assume("sites.x", "The sites have no coordinates, so the drawing is schematic.")
        return problem
    pulls = problem.weights[: brief.count].sum(axis=1)
    weights = np.pad(problem.weights, (0, sites.height))
    weights[: brief.count, -sites.height :] = home * (2 * pulls + (pulls.mean() or 1))[:, None]
    weights[-sites.height :] = weights[:, -sites.height :].T
    return replace(
        problem, weights=weights, anchors=np.concatenate([problem.anchors, sites.select("x", "y").to_numpy()])
    )


def _variants(context: Context, brief: Brief, problem: FloorProblem) -> Iterator[FloorProblem]:
    """Ever fewer proposed aisles; then, where that is left to us, the same without cells."""
    width = context.settings.layout.aisle_width
    optional = brief.keep_cells == "auto" and problem.cells is not None
    for variant in (problem, replace(problem, cells=None)) if optional else (problem,):
        floors = proposals(variant, width) if width and not variant.floor.has_aisles else [variant.floor]
        yield from (replace(variant, floor=floor) for floor in floors)


def _pin_faults(brief: Brief, problem: FloorProblem) -> list[Violation]:
    pinned = brief.units.filter(pl.Series(problem.pinned))
    cells = None if problem.cells is None else pinned["cell"].to_list()
    return faults(pinned["unit"].to_list(), problem.pins[problem.pinned], problem.floor, problem.clearance, cells)


def _pins_mingle(brief: Brief, problem: FloorProblem) -> bool:
    return any(fault.limit == "cells" for fault in _pin_faults(brief, problem))


def _arrangement(context: Context, brief: Brief, problem: FloorProblem, solved: Solved[Floats]) -> Arrangement:
    """The tables, and their score."""
    assert solved.plan is not None
    stations, layout = context.settings.stations, brief.table(solved.plan)
    boxes = boxes_of(layout)
    cells = [Zone(brief.units["cell"][int(units[0])], "cell", tuple(around(boxes[units]))) for units in problem.members]
    floor = floor_table(problem.floor, boxes, cells)
    broken = placement_faults(layout, floor, problem.clearance, brief.units if cells else None)
    cost = travel_cost(*brief.arcs, floor_distances(layout, floor, (stations.input, stations.output)))
    if len(_homes(context, brief)):
        # The solver's objective includes the ties to the sites.
        solved = replace(solved, status="feasible", objective=None, bound=None)
    if problem.floor.has_aisles and cells:
        _note_frontage(context, problem, cells)
    return Arrangement(solved, layout, floor, Score(cost, tuple(broken)))


def _note_floor(context: Context, floor: Floor) -> None:
    settings = context.settings.layout
    if settings.width is None and settings.depth is None:
        context.assume("layout.width", "The floor is unbounded.")
    if settings.aisle_width and not floor.has_aisles:
        context.assume("zones", f"No aisles are drawn, so aisles {figure(settings.aisle_width)} wide are proposed.")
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
