"""Resources, which are machines and vehicles: their sizes, their usable time and their running costs."""

import math
from typing import NamedTuple

import polars as pl

from cellwright.factory.calendar import CALENDAR_READS, calendar_rows
from cellwright.factory.demand import periods
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import METRES, TOLERANCE, figure_at_least
from cellwright.schemas.names import listing
from cellwright.schemas.results.routes import FLEET

TIME_READS = (
    *(f"input.machines:{name}" for name in ("capacity", "utilization", "overtime", "mtbf", "mttr")),
    *CALENDAR_READS,
)
TIME_SETTINGS = ("period_length",)
COST_READS = tuple(f"input.machines:{name}" for name in ("run_cost", "startup_cost", "overtime_cost", "price"))
COST_SETTINGS = ("transport.run_cost", "transport.startup_cost", "routing.overhead_cost")
VEHICLE_READS = ("input.machines:capacity", "units", *CALENDAR_READS)
VEHICLE_TIME_SETTINGS = (*TIME_SETTINGS, "transport.capacity", "transport.utilization")
SIZE_READS = tuple(f"input.machines:{name}" for name in ("width", "depth", "area", "max_aspect", "min_side"))
SIZE_SETTINGS = ("length_unit",)

# Of a row of `machines`: its shape is chosen. A side that is stated fixes the shape.
IS_DEPARTMENT = pl.col("area").is_not_null() & pl.col("width").is_null() & pl.col("depth").is_null()
# The share by which a shape that the user has drawn may miss its department's area.
ROUNDED_AREA = 0.01

_DEFAULT_SIDE_METRES = 2.0


class WorkingTime(NamedTuple):
    """One resource's time per period, infinite if unlimited, and the share of it that may be planned."""

    capacity: float
    utilization: float

    @property
    def usable(self) -> float:
        """The time that may be planned."""
        return self.capacity * self.utilization


