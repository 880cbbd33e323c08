"""The solvers' problem of placing rectangles, from a request."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Ints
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
    weights = (request.weights + request.weights.T)[np.ix_(used, used)]
    np.fill_diagonal(weights, 0)
    start = boxes_of(request.of_units(request.start))
    problem = FloorProblem(
        sizes=np.array(request.units.select("width", "depth").to_numpy(), float, order="C"),
        weights=weights,
        pins=boxes_of(request.of_units(request.pins)),
        anchors=ends[located],
        floor=floor,
        clearance=clearance(context),
        rotate=context.settings.layout.rotate,
        cells=_cell_numbers(request),
        dissimilar=context.settings.layout.weights == "dissimilarity",
        start=None if np.isnan(start).any() else start,
    )
    return _drawn_to_sites(context, request, problem)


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
    pulls = problem.weights[: request.count].sum(axis=1)
    weights = np.pad(problem.weights, (0, sites.height))
    weights[: request.count, -sites.height :] = home * (2 * pulls + (pulls.mean() or 1))[:, None]
    weights[-sites.height :] = weights[:, -sites.height :].T
    return replace(
        problem, weights=weights, anchors=np.concatenate([problem.anchors, sites.select("x", "y").to_numpy()])
    )
