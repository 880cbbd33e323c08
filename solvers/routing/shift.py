"""Packs full units tightly with single routes, by ejection chains: a step moves, and pushes another step on.

It anneals from the cheapest paths at the dual's prices, over the steps that have a near-equal place at those prices.
A resource may be overloaded on the way, at a penalty that grows for as long as it is. Only plans that fit are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints, distinct, ranges
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper
from cellwright.solvers.routing.prices import RoutingDual, RoutingRelaxation
from cellwright.solvers.routing.problem import RoutingMoves, RoutingNetwork, RoutingProblem

# Tuning. A chain has at most so many shifts, found in at most so many draws.
_LONGEST_CHAIN, _DRAWS = 4, 12
# So many of the nodes with the least regret are open to shifts, for each resource that has a price.
_CHOICES_PER_FULL_RESOURCE = 18
# A likely shift costs half the mean regret, or at least this share of a step's priced work.
_LEAST_HEAT = 0.02
# At the start, and as a factor by the end: the temperature in likely shifts, and the weight of misfit against cost.
_TEMPERATURE, _COOLING = 0.5, 0.4
_MISFIT_WEIGHT, _MISFIT_GROWTH = 0.07, 5.0
# Every so many moves, a penalty is multiplied by the one if its resource is overloaded, and else by the other.
_REVIEW, _PENALTY_RISE, _PENALTY_FALL = 256, 1.05, 0.998
# It stays between this share of the mean price and so many times that.
_LEAST_PENALTY, _PENALTY_RANGE = 0.05, 1000

# The running sums of the kernel: cost so far; this chain's change in priced cost and in misfit; overloaded resources.
_COST, _PRICED, _MISFIT, _OVERLOADED = 0, 1, 2, 3


class ShiftSetup(NamedTuple):
    """`shifts` lists nodes (from, to) in order of the place left, and `first_shift` where each place's begin."""

    layer: Ints  # by node
    trips: Floats  # by layer
    route: Ints  # by layer: the node at the start
    shifts: Ints
    first_shift: Ints
    load: Floats  # at the start; this and the next three by resource
    limit: Floats
    run_cost: Floats
    price: Floats
    heat: float  # the priced cost of a likely shift


def prepare(relaxation: RoutingRelaxation, dual: RoutingDual, run_cost: Floats) -> ShiftSetup:
    """The cheapest paths at the dual's prices, and the shifts between the nodes that cost little more."""
    problem, rate = relaxation.problem, run_cost + dual.price
    network, layer = problem.network, problem.layer
    _, load, route = relaxation.cheapest(rate, dual.most)
    regret = relaxation.regrets(rate, route)
    choices = np.setdiff1d(np.flatnonzero(dual.most[network.place] > 0), route, assume_unique=True)
    choices = choices[np.argsort(regret[choices], kind="stable")]
    choices = choices[: _CHOICES_PER_FULL_RESOURCE * np.count_nonzero(dual.price)]
    nodes = distinct(choices, route)
    first = np.searchsorted(nodes, network.first_node)
    counts = np.diff(first)[layer[nodes]]
    shifts = np.stack([np.repeat(nodes, counts), nodes[ranges(first[layer[nodes]], counts)]], axis=1)
    shifts = shifts[shifts[:, 0] != shifts[:, 1]]
    shifts = shifts[np.argsort(network.place[shifts[:, 0]], kind="stable")]
    first_shift = np.searchsorted(network.place[shifts[:, 0]], np.arange(len(rate)))
    limit = dual.most * problem.room(dual.makespan)
    heat = max(regret[choices].sum() / 2, _LEAST_HEAT * dual.price.mean() * problem.work[choices].sum())
    heat /= max(len(choices), 1)
    return ShiftSetup(layer, problem.trips, route, shifts, first_shift, load, limit, run_cost, dual.price, heat)


def pack(problem: RoutingProblem, setup: ShiftSetup, moves: int, seed: int, stop: StopFlag) -> RoutingMoves:
    """The best routes that fit, or the starting ones."""
    route = _anneal(problem.network, setup, moves, seed, stop)
    entered = np.setdiff1d(np.arange(len(route)), problem.network.first_layer, assume_unique=True)
    return RoutingMoves(route[entered - 1], route[entered], problem.network.pieces[entered])


