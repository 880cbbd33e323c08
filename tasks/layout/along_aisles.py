"""Lays a request out in rows along aisles: those that are drawn, and those that are proposed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellwright.factory.floor.building import building
from cellwright.factory.floor.geometry import Floor
from cellwright.schemas.measures import METRES
from cellwright.solvers.aisles.network import with_aisles
from cellwright.solvers.aisles.plans import plans, single_aisle
from cellwright.solvers.aisles.problem import AisleProblem
from cellwright.solvers.aisles.solve import AisleFloor, recognised, solve_along_aisles
from cellwright.solvers.layout.problem import FloorProblem, without_sealed_rooms
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks import Context
from cellwright.tasks.layout.facing import access, sides_to_face
from cellwright.tasks.layout.floor_problem import floor_problem
from cellwright.tasks.layout.request import LayoutRequest

# The widths of a proposed aisle in metres, the first that leaves room: for two vehicles, for one, for a hand truck.
# None is tried that is more than so many times as wide as the side of a typical unit, but for the last.
_METRES, _MOST_SIDES = (3.0, 2.0, 1.5), 2
# The share of the time left for each attempt, and the room of a floor without end for a method other than the search.
_ATTEMPT_SHARE, _ROOM = 0.7, 1.5


def stands_in_rows(context: Context, request: LayoutRequest) -> bool:
    """Whether the settings and the machines let the units be set in rows along aisles."""
    settings = context.settings.layout
    usual = settings.shape in (None, "floor") and settings.method in ("auto", "search") and settings.aisle_width != 0
    return usual and bool((access(context, request.units) != "none").any())


def along_aisles(
    context: Context, request: LayoutRequest, variants: list[FloorProblem], limits: Limits
) -> tuple[FloorProblem, Solved[AisleFloor]] | None:
    """The first of these variants of the problem whose units all find a place in a row. None if there is none."""
    for variant in variants:
        for problem in _attempts(context, request, variant):
            if (solved := solve_along_aisles(problem, limits.share(_ATTEMPT_SHARE))).plan is not None:
                return variant, solved
    return None


def floor_of_rows(context: Context, request: LayoutRequest) -> Floor | None:
    """The floor that an earlier run proposed, if every unit is pinned to a place in its rows."""
    exported = not request.pins["facing"].has_nulls()
    if request.held.height or request.pins.height < request.count or not (exported or request.propose):
        return None
    problem = floor_problem(context, request)
    in_cells = None if request.units["cell"].has_nulls() else np.unique(request.blocks, return_inverse=True)[1]
    for cells in ((None,) if in_cells is None else (in_cells, None)) * stands_in_rows(context, request):
        free = replace(problem, pins=problem.pins * np.nan, cells=cells)
        for attempt in _attempts(context, replace(request, propose=True, lenient=False), free):
            if (found := recognised(attempt, problem.pins)) is not None:
                return found.floor
    return None


def around_pins(context: Context, request: LayoutRequest, problem: FloorProblem, limits: Limits) -> Floor:
    """The floor for units that are all pinned: that in whose rows they stand, else one with aisles around them."""
    if (floor := floor_of_rows(context, request)) is not None:
        return floor
    if request.propose and not problem.floor.has_aisles and problem.floor.metric != "track":
        around = along_aisles(context, request, [problem], limits)
        return problem.floor if around is None or around[1].plan is None else around[1].plan.floor
    return problem.floor


def with_plain_aisles(context: Context, request: LayoutRequest, problem: FloorProblem) -> Iterator[FloorProblem]:
    """For a row, or a method other than the search: the problem with the aisles that the settings ask for, if any."""
    width = context.settings.layout.stated_aisle_width
    if width and request.propose and not problem.floor.has_aisles and problem.floor.metric != "track":
        if context.settings.layout.shape == "row":
            yield replace(problem, floor=with_aisles(problem.floor, single_aisle(problem, width)))
        elif plan := next(plans(replace(_problem(context, request, problem, width), doors=()), _ROOM), None):
            yield replace(problem, floor=with_aisles(problem.floor, plan.proposed))


def _attempts(context: Context, request: LayoutRequest, problem: FloorProblem) -> Iterator[AisleProblem]:
    """A floor that stands keeps its aisles if it can. Aisles of our choosing may be narrow, and a hall may grow."""
    floor, stated = problem.floor, context.settings.layout.stated_aisle_width
    metres = 1 / METRES[context.settings.length_unit]
    if floor.has_aisles:
        stands = problem.pinned.any() and (request.lenient or request.held.height)
        widths = [0.0] if stands or not request.propose else []
        if request.propose:
            widths.append(stated or float(floor.boxes("aisle")[:, 2:].min()))
    elif not request.propose:
        return
    else:
        widest = max(_MOST_SIDES * np.sqrt(np.median(problem.areas)), _METRES[-1] * metres)
        widths = [stated] if stated else [each * metres for each in _METRES if each * metres <= widest]
    may_grow = np.isfinite(floor.high).all() and np.isinf(building(context).high).all()
    for width in widths:
        yield _problem(context, request, problem, width)
        if width and may_grow:
            opened = replace(problem, floor=replace(floor, high=(np.inf, np.inf)))
            yield replace(_problem(context, request, opened, width), hall=True)


def _problem(context: Context, request: LayoutRequest, problem: FloorProblem, width: float) -> AisleProblem:
    floor, stations = problem.floor, context.settings.stations
    hall = bool(np.isinf(floor.high).all()) and not floor.has_aisles
    trips = request.weights + request.weights.T
    with_doors = hall and not len(problem.anchors) and trips[request.count :, : request.count].any()
    pins = request.of_units(request.pins).with_columns(request.units["machine"])
    return AisleProblem(
        units=without_sealed_rooms(problem),
        width=width,
        fronts=(access(context, request.units) == "front").to_numpy(),
        sides=sides_to_face(context, pins),
        homes=np.array(request.of_units(request.homes)["x", "y"].to_numpy(), float),
        hall=hall,
        doors=(stations.input, stations.output) if with_doors else (),
        door_trips=trips[:, request.count :],
    )
