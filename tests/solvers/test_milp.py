import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from cellwright.solvers import highs, milp
from cellwright.solvers.solved import Limits


def knapsack(items, rows):
    random = np.random.default_rng(0)
    weights, worth = random.integers(1, 100, (rows, items)), random.integers(50, 100, items)
    room = weights.sum(axis=1) // 2
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(items), domain=pyo.Binary, initialize=0)
    taken = list(model.take.values())
    model.rules = pyo.ConstraintList()
    for row, limit in zip(weights.tolist(), room.tolist(), strict=True):
        model.rules.add(sum(weight * item for weight, item in zip(row, taken, strict=True)) <= limit)
    gain = sum(each * item for each, item in zip(worth.tolist(), taken, strict=True))
    model.worth = pyo.Objective(expr=7 + gain, sense=pyo.maximize)
    return model, weights, worth, room


@pytest.mark.parametrize("large_from", [0, math.inf])
def test_either_process_finds_what_enumeration_does(monkeypatch, large_from):
    monkeypatch.setattr(milp, "_LARGE_MODEL", large_from)
    model, weights, worth, room = knapsack(10, 3)
    best = max(worth @ each for each in product([0, 1], repeat=10) if (weights @ each <= room).all())
    verdict = milp.solve_model(model, Limits(), warm_start=True)
    assert verdict.status == "optimal"
    assert [verdict.objective, pyo.value(model.worth)] == pytest.approx([7 + best] * 2)


def test_a_solve_that_overruns_is_ended_and_keeps_its_best_solution(monkeypatch):
    """HiGHS is told that it has an hour, and time is up as soon as it has reported a solution."""
    reported, answer = [], highs.Answer
    monkeypatch.setattr(highs, "Answer", lambda *fields: reported.append(fields) or answer(*fields))
    monkeypatch.setattr(Limits, "seconds_left", property(lambda _: 3600.0 * (len(reported) < 2)))
    monkeypatch.setattr(milp, "_LARGE_MODEL", 0)
    model, weights, _, room = knapsack(300, 30)
    verdict = milp.solve_model(model, Limits())
    assert (verdict.status, verdict.stopped_by) == ("feasible", "time_limit")
    assert verdict.objective == pytest.approx(pyo.value(model.worth))
    assert verdict.objective <= (verdict.bound or math.inf)
    assert (weights @ [item.value for item in model.take.values()] <= room).all()
