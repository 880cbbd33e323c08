"""Bin packing by simulated annealing: each item of work goes to a group of units, which is its bin.

Slots, tools and time beyond a limit are penalised, in slots. Most moves would add far too many slots. Two tables,
`missing` and `alone`, show that at a glance, so few moves have to be made and undone.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints, offsets
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper

CHAINS = 2
# Work is cut into items, and a unit has time for at least this many.
ITEMS_PER_UNIT = 6
# A chain's moves at full effort: so many for each choice, and so many for each pair of choices.
_MOVES_A_CHOICE, _MOVES_A_PAIR = 1000, 6
_MOST_MOVES = 16_000_000
_FEWEST_MOVES_AN_ITEM = 300
# An item that is really moved counts as this many moves more.
_MADE = 5
# Temperatures, in mean slots of an operation: for a random start, for a good one, and for the end.
HOT, WARM, _COLD = 0.15, 0.08, 0.01
# The temperature falls, and the clock is heeded, after every so many moves.
_MOVES_A_TEMPERATURE = 1024
# One draw from 0 to 1 picks the kind of move. Below this, another item comes back in exchange.
_SWAP_BELOW = 0.7
# Between these, all items of the operation move together.
_TOGETHER_ABOVE, _TOGETHER_BELOW = 0.4, 0.8
# Every slot in use costs a share of a slot too many, which draws operations with the same tools together.
# The share is this multiple of the temperature: it must fade, or it would pay for a little overload to the end.
_SLOT_COST = 4.0
# A copy of a tool beyond the stock costs this share of an operation's mean slots. An item's time too much costs all.
_COPY_PENALTY = 0.5
# A move is refused without a draw if it costs this many times the temperature.
_HOPELESS = 8


class WorkItems(NamedTuple):
    """Items of one `kind` are equal parts of the same jobs. A choice is a group that can take an item of some kind.

    By item: its `kind`, and its choices, from `first` to before `last`. By choice: the `group`, the `operation` (as in
    `KitArrays`) and the `load` in each period, in units. `choice_of` is by kind and group, and -1 for none.
    """

    kind: Ints
    first: Ints
    last: Ints
    group: Ints
    operation: Ints
    load: Floats
    choice_of: Ints


class ToolBins(NamedTuple):
    """The `kits` of each operation, the `users` of each kit and its `needs` (as in `KitArrays`), and the limits.

    `slots` and `capacity` (in units) are by group, and `stock` by tool. `scale` is the mean slots of an operation.
    """

    kit_starts: Ints
    kits: Ints
    user_starts: Ints
    users: Ints
    needs: Ints
    slots: Ints
    stock: Ints
    capacity: Floats
    scale: float


class PackingState(NamedTuple):
    """The `choice` of each item, and what follows from those.

    By group and operation: its `items`, the slots `missing` for it, and those that it `alone` needs. By group and kit:
    how many operations need it, and the sum of their numbers, which names the only one. In use are `slots` by group,
    `stock` by tool, and `load` by group and period. `members` lists the `size` items of each group, and `position` is
    an item's index there. `move` is scratch space: a row of (item, new choice) for each item that a move shifts.
    """

    choice: Ints
    items: Ints
    missing: Ints
    alone: Ints
    user_count: Ints
    user_sum: Ints
    slots: Ints
    stock: Ints
    load: Floats
    members: Ints
    size: Ints
    position: Ints
    move: Ints

    @classmethod
    def empty(cls, items: WorkItems, bins: ToolBins) -> "PackingState":
        """The state before any item has a group."""
        count, groups, operations, kits = len(items.kind), len(bins.slots), len(bins.kit_starts) - 1, len(bins.needs)
        slots_so_far = offsets(bins.needs[bins.kits, 0])

        def zeros(*shape: int) -> Ints:
            return np.zeros(shape, np.int64)

        return cls(
            choice=zeros(count),
            items=zeros(groups, operations),
            missing=np.tile(np.diff(slots_so_far[bins.kit_starts]), (groups, 1)),
            alone=zeros(groups, operations),
            user_count=zeros(groups, kits),
            user_sum=zeros(groups, kits),
            slots=zeros(groups),
            stock=zeros(len(bins.stock)),
            load=np.zeros((groups, items.load.shape[1])),
            members=zeros(groups, count),
            size=zeros(groups),
            position=zeros(count),
            move=zeros(count + 1, 2),
        )


def move_count(items: WorkItems, effort: float) -> float:
    """A chain's moves at this share of the full effort."""
    choices = int((items.last - items.first).sum())
    full = min(_MOST_MOVES, _MOVES_A_CHOICE * choices + _MOVES_A_PAIR * choices**2)
    return max(_FEWEST_MOVES_AN_ITEM * len(items.kind), effort * full)


