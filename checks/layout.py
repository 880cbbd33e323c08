"""What is illegal in a layout, and what it costs, from the `layout` and `floor` tables and the plant."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.building import confirm_building
from cellwright.checks.closeness import closeness_cost, too_near
from cellwright.checks.departments import department_names, misshapen
from cellwright.checks.distances import floor_range, rectangles, sealed_rooms
from cellwright.checks.facts import confirmed_moves, confirmed_sizes
from cellwright.checks.travel import confirm_within, site_range, stated
from cellwright.factory.arrays import Floats, numbers
from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.floor.building import building, floor_table, stands_on_sites
from cellwright.factory.floor.geometry import Floor
from cellwright.factory.floor.moves import departments, design_moves
from cellwright.factory.floor.tables import BOX, floor_distances, floor_of
from cellwright.factory.plans import resolve_units
from cellwright.factory.travel import site_distances
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.measures import METRES, TOLERANCE, figure, figure_at_least
from cellwright.schemas.results.cells import SHARED

# The length by which a rule may be broken, and the number of units that are compared with all others at once.
_ALLOWED, _BATCH = 1e-5, 500


def score_layout(
    plant: PlantView, layout: pl.DataFrame, floor: pl.DataFrame, queues: pl.DataFrame, baseline: str | None = None
) -> Score:
    """The sum of weight x distance, closeness included, and every broken rule, of the design or this kind of baseline.

    Raises `CheckFailed` where the tables are not about this plant's units, pins and building.
    """
    _confirm_units(plant, layout, baseline)
    confirm_building(plant, layout, floor)
    points, settings = [*layout["unit"], *station_names(plant)], plant.settings
    if stands_on_sites(plant):
        distance, broken = _site_distances(plant, layout), list(overfull_sites(plant, layout))
    else:
        distance = floor_distances(plant, layout, floor)
        confirm_within("distance", points, distance, *floor_range(plant, rectangles(layout), floor, layout["facing"]))
        gap = 1 / METRES[settings.length_unit] if settings.layout.clearance is None else settings.layout.clearance
        broken = faults(layout, floor_of(floor), gap, _kept_cells(plant, floor, baseline))
    moves = design_moves(plant, queues)
    if not math.isclose(
        total := moves["weight"].sum(), _total_weight(plant, queues), rel_tol=TOLERANCE, abs_tol=TOLERANCE
    ):
        raise CheckFailed(f"The layout's moves add up to {total}, which does not follow from the plant's tables.")
    origins, destinations = (numbers(moves[end], points) for end in ENDS)
    # A move to a station without a door has no distance.
    travel = float(np.nansum(moves["weight"].to_numpy() * distance[origins, destinations]))
    given = plant["given.layout"]["unit"].implode()
    pins = set(layout.filter(pl.any_horizontal(pl.col("unit", "machine").is_in(given)))["unit"])
    broken += misshapen(plant, layout, drawn=baseline == "current" or settings.layout.max_moves is not None, pins=pins)
    return Score(travel + closeness_cost(plant, layout, moves, distance), (*broken, *too_near(plant, layout)))


def faults(placed: pl.DataFrame, floor: Floor, gap: float, cells: pl.Series | None = None) -> list[Violation]:
    """Every rule that `placed` (unit, x, y, width, depth) breaks. With each unit's cell, cells must not mingle."""
    names, boxes, corners = placed["unit"].to_list(), placed[BOX].to_numpy(), rectangles(placed)
    found = [*_outside(names, corners, floor), *_on_zones(names, boxes, floor), *_crowded(names, boxes, gap)]
    found += _unreachable(names, boxes, floor)
    return found if cells is None else [*found, *_mingled(cells.to_numpy(), corners)]


def _confirm_units(plant: PlantView, layout: pl.DataFrame, baseline: str | None) -> None:
    """Every unit is placed, at its size. In the design it stands on its pin, and only a pin may force a turn."""
    units = confirmed_sizes(plant, plant["units"])
    if not layout["unit", "machine"].equals(units["unit", "machine"]):
        raise CheckFailed("The layout does not place the design's units.")
    sizes, placed = units["width", "depth"].to_numpy(), layout["width", "depth"].to_numpy()
    may_turn = np.full(len(sizes), plant.settings.layout.rotate or baseline is not None)
    sound = np.ones(len(sizes), bool)
    if baseline is None and plant["given.layout"].height:
        pins = resolve_units(plant["given.layout"], units, "given.layout")
        at = numbers(pins["unit"], units["unit"])
        may_turn[at] = True
        if stands_on_sites(plant):
            sound[at] = (pins["site"] == layout["site"][at]).fill_null(True)
        else:
            sound[at] = ~(abs(pins["x", "y"].to_numpy() - layout["x", "y"].to_numpy()[at]) > _ALLOWED).any(axis=1)
    upright, turned = ((abs(placed - size) <= _ALLOWED).all(axis=1) for size in (sizes, sizes[:, ::-1]))
    any_shape = layout["machine"].is_in(department_names(plant)).to_numpy()
    if not (sound := sound & (upright | (turned & may_turn) | any_shape)).all():
        raise CheckFailed(f"The layout has {units['unit'][int(sound.argmin())]} off its pin, or at a wrong size.")


