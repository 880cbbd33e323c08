"""Departments, costs and closeness: against closed forms and enumeration, and with geometry of the tests' own."""

import math
import re
from itertools import combinations, permutations

import numpy as np
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed, Infeasible, InputError
from tests.faults import plant_fault
from tests.floors import boxes, cures, gap, zone
from tests.plants import stage_row, write_plant

SQUARE = {"width": 2, "depth": 2}


def plant(folder, machines, flows=(), layout=None, effort=0.1, **tables):
    """`machines` is {name: its columns}, and each flow is (origin, destination, trips) with perhaps a cost."""
    settings = {"effort": effort, "time_limit": 600, "layout": {"clearance": 0} | (layout or {})}
    chart = [dict(zip(("origin", "destination", "trips", "cost"), flow, strict=False)) for flow in flows]
    rows = [{"machine": name, "owned": 1, **columns} for name, columns in machines.items()]
    return write_plant(folder, settings, machines=rows, flows=chart or None, **tables)


def solved(*arguments, **named):
    result = cellwright.solve(plant(*arguments, **named), "layout")
    return stage_row(result, "layout"), boxes(result["layout"]), " ".join(result["assumptions"]["note"])


def straight_gap(this, that):
    return math.hypot(*(max(0, abs(this[k] - that[k]) - (this[k + 2] + that[k + 2]) / 2) for k in (0, 1)))


@pytest.mark.parametrize(
    ("limit", "clearance", "short_sides"),
    [({"max_aspect": 9}, 0, 2 + 4), ({"min_side": 5}, 1, 5 + 5), ({}, 0.5, 3 + 6)],
)
def test_two_departments_meet_along_their_longest_sides(tmp_path, limit, clearance, short_sides):
    machines = {"A": {"area": 36, **limit}, "B": {"area": 144, **limit}}
    row, _, notes = solved(tmp_path, machines, [("A", "B", 10)], {"clearance": clearance})
    assert row["objective"] == pytest.approx(10 * (short_sides / 2 + clearance))
    assert row["status"] == "optimal"
    assert ("at most 4 times as long" in notes) == (not limit)


def test_departments_that_must_span_a_corridor_take_the_best_order(tmp_path):
    rng = np.random.default_rng(1)
    lengths, trips = rng.integers(4, 9, 6), np.triu(rng.integers(0, 20, (6, 6)), 1)
    machines = {f"D{i}": {"area": 4 * int(length), "min_side": 4} for i, length in enumerate(lengths)}
    flows = [(f"D{i}", f"D{j}", int(trips[i, j])) for i, j in np.argwhere(trips)]
    row, _, _ = solved(tmp_path, machines, flows, {"width": int(lengths.sum()), "depth": 4}, effort=1)

    def cost(order):
        centres = (np.cumsum(lengths[order]) - lengths[order] / 2)[np.argsort(order)]
        return (trips * abs(centres[:, None] - centres)).sum()

    assert row["objective"] == pytest.approx(min(cost(list(order)) for order in permutations(range(6))))


def test_a_straight_line_is_shortest_between_three_squares_in_a_triangle(tmp_path):
    flows = [(a, b, 1) for a, b in combinations("ABC", 2)]
    row, _, notes = solved(tmp_path, dict.fromkeys("ABC", SQUARE), flows, {"metric": "euclidean", "method": "exact"})
    assert row["objective"] == pytest.approx(2 + 2 * math.sqrt(5), rel=1e-6)
    assert row["status"] == "feasible"
    assert row["bound"] == pytest.approx(6)
    assert "no model for the Euclidean metric" in notes


