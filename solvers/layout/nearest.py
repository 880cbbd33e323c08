"""Of floors that are as good as each other, the one nearest to where the units stand today."""

from dataclasses import replace
from itertools import product

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, highs, lows
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Solved

# Beyond so many units, the comparison of every two takes too long.
_MOST_UNITS = 400


def nearest_alike(problem: FloorProblem, solved: Solved[Floats], homes: Floats, *, flat: bool) -> Solved[Floats]:
    """The layout mirrored, turned or shifted where nothing ties it down, and with interchangeable units exchanged.

    `homes` has each unit's box of today, or NaN. A `flat` layout is a row, which stays along x.
    """
    known = ~np.isnan(homes[:, 0])
    if solved.plan is None or not known.any() or problem.count > _MOST_UNITS:
        return solved
    images = _images(problem, solved.plan, flat) if problem.floats else [solved.plan]
    found = []
    for layout in images:
        for _ in range(2):
            layout = _exchanged(problem, _shifted(problem, layout, homes, known) if problem.floats else layout, homes)
        away = np.abs(layout - homes)[known].sum(axis=1)
        found.append(((away > SLACK).sum(), round(away.sum(), 6), layout))
    return replace(solved, plan=min(found, key=lambda each: each[:2])[2].round(9))


def _images(problem: FloorProblem, layout: Floats, flat: bool) -> list[Floats]:
    turns = [[0, 1, 2, 3], [1, 0, 3, 2]][: 1 + (problem.rotate and not flat)]
    images = (layout[:, turn] * (x, y, 1, 1) for turn, x, y in product(turns, (1, -1), (1, -1)))
    return [
        each for each in images if (highs(each).max(axis=0) - lows(each).min(axis=0) < problem.floor.size + SLACK).all()
    ]


def _shifted(problem: FloorProblem, layout: Floats, homes: Floats, known: np.ndarray) -> Floats:
    """By the median of the ways home, as far as the walls allow."""
    shift = np.quantile((homes - layout)[known, :2], 0.5, axis=0, method="lower")
    least, most = problem.floor.low - lows(layout).min(axis=0), problem.floor.high - highs(layout).max(axis=0)
    return np.asarray(layout + np.append(shift.clip(least, most), [0, 0]))


def _exchanged(problem: FloorProblem, layout: Floats, homes: Floats) -> Floats:
    """Two units are interchangeable if they have one size, one cell, and the same weights to all others."""
    from scipy.optimize import linear_sum_assignment

    layout, weights = layout.copy(), problem.weights
    waiting = [unit for unit in problem.free if all(unit not in pair[:2] for pair in problem.least_gaps)]
    while waiting:
        first, others = waiting[0], np.array(waiting)
        differs = ~np.isclose(weights[others], weights[first], rtol=1e-9, atol=0)
        differs[:, first] = differs[np.arange(len(others)), others] = False
        alike = ~differs.any(axis=1) & (problem.sizes[others] == problem.sizes[first]).all(axis=1)
        alike &= True if problem.cells is None else problem.cells[others] == problem.cells[first]
        alike &= (~problem.reshaped[others] & ~problem.reshaped[first]) | (others == first)
        group, waiting = others[alike], list(others[~alike])
        away = np.nan_to_num(np.abs(homes[group, None] - layout[group]).sum(axis=2))
        layout[group] = layout[group[linear_sum_assignment(np.sqrt(away))[1]]]
    return layout
