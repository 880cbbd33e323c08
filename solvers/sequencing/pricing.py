"""Puts a price on each pool's time, at which every part can choose its best route by itself.

What the parts then pay, less the price of all capacity, is a lower bound (Lagrangian relaxation). A part's best route
comes from dynamic programming over its states of progress and the place to which it was last carried.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper, run_chains
from cellwright.solvers.sequencing.problem import INPUT, OUTPUT, Route, SequencingProblem
from cellwright.solvers.sequencing.progress import Progress, progress_of
from cellwright.solvers.solved import Limits

_MOST_ROUNDS = 60
# Additions that a whole stage may spend on pricing, and that make a slice of the parts worth a thread.
_MOST_WORK, _SLICE_WORK = 8e10, 5e6
# The share by which the first step hopes to raise the bound, and that which is no longer worth a step.
_FIRST_HOPE, _LAST_HOPE = 0.02, 5e-4
_LANES = 16


@dataclass(frozen=True)
class Priced:
    """The best prices found and the routes chosen at them, which need not fit. `bound` is the best of any round."""

    prices: Floats
    route: Route
    bound: float


def cheapest_routes(problem: SequencingProblem, progress: Progress, charge: Floats, limits: Limits) -> Route | None:
    """Each part's best route where each option costs its `charge`. None if time runs out."""
    route = np.zeros(problem.steps, np.int64)
    count = int(np.clip(_work(problem, progress) / _SLICE_WORK, 1, min(problem.parts, 16)))
    slices = np.array_split(np.arange(problem.parts), count)

    def route_slice(_: int, stop: StopFlag) -> None:
        _route_parts(problem, progress, slices.pop(), charge, route, stop)

    return None if run_chains(route_slice, count, limits)[1] else route


def find_prices(problem: SequencingProblem, progress: Progress, start: Route, limits: Limits, share: float) -> Priced:
    """Prices stay zero where the parts' own best routes fit."""
    work = _work(problem, progress)
    rounds = limits.scaled(min(_MOST_ROUNDS, _MOST_WORK * share / work))
    best = Priced(np.zeros(len(problem.capacity)), start, float(problem.least_by_step(problem.time).sum()))
    best = _ascend(problem, progress, best, _FIRST_HOPE, 1, limits)
    if rounds == 1 or problem.fits(best.route):
        return best
    in_line = progress_of(problem, 0)
    if _work(problem, in_line) * _MOST_ROUNDS > 10 * work:
        return _ascend(problem, progress, best, _FIRST_HOPE, rounds, limits)
    # With the steps as numbered a round costs next to nothing, and the prices come out much the same.
    rough = _ascend(problem, in_line, best, _FIRST_HOPE, _MOST_ROUNDS, limits)
    return _ascend(problem, progress, replace(best, prices=rough.prices), _FIRST_HOPE / 5, rounds - 1, limits)


def _ascend(
    problem: SequencingProblem, progress: Progress, best: Priced, hope: float, rounds: int, limits: Limits
) -> Priced:
    """Subgradient ascent. Each step aims (after Polyak) at a share `hope` above the best value so far."""
    capacity = np.minimum(problem.capacity, problem.time.sum())
    least_travel = _least_travel(problem, progress)
    prices, direction = best.prices, np.zeros(len(capacity))
    best_value, failures = -np.inf, 0
    for _ in range(rounds):
        charge = problem.time * (1 + prices[problem.pool])
        if (route := cheapest_routes(problem, progress, charge, limits)) is None:
            break
        paid = problem.by_part(charge[route]) + problem.carrying(route, problem.travel)
        at_least = np.where(progress.held, problem.by_part(problem.least_by_step(charge)) + least_travel, paid)
        value, bound = (float(each.sum() - (prices * capacity).sum()) for each in (paid, at_least))
        if value > best_value + hope * abs(value) / 3:
            hope = min(1.3 * hope, 5 * _FIRST_HOPE)
        if value > best_value:
            best, best_value, failures = Priced(prices, route, max(bound, best.bound)), value, 0
        elif (failures := failures + 1) == 2:
            hope, failures = hope / 2, 0
        direction = problem.loads(route) - capacity + 0.5 * direction
        direction = np.where((prices > 0) | (direction > 0), direction, 0)
        if hope < _LAST_HOPE or not direction.any():
            break
        prices = np.maximum(0, prices + direction * (best_value * (1 + hope) - value) / (direction**2).sum())
    return best


