"""From the rectangles that a search has made room for, to a layout that is exactly legal."""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, apart, highs, lows
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.layout.problem import FloorProblem

# Where rounding errors in a small length unit make departments overlap, they give up this share of each side.
_GIVE = 1e-7


def fitted(problem: FloorProblem, rooms: Floats) -> Floats | None:
    """Each unit in the middle of its room, a department in the squarest shape that fits. None if that is illegal."""
    layout, shaped, areas = rooms.copy(), problem.reshaped, problem.areas
    if (rooms[problem.free, 2:] <= 0).any():
        return None
    layout[:, 2:] = turned_to_fit(problem, rooms)
    width, depth = rooms[shaped, 2:].T
    width = np.sqrt(areas[shaped]).clip(areas[shaped] / depth, width)
    layout[shaped, 2:] = np.column_stack([width, np.minimum(areas[shaped] / width, depth)])
    layout[problem.pinned] = problem.pins[problem.pinned]
    for _ in range(2):
        if _is_legal(problem, layout):
            return layout
        layout[shaped, 2:] *= 1 - _GIVE
    return None


def turned_to_fit(problem: FloorProblem, rooms: Floats) -> Floats:
    """Each unit's size, turned if that is allowed and less of it then reaches beyond its room."""
    upright, turned = ((sizes - rooms[:, 2:]).clip(0).sum(axis=1) for sizes in (problem.sizes, problem.sizes[:, ::-1]))
    return np.where((problem.rotate & (turned < upright))[:, None], problem.sizes[:, ::-1], problem.sizes)


def _is_legal(problem: FloorProblem, layout: Floats) -> bool:
    free, (low, high) = layout[problem.free], problem.walls
    between = apart(layout, layout) - problem.clearance - problem.further_gaps
    np.fill_diagonal(between, 0)
    margins = (between[problem.free], apart(free, problem.floor.boxes()), lows(free) - low, high - highs(free))
    has_area = free[:, 2:].prod(axis=1) >= problem.areas[problem.free] * (1 - TOLERANCE / 2)
    has_shape = layout[:, 2:] >= problem.least_sizes * (1 - TOLERANCE / 2)
    return all((margin > -SLACK).all() for margin in margins) and bool(has_area.all() and has_shape.all())
