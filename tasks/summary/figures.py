"""The rows of `summary`. Each function yields one topic's, as (measure, value, text)."""

import math
from collections.abc import Iterator

import polars as pl

from cellwright.checks.time import confirmed_vehicle_time
from cellwright.factory.assembly import shipped
from cellwright.factory.cells import IN_A_CELL, with_crossings
from cellwright.factory.guesses import GUESS_READS, fleet_guesses
from cellwright.factory.lead_times import HOLDING_READS, holding_cost, mean_lead_time
from cellwright.factory.outcomes import loaded_travel
from cellwright.factory.resources import COST_READS, costs_are_time
from cellwright.factory.view import PlantView
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.lead_times import WAITS
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.sums import total

Figures = Iterator[tuple[str, float | None, str | None]]

FIGURE_READS = (
    *("selection", "families", "remedies:part", "tandem:cell", "fleet:count", "costs"),
    *("performance:value", "risks", "comparison", "options", "changes", "lead_times", "staffing"),
    *(*GUESS_READS, *HOLDING_READS, *COST_READS),
)


def summary(plant: PlantView, trips: pl.DataFrame, loads: pl.DataFrame) -> pl.DataFrame:
    """The `summary` table, without the figures that this run lacks."""
    rows = [*_machines(plant), *_cells(plant, trips), *_operation(plant, trips), *_bottleneck(plant, loads)]
    known = [row for row in (*rows, *_lead_time(plant), *_people(plant), *_gains(plant)) if row[1:] != (None, None)]
    return pl.DataFrame(known, TABLES["summary"].types, orient="row")


def _of(table: pl.DataFrame, **measures: pl.Expr) -> Figures:
    """These aggregates of a table, if it has rows."""
    if not table.is_empty():
        yield from ((column.name, column.item(), None) for column in table.select(**measures))


def _machines(plant: PlantView) -> Figures:
    yield from _of(plant["selection"], machines=pl.len(), units_bought=pl.sum("bought"), investment=pl.sum("cost"))
    yield from _of(plant["units"], units=pl.len())


def _cells(plant: PlantView, trips: pl.DataFrame) -> Figures:
    """By the final trips. Cells help if there are several, and the floor is run in them."""
    cells = plant["cells"].filter(IN_A_CELL)
    if plant["queues"].height:
        in_cells = plant["queues"]["cell"].count() > 0 and (
            len(plant["input.sites"]) or "cell" in plant["floor"]["kind"]
        )
    else:
        in_cells = plant["layout"].is_empty() or "cell" in plant["floor"]["kind"]
    helps = (pl.len() > 1) & bool(in_cells or len(plant["tandem"]))
    sizes = {"smallest_cell": pl.min("len"), "largest_cell": pl.max("len")}
    yield from _of(cells.group_by("cell").len(), cells=pl.len(), cells_help=helps, **sizes)
    yield from _of(plant["cells"].filter(~IN_A_CELL), shared_units=pl.len())
    yield from _of(plant["families"], parts=pl.len(), parts_in_own_cell=pl.len() - _parts_leaving(plant))
    moves = with_crossings(trips.filter(pl.col("origin") != pl.col("destination")), plant["cells"])
    moves = moves.with_columns(within=pl.col("trips") * ~pl.col("crosses"))
    yield from _of(moves, trips_within_cells=total("within") / total("trips"))


def _parts_leaving(plant: PlantView) -> int:
    """By the routes. A part that has none leaves its cell if it has an exceptional element."""
    visits = plant["routes"].drop_nulls("step").select("part", "unit").unique().join(plant["cells"], on="unit")
    away = visits.join(plant["families"], on="part", suffix="_own").filter(
        IN_A_CELL, pl.col("cell") != pl.col("cell_own")
    )
    return pl.concat([away["part"], plant["remedies"].join(visits, on="part", how="anti")["part"]]).n_unique()


