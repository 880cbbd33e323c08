"""The grid of all lines along which a shortest rectilinear path among rectangles may run (Hanan, 1966)."""

from typing import Any

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.geometry import SLACK, Floor, highs, lows

_DIGITS = 7


def inside(xs: Floats, ys: Floats, boxes: Floats) -> Flags:
    """[x, y]: whether that point lies in or on any of the boxes. Both coordinates are ascending."""
    found = np.zeros((len(xs), len(ys)), bool)
    edges = np.stack([lows(boxes) - SLACK / 8, highs(boxes) + SLACK / 8], axis=1)
    along_x, along_y = np.searchsorted(xs, edges[..., 0]).tolist(), np.searchsorted(ys, edges[..., 1]).tolist()
    for (left, right), (bottom, top) in zip(along_x, along_y, strict=True):
        found[left:right, bottom:top] = True
    return found


def middles(lines: Floats) -> Floats:
    """The coordinate halfway between each two neighbouring lines."""
    return (lines[1:] + lines[:-1]) / 2


def corners_of(path: Floats) -> Floats:
    """A path along x and y without the points at which it goes straight on."""
    path = path[np.append(True, (np.abs(np.diff(path, axis=0)) > SLACK).any(axis=1))]
    heading = np.sign(np.diff(path, axis=0).round(6))
    turns = np.flatnonzero(np.diff(heading, axis=0).any(axis=1)) + 1
    return np.asarray(path[np.unique([0, *turns, len(path) - 1])])


class Grid:
    """Lines through the given points and the edges of the floor's zones. Nodes are numbered by x, then y."""

    def __init__(self, floor: Floor, through: Floats) -> None:
        self.floor = floor
        blocked = floor.boxes("blocked")
        # A wall drawn as a mere line blocks too.
        blocked[:, 2:] = np.maximum(blocked[:, 2:], 4 * SLACK)
        zones = np.concatenate([blocked, floor.boxes("aisle", "input", "output")])
        marks = np.concatenate([lows(zones), highs(zones), through])
        walls = np.array([floor.low, floor.high])
        outline = np.where(np.isfinite(walls), walls, [marks.min(axis=0) - 1, marks.max(axis=0) + 1])
        marks = self._snapped(np.concatenate([marks, outline]))
        self.xs, self.ys = np.unique(marks[:, 0]), np.unique(marks[:, 1])
        faces = middles(self.xs), middles(self.ys)
        self.open_faces = ~inside(*faces, blocked) | inside(*faces, floor.boxes("input", "output"))

    def _snapped(self, places: Floats) -> Floats:
        snapped: Floats = np.clip(places, self.floor.low, self.floor.high).round(_DIGITS)
        return snapped

    def nodes(self, places: Floats, *, upward: bool = False) -> Ints:
        """The node at each place; for a place between two, the lower one or the upper; beyond all, the last."""
        x, y = (
            np.searchsorted(lines[:-1], values) if upward else np.searchsorted(lines[1:], values, "right")
            for lines, values in zip((self.xs, self.ys), self._snapped(places).T, strict=True)
        )
        return np.asarray(x * len(self.ys) + y, np.int64)

    def places(self, nodes: Ints) -> Floats:
        """The (x, y) of each node."""
        return np.stack([self.xs[nodes // len(self.ys)], self.ys[nodes % len(self.ys)]], axis=-1)

    def lengths(self, before: Ints) -> Floats:
        """[..., node]: the length of the path to it, from each node's predecessor (negative for none)."""
        nodes = np.arange(before.shape[-1])
        before = np.where(before < 0, nodes, before)
        lengths = np.abs(self.places(before) - self.places(nodes)).sum(axis=-1)
        # Each round doubles the number of edges that a length covers, until it reaches back to the source.
        while not np.array_equal(further := np.take_along_axis(before, before, -1), before):
            lengths, before = lengths + np.take_along_axis(lengths, before, -1), further
        return np.asarray(lengths)

    def graph(self, along_x: Floats | float = 1.0, along_y: Floats | float = 1.0) -> Any:
        """Each edge beside open floor, at its length times the factor. None lies between two walls that touch."""
        from scipy.sparse import coo_array

        node = np.arange(len(self.xs) * len(self.ys)).reshape(len(self.xs), -1)
        faces = np.pad(self.open_faces, 1)
        open_x, open_y = faces[1:-1, :-1] | faces[1:-1, 1:], faces[:-1, 1:-1] | faces[1:, 1:-1]
        cost_x = np.broadcast_to(np.diff(self.xs)[:, None] * along_x, open_x.shape)
        cost_y = np.broadcast_to(np.diff(self.ys)[None, :] * along_y, open_y.shape)
        starts = np.concatenate([node[:-1][open_x], node[:, :-1][open_y]])
        ends = np.concatenate([node[1:][open_x], node[:, 1:][open_y]])
        costs = np.concatenate([cost_x[open_x], cost_y[open_y]])
        return coo_array((costs, (starts, ends)), shape=(node.size, node.size)).tocsr()


def sealed_off(floor: Floor) -> Floats:
    """Boxes that cover the floor which blocked zones cut off from a door."""
    doors = floor.boxes("input", "output")[:, :2]
    if not len(doors) or not len(floor.boxes("blocked")):
        return np.zeros((0, 4))
    from scipy.ndimage import label

    grid = Grid(floor, doors)
    rooms = label(grid.open_faces)[0]
    reached = np.ones(rooms.shape, bool)
    for x, y in zip(*np.divmod(grid.nodes(doors), len(grid.ys)), strict=True):
        reached &= np.isin(rooms, rooms[max(x - 1, 0) : x + 1, max(y - 1, 0) : y + 1])
    x, y = np.nonzero(grid.open_faces & ~reached)
    return np.column_stack([middles(grid.xs)[x], middles(grid.ys)[y], np.diff(grid.xs)[x], np.diff(grid.ys)[y]])
