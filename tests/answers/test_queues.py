"""One rule for who does the work, and a fleet that says what it rests on."""

import itertools
import shutil

import polars as pl
import pytest
from pytest import approx

import cellwright
from cellwright.report.headline import headline
from tests.answers.shops import CASES, figures, write_shop
from tests.plants import NO_AISLES, write_plant


def mean_distance(layout, one, other):
    pairs = list(itertools.product(*(layout.filter(machine=name).select("x", "y").rows() for name in (one, other))))
    return sum(abs(a[0] - b[0]) + abs(a[1] - b[1]) for a, b in pairs) / len(pairs)


def test_travel_is_the_mean_over_the_units_that_share_a_queue():
    run = cellwright.solve(CASES / "travel-dedicated-queue-pooled", settings=NO_AISLES)
    moves = list(itertools.pairwise(run["input.routings"]["machine"]))
    for measure, layout in (("travel_distance", run["layout"]), ("travel_before", run["baseline_layout"])):
        assert figures(run)[measure] == approx(sum(380 * mean_distance(layout, *move) for move in moves))
    assert run["loads"]["load"].to_list() == approx([3800 * 12 / 6 / 9600] * 24)
    assert run["loads"]["queue"].equals(run["loads"]["machine"], check_names=False)


def test_units_with_work_of_their_own_wait_in_queues_of_their_own():
    shared, own = (
        cellwright.solve(
            CASES / "travel-dedicated-queue-pooled", "evaluation", settings={"routing.share_queues": share}
        )
        for share in (True, False)
    )
    assert own["loads"]["queue"].equals(own["loads"]["unit"], check_names=False)
    assert figures(own)["travel_distance"] < figures(shared)["travel_distance"]
    assert figures(own)["flow_time"] > 1.5 * figures(shared)["flow_time"]


def test_spare_units_are_on_and_shorten_the_wait():
    run = cellwright.solve(CASES / "spare-units-ignored")
    assert set(run["fleet"].select("resource", "count").rows()) == {
        ("Saw", 2),
        ("Lathe", 4),
        ("Mill", 4),
        ("vehicles", 1),
    }
    # Erlang C gives 26.6 and 26.8 for an open plant. A closed one waits a little less.
    assert run["performance"].filter(measure="flow_time")["value"].to_list() == approx([26.6, 26.8], rel=0.07)


def test_spare_units_raise_no_false_warning():
    run = cellwright.solve(CASES / "spare-units-false-warning")
    assert not headline(run).warnings
    assert (figures(run)["throughput"], figures(run)["bottleneck"]) == (960, 0.25)
    assert run["performance"].filter(measure="throughput")["value"].item() >= 960


def test_a_planning_margin_does_not_slow_a_machine(tmp_path):
    routings, demand = "part,step,machine,run_time\nP,10,Lathe,10", "part,quantity\nP,96"
    machines = "machine,owned,utilization\nLathe,1,0.5"
    run = cellwright.solve(
        write_plant(tmp_path, {"period_length": 9600}, routings=routings, demand=demand, machines=machines),
        settings=NO_AISLES,
    )
    assert (figures(run)["flow_time"], figures(run)["throughput"]) == approx((10, 96))


def test_a_start_up_cost_leaves_the_nearest_units_on_and_they_share_evenly(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100, "transport": {"run_cost": 0.01}},
        routings="part,step,machine,run_time\nP,1,Saw,1\nP,2,Lathe,10",
        demand="part,quantity\nP,15",
        machines="machine,owned,startup_cost\nSaw,1,\nLathe,3,50",
        given_layout="unit,x,y\nSaw,1,1\nLathe#1,20,1\nLathe#2,4,1\nLathe#3,7,1",
    )
    run = cellwright.solve(plant)
    assert run["loads"].filter(machine="Lathe")["work"].to_list() == [0, 75, 75]
    assert figures(run)["travel_distance"] == approx(15 * (3 + 6) / 2)


