"""One period's routing problem, and a plan for it.

A *workstation* is the units of one queue, which share its work evenly. Its travel times are the means over them.
The *places* are the workstations and the two stations. The *resources* are the places, under the same numbers, and
the vehicles. A part's route is a row of *layers*: the input station, each step, the output station. A *node* is a
place in a layer, and an *arc* a move from one node to a node of the next layer.

Each layer has its own number of pieces, so what carries over from one to the next is a share of the part. Shares are
counted in *finished pieces*, those that reach the output station, and it is those that a split keeps whole.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Flags, Floats, Ints, owners, ranges
from cellwright.factory.demand import ROUNDING_ERROR

# How a step may be divided between pools: not at all, in whole finished pieces, or finely.
Splitting = Literal["single", "whole", "fine"]

# The most units of a resource that has no limit. It is finite because it is a big M: the models and the bounds
# multiply it by times and costs that may be zero.
COUNTLESS = 1e9
# A load may pass its limit by this share: above a solver's tolerance, and below the evaluator's.
SLACK = 5e-7


class RoutingNetwork(NamedTuple):
    """Plain arrays, for the compiled kernels. A layer's nodes stand in order of place, and so of pool."""

    first_layer: Ints  # by part, with one more for the end
    first_node: Ints  # by layer, with one more for the end
    pieces: Floats  # by layer: those that arrive. The input station has the first step's
    unit_load: Floats  # by layer, for the move into it
    place: Ints  # by node
    piece_time: Floats  # by node, with its share of the setups
    pool: Ints  # by place
    stop: Ints  # by place; pieces that go between the same two stops share their trips
    travel: Floats  # a vehicle's time per trip between places
    vehicles: int  # the resource that makes the trips


@dataclass(frozen=True)
class RoutingResources:
    """Arrays by resource. From `least` to `most` units are on.

    A unit's load is at most `usable`, and takes `pace` times as long in makespan.
    """

    name: NDArray[np.str_]  # as in `fleet`; the workstations of a machine share it, and a station's is empty
    kind: NDArray[np.str_]  # machine, station or vehicle
    least: Floats
    most: Floats
    usable: Floats
    pace: Floats
    startup_cost: Floats
    run_cost: Floats


@dataclass(frozen=True)
class UnitQuota:
    """At most `count` units are on at these workstations together."""

    places: Ints
    count: int