def _kept_cells(plant: PlantView, floor: pl.DataFrame, baseline: str | None) -> pl.Series | None:
    """Each unit's cell, where the floor shows cells or the settings insist on them. A shared unit is by itself."""
    if baseline is not None:
        return departments(plant) if baseline == "functional" else None
    cells = plant["units"].join(plant["cells"], on="unit", how="left", maintain_order="left")["cell"]
    kept = plant.settings.layout.keep_cells is True or "cell" in floor["kind"]
    return cells.zip_with(cells != SHARED, plant["units"]["unit"]) if kept and not cells.has_nulls() else None


def _total_weight(plant: PlantView, queues: pl.DataFrame) -> float:
    """What the moves must add up to, by the first of their sources that the plant has.

    Of the loads that go from a queue of n units to the same queue, one in n stays on its unit.
    """
    if plant.settings.layout.weights == "dissimilarity":
        return float(plant["dissimilarity"]["hamming"].sum())
    queues = queues.select("unit", "queue", size=pl.len().over("queue"))
    if (routes := plant["previous.routes"]).height:
        within = routes.join(queues, on="unit").join(queues, left_on=["from_unit", "queue"], right_on=["unit", "queue"])
        return (float(routes["trips"].sum()) - float((within["trips"] / within["size"]).sum())) / routes[
            "period"
        ].n_unique()
    if plant["allocation"].height:
        return _allocated_trips(plant, queues) / plant["demand"]["period"].n_unique()
    known = [*plant["units"]["unit"], *plant["units"]["machine"], *station_names(plant)]
    chart = plant["input.flows"].filter(pl.all_horizontal(pl.col(ENDS).is_in(known)))
    return float((chart["trips"] * chart["cost"].fill_null(1)).sum())


def _allocated_trips(plant: PlantView, queues: pl.DataFrame) -> float:
    """The trips into each route and out of each step. A queue keeps as much of a step as it has of the next.

    After a component's last step come those that consume it.
    """
    done = plant["allocation"].lazy().filter(pl.col("quantity") > 0)
    steps = confirmed_moves(plant).lazy().drop("quantity").join(done, on=LOT_STEP, how="semi", maintain_order="left")
    first = pl.any_horizontal(pl.col(LOT).ne_missing(pl.col(LOT).shift()))
    # Stops are numbered along each route, and a number is left out between two routes.
    steps = steps.with_columns(stop=pl.int_range(pl.len()) + first.cum_sum(), first=first)
    shares = done.join(steps, on=LOT_STEP).join(queues.lazy(), on="unit")
    shares = shares.group_by("stop", "queue", "size", "trips", "trips_out").agg(pl.sum("quantity"))
    shares = shares.with_columns(share=pl.col("quantity") / pl.col("quantity").sum().over("stop"))
    last = steps.filter(pl.col("position") == pl.max("position").over(LOT)).select(*LOT, last="stop")
    used = plant["deliveries"].lazy().join(last, on=LOT).join(plant["demand"].lazy(), on=LOT, suffix="_made")
    used = used.join(steps.select("period", "step", "stop", product="part"), on=["period", "product", "step"])
    used = used.join(shares.select("stop", "queue", "share"), on="stop")
    taken = pl.col("share") * pl.col("quantity") / pl.col("quantity_made")
    used = used.group_by("queue", stop="last").agg(onward=taken.sum())
    onward = pl.concat([shares.select("queue", stop=pl.col("stop") - 1, onward="share"), used])
    staying = shares.filter(trips_out=0).join(onward, on=["stop", "queue"])
    every = steps.select(pl.sum_horizontal("trips", "trips_out", pl.col("trips_in") * pl.col("first")).sum() * 1.0)
    stays = staying.select(-(pl.col("trips") * pl.min_horizontal("share", "onward") / pl.col("size")).sum())
    # What comes back from its last step outside is shipped without a trip, if one station is both doors.
    back = steps.join(last, on=LOT).filter(pl.col("stop") == pl.col("last"), pl.col("trips_out") > 0)
    back = back.join(used.group_by("stop").agg(pl.sum("onward")), on="stop", how="left")
    at_door = back.select(
        -(pl.col("trips") * (1 - pl.col("onward").fill_null(0))).sum() * (2 - len(station_names(plant)))
    )
    return float(pl.concat([every, stays, at_door]).sum().collect().item())


