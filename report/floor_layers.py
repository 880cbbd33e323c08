"""What every drawing of a floor has: its scale, zones, walls, flows, names and key."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import polars as pl
from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import INK, MUTED, PAPER, RULE, tip, turn, words
from cellwright.report.floor import Box, DrawnQueue, FloorDrawing, FlowLine, Point
from cellwright.report.floor_traffic import TRAFFIC, draw_traffic, facing_marks, tab, traffic_figures
from cellwright.report.lettering import LEADING, fit
from cellwright.report.markup import Content, number, tag
from cellwright.report.run import ShownRun
from cellwright.report.walls import draw_ground, draw_walls
from cellwright.report.wording import rounded

MOST_FLOWS = 600

_WIDTH, _TALLEST, _MARGIN, _KEY = 1000.0, 640.0, 22.0, 34.0
# The widest flow line, and the widest band of traffic: in the drawing, and as a share of the usual aisle.
_THICKEST, _WIDEST_BAND, _OF_AISLE = 9.0, 18.0, 0.6
# The page shows names below this size only when zoomed in.
_TINY = 3.5
# The mark of a unit's front is this many of its outlines thick.
_MARK_LINES = 3.5
_ZONES = {"aisle": "#edf0f3", "blocked": "#bcc4cc", "input": "#dfe5eb", "output": "#dfe5eb"}


@dataclass(frozen=True)
class Scale:
    """From the plant's coordinates, where y points up, to the drawing's. Plans that are compared share one.

    `per_trip` is the width of a flow line for each of its trips.
    """

    left: float
    top: float
    factor: float
    height: float
    per_trip: float

    @classmethod
    def around(cls, floors: Sequence[FloorDrawing]) -> "Scale":
        """The largest scale at which each of these floors fits the drawing."""
        xs, ys = zip(*(point for floor in floors for point in floor.outline), strict=True)
        width, depth = max(xs) - min(xs) or 1.0, max(ys) - min(ys) or 1.0
        # A plant of a few units would otherwise be drawn with each as large as a hand.
        roomy = 110 / (min(max(unit.width, unit.depth) for floor in floors for unit in floor.units) or 1.0)
        factor = min((_WIDTH - 2 * _MARGIN) / width, _TALLEST / depth, roomy)
        left = min(xs) - (_WIDTH / factor - width) / 2
        # The heaviest flow stays narrower than a usual unit, unless it joins queues of several.
        side = median(min(unit.width, unit.depth) for unit in floors[0].units) * factor
        thickest = _THICKEST if any(floor.queues for floor in floors) else min(_THICKEST, side / 2)
        if all(floor.routed for floor in floors):
            aisles = [min(area.width, area.depth) for floor in floors for area in floor.areas if area.kind == "aisle"]
            thickest = min(_WIDEST_BAND, median(aisles or [0]) * factor * _OF_AISLE) or thickest
        heaviest = max(floor.most_trips for floor in floors) or 1.0
        return cls(left, max(ys) + _MARGIN / factor, factor, depth * factor + 2 * _MARGIN, thickest / heaviest)

    def at(self, x: float, y: float) -> Point:
        """The drawing's coordinates of a point of the plant."""
        return (x - self.left) * self.factor, (self.top - y) * self.factor

    def rectangle(self, box: Box, *content: Content, **style: str | float | None) -> Markup:
        """The box as an SVG rectangle."""
        x, y = self.at(box.x - box.width / 2, box.y + box.depth / 2)
        return tag("rect", content, x=x, y=y, width=box.width * self.factor, height=box.depth * self.factor, **style)


class KeyEntry(NamedTuple):
    """A symbol that starts at x = 0 and is centred on y = 0, its width, and what it means."""

    symbol: Markup
    width: float
    meaning: str


def key_box(meaning: str, **style: str | float) -> KeyEntry:
    """The entry for units of this style."""
    return KeyEntry(tag("rect", y=-7, width=22, height=14, **style), 22, meaning)


def key_line(meaning: str, **style: str | float) -> KeyEntry:
    """The entry for lines of this style."""
    return KeyEntry(tag("path", d="M0,0h30", **style), 30, meaning)


TO_BUY = key_box("to buy", fill=RULE, stroke=INK, stroke_width=2.5)


