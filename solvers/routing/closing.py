"""Which workstations to switch off for the greatest saving, so that every step still has one that is on."""

from typing import NamedTuple

import numpy as np

from cellwright.solvers.chains import kernel, kernel_helper
from cellwright.solvers.routing.problem import Flags, Floats, Ints, Problem, offsets

# The search keeps a bit for each of the greatest savings. It takes smaller ones as they are, which keeps it a bound.
_BITS = 62
_MOST_NODES = 2000


class Covers(NamedTuple):
    """Sets of places, of each of which one must be on. Set n is `place[first[n]:first[n + 1]]`."""

    first: Ints
    place: Ints


def covers_of(problem: Problem) -> Covers:
    """The distinct choices of the steps that have no place which is always on."""
    network, usable = problem.network, problem.resources.most > 0
    served = np.logical_or.reduceat((problem.least > 0)[network.place], network.first_node[:-1])
    served[network.first_layer[:-1]] = served[network.first_layer[1:] - 1] = True
    places, first = np.where(usable[network.place], network.place, -1).tolist(), network.first_node.tolist()
    choices = dict.fromkeys(tuple(places[first[layer] : first[layer + 1]]) for layer in np.flatnonzero(~served))
    sets = [[place for place in choice if place >= 0] for choice in choices]
    sizes = np.array([len(each) for each in sets], np.int64)
    return Covers(offsets(sizes), np.array([place for each in sets for place in each], np.int64))


def best_closed(covers: Covers, saving: Floats) -> Flags:
    """[row, resource]: what to close for each row of savings. Where the search is cut short, it closes too much."""
    closed = saving > 0
    _keep_covered(covers, saving, np.argsort(-saving, axis=1, kind="stable"), closed)
    return closed


@kernel
def _keep_covered(covers: Covers, saving: Floats, order: Ints, closed: Flags) -> None:
    bit_of, masks = np.zeros(saving.shape[1], np.int64), np.zeros(len(covers.first), np.int64)
    stack, worth = np.zeros((_BITS + 1, 2), np.int64), np.zeros(_BITS)
    for row in range(len(saving)):
        count = 0
        for rank in range(len(bit_of)):
            searched = rank < _BITS and closed[row, order[row, rank]]
            bit_of[order[row, rank]] = 1 << rank if searched else 0
            if searched:
                worth[rank], count = saving[row, order[row, rank]], rank + 1
        at_risk = 0
        for cover in range(len(covers.first) - 1):
            mask, safe = 0, False
            for entry in range(covers.first[cover], covers.first[cover + 1]):
                mask |= bit_of[covers.place[entry]]
                safe |= bit_of[covers.place[entry]] == 0
            masks[at_risk] = mask
            at_risk += not safe
        best = _branch(masks, at_risk, worth, count, stack)
        for rank in range(count):
            closed[row, order[row, rank]] = best >> rank & 1


@kernel_helper
def _branch(masks: Ints, at_risk: int, worth: Floats, count: int, stack: Ints) -> int:
    """The bits of greatest worth that hold no mask whole. The stack holds the bits taken and those still free."""
    best, best_worth, nodes, depth = 0, 0.0, 0, 1
    stack[0, 0], stack[0, 1] = 0, _still_free(masks, at_risk, 0, (1 << count) - 1)
    while depth:
        depth -= 1
        taken, free, hope = stack[depth, 0], stack[depth, 1], 0.0
        for rank in range(count):
            hope += worth[rank] * ((taken | free) >> rank & 1)
        if hope <= best_worth:
            continue
        nodes += 1
        if not free or nodes > _MOST_NODES:
            best, best_worth = taken | free, hope
            continue
        bit = free & -free
        stack[depth, 1] = free ^ bit
        stack[depth + 1, 0], stack[depth + 1, 1] = taken | bit, _still_free(masks, at_risk, taken | bit, free ^ bit)
        depth += 2
    return best


@kernel_helper
def _still_free(masks: Ints, at_risk: int, taken: int, free: int) -> int:
    """`free` without the last place of any cover."""
    lost = 0
    for cover in range(at_risk):
        rest = masks[cover] & ~taken
        lost |= rest if rest & (rest - 1) == 0 else 0
    return free & ~lost
