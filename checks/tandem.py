"""Checks and scores the tables `cells`, `tandem`, `allocation`, `vehicle_load` and `tandem_times`.

A stop is a site or a station. Arrays over stops have the sites, then the input station, then the output station.
"""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.distances import floor_range
from cellwright.checks.facts import (
    able_units,
    confirmed_loads,
    confirmed_moves,
    confirmed_sizes,
)
from cellwright.checks.time import confirmed_unit_time, confirmed_vehicle_time
from cellwright.checks.travel import confirm_within, site_range, stated, stated_speed
from cellwright.factory.arrays import Floats, floats, ints, numbers
from cellwright.factory.demand import LOT_STEP, periods
from cellwright.factory.floor.building import own_floor
from cellwright.factory.plans import resolve_units
from cellwright.factory.resources import capacity_cure
from cellwright.factory.steps import STEP
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.measures import TOLERANCE, figure, figure_at_least
from cellwright.schemas.names import in_order
from cellwright.schemas.plant import Frames

# A solver's shares of a step may be this far off, as each of several carries its tolerance.
_SHARE_TOLERANCE = 10 * TOLERANCE


def evaluate(plant: PlantView, tables: Frames, proposed_sites: pl.DataFrame, default_size: float) -> Score:
    """The design's service time, and each limit that it breaks. Tables that contradict the plant raise `CheckFailed`.

    Only a plant without a `sites` table is held to the `proposed_sites` (site, x, y, max_units, area), and to cells of
    the `default_size` unless it sets `cells.max_size`.
    """
    settings, proposed = plant.settings, plant["input.sites"].is_empty()
    sites = proposed_sites if proposed else plant["input.sites"]
    stops = [*sites["site"], *station_names(plant)]
    vehicles = in_order([*tables["vehicle_load"]["vehicle"], *plant["input.vehicle_times"]["vehicle"]])
    times = _time_layers(tables["tandem_times"], vehicles, stops)
    _confirm_times(plant, sites, vehicles, times)

    units = _placed_units(plant, tables)
    given = resolve_units(plant["given.cells"].select("unit", "cell"), plant["units"], "given.cells").unique()
    pinned = dict(plant["given.tandem"]["cell", "site"].iter_rows())
    fewest_cells = 0
    if pinned and set(given["cell"]) <= set(pinned):
        # Then only the given sites are used, and each gets a cell if there are the units for one.
        sites = sites.filter(pl.col("site").is_in(list(pinned.values())))
        fewest_cells = min(len(pinned), given["cell"].n_unique() + units.height - given.height)

    work = _allocated_work(plant, tables["allocation"], units)
    shares = np.zeros((confirmed_moves(plant).height, sites.height + 2))
    np.add.at(shares, (ints(work["index"]), numbers(work["site"], sites["site"])), floats(work["share"]))
    trips = _trips_between_stops(plant, shares)
    used = [stops.index(stop) for stop in (*sites["site"], settings.stations.input, settings.stations.output)]
    load = np.einsum("pod,vod->pv", trips, times[1:, used][:, :, used])
    _confirm_vehicle_load(plant, tables["vehicle_load"], vehicles, load)
    violations = (
        *_site_space(sites, units),
        *_cell_limits(plant, sites, units, default_size if proposed else math.inf, fewest_cells),
        *_given_cells(units.join(given, on="unit", suffix="_given", maintain_order="left"), pinned),
        *_given_shares(plant, work),
        *_misallocations(work, _SHARE_TOLERANCE),
        *_split_steps(plant, sites, shares),
        *_unit_capacity(plant, units, work),
        *_vehicle_capacity(plant, vehicles, load),
    )
    return Score(float((trips * times[0][np.ix_(used, used)]).sum()), violations)


def misallocations(plant: PlantView, allocation: pl.DataFrame) -> tuple[Violation, ...]:
    """Where a given allocation uses a unit that cannot do the step, or does not add up to the step's pieces.

    It has (period, part, step, unit, quantity), and a null quantity takes what the step's other rows leave.
    """
    if allocation.is_empty():
        return ()
    return tuple(_misallocations(_allocated_work(plant, allocation, plant["units"]), TOLERANCE))


def step_name(step: dict[str, str], all_periods: list[str]) -> str:
    """A row with (period, part, step) as messages name it."""
    return f"step {step['step']} of {step['part']}{_during(all_periods, step['period'])}"


def _during(all_periods: list[str], period: str) -> str:
    return f" in period {period}" if len(all_periods) > 1 else ""


