import polars as pl
import pytest

from cellwright.data import examples
from cellwright.intake import check_plant, check_tables, read_plant
from cellwright.intake.files import Folder
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import UnsettledInput
from tests.intake.reading import ROUTINGS, notes, problems, refusal, rows, save, xlsx


@pytest.mark.parametrize("name", examples())
def test_examples_pass_the_check_and_their_schemas(name):
    plant, findings = read_plant(examples()[name]), check_plant(examples()[name])
    assert (findings.problems, findings.suggestion) == ((), None)
    assert findings.rows == {table: frame.height for table, frame in plant.tables.items()}
    assert check_tables(plant.tables, plant.settings) == []
    for table, frame in plant.tables.items():
        PLANT_TABLES[table].validate(frame)


def test_every_problem_at_once(tmp_path):
    save(
        tmp_path,
        routings="Item,Op No,Work Center,Run,after\nP1,1,Lathe-2,1,\nP1,2,Saw,-1,7\nP1,2,saw,1,\nP2,1,,1,",
        machines="machine,price\nLathe 2,cheap\nSaw,1\nIN,1",
        demand="part,quantity\nP1,1\nQ9,2",
        bom="product,part,quantity\nA,B,1\nB,A,1",
    )
    found = problems(tmp_path)
    assert {(p.file, p.row, p.column) for p in found} == {
        ("routings.csv", 2, "Work Center"),
        ("routings.csv", 3, "Run"),
        ("routings.csv", 3, "after"),
        ("routings.csv", 4, "Item"),
        ("routings.csv", 5, "Op No"),
        ("machines.csv", 2, "price"),
        ("machines.csv", 4, "machine"),
        ("demand.csv", 3, "part"),
        ("bom.csv", found[-1].row, "part"),
    }
    assert "Lathe-2 is not in machines; did you mean Lathe 2?" in refusal(tmp_path)
    assert check_plant(tmp_path).problems == found


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"bom": "product,part,quantity\nA,P-01,1"}, "did you mean P1?"),
        ({"bom": "product,part,quantity\nA,A,1"}, "A needs A"),
        ({"parts": "part,step_order\nP1,any"}, "fixed or free"),
        ({"parts": "part,batch_size\nP1,5\np1,6"}, "duplicate of row 2"),
        ({"sites": "site\nSaw"}, "a site and a machine"),
        ({"sites": "site\nOUT"}, "a site and a station"),
        ({"sites": "site\nSaw#1"}, "a unit"),
        ({"machines": "machine\nSaw\nLathe\nLathe#2"}, "a unit"),
        ({"machines": "machine,owned\nSaw,1\nLathe,1000000"}, "limit is 10,000"),
        ({"sites": "site\nNorth", "distances": "origin,destination,distance\nIN,Nort,1"}, "did you mean North?"),
        ({"tools": "tool\nT1", "tooling": "operation,tool\nP1/1,T2"}, "T2 is not in tools"),
        ({"routings_tsv": ROUTINGS}, "may hold routings"),
        ({"yaml": "sources: {routing: {file: a.csv}}"}, "Did you mean routings?"),
        ({"yaml": "sources: {routings: {columns: {run_time: Runtim}}}"}, "Did you mean run_time?"),
        ({"yaml": "sources: {routings: {columns: {Item: part}}}"}, "not a column of routings"),
        ({"yaml": "sources: {routings: {columns: {part: null}}}"}, "part is missing"),
        ({"yaml": "sources: {routings: {columns: {order: {unit: h}}}}"}, "order is missing"),
        ({"yaml": "sources: {routings: {where: {machine: Oven}}}"}, "keeps no row"),
        ({"yaml": "sources: {routings: {range: here and there}}"}, "not a range"),
        ({"yaml": "sources: {routings: {file: ../routings.csv}}"}, "outside"),
        ({"yaml": "sources: {routings: {file: /routings.csv}}"}, "outside"),
        ({"yaml": "cells:\n\tcount: 2"}, "row 2: This is not valid YAML"),
        ({"yaml": "seed: 1\nseed: 2"}, "row 2: seed is set twice"),
        ({"yaml": "- seed"}, "does not hold settings"),
        ({"yaml": "period_length: 8:00"}, "period_length"),
        ({"yaml": "seed: !!python/name:os.sep"}, "not allowed"),
        ({"yaml": "seed: " + "[" * 5000}, "20 levels"),
        ({"yaml": "seed: &a [*a]"}, "20 levels"),
        ({"yaml": "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9))}, "aliases"),
        ({"yaml": "#" * 2_000_000}, "limit"),
    ],
)
def test_refusals(tmp_path, files, said):
    assert said in refusal(save(tmp_path, **{"routings": ROUTINGS} | files))


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"routings": "part,step,machine,after\nP,1,M,2\nP,2,M,1", "parts": "part,step_order\nP,Free"}, "form a cycle"),
        ({"routings": "part,step,machine,after\nP,9,M,10\nP,10,M,"}, "order is fixed"),
        ({"routings": "part,step,operation\nP,1,Gring", "capabilities": "operation,machine\nGrind,G"}, "mean Grind?"),
    ],
)
def test_check_reports_what_a_run_leaves_to_the_stages(tmp_path, files, said):
    assert rows(save(tmp_path, **files), "routings")
    (problem,) = check_plant(tmp_path).problems
    assert said in str(problem)
    assert problem.file == "routings.csv"


