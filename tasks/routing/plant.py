"""The plant in the solver's terms, for all periods together: its places, its resources and the layers of each route."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints, floats
from cellwright.factory.calendar import calendar_rows
from cellwright.factory.demand import LOT, LOT_STEP, part_unit_load, step_loads
from cellwright.factory.queues import design_queues, queue_means
from cellwright.factory.resources import resources
from cellwright.factory.setups import with_room
from cellwright.factory.steps import STEP, step_options
from cellwright.factory.travel import Travel, busy_time, travel
from cellwright.factory.trips import step_moves
from cellwright.factory.view import PlantView
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.routing.problem import COUNTLESS, RoutingResources

_NO_TIME = {"run_time": 0.0, "setup_time": 0.0, "charge_size": 1.0, "charge_time": 0.0}


class RoutingPlant:
    """What the periods' problems are built from. The *points* are the units and the stations.

    `distance` and `busy_time` are [from, to] over the points, for one trip. What leaves the output station has been
    outside, and comes back in by the input station. `tandem_times` is empty for free vehicles.
    """

    def __init__(self, view: PlantView) -> None:
        ways = travel(view)
        self.view = view
        self.layers, self.options, self.points = _layers(view), step_options(view), _points(view, ways)
        self.tandem_times = view["tandem_times"].drop_nulls("vehicle")
        loops, listed = (
            self.tandem_times["vehicle"].n_unique(),
            calendar_rows(view)["period"].unique(maintain_order=True),
        )
        self.resources, self._by_period = (
            resources(view, loops),
            {name: resources(view, loops, name) for name in listed},
        )
        starts, stations = np.arange(len(ways.points)), view.settings.stations
        starts[ways.index[stations.output]] = ways.index[stations.input]
        self.distance, self.busy_time = ways.distance[starts], busy_time(view, ways)[starts]
        self.origins = self.points["unit"].gather(starts)

    def resources_in(self, period: str) -> pl.DataFrame:
        """The resources in this period. `resources` has those of a usual one."""
        return self._by_period.get(period, self.resources)

    @cached_property
    def members(self) -> list[list[int]]:
        """By place: its points. The queues come first, and then the input and the output station."""
        units = self.points.drop_nulls("machine").sort("pool", "index")
        queues = units.group_by(pl.coalesce("queue", "unit"), maintain_order=True).agg("index")["index"].to_list()
        names, stations = self.points["unit"].to_list(), self.view.settings.stations
        return [*queues, [names.index(stations.input)], [names.index(stations.output)]]

    @cached_property
    def place_of(self) -> dict[str, int]:
        """By point. A station that is both counts as the output."""
        names = self.points["unit"].to_list()
        return {names[index]: place for place, members in enumerate(self.members) for index in members}

    def mean_between(self, matrix: Floats, members: Sequence[Sequence[int]]) -> Floats:
        """[from, to] over the places: the mean of a matrix over these points of each."""
        points: Ints = np.concatenate(members)
        place = np.repeat(np.arange(len(members)), [len(units) for units in members])
        return queue_means(matrix[np.ix_(points, points)], place)

    @cached_property
    def travel(self) -> Floats:
        """[from, to] over the places: a vehicle's time per trip, if all units are on."""
        return self.mean_between(self.busy_time, self.members)

    @cached_property
    def places(self) -> pl.DataFrame:
        """`place`, and the `points` row of its first member."""
        return self.points[[members[0] for members in self.members]].with_row_index("place")

    def by_place(self, period: str) -> pl.DataFrame:
        """The rows of `resources_in` for the places, and then for the vehicles. Those of the stations are null."""
        rows = pl.DataFrame({"resource": [*self.places["machine"].fill_null(""), FLEET]})
        return rows.join(self.resources_in(period), on="resource", how="left", maintain_order="left")

    def place_resources(self, period: str) -> RoutingResources:
        """The solver's resources: the places and then the vehicles. A station costs nothing and has no limit."""
        rows = self.by_place(period)
        vehicles = min(rows["units"][-1], COUNTLESS)
        most = np.array([*map(len, self.members), vehicles], float)
        always_on = rows.select((pl.col("kind") == "machine") & (pl.col("startup_cost") == 0)).to_series()
        return RoutingResources(
            name=np.array(rows["resource"].to_list()),
            kind=np.array(rows["kind"].fill_null("station").to_list()),
            least=most * floats(always_on.fill_null(False)) * self.view.settings.routing.share_queues,
            most=most,
            usable=floats(rows["usable"].fill_null(math.inf)),
            **{name: floats(rows[name].fill_null(0)) for name in ("pace", "startup_cost", "run_cost")},
        )

    @cached_property
    def loads_with_setups(self) -> pl.DataFrame:
        """`with_room` of the ways to do a step that have a setup."""
        return with_room(self.view, step_loads(self.view).filter(pl.col("setup_time") > 0))

    @cached_property
    def nodes(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """(part, step, first, width), each step's run of rows in the second table.

        That lists the places that may do each step with their times, and ends with the input and the output station.
        """
        able = self.places.select("place", "unit", "machine").join(self.view["loading"], on=["unit", "machine"])
        nodes = self.options.with_columns(number=pl.struct(STEP).rle_id()).join(able, on=["machine", "operation"])
        nodes = nodes.sort("number", "place").with_row_index("first")
        steps = nodes.group_by(STEP).agg(pl.col("first").min(), width=pl.len())
        stations = self.places.filter(pl.col("machine").is_null()).select("place", **_NO_TIME)
        return steps, pl.concat([nodes.select(stations.columns), stations])


def _points(view: PlantView, ways: Travel) -> pl.DataFrame:
    """(index, unit, machine, queue, cell, site, pool, stop). A pool or a stop goes by the index of its first point.

    A unit that given/routes names outside any queue has none: its work is its own.
    """
    named = view["given.routes"].filter(pl.col("queue").is_null())["unit"].implode()
    queues = design_queues(view).with_columns(queue=pl.when(~pl.col("unit").is_in(named)).then("queue"))
    points = pl.DataFrame({"unit": ways.points}).with_row_index("index")
    for table, key in ((view["units"], "unit"), (queues, "unit"), (view["tandem"].select("cell", "site"), "cell")):
        points = points.join(table, on=key, how="left", maintain_order="left")
    index, station = pl.col("index"), pl.col("machine").is_null()
    mates = ["machine"] if ways.by_machine else ["machine", "cell"]
    points = points.with_columns(
        pool=pl.when(station).then(index).otherwise(index.min().over(mates)),
        site=pl.when(station).then("unit").otherwise("site"),
    )
    # Tandem vehicles carry between sites, so a split within a cell makes no more trips.
    return points.with_columns(stop="pool" if view["tandem"].is_empty() else index.min().over("site"))


def _layers(view: PlantView) -> pl.DataFrame:
    """(period, part, position, step, quantity, batches, unit_load, kept_cell, last): each lot's route, row after row.

    The steps stand in the order that sequencing chose, after the input station at position 0. A layer with no step is
    the output station on the way to outside steps, or the `last`, which is where the finished pieces go. `quantity`
    pieces arrive, in loads of `unit_load`, which is infinite if an assembly starts where it is. A step must stay in
    its `kept_cell`, if it has one.
    """
    position, onward_load = pl.col("position"), pl.col("unit_load")
    steps = step_moves(view).with_columns(lot=(position == 1).cum_sum() - 1, kept_cell=pl.lit(None, pl.String))
    brought = steps.filter(position=1)["trips_in"] > 0
    if not view["sequences"].is_empty():
        steps = steps.update(view["sequences"].select(*LOT_STEP, "position"), on=LOT_STEP)
    if not view["tandem"].is_empty():
        cells = view["allocation"].join(view["cells"], on="unit", maintain_order="left")
        steps = steps.update(cells.group_by(LOT_STEP).agg(kept_cell=pl.first("cell")), on=LOT_STEP)
    lots = view["demand"].with_row_index("lot").join(view["input.parts"], on="part", how="left", maintain_order="left")
    entries = lots.select(
        "lot", *LOT, position=0, unit_load=pl.when(brought).then(part_unit_load()).otherwise(math.inf)
    )
    outside = steps.drop_nulls("sent_out").select("lot", *LOT, position + 0.5, "unit_load", quantity="sent_out")
    exits = lots.select("lot", *LOT, "quantity")
    layers = pl.concat([steps, entries, outside, exits], how="diagonal_relaxed").sort(
        "lot", "position", nulls_last=True
    )
    row = pl.int_range(pl.len())
    return layers.select(
        *LOT,
        "step",
        pl.col("quantity").backward_fill(),
        pl.col("batches").fill_null(0),
        onward_load.shift().fill_null(onward_load),
        "kept_cell",
        position=row - pl.when(position == 0).then(row).forward_fill(),
        last=position.is_null(),
    )
