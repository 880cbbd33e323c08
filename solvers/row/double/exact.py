"""A MILP of the double row: a side for each unit, and for each pair which of the two comes first."""

from itertools import combinations, permutations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.solvers.milp import solve_model
from cellwright.solvers.row.double.problem import DoubleRowProblem, Places
from cellwright.solvers.row.double.settle import settle
from cellwright.solvers.solved import Limits, Solved

_SIDES = (0, 1)


def solve_exactly(problem: DoubleRowProblem, limits: Limits, nodes: int | None) -> Solved[Places]:
    """The best places within the problem's `reach`."""
    model = _model(problem)
    verdict = solve_model(model, limits, nodes=nodes)
    if not verdict.found:
        return Solved(None, verdict.status, "exact", bound=verdict.bound, stopped_by=verdict.stopped_by)
    centres, sides = (np.array([each[u].value for u in range(problem.units)]) for each in (model.centre, model.side))
    # A binary within its tolerance, times a big M, may let units overlap. Settling parts them.
    places = settle(problem, Places(centres.astype(float), sides.round().astype(np.int64)))
    return Solved(places, verdict.status, "exact", problem.cost(places), verdict.bound, verdict.stopped_by)


def _model(problem: DoubleRowProblem) -> Any:
    """Units and then doors are points. Each pair of them is listed once, with the lower number first."""
    model, units, half = pyo.ConcreteModel(), range(problem.units), problem.lengths / 2
    ranges = np.where(problem.free, [problem.reach[0] + half, problem.reach[1] - half], problem.pins)
    ranges = np.concatenate([ranges, [problem.doors, problem.doors]], axis=1).T
    big = 2 * float(np.ptp(np.concatenate([ranges.ravel(), problem.obstacles.ravel()])) + half.max())
    pairs, unit_pairs = list(combinations(range(len(ranges)), 2)), list(combinations(units, 2))
    model.centre = pyo.Var(range(len(ranges)), bounds=lambda _, point: (ranges[point, 0], ranges[point].max()))
    model.side = pyo.Var(
        units, domain=pyo.Binary, bounds=lambda _, u: (1 - int(problem.allowed[u, 0]), int(problem.allowed[u, 1]))
    )
    model.distance = pyo.Var(pairs, domain=pyo.NonNegativeReals)
    # 1 for the two sides that the pair stands on.
    model.on_sides = pyo.Var(unit_pairs, _SIDES, _SIDES, bounds=(0, 1))
    _measure_distances(model, problem, pairs, big)
    _keep_apart(model, problem, unit_pairs)
    _avoid_obstacles(model, problem, big)
    along = sum(float(problem.weights[pair]) * model.distance[pair] for pair in pairs)
    across = sum(float(problem.ties[p]) * (model.on_sides[*p, 0, 1] + model.on_sides[*p, 1, 0]) for p in unit_pairs)
    model.cost = pyo.Objective(expr=along + problem.crossing * across)
    return model


def _measure_distances(model: Any, problem: DoubleRowProblem, pairs: list[tuple[int, int]], big: float) -> None:
    """A distance is exactly that of the centres. Two groups have one binary for all their pairs, so they never mix."""
    groups = [*problem.folded.group_of.tolist(), *range(-len(problem.doors), 0)]
    model.in_order = pyo.Var(pairs, domain=pyo.Binary)
    model.group_order = pyo.Var(list(combinations(sorted(set(groups)), 2)), domain=pyo.Binary)
    model.at_least_centres, model.at_most_centres = pyo.ConstraintList(), pyo.ConstraintList()
    for one, other in pairs:
        ours, theirs = groups[one], groups[other]
        in_order = model.in_order[one, other]
        if ours != theirs and min(ours, theirs) >= 0:
            in_order = model.group_order[ours, theirs] if ours < theirs else 1 - model.group_order[theirs, ours]
        for sign, wrong_way in ((1, 1 - in_order), (-1, in_order)):
            ahead = sign * (model.centre[other] - model.centre[one])
            model.at_least_centres.add(model.distance[one, other] >= ahead)
            model.at_most_centres.add(model.distance[one, other] <= ahead + big * wrong_way)


def _keep_apart(model: Any, problem: DoubleRowProblem, pairs: list[tuple[int, int]]) -> None:
    """Each pair keeps the least distance of its sides. The rules on three units only tighten the relaxation."""
    all_on = [np.full(problem.units, side) for side in _SIDES]
    least = {(a, b): problem.least_distances(all_on[a], all_on[b]) for a, b in product(_SIDES, _SIDES)}
    model.sides_agree, model.far_enough = pyo.ConstraintList(), pyo.ConstraintList()
    for one, other in pairs:
        on = {sides: model.on_sides[one, other, *sides] for sides in least}
        model.sides_agree.add(sum(on.values()) == 1)
        model.sides_agree.add(on[1, 0] + on[1, 1] == model.side[one])
        model.sides_agree.add(on[0, 1] + on[1, 1] == model.side[other])
        model.far_enough.add(model.distance[one, other] >= sum(float(least[s][one, other]) * on[s] for s in on))
    model.two_of_three_share_a_side, model.triangle = pyo.ConstraintList(), pyo.ConstraintList()
    for three in combinations(range(problem.units), 3):
        among = list(combinations(three, 2))
        model.two_of_three_share_a_side.add(sum(model.on_sides[*p, s, s] for p in among for s in _SIDES) >= 1)
        for direct, first, second in permutations(among):
            if first < second:
                model.triangle.add(model.distance[direct] <= model.distance[first] + model.distance[second])


def _avoid_obstacles(model: Any, problem: DoubleRowProblem, big: float) -> None:
    """On a side where an obstacle is in its way, a unit ends before it or begins beyond it."""
    in_way = [tuple(each) for each in np.argwhere(problem.in_way & problem.free[:, None, None]).tolist()]
    model.beyond = pyo.Var(in_way, domain=pyo.Binary)
    model.off_obstacles = pyo.ConstraintList()
    for unit, side, obstacle in in_way:
        elsewhere = 1 - model.side[unit] if side else model.side[unit]
        beyond, half = model.beyond[unit, side, obstacle], float(problem.lengths[unit]) / 2
        begin, end = problem.obstacles[obstacle].tolist()
        model.off_obstacles.add(model.centre[unit] + half <= begin + big * (beyond + elsewhere))
        model.off_obstacles.add(model.centre[unit] - half >= end - big * (1 - beyond + elsewhere))