def floor_canvas(
    run: ShownRun,
    floor: FloorDrawing,
    scale: Scale,
    label: str,
    under: Content,
    over: Content,
    key: Iterable[KeyEntry],
    cells: Content = None,
    **root: str,
) -> Markup:
    """The floor with `under` beneath its flows and `over` above them. `key` explains what those two hold.

    `cells` lie lowest, and end at the true walls.
    """
    zones = [area for kind in _ZONES for area in floor.areas if area.kind == kind]
    line = median(outline_width(scale, unit) for unit in floor.units) * 0.8
    flows = () if floor.routed else (_flow(scale, flow) for flow in floor.flows[:MOST_FLOWS])
    queues = (_queue(scale, queue, line) for queue in floor.queues)
    arcs = tag("g", flows, class_="flows", fill="none", stroke=INK, stroke_opacity=0.3, stroke_linecap="round")
    named = (name_on(scale, zone, zone.name, 13) for zone in zones if zone.kind == "blocked")
    return drawing.canvas(
        _WIDTH,
        scale.height + _KEY,
        label,
        tag("rect", width="100%", height="100%", fill=PAPER),
        tag("g", (_zone(run, scale, zone) for zone in zones), class_="zones"),
        cells,
        draw_ground(floor.shapes, scale.at, _WIDTH, scale.height) if floor.shapes else None,
        draw_traffic(floor, scale.at, scale.per_trip) if floor.routed else None,
        under,
        facing_marks(floor.units, scale.at, line * _MARK_LINES),
        traffic_figures(floor, scale.at) if floor.routed else arcs,
        tag("g", queues, class_="queues"),
        _walls(scale, floor),
        tag("g", _stations(scale, floor), class_="stations"),
        over,
        tag("g", named, _door_names(run, scale, floor), pointer_events="none"),
        tag("g", draw_key(scale, [*_own_entries(run, scale, floor), *key]), class_="key", fill=MUTED),
        **root,
    )


def _walls(scale: Scale, floor: FloorDrawing) -> Markup:
    if floor.shapes:
        return draw_walls(floor.shapes, scale.at)
    walls = (scale.rectangle(area) for area in floor.areas if area.kind == "building")
    return tag("g", walls, class_="walls", fill="none", stroke=INK, stroke_width=2.5)


def _door_names(run: ShownRun, scale: Scale, floor: FloorDrawing) -> Iterator[Markup]:
    """Doors in one place share their lettering. Of a drawing's doors, only those that loads use are named."""
    stated, doors = set(run["input.zones"]["name"]), dict[Point, list[Box]]()
    for door in (area for area in floor.areas if area.kind in ("input", "output")):
        if door.name in stated or (door.x, door.y) in floor.places.values():
            doors.setdefault((door.x, door.y), []).append(door)
    for door, *others in doors.values():
        name = " / ".join(dict.fromkeys(each.name for each in (door, *others)))
        yield tab(drawing.shortened(name, 12), *scale.at(door.x, door.y), INK, upright=door.depth > door.width)


def flow_notes(floors: Sequence[FloorDrawing]) -> list[str]:
    """How to read the flow lines of these floors."""
    lines = max(len(floor.flows) * (not floor.routed) for floor in floors)
    notes = {
        "A line's width is its trips per period, both ways together.": any(floor.flows for floor in floors),
        "Loads follow the lines, and the figure on an aisle is the trips on its busiest stretch.": any(
            floor.traffic for floor in floors
        ),
        f"The aisles carry all flows, but only the busiest {MOST_FLOWS} are drawn on to their units.": any(
            floor.routed and len(floor.flows) >= MOST_FLOWS for floor in floors
        ),
        "Like units that share their work evenly have dotted lines to one point, where their flows end.": any(
            floor.queues for floor in floors
        ),
        f"Only the heaviest {MOST_FLOWS} of up to {lines:,} flows are drawn.": lines > MOST_FLOWS,
    }
    return [note for note, applies in notes.items() if applies]


def outline_width(scale: Scale, unit: Box) -> float:
    """The line around a unit, which is thinner for one that is drawn small."""
    return min(1.2, min(unit.width, unit.depth) * scale.factor / 15)


