"""The best places and shapes for given relative positions: a convex problem, solved by linear programmes on HiGHS.

Width x depth >= area is approached by its tangents (Sherali, Fraticelli and Meller, 2003), and a Euclidean distance by
its projections. These cuts, and the rows that keep two boxes apart, are added only once a solution breaks them.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import around, highs, lows, points
from cellwright.solvers.areas.boxes import turned_to_fit
from cellwright.solvers.highs import ONE_AT_A_TIME
from cellwright.solvers.layout.problem import FloorProblem

# The share of its area that a department may lack while relative positions are compared, and in the end.
ROUGH, EXACT = 1e-4, 5e-9
# HiGHS's tolerance, and the rounds of cuts after which a solve is given up.
_FEASIBLE, _ROUNDS = 1e-9, 40
# Many small solves, each from the basis before, in a scale of their own and with Devex pricing. The threads are those
# of every other solve in the process, as HiGHS demands.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": _FEASIBLE,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "threads": 2,
}
# The rows added for each box, beyond which those that do not bind are dropped.
_ROWS_KEPT = 14
# Work is counted in about a microsecond: for a solve, for each of its rows, and for each row in each iteration.
_SOLVE_WORK, _ROW_WORK, _ITERATION_WORK = 250.0, 1.0, 0.05


class Settled(NamedTuple):
    """In the programme's scale. Each (first, second, axis) of `pressed` holds each other back, with its `forces`."""

    cost: float
    boxes: Floats
    pressed: Ints
    forces: Floats


