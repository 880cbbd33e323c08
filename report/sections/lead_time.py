"""How long parts take, where that time goes, what would shorten it, and the people at work."""

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import (
    PageColumn,
    PageSection,
    amount,
    figure,
    note,
    pair,
    paragraph,
    prose,
    section,
    table,
)
from cellwright.report.charts import Bar, curve, ranked_bars
from cellwright.report.lead_time import SPENT, speedup
from cellwright.report.markup import tag, together
from cellwright.report.run import ShownRun, largest_first
from cellwright.report.wording import percent, rounded
from cellwright.schemas.names import sort_rows

_MOST_QUEUES = 10


def lead_time(run: ShownRun) -> PageSection | None:
    """The plant's mean and its parts, the changes worth a look, the longest queues, and each part's time."""
    if run["lead_times"].is_empty():
        return None
    lead = paragraph(
        "A lead time runs from a batch's release until its last piece leaves. Time off, such as nights, is left out.",
        "The plant's is the mean over the pieces shipped, in all periods.",
        "A full queue grows without end, so the parts that need it have none."
        * run["lead_times"]["lead_time"].has_nulls(),
    )
    blocks = _where_it_goes(run), _speedups(run), _curve(run), _queues(run), _parts(run)
    return section("lead-time", "Lead time", lead, *blocks)


def _where_it_goes(run: ShownRun) -> Markup | None:
    if not (whole := run.figures.get("lead_time")):
        return None
    times = {doing.capitalize(): run.figures[name] for name, doing in SPENT.items() if run.figures[name]}
    bars = [
        Bar(doing, time, f"{run.units.time(time, whole)}, {percent(time / whole)}") for doing, time in times.items()
    ]
    return figure(ranked_bars(bars, f"Where the {run.units.time(whole)} go"))


def _speedups(run: ShownRun) -> Markup | None:
    rows = largest_first(run["speedups"], "saved")
    changes = [speedup(run, row) for row in rows.iter_rows(named=True)]
    time = run.units.times([run.figures.get("lead_time")])
    return table(
        "What would shorten it most, each change by itself",
        rows.with_columns(change=pl.Series([text[0].upper() + text[1:] for text in changes], dtype=pl.String)),
        prose("Change", "change"),
        amount("Saves", "saved", time),
        amount("Lead time then", "lead_time", time),
    )


def _curve(run: ShownRun) -> Markup | None:
    if (points := run["lead_time_curve"]).is_empty():
        return None
    factor, symbol = run.units.time_scale(points["lead_time"][0])
    currency = run.settings.currency
    titles = f"Investment ({currency})" if currency else "Investment", f"Lead time ({symbol})"
    chart = curve(
        points["investment"].to_list(), (points["lead_time"] * factor).to_list(), titles, points["investment"][0]
    )
    listed = table(
        None,
        points.with_columns(machine=pl.format("+ {}", "machine").fill_null("This design")),
        PageColumn("Units", "machine"),
        amount("Investment", "investment", run.units.money),
        amount("Lead time", "lead_time", run.units.times(points["lead_time"])),
    )
    how = note("Each step adds the unit that saves most time for its price. Routes and travel stay as they are.")
    return together(tag("h3", "What more machines would buy"), pair(figure(chart), listed), how)


def _queues(run: ShownRun) -> Markup | None:
    waits = run["queue_times"].filter(method="queueing").sort("wait", descending=True, maintain_order=True)
    worst = waits.unique(["kind", "queue"], keep="first", maintain_order=True).head(_MOST_QUEUES)
    time = run.units.times(worst["wait"])
    return table(
        "The longest waits, each in its worst period",
        worst.with_columns(pl.col("wait").fill_null(-1)),
        PageColumn("Queue", "queue"),
        *([PageColumn("Period", "period")] if len(run.periods) > 1 else []),
        amount("Units or people", "servers"),
        amount("Busy", "load", percent),
        amount("Mean wait", "wait", lambda wait: "without end" if wait < 0 else time(wait)),
    )


def _parts(run: ShownRun) -> Markup | None:
    times = run["lead_times"]
    worst = times.filter(method="queueing").sort("lead_time", descending=True, maintain_order=True)
    worst = worst.unique("part", keep="first", maintain_order=True)
    margin = (pl.col("high") - pl.col("low")) / 2
    simulated = times.filter(method="simulation").drop_nulls("lead_time")
    simulated = simulated.select("period", "part", simulated=pl.struct("lead_time", margin=margin))
    time = run.units.times(worst["lead_time"])
    return table(
        f"Each part{' in its slowest period' * (len(run.periods) > 1)}",
        worst.join(simulated, on=["period", "part"], how="left", maintain_order="left"),
        PageColumn("Part", "part"),
        *([PageColumn("Period", "period")] if len(run.periods) > 1 else []),
        amount("Lead time", "lead_time", time),
        amount("Simulated", "simulated", lambda found: f"{time(found['lead_time'])} ± {time(found['margin'])}"),
        *(amount(doing.capitalize(), name, time) for name, doing in SPENT.items() if worst[name].sum()),
        amount("Pieces in process", "wip"),
    )


def crews(run: ShownRun) -> PageSection | None:
    """Each crew's people in each cell, in the period that needs most there."""
    peaks = largest_first(run["staffing"], "work").unique(["crew", "cell"], keep="first")
    listed = table(
        None,
        sort_rows(peaks, ["crew", "cell"]),
        PageColumn("Crew", "crew"),
        PageColumn("Cell", "cell"),
        *([PageColumn("Busiest period", "period")] if len(run.periods) > 1 else []),
        amount("Work", "work", run.units.times(peaks["work"])),
        amount("People", "people", rounded),
        amount("Cost of the period", "cost", run.units.money),
    )
    lead = paragraph("A person is needed for each setup, and for the attended share of the run. People are rounded up.")
    return section("crews", "Crews", lead, listed) if listed else None
