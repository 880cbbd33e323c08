"""A run's floors as sketches, and what a sketch costs on that run's routes, by the functions that the stages use."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cellwright.checks.layout import faults, overfull_sites
from cellwright.factory.arrays import Floats, Ints, floats, numbers
from cellwright.factory.floor.building import building, floor_table, stands_on_sites
from cellwright.factory.floor.geometry import Zone, around
from cellwright.factory.floor.moves import design_moves
from cellwright.factory.floor.tables import boxes_of, clearance, floor_of, has_moved, with_metric
from cellwright.factory.plans import names_a_unit, resolve_units
from cellwright.factory.travel import point_distances
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.variants import with_variants
from cellwright.report.wording import Units, percent
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError, Violation
from cellwright.schemas.overrides import setting_fields
from cellwright.schemas.plant import Frames, Result
from cellwright.schemas.results.cells import SHARED
from cellwright.schemas.results.options import FULL, KEEP
from cellwright.studio.sketch import Sketch, SketchedZone, sketched_units
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.comparison.measures import FloorAtWork
from cellwright.tasks.layout.facing import faced
from cellwright.tasks.layout.keep_cells import cells_stand_apart
from cellwright.tasks.layout.today import standing_units
from cellwright.tasks.options.business_case import move_costs

DESIGN, TODAY = "design", "today"

# The studio caches no result, and so may read everything.
_EVERYTHING = Stage("studio", tuple(TABLES), tuple(dict(setting_fields())), (), lambda _: Outcome("computed"))
# The broken rules that are put into words.
_MOST_FAULTS = 12


@dataclass(frozen=True)
class StoredFloor:
    """One of a run's floors, with its own (origin, destination, trips) per period and the travel that the run found."""

    title: str
    layout: pl.DataFrame
    floor: pl.DataFrame
    queues: pl.DataFrame
    trips: pl.DataFrame
    travel: float | None
    points: list[str]

    @cached_property
    def flows(self) -> tuple[Ints, Ints, Floats]:
        """The trips as arrays, with their ends numbered as the `points`."""
        origins, destinations = (numbers(self.trips[end], self.points) for end in ENDS)
        return origins, destinations, floats(self.trips["trips"])


@dataclass(frozen=True)
class SketchTables:
    """A sketch as `layout` and `floor`. `context` has its zones as the plant's."""

    start: StoredFloor
    layout: pl.DataFrame
    floor: pl.DataFrame
    context: Context


