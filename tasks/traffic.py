"""The trips that an allocation of steps to units makes.

An allocation has (period, part, step, unit, quantity). If it also has `position`, as `routes` does, that is the order
of its steps. Where a step is shared, pieces stay on their unit if they can, else in their cell.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellwright.schemas.names import rank, sort_rows
from cellwright.solvers.arrays import distinct
from cellwright.tasks.arrays import ints
from cellwright.tasks.stage import Context
from cellwright.tasks.steps import MOVE_READS, STEP, step_moves

TRAFFIC_READS = MOVE_READS
TRAFFIC_SETTINGS = ("stations.input", "stations.output")

Ints = NDArray[np.int64]

# Shares are counted in whole grains, so that both ends of a move add up exactly.
_GRAINS = 2**38
_DUST = 256
_LOT = ["period", "part"]


def unit_trips(context: Context, allocation: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    """(origin, destination, trips): mean trips per period between different units and stations."""
    trips = part_trips(context, allocation, cells).lazy().filter(pl.col("origin") != pl.col("destination"))
    periods = max(1, context["demand"]["period"].n_unique())
    mean = (pl.col("trips").sort().sum() / periods).round_sig_figs(10)
    return sort_rows(trips.group_by("origin", "destination").agg(mean).collect(), ["origin", "destination"])


def part_trips(context: Context, allocation: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    """(period, part, origin, destination, trips): every move, stations included, in route order."""
    stops = _stops(context, allocation)
    if stops.is_empty():
        return stops.select(*_LOT, origin="unit", destination="unit", trips="trips")
    unit = rank(stops["unit"]).cast(pl.Int64).to_numpy()
    ranked = cells.select("unit", cell=rank(cells["cell"]).cast(pl.Int64))
    cell = stops.select("unit").join(ranked, on="unit", how="left", maintain_order="left")["cell"]
    leaves, arrives, grains = _pairs(
        stops["stop"].to_numpy(),
        stops["grains"].to_numpy(),
        stops["trips"].to_numpy() > 0,
        [unit, ints(cell.fill_null(-1)) + 1, np.zeros_like(unit)],
    )
    moves = stops[leaves].select(*_LOT, origin="unit", destination=stops["unit"][arrives], trips="trips")
    return moves.with_columns(pl.col("trips") * pl.Series(grains / _GRAINS))


def _stops(context: Context, allocation: pl.DataFrame) -> pl.DataFrame:
    """(period, part, unit, stop, grains, trips): stops are numbered along each route, and `trips` leave the stop."""
    moves = step_moves(context).select("period", *STEP, "position", "trips")
    if "position" in allocation.columns:
        moves = moves.drop("position")
    lots = context["demand"].with_row_index("lot")
    done = allocation.lazy().filter(pl.col("quantity") > 0)
    done = done.join(moves.lazy(), on=["period", *STEP], maintain_order="left")
    work = done.join(lots.lazy().select(*_LOT, "lot"), on=_LOT, maintain_order="left").drop("step").collect()
    lots = lots.join(work.select("lot"), on="lot", how="semi")
    stations, longest = context.settings.stations, work["position"].to_numpy().max(initial=0)
    first = lots.with_columns(unit=pl.lit(stations.input), position=-1)
    last = lots.with_columns(unit=pl.lit(stations.output), position=longest + 1, trips=0)
    columns = [*_LOT, "lot", "position", "unit", "quantity", "trips"]
    stops = pl.concat([rows.select(columns) for rows in (first, work, last)], how="vertical_relaxed")
    along = ints(stops["lot"]) * (longest + 3) + ints(stops["position"])
    order = np.argsort(along, kind="stable")
    stops, stop = stops[order], np.cumsum(np.diff(along[order], prepend=along[order[:1]]) > 0)
    quantity = stops["quantity"].to_numpy()
    grains = np.rint(quantity / np.bincount(stop, quantity)[stop] * _GRAINS).astype(np.int64)
    return stops.select(*_LOT, "unit", pl.col("trips").cast(pl.Float64), stop=stop, grains=grains)


def _pairs(stop: Ints, grains: Ints, moves_on: NDArray[np.bool_], circles: list[Ints]) -> tuple[Ints, Ints, Ints]:
    """(row left, row reached, grains) between consecutive stops, pairing within each ever wider circle in turn."""
    leaving = np.where(moves_on, grains, 0)
    arriving = np.where(np.isin(stop - 1, stop[moves_on]), grains, 0)
    # Nearly all moves are from one unit to one other, and need no pairing.
    alone = np.bincount(stop)[stop] == 1
    plain = np.flatnonzero(moves_on[:-1] & alone[:-1] & alone[1:])
    found = [np.stack([plain, plain + 1, grains[plain]])]
    leaving[plain] = arriving[plain + 1] = 0
    for circle in circles:
        width = circle.max() + 1
        source, target = np.flatnonzero(leaving > _DUST), np.flatnonzero(arriving > _DUST)
        keys = np.concatenate([(stop[source] + 1) * width + circle[source], stop[target] * width + circle[target]])
        kinds, keys = np.unique(keys, return_inverse=True)
        source_key, target_key = keys[: len(source)], keys[len(source) :]
        common = np.minimum(
            np.bincount(source_key, leaving[source], len(kinds)),
            np.bincount(target_key, arriving[target], len(kinds)),
        ).astype(np.int64)
        source, source_ends = _take(leaving, source, source_key, common)
        target, target_ends = _take(arriving, target, target_key, common)
        ends = distinct(source_ends, target_ends)
        rows = source[np.searchsorted(source_ends, ends)], target[np.searchsorted(target_ends, ends)]
        found.append(np.stack([*rows, np.diff(ends, prepend=0)]))
    pairs = np.concatenate(found, axis=1)
    pairs = pairs[:, pairs[2] > _DUST]
    leaves, arrives, paired = pairs[:, np.argsort(pairs[0] * len(stop) + pairs[1], kind="stable")]
    return leaves, arrives, paired


def _take(stock: Ints, rows: Ints, keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Remove `wanted[key]` from the stock of each key's rows. Returns the rows by key, and the running total taken."""
    order = np.argsort(keys, kind="stable")
    rows, keys = rows[order], keys[order]
    before = np.cumsum(stock[rows]) - stock[rows]
    taken = np.clip(wanted[keys] - (before - before[np.searchsorted(keys, keys)]), 0, stock[rows])
    stock[rows] -= taken
    return rows, np.cumsum(taken)
