"""The steps' work split into sublots, which a search can hand from group to group."""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.problem import FREE, CellsProblem, starts

# A step with alternatives is split into so many sublots for each unit that it fills, and at most so many.
_SUBLOTS_PER_UNIT, _MOST_SUBLOTS = 2, 16
# Among choices that cost the same the quicker machine wins, by up to this share of the step's cost.
_TIE_BREAK = 1e-5


class Sublots(NamedTuple):
    """Each sublot takes one of its choices. `first_x[i]` up to `first_x[i + 1]` are the x of i."""

    first_step: Ints  # of a part
    first_sublot: Ints  # of a step
    first_choice: Ints  # of a sublot
    away_cost: Floats  # what it costs to do the sublot in another cell
    elements: Floats  # the share of an exceptional element that this would make
    group: Ints  # of a choice
    load: Floats  # [choice, period], in units; there are no periods where capacity is unlimited
    tie_break: Floats  # of a choice: a small cost that prefers the quicker machine
    trips: Floats  # from a step to the next, where moves count
    first_delivery: Ints  # of a step. Each delivery is listed at both of its steps, where moves count
    other_step: Ints  # of a delivery
    delivered: Floats  # its trips


class LotSplit:
    """The sublots, and the way back from their choices to the problem's options."""

    def __init__(self, problem: CellsProblem) -> None:
        self._problem, options, load = problem, problem.options, in_units(problem)
        self._option, number, share = _choices(problem, load)
        self._open, step = number < _MOST_SUBLOTS, options.step[self._option]
        first = np.flatnonzero(np.diff(step, prepend=FREE) | np.diff(number, prepend=FREE))
        # A sublot's size is its mean share of the step, over the periods with demand.
        periods = np.maximum((problem.quantity > 0).sum(axis=0), 1)
        size = np.where(problem.dormant[step], 1, share.sum(axis=0) / periods[step])[first]
        away_cost, elements = away_costs(problem)
        time = options.time.sum(axis=0, keepdims=True)
        slowness = time[0] / np.maximum(problem.by_step(time)[0, options.step], np.finfo(float).tiny)
        self.sublots = Sublots(
            starts(problem.part_of_step, problem.parts),
            starts(step[first], problem.steps),
            np.append(first, len(step)),
            away_cost[step[first]] * size,
            elements[step[first]] * size,
            options.group[self._option],
            np.ascontiguousarray((load[:, self._option] * share)[load.any(axis=1)].T),
            _TIE_BREAK * away_cost[step] * slowness[self._option],
            problem.trips.sum(axis=0) * (problem.objective == "moves"),
            *_deliveries(problem),
        )

    def shares(self, choice: Ints) -> Floats:
        """[period, option]: the share of its step that each option gets when the sublots take these choices."""
        problem, options = self._problem, self._problem.options
        votes = np.bincount(self._option[choice[self._open[choice]]], minlength=len(options.step)) * options.open
        # Where a given allocation closes the chosen options in some period, the open ones share the step.
        votes = np.where(problem.by_step(votes)[:, options.step] > 0, votes, options.open)
        each = problem.unpinned / np.maximum(problem.by_step(votes), 1)
        return np.asarray(options.pinned + votes * each[:, options.step])


def in_units(problem: CellsProblem) -> Floats:
    """[period, option]: how many units the step's whole demand would fill."""
    usable = problem.usable_of_group[problem.options.group]
    # Only a given allocation puts work on a unit with no time.
    return np.asarray(problem.options.time / np.where(usable > 0, usable, 1))


def away_costs(problem: CellsProblem) -> tuple[Floats, Floats]:
    """For each step, the cost of doing it in another cell, and its share of an exceptional element."""
    if problem.objective == "moves":
        out = problem.trips.sum(axis=0)
        _, step, onward, trips = problem.deliveries
        delivered = np.bincount(np.append(step, onward), np.tile(trips, 2), problem.steps)
        return out + np.roll(out, 1) + delivered, np.ones(problem.steps)
    # A part's steps with the same groups leave together, as one element. A sum of random tags tells the sets apart.
    tags = np.random.default_rng(0).integers(2**40, size=problem.groups + problem.parts)
    kind = np.add.reduceat(tags[problem.options.group], problem.first_option[:-1])
    _, kind, alike = np.unique(kind + tags[problem.groups + problem.part_of_step], False, True, True)
    return problem.weight[problem.part_of_step] / alike[kind], 1 / alike[kind]


def _deliveries(problem: CellsProblem) -> tuple[Ints, Ints, Floats]:
    """The last three arrays of `Sublots`, for all periods together."""
    moves, size = problem.deliveries, max(1, problem.steps)
    counted = slice(None if problem.objective == "moves" else 0)
    step, onward, trips = moves.step[counted], moves.onward[counted], moves.trips[counted]
    pairs, pair = np.unique(np.append(step, onward) * size + np.append(onward, step), return_inverse=True)
    return starts(pairs // size, problem.steps), pairs % size, np.bincount(pair, np.tile(trips, 2)).astype(float)


def _choices(problem: CellsProblem, load: Floats) -> tuple[Ints, Ints, Floats]:
    """For each choice, by step and sublot: its option, its sublot's number in the step, and [period, choice] its share.

    An open option is a choice of each sublot of its step. A pinned one is a sublot of its own, numbered after those.
    """
    options, left = problem.options, problem.open_share
    opened = np.flatnonzero(left.any(axis=0) | problem.dormant[options.step])
    pinned = np.flatnonzero(options.pinned.any(axis=0))
    least_peak = np.full(problem.steps, np.inf)
    np.minimum.at(least_peak, options.step[opened], (load * left).max(axis=0, initial=0)[opened])
    count = np.clip(np.ceil(least_peak * _SUBLOTS_PER_UNIT), 1, _MOST_SUBLOTS).astype(np.int64)
    count = np.where(np.bincount(options.step[opened], minlength=problem.steps) > 1, count, 1)[options.step]
    copies = np.repeat(opened, count[opened])
    option = np.concatenate([copies, pinned])
    number = np.concatenate([np.arange(len(copies)) - np.searchsorted(copies, copies), _MOST_SUBLOTS + pinned])
    order = np.lexsort((number, options.step[option]))
    share = np.hstack([left[:, copies] / count[copies], options.pinned[:, pinned]])
    return option[order], number[order], share[:, order]
