"""Buildings, zones, pins, cells and aisles, through the public interface."""

from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from scipy.ndimage import label

import cellwright
from cellwright.factory.floor.distances import distances
from cellwright.factory.floor.tables import floor_of
from tests.floors import boxes, cures, gap, outline, random_shop, write_floor, zone
from tests.plants import stage_row, write_plant

QUICK = {"effort": 0.2}


def random_floor(folder, seed):
    rng = np.random.default_rng(seed)
    sizes, flows = random_shop(rng, int(rng.integers(6, 20)))
    clearance = float(rng.choice([0, 0.5, 1]))
    area = sum((w + clearance) * (d + clearance) for w, d in sizes.values())
    width, depth = np.ceil(np.sqrt(area / 0.5) * np.array([1.25, 0.8]) + 3).tolist()
    zones = [zone("In", "input", 0.5, depth / 3, 1, 2), zone("Out", "output", width - 3, depth - 0.5, 2, 1)]
    zones += [zone(f"Column {i}", "blocked", *rng.uniform((5, 5), (width - 2, depth - 2)), 0.4, 0.4) for i in range(3)]
    layout = {"width": width, "depth": depth, "clearance": clearance, "rotate": bool(seed % 4), "keep_cells": True}
    if seed % 3 == 1:
        zones.append(zone("Main", "aisle", width / 2, depth / 2, width, 1.5))
    elif seed % 3 == 2:
        layout["aisle_width"] = 1.5
    cells = [{"unit": name, "cell": f"C{i % 3}"} for i, name in enumerate(sizes)]
    pin = [{"unit": "M0", "x": width - sizes["M0"][0] / 2, "y": sizes["M0"][1] / 2}] if seed % 2 else None
    flows |= {("IN", "M1"): 30, ("M2", "OUT"): 30}
    return write_floor(folder, sizes, flows, layout, zones=zones, given_cells=cells, given_layout=pin), sizes, pin


@pytest.mark.parametrize("seed", range(9))
def test_random_floors_are_legal_and_read_back(tmp_path, seed):
    plant, sizes, pin = random_floor(tmp_path, seed)
    result = cellwright.solve(plant, "layout", settings=QUICK)
    settings, units, floor = result.settings.layout, boxes(result["layout"]), result["floor"]
    assert set(units) == set(sizes)
    for name, box in units.items():
        assert tuple(box[2:]) == sizes[name] or (settings.rotate and tuple(box[:1:-1]) == sizes[name])
        assert (box[:2] - box[2:] / 2 > -1e-6).all()
        assert (box[:2] + box[2:] / 2 < np.array([settings.width, settings.depth]) + 1e-6).all()
    assert all(gap(*pair) >= settings.clearance for pair in combinations(units.values(), 2))
    zones = boxes(floor.filter(~pl.col("kind").is_in(["building", "cell"])), "name")
    assert set(result["input.zones"]["name"]) <= set(zones)
    assert all(gap(*pair) >= 0 for pair in product(units.values(), zones.values()))
    if pin:
        assert units["M0"][:2] == pytest.approx([pin[0]["x"], pin[0]["y"]])
    cells = boxes(floor.filter(kind="cell"), "name")
    for (cell,), members in result["cells"].group_by("cell"):
        assert cells[cell] == pytest.approx(outline([units[machine] for machine in members["machine"]]))
    assert all(gap(*pair) >= 0 for pair in combinations(cells.values(), 2))
    if settings.stated_aisle_width:
        assert_aisles_reach_every_cell(floor, settings.clearance)

    write_plant(plant, given_layout=result["layout"], given_floor=floor if pin else None)
    again = stage_row(cellwright.solve(plant, "layout"), "layout")
    assert (again["status"], again["objective"]) == ("given", pytest.approx(stage_row(result, "layout")["objective"]))


def assert_aisles_reach_every_cell(floor, clearance):
    def of(*kinds):
        return list(boxes(floor.filter(pl.col("kind").is_in(kinds)), "name").values())

    paved, reached = of("aisle", "output"), of("input")
    while joined := [box for box in paved if any(gap(box, other) < 0 for other in reached)]:
        reached, paved = reached + joined, [box for box in paved if not any(box is other for other in joined)]
    assert not paved
    assert all(gap(*pair) >= 0 for pair in product(of("aisle"), of("blocked")))
    assert all(min(gap(cell, aisle) for aisle in reached) <= clearance for cell in of("cell"))


