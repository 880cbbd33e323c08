"""What a floor plan shows, in the plant's own coordinates. The SVG and the DXF are both drawn from this."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from cellwright.report.run import ShownRun, largest_first
from cellwright.schemas.names import sort_rows
from cellwright.schemas.sums import total

Point = tuple[float, float]


@dataclass(frozen=True)
class Box:
    """A rectangle by its centre. `kind` is `unit`, or a kind of the `floor` table."""

    name: str
    kind: str
    x: float
    y: float
    width: float
    depth: float

    @property
    def corners(self) -> list[Point]:
        """Anticlockwise, from the lower left."""
        signs = ((-1, -1), (1, -1), (1, 1), (-1, 1))
        return [(self.x + across * self.width / 2, self.y + up * self.depth / 2) for across, up in signs]


@dataclass(frozen=True)
class FlowLine:
    """Trips per period between two places, both ways together."""

    one: Point
    other: Point
    trips: float


@dataclass(frozen=True)
class DrawnLoop:
    """A tandem vehicle's circuit, and the names of the stops on it."""

    vehicle: str
    corners: list[Point]
    stops: dict[str, Point]


@dataclass(frozen=True)
class FloorDrawing:
    """One floor. `areas` are the rows of `floor`, and `places` has the centre of each unit and drawn station."""

    units: list[Box]
    areas: list[Box]
    places: dict[str, Point]
    flows: list[FlowLine]
    loops: list[DrawnLoop]

    @cached_property
    def outline(self) -> list[Point]:
        """Every point that a drawing must hold."""
        corners = [corner for box in (*self.units, *self.areas) for corner in box.corners]
        return [*corners, *self.places.values(), *(corner for loop in self.loops for corner in loop.corners)]


def designed_floor(run: ShownRun) -> FloorDrawing | None:
    """The design's floor; None if the run has no layout."""
    return _floor(run, run["layout"], run["floor"], _loops(run["loops"]))


def baseline_floor(run: ShownRun) -> FloorDrawing | None:
    """The baseline with the design's moves. In a functional layout any unit takes any load, so they join machines."""
    layout = run["baseline_layout"]
    floor = _floor(run, layout, run["baseline_floor"], [])
    if floor is None or run.baseline != "functional":
        return floor
    centres = layout.group_by("machine").agg(pl.col("x", "y").mean())
    places = floor.places | {machine: (x, y) for machine, x, y in centres.iter_rows()}
    between = run.machine_moves.filter(pl.col("origin") != pl.col("destination"))
    return replace(floor, flows=_flows(between, places))


def _floor(run: ShownRun, layout: pl.DataFrame, floor: pl.DataFrame, loops: list[DrawnLoop]) -> FloorDrawing | None:
    if layout.is_empty():
        return None
    units = [Box(unit, "unit", *at) for unit, *at in layout.select("unit", "x", "y", "width", "depth").iter_rows()]
    areas = [Box(*row) for row in floor.iter_rows()]
    places = _stations(run, areas, loops) | {unit.name: (unit.x, unit.y) for unit in units}
    return FloorDrawing(units, areas, places, _flows(run.moves, places), loops)


def _stations(run: ShownRun, areas: list[Box], loops: list[DrawnLoop]) -> dict[str, Point]:
    """A station stands at its door, else where a loop or the table of sites puts it; else it is not drawn."""
    sites = run["input.sites"].select("site", "x", "y").drop_nulls()
    known = {site: (x, y) for site, x, y in sites.iter_rows()}
    known |= {stop: at for loop in loops for stop, at in loop.stops.items()}
    stations = {"output": run.settings.stations.output, "input": run.settings.stations.input}
    doors = [area for area in reversed(areas) if area.kind in stations]
    # Later doors win: the first of a kind, and above all one that has the station's name.
    doors.sort(key=lambda door: door.name == stations[door.kind])
    known |= {stations[door.kind]: (door.x, door.y) for door in doors}
    return {station: known[station] for station in stations.values() if station in known}


def _flows(moves: pl.DataFrame, places: dict[str, Point]) -> list[FlowLine]:
    """The heaviest first."""
    ends = pl.col("origin", "destination")
    drawn = moves.filter(pl.all_horizontal(ends.is_in(list(places))))
    pairs = drawn.group_by(one=pl.min_horizontal(ends), other=pl.max_horizontal(ends)).agg(total("trips"))
    ranked = largest_first(sort_rows(pairs, ["one", "other"]), "trips")
    return [FlowLine(places[one], places[other], trips) for one, other, trips in ranked.iter_rows()]


def _loops(loops: pl.DataFrame) -> list[DrawnLoop]:
    return [
        DrawnLoop(
            str(vehicle),
            corners.select("x", "y").rows(),
            {stop: (x, y) for stop, x, y in corners.select("stop", "x", "y").drop_nulls().iter_rows()},
        )
        for (vehicle,), corners in loops.group_by("vehicle", maintain_order=True)
    ]
