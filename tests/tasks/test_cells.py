import re

import polars as pl
import pytest

import cellwright
from benchmarks.generate import generate_plant
from benchmarks.suites.cells import RECORDS, efficacy, matrix_plant, read_matrix
from cellwright.schemas.catalog import TABLES
from cellwright.tasks import Context
from cellwright.tasks.cells import STAGE
from tests.plants import solve_with_no_pieces, stage_row, write_plant
from tests.solvers.cells.shops import Shop, textbook_shop

TWO_LINES = Shop(
    {"P": [("Saw",), ("Mill",)], "Q": [("Saw",), ("Press",)]},
    {"Saw": 2, "Mill": 1, "Press": 1},
    {"P": 6, "Q": 6},
    {"P": 1, "Q": 1},
    capacity=10,
)


def solve(plant, **cells):
    return cellwright.solve(plant, "cells", settings={f"cells.{key}": value for key, value in cells.items()})


def objective(result):
    return stage_row(result, "cells")["objective"]


def members(result):
    return dict(result["cells"].group_by("cell").agg("unit").rows())


def refused(plant, **cells):
    with pytest.raises(cellwright.Infeasible) as caught:
        solve(plant, **cells)
    return caught.value


def cured(violations):
    """The first change that each cure names."""
    return {key: int(value) for v in violations for key, value in re.findall(r"set cells\.(\w+) to (\d+)", v.cure)}


def test_kim_and_ohs_example(tmp_path):
    plant = write_plant(tmp_path, example="kim-oh", machines="machine,price\nM1,\nM2,\nM3,\nM4,500")
    result = solve(plant)
    assert (stage_row(result, "cells")["status"], objective(result)) == ("optimal", pytest.approx(4 / 3))
    assert members(result) == {"C1": ["M1#1", "M3#1"], "C2": ["M2#1", "M4#1"]}
    assert result["families"]["cell"].to_list() == ["C1", "C2", "C2", "C1"]
    assert result["remedies"].rows() == [
        ("P4", "M4", "C1", "duplicate", 1, 500),
        ("P4", "M4", "C1", "subcontract", 1, None),
    ]
    assert objective(solve(plant, method="published")) == 1.25


