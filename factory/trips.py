"""Trips: out of each step, between the units of an allocation, and of a from-to chart.

An allocation has (period, part, step, unit, quantity). If it also has `position`, as `routes` does, that is the order
of its steps. Where a step is shared, pieces stay on their unit if they can, else in their cell.
"""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, Ints, distinct, ints
from cellwright.factory.assembly import destinations
from cellwright.factory.demand import LOT, LOT_SIZE_READS, LOT_STEP, part_unit_load, whole_loads
from cellwright.factory.derived import derived_from
from cellwright.factory.steps import ORDER_READS, STEP, step_order
from cellwright.factory.view import PlantView
from cellwright.schemas.names import rank, sort_rows

ENDS = ["origin", "destination"]
MOVE_READS = (*ORDER_READS, *LOT_SIZE_READS, "input.routings:unit_load", "demand", "step_demand", "deliveries")
STATION_SETTINGS = ("stations.input", "stations.output")


# Shares are counted in whole grains, so that both ends of a move add up exactly.
_GRAINS = 2**38
_DUST = 256


@derived_from(MOVE_READS)
def step_moves(plant: PlantView) -> pl.DataFrame:
    """The steps done in the plant, in route order, with the trips that bring and fetch their pieces.

    - period, part, step, position, free, quantity, batches: `quantity` pieces enter the step.
    - unit_load, trips: these carry on the pieces that the next step takes, or from the last step the part's demand.
      Alternatives that differ in their unit load count at the least.
    - sent_out, trips_out: if outside steps follow, the pieces and the trips to the output station; else null and 0.
      `trips` then start at the input station.
    - loads_in, trips_in: the unit loads of the lot's first step, and the trips that bring them from the input station.
      There are none if that step consumes components.

    A part that loses pieces, goes outside or consumes components is not `free`: all that rests on its order.
    """
    own = plant["input.routings"].group_by(STEP).agg(step_load=pl.col("unit_load").min())
    steps = step_order(plant).join(own, on=STEP, maintain_order="left")
    steps = steps.join(plant["input.parts"], on="part", how="left", maintain_order="left").select(
        *STEP, "position", "free", unit_load=pl.coalesce("step_load", part_unit_load()), load_in=part_unit_load()
    )
    moves = plant["demand"].select(*LOT, finished="quantity").join(steps, on="part", maintain_order="left_right")
    moves = moves.join(plant["step_demand"], on=LOT_STEP, maintain_order="left")
    consuming = plant["deliveries"].select("period", "step", part="product", consumes=True).unique()
    moves = moves.join(consuming, on=LOT_STEP, how="left", maintain_order="left")
    quantity, outside, consumes = (
        pl.col("quantity"),
        pl.col("outside").fill_null(False),
        pl.col("consumes").is_not_null(),
    )
    bound = moves.filter(outside | consumes | (quantity != pl.col("finished")))["part"].unique()
    goes_out = outside.shift(-1) & (pl.col("position").shift(-1) > 1)
    moves = moves.with_columns(
        pl.col("free") & ~pl.col("part").is_in(bound.implode()),
        sent_out=pl.when(goes_out).then(quantity.shift(-1)),
        lot=(pl.col("position") == 1).cum_sum(),
    ).filter(~outside)
    first, row = pl.col("lot").diff().ne_missing(0), pl.int_range(pl.len())
    leaving = pl.when(~first.shift(-1)).then(quantity.shift(-1)).otherwise("finished")
    loads_in = pl.when(first).then(whole_loads(quantity, pl.col("load_in")))
    return moves.with_columns(
        position=row + 1 - pl.when(first).then(row).forward_fill(),
        trips=whole_loads(leaving, pl.col("unit_load")),
        trips_out=whole_loads(pl.col("sent_out").fill_null(0.0), pl.col("unit_load")),
        loads_in=loads_in.forward_fill(),
        trips_in=(loads_in * ~consumes).forward_fill(),
    ).drop("load_in", "finished", "outside", "consumes", "lot")


def station_names(plant: PlantView) -> list[str]:
    """The input station, and the output station if that is another."""
    return list(dict.fromkeys((plant.settings.stations.input, plant.settings.stations.output)))


def chart_moves(plant: PlantView, *, costed: bool = False) -> pl.DataFrame:
    """(origin, destination, weight): the from-to chart, with a machine's trips shared evenly among its units.

    The weight is the trips, or if `costed` their cost for each unit of length.
    """
    chart = plant["input.flows"].select(*ENDS, weight=pl.col("trips") * (pl.col("cost").fill_null(1) if costed else 1))
    return shared_out(chart, plant["units"].select("unit", group="machine"), station_names(plant))


