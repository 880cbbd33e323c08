"""Ruin and recreate: take a few parts off the floor, route each again through the room that is left, and anneal.

A part's route is a run of rows (source node, target node, arriving pieces, trips) in a table of three copies: the
present plan, the routes just taken off, and the best plan.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, ranges
from cellwright.factory.demand import ROUNDING_ERROR
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper
from cellwright.solvers.routing.problem import SLACK, RoutingMoves, RoutingNetwork, RoutingProblem

# Tuning. A ruin takes off up to so many parts. It has one resource in focus: by this chance an overloaded one.
_MOST_RUINED, _OVERLOADED_FOCUS = 5, 0.5
# By this chance a part is drawn again, up to so often, until it is one that uses the focus.
_RELATED, _RELATED_DRAWS = 0.7, 20
# Noise on the prices: all are scaled by a draw from (start, width), or by zero if that is negative.
_SCALE_START, _SCALE_WIDTH = -0.4, 1.6
# By this chance the focus also gets a surcharge: the typical rate x e to the power of a draw from (start, width).
_SURCHARGED, _SURCHARGE_START, _SURCHARGE_WIDTH = 0.6, -6, 8
# The chance that start-ups are heeded. Otherwise a unit may come on that pays only once several parts use it.
_HEED_STARTUPS = 0.8
# Work without room costs this many typical rates. A step that overflows at all pays that on this share of its work too.
_OVERLOAD_PENALTY, _OVERFLOW_SHARE = 30, 0.1
# The first temperatures, as shares of the overload and of a part's mean cost. They reach zero at this share of the run.
_OVERLOAD_TEMPERATURE, _COST_TEMPERATURE, _COOLING = 0.2, 0.004, 0.85

# A layer may split a move this often for each of its nodes.
_SPLITS = 2
# Pieces fit if they pass the room by no more than this share.
_FIT_ERROR = 1e-11
_NOW, _UNDO, _BEST = range(3)
_SOURCE, _TARGET, _PIECES, _TRIPS = range(4)
# What `_send_on` tries in turn: whole finished pieces that fit, fractions that fit, and all regardless of room.
_WHOLE, _FRACTIONS, _REGARDLESS = range(3)


class RerouteTerms(NamedTuple):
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
    typical_rate: float  # a dear resource's cost per unit of time, which penalties are measured in
    split: bool  # a step may use several pools
    whole: bool  # but only in whole finished pieces


class _RerouteState(NamedTuple):
    """The routes, what they take of each resource, and scratch space."""

    rows: Floats  # [copy, row, column]
    first_row: Ints  # by part
    row_count: Ints  # [copy, part]
    trips: Floats  # by layer, on a single route
    load: Floats  # by resource
    visits: Ints  # by resource: the rows that use it
    price: Floats  # by resource, with this move's noise
    onward: Floats  # by node: the cost from there to the output station
    arrived: Floats  # by node: finished pieces that wait to be sent on
    changed: Ints  # its first entries list the parts whose route differs from the best plan's
    is_changed: Flags  # by part


def reroute(
    problem: RoutingProblem, terms: RerouteTerms, moves: int, enough: float, seed: int, stop: StopFlag
) -> RoutingMoves:
    """The best routes within this many moves. The search ends early at a cost of `enough`, a lower bound."""
    network, parts = problem.network, len(problem.demand)
    first_node = network.first_node[network.first_layer]
    # A row either empties its source or is one of the splits.
    first_row = (1 + _SPLITS) * first_node
    state = _RerouteState(
        rows=np.empty((3, first_row[-1], 4)),
        first_row=first_row,
        row_count=np.zeros((3, parts), np.int64),
        trips=problem.trips,
        load=np.zeros(len(terms.price)),
        visits=np.zeros(len(terms.price), np.int64),
        price=terms.price.copy(),
        onward=np.empty(len(network.place)),
        arrived=np.zeros(len(network.place)),
        changed=np.empty(parts, np.int64),
        is_changed=np.zeros(parts, bool),
    )
    # Parts without a choice go first, and large ones before small.
    has_choice = np.diff(first_node) > np.diff(network.first_layer)
    order = np.lexsort((-np.maximum.reduceat(problem.work, first_node[:-1]), has_choice))
    _anneal(network, terms, state, order, moves, enough, seed, stop)
    rows = state.rows[_BEST, ranges(first_row[:-1], state.row_count[_BEST])]
    return RoutingMoves(rows[:, _SOURCE].astype(np.int64), rows[:, _TARGET].astype(np.int64), rows[:, _PIECES])


@kernel
def _anneal(
    network: RoutingNetwork,
    terms: RerouteTerms,
    state: _RerouteState,
    parts: Ints,
    moves: int,
    enough: float,
    seed: int,
    stop: StopFlag,
) -> None:
    """Route all `parts` in their order, then anneal: first on the overload, and once there is none on the cost.

    `parts` is overwritten: each later move lists the parts that it ruins there.
    """
    np.random.seed(seed)
    overload = cost = best_overload = best_cost = math.inf
    changes = 0
    for move in range(moves + 1):
        ruined = parts[: _ruin(network, terms, state, parts)] if move else parts
        _recreate(network, terms, state, ruined, move == 0 or np.random.random() < _HEED_STARTUPS)
        new_overload, new_cost = _judge(terms, state)
        heat = -math.log(1 - np.random.random()) * max(0.0, 1 - move / (_COOLING * moves + 1)) ** 2
        too_dear = overload == 0 and new_cost > cost * (1 + _COST_TEMPERATURE * heat / len(parts))
        if too_dear or new_overload > overload * (1 + _OVERLOAD_TEMPERATURE * heat):
            _undo(network, state, ruined)
        else:
            overload, cost, changes = new_overload, new_cost, _note_changes(state, ruined, changes)
        if overload < best_overload or (overload == best_overload and cost < best_cost):
            for part in state.changed[:changes]:
                _copy(state, part, _NOW, _BEST)
                state.is_changed[part] = False
            best_overload, best_cost, changes = overload, cost, 0
        if stop[HALT] or (best_overload == 0 and best_cost <= enough):
            break


@kernel_helper
def _ruin(network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, parts: Ints) -> int:
    """Put noise on the prices, and list a few parts first in `parts`, mostly users of one resource; and count them."""
    focus = _focus(terms, state)
    scale = max(0.0, _SCALE_START + _SCALE_WIDTH * np.random.random())
    for resource in range(len(state.price)):
        state.price[resource] = terms.price[resource] * scale
    if np.random.random() < _SURCHARGED:
        state.price[focus] += terms.typical_rate * math.exp(_SURCHARGE_START + _SURCHARGE_WIDTH * np.random.random())
    count = 0
    for _ in range(1 + int(np.random.random() * _MOST_RUINED)):
        part = _related_part(network, state, focus)
        if part not in parts[:count]:
            parts[count] = part
            count += 1
    return count


@kernel_helper
def _focus(terms: RerouteTerms, state: _RerouteState) -> int:
    """A random resource, or the next overloaded one after it."""
    start = int(np.random.random() * len(state.load))
    if np.random.random() < _OVERLOADED_FOCUS:
        for shift in range(len(state.load)):
            resource = (start + shift) % len(state.load)
            if state.load[resource] * (1 - SLACK) > terms.ceiling[resource]:
                return resource
    return start


@kernel_helper
def _related_part(network: RoutingNetwork, state: _RerouteState, focus: int) -> int:
    """A random part, most likely one that visits the focus."""
    for _ in range(_RELATED_DRAWS if np.random.random() < _RELATED else 1):
        part = int(np.random.random() * len(state.changed))
        for row in _rows(state, _NOW, part):
            if network.place[int(state.rows[_NOW, row, _TARGET])] == focus:
                return part
    return part


@kernel_helper
def _recreate(network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, parts: Ints, startups: bool) -> None:
    """Take these parts off the floor, and route them again one by one, heeding start-up costs or not."""
    for part in parts:
        _book(network, state, part, -1)
        _copy(state, part, _NOW, _UNDO)
    for part in parts:
        _look_ahead(network, terms, state, part, startups)
        _route(network, terms, state, part)
        _book(network, state, part, 1)


@kernel_helper
def _undo(network: RoutingNetwork, state: _RerouteState, parts: Ints) -> None:
    """Give these parts the routes that they had before `_recreate`."""
    for part in parts:
        _book(network, state, part, -1)
        _copy(state, part, _UNDO, _NOW)
        _book(network, state, part, 1)


@kernel_helper
def _note_changes(state: _RerouteState, parts: Ints, changes: int) -> int:
    """Add these parts to the first `changes` of `changed`, and return how many there are now."""
    for part in parts:
        if not state.is_changed[part]:
            state.changed[changes], state.is_changed[part] = part, True
            changes += 1
    return changes


@kernel_helper
def _look_ahead(network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, part: int, startups: bool) -> None:
    """Fill in `onward`, from the last step back, as if all the part's pieces went the same way."""
    first_node, place, last = network.first_node, network.place, network.first_layer[part + 1] - 1
    state.onward[first_node[last]] = 0.0
    for layer in range(last - 1, network.first_layer[part], -1):
        travel_rate = state.trips[layer + 1] * _rate(terms, state, network.vehicles)
        pieces, end = network.pieces[layer], first_node[layer + 1]
        pool_end, overflow = first_node[layer], 0.0
        for node in range(first_node[layer], end):
            here, work = place[node], pieces * network.piece_time[node]
            if node == pool_end:
                pool_end, overflow = _overflow(network, terms, state, node, end, pieces)
            cost = math.inf
            for target in range(end, first_node[layer + 2]):
                cost = min(cost, travel_rate * network.travel[here, place[target]] + state.onward[target])
            cost += work * _rate(terms, state, here)
            if startups and terms.startup_cost[here] > 0:
                before = max(terms.planned[here], _count(terms, here, state.load[here], state.visits[here]))
                cost += terms.startup_cost[here] * max(0, _count(terms, here, state.load[here] + work, 1) - before)
            if overflow > 0:
                excess = overflow * network.piece_time[node] + _OVERFLOW_SHARE * work
                cost += excess * _OVERLOAD_PENALTY * terms.typical_rate
            if terms.most[here] == 0 or (overflow <= 0 and _fitting(network, terms, state, node) < min(1.0, pieces)):
                # This node is closed or full, though its pool has room.
                cost += (work + pieces) * _OVERLOAD_PENALTY * terms.typical_rate
            state.onward[node] = cost


