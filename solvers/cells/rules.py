"""The limits in the form that the solvers keep, and a random plan that keeps them."""

from math import ceil
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.cells.problem import FREE, CellsProblem


class Rules(NamedTuple):
    """Cells numbered below `pinned` hold a pinned unit or part, and must stay. With `families`, each needs a part."""

    least: int
    most: int
    size: int
    pinned: int
    families: bool


def rules_of(problem: CellsProblem) -> Rules:
    """Where the pins break a limit it gives way just enough for a plan, which the evaluator then reports."""
    limits, cell, home = problem.limits, problem.pinned_cell, problem.pinned_home
    pinned = int(max(cell.max(initial=FREE), home.max(initial=FREE))) + 1
    filled = np.maximum(np.bincount(cell[cell != FREE], minlength=pinned), 1)
    loose = problem.units - int(filled.sum())
    most = min(max(limits.count or limits.max_count or problem.units, pinned), pinned + loose)
    size = min(limits.max_size or problem.units, problem.units)
    while (crowded_out := loose - int(np.maximum(size - filled, 0).sum())) > (most - pinned) * size:
        size += 1
    least = min(most, max(limits.count or 1, pinned + ceil(max(crowded_out, 0) / size)))
    if problem.objective == "efficacy":
        with_parts = len(set(home) - {FREE}) + int((home == FREE).sum())
        return Rules(least, max(least, min(most, with_parts)), size, pinned, with_parts >= least)
    if problem.objective != "similarity":
        # Merging cells never adds a move or an exceptional element, so two half-empty cells are never needed.
        most = min(most, max(least, pinned + 2 * ceil(problem.units / size) - 1)) if size < problem.units else least
    return Rules(least, most, size, pinned, False)


def random_start(problem: CellsProblem, rules: Rules, seed: int) -> tuple[Ints, Ints]:
    """(cell of each unit, home of each part), with many cells, as a search closes cells more easily than it opens."""
    random = np.random.default_rng(seed)
    count = max(rules.least, min(rules.most, problem.units // 2))
    return _spread(problem.pinned_cell, count, random), _spread(problem.pinned_home, count, random)


def _spread(pinned: Ints, count: int, random: np.random.Generator) -> Ints:
    cell = pinned.copy()
    filled = np.bincount(pinned[pinned != FREE], minlength=count)
    for member in random.permutation(np.flatnonzero(pinned == FREE)):
        cell[member] = filled.argmin()
        filled[cell[member]] += 1
    return cell
