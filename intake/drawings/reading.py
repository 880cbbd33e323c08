"""What a DXF says, in the plant's unit of length: its layers, the shapes of its hall, and what stands on its floor."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import polars as pl
import shapely
from shapely.geometry.base import BaseGeometry

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.staircase import grid_digits
from cellwright.intake import limits
from cellwright.intake.drawings.entities import Entity, Line, Model, read_model
from cellwright.intake.drawings.footprints import Footprint, footprints
from cellwright.intake.drawings.hall import Plan, hall_shapes
from cellwright.intake.drawings.layers import Layer, account_for_layers, by_role, door_kind, door_swings, list_layers
from cellwright.intake.findings import Log, Place
from cellwright.intake.floor_checks import HALL_METRES
from cellwright.schemas.measures import METRES, figure
from cellwright.schemas.settings import Drawing
from cellwright.schemas.shapes import DRAWN_SHAPES, DXF_UNITS

# Curves are cut into pieces that keep within this many metres of them.
_CURVE_TOLERANCE = 0.005
# A drawing without a unit is in the plant's if its walls then span so many metres. Else it is in the metric unit that
# brings them nearest to the usual length.
_LIKELY_METRES, _USUAL_METRES = (8, 500), 50
# A line is a stray if it is this many times as far from the middle as most walls are.
_STRAY = 50
# Walls are kept for the picture as far as this share of the hall's size around it, and up to this many corners.
_AROUND, _MOST_SHOWN = 0.06, 5000


@dataclass
class DrawingReading:
    """As far as the drawing could be read. `walls` has every wall, and `shapes` are the rows of `drawn_shapes`.

    `unit` is the drawing's own, in the plant's.
    """

    file: str
    log: Log = field(default_factory=Log)
    layers: list[Layer] = field(default_factory=list)
    walls: list[Floats] = field(default_factory=list)
    unit: float = 1.0
    shapes: pl.DataFrame = field(default_factory=DRAWN_SHAPES.empty)
    footprints: list[Footprint] = field(default_factory=list)


@lru_cache(maxsize=1)
def read_dxf(file: str, data: bytes, drawing: Drawing, length_unit: str) -> DrawingReading:
    """Bad input raises nothing, and is in the result's log. A plant is read several times, so the result is kept."""
    reading, place = DrawingReading(file), Place(file)
    # A damaged file may hold numbers that overflow. The lines that have them are left out.
    with reading.log.collecting(), np.errstate(all="ignore"):
        model = read_model(place, data)
        if model.damaged:
            reading.log.warn_of(
                place, "It is damaged or cut short, and is read as far as it can be. Look at its picture."
            )
        reading.layers = list_layers(model, drawing)
        account_for_layers(place, reading.layers, drawing, reading.log)
        try:
            _read_hall(reading, model, drawing, length_unit)
        except shapely.errors.GEOSException as error:
            cure = (
                "Draw the hall as one closed polyline on a layer of its own, and name that under layout.drawing.walls."
            )
            raise place.error(f"Its lines cannot be made into a hall ({error}).", cure) from None
    return reading


def _read_hall(reading: DrawingReading, model: Model, drawing: Drawing, length_unit: str) -> None:
    place, entities = Place(reading.file), by_role(model, reading.layers)
    corners = [
        piece for entity in entities["walls"] for pieces in entity.pieces for piece in pieces if _is_sound(piece)
    ]
    if not corners:
        raise place.error("No lines are found on the layers of its walls.", "Name those under layout.drawing.walls.")
    points = _without_strays(corners)
    metres = _unit(reading, model, drawing, float(np.ptp(points, axis=0).max()), length_unit)
    origin, to_plant = np.median(points, axis=0).round(), metres / METRES[length_unit]

    def lines(some: Iterable[Entity]) -> list[Line]:
        drawn = (line for entity in some for line in entity.lines(_CURVE_TOLERANCE / metres) if _is_sound(line.points))
        moved = (Line((line.points - origin) * metres, line.margin * metres) for line in drawn)
        return [line for line in moved if np.abs(line.points).max() <= 2 * HALL_METRES[1]]

    def placed(local: Floats) -> Floats:
        return np.asarray(((local / metres + origin) * to_plant).round(grid_digits(METRES[length_unit]) + 4))

    if swings := door_swings(entities["walls"], metres):
        entities["doors"] += [entity for entity in entities["walls"] if entity in swings]
        entities["walls"] = [entity for entity in entities["walls"] if entity not in swings]
    doors = {kind: lines(e for e in entities["doors"] if door_kind(e) == kind) for kind in ("input", "output", "door")}
    plan = Plan(lines(entities["walls"]), lines(entities["blocked"]), doors, lines(entities["aisles"]))
    every = [*plan.walls, *plan.blocked, *plan.aisles, *(line for some in doors.values() for line in some)]
    if (count := sum(len(line.points) for line in every)) > limits.DRAWING_CORNERS:
        message = f"The layers that are read have {count:,} corners; the limit is {limits.DRAWING_CORNERS:,}."
        raise place.error(message, "Name fewer layers, or save a copy with only the hall.")
    reading.walls, reading.unit = [placed(line.points) for line in plan.walls], to_plant
    inside = drawing.inside and shapely.Point((np.array(drawing.inside) - origin) * metres)
    if not (shapes := hall_shapes(plan, inside or None)):
        raise place.error(*_no_room(drawing, points))
    shapes += [("wall", line) for line in _walls_around(plan.walls, shapes[0][1])]
    rows = [
        (number, corner, kind, x, y, metres)
        for number, (kind, line) in enumerate(shapes, 1)
        for corner, (x, y) in enumerate(placed(shapely.get_coordinates(line)).tolist(), 1)
    ]
    reading.shapes = pl.DataFrame(rows, DRAWN_SHAPES.types, orient="row")
    found = footprints(entities["machines"], model.entities, _CURVE_TOLERANCE / metres)
    reading.footprints = [replace(each, corners=placed((each.corners - origin) * metres)) for each in found]
    _tell_of_hall(reading, shapes, drawing, length_unit)


