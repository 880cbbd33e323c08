"""The tandem stage on Ko's example, with given plans, derived loops and proposed sites."""

import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cellwright
from benchmarks.generate import generate_plant
from cellwright.data import examples
from tests.plants import stage_row, write_plant

KO = examples()["ko"]
FIRST_CELLS = {"C1": "M2#1 M4#2 M4#3", "C2": "M1 M3", "C3": "M2#2 M4#1 M5"}
FINAL_CELLS = {"C1": "M2#1 M4#2 M4#3", "C2": "M2#2 M3", "C3": "M1 M4#1 M5"}
PAPER_ALLOCATION = """
    part,unit
    P1,M2#1
    P1,M4#3
    P2,M2#2
    P4,M2#2
    P6,M2#2
    P4,M4#1
    P6,M4#2
    P6,M4#3
    P7,M4#2
    P7,M4#3
"""
ON_A_LINE = "site,x,y,max_units\nL1,10,0,3\nL2,40,0,3\nL3,70,0,3"


def cell_rows(cells):
    return [{"unit": unit, "cell": cell} for cell, units in cells.items() for unit in units.split()]


def site_rows(sites):
    return {"cell": ["C1", "C2", "C3"], "site": sites.split()}


def ko(folder, **tables):
    return write_plant(folder, example="ko", **tables)


def paper_plan(folder, cells, sites):
    return ko(folder, given_cells=cell_rows(cells), given_tandem=site_rows(sites), given_allocation=PAPER_ALLOCATION)


def solve(plant, settings=None):
    result = cellwright.solve(plant, "tandem", settings=settings)
    return result, stage_row(result, "tandem")


def refusal(plant, settings=None):
    with pytest.raises(cellwright.Infeasible) as raised:
        solve(plant, settings)
    return raised.value


def cured(violations):
    """The settings that the cures name."""
    found = [re.search(r"Set (\w+\.\w+) to ([\d,.]+)\.$", violation.cure) for violation in violations]
    return {match[1]: float(match[2].replace(",", "")) for match in found}


def members(result):
    placed = result["cells"].join(result["tandem"], on="cell")
    return {site: set(units) for site, units in placed.group_by("site").agg("unit").iter_rows()}


@pytest.mark.parametrize(("method", "status"), [("auto", "optimal"), ("exact", "optimal"), ("search", "feasible")])
def test_the_optimum_of_the_example_is_282(method, status):
    result, row = solve(KO, {"tandem.method": method})
    assert (row["objective"], row["status"]) == (pytest.approx(282), status)
    assert result["vehicle_load"]["time"].max() <= 300
    assert result["families"].height == 7


def test_the_heuristic_ends_at_the_papers_design():
    result, row = solve(KO, {"tandem.method": "published"})
    assert (row["objective"], row["method"]) == (346, "published")
    machines = {site: " ".join(sorted(unit[:2] for unit in units)) for site, units in members(result).items()}
    assert machines == {"L3": "M2 M4 M4", "L2": "M2 M3", "L1": "M1 M4 M5"}


@pytest.mark.parametrize(
    ("cells", "sites", "time"),
    [
        (FIRST_CELLS, "L1 L2 L3", 376),
        (FIRST_CELLS, "L2 L1 L3", 370),
        (FIRST_CELLS, "L3 L1 L2", 418),
        (FIRST_CELLS, "L3 L2 L1", 360),
        (FIRST_CELLS, "L2 L3 L1", 390),
        (FINAL_CELLS, "L3 L2 L1", 346),
    ],
)
def test_the_papers_plans_have_their_published_times(tmp_path, cells, sites, time):
    # Table 4 gives these times whether or not the vehicles can carry them.
    result, row = solve(
        paper_plan(tmp_path, cells, sites), None if time in (376, 360, 346) else {"transport.capacity": 400}
    )
    assert (row["objective"], row["status"]) == (pytest.approx(time), "given")
    if time == 376:
        assert result["vehicle_load"]["time"].to_list() == [182, 300]


