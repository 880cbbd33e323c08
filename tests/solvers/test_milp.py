import math
import os
import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt.solver import shellcmd

import cellwright
from cellwright.solvers import highs, milp
from cellwright.solvers.capacity import simplex
from cellwright.solvers.failures import solver_failures
from cellwright.solvers.solved import Limits
from tests.plants import stage_row

ROOT = Path(__file__).parents[2]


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


def test_the_answer_does_not_depend_on_the_cores():
    """Left to itself, HiGHS proves this optimum within the nodes on two cores, and not on one."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    if len(cores) < 2:
        pytest.skip("needs two cores, and a way to take one away")
    script = (
        "from tests.solvers.test_milp import *\n"
        "print(milp.solve_model(knapsack(30, 5)[0], Limits(), nodes=100))\n"
        "milp.solve_model(model := knapsack(30, 5)[0], Limits(solver='appsi_highs'))\n"
        "print([item.value for item in model.take.values()])"
    )
    one, every = (
        subprocess.check_output(
            [sys.executable, "-c", f"import os; os.sched_setaffinity(0, {allowed})\n{script}"], cwd=ROOT
        )
        for allowed in ({min(cores)}, cores)
    )
    assert one == every


def test_pyomos_own_highs_runs_after_a_solve_with_another_count_of_threads():
    highspy.Highs.resetGlobalScheduler(True)
    earlier = highspy.Highs()
    earlier.setOptionValue("threads", 5)
    earlier.addVar(0, 1)
    earlier.run()
    assert milp.solve_model(knapsack(10, 3)[0], Limits(solver="appsi_highs")).status == "optimal"


@pytest.mark.parametrize(
    ("status", "said"), [("kSolveError", "solve error"), ("kMemoryLimit", "memory limit"), ("kUnknown", "unknown")]
)
def test_a_failure_is_not_taken_for_a_limit(monkeypatch, status, said):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: getattr(highspy.HighsModelStatus, status))
    with solver_failures() as failures:
        assert not milp.solve_model(knapsack(10, 3)[0], Limits()).found
    assert failures == [f"HiGHS failed ({said})"]


def test_nor_is_that_of_a_linear_programme_taken_for_infeasibility(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kSolveError)
    with solver_failures() as failures:
        assert simplex.optimum(simplex.loaded(highspy.HighsLp()), None) is None
    assert failures == ["HiGHS failed (solve error)"]


def test_a_failure_of_presolve_is_cured_by_doing_without(monkeypatch):
    real, error = highspy.Highs.getModelStatus, highspy.HighsModelStatus.kSolveError
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda h: real(h) if h.getOptions().presolve == "off" else error
    )
    assert milp.solve_model(knapsack(10, 3)[0], Limits()).status == "optimal"


@pytest.mark.server
def test_a_stage_whose_solver_failed_says_so_and_is_not_reused(monkeypatch, workshop, store, cli):
    def cells():
        result = cellwright.run(workshop, store=store, until="cells", settings={"cells.method": "exact"})
        return stage_row(result, "cells"), " ".join(result["assumptions"].filter(kind="warning")["note"])

    with monkeypatch.context() as patch:
        patch.setattr(milp, "solve_here", lambda *_: highs.Answer("kMemoryLimit"))
        row, warnings = cells()
    assert (row["status"], row["stopped_by"]) == ("feasible", "solver_error")
    assert "HiGHS failed (memory limit)" in warnings
    cli("verify")
    row, warnings = cells()
    assert (row["status"], row["cached"], "HiGHS" in warnings) == ("optimal", False, False)


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
@pytest.mark.parametrize("overruns", [True, False])
def test_glpk_that_overruns_or_fails_leaves_a_verdict_and_no_files(monkeypatch, tmp_path, overruns):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    if overruns:
        # Pyomo ends GLPK before it reaches its own limit, as it does when GLPK is late.
        monkeypatch.setattr(shellcmd, "SUBPROCESS_TIMEOUT_ABS_ADJUST", -0.7)
        monkeypatch.setattr(shellcmd, "SUBPROCESS_TIMEOUT_REL_ADJUST", -1)
    else:
        monkeypatch.setitem(milp._OPTIONS, "glpk", {"memlim": 1})
    monkeypatch.setattr(Limits, "seconds_left", 1.0)
    with solver_failures() as failures:
        verdict = milp.solve_model(knapsack(300, 30)[0], Limits(solver="glpk"))
    assert (verdict.status, verdict.stopped_by == "time_limit", not failures) == ("unsolved", overruns, overruns)
    assert not list(tmp_path.iterdir())
