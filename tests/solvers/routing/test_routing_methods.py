"""Every method against plain enumeration, on small made-up plants."""

import math
import random
from collections import Counter
from itertools import combinations_with_replacement, product

import polars as pl
import pytest

import cellwright
from benchmarks.suites.routing import flexible_plant
from cellwright.data import examples
from tests.faults import lose_pieces
from tests.plants import stage_row, write_plant

MACHINES = ("A", "B", "C")


def random_shop(seed, split, gross=1):
    """Each part's first step takes `gross` pieces for each finished one."""
    draw = random.Random(seed)
    parts = {
        f"P{part}": {
            "quantity": draw.randint(2, 3) if split else draw.randint(5, 20),
            "unit_load": draw.choice([1, 2]),
            "steps": [{m: draw.randint(2, 9) for m in draw.sample(MACHINES, 2)} for _ in range(2)],
        }
        for part in range(2 if split else 3)
    }
    work = sum(part["quantity"] * min(step.values()) for part in parts.values() for step in part["steps"])
    return {
        "parts": parts,
        "machines": {
            m: {"owned": draw.randint(1, 2), "run_cost": draw.randint(1, 4), "startup_cost": draw.choice([0, 20, 60])}
            for m in MACHINES
        },
        "travel": {(a, b): draw.randint(1, 4) for a in ("IN", *MACHINES) for b in (*MACHINES, "OUT")},
        "period": math.ceil(work * (1 + gross) / 2 * draw.uniform(0.45, 0.9)),
        "overhead": draw.choice([None, 1, 6]),
        "split": split,
        "gross": (gross, 1, 1),
    }


def write_shop(folder, shop):
    routing = {"split": shop["split"]} | ({"overhead_cost": shop["overhead"]} if shop["overhead"] else {})
    transport = {"max_vehicles": 3, "utilization": 0.8, "run_cost": 2, "startup_cost": 15}
    return write_plant(
        folder,
        {"period_length": shop["period"], "routing": routing, "transport": transport},
        routings=[
            {"part": name, "step": number, "machine": machine, "run_time": time}
            for name, part in shop["parts"].items()
            for number, step in enumerate(part["steps"], 1)
            for machine, time in step.items()
        ],
        demand=[{"part": name, "quantity": part["quantity"]} for name, part in shop["parts"].items()],
        parts=[{"part": name, "unit_load": part["unit_load"]} for name, part in shop["parts"].items()],
        machines=[{"machine": name, "utilization": 0.9, **machine} for name, machine in shop["machines"].items()],
        travel=[{"origin": a, "destination": b, "time": time} for (a, b), time in shop["travel"].items()],
    )


def ways_to_make(shop, part):
    """The loads of every way to send the part's finished pieces."""
    paths = list(product(*part["steps"]))
    together = [[path] * part["quantity"] for path in paths]
    for pieces in combinations_with_replacement(paths, part["quantity"]) if shop["split"] else together:
        load, branches = Counter(), Counter()
        for path in pieces:
            for step, machine, gross in zip(part["steps"], path, shop["gross"], strict=False):
                load[machine] += gross * step[machine]
            branches.update(enumerate(zip(("IN", *path), (*path, "OUT"), strict=True)))
        for (move, ends), count in branches.items():
            load["vehicles"] += math.ceil(shop["gross"][move] * count / part["unit_load"]) * shop["travel"][ends]
        yield load


def enumerated(shop):
    resources = {m: (row["owned"], 0.9, row["run_cost"], row["startup_cost"]) for m, row in shop["machines"].items()}
    resources["vehicles"] = (3, 0.8, 2, 15)
    best = math.inf
    for choice in product(*(list(ways_to_make(shop, part)) for part in shop["parts"].values())):
        loads = [(load, *resources[name]) for name, load in sum(choice, Counter()).items()]
        for counts in product(*(range(1, most + 1) for _, most, *_ in loads)):
            rows = [(count, *load) for count, load in zip(counts, loads, strict=True)]
            makespan = max(load / (share * count) for count, load, _, share, _, _ in rows)
            if makespan <= shop["period"] + 1e-9:
                cost = sum(run * load + startup * count for count, load, _, _, run, startup in rows)
                best = min(best, cost + (shop["overhead"] or 0) * makespan)
    return best


