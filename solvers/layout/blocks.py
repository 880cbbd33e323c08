"""Cells as blocks: a smaller floor problem whose answer is a start for the units."""

from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import SLACK, around, points
from cellwright.solvers.layout.problem import FloorProblem

# The shapes that a block may take, not counting their turns, and the widths that are tried to find them.
_SHAPES, _WIDTHS = 4, 24
# A shape is rated by its area, plus this much of the squared difference of its sides.
_OBLONG_PRICE = 1 / 16


def shelves(sizes: Floats, clearance: float, width: float) -> Floats:
    """Rows no wider than this, deepest units first, around the origin."""
    boxes = np.column_stack([np.zeros_like(sizes), sizes])
    x = y = depth = 0.0
    for unit in np.argsort(-sizes[:, 1], kind="stable"):
        if x and x + sizes[unit, 0] > width + SLACK:
            x, y, depth = 0.0, y + depth + clearance, 0.0
        boxes[unit, :2] = (x, y) + sizes[unit] / 2
        x, depth = x + sizes[unit, 0] + clearance, max(depth, sizes[unit, 1])
    boxes[:, :2] -= around(boxes)[:2]
    return boxes


class CellBlocks:
    """Each cell has a few compact `fillings`, and is a block with any of their `shapes` (width, depth).

    `problem` places the blocks, and `size_prices` is what each one's width plus depth costs in trips within it.
    """

    def __init__(self, problem: FloorProblem) -> None:
        self.units = problem
        self.fillings = [_fillings(problem, members) for members in problem.members]
        self.shapes = [[around(filling)[2:] for filling in fillings] for fillings in self.fillings]
        count = len(self.shapes)
        assert problem.cells is not None
        group = np.concatenate([problem.cells, count + np.arange(len(problem.anchors))])
        weights = np.zeros((group.max() + 1,) * 2)
        origins, destinations = np.nonzero(problem.weights)
        np.add.at(weights, (group[origins], group[destinations]), problem.weights[origins, destinations])
        # A trip within a block covers about a quarter of its width plus depth, and each is listed both ways.
        self.size_prices = weights.diagonal()[:count].clip(0) / 8
        np.fill_diagonal(weights, 0)
        pins = [around(problem.pins[m]) if problem.pinned[m].all() else np.full(4, np.nan) for m in problem.members]
        sizes = np.array([shapes[0] for shapes in self.shapes])
        # A cell can stand around a column.
        zones = tuple(z for z in problem.floor.zones if z.kind != "blocked" or max(z.box[2:]) > problem.sizes.mean())
        blocks = replace(problem, sizes=sizes, weights=weights, pins=np.array(pins), cells=np.arange(count), start=None)
        blocks = replace(blocks, longest=None, least_gaps=())
        self.problem = self._tied_to_pins(replace(blocks, floor=replace(problem.floor, zones=zones)))

    def _tied_to_pins(self, blocks: FloorProblem) -> FloorProblem:
        """A cell with some pinned units is drawn to them more than to all else."""
        units = self.units
        held = {cell: m[units.pinned[m]] for cell, m in enumerate(units.members) if not blocks.pinned[cell]}
        places = {cell: around(units.pins[pinned])[:2] for cell, pinned in held.items() if len(pinned)}
        weights = np.pad(blocks.weights, (0, len(places)))
        for anchor, cell in enumerate(places, len(blocks.weights)):
            weights[cell, anchor] = weights[anchor, cell] = 2 * np.abs(blocks.weights).sum() or 1
        return replace(blocks, weights=weights, anchors=np.vstack([blocks.anchors, *places.values()]))

    def filled(self, blocks: Floats) -> Floats:
        """The units' layout for a layout of the blocks."""
        layout = np.empty((self.units.count, 4))
        for members, block, shapes, fillings in zip(
            self.units.members, blocks, self.shapes, self.fillings, strict=True
        ):
            layout[members] = fillings[np.abs(shapes - block[2:]).sum(axis=1).argmin()] + points(block[:2])
        return np.where(self.units.pinned[:, None], self.units.pins, layout)


def _fillings(problem: FloorProblem, members: Ints) -> list[Floats]:
    """The most compact ways to put these units in rows, each as their boxes around the origin."""
    gap, sizes = problem.clearance, problem.sizes[members]
    room = np.diff(problem.walls, axis=0)[0] + SLACK
    found: dict[tuple[float, ...], Floats] = {}
    for turned in (np.sort(sizes), np.sort(sizes)[:, ::-1]) if problem.rotate else (sizes,):
        widths = np.cumsum(turned[np.argsort(-turned[:, 1], kind="stable"), 0] + gap) - gap
        for width in widths[np.unique(np.geomspace(1, len(widths), _WIDTHS).round().astype(int)) - 1]:
            filling = shelves(turned, gap, width)
            size = around(filling)[2:].round(6)
            found.setdefault(tuple(np.sort(size) if problem.rotate else size), filling)

    def rating(size: tuple[float, ...]) -> tuple[bool, float]:
        too_large = (size > (np.sort(room) if problem.rotate else room)).any()
        return bool(too_large), (size[0] + gap) * (size[1] + gap) + (size[0] - size[1]) ** 2 * _OBLONG_PRICE

    best = [found[size] for size in sorted(found, key=rating)[: _SHAPES if problem.rotate else 2 * _SHAPES]]
    return [*best, *(filling[:, [1, 0, 3, 2]] for filling in best)] if problem.rotate else best