def test_a_given_plan_that_overloads_a_vehicle_is_scored_and_told_by_how_much(tmp_path):
    plant = paper_plan(tmp_path, FIRST_CELLS, "L1 L3 L2")
    error = refusal(plant)
    assert [(v.limit, v.where, v.amount) for v in error.violations] == [("vehicles", "AGV2", pytest.approx(35))]
    assert stage_row(error.result, "tandem")["objective"] == pytest.approx(378)
    assert cured(error.violations) == {"transport.capacity": 335}
    assert solve(plant, cured(error.violations))[1]["status"] == "given"


@pytest.mark.parametrize("method", ["exact", "search", "published"])
def test_given_cells_are_placed_on_their_best_sites(tmp_path, method):
    plant = ko(tmp_path, given_cells=cell_rows(FIRST_CELLS), given_allocation=PAPER_ALLOCATION)
    result, row = solve(plant, {"tandem.method": method})
    assert row["objective"] == pytest.approx(360)
    assert result["tandem"].select("cell", "site").rows() == [("C1", "L3"), ("C2", "L2"), ("C3", "L1")]


def test_each_given_table_also_works_alone(tmp_path):
    result, _ = solve(ko(tmp_path / "cells", given_cells=cell_rows(FIRST_CELLS)))
    assert result["cells"].filter(cell="C2")["unit"].to_list() == ["M1#1", "M3#1"]
    result, row = solve(
        ko(tmp_path / "sites", given_tandem={"cell": ["North", "South", "West"], "site": ["L3", "L1", "L2"]})
    )
    assert row["objective"] == pytest.approx(282)
    assert result["tandem"].select("cell", "site").rows() == [("North", "L3"), ("South", "L1"), ("West", "L2")]
    result, row = solve(ko(tmp_path / "steps", given_allocation=PAPER_ALLOCATION))
    assert 282 <= row["objective"] <= 346
    assert set(result["allocation"].filter(part="P4")["unit"]) == {"M2#2", "M4#1", "M5#1"}


@pytest.mark.parametrize("tables", [{}, {"sites": None, "travel": None, "vehicle_times": None}])
def test_a_result_reads_back_as_given(tmp_path, tables):
    result, row = solve(ko(tmp_path, **tables))
    again, given = solve(
        write_plant(tmp_path, **{f"given_{name}": result[name] for name in ("cells", "tandem", "allocation")})
    )
    assert (given["status"], given["objective"]) == ("given", pytest.approx(row["objective"]))
    assert_frame_equal(again["allocation"], result["allocation"])


def test_a_given_step_that_is_split_across_cells_is_refused(tmp_path):
    allocation = "part,step,unit,quantity\nP6,1,M2#1,2\nP6,1,M2#2,4"
    plant = ko(
        tmp_path, given_cells=cell_rows(FIRST_CELLS), given_tandem=site_rows("L3 L2 L1"), given_allocation=allocation
    )
    assert ("split step", "step 1 of P6") in [(v.limit, v.where) for v in refusal(plant).violations]


@pytest.mark.parametrize(("row", "limit"), [("P6,1,M2#1,5", "demand"), ("P6,1,M3,6", "capability")])
def test_a_given_allocation_must_be_whole_and_possible(tmp_path, row, limit):
    plant = ko(tmp_path, given_allocation=f"part,step,unit,quantity\n{row}")
    assert [violation.limit for violation in refusal(plant).violations] == [limit]


@pytest.mark.parametrize(("sites", "message"), [("L1 L2 L9", "no site L9"), ("L1 L1 L2", "L1 has more than one cell")])
def test_wrong_given_sites_are_input_errors(tmp_path, sites, message):
    with pytest.raises(cellwright.InputError, match=message):
        solve(ko(tmp_path, given_tandem=site_rows(sites)))


