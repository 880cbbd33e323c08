"""What a sketch costs on the routes of its run, and which rules it breaks, by the functions that the stages use."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from cellwright.checks.access import unreachable
from cellwright.checks.closeness import too_near
from cellwright.checks.departments import misshapen
from cellwright.checks.layout import faults, overfull_sites
from cellwright.factory.floor.tables import clearance, floor_of, has_moved
from cellwright.factory.travel import point_distances
from cellwright.report.wording import Units, percent
from cellwright.schemas.errors import Violation
from cellwright.schemas.results.cells import SHARED
from cellwright.studio.floor import DESIGN, TODAY, RunFloors, SketchTables, StoredFloor
from cellwright.tasks.layout.facing import access

# The broken rules that are put into words.
_MOST_FAULTS = 12


def travel_on(tables: SketchTables) -> float:
    """Loaded travel per period, on the routes of the floor that the sketch started from."""
    origins, destinations, trips = tables.start.flows
    distance = point_distances(tables.context, tables.layout, tables.floor)
    return float(np.nansum(trips * distance[origins, destinations]))


def broken_rules(floors: RunFloors, tables: SketchTables) -> Iterator[Violation]:
    """What a run would refuse in this floor, and then what it would warn of."""
    context, layout = tables.context, tables.layout
    if floors.on_sites:
        yield from overfull_sites(context, layout)
    else:
        insisted = context.settings.layout.keep_cells is True and not floors.cells.has_nulls()
        blocks = floors.cells.zip_with(floors.cells != SHARED, layout["unit"]) if insisted else None
        yield from faults(layout, floor_of(tables.floor), clearance(context), blocks)
    yield from too_near(context, layout)
    yield from misshapen(context, layout, drawn=True, pins=()) if floors.departments else ()
    yield from lost_doors(tables)
    for name in tables.left_out:
        yield Violation(
            "zone", name, 1, f"{name} is left out: it crosses a wall or a blocked zone. Move or shorten it."
        )
    if not floors.on_sites and (cut_off := unreachable(layout, tables.floor)):
        for unit in layout.filter(pl.col("unit").is_in(cut_off), access(context, layout) != "none")["unit"]:
            yield Violation("access", unit, 1, f"No way as wide as an aisle leads to {unit}.")


def lost_doors(tables: SketchTables) -> Iterator[Violation]:
    """Trips to a station without a door have no distance, which must not pass for a saving."""
    for kind, way in (("input", "in"), ("output", "out")):
        if kind in tables.start.floor["kind"] and kind not in tables.floor["kind"]:
            cure = f"The door {way} is gone, or is blocked, so its trips are not counted. Draw one, or clear it."
            yield Violation("door", kind, 1, cure)


def floor_figures(floors: RunFloors, tables: SketchTables) -> dict[str, Any]:
    """What the page shows beside the floor. They are `confirmed` where the run itself has routed this floor."""
    start, broken, units = tables.start, list(broken_rules(floors, tables)), Units(floors.result.settings)
    unchanged = tables.layout.equals(start.layout) and floor_of(tables.floor) == floor_of(start.floor)
    stored = start.travel if unchanged else None
    travel = travel_on(tables) if stored is None else stored
    # Moves count from today's floor, if the plant has one.
    before = floors.starts.get(TODAY, floors.starts[DESIGN])
    moved = has_moved(before.layout, tables.layout) & floors.standing
    cost = None if floors.move_costs is None else float(floors.move_costs[moved].sum())
    others = (floors.starts[name] for name in (DESIGN, TODAY) if name in floors.starts)
    return {
        "confirmed": stored is not None,
        "travel": travel,
        "travel_text": units.length(travel) if travel or start.trips.is_empty() else "not known",
        "against": [_against(travel, each) for each in others if each.travel and not (unchanged and each is start)],
        "moved": int(moved.sum()),
        "moved_from": before.title.lower(),
        "moving_cost": cost,
        "moving_cost_text": None if cost is None else units.money(cost),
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
