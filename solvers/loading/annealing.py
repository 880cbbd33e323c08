"""Simulated annealing over loadings that all keep the limits. A pair is a unit with an operation that it could hold.

An operation with work on a unit leaves it only if another unit of that machine, loaded with it, takes the work over.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper

CHAINS = 2
# A chain's moves at effort 1: so many for each pair, up to a most.
MOVES_A_PAIR, MOST_MOVES = 1500, 4_000_000
# Temperatures, in assignments.
_HOT, _COLD = 0.3, 0.05
# The temperature falls, and the clock is heeded, after every so many moves.
_MOVES_A_TEMPERATURE = 1024
# How a pair is loaded, by one draw from 0 to 1: below the first value instead of another operation on its unit, above
# the second instead of its operation on another unit, and else in addition.
_SAME_UNIT_BELOW, _SAME_OPERATION_ABOVE = 0.5, 0.8
# An assignment is worth one. These are added for an operation's first unit (halved for each more), and for today's.
_COVER, _KEPT = 0.1, 0.01
_NONE = -1


class LoadingPairs(NamedTuple):
    """By pair: its `unit`, its `operation`, and whether it is loaded `today`.

    `pair_of` is by unit and operation (-1 for none), and `machine` by unit. Operations and kits are as in `KitArrays`.
    """

    unit: Ints
    operation: Ints
    today: Flags
    pair_of: Ints
    machine: Ints
    kit_starts: Ints
    kits: Ints
    needs: Ints


class LoadingState(NamedTuple):
    """By pair: whether it is `loaded`, and how `busy` it keeps its unit in each period, as a share of its time.

    `cover` counts the units of each operation, and `user_count` the operations that need a kit, by unit and kit. Left
    over are `free_slots` by unit, `free_stock` by tool, and `free_time` by unit and period. `members` lists the `size`
    loaded pairs of each unit, and `position` is a pair's index there.
    """

    loaded: Flags
    busy: Floats
    cover: Ints
    user_count: Ints
    free_slots: Ints
    free_stock: Ints
    free_time: Floats
    members: Ints
    size: Ints
    position: Ints


@kernel
def anneal(seed: int, stop: StopFlag, moves: int, pairs: LoadingPairs, state: LoadingState, best: Flags) -> None:
    """From an empty state and the loading in `best`, a flag for each pair, leave the best loading found there."""
    np.random.seed(seed)
    count, value, most, heat = len(best), 0.0, 0.0, _HOT
    for pair in range(count):
        _toggle(pairs, state, pair if best[pair] else _NONE)
    for move in range(moves):
        if move % _MOVES_A_TEMPERATURE == 0:
            if stop[HALT]:
                break
            heat = _HOT * (_COLD / _HOT) ** (move / moves)
        pair = int(np.random.random() * count)
        going, coming = (pair, _NONE) if state.loaded[pair] else (_to_replace(pairs, state, pair), pair)
        gain = _toggle(pairs, state, going) + _toggle(pairs, state, coming)
        wanted = _fits(pairs, state, coming) and (gain >= 0 or np.random.random() < math.exp(gain / heat))
        if not (wanted and _hand_over(pairs, state, going)):
            _toggle(pairs, state, coming)
            _toggle(pairs, state, going)
            continue
        value += gain
        if value > most + 1e-9:
            most = value
            for pair in range(count):
                best[pair] = state.loaded[pair]


@kernel_helper
def _to_replace(pairs: LoadingPairs, state: LoadingState, pair: int) -> int:
    """Another operation on the pair's unit, its operation on another unit, or none."""
    draw, unit = np.random.random(), pairs.unit[pair]
    if draw < _SAME_UNIT_BELOW and state.size[unit]:
        return int(state.members[unit, int(np.random.random() * state.size[unit])])
    other = pairs.pair_of[int(np.random.random() * len(pairs.machine)), pairs.operation[pair]]
    return int(other) if draw > _SAME_OPERATION_ABOVE and other != _NONE and state.loaded[other] else _NONE


@kernel_helper
def _toggle(pairs: LoadingPairs, state: LoadingState, pair: int) -> float:
    """Load the pair, or unload it if it is loaded. Returns the gain."""
    if pair == _NONE:
        return 0.0
    unit, operation, sign = pairs.unit[pair], pairs.operation[pair], -1 if state.loaded[pair] else 1
    state.loaded[pair] = sign > 0
    if sign > 0:
        state.members[unit, state.size[unit]], state.position[pair] = pair, state.size[unit]
    else:
        last = state.members[unit, state.size[unit] - 1]
        state.members[unit, state.position[pair]], state.position[last] = last, state.position[pair]
    state.size[unit] += sign
    for index in range(pairs.kit_starts[operation], pairs.kit_starts[operation + 1]):
        kit = pairs.kits[index]
        state.user_count[unit, kit] += sign
        if state.user_count[unit, kit] == (sign > 0):
            state.free_slots[unit] -= sign * pairs.needs[kit, 0]
            if pairs.needs[kit, 2]:
                state.free_stock[pairs.needs[kit, 1]] -= sign * pairs.needs[kit, 2]
    others = state.cover[operation] - (sign < 0)
    state.cover[operation] += sign
    return float(sign * (1 + _KEPT * pairs.today[pair] + _COVER / (1 << min(others, 30))))


@kernel_helper
def _fits(pairs: LoadingPairs, state: LoadingState, pair: int) -> bool:
    """Whether the limits hold, now that the pair is loaded."""
    if pair == _NONE:
        return True
    if state.free_slots[pairs.unit[pair]] < 0:
        return False
    operation = pairs.operation[pair]
    for index in range(pairs.kit_starts[operation], pairs.kit_starts[operation + 1]):
        kit = pairs.kits[index]
        if pairs.needs[kit, 2] and state.free_stock[pairs.needs[kit, 1]] < 0:
            return False
    return True


@kernel_helper
def _hand_over(pairs: LoadingPairs, state: LoadingState, pair: int) -> bool:
    """Pass the pair's work, if it has any, to a unit of its machine that has the operation and the time."""
    periods, idle = state.busy.shape[1], True
    for period in range(0 if pair == _NONE else periods):
        idle = idle and state.busy[pair, period] == 0
    if idle:
        return True
    source = pairs.unit[pair]
    for target in range(len(pairs.machine)):
        successor = pairs.pair_of[target, pairs.operation[pair]]
        fits = pairs.machine[target] == pairs.machine[source] and state.loaded[successor]
        for period in range(periods):
            fits = fits and state.busy[pair, period] <= state.free_time[target, period]
        if fits:
            for period in range(periods):
                state.free_time[target, period] -= state.busy[pair, period]
                state.free_time[source, period] += state.busy[pair, period]
                state.busy[successor, period] += state.busy[pair, period]
                state.busy[pair, period] = 0
            return True
    return False
