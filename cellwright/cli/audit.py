"""Commands that trace, check and tidy the store."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from cellwright.cli.options import Format, JsonOption, StoreOption, printable, say_error
from cellwright.schemas.errors import InputError

app = typer.Typer()


@app.command()
def lineage(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="An id, the start of one, or `latest`.")] = None,
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Default: the whole run.")] = "stages",
    file: Annotated[Path | None, typer.Option(help="List the runs that read a file with this content.")] = None,
    openlineage: Annotated[bool, typer.Option("--openlineage", help="Print the run's events, one a line.")] = False,
    json: JsonOption = False,
    store: StoreOption = None,
) -> None:
    """Trace a table to its files, settings, code and solver, or a file to the runs that used it."""
    from json import dumps

    from cellwright.cli.display import print_frame, print_json
    from cellwright.store.lineage import runs_using, trace
    from cellwright.store.manifest import sha256
    from cellwright.store.openlineage import events
    from cellwright.store.query import runs_table
    from cellwright.store.store import Store

    place = Store(store)
    if file is not None:
        place.require()
        if not file.is_file():
            raise InputError(f"{file} is not a file. Name one of a plant's input files.")
        users = runs_using(place.manifests(stages=False), sha256(file.read_bytes()))
        print_frame(runs_table(place, users), Format.json if json else Format.table)
    elif run is None:
        raise InputError("Name a run and a table, as in `cellwright lineage latest cells`, or give --file.")
    elif openlineage:
        print("\n".join(map(dumps, events(place.manifest(run)))))
    elif json:
        print_json(trace(place.manifest(run), table))
    else:
        print(printable("\n".join(_tree(trace(place.manifest(run), table)))))


def _tree(node: dict[str, Any]) -> Iterator[str]:
    yield from _describe(node)
    for child in (*node.get("stages", ()), *node.get("reads", ()), *node.get("files", ())):
        yield from (f"|  {line}" for line in _tree(child))


def _describe(node: dict[str, Any]) -> Iterator[str]:
    if "stage" not in node:
        name = f"file {node['file']}" if "file" in node else f"table {node['table']}"
        yield f"{name}  {node['hash']}  {node.get('derived', '')}".rstrip()
        return
    title = f"stage {node['stage']}" + (f", round {node['round']}" if node["round"] else "")
    if node.get("repeated"):
        yield f"{title} (as above)"
        return
    reused = f"reused from run {node['cached_from']}" if "cached_from" in node else None
    yield f"{title}: {node['status']}; {reused or 'computed because ' + node['recomputed_because']}"
    yield f"|  code {node['code'][:12]}" + (f", solver {node['solver']}" if node["solver"] else "")
    if settings := [f"{key}={value}" for key, value in node["settings"].items() if value is not None]:
        yield f"|  settings {' '.join(settings)}"


@app.command()
def verify(
    run: Annotated[str | None, typer.Argument(metavar="RUN", help="Default: every run.")] = None,
    recompute: Annotated[bool, typer.Option("--recompute", help="Also solve again from the stored inputs.")] = False,
    store: StoreOption = None,
) -> None:
    """Rehash everything that a run stored, and run its evaluators again."""
    from cellwright.flows import verify as verifying
    from cellwright.store.store import Store

    checked = failed = 0
    for name, found in verifying.verify(Store(store), run, recompute):
        lines = [f"{name}  {'FAILED' if found.faults else 'ok'}", *found.faults, *found.notes]
        print(printable("\n  ".join(lines)), flush=True)
        checked, failed = checked + 1, failed + bool(found.faults)
    if failed:
        say_error(f"{failed} of {checked} runs failed verification.")
        raise typer.Exit(1)
    print(f"Runs verified: {checked}.")


@app.command()
def gc(
    keep: Annotated[int | None, typer.Option(min=0, help="Drop all but each plant's newest so many runs.")] = None,
    drop: Annotated[list[str] | None, typer.Option(metavar="RUN", help="Drop this run.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Remove without asking.")] = False,
    store: StoreOption = None,
) -> None:
    """Show, then remove, what no kept run needs. Accepted runs are always kept."""
    from cellwright.store.gc import find_garbage, remove
    from cellwright.store.store import Store

    place = Store(store)
    garbage = find_garbage(place, keep, drop or ())
    if not garbage.paths:
        print("Nothing to remove.")
        return
    print("\n".join(str(path.relative_to(place.root)) for path in garbage.paths))
    print(f"No kept run needs these {len(garbage.paths)} files ({garbage.size:,} bytes); runs: {len(garbage.runs)}.")
    if yes or (sys.stdin.isatty() and typer.confirm("Remove them?")):
        removed = remove(place, garbage)
        print(f"Removed {len(removed.paths)} files ({removed.size:,} bytes).")
    else:
        print("Nothing was removed; add --yes to do so.")
