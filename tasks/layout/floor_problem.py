"""The solvers' problem of placing rectangles, from a request."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.closeness import least_distances
from cellwright.factory.floor.departments import department_shapes
from cellwright.factory.floor.geometry import SLACK, gaps
from cellwright.factory.floor.tables import boxes_of, clearance, doors, with_metric
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.names import listing
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.tasks import Context
from cellwright.tasks.layout.held_floor import with_held
from cellwright.tasks.layout.request import LayoutRequest


def floor_problem(context: Context, request: LayoutRequest) -> FloorProblem:
    """The request on the plant's floor, before any aisle is proposed."""
    floor, stations = with_metric(context, with_held(context, request.held)), context.settings.stations
    if unplaced := request.pins.filter(pl.col("x").is_null())["unit"].to_list():
        file = "current/layout" if request.lenient else "given/layout"
        raise InputError([Problem(f"A site alone does not place {listing(unplaced)}.", "Give x and y.", file)])
    ends = doors(floor, (stations.input, stations.output))
    located = np.flatnonzero(~np.isnan(ends[:, 0]))
    used = np.concatenate([np.arange(request.count), request.count + located])
    directed = request.with_closeness(context)
    weights = (directed + directed.T)[np.ix_(used, used)]
    np.fill_diagonal(weights, 0)
    start = boxes_of(request.of_units(request.start))
    pins = boxes_of(request.of_units(request.pins))
    sizes, longest = department_shapes(context, request.units, floor.size)
    if context.settings.layout.shape in ("row", "double_row") and not np.isnan(longest).all():
        context.assume("machines.area", "In a row, each department is as nearly square as the building allows.")
        longest = longest * np.nan
    problem = FloorProblem(
        sizes=np.where(~np.isnan(longest + pins[:, 0])[:, None], pins[:, 2:], sizes),
        weights=weights,
        pins=pins,
        anchors=ends[located],
        floor=floor,
        clearance=clearance(context),
        rotate=context.settings.layout.rotate,
        cells=_cell_numbers(request),
        dissimilar=context.settings.layout.weights == "dissimilarity",
        start=None if np.isnan(start).any() else start,
        least_gaps=_least_gaps(context, request, pins),
        longest=None if np.isnan(longest).all() else longest,
    )
    _note_method(context, problem)
    return _drawn_to_sites(context, request, problem)


def _least_gaps(context: Context, request: LayoutRequest, pins: Floats) -> tuple[tuple[int, int, float], ...]:
    """Two pins are left out if they are far enough apart in a straight line, or if their faults are let stand."""
    found = []
    for (first, second), gap in least_distances(context, request.units).items():
        between = np.hypot(*gaps(pins[[first]], pins[[second]]).clip(0).flat)
        if np.isnan(between) or (between < gap - SLACK and not request.lenient):
            found.append((first, second, gap))
    return tuple(found)


def _note_method(context: Context, problem: FloorProblem) -> None:
    settings = context.settings.layout
    beyond = {
        "departments of free shape": problem.reshaped.any(),
        "least distances": bool(problem.least_gaps),
        "ratings that repel": problem.repels,
        "the Euclidean metric": settings.metric == "euclidean" and not (settings.shape == "row" and problem.floats),
    }
    named = [name for name, used in beyond.items() if used]
    if named and settings.method == "exact" and settings.shape != "double_row":
        note = f"Method exact has no model for {' or '.join(named)}, so the layout is the best that the search found."
        context.assume("layout.method", note, "warning")


def _cell_numbers(request: LayoutRequest) -> Ints | None:
    return np.unique(request.blocks.to_numpy(), return_inverse=True)[1] if request.keep_cells else None


def tandem_homes(context: Context, request: LayoutRequest) -> pl.DataFrame:
    """The tandem sites with coordinates on which these units belong."""
    return context["tandem"].drop_nulls(["x", "y"]).join(request.units, on="site", how="semi", maintain_order="left")


def _drawn_to_sites(context: Context, request: LayoutRequest, problem: FloorProblem) -> FloorProblem:
    """In a tandem system, each unit is tied to its cell's site more firmly than to everything else together."""
    sites = tandem_homes(context, request)
    home = request.units["site"].to_numpy()[:, None] == sites["site"].to_numpy()
    if not home.any():
        if not request.units["site"].is_null().all():
            context.assume("sites.x", "The sites have no coordinates, so the drawing is schematic.")
        return problem
    pulls = np.abs(problem.weights[: request.count]).sum(axis=1)
    weights = np.pad(problem.weights, (0, sites.height))
    weights[: request.count, -sites.height :] = home * (2 * pulls + (pulls.mean() or 1))[:, None]
    weights[-sites.height :] = weights[:, -sites.height :].T
    return replace(
        problem, weights=weights, anchors=np.concatenate([problem.anchors, sites.select("x", "y").to_numpy()])
    )