@kernel_helper
def _overflow(
    network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, node: int, end: int, pieces: float
) -> tuple[int, float]:
    """Where the nodes end that may share a step with this one, and the pieces for which they have no room."""
    pool = network.pool[network.place[node]]
    while node < end and (terms.split or network.pool[network.place[node]] == pool):
        pieces -= _fitting(network, terms, state, node)
        node += 1
    return node, pieces


@kernel_helper
def _fitting(network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, node: int) -> float:
    """The pieces for which a node has room."""
    here = network.place[node]
    free = terms.room[here] * terms.most[here] * (1 + SLACK / 100) - state.load[here]
    if network.piece_time[node] == 0:
        return math.inf if terms.most[here] else 0.0
    return max(0.0, free / network.piece_time[node])


@kernel_helper
def _route(network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, part: int) -> None:
    """Write the part's rows, layer by layer."""
    first, last, rows = network.first_layer[part], network.first_layer[part + 1] - 1, state.rows[_NOW]
    demand, end = network.pieces[last], state.first_row[part]
    state.arrived[network.first_node[first]] = demand
    for layer in range(first + 1, last + 1):
        start, end = end, _send_on(network, terms, state, layer, demand, end)
        _share_trips(network, rows, start, end, network.unit_load[layer])
    state.arrived[network.first_node[last]] = 0.0
    state.row_count[_NOW, part] = end - state.first_row[part]
    # The load was taken on the way so that a later step sees it; `_book` enters it for good.
    for row in _rows(state, _NOW, part):
        target = int(rows[row, _TARGET])
        state.load[network.place[target]] -= rows[row, _PIECES] * network.piece_time[target]


