"""Annealing of the whole row, and then of one stretch of it after another, each kept unless it made things worse.

A move lifts out a unit or a whole group, and puts it back elsewhere. A unit's balance is its weight to the left less
its weight to the right. With the balances at hand, every place is judged in one pass along the row.
Work is counted in places judged.
"""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper, run_chains
from cellwright.solvers.row.problem import Order, RowProblem
from cellwright.solvers.solved import Limits

# The independent chains, and the random numbers that each draws in advance and reuses.
_CHAINS, _DRAWS = 2, 2048
# A chain's work is so much per cubed unit, but no more than a fixed amount plus so much per unit.
_WORK_PER_CUBE, _FIXED_WORK, _WORK_PER_UNIT = 400, 1.2e8, 8e5
# The work of one start, in sweeps of the whole row.
_SWEEPS_PER_START = 2000
# The sweeps in which a stretch cools, its fewest units, and the most sweeps of the descent that follows.
_SWEEPS_PER_STRETCH, _SHORTEST_STRETCH, _LONGEST_DESCENT = 8, 8, 50
# A stretch starts at a temperature between these multiples of its `_scale`, and cools to a tenth of that.
_MILD, _HOT = 0.2, 10.0


class _Row(NamedTuple):
    """`order` is by position and `noise` holds Gumbel draws. The others are by unit, and `ties` by pair of units."""

    lengths: Floats
    ties: Floats
    groups: Order
    order: Order
    balance: Floats
    noise: Floats
    # Zeros, and room for a group's `tie` and `lean`.
    level: Floats
    tie: Floats
    lean: Floats


def search(problem: RowProblem, start: Order, limits: Limits) -> tuple[Order, bool]:
    """The best order found, and whether time ran out."""
    work = limits.scaled(min(_WORK_PER_CUBE * problem.units**3, _FIXED_WORK + _WORK_PER_UNIT * problem.units))
    found, timed_out = run_chains(lambda seed, stop: _chain(problem, start, work, seed, stop), _CHAINS, limits)
    return min(found, key=problem.cost), timed_out


