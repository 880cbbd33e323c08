"""Proofs that a floor is too small, how much it lacks, and the smallest building found that holds the units."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, Floor, grown, highs, lows
from cellwright.factory.floor.grid import inside, middles
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.solvers.layout.pack import Space, pack_rows
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Limits

# The sizes tried as the mesh of the counting bound.
_MESHES = 12


def cannot_fit(problem: FloorProblem) -> bool:
    """True is a proof; False is not."""
    if np.isinf(problem.walls[1]).all():
        return False
    needed, offered = floor_areas(problem)
    return needed > offered * (1 + SLACK) or _homeless(problem) is not None or _too_many(problem)


def too_small(
    floor: Floor, resized: Callable[[Floor], FloorProblem], names: Sequence[str], length_unit: str, limits: Limits
) -> Violation:
    """What the floor lacks. `resized` gives the problem in another building, where `pack_rows` has tried each cure."""
    problem = resized(floor)
    needed, offered = floor_areas(problem)
    cures = [_least_building(floor, resized, axes, limits) for axes in ([0], [1])]
    cures = [size for size in cures if size is not None] or [_least_building(floor, resized, [0, 1], limits)]
    sizes = sorted((size for size in cures if size is not None), key=lambda size: _added_area(floor, size))
    lacking = _added_area(floor, sizes[0]) if sizes else needed
    if needed > offered * (1 + SLACK):
        lacking = needed - offered
        cause = f"With their clearance the units need {figure(needed)} {length_unit}², and {figure(offered)} are free"
        cause += f": the floor lacks {figure(lacking)} {length_unit}²."
    elif (unit := _homeless(problem)) is not None:
        width, depth = problem.sizes[unit]
        cause = f"No free part of the floor holds {names[unit]} ({figure(width)} x {figure(depth)} {length_unit})."
    else:
        kept = " with each cell in one piece" if problem.cells is not None else ""
        short = f": the floor lacks up to {figure(lacking)} {length_unit}²" if sizes and np.isfinite(offered) else ""
        cause = f"No way was found to fit the units{kept}{short}."
    options = [_as_settings(floor, size) for size in sizes]
    if problem.cells is not None and pack_rows(replace(problem, cells=None)) is not None:
        options.append("layout.keep_cells to false")
    cure = f"Set {', or '.join(options)}." if options else "Free some pins, or open a way through the blocked zones."
    return Violation("floor space", "building", float(lacking), f"{cause} {cure}")


def floor_areas(problem: FloorProblem) -> tuple[float, float]:
    """What the free units need and what the floor offers, where each unit owns half the clearance around it."""
    gap = problem.clearance
    needed = float((problem.sizes[problem.free] + gap).prod(axis=1).sum())
    walls = problem.outer_walls
    if np.isinf(walls).any():
        return needed, np.inf
    taken = np.concatenate([grown(problem.floor.boxes(), -gap), grown(problem.pins[problem.pinned], gap)])
    taken = taken[(taken[:, 2:] > 0).all(axis=1)]
    xs, ys = (np.unique(edges) for edges in np.concatenate([walls, lows(taken), highs(taken)]).clip(*walls).T)
    return needed, float((np.outer(np.diff(xs), np.diff(ys)) * ~inside(middles(xs), middles(ys), taken)).sum())


def _homeless(problem: FloorProblem) -> int | None:
    """A unit that has no spot even on the otherwise empty floor."""
    space = Space(problem)
    kinds = problem.free[np.unique(problem.sizes[problem.free], axis=0, return_index=True)[1]]
    return next((int(u) for u in kinds if not any(len(space.spots(s, np.zeros(2))) for s in problem.turns(u))), None)


def _too_many(problem: FloorProblem) -> bool:
    """Rounding every side down to whole meshes keeps a packing feasible (Fekete and Schepers, 2004)."""
    room = problem.walls[1] - problem.walls[0] + problem.clearance
    sizes = problem.sizes[problem.free] + problem.clearance
    sides, counts = np.unique(sizes, return_counts=True)
    common = sides[np.argsort(-counts, kind="stable")[:_MESHES]]
    for mesh in np.stack(np.meshgrid(common, common), axis=-1).reshape(-1, 2) if np.isfinite(room).all() else ():
        upright, turned = (np.floor(size / mesh + SLACK / 1e3).prod(axis=1) for size in (sizes, sizes[:, ::-1]))
        if (np.minimum(upright, turned) if problem.rotate else upright).sum() > np.floor(room / mesh + SLACK).prod():
            return True
    return False


def _least_building(
    floor: Floor, resized: Callable[[Floor], FloorProblem], axes: list[int], limits: Limits
) -> Floats | None:
    """The least (width, depth) found that holds the units, growing along these axes alone."""
    size = np.array(floor.high)
    if np.isinf(size[axes]).any():
        return None

    def stretched(factor: float) -> Floats:
        return np.array([_next_size(side * factor) if axis in axes else side for axis, side in enumerate(size)])

    def holds(factor: float) -> bool:
        problem = resized(replace(floor, high=tuple(stretched(factor))))
        return not cannot_fit(problem) and pack_rows(problem) is not None

    problem = resized(floor)
    small, most = 1.0, 2 + (problem.sizes.max(axis=1) + problem.clearance).sum() / size[axes].min()
    large = 1.25
    while not holds(large):
        if large > most:
            return None
        small, large = large, 2 * large
    while large > small * 1.0005 and limits.seconds_left:
        middle = (small + large) / 2
        small, large = (small, middle) if holds(middle) else (middle, large)
    return stretched(large)


def _next_size(side: float) -> float:
    """Buildings are tried in sizes of three digits, so that a cure is a round figure that has itself been tried."""
    digits = 2 - int(np.floor(np.log10(side)))
    return float(round(np.ceil(side * 10.0**digits - SLACK) / 10.0**digits, max(digits, 0)))


def _added_area(floor: Floor, size: Floats) -> float:
    """Where the other side has no end, this is the added length."""
    walled = np.isfinite(size)
    return float(size[walled].prod() - np.array(floor.high)[walled].prod())


def _as_settings(floor: Floor, size: Floats) -> str:
    changed = [(name, new) for name, old, new in zip(("width", "depth"), floor.high, size, strict=True) if new != old]
    return " and ".join(f"layout.{name} to {value:.10g}" for name, value in changed)
