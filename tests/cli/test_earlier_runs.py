"""A run that was stored without `step_demand`, `trips`, `loads` and `summary` shows them all the same."""

import shutil

import openpyxl
import pytest

from tests.checkout import ROOT

DERIVED = ("step_demand", "trips", "loads", "summary")
DESIGN, REPLAN = "a3738aa87331", "a32d68bf2fc2"


@pytest.fixture(autouse=True)
def earlier(store):
    """A copy of a store of format 1, which reading must leave as it is."""
    shutil.copytree(ROOT / "tests/store/format-1", store)
    before = set(store.rglob("*"))
    yield
    assert set(store.rglob("*")) == before


def test_show_prints_them(cli):
    steps, trips, loads, summary = (cli("show", DESIGN, name, "--format", "json").json for name in DERIVED)
    assert steps[0] == {"period": "all", "part": "Cover", "step": "10", "quantity": 250, "batches": 1, "outside": False}
    assert [row["trips"] for row in trips if row["part"] == "Cover"] == [250] * 4
    # 250 covers and 150 plates, at 2 minutes each.
    assert [(row["work"], row["usable"]) for row in loads if row["machine"] == "Press"] == [(800, 6000)]
    assert {"measure": "units", "value": 6, "text": None} in summary


@pytest.mark.server
def test_sql_reads_them_beside_those_of_a_new_run(workshop, store, tmp_path, cli):
    both = shutil.copytree(store, tmp_path / "both")
    new = cli("run", workshop, "--until", "selection", "--json", "--store", both).json["run"]
    units = cli("sql", "SELECT run, value FROM Summary WHERE measure = 'units'", "--format", "json", "--store", both)
    assert {row["run"]: row["value"] for row in units.json} == {DESIGN: 6, REPLAN: 7, new: 6}


@pytest.mark.parametrize("name", DERIVED)
def test_sql_has_them_for_every_run(cli, name):
    assert cli("sql", f"SELECT count(DISTINCT run) AS runs FROM {name}", "--format", "json").json == [{"runs": 2}]


def test_sql_derives_nothing_for_a_column_of_the_same_name(cli, monkeypatch):
    monkeypatch.delattr("cellwright.flows.summaries.execute")
    assert cli("sql", "SELECT max(trips) AS trips FROM demand", "--format", "json").json[0]["trips"] >= 300


def test_exports_and_diff_have_them(tmp_path, cli):
    cli("export", DESIGN, "--out", tmp_path / "tables")
    assert {file.stem for file in (tmp_path / "tables").iterdir()} >= set(DERIVED)
    cli("export", DESIGN, "--out", tmp_path / "run.xlsx")
    assert set(openpyxl.load_workbook(tmp_path / "run.xlsx").sheetnames) >= {*DERIVED[:3], "summary_table"}
    assert {"section": "figures", "subject": "units", "before": 6, "after": 7} in cli(
        "diff", DESIGN, REPLAN, "--json"
    ).json
