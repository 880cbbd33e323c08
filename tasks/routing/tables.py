"""A period's plan as rows of `routes`, `fleet` and `costs`."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, offsets
from cellwright.schemas.plant import Frames
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.routing.problem import VEHICLES, Plan
from cellwright.solvers.routing.sizing import trips_of
from cellwright.solvers.routing.spread import spread
from cellwright.tasks.routing.shop import Period, Shop


def plan_tables(shop: Shop, plans: Iterable[tuple[Period, Plan]], distance: Floats) -> Frames:
    routes, fleets, costs = [], [], []
    for period, plan in plans:
        fleet = _fleet(shop, period, plan)
        routes.append(_routes(shop, period, plan, distance))
        costs.append(cost_rows(fleet, shop.facts.overhead_cost))
        if not shop.facts.tandem_times.is_empty():
            fleet = fleet.with_columns(load=pl.when(resource=FLEET).then(period.tandem_load).otherwise("load"))
        fleets.append(fleet_rows(fleet))
    return {"routes": pl.concat(routes), "fleet": pl.concat(fleets), "costs": pl.concat(costs)}


def fleet_rows(fleet: pl.DataFrame) -> pl.DataFrame:
    """From the resources' limits with (period, count, makespan, load)."""
    each = pl.min_horizontal("usable", pl.col("makespan") / pl.col("pace"))
    present = fleet.filter((pl.col("resource") != FLEET) | (pl.col("count") > 0) | (pl.col("load") > 0))
    return present.select("period", "resource", "count", "makespan", "load", available=pl.col("count") * each)


def cost_rows(fleet: pl.DataFrame, overhead_cost: float | None) -> pl.DataFrame:
    """From one period's resources with (period, count, makespan, load)."""
    running = pl.col("load") * pl.col("run_cost")
    items = fleet.select(
        pl.first("period"),
        startup=(pl.col("count") * pl.col("startup_cost")).sum(),
        processing=running.filter(pl.col("resource") != FLEET).sum(),
        travel=running.filter(resource=FLEET).sum(),
        overhead=pl.first("makespan") * (overhead_cost or 0.0),
    )
    return items.unpivot(index="period", variable_name="item", value_name="cost")


def _routes(shop: Shop, period: Period, plan: Plan, distance: Floats) -> pl.DataFrame:
    problem, points = period.problem, shop.facts.points
    dealt = spread(problem, plan)
    moves, place = dealt.moves, problem.network.place
    members, first = np.concatenate(shop.members), offsets(np.array([len(units) for units in shop.members]))
    origin = members[first[place[moves.source]] + dealt.sender]
    destination = members[first[place[moves.target]] + dealt.receiver]
    trips = trips_of(problem, moves)
    columns = {
        "from_unit": points["unit"].gather(origin),
        "unit": points["unit"].gather(destination),
        "machine": points["machine"].gather(destination),
        "quantity": moves.quantity,
        "trips": trips,
        "work_time": moves.quantity * problem.network.piece_time[moves.target],
        "travel_time": trips * shop.facts.time[origin, destination],
        "distance": pl.Series(trips * distance[origin, destination], nan_to_null=True),
    }
    steps = period.layers.select("period", "part", "step", "position")[problem.layer[moves.target]]
    return steps.hstack(pl.DataFrame(columns))


def _fleet(shop: Shop, period: Period, plan: Plan) -> pl.DataFrame:
    resources = shop.facts.resources
    number = {name: index for index, name in enumerate(resources["resource"])}
    owner = [number[name] for name in (*shop.places["machine"][:-2], FLEET)]
    counts, load = (np.bincount(owner, np.append(by[:-3], by[VEHICLES])) for by in (plan.counts, plan.load))
    for resource, count in period.pins.counts.items():
        counts[number[resource]] = count
    return resources.with_columns(
        period=pl.lit(period.name), count=counts.astype(np.int64), makespan=pl.lit(plan.makespan, pl.Float64), load=load
    )
