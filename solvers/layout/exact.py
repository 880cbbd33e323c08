"""Ro and Lee's MIP 3, for rectangles that may turn, among zones and pins, with cells kept apart.

One binary per side replaces their pair p, q, because it also bounds the distance along that side's axis.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import around, gaps, highs, lows, points
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.milp import solve_model
from cellwright.solvers.solved import Limits, Solved

# The share of the time for branch and bound. The rest is for solving again with the binaries fixed.
_SEARCH_SHARE = 0.95
_AXES = (0, 1)
# Which of two boxes comes first, and along which axis.
_SIDES = tuple(product((False, True), _AXES))


@dataclass(frozen=True)
class _ModelBox:
    """Centre and half size by axis, as numbers or expressions, and the box in the start if there is one."""

    centre: list[Any]
    half: list[Any]
    start: Floats | None

    @classmethod
    def fixed(cls, box: Floats) -> "_ModelBox":
        return cls(box[:2].tolist(), (box[2:] / 2).tolist(), box)


def solve_exactly(
    problem: FloorProblem, start: Floats | None, limits: Limits, nodes: int | None = None
) -> Solved[Floats]:
    """Least rectilinear cost. With aisles that is only a bound on the true cost."""
    layout = _FloorModel(problem, start)
    verdict = solve_model(layout.model, limits.share(_SEARCH_SHARE), nodes=nodes, warm_start=start is not None)
    if not verdict.found:
        return Solved(None, verdict.status, "exact", bound=verdict.bound, stopped_by=verdict.stopped_by)
    # A binary within its tolerance, times a big M, may let boxes overlap: solve again with the binaries whole.
    for binary in (*layout.model.turned.values(), *layout.model.side.values()):
        binary.fix()
    solve_model(layout.model, limits)
    return Solved(layout.boxes(), verdict.status, "exact", verdict.objective, verdict.bound, verdict.stopped_by)


class _FloorModel:
    def __init__(self, problem: FloorProblem, start: Floats | None) -> None:
        self.problem, self.start = problem, start
        fixed = np.concatenate([problem.floor.boxes(), problem.pins[problem.pinned], points(problem.anchors)])
        # No optimum has a gap in it wider than the clearance, beyond what is fixed.
        span = (problem.sizes[problem.free].max(axis=1) + problem.clearance).sum()
        reach = np.array([lows(around(fixed)) - span, highs(around(fixed)) + span]) if len(fixed) else [[0], [span]]
        self.window = np.clip(reach, *problem.walls) * np.ones(2)
        self.window[1] = np.clip(self.window[0] + span, self.window[1], problem.walls[1])
        everything = np.concatenate([self.window, lows(fixed), highs(fixed)])
        self.big = np.ptp(everything, axis=0) + problem.clearance

        self.model = model = pyo.ConcreteModel()
        free = problem.free.tolist()
        model.centre = pyo.Var(free, _AXES, bounds=lambda _, unit, axis: tuple(self.window[:, axis]))
        model.turned = pyo.Var([unit for unit in free if len(problem.turns(unit)) > 1], domain=pyo.Binary)
        model.side, model.distance = pyo.VarList(domain=pyo.Binary), pyo.VarList(domain=pyo.NonNegativeReals)
        model.outline = pyo.VarList()
        self.units = [self._unit(unit) for unit in range(problem.count)]
        self._within_walls()
        self._off_zones()
        sides = self._units_apart()
        self._cells_apart()
        self._distances(sides)
        self._no_mirror_images()

    def boxes(self) -> Floats:
        rows = [(*box.centre, *(2 * half for half in box.half)) for box in self.units]
        return np.array([[pyo.value(term) for term in row] for row in rows])

    def _unit(self, unit: int) -> _ModelBox:
        if self.problem.pinned[unit]:
            return _ModelBox.fixed(self.problem.pins[unit])
        width, depth = (self.problem.sizes[unit] / 2).tolist()
        swing, start = 0.0, None if self.start is None else self.start[unit]
        if unit in self.model.turned:
            swing = (depth - width) * self.model.turned[unit]
            self.model.turned[unit].value = None if start is None else int((start[2] > start[3]) != (width > depth))
        return _ModelBox([self.model.centre[unit, axis] for axis in _AXES], [width + swing, depth - swing], start)

    def _within_walls(self) -> None:
        """(3-8) to (3-10)."""
        rows = self.model.within_walls = pyo.ConstraintList()
        for unit, axis in product(self.problem.free, _AXES):
            box = self.units[unit]
            rows.add(box.centre[axis] - box.half[axis] >= self.window[0, axis])
            rows.add(box.centre[axis] + box.half[axis] <= self.window[1, axis])

    def _off_zones(self) -> None:
        rows = self.model.off_zones = pyo.ConstraintList()
        for unit, zone in product(self.problem.free, self.problem.floor.boxes()):
            self._apart(rows, self.units[unit], _ModelBox.fixed(zone), 0.0)

    def _units_apart(self) -> dict[tuple[int, int], list[Any]]:
        rows = self.model.units_apart = pyo.ConstraintList()
        pinned, gap = self.problem.pinned, self.problem.clearance
        pairs = ((i, j) for i, j in combinations(range(len(pinned)), 2) if not (pinned[i] and pinned[j]))
        return {(i, j): self._apart(rows, self.units[i], self.units[j], gap) for i, j in pairs}

    def _cells_apart(self) -> None:
        """Each cell has an outline around its units, and outlines keep the clearance."""
        rows = self.model.cells_apart = pyo.ConstraintList()
        outlines = []
        for members in self.problem.members:
            centre, half = ([self.model.outline.add() for _ in _AXES] for _ in range(2))
            for unit, axis in product(members, _AXES):
                box = self.units[unit]
                rows.add(centre[axis] - half[axis] <= box.centre[axis] - box.half[axis])
                rows.add(centre[axis] + half[axis] >= box.centre[axis] + box.half[axis])
            outlines.append(_ModelBox(centre, half, None if self.start is None else around(self.start[members])))
        for this, that in combinations(outlines, 2):
            self._apart(rows, this, that, self.problem.clearance)

    def _apart(self, rows: Any, this: _ModelBox, that: _ModelBox, gap: float) -> list[Any]:
        """(3-2) to (3-5): one box lies to one side of the other. Returns a binary for each of `_SIDES`."""
        sides = [self.model.side.add() for _ in _SIDES]
        rows.add(sum(sides) == 1)
        for chosen, (flipped, axis) in zip(sides, _SIDES, strict=True):
            first, second = (that, this) if flipped else (this, that)
            between = second.centre[axis] - second.half[axis] - first.centre[axis] - first.half[axis]
            rows.add(between >= gap - self.big[axis] * (1 - chosen))
        if this.start is not None and that.start is not None:
            axis = int(gaps(this.start[None], that.start[None]).argmax())
            for chosen, side in zip(sides, _SIDES, strict=True):
                chosen.value = int(side == (this.start[axis] > that.start[axis], axis))
        return sides

    def _distances(self, sides: dict[tuple[int, int], list[Any]]) -> None:
        """(3-1), (3-6) and (3-7), and the cut that two boxes side by side are at least their half sizes apart."""
        rows = self.model.distance_covers_offset = pyo.ConstraintList()
        problem, cost = self.problem, 0.0
        ends = [*self.units, *map(_ModelBox.fixed, points(problem.anchors))]
        for (i, j), axis in product(np.argwhere(np.triu(problem.weights)).tolist(), _AXES):
            distance, offset = self.model.distance.add(), ends[i].centre[axis] - ends[j].centre[axis]
            rows.add(distance >= offset)
            rows.add(distance >= -offset)
            if (i, j) in sides:
                least = problem.least_sizes[[i, j], axis].mean() + problem.clearance
                rows.add(distance >= least * (sides[i, j][axis] + sides[i, j][2 + axis]))
            cost += problem.weights[i, j] * distance
        self.model.cost = pyo.Objective(expr=cost)

    def _no_mirror_images(self) -> None:
        """On a bare floor, the pair with the most weight may keep its order along each axis."""
        rows = self.model.no_mirror_images = pyo.ConstraintList()
        if self.problem.floats and self.problem.weights.any():
            pair = np.unravel_index(self.problem.weights.argmax(), self.problem.weights.shape)
            for axis in _AXES:
                first, second = pair if self.start is None else sorted(pair, key=self.start[:, axis].__getitem__)
                rows.add(self.units[first].centre[axis] <= self.units[second].centre[axis])
