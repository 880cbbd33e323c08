"""The paper's example, given layouts, and the shapes `row` and `sites`."""

import re
from itertools import combinations, permutations, product

import numpy as np
import pytest

import cellwright
from cellwright.data import examples
from tests.floors import boxes, gap, outline, random_shop, write_floor, zone
from tests.plants import stage_row, write_plant

PAPER_LOADING = "unit,operation\nM2,O1\nM2,O2\nM5,O1\nM5,O5\nM6,O3\nM6,O4\nM7,O3\nM7,O5"
THREE = {"A": (4, 2), "B": (2, 2), "C": (2, 2)}
FLOWS = {("A", "B"): 10, ("B", "A"): 1, ("B", "C"): 2}


def laid_out(plant, **settings):
    result = cellwright.solve(plant, "layout", settings={f"layout.{key}": value for key, value in settings.items()})
    return stage_row(result, "layout"), result


@pytest.mark.parametrize(
    ("method", "status"), [("auto", "optimal"), ("exact", "optimal"), ("search", "feasible"), ("published", "feasible")]
)
def test_ro_and_lee_place_four_squares(tmp_path, method, status):
    selection = "machine,units\nM2,1\nM5,1\nM6,1\nM7,1"
    plant = write_plant(tmp_path, example="ro-lee", given_selection=selection, given_loading=PAPER_LOADING)
    row, _ = laid_out(plant, method=method)
    assert row["status"] == status
    assert row["objective"] == pytest.approx(20)


def test_a_given_layout_is_scored_as_it_stands(tmp_path):
    given = "unit,x,y,width,depth\nA,0,0,2,4\nB,3,0,,\nC,3,-5,2,2"
    row, result = laid_out(write_floor(tmp_path, THREE, FLOWS, given_layout=given))
    assert (row["status"], row["objective"]) == ("given", 11 * 3 + 2 * 5)
    assert boxes(result["layout"])["A"].tolist() == [0, 0, 2, 4]


@pytest.mark.parametrize(
    ("place", "limit", "amount"),
    [("4,1.5", "overlap", 2), ("5.25,1", "clearance", 0.75), ("19.5,1", "building", 0.5), ("10,4.5", "zone", 1.5)],
)
def test_a_damaged_layout_is_told_what_it_breaks(tmp_path, place, limit, amount):
    given, zones = f"unit,x,y\nA,2,1\nB,{place}\nC,2,9", [zone("Pit", "blocked", 10, 5, 2, 2)]
    plant = write_floor(tmp_path, THREE, FLOWS, {"width": 20, "depth": 10}, given_layout=given, zones=zones)
    with pytest.raises(cellwright.Infeasible) as raised:
        laid_out(plant)
    assert [(found.limit, found.amount) for found in raised.value.violations] == [(limit, amount)]
    assert stage_row(raised.value.result, "layout")["objective"] > 0


def test_given_cells_that_mingle_break_only_a_firm_keep_cells(tmp_path):
    given, cells = "unit,x,y\nA,0,0\nB,10,0\nC,5,0", "unit,cell\nA,1\nB,1\nC,2"
    plant = write_floor(tmp_path, THREE, FLOWS, given_layout=given, given_cells=cells)
    assert laid_out(plant)[0]["status"] == "given"
    with pytest.raises(cellwright.Infeasible, match="rectangles of cells 1 and 2 overlap"):
        laid_out(plant, keep_cells=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [("unit,x,y\nZ,1,1", "Z"), ("unit,x,y\nA,1,", "only one of x and y"), ("unit,x,y\nA,1,1\nA#1,5,5", "listed twice")],
)
def test_a_faulty_pin_is_bad_input(tmp_path, given, words):
    with pytest.raises(cellwright.InputError, match=f"given/layout.*{words}"):
        laid_out(write_floor(tmp_path, THREE, FLOWS, given_layout=given))


def test_units_without_flows_stand_compactly(tmp_path):
    plant = write_plant(tmp_path, routings=[{"part": f"P{i}", "step": 1, "machine": f"M{i}"} for i in range(9)])
    row, result = laid_out(plant, keep_cells=False, aisle_width=0)
    assert (row["status"], row["objective"]) == ("optimal", 0)
    assert outline(list(boxes(result["layout"]).values()))[2:].max() <= 11


