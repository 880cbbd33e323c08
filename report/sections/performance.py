"""What the design costs to run, what it can deliver, and what could go wrong."""

from collections.abc import Callable

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import (
    PageColumn,
    PageSection,
    amount,
    figure,
    legend,
    note,
    pair,
    paragraph,
    section,
    table,
)
from cellwright.report.charts import Bar, curve, ranked_bars, stacked_bars
from cellwright.report.drawing import colours
from cellwright.report.run import ShownRun, first_row, largest_first
from cellwright.report.wording import counted, percent, rounded
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.sums import total

_ITEMS = {
    "processing": "Processing",
    "travel": "Travel",
    "startup": "Start-up",
    "overhead": "Overhead",
    "overtime": "Overtime",
}


def costs(run: ShownRun) -> PageSection | None:
    """Costs and fleet by period, and the loads of tandem vehicles."""
    # Overtime is priced in money even where the other items are time. Its assumption then states that price.
    rows = run["costs"] if run.has_costs else run["costs"].filter(pl.col("item") != "overtime")
    spent = rows.filter(pl.col("cost") > 0)
    if spent.is_empty():
        return section("costs", "Costs", _vehicle_loads(run))
    items = {item: name for item, name in _ITEMS.items() if item in spent["item"]}
    sums = (pl.col("cost").filter(item=item).sum().alias(item) for item in items)
    by_period = rows.group_by("period", maintain_order=True).agg(*sums, total=total("cost"))
    listed = table(
        None,
        by_period.join(_switched_on(run["fleet"]), on="period", how="left", maintain_order="left"),
        PageColumn("Period", "period"),
        *(amount(name, item, run.cost) for item, name in (items | {"total": "Total"}).items()),
        amount("Units on", "units"),
        amount(run.vehicles_heading("Vehicles"), "vehicles"),
        amount("Makespan", "makespan", run.units.time),
    )
    lead = None if run.has_costs else paragraph("The plant gives no running costs, so time stands in for them.")
    chart = _cost_chart(run, by_period, items)
    return section("costs", "Costs", lead, chart, listed, note(run.vehicles_note), _vehicle_loads(run))


def _switched_on(fleet: pl.DataFrame) -> pl.DataFrame:
    count, vehicles = pl.col("count"), pl.col("resource") == FLEET
    return fleet.group_by("period").agg(
        pl.col("makespan").max(), units=count.filter(~vehicles).sum(), vehicles=count.filter(vehicles).max()
    )


def _cost_chart(run: ShownRun, by_period: pl.DataFrame, items: dict[str, str]) -> Markup:
    if by_period.height == 1:
        bars = [Bar(name, by_period[item].item(), run.cost(by_period[item].item())) for item, name in items.items()]
        return figure(ranked_bars(bars, "Cost of the period"))
    unit = run.settings.currency if run.has_costs else run.units.time_symbol
    series = {name: by_period[item].to_list() for item, name in items.items()}
    chart = stacked_bars(by_period["period"].to_list(), series, f"Cost ({unit})" if unit else "Cost")
    return figure(chart, legend(colours(list(series))))


def _vehicle_loads(run: ShownRun) -> Markup | None:
    peaks = largest_first(run["vehicle_load"], "time").unique("vehicle", keep="first")
    usable = pl.lit(run.figures.get("vehicle_time"), pl.Float64)
    return table(
        "Tandem vehicles, each in its busiest period",
        sort_rows(peaks, ["vehicle"]).with_columns(share=pl.col("time") / usable),
        PageColumn("Vehicle", "vehicle"),
        PageColumn("Period", "period"),
        amount("Busy", "time", run.units.times(peaks["time"])),
        amount("Of its usable time", "share", percent),
    )


def throughput(run: ShownRun) -> PageSection | None:
    """The curves against pallets, and each method's predictions by period."""
    predictions = (_predictions(run, method) for method in ("queueing", "simulation"))
    return section("throughput", "Throughput", _curves(run), predictions)


def _queueing(run: ShownRun, measure: str) -> pl.DataFrame:
    """What the queueing network predicts for the whole plant, by period."""
    return run["performance"].filter(resource="plant", measure=measure, method="queueing")


