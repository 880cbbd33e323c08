"""One period's routing problem, and a plan for it.

A *workstation* is a set of interchangeable units: one machine, pool and loading, and the same travel times.
The *places* are the workstations and then the two stations. The *resources* are the places and then the vehicles.
A part's route is a row of *layers*: the input station, each step, the output station. A *node* is a place in a layer.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, owners, ranges

# How a step may be divided between pools: not at all, in whole pieces, or finely.
Splitting = Literal["single", "whole", "fine"]

VEHICLES = -1
UNLIMITED = 1e9
# A load may pass its limit by this share: above a solver's tolerance, and below the evaluator's.
SLACK = 5e-7


class Network(NamedTuple):
    """Plain arrays, for the compiled kernels. A layer's nodes stand in order of place, and so of pool."""

    first_layer: Ints  # by part, with one more for the end
    quantity: Floats  # by part
    first_node: Ints  # by layer, with one more for the end
    unit_load: Floats  # by layer, for the move into it
    place: Ints  # by node
    piece_time: Floats  # by node, with its share of the setups
    pool: Ints  # by place
    stop: Ints  # by place; pieces that go between the same two stops share their trips
    travel: Floats  # a vehicle's time per trip between places


@dataclass(frozen=True)
class Resources:
    """Arrays by resource. A unit's load is at most `usable`, and takes `pace` times as long in makespan."""

    least: Floats
    most: Floats
    usable: Floats
    pace: Floats
    startup_cost: Floats
    run_cost: Floats


@dataclass(frozen=True)
class Quota:
    """At most `count` units are on at these workstations together."""

    places: Ints
    count: int


