"""Packs full units tightly with single routes, by chains of shifts: a step moves, and pushes another step on.

It anneals from the cheapest paths at the guide's prices, over the steps that have a near-equal place at those prices.
A resource may be overloaded on the way, at a fine that grows for as long as it is. Only plans that fit are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints, distinct, ranges
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper
from cellwright.solvers.routing.prices import Guide, Market
from cellwright.solvers.routing.problem import VEHICLES, Moves, Network, Problem

_LONGEST_CHAIN = 4
_REVIEW = 256  # moves between changes to the fines
_CHOICES_PER_FULL_RESOURCE = 18
# The running sums of the kernel: cost so far; this chain's change in priced cost and in misfit; overloaded resources.
_COST, _PRICED, _MISFIT, _OVERLOADED = 0, 1, 2, 3


class Packing(NamedTuple):
    """`shifts` lists nodes (from, to) in order of the place left, and `first_shift` where each place's begin."""

    layer: Ints  # by node
    work: Floats  # by node
    trips: Floats  # by layer
    route: Ints  # by layer: the node at the start
    shifts: Ints
    first_shift: Ints
    load: Floats  # at the start; this and the next three by resource
    limit: Floats
    run_cost: Floats
    price: Floats
    heat: float  # the priced cost of a likely shift


def prepare(market: Market, guide: Guide, run_cost: Floats) -> Packing:
    problem, rate = market.problem, run_cost + guide.price
    network, layer = problem.network, problem.layer
    _, load, route = market.cheapest(rate, guide.most)
    regret = market.regrets(rate, route)
    choices = np.setdiff1d(np.flatnonzero(guide.most[network.place] > 0), route, assume_unique=True)
    choices = choices[np.argsort(regret[choices], kind="stable")]
    choices = choices[: _CHOICES_PER_FULL_RESOURCE * np.count_nonzero(guide.price)]
    nodes = distinct(choices, route)
    first = np.searchsorted(nodes, network.first_node)
    counts = np.diff(first)[layer[nodes]]
    shifts = np.stack([np.repeat(nodes, counts), nodes[ranges(first[layer[nodes]], counts)]], axis=1)
    shifts = shifts[shifts[:, 0] != shifts[:, 1]]
    shifts = shifts[np.argsort(network.place[shifts[:, 0]], kind="stable")]
    first_shift = np.searchsorted(network.place[shifts[:, 0]], np.arange(len(rate)))
    limit = guide.most * problem.room(guide.makespan)
    heat = max(regret[choices].sum() / 2, 0.02 * guide.price.mean() * problem.work[choices].sum()) / max(
        len(choices), 1
    )
    return Packing(
        layer, problem.work, problem.trips, route, shifts, first_shift, load, limit, run_cost, guide.price, heat
    )


def pack(problem: Problem, packing: Packing, moves: int, seed: int, stop: StopFlag) -> Moves:
    """The best routes that fit, or the starting ones."""
    route = _anneal(problem.network, packing, moves, seed, stop)
    entered = np.setdiff1d(np.arange(len(route)), problem.network.first_layer, assume_unique=True)
    return Moves(route[entered - 1], route[entered], problem.pieces[entered])


@kernel
def _anneal(network: Network, packing: Packing, moves: int, seed: int, stop: StopFlag) -> Ints:
    np.random.seed(seed)
    route, best, load, shifts = packing.route.copy(), packing.route.copy(), packing.load.copy(), packing.shifts
    chain, sums, fine = np.empty(_LONGEST_CHAIN, np.int64), np.zeros(4), packing.price.copy()
    least_fine = 0.05 * packing.price.sum() / len(load)
    best_cost, temperature, weight = math.inf, 0.0, 0.0
    for move in range(moves):
        if move % _REVIEW == 0:
            if stop[HALT]:
                break
            temperature, weight = 0.5 * packing.heat * 0.4 ** (move / moves), 0.07 * 5.0 ** (move / moves)
            sums[_OVERLOADED] = 0
            for resource in range(len(load)):
                over = load[resource] > packing.limit[resource]
                sums[_OVERLOADED] += over
                fine[resource] = min(max(fine[resource] * (1.05 if over else 0.998), least_fine), 1000 * least_fine)
        sums[_PRICED] = sums[_MISFIT] = 0.0
        allowance = -temperature * math.log(1 - np.random.random())
        length, first, end, kept = 0, 0, len(shifts), False
        for _ in range(3 * _LONGEST_CHAIN):
            pick = first + int(np.random.random() * (end - first))
            if route[packing.layer[shifts[pick, 0]]] != shifts[pick, 0]:
                continue
            _shift(network, packing, route, load, fine, sums, shifts[pick, 0], shifts[pick, 1])
            chain[length], length = pick, length + 1
            kept = sums[_PRICED] + weight * sums[_MISFIT] <= allowance
            reached = network.place[shifts[pick, 1]]
            first, end = packing.first_shift[reached], packing.first_shift[reached + 1]
            if kept or length == _LONGEST_CHAIN or first == end or load[reached] <= packing.limit[reached]:
                break
        if not kept:
            for index in range(length - 1, -1, -1):
                _shift(network, packing, route, load, fine, sums, shifts[chain[index], 1], shifts[chain[index], 0])
        elif sums[_OVERLOADED] == 0 and sums[_COST] < best_cost:
            best_cost = sums[_COST]
            for layer in range(len(route)):
                best[layer] = route[layer]
    return best


@kernel_helper
def _shift(
    network: Network, packing: Packing, route: Ints, load: Floats, fine: Floats, sums: Floats, old: int, new: int
) -> None:
    layer, left, reached = packing.layer[old], network.place[old], network.place[new]
    before, after = network.place[route[layer - 1]], network.place[route[layer + 1]]
    travel = packing.trips[layer] * (network.travel[before, reached] - network.travel[before, left])
    travel += packing.trips[layer + 1] * (network.travel[reached, after] - network.travel[left, after])
    route[layer] = new
    _add(packing, load, fine, sums, left, -packing.work[old])
    _add(packing, load, fine, sums, reached, packing.work[new])
    _add(packing, load, fine, sums, len(load) + VEHICLES, travel)


@kernel_helper
def _add(packing: Packing, load: Floats, fine: Floats, sums: Floats, resource: int, time: float) -> None:
    """Misfit is overload at its fine, and idle time at its price."""
    was = load[resource] - packing.limit[resource]
    load[resource] += time
    now = load[resource] - packing.limit[resource]
    sums[_COST] += packing.run_cost[resource] * time
    sums[_PRICED] += (packing.run_cost[resource] + packing.price[resource]) * time
    sums[_MISFIT] += fine[resource] * (max(now, 0) - max(was, 0))
    sums[_MISFIT] -= packing.price[resource] * (min(now, 0) - min(was, 0))
    sums[_OVERLOADED] += (now > 0) - (was > 0)
