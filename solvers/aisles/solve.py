"""Finds a floor along aisles: searches ever roomier plans, and finishes the first that holds the units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.distances import distances
from cellwright.factory.floor.geometry import SLACK, Floor, apart, highs, lows, points
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.aisles.network import needed_aisles, with_aisles
from cellwright.solvers.aisles.plans import plans, usable_part
from cellwright.solvers.aisles.problem import AislePlan, AisleProblem
from cellwright.solvers.solved import Limits, Solved

# How much more row than the units need a floor without end gets: the first that holds them.
_ROOMS = (1.1, 1.35, 1.8, 3.0, 6.0)


@dataclass(frozen=True)
class AisleFloor:
    """Each unit's box, its `sides` (of which a unit in a row has one), and the floor with its aisles and walls."""

    boxes: Floats
    sides: Flags
    floor: Floor


def solve_along_aisles(problem: AisleProblem, limits: Limits) -> Solved[AisleFloor]:
    """`unsolved` where no plan's rows were found to hold the units."""
    from cellwright.solvers.aisles.search import search_rows

    stopped_by: StoppedBy = "moves"
    for tried in _plans_by_room(problem):
        layout, hurried = search_rows(problem, tried, limits)
        stopped_by = "time_limit" if hurried else stopped_by
        if layout is not None:
            best = recognised(problem, layout, tried)
            assert best is not None
            return Solved(best, "feasible", "search", _cost(problem, best), None, stopped_by)
    return Solved(None, "unsolved", "search", stopped_by=stopped_by)


def recognised(problem: AisleProblem, layout: Floats, among: Sequence[AislePlan] | None = None) -> AisleFloor | None:
    """The best floor in whose rows the free units of this layout stand, if there is one."""
    for tried in _plans_by_room(problem) if among is None else [among]:
        if floors := [floor for plan in tried if (floor := _finished(problem, plan, layout)) is not None]:
            return floors[0] if len(floors) == 1 else min(floors, key=lambda floor: round(_cost(problem, floor), 6))
    return None


def _plans_by_room(problem: AisleProblem) -> Iterator[list[AislePlan]]:
    from cellwright.solvers.aisles.search import most_plans

    floor, most = problem.units.floor, most_plans(problem)
    for room in _ROOMS:
        if not np.isfinite(floor.high).all():
            tried = list(islice(plans(problem, room), most))
        else:
            # In a building the plans differ much in the length of their rows, and the roomiest are likeliest to do.
            tried = sorted(plans(problem, room), key=lambda plan: -_row_length(problem, plan))[:most]
        if tried:
            yield tried
        if np.array_equal(usable_part(problem, room), [floor.low, floor.high]):
            return


def _row_length(problem: AisleProblem, plan: AislePlan) -> float:
    usable = plan.depths >= np.median(problem.shapes(plan.axis)[:, 0, 1]) - SLACK
    return round(float((plan.bays[:, 2 + plan.axis] * usable.sum(axis=1)).sum()), 6)


def _finished(problem: AisleProblem, plan: AislePlan, layout: Floats) -> AisleFloor | None:
    """The floor of this plan for this layout. None unless every free unit stands in one of its rows."""
    units, (along, across) = problem.units, plan.order[:2]
    boxes, bays = layout[units.free], plan.bays
    off = boxes[:, None, across] - bays[:, across]
    flush = np.abs(np.abs(off) - (boxes[:, None, 2 + across] + np.maximum(bays[:, 2 + across], units.clearance)) / 2)
    fronts = (flush < 10 * SLACK) & (np.abs(boxes[:, None, along] - bays[:, along]) <= bays[:, 2 + along] / 2)
    within = (lows(boxes) > np.subtract(plan.floor.low, SLACK)) & (highs(boxes) < np.add(plan.floor.high, SLACK))
    if not (fronts.any(axis=1).all() and within.all()):
        return None
    if (apart(boxes, np.concatenate([plan.floor.boxes(), plan.proposed])) < -10 * SLACK).any():
        return None
    sides = problem.sides.copy()
    if len(boxes):
        below = off[np.arange(len(boxes)), fronts.argmax(axis=1)] < 0
        sides[units.free] = np.arange(4) == (2 * plan.axis + below)[:, None]

    def cost(aisles: Floats) -> float:
        return _cost(problem, AisleFloor(layout, sides, with_aisles(plan.floor, aisles)))

    floor = with_aisles(plan.floor, needed_aisles(problem, plan, layout, sides, cost))
    if problem.hall:
        things = np.concatenate([layout, floor.boxes()])
        walls = lows(things).min(axis=0).round(7), highs(things).max(axis=0).round(7)
    else:
        walls = np.array(units.floor.low), np.array(units.floor.high)
    return AisleFloor(layout, sides, replace(floor, low=tuple(walls[0].tolist()), high=tuple(walls[1].tolist())))


def _cost(problem: AisleProblem, found: AisleFloor) -> float:
    anchors, weights = problem.anchored(found.floor)
    sides = np.concatenate([found.sides, np.ones((len(anchors), 4), bool)])
    return float((distances(found.floor, np.concatenate([found.boxes, points(anchors)]), sides) * weights).sum() / 2)
