"""The network of a floor's aisles: their centre lines, and the drives along them."""

from typing import Any

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import Floor, highs, lows, rectilinear, spanning
from cellwright.factory.floor.grid import Grid, inside, middles

# How much a driver dislikes each length off the centre line, and outside the aisles. They choose the path only.
_OFF_CENTRE, _OFF_AISLE = 3.0, 1000.0
_MOST_NODES = 100_000
_BATCH = 128


class Aisles:
    """`lines` are the centre lines, as boxes. A stop is a place on one of them."""

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self.boxes = floor.boxes("aisle")
        self.narrowest = float(self.boxes[:, 2:].min())
        lengthwise = self.boxes[:, 2:] >= self.boxes[:, :1:-1]
        self.lines = np.concatenate([self.boxes[:, :2], self.boxes[:, 2:] * lengthwise], axis=1)
        # A square aisle is a junction, and has both centre lines.
        self.lines = np.concatenate(
            [self.lines[lengthwise[:, 0]] * [1, 1, 1, 0], self.lines[lengthwise[:, 1]] * [1, 1, 0, 1]]
        )

    def access(self, places: Floats) -> tuple[Floats, Floats]:
        """For each place, the nearest stop on a centre line and the walk to it (infinite if there is no way)."""
        from scipy.sparse.csgraph import dijkstra

        if len(places) > _BATCH and len(np.unique(places[:, 0])) * len(np.unique(places[:, 1])) > _MOST_NODES:
            parts = [self.access(part) for part in np.array_split(places, -(-len(places) // _BATCH))]
            return np.concatenate([stops for stops, _ in parts]), np.concatenate([walks for _, walks in parts])
        grid = Grid(self.floor, np.concatenate([places, self.boxes[:, :2]]))
        on_line, nodes = np.flatnonzero(inside(grid.xs, grid.ys, self.lines)), grid.nodes(places)
        if not len(on_line):
            return grid.places(nodes), np.full(len(places), np.inf)
        walks, _, stops = dijkstra(grid.graph(), False, on_line, return_predecessors=True, min_only=True)
        outside = np.abs(grid.places(nodes) - places).sum(axis=1)
        return grid.places(np.where(stops[nodes] < 0, nodes, stops[nodes])), walks[nodes] + outside

    def between(self, stops: Floats) -> Floats:
        """The drive between every two stops."""
        grid = Grid(self.floor, self.boxes[:, :2])
        ends = np.stack([grid.nodes(stops), grid.nodes(stops, upward=True)])
        offsets = np.abs(grid.places(ends) - stops).sum(axis=2)
        junctions, which = np.unique(ends, return_inverse=True)
        drives, which = self._drives(grid, junctions), which.reshape(ends.shape)
        same_edge = (ends[0][:, None] == ends[0]) & (ends[1][:, None] == ends[1])
        shortest = np.where(same_edge, rectilinear(stops), np.inf)
        for start, end in ((0, 0), (0, 1), (1, 0), (1, 1)):
            through = (offsets[start][:, None] + drives[which[start]]).take(which[end], axis=1) + offsets[end]
            np.minimum(shortest, through, out=shortest)
        return np.minimum(shortest, shortest.T)

    def graph(self, grid: Grid) -> Any:
        """The grid's edges, at what they cost a driver."""
        return grid.graph(self._dislike(middles(grid.xs), grid.ys), self._dislike(grid.xs, middles(grid.ys)))

    def _drives(self, grid: Grid, junctions: Ints) -> Floats:
        """The true length of the preferred path between every two of these nodes."""
        from scipy.sparse.csgraph import dijkstra

        costs, before = dijkstra(self.graph(grid), False, junctions, return_predecessors=True)
        return np.where(np.isfinite(costs), grid.lengths(before), np.inf)[:, junctions]

    def _dislike(self, xs: Floats, ys: Floats) -> Floats:
        # Centre lines reach on into the aisle that they meet.
        reach = (self.lines[:, 2:] > 0) * self.boxes[:, 2:].min(axis=1).max() / 2
        on_line = inside(xs, ys, spanning(lows(self.lines) - reach, highs(self.lines) + reach))
        paved = inside(xs, ys, self.floor.boxes("aisle", "input", "output"))
        return np.where(paved, np.where(on_line, 1.0, _OFF_CENTRE), _OFF_AISLE)
