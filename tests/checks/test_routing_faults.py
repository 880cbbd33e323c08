"""Faults planted on routing's way into and out of its solver, and steps that take more pieces than the next."""

from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.data import examples
from cellwright.factory.trips import chart_moves
from cellwright.schemas.errors import CheckFailed
from tests.faults import lose_pieces, plant_fault, times
from tests.plants import stage_row, write_plant

LAYOUT = "unit,x,y\nA,1,1\nB,21,11"
TRAVEL = "origin,destination,time\nA,B,2"
METHODS = ["auto", "search", "exact", "published"]


def solve(plant, settings=None):
    return cellwright.solve(plant, "routing", settings=settings)


def line(folder, **tables):
    """40 pieces go from A to B, 30 m on, in batches of 20 and loads of 10."""
    line = {
        "routings": "part,step,machine,run_time,setup_time\nP,1,A,1,5\nP,2,B,2,3",
        "demand": "part,quantity\nP,40",
        "parts": "part,batch_size,unit_load\nP,20,10",
        "machines": "machine,owned,run_cost,startup_cost\nA,1,2,7\nB,1,3,0",
        "given_layout": LAYOUT,
    }
    return write_plant(folder, {"period_length": 100, "transport": {"speed": 30, "run_cost": 1}}, **line | tables)


def network(field, factor):
    return lambda found: found._replace(**{field: getattr(found, field) * factor})


def resource(field, factor):
    return lambda problem: problem.with_resources(**{field: getattr(problem.resources, field) * factor})


@pytest.mark.parametrize(
    ("function", "spoil"),
    [
        ("factory.resources.resources", times("usable", 10)),
        ("factory.resources.resources", times("run_cost", 10)),
        ("factory.resources.resources", times("startup_cost", 10)),
        ("factory.resources.resources", times("pace", 0.5)),
        ("factory.resources.resources", times("units", 2)),
        ("factory.travel.travel", lambda ways: replace(ways, distance=ways.distance * 10)),
        ("factory.travel.busy_time", lambda time: time / 2),
        ("factory.trips.step_moves", times("unit_load", 2)),
        ("tasks.routing.plant._layers", times("unit_load", 2)),
        ("tasks.routing.plant._layers", times("batches", 0)),
        ("tasks.routing.plant._layers", times("quantity", 0.5)),
        ("tasks.routing.period._network", network("travel", 10)),
        ("tasks.routing.period._network", network("piece_time", 0.5)),
        ("tasks.routing.period._pinned", resource("run_cost", 10)),
        ("tasks.routing.tables._routes", times("distance", 10)),
        ("tasks.routing.tables._routes", times("distance", None)),
        ("tasks.routing.tables._routes", times("travel_time", 10)),
        ("tasks.routing.tables.fleet_rows", times("load", 10)),
        ("tasks.routing.tables.fleet_rows", times("available", 10)),
        ("tasks.routing.tables.cost_rows", times("cost", 10)),
    ],
)
def test_a_fault_is_caught(tmp_path, monkeypatch, function, spoil):
    plant_fault(monkeypatch, function, spoil)
    with pytest.raises(CheckFailed):
        solve(line(tmp_path))


def test_usable_time_doubled_for_the_solver_is_caught(tmp_path, monkeypatch):
    """The solver would crowd all the work onto one of the two units."""
    plant = line(
        tmp_path, machines="machine,owned,capacity,startup_cost\nA,2,30,5\nB,1,100,", given_layout=None, travel=TRAVEL
    )
    assert solve(plant)["fleet"].filter(resource="A")["count"].item() == 2
    plant_fault(monkeypatch, "tasks.routing.period._pinned", resource("usable", 2))
    with pytest.raises(CheckFailed, match="A needs 20 minutes more"):
        solve(plant)


def test_a_wrong_load_of_the_tandem_vehicles_is_caught(monkeypatch):
    plant_fault(monkeypatch, "tasks.routing.period._tandem_loads", lambda loads: loads / 2)
    with pytest.raises(CheckFailed, match="vehicles"):
        solve(examples()["ko"])


