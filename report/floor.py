"""What a floor plan shows, in the plant's own coordinates. The SVG and the DXF are both drawn from this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import polars as pl

from cellwright.report.run import ShownRun, largest_first
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.options import FULL
from cellwright.schemas.shapes import WALL, Shape, shapes_of
from cellwright.schemas.sums import total

Point = tuple[float, float]

# With more lines than this between its units, a floor is easier to read with lines between its queues.
_MOST_UNIT_LINES = 120


@dataclass(frozen=True)
class Box:
    """A rectangle by its centre. `kind` is `unit`, or a kind of the `floor` table. A unit may be `facing` a side."""

    name: str
    kind: str
    x: float
    y: float
    width: float
    depth: float
    facing: str | None = None

    @property
    def corners(self) -> list[Point]:
        """Anticlockwise, from the lower left."""
        signs = ((-1, -1), (1, -1), (1, 1), (-1, 1))
        return [(self.x + across * self.width / 2, self.y + up * self.depth / 2) for across, up in signs]


@dataclass(frozen=True)
class FlowLine:
    """Trips per period between two places, both ways together. Where their path is known, it has its `bends`."""

    one: Point
    other: Point
    trips: float
    bends: tuple[Point, ...] = ()
    names: tuple[str, str] = ("", "")

    @property
    def corners(self) -> list[Point]:
        """From one end to the other."""
        return [self.one, *self.bends, self.other]


@dataclass(frozen=True)
class Stretch:
    """A row of `traffic`."""

    one: Point
    other: Point
    aisle: str | None
    trips: float


@dataclass(frozen=True)
class DrawnQueue:
    """Units that share their work, and the point amid them at which their flow lines end."""

    centre: Point
    units: list[Point]


@dataclass(frozen=True)
class DrawnLoop:
    """A tandem vehicle's circuit, and the names of the stops on it."""

    vehicle: str
    corners: list[Point]
    stops: dict[str, Point]


@dataclass(frozen=True)
class FloorDrawing:
    """One floor. `areas` are the rows of `floor`, and `places` has the centre of each unit and drawn station.

    `queues` is empty where the flow lines end at single units. `shapes` are the true walls of an outline or drawing,
    and stand in for the zones that cover them. If the flows follow their paths, the floor is `routed`.
    """

    units: list[Box]
    areas: list[Box]
    places: dict[str, Point]
    flows: list[FlowLine]
    queues: list[DrawnQueue]
    loops: list[DrawnLoop]
    shapes: Sequence[Shape] = ()
    traffic: Sequence[Stretch] = ()
    routed: bool = False

    @property
    def most_trips(self) -> float:
        """Those of the widest line."""
        return max([0.0, *(flow.trips for flow in self.flows), *(stretch.trips for stretch in self.traffic)])

    @cached_property
    def outline(self) -> list[Point]:
        """Every point that a drawing must hold."""
        corners = [corner for box in (*self.units, *self.areas) for corner in box.corners]
        corners += [point for shape in self.shapes for point in shape.points]
        return [*corners, *self.places.values(), *(corner for loop in self.loops for corner in loop.corners)]


def designed_floor(run: ShownRun) -> FloorDrawing | None:
    """The design's floor; None if the run has no layout."""
    if run["layout"].is_empty():
        return None
    floor = _floor(run, run["layout"], run["floor"], run.moves, joined_queues(run, "queues"), _loops(run["loops"]))
    return _routed(run, floor, "design", run.moves)


def baseline_floor(run: ShownRun) -> FloorDrawing | None:
    """The baseline with its own moves. A run without them gets the design's: between machines, if functional."""
    layout, areas = run["baseline_layout"], run["baseline_floor"]
    if layout.is_empty():
        return None
    if run.has_baseline_trips:
        floor = _floor(run, layout, areas, run["baseline_trips"], joined_queues(run, "baseline_queues"))
        return _routed(run, floor, "baseline", run["baseline_trips"])
    if run.baseline != "functional":
        return _floor(run, layout, areas, run.moves, joined_queues(run, "queues"))
    machines = layout.group_by("machine", maintain_order=True).agg("unit")["unit"].to_list()
    return replace(_floor(run, layout, areas, run.moves, machines), queues=[])


def option_floors(run: ShownRun) -> dict[str, FloorDrawing]:
    """Each option's floor with its own moves."""
    floors = {}
    for option in run["options"]["option"]:
        areas, queues = _option_ground(run, option)
        layout, trips = (run[table].filter(option=option) for table in ("option_layouts", "option_trips"))
        floors[option] = _floor(run, layout, areas, trips, queues)
    return floors


