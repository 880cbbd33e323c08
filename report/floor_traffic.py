"""Draws the flows of a floor with aisles: each along its path, and each aisle with the trips that it carries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import INK, PAPER, tip, turn, words
from cellwright.report.floor import Box, FloorDrawing, Point, Stretch
from cellwright.report.markup import tag
from cellwright.report.walls import Placing, path_through
from cellwright.report.wording import rounded

TRAFFIC = "#7b8fa6"
# The thinnest line that still shows, and the size of the figures on the aisles.
_THINNEST, _FIGURES = 0.7, 11.0
# The page shows the figures of further aisles only when zoomed in.
_MOST_FIGURES = 10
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
    # The flows of one unit share the way from it to its aisle.
    shared = defaultdict[tuple[Point, Point], float](float)
    for flow in floor.flows:
        for leg in pairwise(flow.corners):
            shared[min(leg), max(leg)] += flow.trips
    ends = {end for flow in floor.flows for end in (flow.one, flow.other)}
    walks = (
        tag("path", d=path_through(at, [leg]), stroke_width=per_trip * trips)
        for leg, trips in shared.items()
        if per_trip * trips > _THINNEST and not ends.isdisjoint(leg)
    )
    driven = tag("g", stretches, class_="traffic", stroke_linecap="square")
    return tag("g", paths, walks, driven, class_="flows", fill="none", stroke=TRAFFIC, stroke_linejoin="round")


def traffic_figures(floor: FloorDrawing, at: Placing) -> Markup:
    """The trips on each aisle's busiest stretch. A figure that would cover a greater one is left out."""
    return tag("g", _figures(floor.traffic, at), class_="flows")


def _figures(traffic: Sequence[Stretch], at: Placing) -> Iterator[Markup]:
    busiest: dict[str | None, Stretch] = {}
    for stretch in sorted((stretch for stretch in traffic if stretch.aisle), key=lambda stretch: -stretch.trips):
        busiest.setdefault(stretch.aisle, stretch)
    taken: list[tuple[float, float, float, float]] = []
    for stretch in busiest.values():
        (x1, y1), (x2, y2), text = at(*stretch.one), at(*stretch.other), rounded(stretch.trips)
        x, y, upright = (x1 + x2) / 2, (y1 + y2) / 2, abs(y2 - y1) > abs(x2 - x1)
        across, down = _tab_size(text)[:: -1 if upright else 1]
        if all(abs(x - a) * 2 > across + w or abs(y - b) * 2 > down + h for a, b, w, h in taken):
            taken.append((x, y, across, down))
            yield tag(
                "g", tab(text, x, y, TRAFFIC, upright=upright), class_="tiny" if len(taken) > _MOST_FIGURES else None
            )


def _tab_size(text: str) -> tuple[float, float]:
    return (drawing.text_width(text) + 0.7) * _FIGURES, _FIGURES * 1.25


def tab(text: str, x: float, y: float, edge: str, *, upright: bool) -> Markup:
    """A text on a white ground, so that it can be read on a line."""
    width, height = _tab_size(text)
    ground = tag("rect", x=x - width / 2, y=y - height / 2, width=width, height=height, rx=3, fill=PAPER, stroke=edge)
    turned = turn(-90, x, y) if upright else None
    return tag("g", ground, words(text, x, y), font_size=_FIGURES, font_weight=600, transform=turned)


def facing_marks(units: Sequence[Box], at: Placing, line: float) -> Markup | None:
    """A bar on the side at which each unit is loaded."""
    bars = []
    for unit in (unit for unit in units if unit.facing):
        east, north = _OUTWARD[unit.facing or ""]
        x, y = unit.x + east * unit.width / 2, unit.y + north * unit.depth / 2
        dx, dy = north * unit.width * _MARK / 2, east * unit.depth * _MARK / 2
        bars.append(((x - dx, y - dy), (x + dx, y + dy)))
    marks = tag("path", d=path_through(at, bars), class_="facing", stroke=INK, stroke_width=line, pointer_events="none")
    return marks if bars else None
