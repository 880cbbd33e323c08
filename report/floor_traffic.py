"""Draws the flows of a floor with aisles: each along its path, and each aisle with the trips that it carries."""

from collections.abc import Iterator, Sequence

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import INK, PAPER, tip, turn, words
from cellwright.report.floor import Box, FloorDrawing, Stretch
from cellwright.report.markup import tag
from cellwright.report.walls import Placing, path_through
from cellwright.report.wording import rounded

TRAFFIC = "#7b8fa6"
# The thinnest line that still shows, and the size of the figures on the aisles.
_THINNEST, _FIGURES = 0.7, 11.0
# The mark on the side that a unit faces takes this share of that side.
_MARK = 0.4
_OUTWARD = {"south": (0, -1), "north": (0, 1), "west": (-1, 0), "east": (1, 0)}


def draw_traffic(floor: FloorDrawing, at: Placing, per_trip: float) -> Markup:
    """The paths, and over them the stretches of the aisles. Both lie beneath the units."""
    paths = (
        tag(
            "path",
            d=path_through(at, [flow.corners]),
            stroke_width=max(_THINNEST, per_trip * flow.trips),
            data_origin=flow.names[0],
            data_destination=flow.names[1],
        )
        for flow in floor.flows
    )
    stretches = (
        tag(
            "path",
            tip(stretch.aisle, f"{rounded(stretch.trips)} trips per period"),
            d=path_through(at, [(stretch.one, stretch.other)]),
            stroke_width=max(_THINNEST, per_trip * stretch.trips),
        )
        for stretch in floor.traffic
    )
    driven = tag("g", stretches, class_="traffic", stroke_linecap="round")
    return tag("g", paths, driven, class_="flows", fill="none", stroke=TRAFFIC, stroke_linejoin="round")


def traffic_figures(floor: FloorDrawing, at: Placing) -> Markup:
    """The trips on each aisle's busiest stretch. A figure that would cover a greater one is left out."""
    return tag("g", _figures(floor.traffic, at), class_="flows", font_size=_FIGURES, font_weight=600)


def _figures(traffic: Sequence[Stretch], at: Placing) -> Iterator[Markup]:
    busiest: dict[str | None, Stretch] = {}
    for stretch in sorted(traffic, key=lambda stretch: -stretch.trips):
        busiest.setdefault(stretch.aisle, stretch)
    taken: list[tuple[float, float, float, float]] = []
    for stretch in (stretch for aisle, stretch in busiest.items() if aisle):
        (x1, y1), (x2, y2), text = at(*stretch.one), at(*stretch.other), rounded(stretch.trips)
        x, y, upright = (x1 + x2) / 2, (y1 + y2) / 2, abs(y2 - y1) > abs(x2 - x1)
        width, height = (drawing.text_width(text) + 0.5) * _FIGURES, _FIGURES * 1.15
        across, down = (height, width) if upright else (width, height)
        if all(abs(x - a) * 2 > across + w or abs(y - b) * 2 > down + h for a, b, w, h in taken):
            taken.append((x, y, across, down))
            tab = tag(
                "rect", x=x - width / 2, y=y - height / 2, width=width, height=height, rx=3, fill=PAPER, stroke=TRAFFIC
            )
            yield tag("g", tab, words(text, x, y), transform=turn(-90, x, y) if upright else None)


def facing_marks(units: Sequence[Box], at: Placing, line: float) -> Markup | None:
    """A bar on the side at which each unit is loaded."""
    bars = []
    for unit in (unit for unit in units if unit.facing):
        east, north = _OUTWARD[unit.facing or ""]
        x, y = unit.x + east * unit.width / 2, unit.y + north * unit.depth / 2
        dx, dy = north * unit.width * _MARK / 2, east * unit.depth * _MARK / 2
        bars.append(((x - dx, y - dy), (x + dx, y + dy)))
    style = {"stroke": INK, "stroke_width": line, "pointer_events": "none"}
    return tag("path", d=path_through(at, bars), class_="facing", **style) if bars else None