def _option_ground(run: ShownRun, option: str) -> tuple[pl.DataFrame, list[list[str]]]:
    """An option's rows of `floor` and its queues, which are today's for all but the full redesign.

    A replan stores only those of the option that it chose. Where they do not apply, the plant's own zones remain.
    """
    replan = "changes" in run.result
    stored = run["options"].filter("recommended")["option"][0] if replan else FULL
    if (option == FULL) == (stored == FULL):
        return run["floor"], joined_queues(run, "queues")
    if not replan:
        return run["baseline_floor"], joined_queues(run, "baseline_queues")
    given = (pl.col("kind") == "building") | pl.col("name").is_in(run["input.zones"]["name"].implode())
    return run["floor"].filter(given), []


def joined_queues(run: ShownRun, table: str) -> list[list[str]]:
    """The units of each queue of several in this table, or none if lines between single units can be read.

    All floors of a run are drawn alike, so that they can be compared.
    """
    if all(_lines(moves).height <= _MOST_UNIT_LINES for moves in (run.moves, run["baseline_trips"])):
        return []
    members = run[table].group_by("queue", maintain_order=True).agg("unit")["unit"].to_list()
    return [units for units in members if len(units) > 1]


def between_queues(moves: pl.DataFrame, queues: Sequence[Sequence[str]]) -> pl.DataFrame:
    """The moves with each unit of these queues replaced by its queue's first, less those within one queue."""
    first = {unit: units[0] for units in queues for unit in units}
    renamed = moves.with_columns(pl.col("origin", "destination").replace(first))
    return renamed.filter(pl.col("origin") != pl.col("destination"))


def _floor(
    run: ShownRun,
    layout: pl.DataFrame,
    floor: pl.DataFrame,
    moves: pl.DataFrame,
    queues: Sequence[Sequence[str]],
    loops: Sequence[DrawnLoop] = (),
) -> FloorDrawing:
    placed = layout.select("unit", "x", "y", "width", "depth", "facing")
    units = [Box(unit, "unit", *at) for unit, *at in placed.iter_rows()]
    if shapes := shapes_of(run["input.outline"], run["input.drawn_shapes"]):
        stated = pl.col("name").is_in(run["input.zones"]["name"].implode())
        floor = floor.filter(stated | (pl.col("kind") != "blocked") | ~pl.col("name").str.starts_with(WALL))
    # The rectangle of a plant's only cell says nothing. A functional layout's departments are of that kind too.
    only_cell = (pl.col("kind") == "cell") & pl.col("name").is_in([] if run.has_cells else run.cell_names)
    areas = [Box(*row) for row in floor.filter(~only_cell).iter_rows()]
    places = _stations(run, areas, loops) | {unit.name: (unit.x, unit.y) for unit in units}
    drawn = {members[0]: _queue([places[unit] for unit in members]) for members in queues}
    ends = places | {first: queue.centre for first, queue in drawn.items()}
    flows = _flows(between_queues(moves, queues), ends)
    return FloorDrawing(units, areas, places, flows, list(drawn.values()), list(loops), shapes)


def _routed(run: ShownRun, floor: FloorDrawing, which: str, moves: pl.DataFrame) -> FloorDrawing:
    """The floor with its flows along their stored paths, and with the traffic on its aisles, if it has those."""
    paths = run["paths"].filter(floor=which).group_by("origin", "destination", maintain_order=True).agg("x", "y")
    if paths.is_empty():
        return floor
    ends = pl.col("origin", "destination")
    paths = paths.with_columns(one=pl.min_horizontal(ends), other=pl.max_horizontal(ends))
    ranked = largest_first(paths.join(_lines(moves), on=["one", "other"], maintain_order="left"), "trips")
    flows = []
    for origin, destination, xs, ys, trips in ranked.select(ends, "x", "y", "trips").iter_rows():
        corners = list(zip(xs, ys, strict=True))
        flows.append(FlowLine(corners[0], corners[-1], trips, tuple(corners[1:-1]), (origin, destination)))
    stretches = run["traffic"].filter(floor=which).drop("floor").iter_rows()
    traffic = [Stretch((x1, y1), (x2, y2), aisle, trips) for x1, y1, x2, y2, aisle, trips in stretches]
    return replace(floor, flows=flows, queues=[], traffic=traffic, routed=True)


def _queue(units: list[Point]) -> DrawnQueue:
    xs, ys = zip(*units, strict=True)
    return DrawnQueue((fmean(xs), fmean(ys)), units)


def _stations(run: ShownRun, areas: list[Box], loops: Sequence[DrawnLoop]) -> dict[str, Point]:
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


def _lines(moves: pl.DataFrame) -> pl.DataFrame:
    """(one, other, trips), both ways together."""
    ends = pl.col("origin", "destination")
    return moves.group_by(one=pl.min_horizontal(ends), other=pl.max_horizontal(ends)).agg(total("trips"))


def _flows(moves: pl.DataFrame, places: dict[str, Point]) -> list[FlowLine]:
    """The heaviest first."""
    drawn = moves.filter(pl.all_horizontal(pl.col("origin", "destination").is_in(list(places))))
    ranked = largest_first(sort_rows(_lines(drawn), ["one", "other"]), "trips")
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
