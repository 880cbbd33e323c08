from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.optimize import linprog

from cellwright.solvers.row.double import DoubleRowProblem, Places, solve_double_row
from cellwright.solvers.row.double.settle import settle
from cellwright.solvers.solved import Limits

RULES = ("crossing", "door", "ends", "obstacle", "pin", "groups", "apart", "repels", "one side")


def made_up(seed, units, rules=()):
    random = np.random.default_rng(seed)
    doors = np.array([random.uniform(0, 12)] * ("door" in rules))
    weights = np.triu(random.integers(-3 * ("repels" in rules), 9, (units + len(doors),) * 2), 1).astype(float)
    lengths, pins, allowed = random.uniform(1, 6, units), np.full(units, np.nan), np.ones((units, 2), bool)
    obstacles, in_way = np.zeros((0, 2)), np.zeros((units, 2, 0), bool)
    if "obstacle" in rules:
        obstacles, in_way = np.array([[4.0, 5.5]]), random.random((units, 2, 1)) < 0.7
    elif "pin" in rules:
        pins[0], allowed[0, 1] = 5, False
        obstacles, in_way = 5 + lengths[0] * np.array([[-0.5, 0.5]]), np.zeros((units, 2, 1), bool)
        in_way[1:, 0] = True
    allowed[-1, 0] = "one side" not in rules
    return DoubleRowProblem(
        *(lengths, weights + weights.T, pins, allowed, obstacles, in_way, 1.5 * ("crossing" in rules), doors),
        ends=(0, random.uniform(0.6, 1.1) * lengths.sum()) if {"ends", "repels"} & {*rules} else (-np.inf, np.inf),
        groups=np.arange(units) % 2 if "groups" in rules else None,
        pairs=np.array([[2, 0]] * ("apart" in rules), int).reshape(-1, 2),
        apart=np.array([[[7.0, 0.0], [6.5, 7.0]]] * ("apart" in rules)).reshape(-1, 2, 2),
    )


def needed(problem, a, b, sides):
    """The least distance of two centres."""
    parted = problem.groups is not None and problem.groups[a] != problem.groups[b]
    least = (problem.lengths[a] + problem.lengths[b]) / 2 * (sides[a] == sides[b] or parted)
    for (one, other), apart in zip(problem.pairs, problem.apart, strict=True):
        least = max(least, apart[sides[one], sides[other]] * ({one, other} == {a, b}))
    return least


def together(problem, order):
    return problem.groups is None or np.count_nonzero(np.diff(problem.groups[list(order)])) <= 1


def in_order(problem, order, sides, beyond=None):
    """The least cost with the centres in this order. The units from place `beyond` on are right of the obstacle."""
    units, cost, rows, limits, ranges = problem.units, np.zeros(problem.units + 1), [], [], {}
    one_of, fixed = np.eye(units + 1), 0.0
    for a, b in combinations(order, 2):
        cost += problem.weights[a, b] * (one_of[b] - one_of[a])
        fixed += problem.weights[a, b] * problem.crossing * (sides[a] != sides[b])
        rows.append(one_of[a] - one_of[b])
        limits.append(-needed(problem, a, b, sides))
    for place, unit in enumerate(order):
        low, high = problem.ends
        if problem.in_way[unit, sides[unit]].any():
            begin, end = problem.obstacles[0]
            low, high = (max(low, end), high) if place >= beyond else (low, min(high, begin))
        ranges[unit] = (low + problem.lengths[unit] / 2, high - problem.lengths[unit] / 2)
        if not np.isnan(problem.pins[unit]):
            ranges[unit] = (problem.pins[unit],) * 2
    if any(low > high for low, high in ranges.values()):
        return np.inf
    # The last variable bounds the cost of the door, which is the greatest of its linear pieces.
    cost[-1] = 1
    for left in range(units + 1 if len(problem.doors) else 1):
        pull = np.zeros(units + 1)
        pull[list(order)] = problem.to_doors[list(order)].sum(axis=1) * np.where(np.arange(units) < left, -1, 1)
        rows.append(pull - one_of[-1])
        limits.append(pull.sum() * problem.doors.sum())
    found = linprog(cost, rows, limits, bounds=[*(ranges[unit] for unit in range(units)), (0, None)])
    return found.fun + fixed if found.success else np.inf


