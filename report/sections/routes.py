"""What is made, and the way that it takes."""

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import PageColumn, PageSection, amount, figure, only, paragraph, section, table
from cellwright.report.charts import pareto
from cellwright.report.drawing import BLUE, colours
from cellwright.report.grid import grid, shaded
from cellwright.report.markup import tag
from cellwright.report.run import Row, ShownRun, largest_first
from cellwright.report.wording import counted, listed, rounded
from cellwright.schemas.names import in_order, sort_rows
from cellwright.schemas.sums import total

_MOST_CHARTED, _MOST_BARS = 36, 250
_MOST_SHEETS, _MOST_STEPS, _STEPS_IN_SUMMARY = 250, 2500, 14


def flows(run: ShownRun) -> PageSection | None:
    """The from-to chart of the busiest machines and stations."""
    chart, ends = run.machine_moves, pl.col("origin", "destination")
    if chart.is_empty():
        return None
    handled = chart.unpivot(index="trips", value_name="place").group_by("place").agg(total("trips"))
    busiest = largest_first(sort_rows(handled, ["place"]), "trips")["place"].head(_MOST_CHARTED)
    stations = run.settings.stations
    places = sorted(in_order(busiest), key=lambda place: (place == stations.output) - (place == stations.input))
    chart = sort_rows(chart.filter(pl.all_horizontal(ends.is_in(places))), ["origin", "destination"])
    most = max(chart["trips"], default=1.0)
    marks = (
        shaded(
            places.index(origin),
            places.index(destination),
            trips / most,
            rounded(round(trips) if trips >= 10 else float(f"{trips:.2g}")),
            f"{origin} → {destination}\n{rounded(trips)} trips per period",
        )
        for origin, destination, trips in chart.iter_rows()
    )
    lead = paragraph(
        "The from-to chart: trips per period from each row's machine to each column's.",
        only(len(places), handled.height, "machines and stations, the busiest,"),
    )
    return section("flows", "Flows", lead, figure(grid(places, places, marks, "From-to chart", widest=58)))


def demand(run: ShownRun) -> PageSection | None:
    """The product-quantity Pareto chart."""
    volumes = run.volumes
    if volumes.height < 2 or run["input.demand"].is_empty():
        return None
    whole = float(volumes["quantity"].sum())
    vital = int((volumes["quantity"].cum_sum() < 0.8 * whole).sum()) + 1
    parts, quantities = (column.to_list() for column in volumes.head(_MOST_BARS))
    colour = colours(run.cell_names)
    fills = [colour.get(run.family_of.get(part, ""), BLUE) for part in parts]
    lead = paragraph(
        f"The plant makes {counted(whole, 'piece')} per period, of {counted(volumes.height, 'part')}.",
        f"The largest {vital:,} make up at least 80% of the pieces." if 1 < vital < volumes.height else None,
        "Each bar has the colour of its part's cell." if len(set(fills)) > 1 else None,
        only(len(parts), volumes.height, "parts"),
    )
    return section("demand", "Demand", lead, figure(pareto(parts, quantities, whole, fills, "Pieces per period")))


def route_sheets(run: ShownRun) -> PageSection | None:
    """Each part's route in its own busiest period: a mean over periods would be no route at all."""
    if run["routes"].is_empty():
        return None
    peaks = largest_first(run["demand"], "quantity").unique("part", keep="first", maintain_order=True)
    routes = run["routes"].join(peaks.head(_MOST_SHEETS), on=["period", "part"], how="semi", maintain_order="left")
    by_part = _steps(run, routes).partition_by("part", as_dict=True)
    sheets, room = [], _MOST_STEPS
    for period, part, quantity in peaks.head(_MOST_SHEETS).select("period", "part", "quantity").iter_rows():
        if room > 0 and (part,) in by_part:
            sheets.append(_sheet(run, part, f"{counted(quantity, 'piece')}{run.during(period)}", by_part[part,]))
            room -= by_part[part,].height
    lead = paragraph(
        f"Each part's route{' in its busiest period' if len(run.periods) > 1 else ''}, largest part first.",
        only(len(sheets), peaks.height, "parts"),
    )
    return section("routes", "Routes", lead, tag("div", sheets, class_="list"))


def _steps(run: ShownRun, routes: pl.DataFrame) -> pl.DataFrame:
    """A row per step, with the queues that share it."""
    step = ["part", "position", "step"]
    sums = (total("trips"), total("work_time"), pl.when(pl.col("distance").count() > 0).then(total("distance")))
    # Where the routes name no queue, each unit is one of its own.
    queue = pl.coalesce("queue", "unit")
    units = pl.col("unit").unique().alias("units")
    shares = routes.group_by(*step, queue, "machine", maintain_order=True).agg(*sums, total("quantity"), units)
    by_share = largest_first(shares, "quantity").group_by(step)
    steps = by_share.agg(*sums, _either("machine"), queues=pl.struct("units", "quantity"))
    routings = run["input.routings"].join(run["variants"], on=["part", "variant"], how="left")
    routings = routings.filter(pl.col("variant").is_null() | pl.col("share").is_not_null())
    named = routings.drop_nulls("operation").group_by("part", "step").agg(_either("operation"))
    return sort_rows(steps.join(named, on=["part", "step"], how="left"), step)


def _either(column: str) -> pl.Expr:
    return pl.col(column).drop_nulls().unique(maintain_order=True).str.join(" or ")


def _sheet(run: ShownRun, part: str, volume: str, steps: pl.DataFrame) -> Markup:
    # A move with no step before the last takes the pieces outside. The last is to the output, or to an assembly.
    last, machine = pl.col("position") == pl.max("position"), pl.col("machine")
    purpose = pl.when(~last).then(pl.lit("outside")).when(machine != "").then(pl.lit("to its assembly"))
    steps = steps.with_columns(operation=pl.when(pl.col("step").is_null()).then(purpose).otherwise("operation"))
    stops = steps.filter(~last).select(pl.when(machine != "").then(machine).otherwise("operation")).to_series()
    route = listed(stops.to_list(), _STEPS_IN_SUMMARY, " → ")
    sheet = table(
        None,
        steps,
        PageColumn("Step", "step"),
        PageColumn("Operation", "operation"),
        PageColumn("Units", "queues", _shares),
        amount("Work", "work_time", run.units.times(steps["work_time"])),
        amount("Trips in", "trips"),
        amount("Travel", "distance", run.units.length),
        whole=True,
    )
    return tag("details", tag("summary", tag("b", part), tag("small", volume), route), sheet)


def _shares(queues: list[Row]) -> str:
    """Each queue once, with its pieces if the step has several."""
    if len(queues) == 1:
        return _queue(queues[0]["units"])
    return listed([f"{_queue(queue['units'])} ({counted(queue['quantity'], 'piece')})" for queue in queues], 6, "; ")


def _queue(units: list[str]) -> str:
    return units[0] if len(units) == 1 else f"{listed(in_order(units), 4)}: shared evenly"
