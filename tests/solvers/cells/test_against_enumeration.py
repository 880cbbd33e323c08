from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import cellwright
from cellwright.solvers.cells import median, pairs, solve_cells
from cellwright.solvers.cells.bounds import bounds_of, random_start
from cellwright.solvers.cells.exact import solve_exactly
from cellwright.solvers.cells.search import CellsSearch
from cellwright.solvers.milp import solve_model
from cellwright.solvers.solved import Limits
from tests.plants import stage_row
from tests.solvers.cells.shops import Shop, enumerated, shop_with_duplicates, textbook_shop

OBJECTIVES = ("efficacy", "exceptional", "similarity", "moves")
LIMITS = ({"max_size": 3}, {"count": 3}, {"max_count": 3, "max_size": 2})


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Solves a shop exactly through the API. Returns the stage's row, and the problem that its solver was given."""
    seen = []

    def spy(problem, *rest):
        seen.append(problem)
        return solve_cells(problem, *rest)

    def solve(shop, given=None, **cells):
        monkeypatch.setattr("cellwright.tasks.cells.forming.solve_cells", spy)
        settings = {f"cells.{key}": value for key, value in {"method": "exact", **cells}.items()}
        result = cellwright.solve(shop.write(tmp_path, **given or {}), "cells", settings=settings)
        return stage_row(result, "cells"), seen[-1]

    return solve


def model_alone(problem):
    """The MILP from a random start, so that the search does not do its work for it."""
    start = CellsSearch(Limits()).complete(problem, random_start(problem, bounds_of(problem), 0)[0])
    return solve_exactly(problem, start, Limits(), None)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [textbook_shop, shop_with_duplicates])
def test_exact_equals_enumeration_and_heuristics_never_beat_it(solved, make, seed, objective):
    shop, limits = make(seed), LIMITS[seed]
    best = enumerated(shop, objective, **limits)
    row, problem = solved(shop, objective=objective, **limits)
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(best, abs=1e-5))
    alone = model_alone(problem)
    assert (alone.status, alone.objective) == ("optimal", pytest.approx(best, abs=1e-5))
    for method in ("search", "published"):
        value = solved(shop, objective=objective, method=method, **limits)[0]["objective"]
        assert value == pytest.approx(best, abs=1e-5) or problem.better(best, value)
        if method == "search" and make is textbook_shop:
            assert value == pytest.approx(best)


def chain(*machines):
    return [(machine,) for machine in machines]


PATH = Shop(
    {"P": chain("A", "C"), "Q": chain("C", "B"), "R": chain("B", "D")},
    dict.fromkeys("ABCD", 1),
    {"P": 3, "Q": 2, "R": 1},
    dict.fromkeys("PQR", 1),
)
TIGHT = Shop({p: chain("A", "B") for p in "PQ"}, {"A": 2, "B": 1}, {"P": 4, "Q": 4}, {"P": 1, "Q": 1}, capacity=8)
IDLE = replace(PATH, routes={"P": chain("A", "B")}, quantity={"P": 1}, weight={"P": 1})
APART = {"given_cells": "unit,cell\nA,x\nC,y"}


@pytest.mark.parametrize(
    ("family", "shop", "cells"),
    [
        ("one_median_each", PATH, {"objective": "similarity", "count": 2}),
        ("number_of_medians", PATH, {"objective": "similarity", "count": 3}),
        ("size_of_cells", textbook_shop(0, machines=6), {"objective": "similarity", "max_size": 2}),
        ("pinned_units", PATH, {"objective": "similarity", "given": APART}),
        ("cells_are_disjoint", PATH, {"objective": "moves", "max_size": 3}),
        ("size_of_cells", PATH, {"objective": "moves", "max_size": 2}),
        ("number_of_cells", PATH, {"objective": "moves", "count": 3}),
        ("pins", PATH, {"objective": "moves", "given": APART}),
        ("part_joins_a_whole_cell", PATH, {"objective": "exceptional", "max_size": 2}),
        ("work_away_is_exceptional", PATH, {"objective": "exceptional", "max_size": 2}),
        ("each_cell_has_a_part", IDLE, {"objective": "efficacy"}),
        ("demand_is_met", TIGHT, {"objective": "exceptional", "max_size": 1}),
        ("capacity", shop_with_duplicates(0), {"objective": "moves", "max_size": 4}),
    ],
)
def test_each_family_of_constraints_is_needed(solved, family, shop, cells):
    """Without it, the model's own bound passes the true optimum."""
    row, problem = solved(shop, **cells)
    assert row["status"] == "optimal"
    assert problem.better(relaxed_optimum(problem, family, row["objective"]), row["objective"])


def relaxed_optimum(problem, without, optimum):
    if problem.objective == "similarity":
        model = median.median_model(problem, bounds_of(problem))
        model.component(without).deactivate()
        return solve_model(model, Limits()).objective
    bounds = bounds_of(problem)
    built = pairs.PairModel(problem, bounds._replace(most=problem.units) if problem.objective == "efficacy" else bounds)
    built.model.component(without).deactivate()
    if problem.objective != "efficacy":
        built.model.goal = pyo.Objective(expr=built.cost)
        return solve_model(built.model, Limits()).objective
    built.model.goal = pyo.Objective(expr=optimum * (built.area + built.cost) - built.inside)
    return optimum - solve_model(built.model, Limits()).objective


def test_the_search_does_not_depend_on_the_number_of_threads(solved, monkeypatch):
    _, problem = solved(textbook_shop(0, machines=14, parts=20), objective="efficacy", method="search")
    plans = []
    for threads in "13":
        monkeypatch.setenv("CELLWRIGHT_THREADS", threads)
        plans.append(solve_cells(problem, "search", Limits(effort=0.01)).plan)
    assert np.array_equal(plans[0].cell, plans[1].cell)
    assert np.array_equal(plans[0].home, plans[1].home)
