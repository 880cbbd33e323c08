"""Overtime that the plant allows, on plants small enough to work out by hand or to enumerate."""

import itertools
import math
import random

import polars as pl
import pytest

import cellwright
from cellwright.flows.execute import execute
from cellwright.flows.replanning import replan
from cellwright.flows.replanning.standing import from_run
from cellwright.flows.summaries import summarised
from cellwright.intake import read_plant
from cellwright.report.run import ShownRun
from cellwright.report.sections.performance import costs
from tests.answers.test_working_time import measure, refused, write_lathe
from tests.plants import stage_row, write_plant

EITHER = "part,step,machine,run_time\nP,1,Lathe,10\nP,1,Old,10"


def overtime(result):
    worked = result["loads"].filter(pl.col("overtime") > 0)
    return {(period, unit): time for period, unit, time in worked["period", "unit", "overtime"].rows()}


@pytest.mark.parametrize(("run_cost", "cost"), [("", 1100), (2, 2 * 1100 + 300)])
def test_the_price_of_overtime_is_added_only_to_money(tmp_path, run_cost, cost):
    """Without another cost, the 1,100 minutes of work stand in for one."""
    machine = f"owned,run_cost,overtime,overtime_cost\nLathe,1,{run_cost},200,3"
    result = cellwright.solve(write_lathe(tmp_path, {"1": 110}, machine, {"layout": {"shape": "row"}}))
    assert result["costs"].filter(item="overtime")["cost"].item() == pytest.approx(300)
    assert result["summary"].filter(measure="cost")["value"].item() == pytest.approx(cost)
    assert ("1,400" in str(costs(ShownRun(result))), "2,500" in str(costs(ShownRun(result)))) == (False, bool(run_cost))


def test_overtime_is_worked_before_a_machine_is_bought(tmp_path):
    # Half of the time is usable, so 60 minutes too many take 120 of overtime.
    machine = "owned,price,utilization,mtbf,mttr,overtime,overtime_cost\nLathe,1,50,0.625,80,20,200,3"
    result = cellwright.solve(write_lathe(tmp_path, {"1": 40, "2": 56}, machine, {"currency": "EUR"}))
    assert result["purchases"].is_empty()
    assert overtime(result) == pytest.approx({("2", "Lathe#1"): 120})
    assert result["loads"]["usable"].to_list() == pytest.approx([500, 560])
    assert result["fleet"].filter(resource="Lathe")["available"].to_list() == pytest.approx([500, 560])
    assert result["costs"].filter(item="overtime")["cost"].to_list() == pytest.approx([0, 360])
    assert measure(result, "plant", "max_throughput") == pytest.approx([80, 56 / 0.625])
    assert result["risks"]["growth"][-1] == pytest.approx(600 / 560 - 1)
    notes = result["assumptions"].filter(subject="machines.overtime")
    assert notes["stage"].to_list() == ["selection", "routing"]
    assert all("2 hours of overtime in all, on Lathe (period 2), which cost 360 EUR." in note for note in notes["note"])


def test_lead_times_count_the_calendar_and_the_overtime_worked_as_working_time(tmp_path):
    # In period 2, 880 minutes of work take 100 of the overtime, and so the lathe is there for 1,100.
    calendar, machine = "period,capacity\n3,500", "owned,utilization,overtime\nLathe,1,0.8,300"
    result = cellwright.solve(
        write_lathe(tmp_path, {"1": 50, "2": 88, "3": 30}, machine, calendar=calendar), "lead_times"
    )
    assert result["queue_times"].filter(kind="machine")["load"].to_list() == pytest.approx([0.5, 880 / 1100, 0.6])


def test_a_replan_buys_only_when_overtime_no_longer_suffices(tmp_path):
    machine = "owned,price,overtime\nLathe,1,50,200"
    design = cellwright.solve(write_lathe(tmp_path, {"1": 90}, machine))
    for capacity, bought, worked in ((800, 0, 100), (600, 1, 0)):
        today = read_plant(write_plant(tmp_path, calendar=f"period,capacity\n1,{capacity}"))
        result = summarised(replan(today, from_run(design, today), execute), execute)
        assert (result["changes"].filter(action="buy").height, sum(overtime(result).values())) == (bought, worked)


