"""Turns the facts into each period's problem."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from cellwright.checks.routing import Facts
from cellwright.factory.arrays import Floats, floats, ints, offsets, ranges
from cellwright.factory.demand import whole_loads
from cellwright.factory.steps import STEP
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.routing.problem import UNLIMITED, VEHICLES, Network, Problem, Quota, Resources


@dataclass(frozen=True)
class Pins:
    """What given/fleet sets for a period."""

    counts: Mapping[str, int] = field(default_factory=dict)
    makespan: float | None = None


@dataclass(frozen=True)
class Period:
    """`layers` has the problem's layers: part, position (0 at the input station), step."""

    name: str
    layers: pl.DataFrame
    problem: Problem
    pins: Pins
    tandem_load: float


@dataclass(frozen=True)
class Shop:
    """Each unit in `apart` is a workstation of its own, so that a given plan can name it."""

    facts: Facts
    period_time: float | None
    allocation: pl.DataFrame
    apart: Collection[str] = ()

    @cached_property
    def members(self) -> list[list[int]]:
        """By place: the index of each of its units, or of the station."""
        facts = self.facts
        operations = dict(facts.loading.group_by("unit").agg(pl.col("operation")).iter_rows())
        groups: dict[object, list[int]] = {}
        units = facts.points.drop_nulls("machine").sort("pool", "index")
        for index, unit, pool in units.select("index", "unit", "pool").iter_rows():
            travel = facts.time[index].tobytes(), facts.time[:, index].tobytes()
            kind = unit if unit in self.apart else (pool, tuple(operations.get(unit, ())), travel)
            groups.setdefault(kind, []).append(index)
        names = facts.points["unit"].to_list()
        return [*groups.values(), *([names.index(station)] for station in facts.stations)]

    @cached_property
    def places(self) -> pl.DataFrame:
        """The `points` row of each place's first member."""
        return self.facts.points[[members[0] for members in self.members]].with_row_index("place")

    def period(self, name: str, pins: Pins) -> Period:
        moves = self.facts.moves.filter(period=name).with_columns(lot=pl.col("part").rle_id())
        entries = moves.filter(position=1).with_columns(position=0, step=None)
        layers = pl.concat([entries, moves], how="vertical_relaxed").sort("lot", "position")
        problem = Problem(
            self._network(layers),
            self._resources,
            self.period_time or 0.0,
            pins.makespan or self.facts.makespan,
            self.facts.overhead_cost,
        )
        problem = replace(problem, provisional=self._provisional(name, layers, problem))
        if self.facts.tandem_times.is_empty():
            return Period(name, layers, _with_enough_vehicles(self._pinned(problem, pins.counts)), pins, 0.0)
        loads = self._tandem_loads(layers, problem.network)
        pins = replace(pins, counts={**pins.counts, FLEET: self.facts.tandem_times["vehicle"].n_unique()})
        # Each step keeps its cell, so the vehicles' loads are settled: they only keep the makespan from being short.
        usable, pace = problem.resources.usable.copy(), problem.resources.pace.copy()
        problem = replace(problem, shortest=float(loads.max(initial=0) * pace[VEHICLES]))
        usable[VEHICLES], pace[VEHICLES] = math.inf, 0
        problem = self._pinned(problem.with_resources(usable=usable, pace=pace), pins.counts)
        return Period(name, layers, problem, pins, float(loads.sum()))

    @cached_property
    def _resources(self) -> Resources:
        owners = pl.DataFrame({"resource": [*self.places["machine"], FLEET]})
        rows = owners.join(self.facts.resources, on="resource", how="left", maintain_order="left")
        most = np.array([*map(len, self.members), min(rows["units"][-1], UNLIMITED)], float)
        pace, startup, run = (floats(rows[name].fill_null(0)) for name in ("pace", "startup_cost", "run_cost"))
        return Resources(np.zeros_like(most), most, floats(rows["usable"].fill_null(math.inf)), pace, startup, run)

    @cached_property
    def _nodes(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The steps, each with its first node and its number of nodes; and those nodes, then the two stations."""
        able = self.places.select("place", "unit", "machine", "cell").join(self.facts.loading, on="unit")
        nodes = self.facts.options.with_columns(number=pl.struct(STEP).rle_id()).join(able, on=["machine", "operation"])
        nodes = nodes.sort("number", "place").with_row_index("first")
        steps = nodes.group_by(STEP).agg(pl.col("first").min(), width=pl.len())
        stations = self.places.tail(2).select("place", run_time=0.0, setup_time=0.0)
        return steps, pl.concat([nodes.select("place", "run_time", "setup_time"), stations])

    def _network(self, layers: pl.DataFrame) -> Network:
        steps, nodes = self._nodes
        station = pl.when(pl.col("step").is_null())
        spans = layers.join(steps, on=STEP, how="left", maintain_order="left").select(
            first=station.then(nodes.height - 2 + pl.col("position").clip(0, 1)).otherwise("first").fill_null(0),
            width=station.then(1).otherwise("width").fill_null(0),
        )
        layer = np.repeat(np.arange(layers.height), ints(spans["width"]))
        nodes = nodes[ranges(ints(spans["first"]), ints(spans["width"]))]
        if layers["kept_cell"].count():
            inside = (self.places["cell"].gather(nodes["place"]) == layers["kept_cell"].gather(layer)).fill_null(True)
            nodes, layer = nodes.filter(inside), layer[inside.to_numpy()]
        setups = floats(layers["batches"] / layers["demand"])[layer]
        index = ints(self.places["index"])
        return Network(
            offsets(np.bincount(ints(layers["lot"]))),
            floats(layers.filter(position=0)["demand"]),
            offsets(np.bincount(layer, minlength=layers.height)),
            floats(layers["unit_load"]),
            ints(nodes["place"]),
            floats(nodes["run_time"]) + floats(nodes["setup_time"]) * setups,
            ints(self.places["pool"]),
            ints(self.places["stop"]),
            np.ascontiguousarray(self.facts.time[np.ix_(index, index)]),
        )

    def _provisional(self, name: str, layers: pl.DataFrame, problem: Problem) -> Floats | None:
        """By node: the pieces that `allocation` gives it, if that covers every step."""
        units = self.facts.points["unit"]
        place_of = {units[index]: place for place, members in enumerate(self.members) for index in members}
        shares = self.allocation.filter(period=name).join(
            layers.with_row_index("layer"), on=STEP, maintain_order="left"
        )
        size = len(self.members)
        keys = problem.layer * size + problem.network.place
        wanted = ints(shares["layer"]) * size + ints(shares["unit"].replace_strict(place_of, return_dtype=pl.Int64))
        nodes = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        pieces = np.bincount(nodes, floats(shares["quantity"]) * (keys[nodes] == wanted), len(keys)).astype(float)
        pieces[problem.network.place >= size - 2] = np.repeat(problem.network.quantity, 2)
        return pieces if np.allclose(np.bincount(problem.layer, pieces, layers.height), problem.pieces) else None

    def _pinned(self, problem: Problem, counts: Mapping[str, int]) -> Problem:
        """A pinned count is paid for whether or not it is needed."""
        most, startup = problem.resources.most.copy(), problem.resources.startup_cost.copy()
        owner = np.array([*self.places["machine"], FLEET], object)
        quotas, paid = [], 0.0
        for resource, count in counts.items():
            places = np.flatnonzero(owner == resource)
            paid += startup[places[0]] * count
            startup[places], most[places] = 0, np.minimum(most[places], count)
            if most[places].sum() > count:
                quotas.append(Quota(places, count))
        return replace(problem.with_resources(most=most, startup_cost=startup), fixed_cost=paid, quotas=tuple(quotas))

    def _tandem_loads(self, layers: pl.DataFrame, network: Network) -> Floats:
        site = self.places["site"].gather(network.place[network.first_node[:-1]])
        legs = layers.with_columns(origin=site.shift(), destination=site).filter(pl.col("position") > 0)
        legs = legs.join(self.facts.tandem_times, on=["origin", "destination"])
        busy = whole_loads(pl.col("demand"), pl.col("unit_load")) * pl.col("time")
        return floats(legs.group_by("vehicle").agg(busy=busy.sort().sum())["busy"].sort())


def _with_enough_vehicles(problem: Problem) -> Problem:
    """Vehicles that cost money and have no limit get one that no best plan reaches."""
    resources = problem.resources
    startup, load = resources.startup_cost[VEHICLES], problem.heaviest[VEHICLES]
    if resources.most[VEHICLES] < UNLIMITED or not startup:
        return problem
    most = resources.most.copy()
    most[VEHICLES] = load / problem.room(problem.longest)[VEHICLES] + 1
    if problem.chooses_makespan:
        # Beyond this, one more vehicle costs more than the overhead that it saves.
        most[VEHICLES] += math.sqrt((problem.overhead_cost or 0) * load * resources.pace[VEHICLES] / startup)
    return problem.with_resources(most=np.ceil(most))
