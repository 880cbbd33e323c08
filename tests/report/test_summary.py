"""The tables `trips`, `loads` and `summary`, against figures worked out by hand."""

import pickle
from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.flows import summaries
from cellwright.report.html import write_report
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.overrides import with_overrides
from tests.plants import write_plant
from tests.report.shop import SCRIPT, with_tables, write_line


def measures(result):
    return dict(result["summary"].select("measure", "value").iter_rows())


@pytest.mark.parametrize("until", ["layout", "routing"])
def test_a_steps_own_unit_load_counts_before_routing_as_after(tmp_path, until):
    result = cellwright.solve(write_line(tmp_path / "plant"), until)
    assert result["trips"].select("origin", "destination", "trips", "distance").rows() == [
        ("IN", "Saw#1", 100, None),
        ("Mill#1", "OUT", 100, None),
        ("Saw#1", "Mill#1", 2, 10),
    ]
    assert measures(result)["travel_distance"] == 10
    write_report(result, tmp_path / "report.html", {})
    assert "Saw → Mill\n2 trips per period" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("until", ["cells", "routing"])
def test_loads_list_idle_and_unlimited_units_too(tmp_path, until):
    result = cellwright.solve(write_line(tmp_path), until)
    assert result["loads"].drop("period", "machine", "overtime").rows() == [
        ("Mill#1", "Mill#1", 300, None, None),
        ("Press#1", "Press#1", 0, 500, 0),
        ("Saw#1", "Saw#1", 220, 800, 0.275),
    ]
    assert result["trips"]["distance"].count() == (until == "routing")


def test_a_way_that_a_part_takes_twice_is_one_row_and_staying_is_none(tmp_path):
    routings = {"part": ["A"] * 5, "step": [1, 2, 3, 4, 5], "machine": ["Saw", "Mill", "Mill", "Saw", "Mill"]}
    trips = cellwright.solve(write_line(tmp_path, routings=routings), "routing")["trips"].drop_nulls("distance")
    assert trips.drop("period", "part").rows() == [("Mill#1", "Saw#1", 100, 500), ("Saw#1", "Mill#1", 200, 1000)]


def test_a_from_to_chart_has_trips_of_no_part(tmp_path):
    result = cellwright.solve(write_plant(tmp_path, flows="origin,destination,trips\nA,B,30\nB,C,5"))
    assert result["trips"].rows() == [("all", None, "A#1", "B#1", 30, 90), ("all", None, "B#1", "C#1", 5, 15)]
    assert measures(result)["travel_distance"] == 105
    assert result["loads"].is_empty()


def test_the_summary_has_the_first_screens_figures(shop):
    found = measures(shop)
    expected = {"machines": 4, "units": 5, "units_bought": 1, "investment": 5000, "cells": 2, "cells_help": 1}
    assert {measure: found[measure] for measure in expected} == expected
    # 160 pieces of 4 minutes, in a period of 1,000.
    assert shop["summary"].filter(pl.col("measure").str.starts_with("bottleneck")).rows() == [
        ("bottleneck", 0.64, SCRIPT),
        ("bottleneck_work", 640, "Feb"),
    ]
    assert found["travel_distance"] == pytest.approx(shop["trips"]["distance"].sum() / 2)
    assert found["travel_distance"] == pytest.approx(found["travel_before"] * (1 + found["travel_change"]))


def test_cell_figures_count_the_parts_and_trips_that_stay(tmp_path):
    routings = {"part": [*"AABBCC"], "step": [1, 2] * 3, "machine": [*"PQRSQR"]}
    demand, cells = "part,quantity\nA,50\nB,40\nC,10", {"unit": [*"PQRS"], "cell": [*"XXYY"]}
    found = measures(
        cellwright.solve(write_plant(tmp_path, routings=routings, demand=demand, given_cells=cells), "cells")
    )
    assert (found["parts"], found["parts_in_own_cell"], found["trips_within_cells"]) == (3, 2, 0.9)


def test_the_tables_doc_lists_every_measure(shop):
    change = {"action": "move", "subject": "A#1", "detail": "Move it north.", "cost": 900.0, "saving": 2500.0}
    documented = set(TABLES["summary"].doc.split("`")[1::2])
    option = {"option": "full", "moved": 1, "moving_cost": 9.0, "saving": 3.0, "payback": 3.0, "recommended": True}
    cells = shop["cells"].with_columns(
        cell=pl.when(pl.int_range(pl.len()) == 0).then(pl.lit("Shared")).otherwise("cell")
    )
    staffing = [{"period": "Jan", "crew": "Day", "work": 9.0, "people": 1}]
    valued = replace(shop, settings=with_overrides(shop.settings, {"economics.holding_rate": 0.01}))
    tables = {"cells": cells, "staffing": staffing, "input.parts": shop["input.parts"].with_columns(value=5.0)}
    assert set(measures(with_tables(valued, changes=[change], options=[option], **tables))) == documented


def test_an_infeasible_plant_has_the_tables_and_they_add_no_stage_or_note(tmp_path):
    plant = write_plant(tmp_path, routings="part,step,machine\nP,1,Saw", machines="machine,price\nSaw,20")
    with pytest.raises(cellwright.Infeasible) as caught:
        cellwright.solve(plant, settings={"selection.budget": 10})
    result = caught.value.result
    assert result["trips"].is_empty()
    assert result["loads"].is_empty()
    assert "summary" not in [*result["stages"]["stage"], *result["assumptions"]["stage"]]


def test_solve_derives_them_once_and_only_when_asked(tmp_path, monkeypatch):
    outcomes, execute = [], summaries.execute
    monkeypatch.setattr(summaries, "execute", lambda *given: outcomes.append(execute(*given)) or outcomes[-1])
    result = cellwright.solve(write_line(tmp_path), "cells")
    assert {"trips", "loads", "summary"} <= set(result)
    assert (result.status, outcomes) == ("done", [])
    assert [result[name].height for name in ("trips", "loads")] == [3, 3]
    assert [run.outcome.assumptions for run in outcomes] == [()]
    assert pickle.loads(pickle.dumps(result))["trips"].equals(result["trips"])
