"""What stands in the way, what to change, and what is gained."""

import polars as pl

from cellwright.report.blocks import PageColumn, PageSection, amount, paragraph, prose, section, table
from cellwright.report.run import ShownRun
from cellwright.report.wording import counted, percent, rounded

BASELINE_TITLES = {"current": "Today", "functional": "Functional layout", "unconstrained": "Without cells"}

_BASELINE_NOTES = {
    "current": "The baseline is today's floor, with the same purchases put into its free places.",
    "functional": "The baseline is the same units, with like machines grouped in departments.",
    "unconstrained": "The baseline is the same units placed freely. It shows what keeping cells together costs, "
    "and claims no saving.",
}


def violations(run: ShownRun) -> PageSection | None:
    """The broken limits, each with its cure."""
    fields = PageColumn("Limit", "limit"), PageColumn("Where", "where"), prose("What is lacking, and the cure", "cure")
    return section("violations", "Broken limits", table(None, run["violations"], *fields))


def changes(run: ShownRun) -> PageSection | None:
    """A replan's list of changes."""
    listed = table(
        None,
        run["changes"],
        PageColumn("Action", "action", str.capitalize),
        PageColumn("Unit or part", "subject"),
        prose("What to do", "detail"),
        amount("Cost", "cost", run.units.money),
        amount(f"Saving in {counted(run.settings.horizon, 'period')}", "saving", run.cost),
        whole=True,
    )
    forced = run["changes"]["saving"].has_nulls()
    return section(
        "changes", "Changes", listed, paragraph("Demand forces the changes without a saving.") if forced else None
    )


def comparison(run: ShownRun) -> PageSection | None:
    """The design beside its baseline."""
    if run.baseline is None or not run.comparison:
        return None
    measures = {
        "investment": ("Investment", run.units.money),
        "travel_distance": ("Loaded travel per period", run.units.length),
        "trips_between_cells": ("Trips between cells per period", rounded),
        "vehicles": ("Vehicles in the busiest period", rounded),
        "flow_time": ("Flow time", run.units.time),
    }
    rows = [
        (label, write(row["before"]), write(row["after"]), row["change"])
        for measure, (label, write) in measures.items()
        if (row := run.comparison.get(measure))
    ]
    compared = table(
        None,
        pl.DataFrame(rows, ["measure", "before", "after", "change"], orient="row"),
        PageColumn("Measure", "measure"),
        amount(BASELINE_TITLES[run.baseline], "before", str),
        amount("This design", "after", str),
        amount("Change", "change", lambda change: f"{'+' if change > 0 else ''}{percent(change)}".replace("-", "−")),
    )
    by_department = run.baseline != "unconstrained" and run["current.cells"].is_empty()
    lead = paragraph(
        _BASELINE_NOTES[run.baseline],
        "Its departments count as its cells." if by_department and "trips_between_cells" in run.comparison else None,
    )
    return section("comparison", "Comparison", lead, compared)
