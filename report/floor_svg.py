"""Draws a floor plan to scale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median

import polars as pl
from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import GREY, INK, MUTED, PAPER, RULE, tint, tip, turn, words
from cellwright.report.floor import Box, DrawnLoop, FloorDrawing, FlowLine, Point
from cellwright.report.lettering import LEADING, fit
from cellwright.report.markup import Content, number, tag, together
from cellwright.report.run import ShownRun
from cellwright.report.wording import rounded

MOST_FLOWS = 600

_WIDTH, _TALLEST, _MARGIN, _KEY = 1000.0, 640.0, 22.0, 34.0
_THICKEST = 9.0
# The page shows names below this size only when zoomed in.
_TINY = 3.5
_LOOPS = (("#332288", "12 5"), ("#882255", "3 4"), ("#117733", "12 4 3 4"), ("#a04000", "6 6"))
_PLAIN = "#6f9cc0"
_ZONES = {"aisle": "#edf0f3", "blocked": "#bcc4cc", "input": "#dfe5eb", "output": "#dfe5eb"}


@dataclass(frozen=True)
class Scale:
    """From the plant's coordinates, where y points up, to the drawing's. Plans that are compared share one."""

    left: float
    top: float
    factor: float
    height: float

    @classmethod
    def around(cls, floors: Sequence[FloorDrawing]) -> "Scale":
        """The largest scale at which each of these floors fits the drawing."""
        xs, ys = zip(*(point for floor in floors for point in floor.outline), strict=True)
        width, depth = max(xs) - min(xs) or 1.0, max(ys) - min(ys) or 1.0
        # A plant of a few units would otherwise be drawn with each as large as a hand.
        roomy = 110 / (min(max(unit.width, unit.depth) for floor in floors for unit in floor.units) or 1.0)
        factor = min((_WIDTH - 2 * _MARGIN) / width, _TALLEST / depth, roomy)
        left = min(xs) - (_WIDTH / factor - width) / 2
        return cls(left, max(ys) + _MARGIN / factor, factor, depth * factor + 2 * _MARGIN)

    def at(self, x: float, y: float) -> Point:
        """The drawing's coordinates of a point of the plant."""
        return (x - self.left) * self.factor, (self.top - y) * self.factor

    def rectangle(self, box: Box, *content: Content, **style: str | float | None) -> Markup:
        """The box as an SVG rectangle."""
        x, y = self.at(box.x - box.width / 2, box.y + box.depth / 2)
        return tag("rect", content, x=x, y=y, width=box.width * self.factor, height=box.depth * self.factor, **style)


def cell_colours(run: ShownRun) -> dict[str, str]:
    """Empty where colours would repeat on a floor that has no cells' names to tell them apart."""
    confusing = run.cells_scattered and len(run.cell_names) > len(drawing.PALETTE)
    return {} if confusing else drawing.colours(run.cell_names)


def draw_floor(
    run: ShownRun, floor: FloorDrawing, scale: Scale, label: str, tips: Mapping[str, str], **root: str
) -> Markup:
    """`tips` has what to tell of each unit on hovering."""
    colours = cell_colours(run)
    bought = _bought(run)
    zones = [area for kind in _ZONES for area in floor.areas if area.kind == kind]
    cells, walls = ([area for area in floor.areas if area.kind == kind] for kind in ("cell", "building"))
    units = (
        _unit(scale, unit, colours.get(run.cell_of.get(unit.name, ""), _PLAIN), unit.name in bought, tips)
        for unit in floor.units
    )
    per_trip = _width_per_trip(scale, floor)
    flows = (_flow(scale, flow, per_trip) for flow in floor.flows[:MOST_FLOWS])
    names = (
        (_name(scale, zone, zone.name, 13) for zone in zones if zone.kind != "aisle"),
        _unit_names(run, scale, floor.units),
        (_cell_name(scale, cell, colours.get(cell.name, GREY)) for cell in cells),
    )
    return drawing.canvas(
        _WIDTH,
        scale.height + _KEY,
        label,
        tag("rect", width="100%", height="100%", fill=PAPER),
        tag("g", (_zone(run, scale, zone) for zone in zones), class_="zones"),
        tag("g", (_cell(scale, cell, colours.get(cell.name, GREY)) for cell in cells), class_="cells"),
        tag("g", units, class_="units"),
        tag("g", flows, class_="flows", fill="none", stroke=INK, stroke_opacity=0.3, stroke_linecap="round"),
        tag("g", (scale.rectangle(wall) for wall in walls), class_="walls", fill="none", stroke=INK, stroke_width=2.5),
        tag("g", (_loop(scale, loop, index) for index, loop in enumerate(floor.loops)), class_="loops"),
        tag("g", _stations(scale, floor), class_="stations"),
        tag("g", class_="path"),
        tag("g", names, class_="names", pointer_events="none"),
        tag("g", _key(run, scale, floor, bool(bought)), class_="key", fill=MUTED),
        **root,
    )


