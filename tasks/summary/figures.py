"""The rows of `summary`. Each function yields one topic's, as (measure, value, text)."""

import math
from collections.abc import Iterator

import polars as pl

from cellwright.checks.facts import confirmed_vehicle_time
from cellwright.factory.trips import ENDS, unit_trips
from cellwright.factory.view import PlantView
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.sums import total

Figures = Iterator[tuple[str, float | None, str | None]]

FIGURE_READS = (
    *("selection", "families", "remedies:part", "tandem:cell", "fleet:count", "costs"),
    *("performance:value", "risks", "comparison", "changes"),
)


def summary(plant: PlantView, trips: pl.DataFrame, loads: pl.DataFrame) -> pl.DataFrame:
    """The `summary` table, without the figures that this run lacks."""
    rows = [*_machines(plant), *_cells(plant, trips), *_operation(plant, trips), *_bottleneck(plant, loads)]
    known = [row for row in (*rows, *_gains(plant)) if row[1:] != (None, None)]
    return pl.DataFrame(known, TABLES["summary"].types, orient="row")


def _of(table: pl.DataFrame, **measures: pl.Expr) -> Figures:
    """These aggregates of a table, if it has rows."""
    if not table.is_empty():
        yield from ((column.name, column.item(), None) for column in table.select(**measures))


def _machines(plant: PlantView) -> Figures:
    yield from _of(plant["selection"], machines=pl.len(), units_bought=pl.sum("bought"), investment=pl.sum("cost"))
    yield from _of(plant["units"], units=pl.len())


def _cells(plant: PlantView, trips: pl.DataFrame) -> Figures:
    """As cell formation left them, by its allocation. Cells help if there are several, and no floor scatters them."""
    cells, allocation = plant["cells"], plant["allocation"]
    scattered = len(plant["layout"]) > 0 and "cell" not in plant["floor"]["kind"] and plant["tandem"].is_empty()
    sizes = {"smallest_cell": pl.min("len"), "largest_cell": pl.max("len")}
    yield from _of(cells.group_by("cell").len(), cells=pl.len(), cells_help=(pl.len() > 1) & (not scattered), **sizes)
    yield from _of(plant["families"], parts=pl.len(), parts_in_own_cell=pl.len() - plant["remedies"]["part"].n_unique())
    moves = trips if allocation.is_empty() else unit_trips(plant, allocation, cells)
    for end in ENDS:
        moves = moves.join(cells.select("unit", pl.col("cell").alias(f"{end}_cell")), left_on=end, right_on="unit")
    moves = moves.with_columns(within=pl.col("trips") * (pl.col("origin_cell") == pl.col("destination_cell")))
    yield from _of(moves, trips_within_cells=total("within") / total("trips"))


def _operation(plant: PlantView, trips: pl.DataFrame) -> Figures:
    periods = max(1, plant["demand"]["period"].n_unique())
    yield "travel_distance", _travel_distance(plant, trips, periods), None
    yield from _of(plant["routes"], travel_time=total("travel_time") / periods)
    yield from _of(plant["costs"], cost=total("cost") / periods)
    yield from _of(plant["fleet"].filter(resource=FLEET), vehicles=pl.max("count"))
    if math.isfinite(usable := confirmed_vehicle_time(plant)):
        yield "vehicle_time", usable, None
    for measure in ("throughput", "flow_time"):
        predicted = plant["performance"].filter(resource="plant", method="queueing", measure=measure)
        yield from _of(predicted, **{measure: pl.mean("value")})


def _travel_distance(plant: PlantView, trips: pl.DataFrame, periods: int) -> float | None:
    """Loaded travel per period. A station may have no door, but the distances between units must all be known.

    Without routes there is a figure only where it is what the layout minimised.
    """
    units, routes = plant["units"]["unit"].implode(), plant["routes"]
    if trips.filter(pl.col("distance").is_null(), pl.all_horizontal(pl.col(ENDS).is_in(units))).height:
        return None
    if not routes.is_empty():
        return routes.select(total("distance") / periods).item() if routes["distance"].count() else None
    minimised = plant.settings.layout.weights == "flow" and plant["input.travel"].is_empty() and len(plant["layout"])
    return math.fsum(trips["distance"].drop_nulls()) / periods if minimised and len(trips) else None


def _bottleneck(plant: PlantView, loads: pl.DataFrame) -> Figures:
    """The fullest machine in its fullest period, else the busiest. A provisional allocation names none."""
    usable = pl.first("usable") * pl.len()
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
    sums = {"change_cost": pl.sum("cost"), "change_saving": pl.sum("saving")}
    forced = pl.col("cost").filter(pl.col("saving").is_null()).sum()
    yield from _of(plant["changes"], changes=pl.len(), forced_cost=forced, **sums)