def unit_names(run: ShownRun, scale: Scale, units: Sequence[Box]) -> Markup:
    """A machine's only unit goes by the machine's name. Sizes stop at the median, so that the lettering looks even."""
    names = dict(run["units"].filter(pl.col("machine").is_unique()).iter_rows())
    named = [(unit, names.get(unit.name, unit.name)) for unit in units]
    size = median(fit(name, unit.width * scale.factor, unit.depth * scale.factor, 17).size for unit, name in named)
    drawn = (name_on(scale, unit, name, size, data_name=unit.name) for unit, name in named)
    return tag("g", drawn, class_="names tiny" if size < _TINY else "names", pointer_events="none")


def name_on(scale: Scale, box: Box, name: str, largest: float, **attributes: str) -> Markup | None:
    """The name within the box. That of a zone is left out where it would be too small to read."""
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


def _zone(run: ShownRun, scale: Scale, zone: Box) -> Markup:
    size = f"{rounded(zone.width)} × {run.units.length(zone.depth)}"
    door = zone.kind in ("input", "output")
    edge = {"stroke": INK, "stroke_dasharray": "5 3"} if door else {}
    return scale.rectangle(zone, tip(zone.name, f"{zone.kind.capitalize()}, {size}"), fill=_ZONES[zone.kind], **edge)


def _flow(scale: Scale, flow: FlowLine) -> Markup:
    """A shallow arc, so that flows along one row of units do not hide each other."""
    (x1, y1), (x2, y2) = scale.at(*flow.one), scale.at(*flow.other)
    bend = [((x1 + x2) / 2 + (y2 - y1) * 0.12, (y1 + y2) / 2 - (x2 - x1) * 0.12), (x2, y2)]
    return tag(
        "path",
        d=f"M{number(x1)},{number(y1)}Q{drawing.points(bend)}",
        stroke_width=max(0.35, scale.per_trip * flow.trips),
    )


def _queue(scale: Scale, queue: DrawnQueue, line: float) -> Markup:
    """A dot, with a dotted line to each of the queue's units. Many lines are fainter, so as not to hide the flows."""
    x, y = scale.at(*queue.centre)
    ties = "".join(f"M{drawing.points([(x, y), scale.at(*unit)])}" for unit in queue.units)
    style = {
        "stroke_width": line,
        "stroke_dasharray": 2 * line,
        "stroke_opacity": min(0.7, 2 / len(queue.units) ** 0.6),
    }
    return tag("path", d=ties, stroke=INK, **style) + tag("circle", cx=x, cy=y, r=3 * line)


def _stations(scale: Scale, floor: FloorDrawing) -> Iterator[Markup]:
    """A dot for each, named unless a door's name already stands there."""
    units, doors = {unit.name for unit in floor.units}, {(area.x, area.y) for area in floor.areas}
    for station, place in floor.places.items():
        if station not in units:
            x, y = scale.at(*place)
            yield tag("circle", tip(station), data_name=station, cx=x, cy=y, r=0 if place in doors else 5)
            if place not in doors:
                yield words(station, x, y - 14, font_weight=600)


def _own_entries(run: ShownRun, scale: Scale, floor: FloorDrawing) -> Iterator[KeyEntry]:
    """The scale bar, and a flow line of a round number of trips."""
    length = drawing.round_step(60 / scale.factor)
    bar = tag("path", d=f"M0,-4v8m0,-4h{number(length * scale.factor)}m0,-4v8", stroke=INK, fill="none")
    yield KeyEntry(bar, length * scale.factor, run.units.length(length))
    if floor.flows:
        trips = float(f"{floor.most_trips:.1g}")
        colour, opacity = (TRAFFIC, 1) if floor.routed else (INK, 0.3)
        meaning = f"{rounded(trips)} trips per period"
        yield key_line(meaning, stroke=colour, stroke_opacity=opacity, stroke_width=trips * scale.per_trip)
    if any(unit.facing for unit in floor.units):
        yield KeyEntry(tag("path", d="M0,0h14", stroke=INK, stroke_width=3), 14, "loading side")


def draw_key(scale: Scale, entries: Sequence[KeyEntry]) -> Iterator[Markup]:
    """The entries in a row below the floor."""
    x, y = _MARGIN, scale.height + _KEY / 2
    for symbol, width, meaning in entries:
        yield tag("g", symbol, transform=f"translate({number(x)} {number(y)})")
        yield words(meaning, x + width + 8, y, "start", font_size=14)
        x += width + drawing.text_width(meaning) * 14 + 24