@dataclass(frozen=True)
class Problem:
    """The makespan is `makespan` if that is set; else chosen, at `overhead_cost`; else the period."""

    network: Network
    resources: Resources
    period: float = 0.0  # zero when nothing limits it
    makespan: float | None = None
    overhead_cost: float | None = None
    shortest: float = 0.0  # no makespan can be shorter
    fixed_cost: float = 0.0
    quotas: tuple[Quota, ...] = ()
    provisional: Floats | None = None  # by node: pieces that an earlier stage found to fit

    @property
    def chooses_makespan(self) -> bool:
        return self.makespan is None and self.overhead_cost is not None

    @cached_property
    def layer(self) -> Ints:
        """By node."""
        return owners(self.network.first_node)

    @cached_property
    def part(self) -> Ints:
        """By layer."""
        return owners(self.network.first_layer)

    @cached_property
    def pieces(self) -> Floats:
        """By layer."""
        return self.network.quantity[self.part]

    @cached_property
    def loads(self) -> Floats:
        """By layer: the unit loads that go into it, the last perhaps in part."""
        return self.pieces / self.network.unit_load

    @cached_property
    def trips(self) -> Floats:
        """By layer: the trips into it on a single route."""
        return whole_trips(self.loads)

    @cached_property
    def least_rounding(self) -> float:
        """The vehicle time that whole trips add to `loads`: at best, that goes by each layer's quickest move."""
        network, (source, target) = self.network, self.arcs()
        quickest = np.full(len(self.loads), np.inf)
        np.minimum.at(quickest, self.layer[target], network.travel[network.place[source], network.place[target]])
        return float((np.maximum(self.trips - self.loads, 0) * np.nan_to_num(quickest, posinf=0)).sum())

    @cached_property
    def work(self) -> Floats:
        """By node: the time that all the step's pieces would take there."""
        return self.network.piece_time * self.pieces[self.layer]

    @cached_property
    def layer_pool(self) -> Ints:
        """By node: a rising number that the nodes of one layer and pool share."""
        pool = self.network.pool[self.network.place]
        return np.cumsum(np.append(False, (np.diff(pool) != 0) | (np.diff(self.layer) != 0)))

    @cached_property
    def arc_count(self) -> int:
        return self.arcs_among(np.ones(len(self.layer), bool))

    @cached_property
    def heaviest(self) -> Floats:
        """By resource: more than any plan can load it."""
        load = self.by_resource(self.network.place, self.work)
        load[VEHICLES] = (self.trips.sum() + self.arc_count) * self.network.travel.max()
        return load + 1

    @cached_property
    def longest(self) -> float:
        """The longest makespan worth a look; infinite where only the units' usable time limits them."""
        if not self.chooses_makespan:
            return self.makespan or math.inf
        return max(self.shortest, float((np.minimum(self.resources.usable, self.heaviest) * self.resources.pace).max()))

    @cached_property
    def least(self) -> Floats:
        """By resource: the units that every plan needs, for the steps that have no other place."""
        bound = (np.diff(self.network.first_node) == 1)[self.layer]
        places = self.network.place[bound]
        needed = units_for(self.by_resource(places, self.work[bound]), self.room(self.longest))
        needed[places] = np.maximum(needed[places], 1)
        return np.clip(needed, self.resources.least, self.resources.most)

    def room(self, makespan: float | Floats) -> Floats:
        """By resource: the finite load that one unit can take within this makespan, or within a column of them."""
        pace = self.resources.pace
        within = np.where(pace > 0, makespan / np.where(pace > 0, pace, 1), math.inf)
        room: Floats = np.minimum(np.minimum(self.resources.usable, self.heaviest), within)
        return room

    def by_resource(self, places: Ints, amounts: Floats) -> Floats:
        return np.bincount(places, amounts, len(self.resources.most)).astype(float)

    def arcs_among(self, allowed: Flags) -> int:
        widths = np.bincount(self.layer[allowed])
        return int(widths[:-1] @ widths[1:]) - len(self.network.quantity) + 1

    def arcs(self, allowed: Flags | None = None) -> tuple[Ints, Ints]:
        """The source and target node of every move that a part can make between allowed nodes."""
        nodes = np.arange(len(self.layer)) if allowed is None else np.flatnonzero(allowed)
        first = np.searchsorted(nodes, self.network.first_node)
        sources = nodes[~np.isin(self.layer[nodes] + 1, self.network.first_layer)]
        following = self.layer[sources] + 1
        counts = first[following + 1] - first[following]
        return np.repeat(sources, counts), nodes[ranges(first[following], counts)]

    def excerpt(self, nodes: Ints, quantity: Floats) -> Self:
        """The problem of these quantities going through these nodes alone, listed route after route."""
        starts = np.flatnonzero(np.diff(self.layer[nodes], prepend=-1))
        layers = self.layer[nodes[starts]]
        network = self.network._replace(
            first_layer=np.append(np.flatnonzero(np.isin(layers, self.network.first_layer)), len(layers)),
            quantity=quantity,
            first_node=np.append(starts, len(nodes)),
            unit_load=self.network.unit_load[layers],
            place=self.network.place[nodes],
            piece_time=self.network.piece_time[nodes],
        )
        return replace(self, network=network, provisional=None)

    def with_resources(self, **changes: Floats) -> Self:
        return replace(self, resources=replace(self.resources, **changes))


@dataclass(frozen=True)
class Moves:
    """Pieces from node to node."""

    source: Ints
    target: Ints
    quantity: Floats

    def __add__(self, other: "Moves") -> "Moves":
        source, target = np.append(self.source, other.source), np.append(self.target, other.target)
        return Moves(source, target, np.append(self.quantity, other.quantity))

    def among(self, nodes: Ints) -> "Moves":
        """An excerpt's moves, by the nodes of the whole problem."""
        return Moves(nodes[self.source], nodes[self.target], self.quantity)


@dataclass(frozen=True)
class Plan:
    """`load` and `counts` are by resource. A plan that does not fit has `overload`."""

    moves: Moves
    load: Floats
    counts: Floats
    makespan: float
    cost: float
    overload: float


def whole_trips(loads: Floats) -> Floats:
    trips: Floats = np.ceil(loads * (1 - 1e-10))
    return trips


def units_for(load: Floats, room: Floats) -> Floats:
    units: Floats = np.ceil(load * (1 - SLACK) / np.maximum(room, 1e-100))
    return units
