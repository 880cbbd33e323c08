"""Draws a floor plan to scale, with its cells, its purchases and its tandem loops."""

from collections.abc import Iterator, Mapping

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import GREY, INK, MUTED, PAPER, tint, tip, words
from cellwright.report.floor import Box, DrawnLoop, FloorDrawing
from cellwright.report.floor_layers import (
    TO_BUY,
    KeyEntry,
    Scale,
    floor_canvas,
    key_box,
    key_line,
    outline_width,
    unit_names,
)
from cellwright.report.markup import tag, together
from cellwright.report.run import ShownRun
from cellwright.schemas.results.cells import SHARED

_LOOPS = (("#332288", "12 5"), ("#882255", "3 4"), ("#117733", "12 4 3 4"), ("#a04000", "6 6"))
_PLAIN = "#6f9cc0"
# The names of more cells would hide the floor. They are then small, and the page shows them only when zoomed in.
_MOST_CELL_NAMES = 40


def cell_colours(run: ShownRun) -> dict[str, str]:
    """By cell, and white for shared machines.

    Empty without cells, and where colours would repeat on a floor that has no cells' names to tell them apart.
    """
    if not run.has_cells or (run.cells_scattered and len(run.cell_names) > len(drawing.PALETTE)):
        return {}
    return drawing.colours(run.cell_names) | ({SHARED: PAPER} if SHARED in run.cell_of.values() else {})


def draw_floor(
    run: ShownRun, floor: FloorDrawing, scale: Scale, label: str, tips: Mapping[str, str], **root: str
) -> Markup:
    """`tips` has what to tell of each unit on hovering."""
    colours = cell_colours(run)
    cells = [area for area in floor.areas if area.kind == "cell"]
    units = (
        _unit(scale, unit, colours.get(run.cell_of.get(unit.name, ""), _PLAIN), unit.name in run.bought, tips)
        for unit in floor.units
    )
    tinted = tag("g", (_cell(scale, cell, colours.get(cell.name, GREY)) for cell in cells), class_="cells")
    crowded = len(cells) > _MOST_CELL_NAMES
    tabs = (_cell_name(scale, cell, colours.get(cell.name, GREY), 4.0 if crowded else 12.0) for cell in cells)
    over = (
        tag("g", (_loop(scale, loop, index) for index, loop in enumerate(floor.loops)), class_="loops"),
        tag("g", class_="path"),
        unit_names(run, scale, floor.units),
        tag("g", tabs, class_="tiny" if crowded else None, pointer_events="none"),
    )
    key = _key(floor, bool(run.bought), SHARED in colours)
    return floor_canvas(run, floor, scale, label, tag("g", units, class_="units"), over, key, tinted, **root)


def _cell(scale: Scale, cell: Box, colour: str) -> Markup:
    return scale.rectangle(cell, tip(cell.name), fill=colour, fill_opacity=0.09, stroke=colour, rx=3)


def _cell_name(scale: Scale, cell: Box, colour: str, largest: float) -> Markup:
    """A tab above the cell's upper left corner."""
    x, y = scale.at(cell.x - cell.width / 2, cell.y + cell.depth / 2)
    name = drawing.shortened(cell.name, 14)
    size = min(largest, cell.width * scale.factor / (drawing.text_width(name) + 1))
    width, height = (drawing.text_width(name) + 0.9) * size, size * 1.2
    tab = tag("rect", x=x, y=y - height, width=width, height=height, rx=3, fill=PAPER, stroke=colour)
    return together(tab, words(name, x + width / 2, y - height / 2, font_size=size, font_weight=700))


def _unit(scale: Scale, unit: Box, colour: str, bought: bool, tips: Mapping[str, str]) -> Markup:
    line, edge = outline_width(scale, unit), MUTED if colour == PAPER else colour
    return scale.rectangle(
        unit,
        tip(unit.name, "To buy" if bought else None, tips.get(unit.name)),
        data_name=unit.name,
        fill=tint(colour, 0.36),
        stroke=INK if bought else edge,
        stroke_width=line * 2.4 if bought else line,
        rx=line * 1.5,
    )


def _loop(scale: Scale, loop: DrawnLoop, index: int) -> Markup:
    corners = drawing.points([scale.at(*corner) for corner in loop.corners])
    colour, dashes = _LOOPS[index % len(_LOOPS)]
    track = tag("polygon", tip(f"Loop of {loop.vehicle}"), points=corners, fill="none", stroke_dasharray=dashes)
    at = {stop: scale.at(*point) for stop, point in loop.stops.items()}
    stops = (tag("circle", tip(stop, loop.vehicle), cx=x, cy=y, r=4, fill=PAPER) for stop, (x, y) in at.items())
    return tag("g", track, stops, stroke=colour, stroke_width=2.5, stroke_linejoin="round")


def _key(floor: FloorDrawing, bought: bool, shared: bool) -> Iterator[KeyEntry]:
    if bought:
        yield TO_BUY
    if shared:
        yield key_box("shared", fill=PAPER, stroke=MUTED)
    for loop, (colour, dashes) in zip(floor.loops, _LOOPS, strict=False):
        yield key_line(drawing.shortened(loop.vehicle, 5), stroke=colour, stroke_width=2.5, stroke_dasharray=dashes)
