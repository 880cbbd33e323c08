"""When purchases are needed, what they cost to run, and how far demand can grow: small plants worked out by hand."""

import math

import polars as pl
import pytest

import cellwright
from tests.checkout import ROOT
from tests.plants import stage_row, write_plant

CASES = ROOT / "tests/cases/answers"
TOTAL_COST = {"selection.objective": "total_cost"}
TWO_WAYS = "part,step,machine,run_time\nP,1,Old,10\nP,1,New,5"


def purchases(plant, **settings):
    return cellwright.solve(plant, "selection", settings=settings)["purchases"].rows()


def warnings(result, subject):
    return result["assumptions"].filter(kind="warning", subject=subject)["note"].to_list()


def test_ten_minutes_in_february_buy_a_lathe():
    assert purchases(CASES / "peak-month-buys-a-machine") == [("Feb", "Lathe", 1, 140_000, 10, "time")]


def test_most_of_a_growing_plants_machines_are_needed_in_its_first_year(shared):
    result = cellwright.solve(shared / "plants/multi-function", "selection")
    by_year = result["purchases"].group_by("period", maintain_order=True).agg(pl.sum("cost"))["cost"]
    assert by_year.sum() == 45_710_000
    # The first year alone could do with 33.77 million, but of other machines than are cheapest for all years.
    assert 33_770_000 <= by_year[0] <= 34_280_000


def test_an_alternative_takes_what_it_can_first(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings=TWO_WAYS,
        machines="machine,owned,price\nOld,1,\nNew,,7",
        demand="period,part,quantity\n1,P,10\n2,P,14\n3,P,51",
    )
    # Old makes 10. The other 4 take 20 minutes on New; 41 take 205, of which its first unit has 100.
    assert purchases(plant) == [("2", "New", 1, 7, 20, "time"), ("3", "New", 2, 14, 105, "time")]


def test_a_unit_for_slots_is_needed_when_the_tools_no_longer_fit(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings="part,step,operation,machine,run_time\nA,1,a,M,1\nB,1,b,M,1\nC,1,c,M,1\nD,1,d,Wash,0",
        operations="operation,slots\na,3\nb,3\nc,3",
        machines="machine,owned,price,magazine_slots\nM,1,5,6\nWash,,2,",
        demand="period,part,quantity\n1,A,1\n2,C,1\n2,D,1\n3,B,1",
    )
    assert purchases(plant) == [("2", "Wash", 1, 2, 0, "capability"), ("3", "M", 1, 5, 0, "tooling")]


def test_a_given_selection_may_have_units_to_spare(tmp_path):
    case = CASES / "peak-month-buys-a-machine"
    tables = {file.stem: file.read_text() for file in case.glob("*.csv")}
    plant = write_plant(tmp_path, {"period_length": 9600}, **tables, given_selection="machine,units\nLathe,4")
    assert purchases(plant) == [("Feb", "Lathe", 1, 140_000, 10, "time"), (None, "Lathe", 2, 280_000, 0, "spare")]


def test_a_machine_of_a_chart_of_flows_is_needed_at_once(tmp_path):
    plant = write_plant(tmp_path, flows="origin,destination,trips\nA,B,1", machines="machine,owned,price\nA,1,\nB,,9")
    assert purchases(plant) == [("all", "B", 1, 9, 0, "capability")]


def test_the_lowest_price_is_chosen_with_two_warnings():
    result = cellwright.solve(CASES / "selection-ignores-running-cost", "selection")
    assert result["selection"].rows() == [("Old", 1, 1, 99_999)]
    (running,) = warnings(result, "selection.objective")
    # 100,000 + 12 x 4,800, and 99,999 + 12 x 19,200.
    assert "(New +1, Old -1) would cost 100,000 to buy instead of 99,999, but 157,600 instead of 330,399" in running
    assert "Old (100%)" in warnings(result, "machines.utilization")[0]


