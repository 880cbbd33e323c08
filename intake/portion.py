"""The rows of a table that one sheet gave."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from cellwright.intake.findings import Place, RowAccount
from cellwright.schemas.sources import Source


@dataclass(frozen=True)
class Portion:
    """Rows of `table`, with ROW, and the user's header for each column.

    `source` and `account` are those of the sheet, which may have been read for another table and only carry these rows.
    `converted_from` names the files of a sheet that we made from another program's tables.
    """

    table: str
    place: Place
    frame: pl.DataFrame
    headers: Mapping[str, str]
    source: Source
    account: RowAccount
    converted_from: tuple[str, ...] = ()

    @property
    def is_carried(self) -> bool:
        """Whether the rows stood beside those of another table, as a part's lot size does beside its steps."""
        return self.account.table != self.table
