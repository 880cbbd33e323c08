"""Simulated annealing of the order of the units in each bay. Units are set down in that order, past any obstacle.

The units of a *group* follow one another, so each is a stretch of its bay: one row, or two that face each other.
A group is a cell, a piece of a cell that is too long for one bay, or a unit in no cell.
Lengths are `along` the bays and `across` them, and a row's side is 0 below its aisle and 1 above.
`records.py` describes the records.
"""

from typing import Any, NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, inlined_helper, kernel, kernel_helper
from cellwright.solvers.layout.records import Record, Records

# Lengths that differ by less than this are equal.
_TOUCH = 1e-7
# The number of temperatures, and the share of them after which only gains are taken.
_STEPS, _GREEDY_FROM = 100, 0.95
# What a move, and each unit that it sets down, count for beside one link that it measures.
_MOVE_WORK, _UNIT_WORK = 30, 4
# Of the moves that are no swaps of two units, the shares that: move a unit, turn one or send it across the aisle,
# slide a unit or a whole bay, and reverse or mirror a stretch. The rest exchange two stretches.
_MOVES, _TURNS, _SLIDES, _REVERSALS = 0.3, 0.45, 0.62, 0.75
# No move is taken to gain more than this for each unit that it shifts, in units of a mean weight x a typical length.
_HOPELESS = 1.0
# A partner is anywhere if a draw is below this, else within so many places of the unit or of one that it is linked to.
_ANYWHERE, _NEARBY = 0.3, 5


class RowArrays(NamedTuple):
    """What stays the same. `shapes` is [unit, turn, (length, depth)], and `drives` is between `junctions`.

    `least_gaps` has rows of (unit, unit, gap).
    """

    units: Records
    links: Records
    shapes: Floats
    bays: Records
    rows: Records
    obstacles: Records
    junctions: Floats
    drives: Floats
    least_gaps: Floats


class RowState(NamedTuple):
    """`slots` is [bay, place in its order], of which `counts` are in use. `offsets` are left free at each start."""

    slots: Records
    counts: Ints
    offsets: Floats
    places: Records


class _RowMove(NamedTuple):
    """The two bays as they were before a move, the places after it, and the units whose place it changes."""

    slots: Records
    places: Records
    changed: Ints
    is_changed: Any
    outlines: Floats


@kernel
def anneal(arrays: RowArrays, state: RowState, settings: Records, work: int, seed: int, stop: StopFlag) -> Any:
    """The best cost within the rules (infinite if none), the length that the last floor lacks, and the best's state."""
    np.random.seed(seed)
    rules, slots, places = settings[0], state.slots, state.places
    kept_slots, outlines = np.empty((2, slots.shape[1]), slots.dtype), np.empty((rules.cells, 4))
    trial = _RowMove(
        kept_slots, places.copy(), np.empty(len(places), np.int64), np.zeros(len(places), np.bool_), outlines
    )
    best = RowState(slots.copy(), state.counts.copy(), state.offsets.copy(), places.copy())
    excess, least, done = np.zeros(len(arrays.bays) + 1), np.inf, 0
    for bay in range(len(arrays.bays)):
        excess[bay] = _set_down(arrays, state, trial.places, rules, bay)
    for i in range(rules.free):
        places[i] = trial.places[i]
    excess[-1] = _crowding(arrays, places, outlines, rules)
    for step in range(_STEPS + 1):
        cost = _cost(arrays, places, rules) if _sum(excess) < _TOUCH else np.inf
        if cost < least:
            least = cost
            _copy(state, best)
        if step == _STEPS or stop[HALT] or not work:
            break
        progress = step / (_STEPS - 1)
        heat = rules.hot * (rules.cold / rules.hot) ** (progress / _GREEDY_FROM) if progress < _GREEDY_FROM else 0.0
        price = rules.mild * (rules.harsh / rules.mild) ** progress
        while done < work // _STEPS * (step + 1) and not stop[HALT]:
            done += _try_move(arrays, state, trial, rules, excess, heat, price)
            if 100 * (step + 1) < stop[DUE] * _STEPS:
                stop[HURRIED], done = 1, work // _STEPS * (step + 1)
    return least, _sum(excess), best.slots, best.counts, best.offsets, best.places


