"""Checks and scores a `sequences` table, against the plant's own tables.

The table names machines. A step is done by its machine's units in one `cell`, or by all of them where that is null.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.facts import confirmed_loads, confirmed_moves
from cellwright.checks.time import confirmed_unit_time, confirmed_vehicle_time
from cellwright.checks.travel import confirmed_travel
from cellwright.factory.arrays import Floats, numbers, offsets
from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.resources import capacity_cure
from cellwright.factory.steps import STEP
from cellwright.factory.travel import Travel
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure, figure_at_least
from cellwright.schemas.names import listing, sort_rows

_PLACE = ["machine", "cell"]


def evaluate(plant: PlantView, sequences: pl.DataFrame, split_periods: Collection[str] = ()) -> Score:
    """Work plus travel time. In `split_periods` routing will share steps out, so machines may be overloaded."""
    steps, travel = confirmed_moves(plant), confirmed_travel(plant)
    cells = plant["cells"].clear() if travel.by_machine else plant["cells"]
    units = plant["units"].join(cells, on="unit", how="left", maintain_order="left")
    loaded = units.join(plant["loading"].drop("machine"), on="unit")
    options = _options(plant, cells, loaded)
    rows = sequences.lazy().sort(*LOT, "position").join(steps.lazy(), on=LOT_STEP, maintain_order="left")
    rows = rows.join(options.lazy(), on=[*LOT_STEP, "machine"], how="left", maintain_order="left")
    listed = rows.select(*LOT_STEP, "position", "free", "trips_in", "trips", *_PLACE, "time").collect()
    done = listed.drop_nulls("time")
    working = loaded.join(options, on=["machine", "operation"], how="semi")
    violations = (
        *_each_step_once(steps, listed),
        *_in_order(plant, steps, listed),
        *_capable(options, listed),
        *_capacity(plant, working, done.filter(~pl.col("period").is_in(split_periods))),
        *_vehicles(plant, done),
    )
    return Score(float(done["time"].to_numpy().sum() + _travel_time(plant, travel, units, done).sum()), violations)


def _options(plant: PlantView, cells: pl.DataFrame, loaded: pl.DataFrame) -> pl.DataFrame:
    """(period, part, step, machine, operation, cell, time): each machine that is loaded for each step.

    It works in the cell of the unit with the largest share of the step (among equals the first), if it is loaded there.
    In a tandem system it must be.
    """
    shares = plant["allocation"].lazy().with_row_index("row").join(cells.lazy(), on="unit")
    largest = shares.sort(-pl.col("quantity"), "row").unique(LOT_STEP, keep="first", maintain_order=True)
    allocated = largest.select(*LOT_STEP, "cell")
    able = loaded.lazy().group_by("machine", "operation").agg(cells=pl.col("cell").unique())
    options = confirmed_loads(plant).lazy().join(able, on=["machine", "operation"]).join(allocated, LOT_STEP, "left")
    cell = pl.when(pl.col("cells").list.contains(pl.col("cell"))).then("cell")
    options = options.select(*LOT_STEP, "machine", "operation", cell, "time")
    return (options.drop_nulls("cell") if len(plant["tandem"]) else options).collect()


def _travel_time(plant: PlantView, travel: Travel, units: pl.DataFrame, done: pl.DataFrame) -> Floats:
    """For each row. A trip takes the mean time between the units of two places; within one it stays on its unit."""
    members = pl.concat([units, units.with_columns(cell=pl.lit(None, pl.String))]).unique(maintain_order=True)
    places = members.group_by(_PLACE, maintain_order=True).agg("unit").with_row_index("place")
    groups = [*places["unit"].to_list(), [plant.settings.stations.input], [plant.settings.stations.output]]
    points, sizes = [travel.index[name] for group in groups for name in group], np.array(list(map(len, groups)))

    def summed(by_point: Floats) -> Floats:
        return np.add.reduceat(by_point[points], offsets(sizes)[:-1])

    times = summed(summed(travel.time).T).T / np.outer(sizes, sizes)
    np.fill_diagonal(times, summed(travel.time.diagonal()) / sizes)
    return _carrying(done.join(places.drop("unit"), on=_PLACE, nulls_equal=True, maintain_order="left"), times)


def _carrying(rows: pl.DataFrame, times: Floats) -> Floats:
    """For each row, the time of the trips out of its step, and for a lot's first also of those in from the station.

    `times` is [from, to] by `place`, followed by the input and the output station.
    """
    entry, first = len(times) - 2, pl.struct(LOT).is_first_distinct()
    onward = pl.when(~first.shift(-1)).then(pl.col("place").shift(-1)).otherwise(entry + 1)
    here, trips_out, trips_in, to = rows.select("place", "trips", pl.col("trips_in") * first, to=onward).to_numpy().T
    return np.asarray(trips_in * times[entry, here] + trips_out * times[here, to], float)


def _each_step_once(steps: pl.DataFrame, listed: pl.DataFrame) -> Iterator[Violation]:
    counts = steps.select(LOT_STEP).join(listed.group_by(LOT_STEP).len(), LOT_STEP, "left", maintain_order="left")
    wrong = counts.select(*STEP, pl.col("len").fill_null(0)).filter(pl.col("len") != 1)
    for part, step, count in wrong.unique(maintain_order=True).iter_rows():
        cure = f"Step {step} of {part} is listed {count} times. List it once in given/sequences."
        yield Violation("steps", f"{part}, step {step}", abs(count - 1), cure)


def _in_order(plant: PlantView, steps: pl.DataFrame, listed: pl.DataFrame) -> Iterator[Violation]:
    """A free part's step waits for those in its `after`, and a fixed part's for the one before."""
    placed = listed.lazy().select(*LOT_STEP, "position", "free")
    before = steps.lazy().select(*LOT_STEP, earlier=pl.when(pl.col("position") > 1).then(pl.col("step").shift()))
    after = plant["input.routings"].lazy().select(*STEP, earlier=pl.col("after").str.split(";")).explode("earlier")
    named = placed.filter("free").join(after.drop_nulls().with_columns(pl.col("earlier").str.strip_chars()), on=STEP)
    pairs = pl.concat([named, placed.filter(free=False).join(before, on=LOT_STEP)])
    pairs = pairs.join(placed.select(*LOT, earlier="step", earlier_position="position"), on=[*LOT, "earlier"])
    broken = pairs.filter(pl.col("earlier_position") > pl.col("position")).select(*STEP, "earlier", "free")
    for part, step, first, free in sorted(broken.unique().collect().iter_rows()):
        other = f"drop {first} from its `after`" if free else f"set the step_order of {part} to free"
        cure = f"Step {step} of {part} must come after step {first}. Put it there in given/sequences, or {other}."
        yield Violation("precedence", f"{part}, step {step}", 1, cure)


def _capable(options: pl.DataFrame, listed: pl.DataFrame) -> Iterator[Violation]:
    unable = listed.filter(pl.col("time").is_null()).select(*LOT_STEP, named="machine")
    able = unable.join(options, on=LOT_STEP, maintain_order="left")
    for part, step, named, machines in able.group_by(*STEP, "named", maintain_order=True).agg("machine").rows():
        cure = f"{named} cannot do step {step} of {part} in this design. Name one that can: {listing(machines)}."
        yield Violation("capability", f"{part}, step {step}", 1, cure)


def _capacity(plant: PlantView, working: pl.DataFrame, done: pl.DataFrame) -> Iterator[Violation]:
    """A machine's `working` units pool their time: all of them, or in a tandem system those of one cell."""
    key = _PLACE if len(plant["tandem"]) else ["machine"]
    pools = working.group_by(key).agg(units=pl.n_unique("unit"))
    loads = done.group_by(*key, "period").agg(load=pl.col("time").sort().sum()).join(pools, on=key)
    loads = confirmed_unit_time(plant, loads).with_columns(
        name=pl.concat_str(key, separator=" in "), usable=pl.col("with_overtime") * pl.col("units")
    )
    needs = sort_rows(loads.filter(pl.col("load") > pl.col("usable")), ["period"])
    needs = needs.select("name", "period", "machine", needed=pl.col("load") / pl.col("units"))
    for row in sort_rows(_worst_overloads(loads), key).iter_rows(named=True):
        cure = f"{_shortage(plant, row)} Set {capacity_cure(plant, needs.filter(name=row['name']))}."
        yield Violation("capacity", row["name"], row["lack"], cure)


