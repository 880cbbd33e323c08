"""Ruin and recreate: take a few parts off the floor, route each again through the room that is left, and anneal.

A part's route is a run of rows (source node, target node, pieces, trips) in a table of three copies: the present
plan, the routes just taken off, and the best plan.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints, ranges
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper
from cellwright.solvers.routing.problem import SLACK, VEHICLES, Moves, Network, Problem

NOW, UNDO, BEST = 0, 1, 2
SOURCE, TARGET, PIECES, TRIPS = 0, 1, 2, 3
_MOST_RUINED = 5
_CRUMB = 1e-11


class Terms(NamedTuple):
    """What routes are judged by. Arrays are by resource."""

    room: Floats  # of one unit, at the makespan aimed for
    most: Floats
    ceiling: Floats  # of all units together, at the longest makespan
    planned: Floats  # counts that the prices take as switched on
    least: Floats
    pace: Floats
    startup_cost: Floats
    run_cost: Floats
    price: Floats
    overhead_cost: float
    typical_rate: float
    split: bool
    whole: bool


class Floor(NamedTuple):
    """The search's state, and its scratch space by node."""

    rows: Floats
    first_row: Ints
    row_count: Ints
    load: Floats
    visits: Ints
    onward: Floats
    arrived: Floats


def reroute(problem: Problem, terms: Terms, moves: int, enough: float, seed: int, stop: StopFlag) -> Moves:
    """The best routes within this many moves. The search ends early at a cost of `enough`, a lower bound."""
    network, parts = problem.network, len(problem.network.quantity)
    # A row either empties its source or is one of the two splits that its target allows.
    first_row = 3 * network.first_node[network.first_layer]
    floor = Floor(
        np.empty((3, first_row[-1], 4)),
        first_row,
        np.zeros((3, parts), np.int64),
        np.zeros(len(terms.price)),
        np.zeros(len(terms.price), np.int64),
        np.empty(len(network.place)),
        np.zeros(len(network.place)),
    )
    # Parts with the least choice go first, and large ones before small.
    choice = np.diff(network.first_node[network.first_layer]) > np.diff(network.first_layer)
    size = np.maximum.reduceat(problem.work, network.first_node[network.first_layer[:-1]])
    _improve(network, problem.trips, terms, floor, np.lexsort((-size, choice)), moves, enough, seed, stop)
    rows = floor.rows[BEST, ranges(first_row[:-1], floor.row_count[BEST])]
    return Moves(rows[:, SOURCE].astype(np.int64), rows[:, TARGET].astype(np.int64), rows[:, PIECES])


@kernel
def _improve(
    network: Network,
    trips: Floats,
    terms: Terms,
    floor: Floor,
    order: Ints,
    moves: int,
    enough: float,
    seed: int,
    stop: StopFlag,
) -> None:
    """Route the parts in this order, then anneal: first on the overload, and once there is none on the cost."""
    np.random.seed(seed)
    parts = len(order)
    rate, ruined = np.empty(len(terms.price)), np.empty(parts, np.int64)
    changed, is_changed, change_count = np.empty(parts, np.int64), np.zeros(parts, np.bool_), 0
    overload = cost = best_overload = best_cost = math.inf
    for move in range(moves + 1):
        for resource in range(len(rate)):
            rate[resource] = terms.price[resource]
        if move == 0:
            count = parts
            for index in range(parts):
                ruined[index] = order[index]
        else:
            count = _ruin(network, terms, floor, rate, ruined)
        thrift = 1.0 if move == 0 or np.random.random() < 0.8 else 0.0
        for index in range(count):
            _book(network, floor, ruined[index], -1)
            _copy(floor, ruined[index], NOW, UNDO)
        for index in range(count):
            _look_ahead(network, trips, terms, floor, rate, thrift, ruined[index])
            _route(network, trips, terms, floor, terms.run_cost[VEHICLES] + rate[VEHICLES], ruined[index])
            _book(network, floor, ruined[index], 1)
        new_overload, new_cost = _judge(terms, floor)
        heat = -math.log(1 - np.random.random()) * max(0.0, 1 - move / (0.85 * moves + 1)) ** 2
        if new_overload > overload * (1 + 0.2 * heat) or (
            overload == 0 and new_cost > cost * (1 + 0.004 * heat / parts)
        ):
            for index in range(count):
                _book(network, floor, ruined[index], -1)
                _copy(floor, ruined[index], UNDO, NOW)
                _book(network, floor, ruined[index], 1)
        else:
            overload, cost = new_overload, new_cost
            for index in range(count):
                if not is_changed[ruined[index]]:
                    changed[change_count], is_changed[ruined[index]] = ruined[index], True
                    change_count += 1
        if overload < best_overload or (overload == best_overload and cost < best_cost):
            best_overload, best_cost = overload, cost
            for index in range(change_count):
                _copy(floor, changed[index], NOW, BEST)
                is_changed[changed[index]] = False
            change_count = 0
        if stop[HALT] or (best_overload == 0 and best_cost <= enough):
            break


