"""Commands that read stored runs."""

from dataclasses import asdict, astuple
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from cellwright.cli.options import Format, FormatOption, JsonOption, RunArgument, StoreOption
from cellwright.schemas.errors import InputError

app = typer.Typer()


class TableFiles(StrEnum):
    """The kinds of file in an exported folder."""

    csv = "csv"
    parquet = "parquet"


@app.command()
def runs(
    limit: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
    format: FormatOption = Format.table,
    store: StoreOption = None,
) -> None:
    """List the stored runs and the failed scheduled ones, newest first. Times are UTC."""
    import polars as pl

    from cellwright.cli.display import print_frame
    from cellwright.store.attempts import with_failures
    from cellwright.store.query import runs_table
    from cellwright.store.store import Store

    place = Store(store)
    listed = runs_table(place, islice(place.manifests(stages=False), limit))
    listed = with_failures(place, listed).slice(0, limit)
    if format is Format.table and listed["cause"].is_null().all():
        listed = listed.drop("cause")
    print_frame(listed.with_columns(pl.col("started").dt.strftime("%Y-%m-%d %H:%M:%S")), format)


@app.command()
def show(
    run: RunArgument,
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Such as cells, or input.demand.")],
    format: FormatOption = Format.table,
    store: StoreOption = None,
) -> None:
    """Print one table of a run."""
    from cellwright.cli.display import print_frame
    from cellwright.flows.summaries import unstored_tables
    from cellwright.store.store import Store, table_digest

    place = Store(store)
    manifest = place.manifest(run)
    derived = unstored_tables(place, manifest, [table])
    print_frame(derived[table] if derived else place.read_table(table, table_digest(manifest, table)), format)


@app.command()
def sql(
    query: Annotated[str, typer.Argument(metavar="QUERY", help="One SELECT or PIVOT, in DuckDB's SQL.")],
    format: FormatOption = Format.table,
    store: StoreOption = None,
) -> None:
    """Query all runs at once. Every table has a column `run`, and `runs` lists them."""
    from cellwright.cli.display import print_frame
    from cellwright.flows.summaries import unstored_tables
    from cellwright.store import query as queries
    from cellwright.store.store import Store

    print_frame(queries.query(Store(store), query, unstored_tables), format)


@app.command()
def diff(first: RunArgument, second: RunArgument, json: JsonOption = False, store: StoreOption = None) -> None:
    """Compare two runs: inputs, settings, decisions and headline figures."""
    from cellwright.cli.display import print_json, print_rows
    from cellwright.flows import diff as comparing
    from cellwright.store.store import Store

    place = Store(store)
    differences = comparing.diff(place, first, second)
    if json:
        print_json([asdict(difference) for difference in differences])
    elif differences:
        print_rows(["", "what", place.find(first), place.find(second)], [astuple(d) for d in differences])
    else:
        print("The two runs have the same inputs, settings, decisions and figures.")


@app.command()
def report(
    run: RunArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    store: StoreOption = None,
) -> None:
    """Write a run's report."""
    from cellwright.flows.pages import write_page
    from cellwright.flows.summaries import stored_result
    from cellwright.store.store import Store

    place = Store(store)
    manifest = place.manifest(run)
    write_page(stored_result(place, manifest), manifest, _outside(out, place.root))
    print(f"Report: {out}")


@app.command()
def export(
    run: RunArgument,
    out: Annotated[Path, typer.Option(metavar="PATH", help="FILE.xlsx, FILE.dxf, FILE.svg, or a folder.")],
    format: Annotated[TableFiles | None, typer.Option(help="The files in a folder. Default: csv.")] = None,
    store: StoreOption = None,
) -> None:
    """Export a run for Excel or CAD, or as a folder of tables."""
    from cellwright.flows.summaries import stored_result
    from cellwright.report import export as exporting
    from cellwright.store.store import Store

    place = Store(store)
    exporting.export(stored_result(place, place.manifest(run)), _outside(out, place.root), format and format.value)
    print(f"Wrote {out}")


def _outside(out: Path, store: Path) -> Path:
    if out.resolve().is_relative_to(store.resolve()):
        raise InputError(f"{out} is inside the store, which only Cellwright writes to. Choose another place.")
    out.parent.mkdir(parents=True, exist_ok=True)
    return out
