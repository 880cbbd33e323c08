import math
import re
from itertools import pairwise, permutations, product

import numpy as np
import polars as pl
import pytest

import cellwright
from benchmarks.suites.sequencing import tight_plant
from cellwright.data import examples
from tests.plants import stage_row, write_plant

PAPER_START = {"P1": "1:2 3:4 2:4", "P2": "4:2 3:1 1:3 2:1 5:2", "P3": "3:4 2:5 1:4 4:5"}
PAPER_FINAL = {"P1": "2:2 1:5 3:4", "P2": "3:1 4:2 1:3 2:1 5:2", "P3": "1:4 2:5 3:4 4:3"}


def solve(plant, method="auto", **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return cellwright.solve(plant, "sequencing", settings={"sequencing.method": method, "time_limit": 300, **settings})


def row_of(plant, method="auto", **settings):
    return stage_row(solve(plant, method, **settings), "sequencing")


def refusal(plant, **settings):
    with pytest.raises(cellwright.Infeasible) as caught:
        solve(plant, **settings)
    return caught.value


def plan(routes):
    """A `sequences` table from step:machine words."""
    return [
        {"part": part, "position": position, "step": step, "machine": f"M{machine}" if machine else None}
        for part, words in routes.items()
        for position, (step, _, machine) in enumerate((word.partition(":") for word in words.split()), 1)
    ]


def seo_table(name):
    return pl.read_csv(examples()["seo"] / f"{name}.csv")


def seo_at(folder, capacity, **tables):
    return write_plant(folder, example="seo", machines=seo_table("machines").with_columns(capacity=capacity), **tables)


def test_seo_optimum_is_proven_and_beats_the_heuristic():
    row = row_of(examples()["seo"])
    assert (row["status"], row["objective"], row["bound"]) == ("optimal", 3679, 3679)
    assert 3679 <= row_of(examples()["seo"], "published")["objective"] < 4258


def test_seo_with_a_zero_diagonal(tmp_path):
    travel = seo_table("travel").filter(pl.col("origin") != pl.col("destination"))
    row = row_of(write_plant(tmp_path, example="seo", travel=travel))
    assert (row["status"], row["objective"]) == ("optimal", 3340)


@pytest.mark.parametrize(("routes", "total"), [(PAPER_START, 4258), (PAPER_FINAL, 3702)])
def test_the_papers_plans(tmp_path, routes, total):
    row = row_of(write_plant(tmp_path, example="seo", given_sequences=plan(routes)))
    assert (row["status"], row["objective"]) == ("given", total)


def test_seo_at_700_is_infeasible_and_both_cures_work(tmp_path):
    violations = refusal(seo_at(tmp_path, 700)).violations
    assert {violation.limit for violation in violations} == {"capacity"}
    assert "With one machine for each step" in violations[0].cure and "routing.split to true" in violations[0].cure
    split = solve(tmp_path, routing__split=True)
    assert split["sequences"].height == 12
    assert "routing will split steps" in split["assumptions"].filter(subject="sequences.machine")["note"].item()
    cured = dict(re.search(r"capacity of (\w+) to (\d+)\.", violation.cure).groups() for violation in violations)
    assert row_of(seo_at(tmp_path, pl.col("machine").replace_strict(cured, default="700")), "search")["objective"] > 0


def test_a_step_too_big_for_one_machine_is_left_to_routing(tmp_path):
    plant = write_plant(
        tmp_path,
        routings="part,step,machine,run_time\nP,1,A,15\nP,1,B,15\nP,2,C,1",
        parts="part,step_order\nP,free",
        demand="part,quantity\nP,10",
        machines="machine,owned,capacity\nA,1,100\nB,1,100\nC,1,100",
        travel="origin,destination,time\nA,B,1\nA,C,9\nB,C,9\nC,A,2\nC,B,2",
    )
    result = cellwright.solve(plant, "routing")
    assert result["sequences"]["step"].to_list() == ["2", "1"]
    assert result["routes"].filter(step="1")["machine"].sort().to_list() == ["A", "B"]
    assert refusal(plant, routing__split=False).violations[0].amount == 50
    row = row_of(write_plant(plant, given_sequences=result["sequences"]))
    assert (row["status"], row["objective"]) == ("given", 180)


def made_up(seed):
    """Two or three parts with precedence, fixed orders, unit loads by step and stations by turns."""
    random = np.random.default_rng(seed)
    machines, routings, parts = ["A", "B", "C"], [], []
    for part in range(2 + seed % 2):
        free = part == 0 or random.random() < 0.7
        quantity, steps = int(random.integers(5, 30)), random.permutation(4 if part == 0 else 2).tolist()
        parts.append({"part": f"P{part}", "step_order": "free" if free else "fixed", "quantity": quantity})
        for place, step in enumerate(steps):
            after = str(steps[place - 1]) if free and place and random.random() < 0.3 else None
            own = {"part": f"P{part}", "step": step, "after": after, "unit_load": int(random.integers(2, 5))}
            for machine in random.choice(machines, 2, replace=False).tolist():
                routings.append(own | {"machine": machine, "run_time": int(random.integers(1, 9))})
    ends = [*machines, "IN", "OUT"] if seed % 3 else machines
    travel = {pair: int(random.integers(0, 20)) for pair in product(ends, repeat=2)}
    quantities = {part["part"]: part["quantity"] for part in parts}
    capacity = int(sum(quantities[row["part"]] * row["run_time"] for row in routings) / 6 * random.uniform(0.95, 1.25))
    return parts, routings, travel, capacity


def enumerated(parts, routings, travel, capacity):
    cheapest = {(0, 0, 0): 0}
    for part in parts:
        rows, own = [row for row in routings if row["part"] == part["part"]], {}
        steps = sorted({row["step"] for row in rows})
        for order in permutations(steps) if part["step_order"] == "free" else [steps]:
            if any(row["after"] and order.index(int(row["after"])) > order.index(row["step"]) for row in rows):
                continue
            for route in product(*([row for row in rows if row["step"] == step] for step in order)):
                loads = tuple(sum(part["quantity"] * r["run_time"] for r in route if r["machine"] == m) for m in "ABC")
                stops = [{"machine": "IN", "unit_load": 5}, *route, {"machine": "OUT"}]
                moves = sum(
                    math.ceil(part["quantity"] / a["unit_load"]) * travel.get((a["machine"], b["machine"]), 0)
                    for a, b in pairwise(stops)
                )
                own[loads] = min(own.get(loads, math.inf), sum(loads) + moves)
        joint = {}
        for (before, cost), (added, more) in product(cheapest.items(), own.items()):
            if max(loads := tuple(np.add(before, added))) <= capacity:
                joint[loads] = min(joint.get(loads, math.inf), cost + more)
        cheapest = joint
    return min(cheapest.values(), default=None)


@pytest.mark.parametrize("seed", range(10))
def test_every_method_against_enumeration(tmp_path, seed):
    parts, routings, travel, capacity = made_up(seed)
    least = enumerated(parts, routings, travel, capacity)
    plant = write_plant(
        tmp_path,
        {"routing": {"split": False}},
        routings=routings,
        parts=pl.DataFrame(parts).select("part", "step_order", unit_load=5),
        demand=pl.DataFrame(parts).select("part", "quantity"),
        machines=[{"machine": machine, "owned": 1, "capacity": capacity} for machine in "ABC"],
        travel=[{"origin": a, "destination": b, "time": time} for (a, b), time in travel.items()],
    )
    if least is None:
        assert refusal(plant).violations
        return
    exact, searched, published = (row_of(plant, method) for method in ("exact", "search", "published"))
    assert (exact["method"], exact["status"], exact["objective"]) == ("exact", "optimal", least)
    assert searched["bound"] - 1e-6 <= least <= searched["objective"] <= 1.02 * least
    assert published["status"] == "unsolved" or published["objective"] >= least


def test_a_part_too_long_for_the_dynamic_programme_finds_its_line(tmp_path):
    spots = np.random.default_rng(0).permutation(20).tolist()
    rule = {spots.index(3): str(spots.index(15))}
    plant = write_plant(
        tmp_path,
        parts="part,step_order\nP,free",
        routings=[
            {"part": "P", "step": step, "machine": f"M{x}", "after": rule.get(step)} for step, x in enumerate(spots)
        ],
        travel=[{"origin": f"M{a}", "destination": f"M{b}", "time": abs(a - b)} for a in spots for b in spots],
    )
    result = solve(plant)
    assert result["sequences"]["machine"].to_list() == [f"M{x}" for x in range(19, -1, -1)]
    assert stage_row(result, "sequencing")["status"] == "optimal"


@pytest.mark.parametrize(
    ("damage", "limit", "words"),
    [
        ({"P1": "2:2 1:5"}, "steps", "Step 3 of P1 is listed 0 times"),
        ({"P1": "2:2 1:5 3:4 3:4"}, "steps", "Step 3 of P1 is listed 2 times"),
        ({"P1": "2:5 1:5 3:4"}, "capability", "M5 cannot do step 2 of P1"),
        ({"P1": "2:1 1:5 3:4"}, "capacity", "M1 needs 250 minutes more. Set machines.capacity of M1 to 1050."),
        ({"P1": "3:4 2:2 1:5"}, "precedence", "Step 3 of P1 must come after step 1"),
    ],
)
def test_a_damaged_plan_is_scored_and_refused(tmp_path, damage, limit, words):
    after = pl.when(part="P1", step=3).then(pl.lit("1"))
    routings = seo_table("routings").with_columns(after=after)
    refused = refusal(
        write_plant(tmp_path, example="seo", routings=routings, given_sequences=plan(PAPER_FINAL | damage))
    )
    assert [(violation.limit, words in violation.cure) for violation in refused.violations] == [(limit, True)]
    assert stage_row(refused.result, "sequencing")["objective"] > 3000


def test_what_a_given_plan_leaves_open_is_chosen(tmp_path):
    result = solve(write_plant(tmp_path, example="seo", given_sequences=plan({"P2": "5 4 3:2 2 1"})))
    own = result["sequences"].filter(part="P2")
    assert (own["step"].to_list(), own["machine"][2], result["sequences"].height) == (list("54321"), "M2", 12)


def test_unknown_names_in_a_given_plan(tmp_path):
    with pytest.raises(cellwright.InputError) as caught:
        solve(write_plant(tmp_path, example="seo", given_sequences=plan({"P1": "1:9 7:1", "P11": "1:1"})))
    assert [problem.value for problem in caught.value.problems] == ["P11", "M9", "7"]
    assert {problem.file for problem in caught.value.problems} == {"given/sequences"}


@pytest.mark.parametrize("method", ["exact", "search"])
def test_precedence_holds_across_a_step_between(tmp_path, method):
    """Only the moves along D, C, B, A, E are short, and C must wait for A."""
    short = set(pairwise("DCBAE"))
    plant = write_plant(
        tmp_path,
        parts="part,step_order\nP,free",
        routings=[{"part": "P", "step": m, "machine": m, "after": "A" if m == "C" else None} for m in "ABCDE"],
        travel=[{"origin": a, "destination": b, "time": 1 if (a, b) in short else 9} for a in "ABCDE" for b in "ABCDE"],
    )
    assert row_of(plant, method)["objective"] == 12


def three_steps(folder, step_order, *afters):
    routings = [{"part": "P", "step": step, "machine": "A", "after": after} for step, after in enumerate(afters, 1)]
    parts = [{"part": "P", "step_order": step_order}]
    return write_plant(folder, routings=routings, parts=parts, travel="origin,destination,time\nA,A,1")


def test_a_precedence_cycle_and_its_cure(tmp_path):
    (violation,) = refusal(three_steps(tmp_path, "free", "3", "1", "2")).violations
    assert violation.limit == "precedence"
    assert "wait in a circle" in violation.cure and "drop 3 from the `after` of step 1" in violation.cure
    assert solve(three_steps(tmp_path, "free", None, "1", "2"))["sequences"]["step"].to_list() == ["1", "2", "3"]


def test_precedence_against_a_fixed_order_and_its_cures(tmp_path):
    (violation,) = refusal(three_steps(tmp_path, "fixed", "3", "1", None)).violations
    assert "drop 3 from the `after` of step 1, or set the step_order of P to free" in violation.cure
    assert solve(three_steps(tmp_path, "free", "3", "1", None))["sequences"]["step"].to_list() == ["3", "1", "2"]
    assert row_of(three_steps(tmp_path, "fixed", None, "1", None))["status"] == "skipped"


def test_periods_add_up_and_repeat_whatever_the_threads(tmp_path, monkeypatch):
    demand = pl.concat(seo_table("demand").with_columns(period=pl.lit(period)) for period in ("Jan", "Feb"))
    plant = write_plant(tmp_path, example="seo", demand=demand)
    results = []
    for threads in "12":
        monkeypatch.setenv("CELLWRIGHT_THREADS", threads)
        results.append(solve(plant, "search"))
    assert results[0]["sequences"].equals(results[1]["sequences"])
    assert stage_row(results[0], "sequencing")["objective"] == 2 * 3679


def test_on_a_floor_the_order_follows_the_layout(tmp_path):
    plant = write_plant(
        tmp_path,
        {"transport": {"speed": 1}, "layout": {"keep_cells": False}},
        parts="part,step_order\nP,free",
        routings="part,step,machine,after\nP,1,A,\nP,2,B,1\nP,3,C,",
        given_layout="unit,x,y\nA,5,5\nC,15,5\nB,25,5",
    )
    result = solve(plant)
    assert result["sequences"]["machine"].to_list() == ["A", "C", "B"]
    assert stage_row(result, "sequencing")["objective"] == 20


def tandem_plant(folder, vehicle_capacity, **tables):
    """Going against the order of the steps is quicker for the load, and costs the vehicle more."""
    return write_plant(
        folder,
        {"transport": {"system": "tandem", "capacity": vehicle_capacity}},
        parts="part,step_order\nP,free",
        routings="part,step,machine\nP,1,A\nP,2,B",
        sites="site,max_units\nL1,1\nL2,1",
        given_cells="unit,cell\nA,C1\nB,C2",
        given_tandem="cell,site\nC1,L1\nC2,L2",
        travel="origin,destination,time\nL1,L2,9\nL2,L1,4",
        vehicle_times="vehicle,origin,destination,time\nV,L1,L2,10\nV,L2,L1,20",
        **tables,
    )


@pytest.mark.parametrize("method", ["exact", "search", "published"])
def test_tandem_vehicles_limit_the_order(tmp_path, method):
    assert row_of(tandem_plant(tmp_path, 15), method)["objective"] == 9
    assert row_of(tandem_plant(tmp_path, 20), method)["objective"] == 4


def test_a_given_order_that_overloads_a_vehicle(tmp_path):
    (violation,) = refusal(tandem_plant(tmp_path, 15, given_sequences=plan({"P": "2 1"}))).violations
    assert (violation.limit, violation.amount) == ("vehicles", 5)
    assert "Set transport.capacity to 20." in violation.cure


def test_a_tight_plant_is_packed_and_comes_near_its_bound(tmp_path):
    plant = tight_plant(tmp_path, 1, 5, parts=600, steps=4)
    row = stage_row(cellwright.solve(plant, "sequencing", settings={"sequencing.method": "search"}), "sequencing")
    assert row["bound"] <= row["objective"] <= row["bound"] * 1.01