@pytest.mark.parametrize("seed", range(16))
def test_random_floors_keep_every_rule(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names, clearance = [f"D{i}" for i in range(rng.integers(4, 9))], [0, 0.8][seed % 2]
    limits = [{"max_aspect": 3}, {"min_side": 2}, {"max_aspect": 6, "min_side": 1.5}]
    machines = {name: {"area": int(rng.integers(12, 60)), **limits[rng.integers(3)]} for name in names}
    machines |= {"D1": {"width": 4, "depth": 2}} if seed % 4 > 1 else {}
    flows = [
        (a, b, int(rng.integers(1, 30)), rng.choice([0.5, 2])) for a, b in combinations(names, 2) if rng.random() < 0.5
    ]
    fill = 0.72 if seed < 8 else 0.55
    side = math.sqrt(sum((math.sqrt(each.get("area", 8)) + clearance) ** 2 for each in machines.values()) / fill)
    layout = {"clearance": clearance, "metric": ["rectilinear", "euclidean"][seed % 3 == 0]}
    layout |= {"width": round(1.2 * side), "depth": round(side / 1.2)} if seed % 5 else {}
    layout |= {"method": "published", "width": 40, "depth": 30} if seed % 7 == 6 else {}
    tables = {"closeness": "a,b,rating,min_distance\nD0,D2,,4" + "\nD1,D3,X," * (seed % 3 == 1)}
    if seed >= 8:
        tables |= {"zones": [zone("Pit", "blocked", side * 0.8, 0.5, 1, 1)], "given_layout": "unit,x,y\nD3,4,4"}
    row, placed, _ = solved(tmp_path, machines, flows, layout, **tables)
    for name, (x, y, width, depth) in placed.items():
        stated, (short, long) = machines[name], sorted((width, depth))
        assert width * depth == pytest.approx(stated.get("area", 8), rel=1e-6)
        assert long / short <= stated.get("max_aspect", math.inf) + 1e-6
        assert short >= stated.get("min_side", 0) - 1e-6
        if "width" in layout:
            assert min(x - width / 2, y - depth / 2) > -1e-6
            assert max(x + width / 2 - layout["width"], y + depth / 2 - layout["depth"]) < 1e-6
        assert seed < 8 or gap(placed[name], (side * 0.8, 0.5, 1, 1)) >= 0
    assert all(gap(this, that) >= clearance for this, that in combinations(placed.values(), 2))
    assert straight_gap(placed["D0"], placed["D2"]) >= 4 - 1e-6
    assert seed < 8 or tuple(placed["D3"][:2]) == (4, 4)
    assert row["bound"] is None or row["bound"] <= row["objective"]


def test_a_full_floor_in_millimetres_is_filled(tmp_path):
    areas = dict(zip("ABCDEF", (130e6, 70e6, 110e6, 90e6, 47e6, 153e6), strict=True))
    machines = {name: {"area": area, "max_aspect": 4} for name, area in areas.items()}
    flows = [(a, b, 5) for a, b in zip("ABCDE", "BCDEF", strict=True)]
    folder = plant(tmp_path, machines, flows, {"width": 30_000, "depth": 20_000})
    placed = boxes(cellwright.solve(folder, "layout", settings={"length_unit": "mm"})["layout"])
    assert {name: box[2] * box[3] for name, box in placed.items()} == pytest.approx(areas, rel=1e-6)
    assert all(gap(this, that) >= 0 for this, that in combinations(placed.values(), 2))


def test_a_pinned_department_keeps_its_shape_on_a_nearly_full_floor(tmp_path):
    machines = {name: {"area": area} for name, area in zip("ABCDE", (60, 50, 45, 70, 60), strict=True)}
    flows = [(a, b, 5) for a, b in zip("ABCD", "BCDE", strict=True)]
    pin = "unit,x,y,width,depth\nA,6,2.5,12,5"
    _, placed, _ = solved(tmp_path, machines, flows, {"width": 20, "depth": 15}, effort=0.5, given_layout=pin)
    assert tuple(placed["A"]) == (6, 2.5, 12, 5)
    assert all(gap(this, that) >= 0 for this, that in combinations(placed.values(), 2))


def test_todays_shapes_are_the_baseline_and_travel_is_not_weighted(tmp_path):
    machines = {"A": {"area": 20}, "B": {"area": 30}, "C": {"area": 10}}
    today = "unit,x,y,width,depth\nA,1,5,2,10\nC,2.5,5,1,10\nB,4.5,5,3,10"
    flows = [("A", "B", 10, 3), ("B", "C", 1)]
    folder = plant(
        tmp_path, machines, flows, {"width": 10, "depth": 10}, current_layout=today, closeness="a,b,rating\nA,C,E"
    )
    result = cellwright.solve(folder)
    assert tuple(boxes(result["baseline_layout"])["C"]) == (2.5, 5, 1, 10)
    assert stage_row(result, "baseline")["objective"] == pytest.approx(30 * 3.5 + 1 * 2 + 30 * 3 / 4 * 1.5)
    a, b, c = (boxes(result["layout"])[name][:2] for name in "ABC")
    travel = result["summary"].filter(measure="travel_distance")["value"].item()
    assert travel == pytest.approx(10 * abs(a - b).sum() + abs(b - c).sum())


def test_a_given_shape_beyond_its_limits_is_named(tmp_path):
    machines = {"A": {"area": 20, "max_aspect": 2}, "B": {"area": 30}}
    with pytest.raises(Infeasible, match=r"A#1 is 2 x 10.*max_aspect to 5"):
        solved(tmp_path, machines, [("A", "B", 1)], given_layout="unit,x,y,width,depth\nA,1,5,2,10\nB,3.5,5,3,10")


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("factory.floor.departments.department_shapes", lambda found: (found[0] * 0.9, found[1]), "wrong size"),
        ("factory.floor.departments.department_shapes", lambda found: (found[0], found[1] * 2), "squarer"),
        ("factory.floor.closeness.closeness_weights", lambda weights: weights * 2, "claims"),
        ("factory.floor.closeness.least_distances", lambda _: {}, "their min_distance is 3"),
    ],
)
def test_the_evaluator_catches_a_fault(tmp_path, monkeypatch, name, spoil, words):
    plant_fault(monkeypatch, name, spoil)
    machines = {name: {"area": 20, "max_aspect": 2} for name in "AB"}
    with pytest.raises(CheckFailed, match=words):
        solved(tmp_path, machines, [("A", "B", 1)], closeness="a,b,rating,min_distance\nA,B,I,3")


