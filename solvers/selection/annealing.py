"""Simulated annealing that gives each lot of work to a group. Slots, tools and time beyond a limit are penalised.

Most moves would add far too many slots. Two tables, `missing` and `alone`, show that at a glance, so few are made.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper

LOTS_PER_UNIT = 6
# Temperatures, in mean slots of an operation: for a random start, for a good one, and for the end.
HOT, WARM, _COLD = 0.15, 0.08, 0.01
# Every slot in use costs a share of a slot too many, which draws operations with the same tools together.
# The share is this multiple of the temperature: it must fade, or it would pay for a little overload to the end.
_PULL = 4.0
# A move is hopeless if it costs this many times the temperature.
_HOPELESS = 8
_MADE = 5


class Lots(NamedTuple):
    """A lot's choices run from `first` to before `last`. The rest is by choice; `choice_of` by kind and group."""

    kind: Ints
    first: Ints
    last: Ints
    group: Ints
    operation: Ints
    load: Floats
    choice_of: Ints


class Room(NamedTuple):
    """The kits of each operation and the operations of each kit (as in `KitArrays`), and the limits."""

    kit_starts: Ints
    kits: Ints
    user_starts: Ints
    users: Ints
    needs: Ints
    slots: Ints
    stock: Ints
    capacity: Floats
    scale: float


class State(NamedTuple):
    """By group and operation: its `lots`, the slots `missing` for it, and those that it `alone` needs.

    By group and kit: how many operations need it, and the sum of their numbers, which names the only one.
    `members` lists the `size` lots of each group, and `position` is a lot's place there.
    """

    choice: Ints
    lots: Ints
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

    @classmethod
    def empty(cls, lots: Lots, room: Room) -> "State":
        count, groups, operations, kits = len(lots.kind), len(room.slots), len(room.kit_starts) - 1, len(room.needs)
        slots_so_far = np.concatenate([[0], np.cumsum(room.needs[room.kits, 0])])

        def zeros(*shape: int) -> Ints:
            return np.zeros(shape, np.int64)

        return cls(
            choice=zeros(count),
            lots=zeros(groups, operations),
            missing=np.tile(np.diff(slots_so_far[room.kit_starts]), (groups, 1)),
            alone=zeros(groups, operations),
            user_count=zeros(groups, kits),
            user_sum=zeros(groups, kits),
            slots=zeros(groups),
            stock=zeros(len(room.stock)),
            load=np.zeros((groups, lots.load.shape[1])),
            members=zeros(groups, count),
            size=zeros(groups),
            position=zeros(count),
        )


@kernel
def anneal(
    seed: int, stop: StopFlag, moves: int, hot: float, lots: Lots, room: Room, state: State, best: Ints, trail: Ints
) -> float:
    """From the choice of each lot in `best`, leave the best choices there and return their penalty.

    `trail` is scratch space. A lot that is really moved counts as `_MADE` of the `moves`.
    """
    np.random.seed(seed)
    penalty, heat, pull, spent, next_look = 0.0, 0.0, 0.0, 0, 0
    for lot in range(len(best)):
        penalty += _enter(lots, room, state, lot, best[lot])
    least, slots_over = penalty, _slots_over(room, state)
    while spent < moves and least > 1e-8:
        if spent >= next_look:
            if stop[HALT]:
                break
            temperature = hot * (_COLD / hot) ** (spent / moves)
            heat, pull, next_look = temperature * room.scale, temperature * _PULL, spent + 1024
        spent += 1
        moved, together, at_least = _propose(lots, room, state, trail, pull)
        # The move may also end a penalty for time or stock.
        at_least -= min(penalty - slots_over, room.scale / 2)
        if not moved or at_least > _HOPELESS * heat:
            continue
        allowed = -heat * math.log(1 - np.random.random())
        if at_least > allowed:
            continue
        source, target = lots.group[state.choice[trail[0, 0]]], lots.group[trail[0, 1]]
        if together:
            moved = _add_fellows(lots, state, trail, moved)
        spent += _MADE * moved
        slots_before = state.slots[source] + state.slots[target]
        change = _exchange(lots, room, state, trail, moved)
        if change + pull * (state.slots[source] + state.slots[target] - slots_before) > allowed:
            _exchange(lots, room, state, trail, moved)
            continue
        penalty, slots_over = penalty + change, _slots_over(room, state)
        if penalty < least - 1e-9:
            least = penalty
            for lot in range(len(best)):
                best[lot] = state.choice[lot]
    return least if least > 1e-8 else 0.0


