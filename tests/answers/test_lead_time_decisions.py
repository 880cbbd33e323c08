"""What rests on the lead time: the machines bought for it, the changes proposed, and the price of work in process."""

import math
import random
from itertools import product

import polars as pl
import pytest

import cellwright
from cellwright.factory.lead_times import mean_lead_time
from cellwright.flows.execute import execute
from cellwright.flows.replanning import replan
from cellwright.flows.replanning.standing import from_run
from cellwright.intake import read_plant
from cellwright.report.headline import headline
from tests.answers.shops import figures, write_shop
from tests.plants import stage_row, write_plant

PERIOD, PIECES = 1000, 100


def erlang_time(units, time):
    """Time in an M/M/c queue, from Erlang's C formula."""
    offered = PIECES * time / PERIOD
    if offered >= units:
        return math.inf
    full = offered**units / math.factorial(units) / (1 - offered / units)
    waits = full / (full + sum(offered**k / math.factorial(k) for k in range(units)))
    return time + waits * time / (units - offered)


def write_line(folder, times, prices, settings=None, **tables):
    """One part through a machine for each time. Exponential times make it a Jackson network, and nothing travels."""
    machines = [f"M{number}" for number in range(len(times))]
    tables = {
        "routings": {
            "part": ["P"] * len(times),
            "step": range(1, len(times) + 1),
            "machine": machines,
            "run_time": times,
        },
        "machines": {"machine": machines, "price": prices},
        "demand": f"part,quantity\nP,{PIECES}",
    } | tables
    usual = {
        "period_length": PERIOD,
        "effort": 0.5,
        "evaluation": {"times": "exponential"},
        "transport": {"speed": 1e9},
    }
    return write_plant(folder, usual | (settings or {}), **tables)


@pytest.mark.parametrize("seed", range(12))
def test_the_machines_for_a_lead_time_are_those_of_enumeration(tmp_path, seed):
    chance = random.Random(seed)
    times = [round(chance.uniform(4, 29), 1) for _ in range(chance.randint(2, 4))]
    prices = [chance.randint(1, 30) * 1000 for _ in times]
    target = sum(times) * chance.uniform(1.03, 1.8)
    fast_enough = (
        units for units in product(range(1, 9), repeat=len(times)) if sum(map(erlang_time, units, times)) <= target
    )
    cheapest = min(sum(count * price for count, price in zip(units, prices, strict=True)) for units in fast_enough)
    result = cellwright.solve(write_line(tmp_path, times, prices, {"selection": {"lead_time": target}}), "selection")
    assert (stage_row(result, "selection")["status"], result["selection"]["cost"].sum()) == ("optimal", cheapest)


@pytest.mark.parametrize("seed", range(1))
def test_with_batches_they_are_the_cheapest_whose_whole_design_is_quick_enough(tmp_path, seed):
    chance = random.Random(seed)
    routings = [
        {"part": part, "step": step, "machine": machine, "run_time": chance.uniform(3, 7), "setup_time": 5}
        for part in "PQ"
        for step, machine in enumerate(chance.sample(["M0", "M1"], 2))
    ]
    tables = {"routings": routings, "parts": "part,batch_size\nP,5\nQ,10", "demand": "part,quantity\nP,60\nQ,60"}
    settings = {"evaluation": {"times": "fixed"}, "transport": {"speed": 5}, "layout": {"shape": "row"}}
    plant = write_line(tmp_path, [1, 1], [7, 10], settings, **tables)
    designs = {}
    for units in product((1, 2, 3), repeat=2):
        write_plant(plant, given_selection={"machine": ["M0", "M1"], "units": units})
        designs[7 * units[0] + 10 * units[1]] = mean_lead_time(cellwright.solve(plant, "lead_times")["lead_times"])
    write_plant(plant, given_selection=None)
    for target in (designs[24] * 1.001, designs[34] * 1.001):
        result = cellwright.solve(plant, "lead_times", settings={"selection.lead_time": target})
        assert mean_lead_time(result["lead_times"]) <= target
        assert figures(result)["investment"] == min(cost for cost, time in designs.items() if time and time <= target)


