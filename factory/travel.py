"""Distances and times per trip between units and stations, as every stage after layout understands them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.cells import IN_A_CELL
from cellwright.factory.floor.geometry import SLACK
from cellwright.factory.floor.tables import METRIC_SETTINGS, floor_distances
from cellwright.factory.resources import VEHICLE_TIME_SETTINGS
from cellwright.factory.trips import station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import METRES, MINUTES
from cellwright.schemas.names import listing, rank
from cellwright.schemas.plant import Plant

DISTANCE_READS = ("input.sites:x", "input.sites:y", "input.distances", "input.travel")
DISTANCE_SETTINGS = ("stations.input", "stations.output", "transport.system", *METRIC_SETTINGS)
TRAVEL_READS = (*DISTANCE_READS, "units", "layout", "floor", "tandem_times")
TRAVEL_SETTINGS = (*DISTANCE_SETTINGS, "transport.speed", "transport.handling_time", "time_unit", "length_unit")

VEHICLE_SETTINGS = (*TRAVEL_SETTINGS, *VEHICLE_TIME_SETTINGS, "transport.empty_speed", "transport.hand_over")
_DEFAULT_METRES_A_MINUTE = 60.0


@dataclass(frozen=True)
class Travel:
    """`distance` and `time` are [from, to] over `points`: the units, then the stations.

    A distance is NaN where it is unknown, and a time is always known. If `given`, the times already include handling
    and empty running. If `by_machine`, all units of a machine have the same times.
    """

    points: tuple[str, ...]
    distance: Floats
    time: Floats
    given: bool
    by_machine: bool

    @cached_property
    def index(self) -> dict[str, int]:
        """Each point's row and column in the matrices."""
        return {point: i for i, point in enumerate(self.points)}


def needs_no_layout(plant: Plant) -> bool:
    """Whether the `travel` table has a time between every two machines, so that `layout` and `floor` are of no use."""
    routings, table = plant.table("input.routings"), plant.table("input.travel")
    if table.is_empty() or plant.settings.transport.system == "tandem":
        return False
    capable = plant.table("input.capabilities")
    direct = routings.filter(
        pl.col("machine").is_not_null() | ~pl.col("operation").is_in(capable["operation"].implode())
    )
    machines = sorted({*direct.select(pl.coalesce("machine", "operation")).to_series(), *capable["machine"]})
    return not np.isnan(listed(table, machines)[np.triu_indices(len(machines), 1)]).any() and _names(table, machines)


def travel(plant: PlantView, layout: pl.DataFrame | None = None, floor: pl.DataFrame | None = None) -> Travel:
    """Travel on the design's floor, or on another `layout` and `floor` of the same units."""
    layout = plant["layout"] if layout is None else layout
    placed = plant["units"].join(layout.drop("machine"), on="unit", how="left", maintain_order="left")
    stations = station_names(plant)
    points = (*placed["unit"], *stations)
    distance = point_distances(plant, placed, plant["floor"] if floor is None else floor)
    service = plant["tandem_times"].filter(pl.col("vehicle").is_null()).drop("vehicle")
    if not service.is_empty() and not placed["site"].has_nulls():
        time = np.nan_to_num(listed(service, [*placed["site"], *stations]))
        time[_same([*placed["site"], *stations])] = 0
        return Travel(points, distance, time, given=True, by_machine=False)
    table = plant["input.travel"]
    if table.is_empty():
        return Travel(points, distance, _driven(plant, distance), given=False, by_machine=False)
    time = _given_times(table, placed, stations)
    gaps = np.isnan(time)
    if gaps.any() and not layout.is_empty():
        lacking = listing(points[i] for i in np.flatnonzero(gaps.any(axis=1)))
        plant.assume("travel", f"Moves that the travel table leaves out take their time from the layout: {lacking}.")
        time[gaps] = _driven(plant, distance)[gaps]
    by_machine = (layout.is_empty() or not gaps.any()) and not _names(table, [*placed["unit"], *placed["site"]])
    return Travel(points, distance, np.nan_to_num(time), given=True, by_machine=by_machine)


def point_distances(plant: PlantView, placed: pl.DataFrame, floor: pl.DataFrame) -> Floats:
    """[from, to] over the rows of a `layout` table and then the stations. Units on sites are as far as their sites."""
    drawn = floor_distances(plant, placed, floor)
    if placed["site"].has_nulls() or placed.is_empty():
        return drawn
    sites = placed["site"].unique(maintain_order=True).to_list()
    order = {site: i for i, site in enumerate([*sites, *station_names(plant)])}
    at = [order[name] for name in (*placed["site"], *station_names(plant))]
    between = site_distances(plant, sites, floor)[np.ix_(at, at)]
    located = plant["input.sites"].drop_nulls(["x", "y"])["site"]
    if plant.settings.transport.system == "tandem" and (set(sites) <= set(located) or plant["input.sites"].is_empty()):
        return drawn if plant["input.distances"].is_empty() else np.where(np.isnan(between), drawn, between)
    return between