def _chain(problem: RowProblem, start: Order, work: int, seed: int, stop: StopFlag) -> Order:
    random = np.random.default_rng(seed)
    noise = random.gumbel(size=_DRAWS + problem.units)
    lengths = np.ascontiguousarray(problem.lengths, float)
    position = np.argsort(start)
    balance = (problem.ties * np.sign(position[:, None] - position)).sum(axis=1) + problem.pull
    starts = max(1, work // (_SWEEPS_PER_START * problem.units**2))
    found = [start]
    while len(found) <= starts and not stop[HALT]:
        row = _Row(
            lengths, problem.ties, problem.group_of, start.copy(), balance.copy(), noise, *np.zeros((3, len(start)))
        )
        _improve(row, work // starts, int(random.integers(2**31)), stop)
        found.append(row.order)
    return min(found, key=problem.cost)


@kernel
def _improve(row: _Row, work: int, seed: int, stop: StopFlag) -> None:
    """Anneal `row.order` in place: as a whole with a tenth of the work, and then a stretch at a time."""
    np.random.seed(seed)
    units = len(row.order)
    work -= _anneal(row, 0, units, 3 * _HOT, _MILD, 1 + work // (10 * units**2), stop)[1]
    while work > 0 and not stop[HALT]:
        order, balance = row.order.copy(), row.balance.copy()
        size = min(units, int(_SHORTEST_STRETCH * (1.5 * units / _SHORTEST_STRETCH) ** np.random.random()))
        # Stretches that would overhang an end are pushed back, so that the ends get their share.
        low = min(max(0, np.random.randint(-size // 4, units - size + size // 4 + 1)), units - size)
        hot = _MILD * (_HOT / _MILD) ** np.random.random()
        rise, done = _anneal(row, low, low + size, hot, hot / 10, _SWEEPS_PER_STRETCH, stop)
        work -= done + units
        if rise > 0:
            for unit in range(units):
                row.order[unit], row.balance[unit] = order[unit], balance[unit]


@kernel_helper
def _anneal(row: _Row, low: int, high: int, hot: float, cold: float, sweeps: int, stop: StopFlag) -> tuple[float, int]:
    """Cool order[low:high] in so many sweeps, and then descend. Returns the rise in cost and the work done."""
    scale = _scale(row, low, high)
    rise, sweep, settled = 0.0, 0, False
    while not (settled or stop[HALT]):
        change = _sweep(row, low, high, scale * hot * (cold / hot) ** (sweep / sweeps) if sweep < sweeps else 0.0)
        settled = sweep >= sweeps and (change >= -1e-9 * scale or sweep >= sweeps + _LONGEST_DESCENT)
        rise, sweep = rise + change, sweep + 1
    return rise, sweep * (high - low + 20) * (high - low)


@kernel_helper
def _scale(row: _Row, low: int, high: int) -> float:
    """The cost of moving a typical unit of order[low:high] one place further from all the others there."""
    length = weight = 0.0
    for position in range(low, high):
        length += row.lengths[row.order[position]]
        for other in range(low, high):
            weight += row.ties[row.order[position], row.order[other]]
    return length * weight / (high - low) ** 2


@kernel_helper
def _sweep(row: _Row, low: int, high: int, heat: float) -> float:
    """Offer a move to each unit of order[low:high], and to as many groups as it has. Returns the rise in cost."""
    units, tie, lean = len(row.order), row.tie, row.lean
    rise, runs, end = 0.0, 0, low
    while end < high:
        first, end = _group_around(row, end)
        first, end, runs = max(first, low), min(end, high), runs + 1
        for position in range(first, end):
            rise += _relocate(row, position, position + 1, first, end, row.ties[row.order[position]], row.level, heat)
    for _ in range(runs if runs > 1 else 0):
        first, end = _group_around(row, np.random.randint(low, high))
        rise += _turn(row, first, end, tie, lean, -heat * np.log(1 - np.random.random()))
        rise += _relocate(row, first, end, 0, units, tie, lean, heat)
    return rise


@kernel_helper
def _group_around(row: _Row, position: int) -> tuple[int, int]:
    order, groups = row.order, row.groups
    first = end = position
    while first > 0 and groups[order[first - 1]] == groups[order[position]]:
        first -= 1
    while end < len(order) and groups[order[end]] == groups[order[position]]:
        end += 1
    return first, end


@kernel_helper
def _relocate(row: _Row, first: int, end: int, low: int, high: int, tie: Floats, lean: Floats, heat: float) -> float:
    """Move the block order[first:end] within order[low:high], to the place that is best after a random bonus.

    `tie` is the block's weight to each unit, and `lean` the moment of that weight about the block's centre.
    """
    lengths, groups, order, balance, noise = row.lengths, row.groups, row.order, row.balance, row.noise
    length = drag = 0.0
    for position in range(first, end):
        length += lengths[order[position]]
        drag += balance[order[position]]
    grouped = groups[order[low]] != groups[order[high - 1]]
    draw = np.random.randint(0, _DRAWS)
    best, best_rise, best_steps, best_way = -heat * noise[draw + first], 0.0, 0, 1
    for way in (-1, 1):
        rise, behind = 0.0, way * drag
        beside, room = (end, high - end) if way > 0 else (first - 1, first - low)
        for step in range(room):
            # Unsigned indices spare the compiled loop its checks for negative ones.
            unit = np.uint64(order[np.uint64(beside + way * step)])
            passing = lengths[unit] * (behind + tie[unit]) + length * (tie[unit] - way * balance[unit])
            rise += passing + 2 * way * lean[unit]
            behind += 2 * tie[unit]
            noisy = rise - heat * noise[np.uint64(draw + beside + way * step)]
            if noisy < best:
                if grouped and step + 1 < room and groups[unit] == groups[order[beside + way * (step + 1)]]:
                    continue
                best, best_rise, best_steps, best_way = noisy, rise, step + 1, way
    for member in range(end - first):
        _slide(order, balance, row.ties, end - 1 - member if best_way > 0 else first + member, best_way, best_steps)
    return best_rise


@kernel_helper
def _slide(order: Order, balance: Floats, ties: Floats, position: int, way: int, steps: int) -> None:
    unit, shifted = np.uint64(order[position]), 0.0
    for _ in range(steps):
        passed = np.uint64(order[np.uint64(position + way)])
        order[np.uint64(position)] = passed
        shifted += 2 * way * ties[unit, passed]
        balance[passed] -= 2 * way * ties[unit, passed]
        position += way
    order[position] = unit
    balance[unit] += shifted


@kernel_helper
def _turn(row: _Row, first: int, end: int, tie: Floats, lean: Floats, allowance: float) -> float:
    """Reverse the group order[first:end] if that costs less than the allowance, and fill in its `tie` and `lean`."""
    lengths, ties, order = row.lengths, row.ties, row.order
    edge = rise = 0.0
    for position in range(first, end):
        edge -= lengths[order[position]] / 2
    for other in range(len(tie)):
        tie[other] = lean[other] = 0.0
    for position in range(first, end):
        unit = order[position]
        offset = edge + lengths[unit] / 2
        edge += lengths[unit]
        outside = row.balance[unit]
        for mate in range(first, end):
            outside += ties[unit, order[mate]] * (1 if mate > position else -1)
        rise -= 2 * offset * outside
        for other in range(len(tie)):
            tie[other] += ties[unit, other]
            lean[other] += ties[unit, other] * offset
    if rise >= allowance:
        return 0.0
    for steps in range(end - first - 1, 0, -1):
        _slide(order, row.balance, ties, first, 1, steps)
    for other in range(len(tie)):
        lean[other] = -lean[other]
    return rise