def _placed_units(plant: PlantView, tables: Frames) -> pl.DataFrame:
    """(unit, machine, cell, site, width, depth), in the order of `cells`."""
    units = tables["cells"].join(tables["tandem"].select("cell", "site"), on="cell", maintain_order="left")
    if sorted(units["unit", "machine"].rows()) != sorted(plant["units"]["unit", "machine"].rows()):
        raise CheckFailed("The tables cells and tandem do not put each of the plant's units on one site.")
    return confirmed_sizes(plant, units)


def _allocated_work(plant: PlantView, allocation: pl.DataFrame, units: pl.DataFrame) -> pl.DataFrame:
    """The allocation with the columns of its `units`, and (index, pieces, time, loaded, share).

    `index` is the step's row of the moves, `pieces` and `time` are those of the whole step, and `loaded` is null
    where the unit cannot do it.
    """
    steps = confirmed_moves(plant).lazy().select(*LOT_STEP, pieces="quantity").with_row_index()
    loads = confirmed_loads(plant).lazy().select(*LOT_STEP, "machine", "operation", "time")
    loading = plant["loading"].lazy().select("unit", "operation", loaded=True)
    work = allocation.lazy().join(units.lazy(), on="unit", how="left", maintain_order="left")
    for more, key in ((steps, LOT_STEP), (loads, [*LOT_STEP, "machine"]), (loading, ["unit", "operation"])):
        work = work.join(more, on=key, how="left", maintain_order="left")
    return work.with_columns(share=pl.col("quantity") / pl.col("pieces")).collect()


def _trips_between_stops(plant: PlantView, shares: Floats) -> Floats:
    """[period, origin, destination], from shares[step, stop]. A step that is split sends each site its share."""
    moves, stops, names = confirmed_moves(plant), shares.shape[1], periods(plant)
    if not (done := shares.sum(axis=1, keepdims=True)).all():
        raise CheckFailed(f"The allocation leaves out {step_name(moves.row(int(done.argmin()), named=True), names)}.")
    here, first, period = shares / done, ints(moves["position"]) == 1, numbers(moves["period"], names)
    onward = np.roll(here, -1, axis=0)
    onward[np.roll(first, -1)] = np.arange(stops) == stops - 1
    trips_out, trips_in = floats(moves["trips"]), floats(moves["trips_in"]) * first
    trips = np.zeros((len(names), stops, stops))
    for number, between in enumerate(trips):
        rows = np.flatnonzero(period == number)
        between += np.einsum("so,sd->od", here[rows] * trips_out[rows, None], onward[rows])
        between[-2] += (here[rows] * trips_in[rows, None]).sum(axis=0)
    return trips


def _time_layers(table: pl.DataFrame, vehicles: list[str], stops: list[str]) -> Floats:
    """[layer, origin, destination]: the service time, then each vehicle's. A move without a row takes no time."""
    rows = table.filter(pl.col(end).is_in(stops) for end in ENDS)
    times = np.zeros((len(vehicles) + 1, len(stops), len(stops)))
    times[numbers(rows["vehicle"], vehicles) + 1, *(numbers(rows[end], stops) for end in ENDS)] = floats(rows["time"])
    return times


def _confirm_times(plant: PlantView, sites: pl.DataFrame, vehicles: list[str], times: Floats) -> None:
    """The times are those of `travel` and `vehicle_times`. Without either, they suit the distances."""
    travel, stops = plant["input.travel"], [*sites["site"], *station_names(plant)]
    timed = not {*travel["origin"], *travel["destination"]}.isdisjoint(sites["site"])
    if not timed and plant["input.vehicle_times"].is_empty():
        _confirm_derived_times(plant, sites, stops, times)
        return
    given = _time_layers(plant["input.vehicle_times"], vehicles, stops)
    given[0] = np.nan_to_num(stated(travel, stops)) if timed else given.sum(axis=0)
    for whose, found, wanted in zip(["service", *vehicles], times, given, strict=True):
        confirm_within(f"{whose} time", stops, found, wanted, wanted)


