"""A sketch in the report's own drawing, with what the page needs to lay its handles over that."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cellwright.factory.floor.building import own_floor
from cellwright.factory.floor.geometry import around
from cellwright.factory.floor.tables import BOX, boxes_of
from cellwright.report.floor import Box, FloorDrawing, designed_floor
from cellwright.report.floor_layers import Scale
from cellwright.report.floor_svg import draw_floor
from cellwright.report.run import ShownRun
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames
from cellwright.studio.floor import RunFloors, SketchTables, StoredFloor
from cellwright.tasks import traffic

# The heaviest flows, of which those of a dragged unit follow it.
_MOST_LINKS = 3000


def picture(floors: RunFloors, tables: SketchTables) -> dict[str, Any]:
    """`scale` leads from the plant's coordinates to the drawing's.

    `links` are (origin, destination, share of the most trips), by index among the units and then the `stations`.
    `fixed` are the walls and zones that no sketch can change, to which units snap.
    """
    start, result = tables.start, floors.result
    # The report divides the trips of all periods by their number.
    trips = start.trips.with_columns(pl.col("trips") * max(1, result.table("demand")["period"].n_unique()))
    drawn = {"layout": tables.layout, "floor": tables.floor, "queues": start.queues}
    drawn["trips"] = TABLES["trips"].conform(trips)
    run = ShownRun(replace(result, tables={**result, **drawn, **_traffic(tables)}))
    floor = designed_floor(run)
    assert floor is not None
    scale, (origins, destinations, counts) = _scale(floor, start), start.flows
    heaviest = np.argsort(-counts, kind="stable")[:_MOST_LINKS]
    cells = tables.floor.filter(kind="cell").drop("kind") if run.has_cells else pl.DataFrame()
    fixed = own_floor(tables.context)
    return {
        "svg": str(draw_floor(run, floor, scale, "Floor plan", {}, xmlns="http://www.w3.org/2000/svg")),
        "scale": {"left": scale.left, "top": scale.top, "factor": scale.factor},
        "extent": dict(
            zip(BOX, around(np.concatenate([boxes_of(tables.layout), boxes_of(tables.floor)])), strict=True)
        ),
        "fixed": fixed.join(tables.context["input.zones"], on="name", how="anti").to_dicts(),
        "cells": cells.to_dicts(),
        "facing": tables.layout["facing"].to_list(),
        "stations": [floor.places.get(name) for name in start.points[tables.layout.height :]],
        "links": [(int(origins[i]), int(destinations[i]), round(counts[i] / counts[heaviest[0]], 3)) for i in heaviest],
    }


def _scale(floor: FloorDrawing, start: StoredFloor) -> Scale:
    """One thing that strays far off would shrink the rest, and leave its lines and lettering far too heavy."""
    units = [Box(unit, "unit", *box) for unit, *box in start.layout.select("unit", *BOX).iter_rows()]
    begun = replace(floor, units=units, areas=[Box(*row) for row in start.floor.iter_rows()], places={})
    own, usual = Scale.around([floor]), Scale.around([begun])
    return own if own.factor > usual.factor / 2 else usual


def _traffic(tables: SketchTables) -> Frames:
    """`paths` and `traffic` of the sketch. The stage traces it as a baseline, which comes with trips of its own."""
    as_baseline = {
        "baseline_layout": tables.layout,
        "baseline_floor": tables.floor,
        "baseline_trips": tables.start.trips,
    }
    traced = traffic.STAGE.run(tables.context.with_tables({**as_baseline, "layout": tables.layout.clear()})).tables
    found = {name: TABLES[name].conform(traced.get(name, pl.DataFrame())) for name in traffic.STAGE.writes}
    return {name: frame.with_columns(floor=pl.lit("design")) for name, frame in found.items()}