@pytest.mark.parametrize(
    ("aim", "limit", "expected"),
    [
        ("similarity", "count", [5, 9, 14, 20, 26, 32]),
        ("similarity", "max_size", [21, 14, 9, 9, 9, 9]),
        ("exceptional", "max_size", [21, 14, 7, 7, 5, 5]),
    ],
)
def test_the_papers_8_by_20_matrix(tmp_path, shared, aim, limit, expected):
    plant = matrix_plant(tmp_path, *read_matrix(shared / "benchmarks" / "efficacy" / "A08.txt")[1:])
    results = [solve(plant, objective=aim, **{limit: value}) for value in range(2, 8)]
    assert [result["remedies"].height // 2 for result in results] == expected
    assert {stage_row(result, "cells")["status"] for result in results} == {"optimal"}


def test_the_kept_record_beats_the_best_known_value(tmp_path, shared):
    _, parts, ones = read_matrix(shared / "benchmarks" / "efficacy" / "A33.txt")
    given = {f"given_{file.stem}": file.read_text() for file in (RECORDS / "efficacy-A33").iterdir()}
    result = solve(write_plant(matrix_plant(tmp_path, parts, ones), **given))
    assert objective(result) == pytest.approx(efficacy(result, ones))
    assert objective(result) > 0.48005
    assert set(result["families"]["cell"]) == set(result["cells"]["cell"])


def test_each_family_gets_its_own_duplicate(tmp_path):
    result = solve(TWO_LINES.write(tmp_path))
    assert objective(result) == 1
    assert sorted(map(len, members(result).values())) == [2, 2]
    served = result["allocation"].join(result["cells"], on="unit").join(result["families"], on="part")
    assert (served["cell"] == served["cell_right"]).all()


def test_only_the_overflow_leaves_a_cell_and_only_in_its_period(tmp_path):
    plant = TWO_LINES.write(tmp_path, given_cells="unit,cell\nSaw#1,a\nMill,a\nSaw#2,b\nPress,b")
    write_plant(
        plant,
        demand="period,part,quantity\n1,P,13\n1,Q,6\n2,P,8\n2,Q,9",
        machines="machine,owned,capacity\nSaw,2,10\nMill,1,20\nPress,1,20",
    )
    result = solve(plant, objective="moves")
    assert objective(result) == pytest.approx(3)
    sawn = result["allocation"].filter(part="P", step="1").select("period", "unit", "quantity")
    assert sawn.rows() == [("1", "Saw#1", 10), ("1", "Saw#2", 3), ("2", "Saw#1", 8)]
    assert result["remedies"]["trips_saved"].to_list() == [3, 3]


def test_alternatives_are_split_when_nothing_else_fits(tmp_path):
    routes = {"P": [("A", "B")], "Q": [("B", "C")], "R": [("C",)]}
    shop = Shop(routes, dict.fromkeys("ABC", 1), {"P": 13, "Q": 8, "R": 9}, dict.fromkeys("PQR", 1), capacity=10)
    allocation = solve(shop.write(tmp_path))["allocation"]
    assert allocation["quantity"].to_list() == pytest.approx([10, 3, 7, 1, 9])


def test_a_part_without_demand_has_a_family_and_no_allocation(tmp_path):
    plant = write_plant(tmp_path, example="kim-oh", demand="part,quantity\nP1,1\nP2,1\nP3,1")
    result = solve(plant, objective="exceptional", max_size=2)
    assert objective(result) == 1
    assert "P4" in result["families"]["part"]
    assert "P4" not in result["allocation"]["part"]
    assert result["remedies"].select("part", "trips_saved").unique().rows() == [("P4", 0)]


def test_a_from_to_chart_is_split_only_when_limits_are_set(tmp_path):
    plant = write_plant(tmp_path, flows="origin,destination,trips\nIN,A,50\nA,C,9\nC,B,2\nB,C,1\nB,D,7")
    assert stage_row(solve(plant), "cells")["status"] == "skipped"
    result = solve(plant, max_size=2)
    assert (objective(result), members(result)) == (3, {"C1": ["A#1", "C#1"], "C2": ["B#1", "D#1"]})


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"max_count": 2, "max_size": 2}, "5 units do not fit in 2 cells of 2"),
        ({"count": 7, "objective": "moves"}, "there are only 5 units"),
        ({"count": 5}, "there are only 4 parts"),
        ({"max_size": 1, "objective": "efficacy"}, "there are only 4 parts"),
        ({"count": 3, "max_count": 2, "max_size": 1}, "3 cells are more than the 2 allowed"),
    ],
)
def test_impossible_limits_name_a_cure_that_works(tmp_path, limits, words):
    plant = textbook_shop(0).write(tmp_path)
    error = refused(plant, **limits)
    assert words in str(error)
    assert solve(plant, **limits | cured(error.violations), method="search").status == "done"


@pytest.mark.parametrize("cells", [{}, {"max_size": 5}, {"objective": "exceptional", "max_size": 5}])
def test_exported_tables_read_back_with_the_same_objective(tmp_path, cells):
    plant = generate_plant(tmp_path, parts=8, steps=3, units=14, periods=2, load=0.9)
    result = solve(plant, **cells)
    for table in ("cells", "families", "allocation"):
        again = solve(write_plant(plant, **{f"given_{table}": result[table]}), **cells)
        assert (stage_row(again, "cells")["status"], objective(again)) == ("given", pytest.approx(objective(result)))


def test_units_that_given_cells_leaves_out_are_placed_best(tmp_path):
    result = solve(write_plant(tmp_path, example="kim-oh", given_cells="unit,cell\nM1,C2\nM2,Gears"))
    assert members(result) == {"C2": ["M1#1", "M3#1"], "Gears": ["M2#1", "M4#1"]}


@pytest.mark.parametrize("cells", [{}, {"max_size": 2}])
def test_given_families_name_their_cells(tmp_path, cells):
    result = solve(TWO_LINES.write(tmp_path, given_families="part,cell\nP,Milled\nQ,Pressed"), **cells)
    assert "Mill#1" in members(result)["Milled"]
    assert "Press#1" in members(result)["Pressed"]