def test_a_trip_follows_the_aisles_round_a_wall(tmp_path):
    zones = [
        zone("Wall", "blocked", 10, 7, 0.2, 14),
        zone("West", "aisle", 5, 9, 2, 18),
        zone("North", "aisle", 10, 17, 12, 2),
        zone("East", "aisle", 15, 9, 2, 18),
    ]
    pins = "unit,x,y\nA,9,2\nB,11,2\nC,9,4"
    flows, layout = {("A", "B"): 1, ("A", "C"): 100}, {"width": 20, "depth": 18}
    plant = write_floor(tmp_path, dict.fromkeys("ABC", (1, 1)), flows, layout, zones=zones, given_layout=pins)
    # A and B are neighbours but for the wall; A and C hand over directly.
    assert stage_row(cellwright.solve(plant, "layout"), "layout")["objective"] == pytest.approx(
        4 + 15 + 10 + 15 + 4 + 200
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_distance_is_shorter_than_a_walk_round_the_blocked_zones(seed):
    rng = np.random.default_rng(seed)
    walls = [(*rng.integers(4, 16, 2), *rng.permutation([2, 8])) for _ in range(4)]
    zones = [
        zone("Hall", "building", 10, 10, 20, 20),
        zone("A", "aisle", 10, 10, 20, 2),
        zone("B", "aisle", 3, 10, 2, 20),
    ]
    floor = pl.DataFrame(zones + [zone(f"W{i}", "blocked", *map(int, wall)) for i, wall in enumerate(walls)])
    squares = np.stack(np.indices((20, 20)), axis=-1) + 0.5
    free = ~np.any([(abs(squares - wall[:2]) < np.array(wall[2:]) / 2).all(axis=-1) for wall in walls], axis=0)
    rooms = label(free)[0]
    chosen = rng.permutation(np.argwhere(rooms == np.bincount(rooms[free]).argmax()))[:12]
    found = distances(floor_of(floor), np.column_stack([chosen + 0.5, np.ones((12, 2))]))
    assert np.allclose(found, found.T)
    # Steps of half a square, so that a walk may hug a wall.
    open_points = np.zeros((41, 41), bool)
    for x, y in np.argwhere(free):
        open_points[2 * x : 2 * x + 3, 2 * y : 2 * y + 3] = True
    for start, row in zip(2 * chosen + 1, found, strict=True):
        walk = np.full((43, 43), np.inf)
        walk[tuple(start + 1)] = 0
        for _ in range(160):
            step = np.minimum.reduce([walk[:-2, 1:-1], walk[2:, 1:-1], walk[1:-1, :-2], walk[1:-1, 2:]]) + 0.5
            walk[1:-1, 1:-1] = np.where(open_points, np.minimum(walk[1:-1, 1:-1], step), np.inf)
        assert (row >= walk[tuple((2 * chosen + 2).T)] - 1e-6).all()


def test_no_unit_stands_in_a_room_without_a_way_in(tmp_path):
    zones = [zone("Wall", "blocked", 4, 5, 0.2, 10), zone("In", "input", 29.5, 5, 1, 2)]
    sizes, layout = dict.fromkeys("ABC", (2, 2)), {"width": 30, "depth": 10}
    plant = write_floor(tmp_path, sizes, {("A", "B"): 1, ("B", "C"): 1}, layout, zones=zones)
    assert cellwright.solve(plant, "layout")["layout"]["x"].min() > 4
    write_plant(plant, given_layout="unit,x,y\nA,2,5")
    with pytest.raises(cellwright.Infeasible, match="cut A#1 off from a door"):
        cellwright.solve(plant, "layout")


@pytest.mark.parametrize(
    ("sizes", "layout", "amount", "words"),
    [
        ([(4, 4)] * 5, {"width": 8, "depth": 8, "clearance": 0}, 16, "need 80 m², and 64 are free: the floor lacks 16"),
        ([(9, 2), (2, 2)], {"width": 8, "depth": 8}, 8, "No free part of the floor holds M0#1"),
        ([(9, 9), (2, 2)], {"width": 8, "depth": 8}, 28, "lacks 28"),
        ([(2, 6), (2, 2)], {"depth": 5, "rotate": False}, 1, "No free part of the floor holds M0#1"),
        ([(2, 2)] * 10, {"width": 10, "depth": 10}, 10, "lacks up to 10"),
        ([(5, 5), (4, 4)], {"width": 8, "depth": 8, "clearance": 0}, 8, "lacks up to 8"),
        ([(3, 1), (4, 1), (5, 2)], {"width": 12, "depth": 9, "shape": "row"}, 6, "layout.width to 14"),
        ([(2, 2)] * 7, {"width": 9, "depth": 6, "aisle_width": 3}, None, "floor"),
    ],
)
def test_a_small_floor_says_what_it_lacks_and_each_cure_works(tmp_path, sizes, layout, amount, words):
    plant = write_floor(tmp_path, {f"M{i}": size for i, size in enumerate(sizes)}, {("M0", "M1"): 1}, layout)
    with pytest.raises(cellwright.Infeasible, match=words) as raised:
        cellwright.solve(plant, "layout", settings=QUICK)
    (violation,) = raised.value.violations
    assert violation.limit == "floor space"
    assert amount is None or violation.amount == pytest.approx(amount, rel=0.11)
    for cure in cures(violation.cure):
        assert cellwright.solve(plant, "layout", settings=QUICK | cure)["layout"].height == len(sizes)


def test_cells_yield_to_a_tight_floor_only_if_that_is_left_open(tmp_path):
    sizes, flows = dict.fromkeys("ABCD", (2, 2)), {("A", "B"): 5, ("B", "C"): 5}
    cells = "unit,cell\nA,1\nB,1\nC,1\nD,2"
    plant = write_floor(tmp_path, sizes, flows, {"width": 5, "depth": 5}, given_cells=cells)
    result = cellwright.solve(plant, "layout")
    assert "cell" not in result["floor"]["kind"]
    assert result["assumptions"]["note"].str.contains("no room for that").any()
    with pytest.raises(cellwright.Infeasible, match=r"each cell in one piece.*keep_cells to false") as raised:
        cellwright.solve(plant, "layout", settings={"layout.keep_cells": True})
    for cure in cures(raised.value.violations[0].cure):
        assert cellwright.solve(plant, "layout", settings={"layout.keep_cells": True} | cure).status == "done"


def test_auto_drops_cells_that_most_trips_leave(tmp_path):
    sizes, cells = dict.fromkeys("ABCD", (2, 2)), "unit,cell\nA,1\nB,1\nC,2\nD,2"
    for flows, kept in (({("A", "B"): 9, ("B", "C"): 1}, True), ({("A", "B"): 1, ("B", "C"): 9}, False)):
        result = cellwright.solve(write_floor(tmp_path, sizes, flows, given_cells=cells), "layout")
        assert ("cell" in result["floor"]["kind"]) == kept
        assert result["assumptions"]["note"].str.contains("Cells do not help").any() != kept


def test_the_departments_fill_two_thirds_of_their_floor(shared):
    units = boxes(cellwright.solve(shared / "plants/departments", "layout", settings=QUICK)["layout"])
    assert len(units) == 11
    assert all(gap(*pair) >= 0 for pair in combinations(units.values(), 2))
    x, y, width, depth = outline(list(units.values())).round(6)
    assert width / 2 <= x <= 18 - width / 2 and depth / 2 <= y <= 14 - depth / 2


def test_many_cells_in_a_hall_with_columns_each_front_a_proposed_aisle(tmp_path):
    rng = np.random.default_rng(0)
    sizes, flows = random_shop(rng, 90)
    zones = [zone(f"Column {x} {y}", "blocked", x, y, 0.5, 0.5) for x in range(10, 60, 10) for y in (12, 24)]
    cells = [{"unit": name, "cell": i // 9} for i, name in enumerate(sizes)]
    layout = {"width": 60, "depth": 36, "aisle_width": 2.5, "keep_cells": True}
    plant = write_floor(
        tmp_path, sizes, flows, layout, zones=[*zones, zone("In", "input", 1, 5, 2, 3)], given_cells=cells
    )
    assert_aisles_reach_every_cell(cellwright.solve(plant, "layout", settings=QUICK)["floor"], 1)
