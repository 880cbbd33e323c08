"""The optimiser's turn: it places the units that are not pinned, or finds the best single move."""

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from cellwright.factory.floor.tables import has_moved
from cellwright.factory.trips import ENDS, station_names
from cellwright.flows.execute import execute
from cellwright.flows.walk import run_stages
from cellwright.report.wording import Units, counted, joined, percent
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CellwrightError
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Plant
from cellwright.studio.floor import DESIGN, RunFloors, SketchTables
from cellwright.studio.sketch import Sketch, sketched_units
from cellwright.tasks import Outcome
from cellwright.tasks.layout import STAGE
from cellwright.tasks.layout.few_moves import FewMoves
from cellwright.tasks.layout.request import LayoutRequest

# The share of the plant's `effort` that is spent while the user waits.
_EFFORT = 0.25
# A gain below this share of the travel is rounding.
_LEAST_GAIN = 1e-6


def improve_rest(floors: RunFloors, sketch: Sketch) -> dict[str, Any]:
    """A `message`, and a `sketch` if one was found that has less travel or breaks fewer rules."""
    if len(sketch.pinned) == len(sketch.units):
        return {"message": "Every unit is pinned. Release some, and those are placed anew."}
    now = floors.as_tables(sketch)
    outcome = _laid_out(floors, sketch, now, _EFFORT)
    if outcome.violations or outcome.tables["layout"].is_empty():
        why = outcome.violations[0].cure if outcome.violations else outcome.note
        return {"message": f"The rest cannot be placed. {why}"}
    found = sketch.model_copy(update={"units": sketched_units(outcome.tables["layout"], set(sketch.pinned))})
    then = floors.as_tables(found)
    before, after = floors.travel(now), floors.travel(then)
    if (len(floors.broken(then)), after) >= (len(floors.broken(now)), before * (1 - _LEAST_GAIN)):
        return {"message": "No better floor was found around these pins."}
    moved = counted(int(has_moved(now.layout, then.layout).sum()), "unit")
    return {"sketch": found, "message": f"Moved {moved}, for {_gain(floors, before, after)}."}


def warm_up(floors: RunFloors) -> None:
    """Load the searches, or compile them, before the user first asks."""
    with suppress(CellwrightError):
        sketch = floors.sketch(DESIGN)
        _laid_out(floors, sketch, floors.as_tables(sketch), _EFFORT / 1000)


def _laid_out(floors: RunFloors, sketch: Sketch, now: SketchTables, effort: float) -> Outcome:
    """The stage `layout`, with the sketch as if it stood in `given/`, and as the round before."""
    result = floors.result
    changed = {
        "input.zones": sketch.floor(own=True),
        "given.layout": now.layout.filter(pl.col("unit").is_in(sketch.pinned)),
        "given.floor": now.floor.filter(pl.col("kind") != "cell"),
        "given.queues": now.start.queues,
        "previous.layout": now.layout,
        "previous.routes": result.table("routes") if sketch.start == DESIGN else TABLES["routes"].empty(),
    }
    tables = {**result, **{name: TABLES[name].conform(frame) for name, frame in changed.items()}}
    settings = with_overrides(result.settings, {"effort": result.settings.effort * effort, "layout.max_moves": None})
    return run_stages([STAGE], Plant(result.plant, tables, settings), execute)[0].outcome


def suggest_move(floors: RunFloors, sketch: Sketch) -> dict[str, Any]:
    """A `message`, and if a move of one unit saves travel, the `sketch` after it and the index of what has `moved`."""
    now, pinned = floors.as_tables(sketch), set(sketch.pinned)
    movable = [unit.name for unit in sketch.units if not unit.pinned]
    if movable and now.start.trips.height:
        request = LayoutRequest(now.layout, station_names(now.context), now.start.trips.select(*ENDS, weight="trips"))
        layout = FewMoves(now.context, request, now.layout, now.floor, movable).least_travel(1)[-1]
        moved, found = (
            has_moved(now.layout, layout),
            sketch.model_copy(update={"units": sketched_units(layout, pinned)}),
        )
        before, after = floors.travel(now), floors.travel(floors.as_tables(found))
        if after < before * (1 - _LEAST_GAIN):
            message = f"Move {joined(layout['unit'].filter(moved).to_list())}, for {_gain(floors, before, after)}."
            return {"sketch": found, "moved": np.flatnonzero(moved).tolist(), "message": message}
    return {"message": "No move of one unpinned unit was found that saves travel."}


def _gain(floors: RunFloors, before: float, after: float) -> str:
    length, share = Units(floors.result.settings).length(abs(after - before)), abs(after - before) / (before or 1)
    return f"{length} {'less' if after < before else 'more'} travel per period ({percent(share)})"
