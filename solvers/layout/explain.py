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
# The steps in which least distances are shortened in search of a cure.
_GAP_STEPS = 20


def cannot_fit(problem: FloorProblem) -> bool:
    """True is a proof; False is not."""
    if any(gap > _widest_gaps(problem, first, second)[0] + SLACK for first, second, gap in problem.least_gaps):
        return True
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
    options = [_as_settings(floor, size) for size in sizes]
    if problem.least_gaps and (fault := _too_near(problem, names, length_unit, options)):
        return fault
    if needed > offered * (1 + SLACK):
        lacking = needed - offered
        cause = f"With their clearance the units need {figure(needed)} {length_unit}², and {figure(offered)} are free"
        cause += f": the floor lacks {figure(lacking)} {length_unit}²."
    elif (unit := _homeless(problem)) is not None:
        width, depth = problem.sizes[unit]
        size = f"{figure(width)} x {figure(depth)} {length_unit}"
        size = f"{figure(width * depth)} {length_unit}², in any shape allowed" if problem.reshaped[unit] else size
        cause = f"No free part of the floor holds {names[unit]} ({size})."
    else:
        kept = " with each cell in one piece" if problem.cells is not None else ""
        short = f": the floor lacks up to {figure(lacking)} {length_unit}²" if sizes and np.isfinite(offered) else ""
        cause = f"No way was found to fit the units{kept}{short}."
        cause += " A larger max_aspect or a smaller min_side may also do." if problem.reshaped.any() else ""
    if problem.cells is not None and pack_rows(replace(problem, cells=None)) is not None:
        options.append("layout.keep_cells to false")
    cure = f"Set {', or '.join(options)}." if options else "Free some pins, or open a way through the blocked zones."
    return Violation("floor space", "building", float(lacking), f"{cause} {cure}")


def _too_near(problem: FloorProblem, names: Sequence[str], length_unit: str, larger: list[str]) -> Violation | None:
    """Where the least distances are to blame: the pair that cannot keep its own, else shorter ones that fit."""
    for first, second, gap in problem.least_gaps:
        if gap > (widest := _widest_gaps(problem, first, second))[0] + SLACK:
            pair = f"{names[first]} and {names[second]}"
            reason = "their pins allow" if problem.pinned[[first, second]].all() else "the floor allows"
            cause = f"{pair} must be {figure(gap)} {length_unit} apart, and {reason} {figure(widest[0])} at most."
            fitting = _fitting_gaps(replace(problem, least_gaps=((first, second, widest[1]),)))
            option = f"their closeness.min_distance to {fitting[0][2] if fitting else _previous_size(widest[1]):.10g}"
            cure = f"{cause} Set {', or '.join([option, *larger])}."
            return Violation("least distance", f"{names[first]}, {names[second]}", float(gap - widest[0]), cure)
    if not (fitting := _fitting_gaps(problem)):
        return None
    changes = [f"of {names[first]} and {names[second]} to {gap:.10g}" for first, second, gap in fitting]
    option = f"closeness.min_distance {' and '.join(changes)}"
    cure = f"No way was found to keep the least distances. Set {', or '.join([option, *larger])}."
    lacking = max(old[2] - new[2] for old, new in zip(problem.least_gaps, fitting, strict=True))
    return Violation("least distance", "closeness", lacking, cure)


def _fitting_gaps(problem: FloorProblem) -> tuple[tuple[int, int, float], ...]:
    """The largest share of the least gaps that `pack_rows` keeps, in round figures; empty if it fails without any."""
    for share in np.linspace(1, 0, _GAP_STEPS + 1):
        shorter = tuple((first, second, _previous_size(gap * share)) for first, second, gap in problem.least_gaps)
        if pack_rows(replace(problem, least_gaps=shorter)) is not None:
            return shorter
    return ()


def _widest_gaps(problem: FloorProblem, first: int, second: int) -> tuple[float, float]:
    """No layout has a wider gap between two units: in a straight line, and along an axis unless both are pinned."""
    pair = [first, second]
    pinned, pins, sizes = problem.pinned[pair, None], problem.pins[pair], problem.least_sizes[pair]
    first_end = np.where(pinned, highs(pins), problem.walls[0] + sizes)
    last_start = np.where(pinned, lows(pins), problem.walls[1] - sizes)
    along = (last_start - first_end[::-1]).max(axis=0).clip(0)
    return float(np.hypot(*along)), float(np.hypot(*along) if pinned.all() else along.max())


def floor_areas(problem: FloorProblem) -> tuple[float, float]:
    """What the free units need and what the floor offers, where each unit owns half the clearance around it."""
    gap = problem.clearance
    sizes = np.where(problem.reshaped[:, None], np.sqrt(problem.areas)[:, None], problem.sizes)
    needed = float((sizes[problem.free] + gap).prod(axis=1).sum())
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
    if problem.longest is not None:
        rooms = np.diff(space.rooms, axis=1)[:, 0] - problem.clearance
        for unit in np.flatnonzero(problem.reshaped):
            if not (rooms.clip(0, problem.longest[unit]).prod(axis=1) >= problem.areas[unit] * (1 - SLACK)).any():
                return int(unit)
    rigid = np.flatnonzero(~problem.pinned & ~problem.reshaped)
    kinds = rigid[np.unique(problem.sizes[rigid], axis=0, return_index=True)[1]]
    return next((int(u) for u in kinds if not any(len(space.spots(s, np.zeros(2))) for s in problem.turns(u))), None)


def _too_many(problem: FloorProblem) -> bool:
    """Rounding every side down to whole meshes keeps a packing feasible (Fekete and Schepers, 2004)."""
    room = problem.walls[1] - problem.walls[0] + problem.clearance
    sizes = np.where(problem.reshaped[:, None], problem.least_sizes, problem.sizes)[problem.free] + problem.clearance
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
    length = (problem.sizes.max(axis=1) + problem.clearance).sum() + sum(gap for *_, gap in problem.least_gaps)
    small, most = 1.0, 2 + length / size[axes].min()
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


def _previous_size(length: float) -> float:
    """The length rounded down to three digits."""
    digits = 2 - int(np.floor(np.log10(max(length, SLACK))))
    return float(round(np.floor(length * 10.0**digits + SLACK) / 10.0**digits, max(digits, 0)))


def _added_area(floor: Floor, size: Floats) -> float:
    """Where the other side has no end, this is the added length."""
    walled = np.isfinite(size)
    return float(size[walled].prod() - np.array(floor.high)[walled].prod())


def _as_settings(floor: Floor, size: Floats) -> str:
    changed = [(name, new) for name, old, new in zip(("width", "depth"), floor.high, size, strict=True) if new != old]
    return " and ".join(f"layout.{name} to {value:.10g}" for name, value in changed)
