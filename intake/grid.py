"""The cells of a file or sheet as text, whatever its format."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import PurePosixPath

import polars as pl

from cellwright.intake import limits
from cellwright.intake.findings import Place
from cellwright.intake.text import clean, unguarded
from cellwright.schemas.errors import InputError

# The column with each row's number as the user's editor counts. In lower case it cannot be a column's letters.
ROW = "row"

_RANGE = re.compile(r"([A-Z]{1,3})?(\d{1,9})?:([A-Z]{1,3})?(\d{1,9})?")


@dataclass(frozen=True)
class TextGrid:
    """A sheet as text. `cells` has ROW and a column for each letter, in which a blank is null.

    `separator` is set for a text file, and `cut_at` is the number of its last row if that seems to break off.
    """

    place: Place
    cells: pl.DataFrame
    separator: str | None = None
    cut_at: int | None = None

    @cached_property
    def letters(self) -> list[str]:
        """The letters of the columns, from left to right."""
        return [name for name in self.cells.columns if name != ROW]

    @cached_property
    def top(self) -> list[tuple[str | None, ...]]:
        """The rows among which the header is sought."""
        return [row[1:] for row in self.cells.head(limits.HEADER_ROWS).rows()]

    def name(self, cell: str) -> str:
        """The name that a cell holds: cleaned, and in a text file without an apostrophe that guards it."""
        return clean(unguarded(cell) if self.separator else cell)

    def within(self, area: str) -> "TextGrid":
        """The cells of a range such as B10:I31, B10:I or 10:31."""
        match = _RANGE.fullmatch(re.sub(r"[$ ]", "", area.upper()) + ("" if ":" in area else ":"))
        if not match:
            raise self.place.error(f"{area} is not a range.", "Write it like B10:I31.")
        left, right = column_number(match[1] or "A"), column_number(match[3] or "ZZZ")
        letters = [name for name in self.letters if left <= column_number(name) <= right]
        inside = pl.col(ROW).is_between(int(match[2] or 0), int(match[4] or limits.ROWS + 1))
        cells = self.cells.select(ROW, *letters).filter(inside)
        if not letters or cells.is_empty():
            raise self.place.error(f"The range {area} holds nothing.", "Correct `range` under `sources`.")
        return replace(self, cells=cells)


@dataclass(frozen=True)
class Sheet:
    """A grid that is read only when it is needed.

    `load_start` reads its first rows alone, where that is cheaper. A sheet that we made from another program's
    tables names their files in `converted_from`; those rows are accounted for already.
    """

    place: Place
    load: Callable[[], TextGrid]
    load_start: Callable[[], TextGrid] | None = None
    converted_from: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """The sheet's name; that of its file if it has none."""
        return self.place.sheet or PurePosixPath(self.place.file).stem

    @cached_property
    def start(self) -> TextGrid:
        """At least the first rows, to see what the sheet holds. Empty if they cannot be read."""
        with suppress(InputError):
            return self.load_start() if self.load_start else self.grid
        return TextGrid(self.place, from_rows([]))

    @cached_property
    def grid(self) -> TextGrid:
        """The cells, read on first use. Raises `InputError` if they cannot be."""
        return self.load()

    @cached_property
    def is_unfilled(self) -> bool:
        """A sheet with at most a header, as a template has. One that cannot be read is reported when it is needed."""
        with suppress(InputError):
            return self.place.sheet is not None and self.grid.cells.height <= 1
        return False


def column_letter(number: int) -> str:
    """The letters of a column counted from 0: 0 is A, and 26 is AA."""
    return (column_letter(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)


def column_number(letters: str) -> int:
    """The reverse of `column_letter`."""
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def numbered(columns: Iterable[pl.Series], first_row: int = 1, first_column: int = 0) -> pl.DataFrame:
    """A grid's cells from columns of text. The first cell stands in `first_row` (from 1), `first_column` (from 0)."""
    frame = pl.DataFrame([column.alias(column_letter(i)) for i, column in enumerate(columns, first_column)])
    return frame.with_row_index(ROW, first_row)


def from_rows(rows: Sequence[Sequence[str]], first_row: int = 1, first_column: int = 0) -> pl.DataFrame:
    """As `numbered`, from rows of any lengths."""
    columns = ([cell.strip() or None for cell in column] for column in zip_longest(*rows, fillvalue=""))
    return numbered((pl.Series(column, dtype=pl.String) for column in columns), first_row, first_column)


def trimmed(frame: pl.DataFrame) -> list[pl.Series]:
    """Text columns without outer spaces, and with blanks as null."""
    text = pl.all().str.strip_chars()
    return frame.select(pl.when(text != "").then(text)).get_columns()


def require_size(place: Place, rows: int, columns: int, most_cells: int = limits.FILE_CELLS) -> None:
    """Raise `InputError` if a sheet of this many rows and columns is beyond the limits."""
    if rows > limits.ROWS or columns > limits.COLUMNS or rows * columns > most_cells:
        raise place.error(
            f"It spans {rows:,} rows and {columns:,} columns; the limit is {limits.ROWS:,} rows, "
            f"{limits.COLUMNS:,} columns and {most_cells:,} cells.",
            "Delete stray cells and unused columns, or add rows up before exporting.",
        )
