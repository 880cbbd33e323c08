"""Who does the work. Units that share a queue share its work evenly, and its travel is the mean over them.

A queue is the units of one machine that are loaded alike and, where the floor is run in cells, stand in one cell.
"""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.demand import LOT_STEP
from cellwright.factory.plans import names_a_unit, resolve_units
from cellwright.factory.trips import ENDS, part_trips
from cellwright.factory.view import PlantView
from cellwright.schemas.sums import total

QUEUE_READS = ("units", "loading", "cells:cell")
QUEUE_SETTINGS = ("routing.share_queues",)


def form_queues(plant: PlantView, cells: pl.DataFrame | None, stated: pl.DataFrame | None = None) -> pl.DataFrame:
    """The `queues` table of a floor that is run in these (unit, cell), or in none.

    Units that a user's plan has `stated` in different queues stay apart. Those that it leaves out join their like.
    """
    operations = plant["loading"].group_by("unit").agg(pl.col("operation").sort())
    units = plant["units"].join(operations, on="unit", how="left", maintain_order="left")
    if cells is None:
        units = units.with_columns(cell=pl.lit(None, pl.String))
    else:
        units = units.join(cells.select("unit", "cell"), on="unit", how="left", maintain_order="left")
    alike = ["machine", "operation", "cell"]
    if stated is not None and stated.height:
        units = units.join(stated.select("unit", "queue").unique("unit"), "unit", "left", maintain_order="left")
        units = units.with_columns(pl.col("queue").fill_null(pl.col("queue").drop_nulls().first().over(alike)))
        alike.append("queue")
    if not plant.settings.routing.share_queues:
        alike = ["unit"]
    size, first = pl.len().over(alike), pl.first("unit").over(alike)
    several = pl.when(size == pl.len().over("machine")).then("machine").otherwise(pl.format("{}+{}", first, size - 1))
    return units.select("unit", "cell", queue=pl.when(size == 1).then("unit").otherwise(several))


def stated_queues(plant: PlantView, table: str, *, lenient: bool = False) -> pl.DataFrame:
    """The user's `given.queues` or `current.queues`, with its units named in full. `lenient` drops unknown ones."""
    plan, units = plant[table], plant["units"]
    return resolve_units(plan.filter(names_a_unit(units)) if lenient else plan, units, table)


def design_queues(plant: PlantView) -> pl.DataFrame:
    """The `queues` that the layout settled on. Without those, the cells alone divide a machine's units."""
    return plant["queues"] if plant["queues"].height else form_queues(plant, plant["cells"])


def queue_trips(plant: PlantView, queues: pl.DataFrame) -> pl.DataFrame:
    """`part_trips` of the allocation between these queues, each of which goes by its first unit."""
    alone = queues["queue"].is_unique().all()
    return part_trips(plant, plant["allocation"] if alone else by_queue(plant["allocation"], queues), plant["cells"])


def by_queue(work: pl.DataFrame, queues: pl.DataFrame) -> pl.DataFrame:
    """(period, part, step, unit, quantity): the work added up under the first unit of each queue."""
    firsts = queues.select(pl.first("unit").over("queue")).to_series()
    work = work.with_columns(pl.col("unit").replace(queues["unit"], firsts))
    return work.group_by(*LOT_STEP, "unit", maintain_order=True).agg(total("quantity"))


def between_all_units(routes: pl.DataFrame) -> pl.DataFrame:
    """(period, origin, destination, trips): the trips between two queues, shared by all pairs of their units."""
    left = routes.select("period", unit="from_unit", queue=pl.lit(None, pl.String)).unique()
    members = pl.concat([routes.select("period", "unit", "queue").unique(), left])
    members = members.group_by("period", "unit").agg(pl.max("queue")).with_columns(pl.coalesce("queue", "unit"))
    members = members.with_columns(size=pl.len().over("period", "queue"))
    moves = routes.group_by("period", origin="from_unit", destination="unit").agg(total("trips"))
    for end in ENDS:
        moves = moves.join(
            members.select("period", pl.col("unit").alias(end), pl.col("queue").alias(f"{end}_queue")), ["period", end]
        )
    moves = moves.group_by("period", "origin_queue", "destination_queue").agg(total("trips"))
    for end in ENDS:
        moves = moves.join(members.rename({"unit": end, "queue": f"{end}_queue"}), ["period", f"{end}_queue"])
        moves = moves.with_columns(pl.col("trips") / pl.col("size")).drop("size")
    return moves.select("period", *ENDS, "trips")


def queue_means(matrix: Floats, queue: Ints) -> Floats:
    """[from, to] over the queues: the mean of a matrix over their points. `queue` is by point."""
    order, sizes = np.argsort(queue, kind="stable"), np.bincount(queue)
    starts = np.cumsum(sizes) - sizes
    sums = np.add.reduceat(np.add.reduceat(matrix[np.ix_(order, order)], starts, axis=0), starts, axis=1)
    return np.ascontiguousarray(sums / np.outer(sizes, sizes))