def shared_out(moves: pl.DataFrame, groups: pl.DataFrame, stations: list[str]) -> pl.DataFrame:
    """Moves between units and stations, from moves whose ends may also be groups, which `groups` lists by unit."""
    points = pl.Series([*groups["unit"], *stations], dtype=pl.String)
    shares = pl.concat([groups.select("group", "unit"), pl.DataFrame({"group": points, "unit": points})])
    shares = shares.unique(maintain_order=True).with_columns(share=1 / pl.len().over("group"))
    for end in ENDS:
        moves = moves.join(shares, left_on=end, right_on="group", maintain_order="left_right")
        moves = moves.with_columns(pl.col("unit").alias(end), weight=pl.col("weight") * pl.col("share"))
        moves = moves.select(*ENDS, "weight")
    return summed(moves)


def summed(moves: pl.DataFrame, periods: int = 1) -> pl.DataFrame:
    """(origin, destination, weight): each pair once, as a mean over so many periods."""
    totals = moves.group_by(ENDS).agg(pl.col("weight").sort().sum() / periods)
    return sort_rows(totals.filter(pl.col("weight") > 0), ENDS)


def part_trips(plant: PlantView, allocation: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    """(period, part, origin, destination, trips): every move, stations included, in route order."""
    stops = _stops(plant, allocation)
    if stops.is_empty():
        return stops.select(*LOT, origin="unit", destination="unit", trips="trips")
    unit = rank(stops["unit"]).cast(pl.Int64).to_numpy()
    ranked = cells.select("unit", cell=rank(cells["cell"]).cast(pl.Int64))
    cell = stops.select("unit").join(ranked, on="unit", how="left", maintain_order="left")["cell"]
    leaves, arrives, grains = _pairs(
        stops["stop"].to_numpy(),
        stops["grains"].to_numpy(),
        stops["trips"].to_numpy() > 0,
        [unit, ints(cell.fill_null(-1)) + 1, np.zeros_like(unit)],
    )
    moves = stops[leaves].select(*LOT, origin="unit", destination=stops["unit"][arrives], trips="trips")
    return moves.with_columns(pl.col("trips") * pl.Series(grains / _GRAINS))


def _stops(plant: PlantView, allocation: pl.DataFrame) -> pl.DataFrame:
    """(period, part, unit, stop, grains, trips): stops are numbered along each route, and `trips` leave the stop."""
    moves = step_moves(plant)
    lots = plant["demand"].with_columns(trips=moves.filter(position=1)["trips_in"]).with_row_index("lot")
    moves = moves.select("period", *STEP, "position", "trips", "trips_out")
    if "position" in allocation.columns:
        moves = moves.drop("position")
    done = allocation.lazy().filter(pl.col("quantity") > 0)
    done = done.join(moves.lazy(), on=["period", *STEP], maintain_order="left")
    work = done.join(lots.lazy().select(*LOT, "lot"), on=LOT, maintain_order="left").collect()
    # After each step there is room for two more stops: out through one door, and in through the other.
    position, goes_out = pl.col("position"), pl.col("trips_out") > 0
    work, lots = work.with_columns(position * 3), lots.join(work.select("lot"), on="lot", how="semi")
    stations, longest = plant.settings.stations, work["position"].to_numpy().max(initial=0) + 2
    outside = work.filter(goes_out).unique(["lot", "position"], maintain_order=True)
    ends = destinations(plant, work).join(lots.select(*LOT, "lot"), on=LOT, maintain_order="left")
    every = (
        lots.with_columns(unit=pl.lit(stations.input), position=-1),
        work.with_columns(trips=pl.when(goes_out).then("trips_out").otherwise("trips")),
        outside.with_columns(position + 1, unit=pl.lit(stations.output), trips=0),
        outside.with_columns(position + 2, unit=pl.lit(stations.input)),
        ends.with_columns(position=longest + 1, trips=0),
    )
    columns = [*LOT, "lot", "position", "unit", "quantity", "trips"]
    stops = pl.concat([rows.select(columns) for rows in every], how="vertical_relaxed")
    along = ints(stops["lot"]) * (longest + 3) + ints(stops["position"])
    order = np.argsort(along, kind="stable")
    stops, stop = stops[order], np.cumsum(np.diff(along[order], prepend=along[order[:1]]) > 0)
    quantity = stops["quantity"].to_numpy()
    grains = np.rint(quantity / np.bincount(stop, quantity)[stop] * _GRAINS).astype(np.int64)
    return stops.select(*LOT, "unit", pl.col("trips").cast(pl.Float64), stop=stop, grains=grains)


def _pairs(stop: Ints, grains: Ints, moves_on: Flags, circles: list[Ints]) -> tuple[Ints, Ints, Ints]:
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
