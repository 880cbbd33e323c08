"""The search for a floor with departments: rough layouts first, and then the convex step on the best of them."""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.areas.boxes import fitted
from cellwright.solvers.areas.reshape import refine
from cellwright.solvers.areas.trees import sliced_rooms
from cellwright.solvers.layout.explain import floor_areas
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.search import search
from cellwright.solvers.solved import Limits

# On a floor fuller than this, the annealer's few shapes hardly fit, and slicing trees are tried beside it.
_TIGHT = 0.7
# The shares of the time left for the annealer, and for the trees.
_ANNEALER_SHARE, _TREE_SHARE = 0.5, 0.85


def search_shapes(problem: FloorProblem, legal: Floats | None, limits: Limits) -> tuple[Floats | None, bool]:
    """The best layout found, and whether time ran out. `legal` is the answer if nothing better is found."""
    sliceable = problem.reshaped.any() and problem.cells is None and not problem.floor.has_aisles
    bare = sliceable and problem.floats and problem.reshaped.all()
    annealed, timed_out = None, False
    if not bare:
        annealed, timed_out = search(problem, legal, limits.share(_ANNEALER_SHARE if sliceable else _TREE_SHARE))
    if problem.floor.has_aisles:
        return annealed, timed_out
    known = [layout for layout in (annealed, problem.start, legal) if layout is not None]
    needed, offered = floor_areas(problem)
    rooms: list[Floats] = []
    # Each zone takes a leaf, and trees seldom find plots around many.
    if bare or (sliceable and needed > _TIGHT * offered and len(problem.floor.zones) <= problem.count):
        rooms, late = sliced_rooms(problem, limits.share(_TREE_SHARE))
        timed_out |= late
    refined = refine(problem, [*rooms, *known], limits)
    layouts = [layout for each in (*rooms, *refined) if (layout := fitted(problem, each)) is not None]
    best = min([*layouts, *known], key=lambda layout: _rating(problem, layout), default=None)
    return best, timed_out or not limits.seconds_left


def _rating(problem: FloorProblem, layout: Floats) -> float:
    centres = np.concatenate([layout[:, :2], problem.anchors])
    lengths = np.linalg.norm(centres[:, None] - centres, 2 if problem.euclidean else 1, axis=2)
    return float((lengths * problem.linked_weights).sum())
