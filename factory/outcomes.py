"""What a design comes to: the trips between its units, and the load on each.

Both come from `routes`. Until routing has run, they come from the provisional `allocation`.
"""

import polars as pl

from cellwright.factory.demand import LOAD_READS, LOT, LOT_STEP, step_loads
from cellwright.factory.orders import ONE_PERIOD
from cellwright.factory.resources import TIME_READS, with_usable_time
from cellwright.factory.travel import DISTANCE_READS, point_distances
from cellwright.factory.trips import ENDS, MOVE_READS, chart_moves, part_trips, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.sums import total

# With `DISTANCE_SETTINGS` and `TIME_SETTINGS` respectively.
TRIP_READS = (*MOVE_READS, *DISTANCE_READS, "units", "cells:cell", "allocation", "input.flows")
UNIT_LOAD_READS = (*LOAD_READS, *TIME_READS, "units", "allocation", "routes")


def final_trips(plant: PlantView, layout: pl.DataFrame, floor: pl.DataFrame, routes: pl.DataFrame) -> pl.DataFrame:
    """(period, part, origin, destination, trips, distance): a row per move, so a part may go one way in several rows.

    Without `routes`, these are the allocation's moves on this layout and floor, or, if nothing has demand, those of
    the from-to chart, with no part. `distance` is that of a row's trips together, and null where it is unknown.
    Staying on a unit is no move, unless it has a distance.
    """
    if not routes.is_empty():
        moves = routes.select(*LOT, origin="from_unit", destination="unit", trips="trips", distance="distance")
    elif not plant["demand"].is_empty():
        moves = _with_distance(plant, part_trips(plant, plant["allocation"], plant["cells"]), layout, floor)
    else:
        chart = chart_moves(plant).with_columns(period=pl.lit(ONE_PERIOD), part=pl.lit(None, pl.String))
        moves = _with_distance(plant, chart.select(*LOT, *ENDS, trips="weight"), layout, floor)
    return moves.filter((pl.col("origin") != pl.col("destination")) | (pl.col("distance") > 0), pl.col("trips") > 0)


def _with_distance(plant: PlantView, moves: pl.DataFrame, layout: pl.DataFrame, floor: pl.DataFrame) -> pl.DataFrame:
    if layout.is_empty():
        return moves.with_columns(distance=pl.lit(None, pl.Float64))
    points = pl.Enum([*layout["unit"], *station_names(plant)])
    origins, destinations = (moves[end].cast(points).to_physical().to_numpy() for end in ENDS)
    one_trip = point_distances(plant, layout, floor)[origins, destinations]
    return moves.with_columns(distance=pl.col("trips") * pl.Series(one_trip, nan_to_null=True))


def unit_loads(plant: PlantView) -> pl.DataFrame:
    """The `loads` table: every unit in every period. It has no rows until the work has been given to units."""
    done = plant["routes"] if len(plant["routes"]) or plant["allocation"].is_empty() else _allocated_work(plant)
    work = done.group_by("period", "unit").agg(work=total("work_time"))
    units = work.select("period").unique().join(with_usable_time(plant, plant["units"]), how="cross")
    loads = units.join(work, on=["period", "unit"], how="left").with_columns(
        pl.col("work").fill_null(0.0), usable=pl.when(pl.col("usable").is_finite()).then("usable")
    )
    share = pl.when(pl.col("usable") > 0).then(pl.col("work") / pl.col("usable"))
    return loads.select("period", "unit", "machine", "work", "usable", queue="unit", load=share)


def _allocated_work(plant: PlantView) -> pl.DataFrame:
    """(period, unit, work_time): each unit's share of each step's time."""
    shares = plant["allocation"].rename({"quantity": "pieces"}).join(plant["units"], on="unit")
    shares = shares.join(step_loads(plant), on=[*LOT_STEP, "machine"])
    return shares.select("period", "unit", work_time=pl.col("time") * pl.col("pieces") / pl.col("quantity"))