def with_catalogue(plant: PlantView, frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """The frame with these columns of its `machine`, null where the catalogue is silent."""
    catalogue = plant["input.machines"].select("machine", *columns)
    return frame.join(catalogue, on="machine", how="left", maintain_order="left")


def with_unit_time(plant: PlantView, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with the time of one unit of its `machine` in its `period`. A null period is a usual one.

    - `capacity`: the regular time, infinite if unlimited; `in_calendar` says whether that table sets it
    - `overtime`: the further time that it may work, which is none in a shutdown
    - `availability`: the share of its time at work or under repair in which it is at work
    - `utilization`, and `share`, which is utilization x availability
    - `usable`: the share of the regular time; `with_overtime`: that of both times together
    """
    length, calendar = plant.settings.period_length, calendar_rows(plant)
    rows = with_catalogue(
        plant, frame.select("period", "machine"), "capacity", "utilization", "overtime", "mtbf", "mttr"
    )
    rows = _with_calendar(rows, calendar)
    unlimited = rows.filter(pl.col("capacity").is_null(), pl.col("period").is_not_null() | calendar.is_empty())
    if length is None and unlimited.height:
        plant.assume("period_length", "A machine without a capacity has unlimited time, as period_length is not set.")
    capacity, utilization = pl.col("capacity").fill_null(length or math.inf), pl.col("utilization").fill_null(1.0)
    overtime = pl.when(capacity > 0).then("overtime").fill_null(0.0)
    availability = (pl.col("mtbf") / (pl.col("mtbf") + pl.col("mttr"))).fill_null(1.0)
    share = utilization * availability
    times = rows.select(
        capacity,
        utilization,
        "in_calendar",
        overtime=overtime,
        availability=availability,
        share=share,
        usable=capacity * share,
        with_overtime=(capacity + overtime) * share,
    )
    return frame.with_columns(times)


def _with_calendar(rows: pl.DataFrame, calendar: pl.DataFrame) -> pl.DataFrame:
    """The rows with the `capacity` that the calendar gives their period and machine, and `in_calendar`."""
    if calendar.is_empty():
        return rows.with_columns(in_calendar=False)
    own, common = calendar.rename({"capacity": "own"}), calendar.filter(pl.col("machine").is_null())
    rows = rows.join(own, on=["period", "machine"], how="left", maintain_order="left")
    rows = rows.join(common.select("period", common="capacity"), on="period", how="left", maintain_order="left")
    listed = pl.coalesce("own", "common")
    return rows.with_columns(capacity=pl.coalesce(listed, "capacity"), in_calendar=listed.is_not_null())


def unit_times(plant: PlantView, machines: pl.DataFrame) -> pl.DataFrame:
    """`with_unit_time` of each `machine` of this frame in each period with demand, period after period."""
    labels, names = (
        pl.Series("period", periods(plant), pl.String),
        machines.select("machine").unique(maintain_order=True),
    )
    return with_unit_time(plant, labels.to_frame().join(names, how="cross", maintain_order="left_right"))


def overtime_worked(work: pl.Expr) -> pl.Expr:
    """The overtime that one unit with this work puts in, from the columns of `with_unit_time`."""
    beyond = pl.min_horizontal((work - pl.col("usable")) / pl.col("share"), "overtime")
    return pl.when(work > pl.col("usable") * (1 + TOLERANCE)).then(beyond).otherwise(0.0)


def with_capacity_for(plant: PlantView, needs: pl.DataFrame) -> pl.DataFrame:
    """(period, machine, needed) with `with_unit_time`, and the capacity that is `enough` for that usable time."""
    return with_unit_time(plant, needs).with_columns(enough=pl.col("needed") / pl.col("share") - pl.col("overtime"))


def capacity_cure(plant: PlantView, needs: pl.DataFrame) -> str:
    """What to set so that a unit has the usable time `needed`, such as `machines.capacity of Lathe to 9700`.

    `needs` has (period, machine, needed) of one machine, and only periods that lack time.
    """
    rows = with_capacity_for(plant, needs.group_by("period", "machine", maintain_order=True).agg(pl.max("needed")))
    name, usual = rows["machine"][0], rows.filter(~pl.col("in_calendar"))["enough"].to_list()
    changes = [f"machines.capacity of {name} to {figure_at_least(max(usual))}"] if usual else []
    for period, enough in rows.filter("in_calendar").select("period", "enough").iter_rows():
        changes.append(f"calendar.capacity of {name} in period {period} to {figure_at_least(enough)}")
    return " and ".join(changes)


def with_size(plant: PlantView, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with (width, depth) of one unit. A department is square, until the layout gives it a shape."""
    frame = with_catalogue(plant, frame, "width", "depth", "area")
    frame = frame.with_columns(pl.col("width", "depth").fill_null(pl.when(IS_DEPARTMENT).then(pl.col("area").sqrt())))
    frame = frame.drop("area")
    if unsized := frame.filter(pl.col("width").is_null() | pl.col("depth").is_null())["machine"].to_list():
        plant.assume("machines.width", f"A machine without a size is 2 x 2 m: {listing(unsized)}.")
    side = _DEFAULT_SIDE_METRES / METRES[plant.settings.length_unit]
    return frame.with_columns(pl.col("width", "depth").fill_null(side))


def period_time(plant: PlantView, period: str | None = None) -> float | None:
    """The length of this period, or of a usual one.

    It is the calendar's row for all machines, else `period_length`, else the largest capacity of a unit, else unknown.
    A machine that works while all others are shut down is served for the usual time.
    """
    common = calendar_rows(plant).filter(pl.col("machine").is_null(), pl.col("period").eq_missing(period))
    stated: float | None = next(iter(common["capacity"]), None)
    capacities = plant["units"].join(plant["input.machines"], on="machine")
    largest: float | None = capacities.select(pl.col("capacity").max()).item()
    return stated or plant.settings.period_length or largest or None


def vehicle_time(plant: PlantView, period: str | None = None) -> WorkingTime:
    """One vehicle's time in this period, or in a usual one."""
    transport = plant.settings.transport
    return WorkingTime(transport.capacity or period_time(plant, period) or math.inf, transport.utilization)


def costs_are_time(plant: PlantView) -> bool:
    """Whether no unit or vehicle has a running or start-up cost, and there is no overhead: time then stands in."""
    settings, machines = plant.settings, plant["input.machines"].join(plant["units"], on="machine", how="semi")
    rates = settings.transport.run_cost, settings.transport.startup_cost, settings.routing.overhead_cost
    return all(rate is None for rate in rates) and not (
        machines["run_cost"].count() or machines["startup_cost"].count()
    )


def resources(plant: PlantView, tandem_vehicles: int = 0, period: str | None = None) -> pl.DataFrame:
    """(resource, kind, units, usable, share, overtime, pace, price) and the costs, in this period or a usual one.

    `kind` is `machine` or `vehicle`. The times are one unit's, as in `with_unit_time`, and its work takes `pace` times
    as long on the clock. The costs are `run_cost`, `startup_cost` and `overtime_cost`. Where no other is given, time
    stands in for the first, and `by_time` is true.
    """
    transport, time = plant.settings.transport, vehicle_time(plant, period)
    machines = plant["units"].group_by("machine", maintain_order=True).agg(units=pl.len().cast(pl.Float64))
    machines = with_unit_time(plant, machines.with_columns(period=pl.lit(period, pl.String)))
    machines = with_catalogue(plant, machines, "run_cost", "startup_cost", "overtime_cost", "price")
    machines = machines.rename({"machine": "resource"}).with_columns(kind=pl.lit("machine"))
    vehicles = {"resource": FLEET, "kind": "vehicle", "units": tandem_vehicles or transport.max_vehicles or math.inf}
    vehicles |= {"capacity": time.capacity, "share": time.utilization, "usable": time.usable, "overtime": 0.0}
    vehicles |= transport.model_dump(include={"run_cost", "startup_cost"})
    every = pl.concat([machines, pl.DataFrame([vehicles], machines.schema)])
    if by_time := costs_are_time(plant):
        plant.assume("run_cost", "No running cost is given, so routes are chosen for the least work and travel time.")
    capacity, length = pl.col("capacity"), period_time(plant, period) or math.inf
    # A unit with more capacity than the period is long does that much more in any part of it.
    speed_up = pl.when(capacity.is_finite() & (capacity > length)).then(length / capacity).otherwise(1.0)
    costs = pl.col("run_cost").fill_null(float(by_time)), pl.col("startup_cost").fill_null(0.0)
    facts = "resource", "kind", "units", "usable", "share", "overtime", "overtime_cost", "price"
    return every.select(*facts, *costs, pace=speed_up / pl.col("share"), by_time=by_time)