def test_an_overload_is_what_overtime_leaves_and_a_shutdown_has_none(tmp_path):
    plant = write_lathe(tmp_path, {"1": 130}, "owned,overtime\nLathe,1,200")
    result = refused(plant).result
    assert result["overloads"].rows() == [("1", "Lathe", 100, 100, 1100)]
    assert result["loads"]["usable", "overtime"].row(0) == (1200, 200)
    closed = write_lathe(tmp_path, {"1": 10}, "owned,overtime\nLathe,1,200", calendar="period,capacity\n1,0")
    assert "no time for it" in refused(closed).violations[0].cure


@pytest.mark.parametrize(
    ("pieces", "price", "worked"),
    [(120, 3, 0), (120, 1, 200), (120, "", 0), (210, 3, 100), (210, "", 100), (210, 1, 300)],
)
def test_routes_take_overtime_only_where_they_must_or_where_it_is_cheaper(tmp_path, pieces, price, worked):
    """A minute costs 1 on the lathe and 3 on the old one, so overtime pays at a price below 2."""
    machine = f"owned,run_cost,overtime,overtime_cost\nLathe,1,1,300,{price}\nOld,1,3,,"
    result = cellwright.solve(write_lathe(tmp_path, {"1": pieces}, machine, routings=EITHER), "routing")
    assert sum(overtime(result).values()) == pytest.approx(worked)
    routing = stage_row(result, "routing")
    assert routing["objective"] == pytest.approx(1000 + worked * (1 + (price or 0)) + 3 * (10 * pieces - 1000 - worked))
    assert routing["status"] == "optimal"


@pytest.mark.parametrize(("startup", "count"), [(150, 2), (250, 1)])
def test_overtime_is_weighed_against_switching_a_unit_on(tmp_path, startup, count):
    machine = f"owned,startup_cost,overtime,overtime_cost\nLathe,2,{startup},300,2"
    result = cellwright.solve(write_lathe(tmp_path, {"1": 110}, machine), "routing")
    assert result["fleet"].filter(resource="Lathe")["count"].item() == count
    assert result["costs"]["cost"].sum() == pytest.approx(min(2 * startup, startup + 200))


def total_cost(counts, machines, minutes, horizon):
    """Two machines stand in for each other. Each period's work fills the cheapest time first."""
    total = sum(machine["price"] * count for machine, count in zip(machines, counts, strict=True))
    for work, capacity in minutes:
        offers = [
            offer
            for machine, count in zip(machines, counts, strict=True)
            for offer in (
                (machine["run_cost"], 0.8 * count * capacity),
                (machine["run_cost"] + machine["overtime_cost"] / 0.8, 0.8 * count * machine["overtime"]),
            )
        ]
        for rate, time in sorted(offers):
            total, work = total + rate * min(work, time) * horizon / len(minutes), work - min(work, time)
        if work > 1e-9:
            return math.inf
    return total


@pytest.mark.parametrize("seed", range(8))
def test_total_cost_with_overtime_equals_enumeration(tmp_path, seed):
    draw = random.Random(seed).randint
    machines = [
        {"machine": name, "price": draw(5, 60) * 100, "run_cost": draw(1, 3), "utilization": 0.8}
        | {"overtime": draw(1, 6) * 100, "overtime_cost": draw(1, 4)}
        for name in ("Lathe", "Old")
    ]
    minutes = [(draw(50, 300) * 10, draw(6, 12) * 100) for _ in range(3)]
    plant = write_plant(
        tmp_path,
        {"selection": {"objective": "total_cost"}, "economics": {"horizon": 6}},
        routings=EITHER,
        machines=machines,
        demand=[{"period": period, "part": "P", "quantity": work / 10} for period, (work, _) in enumerate(minutes)],
        calendar=[{"period": period, "capacity": capacity} for period, (_, capacity) in enumerate(minutes)],
    )
    selection = stage_row(cellwright.solve(plant, "selection"), "selection")
    best = min(total_cost(counts, machines, minutes, 6) for counts in itertools.product(range(9), repeat=2))
    assert (selection["status"], selection["objective"]) == ("optimal", pytest.approx(best))
