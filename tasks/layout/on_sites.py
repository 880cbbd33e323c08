"""Shape `sites`: each unit takes one of the fixed places."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints, numbers
from cellwright.factory.floor.building import building, floor_table
from cellwright.factory.floor.closeness import least_distances
from cellwright.factory.floor.tables import clearance
from cellwright.factory.travel import listed, site_distances
from cellwright.schemas.errors import InputError, Problem, nearest
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.layout.site_space import SiteSpace, make_room, overflow
from cellwright.solvers.sites import SitesProblem, solve_sites
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks import Context
from cellwright.tasks.layout.request import Arrangement, LayoutRequest


def on_sites(context: Context, request: LayoutRequest, limits: Limits) -> Arrangement:
    """Assign the units to sites, and draw each site's units around its centre."""
    sites = context["input.sites"].filter(~pl.col("site").is_in(request.stations))
    if sites.is_empty():
        raise InputError("Setting layout.shape is sites, but the plant has no sites. Add them, or set it to floor.")
    if request.keep_cells is True:
        context.assume("layout.keep_cells", "On fixed sites, only their flows draw a cell's units together.", "warning")
    if least_distances(context, request.units) and request.pins.height < request.count and not request.lenient:
        fault, cure = (
            "Fixed sites cannot keep a least distance.",
            "Rate the pair X instead, or set layout.shape to floor.",
        )
        raise InputError([Problem(fault, cure, "closeness", column="min_distance")])
    space = SiteSpace(
        tuple(sites["site"]),
        sites["max_units"].fill_null(1).to_numpy(),
        sites["area"].fill_null(np.inf).to_numpy(),
        tuple(request.units["unit"]),
        (request.units["width"] * request.units["depth"]).to_numpy(),
        _pinned_sites(request, sites),
    )
    between = _between(context, request, sites)
    weights, method = request.with_closeness(context), context.settings.layout.method
    # The bound behind every proof holds only for weights that attract.
    repels = bool((weights < 0).any())
    if repels and method == "exact":
        note = "Method exact has no model for ratings that repel, so the layout is the best that the search found."
        context.assume("layout.method", note, "warning")
    solved = _solve(weights, space, between, "search" if repels and method != "published" else method, limits)
    solved = solved.unproven() if repels and solved.plan is not None else solved
    if solved.plan is None:
        return Arrangement(solved)
    boxes = _drawn(context, request, sites, solved.plan)
    layout = request.table(boxes, sites["site"].gather(solved.plan))
    return Arrangement(
        solved, layout.with_columns(facing=pl.lit(None, pl.String)), floor_table(building(context), boxes)
    )


def redrawn(context: Context, request: LayoutRequest, taken: pl.Series) -> pl.DataFrame:
    """The layout with each unit on the site named."""
    sites = context["input.sites"].filter(~pl.col("site").is_in(request.stations))
    return request.table(_drawn(context, request, sites, numbers(taken, sites["site"])), taken)


def _between(context: Context, request: LayoutRequest, sites: pl.DataFrame) -> Floats:
    """What a trip weighs between the sites and stations: its distance, or failing that its time."""
    names, count = sites["site"].to_list(), sites.height
    between = site_distances(context, names, floor_table(building(context)))
    if not np.isnan(between[:count, :count]).any():
        return between
    times = listed(context["input.travel"], [*names, *request.stations])
    np.fill_diagonal(times, np.nan_to_num(times.diagonal()))
    if not np.isnan(times[:count, :count]).any():
        context.assume("distances", "The sites have no distances, so the layout minimises travel time.")
        return times
    first, second = np.argwhere(np.isnan(between[:count, :count]))[0]
    cure = "Give the sites x and y, or list the pair in distances or travel."
    raise InputError([Problem(f"Nothing says how far {names[first]} is from {names[second]}.", cure, "sites")])


def _pinned_sites(request: LayoutRequest, sites: pl.DataFrame) -> Ints:
    """Each unit's site, or -1. A pin names its site, or stands on it."""
    names, centres = sites["site"].to_list(), sites.select("x", "y").to_numpy()
    pinned = np.full(request.count, -1)
    for i, (unit, x, y, site) in enumerate(request.of_units(request.pins).select("unit", "x", "y", "site").iter_rows()):
        if site in names:
            pinned[i] = names.index(site)
        elif site is None and x is not None and (there := np.isclose(centres, (x, y)).all(axis=1)).any():
            pinned[i] = there.argmax()
        elif site is not None or x is not None:
            cure = "Name its site." if site is None else f"Did you mean {nearest(site, names, 0)}?"
            file = "current/layout" if request.lenient else "given/layout"
            raise InputError([Problem(f"{unit} stands on no known site.", cure, file, column="site", value=site)])
    return pinned