def test_a_plant_too_large_for_a_row_a_pair_has_the_same_figures(tmp_path, monkeypatch):
    plant = write_shop(tmp_path, 3, families=0, duplicates=True, today=False)
    whole = cellwright.solve(plant, "evaluation")
    monkeypatch.setattr("cellwright.tasks.routing.tables.MOST_ADDED_ROWS", 0)
    short = cellwright.solve(plant, "evaluation")
    assert short["routes"].height < whole["routes"].height
    assert short["loads"]["work"].to_list() == approx(whole["loads"]["work"].to_list())
    assert figures(short) == approx(figures(whole), rel=0.01)
    assert figures(short)["travel_distance"] == approx(figures(whole)["travel_distance"])
    again = cellwright.solve(write_plant(plant, given_routes=short["routes"], given_layout=short["layout"]), "routing")
    assert figures(again)["cost"] == approx(figures(whole)["cost"])


def test_given_queues_keep_like_units_apart(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings="part,step,machine,run_time\nP,1,Saw,1\nP,2,Lathe,1",
        demand="part,quantity\nP,10",
        machines="machine,owned\nSaw,1\nLathe,3",
        given_queues="unit,queue\nLathe#1,day\nLathe#3,night",
    )
    assert cellwright.solve(plant)["queues"]["queue"].to_list() == ["Lathe#1+1", "Lathe#1+1", "Lathe#3", "Saw#1"]


@pytest.mark.parametrize(("reach", "time"), [(None, 4 + 2 * 0.1), (2.9, 4 + 2 * 0.1), (3, 3 + 0.1)])
def test_work_that_is_handed_over_needs_no_vehicle(tmp_path, reach, time):
    plant = write_plant(
        tmp_path,
        {"transport": {"speed": 60, "handling_time": 1, "hand_over": reach}},
        routings="part,step,machine,run_time\nP,1,Saw,1\nP,2,Lathe,1\nP,3,Mill,1",
        given_cells="unit,cell\nSaw,A\nLathe,A\nMill,B",
        given_layout="unit,x,y\nSaw,1,1\nLathe,4,1\nMill,7,1",
    )
    run = cellwright.solve(plant)
    assert figures(run)["travel_time"] == approx(time)
    assert figures(run)["travel_distance"] == 6


def test_a_fleet_that_rests_on_unknown_unit_loads_is_a_guess(tmp_path):
    run = cellwright.solve(CASES / "unknown-unit-load", settings=NO_AISLES)
    assert run["summary"].filter(measure="vehicles")["text"].item() == "parts.unit_load"
    assert any("219 vehicles" in warning and "guess" in warning for warning in headline(run).warnings)
    assert {number.key: number.note for number in headline(run).numbers}["vehicles"] == "a guess"
    boxed = write_plant(
        shutil.copytree(CASES / "unknown-unit-load", tmp_path / "p"), parts="part,unit_load\nScrew,1000\nFrame,1"
    )
    run = cellwright.solve(boxed)
    assert (run["routes"]["trips"].sum(), figures(run)["vehicles"]) == (2600, 1)
    assert run["summary"].filter(measure="vehicles")["text"].item() is None


def test_no_handling_time_and_no_doors_are_assumptions():
    run = cellwright.solve(CASES / "no-doors-no-handling", settings=NO_AISLES)
    assert {"transport.handling_time", "zones"} <= set(run["assumptions"]["subject"])
    assert run["summary"].filter(measure="vehicles")["text"].item() == "transport.handling_time"
    timed = figures(
        cellwright.solve(CASES / "no-doors-no-handling", settings={"transport.handling_time": 1, **NO_AISLES})
    )
    assert (timed["travel_time"], timed["vehicles"]) == approx((24_800, 3))


def test_no_unit_of_the_wafer_fab_is_full_while_its_like_has_room(shared):
    run = cellwright.solve(shared / "plants" / "wafer-fab", "routing", settings={"effort": 0.02})
    loads = run["loads"].with_columns(mean=pl.col("load").mean().over("machine"))
    assert loads.height == 1043
    assert loads.filter(pl.col("load") > 0.97, pl.col("mean") < 0.9).is_empty()
