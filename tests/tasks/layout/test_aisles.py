"""Rows along aisles: proposed halls, buildings of any shape, and the ways that loads take."""

from itertools import combinations, pairwise, permutations, product

import numpy as np
import polars as pl
import pytest
from scipy.ndimage import binary_erosion, label

import cellwright
from cellwright.checks.access import unreachable
from tests.checkout import ROOT
from tests.floors import boxes, gap, outline, random_shop, write_floor, zone
from tests.plants import stage_row, write_plant, write_workshop

QUICK = {"effort": 0.2}
LOOKS = {"south": (0, -1), "north": (0, 1), "west": (-1, 0), "east": (1, 0)}
# The side of a square of the raster on which ways are sought.
STEP = 0.1


def within(polygon, points):
    """By counting the walls that a ray from each point crosses."""
    x, y, crossed = points[..., 0], points[..., 1], 0
    for (x1, y1), (x2, y2) in zip(polygon, np.roll(polygon, 1, axis=0), strict=True):
        crossed = crossed + (((y1 > y) != (y2 > y)) & (x < x1 + (y - y1) * (x2 - x1) / ((y2 - y1) or 1)))
    return crossed % 2 == 1


def assert_every_unit_is_reached(result, width, polygon=None):
    """A square vehicle, a little smaller for the raster's sake, drives from every door to each unit's side."""
    layout, floor = result["layout"], result["floor"]
    hall = boxes(floor.filter(kind="building"), "name")["building"]
    low, count = hall[:2] - hall[2:] / 2, np.ceil(hall[2:] / STEP).astype(int)
    squares = low + (np.stack(np.indices(count), axis=-1) + 0.5) * STEP

    def on(box, margin=0.0):
        return (abs(squares - box[:2]) < box[2:] / 2 + margin).all(axis=-1)

    free = np.ones(count, bool) if polygon is None else within(polygon, squares)
    for box in boxes(result.table("input.zones").filter(kind="blocked"), "name").values():
        free &= ~on(box)
    for box in boxes(layout, "unit").values():
        assert free[on(box)].all(), "a unit crosses a wall, a column or another unit"
        free &= ~on(box)
    size = round(width / STEP) - 3
    rooms = label(binary_erosion(binary_erosion(free, np.ones((size, 1))), np.ones((1, size))))[0]
    doors = boxes(floor.filter(pl.col("kind").is_in(["input", "output"])), "kind").values()
    driven = set.intersection(*(set(rooms[on(door, width / 2)]) for door in doors)) - {0}
    for (unit, box), side in zip(boxes(layout, "unit").items(), layout["facing"], strict=True):
        look = np.array(LOOKS[side])
        dock = np.array(
            [*box[:2] + look * (box[2:] + width) / 2, *np.where(look, 2 * STEP, np.maximum(box[2:], width))]
        )
        assert driven & set(rooms[on(dock)]), unit


def random_building(rng, area):
    """A hall with a corner cut away and a slanted wall, somewhere far from the origin."""
    width, depth = np.sqrt(area) * rng.permutation([1.2, 0.9])
    x, y, slant = rng.uniform(0.6, 0.85) * width, rng.uniform(0.6, 0.85) * depth, rng.uniform(0, 0.25) * width
    corners = np.array([(0, 0), (width, 0), (width, y), (x, y), (x, depth), (slant, depth)]).round(2)
    return corners + rng.choice([0, -40, 5_400_000], 2), width, depth