def _solve(weights: Floats, space: SiteSpace, between: Floats, method: str, limits: Limits) -> Solved[Ints]:
    """A site becomes one place per unit that it holds. Areas that units share are no part of that model."""
    if (space.pins >= 0).all():
        return Solved(space.pins, "feasible", "given")
    room = make_room(space, limits)
    if room.plan is None:
        return room
    places = np.repeat(np.arange(len(space.names)), np.minimum(space.max_units, len(space.units)))
    share = 0.5 if np.isfinite(space.areas[space.max_units > 1]).any() else 1.0
    relaxed = _assign(weights, space, between, places, space.areas[places], method, limits.share(share))
    if relaxed.plan is None or not overflow(space, relaxed.plan):
        return relaxed
    # The places of a plan that fits, each as large as its unit plus a share of the site's spare area.
    spare = space.areas - np.bincount(room.plan, space.footprints, len(space.names))
    areas = space.footprints + (spare / np.maximum(np.bincount(room.plan, minlength=len(spare)), 1))[room.plan]
    fitted = _assign(weights, space, between, room.plan, areas, method, limits)
    if fitted.plan is None or (fitted.status == relaxed.status == "optimal" and fitted.objective == relaxed.objective):
        return fitted
    return replace(fitted, status="feasible", bound=relaxed.bound, stopped_by="moves")


def _assign(
    weights: Floats, space: SiteSpace, between: Floats, places: Ints, areas: Floats, method: str, limits: Limits
) -> Solved[Ints]:
    count, sites = len(space.units), len(space.names)
    between, stations = np.nan_to_num(between), np.array([sites, len(between) - 1])
    cost = np.einsum("su,sp->up", weights[count:, :count], between[np.ix_(stations, places)])
    cost += np.einsum("us,ps->up", weights[:count, count:], between[np.ix_(places, stations)])
    allowed = space.footprints[:, None] <= areas * (1 + TOLERANCE)
    unclaimed = np.ones(len(places), bool)
    for unit in np.flatnonzero(space.pins >= 0):
        place = np.where(
            unclaimed & allowed[unit] & (places == space.pins[unit]), areas.clip(max=1e300), np.inf
        ).argmin()
        allowed[unit], unclaimed[place] = np.arange(len(places)) == place, False
    problem = SitesProblem(weights[:count, :count], between[np.ix_(places, places)], np.where(allowed, cost, np.inf))
    solved = solve_sites(problem, method, limits)
    if solved.plan is None or solved.objective is None:
        return solved
    passing = float((weights[count:, count:] * between[np.ix_(stations, stations)]).sum())
    bound = None if solved.bound is None else solved.bound + passing
    return replace(solved, plan=places[solved.plan], objective=solved.objective + passing, bound=bound)


def _drawn(context: Context, request: LayoutRequest, sites: pl.DataFrame, taken: Ints) -> Floats:
    """The units of a site stand in a square around its centre. Without coordinates, the sites do so too."""
    sizes = request.units.select("width", "depth").to_numpy()
    crowd = np.bincount(taken).max()
    centres = np.array(sites.select("x", "y").to_numpy(), float)
    gap = clearance(context) if crowd > 1 or np.isnan(centres).any() else 0.0
    if np.isnan(centres).any():
        context.assume("sites.x", "The sites have no coordinates, so the drawing is schematic.")
        pitch = (sizes.max(axis=0) + gap) * np.ceil(np.sqrt(crowd)) + gap
        centres = (_square(len(centres)) + 0.5) * pitch
    boxes = np.column_stack([centres[taken], sizes])
    for site in np.flatnonzero(np.bincount(taken) > 1):
        units = np.flatnonzero(taken == site)
        spots = _square(len(units))
        boxes[units, :2] += (spots - spots.max(axis=0) / 2) * (sizes[units].max(axis=0) + gap)
    return boxes


def _square(count: int) -> Floats:
    rows, columns = np.divmod(np.arange(count), np.ceil(np.sqrt(count)))
    return np.column_stack([columns, rows])
