"""What stands in the way, what to change, and what is gained."""

import polars as pl

from cellwright.report.blocks import PageColumn, PageSection, amount, note, paragraph, prose, section, table
from cellwright.report.run import ShownRun
from cellwright.report.verdict import redesign_declined
from cellwright.report.wording import counted, percent, rounded

BASELINE_TITLES = {"current": "Today", "functional": "Functional layout", "unconstrained": "Without cells"}

_BASELINE_NOTES = {
    "current": "The baseline is today's floor.",
    "functional": "The baseline is the same units, with like machines grouped in departments.",
    "unconstrained": "The baseline is the same units placed freely. It shows what keeping cells together costs, "
    "and claims no saving.",
}


def design_title(run: ShownRun) -> str:
    """What the page calls `layout`, which is the full redesign where there are options, except in a replan."""
    return "This design" if run["options"].is_empty() or "changes" in run.result else "Full redesign"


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
    flow_time, lead_time = (run.comparison.get(measure, {}) for measure in ("flow_time", "lead_time"))
    measures = {
        "investment": ("Investment", run.units.money),
        "travel_distance": ("Loaded travel per period", run.units.length),
        "trips_between_cells": ("Trips between cells per period", rounded),
        "running_cost": ("Running cost per period", run.units.money),
        "holding_cost": ("Cost of work in process per period", run.units.money),
        "vehicles": (run.vehicles_heading("Vehicles in the busiest period"), rounded),
        "lead_time": ("Lead time", run.units.times(lead_time.get(side) for side in ("before", "after"))),
        "flow_time": (
            "Flow time on a fixed number of pallets",
            run.units.times(flow_time.get(side) for side in ("before", "after")),
        ),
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
        amount(design_title(run), "after", str),
        amount("Change", "change", lambda change: f"{'+' if change > 0 else ''}{percent(change)}".replace("-", "−")),
    )
    bought = run.baseline == "current" and run.figures.get("units_bought")
    lead = paragraph(
        _BASELINE_NOTES[run.baseline],
        "The same purchases are put into its free places." if bought else None,
        "The full redesign is not the option that is recommended." if redesign_declined(run) else None,
    )
    notes = note(_cells_counted(run), run.vehicles_note if "vehicles" in run.comparison else None)
    return section("comparison", "Comparison", lead, compared, notes)


def _cells_counted(run: ShownRun) -> str | None:
    """Runs that were stored without the baseline's trips counted those between the baseline's own cells."""
    if "trips_between_cells" not in run.comparison:
        return None
    if run.has_baseline_trips:
        shared = " A trip to or from a shared machine is not one." if "shared_units" in run.figures else ""
        return f"On both floors, trips between cells are those between units of different cells of this design.{shared}"
    by_department = run.baseline != "unconstrained" and run["current.cells"].is_empty()
    return "The baseline's departments count as its cells." if by_department else None