@kernel_helper
def _send_on(
    network: RoutingNetwork, terms: RerouteTerms, state: _RerouteState, layer: int, demand: float, row: int
) -> int:
    """Move all that has `arrived` in the layer before into this one, from this row on. Returns the next free row."""
    first_node, place, rows = network.first_node, network.place, state.rows[_NOW]
    travel_rate, gross = state.trips[layer] * _rate(terms, state, network.vehicles), network.pieces[layer] / demand
    pool, splits_left = -1, _SPLITS * (first_node[layer + 1] - first_node[layer])
    for source in range(first_node[layer - 1], first_node[layer]):
        left, state.arrived[source], attempt = state.arrived[source], 0.0, _WHOLE
        while left > 0:
            choice, amount, best = -1, 0.0, math.inf
            for target in range(first_node[layer], first_node[layer + 1]):
                cost = travel_rate * network.travel[place[source], place[target]] + state.onward[target]
                if cost < best and (pool < 0 or network.pool[place[target]] == pool):
                    taken = _taken(left, _fitting(network, terms, state, target) / gross, attempt)
                    if taken == left or (splits_left > 0 and taken > demand * SLACK):
                        choice, amount, best = target, taken, cost
            if choice < 0:
                attempt = _REGARDLESS if terms.whole else attempt + 1
                continue
            pool = -1 if terms.split else network.pool[place[choice]]
            rows[row, _SOURCE], rows[row, _TARGET], rows[row, _PIECES] = source, choice, amount * gross
            state.load[place[choice]] += amount * gross * network.piece_time[choice]
            state.arrived[choice] += amount
            left -= amount
            splits_left -= left > 0
            row += 1
    return row


