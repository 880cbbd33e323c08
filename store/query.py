"""SQL over all runs. DuckDB runs in memory over the Parquet files, so there is no database file to lock or rebuild."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
from duckdb import DuckDBPyConnection
from pyarrow.fs import LocalFileSystem

from cellwright.schemas.catalog import PLANT_TABLES, RESULT_TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.plant import Frames
from cellwright.schemas.table import Table
from cellwright.store.manifest import Damaged, Manifest
from cellwright.store.parquet import arrow_schema
from cellwright.store.statement import require_reading, rows_of
from cellwright.store.store import Store, read_checked

# Those of the named tables that a run was stored without, and that the caller can derive.
Unstored = Callable[[Store, Manifest, Collection[str]], Frames]

# A table with no more stored bytes than this is read whole, which is far quicker for many small files than streaming.
_IN_MEMORY_BYTES = 32 * 1024**2

_RUN_COLUMNS = {
    "run": pl.String(),
    "started": pl.Datetime("us"),
    "kind": pl.String(),
    "plant": pl.String(),
    "label": pl.String(),
    "parent": pl.String(),
    "status": pl.String(),
    "accepted": pl.Boolean(),
    "seconds": pl.Float64(),
}


def runs_table(store: Store, manifests: Iterable[Manifest]) -> pl.DataFrame:
    """One row per run. `started` is in UTC."""
    standing = set(store.accepted().values())
    rows = [
        manifest.model_dump(include=set(_RUN_COLUMNS))
        | {"accepted": manifest.run in standing, "started": manifest.started.replace(tzinfo=None)}
        for manifest in manifests
    ]
    return pl.DataFrame(rows, _RUN_COLUMNS)


def query(store: Store, sql: str, unstored: Unstored = lambda *_: {}) -> pl.DataFrame:
    """Run one SELECT. Each table holds the rows of every run, with a first column `run`."""
    store.require()
    manifests = list(store.manifests(stages=False))
    settings = {"autoinstall_known_extensions": "false", "autoload_known_extensions": "false", "temp_directory": ""}
    try:
        with duckdb.connect(config={**settings, "python_enable_replacements": "false"}) as connection:
            require_reading(connection, sql)
            connection.register("runs", runs_table(store, manifests).to_arrow())
            sources = _sources(connection, sql)
            derived = {manifest.run: unstored(store, manifest, sources) for manifest in manifests}
            _add_tables(connection, store, manifests, set(re.findall(r"\w+", sql.lower())), derived)
            connection.execute("SET enable_external_access = false; SET lock_configuration = true")
            return rows_of(connection.sql(sql))
    except duckdb.Error as error:
        raise InputError(f"The query failed. {error}") from None


def _sources(connection: DuckDBPyConnection, sql: str) -> set[str]:
    """The names that the query may use as tables. Its parse tree tells the table `trips` from a column of that name."""
    ((tree,),) = connection.execute("SELECT json_serialize_sql(?::VARCHAR)", [sql]).fetchall()
    if tree.startswith('{"error":true'):  # DuckDB gives no tree for a PIVOT
        return set(re.findall(r"\w+", sql.lower()))
    return set(re.findall(r'"(?:table_name|value)":"(\w+)"', tree.lower()))


def _add_tables(
    connection: DuckDBPyConnection, store: Store, manifests: list[Manifest], words: set[str], derived: dict[str, Frames]
) -> None:
    """Register each table over all runs. `words` are the query's, and `derived` has unstored tables by run."""
    # These two functions take a name that may be worked out. Otherwise a table that is not named needs no rows.
    reads_any = not words.isdisjoint({"query", "query_table"})
    for name, table in (RESULT_TABLES | PLANT_TABLES).items():
        is_read = reads_any or set(name.split(".")) <= words
        holders = [(m.run, m.tables[name]) for m in manifests if name in m.tables] if is_read else []
        rows = _rows(store, table, holders, _checked_size(store, name, holders))
        if more := [held[name].select(pl.lit(run).alias("run"), "*") for run, held in derived.items() if name in held]:
            rows = ds.dataset([rows, ds.dataset(pl.concat(more).to_arrow().cast(rows.schema))])
        connection.register(name, rows)
        if "." in name:
            folder, short = name.split(".")
            connection.execute(f'CREATE SCHEMA IF NOT EXISTS "{folder}"')
            connection.execute(f'CREATE VIEW "{folder}"."{short}" AS FROM temp."{name}"')


def _rows(store: Store, table: Table, holders: list[tuple[str, str]], size: int) -> ds.Dataset:
    """The table of each (run, hash), in files of `size` bytes together. Columns added since it was written are null."""
    schema = arrow_schema(table.types).insert(0, pa.field("run", pa.string()))
    if 0 < size <= _IN_MEMORY_BYTES:
        paths = [store.table_path(digest) for digest in {digest for _, digest in holders}]
        options: dict[str, Any] = {"glob": False, "missing_columns": "insert", "extra_columns": "ignore"}
        files = pl.scan_parquet(paths, schema=table.types, include_file_paths="_file", **options)
        files = files.with_columns(pl.col("_file").str.strip_suffix(".parquet").str.tail(len(holders[0][1])))
        runs = pl.LazyFrame(holders, ["run", "_file"], orient="row")
        rows = runs.join(files, on="_file", maintain_order="left_right").drop("_file").collect()
        return ds.dataset(rows.to_arrow().cast(schema))
    return ds.FileSystemDataset.from_paths(
        [str(store.table_path(digest)) for _, digest in holders],
        schema=schema,
        format=ds.ParquetFileFormat(),
        filesystem=LocalFileSystem(),
        partitions=[ds.field("run") == run for run, _ in holders],
    )


def _checked_size(store: Store, name: str, holders: list[tuple[str, str]]) -> int:
    """The bytes of all runs' files. Each is rehashed, as a changed byte can leave a Parquet file readable and wrong."""
    sizes = {}
    for digest, run in {digest: run for run, digest in holders}.items():
        try:
            sizes[digest] = len(read_checked(store.table_path(digest), digest, f"table {name} of run {run}"))
        except Damaged as damage:
            raise Damaged(f"{damage} `cellwright gc --drop {run}` removes that run.") from None
    return sum(sizes[digest] for _, digest in holders)