def enumerated(problem):
    units = range(problem.units)
    return min(
        in_order(problem, order, sides, beyond)
        for sides in product((0, 1), repeat=problem.units)
        if problem.allowed[units, sides].all()
        for order in permutations(units)
        if together(problem, order)
        for beyond in range(problem.units + 1 if len(problem.obstacles) else 1)
    )


def assert_legal(problem, solved):
    centres, sides = solved.plan
    cost = (problem.to_doors * np.abs(centres[:, None] - problem.doors)).sum()
    for a, b in combinations(range(problem.units), 2):
        assert abs(centres[a] - centres[b]) >= needed(problem, a, b, sides) - 1e-6
        cost += problem.weights[a, b] * (abs(centres[a] - centres[b]) + problem.crossing * (sides[a] != sides[b]))
    assert solved.objective == pytest.approx(cost)
    assert together(problem, np.argsort(centres))
    for unit, (centre, side) in enumerate(zip(centres, sides, strict=True)):
        left, right = centre + (problem.lengths[unit] / 2 - 1e-6) * np.array([-1, 1])
        assert problem.allowed[unit, side]
        if np.isnan(problem.pins[unit]):
            assert problem.ends[0] <= left < right <= problem.ends[1]
        else:
            assert centre == pytest.approx(problem.pins[unit])
        assert all(right <= begin or left >= end for begin, end in problem.obstacles[problem.in_way[unit, side]])


def some_rules(seed):
    """One rule in turn, and others by chance. A door must not repel: `in_order` takes its cost to be convex."""
    rules = {RULES[seed % len(RULES)], *np.array(RULES)[np.random.default_rng(seed).random(len(RULES)) < 0.35]}
    return rules - {"door"} if "repels" in rules else rules


@pytest.mark.parametrize(("seed", "units"), [*product(range(9), [3]), (9, 4)])
def test_every_method_against_enumeration(seed, units):
    problem = made_up(seed, units, some_rules(seed) if units == 3 else ["one side"])
    least = enumerated(problem)
    for method in ("exact", "search", "published"):
        solved = solve_double_row(problem, method, Limits(seed, effort=0.2))
        if solved.plan is None:
            assert method == "published" or least == np.inf
            assert method != "exact" or solved.status == "infeasible"
            continue
        assert_legal(problem, solved)
        assert solved.objective >= least - 1e-5
        assert method == "published" or solved.objective == pytest.approx(least, abs=1e-5)
        assert (solved.status == "optimal") == (method == "exact")


@pytest.mark.parametrize("seed", range(9))
def test_a_longer_track_keeps_every_rule(seed):
    problem = made_up(seed, 20, some_rules(seed))
    assert_legal(problem, solve_double_row(problem, "search", Limits(effort=0.02)))


def test_settling_opens_a_gap_and_offsets_the_rows():
    """Two short units each face one of two long ones."""
    weights = np.zeros((4, 4))
    weights[[0, 1, 0], [2, 3, 1]] = 5, 5, 1
    problem = replace(made_up(0, 4), lengths=np.array([6.0, 6, 1, 1]), weights=weights + weights.T)
    centres, _ = settle(problem, Places(np.array([3, 9, 0.5, 1.5]), np.array([0, 0, 1, 1])))
    assert centres - centres[0] == pytest.approx([0, 6, 0, 6])


def test_search_finds_a_hidden_ladder():
    """Each rung's two units face each other, which leaves one length for each tie along the two rails."""
    rails, weights = np.random.default_rng(0).permutation(24).reshape(2, 12), np.zeros((24, 24))
    weights[rails[:, 1:], rails[:, :-1]], weights[*rails] = 1, 3
    problem = replace(made_up(0, 24), lengths=np.ones(24), weights=weights + weights.T)
    assert solve_double_row(problem, "auto", Limits(effort=0.1)).objective == pytest.approx(22)


def test_units_that_repel_stay_on_a_short_track_and_nothing_is_proven():
    problem = replace(made_up(0, 4), lengths=np.full(4, 2.0), weights=np.eye(4) - 1)
    solved = solve_double_row(problem, "exact", Limits(effort=0.2))
    assert (solved.status, solved.bound) == ("feasible", None)
    assert np.ptp(solved.plan.centres) == pytest.approx(3)


def test_out_of_time_there_is_a_plan():
    problem = made_up(0, 15)
    solved = solve_double_row(problem, "auto", Limits(deadline=0))
    assert (solved.status, solved.stopped_by) == ("feasible", "time_limit")
    assert_legal(problem, solved)
