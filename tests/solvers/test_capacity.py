"""Every method of selection and loading against enumeration, and the evaluator against damaged plans."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from cellwright.solvers import loading, selection
from cellwright.solvers.capacity.problem import UnitGroup
from cellwright.solvers.capacity.sections import whole_plan
from cellwright.tasks import loading as loading_stage
from tests.plants import stage_row, write_plant
from tests.tooled import Tooled, apply_cures


def solve(plant, method):
    return cellwright.solve(plant, "loading", settings={"selection.method": method, "loading.method": method})


def counts(result):
    return [result["units"].filter(machine=name).height for name in "ABC"]


@pytest.mark.parametrize("seed", range(22))
def test_methods_agree_with_enumeration(tmp_path, seed):
    tooled = Tooled.random(seed)
    plant, least = tooled.write(tmp_path), tooled.least_cost()
    if least is None:
        with pytest.raises(cellwright.Infeasible) as raised:
            solve(plant, "auto")
        apply_cures(plant, raised.value.violations)
        assert stage_row(solve(plant, "auto"), "selection")["status"] == "optimal"
        return
    for method in ("exact", "auto", "search", "published"):
        result = solve(plant, method)
        bought, loaded = stage_row(result, "selection"), stage_row(result, "loading")
        if method == "published" and bought["status"] == "unsolved":
            continue
        assert bought["bound"] <= least <= bought["objective"]
        assert bought["status"] == "optimal" or method in ("search", "published")
        assert bought["objective"] == least or bought["status"] == "feasible"
        if not result["units"].is_empty():
            most = tooled.most_assignments(counts(result))
            assert loaded["objective"] <= most <= loaded["bound"]
            assert loaded["status"] == "optimal" or method in ("search", "published")
            assert loaded["objective"] == most or loaded["status"] == "feasible"


@pytest.mark.parametrize("seed", range(3))
def test_search_on_many_alternatives_brackets_the_optimum(tmp_path, seed):
    rng = np.random.default_rng(seed)
    plant = write_plant(
        tmp_path,
        {"period_length": 400},
        machines={"machine": [f"M{m}" for m in range(6)], "price": rng.integers(50, 150, 6), "owned": [1, 0] * 3},
        routings=[
            {"part": f"P{part}", "step": step, "machine": f"M{machine}", "run_time": rng.integers(2, 9)}
            for part in range(12)
            for step in range(3)
            for machine in rng.choice(6, rng.integers(1, 4), replace=False)
        ],
        demand=[{"part": f"P{p}", "period": t, "quantity": rng.integers(5, 50)} for p in range(12) for t in range(3)],
    )
    exact, found = (stage_row(solve(plant, method), "selection") for method in ("exact", "search"))
    assert exact["status"] == "optimal"
    assert 0.7 * exact["objective"] <= found["bound"] <= exact["objective"] <= found["objective"]
    assert found["objective"] <= 1.1 * exact["objective"]


@pytest.mark.parametrize("method", ["auto", "search"])
def test_search_finds_a_planted_packing(tmp_path, method):
    """Six families, each of which fills a magazine to the last slot."""
    rng = np.random.default_rng(0)
    lists = {
        f"O{family}-{n}": {3 * n % 24, (3 * n + 1) % 24, (3 * n + 2) % 24, *rng.choice(24, 5)}
        for family in range(6)
        for n in range(8)
    }
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        machines="machine,price,magazine_slots\nMC,10,24",
        routings=[{"part": name, "step": 1, "operation": name, "machine": "MC", "run_time": 11} for name in lists],
        tooling=[{"operation": o, "tool": f"{o[:2]}/{tool}"} for o, tools in lists.items() for tool in sorted(tools)],
    )
    result = solve(plant, method)
    assert [stage_row(result, "selection")[key] for key in ("status", "objective")] == ["optimal", 60]
    assert result["magazines"].group_by("unit").len()["len"].to_list() == [24] * 6


def drop_a_unit(plan):
    return plan[1:]


def load_everything(plan):
    return tuple(replace(group, operations=frozenset(range(5))) for group in plan)


def unload_everything(plan):
    return tuple(UnitGroup(group.machine, group.count) for group in plan)


@pytest.mark.parametrize("damage", [drop_a_unit, load_everything, unload_everything])
@pytest.mark.parametrize("solver", [selection, loading])
def test_a_damaged_plan_is_refused(tmp_path, monkeypatch, solver, damage):
    monkeypatch.setattr(solver, "whole_plan", lambda *sections: damage(whole_plan(*sections)))
    with pytest.raises(CheckFailed, match="breaks a limit"):
        cellwright.solve(write_plant(tmp_path, example="ro-lee"), solver.__name__.rpartition(".")[2])


def test_a_false_sharing_is_not_believed(tmp_path, monkeypatch):
    honest = loading_stage.work_shares
    monkeypatch.setattr(loading_stage, "work_shares", lambda *given: honest(*given).with_columns(pl.col("share") / 2))
    with pytest.raises(CheckFailed, match="no unit does it"):
        cellwright.solve(write_plant(tmp_path, example="ro-lee"), "loading")
