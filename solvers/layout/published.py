"""Ro and Lee's Algorithm 3: the most alike units first, each on the best of the places beside those before it."""

from itertools import takewhile

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import points
from cellwright.solvers.construction import closest_first
from cellwright.solvers.layout.pack import pack
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Limits


def construct(problem: FloorProblem, limits: Limits) -> Floats | None:
    """None where a unit finds no place, or time runs out."""
    weights = problem.weights[: problem.count, : problem.count]
    likeness = weights.max() - weights if problem.dissimilar else weights.copy()
    np.fill_diagonal(likeness, 0)
    order = (unit for unit in closest_first(likeness, problem.cells) if not problem.pinned[unit])

    def partners(unit: int, layout: Floats) -> tuple[Floats, Floats]:
        """The centres of what is placed, and their weights. A unit with none is drawn to the middle."""
        centres = np.concatenate([layout, points(problem.anchors)])[:, :2]
        linked = ~np.isnan(centres[:, 0]) & (problem.weights[unit] != 0)
        return (centres[linked], problem.weights[unit, linked]) if linked.any() else (problem.middle[None], np.ones(1))

    def strongest(unit: int, layout: Floats) -> Floats:
        centres, pulls = partners(unit, layout)
        return np.asarray(centres[pulls.argmax()])

    def added_cost(unit: int, spots: Floats, layout: Floats) -> Floats:
        centres, pulls = partners(unit, layout)
        lengths = np.linalg.norm(spots[:, None, :2] - centres, 2 if problem.euclidean else 1, axis=2)
        return np.asarray((lengths * pulls).sum(axis=1) / np.abs(pulls).sum())

    layout = pack(problem, takewhile(lambda _: limits.seconds_left, order), strongest, added_cost)
    return None if layout is None or np.isnan(layout).any() else layout