@pytest.mark.parametrize("method", ["auto", "exact", "search"])
def test_total_cost_buys_the_machine_that_is_cheaper_to_run(method):
    settings = TOTAL_COST | {"selection.method": method, "economics.interest": 0.01}
    result = cellwright.solve(CASES / "selection-ignores-running-cost", settings=settings)
    assert result["selection"].rows() == [("New", 1, 1, 100_000)]
    assert result["costs"].filter(item="processing")["cost"].sum() == 4800
    worth = math.fsum(4800 / 1.01**period for period in range(1, 13))
    assert stage_row(result, "selection")["objective"] == pytest.approx(100_000 + worth)
    assert result["assumptions"].filter(kind="warning", stage="selection").is_empty()


def test_a_unit_that_only_saves_running_cost_must_pay_within_the_horizon(tmp_path):
    machines = "machine,owned,price,run_cost\nOld,1,,2\nNew,,500,1"
    plant = write_plant(tmp_path, routings=TWO_WAYS, machines=machines, demand="part,quantity\nP,10")
    # It saves 200 - 50 a period.
    assert purchases(plant, **TOTAL_COST, **{"economics.horizon": 4}) == [(None, "New", 1, 500, 0, "running_cost")]
    assert purchases(plant, **TOTAL_COST, **{"economics.horizon": 3}) == []
    short = cellwright.solve(plant, "selection", settings={"economics.horizon": 3})
    assert not warnings(short, "selection.objective")


def test_machines_that_share_no_work_share_the_budget(tmp_path):
    plant = write_plant(
        tmp_path,
        routings=f"{TWO_WAYS}\nP,2,Slow,10\nP,2,Quick,1",
        machines="machine,owned,price,run_cost\nOld,1,,1\nNew,,20,1\nSlow,1,,1\nQuick,,30,1",
    )
    bought = [
        [row[1] for row in purchases(plant, **TOTAL_COST, **{"selection.budget": budget})]
        for budget in (19, 29, 49, 50)
    ]
    assert bought == [[], ["New"], ["Quick"], ["New", "Quick"]]


def test_the_published_method_knows_only_prices():
    with pytest.raises(cellwright.InputError, match="published knows only prices"):
        purchases(CASES / "selection-ignores-running-cost", **TOTAL_COST, **{"selection.method": "published"})


@pytest.mark.parametrize(
    ("pieces", "machines", "warned"),
    [
        (95, "machine,owned\nA,1\nB,0", False),
        (96, "machine,owned\nA,1\nB,0", True),
        (96, "machine,owned,utilization\nA,1,1\nB,0,", False),
        (120, "machine,owned\nA,1\nB,1", False),
        (148, "machine,owned\nA,1\nB,1", True),
    ],
)
def test_a_machine_above_95_percent_needs_a_stated_utilization(tmp_path, pieces, machines, warned):
    tables = {"routings": "part,step,machine,run_time\nP,1,A,1\nP,1,B,2", "demand": f"part,quantity\nP,{pieces}"}
    result = cellwright.solve(write_plant(tmp_path, {"period_length": 100}, machines=machines, **tables), "selection")
    assert bool(warnings(result, "machines.utilization")) == warned


def test_one_setup_a_period_does_not_grow():
    result = cellwright.solve(CASES / "growth-scales-setups")
    assert result["risks"].filter(pl.col("unit").is_null())["growth"].item() == 1
    assert result["summary"].filter(measure="growth")["value"].item() == 1


@pytest.mark.parametrize(("batch_size", "pieces"), [(10, 130), (50, 360), (120, 420), (200, 440), (215, 430)])
def test_setups_grow_by_whole_batches(tmp_path, batch_size, pieces):
    """Of 500 minutes, a piece takes 1 and a batch 20 or so. With 215 to a batch, a third setup does not fit."""
    setup = {10: 28, 50: 17.5, 120: 20, 200: 20, 215: 25}[batch_size]
    plant = write_plant(
        tmp_path,
        {"period_length": 500},
        routings=f"part,step,machine,run_time,setup_time\nP,1,Press,1,{setup}",
        parts=f"part,batch_size\nP,{batch_size}",
        demand="part,quantity\nP,100",
    )
    assert pieces == max(n for n in range(500) if n + setup * math.ceil(n / batch_size) <= 500)
    assert cellwright.solve(plant, "risks")["risks"]["growth"][-1] == pytest.approx(pieces / 100 - 1)
