"""Puts a price on each pool's time, at which every part can choose its best route by itself.

What the parts then pay, less the price of all capacity, is a lower bound (Lagrangian relaxation). A part's best route
comes from dynamic programming over its feasible sets of steps and the place to which it was last carried.
"""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper, run_chains
from cellwright.solvers.sequencing.feasible_sets import FeasibleSets, feasible_sets
from cellwright.solvers.sequencing.problem import INPUT, OUTPUT, Route, SequencingProblem
from cellwright.solvers.solved import Limits

# Tuning.
#
# The most rounds of the ascent, and the additions that a whole stage may spend on them.
_MOST_ROUNDS, _MOST_WORK = 60, 8e10
# The additions that make a slice of the parts worth a thread, and the most slices.
_SLICE_WORK, _MOST_SLICES = 5e6, 16
# As additions: trying an option, starting to carry on from a place, and copying one time between places.
_WORK_OF_OPTION, _WORK_OF_ORIGIN, _WORK_OF_COPY = 10, 30, 5
# Rough prices, with the steps as numbered, come first if all their rounds cost no more than so many real ones.
_ROUGH_ROUNDS_WORTH = 10
# The share by which a step aims to raise the bound: at first, after rough prices, at most, and too little to go on.
_FIRST_TARGET, _WARM_TARGET, _MOST_TARGET, _LAST_TARGET = 0.02, 0.004, 0.1, 5e-4
# The target grows by a factor after a step that reaches a fraction (one in so many) of it, and halves after so many
# failures. Each direction keeps this share of the one before.
_TARGET_GROWTH, _SUCCESS_DIVISOR, _FAILURES, _MOMENTUM = 1.3, 3, 2, 0.5
# The numbers that the processor's vector instructions take in one pass.
_LANES = 16


class LagrangianSolution(NamedTuple):
    """The best prices found and the routes chosen at them, which need not fit. `bound` is the best of any round."""

    prices: Floats  # by pool, for each unit of its time
    route: Route
    bound: float


def cheapest_routes(problem: SequencingProblem, sets: FeasibleSets, charge: Floats, limits: Limits) -> Route | None:
    """Each part's best route where each option costs its `charge`. None if time runs out."""
    route = np.zeros(problem.steps, np.int64)
    count = int(np.clip(_work(problem, sets) / _SLICE_WORK, 1, min(problem.parts, _MOST_SLICES)))
    slices = np.array_split(np.arange(problem.parts), count)

    def route_slice(_: int, stop: StopFlag) -> None:
        _route_parts(problem, sets, slices.pop(), charge, route, stop)

    return None if run_chains(route_slice, count, limits)[1] else route


def find_prices(
    problem: SequencingProblem, sets: FeasibleSets, start: Route, limits: Limits, share: float
) -> LagrangianSolution:
    """The prices with the best bound. They stay zero where the parts' own best routes fit."""
    work = _work(problem, sets)
    rounds = limits.scaled(min(_MOST_ROUNDS, _MOST_WORK * share / work))
    best = LagrangianSolution(np.zeros(len(problem.capacity)), start, float(problem.least_by_step(problem.time).sum()))
    best = _ascend(problem, sets, best, _FIRST_TARGET, 1, limits)
    if rounds == 1 or problem.fits(best.route):
        return best
    in_line = feasible_sets(problem, 0)
    if _work(problem, in_line) * _MOST_ROUNDS > _ROUGH_ROUNDS_WORTH * work:
        return _ascend(problem, sets, best, _FIRST_TARGET, rounds, limits)
    # With the steps as numbered a round costs next to nothing, and the prices come out much the same.
    rough = _ascend(problem, in_line, best, _FIRST_TARGET, _MOST_ROUNDS, limits)
    return _ascend(problem, sets, best._replace(prices=rough.prices), _WARM_TARGET, rounds - 1, limits)


def _ascend(
    problem: SequencingProblem, sets: FeasibleSets, best: LagrangianSolution, target: float, rounds: int, limits: Limits
) -> LagrangianSolution:
    """Subgradient ascent. Each step aims (after Polyak) at a share `target` above the best value so far."""
    capacity = np.minimum(problem.capacity, problem.time.sum())
    least_travel = _least_travel(problem, sets)
    prices, direction = best.prices, np.zeros(len(capacity))
    best_value, failures = -np.inf, 0
    for _ in range(rounds):
        charge = problem.time * (1 + prices[problem.pool])
        if (route := cheapest_routes(problem, sets, charge, limits)) is None:
            break
        paid = problem.by_part(charge[route]) + problem.carrying(route, problem.travel)
        at_least = np.where(sets.too_long, problem.by_part(problem.least_by_step(charge)) + least_travel, paid)
        value, bound = (float(each.sum() - (prices * capacity).sum()) for each in (paid, at_least))
        if value > best_value + target * abs(value) / _SUCCESS_DIVISOR:
            target = min(_TARGET_GROWTH * target, _MOST_TARGET)
        if value > best_value:
            best, best_value, failures = LagrangianSolution(prices, route, max(bound, best.bound)), value, 0
        elif (failures := failures + 1) == _FAILURES:
            target, failures = target / 2, 0
        direction = problem.loads(route) - capacity + _MOMENTUM * direction
        direction = np.where((prices > 0) | (direction > 0), direction, 0)
        if target < _LAST_TARGET or not direction.any():
            break
        prices = np.maximum(0, prices + direction * (best_value * (1 + target) - value) / (direction**2).sum())
    return best


