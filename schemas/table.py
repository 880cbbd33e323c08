"""A table's definition, from which its Polars types, pandera schema, template and reference page are made."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import polars as pl

from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.names import sort_rows

if TYPE_CHECKING:
    import pandera.polars as pa

Kind = Literal["text", "number", "integer", "flag"]
Measure = Literal["time", "length", "area", "money", "share"]

_TYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "number": pl.Float64(),
    "integer": pl.Int64(),
    "flag": pl.Boolean(),
}
# Up to so many rows, checking a table takes less time than starting its checks.
_SMALL_TABLE = 20_000


@dataclass(frozen=True)
class Column:
    """A number is finite and at least `least` (above it, if `strictly`). A required column holds no nulls."""

    name: str
    kind: Kind
    doc: str
    required: bool = False
    measure: Measure | None = None
    least: float | None = 0
    strictly: bool = False
    most: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def dtype(self) -> pl.DataType:
        """Its Polars type."""
        return _TYPES[self.kind]

    def checks(self) -> list[pa.Check]:
        """What pandera asks of each value."""
        import pandera.polars as pa

        if self.choices:
            return [pa.Check.isin(self.choices)]
        if self.kind in ("text", "flag"):
            return []
        return [pa.Check.in_range(*self._range, include_min=not self.strictly)]

    def is_valid(self) -> pl.Expr:
        """Whether a value passes `checks`, or is a null that may be there."""
        value = pl.col(self.name)
        if self.choices:
            valid = value.is_in(self.choices)
        elif self.kind in ("text", "flag"):
            return value.is_not_null() | (not self.required)
        else:
            valid = value.is_between(*self._range, closed="right" if self.strictly else "both")
        return valid.fill_null(not self.required)

    @property
    def _range(self) -> tuple[float, float]:
        largest = sys.float_info.max
        return -largest if self.least is None else self.least, largest if self.most is None else self.most


@dataclass(frozen=True)
class Table:
    """`key` orders the rows and, if `unique`, identifies them.

    A result table with `decision` columns may also stand in `given/` and `current/`, where only those are required.
    """

    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    unique: bool = True
    decision: tuple[str, ...] = ()

    @cached_property
    def types(self) -> pl.Schema:
        """The columns' Polars types, in order."""
        return pl.Schema({column.name: column.dtype for column in self.columns})

    @cached_property
    def pandera(self) -> pa.DataFrameSchema:
        """The schema that checks types, values and the key."""
        import pandera.polars as pa

        columns = {c.name: pa.Column(c.dtype, c.checks(), nullable=not c.required) for c in self.columns}
        unique = list(self.key) if self.unique and self.key else None
        return pa.DataFrameSchema(columns, name=self.name, strict=True, unique=unique)

    @cached_property
    def _all_at_once(self) -> pa.DataFrameSchema:
        """The values and the key as one check. pandera takes milliseconds for each, however small the table."""
        import pandera.polars as pa

        valid = pl.all_horizontal(column.is_valid() for column in self.columns).all()
        if self.unique and self.key:
            valid &= pl.struct(self.key).n_unique() == pl.len()
        return pa.DataFrameSchema(checks=[pa.Check(lambda data: data.lazyframe.select(valid))])

    def as_plan(self) -> Table:
        """This result table as a user writes it."""
        columns = tuple(replace(column, required=column.name in self.decision) for column in self.columns)
        return replace(self, columns=columns, unique=False)

    def empty(self) -> pl.DataFrame:
        """A frame of this table with no rows."""
        return self._empty.clone()

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.types)

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The canonical form: every column in order and of its type, and rows in an order that content alone sets."""
        if unknown := set(frame.columns) - set(self.types):
            raise CheckFailed(f"Table {self.name} has no column {', '.join(sorted(unknown))}.")
        if frame.is_empty():
            return self.empty()
        given = [name for name in self.types if name in frame.columns]
        found = frame.schema
        if any(found.get(name) != dtype for name, dtype in self.types.items()):
            frame = frame.with_columns(
                (pl.col(name) if name in given else pl.lit(None)).cast(dtype).alias(name)
                for name, dtype in self.types.items()
            )
        typed = frame[self.types.names()]
        ties = [] if self.unique else [name for name in given if name not in self.key]
        return materialised(sort_rows(typed, [*self.key, *ties]) if self.key else typed)

    def validate(self, frame: pl.DataFrame) -> None:
        """Raise `CheckFailed` unless pandera accepts the frame."""
        typed = frame.schema == self.types
        if typed and frame.is_empty():
            return
        from pandera.errors import SchemaError, SchemaErrors

        # A table that this does not pass goes through the checks one by one, which name the fault.
        if typed and frame.height <= _SMALL_TABLE:
            with suppress(SchemaError, SchemaErrors):
                self._all_at_once.validate(frame)
                return
        try:
            self.pandera.validate(frame)
        except (SchemaError, SchemaErrors) as error:
            raise CheckFailed(f"Table {self.name} does not fit its schema: {error}") from error


def materialised(frame: pl.DataFrame) -> pl.DataFrame:
    """Each column as one plain array. Polars rounds otherwise on a repeated literal, or on a column in pieces.

    Without this, a stage's last digits would depend on whether its input came from memory or from the store.
    """
    return pl.DataFrame([column.rechunk() for column in frame])


def label(name: str, doc: str, *, required: bool = True) -> Column:
    """A column of names."""
    return Column(name, "text", doc, required)


PERIOD = label("period", "The period's label; `all` when demand has no periods, or they are pooled.")
PART = label("part", "The part.")
STEP = label("step", "The step of the part's routing.")
OPERATION = label("operation", "The operation; `part/step` for a step that names none.")
MACHINE = label("machine", "The machine type.")
UNIT = label("unit", "One machine of a type, such as `M2#1`.")
CELL = label("cell", "The cell.")
