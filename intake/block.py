"""Finds a table in a grid: its header, of one row or two, below any titles."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from cellwright.intake.grid import ROW
from cellwright.intake.request import Request
from cellwright.intake.text import fold, is_number, key, shown
from cellwright.intake.units import is_unit
from cellwright.intake.vocabulary import is_header
from cellwright.schemas.errors import nearest

Row = Sequence[str | None]

# What a column holds is judged by this many rows.
_SAMPLE_ROWS = 200
# One known word may be a title, but a row with two is a header.
_SURE_SCORE = 2
_AMOUNT = re.compile(r"(?:[\d.,]+ ?[^\W\d]{1,7} ?){1,2}")


@dataclass(frozen=True)
class Header:
    """The heading `text` of the user's column with this `letter`.

    `group` is the cell above it; `stacked` says that this is surely part of the header, and not a title.
    """

    letter: str
    text: str
    group: str = ""
    stacked: bool = False

    def __str__(self) -> str:
        return self.text or self.group


@dataclass(frozen=True)
class TableBlock:
    """A table within a grid. `row` is its header's row as the user counts, and `body` all the cells below."""

    headers: list[Header]
    row: int
    body: pl.DataFrame

    def find(self, name: str) -> Header | None:
        """The column that `sources` calls by this name: by its header, its group or its letter. None if none is."""
        tests: tuple[Callable[[Header], bool], ...] = (
            lambda header: fold(header.text) == fold(name),
            lambda header: key(name) in (key(header.text), key(f"{header.group} {header.text}")) and bool(key(name)),
            lambda header: fold(header.group) == fold(name),
            lambda header: header.letter == name,
        )
        return next((header for test in tests for header in self.headers if test(header)), None)

    def require(self, request: Request, name: str) -> Header:
        """As `find`, but raises `InputError` where there is no such column."""
        if header := self.find(name):
            return header
        guess = nearest(name, map(str, self.headers), 0)
        message = f"There is no column {shown(name)}, which sources.{request.subject} names."
        raise request.place.error(message, f"Did you mean {shown(guess or '')}?", self.row)

    def sample(self, header: Header) -> list[str]:
        """The filled cells in the first rows of this column."""
        return self.body[header.letter].head(_SAMPLE_ROWS).drop_nulls().to_list()

    def spacers(self, headers: Sequence[Header]) -> list[Header]:
        """The empty columns that stand among these, which may part two tables side by side."""
        places = [self.headers.index(header) for header in headers]
        between = self.headers[min(places, default=0) : max(places, default=0)]
        return [header for header in between if not header.text and not self.body[header.letter].count()]

    def name_of(self, header: Header) -> str:
        """What `sources` must call this column: its header, or its letter where another has the same."""
        return header.text if self.find(header.text) == header else header.letter

    def counts_steps(self, header: Header) -> bool:
        """Whether the first cells of this column count 1, 2 or 10, 20."""
        return [cell.lstrip("0") for cell in self.sample(header)[:2]] in (["1", "2"], ["10", "20"])

    def holds_numbers(self, header: Header) -> bool:
        """Whether most of the first cells of this column are numbers or clock times, perhaps with a unit."""
        cells = self.sample(header)
        return sum(bool(is_number(cell) or _AMOUNT.fullmatch(cell)) for cell in cells) * 2 > len(cells)


def block_at(request: Request, index: int, *, two_rows: bool = False) -> TableBlock:
    """The table whose header is the grid's row at `index` (from 0), or that row and the next."""
    grid, last = request.grid, index + two_rows
    upper = grid.top[last - 1] if last else [None] * len(grid.letters)
    headers, group = [], ""
    for letter, above, cell in zip(grid.letters, upper, grid.top[last], strict=True):
        # Saved as CSV, a merged cell is its value followed by blanks.
        group = grid.name(above) if above else group if cell else ""
        text = grid.name(cell or "")
        if two_rows and (text in ("", "-", group) or (is_unit(text) and not is_header(text))):
            unit = text.strip("()[]") if text not in ("-", group) else ""
            headers.append(Header(letter, f"{group} ({unit})" if unit else group))
        else:
            headers.append(Header(letter, text, group, two_rows))
    return TableBlock(headers, grid.cells[ROW][last], grid.cells.slice(last + 1))


def find_block(request: Request, score: Callable[[Row], int]) -> TableBlock:
    """The table under the grid's header row. `score` counts the cells of a row that name one of our columns."""
    top, best, best_score = request.grid.top, None, 0
    for index, row in enumerate(top):
        if (points := score(row)) > best_score:
            best, best_score = index, points
        if points >= _SURE_SCORE:
            break
    if best is None:
        best = max(range(len(top)), key=lambda index: len(set(filled(top[index]))))
    return block_at(request, best, two_rows=best + 1 < len(top) and _continues(top[best], top[best + 1], score))


def filled(row: Row) -> list[str]:
    """The row's cells that are not blank."""
    return [cell for cell in row if cell]


def _continues(header: Row, below: Row, score: Callable[[Row], int]) -> bool:
    """Whether the row below a header is its second row: units, or the columns of a group."""
    cells = [cell for above, cell in zip(header, below, strict=True) if cell and cell not in (above, "-")]
    if not cells or any(map(is_number, cells)):
        return not cells and "-" in below
    first = next(i for i, cell in enumerate(header) if cell)
    spans = below[first] in (None, "-", header[first]) or all(cell[0] in "([" for cell in cells)
    return score(below) >= max(_SURE_SCORE, score(header)) or (spans and (score(cells) > 0 or any(map(is_unit, cells))))