class RunFloors:
    """The floors of a run that has a layout: its design, today's, and the options between those."""

    def __init__(self, result: Result) -> None:
        if result.table("layout").is_empty():
            raise InputError("This run has no floor. Its result says why.")
        self.result, self.tables = result, with_variants(dict(result))
        self._plant, self._units = self.context({}), Units(result.settings)
        self.on_sites = stands_on_sites(self._plant)
        self.starts = dict(self._stored_floors())
        # Moves count from today's floor, on which a unit that is yet to be bought has no place.
        self._before = self.starts.get(TODAY, self.starts[DESIGN])
        standing = standing_units(self._plant) if TODAY in self.starts else result["layout"]["unit"]
        self._stands = result["layout"]["unit"].is_in(standing.implode()).to_numpy()
        self._move_costs = move_costs(self._plant, result["layout"])
        self.cells = result["layout"].join(result.table("cells"), on="unit", how="left", maintain_order="left")["cell"]

    def context(self, changed: Frames) -> Context:
        """The run's tables with some replaced, and a time limit that starts now."""
        return Context(_EVERYTHING, {**self.tables, **changed}, self.result.settings)

    def _stored_floors(self) -> Iterator[tuple[str, StoredFloor]]:
        plant, points = self._plant, [*self.result["layout"]["unit"], *station_names(self._plant)]
        figures = dict(plant["summary"].select("measure", "value").iter_rows())
        trips = FloorAtWork(plant, {name: plant[name] for name in ("layout", "floor", "routes")}).trips
        if trips.is_empty():
            # A floor that breaks a rule is not routed, but has the trips that it was laid out for.
            trips = design_moves(plant, plant["queues"]).rename({"weight": "trips"})
        design = (plant["layout"], plant["floor"], plant["queues"], trips, figures.get("travel_distance"))
        yield DESIGN, StoredFloor("The design", *design, points)
        if "current" not in plant["baseline"]["kind"] or plant["baseline_trips"].is_empty():
            return
        ground = (plant["baseline_floor"], plant["baseline_queues"])
        today = (plant["baseline_layout"], *ground, plant["baseline_trips"], figures.get("travel_before"))
        yield TODAY, StoredFloor("Today's floor", *today, points)
        for option, moved, travel in plant["options"].select("option", "moved", "travel_distance").iter_rows():
            if option not in (KEEP, FULL) and "changes" not in self.result:
                layout = plant["option_layouts"].filter(option=option).drop("option", "moved")
                trips = plant["option_trips"].filter(option=option).drop("option")
                title = f"Today's, with {moved} moved" + " (best value)" * (option == "best_value")
                yield option, StoredFloor(title, layout, *ground, trips, travel, points)

    def sketch(self, start: str) -> Sketch:
        """That of a stored floor. A pin for every unit is the design itself, and leaves all free to move here."""
        stored, given, units = self._start(start), self._plant["given.layout"], self.result["units"]
        pinned = set(resolve_units(given.filter(names_a_unit(units)), units, "given.layout")["unit"])
        pinned = pinned if start == DESIGN and len(pinned) < units.height else set()
        own, fixed = set(self._plant["input.zones"]["name"]), floor_table(building(self._plant))
        zones = [
            SketchedZone(**row, own=row["name"] in own and row["kind"] != "building")
            for row in stored.floor.filter(pl.col("kind") != "cell").to_dicts()
        ]
        fixed_names = set(fixed.select("name", "kind").rows())
        zones = [zone for zone in zones if zone.own or (zone.name, zone.kind) not in fixed_names]
        return Sketch(start=start, units=sketched_units(stored.layout, pinned), zones=zones)

    def fitted(self, saved: Sketch) -> Sketch:
        """A sketch of an earlier run with this run's units, at their sizes. A new one stands where the run put it."""
        fresh, old = (
            self.sketch(saved.start if saved.start in self.starts else DESIGN),
            {u.name: u for u in saved.units},
        )
        for index, unit in enumerate(fresh.units):
            if was := old.get(unit.name):
                turned = (was.width > was.depth) != (unit.width > unit.depth)
                size = (
                    {"width": unit.depth, "depth": unit.width} if turned else {"width": unit.width, "depth": unit.depth}
                )
                same = np.isclose(was.width * was.depth, unit.width * unit.depth)
                fresh.units[index] = was if same else was.model_copy(update=size)
        return fresh.model_copy(update={"zones": saved.zones})

    def _start(self, start: str) -> StoredFloor:
        if start not in self.starts:
            raise InputError(f"This run has no floor {start}.")
        return self.starts[start]

    def as_tables(self, sketch: Sketch) -> SketchTables:
        """Raises `InputError` unless the sketch has this run's units, and zones of different names."""
        start, layout, own = self._start(sketch.start), sketch.layout(), sketch.floor(own=True)
        if not layout["unit"].equals(start.layout["unit"]):
            raise InputError("This floor does not have the run's units. Reload the page.")
        if own["name"].is_duplicated().any() or "building" in own["kind"]:
            raise InputError("Each zone needs a name of its own.")
        layout = layout.with_columns(start.layout["machine"]).select(TABLES["layout"].types.names())
        context, proposed = self.context({"input.zones": own}), floor_of(sketch.floor(own=False))
        plan = building(context)
        walls = plan if np.isfinite(plan.high).all() or not np.isfinite(proposed.high).all() else proposed
        plan = replace(walls, zones=(*plan.zones, *proposed.zones))
        floor = floor_table(plan, boxes_of(layout), self._cell_zones(start, layout))
        if not self.on_sites and layout["facing"].has_nulls():
            layout = faced(context, layout, with_metric(context, plan))
        return SketchTables(start, layout, floor, context)

    def _cell_zones(self, start: StoredFloor, layout: pl.DataFrame) -> list[Zone]:
        """A cell is the rectangle around its units, for as long as the cells do not mingle."""
        names, boxes = start.floor.filter(kind="cell")["name"], boxes_of(layout)
        if len(names) > 1 and not cells_stand_apart(layout.with_columns(self.cells)):
            return []
        members = ((name, (self.cells == name).fill_null(False).to_numpy()) for name in names)
        return [Zone(name, "cell", tuple(around(boxes[inside]))) for name, inside in members if inside.any()]

    def travel(self, tables: SketchTables) -> float:
        """Loaded travel per period, on the routes of the floor that the sketch started from."""
        origins, destinations, trips = tables.start.flows
        distance = point_distances(tables.context, tables.layout, tables.floor)
        return float(np.nansum(trips * distance[origins, destinations]))

    def broken(self, tables: SketchTables) -> list[Violation]:
        """The rules of the layout that the sketch breaks."""
        if self.on_sites:
            return list(overfull_sites(tables.context, tables.layout))
        insisted = self.result.settings.layout.keep_cells is True and not self.cells.has_nulls()
        blocks = self.cells.zip_with(self.cells != SHARED, tables.layout["unit"]) if insisted else None
        return faults(tables.layout, floor_of(tables.floor), clearance(tables.context), blocks)

    def figures(self, tables: SketchTables) -> dict[str, Any]:
        """What the page shows beside the floor. They are `confirmed` where the run itself has routed this floor."""
        start, broken = tables.start, self.broken(tables)
        unchanged = tables.layout.equals(start.layout) and floor_of(tables.floor) == floor_of(start.floor)
        confirmed = unchanged and start.travel is not None
        travel = start.travel if confirmed and start.travel is not None else self.travel(tables)
        moved = has_moved(self._before.layout, tables.layout) & self._stands
        cost = None if self._move_costs is None else float(self._move_costs[moved].sum())
        others = (self.starts[name] for name in (DESIGN, TODAY) if name in self.starts)
        return {
            "confirmed": confirmed,
            "travel": travel,
            "travel_text": self._units.length(travel),
            "against": [
                _against(travel, other) for other in others if other.travel and not (confirmed and other is start)
            ],
            "moved": int(moved.sum()),
            "moved_from": self._before.title.lower(),
            "moving_cost": cost,
            "moving_cost_text": None if cost is None else self._units.money(cost),
            "broken": len(broken),
            "faults": [fault.cure for fault in broken[:_MOST_FAULTS]],
            "at_fault": sorted({name for fault in broken for name in _named(fault)} & set(start.points)),
        }


def _against(travel: float, other: StoredFloor) -> dict[str, Any]:
    change = round(travel / (other.travel or 1) - 1, 6)
    amount = f"{percent(abs(change))} {'less' if change < 0 else 'more'} than" if change else "the same as"
    return {"text": f"{amount} {other.title.lower()}", "change": change}


def _named(fault: Violation) -> Iterator[str]:
    """`where` is one name, or two with a comma between them. A name may hold commas too."""
    pieces = fault.where.split(", ")
    for cut in range(len(pieces)):
        yield from (", ".join(pieces[:cut]), ", ".join(pieces[cut:]))
