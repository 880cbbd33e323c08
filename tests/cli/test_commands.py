import subprocess
import sys

import pytest

from cellwright.data import examples
from tests.plants import write_plant

pytestmark = pytest.mark.server


def test_run_prints_progress_and_a_summary_without_prefects_log(workshop, store, cli):
    answer = cli("run", workshop)
    stages = cli("show", "latest", "stages", "--format", "json").json
    assert [line.split()[0] for line in answer.err.splitlines() if line[0].islower()] == [s["stage"] for s in stages]
    for topic in ("Cells", "Travel", "Bottleneck", "Assumed", str(store)):
        assert topic in answer.out
    assert answer.out.splitlines()[-1].removeprefix("Report: ") in map(str, store.glob("reports/*.html"))


def test_json_is_all_that_stands_on_standard_output(workshop, cli):
    done = cli("run", workshop, "--until", "selection", "--json").json
    assert set(done) == {"run", "status", "stages"}
    assert [row["stage"] for row in done["stages"]] == ["demand", "workload", "selection"]
    refused = cli("run", workshop, "--set", "period_length=100", "--set", "selection.budget=0", "--json", code=3)
    assert refused.json["status"] == "infeasible"
    assert "budget" in refused.err
    assert cli("show", done["run"][:6], "input.demand", "--format", "csv").out.splitlines()[1] == ",Cover,250.0"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "cells.maxsize=3"], "Did you mean cells.max_size?"),
        (["--set", "cells.max_size=few"], "cells.max_size cannot be 'few'"),
        (["--set", "seed"], "is not KEY=VALUE"),
        (["--set", "solver=nonesuch"], "cannot find 'nonesuch'"),
        (["--until", "cell"], "Did you mean cells?"),
    ],
)
def test_bad_arguments_exit_with_2_and_store_nothing(workshop, store, cli, arguments, message):
    assert message in cli("run", workshop, *arguments, code=2).err
    assert not store.exists()


def test_unknown_runs_and_tables_are_named(workshop, cli):
    assert "There is no store" in cli("show", "latest", "cells", code=2).err
    cli("run", workshop, "--until", "cells")
    assert "There is no run zz" in cli("show", "zz", "cells", code=2).err
    assert "Did you mean cells?" in cli("show", "latest", "cels", code=2).err


def test_names_stay_text_on_the_terminal(tmp_path, cli):
    names = ["[bold]Saw[/]", ":smile:", "선반 1"]
    plant = write_plant(tmp_path / "plant", routings={"part": ["A"] * 3, "step": [1, 2, 3], "machine": names})
    cli("run", plant)
    shown = cli("show", "latest", "units").out
    assert all(f"{name}#1" in shown for name in names)


@pytest.mark.parametrize("example", examples())
def test_init_copies_an_example_that_checks_clean_and_never_overwrites(tmp_path, cli, example):
    cli("init", tmp_path / "new", "--example", example)
    assert "No problems" in cli("check", tmp_path / "new").out
    assert "not an empty folder" in cli("init", tmp_path / "new", code=2).err


def test_check_lists_every_problem_at_once(workshop, cli):
    write_plant(workshop, demand="part,quantity\nShaft,-1\nPin,many")
    said = cli("check", workshop, code=2).err
    assert "row 2" in said
    assert "row 3" in said


def test_report_and_export_write_where_they_are_told_but_not_into_the_store(workshop, store, tmp_path, cli):
    cli("run", workshop)
    cli("report", "latest", "--out", tmp_path / "new" / "page.html")
    assert (tmp_path / "new" / "page.html").read_bytes() == next(store.glob("reports/*")).read_bytes()
    cli("export", "latest", "--out", tmp_path / "tables", "--format", "parquet")
    assert (tmp_path / "tables" / "layout.parquet").exists()
    assert "inside the store" in cli("export", "latest", "--out", store / "tables", code=2).err


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import cellwright.cli", "polars pydantic prefect rich"),
        ("import cellwright.api as api; api.pipeline.stages()", "prefect numba scipy pyomo highspy simpy duckdb"),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, heavy):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not set(heavy.split()) & set(loaded.split())


@pytest.mark.parametrize("name", ["plant", "vehicles"])
def test_a_machine_cannot_take_the_name_of_another_resource(tmp_path, cli, name):
    plant = write_plant(tmp_path / "shop", routings=f"part,step,machine\nA,1,{name}")
    assert f"The name {name} is ambiguous" in cli("check", plant, code=2).err
