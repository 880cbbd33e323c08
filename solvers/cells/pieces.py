"""The work cut into pieces that a search can hand from group to group."""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.problem import FREE, CellsProblem, starts

# A step with alternatives is cut into pieces of about half a unit's time.
_PIECES_PER_UNIT, _MOST_PIECES = 2, 16


class Pieces(NamedTuple):
    """Each piece takes one of its choices. `first_x[i]` up to `first_x[i + 1]` are the x of i."""

    first_step: Ints  # of a part
    first_piece: Ints  # of a step
    first_choice: Ints  # of a piece
    stake: Floats  # what it costs to do the piece in another cell
    elements: Floats  # the share of an exceptional element that this would make
    group: Ints  # of a choice
    load: Floats  # [choice, period], in units; there are no periods where capacity is unlimited
    slowness: Floats  # of a choice: a trifle that prefers the quicker machine
    trips: Floats  # from a step to the next, where moves count


class Cut:
    """The pieces, and the way back from their choices to the problem's options."""

    def __init__(self, problem: CellsProblem) -> None:
        self._problem, options = problem, problem.options
        periods = np.maximum((problem.quantity > 0).sum(axis=0), 1)[options.step]
        load = in_units(problem)
        left = problem.unpinned[:, options.step] * options.open
        open_ = np.flatnonzero(left.any(axis=0) | problem.dormant[options.step])
        pinned = np.flatnonzero(options.pinned.any(axis=0))
        cuts = _cuts(problem, open_, (load * left).max(axis=0, initial=0))[options.step]
        copies = np.repeat(open_, cuts[open_])
        option = np.concatenate([copies, pinned])
        # An open option is a choice of each cut of its step; a pinned one is a piece of its own.
        number = np.concatenate([np.arange(len(copies)) - np.searchsorted(copies, copies), _MOST_PIECES + pinned])
        share = np.hstack([left[:, copies] / cuts[copies], options.pinned[:, pinned]])
        order = np.lexsort((number, options.step[option]))
        self._option, number, share = option[order], number[order], share[:, order]
        self._open, step = number < _MOST_PIECES, options.step[self._option]
        first = np.flatnonzero(np.diff(step, prepend=FREE) | np.diff(number, prepend=FREE))
        size = np.where(problem.dormant[step], 1, share.sum(axis=0) / periods[self._option])[first]
        stake, elements = stakes(problem)
        loads = (load[:, self._option] * share)[load.any(axis=1)]
        time = options.time.sum(axis=0, keepdims=True)
        slowness = time[0] / np.maximum(problem.by_step(time)[0, options.step], 1e-300)
        self.pieces = Pieces(
            starts(problem.part_of_step, problem.parts),
            starts(step[first], problem.steps),
            np.append(first, len(step)),
            stake[step[first]] * size,
            elements[step[first]] * size,
            options.group[self._option],
            np.ascontiguousarray(loads.T),
            1e-5 * stake[step] * slowness[self._option],
            problem.trips.sum(axis=0) * (problem.objective == "moves"),
        )

    def shares(self, choice: Ints) -> Floats:
        """[period, option]: the share of its step that each option gets when the pieces take these choices."""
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


def stakes(problem: CellsProblem) -> tuple[Floats, Floats]:
    """For each step, the cost of doing it in another cell, and its share of an exceptional element."""
    if problem.objective == "moves":
        out = problem.trips.sum(axis=0)
        return out + np.roll(out, 1), np.ones(problem.steps)
    # A part's steps with the same groups leave together, as one element. A sum of random tags tells the sets apart.
    tags = np.random.default_rng(0).integers(2**40, size=problem.groups + problem.parts)
    kind = np.add.reduceat(tags[problem.options.group], problem.first_option[:-1])
    _, kind, alike = np.unique(kind + tags[problem.groups + problem.part_of_step], False, True, True)
    return problem.weight[problem.part_of_step] / alike[kind], 1 / alike[kind]


def _cuts(problem: CellsProblem, open_: Ints, peak: Floats) -> Ints:
    """The number of pieces of each step."""
    step = problem.options.step[open_]
    least = np.full(problem.steps, np.inf)
    np.minimum.at(least, step, peak[open_])
    cuts = np.clip(np.ceil(least * _PIECES_PER_UNIT), 1, _MOST_PIECES).astype(np.int64)
    return np.where(np.bincount(step, minlength=problem.steps) > 1, cuts, 1)
