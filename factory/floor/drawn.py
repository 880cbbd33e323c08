"""The floor of a building that is an `outline` or a drawing: its walls, doors and aisles, as boxes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import count, pairwise

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, Floor, Zone, apart, highs, lows, spanning
from cellwright.factory.floor.staircase import MOST_BOXES, boxes_around, boxes_over, grid_digits
from cellwright.factory.floor.tables import floor_of
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import METRES, figure
from cellwright.schemas.shapes import DOOR_KINDS, WALL, Shape, shapes_of

# In metres: the floor that is kept clear inside a door, and how far from its door that may begin.
_DOOR_DEPTH, _DOOR_REACH = 1.0, 3.0
# Where a door's whole width is not clear, as beside a column, these shares of it are tried.
_DOOR_SHARES = (1.0, 0.9, 0.7, 0.5, 0.25)
# A door with less than this share of the widest door's width is taken to be for people.
_GOODS_DOOR = 0.6
# The width of an aisle that is drawn as its centre line, in metres, unless `layout.aisle_width` gives it.
_AISLE_METRES = 3.0
# From this many blocked zones on, the user is told of them.
_MANY_BOXES = 150


def drawn_floor(plant: PlantView) -> Floor:
    """The box around the hall, with blocked zones for all in it that is no floor, and with the plant's own zones."""
    shapes, metres = shapes_of(plant["input.outline"], plant["input.drawn_shapes"]), METRES[plant.settings.length_unit]
    walls, stated = _walls(_area(shapes, "hall", "solid"), metres), floor_of(plant["input.zones"]).zones
    taken = {zone.name for zone in stated}
    if len(walls.zones) > _MANY_BOXES:
        note = f"The hall's walls and columns take {len(walls.zones)} blocked zones, which slows the search."
        plant.assume("zones", f"{note} Beyond {MOST_BOXES}, neighbours are joined, and the floor between them is lost.")

    def named(word: str, kind: str, boxes: Floats) -> Iterator[Zone]:
        names = (name for number in count(1) if (name := f"{word} {number}") not in taken)
        return (
            Zone(name, kind, tuple(box))
            for box, name in zip(boxes.round(grid_digits(metres) + 4).tolist(), names, strict=False)
        )

    doors = [(shape.kind, _inside_door(walls, shape, metres)) for shape in shapes if shape.kind in DOOR_KINDS]
    boxes = np.array([box for _, box in doors if box is not None]).reshape(-1, 4)
    kinds = [kind for kind, box in doors if box is not None]
    zones = (
        *named(WALL, "blocked", walls.boxes()),
        *named("Aisle", "aisle", _aisles(plant, shapes, walls)),
        *_doors(plant, list(named("Door", "output", boxes)), kinds, Floor(zones=stated)),
    )
    return replace(walls, zones=(*stated, *zones))


def _area(shapes: list[Shape], *kinds: str) -> BaseGeometry:
    """All that lies within an odd number of the rings of these kinds."""
    rings: list[BaseGeometry] = [shapely.Polygon(shape.points) for shape in shapes if shape.kind in kinds]
    return reduce(lambda area, ring: area.symmetric_difference(ring), rings) if rings else shapely.Polygon()


@lru_cache(maxsize=4)
def _walls(hall: BaseGeometry, metres: float) -> Floor:
    (low, high), boxes = boxes_around(hall, metres)
    return Floor(tuple(low.tolist()), tuple(high.tolist()), tuple(Zone("", "blocked", tuple(box)) for box in boxes))


