"""Tables that `sources` takes straight from a database.

`engines` knows each kind of database, `address` keeps its URL secret, and `snapshot` fetches the rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl

from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, QueryPlace
from cellwright.intake.grid import Sheet, TextGrid, numbered, trimmed
from cellwright.intake.text import STORED
from cellwright.intake.vocabulary import short_name
from cellwright.schemas.errors import InputError
from cellwright.schemas.sources import Source


@dataclass(frozen=True)
class Query:
    """A SELECT, its place in the settings, and the seconds that it may take."""

    place: QueryPlace
    text: str
    timeout: float


@dataclass
class Databases:
    """What the databases have answered. A plant may be read several ways, and each database is asked only once.

    `files` are the SQLite files among them.
    """

    files: set[Path] = field(default_factory=set)
    _answers: dict[tuple[str, tuple[Query, ...]], list[pl.DataFrame] | InputError] = field(default_factory=dict)

    def sheets(self, sources: Mapping[str, Sequence[Source]], folder: Folder, log: Log) -> dict[tuple[str, int], Sheet]:
        """The rows of each entry that has a query, by full table name and position. `log` says why any are missing.

        The queries and their rows are added to the folder's `fetched`, so that a run keeps them.
        """
        asked: dict[str, dict[tuple[str, int], Query]] = {}
        for table, entries in sources.items():
            for entry, source in enumerate(entries):
                if source.database and source.query:
                    position = f".{entry}" if len(entries) > 1 else ""
                    place = QueryPlace(f"sources.{short_name(table)}{position}.query")
                    asked.setdefault(source.database, {})[table, entry] = Query(place, source.query, source.timeout)
        sheets = {}
        for variable, queries in asked.items():
            with log.collecting():
                answers = self._ask(variable, tuple(queries.values()), folder.root)
                for (entry_of, query), rows in zip(queries.items(), answers, strict=True):
                    folder.fetched |= {query.place.file: query.text.encode(), query.place.rows_file: _as_csv(rows)}
                    sheets[entry_of] = Sheet(query.place, partial(_grid, query.place, rows))
        return sheets

    def _ask(self, variable: str, queries: tuple[Query, ...], root: Path) -> list[pl.DataFrame]:
        # SQLAlchemy is loaded only for a plant that needs it.
        from cellwright.intake.databases.address import Address
        from cellwright.intake.databases.snapshot import fetch

        if (variable, queries) not in self._answers:
            try:
                address = Address.named(variable, queries[0].place, root)
                self.files.update(filter(None, [address.file]))
                self._answers[variable, queries] = fetch(address, queries)
            except InputError as error:
                self._answers[variable, queries] = error
        answer = self._answers[variable, queries]
        if isinstance(answer, InputError):
            raise answer
        return answer


def _grid(place: QueryPlace, rows: pl.DataFrame) -> TextGrid:
    """Row 1 is the first record, so the column names stand in row 0."""
    return TextGrid(place, numbered(trimmed(rows), first_row=0))


def _as_csv(rows: pl.DataFrame) -> bytes:
    return rows.select(pl.all().str.strip_suffix(STORED)).write_csv(include_header=False).encode()