@pytest.mark.parametrize(
    ("settings", "limit", "setting"),
    [
        ({"transport.capacity": 100}, "vehicles", "transport.capacity"),
        ({"transport.max_vehicles": 1}, "vehicles", "transport.max_vehicles"),
        ({"cells.max_size": 2}, "cell size", "cells.max_size"),
        ({"cells.max_count": 2}, "cell count", "cells.max_count"),
        ({"cells.count": 5}, "cell count", "cells.count"),
    ],
)
def test_a_setting_that_rules_out_every_plan_gets_the_smallest_cure(settings, limit, setting):
    error = refusal(KO, settings)
    cure = cured(error.violations)
    assert ({violation.limit for violation in error.violations}, list(cure)) == ({limit}, [setting])
    assert solve(KO, cure)[1]["status"] == "optimal"
    refusal(KO, {setting: cure[setting] + np.sign(settings[setting] - cure[setting])})


@pytest.mark.parametrize("seed", range(6))
def test_every_limit_that_the_nearest_plan_breaks_has_an_amount_and_a_cure(tmp_path, seed):
    plant = generate_plant(tmp_path, parts=3, steps=2, units=5, periods=1 + seed % 2, seed=seed)
    plant = write_plant(plant, sites={"site": ["L1", "L2"], "max_units": [2, 1], "area": [3.0 + 4 * seed, None]})
    violations = refusal(plant, {"transport.system": "tandem", "transport.capacity": 10**seed}).violations
    assert violations
    assert all("set " in violation.cure.lower() and violation.amount > 0 for violation in violations)


@pytest.mark.parametrize(("column", "size", "lacking"), [("max_units", 2, 2), ("area", 10.0, 2)])
def test_sites_that_are_too_small_say_how_much_they_lack(tmp_path, column, size, lacking):
    sizes = dict.fromkeys(("L1", "L2", "L3"), size)
    error = refusal(
        ko(tmp_path, sites={"site": list(sizes), column: list(sizes.values())}), {"transport.capacity": 999}
    )
    assert {violation.limit for violation in error.violations} == {"site space"}
    assert sum(violation.amount for violation in error.violations) == pytest.approx(
        lacking if column == "max_units" else 4
    )
    for violation in error.violations:
        sizes[violation.where] = type(size)(re.search(rf"Set its {column} in sites to (\d+)\.", violation.cure)[1])
    plant = ko(tmp_path, sites={"site": list(sizes), column: list(sizes.values())})
    assert solve(plant, {"transport.capacity": 999})[1]["status"] == "optimal"


def test_a_step_that_needs_more_units_than_a_cell_holds_is_named(tmp_path):
    routings = "part,step,machine,run_time\nA,10,Mill,250\nA,20,Saw,10"
    settings = {"period_length": 100, "transport": {"system": "tandem"}, "cells": {"max_size": 2}}
    plant = write_plant(tmp_path, settings, routings=routings)
    (violation,) = refusal(plant).violations
    assert violation.cure.startswith("3 units must share step 10 of A, and a step never splits across cells.")
    assert solve(plant, cured([violation]))[1]["status"] == "optimal"
    assert solve(plant, {"cells.max_size": None})[1]["status"] == "optimal"


def test_a_step_may_be_shared_by_different_machines_of_one_cell(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100, "transport": {"system": "tandem"}, "cells": {"max_size": 2}},
        routings="part,step,machine,run_time\nA,1,Old,2\nA,1,New,1\nA,2,Saw,0.1",
        machines="machine,owned\nOld,1\nNew,1\nSaw,1",
        demand="part,quantity\nA,140",
    )
    result, _ = solve(plant)
    assert {"Old#1", "New#1"} in members(result).values()


def test_given_cells_that_cannot_carry_the_work_name_the_machine(tmp_path):
    apart = {"C1": "M2#1 M4#2 M1", "C2": "M4#3 M3", "C3": "M2#2 M4#1 M5"}
    plant = ko(tmp_path, given_cells=cell_rows(apart), given_selection="machine,units\nM1,1\nM2,2\nM3,1\nM4,3\nM5,1")
    (violation,) = refusal(plant, {"transport.capacity": 999}).violations
    assert (violation.limit, violation.amount) == ("capacity", pytest.approx(30))
    assert violation.cure.endswith(f"set machines.capacity of {violation.where.split()[0]} to 510.")
    plant = write_plant(plant, machines="machine,capacity\nM1,\nM2,\nM3,\nM4,510\nM5,")
    assert solve(plant, {"transport.capacity": 999})[1]["status"] == "optimal"


