"""A floor problem as the kernels see it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.distances import Aisles
from cellwright.factory.floor.geometry import SLACK, around, grown, highs, lows, points
from cellwright.solvers.chains import StopFlag, running
from cellwright.solvers.layout.anneal import anneal
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.records import ACCESS, ITEM, LINK, RULES, Records
from cellwright.solvers.layout.settle import rearrange

_BOX = ("x", "y", "half_width", "half_depth")
_RASTER_POINTS = 12_000
_MOST_SETTLED = 400
# Weights and prices are in units of the mean pull on a unit, and lengths in units of its mean side.
# A tie of a unit without flows; a cell's size per root of its units; a cell off or across an aisle; misalignment.
_FAINT, _TENSION, _FRONTAGE, _ORDER = 0.003, 0.12, 3.0, 0.4
_HOT, _COLD = 0.15, 0.02
# The overlap tolerated at first, where units differ in size. Units of one size fill a lattice and need none.
_GIVE = 0.2


@dataclass(frozen=True)
class Roads:
    """The aisles, sampled on a raster: each point's way to a stop, and the drives between stops."""

    raster: Records
    drives: np.ndarray
    corner: tuple[float, float] = (0.0, 0.0)
    step: float = 1.0
    narrowest: float = 0.0


def sample_roads(problem: FloorProblem) -> Roads:
    floor = problem.floor
    if not floor.has_aisles:
        return Roads(np.zeros((0, 0), ACCESS), np.zeros((0, 0), np.float32))
    margin = problem.side
    drawn = grown(around(floor.boxes()), 2 * margin)
    low, high = np.maximum(lows(drawn), floor.low), np.minimum(highs(drawn), floor.high)
    step = max(np.sqrt((high - low).prod() / _RASTER_POINTS), (high - low).max() / 500, problem.sizes.min() / 4)
    axes = [np.arange(start, end + step / 2, step) for start, end in zip(low, high, strict=True)]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    aisles = Aisles(floor)
    stops, walks = aisles.access(places)
    far = 2 * (high - low).sum()
    distinct, which = np.unique(stops[np.isfinite(walks)], axis=0, return_inverse=True)
    raster = np.zeros(len(places), ACCESS)
    raster["stop"][np.isfinite(walks)] = which
    # A point within a blocked zone has no walk, but a unit's centre may be rounded to it.
    raster["walk"] = np.where(np.isfinite(walks), walks, margin)
    raster["per_x"], raster["per_y"] = np.sign((places - stops).round(6)).T
    drives = np.minimum(aisles.between(distinct), far) if len(distinct) else np.zeros((1, 1))
    return Roads(raster.reshape(len(axes[0]), -1), drives.astype(np.float32), tuple(low), step, aisles.narrowest)


