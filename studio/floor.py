"""A run's floors as sketches, and a sketch as the tables that the stages know."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cellwright.checks.departments import department_names
from cellwright.factory.arrays import Floats, Ints, floats, numbers
from cellwright.factory.floor.building import floor_table, own_floor, stands_on_sites
from cellwright.factory.floor.geometry import Zone, around
from cellwright.factory.floor.moves import design_moves
from cellwright.factory.floor.tables import boxes_of, with_metric
from cellwright.factory.plans import names_a_unit, resolve_units
from cellwright.factory.trips import ENDS, station_names
from cellwright.factory.variants import with_variants
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.overrides import setting_fields
from cellwright.schemas.plant import Frames, Result
from cellwright.schemas.results.options import FULL, KEEP
from cellwright.studio.sketch import Sketch, SketchedUnit, SketchedZone, sketched_units
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.comparison.measures import FloorAtWork
from cellwright.tasks.layout.facing import access, faced
from cellwright.tasks.layout.held_floor import with_held
from cellwright.tasks.layout.keep_cells import cells_stand_apart
from cellwright.tasks.layout.today import standing_units
from cellwright.tasks.options.business_case import move_costs

DESIGN, TODAY = "design", "today"

# The studio caches no result, and so may read everything.
_EVERYTHING = Stage("studio", tuple(TABLES), tuple(dict(setting_fields())), (), lambda _: Outcome("computed"))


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
    """A sketch as `layout` and `floor`. `context` has its zones as the plant's.

    `left_out` names the proposed zones that a run would drop.
    """

    start: StoredFloor
    layout: pl.DataFrame
    floor: pl.DataFrame
    context: Context
    left_out: list[str]


class RunFloors:
    """The floors of a run that has a layout: its design, today's, and the options between those."""

    def __init__(self, result: Result) -> None:
        if result.table("layout").is_empty():
            raise InputError("This run has no floor. Its result says why.")
        self.result, self.tables = result, with_variants(dict(result))
        self._plant = self.context({})
        self.on_sites = stands_on_sites(self._plant)
        self.starts = dict(self._stored_floors())
        # A unit that is yet to be bought has no place today, and so is never moved.
        standing = standing_units(self._plant) if TODAY in self.starts else result["layout"]["unit"]
        self.standing = result["layout"]["unit"].is_in(standing.implode()).to_numpy()
        self.move_costs = move_costs(self._plant, result["layout"])
        self.departments = (
            result["layout"].filter(pl.col("machine").is_in(department_names(self._plant)))["unit"].to_list()
        )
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
        zones = self.zones_of(stored.floor, self._plant)
        stated = [zone for zone in zones if zone.own]
        return Sketch(start=start, units=sketched_units(stored.layout, pinned), zones=zones, stated=stated)

    @staticmethod
    def zones_of(floor: pl.DataFrame, plant: Context) -> list[SketchedZone]:
        """The rows of a `floor` table that a sketch may change: the plant's `zones`, and what is proposed."""
        own, fixed = (set(frame["name", "kind"].rows()) for frame in (plant["input.zones"], own_floor(plant)))
        rows = ((row, (row["name"], row["kind"])) for row in floor.filter(pl.col("kind") != "cell").to_dicts())
        return [SketchedZone(**row, own=key in own) for row, key in rows if key in own or key not in fixed]

    def fitted(self, saved: Sketch) -> Sketch:
        """A sketch of an earlier run, with this run's units at their sizes. A new one stands where the run put it.

        Of the user's own zones, those that the sketch left alone are as the plant has them now.
        """
        fresh = self.sketch(saved.start if saved.start in self.starts else DESIGN)
        old = {unit.name: unit for unit in saved.units}
        units = [_resized(old[unit.name], unit) if unit.name in old else unit for unit in fresh.units]
        drawn = [zone for zone in saved.zones if zone not in saved.stated]
        changed = {
            zone.name for zone in (*drawn, *saved.stated) if zone.own and (zone in drawn or zone not in saved.zones)
        }
        zones = [*(zone for zone in fresh.stated if zone.name not in changed), *drawn]
        return fresh.model_copy(update={"units": units, "zones": zones})

    def _start(self, start: str) -> StoredFloor:
        if start not in self.starts:
            raise InputError(f"This run has no floor {start}.")
        return self.starts[start]

    def as_tables(self, sketch: Sketch, *, dragged: bool = False) -> SketchTables:
        """Raises `InputError` unless the sketch has this run's units, and zones of different names.

        If `dragged`, a unit that may face any side is given none: the distances find the easiest in any case.
        """
        start, layout, own = self._start(sketch.start), sketch.layout(), sketch.floor(own=True)
        if not layout["unit"].equals(start.layout["unit"]):
            raise InputError("This floor does not have the run's units. Reload the page.")
        if own["name"].is_duplicated().any() or "building" in own["kind"]:
            raise InputError("Each zone needs a name of its own.")
        layout = layout.with_columns(start.layout["machine"]).select(TABLES["layout"].types.names())
        context, proposed = self.context({"input.zones": own}), sketch.floor(own=False)
        plan = with_held(context, proposed)
        floor = floor_table(plan, boxes_of(layout), self._cell_zones(start, layout))
        unfaced = layout.filter(pl.col("facing").is_null())
        if not self.on_sites and unfaced.height and (not dragged or "front" in access(context, unfaced)):
            layout = faced(context, layout, with_metric(context, plan))
        left_out = set(proposed.filter(kind="aisle")["name"]) - set(floor["name"])
        return SketchTables(start, layout, floor, context, sorted(left_out))

    def _cell_zones(self, start: StoredFloor, layout: pl.DataFrame) -> list[Zone]:
        """A cell is the rectangle around its units, for as long as the cells do not mingle."""
        names, boxes = start.floor.filter(kind="cell")["name"], boxes_of(layout)
        if len(names) > 1 and not cells_stand_apart(layout.with_columns(self.cells)):
            return []
        members = ((name, (self.cells == name).fill_null(False).to_numpy()) for name in names)
        return [Zone(name, "cell", tuple(around(boxes[inside]))) for name, inside in members if inside.any()]


def _resized(saved: SketchedUnit, unit: SketchedUnit) -> SketchedUnit:
    """The saved place and turn, with the unit's size. A department of the same area keeps its saved shape."""
    if np.isclose(saved.width * saved.depth, unit.width * unit.depth):
        return saved
    width, depth = sorted((unit.width, unit.depth), reverse=saved.width > saved.depth)
    return saved.model_copy(update={"width": width, "depth": depth})