def _confirm_derived_times(plant: PlantView, sites: pl.DataFrame, stops: list[str], times: Floats) -> None:
    """Whatever the loops are, no load beats the shortest drive or its vehicles, and some load takes just the drive.

    That is the load which starts where a vehicle waits, and goes to the next stop of its loop.
    """
    floor, count = own_floor(plant), sites.height
    distance = site_range(plant, stops[:count], floor)
    if plant["input.sites"].is_empty():
        drawn = floor_range(plant, np.stack([sites["x", "y"].to_numpy()] * 2, axis=1), floor)
        distance = np.where(np.isnan(distance), drawn, distance)
    if np.isnan(distance[:, :count, :count]).any():
        return
    # A station without a door or a distance stands at the first site.
    unplaced = np.isnan(distance[0, :, :count]).all(axis=1)
    distance[:, unplaced, 0] = distance[:, 0, unplaced] = 0
    # One station with two doors is one stop of a loop.
    distance[:, np.eye(len(stops), dtype=bool)] = 0
    (shortest, direct), by_one_stop = distance, np.full_like(times[0], math.inf)
    for via in range(len(stops)):
        shortest = np.fmin(shortest, shortest[:, via, None] + shortest[via])
        by_one_stop = np.fmin(by_one_stop, direct[:, via, None] + direct[via])
    speed, handling = stated_speed(plant), (plant.settings.transport.handling_time or 0) * (1 - np.eye(len(stops)))
    confirm_within("service time", stops, times[0], np.nan_to_num(shortest) / speed + handling, times[1:].sum(axis=0))
    drive = np.where(np.isnan(direct), by_one_stop, direct) / speed
    if (shortest > 0).any() and (times[0] > (drive + handling) * (1 + TOLERANCE) + TOLERANCE)[drive > 0].all():
        raise CheckFailed("Every time in tandem_times is longer than its distance takes at transport.speed.")


def _confirm_vehicle_load(plant: PlantView, table: pl.DataFrame, vehicles: list[str], load: Floats) -> None:
    found = np.full_like(load, math.nan)
    found[numbers(table["period"], periods(plant)), numbers(table["vehicle"], vehicles)] = table["time"].to_numpy()
    if not np.allclose(found, load, rtol=TOLERANCE, atol=TOLERANCE):
        raise CheckFailed(f"The table vehicle_load has {found.tolist()}, but the trips take {load.tolist()}.")


def _site_space(sites: pl.DataFrame, units: pl.DataFrame) -> Iterator[Violation]:
    site = numbers(units["site"], sites["site"])
    counts, areas = (np.bincount(site, by, sites.height) for by in (None, floats(units["width"] * units["depth"])))
    for (name, most, area), held, covered in zip(sites["site", "max_units", "area"].rows(), counts, areas, strict=True):
        if most is not None and held > most:
            cure = f"{name} must hold {held} units, {figure(held - most)} too many. "
            yield Violation("site space", name, float(held - most), f"{cure}Set its max_units in sites to {held}.")
        if area is not None and covered > area * (1 + TOLERANCE):
            cure = f"The units on {name} lack an area of {figure(covered - area)}. "
            cure += f"Set its area in sites to {figure_at_least(covered)}."
            yield Violation("site space", name, float(covered - area), cure)


def _cell_limits(
    plant: PlantView, sites: pl.DataFrame, units: pl.DataFrame, default_size: float, default_count: int
) -> Iterator[Violation]:
    settings, held = plant.settings.cells, np.bincount(numbers(units["site"], sites["site"]))
    largest, count = int(held.max()), int(np.count_nonzero(held))
    if largest > (size := settings.max_size or default_size):
        cure = f"A cell must hold {largest} units, and only {figure(size)} are allowed. "
        cure += f"Set cells.max_size to {largest}."
        yield Violation("cell size", sites["site"][int(held.argmax())], float(largest - size), cure)
    fewest, most = settings.count or default_count, settings.count or settings.max_count or math.inf
    if off := max(fewest - count, count - most, 0):
        setting, limit = ("count", fewest) if fewest else ("max_count", most)
        cure = f"The units make {count} cells, not {figure(limit)}. Set cells.{setting} to {count}."
        yield Violation("cell count", "plant", float(off), cure)


def _given_cells(units: pl.DataFrame, pinned: dict[str, str]) -> Iterator[Violation]:
    """`units` are those that `given/cells` lists, and `pinned` has the given site of each cell that has one."""
    places = list(dict.fromkeys(units["cell_given", "site"].rows()))
    for cell, site in places:
        if pinned.get(cell, site) != site or sum(cell == other or site == there for other, there in places) > 1:
            cure = "A given cell must stand whole and alone on its site. Move its units there."
            yield Violation("given cell", site, 1, cure)


def _given_shares(plant: PlantView, work: pl.DataFrame) -> Iterator[Violation]:
    """A step that `given/allocation` names is done only by the units named, each for no more than its quantity."""
    if (given := plant["given.allocation"]).is_empty():
        return
    given = resolve_units(given, plant["units"], "given.allocation").rename({"period": "when", "step": "named"})
    given = given.join(able_units(plant).select(*STEP, "unit"), on=["part", "unit"])
    rows = work.select(*LOT_STEP, "unit", "quantity", "pieces", row=pl.row_index()).join(given, STEP, suffix="_given")
    rows = rows.remove(pl.col("named") != pl.col("step")).remove(pl.col("when") != pl.col("period"))
    allowed = pl.coalesce("quantity_given", "pieces") * (pl.col("unit") == pl.col("unit_given"))
    beyond = rows.filter(pl.col("quantity") > allowed.sum().over("row") + pl.col("pieces") * _SHARE_TOLERANCE)
    for part, step, unit in sorted(set(beyond[*STEP, "unit"].rows())):
        yield Violation("given share", unit, 1, f"given/allocation gives {unit} less of step {step} of {part}.")