@kernel_helper
def _taken(left: float, room: float, attempt: int) -> float:
    """How many of the finished pieces that are left go to a node with room for so many."""
    if attempt == _REGARDLESS or room >= left * (1 - _FIT_ERROR):
        return left
    return np.floor(room) if attempt == _WHOLE else room


@kernel_helper
def _share_trips(network: RoutingNetwork, rows: Floats, start: int, end: int, unit_load: float) -> None:
    """Fill in the trips of one layer's rows: each branch between two stops rounds up, and its rows share that."""
    for row in range(start, end):
        branch = 0.0
        for other in range(start, end):
            branch += rows[other, _PIECES] if _stops(network, rows, other) == _stops(network, rows, row) else 0.0
        rows[row, _TRIPS] = np.ceil(branch / unit_load * (1 - ROUNDING_ERROR)) * rows[row, _PIECES] / branch


@kernel_helper
def _stops(network: RoutingNetwork, rows: Floats, row: int) -> tuple[int, int]:
    return network.stop[network.place[int(rows[row, _SOURCE])]], network.stop[network.place[int(rows[row, _TARGET])]]


@kernel_helper
def _book(network: RoutingNetwork, state: _RerouteState, part: int, sign: int) -> None:
    """Add a part's present route to the loads, or take it off."""
    rows = state.rows[_NOW]
    for row in _rows(state, _NOW, part):
        source, target = int(rows[row, _SOURCE]), int(rows[row, _TARGET])
        here, time = network.place[target], network.travel[network.place[source], network.place[target]]
        state.load[here] += sign * rows[row, _PIECES] * network.piece_time[target]
        state.visits[here] += sign
        state.load[network.vehicles] += sign * rows[row, _TRIPS] * time
        state.visits[network.vehicles] += sign if time > 0 else 0


@kernel_helper
def _copy(state: _RerouteState, part: int, source: int, target: int) -> None:
    state.row_count[target, part] = state.row_count[source, part]
    for row in _rows(state, source, part):
        for column in range(4):
            state.rows[target, row, column] = state.rows[source, row, column]


@kernel_helper
def _rows(state: _RerouteState, copy: int, part: int) -> range:
    return range(state.first_row[part], state.first_row[part] + state.row_count[copy, part])


@kernel_helper
def _rate(terms: RerouteTerms, state: _RerouteState, resource: int) -> float:
    return float(terms.run_cost[resource] + state.price[resource])


@kernel_helper
def _count(terms: RerouteTerms, resource: int, load: float, visits: int) -> float:
    """The units that are on at this load."""
    needed = max(1.0, np.ceil(load * (1 - SLACK) / terms.room[resource])) if visits else 0.0
    return float(min(max(needed, terms.least[resource]), terms.most[resource]))


@kernel_helper
def _judge(terms: RerouteTerms, state: _RerouteState) -> tuple[float, float]:
    """The overload and the cost of the present plan."""
    overload = cost = makespan = 0.0
    for resource in range(len(state.load)):
        load, count = state.load[resource], terms.most[resource]
        if state.visits[resource]:
            overload += max(0.0, load * (1 - SLACK) - terms.ceiling[resource]) + (count == 0)
        if terms.startup_cost[resource] > 0:
            count = _count(terms, resource, load, state.visits[resource])
        cost += terms.run_cost[resource] * load + terms.startup_cost[resource] * count
        makespan = max(makespan, load * terms.pace[resource] / max(count, 1.0))
    return overload, cost + terms.overhead_cost * makespan
