"""A floor as the two sides of a track: the double row's problem, its boxes, and what a floor with no room lacks.

Side 0 is south of the track's line, and side 1 north of it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, highs, lows
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure, figure_at_least
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.row.double import PROVABLE_UNITS, DoubleRowProblem, Places, solve_double_row
from cellwright.solvers.solved import Limits
from cellwright.tasks import Context

# The share of the effort that goes into a cure.
_CURE_EFFORT = 0.1


def double_row(problem: FloorProblem) -> DoubleRowProblem:
    """Each unit owns half the clearance around it. It keeps none from a wall or a zone, so those give way by that."""
    floor, gap, pinned = problem.floor, problem.clearance, problem.pinned
    sizes, ys = _sizes(problem), _centres_across(problem)
    half_depths = sizes[:, 1:] / 2
    inside = (ys - half_depths > floor.low[1] - SLACK) & (ys + half_depths < floor.high[1] + SLACK)
    # A floor with no depth may begin at y = 0, but that is no wall, and the track may lie on it.
    inside |= np.isinf(floor.high[1])
    taken = np.concatenate([floor.boxes() - [0, 0, gap, 0], problem.pins[pinned] + [0, 0, gap, 2 * gap]])
    taken = taken[np.argsort(lows(taken)[:, 0], kind="stable")]
    in_way = np.abs(ys[..., None] - taken[:, 1]) < half_depths[..., None] + taken[:, 3] / 2 - SLACK
    in_way &= (inside & ~pinned[:, None])[..., None]
    matters = in_way.any(axis=(0, 1))
    pairs = np.array([pair[:2] for pair in problem.least_gaps], np.int64).reshape(-1, 2)
    return DoubleRowProblem(
        lengths=sizes[:, 0] + gap,
        weights=problem.weights,
        pins=problem.pins[:, 0],
        allowed=np.where(pinned[:, None], (ys >= floor.track) == [False, True], inside),
        obstacles=np.column_stack([lows(taken)[:, 0], highs(taken)[:, 0]])[matters],
        in_way=in_way[..., matters],
        crossing=floor.crossing,
        doors=problem.anchors[:, 0],
        ends=(floor.low[0] - gap / 2, floor.high[0] + gap / 2),
        groups=problem.cells,
        pairs=pairs,
        apart=np.array([_apart(sizes, ys, *pair) for pair in problem.least_gaps]).reshape(-1, 2, 2),
    )


def boxes_at(problem: FloorProblem, places: Places) -> Floats:
    """Each unit's box. A layout that nothing holds in place begins at the left wall, or else at 0."""
    ys = _centres_across(problem)[np.arange(problem.count), places.sides]
    boxes = np.column_stack([places.centres, ys, _sizes(problem)])
    if problem.floats:
        boxes[:, 0] += np.nan_to_num(problem.floor.low[0], neginf=0) - lows(boxes)[:, 0].min()
    return np.where(problem.pinned[:, None], problem.pins, boxes.round(9))


def no_room(problem: FloorProblem, names: Sequence[str], length_unit: str, limits: Limits) -> Violation:
    """Why the units do not fit along the track, and a size of the building that has been tried."""
    floor, row = problem.floor, double_row(problem)
    if len(too_deep := np.flatnonzero(~row.allowed.any(axis=1))):
        unit = too_deep[problem.sizes[too_deep, 1].argmax()]
        depth = problem.sizes[unit, 1]
        lacking = depth + _half_width(problem) - max(floor.high[1] - floor.track, floor.track - floor.low[1])
        cause = f"{names[unit]} is {figure(lacking)} {length_unit} too deep for either side of the track."
        cure = "Deepen the building, or draw an aisle along x that leaves more room on one side."
        return Violation("floor space", "building", float(lacking), f"{cause} {cure}")
    # With no right wall, and a pull to the left that grows with a unit's length, the two rows end about evenly.
    weights = np.zeros((row.units + 1, row.units + 1))
    weights[-1, :-1] = weights[:-1, -1] = row.lengths
    endless = replace(row, weights=weights, doors=np.array(row.reach[:1]), ends=(row.ends[0], np.inf))
    places = solve_double_row(endless, "search", limits.with_effort(_CURE_EFFORT)).plan
    end = -np.inf if places is None else highs(boxes_at(problem, places))[:, 0].max()
    if (lacking := end - floor.high[0]) <= SLACK:
        cause = "No way was found to place the units along the track, among the pinned ones."
        cure = "Free some pins" + ", or set layout.keep_cells to false" * (problem.cells is not None)
        return Violation("floor space", "building", 1.0, f"{cause} {cure}.")
    cause = f"The two sides of the track lack up to {figure(lacking)} {length_unit} of length."
    cure = f"Set layout.width to {figure_at_least(end - floor.low[0])}, or layout.shape to floor."
    return Violation("floor space", "building", float(lacking), f"{cause} {cure}")


def note_track(context: Context, problem: FloorProblem) -> None:
    """Say where the track runs, and what the double row leaves undone."""
    floor, unit = problem.floor, context.settings.length_unit
    crossing = f"plus {figure(floor.crossing)} {unit} for a crossing" if floor.crossing else "and crossing it is free"
    context.assume(
        "layout.shape", f"The track runs along y = {figure(floor.track)}. Distances are along it, {crossing}."
    )
    if context.settings.layout.method == "exact" and problem.count > (most := PROVABLE_UNITS["exact"]):
        note = f"Method exact has no model for a double row of more than {most} units, so the search's layout is used."
        context.assume("layout.method", note, "warning")
    if (problem.weights < 0).any() and np.isinf(floor.high[0]):
        note = "With no wall, the track is only as long as two even rows may need. A longer one would part units more."
        context.assume("closeness", note)


def _sizes(problem: FloorProblem) -> Floats:
    return np.where(problem.pinned[:, None], problem.pins[:, 2:], problem.sizes)


def _half_width(problem: FloorProblem) -> float:
    """From the track's line to the units' fronts. An aisle that is drawn along that line may make it wider."""
    floor = problem.floor
    drawn = [depth for _, y, width, depth in floor.boxes("aisle") if width >= depth and abs(y - floor.track) < SLACK]
    return float(max(floor.crossing, problem.clearance, *drawn) / 2)


def _centres_across(problem: FloorProblem) -> Floats:
    """[unit, side]: the y of its centre."""
    ys = problem.floor.track + np.outer(_half_width(problem) + problem.sizes[:, 1] / 2, [-1, 1])
    return np.where(problem.pinned[:, None], problem.pins[:, 1:2], ys)


def _apart(sizes: Floats, ys: Floats, one: int, other: int, gap: float) -> Floats:
    """[side of one, side of the other]: the distance along x that keeps the gap, or 0 if they have it along y."""
    width, depth = (sizes[one] + sizes[other]) / 2 + gap
    return np.where(np.abs(ys[one][:, None] - ys[other]) < depth - SLACK, width, 0.0)
