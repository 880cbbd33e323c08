"""The limits in the form that the solvers keep, and a random plan that keeps them."""

from math import ceil
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.cells.problem import FREE, CellsProblem


class CellBounds(NamedTuple):
    """There are `least` to `most` cells, of at most `size` units. With `families`, each needs a part.

    Cells numbered below `pinned` hold a pinned unit or part, and must stay.
    """

    least: int
    most: int
    size: int
    pinned: int
    families: bool


def bounds_of(problem: CellsProblem) -> CellBounds:
    """Where the pins break a limit it gives way just enough for a plan, which the evaluator then reports."""
    limits, cell, home = problem.limits, problem.pinned_cell, problem.pinned_home
    pinned = int(max(cell.max(initial=FREE), home.max(initial=FREE))) + 1
    filled = np.maximum(np.bincount(cell[cell != FREE], minlength=pinned), 1)
    loose = problem.units - int(filled.sum())
    most = min(max(limits.exact_count or limits.max_count or problem.units, pinned), pinned + loose)
    size = min(limits.max_size or problem.units, problem.units)
    while (crowded_out := loose - int(np.maximum(size - filled, 0).sum())) > (most - pinned) * size:
        size += 1
    least = min(most, max(limits.exact_count or 1, pinned + ceil(max(crowded_out, 0) / size)))
    if problem.objective == "efficacy":
        with_parts = len(set(home) - {FREE}) + int((home == FREE).sum())
        return CellBounds(least, max(least, min(most, with_parts)), size, pinned, with_parts >= least)
    if problem.objective != "similarity":
        # Merging cells never adds a move or an exceptional element, so two half-empty cells are never needed.
        most = min(most, max(least, pinned + 2 * ceil(problem.units / size) - 1)) if size < problem.units else least
    return CellBounds(least, most, size, pinned, False)


def random_start(problem: CellsProblem, bounds: CellBounds, seed: int) -> tuple[Ints, Ints]:
    """(cell of each unit, home of each part), with many cells, as a search closes cells more easily than it opens."""
    random = np.random.default_rng(seed)
    count = max(bounds.least, min(bounds.most, problem.units // 2))
    return _spread(problem.pinned_cell, count, random), _spread(problem.pinned_home, count, random)


def _spread(pinned: Ints, count: int, random: np.random.Generator) -> Ints:
    """The free members, in random order, each join the smallest cell."""
    cell = pinned.copy()
    filled = np.bincount(pinned[pinned != FREE], minlength=count)
    for member in random.permutation(np.flatnonzero(pinned == FREE)):
        cell[member] = filled.argmin()
        filled[cell[member]] += 1
    return cell
