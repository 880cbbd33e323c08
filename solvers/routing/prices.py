"""Prices on the resources' time (a Lagrangian relaxation): a lower bound, and a guide for the search.

With capacity priced instead of limited, each part takes its cheapest path and each count goes to an end of its range.
The prices ascend by the volume algorithm of Barahona and Anbil, whose averaged loads estimate the relaxed plan's.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import kernel
from cellwright.solvers.routing.problem import RoutingNetwork, RoutingProblem
from cellwright.solvers.solved import Limits

# Tuning. An ascent's first step is this share of the mean cost of a unit of time; these are the step's factors after a
# better and after a worse pass.
_FIRST_STEP, _GROWTH, _SHRINKAGE = 0.05, 1.5, 0.85
# The newest pass weighs at least this much in the averaged loads.
LEAST_WEIGHT = 0.1
# Makespans are bounded in so many intervals, down to this share of the longest, until the bound is within this share
# of the best value.
_INTERVALS, _SHORTEST_SHARE, _CLOSE = 1500, 1e-6, 1e-4
# A count is rounded up only if its fraction is greater than this.
_NEGLIGIBLE_COUNT = 0.03
# A reserve is taken of a typical step's time, but of no more than a unit's time divided by this.
_FEWEST_STEPS = 10
# A visit to a place without units costs this many times the dearest plan.
_BARRIER = 1e3


@kernel
def _cheapest_paths(
    network: RoutingNetwork, trips: Floats, rate: Floats, extra: Floats, load: Floats, route: Ints
) -> float:
    """The cost of every part's cheapest path at `rate` per unit of each resource's time, and `extra` by node.

    `trips` is by layer. Adds to `load`, by resource, and writes each layer's node to `route`.
    """
    first_node, place = network.first_node, network.place
    onward, following = np.empty(len(place)), np.empty(len(place), np.int64)
    total = 0.0
    for part in range(len(network.first_layer) - 1):
        first, last = network.first_layer[part], network.first_layer[part + 1] - 1
        onward[first_node[last]] = 0.0
        for layer in range(last - 1, first - 1, -1):
            pieces, travel_rate = network.pieces[layer], trips[layer + 1] * rate[network.vehicles]
            for node in range(first_node[layer], first_node[layer + 1]):
                here, best, choice = place[node], math.inf, first_node[layer + 1]
                for target in range(first_node[layer + 1], first_node[layer + 2]):
                    cost = travel_rate * network.travel[here, place[target]] + onward[target]
                    if cost < best:
                        best, choice = cost, target
                onward[node] = best + pieces * network.piece_time[node] * rate[here] + extra[node]
                following[node] = choice
        node = first_node[first]
        total += onward[node]
        for layer in range(first + 1, last + 1):
            target = following[node]
            load[place[target]] += network.pieces[layer] * network.piece_time[target]
            load[network.vehicles] += trips[layer] * network.travel[place[node], place[target]]
            node = route[layer] = target
    return total


def next_price(price: Floats, break_even: Floats, rise_with_most: Floats, rise_with_least: Floats) -> Floats:
    """A count jumps from least to most at its break-even price, so the step stops there."""
    return np.maximum(np.clip(break_even, price + rise_with_most, price + rise_with_least), 0)


@dataclass(frozen=True)
class RoutingDual:
    """Prices at one makespan, with counts between `least` and `most`. No such plan costs less than `value`.

    Arrays are by resource. `load` is the relaxed plan's, and `paths` the part of `value` that its routes cost.
    """

    makespan: float
    least: Floats
    most: Floats
    price: Floats
    load: Floats
    paths: float = 0.0
    value: float = -math.inf


@dataclass(frozen=True)
class RoutingRelaxation:
    """Finds prices for a problem, in `passes` over its network at a time.

    `trips` is by layer. With a `reserve`, that share of a typical step is kept free on each workstation, which whole
    steps cannot fill to the brim; the values are then estimates, and no bounds. `rounding` is vehicle time that
    every plan takes beyond `trips`.
    """

    problem: RoutingProblem
    trips: Floats
    passes: int
    limits: Limits
    reserve: float = 0.0
    rounding: float = 0.0

    def opening(self) -> RoutingDual:
        """No prices yet, and every count free."""
        nothing = np.zeros_like(self.problem.least)
        return RoutingDual(self.problem.longest, self.problem.least, self.problem.resources.most, nothing, nothing)

    def cheapest(self, rate: Floats, most: Floats, link_price: Floats | float = 0.0) -> tuple[float, Floats, Ints]:
        """The cheapest paths at these rates, avoiding places with no units: their cost, loads, and node by layer."""
        network, resources = self.problem.network, self.problem.resources
        barrier = _BARRIER * ((rate * self.problem.heaviest).sum() + resources.startup_cost.sum() + 1)
        load, route = np.zeros_like(rate), network.first_node[:-1].copy()
        extra = (barrier * (most == 0))[network.place] + link_price
        load[network.vehicles] = self.rounding
        cost = _cheapest_paths(network, self.trips, rate, extra, load, route) + self.rounding * rate[network.vehicles]
        return cost, load, route

    def regrets(self, rate: Floats, route: Ints) -> Floats:
        """By node: what more it costs to do the step there, with the other steps staying on `route`."""
        network, layer = self.problem.network, self.problem.layer
        before, after = (network.place[np.roll(route, way)][layer] for way in (1, -1))
        travel = self.trips[layer] * network.travel[before, network.place]
        travel += np.roll(self.trips, -1)[layer] * network.travel[network.place, after]
        cost: Floats = self.problem.work * rate[network.place] + travel * rate[network.vehicles]
        return cost - cost[route][layer]

    def ascend(self, start: RoutingDual, enough: float = math.inf) -> RoutingDual:
        """Better prices, from these. The ascent ends early at a value of `enough`."""
        resources = self.problem.resources
        room = self.problem.room(start.makespan)
        low, high, break_even = start.least * room, start.most * room, resources.startup_cost / room
        price = np.where(start.least < start.most, np.maximum(start.price, break_even), start.price)
        best = self._at(start, price * (start.most > 0))
        average = best.load
        size = np.maximum(np.minimum(high, average), room).clip(1e-9)
        step = _FIRST_STEP * max(best.paths, best.value, 1e-9) / max(average.sum(), 1e-9)
        for count in range(self.passes):
            price = next_price(best.price, break_even, *(step * (average - limit) / size for limit in (high, low)))
            if best.value >= enough or not self.limits.seconds_left or np.array_equal(price, best.price):
                break
            trial = self._at(start, price)
            average = average + max(LEAST_WEIGHT, 1 / (count + 2)) * (trial.load - average)
            best, step = (trial, step * _GROWTH) if trial.value > best.value else (best, step * _SHRINKAGE)
        return replace(best, load=average)

    def scan_makespans(self, start: RoutingDual, probes: int) -> tuple[RoutingDual, Floats, Floats]:
        """Prices at the most promising makespan; and makespans, each with a bound for those down to the one before.

        Any prices bound every makespan, so each probe goes where the bound so far is lowest.
        """
        problem = self.problem
        dual = best = self.ascend(start)
        if not problem.chooses_makespan:
            return best, np.array([best.makespan]), np.array([best.value])
        first = min(max(self._shortest, problem.longest * _SHORTEST_SHARE), problem.longest)
        spans = np.geomspace(first, problem.longest, _INTERVALS)
        overhead, rooms = self.overhead_below(spans), problem.room(spans[:, None])
        bounds = dual.paths + overhead + self._units_cost(dual, rooms)
        for _ in range(probes):
            lowest = int(np.argmin(bounds))
            if best.value - bounds[lowest] < _CLOSE * best.value or not self.limits.seconds_left:
                break
            dual = self.ascend(replace(best, makespan=float(spans[lowest])))
            bounds = np.maximum(bounds, dual.paths + overhead + self._units_cost(dual, rooms))
            best = dual if dual.value < best.value else best
        return best, spans, bounds

    def overhead_below(self, spans: Floats) -> Floats:
        """For each of `scan_makespans`'s makespans: the least overhead of those down to the one before."""
        problem = self.problem
        starts = np.append(self._shortest, spans[:-1]) if problem.chooses_makespan else spans
        return problem.overhead_cost * starts if problem.overhead_cost else np.zeros(len(spans))

    def unit_cost(self, price: Floats, room: Floats) -> Floats:
        """A unit's start-up, less the worth of its time."""
        # The hair of extra room keeps a rounding error in a full unit from driving its price up for ever.
        return self.problem.resources.startup_cost - price * room * (1 + 1e-12)

    def settle_counts(self, relaxed: RoutingDual, trials: int) -> RoutingDual:
        """Round up the counts that cost money, then switch units off or on for as long as that lowers the value."""
        startup, room = self.problem.resources.startup_cost, self.problem.room(relaxed.makespan)
        undecided = (relaxed.least < relaxed.most) & (startup > 0)
        if not undecided.any():
            return relaxed

        def priced(counts: Floats, start: RoutingDual) -> RoutingDual:
            least, most = (np.where(undecided, counts, limit) for limit in (relaxed.least, relaxed.most))
            enough = math.inf if start is relaxed else start.value
            return self.ascend(replace(start, least=least, most=most), enough)

        dual = priced(np.clip(np.ceil(relaxed.load / room - _NEGLIGIBLE_COUNT), relaxed.least, relaxed.most), relaxed)
        tried = np.zeros(len(room), bool)
        for trials_left in range(trials, 0, -1):
            # At these prices one more unit pays only if its time is worth more than its start-up.
            change = np.sign(dual.price * room - startup)
            counts = np.clip(dual.least + change, relaxed.least, relaxed.most)
            open_ = np.flatnonzero(undecided & ~tried & (counts != dual.least))
            if not len(open_) or not self.limits.seconds_left:
                break
            # First come last units that are nearly idle, and further units that would earn most.
            earnings = change * dual.price * room / startup.clip(1e-9)
            rank = np.where(change < 0, dual.load / room - counts, 1 - earnings)
            chosen = open_[np.argsort(rank[open_], kind="stable")][: math.ceil(len(open_) / 2 / trials_left)]
            tried[chosen] = True
            trial = priced(np.where(np.isin(np.arange(len(room)), chosen), counts, dual.least), dual)
            dual = trial if trial.value < dual.value else dual
        return dual

    @cached_property
    def _shortest(self) -> float:
        """A makespan that no plan beats: the quickest work, shared evenly among all units."""
        problem = self.problem
        node_spans = problem.work * problem.resources.pace[problem.network.place]
        quickest = np.minimum.reduceat(node_spans, problem.network.first_node[:-1]).sum()
        units = problem.resources.most[problem.resources.kind != "vehicle"].sum()
        return float(max(problem.shortest, quickest / max(units, 1)))

    @cached_property
    def _reserved(self) -> Floats:
        problem, place = self.problem, self.problem.network.place
        typical = problem.by_resource(place, problem.work) / problem.by_resource(place, np.ones(len(place))).clip(1)
        return np.asarray(self.reserve * np.minimum(typical, problem.most_room / _FEWEST_STEPS))

    def _at(self, start: RoutingDual, price: Floats) -> RoutingDual:
        """The relaxed plan and its value at these prices."""
        problem, reserved = self.problem, self._reserved * (start.most > 0)
        paths, load, _ = self.cheapest(problem.resources.run_cost + price, start.most)
        paths, load = paths + float((price * reserved).sum()), load + reserved
        dual = RoutingDual(start.makespan, start.least, start.most, price, load, paths + problem.fixed_cost)
        overhead = problem.overhead_cost * start.makespan if problem.overhead_cost else 0
        return replace(dual, value=dual.paths + overhead + float(self._units_cost(dual, problem.room(start.makespan))))

    def _units_cost(self, dual: RoutingDual, room: Floats) -> Floats:
        """What the best counts cost at these prices, for one `room` or for each row of them."""
        each = self.unit_cost(dual.price, room)
        cost: Floats = (each * np.where(each > 0, dual.least, dual.most)).sum(axis=-1)
        return cost
