"""Closeness ratings: what a cell of them means, and Muther's chart of them, be it square or a triangle."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

import polars as pl

from cellwright.intake.grid import ROW
from cellwright.intake.request import Request, translated
from cellwright.intake.text import DASHES, fold, key, shown
from cellwright.intake.totals import is_total
from cellwright.intake.vocabulary import column_names, header_name
from cellwright.schemas.names import listing

# A letter may have the numbers of its reasons after it: A/1, E (2, 3).
_LETTER = re.compile(r"(XX|[AEIOUX])[\s\d/,;()\-–]*", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d{1,9}(\.\d*)?|\.\d+)")
_NUMBERED = re.compile(r"\d+\s*[.):\-–]?\s+|\d+[.)]")
_IN_WORDS = {
    "absolutelynecessary": "A",
    "especiallyimportant": "E",
    "important": "I",
    "ordinary": "O",
    "ordinarycloseness": "O",
    "unimportant": "U",
    "undesirable": "X",
    "notdesirable": "X",
}
# A chart begins within this many rows and columns, and has at most this many rows.
_TOP_ROWS, _LEFT_COLUMNS, _MOST_ROWS = 30, 6, 2000

Row = Sequence[str | None]


def rating(cell: str) -> str | None:
    """One of the letters AEIOUX, or a plain number. None if the cell is neither."""
    if letter := _LETTER.fullmatch(cell.strip()):
        return letter[1][0].upper()
    number = cell.strip().replace("−", "-").replace(",", ".")
    return f"{float(number):.12g}" if _NUMBER.fullmatch(number) else _IN_WORDS.get(key(cell))


def with_ratings(request: Request, frame: pl.DataFrame) -> pl.DataFrame:
    """A list of pairs with each rating in its plain form. The cells that are none are reported."""
    if "rating" not in frame.columns:
        if "min_distance" not in frame.columns:
            raise request.place.error("It has no rating and no min_distance.", "Add one, or map it under `sources`.")
        return frame
    for row, cell in frame[ROW, "rating"].drop_nulls().rows():
        _require_rating(request, cell, row, request.headers["rating"])
    return frame.with_columns(translated(frame["rating"], rating))


def _require_rating(request: Request, cell: str, row: int, header: str) -> None:
    if cell not in DASHES and rating(cell) is None:
        request.report(f"{shown(cell)} is no rating.", "Write A, E, I, O, U, X or a number.", row, header, cell)


@dataclass(frozen=True)
class RatingChart:
    """`across` has the name of each column by its position, and `down` each row's name, number and cells."""

    across: dict[int, str]
    down: list[tuple[str, int, Row]]

    @property
    def cells(self) -> Iterator[tuple[int, str, str, str]]:
        """(row, one name, the other, cell) for each filled cell off the diagonal."""
        for name, number, row in self.down:
            for column, other in self.across.items():
                if (cell := row[column]) and cell not in DASHES and fold(name) != fold(other):
                    yield number, name, other, cell


def find_chart(request: Request) -> RatingChart | None:
    """The largest block with the same places down the side and across the top, and mostly ratings between them."""
    lines = request.grid.cells.head(_MOST_ROWS).rows()
    listed = {*column_names("closeness", "rating"), *column_names("closeness", "min_distance")}

    def heads_a_list(row: Row) -> bool:
        return not listed.isdisjoint(map(header_name, list(filter(None, row))[2:]))

    tops = takewhile(lambda top: not heads_a_list(lines[top][1:]), range(min(len(lines) - 1, _TOP_ROWS)))
    charts = (
        _chart_at(request, [(line[0], line[1:]) for line in lines[top:]], first, side)
        for top in tops
        for first in range(1, min(len(request.grid.letters), _LEFT_COLUMNS))
        for side in range(first)
    )
    scored = [(_score(chart), chart) for chart in charts if chart]
    score, best = max(scored, key=lambda pair: pair[0], default=(0.0, None))
    return best if score > 0 else None