@pytest.mark.parametrize("blocked", [False, True])
def test_a_row_is_the_best_of_all_orders(tmp_path, blocked):
    sizes, flows = random_shop(np.random.default_rng(1), 6)
    zones = [zone("Pit", "blocked", 1, 5, 2, 10)] if blocked else None
    row, result = laid_out(write_floor(tmp_path, sizes, flows, {"shape": "row", "clearance": 0.5}, zones=zones))

    def cost(order):
        lengths = np.array([sizes[name][0] + 0.5 for name in order])
        at = dict(zip(order, np.cumsum(lengths) - lengths / 2, strict=True))
        return sum(trips * abs(at[a] - at[b]) for (a, b), trips in flows.items())

    assert row["objective"] == pytest.approx(min(map(cost, permutations(sizes))))
    assert result["layout"]["y"].n_unique() == 1
    assert {name: tuple(box[2:]) for name, box in boxes(result["layout"]).items()} == sizes


@pytest.mark.parametrize("seed", range(4))
def test_sites_with_shared_places_pins_and_a_door_equal_enumeration(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sizes, flows = random_shop(rng, 4)
    flows |= {("IN", "M1"): 40}
    at = {f"S{i}": rng.integers(0, 40, 2) for i in range(4)}
    sites = [{"site": name, "x": x, "y": y, "max_units": 1 + (name == "S0")} for name, (x, y) in at.items()]
    tables = {"sites": sites, "zones": [zone("Gate", "input", 0, 0, 1, 1)], "given_layout": "unit,site\nM3,S2"}
    row, result = laid_out(write_floor(tmp_path, sizes, flows, **tables))

    def cost(plan):
        where = {"IN": np.zeros(2)} | {name: at[site] for name, site in zip(sizes, plan, strict=True)}
        return sum(trips * abs(where[a] - where[b]).sum() for (a, b), trips in flows.items())

    plans = [(*plan, "S2") for plan in product(["S0", "S1", "S3"], repeat=3)]
    plans = [plan for plan in plans if all(plan.count(site["site"]) <= site["max_units"] for site in sites)]
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(min(map(cost, plans))))
    assert cost(result["layout"]["site"]) == pytest.approx(row["objective"])
    again, _ = laid_out(write_plant(tmp_path, given_layout=result["layout"]))
    assert (again["status"], again["objective"]) == ("given", row["objective"])


def test_sites_without_coordinates_are_drawn_apart(tmp_path):
    distances = "origin,destination,distance\nS1,S2,5\nS2,S3,7"
    row, result = laid_out(write_floor(tmp_path, THREE, FLOWS, sites="site\nS1\nS2\nS3", distances=distances))
    assert row["objective"] == 11 * 5 + 2 * 7
    assert all(gap(*pair) >= 1 for pair in combinations(boxes(result["layout"]).values(), 2))


def test_units_that_share_a_site_keep_to_its_area(tmp_path):
    sites = "site,x,y,max_units,area\nS1,0,0,3,9\nS2,10,0,3,9"
    row, result = laid_out(write_floor(tmp_path, THREE, FLOWS, sites=sites))
    assert row["objective"] == 110
    assert result["layout"]["site"][1] == result["layout"]["site"][2]


@pytest.mark.parametrize(
    ("column", "limits", "amount"), [("max_units", [1, 1], 1), ("area", [5, 7, 6], 1), ("area", [8, 4, 3], 1)]
)
def test_a_lack_of_site_space_names_a_cure_that_works(tmp_path, column, limits, amount):
    sites = {f"S{i}": {"site": f"S{i}", "x": 10 * i, "y": 0, column: limit} for i, limit in enumerate(limits)}
    with pytest.raises(cellwright.Infeasible) as raised:
        laid_out(write_floor(tmp_path, THREE, FLOWS, sites=list(sites.values())))
    (violation,) = raised.value.violations
    assert (violation.limit, violation.amount) == ("site space", amount)
    sites[violation.where][column] = int(re.search(r"to (\d+)\.$", violation.cure)[1])
    assert laid_out(write_plant(tmp_path, sites=list(sites.values())))[0]["status"] == "optimal"


def test_tandem_cells_stand_at_their_sites(tmp_path):
    assert laid_out(examples()["ko"])[1]["layout"]["site"].n_unique() == 3
    at = {"L1": (10, 10), "L2": (40, 10), "L3": (25, 35)}
    sites = [{"site": name, "x": x, "y": y, "max_units": 3} for name, (x, y) in at.items()]
    _, result = laid_out(write_plant(tmp_path, example="ko", sites=sites))
    for (site,), units in result["layout"].group_by("site"):
        assert abs(outline(list(boxes(units, "unit").values()))[:2] - at[site]).max() <= 3
