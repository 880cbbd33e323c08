"""The distances and times of `factory/travel`, each confirmed against the tables by arithmetic of its own."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cellwright.checks.distances import floor_range, rectangles
from cellwright.factory.arrays import Floats
from cellwright.factory.travel import Travel, busy_time, travel
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import METRES, MINUTES, TOLERANCE
from cellwright.schemas.results.cells import SHARED


def confirmed_travel(plant: PlantView) -> Travel:
    """`travel`, with distances that follow from the floor or the sites, and times that follow from those or a table."""
    found = travel(plant)
    placed = plant["units"].join(plant["layout"].drop("machine"), on="unit", how="left", maintain_order="left")
    points = (*placed["unit"], *station_names(plant))
    time, given = _times(plant, placed, found.distance)
    if (found.points, found.given) != (points, given):
        raise CheckFailed("Travel is not between the design's units and stations, or not from the table that gives it.")
    confirm_within("distance", points, found.distance, *point_range(plant, placed))
    confirm_within("travel time", points, found.time, time, time)
    return found


def confirmed_busy_time(plant: PlantView, travel: Travel) -> Floats:
    """`busy_time` of a confirmed `travel`: the loaded trip and, unless its time is given, the drive back.

    No vehicle is needed between the units of one cell that stand within `transport.hand_over`.
    """
    found, time = busy_time(plant, travel), travel.time
    if not travel.given:
        back = np.nan_to_num(travel.distance.T) / (plant.settings.transport.empty_speed or stated_speed(plant))
        if not plant.settings.transport.empty_speed:
            np.fill_diagonal(back, 0)
        time = time + back
    if (reach := plant.settings.transport.hand_over) is not None:
        time = time.copy()
        for (cell,), members in plant["cells"].group_by("cell"):
            among = np.ix_(*[[travel.index[unit] for unit in members["unit"]]] * 2)
            time[among] *= (cell == SHARED) | ~(travel.distance[among] <= reach + TOLERANCE)
    confirm_within("vehicle's time", travel.points, found, time, time)
    return found


def confirm_within(what: str, points: Sequence[str], found: Floats, least: Floats, most: Floats) -> None:
    """Raise `CheckFailed` unless each [from, to] is in its range, or unknown (NaN) just where the range is."""
    sound = (found >= least * (1 - TOLERANCE) - TOLERANCE) & (found <= most * (1 + TOLERANCE) + TOLERANCE)
    if not (sound := sound | (np.isnan(found) & np.isnan(least))).all():
        pair = origin, destination = divmod(int(sound.argmin()), len(sound))
        raise CheckFailed(
            f"The {what} from {points[origin]} to {points[destination]}, {found[pair]}, does not follow from the "
            f"plant's tables, by which it is from {least[pair]} to {most[pair]}."
        )


def site_range(plant: PlantView, sites: Sequence[str], floor: pl.DataFrame) -> Floats:
    """[least or most, from, to] over the sites and then the stations: listed, else drawn, else by listed legs."""
    table, names = plant["input.distances"], [*sites, *station_names(plant)]
    located = {site: (x, y) for site, x, y in plant["input.sites"]["site", "x", "y"].iter_rows()}
    corners = np.array([[located.get(site, (None, None))] * 2 for site in sites], float)
    found = _first_known(stated(table, names), floor_range(plant, corners, floor))
    if table.height and np.triu(np.isnan(found[0, : len(sites), : len(sites)]), 1).any():
        from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

        legs = stated(table, [*names, *({*table["origin"], *table["destination"]} - {*names})])
        chains = dijkstra(csgraph_from_dense(legs, null_value=np.inf), indices=range(len(names)))[:, : len(names)]
        found = _first_known(found, np.where(np.isinf(chains), np.nan, chains))
    return _first_known(found, np.where(np.eye(len(names)), 0, np.nan))


def stated(table: pl.DataFrame, names: Sequence[str | None]) -> Floats:
    """[from, to]: the last column of a table's row for these two names, else of the row for the way back, else NaN."""
    codes = {name: code for code, name in enumerate(set(names) - {None})}
    values = np.full((len(codes) + 1,) * 2, np.nan)
    if table.height and codes:
        origins, destinations = (table[end].replace_strict(codes, default=-1).to_numpy() for end in ENDS)
        values[origins, destinations] = table[:, -1].to_numpy()
        values[-1] = values[:, -1] = np.nan
    at = [codes.get(name, -1) for name in names]
    return _first_known(values, values.T)[np.ix_(at, at)]


def point_range(plant: PlantView, placed: pl.DataFrame) -> Floats:
    """Units on sites are as far apart as their sites. Drawn tandem cells are so only if the plant lists distances."""
    floor, sites = plant["floor"], list(dict.fromkeys(placed["site"]))
    if None in sites or not sites:
        return floor_range(plant, rectangles(placed), floor, placed["facing"])
    index = {name: i for i, name in enumerate([*sites, *station_names(plant)])}
    at = np.array([index[name] for name in (*placed["site"], *station_names(plant))])
    by_site = site_range(plant, sites, floor)[:, at[:, None], at]
    located = plant["input.sites"].drop_nulls(["x", "y"])["site"]
    if plant.settings.transport.system != "tandem" or (plant["input.sites"].height and {*sites} - {*located}):
        return by_site
    drawn = floor_range(plant, rectangles(placed), floor, placed["facing"])
    return _first_known(by_site, drawn) if plant["input.distances"].height else drawn


def _times(plant: PlantView, placed: pl.DataFrame, distance: Floats) -> tuple[Floats, bool]:
    """[from, to], and whether a table gives them: the tandem system's, else `travel`, else the time to drive."""
    stations, table = station_names(plant), plant["input.travel"]
    service = plant["tandem_times"].filter(pl.col("vehicle").is_null()).drop("vehicle")
    if service.height and not placed["site"].has_nulls():
        sites = np.array([*placed["site"], *stations])
        return np.nan_to_num(stated(service, sites.tolist())) * (sites[:, None] != sites), True
    driven = np.nan_to_num(distance) / stated_speed(plant) + (plant.settings.transport.handling_time or 0)
    np.fill_diagonal(driven, 0)
    if table.is_empty():
        return driven, False
    # A unit goes by the first of its own name, its machine's and its site's that the table has.
    named, aliases = {*table["origin"], *table["destination"]}, placed["unit", "machine", "site"].rows()
    names = np.array([*(next((name for name in row if name in named), row[0]) for row in aliases), *stations])
    time = stated(table, names.tolist())
    if not named.isdisjoint(placed["unit"]):
        time = _first_known(time, stated(table, [*placed["machine"], *stations]))
    station = np.arange(len(names)) >= placed.height
    unlisted = station & [name not in named for name in names]
    free = np.where(station[:, None] | station, unlisted[:, None] | unlisted, names[:, None] == names)
    free |= (station[:, None] & station) | plant["layout"].is_empty()
    return _first_known(time, np.where(free, 0, driven)), True


def stated_speed(plant: PlantView) -> float:
    """A loaded vehicle's speed by the settings, else 60 m a minute."""
    settings = plant.settings
    return settings.transport.speed or 60 * MINUTES[settings.time_unit] / METRES[settings.length_unit]


def _first_known(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)