def test_an_unreadable_table_causes_no_false_references(tmp_path):
    save(tmp_path, routings=ROUTINGS, bom="a,b\n1,2", demand="part,quantity\nBike,1")
    assert {problem.file for problem in problems(tmp_path)} == {"bom.csv"}


def test_many_problems_of_a_kind_are_counted(tmp_path):
    found = problems(save(tmp_path, routings=ROUTINGS, demand="part,quantity\n" + "P1,x\n" * 1000))
    assert len(found) == 21
    assert "980 more" in found[-1].message


def test_tables_changed_in_memory(tmp_path):
    plant = read_plant(save(tmp_path, routings=ROUTINGS, machines="machine\nSaw\nLathe"))
    fewer = {**plant.tables, "input.machines": plant.tables["input.machines"].filter(pl.col("machine") != "Saw")}
    assert [(p.file, p.column, p.value) for p in check_tables(fewer, plant.settings)] == [
        ("routings", "machine", "Saw")
    ]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"routings": ROUTINGS + "P2,2,Saw,3\nP2,3,Saw,180"}, "row 6: run_time 180"),
        ({"machines": "machine,width\nSaw,2400\nLathe,3000"}, "width 2,400"),
        ({"machines": "machine,capacity\nSaw,160\nLathe,160", "yaml": "period_length: 9600"}, "capacity 160"),
        ({"routings": ROUTINGS + "P2,2,Saw.,3"}, "count as two machines"),
        ({"routings": "Part,Qty,Route\nP1,3,A > B\nP2,,A > B"}, "no demand: P2"),
        ({"demnd": "part,quantity\nP1,1"}, "If it holds demand"),
        ({"parts": "part\nWidget"}, "Not in routings: Widget"),
        ({"routings": "part,step,machine\nP1,Turn,Lathe\nP1,Cut,Saw"}, "alphabetical"),
    ],
)
def test_warnings(tmp_path, files, said):
    assert notes(save(tmp_path, routings=ROUTINGS), "warning") == ""
    assert said in notes(save(tmp_path, **files), "warning")


def test_files_are_kept_as_read_and_clutter_is_passed_over(tmp_path):
    save(tmp_path, routings=ROUTINGS.encode("utf-16"), yaml="stations: {input: NO, output: 010}", notes_txt=b"\0\1")
    save(tmp_path / "given", cells="unit,cell\nsaw#1,A")
    save(
        tmp_path / "current",
        layout_xlsx=xlsx({"layout": [["unit", "x (m)"], ["Saw#1", -1.5]], "cells": [["unit", "cell"], ["Saw#1", "B"]]}),
    )
    save(tmp_path / ".cellwright", demand="junk")
    (tmp_path / "~$routings.xlsx").write_bytes(b"lock")
    plant = read_plant(tmp_path / "plant.yaml", {"length_unit": "cm"})
    kept = ["current/layout.xlsx", "given/cells.csv", "plant.yaml", "routings.csv"]
    assert plant.files == {name: (tmp_path / name).read_bytes() for name in kept}
    assert plant.origins == {
        "input.routings": ("routings.csv",),
        "given.cells": (kept[1],),
        "current.layout": (kept[0],),
    }
    assert (plant.settings.stations.input, plant.settings.stations.output) == ("NO", "010")
    assert (rows(plant, "given.cells"), rows(plant, "current.layout")) == ([("Saw#1", "A")], [("Saw#1", -150)])


def test_a_unit_has_one_given_cell(tmp_path):
    save(save(tmp_path, routings=ROUTINGS) / "given", cells="unit,cell\nSaw,A\nSaw,B")
    assert [(p.file, p.row) for p in problems(tmp_path)] == [("given/cells.csv", 3)]


def test_what_is_missing_may_be_retried(tmp_path):
    assert "no such" in refusal(tmp_path / "absent", UnsettledInput)
    assert "no routings" in refusal(tmp_path, UnsettledInput)
    assert "no such file" in refusal(
        save(tmp_path, routings=ROUTINGS, yaml="sources: {demand: {file: a.csv}}"), UnsettledInput
    )
    assert len(check_plant(tmp_path / "absent").problems) == 1


def test_a_file_that_changes_while_the_plant_is_read(tmp_path, monkeypatch):
    read = Folder.read

    def read_then_append(folder, name, *limit):
        data = read(folder, name, *limit)
        (tmp_path / name).write_bytes(data + b"P3,1,Saw,1\n")
        return data

    monkeypatch.setattr(Folder, "read", read_then_append)
    assert "changed" in refusal(save(tmp_path, routings=ROUTINGS), UnsettledInput)


@pytest.mark.parametrize(("limit", "value"), [("FILE_BYTES", 10), ("ROWS", 2), ("COLUMNS", 3), ("ROUTING_ROWS", 2)])
def test_limits(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(f"cellwright.intake.limits.{limit}", value)
    assert "limit" in refusal(save(tmp_path, routings=ROUTINGS))
