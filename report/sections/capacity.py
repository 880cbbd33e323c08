"""The machines, their load, and their tools."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import PageColumn, PageSection, amount, figure, only, paragraph, section, table
from cellwright.report.charts import Bar, ranked_bars
from cellwright.report.drawing import PAPER, RED
from cellwright.report.grid import Mark, grid, shaded
from cellwright.report.markup import tag, together
from cellwright.report.run import ShownRun, largest_first
from cellwright.report.wording import listed, percent
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.names import sort_rows

_MOST_MACHINES = 40
_NEARLY_FULL = 0.95
_REASONS = {
    "time": "Too little time",
    "capability": "No other unit can do the work",
    "tooling": "Too few tool slots",
    "running_cost": "Cheaper to run",
    "spare": "Not needed for this demand",
}


def machines(run: ShownRun) -> PageSection | None:
    """What to buy and when, and how full each machine is."""
    loads = _load(run) or _workload(run)
    return section("machines", "Machines", _overloads(run), _selection(run), _purchases(run), loads)


def _overloads(run: ShownRun) -> Markup | None:
    overloads = run["overloads"]
    if overloads.is_empty():
        return None
    write = run.units.times(overloads["overtime"])
    lead = paragraph(
        "The work does not fit. The cells, floor, routes and lead times on this page assume this overtime;",
        "loads and risks count none.",
    )
    listed = table(
        None,
        overloads,
        *([PageColumn("Period", "period")] if len(run.periods) > 1 else []),
        PageColumn("Machine", "machine"),
        amount("Usable time lacking", "shortfall", write),
        amount("Overtime, all units together", "overtime", write),
        amount(f"Capacity that would do ({run.units.time_symbol})", "capacity", "{:,.10g}".format),
    )
    return together(tag("h3", "Overtime needed"), lead, listed)


def _purchases(run: ShownRun) -> Markup | None:
    shortfall = pl.col("shortfall")
    return table(
        "When each purchase is first needed",
        run["purchases"].with_columns(pl.when(shortfall > 0).then(shortfall)),
        *([PageColumn("Period", "period")] if len(run.periods) > 1 else []),
        PageColumn("Machine", "machine"),
        amount("Units", "units"),
        amount("Investment", "cost", run.units.money),
        amount("Time lacking without them", "shortfall", run.units.time),
        PageColumn("Why", "reason", _REASONS.__getitem__, "prose"),
    )


def _selection(run: ShownRun) -> Markup | None:
    """Left out where it would only say that there is one of each."""
    if run["selection"].filter((pl.col("units") > 1) | (pl.col("bought") > 0)).is_empty():
        return None
    peaks = run.peak_loads.select("machine", "load", "period")
    chosen = run["selection"].join(peaks, on="machine", how="left", maintain_order="left")
    chosen = chosen.with_columns(pl.when(pl.col("bought") > 0).then(pl.col("bought", "cost")))
    return table(
        None,
        largest_first(chosen, "cost"),
        PageColumn("Machine", "machine"),
        amount("Units", "units"),
        amount("To buy", "bought"),
        amount("Investment", "cost", run.units.money),
        amount("Peak load", "load", percent),
        *([amount("In period", "period", str)] if len(run.periods) > 1 else []),
    )


def _load(run: ShownRun) -> Markup | None:
    """The fullest machines first. Where any has unlimited time, time per unit stands in for the share."""
    peaks = run.peak_loads
    if peaks.is_empty():
        return None
    limited = not peaks["load"].has_nulls()
    shown = (peaks if limited else largest_first(peaks, "each")).head(_MOST_MACHINES)
    cut = only(_MOST_MACHINES, peaks.height, "machines")
    if limited and len(run.periods) > 1:
        lead = paragraph("Work, setups included, as a share of the usable time of all a machine's units.", cut)
        return tag("h3", "Load against capacity") + lead + figure(_load_by_period(run, shown["machine"].to_list()))
    write = run.units.times(shown["work"])
    bars = [
        Bar(machine, load, _load_text(write, work, usable, load), load >= _NEARLY_FULL)
        if limited
        else Bar(machine, each, write(each))
        for machine, _, work, usable, load, each in shown.iter_rows()
    ]
    peak = ", in its busiest period" if len(run.periods) > 1 else ""
    title = "Load against each machine's usable time" if limited else f"Work per unit of each machine{peak}"
    return figure(ranked_bars(bars, title, 1.0 if limited else None), caption=cut)


def _load_text(write: Callable[[float], str], work: float, usable: float, load: float) -> str:
    return f"{percent(load)}: {write(work)} of {write(usable)}"


def _load_by_period(run: ShownRun, names: list[str]) -> Markup:
    loads = run.machine_loads.filter(pl.col("machine").is_in(names))

    def mark(machine: str, period: str, work: float, usable: float, load: float, _: float) -> Mark:
        told = f"{machine} in {period}\n{_load_text(run.units.times([usable]), work, usable, load)}"
        # Cubed, because loads differ where it matters: near full.
        square = shaded(names.index(machine), run.periods.index(period), load**3, percent(load), told)
        return replace(square, fill=RED, ink=PAPER) if load > 1 + TOLERANCE else square

    marks = (mark(*row) for row in loads.iter_rows())
    return grid(names, run.periods, marks, "Load by machine and period", widest=84)


def _workload(run: ShownRun) -> Markup | None:
    """Before routing, work is known only by operation."""
    work = run["workload"].group_by("operation").agg(run.per_period("time")).filter(pl.col("time") > 0)
    if work.is_empty():
        return None
    heaviest = largest_first(sort_rows(work, ["operation"]), "time").head(_MOST_MACHINES)
    bars = [Bar(operation, time, run.units.time(time, heaviest["time"][0])) for operation, time in heaviest.iter_rows()]
    cut = only(_MOST_MACHINES, work.height, "operations")
    return figure(ranked_bars(bars, "Work per period, by operation"), caption=cut)


def tooling(run: ShownRun) -> PageSection | None:
    """Left out where every step names its machine and needs no tool: the route sheets then say it all."""
    if run["input.capabilities"].is_empty() and run["magazines"].is_empty():
        return None
    own_slots = run["loading"].join(run["input.operations"], on="operation", how="left", maintain_order="left")
    units = own_slots.group_by("unit", "machine", maintain_order=True).agg("operation", pl.col("slots").sum())
    copies = pl.when(pl.col("count") > 1).then(pl.format("{} × {}", "count", "tool")).otherwise("tool")
    tools = run["magazines"].join(run["input.tools"], on="tool", how="left", maintain_order="left")
    tools = tools.group_by("unit").agg(tool=copies, taken=(pl.col("count") * pl.col("slots").fill_null(1)).sum())
    units = units.join(tools, on="unit", how="left", maintain_order="left")
    units = units.join(run["input.machines"], on="machine", how="left", maintain_order="left")
    used = pl.col("slots") + pl.col("taken").fill_null(0)
    slots = pl.when(used > 0).then(pl.concat_str(used, "magazine_slots", separator=" of ", ignore_nulls=True))
    magazines = table(
        None,
        units.with_columns(filled=slots).sort(used == 0, maintain_order=True),
        PageColumn("Unit", "unit"),
        amount("Slots", "filled", str),
        PageColumn("Tooled for", "operation", lambda names: listed(names, 30), "prose"),
        PageColumn("Tools in the magazine", "tool", lambda names: listed(names, 60), "prose"),
    )
    return section("tooling", "Tooling", magazines)
