"""What a design comes to: the trips between its units, and the load on each.

Both come from `routes`. Until routing has run, they come from the provisional `allocation`.
"""

import numpy as np
import polars as pl

from cellwright.factory.arrays import ints, numbers
from cellwright.factory.demand import LOAD_READS, LOT, LOT_STEP, step_loads
from cellwright.factory.orders import ONE_PERIOD
from cellwright.factory.queues import queue_means, queue_trips
from cellwright.factory.resources import TIME_READS, overtime_worked, with_unit_time
from cellwright.factory.travel import DISTANCE_READS, point_distances
from cellwright.factory.trips import ENDS, MOVE_READS, chart_moves, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.names import rank
from cellwright.schemas.sums import total

# With `DISTANCE_SETTINGS` and `TIME_SETTINGS` respectively.
TRIP_READS = (*MOVE_READS, *DISTANCE_READS, "units", "cells:cell", "queues", "allocation", "input.flows")
UNIT_LOAD_READS = (*LOAD_READS, *TIME_READS, "units", "queues", "allocation", "routes")


def final_trips(plant: PlantView, layout: pl.DataFrame, floor: pl.DataFrame, routes: pl.DataFrame) -> pl.DataFrame:
    """(period, part, origin, destination, trips, distance): a row per move, so a part may go one way in several rows.

    Without `routes`, these are the allocation's moves, from queue to queue under the first unit of each; or, if nothing
    has demand, those of the from-to chart, with no part. `distance` is that of a row's trips together, and null where
    it is unknown. Staying on a unit is no move, unless it has a distance.
    """
    if not routes.is_empty():
        moves = routes.select(*LOT, origin="from_unit", destination="unit", trips="trips", distance="distance")
    elif not plant["demand"].is_empty():
        queues = _queues(plant)
        moves = _with_distance(plant, queue_trips(plant, queues), layout, floor, queues)
    else:
        chart = chart_moves(plant).with_columns(period=pl.lit(ONE_PERIOD), part=pl.lit(None, pl.String))
        moves = _with_distance(plant, chart.select(*LOT, *ENDS, trips="weight"), layout, floor)
    return moves.filter((pl.col("origin") != pl.col("destination")) | (pl.col("distance") > 0), pl.col("trips") > 0)


def _with_distance(
    plant: PlantView, moves: pl.DataFrame, layout: pl.DataFrame, floor: pl.DataFrame, queues: pl.DataFrame | None = None
) -> pl.DataFrame:
    """With `queues`, the distance between two units is the mean between their queues."""
    if layout.is_empty():
        return moves.with_columns(distance=pl.lit(None, pl.Float64))
    points = pl.Series([*layout["unit"], *station_names(plant)])
    between, line = point_distances(plant, layout, floor), np.arange(len(points))
    if queues is not None:
        line = ints(rank(points.replace(queues["unit"], queues["queue"])))
        between = queue_means(between, line)
    origins, destinations = (line[numbers(moves[end], points)] for end in ENDS)
    return moves.with_columns(distance=pl.col("trips") * pl.Series(between[origins, destinations], nan_to_null=True))


def loaded_travel(plant: PlantView, moves: pl.DataFrame) -> float | None:
    """The distance of these moves per period. A station may have no door, but those between units must all be known."""
    between_units = pl.all_horizontal(pl.col(ENDS).is_in(plant["units"]["unit"].implode()))
    if not moves["distance"].count() or moves.filter(pl.col("distance").is_null(), between_units).height:
        return None
    distance: float = moves.select(total("distance")).item()
    return distance / max(1, plant["demand"]["period"].n_unique())


def unit_loads(plant: PlantView) -> pl.DataFrame:
    """The `loads` table: every unit in every period. It has no rows until the work has been given to units."""
    done = plant["routes"] if len(plant["routes"]) or plant["allocation"].is_empty() else _allocated_work(plant)
    work = done.group_by("period", "unit").agg(pl.first("queue"), work=total("work_time"))
    units = with_unit_time(plant, work.select("period").unique().join(plant["units"], how="cross"))
    loads = units.join(work, on=["period", "unit"], how="left").with_columns(pl.col("work").fill_null(0.0))
    loads = loads.with_columns(overtime=overtime_worked(pl.col("work")), queue=pl.coalesce("queue", "unit"))
    usable = pl.when(pl.col("usable").is_finite()).then(pl.col("usable") + pl.col("overtime") * pl.col("share"))
    load = pl.when(usable > 0).then(pl.col("work") / usable)
    return loads.select("period", "unit", "machine", "queue", "work", "overtime", usable=usable, load=load)


def _allocated_work(plant: PlantView) -> pl.DataFrame:
    """(period, unit, queue, work_time): each unit's even share of its queue's time."""
    shares = plant["allocation"].rename({"quantity": "pieces"}).join(plant["units"], on="unit")
    shares = shares.join(step_loads(plant), on=[*LOT_STEP, "machine"])
    queues = _queues(plant).select("unit", "queue", size=pl.len().over("queue"))
    work = shares.with_columns(work=pl.col("time") * pl.col("pieces") / pl.col("quantity")).join(queues, on="unit")
    work = work.group_by("period", "queue").agg(total("work")).join(queues, on="queue")
    return work.select("period", "unit", "queue", work_time=pl.col("work") / pl.col("size"))


def _queues(plant: PlantView) -> pl.DataFrame:
    """Until the layout has settled the queues, the allocation gives each unit work of its own."""
    return plant["queues"] if plant["queues"].height else plant["units"].select("unit", queue="unit")