def _bought(run: ShownRun) -> set[str]:
    """A machine's last units are the new ones."""
    units = dict(run["units"].group_by("machine").agg("unit").iter_rows())
    bought = run["selection"].select("machine", "bought").iter_rows()
    return {unit for machine, count in bought if count for unit in units.get(machine, [])[-count:]}


def _zone(run: ShownRun, scale: Scale, zone: Box) -> Markup:
    size = f"{rounded(zone.width)} × {run.units.length(zone.depth)}"
    door = zone.kind in ("input", "output")
    edge = {"stroke": INK, "stroke_dasharray": "5 3"} if door else {}
    return scale.rectangle(zone, tip(zone.name, f"{zone.kind.capitalize()}, {size}"), fill=_ZONES[zone.kind], **edge)


def _cell(scale: Scale, cell: Box, colour: str) -> Markup:
    return scale.rectangle(cell, tip(cell.name), fill=colour, fill_opacity=0.09, stroke=colour, rx=3)


def _cell_name(scale: Scale, cell: Box, colour: str) -> Markup:
    """A tab above the cell's upper left corner."""
    x, y = scale.at(cell.x - cell.width / 2, cell.y + cell.depth / 2)
    name = drawing.shortened(cell.name, 14)
    size = min(12.0, cell.width * scale.factor / (drawing.text_width(name) + 1))
    width, height = (drawing.text_width(name) + 0.9) * size, size * 1.2
    tab = tag("rect", x=x, y=y - height, width=width, height=height, rx=3, fill=PAPER, stroke=colour)
    return together(tab, words(name, x + width / 2, y - height / 2, font_size=size, font_weight=700))


def _unit(scale: Scale, unit: Box, colour: str, bought: bool, tips: Mapping[str, str]) -> Markup:
    line = min(1.2, min(unit.width, unit.depth) * scale.factor / 15)
    return scale.rectangle(
        unit,
        tip(unit.name, "To buy" if bought else None, tips.get(unit.name)),
        data_name=unit.name,
        fill=tint(colour, 0.36),
        stroke=INK if bought else colour,
        stroke_width=line * 2.4 if bought else line,
        rx=line * 1.5,
    )


def _unit_names(run: ShownRun, scale: Scale, units: Sequence[Box]) -> Markup:
    """A machine's only unit goes by the machine's name. Sizes stop at the median, so that the lettering looks even."""
    names = dict(run["units"].filter(pl.col("machine").is_unique()).iter_rows())
    named = [(unit, names.get(unit.name, unit.name)) for unit in units]
    size = median(fit(name, unit.width * scale.factor, unit.depth * scale.factor, 17).size for unit, name in named)
    drawn = (_name(scale, unit, name, size, data_name=unit.name) for unit, name in named)
    return tag("g", drawn, class_="tiny" if size < _TINY else None)


def _name(scale: Scale, box: Box, name: str, largest: float, **attributes: str) -> Markup | None:
    lettering = fit(name, box.width * scale.factor, box.depth * scale.factor, largest)
    if box.kind != "unit" and lettering.size < 6:
        return None
    x, y = scale.at(box.x, box.y)
    step = lettering.size * LEADING
    first = y - step * (len(lettering.lines) - 1) / 2
    return tag(
        "g",
        (words(line, x, first + step * index) for index, line in enumerate(lettering.lines)),
        font_size=lettering.size,
        transform=turn(-90, x, y) if lettering.upright else None,
        stroke=PAPER,
        stroke_opacity=0.75,
        stroke_width=lettering.size / 5,
        stroke_linejoin="round",
        paint_order="stroke",
        **attributes,
    )


