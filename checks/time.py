"""The time of units and vehicles in each period, confirmed against the plant's tables as in `checks/facts.py`."""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

import polars as pl

from cellwright.checks.facts import above, confirm, differs
from cellwright.factory.resources import period_time, resources, vehicle_time, with_unit_time
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.results.routes import FLEET

_TIMES = ["capacity", "overtime", "share", "usable", "with_overtime"]


def _stated_capacities(plant: PlantView) -> dict[tuple[str, str | None], float]:
    """What the calendar gives, by period and machine."""
    if (calendar := plant["input.calendar"]).is_empty():
        return {}
    labels, named, dated = (
        set(plant["demand"]["period"].unique()),
        {},
        defaultdict[tuple[str, str | None], float](float),
    )
    for period, capacity, machine in calendar.iter_rows():
        if period in labels:
            named[period, machine] = capacity
        elif holding := [label for label in _periods_of(period) if label in labels]:
            dated[holding[0], machine] += capacity
    return dated | named


def _periods_of(label: str) -> list[str]:
    """The week, month, quarter and year of a date."""
    try:
        day = datetime.strptime(label, "%Y-%m-%d")
    except ValueError:
        return []
    year, week, _ = day.isocalendar()
    return [f"{year}-W{week:02}", f"{day.year}-{day.month:02}", f"{day.year}-Q{(day.month + 2) // 3}", str(day.year)]


def confirmed_unit_time(plant: PlantView, rows: pl.DataFrame) -> pl.DataFrame:
    """`with_unit_time`: these rows, each with the times of one unit of its `machine` in its `period`."""
    found, calendar = with_unit_time(plant, rows), _stated_capacities(plant)
    times = found.unique(["period", "machine"]).select("period", "machine", pl.col(_TIMES).name.prefix("found_"))
    listed = [calendar.get(key, calendar.get((key[0], None))) for key in times["period", "machine"].iter_rows()]
    times = times.with_columns(listed=pl.Series(listed, dtype=pl.Float64)).join(
        plant["input.machines"], "machine", "left"
    )
    capacity = pl.coalesce("listed", "capacity", plant.settings.period_length or math.inf)
    overtime = pl.coalesce("overtime", 0.0) * (capacity > 0)
    share = pl.coalesce("utilization", 1.0) / (1 + pl.coalesce(pl.col("mttr") / pl.col("mtbf"), 0.0))
    due = capacity, overtime, share, capacity * share, (capacity + overtime) * share
    wrong = (differs(pl.col(f"found_{name}"), value) for name, value in zip(_TIMES, due, strict=True))
    confirm("A machine's usable time", times, pl.any_horizontal(wrong))
    return found


def overtime_for(work: pl.Expr) -> pl.Expr:
    """The overtime of a unit with this work, from the columns `usable`, `share` and `overtime`."""
    needed = pl.when(above(work, pl.col("usable"))).then(work - pl.col("usable")).otherwise(0.0)
    return (needed / pl.col("share")).clip(upper_bound=pl.col("overtime"))


def confirmed_period_time(plant: PlantView, period: str | None = None) -> float | None:
    """The length of this period, or of a usual one."""
    capacities = plant["input.machines"].join(plant["units"], on="machine", how="semi")["capacity"].drop_nulls()
    listed, found = _stated_capacities(plant).get((period or "", None)), period_time(plant, period)
    if not math.isclose(found or 0, listed or plant.settings.period_length or max(capacities, default=0)):
        raise CheckFailed(f"The period's length, {found}, does not follow from the plant's tables.")
    return found


def confirmed_vehicle_time(plant: PlantView, period: str | None = None) -> float:
    """One vehicle's usable time in this period, or in a usual one."""
    transport, found = plant.settings.transport, vehicle_time(plant, period).usable
    time = transport.capacity or confirmed_period_time(plant, period) or math.inf
    if not math.isclose(found, time * transport.utilization):
        raise CheckFailed(f"A vehicle's usable time, {found}, does not follow from the plant's settings.")
    return found


def confirmed_resources(plant: PlantView, tandem_vehicles: int, periods: Iterable[str]) -> pl.DataFrame:
    """`resources` with `period`, in each of these: the counts, times and cost rates that the plant states."""
    listed = {period for period, _ in _stated_capacities(plant)}
    kinds = {period: period if period in listed else None for period in periods}
    found = {kind: _resources_in(plant, tandem_vehicles, kind) for kind in dict.fromkeys(kinds.values())}
    return pl.concat(found[kind].with_columns(period=pl.lit(period)) for period, kind in kinds.items())


def _resources_in(plant: PlantView, tandem_vehicles: int, period: str | None) -> pl.DataFrame:
    found, settings, transport = resources(plant, tandem_vehicles, period), plant.settings, plant.settings.transport
    machines = plant["units"]["machine"].value_counts(name="units").with_columns(period=pl.lit(period, pl.String))
    costs = plant["input.machines"].select("machine", "run_cost", "startup_cost", "overtime_cost")
    machines = confirmed_unit_time(plant, machines).join(costs, on="machine", how="left")
    length = confirmed_period_time(plant, period) or math.inf
    vehicles = {"machine": FLEET, "units": tandem_vehicles or transport.max_vehicles or math.inf, "overtime": 0.0}
    vehicles |= transport.model_dump() | {"capacity": transport.capacity or length, "share": transport.utilization}
    stated = pl.concat([machines, pl.DataFrame([vehicles])], how="diagonal_relaxed")
    capacity, share = pl.col("capacity"), pl.col("share")
    by_time = pl.coalesce("run_cost", "startup_cost").is_null().all() & (settings.routing.overhead_cost is None)
    due = {
        **{name: pl.col(name) for name in ("units", "share", "overtime")},
        "usable": capacity * share,
        "pace": pl.when(capacity.is_between(length, math.inf, "none")).then(length / capacity).otherwise(1) / share,
        "run_cost": pl.coalesce("run_cost", by_time.cast(pl.Float64)),
        "startup_cost": pl.coalesce("startup_cost", 0.0),
    }
    both = stated.join(
        found.select(pl.all().name.suffix("_found")), left_on="machine", right_on="resource_found", how="full"
    )
    wrong = pl.any_horizontal(differs(pl.col(f"{name}_found"), due[name]) for name in due)
    confirm("A resource", both, wrong | pl.col("overtime_cost").ne_missing(pl.col("overtime_cost_found")))
    return found