SHAPES = {
    "floor": ({"width": 8, "depth": 2}, {}),
    "row": ({"shape": "row"}, {}),
    "sites": ({}, {"sites": "site,x,y\nS1,0,0\nS2,2,0\nS3,4,0\nS4,6,0"}),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["auto", "exact"])
def test_costs_and_ratings_weigh_as_stated(tmp_path, shape, method):
    layout, tables = SHAPES[shape]
    flows, closeness = [("A", "B", 10, 0.1), ("B", "C", 2, 4), ("C", "D", 3)], "a,b,rating\nA,D,E\nB,D,X\nA,C,0.5"
    layout = layout | {"method": method, "closeness_weight": 0.5}
    row, _, _ = solved(tmp_path, dict.fromkeys("ABCD", SQUARE), flows, layout, closeness=closeness, **tables)
    # The heaviest flow weighs 8, so at half weight each rating counts as itself.
    weights = {"AB": 1, "BC": 8, "CD": 3, "AD": 3, "BD": -4, "AC": 0.5}
    costs = (
        sum(2 * w * abs(at.index(a) - at.index(b)) for (a, b), w in weights.items()) for at in permutations("ABCD")
    )
    assert row["objective"] == pytest.approx(min(costs))
    assert (row["status"], row["bound"]) == ("feasible", None)


@pytest.mark.parametrize("size", [SQUARE, {"area": 4}])
def test_ratings_alone_lay_out_a_plant_and_repel_only_so_far(tmp_path, size):
    closeness = "a,b,rating\nP,Q,A\nR,S,A\nP,R,X\nQ,T,O"
    _, placed, _ = solved(tmp_path, dict.fromkeys("PQRST", size), closeness=closeness)
    assert gap(placed["P"], placed["Q"]) == gap(placed["R"], placed["S"]) == 0
    assert 0 < gap(placed["P"], placed["R"]) < 10


@pytest.mark.parametrize("shape", ["floor", "row", "double_row"])
def test_a_least_distance_is_kept_and_no_more(tmp_path, shape):
    closeness = "a,b,min_distance\nA,B,5"
    row, _, _ = solved(tmp_path, dict.fromkeys("AB", SQUARE), [("A", "B", 3)], {"shape": shape}, closeness=closeness)
    assert row["objective"] == pytest.approx(3 * 7)


def test_sites_say_that_they_cannot_keep_a_least_distance(tmp_path):
    with pytest.raises(InputError, match="Fixed sites cannot keep"):
        solved(
            tmp_path,
            dict.fromkeys("AB", SQUARE),
            [("A", "B", 3)],
            closeness="a,b,min_distance\nA,B,5",
            **SHAPES["sites"][1],
        )


@pytest.mark.parametrize("pins", [None, "unit,x,y\nA,1,1\nB,6,1"])
def test_an_impossible_least_distance_gets_cures_that_work(tmp_path, pins):
    def attempt(least, layout=None):
        tables = {"closeness": f"a,b,min_distance\nA,B,{least}", "given_layout": pins}
        walls = {"width": 10, "depth": 6} | (layout or {})
        return solved(tmp_path, dict.fromkeys("ABC", SQUARE), [("A", "C", 3), ("B", "C", 1)], walls, **tables)

    with pytest.raises(Infeasible, match="A#1 and B#1 must be 20 m apart") as caught:
        attempt(20)
    least = float(re.search(r"min_distance to ([\d.]+\d|\d)", str(caught.value))[1])
    assert least == (3 if pins else 6)
    attempt(least)
    larger = [cure for cure in cures(str(caught.value)) if cure]
    assert len(larger) == (0 if pins else 2)
    for cure in larger:
        attempt(20, {key.removeprefix("layout."): value for key, value in cure.items()})


def test_a_floor_that_lacks_area_gets_a_close_cure(tmp_path):
    machines = {name: {"area": area} for name, area in zip("ABCD", (40, 30, 25, 15), strict=True)}
    with pytest.raises(Infeasible, match="lacks 10 m²") as caught:
        solved(tmp_path, machines, [("A", "B", 1)], {"width": 10, "depth": 10})
    assert {"layout.width": 11} in cures(str(caught.value))
    solved(tmp_path, machines, [("A", "B", 1)], {"width": 11, "depth": 10})


def test_a_side_that_no_shape_has_is_refused(tmp_path):
    with pytest.raises(InputError, match="min_side"):
        solved(tmp_path, {"A": {"area": 20, "min_side": 5}, "B": SQUARE}, [("A", "B", 1)])
