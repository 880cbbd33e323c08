"""The shape `double_row`, from a plant's files. The stage's evaluator checks every layout here as well."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import cellwright
from cellwright.factory.floor.geometry import Floor, Zone, apart
from cellwright.schemas.settings import Settings
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Limits
from cellwright.tasks import Context
from cellwright.tasks.layout import STAGE
from cellwright.tasks.layout.along_track import note_track
from cellwright.tasks.layout.in_row import solve_in_double_row
from tests.plants import stage_row, write_plant

MACHINES = "machine,owned,width,depth\nSaw,1,4,2\nMill,1,2,3\nDrill,1,2,1"
FLOWS = "origin,destination,trips\nSaw,Mill,10\nMill,Drill,8\nSaw,Drill,1"


def laid_out(folder, layout=(), **tables):
    settings = {"effort": 0.1, "layout": {"shape": "double_row", "clearance": 1, **dict(layout)}}
    return cellwright.solve(write_plant(folder, settings, **{"machines": MACHINES, "flows": FLOWS} | tables), "layout")


@pytest.mark.parametrize(
    ("layout", "travel"), [({}, 27), ({"aisle_width": 2}, 49), ({"aisle_width": 2, "width": 9}, 49)]
)
def test_the_example_of_the_manual(tmp_path, layout, travel):
    row = stage_row(laid_out(tmp_path, layout), "layout")
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(travel))


def test_units_front_a_drawn_aisle_among_a_door_a_column_and_a_pin(tmp_path):
    zones = "name,kind,x,y,width,depth\nWay,aisle,10,4,20,3\nIn,input,0,4,0,0\nColumn,blocked,1,6,1,1"
    tables = {"zones": zones, "flows": f"{FLOWS}\nIN,Saw,50", "given_layout": "unit,x,y\nDrill#1,6,2"}
    boxes = laid_out(tmp_path, {"width": 20, "depth": 10}, **tables)["layout"].sort("machine")
    assert boxes["machine", "x", "y"].rows() == [("Drill", 6, 2), ("Mill", 2.5, 7), ("Saw", 2, 1.5)]


def test_a_short_building_gets_a_cure_that_works(tmp_path):
    with pytest.raises(cellwright.Infeasible) as raised:
        laid_out(tmp_path, {"width": 4.5, "depth": 10})
    width = float(re.findall(r"layout.width to ([\d.]+),", str(raised.value))[0])
    assert width == 5
    assert laid_out(tmp_path, {"width": width, "depth": 10})["layout"].height == 3


def test_a_unit_that_is_too_deep_is_named(tmp_path):
    with pytest.raises(cellwright.Infeasible, match=r"Mill#1 is 0.5 m too deep"):
        laid_out(tmp_path, {"width": 30, "depth": 6})


def test_a_least_distance_is_kept_along_the_track(tmp_path):
    boxes = laid_out(tmp_path, closeness="a,b,min_distance\nSaw,Mill,4")["layout"]
    assert np.ptp(boxes.filter(boxes["machine"] != "Drill")["x"].to_numpy()) == pytest.approx(2 + 4 + 1)


@pytest.mark.parametrize(("count", "weight", "subjects"), [(15, 1, []), (16, -1, ["layout.method", "closeness"])])
def test_what_is_left_undone_is_said(count, weight, subjects):
    context = Context(STAGE, {}, Settings(layout={"method": "exact"}))
    note_track(context, FloorProblem(np.ones((count, 2)), np.full((count, count), weight), np.full((count, 4), np.nan)))
    assert [each.subject for each in context.assumptions] == ["layout.shape", *subjects]


@pytest.mark.parametrize("seed", range(12))
def test_boxes_keep_off_walls_zones_pins_and_each_other(seed):
    random, count, gap = np.random.default_rng(seed), 9, 0.5 * (seed % 3)
    sizes, weights = random.uniform(1, 4, (count, 2)), np.triu(random.integers(-2, 9, (count + 1, count + 1)), 1)
    zones = [Zone("column", "blocked", (*random.uniform((8, 0), (50, 12)), 0.3, 1)) for _ in range(6)]
    floor, pins = Floor((0, 0), (50, 12), tuple(zones), "track", seed % 2), np.full((count, 4), np.nan)
    pins[0] = 4, random.uniform(2, 10), *sizes[0, ::-1]
    problem = FloorProblem(sizes, 1.0 * (weights + weights.T), pins, np.array([[0.0, 6]]), floor, gap)
    problem = replace(problem, cells=np.arange(count) % 3 if seed > 5 else None, least_gaps=((1, 2, 5), (0, 3, 2)))
    boxes = solve_in_double_row(problem, "auto", Limits(seed, 0.1)).plan
    low, high = boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2
    between = apart(boxes, boxes) + 1e-6
    assert (boxes[0] == pins[0]).all() and boxes[1:, 2:] == pytest.approx(sizes[1:])
    assert (low > -1e-6).all() and (high < np.add(floor.high, 1e-6)).all()
    assert (apart(boxes, floor.boxes()) > -1e-6).all() and (between[np.triu_indices(count, 1)] >= gap).all()
    assert between[1, 2] >= 5 and between[0, 3] >= 2
    assert np.abs(boxes[1:, 1] - 6) - sizes[1:, 1] / 2 == pytest.approx(max(gap, floor.crossing) / 2, abs=1e-6)
    for one, other in combinations(problem.members, 2):
        assert max(low[one, 0].min() - high[other, 0].max(), low[other, 0].min() - high[one, 0].max()) > gap - 1e-6
