"""The optimiser's turn: it places the units that are not pinned, or finds the best single move."""

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from cellwright.checks.layout import score_layout
from cellwright.factory.floor.tables import has_moved
from cellwright.factory.trips import ENDS, station_names
from cellwright.report.wording import Units, counted, joined, percent
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CellwrightError
from cellwright.schemas.overrides import with_overrides
from cellwright.studio.figures import broken_rules, lost_doors, travel_on
from cellwright.studio.floor import DESIGN, RunFloors, SketchTables
from cellwright.studio.sketch import Sketch, sketched_units
from cellwright.tasks import Context
from cellwright.tasks.layout import STAGE
from cellwright.tasks.layout.few_moves import FewMoves
from cellwright.tasks.layout.request import LayoutRequest

# The share of the plant's `effort` that is spent while the user waits.
_EFFORT = 0.6
# A gain below this share is rounding.
_LEAST_GAIN = 1e-6


def improve_rest(floors: RunFloors, sketch: Sketch) -> dict[str, Any]:
    """A `message`, and a `sketch` if one was found that breaks fewer rules, or as many at less cost."""
    if len(sketch.pinned) == len(sketch.units):
        return {"message": "Every unit is pinned. Release some, and those are placed anew."}
    now = floors.as_tables(sketch)
    if lost := next(lost_doors(now), None):
        return {"message": lost.cure}
    outcome = STAGE.run(_as_given(floors, sketch, now, _EFFORT))
    if outcome.violations or "layout" not in outcome.tables:
        why = outcome.violations[0].cure if outcome.violations else outcome.note
        return {"message": f"The rest cannot be placed. {why}"}
    layout, floor = (TABLES[name].conform(outcome.tables[name]) for name in ("layout", "floor"))
    units, zones = sketched_units(layout, set(sketch.pinned)), floors.zones_of(floor, now.context)
    found = sketch.model_copy(update={"units": units, "zones": zones})
    then = floors.as_tables(found)
    if not _is_better(floors, then, now):
        return {"message": f"No better floor was found{' around these pins' * bool(sketch.pinned)}."}
    mingled = " The cells no longer stand apart." * ("cell" in now.floor["kind"] and "cell" not in then.floor["kind"])
    moved = counted(int(has_moved(now.layout, then.layout).sum()), "unit")
    return {"sketch": found, "message": f"Moved {moved}, for {_gain(floors, now, then)}{mingled}"}


def warm_up(floors: RunFloors) -> None:
    """Load the searches, or compile them, before the user first asks."""
    with suppress(CellwrightError):
        sketch = floors.sketch(DESIGN)
        STAGE.run(_as_given(floors, sketch, floors.as_tables(sketch), _EFFORT / 1000))


def _as_given(floors: RunFloors, sketch: Sketch, now: SketchTables, effort: float) -> Context:
    """What the stage `layout` would see with the pins and zones in `given/`, and the sketch as the round before."""
    result, periods = floors.result, floors.result.table("demand").select("period").unique()
    routes = periods.join(now.start.trips.rename({"origin": "from_unit", "destination": "unit"}), how="cross")
    changed = {
        "input.zones": now.context["input.zones"],
        "given.layout": now.layout.filter(pl.col("unit").is_in(sketch.pinned)),
        # Proposed aisles are cut to the length of the present rows, and would leave no room for others.
        "given.floor": now.floor.filter(pl.col("kind").is_in(["building", "input", "output"])),
        "current.floor": now.floor.clear(),
        "given.queues": now.start.queues,
        # Among floors that are about as good, the stage takes the one nearest to today's.
        "current.layout": now.layout,
        "previous.layout": now.layout,
        "previous.floor": now.floor,
        "previous.routes": routes,
    }
    tables = {**floors.tables, **{name: TABLES[name].conform(frame) for name, frame in changed.items()}}
    overrides: dict[str, Any] = {"effort": result.settings.effort * effort, "layout.max_moves": None}
    if widths := [min(zone.width, zone.depth) for zone in sketch.zones if zone.kind == "aisle" and not zone.own]:
        overrides["layout.aisle_width"] = min(widths)
    return Context(STAGE, tables, with_overrides(result.settings, overrides))


def suggest_move(floors: RunFloors, sketch: Sketch) -> dict[str, Any]:
    """A `message`, and if a move of one unit saves travel, the `sketch` after it and the index of what has `moved`."""
    now, pinned = floors.as_tables(sketch), set(sketch.pinned)
    movable = [unit.name for unit in sketch.units if not unit.pinned]
    if movable and now.start.trips.height:
        request = LayoutRequest(now.layout, station_names(now.context), now.start.trips.select(*ENDS, weight="trips"))
        layout = FewMoves(now.context, request, now.layout, now.floor, movable).least_travel(1)[-1]
        found = sketch.model_copy(update={"units": sketched_units(layout, pinned)})
        if _is_better(floors, then := floors.as_tables(found), now):
            moved = has_moved(now.layout, layout)
            message = f"Move {joined(layout['unit'].filter(moved).to_list())}, for {_gain(floors, now, then)}"
            return {"sketch": found, "moved": np.flatnonzero(moved).tolist(), "message": message}
    return {"message": "No move of one unpinned unit was found that saves travel."}


def _weighs_more_than_travel(floors: RunFloors) -> bool:
    ratings, costs = floors.result.table("input.closeness")["rating"], floors.result.table("input.flows")["cost"]
    return bool(ratings.count() or costs.count()) or floors.result.settings.layout.weights != "flow"


def _is_better(floors: RunFloors, then: SketchTables, now: SketchTables) -> bool:
    def cost(tables: SketchTables) -> float:
        if _weighs_more_than_travel(floors):
            return score_layout(tables.context, tables.layout, tables.floor, tables.start.queues, "current").objective
        return travel_on(tables)

    before, (broken_then, broken_now) = cost(now), (len(list(broken_rules(floors, each))) for each in (then, now))
    return (broken_then, cost(then)) < (broken_now, before - abs(before) * _LEAST_GAIN)


def _gain(floors: RunFloors, now: SketchTables, then: SketchTables) -> str:
    before, after = travel_on(now), travel_on(then)
    length, share = Units(floors.result.settings).length(abs(after - before)), abs(after - before) / (before or 1)
    gain = f"{length} {'less' if after < before else 'more'} travel per period ({percent(share)})."
    if after < before:
        return gain
    mends = len(list(broken_rules(floors, then))) < len(list(broken_rules(floors, now)))
    return f"{gain} {'It breaks fewer rules.' if mends else 'It is better by what this plant weighs besides travel.'}"