def _misallocations(work: pl.DataFrame, tolerance: float) -> Iterator[Violation]:
    for part, step, unit in dict.fromkeys(work.filter(pl.col("loaded").is_null())["part", "step", "unit"].rows()):
        cure = f"{unit} is not loaded for step {step} of {part}. "
        cure += "Name a unit that is in given/allocation, or load this one in given/loading."
        yield Violation("capability", f"{unit}, step {step} of {part}", 1, cure)
    steps = work.with_columns(done=pl.sum("quantity").over("index"), open=pl.col("quantity").has_nulls().over("index"))
    excess = pl.col("done") / pl.col("pieces") - 1
    wrong = steps.filter((excess > tolerance) | (~pl.col("open") & (excess < -tolerance)))
    for period, part, step, done, pieces in dict.fromkeys(wrong[*LOT_STEP, "done", "pieces"].rows()):
        cure = f"given/allocation has {figure(done)} pieces for this step. Make them {figure(pieces)}."
        yield Violation("demand", f"step {step} of {part}, period {period}", abs(done - pieces), cure)


def _split_steps(plant: PlantView, sites: pl.DataFrame, shares: Floats) -> Iterator[Violation]:
    elsewhere, names = shares.sum(axis=1) - shares.max(axis=1), periods(plant)
    for step in np.flatnonzero(elsewhere > TOLERANCE).tolist():
        name = step_name(confirmed_moves(plant).row(step, named=True), names)
        sharing = " and ".join(sites["site"][np.flatnonzero(shares[step])])
        cure = f"The cells on {sharing} share {name}, but a step never splits across cells. "
        cure += "Put its units in one cell, or take the step out of given/allocation."
        yield Violation("split step", name, float(elsewhere[step]), cure)


def _unit_capacity(plant: PlantView, units: pl.DataFrame, work: pl.DataFrame) -> Iterator[Violation]:
    """One violation for each machine with an overloaded unit, at the site and in the period of its busiest."""
    names = periods(plant)
    load = np.zeros((len(names), units.height))
    time = floats((work["share"] * work["time"]).fill_null(0))
    np.add.at(load, (numbers(work["period"], names), numbers(work["unit"], units["unit"])), time)
    every = pl.DataFrame({"period": names}).join(units.select("machine"), how="cross", maintain_order="left_right")
    usable = floats(confirmed_unit_time(plant, every)["with_overtime"]).reshape(load.shape)
    lack = np.where(load > usable * (1 + TOLERANCE) + TOLERANCE, load - usable, 0)
    needs = every.with_columns(needed=load.ravel()).filter(lack.ravel() > 0)
    machines, sites = units["machine"].to_numpy(), units["site"].to_numpy()
    for machine in dict.fromkeys(machines[lack.any(axis=0)]):
        unit = int(np.where(machines == machine, lack.max(axis=0), 0).argmax())
        period, pool = int(lack[:, unit].argmax()), (machines == machine) & (sites == sites[unit])
        where, lacking = f"{machine} on {sites[unit]}", lack[period, pool].sum()
        cure = f"{where} needs {figure(lacking)} more time{_during(names, names[period])}, as a step never splits "
        cure += "across cells. Bring more of its units together, or keep them with given/selection and set "
        cure += f"{capacity_cure(plant, needs.filter(machine=machine))}."
        yield Violation("capacity", where, float(lacking), cure)


def _vehicle_capacity(plant: PlantView, vehicles: list[str], load: Floats) -> Iterator[Violation]:
    names = periods(plant)
    usable = np.array([confirmed_vehicle_time(plant, name) for name in names])
    for name, busy in zip(vehicles, load.T, strict=True):
        if (busy > usable * (1 + TOLERANCE)).any():
            worst, enough = int((busy - usable).argmax()), load.max() / plant.settings.transport.utilization
            cure = f"{name} is busy for {figure(busy[worst])}{_during(names, names[worst])}, "
            cure += f"and has {figure(usable[worst])}. Set transport.capacity to {figure_at_least(enough)}."
            yield Violation("vehicles", name, float(busy[worst] - usable[worst]), cure)