def _work(problem: SequencingProblem, progress: Progress) -> float:
    """About the additions of one round."""
    options = np.diff(problem.first_option[problem.first_step])
    places = np.minimum(options, len(problem.travel))
    arrivals = progress.first_arrival[progress.end_state] - progress.first_arrival[progress.first_state]
    tried = arrivals * options / np.diff(problem.first_step)
    carried = np.minimum(tried, (progress.end_state - progress.first_state) * places)
    return float((10 * tried + carried * (places + 30) + 5 * places**2).sum())


def _least_travel(problem: SequencingProblem, progress: Progress) -> Floats:
    """For each held part: all its steps but the last are left for the nearest step that may follow."""
    least = np.zeros(problem.parts)
    for part in np.flatnonzero(progress.held).tolist():
        options, onward = problem.onward_travel(part)
        steps = problem.steps_of(part)
        nearest = np.minimum.reduceat(onward.min(axis=1), problem.first_option[steps] - options.start)
        least[part] = np.sort(problem.trips_out[steps] * nearest)[:-1].sum()
    return least


@kernel
def _route_parts(
    problem: SequencingProblem, progress: Progress, parts: Ints, charge: Floats, route: Route, stop: StopFlag
) -> None:
    spot, space = np.empty_like(problem.place), np.empty(0)
    for part in parts:
        if stop[HALT]:
            return
        travel = _own_travel(problem, part, spot)
        first_step, first_state = problem.first_step[part], progress.first_state[part]
        states = progress.end_state[part] - first_state
        if len(space) < (states + 1) * len(travel):
            space = np.empty((states + 1) * len(travel))
        ready = space[: states * len(travel)].reshape(states, len(travel))
        _fill_ready(problem, progress, part, charge, spot, travel, ready, space[states * len(travel) :])
        state, bound_for = len(ready) - 1, len(travel) + OUTPUT
        for slot in range(problem.first_step[part + 1] - 1, first_step - 1, -1):
            least, came_from = np.inf, 0
            arrivals = progress.first_arrival[first_state + state :]
            for arrival in range(arrivals[0], arrivals[1]):
                step, source = first_step + progress.step[arrival], progress.source[arrival]
                for option in range(problem.first_option[step], problem.first_option[step + 1]):
                    leaving = problem.trips_out[step] * travel[spot[option], bound_for]
                    cost = ready[source, spot[option]] + charge[option] + leaving
                    if cost < least:
                        least, came_from, route[slot] = cost, source, option
            state, bound_for = came_from, spot[route[slot]]


@kernel
def _own_travel(problem: SequencingProblem, part: int, spot: Ints) -> Floats:
    """Travel between this part's own places and the stations. Notes each option's `spot` among them."""
    first, end = problem.first_option[problem.first_step[part]], problem.first_option[problem.first_step[part + 1]]
    places, count = np.empty(end - first + 2 + _LANES, np.int64), 0
    for option in range(first, end):
        places[count], spot[option] = problem.place[option], 0
        while places[spot[option]] != problem.place[option]:
            spot[option] += 1
        count = max(count, spot[option] + 1)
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
def _fill_ready(
    problem: SequencingProblem,
    progress: Progress,
    part: int,
    charge: Floats,
    spot: Ints,
    travel: Floats,
    ready: Floats,
    done: Floats,
) -> None:
    """ready[state, spot] is the least cost of reaching the state and being carried on to the spot."""
    first_option, trips_out, first_arrival = problem.first_option, problem.trips_out, progress.first_arrival
    first_step, first_state, spots = problem.first_step[part], progress.first_state[part], len(travel)
    for to in range(spots):
        ready[0, to], done[to] = problem.trips_in[part] * travel[INPUT, to], np.inf
    for state in range(1, len(ready)):
        for to in range(spots):
            ready[state, to] = np.inf
        end = first_arrival[first_state + state + 1]
        for arrival in range(first_arrival[first_state + state], end):
            step, source = first_step + progress.step[arrival], np.uint64(progress.source[arrival])
            # Unsigned indices spare the compiled loop its checks for negative ones.
            for option in range(np.uint64(first_option[step]), np.uint64(first_option[step + 1])):
                at = np.uint64(spot[option])
                done[at] = min(done[at], ready[source, at] + charge[option])
            # Steps that make equally many trips are carried on together.
            trips = trips_out[step]
            if arrival + 1 < end and trips_out[first_step + progress.step[arrival + 1]] == trips:
                continue
            for origin in range(spots):
                cost, done[origin] = done[origin], np.inf
                if cost < np.inf:
                    for to in range(spots):
                        # Adding zero keeps the compiler from a masked store, which is several times slower.
                        ready[state, to] = min(ready[state, to], cost + trips * travel[origin, to]) + 0.0