@pytest.mark.parametrize(
    ("function", "spoil"),
    [
        ("factory.resources.resources", times("usable", 10)),
        ("tasks.routing.tables.fleet_rows", times("count", 0)),
        ("tasks.routing.tables.cost_rows", times("cost", 10)),
    ],
)
def test_a_fault_in_the_fleet_for_a_chart_is_caught(tmp_path, monkeypatch, function, spoil):
    plant = write_plant(tmp_path, {"period_length": 100}, flows="origin,destination,trips\nA,B,50", given_layout=LAYOUT)
    plant_fault(monkeypatch, function, spoil)
    with pytest.raises(CheckFailed, match=r"flows|resource"):
        solve(plant)


def test_a_chart_that_loses_trips_on_its_way_to_the_fleet_is_caught(tmp_path, monkeypatch):
    plant = write_plant(tmp_path, {"period_length": 100}, flows="origin,destination,trips\nA,B,50", given_layout=LAYOUT)
    monkeypatch.setattr("cellwright.tasks.routing.chart.chart_moves", lambda on: times("weight", 0.5)(chart_moves(on)))
    with pytest.raises(CheckFailed, match="fleet for the flows"):
        solve(plant)


def arrivals(result):
    """Pieces by (position, machine)."""
    sums = result["routes"].group_by("position", "machine").agg(pl.sum("quantity"))
    return {(position, machine): pieces for position, machine, pieces in sums.iter_rows()}


@pytest.mark.parametrize("method", METHODS)
def test_a_step_with_more_pieces_has_more_work_setups_and_trips_in(tmp_path, monkeypatch, method):
    lose_pieces(monkeypatch, 1.25)
    result = solve(line(tmp_path), {"routing.method": method})
    assert result["routes"].select("quantity", "trips", "work_time").rows() == [
        (50, 5, pytest.approx(50 + 3 * 5)),
        (40, 4, pytest.approx(80 + 2 * 3)),
        (40, 4, 0),
    ]
    # Four trips take a minute each way.
    assert stage_row(result, "routing")["objective"] == pytest.approx(7 + 2 * 65 + 3 * 86 + 8)


def forked(folder, period, **tables):
    """The first step goes on A or, more slowly, on B, and the second on C. 12 pieces are finished."""
    fork = {
        "routings": "part,step,machine,run_time\nP,1,A,10\nP,1,B,11\nP,2,C,1",
        "demand": "part,quantity\nP,12",
        "machines": "machine,owned\nA,1\nB,1\nC,1",
        "travel": "origin,destination,time\nA,B,1\nA,C,1\nB,C,1",
    }
    return write_plant(folder, {"period_length": period}, **fork | tables)


@pytest.mark.parametrize("method", METHODS)
def test_a_split_keeps_finished_pieces_whole_and_carries_its_shares_on(tmp_path, monkeypatch, method):
    """A has time for 11 of the 18 pieces. Seven finished ones take 10.5."""
    lose_pieces(monkeypatch, 1.5)
    result = solve(forked(tmp_path, 110), {"routing.method": method, "routing.split": True})
    assert arrivals(result) == {(1, "A"): 10.5, (1, "B"): 7.5, (2, "C"): 12, (3, None): 12}
    assert result["routes"].filter(position=2)["quantity"].to_list() == [7, 5]


@pytest.mark.parametrize("method", METHODS)
def test_fractions_are_the_last_resort_where_a_step_has_more_pieces(tmp_path, monkeypatch, method):
    """Six finished pieces take 99 minutes on B, and seven 105 on A."""
    lose_pieces(monkeypatch, 1.5)
    result = solve(forked(tmp_path, 96), {"routing.method": method})
    assert arrivals(result) == pytest.approx({(1, "A"): 9.6, (1, "B"): 8.4, (2, "C"): 12, (3, None): 12})
    assert "fractions" in result["assumptions"].filter(stage="routing", kind="warning")["note"].item()


