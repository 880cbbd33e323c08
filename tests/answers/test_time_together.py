"""Breakdowns, setups, calendars and overtime together, on seeded, made-up shops."""

import random

import polars as pl
import pytest

import cellwright
from tests.plants import write_plant

PERIODS, MACHINES = ("1", "2", "3"), ("A", "B", "C", "D")


def write_timed_shop(folder, seed):
    """Returns the shop, and one unit's (regular time, overtime, usable share) by period and machine."""
    chance = random.Random(seed)
    draw, pick = chance.randint, chance.choice
    machines = {
        name: {"machine": name, "price": draw(1, 9) * 1000, "run_cost": draw(1, 3), "utilization": pick([0.8, 1])}
        | {"mtbf": 90, "mttr": pick([0, 10, 30]), "overtime": pick([0, 200, 400]), "overtime_cost": pick([None, 1, 5])}
        | {"startup_cost": pick([None, None, 300])}
        for name in MACHINES
    }
    calendar = {("2", None): draw(5, 9) * 100, ("2", "B"): 1200, ("3", "D"): 0, ("3", "A"): draw(4, 8) * 100}
    routings = [
        {"part": part, "step": step, "machine": machine, "run_time": draw(2, 8), "setup_time": pick([0, 20, 60])}
        for part in "PQRS"
        for step, first in enumerate(chance.sample("ABC", 2), 1)
        for machine in (first, "D")[: pick([1, 2])]
    ]
    plant = write_plant(
        folder,
        {"period_length": 1000, "effort": 0.05, "selection": {"objective": pick(["price", "total_cost"])}}
        | {"transport": {"system": "tandem" if seed % 4 == 3 else "free"}, "routing": {"share_queues": seed % 4 != 2}},
        machines=list(machines.values()),
        routings=routings,
        parts=[
            {"part": part, "batch_size": pick([None, 50]), "unit_load": 25, "step_order": pick(["fixed", "free"])}
            for part in "PQRS"
        ],
        demand=[{"period": period, "part": part, "quantity": draw(20, 160)} for period in PERIODS for part in "PQRS"],
        calendar=[{"period": period, "machine": name, "capacity": time} for (period, name), time in calendar.items()],
    )
    times = {}
    for period in PERIODS:
        for name, machine in machines.items():
            regular = calendar.get((period, name), calendar.get((period, None), 1000))
            share = machine["utilization"] * 90 / (90 + machine["mttr"])
            times[period, name] = regular, machine["overtime"] * bool(regular), share
    return plant, times


@pytest.mark.parametrize("seed", range(4))
def test_every_unit_keeps_to_its_time_and_pays_for_its_setups_and_overtime(tmp_path, seed):
    plant, times = write_timed_shop(tmp_path, seed)
    result = cellwright.solve(plant, "evaluation")
    assert result.status == "done"
    prices, due = dict(result["input.machines"]["machine", "overtime_cost"].rows()), 0
    for row in result["loads"].iter_rows(named=True):
        regular, most, share = times[row["period"], row["machine"]]
        assert row["overtime"] == pytest.approx(max(0, row["work"] / share - regular), abs=0.01)
        assert row["overtime"] <= most
        assert row["usable"] == pytest.approx((regular + row["overtime"]) * share)
        due += row["overtime"] * (prices[row["machine"]] or 0)
    assert result["costs"].filter(item="overtime")["cost"].sum() == pytest.approx(due)
    steps = (
        result["routes"]
        .group_by("period", "part", "step", "machine", "queue")
        .agg(pl.sum("quantity", "work_time"), unit=pl.min("unit"))
    )
    steps = steps.join(result["input.routings"], on=["part", "step", "machine"]).filter(pl.col("setup_time") > 0)
    excused = " ".join(result["assumptions"].filter(subject="routing.share_setups", kind="warning")["note"])
    for row in steps.filter([unit not in excused for unit in steps["unit"]]).iter_rows(named=True):
        setups = (row["work_time"] - row["quantity"] * row["run_time"]) / row["setup_time"]
        regular, most, share = times[row["period"], row["machine"]]
        assert setups == pytest.approx(max(1, round(setups)))
        assert row["work_time"] / setups <= (regular + most) * share * (1 + 1e-6)