def _site_distances(plant: PlantView, layout: pl.DataFrame) -> Floats:
    """[from, to] over the units and then the stations. Where two sites have no distance, travel times stand in."""
    stations, floor = station_names(plant), floor_table(building(plant))
    sites = [site for site in plant["input.sites"]["site"] if site not in stations]
    between = site_distances(plant, sites, floor)
    confirm_within("distance", [*sites, *stations], between, *site_range(plant, sites, floor))
    if np.isnan(between[: len(sites), : len(sites)]).any():
        between = stated(plant["input.travel"], [*sites, *stations])
    at = numbers(pl.Series([*layout["site"], *stations]), [*sites, *stations])
    return between[np.ix_(at, at)]


def overfull_sites(plant: PlantView, layout: pl.DataFrame) -> Iterator[Violation]:
    """Each site with more units, or more of their area, than it holds."""
    taken, footprints = layout["site"].to_numpy(), (layout["width"] * layout["depth"]).to_numpy()
    for name, most, room in plant["input.sites"].select("site", pl.col("max_units").fill_null(1), "area").iter_rows():
        count, area = int((here := taken == name).sum()), float(footprints[here].sum())
        if count > most:
            cure = f"Site {name} holds {count} units. Move some, or set its max_units to {count}."
            yield Violation("site space", name, count - most, cure)
        if room is not None and area > room * (1 + TOLERANCE):
            cure = f"Move some, or set its area to {figure_at_least(area)}."
            yield Violation("site space", name, area - room, f"The units on site {name} cover {figure(area)}. {cure}")


def _outside(names: Sequence[str], corners: Floats, floor: Floor) -> Iterator[Violation]:
    beyond = np.maximum(np.array(floor.low) - corners[:, 0], corners[:, 1] - np.array(floor.high))
    for unit, axis in np.argwhere((beyond > _ALLOWED) & np.isfinite(floor.high)):
        name, amount = names[unit], float(beyond[unit, axis])
        cure = f"{name} reaches {figure(amount)} beyond the building. Move it that far in along {'xy'[axis]}."
        yield Violation("building", name, amount, cure)


def _on_zones(names: Sequence[str], boxes: Floats, floor: Floor) -> Iterator[Violation]:
    for unit, index, amount, axis in _too_close(boxes, floor.boxes(), 0):
        name, zone = names[unit], floor.zones[index]
        cure = f"{name} stands on {zone.name} ({zone.kind}). Move it {figure(amount)} away along {axis}."
        yield Violation("zone", f"{name}, {zone.name}", amount, cure)


def _crowded(names: Sequence[str], boxes: Floats, gap: float) -> Iterator[Violation]:
    for first, second, amount, axis in _too_close(boxes, boxes, gap):
        if first < second:
            overlap = amount > gap + _ALLOWED
            fault = "overlap" if overlap else f"are closer than the clearance of {figure(gap)}"
            cure = f"{names[first]} and {names[second]} {fault}. Move them {figure(amount)} further apart along {axis}."
            yield Violation("overlap" if overlap else "clearance", f"{names[first]}, {names[second]}", amount, cure)


def _mingled(cells: np.ndarray, corners: Floats) -> Iterator[Violation]:
    names = np.unique(cells)
    outlines = _boxes(np.array([np.quantile(corners[cells == name], (0, 1), axis=(0, 1)) for name in names]))
    for first, second, amount, axis in _too_close(outlines, outlines, 0):
        if first < second:
            cure = (
                f"The rectangles of cells {names[first]} and {names[second]} overlap. "
                f"Move them {figure(amount)} further apart along {axis}, or set layout.keep_cells to false."
            )
            yield Violation("cells", f"{names[first]}, {names[second]}", amount, cure)


def _unreachable(names: Sequence[str], boxes: Floats, floor: Floor) -> Iterator[Violation]:
    for unit in sorted({unit for unit, *_ in _too_close(boxes, _boxes(sealed_rooms(floor)), 0)}):
        cure = f"Blocked zones cut {names[unit]} off from a door. Move it, or leave a gap between those zones."
        yield Violation("access", names[unit], 1, cure)


def _boxes(corners: Floats) -> Floats:
    """(x, y, width, depth) of each rectangle."""
    return np.hstack([corners.mean(axis=1), np.ptp(corners, axis=1)])


def _too_close(these: Floats, those: Floats, gap: float) -> Iterator[tuple[int, int, float, str]]:
    """Each pair of boxes with less than this gap between them: how much is lacking, and along which axis."""
    for start in range(0, len(these), _BATCH):
        some = these[start : start + _BATCH, None]
        along_x = gap - (abs(some[..., 0] - those[:, 0]) - (some[..., 2] + those[:, 2]) / 2)
        rows, others = np.nonzero(along_x > _ALLOWED)
        along_y = gap - (abs(some[rows, 0, 1] - those[others, 1]) - (some[rows, 0, 3] + those[others, 3]) / 2)
        for pair in np.flatnonzero(along_y > _ALLOWED):
            x, y = along_x[rows[pair], others[pair]], along_y[pair]
            yield start + rows[pair], others[pair], float(min(x, y)), "x" if x <= y else "y"
