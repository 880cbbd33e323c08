import polars as pl
import pytest

import cellwright
from tests.floors import boxes, gap, write_floor
from tests.plants import stage_row, write_plant

SIZES = dict.fromkeys("ABCD", (2, 2))
FLOWS = {("A", "B"): 10, ("C", "D"): 10, ("A", "C"): 1}
CELLS = "unit,cell\nA,1\nB,1\nC,2\nD,2"


def baseline(plant):
    result = cellwright.solve(plant, "baseline")
    return stage_row(result, "baseline"), result


def test_todays_floor_is_kept_even_where_it_is_cramped_and_new_units_join_it(tmp_path):
    today = "unit,x,y\nA,0,0\nB,2.5,0\nC,20,0"
    row, result = baseline(write_floor(tmp_path, SIZES, FLOWS, current_layout=today))
    units = boxes(result["baseline_layout"])
    assert result["baseline"]["kind"].to_list() == ["current"]
    assert [units[name][0] for name in "ABC"] == [0, 2.5, 20]
    assert gap(units["C"], units["D"]) == 1
    assert row["objective"] == pytest.approx(25 + 30 + 20)
    assert result["assumptions"].filter(kind="warning")["note"].str.contains("closer than the clearance").any()


def test_a_floor_of_today_that_cannot_be_used_does_not_fail_the_run(tmp_path):
    row, result = baseline(write_floor(tmp_path, SIZES, FLOWS, current_layout="unit,x,y\nA,0,0\nA#1,9,9"))
    assert (row["status"], result.status) == ("skipped", "done")
    assert "listed twice" in row["note"]


def test_a_functional_baseline_groups_like_machines_and_shares_their_work(tmp_path):
    routings = "part,step,machine,run_time\nP,1,Saw,1\nP,2,Mill,1\nQ,1,Saw,1\nQ,2,Drill,1"
    machines = "machine,owned,department\nSaw,2,\nMill,2,Cutting\nDrill,1,Cutting"
    row, result = baseline(write_plant(tmp_path, {"layout": {"aisle_width": 0}}, routings=routings, machines=machines))
    assert result["baseline"]["kind"].to_list() == ["functional"]
    assert result["baseline_floor"].filter(kind="cell")["name"].to_list() == ["Cutting", "Saw"]
    pairs = result["baseline_layout"].filter(machine="Saw").join(result["baseline_layout"], how="cross", suffix="2")
    distance = (pl.col("x") - pl.col("x2")).abs() + (pl.col("y") - pl.col("y2")).abs()
    means = [pairs.filter(machine2=machine).select(distance.mean()).item() for machine in ("Mill", "Drill")]
    assert row["objective"] == pytest.approx(sum(means))


def test_machines_of_a_kind_each_are_compared_with_no_straw_man(tmp_path):
    row, result = baseline(write_floor(tmp_path, SIZES, FLOWS, given_cells=CELLS))
    assert result["baseline"]["kind"].to_list() == ["unconstrained"]
    assert row["objective"] <= stage_row(result, "layout")["objective"]
    row, result = baseline(write_plant(tmp_path, given_cells=None))
    assert row["status"] == "skipped"
    assert result["baseline"].is_empty()