def _width_per_trip(scale: Scale, floor: FloorDrawing) -> float:
    """The heaviest flow stays narrower than a usual unit."""
    side = median(min(unit.width, unit.depth) for unit in floor.units) * scale.factor
    return min(_THICKEST, side / 2) / floor.flows[0].trips if floor.flows else 0.0


def _flow(scale: Scale, flow: FlowLine, per_trip: float) -> Markup:
    """A shallow arc, so that flows along one row of units do not hide each other."""
    (x1, y1), (x2, y2) = scale.at(*flow.one), scale.at(*flow.other)
    bend = [((x1 + x2) / 2 + (y2 - y1) * 0.12, (y1 + y2) / 2 - (x2 - x1) * 0.12), (x2, y2)]
    return tag(
        "path",
        d=f"M{number(x1)},{number(y1)}Q{drawing.points(bend)}",
        stroke_width=max(0.35, per_trip * flow.trips),
    )


def _loop(scale: Scale, loop: DrawnLoop, index: int) -> Markup:
    corners = drawing.points([scale.at(*corner) for corner in loop.corners])
    colour, dashes = _LOOPS[index % len(_LOOPS)]
    track = tag("polygon", tip(f"Loop of {loop.vehicle}"), points=corners, fill="none", stroke_dasharray=dashes)
    at = {stop: scale.at(*point) for stop, point in loop.stops.items()}
    stops = (tag("circle", tip(stop, loop.vehicle), cx=x, cy=y, r=4, fill=PAPER) for stop, (x, y) in at.items())
    return tag("g", track, stops, stroke=colour, stroke_width=2.5, stroke_linejoin="round")


def _stations(scale: Scale, floor: FloorDrawing) -> Iterator[Markup]:
    """A dot for each, named unless a door's name already stands there."""
    units, doors = {unit.name for unit in floor.units}, {(area.x, area.y) for area in floor.areas}
    for station, place in floor.places.items():
        if station not in units:
            x, y = scale.at(*place)
            yield tag("circle", tip(station), data_name=station, cx=x, cy=y, r=0 if place in doors else 5)
            if place not in doors:
                yield words(station, x, y - 14, font_weight=600)


def _key(run: ShownRun, scale: Scale, floor: FloorDrawing, bought: bool) -> Iterator[Markup]:
    """The scale bar, and what each kind of line means."""
    x, y = _MARGIN, scale.height + _KEY / 2
    length = drawing.round_step(60 / scale.factor)
    bar = f"M0,{number(y - 4)}v8m0,-4h{number(length * scale.factor)}m0,-4v8"
    entries = [(tag("path", d=bar, stroke=INK, fill="none"), length * scale.factor, run.units.length(length))]
    sample = f"M0,{number(y)}h30"
    if floor.flows:
        trips = float(f"{floor.flows[0].trips:.1g}")
        line = tag("path", d=sample, stroke=INK, stroke_opacity=0.3, stroke_width=trips * _width_per_trip(scale, floor))
        entries.append((line, 30, f"{rounded(trips)} trips per period"))
    if bought:
        unit = tag("rect", y=y - 7, width=22, height=14, fill=RULE, stroke=INK, stroke_width=2.5)
        entries.append((unit, 22, "to buy"))
    for loop, (colour, dashes) in zip(floor.loops, _LOOPS, strict=False):
        line = tag("path", d=sample, stroke=colour, stroke_width=2.5, stroke_dasharray=dashes)
        entries.append((line, 30, drawing.shortened(loop.vehicle, 5)))
    for symbol, width, meaning in entries:
        yield tag("g", symbol, transform=f"translate({number(x)})")
        yield words(meaning, x + width + 8, y, "start", font_size=14)
        x += width + drawing.text_width(meaning) * 14 + 36