def routed(plant, method, **settings):
    try:
        result = cellwright.solve(plant, "routing", settings={"routing.method": method, **settings})
    except cellwright.Infeasible as infeasible:
        result = infeasible.result
    return stage_row(result, "routing")


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("seed", "gross"), [(0, 1), (1, 1), (2, 1), (3, 1), (0, 1.25), (1, 2), (2, 1.7), (4, 1.5)])
def test_exact_equals_enumeration_and_no_method_beats_it(tmp_path, monkeypatch, seed, gross, split):
    lose_pieces(monkeypatch, gross)
    shop = random_shop(seed, split, gross)
    plant, best = write_shop(tmp_path, shop), enumerated(shop)
    for method in ("exact", "auto", "search", "published"):
        row = routed(plant, method)
        if best == math.inf:
            assert row["objective"] is None
        elif method in ("exact", "auto"):
            assert (row["status"], row["objective"]) == ("optimal", pytest.approx(best))
        else:
            assert row["objective"] >= best * (1 - 1e-9)
            assert (row["bound"] or 0) <= best * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_search_and_its_bound_enclose_the_optimum_on_a_floor(tmp_path, seed):
    shop = random_shop(seed, split=False)
    plant = write_plant(write_shop(tmp_path, shop), travel=None)
    settings = {"period_length": shop["period"] * 1.3, "cells.count": 2, "transport.speed": 4, "effort": 0.3}
    exact, search = (routed(plant, method, **settings) for method in ("exact", "search"))
    assert exact["status"] == "optimal"
    assert search["bound"] * (1 - 1e-9) <= exact["objective"] <= search["objective"] * (1 + 1e-9)
    assert search["objective"] <= exact["objective"] * 1.05


def test_search_proves_a_small_gap_and_repeats_itself_on_any_number_of_threads(tmp_path, monkeypatch):
    plant = flexible_plant(tmp_path, parts=60, steps=5, machines=8, units=5, overhead=False)
    results = []
    for threads in ("1", "2"):
        monkeypatch.setenv("CELLWRIGHT_THREADS", threads)
        results.append(cellwright.solve(plant, "routing", settings={"routing.method": "search", "time_limit": 600}))
    row = stage_row(results[0], "routing")
    assert row["bound"] <= row["objective"] <= row["bound"] * 1.02
    assert results[0]["routes"].equals(results[1]["routes"])


@pytest.mark.parametrize(("units", "overhead", "gross"), [(1, False, 1), (1, True, 1), (2, False, 1), (1, False, 1.6)])
def test_the_bound_is_valid_and_close_where_machines_may_stay_off(tmp_path, monkeypatch, units, overhead, gross):
    lose_pieces(monkeypatch, gross)
    plant = flexible_plant(tmp_path, parts=12, steps=3, machines=8, units=units, overhead=overhead, load=0.3)
    exact, search = (routed(plant, method) for method in ("exact", "search"))
    assert exact["status"] == "optimal"
    assert exact["objective"] * 0.98 <= search["bound"] <= exact["objective"] * (1 + 1e-9)
    assert search["objective"] <= exact["objective"] * 1.005


@pytest.mark.parametrize("split", [False, True])
def test_search_packs_full_units_closely_where_steps_lose_pieces(tmp_path, monkeypatch, split):
    lose_pieces(monkeypatch, 1.3, position=2)
    plant = flexible_plant(tmp_path, parts=40, steps=4, machines=6, units=3, overhead=False, load=0.7)
    row = routed(plant, "search", **{"routing.split": split})
    assert row["bound"] <= row["objective"] <= row["bound"] * 1.02


def test_a_plant_with_little_slack_fits_every_unit_in_whole_pieces():
    result = cellwright.solve(examples()["ro-lee"], "routing", settings={"routing.method": "search"})
    steps = result["routes"].drop_nulls("step")
    loads = steps.group_by("machine").agg(pl.col("work_time").sum()).join(result["input.machines"], on="machine")
    assert (loads["work_time"] <= loads["capacity"] * (1 + 1e-6)).all()
    made = steps.group_by("part", "step").agg(made=pl.col("quantity").sum()).join(result["demand"], on="part")
    assert made["made"].to_list() == pytest.approx(made["quantity"].to_list())
    assert (steps["quantity"] % 1 == 0).all()