@kernel
def _anneal(network: RoutingNetwork, setup: ShiftSetup, moves: int, seed: int, stop: StopFlag) -> Ints:
    """By layer: the node of the cheapest plan that fitted."""
    np.random.seed(seed)
    route, best, load, shifts = setup.route.copy(), setup.route.copy(), setup.load.copy(), setup.shifts
    chain, sums, penalty = np.empty(_LONGEST_CHAIN, np.int64), np.zeros(4), setup.price.copy()
    least_penalty = _LEAST_PENALTY * setup.price.sum() / len(load)
    best_cost, temperature, weight = math.inf, 0.0, 0.0
    for move in range(moves):
        if move % _REVIEW == 0:
            if stop[HALT]:
                break
            temperature = _TEMPERATURE * setup.heat * _COOLING ** (move / moves)
            weight = _MISFIT_WEIGHT * _MISFIT_GROWTH ** (move / moves)
            sums[_OVERLOADED] = 0
            for resource in range(len(load)):
                over = load[resource] > setup.limit[resource]
                sums[_OVERLOADED] += over
                changed = penalty[resource] * (_PENALTY_RISE if over else _PENALTY_FALL)
                penalty[resource] = min(max(changed, least_penalty), _PENALTY_RANGE * least_penalty)
        sums[_PRICED] = sums[_MISFIT] = 0.0
        allowance = -temperature * math.log(1 - np.random.random())
        length, first, end, kept = 0, 0, len(shifts), False
        for _ in range(_DRAWS):
            pick = first + int(np.random.random() * (end - first))
            if route[setup.layer[shifts[pick, 0]]] != shifts[pick, 0]:
                continue
            _shift(network, setup, route, load, penalty, sums, shifts[pick, 0], shifts[pick, 1])
            chain[length], length = pick, length + 1
            kept = sums[_PRICED] + weight * sums[_MISFIT] <= allowance
            reached = network.place[shifts[pick, 1]]
            first, end = setup.first_shift[reached], setup.first_shift[reached + 1]
            if kept or length == _LONGEST_CHAIN or first == end or load[reached] <= setup.limit[reached]:
                break
        if not kept:
            for index in range(length - 1, -1, -1):
                _shift(network, setup, route, load, penalty, sums, shifts[chain[index], 1], shifts[chain[index], 0])
        elif sums[_OVERLOADED] == 0 and sums[_COST] < best_cost:
            best_cost = sums[_COST]
            for layer in range(len(route)):
                best[layer] = route[layer]
    return best


@kernel_helper
def _shift(
    network: RoutingNetwork,
    setup: ShiftSetup,
    route: Ints,
    load: Floats,
    penalty: Floats,
    sums: Floats,
    old: int,
    new: int,
) -> None:
    """Move a step from the old node to the new one, and keep `load` and `sums` up to date."""
    layer, left, reached = setup.layer[old], network.place[old], network.place[new]
    before, after = network.place[route[layer - 1]], network.place[route[layer + 1]]
    travel = setup.trips[layer] * (network.travel[before, reached] - network.travel[before, left])
    travel += setup.trips[layer + 1] * (network.travel[reached, after] - network.travel[left, after])
    route[layer] = new
    _add(setup, load, penalty, sums, left, -network.pieces[layer] * network.piece_time[old])
    _add(setup, load, penalty, sums, reached, network.pieces[layer] * network.piece_time[new])
    _add(setup, load, penalty, sums, network.vehicles, travel)


@kernel_helper
def _add(setup: ShiftSetup, load: Floats, penalty: Floats, sums: Floats, resource: int, time: float) -> None:
    """Misfit is overload at its penalty, and idle time at its price."""
    was = load[resource] - setup.limit[resource]
    load[resource] += time
    now = load[resource] - setup.limit[resource]
    sums[_COST] += setup.run_cost[resource] * time
    sums[_PRICED] += (setup.run_cost[resource] + setup.price[resource]) * time
    sums[_MISFIT] += penalty[resource] * (max(now, 0) - max(was, 0))
    sums[_MISFIT] -= setup.price[resource] * (min(now, 0) - min(was, 0))
    sums[_OVERLOADED] += (now > 0) - (was > 0)
