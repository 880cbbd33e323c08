"""The plant in the solver's terms, for all periods together: its places, its resources and the layers of each route."""

import math
from functools import cached_property

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats
from cellwright.factory.demand import LOT, LOT_STEP, part_unit_load
from cellwright.factory.resources import period_time, resources
from cellwright.factory.steps import STEP, step_options
from cellwright.factory.travel import Travel, busy_time, travel
from cellwright.factory.trips import step_moves
from cellwright.factory.view import PlantView
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.routing.problem import COUNTLESS, RoutingResources


class RoutingPlant:
    """What the periods' problems are built from. The *points* are the units and the stations.

    `distance` and `busy_time` are [from, to] over the points, for one trip. `tandem_times` is empty for free vehicles.
    """

    def __init__(self, view: PlantView) -> None:
        ways = travel(view)
        self.view, self.period_time = view, period_time(view)
        self.layers, self.options, self.points = _layers(view), step_options(view), _points(view, ways)
        self.tandem_times = view["tandem_times"].drop_nulls("vehicle")
        self.resources = resources(view, self.tandem_times["vehicle"].n_unique())
        self.distance, self.busy_time = ways.distance, busy_time(view, ways)

    @cached_property
    def members(self) -> list[list[int]]:
        """By place: its points. The workstations come first, and then the input and the output station.

        A unit that given/routes names is a workstation of its own.
        """
        operations = dict(self.view["loading"].group_by("unit").agg("operation").iter_rows())
        named, stations = set(self.view["given.routes"]["unit"]), self.view.settings.stations
        groups: dict[object, list[int]] = {}
        for index, unit, pool in (
            self.points.drop_nulls("machine").sort("pool", "index")["index", "unit", "pool"].rows()
        ):
            times = self.busy_time[index].tobytes(), self.busy_time[:, index].tobytes()
            alike = unit if unit in named else (pool, tuple(operations.get(unit, ())), times)
            groups.setdefault(alike, []).append(index)
        names = self.points["unit"].to_list()
        return [*groups.values(), [names.index(stations.input)], [names.index(stations.output)]]

    @cached_property
    def places(self) -> pl.DataFrame:
        """`place`, and the `points` row of its first member."""
        return self.points[[members[0] for members in self.members]].with_row_index("place")

    @cached_property
    def place_resources(self) -> RoutingResources:
        """The solver's resources: the places and then the vehicles. A station costs nothing and has no limit."""
        rows = pl.DataFrame({"resource": [*self.places["machine"].fill_null(""), FLEET]})
        rows = rows.join(self.resources, on="resource", how="left", maintain_order="left")
        vehicles = min(self.resources.filter(kind="vehicle")["units"].item(), COUNTLESS)
        return RoutingResources(
            name=np.array(rows["resource"].to_list()),
            kind=np.array(rows["kind"].fill_null("station").to_list()),
            least=np.zeros(rows.height),
            most=np.array([*map(len, self.members), vehicles], float),
            usable=floats(rows["usable"].fill_null(math.inf)),
            **{name: floats(rows[name].fill_null(0)) for name in ("pace", "startup_cost", "run_cost")},
        )

    @cached_property
    def nodes(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """(part, step, first, width), each step's run of rows in the second table, (place, run_time, setup_time).

        That lists the places that may do each step, and ends with the input and the output station.
        """
        able = self.places.select("place", "unit", "machine").join(self.view["loading"], on=["unit", "machine"])
        nodes = self.options.with_columns(number=pl.struct(STEP).rle_id()).join(able, on=["machine", "operation"])
        nodes = nodes.sort("number", "place").with_row_index("first")
        steps = nodes.group_by(STEP).agg(pl.col("first").min(), width=pl.len())
        stations = self.places.filter(pl.col("machine").is_null()).select("place", run_time=0.0, setup_time=0.0)
        return steps, pl.concat([nodes.select(stations.columns), stations])


def _points(view: PlantView, ways: Travel) -> pl.DataFrame:
    """(index, unit, machine, cell, site, pool, stop). A pool or a stop goes by the index of its first point."""
    points = pl.DataFrame({"unit": ways.points}).with_row_index("index")
    for table, key, column in (("units", "unit", "machine"), ("cells", "unit", "cell"), ("tandem", "cell", "site")):
        points = points.join(view[table][key, column], on=key, how="left", maintain_order="left")
    index, station = pl.col("index"), pl.col("machine").is_null()
    mates = ["machine"] if ways.by_machine else ["machine", "cell"]
    points = points.with_columns(
        pool=pl.when(station).then(index).otherwise(index.min().over(mates)),
        site=pl.when(station).then("unit").otherwise("site"),
    )
    # Tandem vehicles carry between sites, so a split within a cell makes no more trips.
    return points.with_columns(stop="pool" if view["tandem"].is_empty() else index.min().over("site"))


def _layers(view: PlantView) -> pl.DataFrame:
    """(period, part, position, step, quantity, batches, unit_load, kept_cell): each lot's route, row after row.

    The steps stand in the order that sequencing chose, between the input station, at position 0, and the output
    station. `quantity` pieces arrive, in loads of `unit_load`. A step must stay in its `kept_cell`, if it has one.
    """
    position, onward_load = pl.col("position"), pl.col("unit_load")
    steps = step_moves(view).with_columns(lot=(position == 1).cum_sum() - 1, kept_cell=pl.lit(None, pl.String))
    if not view["sequences"].is_empty():
        steps = steps.update(view["sequences"].select(*LOT_STEP, "position"), on=LOT_STEP)
    if not view["tandem"].is_empty():
        cells = view["allocation"].join(view["cells"], on="unit", maintain_order="left")
        steps = steps.update(cells.group_by(LOT_STEP).agg(kept_cell=pl.first("cell")), on=LOT_STEP)
    lots = view["demand"].with_row_index("lot").join(view["input.parts"], on="part", how="left")
    entries = lots.select("lot", *LOT, position=0, unit_load=part_unit_load())
    exits = lots.select("lot", *LOT, "quantity")
    layers = pl.concat([steps, entries, exits], how="diagonal_relaxed").sort("lot", "position", nulls_last=True)
    return layers.select(
        *LOT,
        position.fill_null(position.shift() + 1),
        "step",
        pl.col("quantity").backward_fill(),
        pl.col("batches").fill_null(0),
        onward_load.shift().fill_null(onward_load),
        "kept_cell",
    )