class Scene:
    """`shapes` lists the sizes that each unit may take. For blocks, `tension` prices their width plus depth."""

    def __init__(
        self, problem: FloorProblem, roads: Roads, shapes: Sequence[Sequence[Floats]], tension: Floats | None = None
    ) -> None:
        self.problem, self.roads = problem, roads
        gap, floor, free = problem.clearance, problem.floor, problem.free
        self.order = np.concatenate(
            [free, np.flatnonzero(problem.pinned), np.arange(problem.count, len(problem.weights))]
        )
        self.scale = problem.weights[free].sum(axis=1).mean() or 1.0
        self.weights = _all_tied(problem.weights / self.scale, problem.count)[np.ix_(self.order, self.order)]
        self.uniform = len(np.unique(np.sort(problem.sizes[free]), axis=0)) == 1
        self.zones = grown(np.concatenate([floor.boxes("aisle", "input", "output"), floor.boxes("blocked")]), -gap)
        self.items = np.zeros(len(self.order) + len(self.zones) + len(problem.members), ITEM)
        self.items["outline"] = -1
        self._link()
        self._shape([shapes[unit] for unit in free])
        self._group(np.zeros(len(problem.members)) if tension is None else tension)
        self.rules = self._rules(of_units=tension is None)

    def _rules(self, *, of_units: bool) -> Records:
        problem, roads = self.problem, self.roads
        side = np.sqrt((problem.sizes[problem.free] + problem.clearance).prod(axis=1).mean())
        pulls, aisles = self.items["pull"][: len(problem.free)], problem.floor.has_aisles
        solid = len(self.order) + len(self.zones)
        values = {
            **dict(zip(("left", "bottom", "right", "top"), problem.outer_walls.flat, strict=True)),
            **dict(zip(("raster_x", "raster_y", "raster_step"), (*roads.corner, roads.step), strict=True)),
            "movable": len(pulls),
            "linked": len(self.order),
            "passages": solid - len(problem.floor.boxes("blocked")),
            "solid": solid,
            "side": side,
            "centred": of_units,
            "reach": roads.narrowest - problem.clearance + SLACK,
            "frontage": _FRONTAGE * pulls.max() * aisles,
            "straddle": _FRONTAGE * np.sqrt(pulls.max() * pulls.mean()),
            "order": _ORDER * pulls.mean() * side * (aisles and of_units and not self.uniform),
            "hot": _HOT * np.sqrt((pulls**2).mean() * min(len(pulls), 150)) * side,
            "cold": _COLD * max(np.quantile(pulls, 0.2), 0.02 * pulls.mean()) * side,
            "give": 0.0 if self.uniform else _GIVE * side,
            "swaps": 0.7 if self.uniform else 0.4,
        }
        return np.array([tuple(values[name] for name in RULES.names or ())], RULES)

    def _link(self) -> None:
        starts, ends = np.nonzero(self.weights)
        self.links = np.zeros(len(ends), LINK)
        self.links["other"], self.links["weight"] = ends, self.weights[starts, ends]
        linked, offsets = self.items[: len(self.order)], np.searchsorted(starts, np.arange(len(self.order) + 1))
        linked["first_link"], linked["last_link"] = offsets[:-1], offsets[1:]
        linked["pull"] = np.maximum(self.weights.sum(axis=1), _FAINT)
        movable = linked[: len(self.problem.free)]
        movable["stiffness"] = (1e3 if self.uniform else 0.5) * (movable["pull"] + movable["pull"].mean())

    def _shape(self, shapes: Sequence[Sequence[Floats]]) -> None:
        room = np.diff(self.problem.walls, axis=0)[0] + SLACK
        self.shapes = np.zeros((len(shapes), max(map(len, shapes)), 2))
        for i, sizes in enumerate(shapes):
            fitting = [size for size in sizes if (size <= room).all()] or [np.minimum(sizes[0], room)]
            self.shapes[i, : len(fitting)] = (np.array(fitting) + self.problem.clearance) / 2
            self.items["shapes"][i] = len(fitting)

    def _group(self, tension: Floats) -> None:
        place, mean = np.argsort(self.order), self.items["pull"][: len(self.problem.free)].mean()
        for outline, (members, own) in enumerate(
            zip(self.problem.members, tension, strict=True), len(self.order) + len(self.zones)
        ):
            self.items["outline"][place[members]] = outline
            self.items["mate"][place[members]] = np.roll(place[members], 1)
            self.items["pull"][outline] = _TENSION * np.sqrt(len(members)) * mean + own / self.scale
            self.items["stiffness"][outline] = self.items["stiffness"][place[members]].max() + mean

    def anneal(
        self, start: Floats, sweeps: int, warmth: float, seed: int, stop: StopFlag, *, firm: bool = False
    ) -> tuple[Floats | None, Floats]:
        """The best layout without overlap, if any, and the last one. A `warmth` below 1 keeps more of the start.

        A `firm` run tolerates no overlap at any time. It finds less, but a crowd cannot press itself into a jam.
        """
        items, rules = self._items(self._confined(start)), self.rules.copy()
        rules["hot"] = np.maximum(rules["hot"] * warmth, rules["cold"])
        if firm:
            rules["give"], items["stiffness"] = 0.0, 30 * items["stiffness"]
        cost, best = anneal(
            items, self.links, self.shapes, self.roads.raster, self.roads.drives, rules, sweeps, seed, stop
        )
        last = np.column_stack([items[name][: len(best)] for name in _BOX])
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
        arrays = boxes[:, :2].copy(), boxes[:, 2:].copy(), cells, len(problem.free), problem.outer_walls, weights
        cost, centres, halves = rearrange(*arrays, problem.rotate, heat, moves * self.linear, seed, stop)
        return self._layout(np.column_stack([centres, halves])[: len(problem.free)]) if np.isfinite(cost) else None

    @property
    def linear(self) -> bool:
        return not self.problem.floor.has_aisles and len(self.order) <= _MOST_SETTLED

    def best(self, layouts: Sequence[Floats | None]) -> Floats | None:
        """Of layouts within the walls, the one without overlap that annealing likes most."""
        arrays = self.links, self.shapes, self.roads.raster, self.roads.drives, self.rules
        costs = [np.inf if it is None else anneal(self._items(it), *arrays, 0, 0, running())[0] for it in layouts]
        return layouts[costs.index(min(costs))] if np.isfinite(min(costs)) else None

    def _boxes(self, layout: Floats) -> Floats:
        """Centres and half sizes in the kernels' order."""
        gap = self.problem.clearance
        linked = np.concatenate([grown(layout, gap), grown(points(self.problem.anchors), -gap)])[self.order]
        return np.concatenate([linked, self.zones]) / (1, 1, 2, 2)

    def _items(self, layout: Floats) -> Records:
        items = self.items.copy()
        for name, values in zip(_BOX, self._boxes(layout).T, strict=True):
            items[name][: len(values)] = values
        return items

    def _confined(self, layout: Floats) -> Floats:
        """Each free unit in the nearest of its shapes, and within the walls."""
        free, layout = self.problem.free, np.where(self.problem.pinned[:, None], self.problem.pins, layout)
        sizes = 2 * self.shapes - self.problem.clearance
        misfit = np.where(self.shapes[..., 0] > 0, np.abs(sizes - layout[free, None, 2:]).sum(axis=2), np.inf)
        sizes = sizes[np.arange(len(free)), misfit.argmin(axis=1)]
        low, high = self.problem.walls
        layout[free] = np.column_stack([layout[free, :2].clip(low + sizes / 2, high - sizes / 2), sizes])
        return layout

    def _layout(self, halved: Floats) -> Floats:
        layout = self.problem.pins.copy()
        layout[self.problem.free] = grown(halved * [1, 1, 2, 2], -self.problem.clearance)
        return layout


def _all_tied(weights: Floats, count: int) -> Floats:
    """Faint ties keep units close by that no chain of weights joins to the unit with the most."""
    hub = int(weights[:count].sum(axis=1).argmax())
    reached, front = np.zeros(len(weights), bool), np.array([hub])
    while len(front):
        reached[front] = True
        front = np.flatnonzero(weights[front].any(axis=0) & ~reached)
    loose = np.flatnonzero(~reached[:count])
    weights[hub, loose] = weights[loose, hub] = _FAINT
    return weights
