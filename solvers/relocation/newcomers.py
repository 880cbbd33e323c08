"""Places a few new units on a standing floor with aisles, where each may lengthen the ways of the others."""

from collections.abc import Callable

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.distances import distances
from cellwright.factory.floor.geometry import points
from cellwright.factory.floor.walks import straight_ways
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.relocation.places import free_spots

# The most new units, and the spots of each kind that are measured for each.
_MOST_UNITS, _SPOTS = 6, 6


def are_few(problem: FloorProblem) -> bool:
    """Whether the free units are a few among many, on a floor with aisles and no rule beyond the clearance."""
    plain = problem.cells is None and not problem.least_gaps and not problem.reshaped.any()
    return plain and problem.floor.has_aisles and len(problem.free) <= min(_MOST_UNITS, problem.count / 3)


def place_newcomers(problem: FloorProblem, cut_off: Callable[[Ints, Floats], int]) -> Floats | None:
    """The busiest first, each where the whole floor's travel is least and no more units are cut off. None if one fails.

    `cut_off` counts those of some units that no vehicle reaches, if only they stand, and in these boxes.
    """
    layout = problem.pins.copy()
    for unit in sorted(problem.free, key=lambda unit: -problem.weights[unit].sum()):
        standing = np.flatnonzero(~np.isnan(layout[:, 0]))
        units, before = np.append(standing, unit), cut_off(standing, layout[standing])
        ends = np.append(units, np.arange(problem.count, len(problem.weights)))
        weights, anchors = problem.weights[np.ix_(ends, ends)], points(problem.anchors)
        pull = np.delete(weights[len(standing)], len(standing))
        floors = [np.vstack([layout[standing], box]) for box in _spots(problem, unit, layout[standing], pull)]
        costs = [round((distances(problem.floor, np.vstack([each, anchors])) * weights).sum(), 6) for each in floors]
        ranked = (floors[index] for index in np.argsort(costs, kind="stable"))
        if (best := next((boxes for boxes in ranked if cut_off(units, boxes) <= before), None)) is None:
            return None
        layout[unit] = best[-1]
    return layout.round(9)


def _spots(problem: FloorProblem, unit: int, boxes: Floats, pull: Floats) -> Floats:
    """Free boxes, spread apart, nearest to its partners: of all, and of those with a straight way to an aisle."""
    floor, centres = problem.floor, np.concatenate([boxes[:, :2], problem.anchors])
    spots = (
        (free_spots(floor, floor.boxes(), boxes, centres, size, problem.clearance, row=False), size)
        for size in problem.turns(unit)
    )
    free = np.concatenate([np.hstack([places, np.broadcast_to(size, places.shape)]) for places, size in spots])
    free = free[np.argsort((np.abs(free[:, None, :2] - centres).sum(axis=2) @ pull).round(6), kind="stable")]
    found = []
    for waiting in (free, free[np.isfinite(straight_ways(Aisles(floor), free, boxes)).any(axis=1)]):
        for _ in range(_SPOTS):
            found += list(waiting[:1])
            waiting = waiting[np.abs(waiting[:, :2] - waiting[:1, :2]).sum(axis=1) > problem.sizes[unit].max()]
    return np.unique(np.reshape(found, (-1, 4)), axis=0)
