"""Faults in the translation between tables and the sequencing problem, which the evaluator must catch."""

import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from cellwright.tasks import sequencing
from cellwright.tasks.sequencing import numbering
from tests.faults import lose_pieces
from tests.plants import stage_row, write_plant

TRAVEL = {("IN", "A"): 3, ("A", "B"): 5, ("B", "OUT"): 7, ("A", "C"): 1, ("C", "OUT"): 1}


def small_plant(folder):
    """C would do step 2 quickest, but lacks the time. On A and B, work takes 14 + 20 and travel 2 x (3 + 5 + 7)."""
    ends = ["IN", "A", "B", "C", "OUT"]
    return write_plant(
        folder,
        {"routing": {"split": False}},
        parts="part,step_order,unit_load\nP,free,5",
        demand="part,quantity\nP,10",
        routings="part,step,machine,run_time,setup_time\nP,1,A,1,4\nP,2,B,2,0\nP,2,C,1,0",
        machines="machine,owned,capacity\nA,1,100\nB,1,100\nC,1,8",
        travel=[{"origin": a, "destination": b, "time": TRAVEL.get((a, b), 50)} for a in ends for b in ends if a != b],
    )


def objective(plant):
    return stage_row(cellwright.solve(plant, "sequencing"), "sequencing")["objective"]


def spoil(monkeypatch, holder, name, change):
    """Only the adapter sees the change: the evaluator still gets sound facts."""
    sound = getattr(holder, name)
    monkeypatch.setattr(holder, name, lambda *given: change(sound(*given)))


def test_the_sound_plant(tmp_path):
    assert objective(small_plant(tmp_path)) == 64


@pytest.mark.parametrize(
    ("fact", "change", "words"),
    [
        ("_between_places", lambda times: times * 10, "claims"),
        ("step_loads", lambda loads: loads.with_columns(time=pl.col("quantity") * pl.col("run_time")), "claims"),
        ("step_moves", lambda moves: moves.with_columns(trips=1), "claims"),
        ("step_moves", lambda moves: moves.with_columns(trips_in=1), "claims"),
        ("with_unit_time", lambda pools: pools.with_columns(pl.col("with_overtime") * 2), "capacity"),
    ],
    ids=["travel x 10", "dropped setup", "wrong unit load", "wrong unit load in", "usable time doubled"],
)
def test_a_fault_on_the_way_to_the_solver(tmp_path, monkeypatch, fact, change, words):
    spoil(monkeypatch, numbering, fact, change)
    with pytest.raises(CheckFailed, match=words):
        objective(small_plant(tmp_path))


def test_a_dropped_precedence(tmp_path, monkeypatch):
    routings = "part,step,machine,after\nP,1,B,\nP,2,A,1"
    spoil(monkeypatch, numbering, "precedences", lambda pairs: pairs.clear())
    with pytest.raises(CheckFailed, match="precedence"):
        objective(write_plant(small_plant(tmp_path), routings=routings))


def test_a_tandem_vehicles_time_doubled(tmp_path, monkeypatch):
    """Going against the order of the steps is quicker for the load, and takes the vehicle 20 of its 15 minutes."""
    plant = write_plant(
        tmp_path,
        {"transport": {"system": "tandem", "capacity": 15}},
        parts="part,step_order\nP,free",
        routings="part,step,machine\nP,1,A\nP,2,B",
        sites="site,max_units\nL1,1\nL2,1",
        given_cells="unit,cell\nA,C1\nB,C2",
        given_tandem="cell,site\nC1,L1\nC2,L2",
        travel="origin,destination,time\nL1,L2,9\nL2,L1,4",
        vehicle_times="vehicle,origin,destination,time\nV,L1,L2,10\nV,L2,L1,20",
    )
    spoil(monkeypatch, numbering, "vehicle_time", lambda time: time._replace(capacity=2 * time.capacity))
    with pytest.raises(CheckFailed, match="vehicles"):
        objective(plant)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.with_columns(pl.col("position").reverse()), "claims"),
        (lambda rows: rows.with_columns(pl.col("machine").reverse()), "capability"),
        (lambda rows: rows.head(1), "steps"),
    ],
)
def test_a_fault_on_the_way_back(tmp_path, monkeypatch, change, words):
    spoil(monkeypatch, sequencing, "_sequences", change)
    with pytest.raises(CheckFailed, match=words):
        objective(small_plant(tmp_path))


def test_a_step_with_more_pieces_than_the_next(tmp_path, monkeypatch):
    """Step 1 takes 20 pieces in one batch, which come in 4 trips. The 10 that go on take 2 trips for each move."""
    lose_pieces(monkeypatch, 2)
    assert objective(small_plant(tmp_path)) == (20 + 4) + 20 + 4 * 3 + 2 * 5 + 2 * 7


def test_a_step_shared_evenly_between_cells_is_done_in_the_first(tmp_path):
    """Solver and evaluator must break the tie alike: A#1 is 10 from B, and A#2 is 30."""
    plant = write_plant(
        tmp_path,
        {"transport": {"speed": 1}, "layout": {"keep_cells": False}},
        parts="part,step_order,unit_load\nP,free,2",
        demand="part,quantity\nP,2",
        routings="part,step,machine\nP,1,A\nP,2,B",
        machines="machine,owned\nA,2\nB,1",
        given_cells="unit,cell\nA#1,x\nB,x\nA#2,y",
        given_allocation="part,step,unit,quantity\nP,1,A#1,1\nP,1,A#2,1",
        given_layout="unit,x,y\nA#1,5,5\nB,15,5\nA#2,45,5",
    )
    assert objective(plant) == 10