@kernel_helper
def _ruin(network: Network, terms: Terms, floor: Floor, rate: Floats, ruined: Ints) -> int:
    """Choose parts, mostly users of one resource (an overloaded one, if any), and shake the prices in `rate`."""
    focus = int(np.random.random() * len(rate))
    if np.random.random() < 0.5:
        for shift in range(len(rate)):
            resource = (focus + shift) % len(rate)
            if floor.load[resource] * (1 - SLACK) > terms.ceiling[resource]:
                focus = resource
                break
    weight = max(0.0, 1.6 * np.random.random() - 0.4)
    for resource in range(len(rate)):
        rate[resource] *= weight
    if np.random.random() < 0.6:
        rate[focus] += terms.typical_rate * math.exp(8 * np.random.random() - 6)
    count = 0
    for _ in range(1 + int(np.random.random() * _MOST_RUINED)):
        part = 0
        for _ in range(20 if np.random.random() < 0.7 else 1):
            part = int(np.random.random() * len(ruined))
            uses = False
            for row in range(floor.first_row[part], floor.first_row[part] + floor.row_count[NOW, part]):
                uses |= network.place[int(floor.rows[NOW, row, TARGET])] == focus
            if uses:
                break
        fresh = True
        for index in range(count):
            fresh &= ruined[index] != part
        if fresh:
            ruined[count] = part
            count += 1
    return count


@kernel_helper
def _look_ahead(
    network: Network, trips: Floats, terms: Terms, floor: Floor, rate: Floats, thrift: float, part: int
) -> None:
    """Fill in `onward`: the cost from each node to the output station, if all the part's pieces went that way."""
    first_node, place, onward = network.first_node, network.place, floor.onward
    first, last, pieces = network.first_layer[part], network.first_layer[part + 1] - 1, network.quantity[part]
    onward[first_node[last]] = 0.0
    for layer in range(last - 1, first, -1):
        fare = trips[layer + 1] * (terms.run_cost[VEHICLES] + rate[VEHICLES])
        start, end = first_node[layer], first_node[layer + 1]
        pool_end, unplaced = start, 0.0
        for node in range(start, end):
            here, work = place[node], pieces * network.piece_time[node]
            if node == pool_end:
                unplaced = pieces
                while pool_end < end and (terms.split or network.pool[place[pool_end]] == network.pool[here]):
                    unplaced -= _fitting(network, terms, floor, pool_end)
                    pool_end += 1
            cost = math.inf
            for target in range(end, first_node[layer + 2]):
                cost = min(cost, fare * network.travel[here, place[target]] + onward[target])
            cost += work * (terms.run_cost[here] + rate[here])
            if terms.startup_cost[here] > 0:
                before = max(terms.planned[here], _count(terms, here, floor.load[here], floor.visits[here]))
                cost += (
                    thrift * terms.startup_cost[here] * max(0, _count(terms, here, floor.load[here] + work, 1) - before)
                )
            if unplaced > 0:
                cost += (unplaced * network.piece_time[node] + 0.1 * work) * 30 * terms.typical_rate
            if terms.most[here] == 0 or (unplaced <= 0 and _fitting(network, terms, floor, node) < min(1.0, pieces)):
                cost += (work + pieces) * 30 * terms.typical_rate
            onward[node] = cost


@kernel_helper
def _fitting(network: Network, terms: Terms, floor: Floor, node: int) -> float:
    """The pieces for which a node has room."""
    here = network.place[node]
    free = terms.room[here] * terms.most[here] * (1 + SLACK / 100) - floor.load[here]
    if network.piece_time[node] == 0:
        return math.inf if terms.most[here] else 0.0
    return max(0.0, free / network.piece_time[node])


