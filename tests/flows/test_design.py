import random
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import cellwright
from cellwright.flows.design import run_pipeline
from cellwright.flows.pipeline import stage_named, stages
from cellwright.flows.walk import tables_read
from cellwright.intake import read_plant
from cellwright.store.store import Store
from tests.checkout import ROOT, SOURCE_FOLDERS
from tests.plants import assert_same_tables, recomputed, write_plant
from tests.processes import ask_prefect, complete, eventually, read_prefect

pytestmark = pytest.mark.server

BEFORE_ROUTING = {"demand", "workload", "selection", "loading", "dissimilarity", "cells", "layout", "sequencing"}


def reasons(store):
    return {record.stage: record.reason for record in Store(store).manifest("latest").stages}


def test_a_tracked_run_gives_the_tables_of_solve_and_a_second_reuses_every_stage(workshop, store):
    first, second = (cellwright.run(workshop, store=store) for _ in range(2))
    assert BEFORE_ROUTING | {"routing", "evaluation"} <= set(recomputed(first))
    assert recomputed(second) == []
    assert_same_tables(first, cellwright.solve(workshop))
    assert_same_tables(first, second)
    assert first.run != second.run
    assert second.run in second.report.read_text(encoding="utf-8")


def test_prefect_shows_each_stage_as_a_task_the_reused_as_cached_and_a_summary(workshop, store):
    cellwright.run(workshop, store=store, until="workload")
    result = cellwright.run(workshop, store=store)
    manifest = Store(store).manifest(result.run)
    of_run = {"flow_runs": {"id": {"any_": [manifest.flow_run]}}}
    expected = {r.stage: "Cached" if r.stage in ("demand", "workload") else "Completed" for r in manifest.stages}
    eventually(lambda: {t["name"]: t["state_name"] for t in ask_prefect("task_runs/filter", of_run)} == expected)
    (artifact,) = ask_prefect("artifacts/filter", of_run)
    assert result.run in artifact["data"]


@pytest.mark.parametrize("times", [1, 2], ids=["computed", "cached"])
def test_prefects_graph_has_an_edge_wherever_a_stage_reads_what_another_wrote(workshop, store, times):
    for _ in range(times):
        result = cellwright.run(workshop, store=store)
    plant, writer, declared = read_plant(workshop), {}, set()
    every = [*stages(), "summary"]
    for stage in map(stage_named, every):
        declared |= {(writer[table], stage.name) for table in tables_read(stage, plant) if table in writer}
        writer |= dict.fromkeys(() if stage.inactive(plant.settings) else stage.writes, stage.name)
    assert {("demand", "workload"), ("cells", "layout"), ("layout", "routing"), ("routing", "evaluation")} <= declared
    assert not {("routing", "risks"), ("dissimilarity", "layout")} & declared

    def drawn():
        nodes = dict(read_prefect(f"flow_runs/{Store(store).manifest(result.run).flow_run}/graph-v2")["nodes"])
        names = {key: node["label"].rpartition(" / ")[2] for key, node in nodes.items()}
        edges = {(names.get(parent["id"]), names[key]) for key, node in nodes.items() for parent in node["parents"]}
        return set(every) == set(names.values()) and edges

    assert eventually(drawn) == declared


def test_a_flow_run_is_named_after_its_plant_and_shows_its_parameters(workshop, store):
    result = cellwright.run(workshop, store=store, until="demand", settings={"seed": 3})
    shown = read_prefect(f"flow_runs/{Store(store).manifest(result.run).flow_run}")
    assert shown["name"] == "workshop"
    assert shown["parameters"] == {
        "plant": str(workshop),
        "store": str(store),
        "until": "demand",
        "settings": {"seed": 3},
    }


def test_the_flow_runs_every_stage_in_order():
    pipeline = mock.Mock()
    run_pipeline(pipeline)
    assert [call.args[0] for call in pipeline.run.call_args_list] == list(stages())


def test_a_running_cost_recomputes_neither_cells_nor_layout(workshop, store):
    first = cellwright.run(workshop, store=store)
    dearer = cellwright.run(workshop, store=store, settings={"transport.run_cost": np.int64(3)})
    assert recomputed(dearer)[0] == "routing"
    assert reasons(store)["routing"] == f"since run {first.run}, setting transport.run_cost went from 2.0 to 3.0"
    machines = workshop / "machines.csv"
    machines.write_text(machines.read_text().replace("5000,1,", "5000,4,"))
    # Selection weighs a machine's running cost for its warning, and leaves the same tables.
    assert recomputed(cellwright.run(workshop, store=store))[:2] == ["selection", "routing"]


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-1] + b"?")])
def test_a_lost_or_damaged_table_is_recomputed_alone(workshop, store, cli, harm):
    first = cellwright.run(workshop, store=store)
    harm(Store(store).table_path(Store(store).manifest("latest").tables["layout"]))
    second = cellwright.run(workshop, store=store)
    assert recomputed(second) == ["layout"]
    assert reasons(store)["layout"] == "its stored result was missing or damaged"
    assert_same_tables(first, second)
    cli("verify")


def test_a_changed_solver_helper_recomputes_the_stages_behind_it(workshop, store, tmp_path):
    copy = shutil.copytree(ROOT / "cellwright", tmp_path / "installed" / "cellwright")
    for folder in set(SOURCE_FOLDERS) - {"cellwright"}:
        shutil.copytree(ROOT / folder, copy / folder)
    with (copy / "solvers" / "routing" / "sizing.py").open("a") as helper:
        helper.write("\nCHANGED = True\n")
    first = cellwright.run(workshop, store=store)
    complete("run", workshop, "--store", store, cwd=copy.parent)
    changed = {stage: reason for stage, reason in reasons(store).items() if reason}
    assert changed["routing"] == f"since run {first.run}, the code changed"
    assert not set(changed) & BEFORE_ROUTING


def test_shuffled_rows_give_the_same_tables(workshop, store):
    first = cellwright.run(workshop, store=store)
    for file in workshop.glob("*.csv"):
        header, *rows = file.read_text().splitlines()
        random.Random(1).shuffle(rows)
        file.write_text("\n".join([header, *rows]))
    assert_same_tables(first, cellwright.solve(workshop))
    assert recomputed(cellwright.run(workshop, store=store)) == []


def test_an_infeasible_run_is_stored_with_its_cause(tmp_path, store):
    plant = write_plant(tmp_path / "plant", example="ro-lee")
    for _ in range(2):
        with pytest.raises(cellwright.Infeasible) as raised:
            cellwright.run(plant, store=store, settings={"selection.budget": 1389})
        assert "selection.budget to 1390" in raised.value.violations[0].cure
        assert Store(store).manifest(raised.value.result.run).status == "infeasible"
