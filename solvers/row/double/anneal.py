"""Simulated annealing of a double row.

A layout is a list of the units, each with a side and a gap before it, from which `_place` works out the centres.
A unit's balance is its weight to the left less its weight to the right. While no unit passes another, the cost is the
sum of balance x centre. So a move is judged in one pass, with a correction for each pair that changes places.
"""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, inlined_helper, kernel, kernel_helper

# The kinds of move, each as the share of all moves that it and those before it have. The rest shift units.
_SWAP, _INSERT, _CHANGE_SIDES, _MIRROR = 0.35, 0.65, 0.8, 0.85
# The share of moves that reorder whole groups, where there are several.
_GROUP_MOVES = 0.1
# The moves at one temperature, and the length by which a rule may be broken.
_MOVES_PER_STEP, _SLACK = 256, 1e-9


class Track(NamedTuple):
    """The fields of `DoubleRowProblem`. `ruled` marks the units that have a pin, an obstacle or a least distance."""

    lengths: Floats
    ties: Floats
    crossing: float
    doors: Floats
    to_doors: Floats
    pins: Floats
    allowed: Flags
    ends: Floats
    obstacles: Floats
    in_way: Flags
    groups: Ints
    pairs: Ints
    apart: Floats
    ruled: Flags
    # What it costs to break a rule by one length, and whether any tie is negative.
    penalty: float
    repels: bool


class TrackLayout(NamedTuple):
    """`order` lists the units group by group, and `by_centre` from left to right. The next three are by unit.

    `leads[2 * group + side]` is the gap before a group's units on that side. The last lead is where the track's first
    group begins.
    """

    order: Ints
    by_centre: Ints
    sides: Ints
    gaps: Floats
    centres: Floats
    leads: Floats


@kernel
def anneal_track(
    track: Track,
    now: TrackLayout,
    trial: TrackLayout,
    best: TrackLayout,
    heat: Floats,
    moves: int,
    seed: int,
    stop: StopFlag,
) -> bool:
    """Cool `now` from heat[0] to heat[1]. Returns whether `best` then holds a layout that breaks no rule."""
    np.random.seed(seed)
    balance, units = np.zeros(len(now.order)), len(now.order)
    excess = _place(track, now)
    _sort(track.ties, now.by_centre, now.centres, balance, np.inf, False)
    for place in range(units):
        for before in range(place):
            balance[now.by_centre[place]] += track.ties[now.by_centre[place], now.by_centre[before]]
            balance[now.by_centre[before]] -= track.ties[now.by_centre[place], now.by_centre[before]]
    _copy(now, best)
    cost, least = 0.0, 0.0 if excess <= _SLACK else np.inf
    step, steps = 0, moves // _MOVES_PER_STEP
    while step < steps and not stop[HALT]:
        if step < steps * stop[DUE] // 100:
            step, stop[HURRIED] = steps * stop[DUE] // 100, 1
        temperature = heat[0] * (heat[1] / heat[0]) ** (step / steps)
        for _ in range(_MOVES_PER_STEP):
            _copy(now, trial)
            if not _move(track, now, trial):
                continue
            new_excess = _place(track, trial)
            allowance = -temperature * np.log(1 - np.random.random()) - track.penalty * (new_excess - excess)
            rise = _rise_in_order(track, now, trial, balance)
            enough = np.inf if track.repels else allowance - rise
            rise += _sort(track.ties, trial.by_centre, trial.centres, balance, enough, False)
            if rise < allowance:
                _sort(track.ties, now.by_centre, trial.centres, balance, np.inf, True)
                _copy(trial, now)
                cost, excess = cost + rise, new_excess
                if excess <= _SLACK:
                    # Neighbours in the list should be neighbours on the track. The centres stay as they are.
                    for place in range(units):
                        now.order[place] = now.by_centre[place]
                    if cost < least:
                        least = cost
                        _copy(now, best)
        step += 1
    return least < np.inf


@inlined_helper
def _copy(source: TrackLayout, target: TrackLayout) -> None:
    for at in range(len(source.order)):
        target.order[at], target.by_centre[at] = source.order[at], source.by_centre[at]
    for at in range(len(source.order)):
        target.sides[at], target.gaps[at] = source.sides[at], source.gaps[at]
    for at in range(len(source.order)):
        target.centres[at] = source.centres[at]
    for at in range(len(source.leads)):
        target.leads[at] = source.leads[at]


