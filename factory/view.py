"""A view of a run's tables and settings that shows only what its holder has declared."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import polars as pl
from pydantic import BaseModel

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Assumption, Frames
from cellwright.schemas.results.run import NoteKind
from cellwright.schemas.settings import Settings


@dataclass(frozen=True)
class Declaration:
    """What a stage may look at.

    `reads` names tables (`units`, `input.routings`) or single columns (`input.machines:price`, which brings the
    table's key along). `settings` names keys (`cells.max_size`) or whole groups (`cells`).
    """

    name: str
    reads: tuple[str, ...]
    settings: tuple[str, ...]

    @cached_property
    def columns(self) -> dict[str, list[str]]:
        """The columns read of each table."""
        wanted: dict[str, set[str]] = {}
        for read in self.reads:
            name, _, column = read.partition(":")
            table = TABLES[name]
            if column and column not in table.types:
                raise KeyError(f"Stage {self.name} reads {read}, which does not exist.")
            wanted.setdefault(name, set(table.key)).update([column] if column else table.types)
        return {name: [c for c in TABLES[name].types if c in wanted[name]] for name in sorted(wanted)}

    def require(self, other: "Declaration", but: Collection[str] = ()) -> None:
        """Raise `KeyError` unless this declares every column that the other does, outside the tables `but`."""
        for name, columns in other.columns.items():
            if name not in but and (missing := set(columns) - set(self.columns.get(name, ()))):
                raise KeyError(f"Stage {self.name} does not declare that it reads {name}:{min(missing)}.")


class PlantView:
    """The plant, and the results so far. Anything undeclared raises `KeyError`, so the cache key misses nothing."""

    def __init__(self, declared: Declaration, tables: Frames, settings: Settings) -> None:
        self._declared, self._tables, self._settings = declared, tables, settings
        self.settings = cast(Settings, _DeclaredSettings(settings, declared))
        self.assumptions: list[Assumption] = []

    def __getitem__(self, name: str) -> pl.DataFrame:
        """The declared columns of a table, in canonical row order; empty where the run has none."""
        if name not in self._declared.columns:
            raise KeyError(f"Stage {self._declared.name} does not declare that it reads {name}.")
        frame = self._tables[name] if name in self._tables else TABLES[name].empty()
        return frame[self._declared.columns[name]]

    def assume(self, subject: str, note: str, kind: NoteKind = "default") -> None:
        """Record a default, warning or advice. A note that an earlier stage made is listed once."""
        self.assumptions.append(Assumption(subject, note, kind))

    def narrowed(self, fewer: Declaration) -> "PlantView":
        """A view of fewer tables and columns, all of which this one must declare."""
        self._declared.require(fewer)
        return PlantView(fewer, self._tables, self._settings)

    @property
    def sources(self) -> list[pl.DataFrame | None]:
        """The very frames behind the declared tables."""
        return [self._tables.get(name) for name in self._declared.columns]


class _DeclaredSettings:
    def __init__(self, group: "BaseModel | _DeclaredSettings", declared: Declaration, prefix: str = "") -> None:
        self._group, self._declared, self._prefix = group, declared, prefix

    def __getattr__(self, name: str) -> Any:
        key, value = self._prefix + name, getattr(self._group, name)
        if key in self._declared.settings:
            return value
        if isinstance(value, BaseModel | _DeclaredSettings):
            return _DeclaredSettings(value, self._declared, f"{key}.")
        raise KeyError(f"Stage {self._declared.name} does not declare that it reads the setting {key}.")
