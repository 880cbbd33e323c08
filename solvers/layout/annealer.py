"""Turns a floor problem into the arrays of the kernels in `anneal.py` and `settle.py`, and runs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.geometry import SLACK, around, grown, highs, lows, points
from cellwright.solvers.chains import StopFlag, running
from cellwright.solvers.layout.anneal import AnnealingArrays, anneal
from cellwright.solvers.layout.blocks import CellBlocks
from cellwright.solvers.layout.problem import FAINT, FloorProblem
from cellwright.solvers.layout.records import ACCESS, ITEM, LINK, RULES, Records
from cellwright.solvers.layout.settle import SettlingBoxes, rearrange

_BOX = ("x", "y", "half_width", "half_depth")
# The raster over a floor with aisles has at most so many points, and so many along a side.
_RASTER_POINTS, _RASTER_SIDE = 12_000, 500
# Beyond this many boxes the linear programme for their coordinates takes too long.
_MOST_SETTLED = 400

# Weights and prices are in units of a unit's mean weight, and lengths in units of its mean side.
# The price of a cell's size (per root of its units), of a cell off or across an aisle, and of a unit out of line.
_CELL_SIZE, _FRONTAGE, _MISALIGNMENT = 0.12, 3.0, 0.4
# The first temperature, which grows with the root of the number of units up to a limit.
_HOT, _HOTTEST_COUNT = 0.15, 150
# The last temperature, in units of the weight of a light unit: that at this quantile, but no less than this.
_COLD, _LIGHT_QUANTILE, _LIGHTEST = 0.02, 0.2, 0.02
# The overlap tolerated at first, the first penalty for overlap, and the share of swaps among the moves. Units of one
# size fill a lattice, where overlap is of no use and swaps do the most.
_TOLERANCE, _PENALTY, _SWAPS = 0.2, 0.5, 0.4
_UNIFORM_PENALTY, _UNIFORM_SWAPS = 1e3, 0.7
# How many times the penalty a strict run starts with.
_STRICT_PENALTY = 30


@dataclass(frozen=True)
class AisleRaster:
    """The aisles, sampled on a raster: [column, row] of each point's way to a stop, and [stop, stop] of the drives."""

    access: Records
    drives: np.ndarray
    corner: tuple[float, float] = (0.0, 0.0)
    step: float = 1.0
    narrowest: float = 0.0


def sample_aisles(problem: FloorProblem) -> AisleRaster:
    """The raster reaches as far beyond the zones as the units could. It is empty on a floor without aisles."""
    floor = problem.floor
    if not floor.has_aisles:
        return AisleRaster(np.zeros((0, 0), ACCESS), np.zeros((0, 0), np.float32))
    margin = problem.side
    drawn = grown(around(floor.boxes()), 2 * margin)
    low, high = np.maximum(lows(drawn), floor.low), np.minimum(highs(drawn), floor.high)
    step = max(
        np.sqrt((high - low).prod() / _RASTER_POINTS), (high - low).max() / _RASTER_SIDE, problem.sizes.min() / 4
    )
    axes = [np.arange(start, end + step / 2, step) for start, end in zip(low, high, strict=True)]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    aisles = Aisles(floor)
    stops, walks = aisles.access(places)
    far = 2 * (high - low).sum()
    distinct, which = np.unique(stops[np.isfinite(walks)], axis=0, return_inverse=True)
    access = np.zeros(len(places), ACCESS)
    access["stop"][np.isfinite(walks)] = which
    # A point within a blocked zone has no walk, but a unit's centre may be rounded to it.
    access["walk"] = np.where(np.isfinite(walks), walks, margin)
    access["per_x"], access["per_y"] = np.sign((places - stops).round(6)).T
    drives = np.minimum(aisles.between(distinct), far) if len(distinct) else np.zeros((1, 1))
    return AisleRaster(access.reshape(len(axes[0]), -1), drives.astype(np.float32), tuple(low), step, aisles.narrowest)


