"""A fault on the way from the tables to the tandem solvers, or back, fails the check."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from tests.faults import lose_pieces, plant_fault
from tests.plants import stage_row, write_plant

TRAVEL = "origin,destination,time\nIO,L1,1\nIO,L2,4\nL1,L2,2"
VEHICLE_TIMES = "vehicle,origin,destination,time\nV,IO,L1,2\nV,IO,L2,5\nV,L1,L2,3\nV,L2,L1,3\nV,L2,IO,5\nV,L1,IO,2"
GIVEN_TIMES = {"travel": TRAVEL, "vehicle_times": VEHICLE_TIMES}
SITES = {
    "located": {},
    "listed": {
        "sites": "site,max_units\nL1,2\nL2,2",
        "distances": "origin,destination,distance\nIO,L1,20\nL1,L2,30",
    },
    "proposed": {"sites": None},
    "along an aisle": {"zones": "name,kind,x,y,width,depth\nMain,aisle,25,5,50,2\nIO,input,1,5,2,2"},
}


def two_sites(folder, **tables):
    """A site holds two of the three units. A takes 60 + 10 of a saw's 100, and B 40, so each needs its own."""
    defaults = {
        "routings": "part,step,machine,run_time,setup_time\nA,1,Saw,3,10\nA,2,Mill,1,0\nB,1,Saw,4,0\nB,2,Mill,1,0",
        "demand": "part,quantity\nA,20\nB,10",
        "parts": "part,unit_load\nA,5\nB,5",
        "machines": "machine,owned\nSaw,2\nMill,1",
        "sites": "site,x,y,max_units\nL1,10,0,2\nL2,40,0,2",
    }
    base = {"period_length": 100, "stations": {"input": "IO", "output": "IO"}, "transport": {"system": "tandem"}}
    return write_plant(folder, base, **(defaults | tables))


def solve(plant, settings=None):
    return cellwright.solve(plant, "tandem", settings=settings)


def with_work(shop, **changes):
    return replace(shop, work=replace(shop.work, **changes))


def with_kinds(shop, **changes):
    return replace(shop, kinds=replace(shop.kinds, **changes))


def test_the_plant_passes_without_a_fault(tmp_path):
    result = solve(two_sites(tmp_path, **GIVEN_TIMES))
    # A's 4 trips go to L1 and back. B's 2 go to its saw on L2, to the mill on L1, and back.
    assert stage_row(result, "tandem")["objective"] == 4 * (1 + 1) + 2 * (4 + 2 + 1)
    assert result["vehicle_load"]["time"].to_list() == [4 * (2 + 2) + 2 * (5 + 3 + 2)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda shop: with_work(shop, time=shop.work.time - 10 * (shop.work.time == 70)), "capacity"),
        (lambda shop: with_kinds(shop, usable=shop.kinds.usable * 2), "capacity"),
        (lambda shop: with_work(shop, trips_out=shop.work.trips_out * 5), "vehicle_load"),
        (lambda shop: with_work(shop, trips_in=shop.work.trips_in * 5), "vehicle_load"),
        (lambda shop: with_work(shop, kind=1 - shop.work.kind), "capability"),
    ],
    ids=["a dropped setup", "usable time doubled", "a wrong unit load", "a wrong first load", "the wrong machine"],
)
def test_a_fault_in_the_work_is_caught(tmp_path, monkeypatch, spoil, message):
    plant_fault(monkeypatch, "tasks.tandem.work.read_shop", spoil)
    # With room for the saw's work on the mill, only the capability is wrong.
    machines = "machine,owned,capacity\nSaw,2,100\nMill,1,200"
    with pytest.raises(CheckFailed, match=message):
        solve(two_sites(tmp_path, machines=machines, **GIVEN_TIMES))


@pytest.mark.parametrize(
    ("limit", "settings", "message"),
    [
        ({"max_units": np.full(2, 9.0)}, {}, "site space"),
        ({"max_size": 9}, {"cells.max_size": 1}, "cell size"),
        ({"max_cells": 9, "min_cells": 0}, {"cells.count": 1}, "cell count"),
    ],
)
def test_a_lost_limit_on_cells_is_caught(tmp_path, monkeypatch, limit, settings, message):
    plant_fault(monkeypatch, "tasks.tandem.sites.read_space", lambda space: replace(space, **limit))
    with pytest.raises(CheckFailed, match=message):
        solve(two_sites(tmp_path, **GIVEN_TIMES), settings)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("cells", "unit,cell\nSaw#1,C1\nSaw#2,C1", "given cell"),
        ("allocation", "part,step,unit,quantity\nA,1,Saw#1,10\nA,1,Saw#2,10", "given share"),
        ("allocation", "part,unit\nA,Saw#2\nB,Saw#2", "given share"),
    ],
)
def test_a_lost_pin_is_caught(tmp_path, monkeypatch, name, given, message):
    plant_fault(monkeypatch, f"tasks.cells.given.given_{name}", pl.DataFrame.clear)
    with pytest.raises(CheckFailed, match=message):
        solve(two_sites(tmp_path, **GIVEN_TIMES, **{f"given_{name}": given}))


