"""Which workstations to switch off for the greatest saving, so that every step still has one that is on."""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, offsets
from cellwright.solvers.chains import kernel, kernel_helper
from cellwright.solvers.routing.problem import RoutingProblem

# Tuning. The search keeps a bit for each of so many greatest savings, and visits so many nodes. Beyond either it takes
# savings as they are, which keeps the result a bound.
_BITS, _MOST_NODES = 62, 4000
_MASK, _NEXT = 0, 1


class StepCovers(NamedTuple):
    """Sets of places, of each of which one must be on. Set n is `place[first[n]:first[n + 1]]`."""

    first: Ints
    place: Ints


def covers_of(problem: RoutingProblem) -> StepCovers:
    """The distinct choices of the steps that have no place which is always on."""
    network, usable = problem.network, problem.resources.most > 0
    served = np.logical_or.reduceat((problem.least > 0)[network.place], network.first_node[:-1])
    served[network.first_layer[:-1]] = served[network.first_layer[1:] - 1] = True
    places, first = np.where(usable[network.place], network.place, -1).tolist(), network.first_node.tolist()
    choices = dict.fromkeys(tuple(places[first[layer] : first[layer + 1]]) for layer in np.flatnonzero(~served))
    sets = [[place for place in choice if place >= 0] for choice in choices]
    sizes = np.array([len(each) for each in sets], np.int64)
    return StepCovers(offsets(sizes), np.array([place for each in sets for place in each], np.int64))


def best_closed(covers: StepCovers, saving: Floats) -> Flags:
    """[row, resource]: what to close for each row of savings. Where the search is cut short, it closes too much."""
    closed = saving > 0
    _keep_covered(covers, saving, np.argsort(-saving, axis=1, kind="stable"), closed)
    return closed


@kernel
def _keep_covered(covers: StepCovers, saving: Floats, order: Ints, closed: Flags) -> None:
    """Reopen what each row of `closed` must. `order` lists the row's resources by falling `saving`."""
    rank_of, worth = np.zeros(saving.shape[1], np.int64), np.zeros(_BITS)
    stack, chains = np.zeros((_BITS + 1, 3), np.int64), np.zeros((_BITS + len(covers.first), 2), np.int64)
    for row in range(len(saving)):
        count = 0
        for rank in range(len(rank_of)):
            rank_of[order[row, rank]] = rank
            if rank < _BITS and closed[row, order[row, rank]]:
                worth[rank], count = saving[row, order[row, rank]], rank + 1
        best = _branch(chains, _chain_covers(covers, rank_of, count, chains), worth, count, stack)
        for rank in range(count):
            closed[row, order[row, rank]] = best >> rank & 1


@kernel_helper
def _chain_covers(covers: StepCovers, rank_of: Ints, count: int, chains: Ints) -> int:
    """List the covers that could be closed whole. Returns the bits that are free to close.

    Bits are taken in order, so a cover can only bar its last, once its last but one is taken. Row n of `chains` leads
    to the covers whose last but one is bit n; each has a row with its bits, and the next row or zero.
    """
    free = (1 << count) - 1
    for rank in range(count):
        chains[rank, _NEXT] = 0
    for cover in range(len(covers.first) - 1):
        mask, last, second = 0, -1, -1
        for entry in range(covers.first[cover], covers.first[cover + 1]):
            rank = min(rank_of[covers.place[entry]], count)
            mask, last, second = mask | 1 << rank, max(last, rank), max(second, min(last, rank))
        if last < count and second < 0:
            free &= ~mask
        elif last < count:
            chains[_BITS + cover, _MASK], chains[_BITS + cover, _NEXT] = mask, chains[second, _NEXT]
            chains[second, _NEXT] = _BITS + cover
    return free


@kernel_helper
def _branch(chains: Ints, free: int, worth: Floats, count: int, stack: Ints) -> int:
    """The bits of greatest worth that hold no cover whole. The stack has bits taken, bits free, and the next rank."""
    best, best_worth, nodes, depth = 0, 0.0, 0, 1
    stack[0, 0], stack[0, 1], stack[0, 2] = 0, free, 0
    while depth:
        depth -= 1
        taken, free, rank, hope = stack[depth, 0], stack[depth, 1], stack[depth, 2], 0.0
        for each in range(count):
            hope += worth[each] * ((taken | free) >> each & 1)
        if hope <= best_worth:
            continue
        nodes += 1
        if not free or nodes > _MOST_NODES:
            best, best_worth = taken | free, hope
            continue
        while not free >> rank & 1:
            rank += 1
        taken, free, row = taken | 1 << rank, free ^ 1 << rank, chains[rank, _NEXT]
        stack[depth, 1] = free
        while row:
            rest = chains[row, _MASK] & ~taken
            free &= ~rest if rest & (rest - 1) == 0 else free
            row = chains[row, _NEXT]
        stack[depth + 1, 0], stack[depth + 1, 1], stack[depth + 1, 2] = taken, free, rank
        depth += 2
    return best
