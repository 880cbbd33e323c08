import numpy as np
import pytest

import cellwright
from cellwright.factory.travel import TRAVEL_READS, TRAVEL_SETTINGS, needs_no_layout, travel
from cellwright.intake import read_plant
from cellwright.tasks import Context, Stage
from tests.floors import zone
from tests.plants import write_plant

SHOP = {
    "routings": "part,step,machine\nP,1,A\nP,2,B\nP,3,C",
    "machines": "machine,owned\nA,2\nB,1\nC,1",
    "given_layout": "unit,x,y\nA#1,5,5\nA#2,10,5\nB,5,15\nC,35,5",
}


def travel_of(plant):
    result = cellwright.solve(plant, "layout")
    found = travel(Context(Stage("reader", TRAVEL_READS, TRAVEL_SETTINGS, (), None), result, result.settings))

    def between(origin, destination):
        return tuple(matrix[found.index[origin], found.index[destination]] for matrix in (found.distance, found.time))

    return found, between


def test_times_come_from_the_floor_and_only_a_door_places_a_station(tmp_path):
    settings = {"transport": {"speed": 10, "handling_time": 2}}
    found, between = travel_of(write_plant(tmp_path, settings, zones=[zone("Gate", "input", 0, 5, 1, 1)], **SHOP))
    assert (found.given, found.points[-2:]) == (False, ("IN", "OUT"))
    assert between("A#1", "C#1") == (30, 5)
    assert between("IN", "A#2") == (10, 3)
    assert between("B#1", "B#1") == (0, 0)
    assert between("C#1", "OUT") == pytest.approx((np.nan, 2), nan_ok=True)


def test_one_station_is_left_by_the_input_door_and_reached_by_the_output_door(tmp_path):
    zones = [zone("West", "input", 0, 5, 1, 1), zone("East", "output", 50, 5, 1, 1)]
    settings = {"stations": {"input": "IO", "output": "IO"}}
    _, between = travel_of(write_plant(tmp_path, settings, zones=zones, **SHOP))
    assert (between("IO", "A#1")[0], between("A#1", "IO")[0]) == (5, 45)


def test_a_travel_table_replaces_the_floor_as_far_as_it_goes(tmp_path):
    table = "origin,destination,time\nA,B,7\nB,A,9\nB,C,4\nIN,A,1"
    plant = write_plant(tmp_path, travel=table, **SHOP)
    found, between = travel_of(plant)
    assert found.given and not found.by_machine and not needs_no_layout(read_plant(plant, None))
    moves = [
        ("A#2", "B#1"),
        ("B#1", "A#1"),
        ("C#1", "B#1"),
        ("A#1", "A#2"),
        ("IN", "A#2"),
        ("C#1", "OUT"),
        ("A#1", "C#1"),
    ]
    assert [between(*move)[1] for move in moves] == [7, 9, 4, 0, 1, 0, 0.5]
    assert needs_no_layout(read_plant(write_plant(plant, travel=f"{table}\nA,C,3"), None))
