"""Pools, splits, defaults and vehicles, on made-up plants."""

import polars as pl
import pytest

import cellwright
from cellwright.data import examples
from tests.plants import stage_row, write_plant

EITHER = "part,step,machine,run_time\nP,1,A,10\nP,1,B,11"
TWO_MACHINES = "machine,owned\nA,1\nB,1"
TRAVEL = "origin,destination,time\nA,B,2"


def solve(plant, settings=None):
    return cellwright.solve(plant, "routing", settings=settings)


def refused(plant, settings=None):
    with pytest.raises(cellwright.Infeasible) as caught:
        solve(plant, settings)
    return caught.value.violations


def by_machine(result):
    steps = result["routes"].drop_nulls("step")
    return dict(steps.group_by("machine").agg(pl.col("quantity").sum()).iter_rows())


def either(folder, quantity, period, machines=TWO_MACHINES):
    demand = f"part,quantity\nP,{quantity}"
    return write_plant(
        folder, {"period_length": period}, routings=EITHER, machines=machines, travel=TRAVEL, demand=demand
    )


@pytest.mark.parametrize("method", ["auto", "search", "exact", "published"])
def test_steps_are_split_only_where_single_routes_do_not_fit(tmp_path, method):
    settings = {"routing.method": method}
    assert by_machine(solve(either(tmp_path, 10, 100), settings)) == {"A": 10}
    assert by_machine(solve(either(tmp_path, 15, 105), settings)) == {"A": 10, "B": 5}
    result = solve(either(tmp_path, 3, 16), settings)
    assert by_machine(result) == pytest.approx({"A": 1.6, "B": 1.4})
    assert "fractions" in result["assumptions"].filter(stage="routing", kind="warning")["note"].item()


@pytest.mark.parametrize(("split", "quantity", "period"), [(False, 15, 105), (True, 3, 16)])
def test_routes_that_do_not_fit_are_cured_by_splitting_or_by_a_unit(tmp_path, split, quantity, period):
    by_setting, by_purchase = refused(either(tmp_path, quantity, period), {"routing.split": split})
    assert "set routing.split to auto" in by_setting.cure
    machine = by_purchase.where[0]
    assert by_purchase.limit == "capacity" and by_purchase.amount > 0
    assert "get 1 more and set its owned to 2" in by_purchase.cure
    more = TWO_MACHINES.replace(f"{machine},1", f"{machine},2")
    assert solve(either(tmp_path, quantity, period, more), {"routing.split": split}).status == "done"


def test_without_overhead_all_units_without_a_start_up_cost_work_the_whole_period(tmp_path):
    plant = either(tmp_path, 25, 100, "machine,owned\nA,5\nB,2")
    result = solve(plant)
    assert result["fleet"].select("resource", "count", "makespan").rows() == [("A", 5, 100), ("B", 2, 100)]
    assert sorted(result["routes"].drop_nulls("step")["quantity"]) == [5] * 5
    assert stage_row(result, "routing")["objective"] == 250


def test_with_no_limit_the_makespan_is_the_bottlenecks_time(tmp_path):
    routings = "part,step,machine,run_time,setup_time\nP,1,A,10,5\nP,2,B,4,0\nP,3,A,1,0"
    plant = write_plant(
        tmp_path, routings=routings, travel=TRAVEL, demand="part,quantity\nP,10", parts="part,batch_size\nP,4"
    )
    result = solve(plant)
    assert set(result["fleet"]["makespan"]) == {10 * 11 + 3 * 5}
    assert result["routes"]["trips"].to_list() == [3] * 4
    assert stage_row(result, "routing")["objective"] == 125 + 40 + 2 * 3 * 2


def test_units_of_one_pool_keep_to_their_own_loadings_and_capacity(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100, "routing": {"split": False}},
        routings="part,step,operation,machine,run_time\nP,1,mill,A,1\nQ,1,drill,A,1\nQ,2,wash,B,1",
        demand="part,quantity\nP,130\nQ,70",
        machines="machine,owned\nA,2\nB,1",
        travel=TRAVEL,
        given_loading="unit,operation\nA#1,mill\nA#1,drill\nA#2,mill\nB#1,wash",
    )
    for method in ("search", "exact"):
        routes = solve(plant, {"routing.method": method})["routes"].filter(machine="A")
        assert routes.select("part", "unit", "quantity").rows() == [
            ("P", "A#1", 30),
            ("P", "A#2", 100),
            ("Q", "A#1", 70),
        ]


