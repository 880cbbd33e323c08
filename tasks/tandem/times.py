"""Service and vehicle times between sites and stations: from the plant's tables, or from loops that we derive."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.demand import periods
from cellwright.factory.floor.building import own_floor
from cellwright.factory.floor.tables import doors, floor_distances, floor_of
from cellwright.factory.resources import vehicle_time
from cellwright.factory.travel import listed, loaded_speed, site_distances
from cellwright.factory.trips import station_names
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.names import in_order
from cellwright.solvers.tandem.loops import LoopDriving, loop_times, plan_loops
from cellwright.solvers.tandem.problem import TandemTransport
from cellwright.tasks import Context
from cellwright.tasks.tandem.sites import schematic
from cellwright.tasks.tandem.work import TandemShop


@dataclass(frozen=True)
class TandemTimes:
    """`service[origin, destination]` and `busy[vehicle, origin, destination]`, per trip. `loops` is that result table.

    `stops` are the sites, then the distinct stations.
    """

    stops: list[str]
    service: Floats
    vehicles: list[str]
    busy: Floats
    loops: pl.DataFrame

    def table(self) -> pl.DataFrame:
        """`tandem_times`: every service time, and each vehicle's time in the moves that keep it busy."""
        layers = np.concatenate([self.service[None], self.busy])
        layer, origin, destination = np.nonzero((layers > 0) | (np.arange(len(layers)) == 0)[:, None, None])
        stops, vehicles = pl.Series(self.stops), pl.Series([None, *self.vehicles], dtype=pl.String)
        columns = {"origin": stops[origin], "destination": stops[destination], "vehicle": vehicles[layer]}
        return pl.DataFrame(columns | {"time": layers[layer, origin, destination]})


def read_times(context: Context, shop: TandemShop, sites: pl.DataFrame, many_loops: bool) -> TandemTimes:
    """From `travel` and `vehicle_times`. Without either, one loop serves two sites, or with `many_loops` one."""
    stops = [*sites["site"], *station_names(context)]
    travel, busy_times = context["input.travel"], context["input.vehicle_times"]
    timed = travel["origin"].is_in(sites["site"].implode()) | travel["destination"].is_in(sites["site"].implode())
    if not timed.any() and not travel.is_empty():
        context.assume("travel", "The travel table names no site, so the tandem system does not use it.", "warning")
    if not timed.any() and busy_times.is_empty():
        return _derived(context, shop, sites, many_loops)
    vehicles = in_order(busy_times["vehicle"])
    busy, at = np.zeros((len(vehicles), len(stops), len(stops))), {stop: index for index, stop in enumerate(stops)}
    for vehicle, origin, destination, time in busy_times.iter_rows():
        if origin in at and destination in at:
            busy[vehicles.index(vehicle), at[origin], at[destination]] = time
    if not vehicles:
        context.assume("vehicle_times", "With travel but no vehicle_times, no tandem vehicle's time is limited.")
    if not timed.any():
        context.assume("travel", "Without travel times between sites, a move takes as long as its vehicles are busy.")
    service = _service(travel, stops, sites.height) if timed.any() else busy.sum(axis=0)
    return TandemTimes(stops, service, vehicles, busy, pl.DataFrame())


def read_transport(context: Context, times: TandemTimes, sites: tuple[str, ...]) -> TandemTransport:
    """The times between these sites and the stations, and each vehicle's time per period."""
    stations = context.settings.stations
    at = [times.stops.index(stop) for stop in (*sites, stations.input, stations.output)]
    by_period = [vehicle_time(context, period) for period in periods(context)]
    limited = [time for time in by_period if np.isfinite(time.capacity)]
    longest = max(limited or by_period)
    scale = np.array([1.0 if time == longest else longest.capacity / time.capacity for time in by_period])
    return TandemTransport(times.service[np.ix_(at, at)], times.busy[:, at][:, :, at], longest, scale)


def _service(travel: pl.DataFrame, stops: list[str], sites: int) -> Floats:
    """A move within a stop, between stations or to a station that `travel` never names is free unless listed."""
    service, named = listed(travel, stops), {*travel["origin"], *travel["destination"]}
    unnamed = np.array([index >= sites and stop not in named for index, stop in enumerate(stops)])
    free = np.eye(len(stops), dtype=bool) | unnamed | unnamed[:, None]
    free[sites:, sites:] = True
    if len(gaps := np.argwhere(np.triu(np.isnan(service) & ~free))):
        raise InputError(
            Problem(f"There is no time between {stops[one]} and {stops[other]}.", "Add a row for that move.", "travel")
            for one, other in gaps
        )
    return np.nan_to_num(service)


def _derived(context: Context, shop: TandemShop, sites: pl.DataFrame, many_loops: bool) -> TandemTimes:
    """Loops through the sites and stations, and the times on them."""
    transport, stations, floor = context.settings.transport, context.settings.stations, own_floor(context)
    distance = _distances(context, shop, sites, floor)
    count = min(transport.max_vehicles or sites.height, sites.height if many_loops else math.ceil(sites.height / 2))
    loops, speed = plan_loops(distance, count), loaded_speed(context)
    driving = LoopDriving(speed, transport.empty_speed or speed, transport.handling_time or 0.0)
    service, busy = loop_times(distance, loops, driving)
    note = f"Without travel and vehicle_times, {len(loops)} loops of one vehicle each are derived from the sites."
    context.assume("vehicle_times", note)
    vehicles = [f"AGV{number}" for number in range(1, len(loops) + 1)]
    stops = [*sites["site"], *station_names(context)]
    places = np.concatenate([sites["x", "y"].to_numpy(), doors(floor_of(floor), (stations.input, stations.output))])
    corners = [
        (vehicle, position, stops[stop], *places[stop])
        for vehicle, loop in zip(vehicles, loops, strict=True)
        for position, stop in enumerate(loop, 1)
        if not np.isnan(places[stop]).any()
    ]
    drawn = pl.DataFrame(corners, ["vehicle", "position", "stop", "x", "y"], orient="row")
    return TandemTimes(stops, service.round(9), vehicles, busy.round(9), drawn)


def _distances(context: Context, shop: TandemShop, sites: pl.DataFrame, floor: pl.DataFrame) -> Floats:
    """Over the sites and stations, with a stand-in for each that is unknown."""
    count = sites.height
    distance = site_distances(context, sites["site"].to_list(), floor)
    if context["input.sites"].is_empty() or np.isnan(distance[:count, :count]).any():
        if not context["input.sites"].is_empty():
            context.assume("sites", "Sites without coordinates or distances are taken to stand side by side.")
        placed = sites.select("x", "y").update(schematic(context, shop, count)) if sites["x"].has_nulls() else sites
        drawn = floor_distances(context, placed.with_columns(width=0.0, depth=0.0), floor)
        distance = np.where(np.isnan(distance), drawn, distance)
    np.fill_diagonal(distance, 0)
    for station in range(count, len(distance)):
        if np.isnan(distance[station, :count]).all():
            name = station_names(context)[station - count]
            context.assume("zones", f"Station {name} has no door or distance, and stands at {sites['site'][0]}.")
            distance[station, 0] = distance[0, station] = 0
    # Only a station's distances can still be unknown. Each becomes a chain of others, whose known legs count as they
    # are. Shortest paths would shorten those legs too, where listed distances break the triangle inequality.
    known = ~np.isnan(distance)
    for via in range(len(distance)):
        distance = np.where(known, distance, np.fmin(distance, distance[:, via, None] + distance[via]))
    return distance
