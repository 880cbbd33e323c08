"""Where the work is done and how it gets there, as plain tables: from the routes, or with one queue per machine."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, numbers
from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.queues import queue_means
from cellwright.factory.travel import TRAVEL_READS, TRAVEL_SETTINGS, empty_time, travel
from cellwright.factory.trips import ENDS, step_moves
from cellwright.factory.view import PlantView
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.sums import total

ROUTE_READS = (*TRAVEL_READS, "routes", "fleet", "cells:cell", "tandem:site")
ROUTE_SETTINGS = (*TRAVEL_SETTINGS, "transport.empty_speed")
STOP = [*LOT, "position"]

_MOVES = {
    **dict.fromkeys(LOT, pl.String),
    "position": pl.Int64,
    **dict.fromkeys([*ENDS, "carrier"], pl.String),
    **dict.fromkeys(["share", "time", "distance"], pl.Float64),
}


@dataclass(frozen=True)
class Itinerary:
    """A `share` is of the pieces at that position of the part's route.

    - `visits` has (period, part, position, step, machine, queue, share, trips, work), where `trips` bring the pieces.
      A move without work, such as the last, has no step, machine or queue. Without routes, `work` is null.
    - `servers` has (period, kind, queue, resource, servers, work) for the machines and the vehicles. `work` is a
      machine's by the routes; without routes it is null.
    - `moves` has (period, part, position, origin, destination, carrier, share, time, distance) between `places`, which
      are queues and stations. `time` and `distance` are those of one loaded trip on the queue of vehicles `carrier`.
    - `empty_time` is [from, to] over the places.
    """

    visits: pl.DataFrame
    servers: pl.DataFrame
    moves: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=_MOVES))
    places: tuple[str, ...] = ()
    empty_time: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def of_period(self, period: str) -> Self:
        """The rows of one period."""
        visits, servers, moves = (rows.filter(period=period) for rows in (self.visits, self.servers, self.moves))
        return replace(self, visits=visits, servers=servers, moves=moves)


def pooled_itinerary(plant: PlantView, shares: pl.DataFrame, units: pl.DataFrame) -> Itinerary:
    """One queue per machine and no travel, from (period, part, step, machine, share) and (machine, units)."""
    steps = step_moves(plant).with_columns(position=pl.int_range(1, pl.len() + 1).over(LOT))
    steps = steps.select(*LOT_STEP, "position", trips=pl.col("trips").shift().over(LOT).fill_null(pl.col("trips_in")))
    visits = steps.join(shares.filter(pl.col("share") > 0), on=LOT_STEP, maintain_order="left_right")
    visits = visits.select(*STOP, "step", "machine", "share", queue="machine", trips=pl.col("trips") * pl.col("share"))
    servers = visits.select("period", "machine").unique(maintain_order=True)
    servers = servers.join(units, on="machine", maintain_order="left")
    servers = servers.select("period", kind=pl.lit("machine"), queue="machine", resource="machine", servers="units")
    unknown = pl.lit(None, pl.Float64)
    return Itinerary(visits.with_columns(work=unknown), servers.with_columns(work=unknown))


def routed_itinerary(plant: PlantView) -> Itinerary:
    """From `routes` and `fleet`. A queue is one place, at the mean distance of its units."""
    routes, ways = plant["routes"], travel(plant)
    working = routes.drop_nulls("step").with_columns(pl.coalesce("queue", "unit"))
    queue_of = dict(working.select("unit", "queue").unique(maintain_order=True).iter_rows())
    points = pl.Series(ways.points).replace(queue_of)
    places = points.unique(maintain_order=True)
    loaded, back = (queue_means(matrix, numbers(points, places)) for matrix in (ways.time, empty_time(plant, ways)))
    rows = routes.with_columns(
        origin=pl.col("from_unit").replace(queue_of), destination=pl.col("unit").replace(queue_of)
    )
    pairs = rows.group_by(*STOP, *ENDS, maintain_order=True).agg(
        pl.first("step", "machine", "from_unit", "unit"),
        *map(total, ("quantity", "trips", "work_time", "travel_time", "distance")),
    )
    pairs = pairs.with_columns(share=pl.col("quantity") / total("quantity").over(STOP)).filter(pl.col("share") > 0)
    has_work = pl.col("step").is_not_null()
    visits = pairs.with_columns(machine=pl.when(has_work).then("machine"), queue=pl.when(has_work).then("destination"))
    visits = visits.group_by(*STOP, "step", "machine", "queue", maintain_order=True).agg(
        total("share"), total("trips"), work=total("work_time")
    )
    servers = working.group_by("period", "queue", maintain_order=True).agg(
        kind=pl.lit("machine"),
        resource=pl.first("machine"),
        servers=pl.n_unique("unit").cast(pl.Int64),
        work=total("work_time"),
    )
    at = tuple(numbers(pairs[end], places) for end in ENDS)
    # The routes count a run back with each trip. Here the empty running follows from where the vehicles are.
    part_loaded = np.divide(loaded[at], loaded[at] + back[at], out=np.ones(len(pairs)), where=back[at] > 0)
    pairs = pairs.with_columns(pl.col("travel_time") * pl.Series(part_loaded))
    moves, vehicles = _carried(plant, pairs)
    return Itinerary(visits, pl.concat([servers, vehicles], how="diagonal"), moves, tuple(places), back.T)


def _carried(plant: PlantView, pairs: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The moves, and the servers of the vehicles that make them."""
    moving = pl.col("trips") > 0
    per_trip = pl.when(moving).then(pl.col("travel_time", "distance") / pl.col("trips")).otherwise(0.0)
    moves = pairs.with_columns(per_trip).rename({"travel_time": "time"})
    loops = plant["tandem_times"].drop_nulls("vehicle").filter(pl.col("time") > 0)
    if loops.is_empty():
        moves = moves.with_columns(carrier=pl.when(pl.col("time") > 0).then(pl.lit(FLEET)))
        counts = plant["fleet"].filter(resource=FLEET).select("period", servers="count")
    else:
        site = dict(plant["cells"].join(plant["tandem"], on="cell").select("unit", "site").iter_rows())
        legs = loops.select("time", from_unit="origin", unit="destination", carrier="vehicle")
        moves = moves.drop("time").with_columns(pl.col("from_unit", "unit").replace(site))
        moves = moves.join(legs, on=["from_unit", "unit"], how="left", maintain_order="left_right")
        first = pl.struct(*STOP, *ENDS).is_first_distinct()
        moves = moves.with_columns(
            pl.col("time").fill_null(0.0), pl.col("distance") * first, carrier=pl.when(moving).then("carrier")
        )
        counts = moves.select("period").unique().with_columns(servers=pl.lit(1, pl.Int64))
    used = moves.select("period", queue="carrier").drop_nulls().unique(maintain_order=True)
    vehicles = used.join(counts, on="period", how="left", maintain_order="left")
    vehicles = vehicles.with_columns(pl.col("servers").fill_null(0), kind=pl.lit("vehicle"), resource=pl.lit(FLEET))
    return moves.select(list(_MOVES)), vehicles
