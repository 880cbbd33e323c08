"""The command `check`, and what it prints."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from cellwright.cli.options import PlantArgument, SetOption, StoreOption, overrides, printable, say_error

if TYPE_CHECKING:
    from cellwright.intake import Findings
    from cellwright.intake.drawings.reading import DrawingReading
    from cellwright.intake.findings import RowAccount
    from cellwright.intake.reconciliation import Reconciliation

app = typer.Typer()

# The names that the reconciliation lists of each kind, before a count of the rest.
_NAMES_SHOWN = 20


@app.command()
def check(plant: PlantArgument, assignments: SetOption = None, store: StoreOption = None) -> None:
    """Show how the input is understood, and every problem in it."""
    from cellwright.intake import check_plant

    findings = check_plant(plant, overrides(assignments))
    for note in sorted(findings.notes, key=lambda note: note.kind == "warning"):
        text = note.note.removeprefix(f"{note.subject}: ")
        print(printable(f"{'Warning: ' * (note.kind == 'warning')}{note.subject}: {text}"), flush=True)
    if findings.drawing:
        _show_drawing(findings, findings.drawing, store)
    if findings.problems:
        say_error("\n".join(map(str, findings.problems)))
    if findings.suggestion:
        say_error(f"\nTo settle this, complete the following and paste it into plant.yaml:\n\n{findings.suggestion}")
    if findings.problems or findings.reconciliation is None:
        raise typer.Exit(2)
    _print_accounts(findings.accounts)
    _print_totals(findings.reconciliation)
    counts = (f"{name.removeprefix('input.')} ({rows:,} rows)" for name, rows in findings.rows.items())
    warnings = sum(note.kind == "warning" for note in findings.notes)
    verdict = f"No problems, but {warnings:,} warning{'s' * (warnings > 1)} above." if warnings else "No problems."
    print(f"\n{verdict} Read {', '.join(counts)}.")


def _show_drawing(findings: "Findings", reading: "DrawingReading", store: Path | None) -> None:
    """Its layers, settings that name them, and a picture, which goes into the store's folder."""
    from cellwright.cli.display import print_rows
    from cellwright.report.drawing_picture import draw_understood
    from cellwright.report.files import writing
    from cellwright.schemas.catalog import TABLES
    from cellwright.schemas.shapes import shapes_of
    from cellwright.store.store import Store

    if reading.layers:
        print(printable(f"\nThe layers of {reading.file}:\n"))
        rows = [(la.name, la.entities, la.proposal or "hidden" * la.hidden, la.role or "") for la in reading.layers]
        print_rows(("layer", "entities", "looks like", "read as"), rows)
    if findings.drawing_advice:
        print(printable(f"\nIf that is right, put this into plant.yaml:\n\n{findings.drawing_advice.rstrip()}"))
    for problem in (problem for problem in reading.log.problems if problem not in findings.problems):
        print(printable(f"\nIt could not be used as it is. {problem}"))
    if reading.walls:
        path, shapes = Store(store).root / "drawing.svg", shapes_of(TABLES["input.outline"].empty(), reading.shapes)
        layout = TABLES["current.layout"].empty() if findings.drawn_layout is None else findings.drawn_layout
        walls = [line.tolist() for line in reading.walls]
        picture = draw_understood(f"What is read from {reading.file}", walls, shapes, layout, reading.unit)
        with writing(path):
            path.write_text(f"{picture}\n", encoding="utf-8")
        print(printable(f"\nA picture of what is read: {path}"), flush=True)


def _print_accounts(accounts: "Sequence[RowAccount]") -> None:
    from cellwright.cli.display import print_rows

    rows = []
    for account in accounts:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in account.left_out.items())
        table = account.table.removeprefix("input.")
        rows.append((str(account.place), table, account.read, account.used, account.read - account.used, reasons))
    print("\nReconciliation: compare these figures with your ERP.\n")
    print_rows(("source", "table", "rows read", "used", "left out", "why"), rows)


def _print_totals(totals: "Reconciliation") -> None:
    from cellwright.cli.display import print_rows
    from cellwright.schemas.measures import figure

    if totals.work.height:
        basis = "one of each part" if totals.ordered is None else f"the {figure(totals.ordered)} pieces in demand"
        print(f"\nWork for {basis}, setups included, with each step on its quickest machine:\n")
        work = totals.work if totals.work["movable_hours"].sum() else totals.work.drop("movable_hours")
        headers = ("machine", "parts", "pieces", "hours", "of which another machine could do")
        print_rows(headers[: work.width], [*work.rows(), ("all", None, None, *work[:, 3:].sum().row(0))])
    if totals.trips.height:
        print("\nTrips of the from-to chart:\n")
        print_rows(
            ("place", "trips out", "trips in"), [*totals.trips.rows(), ("all", *totals.trips[:, 1:].sum().row(0))]
        )
    if reach := totals.coverage:
        print()
        _print_names("Demand that reached no routing", (f"{name} ({figure(n)})" for name, n in reach.unrouted.items()))
        _print_names("Routings without demand", reach.routings_without_demand)
        _print_names("Components without a routing, taken as bought in", reach.bought_in)


def _print_names(what: str, names: Iterable[str]) -> None:
    from cellwright.schemas.names import listing

    print(printable(f"{what}: {listing(names, _NAMES_SHOWN) or 'none'}."))