@inlined_helper
def _place(track: Track, layout: TrackLayout) -> float:
    """Put each unit after the last one on its side. Returns the length by which rules are broken."""
    layout.leads[-1] = max(layout.leads[-1], track.ends[0])
    # The ends of the two rows, and of the pinned units. The present group begins at `begin`.
    first = second = layout.leads[-1]
    begin = pinned_end = -np.inf
    group, excess = -1, 0.0
    for place in range(len(layout.order)):
        # Unsigned indices spare the compiled loop its checks for negative ones.
        unit = np.uint64(layout.order[place])
        side, length = layout.sides[unit], track.lengths[unit]
        if track.groups[unit] != group:
            group, start = track.groups[unit], max(first, second, pinned_end)
            begin = start if place else begin
            first, second = start + layout.leads[2 * group], start + layout.leads[2 * group + 1]
        left = (second if side else first) + layout.gaps[unit]
        if track.ruled[unit]:
            left = _first_free(track, layout, place, left if np.isnan(track.pins[unit]) else begin)
            if not np.isnan(track.pins[unit]):
                layout.centres[unit] = track.pins[unit]
                excess += max(0.0, left + length / 2 - track.pins[unit])
                pinned_end = max(pinned_end, track.pins[unit] + length / 2)
                continue
        layout.centres[unit] = left + length / 2
        first, second = (first if side else left + length), (left + length if side else second)
    return excess + max(0.0, first - track.ends[1]) + max(0.0, second - track.ends[1])


@inlined_helper
def _first_free(track: Track, layout: TrackLayout, place: int, left: float) -> float:
    """The least left edge, from `left` on, that is far enough from the units listed before, and clear of obstacles."""
    unit, sides = layout.order[place], layout.sides
    for pair in range(len(track.pairs)):
        one, other = track.pairs[pair, 0], track.pairs[pair, 1]
        apart = track.apart[pair, sides[one], sides[other]]
        if apart > 0 and (one == unit or other == unit):
            for before in range(place):
                if layout.order[before] == one + other - unit:
                    left = max(left, layout.centres[one + other - unit] + apart - track.lengths[unit] / 2)
    for at in range(len(track.obstacles)):
        if track.in_way[unit, sides[unit], at] and track.obstacles[at, 0] < left + track.lengths[unit] - _SLACK:
            left = max(left, track.obstacles[at, 1])
    return left


@inlined_helper
def _rise_in_order(track: Track, now: TrackLayout, trial: TrackLayout, balance: Floats) -> float:
    """What the trial would add to the cost if no unit had passed another."""
    rise, units = 0.0, len(balance)
    for unit in range(units):
        rise += balance[unit] * (trial.centres[unit] - now.centres[unit])
    for door in range(len(track.doors)):
        for unit in range(units):
            further = abs(trial.centres[unit] - track.doors[door]) - abs(now.centres[unit] - track.doors[door])
            rise += track.to_doors[unit, door] * further
    for unit in range(units if track.crossing else 0):
        if trial.sides[unit] != now.sides[unit]:
            for other in range(units):
                parted = (now.sides[other] != trial.sides[unit]) + (trial.sides[other] != trial.sides[unit]) - 1
                rise += track.crossing * track.ties[unit, other] * parted
    return rise


@kernel_helper
def _sort(ties: Floats, by_centre: Ints, centres: Floats, balance: Floats, enough: float, rebalance: bool) -> float:
    """Sort by insertion. Returns what the pairs that change places add to the cost, and gives up beyond `enough`."""
    rise, furthest = 0.0, -np.inf
    for place in range(len(by_centre)):
        unit = np.uint64(by_centre[place])
        centre = centres[unit]
        if centre >= furthest:
            furthest = centre
            continue
        for _ in range(place):
            passed = np.uint64(by_centre[np.uint64(place - 1)])
            if centres[passed] <= centre:
                break
            rise += 2 * ties[unit, passed] * (centres[passed] - centre)
            if rebalance:
                balance[unit] -= 2 * ties[unit, passed]
                balance[passed] += 2 * ties[unit, passed]
            by_centre[np.uint64(place)] = passed
            place -= 1
        by_centre[np.uint64(place)] = unit
        if rise > enough:
            break
    return rise


