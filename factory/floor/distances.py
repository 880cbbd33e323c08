"""How far a load travels between two places of the floor.

Without aisles that is the rectilinear distance between centres. With aisles, a load goes from the centre to the nearest
aisle, along the aisles' centre lines, and off again, always around blocked zones. Neighbours with no more than an
aisle's width between them, and no blocked zone, hand loads over directly.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import SLACK, Floor, apart, gaps, highs, lows, spanning
from cellwright.factory.floor.grid import Grid, inside, middles

# How much a driver dislikes each length off the centre line, and outside the aisles. They choose the path only.
_OFF_CENTRE, _OFF_AISLE = 3.0, 1000.0
_MOST_NODES = 100_000
_BATCH = 128


def rectilinear(places: Floats) -> Floats:
    """[from, to] over rows of (x, y): the distance along x plus that along y."""
    between: Floats = np.abs(places[:, None, 0] - places[:, 0]) + np.abs(places[:, None, 1] - places[:, 1])
    return between


def distances(floor: Floor, boxes: Floats) -> Floats:
    """Between every two boxes. Where no path exists the rectilinear distance stands in; `faults` reports that."""
    direct = rectilinear(boxes[:, :2])
    if not floor.has_aisles:
        return direct
    aisles = Aisles(floor)
    stops, walks = aisles.access(boxes[:, :2])
    driven = walks[:, None] + walks + aisles.between(stops)
    first, second = np.nonzero(np.maximum(gaps(boxes, boxes), 0).sum(axis=2) <= aisles.narrowest + SLACK)
    ends = np.stack([boxes[first, :2], boxes[second, :2]])
    clear = (apart(spanning(ends.min(axis=0), ends.max(axis=0)), floor.boxes("blocked")) >= 0).all(axis=1)
    driven[first[clear], second[clear]] = np.inf
    np.fill_diagonal(driven, 0)
    return np.where(np.isfinite(driven), driven, direct)


class Aisles:
    """The network of a floor's aisles."""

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
            through = offsets[start][:, None] + drives[np.ix_(which[start], which[end])] + offsets[end]
            np.minimum(shortest, through, out=shortest)
        return np.minimum(shortest, shortest.T)

    def _drives(self, grid: Grid, junctions: Ints) -> Floats:
        """The true length of the preferred path between every two of these nodes."""
        from scipy.sparse.csgraph import dijkstra

        graph = grid.graph(self._dislike(middles(grid.xs), grid.ys), self._dislike(grid.xs, middles(grid.ys)))
        costs, before = dijkstra(graph, False, junctions, return_predecessors=True)
        nodes = np.arange(graph.shape[0])
        before = np.where(before < 0, nodes, before)
        lengths = np.abs(grid.places(before) - grid.places(nodes)).sum(axis=2)
        # Each round doubles the number of edges that a length covers, until it reaches back to the source.
        while not np.array_equal(further := np.take_along_axis(before, before, 1), before):
            lengths, before = lengths + np.take_along_axis(lengths, before, 1), further
        return np.where(np.isfinite(costs), lengths, np.inf)[:, junctions]

    def _dislike(self, xs: Floats, ys: Floats) -> Floats:
        # Centre lines reach on into the aisle that they meet.
        reach = (self.lines[:, 2:] > 0) * self.boxes[:, 2:].min(axis=1).max() / 2
        on_line = inside(xs, ys, spanning(lows(self.lines) - reach, highs(self.lines) + reach))
        paved = inside(xs, ys, self.floor.boxes("aisle", "input", "output"))
        return np.where(paved, np.where(on_line, 1.0, _OFF_CENTRE), _OFF_AISLE)
