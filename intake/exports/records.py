"""The rows of another program's table, and the sheets in our own columns that are made from them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import polars as pl

from cellwright.intake.findings import Log, RowAccount
from cellwright.intake.grid import ROW, Sheet, TextGrid, from_rows
from cellwright.intake.text import STORED, clean, fold, is_number
from cellwright.schemas.names import listing

# A row of an export: its filled cells by field, and its ROW.
Record = dict[str, str]
# A row for one of our tables, with the record that it comes from.
ConvertedRow = tuple[Record, Sequence[str]]

_HEADER_ROWS = 10
# The fields that name a row of their own table.
_OWN_FIELDS = ("name", "owner")
_NEGATIVE = re.compile(r"−([\d.,]+)|\(([\d.,]+)\)|([\d.,]+)-")
_DAYS, _SECONDS_A_DAY = re.compile(r"(\d{1,6}) ?d(?:ays?)?\b,? ?"), 86_400


def header_row(grid: TextGrid) -> list[str]:
    """The cells of the header: the first of the top rows that has the most different words."""
    return [cell or "" for cell in grid.top[_header_index(grid)]] if grid.top else []


def _header_index(grid: TextGrid) -> int:
    counts = [len({cell for cell in row if cell and not is_number(cell)}) for row in grid.top[:_HEADER_ROWS]]
    return counts.index(max(counts))


def _plain(cell: str) -> str:
    """A cell without stray characters, and a negative number with its minus sign in front."""
    text = clean(cell)
    negative = _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2] or negative[3]}" if negative else cell if STORED in cell else text


def number(cell: str | None, default: float) -> float:
    """A cell as a number; the default if it is blank or no plain number."""
    try:
        return float(clean(cell or "").replace(",", "."))
    except ValueError:
        return default


def scaled(cell: str, factor: float) -> str:
    """A number or a clock time, in seconds, times a factor. What is neither is left for the usual message."""
    days = _DAYS.match(text := clean(cell))
    try:
        pieces = [float(piece) for piece in ((text[days.end() :] or "0") if days else text).split(":")]
    except ValueError:
        return cell
    seconds = sum(piece * 60**power for power, piece in enumerate(reversed(pieces)))
    return f"{(seconds + (int(days[1]) * _SECONDS_A_DAY if days else 0)) * factor:.14g}{STORED}"


@dataclass
class Conversion:
    """An export as our `tables`, by full name. `taken` are the sheets that it consists of, whether read or not."""

    taken: list[Sheet]
    log: Log
    tables: dict[str, Sheet] = field(default_factory=dict)
    _read: list[Sheet] = field(default_factory=list)
    _spellings: dict[tuple[str, str], str] = field(default_factory=dict)

    def records(self, sheet: Sheet, field_of: Callable[[str], str], about: str) -> list[Record]:
        """A sheet's rows by the field of each header. Of two columns for one field, the first that is filled counts.

        The tables refer to each other by name, so each name gets the spelling with which it was first seen. `about` is
        the field by which other tables refer to this one.
        """
        fields, rows = [*map(field_of, header_row(sheet.grid))], sheet.grid.cells.rows()
        records = []
        for row, *cells in rows[_header_index(sheet.grid) + 1 :] if rows else ():
            pairs = ((name, _plain(cell)) for name, cell in zip(fields, cells, strict=True) if cell)
            record = {name: self._spelt(about if name in _OWN_FIELDS else name, cell) for name, cell in [*pairs][::-1]}
            records += [record | {ROW: str(row)}] if any(map(str.isalnum, "".join(record.values()))) else []
        return records

    def _spelt(self, kind: str, cell: str) -> str:
        return cell if is_number(cell) else self._spellings.setdefault((kind.rpartition("/")[2], fold(cell)), cell)

    def account(self, table: str, sheet: Sheet, records: Sequence[Record]) -> RowAccount:
        """Open the account of a sheet whose records are read for this table."""
        self._read.append(sheet)
        self.log.accounts.append(RowAccount(f"input.{table}", sheet.place, len(records)))
        return self.log.accounts[-1]

    def leave_out(self, account: RowAccount, reason: str, names: Sequence[str]) -> None:
        """Count the rows with these names as left out, and warn of them."""
        account.leave_out(reason, len(names))
        if names:
            self.log.warn(
                account.table.removeprefix("input."), f"{account.place}: Left out as {reason}: {listing(names)}."
            )

    def add(self, table: str, origin: Sheet, headers: Sequence[str], rows: Iterable[ConvertedRow]) -> None:
        """Make one of our tables, if it has rows. They keep the numbers of their records in the sheet `origin`."""
        if listed := list(rows):
            numbers = pl.Series(ROW, [1, *(int(record[ROW]) for record, _ in listed)], pl.UInt32)
            cells = from_rows([headers, *(cells for _, cells in listed)]).with_columns(numbers)
            grid = TextGrid(origin.place, cells, origin.grid.separator)
            files = tuple(sorted({sheet.place.file for sheet in (origin, *self._read)}))
            self.tables[f"input.{table}"] = Sheet(origin.place, lambda: grid, converted_from=files)