@kernel_helper
def _propose(lots: Lots, room: Room, state: State, trail: Ints, pull: float) -> tuple[int, bool, float]:
    """Put a lot and its new choice on the trail, and at times one that goes the other way.

    Returns how many, whether the first takes its operation's other lots along, and the least that the slots will cost.
    """
    lot = _below(len(lots.kind))
    old, new = state.choice[lot], lots.first[lot] + _below(lots.last[lot] - lots.first[lot])
    source, target, operation = lots.group[old], lots.group[new], lots.operation[old]
    draw, moved = np.random.random(), int(new != old)
    trail[0, 0], trail[0, 1] = lot, new
    together = 0.4 < draw < 0.8 and state.lots[source, operation] > 1 and state.alone[source, operation] > 0
    at_source = -state.alone[source, operation] if together or state.lots[source, operation] == 1 else 0
    at_target = state.missing[target, lots.operation[new]]
    if moved and draw < 0.7 and state.size[target]:
        other = state.members[target, _below(state.size[target])]
        back, its = lots.choice_of[lots.kind[other], source], lots.operation[state.choice[other]]
        if back >= 0:
            trail[1, 0], trail[1, 1], moved = other, back, 2
            at_source += state.missing[source, lots.operation[back]]
            at_target -= state.alone[target, its] if state.lots[target, its] == 1 else 0
    penalty = _slot_penalty(room, state, source, at_source) + _slot_penalty(room, state, target, at_target)
    return moved, together, penalty + pull * (at_source + at_target)


@kernel_helper
def _add_fellows(lots: Lots, state: State, trail: Ints, moved: int) -> int:
    """An operation leaves a magazine only with the last of its lots, so those follow the trail's first."""
    lot, target = trail[0, 0], lots.group[trail[0, 1]]
    source, operation = lots.group[state.choice[lot]], lots.operation[state.choice[lot]]
    for index in range(state.size[source]):
        fellow = state.members[source, index]
        if fellow != lot and lots.operation[state.choice[fellow]] == operation:
            trail[moved, 0], trail[moved, 1] = fellow, lots.choice_of[lots.kind[fellow], target]
            moved += trail[moved, 1] >= 0
    return moved


@kernel_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _slots_over(room: Room, state: State) -> int:
    over = 0
    for group in range(len(room.slots)):
        over += max(state.slots[group] - room.slots[group], 0)
    return over


@kernel_helper
def _slot_penalty(room: Room, state: State, group: int, more: int) -> int:
    beyond = state.slots[group] - room.slots[group]
    return int(max(beyond + more, 0) - max(beyond, 0))


@kernel_helper
def _exchange(lots: Lots, room: Room, state: State, trail: Ints, moved: int) -> float:
    """Give each lot of the trail its choice there, and note the old one: doing so again undoes it."""
    change = 0.0
    for index in range(moved):
        lot, new = trail[index, 0], trail[index, 1]
        trail[index, 1] = state.choice[lot]
        change += _leave(lots, room, state, lot) + _enter(lots, room, state, lot, new)
    return change


@kernel_helper
def _enter(lots: Lots, room: Room, state: State, lot: int, choice: int) -> float:
    group = lots.group[choice]
    state.choice[lot], state.position[lot] = choice, state.size[group]
    state.members[group, state.size[group]] = lot
    state.size[group] += 1
    return _count(lots, room, state, choice, 1)


@kernel_helper
def _leave(lots: Lots, room: Room, state: State, lot: int) -> float:
    group = lots.group[state.choice[lot]]
    state.size[group] -= 1
    last = state.members[group, state.size[group]]
    state.members[group, state.position[lot]], state.position[last] = last, state.position[lot]
    return _count(lots, room, state, state.choice[lot], -1)


@kernel_helper
def _count(lots: Lots, room: Room, state: State, choice: int, sign: int) -> float:
    """Count a lot in (1) or out (-1) of its group. Returns the change in penalty."""
    group, operation, periods = lots.group[choice], lots.operation[choice], lots.load.shape[1]
    overload = 0.0
    for period in range(periods):
        overload -= max(state.load[group, period], room.capacity[group])
        state.load[group, period] += sign * lots.load[choice, period]
        overload += max(state.load[group, period], room.capacity[group])
    change = overload * room.scale * LOTS_PER_UNIT / math.sqrt(periods)
    state.lots[group, operation] += sign
    if state.lots[group, operation] != (sign > 0):
        return change
    change -= max(state.slots[group] - room.slots[group], 0)
    for index in range(room.kit_starts[operation], room.kit_starts[operation + 1]):
        change += _count_user(room, state, group, room.kits[index], operation, sign)
    return float(change + max(state.slots[group] - room.slots[group], 0))


@kernel_helper
def _count_user(room: Room, state: State, group: int, kit: int, operation: int, sign: int) -> float:
    """Count an operation in or out as a user of the group's kit. Returns the change in the penalty for stock."""
    slots, tool, copies = room.needs[kit, 0], room.needs[kit, 1], room.needs[kit, 2]
    others = state.user_count[group, kit] - (sign < 0)
    if others == 1:
        state.alone[group, state.user_sum[group, kit] - operation * (sign < 0)] -= sign * slots
    state.user_count[group, kit] += sign
    state.user_sum[group, kit] += sign * operation
    if others:
        return 0.0
    state.slots[group] += sign * slots
    state.alone[group, operation] += sign * slots
    for index in range(room.user_starts[kit], room.user_starts[kit + 1]):
        state.missing[group, room.users[index]] -= sign * slots
    if not copies:
        return 0.0
    short = state.stock[tool] - room.stock[tool]
    state.stock[tool] += sign * copies
    return float(max(short + sign * copies, 0) - max(short, 0)) * room.scale / 2
