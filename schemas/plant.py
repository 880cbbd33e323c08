"""What goes into a run, and what comes out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import nearest
from cellwright.schemas.results.run import NoteKind
from cellwright.schemas.settings import Settings

# Tables by their full names.
Frames = Mapping[str, pl.DataFrame]


@dataclass(frozen=True)
class Assumption:
    """A row of `assumptions`."""

    subject: str
    note: str
    kind: NoteKind = "default"


@dataclass(frozen=True)
class Plant:
    """A plant as read: conformed, validated tables by full name (`input.routings`), in the plant's units.

    `files` holds the original bytes by path relative to the plant, and `origins` the files behind each table.
    `place` is the full path of its folder or lone file.
    """

    name: str
    tables: Mapping[str, pl.DataFrame]
    settings: Settings
    assumptions: tuple[Assumption, ...] = ()
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    origins: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    place: str | None = None

    def table(self, name: str) -> pl.DataFrame:
        """The table, empty if the plant has none."""
        return self.tables[name] if name in self.tables else TABLES[name].empty()


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, pl.DataFrame]):
    """A run's tables by name, inputs included. `run` and `report` are set when it was stored."""

    plant: str
    settings: Settings
    tables: Mapping[str, pl.DataFrame]
    run: str | None = None
    report: Path | None = None

    @property
    def status(self) -> str:
        """`done`, `infeasible` or `unsolved`."""
        first_pass = self["stages"].filter(pl.col("round") == 0)["status"]
        return next((status for status in ("infeasible", "unsolved") if status in first_pass), "done")

    def table(self, name: str) -> pl.DataFrame:
        """The table, empty if this run has none."""
        return self.tables[name] if name in self.tables else TABLES[name].empty()

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"This run has no table {name}. Its nearest is {nearest(name, self.tables, 0)}.")
        return self.tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def __repr__(self) -> str:
        return f"Result({self.plant}, {self.status}, tables: {', '.join(self.tables)})"