def test_times_follow_from_sites_and_speeds(tmp_path):
    plant = ko(
        tmp_path, sites=ON_A_LINE, travel=None, vehicle_times=None, distances="origin,destination,distance\nIO,L1,30"
    )
    settings = {
        "transport.speed": 10,
        "transport.empty_speed": 15,
        "transport.handling_time": 1,
        "transport.capacity": 999,
    }
    result, _ = solve(plant, settings)
    times = {row[:3]: row[3] for row in result["tandem_times"].iter_rows()}
    # One loop joins IO and L1, and the other L1, L2 and L3, with its terminal at L2. A leg takes 3 loaded, 2 empty.
    assert times["L2", "L3", None] == pytest.approx(1 + 3)
    assert times["L1", "L3", None] == pytest.approx(2 + 1 + 6)
    assert times["IO", "L3", None] == pytest.approx(times["IO", "L1", None] + 9)
    busy = sorted(time for (*move, vehicle), time in times.items() if move == ["IO", "L3"] and vehicle)
    assert busy == pytest.approx([1 + 3 + 2, 9 + 2])


@pytest.mark.parametrize(("cells", "vehicles"), [(1, None), (2, 1), (5, None), (8, 3)])
def test_any_number_of_cells_and_loops(tmp_path, cells, vehicles):
    plant = ko(tmp_path, sites=None, travel=None, vehicle_times=None, demand="part,quantity\nP1,1\nP2,1\nP7,1")
    plant = write_plant(plant, machines="machine,owned\nM1,1\nM2,2\nM3,1\nM4,3\nM5,1")
    result, row = solve(plant, {"cells.count": cells, "transport.max_vehicles": vehicles, "tandem.method": "search"})
    assert row["status"] in ("optimal", "feasible")
    assert result["tandem"]["site"].n_unique() == cells
    assert result["vehicle_load"].height == (vehicles or (cells + 1) // 2)


def test_proposed_sites_are_inside_the_building_and_clear_of_its_zones():
    settings = {"transport.system": "tandem", "effort": 0.1}
    result, row = solve(examples()["demo"], settings)
    assert row["status"] == "feasible"
    assert result["cells"]["cell"].value_counts()["count"].max() <= result.settings.cells.max_size
    for x, y in result["tandem"].select("x", "y").iter_rows():
        assert 0 < x < result.settings.layout.width
        assert 0 < y < result.settings.layout.depth
        within = ((pl.col("x") - x).abs() <= pl.col("width") / 2) & ((pl.col("y") - y).abs() <= pl.col("depth") / 2)
        assert result["input.zones"].filter(within).is_empty()


def test_the_search_does_not_depend_on_the_thread_count(tmp_path, monkeypatch):
    plant = generate_plant(
        tmp_path, parts=12, steps=4, units=12, periods=3, settings={"transport": {"system": "tandem"}}
    )
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("CELLWRIGHT_THREADS", threads)
        results.append(solve(plant, {"tandem.method": "search", "effort": 0.1})[0])
    for name in ("cells", "tandem", "allocation", "vehicle_load"):
        assert_frame_equal(results[0][name], results[1][name], check_exact=True)


def test_routings_alone_are_enough(tmp_path):
    plant = write_plant(tmp_path, {"transport": {"system": "tandem"}}, routings="part,step,machine\nA,1,Saw")
    result, row = solve(plant)
    assert row["status"] == "optimal"
    assert result["cells"].rows() == [("Saw#1", "Saw", "C1")]


def test_the_stage_stands_in_for_cells_only_in_a_tandem_system():
    assert stage_row(cellwright.solve(KO, "cells"), "tandem")["objective"] == pytest.approx(282)
    assert solve(KO, {"transport.system": "free"})[1]["status"] == "skipped"
