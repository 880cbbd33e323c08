"""The picture that `check` writes of a drawing: what is taken for the hall, its doors and aisles, and its machines."""

from collections.abc import Iterator, Sequence

import polars as pl
from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import BLUE, GREY, INK, MUTED, PAPER, RED, tint, words
from cellwright.report.floor import Box
from cellwright.report.floor_layers import KeyEntry, Scale, draw_key, key_box, key_line, name_on
from cellwright.report.markup import tag
from cellwright.report.walls import SOLID, Point, draw_walls, path_through
from cellwright.schemas.shapes import DOOR_KINDS, Shape

_WIDTH, _TALLEST, _MARGIN, _KEY = 1400.0, 900.0, 30.0, 40.0
_FLOOR, _AISLE = tint("#009e73", 0.16), tint("#e69f00", 0.45)


def draw_understood(
    label: str, walls: Sequence[Sequence[Point]], shapes: Sequence[Shape], layout: pl.DataFrame, unit: float
) -> Markup:
    """An SVG of its own. `walls` are all that were read, and `unit` is the drawing's unit in the plant's.

    The corners are given in the drawing's own coordinates, so that a point for `inside` can be read off.
    """
    xs, ys = zip(*(point for line in walls for point in line), strict=True)
    width, depth = max(xs) - min(xs) or 1.0, max(ys) - min(ys) or 1.0
    factor = min((_WIDTH - 2 * _MARGIN) / width, _TALLEST / depth)
    scale = Scale(min(xs) - _MARGIN / factor, max(ys) + _MARGIN / factor, factor, depth * factor + 2 * _MARGIN, 0)
    rows = layout.select("unit", "x", "y", "width", "depth").drop_nulls().iter_rows()
    machines = [Box(name, "unit", *box) for name, *box in rows]

    def path(*kinds: str, closed: bool = False, **style: str | float) -> Markup:
        lines = (shape.points for shape in shapes if shape.kind in kinds)
        return tag("path", d=path_through(scale.at, lines, closed=closed), fill_rule="evenodd", **style)

    return drawing.canvas(
        _WIDTH,
        scale.height + _KEY,
        label,
        tag("rect", width="100%", height="100%", fill=PAPER),
        path("hall", closed=True, fill=_FLOOR),
        path("aisle", closed=True, fill=_AISLE),
        path("centre_line", fill="none", stroke=_AISLE, stroke_width=6),
        tag("path", d=path_through(scale.at, walls), fill="none", stroke=GREY, stroke_width=0.8),
        draw_walls(shapes, scale.at),
        path(*DOOR_KINDS, fill="none", stroke=RED, stroke_width=4),
        (scale.rectangle(box, fill=tint(BLUE, 0.36), stroke=BLUE) for box in machines),
        (name_on(scale, box, box.name, 13) for box in machines),
        words(_corner(min(xs), min(ys), unit), _MARGIN, scale.height - _MARGIN / 2, "start", fill=MUTED),
        words(_corner(max(xs), max(ys), unit), _MARGIN + width * factor, _MARGIN / 2, "end", fill=MUTED),
        tag("g", draw_key(scale, list(_key())), fill=MUTED),
        xmlns="http://www.w3.org/2000/svg",
    )


def _corner(x: float, y: float, unit: float) -> str:
    return f"({round(x / unit, 1):.12g}, {round(y / unit, 1):.12g})"


def _key() -> Iterator[KeyEntry]:
    yield key_box("the hall", fill=_FLOOR, stroke=INK, stroke_width=2)
    yield key_box("blocked", fill=SOLID, stroke=INK)
    yield key_line("door or gap", stroke=RED, stroke_width=4)
    yield key_box("aisle", fill=_AISLE)
    yield key_box("machine", fill=tint(BLUE, 0.36), stroke=BLUE)
    yield key_line("other walls", stroke=GREY)