def test_a_given_allocation_may_only_name_units(tmp_path):
    result = solve(TWO_LINES.write(tmp_path, given_allocation="part,unit\nP,Saw#2"))
    assert result["allocation"].filter(step="1")["unit"].to_list() == ["Saw#2", "Saw#1"]
    assert objective(result) == 1


@pytest.mark.parametrize(
    ("given", "cells", "limit", "amount"),
    [
        ({"given_cells": "unit,cell\nSaw#1,a\nSaw#2,a\nMill,a\nPress,b"}, {"max_size": 2}, "cell size", 1),
        ({"given_cells": "unit,cell\nSaw#1,a\nSaw#2,b\nMill,c"}, {"max_count": 2}, "cell count", 1),
        ({"given_allocation": "part,unit\nP,Saw#1\nQ,Saw#1"}, {}, "capacity", 2),
        ({"given_allocation": "part,step,unit,quantity\nP,1,Saw#1,4"}, {}, "demand", 2),
        ({"given_allocation": "part,step,unit\nP,2,Press"}, {}, "loading", 6),
    ],
)
def test_a_damaged_plan_is_scored_and_told_what_it_breaks(tmp_path, given, cells, limit, amount):
    error = refused(TWO_LINES.write(tmp_path, **given), **cells)
    assert [(violation.limit, violation.amount) for violation in error.violations] == [(limit, pytest.approx(amount))]
    assert objective(error.result) is not None


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"given_cells": "unit,cell\nMill,a\nMill#1,b"}, "given/cells.*Mill#1 is in several cells"),
        ({"given_cells": "unit,cell\nSaw,a"}, "given/cells.*Saw has several units"),
        ({"given_families": "part,cell\nPP,a"}, "given/families.*no part PP. Did you mean P"),
        ({"given_allocation": "part,step,unit\nP,9,Mill"}, "given/allocation.*P has no step 9"),
        ({"given_allocation": "part,unit\nP,Press"}, "given/allocation.*Press#1 is loaded for no step of P"),
        ({"given_allocation": "period,part,unit\nMay,P,Mill"}, "given/allocation.*no period May"),
    ],
)
def test_wrong_names_in_a_given_plan(tmp_path, given, words):
    with pytest.raises(cellwright.InputError, match=words):
        solve(TWO_LINES.write(tmp_path, **given))


def test_a_later_round_takes_its_flows_from_the_routes(tmp_path):
    shop = Shop({"P": [("A",), ("B",), ("C",), ("D",)]}, dict.fromkeys("ABCD", 1), {"P": 5}, {"P": 1})
    first = solve(shop.write(tmp_path), max_size=2)
    routes = first["allocation"].with_columns(position=pl.Series([1, 3, 2, 4]))
    previous = {"previous.routes": TABLES["routes"].conform(routes), "previous.cells": first["cells"]}
    second = STAGE.run(Context(STAGE, {**first.tables, **previous}, first.settings))
    assert first["cells"]["cell"].to_list() == ["C1", "C1", "C2", "C2"]
    assert second.tables["cells"]["cell"].to_list() == ["C1", "C2", "C1", "C2"]
    assert second.objective == 5


@pytest.mark.parametrize("aim", ["exceptional", "efficacy", "moves"])
def test_parts_that_no_unit_can_process(tmp_path, aim):
    plant = write_plant(
        tmp_path,
        routings="part,step,machine\nP,1,A\nQ,1,A",
        machines="machine,owned\nA,0\nB,3",
        demand="part,quantity\nP,1",
    )
    result = solve_with_no_pieces(plant, "cells", {"cells.objective": aim, "cells.count": 2})
    assert (objective(result), len(members(result)), result["families"].height) == (0, 2, 2)


def test_a_unit_without_time_gets_no_work(tmp_path):
    plant = write_plant(
        tmp_path,
        routings="part,step,machine,run_time\nP,1,A,0.5\nP,1,B,0.5\nP,2,C,1",
        machines="machine,owned,capacity\nA,1,0\nB,1,5\nC,1,5",
        given_cells="unit,cell\nA,x\nC,x\nB,y",
    )
    assert solve(plant, objective="moves")["allocation"]["unit"].to_list() == ["B#1", "C#1"]
