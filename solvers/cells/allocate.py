"""Deals each group's work out to its cells, and then to its units, within capacity."""

import math

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.pieces import in_units, stakes
from cellwright.solvers.cells.problem import DUST, FREE, CellsProblem, Work, starts
from cellwright.solvers.cells.rebalance import rebalance
from cellwright.solvers.chains import kernel, kernel_helper


def allocate(problem: CellsProblem, cell: Ints, place: Ints, shares: Floats) -> Work:
    """Work stays in its step's place as far as there is room. A group with too much work is overloaded evenly."""
    options, load, shares = problem.options, in_units(problem), rebalance(problem, cell, place, shares)
    totals = np.array([np.bincount(options.group, row, problem.groups) for row in load * shares])
    ceiling = np.maximum(totals / problem.group_size, 1)
    size = np.zeros((problem.groups, max(cell.max(), place.max()) + 1), np.int64)
    np.add.at(size, (problem.group_of_unit, cell), 1)
    # What has least at stake for its load is the first to leave a full cell.
    claim = np.argsort((load * shares).max(axis=0) / np.maximum(stakes(problem)[0][options.step], DUST), kind="stable")
    # Each further row of an option fills a bench or a unit.
    spare = 2 * len(shares) * problem.units
    rows, amounts = _rows(int(np.count_nonzero(shares)) + spare)
    room = ceiling[:, :, None] * size
    count = _to_cells(
        claim, options.step, options.group, problem.part_of_step, place, load, shares.copy(), size, room, rows, amounts
    )
    (period, option, where), share = rows[:, :count], amounts[:count]

    step, group = options.step[option], options.group[option]
    bench_of_unit = problem.group_of_unit * size.shape[1] + cell
    unit = np.argsort(bench_of_unit, kind="stable")
    # Where time is unlimited, pieces stand in for it in keeping the units evenly busy.
    limited = np.isfinite(problem.usable_of_group[group])
    pieces = problem.quantity[period, step]
    burden = np.where(limited, load[period, option], pieces)
    order = np.lexsort((-burden * share, period))
    jobs = np.stack([period, group * size.shape[1] + where, problem.part_of_step[step]])[:, order]
    sizes = np.stack([share, burden, pieces, np.where(limited, ceiling[period, group], np.inf)])[:, order]
    rows, amounts = _rows(count + spare)
    first_unit = starts(bench_of_unit[unit], size.size)
    usual = np.full((problem.parts, problem.units), FREE)
    count = _to_units(np.ascontiguousarray(jobs), np.ascontiguousarray(sizes), first_unit, usual, rows, amounts)
    job = order[rows[0, :count]]
    return Work(period[job], step[job], unit[rows[1, :count]], amounts[:count])


def _rows(count: int) -> tuple[Ints, Floats]:
    return np.empty((3, count), np.int64), np.empty(count)


@kernel
def _to_cells(
    claim: Ints,
    step_of: Ints,
    group_of: Ints,
    part_of: Ints,
    place: Ints,
    load: Floats,
    left: Floats,
    size: Ints,
    room: Floats,
    rows: Ints,
    amounts: Floats,
) -> int:
    """Write rows of (period, option, cell) and their shares. Returns how many.

    Three passes: options that fit their place in every period, what else fits there, and what must go elsewhere.
    """
    count = 0
    for turn in range(3):
        for option in claim:
            step, group = step_of[option], group_of[option]
            fits = size[group, place[step]] > 0
            for period in range(len(load) if turn == 0 else 0):
                fits = fits and load[period, option] * left[period, option] <= room[period, group, place[step]] + DUST
            for period in range(len(load) if fits or turn == 2 else 0):
                while left[period, option] > 0:
                    need = load[period, option] * left[period, option]
                    cell = (
                        place[step]
                        if turn < 2
                        else _elsewhere(step, part_of, place, size[group], room[period, group], need)
                    )
                    free = room[period, group, cell]
                    share = left[period, option]
                    if need > free + DUST and free > DUST:
                        share *= free / need
                    elif need > free + DUST and turn < 2:
                        break
                    room[period, group, cell] = max(0.0, free - need)
                    left[period, option] -= share
                    rows[0, count], rows[1, count], rows[2, count], amounts[count] = period, option, cell, share
                    count += 1
    return count


@kernel_helper
def _elsewhere(step: int, part_of: Ints, place: Ints, size: Ints, room: Floats, need: float) -> int:
    """A cell with room: that of the step before or after if possible, else the roomiest."""
    for near in (step - 1, step + 1):
        of_part = 0 <= near < len(place) and part_of[near] == part_of[step]
        if of_part and size[place[near]] and room[place[near]] >= need:
            return int(place[near])
    best = FREE
    for cell in range(len(size)):
        if size[cell] and (best == FREE or room[cell] > room[best]):
            best = cell
    return best


@kernel
def _to_units(jobs: Ints, sizes: Floats, first_unit: Ints, usual: Ints, rows: Ints, amounts: Floats) -> int:
    """Write rows of (job, unit) and their shares. Returns how many.

    Jobs come by period, the largest first. Each goes to its part's usual unit of the bench unless that is already
    busier than the mean, else to the idlest. One that does not fit is split, into whole pieces if there is slack.
    """
    periods, units = jobs[0, -1] + 1, usual.shape[1]
    busy, due = np.zeros((periods, units)), np.zeros((periods, units))
    for job in range(jobs.shape[1]):
        due[jobs[0, job], first_unit[jobs[1, job]]] += sizes[0, job] * sizes[1, job]
    count = 0
    for job in range(jobs.shape[1]):
        period, part, low, high = jobs[0, job], jobs[2, job], first_unit[jobs[1, job]], first_unit[jobs[1, job] + 1]
        left, burden, pieces, ceiling = sizes[0, job], sizes[1, job], sizes[2, job], sizes[3, job]
        mean = due[period, low] / (high - low)
        while left > 0:
            unit = usual[part, low]
            if unit == FREE or busy[period, unit] >= mean or busy[period, unit] + left * burden > ceiling:
                unit = low
                for other in range(low, high):
                    unit = other if busy[period, other] < busy[period, unit] else unit
            usual[part, low] = unit
            share, free = left, ceiling - busy[period, unit]
            if left * burden > free + DUST and free > DUST:
                share = free / burden
                if share * pieces >= 1 and mean + burden / pieces <= ceiling:
                    share = math.floor(share * pieces) / pieces
            busy[period, unit] += share * burden
            left -= share
            rows[0, count], rows[1, count], amounts[count] = job, unit, share
            count += 1
    return count