def test_a_single_route_is_kept_though_a_split_would_be_cheaper(tmp_path):
    plant = either(tmp_path, 15, 200, "machine,owned,capacity\nA,1,100\nB,1,200")
    assert by_machine(solve(plant, {"routing.method": "exact"})) == {"B": 15}
    assert by_machine(solve(plant, {"routing.method": "exact", "routing.split": True})) == {"A": 10, "B": 5}


def test_a_step_that_takes_no_time_still_switches_its_unit_on(tmp_path):
    routings, machines = "part,step,machine\nP,1,A\nP,1,B", "machine,owned,startup_cost\nA,1,9\nB,1,7"
    plant = write_plant(tmp_path, routings=routings, machines=machines, travel=TRAVEL)
    search, exact = (stage_row(solve(plant, {"routing.method": method}), "routing") for method in ("search", "exact"))
    assert (search["objective"], exact["objective"], exact["bound"]) == (7, 7, 7)


def test_a_given_count_holds_over_units_that_stand_apart(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100, "cells": {"count": 1}, "routing": {"share_queues": False}},
        routings="part,step,machine,run_time\nP,1,B,1\nP,2,A,1\nQ,1,C,1\nQ,2,A,1",
        demand="part,quantity\nP,40\nQ,30",
        machines="machine,owned\nA,2\nB,1\nC,1",
        given_layout="unit,x,y\nB,1,1\nA#1,5,1\nA#2,45,1\nC,49,1",
    )
    assert solve(plant)["routes"].filter(machine="A")["unit"].to_list() == ["A#1", "A#2"]
    write_plant(tmp_path, given_fleet="resource,count\nA,1")
    for method in ("search", "exact"):
        assert solve(plant, {"routing.method": method})["routes"].filter(machine="A")["unit"].to_list() == ["A#1"] * 2


def test_free_parts_keep_the_order_from_sequencing():
    result = solve(examples()["seo"])
    order = ["part", "position", "step"]
    assert result["routes"].drop_nulls("step").select(order).equals(result["sequences"].select(order))
    assert stage_row(result, "routing")["objective"] == pytest.approx(3679)


def test_after_tandem_each_step_keeps_its_cell_and_the_vehicles_their_load():
    result = solve(examples()["ko"])
    cells = (
        result[name].join(result["cells"], on="unit").select("part", "step", "cell")
        for name in ("routes", "allocation")
    )
    routed, allocated = (set(frame.rows()) for frame in cells)
    assert routed == allocated
    assert result["routes"]["travel_time"].sum() == pytest.approx(282)
    vehicles = result["fleet"].filter(resource="vehicles")
    assert vehicles.select("count", "load").row(0) == pytest.approx((2, result["vehicle_load"]["time"].sum()))


@pytest.mark.parametrize(("empty_speed", "minutes"), [(None, 3 + 2 + 3), (30, 3 + 2 + 1)])
@pytest.mark.parametrize(
    "work",
    [
        {"routings": "part,step,machine\nP,1,A\nP,2,B", "demand": "part,quantity\nP,50"},
        {"flows": "origin,destination,trips\nA,B,50"},
    ],
)
def test_the_fleet_carries_handling_and_empty_running(tmp_path, work, empty_speed, minutes):
    transport = {"speed": 10, "handling_time": 2, "utilization": 0.5, "empty_speed": empty_speed}
    plant = write_plant(
        tmp_path, {"period_length": 100, "transport": transport}, given_layout="unit,x,y\nA,1,1\nB,21,11", **work
    )
    result = solve(plant)
    # Each piece of a routed part is also handled on its way in and out.
    load = 50 * (minutes + 4 * ("routings" in work))
    assert result["fleet"].filter(resource="vehicles").select("count", "load").row(0) == pytest.approx(
        (load / 50, load)
    )
    (violation,) = refused(plant, {"transport.max_vehicles": 2})
    assert f"transport.max_vehicles to {load // 50}" in violation.cure


def test_given_times_get_no_handling_or_empty_running(tmp_path):
    plant = write_plant(tmp_path, routings="part,step,machine\nP,1,A\nP,2,B", travel=TRAVEL)
    assert solve(plant, {"transport.handling_time": 5})["fleet"].filter(resource="vehicles")["load"].item() == 2


def test_flows_without_a_period_are_skipped(tmp_path):
    result = solve(write_plant(tmp_path, flows="origin,destination,trips\nA,B,50"))
    assert stage_row(result, "routing")["status"] == "skipped"
