"""Deals each group's work out to its cells, and then to its units, within capacity. Loads are counted in units."""

import math

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.problem import EPSILON, FREE, CellsAllocation, CellsProblem, starts
from cellwright.solvers.cells.rebalance import rebalance
from cellwright.solvers.cells.sublots import away_costs, in_units
from cellwright.solvers.chains import kernel, kernel_helper

# The passes of `_to_cells`: options that fit their place in every period, what else fits there, and all the rest.
_WHOLLY_IN_PLACE, _PARTLY_IN_PLACE, _ELSEWHERE = range(3)


def allocate(problem: CellsProblem, cell: Ints, place: Ints, shares: Floats) -> CellsAllocation:
    """Work stays in its step's `place` as far as there is room. A group with too much work is overloaded evenly.

    `cell` is by unit, and `shares` [period, option].
    """
    options, load, shares = problem.options, in_units(problem), rebalance(problem, cell, place, shares)
    totals = np.array([np.bincount(options.group, row, problem.groups) for row in load * shares])
    ceiling = np.maximum(totals / problem.group_size, 1)
    size = np.zeros((problem.groups, max(cell.max(), place.max()) + 1), np.int64)
    np.add.at(size, (problem.group_of_unit, cell), 1)
    # What costs least to send away for its load comes last, and so is the first to leave a full cell.
    load_per_cost = (load * shares).max(axis=0) / np.maximum(away_costs(problem)[0][options.step], EPSILON)
    order, room = np.argsort(load_per_cost, kind="stable"), ceiling[:, :, None] * size
    (period, option, where), share = _to_cells(order, options.group, _nearby(problem, place), load, shares, size, room)

    step, group = options.step[option], options.group[option]
    # Where time is unlimited, pieces stand in for it in keeping the units evenly busy.
    limited, pieces = np.isfinite(problem.usable_of_group[group]), problem.quantity[period, step]
    burden = np.where(limited, load[period, option], pieces)
    order = np.lexsort((-burden * share, period))
    jobs = np.column_stack([period, group * size.shape[1] + where, problem.part_of_step[step]])[order]
    sizes = np.column_stack([share, burden, pieces, np.where(limited, ceiling[period, group], np.inf)])[order]
    pool = problem.group_of_unit * size.shape[1] + cell
    unit, usual = np.argsort(pool, kind="stable"), np.full((problem.parts, problem.units), FREE)
    (job, rank), share = _to_units(jobs, sizes, starts(pool[unit], size.size), usual)
    return CellsAllocation(period[order[job]], step[order[job]], unit[rank], share)


def _nearby(problem: CellsProblem, place: Ints) -> Ints:
    """[option, 3]: the place of its step, and those of the part's steps before and after that, or FREE."""
    linked, nearby = np.diff(problem.part_of_step) == 0, np.full((problem.steps, 3), FREE)
    nearby[:, 0], nearby[1:, 1][linked], nearby[:-1, 2][linked] = place, place[:-1][linked], place[1:][linked]
    return nearby[problem.options.step]


@kernel
def _to_cells(
    order: Ints, group_of: Ints, nearby: Ints, load: Floats, left: Floats, size: Ints, room: Floats
) -> tuple[Ints, Floats]:
    """The rows (period, option, cell) of a matrix, and the share of each column.

    Options come in this `order`. `size` is [group, cell]. It uses up the shares `left` [period, option], and the `room`
    [period, group, cell].
    """
    # An option needs one entry a period, and a further one only where it fills a pool.
    most, count = left.size + 2 * room.size, 0
    rows, shares = np.empty((3, most), np.int64), np.empty(most)
    for turn in (_WHOLLY_IN_PLACE, _PARTLY_IN_PLACE, _ELSEWHERE):
        for option in order:
            group, place = group_of[option], nearby[option, 0]
            fits = size[group, place] > 0
            for period in range(len(load) if turn == _WHOLLY_IN_PLACE else 0):
                fits = fits and load[period, option] * left[period, option] <= room[period, group, place] + EPSILON
            for period in range(len(load) if fits or turn == _ELSEWHERE else 0):
                while left[period, option] > 0:
                    share, need, cell = left[period, option], load[period, option] * left[period, option], place
                    if turn == _ELSEWHERE:
                        cell = _elsewhere(nearby[option, 1:], size[group], room[period, group], need)
                    free = room[period, group, cell]
                    if need > free + EPSILON and free > EPSILON:
                        share *= free / need
                    elif need > free + EPSILON and turn != _ELSEWHERE:
                        break
                    room[period, group, cell] = max(0.0, free - need)
                    left[period, option] -= share
                    rows[0, count], rows[1, count], rows[2, count], shares[count] = period, option, cell, share
                    count += 1
    return rows[:, :count], shares[:count]


@kernel_helper
def _elsewhere(preferred: Ints, size: Ints, room: Floats, need: float) -> int:
    """A preferred cell with a unit and room enough, else the roomiest. `size` and `room` are by cell."""
    for cell in preferred:
        if cell != FREE and size[cell] and room[cell] >= need:
            return int(cell)
    best = FREE
    for cell in range(len(size)):
        if size[cell] and (best == FREE or room[cell] > room[best]):
            best = cell
    return best


@kernel
def _to_units(jobs: Ints, sizes: Floats, first_unit: Ints, usual: Ints) -> tuple[Ints, Floats]:
    """The rows (job, unit) of a matrix, and the share of each column. Units are numbered by pool, from `first_unit`.

    A job is (period, pool, part), and its sizes are (share, the whole step's load, its pieces, a unit's ceiling). Jobs
    come by period, the largest first. Each goes to its part's `usual` unit of the pool unless that is already busier
    than the mean, else to the idlest. One that does not fit is split, into whole pieces if there is slack.
    """
    periods, units, count = jobs[-1, 0] + 1, usual.shape[1], 0
    busy, due = np.zeros((periods, units)), np.zeros((periods, units))
    for job, (period, pool, _) in enumerate(jobs):
        due[period, first_unit[pool]] += sizes[job, 0] * sizes[job, 1]
    # A job needs a further entry only where it fills a unit.
    rows, shares = np.empty((2, len(jobs) + 2 * busy.size), np.int64), np.empty(len(jobs) + 2 * busy.size)
    for job, (period, pool, part) in enumerate(jobs):
        (left, burden, pieces, ceiling), low, high = sizes[job], first_unit[pool], first_unit[pool + 1]
        mean = due[period, low] / (high - low)
        while left > 0:
            unit = usual[part, low]
            if unit == FREE or busy[period, unit] >= mean or busy[period, unit] + left * burden > ceiling:
                unit = low
                for other in range(low, high):
                    unit = other if busy[period, other] < busy[period, unit] else unit
            usual[part, low] = unit
            share, free = left, ceiling - busy[period, unit]
            if left * burden > free + EPSILON and free > EPSILON:
                share = free / burden
                if share * pieces >= 1 and mean + burden / pieces <= ceiling:
                    share = math.floor(share * pieces) / pieces
            busy[period, unit] += share * burden
            left -= share
            rows[0, count], rows[1, count], shares[count] = job, unit, share
            count += 1
    return rows[:, :count], shares[:count]