def test_a_quicker_machine_replaces_the_cheapest(tmp_path):
    """Any number of slow machines takes 9 minutes. One quick one takes 1 / (1/4 - 1/10) = 6.7."""
    routings, machines = "part,step,machine,run_time\nP,1,Slow,9\nP,1,Quick,4", "machine,price\nSlow,10\nQuick,25"
    plant = write_line(tmp_path, [1], [1], {"selection": {"lead_time": 8}}, routings=routings, machines=machines)
    result = cellwright.solve(plant)
    assert result["selection"]["machine", "units"].rows() == [("Quick", 1)]
    assert figures(result)["lead_time"] == pytest.approx(20 / 3)


def test_routes_do_not_fill_the_machine_that_is_cheaper_to_run(tmp_path):
    routings = [{"part": part, "step": 1, "machine": name, "run_time": 10} for part in "PQRS" for name in ("A", "B")]
    tables = {
        "machines": "machine,owned,run_cost\nA,1,1\nB,1,2",
        "demand": {"part": list("PQRS"), "quantity": [24] * 4},
    }
    plant = write_line(tmp_path, [1], [1], routings=routings, **tables)
    assert figures(cellwright.solve(plant))["lead_time"] == pytest.approx(10 / (1 - 0.96))
    assert figures(cellwright.solve(plant, settings={"selection.lead_time": 25}))["lead_time"] == pytest.approx(
        10 / 0.52
    )


def test_magazines_that_forbid_even_loads_still_get_their_design(tmp_path):
    """Each magazine holds one operation, so the machines are at 80% and 10%, and not at 45% each."""
    routings = [
        {"part": part, "step": 1, "operation": part, "machine": name, "run_time": 10} for part in "PQ" for name in "AB"
    ]
    plant = write_plant(
        tmp_path,
        {"period_length": PERIOD, "selection": {"lead_time": 100}},
        routings=routings,
        operations="operation,slots\nP,1\nQ,1",
        machines="machine,owned,magazine_slots\nA,1,1\nB,1,1",
        demand="part,quantity\nP,80\nQ,10",
    )
    assert sorted(cellwright.solve(plant, "routing")["loads"]["load"]) == pytest.approx([0.1, 0.8])


def test_the_purchase_for_a_lead_time_says_so(tmp_path):
    result = cellwright.solve(write_line(tmp_path, [9], [500], {"selection": {"lead_time": 20}}))
    assert result["purchases"]["units", "reason"].rows() == [(1, "capability"), (1, "lead_time")]
    assert "against a target of 20 min" in dict(headline(result).findings)["Lead time"]


@pytest.mark.parametrize(
    ("limit", "cure"), [({"lead_time": 8}, "about 9"), ({"lead_time": 20, "budget": 900}, "budget")]
)
def test_a_lead_time_out_of_reach_gets_its_cure_and_a_design(tmp_path, limit, cure):
    plant = write_line(tmp_path, [9], [500], {"selection": limit})
    with pytest.raises(cellwright.Infeasible, match=cure) as caught:
        cellwright.solve(plant)
    assert figures(caught.value.result)["lead_time"] == pytest.approx(90)
    reachable = float(caught.value.violations[0].cure.split("selection.lead_time to ")[1].split(", ")[0])
    assert figures(cellwright.solve(plant, settings={"selection.lead_time": reachable}))["lead_time"] <= reachable


def test_a_target_that_travel_makes_unreachable_buys_nothing_and_says_why(tmp_path):
    """The work alone takes 2 / (1 - 0.2) twice, and the trip between the machines 3 minutes."""
    plant = write_line(tmp_path, [2, 2], [9, 9], {"selection": {"lead_time": 6}, "transport": {"speed": 1}})
    result = cellwright.solve(plant, "speedups")
    assert result["units"].height == 2
    assert "divided queues it is 5." in result["assumptions"].filter(subject="selection.lead_time")["note"].item()