@dataclass(frozen=True)
class RoutingProblem:
    """The makespan is `makespan` if that is set; else chosen, at `overhead_cost`; else the period."""

    network: RoutingNetwork
    resources: RoutingResources
    period: float = 0.0  # zero when nothing limits it
    makespan: float | None = None
    overhead_cost: float | None = None
    shortest: float = 0.0  # no makespan can be shorter
    fixed_cost: float = 0.0
    quotas: tuple[UnitQuota, ...] = ()
    provisional: Floats | None = None  # by node: pieces that an earlier stage found to fit

    @property
    def chooses_makespan(self) -> bool:
        """Whether the makespan is a variable."""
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
    def demand(self) -> Floats:
        """By part: its finished pieces."""
        return self.network.pieces[self.network.first_layer[1:] - 1]

    @cached_property
    def pieces(self) -> Floats:
        """By node: all the pieces of its layer."""
        return self.network.pieces[self.layer]

    @cached_property
    def gross(self) -> Floats:
        """By node: the pieces that arrive there for each finished one. Exactly 1 where none is lost on the way."""
        return self.pieces / self.demand[self.part[self.layer]]

    @cached_property
    def work(self) -> Floats:
        """By node: the time that all the step's pieces would take there."""
        return self.network.piece_time * self.pieces

    @cached_property
    def loads(self) -> Floats:
        """By layer: the unit loads that go into it, the last perhaps in part."""
        return self.network.pieces / self.network.unit_load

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
    def layer_pool(self) -> Ints:
        """By node: a rising number that the nodes of one layer and pool share."""
        pool = self.network.pool[self.network.place]
        return np.cumsum(np.append(False, (np.diff(pool) != 0) | (np.diff(self.layer) != 0)))

    @cached_property
    def arc_count(self) -> int:
        """The arcs of the whole network."""
        return self.arcs_among(np.ones(len(self.layer), bool))

    @cached_property
    def heaviest(self) -> Floats:
        """By resource: more than any plan can load it."""
        load = self.by_resource(self.network.place, self.work)
        load[self.network.vehicles] = (self.trips.sum() + self.arc_count) * self.network.travel.max()
        return load + 1

    @cached_property
    def longest(self) -> float:
        """The longest makespan worth a look; infinite where only the units' usable time limits them."""
        if not self.chooses_makespan:
            return self.makespan or math.inf
        return max(self.shortest, float((np.minimum(self.resources.usable, self.heaviest) * self.resources.pace).max()))

    @cached_property
    def unit_room(self) -> Floats:
        """By resource: one unit's time, within the makespan if that is set. It may be infinite."""
        within = (self.makespan or np.inf) / self.resources.pace.clip(1e-100)
        return np.asarray(np.minimum(self.resources.usable, within))

    @cached_property
    def most_room(self) -> Floats:
        """By resource: one unit's `room` at the longest makespan."""
        return self.room(self.longest)

    @cached_property
    def least(self) -> Floats:
        """By resource: the units that every plan needs, for the steps that have no other place."""
        bound = (np.diff(self.network.first_node) == 1)[self.layer]
        places = self.network.place[bound]
        needed = units_for(self.by_resource(places, self.work[bound]), self.most_room)
        needed[places] = np.maximum(needed[places], 1)
        return np.clip(needed, self.resources.least, self.resources.most)

    def room(self, makespan: float | Floats) -> Floats:
        """By resource: the finite load that one unit can take within this makespan, or within a column of them."""
        pace = self.resources.pace
        within = np.where(pace > 0, makespan / np.where(pace > 0, pace, 1), math.inf)
        room: Floats = np.minimum(np.minimum(self.resources.usable, self.heaviest), within)
        # It is a divisor, so a machine that is shut down has next to none.
        return room.clip(1e-100)

    def by_resource(self, places: Ints, amounts: Floats) -> Floats:
        """The sum of each resource's amounts."""
        return np.bincount(places, amounts, len(self.resources.most)).astype(float)

    def arcs_among(self, allowed: Flags) -> int:
        """How many arcs join the allowed nodes."""
        widths = np.bincount(self.layer[allowed])
        return int(widths[:-1] @ widths[1:]) - len(self.demand) + 1

    def arcs(self, allowed: Flags | None = None) -> tuple[Ints, Ints]:
        """The source and target node of every arc between allowed nodes."""
        nodes = np.arange(len(self.layer)) if allowed is None else np.flatnonzero(allowed)
        first = np.searchsorted(nodes, self.network.first_node)
        sources = nodes[~np.isin(self.layer[nodes] + 1, self.network.first_layer)]
        following = self.layer[sources] + 1
        counts = first[following + 1] - first[following]
        return np.repeat(sources, counts), nodes[ranges(first[following], counts)]

    def excerpt(self, nodes: Ints, demand: Floats) -> Self:
        """The problem of these nodes alone, listed route after route, with so many finished pieces on each route."""
        starts = np.flatnonzero(np.diff(self.layer[nodes], prepend=-1))
        layers = self.layer[nodes[starts]]
        first_layer = np.append(np.flatnonzero(np.isin(layers, self.network.first_layer)), len(layers))
        network = self.network._replace(
            first_layer=first_layer,
            first_node=np.append(starts, len(nodes)),
            pieces=demand[owners(first_layer)] * self.gross[nodes[starts]],
            unit_load=self.network.unit_load[layers],
            place=self.network.place[nodes],
            piece_time=self.network.piece_time[nodes],
        )
        return replace(self, network=network, provisional=None)

    def restricted(self, nodes: Ints) -> Self:
        """The same problem through these nodes alone."""
        provisional = None if self.provisional is None else self.provisional[nodes]
        return replace(self.excerpt(nodes, self.demand), provisional=provisional)

    def with_resources(self, **changes: Floats) -> Self:
        """The same problem with some arrays of `resources` replaced."""
        return replace(self, resources=replace(self.resources, **changes))  # type: ignore[arg-type]


class RoutingMoves(NamedTuple):
    """Arrays by move: the node left, the node reached, and the pieces that arrive there."""

    source: Ints
    target: Ints
    quantity: Floats

    def among(self, nodes: Ints) -> "RoutingMoves":
        """An excerpt's moves, by the nodes of the whole problem."""
        return RoutingMoves(nodes[self.source], nodes[self.target], self.quantity)


@dataclass(frozen=True)
class RoutingPlan:
    """`load` and `counts` are by resource. A plan that does not fit has `overload`."""

    moves: RoutingMoves
    load: Floats
    counts: Floats
    makespan: float
    cost: float
    overload: float


def whole_trips(loads: Floats) -> Floats:
    """Unit loads rounded up, as `factory.demand.whole_loads` does in a table."""
    return np.ceil(loads * (1 - ROUNDING_ERROR))


def units_for(load: Floats, room: Floats) -> Floats:
    """The fewest units that take the load, if each has this room."""
    return np.asarray(np.ceil(load * (1 - SLACK) / np.maximum(room, 1e-100)))