@kernel
def anneal(
    seed: int, stop: StopFlag, moves: int, hot: float, items: WorkItems, bins: ToolBins, state: PackingState, best: Ints
) -> float:
    """From an empty state and each item's choice in `best`, leave the best choices there and return their penalty."""
    np.random.seed(seed)
    move = state.move
    penalty, heat, slot_cost, spent, next_cooling = 0.0, 0.0, 0.0, 0, 0
    for item in range(len(best)):
        penalty += _enter(items, bins, state, item, best[item])
    least, slots_over = penalty, _slots_over(bins, state)
    while spent < moves and least > 1e-8:
        if spent >= next_cooling:
            if stop[HALT]:
                break
            temperature = hot * (_COLD / hot) ** (spent / moves)
            heat, slot_cost = temperature * bins.scale, temperature * _SLOT_COST
            next_cooling = spent + _MOVES_A_TEMPERATURE
        spent += 1
        moved, together, at_least = _propose(items, bins, state, move, slot_cost)
        # The move may also end a penalty for time or stock.
        at_least -= min(penalty - slots_over, bins.scale * _COPY_PENALTY)
        if not moved or at_least > _HOPELESS * heat:
            continue
        allowed = -heat * math.log(1 - np.random.random())
        if at_least > allowed:
            continue
        source, target = items.group[state.choice[move[0, 0]]], items.group[move[0, 1]]
        if together:
            moved = _add_same_operation(items, state, move, moved)
        spent += _MADE * moved
        slots_before = state.slots[source] + state.slots[target]
        change = _exchange(items, bins, state, move, moved)
        if change + slot_cost * (state.slots[source] + state.slots[target] - slots_before) > allowed:
            _exchange(items, bins, state, move, moved)
            continue
        penalty, slots_over = penalty + change, _slots_over(bins, state)
        if penalty < least - 1e-9:
            least = penalty
            for item in range(len(best)):
                best[item] = state.choice[item]
    return least if least > 1e-8 else 0.0


@kernel_helper
def _propose(
    items: WorkItems, bins: ToolBins, state: PackingState, move: Ints, slot_cost: float
) -> tuple[int, bool, float]:
    """Write into `move` an item and its new choice, and at times one that goes the other way.

    Returns how many, whether the first takes its operation's other items along, and the least that the slots will cost.
    """
    item = _below(len(items.kind))
    old, new = state.choice[item], items.first[item] + _below(items.last[item] - items.first[item])
    source, target, operation = items.group[old], items.group[new], items.operation[old]
    draw, moved = np.random.random(), int(new != old)
    move[0, 0], move[0, 1] = item, new
    count, freed = state.items[source, operation], state.alone[source, operation]
    together = _TOGETHER_ABOVE < draw < _TOGETHER_BELOW and count > 1 and freed > 0
    at_source = -freed if together or count == 1 else 0
    at_target = state.missing[target, items.operation[new]]
    if moved and draw < _SWAP_BELOW and state.size[target]:
        other = state.members[target, _below(state.size[target])]
        back, its = items.choice_of[items.kind[other], source], items.operation[state.choice[other]]
        if back >= 0:
            move[1, 0], move[1, 1], moved = other, back, 2
            at_source += state.missing[source, items.operation[back]]
            at_target -= state.alone[target, its] if state.items[target, its] == 1 else 0
    penalty = _slot_penalty(bins, state, source, at_source) + _slot_penalty(bins, state, target, at_target)
    return moved, together, penalty + slot_cost * (at_source + at_target)


@kernel_helper
def _add_same_operation(items: WorkItems, state: PackingState, move: Ints, moved: int) -> int:
    """An operation leaves a magazine only with the last of its items, so those follow the move's first."""
    item, target = move[0, 0], items.group[move[0, 1]]
    source, operation = items.group[state.choice[item]], items.operation[state.choice[item]]
    for index in range(state.size[source]):
        other = state.members[source, index]
        if other != item and items.operation[state.choice[other]] == operation:
            move[moved, 0], move[moved, 1] = other, items.choice_of[items.kind[other], target]
            moved += move[moved, 1] >= 0
    return moved