class ShapeProgramme:
    """The boxes are the units, the zones and the anchors, measured in the side of a unit of mean area.

    Their relative positions are `sides` [first, second]: the axis along which the second is ahead, else -1.
    The columns are each box's (x, y, width, depth), then each link's offsets ahead and behind, then its length.
    """

    def __init__(self, problem: FloorProblem) -> None:
        self.problem, self.work, count = problem, 0.0, problem.count
        self.scale = problem.mean_side
        self._others = np.concatenate([problem.floor.boxes(), points(problem.anchors)])
        self._origin = points(problem.middle)
        boxes = count + len(self._others)
        self.gaps = self._gaps(boxes)
        weights = problem.linked_weights
        # The box of each row of the problem's weights.
        self.linked = np.append(np.arange(count), np.arange(boxes - len(problem.anchors), boxes))
        drawn, pushed = np.argwhere(np.triu(weights) > 0), np.argwhere(np.triu(weights) < 0)
        self.links, self._weights = self.linked[drawn], weights[tuple(drawn.T)]
        self._repelled, self._repulsions = self.linked[pushed], weights[tuple(pushed.T)]
        self._departments = np.flatnonzero(problem.reshaped)
        self._areas = problem.areas[self._departments] / self.scale**2
        self._offsets = 4 * boxes + np.arange(4 * len(self.links)).reshape(-1, 2, 2)
        self._lengths = 4 * (boxes + len(self.links)) + np.arange(len(self.links) * problem.euclidean)
        # For each row: the (first, second, axis) that it keeps apart, else -1; and whether it is in force.
        self._pairs, self._in_force = np.zeros((0, 3), np.int64), np.zeros(0, bool)
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._add_columns()
        self._add_walls()
        self._add_distances()
        self._lasting = len(self._pairs)

    def scaled(self, layout: Floats) -> Floats:
        """The boxes of a layout."""
        return np.asarray((np.concatenate([layout, self._others]) - self._origin) / self.scale)

    def rooms(self, boxes: Floats) -> Floats:
        """The units' boxes in the plant's lengths. That of a department may be larger than it needs."""
        return np.asarray(boxes[: self.problem.count] * self.scale + self._origin)

    def room_between(self, boxes: Floats) -> Floats:
        """[first, second, axis]: how much further the second is ahead of the first than it has to be."""
        return np.asarray(lows(boxes) - highs(boxes)[:, None] - self.gaps[..., None])

    def sides(self, boxes: Floats) -> Ints:
        """Each two boxes, or their two cells, keep the side on which they have the most room."""
        room = self.room_between(boxes)
        if (cells := self.problem.cells) is not None:
            outlines = np.array([around(boxes[members]) for members in self.problem.members])[cells]
            between = lows(outlines) - highs(outlines)[:, None]
            room[: len(cells), : len(cells)][cells[:, None] != cells] = between[cells[:, None] != cells]
        most = np.maximum(room[..., 0], room[..., 1])
        ahead = (most > most.T) | np.triu(most == most.T, 1)
        return np.where(ahead & np.isfinite(self.gaps), room[..., 1] > room[..., 0], -1)

    def solve(self, sides: Ints, near: Floats, lacking: float, limit: float = np.inf) -> Settled | None:
        """None if the boxes do not fit so, or cost more than the limit. Machines are turned as they fit `near`."""
        self._prepare(sides, near)
        for _ in range(_ROUNDS):
            with ONE_AT_A_TIME:
                self._highs.setOptionValue("objective_bound", limit)
                self._highs.run()
            iterations = self._highs.getInfoValue("simplex_iteration_count")[1]
            self.work += _SOLVE_WORK + len(self._pairs) * (_ROW_WORK + _ITERATION_WORK * iterations)
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            if (cost := self._highs.getObjectiveValue()) > limit:
                return None
            solution = self._highs.getSolution()
            values = np.array(solution.col_value)
            boxes, rows = values[: near.size].reshape(-1, 4), len(self._pairs)
            self._keep_apart(sides, boxes, 2 * _FEASIBLE)
            self._cut_areas(boxes, lacking)
            self._cut_lengths(values, max(lacking, 1e-8))
            if len(self._pairs) == rows:
                forces = np.array(solution.row_dual) * (self._pairs[:, 0] >= 0)
                return Settled(cost, boxes, self._pairs[forces > 1e-7], forces[forces > 1e-7])
        return None

    def _gaps(self, boxes: int) -> Floats:
        """[box, box]: the least gap, and minus infinity where two need none: both are fixed, or one is an anchor."""
        problem, count = self.problem, self.problem.count
        gaps = np.zeros((boxes, boxes))
        gaps[:count, :count] = (problem.clearance + problem.further_gaps) / self.scale
        fixed = np.append(problem.pinned, np.ones(boxes - count, bool))
        anchor = np.arange(boxes) >= boxes - len(problem.anchors)
        gaps[(fixed & fixed[:, None]) | anchor | anchor[:, None] | np.eye(boxes, dtype=bool)] = -np.inf
        return gaps

    def _add_columns(self) -> None:
        problem, shaped = self.problem, self._departments
        low = self.scaled(problem.pins)
        high = low.copy()
        low[problem.free], high[problem.free] = -np.inf, np.inf
        if problem.longest is not None:
            high[shaped, 2:] = problem.longest[shaped, None] / self.scale
            low[shaped, 2:] = self._areas[:, None] / high[shaped, 2:]
        rest = self._offsets.size + len(self._lengths)
        self._highs.addVars(low.size + rest, np.append(low, np.zeros(rest)), np.append(high, np.full(rest, np.inf)))
        columns, costs = (
            (self._lengths, self._weights) if problem.euclidean else (self._offsets, self._weights.repeat(4))
        )
        self._highs.changeColsCost(columns.size, columns.ravel(), costs)

    def _add_walls(self) -> None:
        free, walls = self.problem.free, (self.problem.walls - self._origin[:2]) / self.scale
        for end, axis in np.argwhere(np.isfinite(walls)):
            inward = 1.0 - 2 * end
            self._add_rows(4 * free[:, None] + [axis, 2 + axis], [inward, -0.5], inward * walls[end, axis])

    def _add_distances(self) -> None:
        for axis in (0, 1):
            self._add_rows(np.hstack([4 * self.links + axis, self._offsets[:, axis]]), [1, -1, -1, 1], 0.0, 0.0)
        for angle in (0, np.pi / 4, np.pi / 2) if self.problem.euclidean else ():
            self._add_projections(np.arange(len(self.links)), np.full(len(self.links), angle))
        self._add_tangents(np.arange(len(self._areas)), np.sqrt(self._areas))

    def _add_rows(self, columns: Ints, values: Any, low: Any, high: float = np.inf, pairs: Ints | None = None) -> None:
        """A row for each row of `columns`."""
        if count := len(columns):
            bounds, starts = (np.full(count, low, float), np.full(count, high)), np.arange(count) * columns.shape[1]
            self._highs.addRows(
                count, *bounds, columns.size, starts, columns.ravel(), np.full(columns.shape, values, float).ravel()
            )
            self._pairs = np.concatenate([self._pairs, np.full((count, 3), -1) if pairs is None else pairs])
            self._in_force = np.concatenate([self._in_force, np.ones(count, bool)])

    def _add_tangents(self, departments: Ints, widths: Floats) -> None:
        """Width / w + depth / d >= 2 holds for every shape of the area w x d."""
        values = np.column_stack([1 / widths, widths / self._areas[departments]])
        self._add_rows(4 * self._departments[departments, None] + np.array([2, 3]), values, 2.0)

    def _add_projections(self, links: Ints, angles: Floats) -> None:
        values = np.column_stack([np.ones(len(links)), *[-np.cos(angles)] * 2, *[-np.sin(angles)] * 2])
        self._add_rows(np.column_stack([self._lengths[links], self._offsets[links].reshape(-1, 4)]), values, 0.0)

    def _prepare(self, sides: Ints, near: Floats) -> None:
        """Drop idle rows if there are many, switch those between boxes to these sides, and add the likely ones."""
        highs = self._highs
        if len(self._pairs) > self._lasting + _ROWS_KEPT * len(near):
            basic = np.array([status == highspy.HighsBasisStatus.kBasic for status in highs.getBasis().row_status])
            idle = np.flatnonzero(basic[self._lasting :]) + self._lasting
            highs.deleteRows(len(idle), idle)
            self._pairs, self._in_force = np.delete(self._pairs, idle, axis=0), np.delete(self._in_force, idle)
        first, second, axis = self._pairs.T
        wanted = (first < 0) | (sides[first, second] == axis)
        rows = np.flatnonzero(wanted != self._in_force)
        least = np.where(wanted[rows], self.gaps[first[rows], second[rows]], -np.inf)
        highs.changeRowsBounds(len(rows), rows, least, np.full(len(rows), np.inf))
        self._in_force = wanted
        if len(machines := np.flatnonzero(~self.problem.pinned & ~self.problem.reshaped)):
            sizes = (turned_to_fit(self.problem, self.rooms(near))[machines] / self.scale).ravel()
            highs.changeColsBounds(len(sizes), (4 * machines[:, None] + [2, 3]).ravel(), sizes, sizes)
        if len(self._repelled):
            # A pair that repels is pushed further the way that it lies.
            offsets, costs = near[self._repelled[:, 0], :2] - near[self._repelled[:, 1], :2], np.zeros_like(near)
            ways = offsets / np.hypot(*offsets.T).clip(1e-9)[:, None] if self.problem.euclidean else np.sign(offsets)
            for end, sign in enumerate((1, -1)):
                np.add.at(costs[:, :2], self._repelled[:, end], sign * self._repulsions[:, None] * ways)
            highs.changeColsCost(costs.size, np.arange(costs.size), costs.ravel())
        self._keep_apart(sides, near, -1e-3)

    def _keep_apart(self, sides: Ints, boxes: Floats, overlap: float) -> None:
        """Add a row for each two boxes that are further than this on the wrong side, unless they have it."""
        room = self.room_between(boxes)
        broken = (np.where(sides, room[..., 1], room[..., 0]) < -overlap) & (sides >= 0)
        if self.problem.cells is None:
            most = np.maximum(room[..., 0], room[..., 1])
            broken &= np.maximum(most, most.T) < -overlap
        present = self._pairs[self._in_force & (self._pairs[:, 0] >= 0)]
        broken[present[:, 0], present[:, 1]] = False
        first, second = np.nonzero(broken)
        axis = sides[first, second]
        columns = np.column_stack([4 * second, 4 * first, 4 * second + 2, 4 * first + 2]) + axis[:, None]
        pairs = np.column_stack([first, second, axis])
        self._add_rows(columns, [1, -1, -0.5, -0.5], self.gaps[first, second], pairs=pairs)

    def _cut_areas(self, boxes: Floats, lacking: float) -> None:
        width, depth = boxes[self._departments, 2:].T
        if len(short := np.flatnonzero(width * depth < self._areas * (1 - lacking))):
            self._add_tangents(short, np.sqrt(self._areas * width / depth)[short])

    def _cut_lengths(self, values: Floats, lacking: float) -> None:
        if self.problem.euclidean:
            x, y = values[self._offsets].sum(axis=2).T
            short = np.flatnonzero(values[self._lengths] < np.hypot(x, y) * (1 - lacking) - 10 * _FEASIBLE)
            self._add_projections(short, np.arctan2(y, x)[short])
