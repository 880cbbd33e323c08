"""A plain packing of departments that pays no heed to flows: parallel bays, each as wide as its departments need."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import SLACK
from cellwright.solvers.layout.problem import FloorProblem


def in_bays(problem: FloorProblem) -> Floats | None:
    """A legal layout of a bare building with nothing but departments in it, if bays of like areas fit."""
    plain = problem.reshaped.all() and problem.cells is None and not (problem.floor.zones or problem.least_gaps)
    if not plain or np.isinf(problem.walls).any():
        return None
    room, gap = np.diff(problem.walls, axis=0)[0], problem.clearance
    for across in (0, 1):
        bays = _narrowest_bays(problem, room[1 - across])
        if bays and sum(width + gap for width, _ in bays) - gap <= room[across] + SLACK / 10:
            boxes, start = np.empty((problem.count, 4)), 0.0
            for width, units in bays:
                lengths = problem.areas[units] / width
                boxes[units, across], boxes[units, 2 + across] = start + width / 2, width
                boxes[units, 1 - across], boxes[units, 3 - across] = (
                    np.cumsum(lengths + gap) - gap - lengths / 2,
                    lengths,
                )
                start += width + gap
            boxes[:, :2] += problem.walls[0]
            return boxes
    return None


def _narrowest_bays(problem: FloorProblem, length: float) -> list[tuple[float, Ints]]:
    """(width, departments) of each bay of this length. Dynamic programming cuts the departments, largest first."""
    assert problem.longest is not None
    order, gap = np.argsort(-problem.areas, kind="stable"), problem.clearance
    # For the first k departments: the least width of their bays with the gaps, and those bays.
    best: list[tuple[float, list[tuple[float, Ints]]]] = [(0.0, [])]
    for end in range(1, problem.count + 1):
        best.append((np.inf, []))
        area, least, most = 0.0, 0.0, np.inf
        for start in range(end - 1, -1, -1):
            unit, free = order[start], length - gap * (end - start - 1)
            area, most = area + problem.areas[unit], min(most, problem.longest[unit])
            least = max(least, problem.areas[unit] / problem.longest[unit])
            if free <= 0 or (width := max(area / free, least)) > most * (1 + SLACK / 10):
                break
            if best[start][0] + width + gap < best[end][0]:
                best[end] = (best[start][0] + width + gap, [*best[start][1], (width, order[start:end])])
    return best[-1][1]
