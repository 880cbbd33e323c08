"""SQL over all runs. DuckDB runs in memory over the Parquet files, so there is no database file to lock or rebuild."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
from duckdb import DuckDBPyConnection
from pyarrow.fs import LocalFileSystem

from cellwright.schemas.catalog import PLANT_TABLES, RESULT_TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.plant import Frames
from cellwright.store.manifest import Damaged, Manifest
from cellwright.store.parquet import arrow_schema
from cellwright.store.statement import require_reading, rows_of
from cellwright.store.store import Store, read_checked

# Those of the named tables that a run was stored without, and that the caller can derive.
Unstored = Callable[[Store, Manifest, Collection[str]], Frames]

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
    manifests = list(store.manifests())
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
    holders: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for manifest in manifests:
        for name, digest in manifest.tables.items():
            holders[name].append((manifest.run, digest))
    for name, table in (RESULT_TABLES | PLANT_TABLES).items():
        if set(name.split(".")) <= words:
            _check(store, name, holders[name])
        rows = ds.FileSystemDataset.from_paths(
            [str(store.table_path(digest)) for _, digest in holders[name]],
            schema=arrow_schema(table.types).insert(0, pa.field("run", pa.string())),
            format=ds.ParquetFileFormat(),
            filesystem=LocalFileSystem(),
            partitions=[ds.field("run") == run for run, _ in holders[name]],
        )
        if more := [held[name].select(pl.lit(run).alias("run"), "*") for run, held in derived.items() if name in held]:
            rows = ds.dataset([rows, ds.dataset(pl.concat(more).to_arrow().cast(rows.schema))])
        connection.register(name, rows)
        if "." in name:
            folder, short = name.split(".")
            connection.execute(f'CREATE SCHEMA IF NOT EXISTS "{folder}"')
            connection.execute(f'CREATE VIEW "{folder}"."{short}" AS FROM temp."{name}"')


def _check(store: Store, name: str, holders: list[tuple[str, str]]) -> None:
    """A changed byte can leave a Parquet file readable and wrong."""
    for digest, run in {digest: run for run, digest in holders}.items():
        try:
            read_checked(store.table_path(digest), digest, f"table {name} of run {run}")
        except Damaged as damage:
            raise Damaged(f"{damage} `cellwright gc --drop {run}` removes that run.") from None