def _chart_at(request: Request, lines: list[tuple[int, Row]], first: int, side: int) -> RatingChart | None:
    """The chart whose header is the first line from the column `first` on, with its names in the column `side`."""
    name, header = request.grid.name, lines[0][1]
    filled = takewhile(lambda column: header[column], range(first, len(header)))
    across = {column: name(header[column] or "") for column in filled}
    down = [(name(cell), number, row) for number, row in lines[1:] if (cell := row[side])]
    names = [each for each, _, _ in down]
    if across and all(top.isdecimal() and 0 < int(top[:9]) <= len(names) + 1 for top in across.values()):
        # Numbers across the top stand for the rows in their order.
        names = [each if request.is_known(each) or each.isdecimal() else _unnumbered(each) for each in names]
        if not any(each.isdecimal() for each in names):
            across = {column: names[int(top) - 1] for column, top in across.items() if int(top) <= len(names)}
            down = [(each, number, row) for each, (_, number, row) in zip(names, down, strict=True)]
    sides = set(map(fold, names))
    # A triangle lacks the row of its first or its last column. Other columns, such as an area, are not of the chart.
    shared = [column for column, top in across.items() if fold(top) in sides]
    if not shared:
        return None

    numbers = not any(cell and _LETTER.fullmatch(cell) for _, _, row in down for cell in row[first:])

    def is_place(each: str, cells: Sequence[str | None]) -> bool:
        lettered = any(cell and _LETTER.fullmatch(cell) for cell in cells)
        return request.is_known(each) or lettered or (numbers and not all(cells) and any(cells) and not is_total(each))

    across = {c: top for c, top in across.items() if c in shared or is_place(top, [row[c] for _, _, row in down])}
    tops = set(map(fold, across.values()))
    rows = [line for line in down if fold(line[0]) in tops or is_place(line[0], [line[2][c] for c in across])]
    # A key below the chart may repeat a name, as where the departments are called A, E and I.
    return RatingChart(across, list({fold(line[0]): line for line in reversed(rows)}.values())[::-1])


def _unnumbered(name: str) -> str:
    return name[found.end() :] if (found := _NUMBERED.match(name)) and name[found.end() :] else name


def _score(chart: RatingChart) -> float:
    """Ratings less other cells; 0 for a list, whose cells hold names. Names go before the numbers beside them."""
    down, across = {fold(name) for name, _, _ in chart.down}, set(map(fold, chart.across.values()))
    others = [fold(cell) for *_, cell in chart.cells if not rating(cell)]
    rated = sum(1 for _ in chart.cells) - 2 * len(others)
    if rated <= 0 or len(down & across) * 2 < len(across) or not (down | across).isdisjoint(others):
        return 0
    return rated + 0.5 * any(not name.isdecimal() for name in down & across)


def read_chart(request: Request, chart: RatingChart) -> pl.DataFrame:
    """(ROW, a, b, rating) for each filled cell. Both halves are kept, so that they can be compared later."""
    schema = pl.Schema({ROW: pl.UInt32(), "a": pl.String(), "b": pl.String(), "rating": pl.String()})
    frame = pl.DataFrame(list(chart.cells), schema, orient="row")
    frame = frame.with_columns(request.decoded("rating", frame["rating"])).drop_nulls("rating")
    for row, _, header, cell in frame.iter_rows():
        _require_rating(request, cell, row, header)
    request.note(f"A chart of closeness ratings between {len({*frame['a'], *frame['b']})} places.")
    sides, tops = [fold(name) for name, _, _ in chart.down], list(map(fold, chart.across.values()))
    for (name, row, _), top in zip(chart.down, chart.across.values(), strict=False):
        if fold(name) not in tops and fold(top) not in sides:
            request.warn(f"Row {row} is {shown(name)}, but its column is {shown(top)}. They are read as two places.")
    request.account.read += len(chart.down)
    rows = {number for _, number, _ in chart.down}
    after = request.grid.cells.filter(
        pl.col(ROW) > min(rows), ~pl.col(ROW).is_in(rows), pl.any_horizontal(pl.exclude(ROW).is_not_null())
    )
    if after.height:
        request.note(f"Row {listing(map(str, after[ROW]))} names no place of the chart, and is left out.")
    return frame.with_columns(translated(frame["rating"], rating))