@kernel_helper
def _below(count: int) -> int:
    """A random whole number below the count."""
    return int(np.random.random() * count)


@kernel_helper
def _slots_over(bins: ToolBins, state: PackingState) -> int:
    """The slots in use beyond the magazines, over all groups."""
    over = 0
    for group in range(len(bins.slots)):
        over += max(state.slots[group] - bins.slots[group], 0)
    return over


@kernel_helper
def _slot_penalty(bins: ToolBins, state: PackingState, group: int, more: int) -> int:
    """What so many more slots in use would add to the group's penalty."""
    beyond = state.slots[group] - bins.slots[group]
    return int(max(beyond + more, 0) - max(beyond, 0))


@kernel_helper
def _exchange(items: WorkItems, bins: ToolBins, state: PackingState, move: Ints, moved: int) -> float:
    """Give each item of the move its choice there, and note the old one: doing so again undoes it."""
    change = 0.0
    for index in range(moved):
        item, new = move[index, 0], move[index, 1]
        move[index, 1] = state.choice[item]
        change += _leave(items, bins, state, item) + _enter(items, bins, state, item, new)
    return change


@kernel_helper
def _enter(items: WorkItems, bins: ToolBins, state: PackingState, item: int, choice: int) -> float:
    """Add an item to the group of this choice. Returns the change in penalty."""
    group = items.group[choice]
    state.choice[item], state.position[item] = choice, state.size[group]
    state.members[group, state.size[group]] = item
    state.size[group] += 1
    return _count(items, bins, state, choice, 1)


@kernel_helper
def _leave(items: WorkItems, bins: ToolBins, state: PackingState, item: int) -> float:
    """Take an item out of its group. Returns the change in penalty."""
    group = items.group[state.choice[item]]
    state.size[group] -= 1
    last = state.members[group, state.size[group]]
    state.members[group, state.position[item]], state.position[last] = last, state.position[item]
    return _count(items, bins, state, state.choice[item], -1)


@kernel_helper
def _count(items: WorkItems, bins: ToolBins, state: PackingState, choice: int, sign: int) -> float:
    """Count an item in (1) or out (-1) of its group. Returns the change in penalty."""
    group, operation, periods = items.group[choice], items.operation[choice], items.load.shape[1]
    overload = 0.0
    for period in range(periods):
        overload -= max(state.load[group, period], bins.capacity[group])
        state.load[group, period] += sign * items.load[choice, period]
        overload += max(state.load[group, period], bins.capacity[group])
    change = overload * bins.scale * ITEMS_PER_UNIT / math.sqrt(periods)
    state.items[group, operation] += sign
    if state.items[group, operation] != (sign > 0):
        return change
    change -= max(state.slots[group] - bins.slots[group], 0)
    for index in range(bins.kit_starts[operation], bins.kit_starts[operation + 1]):
        change += _count_user(bins, state, group, bins.kits[index], operation, sign)
    return float(change + max(state.slots[group] - bins.slots[group], 0))


@kernel_helper
def _count_user(bins: ToolBins, state: PackingState, group: int, kit: int, operation: int, sign: int) -> float:
    """Count an operation in or out as a user of the group's kit. Returns the change in the penalty for stock."""
    slots, tool, copies = bins.needs[kit, 0], bins.needs[kit, 1], bins.needs[kit, 2]
    others = state.user_count[group, kit] - (sign < 0)
    if others == 1:
        state.alone[group, state.user_sum[group, kit] - operation * (sign < 0)] -= sign * slots
    state.user_count[group, kit] += sign
    state.user_sum[group, kit] += sign * operation
    if others:
        return 0.0
    state.slots[group] += sign * slots
    state.alone[group, operation] += sign * slots
    for index in range(bins.user_starts[kit], bins.user_starts[kit + 1]):
        state.missing[group, bins.users[index]] -= sign * slots
    if not copies:
        return 0.0
    short = state.stock[tool] - bins.stock[tool]
    state.stock[tool] += sign * copies
    return float(max(short + sign * copies, 0) - max(short, 0)) * bins.scale * _COPY_PENALTY
