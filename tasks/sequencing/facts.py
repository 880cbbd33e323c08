"""The plant as sequencing sees it: where each machine would do each step, and whose time that takes."""

import numpy as np
import polars as pl

from cellwright.checks.sequencing import LOT, LOT_STEP, Facts
from cellwright.factory.arrays import Floats, floats, ints
from cellwright.factory.demand import step_loads
from cellwright.factory.resources import vehicle_time, with_usable_time
from cellwright.factory.travel import travel
from cellwright.factory.trips import step_moves
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.names import listing, sort_rows
from cellwright.solvers.sequencing.problem import SequencingProblem
from cellwright.tasks import Context
from cellwright.tasks.sequencing.precedence import rules_of

_PLACE = ["machine", "cell"]


def read_facts(context: Context) -> Facts:
    """A place is a machine's units in one cell, or all of them. A pool is all of them, unless the system is tandem."""
    times = travel(context)
    tandem = not context["tandem"].is_empty()
    cells = context["cells"].clear() if times.by_machine else context["cells"]
    units = context["units"].with_row_index("point").join(cells, on="unit", how="left", maintain_order="left")
    loaded = units.join(context["loading"].drop("machine"), on="unit", maintain_order="left")
    options = _options(context, loaded, cells, tandem)
    places = sort_rows(options.select(_PLACE).unique(), _PLACE).with_row_index("place")
    pool_key = _PLACE if tandem else ["machine"]
    pools = _pools(context, loaded.join(options, on=["machine", "operation"], how="semi"), pool_key)
    options = options.join(places, on=_PLACE, nulls_equal=True, maintain_order="left")
    options = options.join(pools.select(pool_key).with_row_index("pool"), on=pool_key, maintain_order="left")
    members = places.join(units, on="machine", suffix="_of_unit", maintain_order="left_right")
    members = members.filter(pl.col("cell").is_null() | (pl.col("cell") == pl.col("cell_of_unit")))
    stations = context.settings.stations.input, context.settings.stations.output
    demand = context["demand"].select(*LOT, trips_in="trips")
    steps = step_moves(context).join(demand, on=LOT, maintain_order="left")
    return Facts(
        steps.select(*LOT_STEP, "position", "free", "trips_in", trips_out="trips"),
        options.select(*LOT_STEP, "machine", "pool", "place", "time"),
        rules_of(context),
        pools,
        _between_places(times.time, members, [times.index[station] for station in stations]),
        *_vehicles(context, places, stations),
        context.settings.time_unit,
    )


def problem_of(facts: Facts, steps: pl.DataFrame, options: pl.DataFrame, rules: pl.DataFrame) -> SequencingProblem:
    """One period's problem. Row i of `steps` is step i, and row i of `options`, which follow the steps, option i."""
    numbers = steps.select("part", "step").with_row_index("number")
    step = ints(options.join(numbers, on=["part", "step"], maintain_order="left")["number"])
    rules = rules.join(numbers, on=["part", "step"])
    rules = rules.join(numbers, left_on=["part", "earlier"], right_on=["part", "step"]).sort("number", "number_right")
    is_first = steps["part"].is_first_distinct()
    firsts, every = steps.filter(is_first), np.arange(steps.height + 1)
    return SequencingProblem(
        first_step=np.append(ints(is_first.arg_true()), steps.height),
        trips_in=floats(firsts["trips_in"]),
        free=np.array(firsts["free"].to_numpy(), bool),
        part=ints(is_first.cum_sum()) - 1,
        trips_out=floats(steps["trips_out"]),
        first_option=np.searchsorted(step, every),
        first_earlier=np.searchsorted(ints(rules["number"]), every),
        earlier=ints(rules["number_right"]),
        step=step,
        pool=ints(options["pool"]),
        place=ints(options["place"]),
        time=floats(options["time"]),
        capacity=floats(facts.pools["usable"]),
        travel=facts.travel,
        vehicle_capacity=floats(facts.vehicles["usable"]),
        vehicle_time=facts.vehicle_time,
    )


def _options(context: Context, loaded: pl.DataFrame, cells: pl.DataFrame, tandem: bool) -> pl.DataFrame:
    """A machine does a step in its allocated cell if it can; else anywhere, or in a tandem system not at all."""
    shares = context["allocation"].join(cells, on="unit", maintain_order="left")
    allocated = shares.sort("quantity", descending=True, maintain_order=True).unique(LOT_STEP, keep="first")
    able = loaded.select(*_PLACE, "operation").unique().with_columns(there=True)
    loads = step_loads(context)
    options = loads.join(able, on=["machine", "operation"], how="semi", maintain_order="left")
    options = options.join(allocated.select(*LOT_STEP, "cell"), on=LOT_STEP, how="left", maintain_order="left")
    options = options.join(able, on=[*_PLACE, "operation"], how="left", maintain_order="left")
    options = options.with_columns(cell=pl.when("there").then("cell"))
    options = options.drop_nulls("cell") if tandem else options
    if not (stranded := loads.join(options, on=LOT_STEP, how="anti")).is_empty():
        raise CheckFailed(f"No unit is loaded for some steps of {listing(stranded['part'])}.")
    return options


def _pools(context: Context, loaded: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    pools = with_usable_time(context, sort_rows(loaded.group_by(key).agg(units=pl.n_unique("unit")), key))
    return pools.with_columns(name=pl.concat_str(key, separator=" in "), usable=pl.col("usable") * pl.col("units"))


def _between_places(time: Floats, members: pl.DataFrame, stations: list[int]) -> Floats:
    """The mean time between the units of two places. A part that stays in a place stays on its unit."""
    points = np.append(ints(members["point"]), stations)
    first = np.append(ints(members["place"].is_first_distinct().arg_true()), members.height + np.arange(2))
    sizes = np.diff(first, append=len(points))
    sums = np.add.reduceat(np.add.reduceat(time[points], first)[:, points], first, axis=1)
    between = np.ascontiguousarray(sums / np.outer(sizes, sizes))
    np.fill_diagonal(between, np.add.reduceat(time[points, points], first) / sizes)
    return between


def _vehicles(context: Context, places: pl.DataFrame, stations: tuple[str, str]) -> tuple[pl.DataFrame, Floats]:
    """The tandem vehicles whose time is limited, and how long each move keeps each of them busy."""
    utilization = context.settings.transport.utilization
    usable = vehicle_time(context).capacity * utilization
    table = context["tandem_times"].drop_nulls("vehicle").filter(pl.lit(usable).is_finite())
    vehicles = table.select("vehicle").unique(maintain_order=True).with_columns(utilization=utilization, usable=usable)
    sites = [*places.join(context["tandem"], on="cell", how="left", maintain_order="left")["site"], *stations]
    times = np.zeros((vehicles.height, len(sites), len(sites)))
    at = np.array(sites, object)
    for number, vehicle in enumerate(vehicles["vehicle"]):
        for origin, destination, _, time in table.filter(vehicle=vehicle).iter_rows():
            times[number][np.ix_(at == origin, at == destination)] = time
    return vehicles, times