def site_distances(plant: PlantView, sites: Sequence[str], floor: pl.DataFrame) -> Floats:
    """[from, to] over these sites and then the stations: as listed, else by coordinates, else by the shortest chain."""
    table, names = plant["input.distances"], [*sites, *station_names(plant)]
    located = pl.DataFrame({"site": sites}, {"site": pl.String})
    located = located.join(plant["input.sites"], on="site", how="left", maintain_order="left")
    drawn = floor_distances(plant, located.with_columns(width=0.0, depth=0.0), floor)
    between = listed(table, names)
    between = np.where(np.isnan(between), drawn, between)
    if np.isnan(between[: len(sites), : len(sites)][np.triu_indices(len(sites), 1)]).any():
        chains = listed(table, list(dict.fromkeys([*names, *table["origin"], *table["destination"]])))
        for via in range(len(chains)):
            np.fmin(chains, chains[:, via, None] + chains[via], out=chains)
        np.fill_diagonal(chains, 0)
        between = np.where(np.isnan(between), chains[: len(names), : len(names)], between)
    np.fill_diagonal(between, np.nan_to_num(between.diagonal()))
    return between


def listed(table: pl.DataFrame, names: Sequence[str | None]) -> Floats:
    """[from, to] over names, which may repeat, from an (origin, destination, value) table. One way serves both."""
    index = {name: i for i, name in enumerate(dict.fromkeys(names)) if name is not None}
    rows = table.filter(pl.col("origin").is_in(list(index)) & pl.col("destination").is_in(list(index)))
    values = np.full((len(names) + 1, len(names) + 1), np.nan)
    if not rows.is_empty():
        origins, destinations = (rows[end].replace_strict(index).to_numpy() for end in ("origin", "destination"))
        values[destinations, origins] = rows[:, -1].to_numpy()
        values[origins, destinations] = rows[:, -1].to_numpy()
    at = [-1 if name is None else index[name] for name in names]
    return values[np.ix_(at, at)]


def _given_times(table: pl.DataFrame, placed: pl.DataFrame, stations: list[str]) -> Floats:
    """Each point goes by the most specific of its names that the table has."""
    named = {*table["origin"], *table["destination"]}
    aliases = placed.select("unit", "machine", "site").rows()
    names = [*(next((name for name in row if name in named), None) for row in aliases), *stations]
    time = listed(table, names)
    if any(name in named for name in placed["unit"]):
        time = np.where(np.isnan(time), listed(table, [*placed["machine"], *stations]), time)
    free = _same([name or unit for name, unit in zip(names, [*placed["unit"], *stations], strict=True)])
    for point, station in enumerate(stations, placed.height):
        free[point] = free[:, point] = station not in named
    free[placed.height :, placed.height :] = True
    return np.where(free & np.isnan(time), 0, time)


def loaded_speed(plant: PlantView) -> float:
    """A loaded vehicle's speed, in the plant's units."""
    settings = plant.settings
    if settings.transport.speed is not None:
        return settings.transport.speed
    plant.assume("transport.speed", "Vehicles go 60 m a minute.")
    return _DEFAULT_METRES_A_MINUTE / METRES[settings.length_unit] * MINUTES[settings.time_unit]


def _driven(plant: PlantView, distance: Floats) -> Floats:
    time = np.nan_to_num(distance) / loaded_speed(plant) + (plant.settings.transport.handling_time or 0.0)
    np.fill_diagonal(time, 0)
    return time


def _same(names: Sequence[str]) -> np.ndarray:
    codes = np.unique(np.array(names, str), return_inverse=True)[1]
    return np.asarray(codes[:, None] == codes)


def _names(table: pl.DataFrame, names: Sequence[str | None]) -> bool:
    return not {*table["origin"], *table["destination"]}.isdisjoint(names)


def empty_time(plant: PlantView, travel: Travel) -> Floats:
    """[from, to]: the empty running that one loaded trip brings with it. None where the times are given.

    This is the first estimate of Egbelu (1987): a vehicle runs as far empty as loaded, here by going back.
    """
    if travel.given:
        return np.zeros_like(travel.time)
    transport = plant.settings.transport
    plant.assume("transport.empty_speed", "Vehicles run as far empty as loaded (Egbelu's first estimate).")
    if transport.empty_speed:
        return np.nan_to_num(travel.distance.T) / transport.empty_speed
    return np.maximum(travel.time.T - (transport.handling_time or 0), 0)


def busy_time(plant: PlantView, travel: Travel) -> Floats:
    """[from, to]: a vehicle's time for one trip: loaded, handling and empty. A load handed over takes none."""
    time = np.ascontiguousarray(travel.time + empty_time(plant, travel))
    if (reach := plant.settings.transport.hand_over) is not None:
        cells = plant["cells"].filter(IN_A_CELL)
        cell = pl.Series(travel.points).replace_strict(cells["unit"], rank(cells["cell"]), default=None).to_numpy()
        time[(cell[:, None] == cell) & (travel.distance <= reach + SLACK)] = 0
    return time
