"""The paths that the flows take along the aisles, and each aisle's traffic, for the design and its baseline."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats, numbers
from cellwright.factory.floor.geometry import SLACK, Floor, apart, points
from cellwright.factory.floor.tables import floor_of, places_of, with_metric
from cellwright.factory.floor.traffic import Traffic
from cellwright.factory.outcomes import TRIP_READS
from cellwright.factory.travel import DISTANCE_SETTINGS
from cellwright.factory.trips import ENDS
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.comparison.measures import FloorAtWork

# The number of flows on each floor whose path is stored.
_MOST_PATHS = 600


def run(context: Context) -> Outcome:
    """Trace each floor that has aisles."""
    design = FloorAtWork(context, {name: context[name] for name in ("layout", "floor", "routes")})
    found = []
    for name, prefix in (("design", ""), ("baseline", "baseline_")):
        layout, floor = context[f"{prefix}layout"], with_metric(context, floor_of(context[f"{prefix}floor"]))
        if floor.has_aisles and layout.height and layout["site"].has_nulls():
            trips = context["baseline_trips"] if prefix else design.trips
            found += [_traced(context, name, layout, floor, trips)] if trips.height else []
    if not found:
        return Outcome.skipped("No load travels along an aisle.")
    return Outcome("computed", {table: pl.concat(each[table] for each in found) for table in STAGE.writes})


def _traced(context: Context, name: str, layout: pl.DataFrame, floor: Floor, trips: pl.DataFrame) -> Frames:
    stations, (boxes, sides) = context.settings.stations, places_of(context, layout, floor)
    known = ~np.isnan(boxes[:, 0])
    names = pl.Series([*layout["unit"], stations.input, stations.output]).filter(known)
    trips = trips.filter(pl.all_horizontal(pl.col(ENDS).is_in(names.implode())))
    # One station for both ends is left by its input door, and reached by its output door.
    shared = stations.input == stations.output and known[-1]
    origins, destinations = (numbers(trips[end], names.unique(maintain_order=True)) for end in ENDS)
    destinations = destinations + shared * (destinations == layout.height)
    traffic, weights = Traffic(floor, boxes[known], sides[known]), floats(trips["trips"])

    both_ways = np.zeros((len(names),) * 2)
    np.add.at(both_ways, (np.minimum(origins, destinations), np.maximum(origins, destinations)), weights)
    busiest = np.argsort(-both_ways, axis=None, kind="stable")[: min(_MOST_PATHS, np.count_nonzero(both_ways))]
    # The path to the output door of such a station is stored as leading there, and that from its input door as leaving.
    pairs = [
        (b, a) if shared and b == layout.height else (a, b)
        for a, b in zip(*np.divmod(busiest, len(names)), strict=True)
    ]
    corners = [
        (name, names[int(a)], names[int(b)], position, x, y)
        for a, b in pairs
        for position, (x, y) in enumerate(traffic.path(int(a), int(b)).round(6).tolist(), 1)
    ]
    stretches = traffic.stretches(origins, destinations, weights)
    within = apart(points((stretches[:, :2] + stretches[:, 2:4]) / 2), floor.boxes("aisle"))
    lengthwise = floor.boxes("aisle")[:, 2:].argmax(axis=1) == (stretches[:, 0] == stretches[:, 2])[:, None]
    aisles = [zone.name for zone in floor.zones if zone.kind == "aisle"]
    fit = (within < SLACK) * (1 + lengthwise)
    aisle = pl.Series([aisles[row.argmax()] if row.any() else None for row in fit], dtype=pl.String)
    return {
        "paths": pl.DataFrame(corners, TABLES["paths"].types, orient="row"),
        "traffic": pl.DataFrame(stretches, ["x1", "y1", "x2", "y2", "trips"], orient="row").with_columns(
            aisle=aisle, floor=pl.lit(name)
        ),
    }


STAGE = Stage(
    "traffic",
    reads=(*TRIP_READS, "layout", "floor", "routes", "baseline_layout", "baseline_floor", "baseline_trips"),
    settings=DISTANCE_SETTINGS,
    writes=("paths", "traffic"),
    run=run,
)
