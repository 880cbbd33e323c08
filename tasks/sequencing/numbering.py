"""Turns tables into the solvers' numbered problems: where each machine would do each step, and whose time it takes."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, floats, ints
from cellwright.factory.demand import LOT_STEP, periods, step_loads
from cellwright.factory.resources import vehicle_time, with_unit_time
from cellwright.factory.steps import STEP, precedences
from cellwright.factory.travel import Travel, travel
from cellwright.factory.trips import step_moves
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.names import listing, sort_rows
from cellwright.solvers.sequencing.problem import SequencingProblem
from cellwright.tasks import Context

_PLACE = ["machine", "cell"]


class SequencingNumbering:
    """A place is a machine's units in one cell, or all of them. A pool is all of them, unless the system is tandem.

    - `steps`: period, part, step, position, free, trips_in, trips
    - `options`: period, part, step, machine, pool, place, time; in the order of the steps
    - `capacity`: by period, the usable time of each pool
    """

    def __init__(self, context: Context) -> None:
        times, tandem = travel(context), not context["tandem"].is_empty()
        cells = context["cells"].clear() if times.by_machine else context["cells"]
        units = context["units"].with_row_index("point").join(cells, on="unit", how="left", maintain_order="left")
        loaded = units.join(context["loading"].drop("machine"), on="unit", maintain_order="left")
        options, pool_key = _options(context, loaded, cells, tandem), _PLACE if tandem else ["machine"]
        places = sort_rows(options.select(_PLACE).unique(), _PLACE).with_row_index("place")
        working = loaded.join(options, on=["machine", "operation"], how="semi")
        pools = sort_rows(working.group_by(pool_key).agg(units=pl.n_unique("unit")), pool_key).with_row_index("pool")
        options = options.join(places, on=_PLACE, nulls_equal=True, maintain_order="left")
        options = options.join(pools, on=pool_key, maintain_order="left")
        self.steps = step_moves(context).select(*LOT_STEP, "position", "free", "trips_in", "trips")
        self.options = options.select(*LOT_STEP, "machine", "pool", "place", "time")
        labels = pl.DataFrame({"period": periods(context)})
        rooms = with_unit_time(context, labels.join(pools, how="cross", maintain_order="left_right"))
        by_period = floats(rooms["with_overtime"] * rooms["units"]).reshape(labels.height, -1)
        self.capacity = dict(zip(labels["period"], by_period, strict=True))
        stations = [context.settings.stations.input, context.settings.stations.output]
        self._after, self._travel = precedences(context), _between_places(times, places, units, stations)
        self._vehicle_capacity, self._vehicle_time = _vehicles(context, places, stations)

    def problem(self, steps: pl.DataFrame, options: pl.DataFrame) -> SequencingProblem:
        """One period's problem. Row i of `steps` is step i, and row i of `options`, in the steps' order, option i."""
        step = ints(options.select(pl.struct(STEP).rle_id()).to_series())
        is_first, numbered = steps["part"].is_first_distinct(), steps.select(*STEP, "free").with_row_index("number")
        free = numbered.filter("free")
        named = self._after.join(free, on=STEP).join(free, left_on=["part", "earlier"], right_on=STEP)
        in_line = numbered.filter(~is_first, free=False).select("number", earlier=pl.col("number") - 1)
        rules = pl.concat([named.select("number", earlier="number_right"), in_line]).sort("number", "earlier")
        firsts, every = steps.filter(is_first), np.arange(steps.height + 1)
        return SequencingProblem(
            first_step=np.append(ints(is_first.arg_true()), steps.height),
            trips_in=floats(firsts["trips_in"]),
            free=np.array(firsts["free"].to_numpy(), bool),
            part=ints(is_first.cum_sum()) - 1,
            trips_out=floats(steps["trips"]),
            first_option=np.searchsorted(step, every),
            first_earlier=np.searchsorted(ints(rules["number"]), every),
            earlier=ints(rules["earlier"]),
            step=step,
            pool=ints(options["pool"]),
            place=ints(options["place"]),
            time=floats(options["time"]),
            capacity=self.capacity[steps["period"][0]],
            travel=self._travel,
            vehicle_capacity=self._vehicle_capacity[steps["period"][0]],
            vehicle_time=self._vehicle_time,
        )


def _options(context: Context, loaded: pl.DataFrame, cells: pl.DataFrame, tandem: bool) -> pl.DataFrame:
    """A machine does a step in its allocated cell if it can; else anywhere, or in a tandem system not at all."""
    shares = context["allocation"].join(cells, on="unit", maintain_order="left")
    allocated = shares.sort("quantity", descending=True, maintain_order=True).unique(LOT_STEP, keep="first")
    able = loaded.select(*_PLACE, "operation").unique().with_columns(there=True)
    loads = step_loads(context).select(*LOT_STEP, "machine", "operation", "time")
    options = loads.join(able, on=["machine", "operation"], how="semi", maintain_order="left")
    options = options.join(allocated.select(*LOT_STEP, "cell"), on=LOT_STEP, how="left", maintain_order="left")
    options = options.join(able, on=[*_PLACE, "operation"], how="left", maintain_order="left")
    options = options.with_columns(cell=pl.when("there").then("cell"))
    options = options.drop_nulls("cell") if tandem else options
    if options.height < loads.height and len(stranded := loads.join(options, on=LOT_STEP, how="anti")):
        raise CheckFailed(f"No unit is loaded for some steps of {listing(stranded['part'])}.")
    return options


def _between_places(times: Travel, places: pl.DataFrame, units: pl.DataFrame, stations: list[str]) -> Floats:
    """[from, to]: the mean time between the units of two places. A part that stays in a place stays on its unit."""
    members = places.join(units, on="machine", suffix="_of_unit", maintain_order="left_right")
    members = members.filter(pl.col("cell").is_null() | (pl.col("cell") == pl.col("cell_of_unit")))
    points = np.append(ints(members["point"]), [times.index[station] for station in stations])
    first = np.append(ints(members["place"].is_first_distinct().arg_true()), members.height + np.arange(2))
    sizes = np.diff(first, append=len(points))
    sums = np.add.reduceat(np.add.reduceat(times.time[points], first)[:, points], first, axis=1)
    between = np.ascontiguousarray(sums / np.outer(sizes, sizes))
    np.fill_diagonal(between, np.add.reduceat(times.time[points, points], first) / sizes)
    return between


def _vehicles(context: Context, places: pl.DataFrame, stations: list[str]) -> tuple[dict[str, float], Floats]:
    """A tandem vehicle's usable time by period, and if that is limited [vehicle, from, to]: its time for each move."""
    usable = {period: vehicle_time(context, period).usable for period in periods(context)}
    limited = bool(np.isfinite(list(usable.values())).any())
    vehicles = context["tandem_times"].drop_nulls("vehicle").filter(limited).partition_by("vehicle")
    sites = places.join(context["tandem"], on="cell", how="left", maintain_order="left")["site"]
    at = np.array([*sites, *stations], object)
    times = np.zeros((len(vehicles), len(at), len(at)))
    for number, moves in enumerate(vehicles):
        for origin, destination, _, time in moves.iter_rows():
            times[number][np.ix_(at == origin, at == destination)] = time
    return usable, times