def _work(problem: SequencingProblem, sets: FeasibleSets) -> float:
    """About the additions of one round."""
    options = problem.option_counts
    places = np.minimum(options, len(problem.travel))
    arrivals = sets.first_arrival[sets.end_state] - sets.first_arrival[sets.first_state]
    tried = arrivals * options / problem.step_counts
    carried = np.minimum(tried, (sets.end_state - sets.first_state) * places)
    return float((_WORK_OF_OPTION * tried + carried * (places + _WORK_OF_ORIGIN) + _WORK_OF_COPY * places**2).sum())


def _least_travel(problem: SequencingProblem, sets: FeasibleSets) -> Floats:
    """A bound for each part that is too long: all steps but the last are left for the nearest that may follow."""
    least = np.zeros(problem.parts)
    for part in np.flatnonzero(sets.too_long).tolist():
        options, onward = problem.onward_travel(part)
        steps = problem.steps_of(part)
        nearest = np.minimum.reduceat(onward.min(axis=1), problem.first_option[steps] - options.start)
        least[part] = np.sort(problem.trips_out[steps] * nearest)[:-1].sum()
    return least


class _PartTables(NamedTuple):
    """The dynamic programme of one part. Its own places are numbered anew, as nodes, and the stations come last."""

    part: int
    node: Ints  # of an option
    travel: Floats  # [from, to] by node
    ready: Floats  # [state, node]: the least cost of reaching the state and being carried on to the node
    done: Floats  # by node, for the state in hand: the least cost of reaching it with a step done there


@kernel
def _route_parts(
    problem: SequencingProblem, sets: FeasibleSets, parts: Ints, charge: Floats, route: Route, stop: StopFlag
) -> None:
    """Write these parts' best routes to their slots of `route`, where each option costs its `charge`."""
    node, space = np.empty_like(problem.place), np.empty(0)
    for part in parts:
        if stop[HALT]:
            return
        travel = _own_travel(problem, part, node)
        states, nodes = sets.end_state[part] - sets.first_state[part], len(travel)
        if len(space) < (states + 1) * nodes:
            space = np.empty((states + 1) * nodes)
        ready, done = space[: states * nodes].reshape(states, nodes), space[states * nodes :]
        tables = _PartTables(part, node, travel, ready, done)
        _fill_ready(problem, sets, charge, tables)
        _trace_back(problem, sets, charge, tables, route)


@kernel_helper
def _trace_back(
    problem: SequencingProblem, sets: FeasibleSets, charge: Floats, tables: _PartTables, route: Route
) -> None:
    """Fill the part's slots from the last, each with the option by which its state is reached most cheaply."""
    part, node, travel, ready, _ = tables
    first_step, state, bound_for = problem.first_step[part], len(ready) - 1, len(travel) + OUTPUT
    for slot in range(problem.first_step[part + 1] - 1, first_step - 1, -1):
        least, came_from, at = np.inf, 0, sets.first_state[part] + state
        for arrival in range(sets.first_arrival[at], sets.first_arrival[at + 1]):
            step, source = first_step + sets.step[arrival], sets.source[arrival]
            for option in range(problem.first_option[step], problem.first_option[step + 1]):
                leaving = problem.trips_out[step] * travel[node[option], bound_for]
                cost = ready[source, node[option]] + charge[option] + leaving
                if cost < least:
                    least, came_from, route[slot] = cost, source, option
        state, bound_for = came_from, node[route[slot]]


@kernel
def _own_travel(problem: SequencingProblem, part: int, node: Ints) -> Floats:
    """Travel between this part's own places and the stations. Notes each option's `node` among them."""
    first, end = problem.first_option[problem.first_step[part]], problem.first_option[problem.first_step[part + 1]]
    places, count = np.empty(end - first + 2 + _LANES, np.int64), 0
    for option in range(first, end):
        places[count], node[option] = problem.place[option], 0
        while places[node[option]] != problem.place[option]:
            node[option] += 1
        count = max(count, node[option] + 1)
    # Padded with copies of the input station, so that the rows of a long table fill whole vector instructions.
    size = count + 2 + (-(count + 2) % _LANES if count > _LANES // 2 else 0)
    for spare in range(count, size):
        places[spare] = INPUT if spare < size - 1 else OUTPUT
    travel = np.empty((size, size))
    for origin in range(size):
        for destination in range(size):
            travel[origin, destination] = problem.travel[places[origin], places[destination]]
    return travel


@kernel_helper
def _fill_ready(problem: SequencingProblem, sets: FeasibleSets, charge: Floats, tables: _PartTables) -> None:
    """The forward pass, state by state."""
    part, node, travel, ready, done = tables
    first_option, trips_out, first_arrival = problem.first_option, problem.trips_out, sets.first_arrival
    first_step, first_state, nodes = problem.first_step[part], sets.first_state[part], len(travel)
    for to in range(nodes):
        ready[0, to], done[to] = problem.trips_in[part] * travel[INPUT, to], np.inf
    for state in range(1, len(ready)):
        for to in range(nodes):
            ready[state, to] = np.inf
        end = first_arrival[first_state + state + 1]
        for arrival in range(first_arrival[first_state + state], end):
            step, source = first_step + sets.step[arrival], np.uint64(sets.source[arrival])
            # Unsigned indices spare the compiled loop its checks for negative ones.
            for option in range(np.uint64(first_option[step]), np.uint64(first_option[step + 1])):
                at = np.uint64(node[option])
                done[at] = min(done[at], ready[source, at] + charge[option])
            # Steps that make equally many trips are carried on together.
            trips = trips_out[step]
            if arrival + 1 < end and trips_out[first_step + sets.step[arrival + 1]] == trips:
                continue
            for origin in range(nodes):
                cost, done[origin] = done[origin], np.inf
                if cost < np.inf:
                    for to in range(nodes):
                        # Adding zero keeps the compiler from a masked store, which is several times slower.
                        ready[state, to] = min(ready[state, to], cost + trips * travel[origin, to]) + 0.0