@pytest.mark.parametrize(
    ("function", "spoil", "message"),
    [
        ("read_times", lambda times: replace(times, service=times.service * 10), "service time"),
        ("read_times", lambda times: replace(times, busy=times.busy / 2), "V time"),
        ("read_transport", lambda moves: replace(moves, service=moves.service * 10), "claims"),
        ("read_transport", lambda moves: replace(moves, busy=moves.busy / 2), "vehicle_load"),
    ],
)
def test_given_times_must_arrive_as_they_are(tmp_path, monkeypatch, function, spoil, message):
    plant_fault(monkeypatch, f"tasks.tandem.times.{function}", spoil)
    with pytest.raises(CheckFailed, match=message):
        solve(two_sites(tmp_path, **GIVEN_TIMES))


@pytest.mark.parametrize("function", ["tasks.tandem.times.read_transport", "factory.resources.vehicle_time"])
def test_a_vehicles_time_doubled_is_caught(tmp_path, monkeypatch, function):
    def doubled(found):
        return replace(found, time=doubled(found.time)) if hasattr(found, "time") else found._replace(capacity=60)

    plant_fault(monkeypatch, function, doubled)
    with pytest.raises(CheckFailed, match="vehicle"):
        solve(two_sites(tmp_path, **GIVEN_TIMES), {"transport.capacity": 30})


@pytest.mark.parametrize("factor", [10, 1.1, 0.1])
@pytest.mark.parametrize("sites", SITES)
def test_derived_times_must_suit_the_distances(tmp_path, monkeypatch, sites, factor):
    plant, settings = two_sites(tmp_path, **SITES[sites]), {"transport.handling_time": 0.5, "transport.capacity": 999}
    assert stage_row(solve(plant, settings), "tandem")["status"] == "optimal"
    plant_fault(monkeypatch, "tasks.tandem.times._distances", lambda distance: distance * factor)
    with pytest.raises(CheckFailed, match="time"):
        solve(plant, settings)


@pytest.mark.parametrize(
    ("table", "spoil", "message"),
    [
        ("cells", lambda rows: rows.head(2), "each of the plant's units"),
        ("tandem", lambda rows: rows.with_columns(pl.col("site").reverse()), "vehicle_load"),
        ("allocation", lambda rows: rows.remove(part="B", step="2"), "leaves out step 2 of B"),
        ("allocation", lambda rows: rows.with_columns(pl.col("quantity") / 2), "demand"),
        ("vehicle_load", lambda rows: rows.with_columns(pl.col("time") + 1), "vehicle_load"),
        ("vehicle_load", lambda rows: rows.clear(), "vehicle_load"),
    ],
)
def test_a_damaged_table_is_caught(tmp_path, monkeypatch, table, spoil, message):
    plant_fault(monkeypatch, "tasks.tandem.tables.plan_tables", lambda tables: tables | {table: spoil(tables[table])})
    with pytest.raises(CheckFailed, match=message):
        solve(two_sites(tmp_path, **GIVEN_TIMES))


def test_a_step_with_more_pieces_than_the_next_has_more_trips_in_and_more_work(tmp_path, monkeypatch):
    lose_pieces(monkeypatch, 1.5)
    result = solve(two_sites(tmp_path, **GIVEN_TIMES))
    # The saws now take 30 of A in 6 trips, and 15 of B in 3. Only 20 and 10 go on, as before.
    assert result["allocation"]["quantity"].to_list() == [30, 20, 15, 10]
    assert stage_row(result, "tandem")["objective"] == (6 * 1 + 4 * 1) + (3 * 4 + 2 * (2 + 1))
    assert result["vehicle_load"]["time"].to_list() == [(6 * 2 + 4 * 2) + (3 * 5 + 2 * (3 + 2))]


def test_a_given_allocation_must_add_up_to_the_steps_own_pieces(tmp_path, monkeypatch):
    lose_pieces(monkeypatch, 1.5)
    with pytest.raises(cellwright.Infeasible) as raised:
        solve(two_sites(tmp_path, given_allocation="part,step,unit,quantity\nA,1,Saw#1,20\nA,2,Mill,20"))
    assert [(v.where, v.amount) for v in raised.value.violations] == [("step 1 of A, period all", 10)]
