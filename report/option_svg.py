"""Draws an option's floor, with the units that it moves and where they stand today."""

import math
from collections.abc import Iterator, Mapping, Sequence

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import GREY, INK, RED, tint, tip
from cellwright.report.floor import Box, FloorDrawing
from cellwright.report.floor_layers import TO_BUY, KeyEntry, Scale, floor_canvas, key_box, outline_width, unit_names
from cellwright.report.markup import number, tag, together
from cellwright.report.run import ShownRun

# More arrows than this hide the floor.
MOST_ARROWS = 12
# A larger group of units is drawn as one shape without names, as the page holds a drawing for every option.
_MOST_NAMED = 150

_STAYS, _MOVED = {"fill": tint(GREY, 0.2), "stroke": GREY}, {"fill": tint(RED, 0.4), "stroke": RED}
_TODAY = {"fill": "none", "stroke": RED, "stroke_dasharray": "4 3"}


def draw_option(run: ShownRun, floor: FloorDrawing, scale: Scale, label: str, origins: Mapping[str, Box]) -> Markup:
    """`origins` has today's place of each unit that is moved."""
    moved = [unit for unit in floor.units if unit.name in origins]
    bought = [unit for unit in floor.units if unit.name in run.bought and unit.name not in origins]
    staying = [unit for unit in floor.units if unit.name not in run.bought and unit.name not in origins]
    named = [unit for group in (staying, bought, moved) if len(group) <= _MOST_NAMED for unit in group]
    traced = moved if len(moved) <= MOST_ARROWS else []
    under = (
        tag("g", _units(scale, staying), class_="staying", **_STAYS),
        tag("g", _units(scale, bought, 2.4), class_="bought", fill=_STAYS["fill"], stroke=INK),
        tag("g", _units(scale, moved), class_="moved", **_MOVED),
    )
    over = (
        tag("g", (scale.rectangle(origins[unit.name]) for unit in traced), class_="origins", **_TODAY),
        tag("g", (_arrow(scale, origins[unit.name], unit) for unit in traced), class_="arrows", fill=RED),
        unit_names(run, scale, named) if named else None,
    )
    return floor_canvas(run, floor, scale, label, under, over, _key(bool(moved), bool(traced), bool(bought)))


def _units(scale: Scale, units: Sequence[Box], weight: float = 1) -> Markup:
    """`weight` thickens the outline."""
    if len(units) > _MOST_NAMED:
        outlines = "".join(f"M{drawing.points([scale.at(*corner) for corner in unit.corners])}z" for unit in units)
        return tag("path", d=outlines, stroke_width=weight * outline_width(scale, units[0]))
    return together(
        scale.rectangle(unit, tip(unit.name), data_name=unit.name, stroke_width=weight * outline_width(scale, unit))
        for unit in units
    )


def _arrow(scale: Scale, origin: Box, unit: Box) -> Markup | None:
    """An arc to the unit, so that the two arrows of an exchange do not hide each other. A turn on the spot has none."""
    (x1, y1), (x2, y2) = scale.at(origin.x, origin.y), scale.at(unit.x, unit.y)
    if (x1, y1) == (x2, y2):
        return None
    bend = ((x1 + x2) / 2 + (y2 - y1) * 0.25, (y1 + y2) / 2 - (x2 - x1) * 0.25)
    angle = math.atan2(y2 - bend[1], x2 - bend[0])
    # It stops short of the centre, where the unit's name stands.
    short = min(min(unit.width, unit.depth) * scale.factor * 0.4, math.dist(bend, (x2, y2)) / 2)
    x, y = x2 - short * math.cos(angle), y2 - short * math.sin(angle)
    arc = f"M{drawing.points([(x1, y1)])}Q{drawing.points([bend, (x, y)])}"
    at = f"translate({number(x)} {number(y)}) rotate({number(math.degrees(angle))})"
    head = tag("polygon", points="-9,-5.5 3,0 -9,5.5", transform=at)
    return tag("path", d=arc, fill="none", stroke=RED, stroke_width=2) + head


def _key(moved: bool, traced: bool, bought: bool) -> Iterator[KeyEntry]:
    if moved:
        yield key_box("moved", **_MOVED)
    if traced:
        yield key_box("its place today", **_TODAY)
    if bought:
        yield TO_BUY
