"""The checks' own distances and times: sound travel always passes them, and spoiled travel does not."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cellwright.checks.travel import confirmed_busy_time, confirmed_travel
from cellwright.factory.travel import TRAVEL_READS, VEHICLE_SETTINGS, travel
from cellwright.factory.view import Declaration, PlantView
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.settings import Settings
from tests.faults import plant_fault
from tests.floors import zone


def view(settings, **tables):
    frames = {}
    for key, rows in tables.items():
        name = key.replace("input_", "input.")
        types = TABLES[name].types
        frames[name] = pl.DataFrame([{column: row.get(column) for column in types} for row in rows], types)
    return PlantView(Declaration("reader", TRAVEL_READS, VEHICLE_SETTINGS), frames, Settings(**settings))


def random_plant(seed, aisles=True, sites=False, tables=False, count=None):
    """Anything goes: zones overlap, walls are lines, and units stand on zones or outside. Round figures make ties."""
    rng = np.random.default_rng(seed)
    step = rng.choice([1, 2, 0.1, 1 / 3, 1e-9])

    def box(*sizes):
        drawn = np.round(np.array([*rng.uniform(-2, 32, 2), *rng.permutation(sizes)]) / step) * step
        return dict(zip(("x", "y", "width", "depth"), drawn.tolist(), strict=True))

    def some(most, least=0):
        return range(rng.integers(least, most + 1))

    def pairs(names, column):
        share = rng.choice([0.1, 0.4, 1])
        listed = [(a, b) for a in names for b in names if rng.random() < share]
        return [{"origin": a, "destination": b, column: float(rng.integers(0, 30))} for a, b in listed]

    zones = [("aisle", box(rng.choice([0, 2, 3]), rng.choice([2, 10, 30, 60]))) for _ in some(5, 1) if aisles]
    zones += [("blocked", box(rng.choice([0, 1, 6]), rng.choice([2, 12, 70]))) for _ in some(4)]
    zones += [(kind, box(*rng.choice([0, 2, 4], 2))) for kind in ("input", "output") for _ in some(2)]
    zones += [("building", {"x": 15, "y": 15, "width": 30, "depth": 30}) for _ in some(1)]
    floor = [{"name": rng.choice(["IN", "OUT", f"Z{i}"]), "kind": kind, **at} for i, (kind, at) in enumerate(zones)]
    units = [{"unit": f"M{i // 2}#{i % 2 + 1}", "machine": f"M{i // 2}"} for i in range(count or rng.integers(3, 22))]
    layout = [unit | box(*rng.uniform(1, 4, 2)) for unit in units]
    transport = {key: 7.0 for key in ("speed", "empty_speed", "handling_time") if rng.random() < 0.5}
    settings = {"stations": {"input": "IN", "output": str(rng.choice(["IN", "OUT"]))}, "transport": transport}
    names, given = [f"S{i}" for i in some(6, 1)], {}
    if sites:
        layout = [unit | {"site": rng.choice(names)} for unit in layout]
        located = rng.choice([0, 0.7, 1])
        given["input_sites"] = [{"site": name} | (box(0, 0) if rng.random() < located else {}) for name in names]
        given["input_distances"] = pairs([*names, "IN", "OUT", "Crossing"], "distance") if rng.random() < 0.7 else []
        if rng.random() < 0.4:
            transport["system"] = "tandem"
            given["tandem_times"] = pairs([*names, "IN", "OUT"], "time") if tables and rng.random() < 0.5 else []
    if tables:
        known = [*names, "IN", "OUT", "M0", "M1", "M2", "M0#1", "M1#1", "M3#2"]
        given["input_travel"] = pairs([name for name in known if rng.random() < 0.6], "time")
        layout, floor = (layout, floor) if rng.random() < 0.8 else ([], [])
    return view(settings, units=units, layout=layout, floor=floor, **given)


@pytest.mark.parametrize("tables", [False, True])
@pytest.mark.parametrize("sites", [False, True])
@pytest.mark.parametrize("aisles", [False, True])
def test_sound_travel_is_confirmed_on_any_floor(aisles, sites, tables):
    for seed in range(25):
        plant = random_plant(seed, aisles, sites, tables)
        found = confirmed_travel(plant)
        np.testing.assert_array_equal(found.distance, travel(plant).distance)
        assert (confirmed_busy_time(plant, found) >= found.time).all()


@pytest.mark.parametrize("factor", [0.8, 1.2, 10])
@pytest.mark.parametrize("aisles", [False, True])
def test_distances_out_of_scale_are_caught(monkeypatch, aisles, factor):
    plant_fault(monkeypatch, "factory.floor.distances.distances", lambda found: found * factor)
    for seed in range(15):
        with pytest.raises(CheckFailed, match="The distance from"):
            confirmed_travel(random_plant(seed, aisles, count=8))


def two_bays(**settings):
    """A and B are 10 apart along an aisle, and 4 from its centre line."""
    units = [{"unit": name, "machine": name} for name in "AB"]
    layout = [unit | {"x": x, "y": 4, "width": 2, "depth": 2} for unit, x in zip(units, (5, 15), strict=True)]
    floor = [zone("Main", "aisle", 10, 0, 20, 2)]
    return view({"transport": settings}, units=units, layout=layout, floor=floor)


def test_a_unit_with_no_way_to_an_aisle_is_as_far_as_it_is_directly():
    units = [{"unit": name, "machine": name} for name in "AB"]
    layout = [unit | {"x": x, "y": 4, "width": 2, "depth": 2} for unit, x in zip(units, (5, 90), strict=True)]
    floor = [zone("Main", "aisle", 10, 0, 20, 2), zone("Store", "blocked", 90, 4, 6, 6)]
    assert confirmed_travel(view({}, units=units, layout=layout, floor=floor)).distance[0, 1] == 85


def test_a_distance_that_ignores_the_aisles_is_caught(monkeypatch):
    plant = two_bays(speed=2, handling_time=1, empty_speed=6)
    found = confirmed_travel(plant)
    assert (found.distance[0, 1], found.time[0, 1], confirmed_busy_time(plant, found)[0, 1]) == (18, 10, 13)
    plant_fault(monkeypatch, "factory.floor.distances.distances", lambda found: found.clip(max=10))
    with pytest.raises(CheckFailed, match="distance from A to B, 10"):
        confirmed_travel(plant)


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("loaded_speed", lambda speed: speed * 2),
        ("empty_time", lambda time: time * 0),
        ("travel", lambda found: replace(found, given=True)),
        ("travel", lambda found: replace(found, points=found.points[::-1])),
    ],
)
def test_a_wrong_time_is_caught(monkeypatch, name, spoil):
    plant_fault(monkeypatch, f"factory.travel.{name}", spoil)
    with pytest.raises(CheckFailed):
        confirmed_busy_time(two_bays(), confirmed_travel(two_bays()))


@pytest.mark.parametrize("table", ["input_distances", "input_travel", "tandem_times"])
def test_a_table_read_the_wrong_way_round_is_caught(monkeypatch, table):
    units = [{"unit": name, "machine": name} for name in "AB"]
    layout = [unit | {"x": 0, "y": 0, "width": 2, "depth": 2, "site": f"At {unit['unit']}"} for unit in units]
    ways = [("At A", "At B", 3.0), ("At B", "At A", 5.0)]
    rows = [{"origin": a, "destination": b, "distance": value, "time": value} for a, b, value in ways]
    plant = view({"transport": {"speed": 1}}, units=units, layout=layout, **{table: rows})
    assert confirmed_travel(plant).time[0, 1] == 3
    plant_fault(monkeypatch, "factory.travel.listed", np.transpose)
    with pytest.raises(CheckFailed, match="from A to B, 5"):
        confirmed_travel(plant)
