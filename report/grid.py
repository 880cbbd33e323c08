"""Matrices: labelled rows and columns, with a coloured mark in some of the squares."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from cellwright.report import drawing
from cellwright.report.charts import FULL
from cellwright.report.drawing import BLUE, INK, PAPER, shortened, text_width, tint, tip, turn, words
from cellwright.report.markup import number, tag

_TALLEST, _LABEL_ROOM, _LEAST_FONT = 1250.0, 22.0, 6.5


@dataclass(frozen=True)
class Mark:
    """A square, or a diamond where it must stand out by more than its colour."""

    row: int
    column: int
    fill: str
    told: str
    text: str = ""
    ink: str = INK
    diamond: bool = False


@dataclass(frozen=True)
class GridBlock:
    """A named rectangle of rows and columns."""

    name: str
    rows: range
    columns: range
    colour: str


def shaded(row: int, column: int, strength: float, text: str, told: str) -> Mark:
    """A square of a heat map; `strength` runs from 0 to 1."""
    strength = round(0.06 + 0.94 * min(1.0, strength), 2)
    # The middle tints carry neither dark nor light text well, so the scale skips them.
    dark = strength > 0.8
    return Mark(row, column, tint(BLUE, strength if dark else strength * 0.8), told, text, PAPER if dark else INK)


def grid(
    rows: Sequence[str],
    columns: Sequence[str],
    marks: Iterable[Mark],
    label: str,
    *,
    blocks: Iterable[GridBlock] = (),
    widest: float = 22,
) -> Markup:
    """Squares shrink until all fit the page; text that would be too small to read is left to hovering."""
    rows, columns = ([shortened(name, _LABEL_ROOM) for name in names] for names in (rows, columns))
    height = min(22.0, _TALLEST / len(rows))
    row_font = min(12.0, height * 0.85)
    left = 8 + (row_font * max(map(text_width, rows)) if row_font >= _LEAST_FONT else 0)
    width = min(widest, (FULL - left - 2) / len(columns))
    column_font, longest = min(12.0, width * 0.85), max(map(text_width, columns))
    level = longest * 12 < width
    top = 22 if level else 8 + (column_font * longest if column_font >= _LEAST_FONT else 0)
    frame = _Frame(left, top, width, height)
    across = (words(name, left - 6, frame.y(row + 0.5), "end") for row, name in enumerate(rows))
    return drawing.canvas(
        FULL,
        frame.y(len(rows)) + 2,
        label,
        frame.ruling(len(rows), len(columns)),
        map(frame.block, blocks),
        tag("g", across if row_font >= _LEAST_FONT else None, font_size=row_font),
        tag("g", frame.headings(columns, level) if column_font >= _LEAST_FONT else None, font_size=column_font),
        tag("g", map(frame.mark, marks), class_="marks"),
    )


@dataclass(frozen=True)
class _Frame:
    """The grid's upper left corner, and the size of one square."""

    left: float
    top: float
    width: float
    height: float

    def x(self, column: float) -> float:
        return self.left + column * self.width

    def y(self, row: float) -> float:
        return self.top + row * self.height

    def ruling(self, rows: int, columns: int) -> Markup:
        across, down = number(columns * self.width), number(rows * self.height)
        lines = [f"M{number(self.left)},{number(self.y(row))}h{across}" for row in range(rows + 1)]
        every = 1 if self.width >= 8 else columns
        lines += [f"M{number(self.x(column))},{number(self.top)}v{down}" for column in range(0, columns + 1, every)]
        return tag("path", d="".join(lines), stroke="#e8ecf0", stroke_width=0.8)

    def headings(self, names: Sequence[str], level: bool) -> Iterator[Markup]:
        for column, name in enumerate(names):
            x, y = self.x(column + 0.5), self.top - 6
            yield words(name, x, y - 5) if level else words(name, x, y, "start", transform=turn(-90, x, y))

    def block(self, block: GridBlock) -> Markup:
        corner = {"x": self.x(block.columns.start), "y": self.y(block.rows.start)}
        size = {"width": len(block.columns) * self.width, "height": len(block.rows) * self.height}
        return tag("rect", tip(block.name), **corner, **size, fill=block.colour, fill_opacity=0.13, stroke=block.colour)

    def mark(self, mark: Mark) -> Markup:
        x, y = self.x(mark.column + 0.5), self.y(mark.row + 0.5)
        if mark.diamond:
            across, down = self.width * 0.46, min(self.height, max(self.width, 10)) * 0.46
            corners = drawing.points([(x - across, y), (x, y - down), (x + across, y), (x, y + down)])
            return tag("polygon", tip(mark.told), points=corners, fill=mark.fill)
        gap = min(self.width, self.height) * (0.06 if mark.text else 0.3)
        width, height = self.width - gap, self.height - gap
        square = tag(
            "rect", tip(mark.told), x=x - width / 2, y=y - height / 2, width=width, height=height, fill=mark.fill
        )
        font = min(11.0, height * 0.8, width / max(1.0, text_width(mark.text)))
        if not mark.text or font < _LEAST_FONT:
            return square
        return square + words(mark.text, x, y, font_size=font, fill=mark.ink, pointer_events="none")
