"""A floor problem as slicing trees, and their annealing."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import grown, highs, lows, points, spanning
from cellwright.solvers.areas import slicing
from cellwright.solvers.areas.slicing import MISFIT, TRAVEL, SlicingRules, Trees, wander
from cellwright.solvers.chains import HALT, StopFlag, run_chains
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Limits

_OBLONG = 4.0
_MOST_EMPTY, _EMPTY_LEAVES = 0.5, 0.3
_HOT, _COLD, _STEPS = 0.25, 0.015, 200
_FITTING, _PENALTY_STEP = 0.3, 1.1
_RESAMPLE = 1.0
_SAT, _PEN, _PW, _PA = 0.0, (1, 4), 1.0, 0.5


class SlicedFloor:
    """The kernel measures in the side of a unit of mean area, from the building's corner, and in a unit's mean weight.

    Each plot includes its unit's half of the clearance.
    """

    def __init__(self, problem: FloorProblem) -> None:
        self.problem, count, gap = problem, problem.count, problem.clearance
        self.scale = problem.side / np.sqrt(count)
        self.corner = np.nan_to_num(problem.outer_walls[0], neginf=0.0)
        room = np.diff(problem.outer_walls, axis=0)[0] / self.scale
        # An anchor is a leaf of no size, whose misfit costs nothing.
        zones = problem.floor.boxes()
        zones = grown(spanning(*(corner.clip(*problem.walls) for corner in (lows(zones), highs(zones)))), -2 * gap)
        zones[:, 2:] = zones[:, 2:].clip(-gap)
        fixed = np.concatenate([problem.pins, zones, grown(points(problem.anchors), -gap)])
        fixed = (fixed - points(self.corner)) / self.scale
        weights = problem.linked_weights
        leaf_of = np.append(np.arange(count), count + len(zones) + np.arange(len(problem.anchors)))
        ends = np.argwhere(np.triu(weights))
        leaves = self._leaves(fixed, np.abs(weights[:count]).sum(axis=1))
        self.plots, flexible = self._plots(leaves, room.prod())
        kept_apart = np.argwhere(np.triu(problem.further_gaps))
        self.rules = SlicingRules(
            leaves,
            np.ascontiguousarray(leaf_of[ends]),
            weights[tuple(ends.T)],
            np.ascontiguousarray(kept_apart),
            problem.further_gaps[tuple(kept_apart.T)] / self.scale,
            flexible,
            np.append(room, _SAT),
            float(gap / self.scale),
            problem.euclidean,
        )

    def _leaves(self, fixed: Floats, weights: Floats) -> Floats:
        problem, leaves = self.problem, np.zeros((len(fixed), 8))
        assert problem.longest is not None
        sizes, gap = fixed[:, 2:].copy(), problem.clearance / self.scale
        sizes[problem.free] = problem.sizes[problem.free] / self.scale
        leaves[:, slicing.AREA], leaves[:, slicing.PIN_X :] = sizes.prod(axis=1), fixed[:, :2]
        leaves[:, slicing.LEAST_PLOT] = (sizes + gap).prod(axis=1).clip(1e-9)
        sizes[: problem.count][problem.reshaped] = problem.longest[problem.reshaped, None] / self.scale
        leaves[:, slicing.WIDTH : slicing.DEPTH + 1] = sizes
        leaves[: problem.count, slicing.TURNS] = problem.rotate & ~problem.reshaped
        leaves[: len(leaves) - len(problem.anchors), slicing.PRICE] = 1.0
        leaves[: problem.count, slicing.PRICE] = (
            (1 + _PW * weights) / (1 + _PW) * (problem.areas / self.scale**2) ** _PA
        )
        return leaves

    def _plots(self, leaves: Floats, building: float) -> tuple[Floats, Ints]:
        """Each leaf's first area, and the leaves whose areas may change."""
        problem, gap = self.problem, self.problem.clearance / self.scale
        least, reshaped = leaves[:, slicing.LEAST_PLOT], np.flatnonzero(problem.reshaped)
        area = leaves[reshaped, slicing.AREA]
        long = np.minimum(leaves[reshaped, slicing.WIDTH], np.sqrt(area * _OBLONG))
        more = np.zeros(len(leaves))
        more[reshaped] = ((long + gap) * (area / long + gap) - least[reshaped]).clip(0) * bool(gap)
        plots = least + more * np.clip((building - least.sum()) / (more.sum() or 1.0), 0, 1)
        spare = max(0.0, building - plots.sum())
        if problem.floats and not problem.repels:
            spare = min(
                spare, _MOST_EMPTY * plots.sum() + problem.further_gaps.max() / self.scale * np.sqrt(plots.sum())
            )
        empty = int(np.ceil(problem.count * min(_EMPTY_LEAVES, 3 * spare / plots.sum()) - 0.2))
        rigid = np.setdiff1d(np.arange(len(leaves)), reshaped)
        if not problem.floats:
            empty += 1
            plots = np.concatenate([plots, np.full(empty, spare / empty + 1e-9), [0.0]])
            return plots, np.append(rigid, np.arange(len(leaves), len(plots) - 1))
        plots = np.concatenate([plots, np.full(empty, 1e-9), [spare]])
        return plots, np.append(rigid, np.arange(len(leaves), len(plots)))[: None if spare > 1e-6 else 0]

    def anneal(self, count: int, moves: int, seed: int, stop: StopFlag) -> tuple[float, Floats]:
        """Population annealing."""
        random = np.random.default_rng(seed)
        trees = self._at_random(count, random)
        best = Trees(*(each.copy() for each in trees))
        penalty, heats = float(_PEN[0]), np.geomspace(_HOT, _COLD, _STEPS)
        self.trace = []
        for heat, colder in zip(heats, np.append(heats[1:], _COLD), strict=True):
            wander(
                trees,
                best,
                self.rules,
                np.full(count, heat),
                penalty,
                moves // (_STEPS * count) + 1,
                int(random.integers(2**31)),
            )
            if stop[HALT]:
                break
            fitting = (trees.figures[:, MISFIT] == 0).mean()
            costs = trees.figures[:, TRAVEL] + penalty * trees.figures[:, MISFIT]
            self.trace.append((heat, penalty, fitting, costs.mean(), costs.std(), best.figures[:, TRAVEL].min()))
            penalty *= (_PEN[1] / _PEN[0]) ** (1 / _STEPS) if heat > _COLD * 1.25 or fitting > 0.2 else 1.15
            colder_costs = trees.figures[:, TRAVEL] + penalty * trees.figures[:, MISFIT]
            odds = _RESAMPLE * (costs / heat - colder_costs / colder)
            shares = np.cumsum(np.exp(odds - odds.max()))
            kept = np.searchsorted(shares, (np.arange(count) + random.random()) / count * shares[-1])
            trees = Trees(*(each[kept] for each in trees))
        source, figure = (best, TRAVEL) if np.isfinite(best.figures[:, TRAVEL]).any() else (trees, MISFIT)
        chosen = Trees(*(each[[source.figures[:, figure].argmin()]] for each in source))
        plots = wander(chosen, best, self.rules, np.zeros(1), penalty, 0, 0)[0, : self.problem.count]
        return chosen.figures[0], grown(plots * self.scale + points(self.corner), -self.problem.clearance)

    def _at_random(self, count: int, random: np.random.Generator) -> Trees:
        """Balanced trees with their leaves shuffled."""

        def subtree(leaves: list[int], cut: int) -> list[int]:
            half, other = len(leaves) // 2, slicing.SIDE_BY_SIDE + slicing.STACKED - cut
            return [*subtree(leaves[:half], other), *subtree(leaves[half:], other), cut] if half else leaves

        nodes = [
            subtree(random.permutation(len(self.plots) - 1).tolist(), slicing.STACKED + k % 2) for k in range(count)
        ]
        return Trees(np.array(nodes), np.tile(self.plots, (count, 1)), np.tile([np.inf, np.inf, 0.0], (count, 1)))


def sliced_rooms(problem: FloorProblem, limits: Limits) -> tuple[list[Floats], bool]:
    floor = SlicedFloor(problem)
    found, timed_out = run_chains(
        lambda seed, stop: floor.anneal(16, limits.scaled(min(4e6, 400 * problem.count**3)), seed, stop)[1], 8, limits
    )
    return found, timed_out
