"""A fault on the way from the tables to a layout solver, or back, fails the check."""

from dataclasses import replace

import numpy as np
import pytest

import cellwright
from cellwright.checks.distances import sealed_rooms
from cellwright.factory.floor.geometry import Floor, Zone
from cellwright.factory.floor.grid import sealed_off
from cellwright.schemas.errors import CheckFailed
from tests.faults import lose_pieces, plant_fault, times
from tests.floors import zone
from tests.plants import stage_row, write_plant

SHOP = {
    "routings": "part,step,machine,run_time\nP,1,A,1\nP,2,B,1\nP,3,C,1",
    "parts": "part,unit_load\nP,10",
    "demand": "part,quantity\nP,100",
    "machines": "machine,owned,width,depth\nA,1,4,2\nB,1,2,2\nC,1,2,2",
}
SHAPES = {
    "floor": {},
    "aisles": {"zones": [zone("Main", "aisle", 10, 1, 20, 2), zone("Gate", "input", 0.5, 1, 1, 2)]},
    "sites": {"sites": "site,x,y\nS1,0,0\nS2,10,0\nS3,30,0"},
}


def lay_out(folder, layout=None, until="layout", **tables):
    settings = {"effort": 0.05, "layout": {"method": "published", "keep_cells": False} | (layout or {})}
    return cellwright.solve(write_plant(folder, settings, **SHOP | tables), until)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("factory.floor.distances.distances", lambda found: found * 10, "The distance from"),
        ("factory.trips.part_trips", times("trips", 10), "moves add up to"),
        ("factory.queues.queue_trips", times("trips", 10), "moves add up to"),
        ("factory.floor.moves.design_moves", lambda moves: moves[1:], "moves add up to"),
        ("tasks.layout.request.sized_units", times("width", 0.5), "wrong size"),
    ],
)
def test_a_fault_is_caught_in_every_shape(tmp_path, monkeypatch, shape, name, spoil, words):
    plant_fault(monkeypatch, name, spoil)
    with pytest.raises(CheckFailed, match=words):
        lay_out(tmp_path, **SHAPES[shape])


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        (
            "tasks.layout.on_floor.floor_problem",
            lambda problem: replace(problem, weights=problem.weights * 2),
            "claims",
        ),
        ("tasks.layout.on_floor.floor_problem", lambda problem: replace(problem, clearance=0.0), "closer than"),
        ("tasks.layout.on_floor.floor_problem", lambda problem: replace(problem, pins=problem.pins + 1), "off its pin"),
        ("factory.floor.building.building", lambda floor: replace(floor, zones=()), "lacks a zone or a wall"),
        ("factory.floor.building.building", lambda floor: replace(floor, high=(60, 20)), "lacks a zone or a wall"),
        ("solvers.layout.solve.solve_floor", lambda solved: replace(solved, plan=solved.plan[::-1]), "wrong size"),
    ],
)
def test_a_floor_translated_wrongly_is_caught(tmp_path, monkeypatch, name, spoil, words):
    plant_fault(monkeypatch, name, spoil)
    with pytest.raises(CheckFailed, match=words):
        zones = [zone("Pit", "blocked", 25, 15, 2, 2)]
        lay_out(tmp_path, {"width": 30, "depth": 20}, zones=zones, given_layout="unit,x,y\nB,10,10")


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("tasks.layout.on_sites._between", lambda between: between * 10, "claims"),
        ("tasks.layout.on_sites._pinned_sites", lambda pins: np.roll(pins, 1), "off its pin"),
        ("solvers.sites.solve_sites", lambda solved: replace(solved, plan=solved.plan * 0), "holds 3 units"),
    ],
)
def test_sites_translated_wrongly_are_caught(tmp_path, monkeypatch, name, spoil, words):
    plant_fault(monkeypatch, name, spoil)
    monkeypatch.setattr("cellwright.tasks.layout.on_sites.overflow", lambda *_: ())
    with pytest.raises(CheckFailed, match=words):
        lay_out(tmp_path, given_layout="unit,site\nA,S1", **SHAPES["sites"])


def test_trips_lost_in_sharing_them_among_like_units_are_caught(tmp_path, monkeypatch):
    plant_fault(monkeypatch, "factory.trips.shared_out", times("weight", 0.5))
    with pytest.raises(CheckFailed, match="moves add up to"):
        lay_out(tmp_path, until="baseline", machines="machine,owned\nA,2\nB,1\nC,1")


def test_a_step_with_more_pieces_than_the_next_has_more_trips(tmp_path, monkeypatch):
    """Steps 1 and 2 take 300 pieces and step 3 takes 100, in loads of 10. The legs are 5, 10 and 7 long."""
    lose_pieces(monkeypatch, 3, position=2)
    zones, given = [zone("Gate", "input", 0, 0, 1, 1)], "unit,x,y\nA,5,0\nB,15,0\nC,22,0"
    result = lay_out(tmp_path, zones=zones, given_layout=given)
    assert stage_row(result, "layout")["objective"] == 30 * 5 + 30 * 10 + 10 * 7


def test_the_check_and_the_factory_find_the_same_sealed_rooms():
    sealed = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        walls = [(*rng.integers(0, 21, 2), *rng.permutation([rng.choice([0, 2]), 24])) for _ in range(4)]
        zones = [Zone("Wall", "blocked", wall) for wall in walls]
        zones += [Zone("Door", kind, (*rng.integers(0, 21, 2), 2, 2)) for kind in ("input", "output")[: 1 + seed % 2]]
        floor = Floor((0, 0), (20, 20 if seed % 3 else np.inf), tuple(zones))
        area = sealed_off(floor)[:, 2:].prod(axis=1).sum()
        assert np.ptp(sealed_rooms(floor), axis=1).prod(axis=1).sum() == pytest.approx(area)
        sealed += area > 0
    assert 20 < sealed < 200
