"""Draws the true walls, columns and doors of a building that is an outline or a drawing."""

from collections.abc import Callable, Iterable, Sequence

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.drawing import GREY, INK, PAPER, tip
from cellwright.report.markup import tag, together
from cellwright.schemas.shapes import DOOR_KINDS, Shape

Point = tuple[float, float]
# From the plant's coordinates to the picture's.
Placing = Callable[[float, float], Point]

SOLID, OUTSIDE = "#9aa5b1", "#f3f4f6"


def path_through(at: Placing, lines: Iterable[Sequence[Point]], *, closed: bool = False) -> str:
    """The lines as the `d` of an SVG path."""
    return "".join(f"M{drawing.points([at(*point) for point in line])}{'Z' * closed}" for line in lines)


def draw_ground(shapes: Sequence[Shape], at: Placing, width: float, height: float) -> Markup:
    """What lies around the hall, in a picture of this size. It hides whatever was drawn there before."""
    frame = f"M{drawing.points([(0, 0), (width, 0), (width, height), (0, height)])}Z"
    around = tag("path", d=frame + _path(shapes, at, "hall", closed=True), fill=OUTSIDE, fill_rule="evenodd")
    return together(around, tag("path", d=_path(shapes, at, "wall"), fill="none", stroke=GREY, stroke_width=0.7))


def draw_walls(shapes: Sequence[Shape], at: Placing) -> Markup:
    """The hall's walls, with a gap at each door, and its columns and inner walls."""
    doors = _path(shapes, at, *DOOR_KINDS)
    return tag(
        "g",
        tag("path", tip("Column or wall"), d=_path(shapes, at, "solid", closed=True), fill=SOLID, stroke_width=1),
        tag("path", d=_path(shapes, at, "hall", closed=True), fill="none", stroke_width=2.5),
        tag("path", d=doors, fill="none", stroke=PAPER, stroke_width=4),
        tag("path", d=doors, fill="none", stroke_width=1, stroke_dasharray="3 2"),
        class_="walls",
        stroke=INK,
        stroke_linejoin="round",
    )


def _path(shapes: Sequence[Shape], at: Placing, *kinds: str, closed: bool = False) -> str:
    return path_through(at, (shape.points for shape in shapes if shape.kind in kinds), closed=closed)
