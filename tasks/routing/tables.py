"""Each period's plan as rows of `routes`, `fleet` and `costs`."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cellwright.factory.arrays import Ints, numbers, offsets
from cellwright.schemas.plant import Frames
from cellwright.solvers.routing.sizing import trips_of
from cellwright.solvers.routing.spread import between_all_pairs, dealt_out, pair_counts
from cellwright.tasks.routing.plant import RoutingPlant
from cellwright.tasks.routing.switched_on import RoutedPeriod

# `routes` has a row for each pair of units that a move may go between, unless that would add more rows than this.
MOST_ADDED_ROWS = 600_000


def plan_tables(plant: RoutingPlant, every: Sequence[RoutedPeriod], *, brief: bool = False) -> Frames:
    """The stage's three tables. `brief` routes never have a row for each pair."""
    routes, fleets, costs = [], [], []
    added = sum((pair_counts(each.period.problem, each.plan.moves, _sizes(each)) - 1).sum() for each in every)
    for routed in every:
        period, fleet = routed.period, _fleet(plant, routed)
        routes.append(_routes(plant, routed, all_pairs=not brief and added <= MOST_ADDED_ROWS))
        costs.append(cost_rows(fleet, period.problem.overhead_cost))
        if period.tandem_load is not None:
            fleet = fleet.with_columns(load=pl.when(kind="vehicle").then(period.tandem_load).otherwise("load"))
        fleets.append(fleet_rows(fleet))
    return {"routes": pl.concat(routes), "fleet": pl.concat(fleets), "costs": pl.concat(costs)}


def fleet_rows(fleet: pl.DataFrame) -> pl.DataFrame:
    """From rows of `factory.resources.resources` with (period, count, makespan, load, beyond).

    `beyond` is the load in overtime. Unneeded vehicles get no row.
    """
    each = pl.min_horizontal("usable", pl.col("makespan") / pl.col("pace"))
    present = fleet.filter((pl.col("kind") != "vehicle") | (pl.col("count") > 0) | (pl.col("load") > 0))
    return present.select(
        "period", "resource", "count", "makespan", "load", available=pl.col("count") * each + pl.col("beyond")
    )


def cost_rows(fleet: pl.DataFrame, overhead_cost: float | None) -> pl.DataFrame:
    """From one period's rows, as `fleet_rows` takes them."""
    running = pl.col("load") * pl.col("run_cost")
    items = fleet.select(
        pl.first("period"),
        startup=(pl.col("count") * pl.col("startup_cost")).sum(),
        processing=running.filter(kind="machine").sum(),
        travel=running.filter(kind="vehicle").sum(),
        overhead=pl.first("makespan") * (overhead_cost or 0.0),
    )
    if fleet["overtime"].max():
        items = items.with_columns(
            fleet.select(overtime=(pl.col("beyond") / pl.col("share") * pl.col("overtime_cost")).sum())
        )
    return items.unpivot(index="period", variable_name="item", value_name="cost")


def _sizes(routed: RoutedPeriod) -> Ints:
    return np.array([len(units) for units in routed.working])


def _routes(plant: RoutingPlant, routed: RoutedPeriod, *, all_pairs: bool) -> pl.DataFrame:
    """A row that stands for all pairs of its two queues has their mean time and distance."""
    problem, points, sizes = routed.period.problem, plant.points, _sizes(routed)
    moves, sender, receiver = (between_all_pairs if all_pairs else dealt_out)(problem, routed.plan.moves, sizes)
    left, reached = problem.network.place[moves.source], problem.network.place[moves.target]
    members, first = np.concatenate(routed.working), offsets(sizes)
    origin, destination = members[first[left] + sender], members[first[reached] + receiver]
    # An assembly that consumes components at its first step starts where it is.
    brought = np.isfinite(problem.network.unit_load)[problem.layer[moves.target]]
    left, origin = np.where(brought, left, reached), np.where(brought, origin, destination)
    time, distance = (
        matrix[origin, destination] if all_pairs else plant.mean_between(matrix, routed.working)[left, reached]
        for matrix in (plant.busy_time, plant.distance)
    )
    trips = trips_of(problem, moves)
    return routed.period.layers.select("period", "part", "step", "position")[problem.layer[moves.target]].with_columns(
        from_unit=plant.origins.gather(origin),
        unit=points["unit"].gather(destination),
        machine=points["machine"].gather(destination),
        queue=points["queue"].gather(destination),
        quantity=moves.quantity,
        trips=trips,
        work_time=moves.quantity * problem.network.piece_time[moves.target],
        travel_time=trips * time,
        distance=pl.Series(trips * distance, nan_to_null=True),
    )


def _fleet(plant: RoutingPlant, routed: RoutedPeriod) -> pl.DataFrame:
    """The plant's resources, each with the counts and loads of its workstations together."""
    period, plan = routed.period, routed.plan
    resources, rows = period.problem.resources, plant.resources_in(period.name)
    names = rows["resource"]
    counted = resources.kind != "station"
    row = numbers(pl.Series(resources.name[counted]), names)
    counts, load = np.bincount(row, plan.counts[counted]), np.bincount(row, plan.load[counted])
    counts = np.array(
        [period.pins.counts.get(name, count) for name, count in zip(names, counts, strict=True)], np.int64
    )
    beyond = np.bincount(row, routed.overtime[counted])
    makespan = pl.lit(plan.makespan, pl.Float64)
    return rows.with_columns(period=pl.lit(period.name), count=counts, makespan=makespan, load=load, beyond=beyond)
