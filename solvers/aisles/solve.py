"""Tries plans of aisles with ever more work on ever fewer, and finishes the best floor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.distances import distances
from cellwright.factory.floor.geometry import SLACK, Floor, apart, highs, lows, points
from cellwright.solvers.aisles.network import needed_aisles, with_aisles
from cellwright.solvers.aisles.plans import plans
from cellwright.solvers.aisles.problem import AislePlan, AisleProblem
from cellwright.solvers.aisles.rows import RowAnnealer, Rows
from cellwright.solvers.chains import StopFlag, chain_seeds, run_chains
from cellwright.solvers.solved import Limits, Solved

# How much more row than the units need a floor without end gets: the first that holds them.
_ROOMS = (1.1, 1.35, 1.8, 3.0)
# Work is counted in about eight nanoseconds. All chains together have _WORK x units ** _GROWTH, and at most _MOST_WORK.
_WORK, _GROWTH, _MOST_WORK = 3e4, 2.5, 1.2e9
# Each round's (share of the work, plans kept, chains for each). The work that is left polishes the best floor.
_ROUNDS = ((0.2, 24, 1), (0.3, 4, 2), (0.4, 2, 4))
_ROUNDS_FOR_MANY, _MANY_UNITS = ((0.6, 2, 1),), 150
_POLISH_WARMTH, _POLISHERS = 0.05, 2
# More work is spent while the best floor lacks at most the length of so many units.
_PROMISING = 1.0
# A plan that adds aisles to those drawn must save this share of the cost.
_FURTHER_AISLES = 0.05


@dataclass(frozen=True)
class AisleFloor:
    """Each unit's box, its `sides` (of which a unit in a row has one), and the floor with its aisles and walls."""

    boxes: Floats
    sides: Flags
    floor: Floor


def solve_along_aisles(problem: AisleProblem, limits: Limits) -> Solved[AisleFloor]:
    """`unsolved` where no plan's rows were found to hold the units."""
    timed_out = False
    for tried in _plans_by_room(problem):
        found, timed_out = _search(problem, tried, limits) if tried else (None, False)
        if found is not None:
            best = recognised(problem, found, tried)
            assert best is not None
            return Solved(
                best, "feasible", "search", _cost(problem, best), None, "time_limit" if timed_out else "moves"
            )
    return Solved(None, "unsolved", "search", stopped_by="time_limit" if timed_out else "moves")


def recognised(problem: AisleProblem, layout: Floats, among: Sequence[AislePlan] | None = None) -> AisleFloor | None:
    """The best floor in whose rows the free units of this layout stand, if there is one."""
    for tried in _plans_by_room(problem) if among is None else [among]:
        if floors := [floor for plan in tried if (floor := _finished(problem, plan, layout)) is not None]:
            return floors[0] if len(floors) == 1 else min(floors, key=lambda floor: round(_cost(problem, floor), 6))
    return None


def _plans_by_room(problem: AisleProblem) -> Iterator[list[AislePlan]]:
    most = _ROUNDS_FOR_MANY[0][1] if len(problem.units.free) > _MANY_UNITS else _ROUNDS[0][1]
    walled = np.isfinite(problem.units.floor.high).all()
    for room in _ROOMS[:1] if walled else _ROOMS:
        # In a building the plans differ much in the length of their rows, and the roomiest are likeliest to do.
        tried = plans(problem, room)
        yield (
            sorted(tried, key=lambda plan: -_row_length(problem, plan))[:most] if walled else list(islice(tried, most))
        )


def _row_length(problem: AisleProblem, plan: AislePlan) -> float:
    usable = plan.depths >= np.median(problem.shapes(plan.axis)[:, 0, 1]) - SLACK
    return round(float((plan.bays[:, 2 + plan.axis] * usable.sum(axis=1)).sum()), 6)


def _search(problem: AisleProblem, tried: Sequence[AislePlan], limits: Limits) -> tuple[Floats | None, bool]:
    count = len(problem.units.free)
    if not count:
        return problem.units.pins, False
    work, hurried = min(_WORK * count**_GROWTH, _MOST_WORK), False
    floors: list[tuple[RowAnnealer, Rows | None]] = [(RowAnnealer(problem, plan), None) for plan in tried]
    rounds = _ROUNDS_FOR_MANY if count > _MANY_UNITS else _ROUNDS
    polish = 1 - sum(share for share, *_ in rounds)
    for number, (share, kept, chains) in enumerate((*rounds, (polish, 1, _POLISHERS))):
        polishing = number == len(rounds)
        starts = [(annealer, rows if polishing else None) for annealer, rows in floors[:kept]] * chains
        left = limits.share(min(1, 1.5 * share / sum(each for each, *_ in (*rounds[number:], (polish,)))))
        found, late = _run(
            starts, limits.scaled(work * share / len(starts)), replace(left, seed=limits.seed * 8 + number)
        )
        best = dict(floors[:kept])
        for (annealer, _), rows in zip(starts, found, strict=False):
            if (known := best[annealer]) is None or (rows.cost, rows.lacking) < (known.cost, known.lacking):
                best[annealer] = rows
        floors, hurried = sorted(best.items(), key=lambda floor: _rating(problem, *floor)), hurried or late
        if (leader := floors[0][1]) is None or leader.lacking > _PROMISING * (number < len(rounds) - 1):
            return None, hurried
    annealer, rows = floors[0]
    assert rows is not None
    return annealer.layout(rows), hurried


def _run(starts: Sequence[tuple[RowAnnealer, Rows | None]], work: int, limits: Limits) -> tuple[list[Rows], bool]:
    """A chain for each start. One that is a floor is polished."""
    seeds = chain_seeds(limits, len(starts)).tolist()

    def chain(seed: int, stop: StopFlag) -> Rows:
        annealer, start = starts[seeds.index(seed)]
        return annealer.anneal(start, 1.0 if start is None else _POLISH_WARMTH, work, seed, stop)

    return run_chains(chain, len(starts), limits)


def _rating(problem: AisleProblem, annealer: RowAnnealer, rows: Rows | None) -> tuple[float, float]:
    further = problem.units.floor.has_aisles and len(annealer.plan.proposed)
    if rows is None:
        return np.inf, np.inf
    return rows.cost * (1 + np.sign(rows.cost) * _FURTHER_AISLES * bool(further)), rows.lacking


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