def _operation(plant: PlantView, trips: pl.DataFrame) -> Figures:
    periods, routes = max(1, plant["demand"]["period"].n_unique()), plant["routes"]
    # Without routes there is a figure for travel only where it is what the layout minimised.
    minimised = plant.settings.layout.weights == "flow" and plant["input.travel"].is_empty() and len(plant["layout"])
    yield "travel_distance", loaded_travel(plant, trips) if len(routes) or minimised else None, None
    yield from _of(routes, travel_time=total("travel_time") / periods)
    # Overtime is priced in money, which cannot be added to time.
    costs = plant["costs"].filter(pl.col("item") != "overtime") if costs_are_time(plant) else plant["costs"]
    yield from _of(costs, cost=total("cost") / periods)
    if counts := plant["fleet"].filter(resource=FLEET)["count"].to_list():
        yield "vehicles", max(counts), " and ".join(fleet_guesses(plant)) or None
    if math.isfinite(usable := confirmed_vehicle_time(plant)):
        yield "vehicle_time", usable, None
    predicted = plant["performance"].filter(resource="plant", method="queueing")
    yield from _of(predicted.filter(measure="flow_time"), flow_time=pl.mean("value"))
    # The routes make the demand, and no more. A stated number of pallets may make less.
    ordered = shipped(plant).group_by("period").agg(total("quantity"))
    made = sort_rows(predicted.filter(measure="throughput").join(ordered, on="period"), ["period"])
    pieces = pl.min_horizontal("value", "quantity") if plant.settings.evaluation.pallets else pl.col("quantity")
    yield from _of(made, throughput=pieces.mean())


def _lead_time(plant: PlantView) -> Figures:
    lead_times = plant["lead_times"]
    yield from ((measure, mean_lead_time(lead_times, measure), None) for measure in ("lead_time", "work_time", *WAITS))
    yield "holding_cost", holding_cost(plant, lead_times), None
    if (rows := lead_times.filter(method="queueing")).height and not rows["wip"].has_nulls():
        yield from _of(rows, wip=total("wip") / pl.n_unique("period"))


def _people(plant: PlantView) -> Figures:
    """In the period that needs most."""
    by_period = plant["staffing"].drop_nulls("people").group_by("period", maintain_order=True).agg(pl.sum("people"))
    for period, people in by_period.filter(pl.col("people") == pl.max("people")).head(1).iter_rows():
        yield "people", people, period


def _bottleneck(plant: PlantView, loads: pl.DataFrame) -> Figures:
    """The fullest machine in its fullest period, else the busiest. A provisional allocation names none."""
    usable = pl.when(pl.count("usable") > 0).then(total("usable"))
    machines = loads.group_by("machine", "period").agg(total("work"), usable, units=pl.len()).filter(pl.col("work") > 0)
    if machines.is_empty() or plant["routes"].is_empty():
        return
    share = pl.when(pl.col("usable") > 0).then(pl.col("work") / pl.col("usable"))
    machines = machines.select("machine", "period", share=share, each=pl.col("work") / pl.col("units"))
    ranked = sort_rows(machines, ["machine", "period"])
    peak = ranked.sort("share", "each", descending=True, nulls_last=True, maintain_order=True).row(0, named=True)
    yield "bottleneck", peak["share"], peak["machine"]
    yield "bottleneck_work", peak["each"], peak["period"]
    for growth, machine in plant["risks"].filter(pl.col("unit").is_null()).select("growth", "machine").iter_rows():
        yield "growth", growth, machine


def _gains(plant: PlantView) -> Figures:
    """Against the baseline, and against a replan's standing design."""
    comparison, before = plant["comparison"], pl.first("before")
    yield from _of(comparison.filter(measure="travel_distance"), travel_before=before, travel_change=pl.first("change"))
    yield from _of(comparison.filter(measure="flow_time"), flow_time_before=before)
    yield from _of(comparison.filter(measure="lead_time"), lead_time_before=before)
    for row in plant["options"].filter("recommended").iter_rows(named=True):
        yield "units_moved", row["moved"], row["option"]
        yield from ((measure, row[measure], None) for measure in ("moving_cost", "saving", "payback"))
    sums = {"change_cost": pl.sum("cost"), "change_saving": pl.sum("saving")}
    forced = pl.col("cost").filter(pl.col("saving").is_null()).sum()
    yield from _of(plant["changes"], changes=pl.len(), forced_cost=forced, **sums)
