"""The paths that loads take on a floor with aisles, and the trips that they add up to on each stretch."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.distances import hand_overs
from cellwright.factory.floor.geometry import Floor, highs, lows
from cellwright.factory.floor.grid import Grid, corners_of
from cellwright.factory.floor.walks import walks


class Traffic:
    """The paths between these boxes. `sides` is [box, side]: those that each may face."""

    def __init__(self, floor: Floor, boxes: Floats, sides: Flags) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        aisles = Aisles(floor)
        self._centres, self._walks = boxes[:, :2], walks(aisles, boxes, sides)
        self._direct = np.eye(len(boxes), dtype=bool)
        self._direct[hand_overs(aisles, boxes, self._walks.facing)] = True
        # Drives keep to the lines of the zones. Those through the stops only mark where a drive ends.
        marks = np.concatenate([lows(floor.boxes()), highs(floor.boxes()), aisles.boxes[:, :2]]).round(7)
        grid = Grid(floor, np.concatenate([self._walks.stops, aisles.boxes[:, :2]]))
        edges = aisles.graph(grid).tocoo()
        start, end = grid.places(edges.row), grid.places(edges.col)
        kept = np.any([(start[:, k] == end[:, k]) & np.isin(start[:, k], marks[:, k]) for k in (0, 1)], axis=0)
        stops = grid.nodes(self._walks.stops)
        nodes = np.unique(np.concatenate([edges.row[kept], edges.col[kept], stops]))
        ends = np.searchsorted(nodes, edges.row[kept]), np.searchsorted(nodes, edges.col[kept])
        graph = coo_array((edges.data[kept], ends), shape=(len(nodes),) * 2).tocsr()
        self._places, self._stops = grid.places(nodes), np.searchsorted(nodes, stops)
        self._before = dijkstra(graph, False, self._stops, return_predecessors=True)[1]

    def path(self, origin: int, destination: int) -> Floats:
        """Its corners, from centre to centre."""
        start, end = self._centres[[origin, destination]]
        drive = [self._stops[destination]]
        while (node := self._before[origin, drive[-1]]) >= 0:
            drive.append(node)
        if self._direct[origin, destination] or drive[-1] != self._stops[origin]:
            return corners_of(np.array([start, (end[0], start[1]), end]))
        return corners_of(np.vstack([self._walk(origin), self._places[drive[::-1]], self._walk(destination)[::-1]]))

    def stretches(self, origins: Ints, destinations: Ints, trips: Floats) -> Floats:
        """Rows of (x1, y1, x2, y2, trips): the longest straight stretches that all the same loads drive along."""
        driven, count = ~self._direct[origins, destinations], len(self._places)
        origins, at, trips = origins[driven], self._stops[destinations[driven]], trips[driven]
        # [node, axis]: the trips on the edge from it to the east or north, and that edge's other end.
        load, onward = np.zeros(2 * count), np.zeros(2 * count, np.int64)
        while (going := (before := self._before[origins, at]) >= 0).any():
            origins, at, before, trips = origins[going], at[going], before[going], trips[going]
            edge = 2 * np.minimum(at, before) + (self._places[at, 0] == self._places[before, 0])
            load += np.bincount(edge, trips, 2 * count)
            onward[edge], at = np.maximum(at, before), before
        load, found = load.round(6), []
        for edge in np.flatnonzero(load):
            last = edge
            while load[edge] and load[following := 2 * onward[last] + edge % 2] == load[edge]:
                load[following], last = 0, following
            if load[edge]:
                found.append([*self._places[edge // 2], *self._places[onward[last]], load[edge]])
        return np.array(found).reshape(-1, 5)

    def _walk(self, box: int) -> Floats:
        centre, stop, corners = self._centres[box], self._walks.stops[box], self._walks.corners[box]
        return np.array([centre, (stop[0], centre[1]), stop]) if corners is None else corners