@inlined_helper
def _move(track: Track, now: TrackLayout, trial: TrackLayout) -> bool:
    """Change the trial at random. Returns whether it is worth judging."""
    order, sides, gaps, units = trial.order, trial.sides, trial.gaps, len(trial.order)
    here, kind = int(np.random.random() * units), np.random.random()
    low, high = _group_around(track.groups, order, here)
    if high - low < units and np.random.random() < _GROUP_MOVES:
        # Mirror a run of groups. Mirroring its two parts first makes them change places instead.
        other_low, other_high = _group_around(track.groups, order, int(np.random.random() * units))
        first, end, cut = min(low, other_low), max(high, other_high), high if low < other_low else low
        if kind < 0.5:
            _mirror(order, first, cut)
            _mirror(order, cut, end)
        _mirror(order, first, end)
        return True
    if kind >= _MIRROR:
        return _shift(track, trial, here, low, high)
    # Near places are tried most: the distance is drawn evenly on a logarithmic scale.
    way = 1 if np.random.random() < 0.5 else -1
    there = min(max(here + way * int((high - low + 1.0) ** (np.random.random() ** 1.5)), low), high - 1)
    first, end, unit, other = min(here, there), max(here, there) + 1, order[here], order[there]
    if kind < _SWAP:
        order[here], order[there] = other, unit
        sides[unit], sides[other], gaps[unit], gaps[other] = sides[other], sides[unit], gaps[other], gaps[unit]
    elif kind < _INSERT:
        for place in range(here, there, way):
            order[place] = order[place + way]
        order[there], gaps[unit] = unit, 0.0
        sides[unit] = sides[other] if np.random.random() < 0.7 else 1 - sides[other]
    elif kind < _CHANGE_SIDES:
        if np.random.random() < 0.3:
            first, end = (here, high) if way > 0 else (low, here + 1)
        for place in range(first, end):
            sides[order[place]] = 1 - sides[order[place]]
    else:
        _mirror(order, first, end)
    gained = 0.0
    for place in range(first, end):
        unit = order[place]
        if not track.allowed[unit, sides[unit]]:
            return False
        gained += track.lengths[unit] * (sides[unit] - now.sides[unit])
    # One side has gained length from the other. The units on the right give way, or else those on the left.
    if gained and np.random.random() * (high - low) > (first + end) / 2 - low:
        _lead(trial, track.groups[unit], gained, -gained)
    return True


@inlined_helper
def _shift(track: Track, trial: TrackLayout, here: int, low: int, high: int) -> bool:
    """Slide a unit and some of its side along the track: to face a neighbour, or by any length. Or slide all units."""
    order, sides, gaps = trial.order, trial.sides, trial.gaps
    unit, kind = order[here], np.random.random()
    by = track.lengths[unit] * (2 * np.random.random() - 1)
    if kind < 0.1:
        trial.leads[-1] += by * len(order) ** np.random.random()
        return True
    facing = order[min(max(here + (1 if by > 0 else -1), low), high - 1)]
    if kind < 0.7 and sides[facing] != sides[unit]:
        by = trial.centres[facing] - trial.centres[unit]
    # The run that slides begins with the unit `head` and ends before `after`. -1 stands for the group's end.
    head = after = -1
    breaking = 0.5 if np.random.random() < 0.3 else 0.0
    for place in range(here, low - 1, -1):
        if sides[order[place]] == sides[unit] and (gaps[order[place]] or (breaking and np.random.random() < breaking)):
            head = order[place]
            break
    for place in range(here + 1, high):
        if sides[order[place]] == sides[unit] and (gaps[order[place]] or (breaking and np.random.random() < breaking)):
            after = order[place]
            break
    if head >= 0:
        by = max(by, -gaps[head])
        gaps[head] += by
    else:
        _lead(trial, track.groups[unit], by * (1 - sides[unit]), by * sides[unit])
    if after >= 0:
        gaps[after] = max(0.0, gaps[after] - by)
    return bool(by != 0)


@inlined_helper
def _lead(layout: TrackLayout, group: int, first: float, second: float) -> None:
    """Begin the two sides of a group so much later. The lead that they have in common moves all groups."""
    first, second = layout.leads[2 * group] + first, layout.leads[2 * group + 1] + second
    common = min(first, second)
    layout.leads[2 * group], layout.leads[2 * group + 1] = first - common, second - common
    layout.leads[-1] += common


@kernel_helper
def _group_around(groups: Ints, order: Ints, place: int) -> tuple[int, int]:
    if groups[order[0]] == groups[order[-1]]:
        return 0, len(order)
    first = end = place
    while first > 0 and groups[order[first - 1]] == groups[order[place]]:
        first -= 1
    while end < len(order) and groups[order[end]] == groups[order[place]]:
        end += 1
    return first, end


@kernel_helper
def _mirror(order: Ints, first: int, end: int) -> None:
    for step in range((end - first) // 2):
        order[first + step], order[end - 1 - step] = order[end - 1 - step], order[first + step]