@inlined_helper
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inlined_helper
def _copy(state: RowState, into: RowState) -> None:
    for bay in range(len(state.counts)):
        into.counts[bay], into.offsets[bay] = state.counts[bay], state.offsets[bay]
        for k in range(state.counts[bay]):
            into.slots[bay, k] = state.slots[bay, k]
    for i in range(len(state.places)):
        into.places[i] = state.places[i]


@inlined_helper
def _try_move(
    arrays: RowArrays, state: RowState, trial: _RowMove, rules: Record, excess: Floats, heat: float, price: float
) -> int:
    """Change one bay or two, and put them back unless the cost falls or chance allows it. Returns the work done."""
    unit, draw = _below(rules.free), np.random.random()
    draw = (draw - rules.swaps) / (1 - rules.swaps)
    first, at = state.places[unit].bay, state.places[unit].slot
    second, to = _partner(arrays, state, rules, unit, draw < _MOVES) if not _MOVES <= draw < _REVERSALS else (first, at)
    bays, sides = (first, second), 1 + (first != second)
    counts, offsets = (state.counts[first], state.counts[second]), (state.offsets[first], state.offsets[second])
    for k in range(sides):
        for slot in range(counts[k]):
            trial.slots[k, slot] = state.slots[bays[k], slot]
    if not _change(arrays, state, trial.slots, rules, draw, (first, at, second, to)):
        return _MOVE_WORK
    work, moved, budget = _MOVE_WORK, 0, -heat * np.log(1 - np.random.random())
    before = excess[first], excess[second], excess[-1]
    for k in range(sides):
        excess[bays[k]] = _set_down(arrays, state, trial.places, rules, bays[k])
        budget -= price * (excess[bays[k]] - before[k])
        work += _UNIT_WORK * state.counts[bays[k]]
        for slot in range(state.counts[bays[k]]):
            i = state.slots[bays[k], slot].unit
            old, new = state.places[i], trial.places[i]
            if (
                old.along != new.along
                or old.across != new.across
                or old.length != new.length
                or old.gapped != new.gapped
            ):
                trial.changed[moved], trial.is_changed[i], moved = i, True, moved + 1
    excess[-1] = _crowding(arrays, trial.places, trial.outlines, rules)
    budget -= price * (excess[-1] - before[2])
    work += len(arrays.least_gaps) + rules.cells * rules.cells + rules.free * (rules.cells > 0)
    # A move that breaks a rule badly is not worth measuring.
    for k in range(moved if budget > -_HOPELESS * rules.step * (1 + moved) else 0):
        i = trial.changed[k]
        budget -= _rise(arrays, state.places, trial, rules, i)
        work += 2 * (arrays.units[i].last_link - arrays.units[i].first_link)
    for k in range(moved):
        trial.is_changed[trial.changed[k]] = False
    for k in range(sides):
        for slot in range(state.counts[bays[k]]):
            i = state.slots[bays[k], slot].unit
            if budget > 0:
                state.places[i] = trial.places[i]
            else:
                trial.places[i] = state.places[i]
        if budget <= 0:
            state.counts[bays[k]], state.offsets[bays[k]] = counts[k], offsets[k]
            excess[bays[k]], excess[-1] = before[k], before[2]
            for slot in range(counts[k]):
                state.slots[bays[k], slot] = trial.slots[k, slot]
    return int(work)


# Proposing a move


