"""Total cost, the dates of purchases, overtime and cures, on tiny random plants against enumeration."""

import copy
import itertools
import math
import random
import re

import pytest

import cellwright
from tests.plants import stage_row
from tests.tooled import PERIODS, Tooled

HORIZON = 3


def select(plant, **settings):
    return cellwright.solve(plant, "selection", settings=settings)


def counts(result):
    return [result["units"].filter(machine=name).height for name in "ABC"]


def every_count(tooled):
    return itertools.product(*(range(machine["owned"], machine["max_units"] + 1) for machine in tooled.machines))


def least_total(tooled, units):
    running = min(map(tooled.running_cost, tooled.fullest(units)), default=math.inf)
    return tooled.cost(units) + HORIZON * running / max(1, len({t for (t, _), n in tooled.demand.items() if n}))


@pytest.mark.parametrize("seed", range(1, 11))
def test_total_cost_agrees_with_enumeration(tmp_path, seed):
    tooled, rng = Tooled.random(seed), random.Random(seed)
    for machine in tooled.machines:
        machine["run_cost"] = rng.choice([0.2, 0.5, 1, 2])
    budget = rng.choice([None, None, 130])
    totals = {
        units: least_total(tooled, units) for units in every_count(tooled) if tooled.cost(units) <= (budget or 999)
    }
    plant, least = tooled.write(tmp_path), min(totals.values())
    settings = {"economics.horizon": HORIZON, "selection.budget": budget}
    if math.isinf(least):
        with pytest.raises(cellwright.Infeasible):
            select(plant, **settings, **{"selection.objective": "total_cost"})
        return
    for method in ("exact", "auto", "search"):
        result = select(plant, **settings, **{"selection.objective": "total_cost", "selection.method": method})
        row = stage_row(result, "selection")
        assert row["bound"] - 1e-3 <= least <= totals[tuple(counts(result))] <= row["objective"] + 1e-3
        assert row["status"] == "optimal" or method == "search"
        assert row["objective"] == pytest.approx(least) or row["status"] == "feasible"
    by_price = select(plant, **settings)
    warned = by_price["assumptions"].filter(kind="warning", subject="selection.objective").height
    assert warned == (totals[tuple(counts(by_price))] > least + 1e-3)


@pytest.mark.parametrize("seed", range(14))
def test_each_period_buys_the_least_that_it_needs(tmp_path, seed):
    tooled = Tooled.random(seed)
    tooled.demand = {(t, part): n // 3 if t == PERIODS[0] else n for (t, part), n in tooled.demand.items()}
    for machine in tooled.machines:
        machine["capacity"] //= 2 if seed % 2 else 1
    if tooled.least_cost() is None:
        with pytest.raises(cellwright.Infeasible):
            select(tooled.write(tmp_path))
        return
    result, first = select(tooled.write(tmp_path)), copy.deepcopy(tooled)
    first.demand = {(t, part): n for (t, part), n in tooled.demand.items() if t == PERIODS[0]}
    for machine, units in zip(first.machines, counts(result), strict=True):
        machine["max_units"] = units
    assert result["purchases"].filter(period=PERIODS[0])["cost"].sum() == first.least_cost()
    at_hand = {machine["machine"]: machine["owned"] for machine in tooled.machines}
    for (period,), rows in result["purchases"].group_by("period", maintain_order=True):
        for name, units in rows.select("machine", "units").rows():
            at_hand[name] += units
        for name, units, shortfall in rows.select("machine", "units", "shortfall").rows():
            assert shortfall == pytest.approx(tooled.shortfall(period, at_hand, name, units), abs=1e-4)


def tight(seed):
    """A plant that is likely to lack time, slots, tools or money."""
    tooled, rng = Tooled.random(seed), random.Random(seed)
    for machine in tooled.machines:
        machine["capacity"] //= rng.choice([1, 1, 2])
        machine["magazine_slots"] = rng.choice([2, 3, 4, 6])
    for tool in tooled.tools:
        tool["available"] = rng.choice([1, 2, 3, None])
    return tooled, rng.choice([None, 60, 150])


def changed(tooled, budget, cures):
    tooled = copy.deepcopy(tooled)
    for (column, name), value in cures.items():
        for row in (*tooled.machines, *tooled.tools):
            if name in (row.get("machine"), row.get("tool")):
                row[column] = value
    return tooled, cures.get(("budget", ""), budget)


def feasible(tooled, budget):
    least = tooled.least_cost()
    return least is not None and least <= (budget or least)


@pytest.mark.parametrize("seed", range(24))
def test_cures_work_and_none_could_be_smaller(tmp_path, seed):
    tooled, budget = tight(seed)
    plant = tooled.write(tmp_path)
    if feasible(tooled, budget):
        assert select(plant, **{"selection.budget": budget}).status == "done"
        return
    with pytest.raises(cellwright.Infeasible) as raised:
        select(plant, **{"selection.budget": budget})
    named = re.findall(r"[Ss]et \w+\.(\w+)(?: of (\w+))? to (\d+)", str(raised.value))
    cures = {(column, name): int(value) for column, name, value in named}
    assert feasible(*changed(tooled, budget, cures))
    for key, value in cures.items():
        assert not feasible(*changed(tooled, budget, cures | {key: value - 1})), key
    overloads = raised.value.result["overloads"].sort("capacity")
    overtime = {("capacity", name): capacity for name, capacity in overloads.select("machine", "capacity").rows()}
    ample = {("capacity", name): 10**6 for name in "ABC"}
    assert bool(overtime) == feasible(*changed(tooled, budget, ample))
    if overtime:
        assert feasible(*changed(tooled, budget, overtime))
    # The overtime counts the setups of divided batches, some of which a longer period would spare.
    if overtime and raised.value.result["setups"].is_empty():
        assert not feasible(*changed(tooled, budget, {key: 0.97 * value for key, value in overtime.items()}))