def _inside_door(walls: Floor, door: Shape, metres: float) -> Floats | None:
    """The clear box that is nearest to the door and stands against a wall. None if there is no floor behind it."""
    ends, blocked = np.array(door.points), walls.boxes()
    middle, along = ends.mean(axis=0), int(np.ptp(ends, axis=0).argmax())
    across, depth, digits = 1 - along, _DOOR_DEPTH / metres, grid_digits(metres)
    faces = np.array([walls.low, walls.high, *lows(blocked), *highs(blocked)])[:, across]
    centres = np.concatenate([faces - depth / 2, faces + depth / 2])
    centres = centres[np.abs(centres - middle[across]) <= (_DOOR_REACH / metres + depth / 2)]
    found = []
    for share in _DOOR_SHARES:
        boxes = np.zeros((len(centres), 4))
        boxes[:, along], boxes[:, 2 + along] = middle[along].round(digits), np.ptp(ends[:, along]) * share
        boxes[:, across], boxes[:, 2 + across] = centres, depth
        boxes[:, 2 + along] = boxes[:, 2 + along].round(digits)
        within = ((lows(boxes) >= np.array(walls.low) - SLACK) & (highs(boxes) <= np.array(walls.high) + SLACK)).all(1)
        clear = boxes[within & (apart(boxes, blocked) >= -SLACK).all(axis=1)]
        # A box may be as much further from its door as it is wider.
        found += [(abs(box[across] - middle[across]) + (1 - share) * np.ptp(ends[:, along]), box) for box in clear]
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _doors(plant: PlantView, doors: list[Zone], kinds: list[str], stated: Floor) -> Iterator[Zone]:
    """A door for each station that `zones` gives none. Every other door is kept clear too."""
    stations = {"input": plant.settings.stations.input, "output": plant.settings.stations.output}
    lacking = [kind for kind in stations if not len(stated.boxes(kind))]
    chosen: dict[str, Zone] = {}
    for kind in lacking if set(kinds) - {"side_door"} else ():
        other = next((door.box for door in chosen.values()), next(iter(stated.boxes(*stations)), None))
        chosen[kind] = door = _door_for(kind, doors, kinds, None if other is None else np.array(other[:2]))
        place = f"({figure(door.box[0]).replace(',', '')}, {figure(door.box[1]).replace(',', '')})"
        does = "enter" if kind == "input" else "leave"
        plant.assume("zones", f"Loads {does} by the door at {place}. For another, give an {kind} zone in zones.")
        yield Zone(stations[kind], kind, door.box)
    for door in doors:
        in_use = (apart(np.array([door.box]), stated.boxes("aisle", *stations)) < 0).any()
        # Loads use the zone that has their station's name, so further zones of its kind are only kept clear.
        if door not in chosen.values() and not in_use:
            yield replace(door, kind=lacking[-1] if chosen else "blocked")


def _door_for(kind: str, doors: list[Zone], kinds: list[str], other: Floats | None) -> Zone:
    """One that the drawing names so, else a drawn door, else a gap: of the wide ones, the farthest from the `other`."""
    best = next(wanted for wanted in (kind, "door", "opening", "input", "output") if wanted in kinds)
    fitting = [door for door, own in zip(doors, kinds, strict=True) if own == best]
    widths = [door.box[2] * door.box[3] for door in fitting]
    if other is None:
        return fitting[int(np.argmax(widths))]
    wide = (door for door, width in zip(fitting, widths, strict=True) if width >= _GOODS_DOOR * max(widths))
    return max(wide, key=lambda door: float(np.abs(np.array(door.box[:2]) - other).sum()))


def _aisles(plant: PlantView, shapes: list[Shape], walls: Floor) -> Floats:
    """The boxes of the drawn aisles, within the floor."""
    metres, area = METRES[plant.settings.length_unit], _area(shapes, "aisle")
    boxes = [] if area.is_empty else list(boxes_over(area, metres))
    if lines := [shape.points for shape in shapes if shape.kind == "centre_line"]:
        if not (width := plant.settings.layout.aisle_width) or width == "auto":
            width = _AISLE_METRES / metres
            plant.assume("layout.aisle_width", "An aisle that is drawn as a line is 3 m wide.")
        legs = (leg for line in lines for start, end in pairwise(np.array(line)) for leg in _legs(start, end, width))
        boxes += list(boxes_over(shapely.union_all(list(legs)), metres))
    found = np.reshape(boxes, (-1, 4))
    clipped = spanning(np.maximum(lows(found), walls.low), np.minimum(highs(found), walls.high))
    return np.asarray(clipped[(clipped[:, 2:] > SLACK).all(axis=1)])


def _legs(start: Floats, end: Floats, width: float) -> Iterator[BaseGeometry]:
    """Rectangles along a centre line. A slanted one goes in steps along x and y, each at most as long as it is wide."""
    steps = max(int(np.ceil(np.abs(end - start).min() / width)), 1)
    for one, other in pairwise(np.linspace(start, end, steps + 1)):
        for ends in ((one, (other[0], one[1])), ((other[0], one[1]), other)):
            yield shapely.box(*np.min(ends, axis=0) - width / 2, *np.max(ends, axis=0) + width / 2)