def test_given_routes_state_the_pieces_of_each_step(tmp_path, monkeypatch):
    lose_pieces(monkeypatch, 1.5)
    plant = forked(tmp_path, 150, given_routes="part,step,machine,quantity\nP,1,A,12\nP,1,B,\nP,2,C,")
    result = solve(plant)
    assert result["routes"]["quantity"].to_list() == [12, 6, 8, 4, 12]
    assert solve(write_plant(plant, given_routes=result["routes"]))["routes"].equals(result["routes"])
    with pytest.raises(cellwright.Infeasible, match=r"has 12 pieces here.* 18"):
        solve(write_plant(plant, given_routes="part,step,machine,quantity\nP,1,A,12\nP,2,C,12"))


def test_the_units_of_a_workstation_pass_on_the_shares_that_they_took(tmp_path, monkeypatch):
    lose_pieces(monkeypatch, 2)
    routings = "part,step,machine,run_time\nP,1,A,3\nP,2,B,4"
    plant = line(tmp_path, routings=routings, machines="machine,owned\nA,4\nB,2", given_layout=None, travel=TRAVEL)
    routes = solve(plant)["routes"]
    assert routes.filter(position=1)["quantity"].to_list() == [20] * 4
    assert routes.filter(position=2)["quantity"].to_list() == [5] * 8
    monkeypatch.setattr("cellwright.tasks.routing.tables.MOST_ADDED_ROWS", 0)
    assert solve(plant)["routes"].filter(position=2).select("from_unit", "unit", "quantity").rows() == [
        ("A#1", "B#1", 10),
        ("A#2", "B#1", 10),
        ("A#3", "B#2", 10),
        ("A#4", "B#2", 10),
    ]


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("solvers.routing.spread._cuts", lambda cuts: cuts * 0.9, "must share its work evenly"),
        (
            "tasks.routing.switched_on.switched_on",
            lambda on: replace(on, working=[u[:3] for u in on.working]),
            "must share its work evenly",
        ),
        ("factory.queues.queue_means", lambda means: means * 1.1, "travel_time comes to"),
    ],
)
def test_a_queue_that_does_not_share_evenly_is_caught(tmp_path, monkeypatch, name, spoil, words):
    monkeypatch.setattr("cellwright.tasks.routing.tables.MOST_ADDED_ROWS", 0)
    plant = line(tmp_path, machines="machine,owned\nA,4\nB,2", given_layout=None, travel=TRAVEL)
    plant_fault(monkeypatch, name, spoil)
    with pytest.raises(CheckFailed, match=words):
        solve(plant)


def test_with_no_time_the_allocation_is_kept_with_each_steps_pieces(tmp_path, monkeypatch):
    lose_pieces(monkeypatch, 1.5)
    result = solve(
        forked(tmp_path, 110, given_layout="unit,x,y\nA,1,1\nB,5,1\nC,9,1", travel=None), {"time_limit": 1e-6}
    )
    assert stage_row(result, "routing")["stopped_by"] == "time_limit"
    on_a, on_b, on_c = result["allocation"]["quantity"]
    assert (on_a + on_b, on_c) == pytest.approx((18, 12))
    assert arrivals(result) == pytest.approx({(1, "A"): on_a, (1, "B"): on_b, (2, "C"): 12, (3, None): 12})


def test_tandem_vehicles_bring_a_first_step_its_own_pieces(monkeypatch):
    """Ko's parts travel piece by piece."""
    lose_pieces(monkeypatch, 1.25)
    result = solve(examples()["ko"], {"period_length": 1000})
    routes, site = result["routes"], dict(result["layout"].select("unit", "site").iter_rows())
    moves = routes.group_by("part", "position").agg(pl.sum("quantity", "trips")).join(result["demand"], on="part")
    loses = (pl.col("position") == 1) & (pl.max("position").over("part") > 2)
    pieces = moves.select(pl.col("quantity_right") * pl.when(loses).then(1.25).otherwise(1)).to_series()
    assert moves["quantity"].to_list() == pytest.approx(pieces.to_list())
    assert moves["trips"].to_list() == pytest.approx(pieces.ceil().to_list())
    legs = routes.select("trips", origin=pl.col("from_unit").replace(site), destination=pl.col("unit").replace(site))
    legs = legs.join(result["tandem_times"].drop_nulls("vehicle"), on=["origin", "destination"])
    load = result["fleet"].filter(resource="vehicles")["load"].item()
    assert 0 < load == pytest.approx(legs["trips"].dot(legs["time"]))
