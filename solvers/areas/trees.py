"""A floor problem as slicing trees, and their population annealing (Hukushima and Iba, 2003)."""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import SLACK, grown, highs, lows, points, spanning
from cellwright.solvers.areas import slicing
from cellwright.solvers.areas.slicing import MISFIT, TRAVEL, SlicingRules, Trees, wander
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag
from cellwright.solvers.layout.problem import FloorProblem

# A department's plot has room for the clearance around a shape of up to this aspect ratio.
_OBLONG = 4.0
# On a bare floor, empty space is at most this share of the plots' area. A unit brings so many leaves for it at most,
# and until then so many for each such share.
_MOST_EMPTY, _MOST_EMPTY_LEAVES, _EMPTY_LEAVES = 0.5, 0.5, 6
# The area of a leaf that holds nothing.
_NOTHING = 1e-12
# The number of temperatures, and the last one.
_STEPS, _COLD = 200, 0.01
# The share of the steps after which the best tree counts, so that a restart leaves its start behind.
_RECORDED_FROM = 0.3
# How many times the penalty for misfit grows in all, and in each step of the second half in which no tree fits.
_PENALTY_GROWTH, _PENALTY_RISE = 5.0, 1.04
# A population has about so many units in all, and between so many trees.
_POPULATION_UNITS, _POPULATION = 400, (2, 16)
# A model of a move's time, in microseconds: its own, each leaf's and each link's.
_MOVE_WORK, _LEAF_WORK, _LINK_WORK = 0.1, 0.018, 0.0012


class Cooling(NamedTuple):
    """The first temperature and penalty for misfit, and the moves of all trees together."""

    heat: float
    penalty: float
    moves: int