def _vehicles(plant: PlantView, done: pl.DataFrame) -> Iterator[Violation]:
    """The vehicles of a tandem system, each of which a move between two sites keeps busy for a time."""
    tandem, settings = plant["tandem"], plant.settings
    if tandem.is_empty():
        return
    usable = {period: confirmed_vehicle_time(plant, period) for period in done["period"].unique()}
    sites = [*tandem["site"], settings.stations.input, settings.stations.output]
    done = done.with_columns(place=numbers(done["cell"], tandem["cell"]))
    for (vehicle,), own in plant["tandem_times"].drop_nulls("vehicle").group_by("vehicle", maintain_order=True):
        time = {(origin, destination): time for origin, destination, _, time in own.iter_rows()}
        times = np.array([[time.get((origin, destination), 0.0) for destination in sites] for origin in sites])
        busy = done.select("period", load=_carrying(done, times)).group_by("period").sum()
        loads = busy.with_columns(
            name=pl.lit(vehicle), usable=pl.col("period").replace_strict(usable, return_dtype=pl.Float64)
        )
        for row in _worst_overloads(loads).iter_rows(named=True):
            capacity = figure_at_least(max(loads["load"]) / settings.transport.utilization)
            cure = f"With this order, {_shortage(plant, row)} Set transport.capacity to {capacity}."
            yield Violation("vehicles", vehicle, row["lack"], cure)


def _worst_overloads(loads: pl.DataFrame) -> pl.DataFrame:
    """Of rows with (name, period, load, usable), each overloaded resource's worst, with the time that it `lack`s."""
    over = loads.filter(pl.col("load") > pl.col("usable") * (1 + TOLERANCE)).sort(
        pl.col("usable") - pl.col("load"), "period"
    )
    return over.unique("name", keep="first").with_columns(lack=pl.col("load") - pl.col("usable"))


def _shortage(plant: PlantView, row: dict[str, Any]) -> str:
    when = f" in {row['period']}" if plant["demand"]["period"].n_unique() > 1 else ""
    return f"{row['name']} needs {figure(row['lack'])} {plant.settings.time_unit} more{when}."