class FloorAnnealer:
    """Anneals the units of a problem, or with `blocks` the cells, whose problem it then is.

    `order` lists the problem's boxes as the kernels have them: the free ones, the pinned ones, and the anchors. A
    layout is [unit, (x, y, width, depth)] in the problem's order.
    """

    def __init__(self, problem: FloorProblem, raster: AisleRaster, blocks: CellBlocks | None = None) -> None:
        self.problem, self.raster = problem, raster
        gap, floor, free = problem.clearance, problem.floor, problem.free
        anchors = np.arange(problem.count, len(problem.weights))
        self.order = np.concatenate([free, np.flatnonzero(problem.pinned), anchors])
        self.weights = problem.linked_weights[np.ix_(self.order, self.order)]
        self.uniform = len(np.unique(np.sort(problem.sizes[free]), axis=0)) == 1
        self.uniform &= not (problem.reshaped.any() or problem.least_gaps)
        self.gaps = np.zeros((0, 0))
        if problem.least_gaps:
            self.gaps = np.pad(problem.further_gaps, (0, len(anchors)))[np.ix_(self.order, self.order)]
        self.zones = grown(np.concatenate([floor.boxes("aisle", "input", "output"), floor.boxes("blocked")]), -gap)
        self.items = np.zeros(len(self.order) + len(self.zones) + len(problem.members), ITEM)
        self.items["outline"] = -1
        self._add_links()
        self._add_shapes([blocks.shapes[box] if blocks else problem.turns(box) for box in free])
        self._add_cells(blocks.size_prices if blocks else np.zeros(len(problem.members)))
        self.rules = self._rules(of_units=not blocks)

    def _rules(self, *, of_units: bool) -> Records:
        problem, raster = self.problem, self.raster
        side = np.sqrt((problem.sizes[problem.free] + problem.clearance).prod(axis=1).mean())
        weights, aisles = self.items["weight"][: len(problem.free)], problem.floor.has_aisles
        solid = len(self.order) + len(self.zones)
        values = {
            **dict(zip(("left", "bottom", "right", "top"), problem.outer_walls.flat, strict=True)),
            **dict(zip(("raster_x", "raster_y", "raster_step"), (*raster.corner, raster.step), strict=True)),
            "movable": len(weights),
            "linked": len(self.order),
            "passages": solid - len(problem.floor.boxes("blocked")),
            "solid": solid,
            "side": side,
            "centred": of_units,
            "euclidean": problem.euclidean,
            "reach": raster.narrowest - problem.clearance + SLACK,
            "frontage": _FRONTAGE * weights.max() * aisles,
            "straddle": _FRONTAGE * np.sqrt(weights.max() * weights.mean()),
            "misalignment": _MISALIGNMENT * weights.mean() * side * (aisles and of_units and not self.uniform),
            "hot": _HOT * np.sqrt((weights**2).mean() * min(len(weights), _HOTTEST_COUNT)) * side,
            "cold": _COLD * max(np.quantile(weights, _LIGHT_QUANTILE), _LIGHTEST * weights.mean()) * side,
            "tolerance": 0.0 if self.uniform else _TOLERANCE * side,
            "swaps": _UNIFORM_SWAPS if self.uniform else _SWAPS,
        }
        return np.array([tuple(values[name] for name in RULES.names or ())], RULES)

    def _add_links(self) -> None:
        starts, ends = np.nonzero(self.weights)
        keepers, kept_away = np.nonzero(self.gaps)
        self.links = np.zeros(len(ends) + len(keepers), LINK)
        self.links["other"] = np.append(ends, kept_away)
        self.links["weight"][: len(ends)] = self.weights[starts, ends]
        self.links["gap"][len(ends) :] = self.gaps[keepers, kept_away]
        linked, numbers = self.items[: len(self.order)], np.arange(len(self.order) + 1)
        offsets, gap_offsets = np.searchsorted(starts, numbers), len(ends) + np.searchsorted(keepers, numbers)
        linked["first_link"], linked["last_link"] = offsets[:-1], offsets[1:]
        linked["first_gap"], linked["last_gap"] = gap_offsets[:-1], gap_offsets[1:]
        linked["weight"] = np.maximum(np.abs(self.weights).sum(axis=1), FAINT)
        weights, penalty = linked["weight"][: len(self.problem.free)], _UNIFORM_PENALTY if self.uniform else _PENALTY
        linked["penalty"][: len(weights)] = penalty * (weights + weights.mean())

    def _add_shapes(self, shapes: Sequence[Sequence[Floats]]) -> None:
        room = np.diff(self.problem.walls, axis=0)[0] + SLACK
        self.shapes = np.zeros((len(shapes), max(map(len, shapes)), 2))
        for i, sizes in enumerate(shapes):
            fitting = [size for size in sizes if (size <= room).all()] or [np.minimum(sizes[0], room)]
            self.shapes[i, : len(fitting)] = (np.array(fitting) + self.problem.clearance) / 2
            self.items["shapes"][i] = len(fitting)

    def _add_cells(self, size_prices: Floats) -> None:
        place, mean = np.argsort(self.order), self.items["weight"][: len(self.problem.free)].mean()
        first = len(self.order) + len(self.zones)
        for outline, (members, own) in enumerate(zip(self.problem.members, size_prices, strict=True), first):
            self.items["outline"][place[members]] = outline
            self.items["next_in_cell"][place[members]] = np.roll(place[members], 1)
            self.items["weight"][outline] = _CELL_SIZE * np.sqrt(len(members)) * mean + own / self.problem.mean_weight
            self.items["penalty"][outline] = self.items["penalty"][place[members]].max() + mean

    def anneal(
        self, start: Floats, sweeps: int, warmth: float, seed: int, stop: StopFlag, *, strict: bool = False
    ) -> tuple[Floats | None, Floats]:
        """The best layout without overlap, if any, and the last one. A `warmth` below 1 keeps more of the start.

        A `strict` run tolerates no overlap at any time. It finds less, but a crowd cannot press itself into a jam.
        """
        arrays, rules = self._arrays(self._confined(start)), self.rules.copy()
        rules["hot"] = np.maximum(rules["hot"] * warmth, rules["cold"])
        if strict:
            rules["tolerance"], arrays.items["penalty"] = 0.0, _STRICT_PENALTY * arrays.items["penalty"]
        cost, best = anneal(arrays, rules, sweeps, seed, stop)
        last = np.column_stack([arrays.items[name][: len(best)] for name in _BOX])
        return self._layout(best) if np.isfinite(cost) else None, self._layout(last)

    def settle(self, layout: Floats, moves: int, heat: float, seed: int, stop: StopFlag) -> Floats | None:
        """The best coordinates, after this many tries at other relative positions. None if the boxes do not fit so.

        Along aisles distances are not linear, and on a large floor this takes too long: boxes are then only parted.
        """
        problem, boxes = self.problem, self._boxes(layout)
        cells = np.full(len(boxes), -1)
        if problem.cells is not None:
            cells[: problem.count] = problem.cells[self.order[: problem.count]]
        weights = np.pad(self.weights * self.linear, (0, 1))
        centres, halves = boxes[:, :2].copy(), boxes[:, 2:].copy()
        fixed = (cells, len(problem.free), problem.outer_walls, self.gaps, problem.euclidean)
        settling = SettlingBoxes(centres, halves, np.zeros_like(centres), *fixed)
        cost, centres, halves = rearrange(settling, weights, problem.rotate, heat, moves * self.linear, seed, stop)
        return self._layout(np.column_stack([centres, halves])[: len(problem.free)]) if np.isfinite(cost) else None

    @property
    def linear(self) -> bool:
        """Whether the linear programme gives the best coordinates, and soon enough."""
        return not self.problem.floor.has_aisles and len(self.order) <= _MOST_SETTLED

    def best(self, layouts: Sequence[Floats | None]) -> Floats | None:
        """Of layouts within the walls, the one without overlap that annealing likes most."""
        costs = [np.inf if it is None else anneal(self._arrays(it), self.rules, 0, 0, running())[0] for it in layouts]
        return layouts[costs.index(min(costs))] if np.isfinite(min(costs)) else None

    def _boxes(self, layout: Floats) -> Floats:
        """Centres and half sizes in the kernels' order."""
        gap = self.problem.clearance
        linked = np.concatenate([grown(layout, gap), grown(points(self.problem.anchors), -gap)])[self.order]
        return np.concatenate([linked, self.zones]) / (1, 1, 2, 2)

    def _arrays(self, layout: Floats) -> AnnealingArrays:
        items = self.items.copy()
        for name, values in zip(_BOX, self._boxes(layout).T, strict=True):
            items[name][: len(values)] = values
        return AnnealingArrays(items, self.links, self.shapes, self.raster.access, self.raster.drives)

    def _confined(self, layout: Floats) -> Floats:
        """Each free unit in the nearest of its listed shapes, and within the walls."""
        free, layout = self.problem.free, np.where(self.problem.pinned[:, None], self.problem.pins, layout)
        sizes = 2 * self.shapes - self.problem.clearance
        misfit = np.where(self.shapes[..., 0] > 0, np.abs(sizes - layout[free, None, 2:]).sum(axis=2), np.inf)
        sizes = sizes[np.arange(len(free)), misfit.argmin(axis=1)]
        low, high = self.problem.walls
        layout[free] = np.column_stack([layout[free, :2].clip(low + sizes / 2, high - sizes / 2), sizes])
        return layout

    def _layout(self, halved: Floats) -> Floats:
        """The layout with the free units in these boxes of the kernels."""
        layout = self.problem.pins.copy()
        layout[self.problem.free] = grown(halved * [1, 1, 2, 2], -self.problem.clearance)
        return layout