def _curves(run: ShownRun) -> Markup | None:
    drawn = run["throughput_curve"]
    volumes = run["demand"].group_by("period", maintain_order=True).agg(total("quantity"))
    busiest = first_row(largest_first(volumes.join(drawn, on="period", how="semi", maintain_order="left"), "quantity"))
    if busiest is None:
        return None
    period = busiest["period"]
    pallets, pieces, times = map(list, drawn.filter(period=period).select("pallets", "throughput", "flow_time"))
    used = next(iter(_queueing(run, "pallets").filter(period=period)["value"]), None)
    factor, symbol = run.units.time_scale(max(times))
    charts = (
        figure(curve(pallets, pieces, ("Pallets", "Throughput (pieces per period)"), used)),
        figure(curve(pallets, [time * factor for time in times], ("Pallets", f"Flow time ({symbol})"), used)),
    )
    lead = paragraph(
        "This is the plant run on a fixed number of pallets, each replaced as it leaves.",
        "More pallets (loads in the plant) raise throughput until the bottleneck is full, then only add queues.",
        f"Demand{run.during(period)} is {counted(busiest['quantity'], 'piece')}.",
        f"The dots mark the {counted(used, 'pallet')} used below." if used else None,
    )
    return lead + pair(charts)


def _predictions(run: ShownRun, method: str) -> Markup | None:
    measures: dict[str, tuple[str, Callable[[float], str]]] = {
        "pallets": ("Pallets", rounded),
        "pallets_needed": ("Pallets to meet demand", rounded),
        "throughput": ("Throughput (pieces)", rounded),
        "flow_time": ("Flow time", run.units.times(_queueing(run, "flow_time")["value"])),
        "wip": ("In process (pieces)", rounded),
    }
    predicted = run["performance"].filter(method=method).drop_nulls("value")
    rows: dict[str, dict[str, str]] = {period: {"period": period} for period in predicted["period"]}
    of_plant = predicted.filter(pl.col("measure").is_in(list(measures)), resource="plant")
    margins = of_plant.select("period", "measure", "value", ((pl.col("high") - pl.col("low")) / 2).round(6))
    for period, measure, value, margin in margins.iter_rows():
        write = measures[measure][1]
        rows[period][measure] = f"{write(value)} ± {write(margin)}" if margin else write(value)
    used = largest_first(predicted.filter(measure="utilization"), "value").unique("period", keep="first")
    for period, resource, share in used.select("period", "resource", "value").iter_rows():
        rows[period]["busiest"] = f"{resource}, {percent(share)}"
    titles = {"queueing": "Predicted by the queueing network", "simulation": "Simulated, with 95% confidence intervals"}
    return table(
        titles[method],
        pl.DataFrame(list(rows.values()), dict.fromkeys(("period", *measures, "busiest"), pl.String)),
        PageColumn("Period", "period"),
        *(amount(heading, measure, str) for measure, (heading, _) in measures.items()),
        amount("Busiest", "busiest", str),
    )


def risks(run: ShownRun) -> PageSection | None:
    """What the loss of each unit would cost; like units share a row."""
    losses = run["risks"].drop_nulls("unit")
    if losses.is_empty():
        return None
    outcome = pl.col("demand_met", "growth").round(4)
    alike = losses.group_by("machine", "period", outcome, maintain_order=True).agg("unit")
    harmful = int((losses["demand_met"] < 1 - 1e-6).sum())
    lead = paragraph(
        "What the plant could still make with one unit down for a whole period, and its work moved to the others.",
        f"Units whose loss leaves demand unmet: {harmful:,} of {losses.height:,}.",
    )
    listed = table(
        None,
        alike.sort("demand_met", "growth", nulls_last=True, maintain_order=True),
        PageColumn("Unit down", "unit", _any_of),
        *([PageColumn("Worst period", "period")] if len(run.periods) > 1 else []),
        amount("Demand met", "demand_met", percent),
        amount("Room for growth", "growth", lambda growth: percent(growth) if growth > 0 else "none"),
    )
    return section("risks", "Risks", lead, listed)


def _any_of(units: list[str]) -> str:
    return " or ".join(units) if len(units) < 3 else f"{units[0]}, or one of {len(units) - 1} like it"
