"""Parquet files and DuckDB databases. Row 1 is the first record, so the column names stand in row 0."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from cellwright.intake import limits
from cellwright.intake.findings import Place
from cellwright.intake.grid import Sheet, TextGrid, numbered, require_size, trimmed
from cellwright.intake.text import STORED, shown

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_CLOSED_OFF = ("enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions")


def parquet_grid(place: Place, data: bytes) -> TextGrid:
    """The table in a Parquet file's bytes, as text. Raises `InputError` if they are damaged or too many."""
    import pyarrow
    from pyarrow import parquet

    if not data.endswith(b"PAR1"):
        raise place.unsettled("The Parquet file is cut short, or is not Parquet.")
    damage = (pyarrow.ArrowException, OSError, ValueError, pl.exceptions.PolarsError, pl.exceptions.PanicException)
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        require_size(place, file.metadata.num_rows, file.metadata.num_columns)
        return _grid(place, pl.DataFrame(file.read(use_threads=False)))
    except damage as error:
        raise place.error(f"The Parquet file cannot be read: {shown(str(error))}", "Export it again.") from None


def database_sheets(place: Place, data: bytes) -> list[Sheet]:
    """A sheet for each table in a DuckDB file's bytes. One outside `main` has its schema's name: `given.layout`."""
    with _connection(place, data) as database:
        names = database.sql("select table_schema, table_name from information_schema.tables order by all").fetchall()
    places = [Place(place.file, table if schema == "main" else f"{schema}.{table}") for schema, table in names]
    return [Sheet(at, partial(_table_grid, at, data, name)) for at, name in zip(places, names, strict=True)]


def _table_grid(place: Place, data: bytes, name: tuple[str, ...]) -> TextGrid:
    quoted = ".".join('"' + piece.replace('"', '""') + '"' for piece in ("plant", *name))
    with _connection(place, data) as database:
        table = database.sql(f"from {quoted} limit {limits.ROWS + 1}")
        require_size(place, table.count("*").fetchall()[0][0], len(table.columns))
        # Polars has no type for an interval.
        if "INTERVAL" not in map(str, table.types):
            return _grid(place, table.pl())
        columns = (f"#{i}::varchar" if str(kind) == "INTERVAL" else f"#{i}" for i, kind in enumerate(table.types, 1))
        frame = table.select(", ".join(columns)).pl()
        frame.columns = table.columns
        return _grid(place, frame)


@contextmanager
def _connection(place: Place, data: bytes) -> Iterator["DuckDBPyConnection"]:
    """Opens a copy, so that the tables are those of the bytes kept, and no writer is locked out."""
    import duckdb

    if data[8:12] != b"DUCK":
        raise place.error("The file is not a DuckDB database.", "Export its tables as CSV or Parquet.")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "plant.duckdb")
        copy.write_bytes(data)
        try:
            with duckdb.connect(copy, read_only=True, config=dict.fromkeys(_CLOSED_OFF, False)) as database:
                yield database
        except duckdb.IOException:
            raise place.unsettled("The database is cut short or damaged.") from None
        except (duckdb.Error, pl.exceptions.PolarsError, UnicodeError) as error:
            raise place.error(f"The database cannot be read: {shown(str(error))}", "Export it again.") from None


def _grid(place: Place, frame: pl.DataFrame) -> TextGrid:
    columns = {str(i): pl.concat([pl.Series([column.name]), _text(column)]) for i, column in enumerate(frame)}
    return TextGrid(place, numbered(trimmed(pl.DataFrame(columns)), first_row=0))


def _text(column: pl.Series) -> pl.Series:
    cell, kind = pl.first(), column.dtype
    if kind.is_float() or kind.is_decimal():
        whole = cell.cast(pl.Float64).cast(pl.Int64, strict=False)
        is_whole = whole == cell.cast(pl.Float64)
        text = pl.when(is_whole).then(whole.cast(pl.String)).otherwise(cell.cast(pl.String) + STORED)
    elif kind == pl.Duration:
        text = pl.format("0:00:{}", cell.dt.total_microseconds() / 1e6)
    elif kind.is_nested() or kind in (pl.Binary, pl.Object):
        text = pl.when(cell.is_not_null()).then(pl.lit(f"({kind.base_type()})"))
        if kind == pl.List(pl.String):
            text = cell.list.join(";")
    else:
        text = cell.cast(pl.String)
    return column.to_frame().select(text).to_series()