def test_a_replan_that_misses_the_target_does_not_claim_to_have_tried_more_machines(tmp_path):
    folder = write_line(tmp_path, [2, 2], [9, 9], {"selection": {"lead_time": 6}, "transport": {"speed": 1}})
    plant = read_plant(folder)
    result = replan(plant, from_run(cellwright.solve(folder, "routing"), plant), execute)
    note = result["assumptions"].filter(stage="speedups", subject="selection.lead_time")["note"].item()
    assert "above selection.lead_time" in note and "more machines" not in note


def test_the_curve_follows_erlangs_formula(tmp_path):
    result = cellwright.solve(write_line(tmp_path, [9, 6], [500, 100]), "speedups")
    units = {"M0": 1, "M1": 1}
    assert result["lead_time_curve"]["machine"].to_list()[:3] == [None, "M0", "M1"]
    for _, machine, investment, lead_time in result["lead_time_curve"].rows():
        units |= {machine: units[machine] + 1} if machine else {}
        assert investment == 500 * units["M0"] + 100 * units["M1"]
        assert lead_time == pytest.approx(erlang_time(units["M0"], 9) + erlang_time(units["M1"], 6))


def test_each_change_gives_the_lead_time_that_it_promises(tmp_path):
    routings = pl.DataFrame(
        {"part": "P", "step": [1, 2], "machine": ["M0", "M1"], "run_time": [7, 4], "setup_time": [8.0, 5]}
    )

    def solved(units=(1, 1), size=20, routings=routings):
        tables = {"routings": routings, "parts": f"part,batch_size\nP,{size}"}
        plant = write_line(
            tmp_path, [1, 1], [1, 1], given_selection={"machine": ["M0", "M1"], "units": units}, **tables
        )
        return cellwright.solve(plant, "speedups")

    changes = solved()["speedups"].rows_by_key("change", named=True, unique=True)
    assert [changes[name]["subject"] for name in ("unit", "batch_size", "setup")] == ["M0", "P", "M0"]
    made = {
        "unit": solved(units=(2, 1)),
        "batch_size": solved(size=changes["batch_size"]["batch_size"]),
        "setup": solved(routings=routings.with_columns(setup_time=pl.Series([4.0, 5]))),
    }
    for name, result in made.items():
        assert changes[name]["lead_time"] == pytest.approx(figures(result)["lead_time"], rel=1e-4), name


def test_work_in_process_is_priced_by_littles_law(tmp_path):
    """A lead time of 5 / (1 - 0.5) = 10 minutes at 0.1 pieces a minute is one piece in process."""
    plant = write_line(tmp_path, [5], [1], {"economics": {"holding_rate": 0.02}}, parts="part,value\nP,300")
    found = figures(cellwright.solve(plant))
    assert [found[name] for name in ("lead_time", "wip", "holding_cost")] == pytest.approx([10, 1, 6])


def test_an_options_saving_counts_its_work_in_process(tmp_path):
    plant = write_shop(tmp_path, 1, families=2, duplicates=True, today=True)
    write_plant(plant, parts=pl.read_csv(plant / "parts.csv").with_columns(value=1000))
    free, priced = (cellwright.solve(plant, settings=rate) for rate in ({}, {"economics.holding_rate": 0.05}))
    keep, full = (priced["options"].filter(option=name).row(0, named=True) for name in ("keep", "full"))
    assert full["lead_time"] == figures(priced)["lead_time"] > keep["lead_time"] == figures(priced)["lead_time_before"]
    more_in_process = full["holding_cost"] - keep["holding_cost"]
    assert more_in_process > 0
    assert full["saving"] == pytest.approx(free["options"].filter(option="full")["saving"].item() - more_in_process)
