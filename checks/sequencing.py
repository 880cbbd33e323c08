"""Scores a `sequences` table against the plant's own tables. It shares no code with the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.factory.arrays import Floats
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing

LOT = ["period", "part"]
LOT_STEP = [*LOT, "step"]


@dataclass(frozen=True)
class Facts:
    """What there is to make, and with what. Places and pools are numbered from 0; the last two places are the stations.

    - `steps`: period, part, step, position, free, trips_in, trips_out
    - `options`: period, part, step, machine, pool, place, time
    - `rules`: part, step, earlier
    - `pools`: machine, name, units, utilization, usable (of all its units)
    - `vehicles`: vehicle, utilization, usable. `vehicle_time` is [vehicle, from, to], as `travel` is [from, to].
    """

    steps: pl.DataFrame
    options: pl.DataFrame
    rules: pl.DataFrame
    pools: pl.DataFrame
    travel: Floats
    vehicles: pl.DataFrame
    vehicle_time: Floats
    time_unit: str


def evaluate(facts: Facts, sequences: pl.DataFrame, split_periods: list[str]) -> Score:
    """In `split_periods` routing will share steps between machines, so the provisional machines may be overloaded."""
    rows = sequences.sort(*LOT, "position").join(facts.steps.drop("position"), on=LOT_STEP, maintain_order="left")
    rows = rows.join(facts.options, on=[*LOT_STEP, "machine"], how="left", maintain_order="left")
    doable = rows.drop_nulls("place")
    violations = (
        *_each_step_once(facts, rows),
        *_in_order(facts, rows),
        *_capable(facts, rows),
        *capacity_violations(facts, doable.filter(~pl.col("period").is_in(split_periods))),
        *_vehicle_violations(facts, doable),
    )
    return Score(float(doable["time"].to_numpy().sum() + _carrying(doable, facts.travel).sum()), violations)


def capacity_violations(facts: Facts, used: pl.DataFrame) -> Iterator[Violation]:
    """Each pool that the `used` options overload, in its worst period."""
    loads = used.group_by("pool", "period").agg(load=pl.col("time").sort().sum())
    loads = _worst(loads.join(facts.pools.with_row_index("pool"), on="pool"), "pool")
    for row in loads.iter_rows(named=True):
        lack, each = row["load"] - row["usable"], row["load"] / row["units"] / row["utilization"]
        cure = (
            f"{row['name']} needs {figure(lack)} {facts.time_unit} more{_when(facts, row['period'])}. "
            f"Set the capacity of {row['machine']} to {_rounded_up(each)}."
        )
        yield Violation("capacity", row["name"], lack, cure)


def _vehicle_violations(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    for (vehicle, utilization, usable), times in zip(facts.vehicles.iter_rows(), facts.vehicle_time, strict=True):
        busy = rows.select("period", time=_carrying(rows, times)).group_by("period").agg(load=pl.sum("time"))
        for period, load, *_ in _worst(busy.with_columns(usable=usable), "usable").iter_rows():
            cure = (
                f"With this order, {vehicle} needs {figure(load - usable)} {facts.time_unit} more"
                f"{_when(facts, period)}. Set transport.capacity to {_rounded_up(load / utilization)}."
            )
            yield Violation("vehicles", vehicle, load - usable, cure)


def _each_step_once(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    counts = facts.steps.join(rows.group_by(LOT_STEP).len(), on=LOT_STEP, how="left", maintain_order="left")
    wrong = counts.select("part", "step", pl.col("len").fill_null(0)).filter(pl.col("len") != 1)
    for part, step, count in wrong.unique(maintain_order=True).iter_rows():
        cure = f"Step {step} of {part} is listed {count} times. List it once in given/sequences."
        yield Violation("steps", f"{part}, step {step}", abs(count - 1), cure)


def _in_order(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    placed = rows.select(*LOT_STEP, "position", "free")
    earlier = placed.select(*LOT, earlier="step", earlier_position="position")
    pairs = placed.join(facts.rules, on=["part", "step"]).join(earlier, on=[*LOT, "earlier"])
    broken = pairs.filter(pl.col("earlier_position") > pl.col("position")).select("part", "step", "earlier", "free")
    for part, step, first, free in sorted(broken.unique().iter_rows()):
        other = f"drop {first} from its `after`" if free else f"set the step_order of {part} to free"
        cure = f"Step {step} of {part} must come after step {first}. Put it there in given/sequences, or {other}."
        yield Violation("precedence", f"{part}, step {step}", 1, cure)


def _capable(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    unable = rows.filter(pl.col("place").is_null()).select(*LOT_STEP, named="machine")
    able = unable.join(facts.options, on=LOT_STEP, maintain_order="left_right")
    for part, step, named, machines in (
        able.group_by("part", "step", "named", maintain_order=True).agg("machine").rows()
    ):
        cure = f"{named} cannot do step {step} of {part} in this design. Name one that can: {listing(machines)}."
        yield Violation("capability", f"{part}, step {step}", 1, cure)


def _carrying(rows: pl.DataFrame, times: Floats) -> Floats:
    """For each row, the time of the trips out of its step, and for a part's first of those in from the station."""
    entry, place = len(times) - 2, pl.col("place")
    moves = rows.select(
        place,
        "trips_out",
        onward=place.shift(-1).over(LOT).fill_null(entry + 1),
        trips_in=pl.col("trips_in") * pl.struct(LOT).is_first_distinct(),
    )
    here, trips_out, onward, trips_in = (column.to_numpy() for column in moves)
    return np.asarray(trips_in * times[entry, here] + trips_out * times[here, onward], float)


def _worst(loads: pl.DataFrame, resource: str) -> pl.DataFrame:
    over = loads.filter(pl.col("load") > pl.col("usable") * (1 + TOLERANCE))
    return over.sort(resource, -pl.col("load"), "period").unique(resource, keep="first", maintain_order=True)


def _when(facts: Facts, period: str) -> str:
    return f" in {period}" if facts.steps["period"].n_unique() > 1 else ""


def _rounded_up(value: float) -> str:
    return np.format_float_positional(np.ceil(value * 100 - 1e-9) / 100, trim="-")
