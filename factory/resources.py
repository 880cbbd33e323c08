"""Resources, which are machines and vehicles: their sizes, their usable time and their running costs."""

import math
from typing import NamedTuple

import polars as pl

from cellwright.factory.view import PlantView
from cellwright.schemas.measures import METRES
from cellwright.schemas.names import listing
from cellwright.schemas.results.routes import FLEET

TIME_READS = ("input.machines:capacity", "input.machines:utilization")
TIME_SETTINGS = ("period_length",)
VEHICLE_READS = ("input.machines:capacity", "units")
VEHICLE_TIME_SETTINGS = (*TIME_SETTINGS, "transport.capacity", "transport.utilization")
SIZE_READS = ("input.machines:width", "input.machines:depth")
SIZE_SETTINGS = ("length_unit",)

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


def with_usable_time(plant: PlantView, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with (capacity, utilization, usable) of one unit per period. Unlimited is infinity."""
    period = plant.settings.period_length
    frame = with_catalogue(plant, frame, "capacity", "utilization")
    if period is None and frame["capacity"].has_nulls():
        plant.assume("period_length", "A machine without a capacity has unlimited time, as period_length is not set.")
    capacity, utilization = pl.col("capacity").fill_null(period or math.inf), pl.col("utilization").fill_null(1.0)
    return frame.with_columns(capacity, utilization, usable=capacity * utilization)


def with_size(plant: PlantView, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with (width, depth) of one unit."""
    frame = with_catalogue(plant, frame, "width", "depth")
    if unsized := frame.filter(pl.col("width").is_null() | pl.col("depth").is_null())["machine"].to_list():
        plant.assume("machines.width", f"A machine without a size is 2 x 2 m: {listing(unsized)}.")
    side = _DEFAULT_SIDE_METRES / METRES[plant.settings.length_unit]
    return frame.with_columns(pl.col("width", "depth").fill_null(side))


def period_time(plant: PlantView) -> float | None:
    """The length of the period: `period_length`, else the largest capacity of a unit, else unknown."""
    capacities = plant["units"].join(plant["input.machines"], on="machine")
    largest: float | None = capacities.select(pl.col("capacity").max()).item()
    return plant.settings.period_length or largest or None


def vehicle_time(plant: PlantView) -> WorkingTime:
    """One vehicle's time."""
    transport = plant.settings.transport
    return WorkingTime(transport.capacity or period_time(plant) or math.inf, transport.utilization)


def resources(plant: PlantView, tandem_vehicles: int = 0) -> pl.DataFrame:
    """(resource, kind, units, usable, pace, run_cost, startup_cost, price); `kind` is `machine` or `vehicle`.

    `usable` is one unit's time per period, and its work takes `pace` times as long on the clock.
    """
    transport, time = plant.settings.transport, vehicle_time(plant)
    machines = plant["units"].group_by("machine", maintain_order=True).agg(units=pl.len().cast(pl.Float64))
    machines = with_catalogue(plant, with_usable_time(plant, machines), "run_cost", "startup_cost", "price")
    machines = machines.rename({"machine": "resource"}).with_columns(kind=pl.lit("machine"))
    vehicles = {"resource": FLEET, "kind": "vehicle", "units": tandem_vehicles or transport.max_vehicles or math.inf}
    vehicles |= time._asdict() | {"usable": time.usable, **transport.model_dump(include={"run_cost", "startup_cost"})}
    every = pl.concat([machines, pl.DataFrame([vehicles], machines.schema)])
    costless = every.select(pl.coalesce("run_cost", "startup_cost").is_null().all()).item()
    if by_time := costless and plant.settings.routing.overhead_cost is None:
        plant.assume("run_cost", "No running cost is given, so routes are chosen for the least work and travel time.")
    capacity, period = pl.col("capacity"), period_time(plant) or math.inf
    # A unit with more capacity than the period is long does that much more in any part of it.
    speed_up = pl.when(capacity.is_finite() & (capacity > period)).then(period / capacity).otherwise(1.0)
    costs = pl.col("run_cost").fill_null(float(by_time)), pl.col("startup_cost").fill_null(0.0)
    return every.select("resource", "kind", "units", "usable", "price", *costs, pace=speed_up / pl.col("utilization"))
