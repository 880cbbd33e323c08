"""One grid being read as one table."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from cellwright.intake import limits
from cellwright.intake.findings import Log, Place, Proposal, RowAccount
from cellwright.intake.grid import TextGrid
from cellwright.intake.text import fold, key
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.settings import Settings
from cellwright.schemas.sources import ColumnSource, Source
from cellwright.schemas.table import Column, Table

_NO_SOURCE = ColumnSource()


@dataclass(frozen=True)
class TextField:
    """The cells that hold one of our columns, still as text, under the user's `header` and in the user's `rows`.

    `unit` is that of the whole column, as written; `units` names one for each cell, and `per` the pieces that each time
    is for. In a matrix each cell has its own header, in `headers`.
    """

    column: Column
    header: str
    rows: pl.Series
    cells: pl.Series
    unit: str = ""
    units: "TextField | None" = None
    per: "TextField | None" = None
    headers: pl.Series | None = None

    def at(self, positions: pl.Series) -> "TextField":
        """The cells at these positions, with their rows and base quantities. `units` and `headers` are not cut."""
        per = self.per and self.per.at(positions)
        return replace(self, rows=self.rows[positions], cells=self.cells[positions], per=per)


# Fields that have the same rows, by the name of our column.
Fields = dict[str, TextField]


@dataclass(frozen=True)
class Request:
    """The reading of one `grid` as the table with the full name `name`, as its entry `source` of `sources` directs.

    `entry` is that entry's position in a list of them. `known` has the folded names in the tables read so far, by
    column, and `elsewhere` gives the folded cells in the first rows of the plant's other sheets. `carried` are the
    columns that this sheet may hold on behalf of other tables, such as a quantity beside a routing.

    Two fields are filled while reading: `headers`, with the user's header for each of our columns, and `account`.
    """

    name: str
    grid: TextGrid
    source: Source
    settings: Settings
    log: Log
    known: Mapping[str, Set[str]] = field(default_factory=dict)
    carried: tuple[Column, ...] = ()
    entry: int = 0
    elsewhere: Callable[[], Set[str]] = frozenset
    headers: dict[str, str] = field(default_factory=dict)
    account: RowAccount = field(default_factory=lambda: RowAccount("", Place("")))

    @property
    def table(self) -> Table:
        """The definition of the table."""
        return PLANT_TABLES[self.name]

    @property
    def subject(self) -> str:
        """The table's name in messages and under `sources`: `routings`, or `given.layout`."""
        return self.name.removeprefix("input.")

    @property
    def place(self) -> Place:
        """The file and sheet being read."""
        return self.grid.place

    def column(self, name: str) -> Column:
        """The table's column of this name."""
        return next(column for column in self.table.columns if column.name == name)

    def column_source(self, column: str) -> ColumnSource:
        """What `sources` says of the column of this name; all defaults if it says nothing."""
        written = self.source.columns.get(column) or _NO_SOURCE
        return written if isinstance(written, ColumnSource) else ColumnSource(column=written)

    def decoded(self, column: str, cells: pl.Series) -> pl.Series:
        """The cells with the codes that `sources` lists for this column replaced."""
        meanings = {fold(code): meaning or None for code, meaning in self.column_source(column).replace.items()}
        return translated(cells, lambda cell: meanings.get(fold(cell), cell)) if meanings else cells

    def goes_without(self, column: str) -> bool:
        """Whether `sources` sets this column to null, so that no header may be taken for it."""
        return self.source.columns.get(column, "") is None

    def ignores(self, header: str) -> bool:
        """Whether the settings say that the column under this header holds nothing for the plant."""
        return key(header) in map(key, (*self.source.ignore, *self.settings.reading.ignore))

    def is_known(self, name: str) -> bool:
        """Whether a table that was read before has this name."""
        return any(fold(name) in names for names in self.known.values())

    def note(self, note: str, column: str | None = None) -> None:
        """Tell the user how the table, or this column of it, was read."""
        self.log.note(f"{self.subject}.{column}" if column else self.subject, f"{self.place}: {note}")

    def warn(self, note: str, column: str | None = None) -> None:
        """Tell the user that the table, or this column of it, may have been read wrongly."""
        self.log.warn(f"{self.subject}.{column}" if column else self.subject, f"{self.place}: {note}")

    def report(self, message: str, cure: str, row: int | None, header: str | None, value: str | None = None) -> None:
        """Log a problem at this row and header of the sheet, and let reading go on."""
        self.log.problems.append(self.place.problem(message, cure, row, header, value))

    def proposal(self, **keys: Any) -> Proposal:
        """This table's entry of `sources`, with these keys added."""
        return Proposal(self.place, self.subject, self.place.as_source() | keys, self.entry)

    def suggest(self, **keys: Any) -> None:
        """Guess that this table's entry of `sources` needs these keys."""
        self.log.guesses.append(self.proposal(**keys))

    def flag(self, field: TextField, wrong: pl.Series, describe: Callable[[str], tuple[str, str]]) -> None:
        """Report the cells where `wrong` is true; `describe` gives the message and the cure for a cell's text."""
        if not wrong.any():
            return
        positions = wrong.arg_true()
        for position in positions.head(limits.PROBLEMS_OF_A_KIND):
            header = field.header if field.headers is None else field.headers[position]
            value = field.cells[position]
            self.report(*describe(value or ""), field.rows[position], header, value)
        if (more := len(positions) - limits.PROBLEMS_OF_A_KIND) > 0:
            self.report(f"{more:,} more cells have a problem like those before.", "", None, field.header)


def translated(cells: pl.Series, meaning: Callable[[str], str | None]) -> pl.Series:
    """`meaning` of each cell, worked out once for each distinct text."""
    changes = {cell: new for cell in cells.unique().drop_nulls().to_list() if (new := meaning(cell)) != cell}
    return cells.replace(changes) if changes else cells


def constant(text: str | None, count: int) -> pl.Series:
    """A text column that has this value `count` times."""
    return pl.Series([text], dtype=pl.String).new_from_index(0, count)