@kernel_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@inlined_helper
def _partner(arrays: RowArrays, state: RowState, rules: Record, unit: int, alone: bool) -> Any:
    """A bay and a slot, which may be the one past its last. A unit that moves `alone` stays in its group,
    unless that is a piece of its cell.
    """
    place, own = state.places[unit], arrays.units[unit]
    if alone and own.cell >= 0 and not (own.in_pieces and _below(2)):
        start, end = _group_at(state, place.bay, place.slot)
        if end - start > 1:
            return place.bay, start + _below(end - start)
    if np.random.random() < _ANYWHERE:
        bay = _below(len(arrays.bays))
        return bay, _below(state.counts[bay] + 1)
    if own.last_link > own.first_link and np.random.random() < 0.5:
        other = arrays.links[own.first_link + _below(own.last_link - own.first_link)].other
        place = state.places[other if other < rules.free else unit]
    bay = min(max(place.bay + (_below(4) + 1) // 2 - 1, 0), len(arrays.bays) - 1)
    slot = place.slot * state.counts[bay] // state.counts[place.bay] + _below(2 * _NEARBY + 1) - _NEARBY
    return bay, min(max(slot, 0), state.counts[bay])


@inlined_helper
def _group_at(state: RowState, bay: int, slot: int) -> Any:
    """The first slot of this one's group, and the one past its last."""
    if slot >= state.counts[bay]:
        return slot, slot
    group, start, end = state.slots[bay, slot].group, slot, slot + 1
    while start and state.slots[bay, start - 1].group == group:
        start -= 1
    while end < state.counts[bay] and state.slots[bay, end].group == group:
        end += 1
    return start, end


@inlined_helper
def _change(arrays: RowArrays, state: RowState, old: Records, rules: Record, draw: float, where: Any) -> bool:
    """Make the kind of move that the draw picks: a swap if it is negative. False if there is no such move."""
    (first, at, second, to), slots = where, state.slots
    start, end = _group_at(state, first, at)
    other_start, other_end = _group_at(state, second, to)
    one, inside = slots[first, at], first == second and start <= to < end
    cell = arrays.units[one.unit].cell
    akin = other_end > other_start and cell == arrays.units[slots[second, to].unit].cell
    if draw < 0 and (akin or end - start == other_end - other_start == 1):
        other = slots[second, to]
        one.unit, one.turn, other.unit, other.turn = other.unit, other.turn, one.unit, one.turn
        return bool(first != second or at != to)
    if _MOVES <= draw < _TURNS:
        if np.random.random() < 0.5:
            one.turn = 1 - one.turn
        else:
            one.side = 1 - one.side
        return True
    if _TURNS <= draw < _SLIDES:
        _slide(state, rules, first, at)
        return True
    if draw < _MOVES and inside and end - start > 1:
        start, end, other_start, other_end = at, at + 1, to + (to > at), to + (to > at)
    elif 0 <= draw < _MOVES or (draw >= _REVERSALS and np.random.random() < 0.4):
        other_end = other_start
    if draw >= _SLIDES and np.random.random() < 0.5:
        # A longer stretch: some of a group's units are reversed, or several groups go together.
        further = at + _below(state.counts[first] - at)
        if draw < _REVERSALS and further < end:
            start, end = at, further + 1
        else:
            end = _group_at(state, first, further)[1]
            if other_end > other_start:
                other_end = _group_at(state, second, to + _below(state.counts[second] - to))[1]
    if _SLIDES <= draw < _REVERSALS:
        other_start = other_end = end
    if first == second and start < other_end and other_start < end:
        return False
    _exchange(state, old, (first, start, end), (second, other_start, other_end), rules.gap)
    return True


@inlined_helper
def _slide(state: RowState, rules: Record, bay: int, at: int) -> None:
    """Shift a whole bay, or open or close a gap before a unit."""
    slot, draw = state.slots[bay, at], np.random.random()
    shift = rules.step * 4 * (np.random.random() - 0.5) * np.random.random() ** 2 * (1 + 7 * (_below(8) == 0))
    shift = rules.grain * np.sign(shift) * np.ceil(abs(shift) / rules.grain)
    if draw < 0.4:
        state.offsets[bay] = max(0.0, state.offsets[bay] + shift)
    else:
        lead = max(0.0, slot.lead + shift) if draw < 0.7 else 0.0
        if np.random.random() < 0.5:
            state.offsets[bay] = max(0.0, state.offsets[bay] + slot.lead - lead)
        slot.lead = lead


@inlined_helper
def _exchange(state: RowState, old: Records, one: Any, other: Any, gap: float) -> None:
    """Two stretches (bay, start, end) trade places, each perhaps reversed or mirrored. Either may be empty."""
    if one[0] == other[0] and other[1] + other[2] < one[1] + one[2]:
        one, other = other, one
    (first, start, end), (second, other_start, other_end) = one, other
    count, other_count, source = state.counts[first], state.counts[second], int(first != second)
    longer = _extent(state, old[0], start, end, gap) - _extent(state, old[source], other_start, other_end, gap)
    state.counts[first] = start
    _append(state, first, old[source], other_start, other_end, _below(4))
    if first == second:
        _append(state, first, old[0], end, other_start, -1)
    else:
        _append(state, first, old[0], end, count, -1)
        state.counts[second] = other_start
        # What follows a stretch stays where it is, or what comes before it does.
        state.offsets[first] = max(0.0, state.offsets[first] + longer * _below(2))
        state.offsets[second] = max(0.0, state.offsets[second] - longer * _below(2))
        if not other_count:
            state.offsets[second] = state.offsets[first] + _extent(state, old[0], 0, start, gap)
    _append(state, second, old[0], start, end, _below(4))
    _append(state, second, old[source], other_end, other_count, -1)


@inlined_helper
def _extent(state: RowState, slots: Records, start: int, end: int, gap: float) -> float:
    """About the length of bay that these slots take."""
    low, high = np.inf, -np.inf
    for k in range(start, end):
        place = state.places[slots[k].unit]
        low, high = min(low, place.along - place.length / 2), max(high, place.along + place.length / 2)
    return max(0.0, high - low + gap)


@inlined_helper
def _append(state: RowState, bay: int, source: Records, start: int, end: int, way: int) -> None:
    """With `way` -1 as they are. Else without their gaps: reversed if it is odd, and mirrored if it is 2 or 3."""
    for k in range(start, end):
        state.slots[bay, state.counts[bay]] = source[start + end - 1 - k if way == 1 or way == 3 else k]
        if way >= 0:
            slot = state.slots[bay, state.counts[bay]]
            slot.side, slot.lead = slot.side ^ (way >> 1), 0.0
        state.counts[bay] += 1


# Setting units down, and their costs


@kernel_helper
def _set_down(arrays: RowArrays, state: RowState, places: Records, rules: Record, index: int) -> float:
    """Give a bay's units their places. Returns the length of row that they lack, even from the bay's start."""
    bay, excess = arrays.bays[index], 0.0
    for _ in range(2):
        below = above = bay.start + state.offsets[index]
        excess, end, both = 0.0, 0, False
        for k in range(state.counts[index]):
            slot = state.slots[index, k]
            if k == end:
                end, was_both, both = _group_at(state, index, k)[1], both, False
                for later in range(k + 1, end):
                    both = both or state.slots[index, later].side != slot.side
                if both or was_both:
                    below = above = max(below, above)
            row, place = arrays.rows[index, slot.side], places[slot.unit]
            turn = slot.turn if arrays.shapes[slot.unit, slot.turn, 1] <= row.depth + _TOUCH else 0
            length, depth = arrays.shapes[slot.unit, turn, 0], arrays.shapes[slot.unit, turn, 1]
            start = (above if slot.side else below) + slot.lead
            for obstacle in range(row.first_obstacle, row.last_obstacle):
                it = arrays.obstacles[obstacle]
                if it.start + _TOUCH >= start + length:
                    break
                if it.end > start and depth > it.free + _TOUCH:
                    start = it.end
            excess += (length + rules.gap) * 2 if depth > row.depth + _TOUCH else 0.0
            below, above = (below, start + length + rules.gap) if slot.side else (start + length + rules.gap, above)
            place.along, place.length, place.depth, place.walk = start + length / 2, length, depth, bay.half + depth / 2
            place.across, place.bay, place.side, place.slot = (
                bay.centre + place.walk * (2 * slot.side - 1),
                index,
                slot.side,
                k,
            )
            junction, place.gapped = bay.first_junction, slot.lead > 0
            while junction + 2 < bay.last_junction and arrays.junctions[junction + 1] < place.along:
                junction += 1
            place.junction, place.back = junction, abs(place.along - arrays.junctions[junction])
            place.forth = abs(arrays.junctions[junction + 1] - place.along)
        beyond = max(0.0, below - rules.gap - bay.end - _TOUCH), max(0.0, above - rules.gap - bay.end - _TOUCH)
        excess += beyond[0] + beyond[1]
        if not (max(beyond) and state.offsets[index]):
            break
        state.offsets[index] = max(0.0, state.offsets[index] - max(beyond) - _TOUCH)
    return excess


@inlined_helper
def _distance(this: Record, that: Record, drives: Floats, reach: float) -> float:
    """`this` is a unit in a row."""
    if this.bay == that.bay:
        along = abs(this.along - that.along)
        if this.side == that.side and along - (this.length + that.length) / 2 <= reach:
            return float(along + abs(this.walk - that.walk))
        return float(along + this.walk + that.walk)
    i, j = this.junction, that.junction
    back = this.back + min(drives[i, j] + that.back, drives[i, j + 1] + that.forth)
    forth = this.forth + min(drives[i + 1, j] + that.back, drives[i + 1, j + 1] + that.forth)
    return float(min(back, forth) + this.walk + that.walk)


@inlined_helper
def _own_cost(unit: Record, place: Record, rules: Record) -> float:
    from_home = abs(place.along - unit.home_along) + abs(place.across - unit.home_across)
    return float(unit.pull * from_home + rules.untidy * place.gapped)


@inlined_helper
def _rise(arrays: RowArrays, places: Records, trial: _RowMove, rules: Record, i: int) -> float:
    """How much more a unit's links cost after the move. One to another changed unit counts at one end only."""
    unit, old, new = arrays.units[i], places[i], trial.places[i]
    rise = _own_cost(unit, new, rules) - _own_cost(unit, old, rules)
    for k in range(unit.first_link, unit.last_link):
        j = arrays.links[k].other
        if j > i or not trial.is_changed[j]:
            after = _distance(new, trial.places[j], arrays.drives, rules.reach)
            rise += arrays.links[k].weight * (after - _distance(old, places[j], arrays.drives, rules.reach))
    return rise


@kernel_helper
def _cost(arrays: RowArrays, places: Records, rules: Record) -> float:
    cost = 0.0
    for i in range(rules.free):
        cost += _own_cost(arrays.units[i], places[i], rules)
        for k in range(arrays.units[i].first_link, arrays.units[i].last_link):
            j = arrays.links[k].other
            if j > i:
                cost += arrays.links[k].weight * _distance(places[i], places[j], arrays.drives, rules.reach)
    return cost


@inlined_helper
def _crowding(arrays: RowArrays, places: Records, outlines: Floats, rules: Record) -> float:
    """The length by which least gaps are missed, and by which the outlines of cells overlap."""
    total = 0.0
    for k in range(len(arrays.least_gaps)):
        this, that = places[int(arrays.least_gaps[k, 0])], places[int(arrays.least_gaps[k, 1])]
        along = abs(this.along - that.along) - (this.length + that.length) / 2
        across = abs(this.across - that.across) - (this.depth + that.depth) / 2
        total += max(0.0, arrays.least_gaps[k, 2] - max(along, across) - _TOUCH)
    for cell in range(rules.cells):
        outlines[cell, 0] = outlines[cell, 1] = np.inf
        outlines[cell, 2] = outlines[cell, 3] = -np.inf
    for i in range(len(arrays.units) if rules.cells else 0):
        place, cell = places[i], arrays.units[i].cell
        outlines[cell, 0] = min(outlines[cell, 0], place.along - place.length / 2)
        outlines[cell, 1] = min(outlines[cell, 1], place.across - place.depth / 2)
        outlines[cell, 2] = max(outlines[cell, 2], place.along + place.length / 2)
        outlines[cell, 3] = max(outlines[cell, 3], place.across + place.depth / 2)
    for a in range(rules.cells):
        for b in range(a):
            along = min(outlines[a, 2] - outlines[b, 0], outlines[b, 2] - outlines[a, 0])
            total += max(0.0, min(along, outlines[a, 3] - outlines[b, 1], outlines[b, 3] - outlines[a, 1]) - _TOUCH)
    return total