@pytest.mark.parametrize("seed", range(8))
def test_in_a_random_building_nothing_crosses_anything_and_every_unit_is_reached(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sizes, flows = random_shop(rng, int(rng.integers(6, 22)))
    polygon, width, depth = random_building(rng, 200 + 5 * sum((w + 1) * (d + 1) for w, d in sizes.values()))
    x, y = polygon[0]
    zones = [zone("IN", "input", x + width / 3, y + 0.5, 3, 1), zone("OUT", "output", x + width - 0.5, y + 6, 1, 3)]
    columns = polygon[0] + rng.uniform(0.3, 0.6, (3, 2)) * (width, depth)
    zones += [zone(f"Column {i}", "blocked", *at.round(1), 0.4, 0.4) for i, at in enumerate(columns)]
    plant = write_floor(
        tmp_path,
        sizes,
        flows | {("IN", "M1"): 30, ("M2", "OUT"): 30},
        {"aisle_width": 2.5, "rotate": seed != 4, "keep_cells": bool(seed % 2)},
        zones=zones,
        outline=[{"x": x, "y": y} for x, y in polygon],
        closeness="a,b,min_distance\nM0,M1,7",
        given_cells=[{"unit": name, "cell": f"C{i % 3}"} for i, name in enumerate(sizes)],
        given_layout=[{"unit": "M3", "x": x + width - 6, "y": y + 2.5}] if seed % 3 == 2 else None,
    )
    result = cellwright.solve(plant, "layout", settings=QUICK)
    units = boxes(result["layout"])
    assert all(gap(*pair) >= 1 for pair in combinations(units.values(), 2))
    assert gap(units["M0"], units["M1"]) >= 7
    paved = boxes(result["floor"].filter(pl.col("kind").is_in(["aisle", "input", "output"])), "name")
    assert all(gap(*pair) >= 0 for pair in product(units.values(), paved.values()))
    assert_every_unit_is_reached(result, 2.5, polygon)
    assert unreachable(result["layout"], result["floor"]) == []


def test_one_aisle_gets_the_best_order_of_like_units(tmp_path):
    """Six places, three on each side. Neighbours in a row are 3 apart, and other trips go to the aisle and back."""
    _, flows = random_shop(np.random.default_rng(1), 6)
    layout, main = {"width": 8, "depth": 7}, zone("Main", "aisle", 4, 3.5, 8, 3)
    plant = write_floor(tmp_path, {f"M{i}": (2, 2) for i in range(6)}, flows, layout, zones=[main])

    def distance(one, other):
        along = 3 * abs(one % 3 - other % 3)
        return along if one // 3 == other // 3 and along == 3 else along + 5

    best = min(
        sum(trips * distance(at[int(a[1])], at[int(b[1])]) for (a, b), trips in flows.items())
        for at in permutations(range(6))
    )
    assert stage_row(cellwright.solve(plant, "layout"), "layout")["objective"] == pytest.approx(best)


def test_routings_get_a_hall_whose_layout_reads_back(tmp_path):
    plant = write_workshop(tmp_path, layout={})
    result = cellwright.solve(plant, "traffic")
    floor, objective = result["floor"], stage_row(result, "layout")["objective"]
    assert {"building", "aisle", "input", "output"} <= set(floor["kind"])
    assert_every_unit_is_reached(result, 3)
    width, depth = floor.filter(kind="building").select("width", "depth").row(0)
    note = f"A hall of {width:g} x {depth:g} m is proposed, of which the machines cover {24 / width / depth:.0%}."
    assert note in result["assumptions"]["note"]

    # Each path is as long as its trips are far, and the aisles carry what the paths along them do.
    paths = (
        result["paths"]
        .filter(floor="design")
        .group_by("origin", "destination")
        .agg(length=(pl.col("x").diff().abs() + pl.col("y").diff().abs()).sum(), corners=pl.concat_list("x", "y"))
    )
    traced = {frozenset((a, b)): (length, corners) for a, b, length, corners in paths.rows()}
    moves = [(traced[frozenset((a, b))], n, far) for a, b, n, far in result["trips"].drop("period", "part").rows()]
    assert all(length * trips == pytest.approx(far) for (length, _), trips, far in moves)
    stretches = result["traffic"].filter(floor="design").select("x1", "y1", "x2", "y2", "trips").to_numpy()
    for *ends, trips in stretches:
        middle = np.reshape(ends, (2, 2)).mean(axis=0)
        passing = [n for (_, way), n, _ in moves for leg in pairwise(way) if passes(leg, middle)]
        assert sum(passing) == pytest.approx(trips)

    for tables in ({}, {"given_floor": floor, "given_layout": result["layout"].drop("facing")}):
        again = cellwright.solve(write_plant(plant, **{"given_layout": result["layout"], **tables}), "layout")
        assert again["floor"].equals(floor)
        assert stage_row(again, "layout")["objective"] == pytest.approx(objective)


def passes(leg, point):
    return (np.min(leg, axis=0) - 1e-6 <= point).all() and (point <= np.max(leg, axis=0) + 1e-6).all()


@pytest.mark.parametrize(
    ("layout", "tables"),
    [
        ({"aisle_width": 0}, {}),
        ({"clearance": 0}, {}),
        ({}, {"sites": [{"site": f"S{i}", "x": 5 * i, "y": 0} for i in range(6)]}),
        ({}, {"given_layout": "unit,x,y\nSaw,1,1\nLathe,4,1\nGrinder,7,1\nPress,1,6\nMill,4,6\nDrill,7,6"}),
    ],
)
def test_some_floors_get_no_hall(tmp_path, layout, tables):
    plant = write_plant(write_workshop(tmp_path, layout=layout), **tables)
    result = cellwright.solve(plant, "layout", settings=QUICK)
    assert set(result["floor"]["kind"]) <= {"cell"}
    assert result["layout"]["facing"].count() == 0


def test_proposed_aisles_make_no_plant_infeasible(tmp_path):
    result = cellwright.solve(ROOT / "tests/cases/answers/own-aisle-infeasible", "layout")
    assert "aisle" in result["floor"]["kind"] and stage_row(result, "layout")["objective"] <= 955
    sizes, layout = dict.fromkeys("ABCDEF", (2, 2)), {"width": 9, "depth": 6, "aisle_width": 3}
    result = cellwright.solve(write_floor(tmp_path, sizes, {("A", "B"): 1}, layout), "layout")
    assert "aisle" not in result["floor"]["kind"]
    assert result["assumptions"].filter(kind="warning")["note"].str.contains("no room for aisles").any()


def test_a_front_is_turned_to_the_aisle(tmp_path):
    machines = [{"machine": name, "width": 1.5, "depth": 4, "owned": 1, "access": "front"} for name in "ABC"]
    machines += [{"machine": name, "width": 4, "depth": 1.5, "owned": 1, "access": "front"} for name in "DE"]
    plant = write_floor(tmp_path, {}, {("A", "D"): 3, ("D", "E"): 9, ("B", "C"): 1}, {"aisle_width": 2})
    layout = cellwright.solve(write_plant(plant, machines=machines), "layout")["layout"]
    fronts = pl.when(pl.col("facing").is_in(["north", "south"])).then("width").otherwise("depth")
    assert layout.select(fronts).to_series().to_list() == [1.5, 1.5, 1.5, 4, 4]


def test_a_load_goes_around_machines_and_a_unit_with_no_way_is_named(tmp_path):
    """The aisle's centre line is y = 1. Hidden stands behind Wide, which reaches from x = 5 to 15."""
    sizes, flows = {"Wide": (10, 2), "Hidden": (2, 2), "Far": (2, 2)}, {("Hidden", "Far"): 1}
    pins = "unit,x,y,facing\nWide,10,3,\nHidden,12,6,{}\nFar,28,3,"
    main, layout = zone("Main", "aisle", 15, 1, 30, 2), {"width": 30, "depth": 12}

    def solved(side):
        plant = write_floor(tmp_path, sizes, flows, layout, zones=[main], given_layout=pins.format(side))
        result = cellwright.solve(plant, "layout")
        warnings = result["assumptions"].filter(kind="warning")["note"].to_list()
        return (
            stage_row(result, "layout")["objective"],
            result["layout"].filter(machine="Hidden")["facing"][0],
            warnings,
        )

    # East until a vehicle is clear of Wide at x = 16, then down, along and up.
    assert solved("") == (pytest.approx(4 + 5 + 12 + 2), "east", [])
    assert solved("north")[0] == pytest.approx(2 + 4 + 7 + 12 + 2)
    assert solved("south")[2] == [
        "No way as wide as an aisle leads to Hidden#1. Make room, or set their access to none."
    ]


def test_a_cell_too_long_for_one_aisle_takes_two(tmp_path):
    names = [f"M{i}" for i in range(24)]
    cells = [{"unit": name, "cell": "Large" if i < 18 else "Small"} for i, name in enumerate(names)]
    flows = dict.fromkeys(pairwise(names), 5) | {("IN", "M0"): 5}
    layout, door = (
        {"width": 23, "depth": 24, "aisle_width": 3, "keep_cells": True},
        zone("IN", "input", 0.5, 11.5, 1, 3),
    )
    plant = write_floor(tmp_path, dict.fromkeys(names, (2, 2)), flows, layout, zones=[door], given_cells=cells)
    result = cellwright.solve(plant, "layout")
    units = boxes(result["layout"])
    assert gap(outline([units[name] for name in names[:18]]), outline([units[name] for name in names[18:]])) >= 0
    assert_every_unit_is_reached(result, 3)


@pytest.mark.parametrize("aisle_width", [0, 2])
def test_of_equal_floors_the_one_nearest_to_todays_is_chosen(tmp_path, aisle_width):
    sizes, flows = random_shop(np.random.default_rng(2), 5)
    plant = write_floor(tmp_path, sizes, flows, {"aisle_width": aisle_width})
    first = cellwright.solve(plant, "layout")
    write_plant(plant, current_layout=first["layout"], current_floor=first["floor"] if aisle_width else None)
    for seed in (1, 2):
        again = cellwright.solve(plant, "layout", settings={"seed": seed})
        assert again["layout"]["x", "y"].to_numpy() == pytest.approx(first["layout"]["x", "y"].to_numpy())


@pytest.mark.parametrize("shape", ["floor", "double_row"])
def test_a_few_moves_keep_least_distances_and_the_track(tmp_path, shape):
    sizes, flows = {"A": (2, 2), "B": (2, 4), "C": (2, 2)}, {("A", "B"): 50, ("A", "C"): 1}
    today, layout = "unit,x,y\nA,0,1.5\nB,40,2.5\nC,20,-1.5", {"shape": shape, "max_moves": 1}
    apart = "a,b,min_distance\nA,B,5" if shape == "floor" else None
    plant = write_floor(tmp_path, sizes, flows, layout, current_layout=today, closeness=apart)
    units = boxes(cellwright.solve(plant, "layout")["layout"])
    if apart:
        assert 5 <= gap(units["A"], units["B"]) < 10
    else:
        assert units["A"][0] == units["B"][0]
        assert [abs(y) - depth / 2 for _, y, _, depth in units.values()] == [0.5] * 3


def test_in_a_vast_building_the_units_stand_together_between_its_doors(tmp_path):
    sizes, flows = random_shop(np.random.default_rng(3), 12)
    zones = [zone("IN", "input", 0.5, 700, 1, 3), zone("OUT", "output", 0.5, 720, 1, 3)]
    layout, flows = {"width": 5000, "depth": 3000, "aisle_width": 3}, flows | {("IN", "M0"): 20, ("M11", "OUT"): 20}
    result = cellwright.solve(write_floor(tmp_path, sizes, flows, layout, zones=zones), "layout")
    assert (abs(result["layout"]["x", "y"].to_numpy() - (0, 710)) < 40).all()
    assert unreachable(result["layout"], result["floor"]) == []


def test_a_bought_unit_joins_a_standing_hall_without_moving_the_others(tmp_path):
    plant = write_workshop(tmp_path, layout={})
    first = cellwright.solve(plant, "layout")
    machines = first["input.machines"].select("machine", owned=1 + 3 * (pl.col("machine") == "Saw"))
    write_plant(plant, machines=machines, given_layout=first["layout"], current_floor=first["floor"])
    result = cellwright.solve(plant, "layout")
    assert first["layout"].join(result["layout"], on=["unit", "x", "y", "facing"]).height == 6
    assert result["layout"].height == 9
    assert_every_unit_is_reached(result, 3)


def test_a_new_unit_on_todays_floor_takes_no_other_units_way(tmp_path):
    """The only gap in the row leads to Behind, and is the nearest free spot for New."""
    sizes, flows = {"Left": (8, 2), "Right": (8, 2), "Behind": (2, 2), "New": (2, 2)}, {("New", "Left"): 9}
    today, main = "unit,x,y\nLeft,4,3\nRight,15,3\nBehind,4,7", zone("Main", "aisle", 9.5, 1, 19, 2)
    plant = write_floor(tmp_path, sizes, flows, {"width": 19, "depth": 14}, zones=[main], current_layout=today)
    result = cellwright.solve(plant, "baseline", settings=QUICK)
    assert result["baseline_layout"].height == 4
    assert unreachable(result["baseline_layout"], result["baseline_floor"]) == []