@kernel_helper
def _route(network: Network, trips: Floats, terms: Terms, floor: Floor, trip_rate: float, part: int) -> None:
    """Send the pieces on, layer by layer, each to the best node with room. Whole pieces go first, then fractions."""
    first_node, place, rows = network.first_node, network.place, floor.rows[NOW]
    pieces, row = network.quantity[part], floor.first_row[part]
    floor.arrived[first_node[network.first_layer[part]]] = pieces
    for layer in range(network.first_layer[part] + 1, network.first_layer[part + 1]):
        pool, first_row, fare = -1, row, trips[layer] * trip_rate
        splits_left = 2 * (first_node[layer + 1] - first_node[layer])
        for source in range(first_node[layer - 1], first_node[layer]):
            left, floor.arrived[source] = floor.arrived[source], 0.0
            # Three tries: whole pieces that fit, fractions that fit, and all that is left regardless.
            attempt = 0
            while left > 0:
                choice, amount, best = -1, 0.0, math.inf
                for target in range(first_node[layer], first_node[layer + 1]):
                    cost = fare * network.travel[place[source], place[target]] + floor.onward[target]
                    if cost < best and (pool < 0 or network.pool[place[target]] == pool):
                        fits = math.inf if attempt == 2 else _fitting(network, terms, floor, target)
                        taken = left if fits >= left * (1 - _CRUMB) else (np.floor(fits) if attempt == 0 else fits)
                        if taken == left or (splits_left > 0 and taken > pieces * SLACK):
                            choice, amount, best = target, taken, cost
                if choice < 0:
                    attempt += 2 if terms.whole else 1
                    continue
                pool = -1 if terms.split else network.pool[place[choice]]
                rows[row, SOURCE], rows[row, TARGET], rows[row, PIECES] = source, choice, amount
                floor.load[place[choice]] += amount * network.piece_time[choice]
                floor.arrived[choice] += amount
                left -= amount
                splits_left -= left > 0
                row += 1
        _share_trips(network, rows, first_row, row, network.unit_load[layer])
    floor.arrived[first_node[network.first_layer[part + 1] - 1]] = 0.0
    floor.row_count[NOW, part] = row - floor.first_row[part]
    # The load was taken on the way so that a later step sees it; `_book` enters it for good.
    for made in range(floor.first_row[part], row):
        target = int(rows[made, TARGET])
        floor.load[place[target]] -= rows[made, PIECES] * network.piece_time[target]


@kernel_helper
def _share_trips(network: Network, rows: Floats, start: int, end: int, unit_load: float) -> None:
    for row in range(start, end):
        branch = 0.0
        for other in range(start, end):
            same = True
            for side in range(2):
                same &= (
                    network.stop[network.place[int(rows[row, side])]]
                    == network.stop[network.place[int(rows[other, side])]]
                )
            branch += rows[other, PIECES] if same else 0.0
        rows[row, TRIPS] = np.ceil(branch / unit_load * (1 - 1e-10)) * rows[row, PIECES] / branch


@kernel_helper
def _book(network: Network, floor: Floor, part: int, sign: int) -> None:
    """Add a part's present route to the loads, or take it off."""
    rows = floor.rows[NOW]
    for row in range(floor.first_row[part], floor.first_row[part] + floor.row_count[NOW, part]):
        target = int(rows[row, TARGET])
        here, time = network.place[target], network.travel[network.place[int(rows[row, SOURCE])], network.place[target]]
        floor.load[here] += sign * rows[row, PIECES] * network.piece_time[target]
        floor.visits[here] += sign
        floor.load[VEHICLES] += sign * rows[row, TRIPS] * time
        floor.visits[VEHICLES] += sign if time > 0 else 0


@kernel_helper
def _copy(floor: Floor, part: int, source: int, target: int) -> None:
    floor.row_count[target, part] = floor.row_count[source, part]
    for row in range(floor.first_row[part], floor.first_row[part] + floor.row_count[source, part]):
        for column in range(4):
            floor.rows[target, row, column] = floor.rows[source, row, column]


@kernel_helper
def _count(terms: Terms, resource: int, load: float, visits: int) -> float:
    needed = max(1.0, np.ceil(load * (1 - SLACK) / terms.room[resource])) if visits else 0.0
    return float(min(max(needed, terms.least[resource]), terms.most[resource]))


@kernel_helper
def _judge(terms: Terms, floor: Floor) -> tuple[float, float]:
    """The overload and the cost of the present plan."""
    overload = cost = makespan = 0.0
    for resource in range(len(floor.load)):
        load, count = floor.load[resource], terms.most[resource]
        if floor.visits[resource]:
            overload += max(0.0, load * (1 - SLACK) - terms.ceiling[resource]) + (count == 0)
        if terms.startup_cost[resource] > 0:
            count = _count(terms, resource, load, floor.visits[resource])
        cost += terms.run_cost[resource] * load + terms.startup_cost[resource] * count
        makespan = max(makespan, load * terms.pace[resource] / max(count, 1.0))
    return overload, cost + terms.overhead_cost * makespan
