"""Confirms the totals of `trips` and `loads` against the tables that they come from."""

import numpy as np
import polars as pl

from cellwright.checks.facts import above, confirm, confirmed_loads, confirmed_moves, differs
from cellwright.checks.time import confirmed_unit_time, overtime_for
from cellwright.checks.travel import point_range
from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import TOLERANCE

_ELSEWHERE = pl.col("origin") != pl.col("destination")


def confirm_trips(plant: PlantView, trips: pl.DataFrame) -> None:
    """`trips` has the columns of that table, and may have a way in several rows."""
    if not plant["routes"].is_empty():
        routes = plant["routes"].rename({"from_unit": "origin", "unit": "destination"})
        moving = routes.filter(_ELSEWHERE | (pl.col("distance") > 0))
        _confirm_totals("A way's trips or distance", trips, moving, ["period", *ENDS], "trips", "distance")
    elif not plant["allocation"].is_empty():
        # Work that stays on its unit makes no trip, so only a lot's first trips are known exactly.
        steps = confirmed_moves(plant).join(plant["allocation"].filter(pl.col("quantity") > 0), on=LOT, how="semi")
        entering = pl.col("origin") == plant.settings.stations.input
        stated = steps.filter(position=1).select(*LOT, trips="trips_in")
        # What comes back from outside steps enters too, but may be shipped from the same door.
        back = steps.filter(pl.col("trips_out") > 0).select(*LOT, "trips")
        _confirm_totals("A lot's entry", stated, trips.filter(entering), LOT, "trips", at_most=True)
        _confirm_totals("A lot's entry", trips.filter(entering), pl.concat([stated, back]), LOT, "trips", at_most=True)
        steps = steps.with_columns(trips=pl.when(trips_out=0).then("trips").otherwise("trips_out"))
        _confirm_totals("A lot's onward travel", trips.filter(~entering), steps, LOT, "trips", at_most=True)
    elif plant["demand"].is_empty():
        machine = dict(plant["units"].iter_rows())
        charted = pl.all_horizontal(pl.col(ENDS).is_in([*machine.values(), *station_names(plant)]))
        tables = (trips, plant["input.flows"])
        found, stated = (
            rows.with_columns(pl.col(ENDS).replace(machine)).filter(_ELSEWHERE, charted) for rows in tables
        )
        _confirm_totals("A flow of the from-to chart", found, stated, ENDS, "trips")
    if plant["routes"].is_empty() and not plant["layout"].is_empty():
        _confirm_distances(plant, trips)


def _confirm_distances(plant: PlantView, trips: pl.DataFrame) -> None:
    """No routes vouch for these distances, so each is held against the floor."""
    points = pl.Enum([*plant["layout"]["unit"], *station_names(plant)])
    origins, destinations = (trips[end].cast(points).to_physical().to_numpy() for end in ENDS)
    limits = np.nan_to_num(point_range(plant, plant["layout"]))
    # An allocation's trips go between queues, each of which is as far away as its units are on average.
    for _, queue in plant["queues"].filter(pl.lit(plant["allocation"].height > 0)).group_by("queue"):
        units = queue["unit"].cast(points).to_physical().to_numpy()
        limits[:, units] = limits[:, units].mean(axis=1, keepdims=True)
        limits[:, :, units] = limits[:, :, units].mean(axis=2, keepdims=True)
    least, most = map(pl.lit, limits[:, origins, destinations])
    each = pl.col("distance").fill_null(0.0) / pl.col("trips")
    confirm("A trip's distance", trips, above(least, each + TOLERANCE) | above(each, most + TOLERANCE))


def confirm_loads(plant: PlantView, loads: pl.DataFrame) -> None:
    """Each unit has the work of its routes or allocation, and the usable time of its machine."""
    stated = plant["routes"].select("period", "unit", work="work_time")
    if stated.is_empty() and not plant["allocation"].is_empty():
        times = confirmed_loads(plant).select(*LOT_STEP, "machine", each=pl.col("time") / pl.col("quantity"))
        stated = plant["allocation"].join(plant["units"], on="unit").join(times, on=[*LOT_STEP, "machine"])
        stated = stated.with_columns(work=pl.col("quantity") * pl.col("each"))
        stated = stated.with_columns(pl.col("unit").replace(plant["queues"]["unit"], plant["queues"]["queue"]))
        _confirm_totals("A queue's work", loads.with_columns(unit="queue"), stated, ["period", "unit"], "work")
    else:
        _confirm_totals("A unit's work", loads, stated, ["period", "unit"], "work")
    confirm("A queue's even work", loads, differs(pl.col("work"), pl.col("work").mean().over("period", "queue")))
    rows = confirmed_unit_time(plant, loads.rename({"usable": "stated", "overtime": "worked"}))
    overtime = overtime_for(pl.col("work"))
    limit = pl.col("usable") + overtime * pl.col("share")
    share = pl.when(limit > 0).then(pl.col("work") / limit).otherwise(0.0)
    wrong_time = differs(pl.col("stated").fill_null(float("inf")), limit) | differs(pl.col("worked"), overtime)
    confirm("A unit's load", rows, wrong_time | differs(pl.col("load").fill_null(0.0), share))


def _confirm_totals(
    what: str, found: pl.DataFrame, stated: pl.DataFrame, by: list[str], *columns: str, at_most: bool = False
) -> None:
    """Both tables have the same sums of these columns in each group. A group without rows sums to nothing."""
    ours, theirs = (rows.lazy().group_by(by).agg(pl.sum(*columns)) for rows in (found, stated))
    sums = ours.join(theirs, on=by, how="full", coalesce=True, suffix="_stated").fill_null(0.0)
    wrong = above if at_most else differs
    confirm(what, sums, pl.any_horizontal(wrong(pl.col(name), pl.col(f"{name}_stated")) for name in columns))