def _without_strays(pieces: list[Floats]) -> Floats:
    """The points of the pieces, but for the few far from most of the walls, as a line left at the origin is."""
    ends = np.array([piece[[0, -1]] for piece in pieces])
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    weights = np.minimum(lengths, np.quantile(lengths, 0.75, method="lower")) + np.finfo(float).tiny
    middle = np.quantile(ends.mean(axis=1), 0.5, axis=0, weights=weights, method="inverted_cdf")
    away = np.linalg.norm(ends - middle, axis=2).max(axis=1)
    reach = _STRAY * np.quantile(away, 0.7, weights=weights, method="inverted_cdf")
    return np.concatenate([piece for piece, distance in zip(pieces, away, strict=True) if distance <= reach])


def _is_sound(points: Floats) -> bool:
    return bool((np.abs(points) < limits.MAGNITUDE).all() and np.ptp(points, axis=0).any())


def _unit(reading: DrawingReading, model: Model, drawing: Drawing, span: float, length_unit: str) -> float:
    """The metres in one of the drawing's units. Raises `InputError` if its walls cannot be a building's in that."""
    place, cure = Place(reading.file), "set layout.drawing.unit"
    metric = min(("mm", "cm", "m"), key=lambda unit: abs(np.log((span or 1) * METRES[unit] / _USUAL_METRES)))
    likely = length_unit if _LIKELY_METRES[0] <= span * METRES[length_unit] <= _LIKELY_METRES[1] else metric
    stated = (drawing.unit, METRES[drawing.unit]) if drawing.unit else DXF_UNITS.get(model.unit_code)
    name, metres = stated or (likely, METRES[likely])
    size = f"its walls span {figure(span * metres)} m"
    if not HALL_METRES[0] <= span * metres <= HALL_METRES[1]:
        other = f" In {likely} they would span {figure(span * METRES[likely])} m." * (likely != name)
        raise place.error(f"It is read in {name}, and then {size}.{other}", f"Check that, and {cure}.")
    if not stated:
        reading.log.warn_of(place, f"It states no unit, and is read in {name}: {size}. If that is wrong, {cure}.")
    elif not drawing.unit and not _LIKELY_METRES[0] <= span * metres <= _LIKELY_METRES[1]:
        reading.log.warn_of(place, f"It says that it is in {name}, and then {size}. If that is wrong, {cure}.")
    else:
        reading.log.note("layout.drawing", f"{place}: It is read in {name}.")
    return metres


def _no_room(drawing: Drawing, points: Floats) -> tuple[str, str]:
    cure = "Name every layer that bounds the hall under layout.drawing.walls, or draw the missing wall."
    if drawing.inside is None:
        return "Its walls enclose no room.", cure
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    reach = f"The walls reach from ({left:.10g}, {bottom:.10g}) to ({right:.10g}, {top:.10g})"
    message = f"No closed room holds the point ({drawing.inside[0]:.10g}, {drawing.inside[1]:.10g}). {reach}."
    return message, f"Give layout.drawing.inside in those coordinates. {cure}"


def _walls_around(walls: Iterable[Line], hall: BaseGeometry) -> Iterator[BaseGeometry]:
    """The walls in and near the hall, the longest first."""
    low, high = np.reshape(shapely.bounds(hall), (2, 2))
    reach = (high - low).max() * _AROUND
    near = shapely.clip_by_rect(shapely.MultiLineString([line.points for line in walls]), *low - reach, *high + reach)
    lines = shapely.get_parts(shapely.line_merge(near).simplify(2 * _CURVE_TOLERANCE))
    lines = lines[np.argsort(-shapely.length(lines), kind="stable")]
    lines = lines[shapely.length(lines) > _CURVE_TOLERANCE]
    yield from lines[shapely.get_num_coordinates(lines).cumsum() <= _MOST_SHOWN]


def _tell_of_hall(reading: DrawingReading, shapes: list[tuple[str, BaseGeometry]], drawing: Drawing, unit: str) -> None:
    rings = [shapely.get_coordinates(line) / METRES[unit] for kind, line in shapes if kind in ("hall", "solid")]
    (width, depth), area = np.ptp(rings[0], axis=0), shapely.Polygon(rings[0], rings[1:]).area
    kinds = [kind for kind, _ in shapes]
    doors, gaps = sum(map(kinds.count, ("input", "output", "door", "side_door"))), kinds.count("opening")
    which = "the room that holds layout.drawing.inside" if drawing.inside else "the largest room"
    size = f"{figure(width)} by {figure(depth)} {unit}, with {figure(round(area, 1))} square {unit} of floor"
    counts = f"Columns and walls that stand free: {len(rings) - 1}. Doors: {doors}. Other gaps in its walls: {gaps}."
    reading.log.note("layout.drawing", f"{reading.file}: The hall is {which}: {size}. {counts}")