class SlicedFloor:
    """The kernel measures in a unit's mean side and mean weight, from the building's corner.

    Each plot includes its unit's half of the clearance. `spare` is the area left empty, as a share of the plots'.
    """

    def __init__(self, problem: FloorProblem) -> None:
        self.problem, self.scale = problem, problem.mean_side
        self.corner = np.nan_to_num(problem.outer_walls[0], neginf=0.0)
        room, leaves = np.diff(problem.outer_walls, axis=0)[0] / self.scale, self._leaves()
        plots = self._plots(leaves, room.prod())
        self.spare = max(0.0, room.prod() / plots.sum() - 1)
        if problem.floats and not problem.repels:
            self.spare = min(self.spare, _MOST_EMPTY + 2 * problem.further_gaps.max() / problem.side)
        self.plots, flexible = self._with_empty_space(plots)
        leaf_of = np.append(np.arange(problem.count), np.arange(len(leaves) - len(problem.anchors), len(leaves)))
        links, kept_apart = (np.argwhere(np.triu(each)) for each in (problem.linked_weights, problem.further_gaps))
        self.rules = SlicingRules(
            leaves=leaves,
            links=np.ascontiguousarray(leaf_of[links]),
            weights=problem.linked_weights[tuple(links.T)],
            kept_apart=np.ascontiguousarray(kept_apart),
            gaps=problem.further_gaps[tuple(kept_apart.T)] / self.scale,
            flexible=flexible,
            room=room,
            clearance=problem.clearance / self.scale,
            euclidean=problem.euclidean,
        )
        self.move_work = _MOVE_WORK + _LEAF_WORK * len(self.plots) + _LINK_WORK * len(links)

    def _leaves(self) -> Floats:
        """The units, the zones and the anchors. An anchor is a leaf of no size, whose misfit costs nothing."""
        problem, gap, count = self.problem, self.problem.clearance, self.problem.count
        assert problem.longest is not None
        zones = problem.floor.boxes()
        zones = grown(spanning(lows(zones).clip(*problem.walls), highs(zones).clip(*problem.walls)), -2 * gap)
        zones[:, 2:] = zones[:, 2:].clip(-gap)
        boxes = np.concatenate([problem.pins, zones, grown(points(problem.anchors), -gap)]) - points(self.corner)
        boxes[problem.free, 2:] = problem.sizes[problem.free]
        leaves, sizes = np.zeros((len(boxes), 8)), boxes[:, 2:] / self.scale
        leaves[:, slicing.AREA], leaves[:, slicing.PIN_X :] = sizes.prod(axis=1), boxes[:, :2] / self.scale
        leaves[:, slicing.LEAST_PLOT] = (sizes + gap / self.scale).prod(axis=1).clip(_NOTHING)
        sizes[:count][problem.reshaped] = problem.longest[problem.reshaped, None] / self.scale
        leaves[:, [slicing.WIDTH, slicing.DEPTH]] = sizes
        leaves[:count, slicing.TURNS] = problem.rotate & ~problem.reshaped
        # What a unit gains by a misfit grows with its weight and its side.
        weights = np.abs(problem.linked_weights[:count]).sum(axis=1)
        leaves[:count, slicing.PRICE] = (1 + weights) / 2 * np.sqrt(problem.areas) / self.scale
        leaves[count : count + len(zones), slicing.PRICE] = 1.0
        return leaves

    def _plots(self, leaves: Floats, building: float) -> Floats:
        """An oblong needs more clearance than a square. Departments get as much of that as the building has."""
        least, gap = leaves[:, slicing.LEAST_PLOT], self.problem.clearance / self.scale
        shaped, more = np.flatnonzero(self.problem.reshaped & bool(gap)), np.zeros(len(leaves))
        area = leaves[shaped, slicing.AREA]
        long = np.minimum(leaves[shaped, slicing.WIDTH], np.sqrt(area * _OBLONG))
        more[shaped] = ((long + gap) * (area / long + gap) - least[shaped]).clip(0)
        return np.asarray(least + more * np.clip((building - least.sum()) / (more.sum() or 1.0), 0, 1))

    def _with_empty_space(self, plots: Floats) -> tuple[Floats, Ints]:
        """Each leaf's first area, and the leaves whose areas may change: all but the departments.

        Where something is fixed, the trees fill the building, so that no area is out of use.
        """
        problem, spare = self.problem, self.spare * plots.sum()
        empty = round(problem.count * min(_MOST_EMPTY_LEAVES, _EMPTY_LEAVES * self.spare))
        if problem.floats:
            plots = np.concatenate([plots, np.full(empty, _NOTHING), [spare]])
        else:
            plots = np.concatenate([plots, np.full(empty + 1, spare / (empty + 1) + _NOTHING), [0.0]])
        flexible = np.setdiff1d(np.arange(len(plots) - (not problem.floats)), np.flatnonzero(problem.reshaped))
        return plots, flexible if self.spare > SLACK else flexible[:0]

    def anneal(self, start: Trees | None, cooling: Cooling, seed: int, stop: StopFlag) -> Trees:
        """The best tree met that fits, else the one that comes nearest. Better trees multiply as it gets colder."""
        random, count = np.random.default_rng(seed), int(np.clip(_POPULATION_UNITS // self.problem.count, *_POPULATION))
        trees = self._at_random(count, random) if start is None else _rows(start, np.zeros(count, np.int64))
        best, penalty = _rows(trees, np.arange(count)), cooling.penalty
        heats = np.geomspace(cooling.heat, _COLD, _STEPS + 1)
        for step in range(_STEPS):
            if step and 100 * step < int(stop[DUE]) * _STEPS:
                stop[HURRIED] = 1
            else:
                moves, seed = cooling.moves // (_STEPS * count) + 1, int(random.integers(2**31))
                wander(trees, best, self.rules, heats[step], penalty, moves * (not stop[HALT]), seed)
            if stop[HALT]:
                break
            if step == int(_RECORDED_FROM * _STEPS):
                best.figures[:, TRAVEL] = np.inf
            travel, misfit = trees.figures[:, TRAVEL], trees.figures[:, MISFIT]
            log_odds = (travel + penalty * misfit) / heats[step]
            penalty *= _PENALTY_GROWTH ** (1 / _STEPS) * (_PENALTY_RISE if 2 * step > _STEPS and misfit.all() else 1)
            log_odds -= (travel + penalty * misfit) / heats[step + 1]
            shares = np.cumsum(np.exp(log_odds - log_odds.max()))
            trees = _rows(trees, np.searchsorted(shares, (np.arange(count) + random.random()) / count * shares[-1]))
        source, figure = (best, TRAVEL) if np.isfinite(best.figures[:, TRAVEL]).any() else (trees, MISFIT)
        return _rows(source, source.figures[:, figure].argmin(axis=0, keepdims=True))

    def rooms(self, tree: Trees) -> Floats:
        """The box that the one tree leaves each unit."""
        tree, unused = (_rows(tree, np.arange(1)) for _ in range(2))
        plots = wander(tree, unused, self.rules, 0.0, 1.0, 0, 0)[0, : self.problem.count]
        return grown(plots * self.scale + points(self.corner), -self.problem.clearance)

    def _at_random(self, count: int, random: np.random.Generator) -> Trees:
        """Balanced trees with their leaves shuffled."""

        def subtree(leaves: list[int], cut: int) -> list[int]:
            half, other = len(leaves) // 2, slicing.SIDE_BY_SIDE + slicing.STACKED - cut
            return [*subtree(leaves[:half], other), *subtree(leaves[half:], other), cut] if half else leaves

        orders = (random.permutation(len(self.plots) - 1).tolist() for _ in range(count))
        nodes = np.array([subtree(order, slicing.STACKED + k % 2) for k, order in enumerate(orders)], np.int64)
        return Trees(nodes, np.tile(self.plots, (count, 1)), np.tile([np.inf, np.inf, 0.0], (count, 1)))


def _rows(trees: Trees, rows: Ints) -> Trees:
    """Copies of these trees."""
    return Trees(trees.nodes[rows], trees.plots[rows], trees.figures[rows])
