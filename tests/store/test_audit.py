import hashlib
import json
import shutil
import uuid
from pathlib import Path

import polars as pl
import pytest
from openlineage.client.event_v2 import InputDataset, Job, OutputDataset, Run, RunEvent, RunState
from openlineage.client.generated.dataset_version_dataset import DatasetVersionDatasetFacet
from openlineage.client.generated.parent_run import ParentRunFacet
from openlineage.client.generated.schema_dataset import SchemaDatasetFacet
from openlineage.client.serde import Serde

import cellwright
from cellwright.store.gc import find_garbage, remove
from cellwright.store.integrity import rehash
from cellwright.store.store import Store
from cellwright.store.writer import writing
from tests.plants import recomputed, write_workshop

pytestmark = pytest.mark.server


@pytest.fixture
def run(workshop, store):
    return cellwright.run(workshop, store=store)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def leaves(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else None
    if items is None:
        yield path
    for key, inner in items or ():
        yield from leaves(inner, (*path, key))


def test_one_changed_byte_of_any_stored_table_or_input_is_named(run, store, cli):
    manifest = Store(store).manifest(run.run)
    names = {**manifest.stored_tables(), **{digest: name for name, digest in manifest.files.items()}}
    files = [*(store / "tables").iterdir(), *(store / "files").iterdir()]
    assert len(files) > 20
    for file in files:
        whole = file.read_bytes()
        middle = len(whole) // 2
        file.write_bytes(whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :])
        said = cli("verify", code=1).out
        assert file.name in said
        assert f"{names.get(file.stem, 'manifest')} is damaged" in said
        file.write_bytes(whole)
    cli("verify")


def test_any_changed_value_of_a_manifest_is_named(workshop, store, cli):
    run = cellwright.run(workshop, store=store, until="selection").run
    file = Store(store).manifest_paths()[run]
    whole = file.read_text()
    for *parents, last in leaves(json.loads(whole)):
        holder = fields = json.loads(whole)
        for key in parents:
            holder = holder[key]
        holder[last] = "forged"
        file.write_text(json.dumps(fields, sort_keys=True, indent=1))
        (fault,) = rehash(Store(store), run, file, set())[1]
        assert file.name in fault
        assert last == "seal" or ".".join(map(str, [*parents, last])) + " was" in fault
    assert "FAILED" in cli("verify", run, code=1).out


def test_the_evaluators_catch_a_wrong_plan_whose_hashes_are_in_order(run, store, cli):
    place = Store(store)
    manifest = place.manifest(run.run)
    with writing(place) as writer:
        heap = writer.put_table(run["layout"].with_columns(x=pl.lit(1.0)))
        records = tuple(
            r.model_copy(update={"writes": r.writes | {"layout": heap}}) if r.stage == "layout" else r
            for r in manifest.stages
        )
        writer.put_manifest(manifest.model_copy(update={"run": "f00d", "stages": records}))
    assert "Stage layout: " in cli("verify", "f00d", code=1).out
    assert "table layout comes out differently" in cli("verify", "f00d", "--recompute", code=1).out


def test_a_moved_store_verifies_and_recomputes_after_the_originals_are_gone(run, workshop, store, tmp_path, cli):
    shutil.rmtree(workshop)
    moved = store.rename(tmp_path / "it's [moved]*")
    assert "Runs verified: 1" in cli("verify", "--recompute", "--store", moved).out
    assert cli("sql", "SELECT count(*) AS n FROM units", "--store", moved, "--format", "json").json == [{"n": 6}]


def test_a_store_of_format_1_opens_whole(store, cli):
    shutil.copytree(Path(__file__).with_name("format-1"), store)
    assert "Runs verified: 2" in cli("verify").out
    replan, design = cli("runs", "--format", "json").json
    assert (replan["kind"], replan["parent"], design["accepted"]) == ("replan", design["run"], True)
    assert cli("show", design["run"], "demand", "--format", "json").json[0]["quantity"] == 250
    assert cli("sql", "SELECT count(*) AS n FROM layout", "--format", "json").json == [{"n": 6 + 7}]
    cli("report", "latest", "--out", store.with_name("report.html"))


def test_a_store_of_a_newer_format_is_refused_by_name(run, workshop, store, cli):
    (store / "store.json").write_text('{"format": 2}')
    before = snapshot(store)
    for command in (["runs"], ["run", workshop], ["gc", "--yes"], ["verify"]):
        assert "has format 2, and this Cellwright reads up to format 1" in cli(*command, code=2).err
    assert snapshot(store) == before


def test_a_users_own_folder_never_becomes_a_store(workshop, store, cli):
    (store / "reports").mkdir(parents=True)
    (store / "reports" / "budget.html").write_text("mine")
    assert "is not a store" in cli("run", workshop, code=2).err


def test_sql_reads_all_runs_and_cannot_change_anything(run, workshop, store, tmp_path, cli):
    second = cellwright.run(write_workshop(workshop, {"Pin": 7}), store=store)
    pins = "SELECT run, quantity FROM input.demand JOIN runs USING (run) WHERE part = 'Pin' ORDER BY started"
    assert cli("sql", pins, "--format", "json").json == [
        {"run": run.run, "quantity": 200},
        {"run": second.run, "quantity": 7},
    ]
    before, target = snapshot(tmp_path), next((store / "tables").iterdir())
    for statement in (
        "DELETE FROM cells",
        f"COPY (SELECT 1) TO '{target}'",
        f"SELECT 1; COPY (SELECT 1) TO '{target}'",
        f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{target}'",
        f"ATTACH '{store / 'new.duckdb'}'",
        f"FROM read_text('{workshop / 'plant.yaml'}')",
        "SELECT nonsense FROM cells",
    ):
        cli("sql", statement, code=2)
    assert snapshot(tmp_path) == before


def test_gc_shows_first_and_keeps_what_kept_runs_need(run, workshop, store, cli):
    cli("accept", run.run)
    dropped, newest = (cellwright.run(write_workshop(workshop, {"Pin": pins}), store=store) for pins in (7, 8))
    assert "Nothing to remove" in cli("gc").out
    before = snapshot(store)
    shown = cli("gc", "--keep", 1).out
    assert snapshot(store) == before
    cli("gc", "--keep", 1, "--yes")
    gone = set(before) - set(snapshot(store))
    assert {str(path.relative_to(store)) for path in gone} == set(shown.splitlines()[:-2])
    assert dropped.report in gone
    assert list(Store(store).manifest_paths()) == [newest.run, run.run]
    assert "standing design" in cli("gc", "--drop", run.run, "--yes", code=2).err
    cli("verify")
    assert recomputed(cellwright.run(workshop, store=store)) == []


def test_gc_spares_what_a_running_flow_has_come_to_use(run, store):
    place = Store(store)
    shown = find_garbage(place, drop=[run.run])
    with writing(place) as writer:
        digest = writer.put_table(run["layout"])
        remove(place, shown)
        assert list((store / "tables").iterdir()) == [place.table_path(digest)]


def test_lineage_reaches_the_original_files_and_says_why_a_stage_was_recomputed(run, workshop, store, cli):
    second = cellwright.run(write_workshop(workshop, {"Pin": 7}), store=store)
    tree = cli("lineage", "latest", "routes").out
    for file in workshop.glob("*.csv"):
        assert f"file {file.name}  {hashlib.sha256(file.read_bytes()).hexdigest()}" in tree
    assert f"computed because since run {run.run}, table input.demand changed" in tree
    (routing,) = cli("lineage", "latest", "routes", "--json").json["stages"]
    assert (routing["stage"], routing["settings"]["transport.run_cost"]) == ("routing", 2)
    assert routing["solver"].startswith("highs 1.")
    assert "selection" in tree and "selection" not in cli("lineage", "latest", "demand").out

    def users(name):
        return [row["run"] for row in cli("lineage", "--file", workshop / name, "--json").json]

    assert users("demand.csv") == [second.run]
    assert users("routings.csv") == [second.run, run.run]


def test_openlineage_events_pair_up_and_chain_by_version(run, cli):
    events = [json.loads(line) for line in cli("lineage", "latest", "--openlineage").out.splitlines()]
    started, ended = ([e["run"]["runId"] for e in events if e["eventType"] == kind] for kind in ("START", "COMPLETE"))
    assert sorted(started) == sorted(set(ended))
    assert all(uuid.UUID(name) for name in started)
    done = {event["job"]["name"]: event for event in events if event["eventType"] == "COMPLETE"}
    _, demand, step_demand = sorted(done["workshop.design.demand"]["outputs"], key=lambda table: table["name"])
    assert demand in done["workshop.design.routing"]["inputs"]
    assert step_demand in done["workshop.design.routing"]["inputs"]


def test_openlineage_events_are_what_the_standards_own_client_would_write(run, cli):
    """The client's classes are generated from the published schema, and validate ids, times and addresses."""

    def facet(kind, fields):
        return kind(producer=fields["_producer"], **{name: value for name, value in fields.items() if name[0] != "_"})

    def dataset(kind, fields):
        kinds = {"version": DatasetVersionDatasetFacet, "schema": SchemaDatasetFacet}
        return kind(
            fields["namespace"], fields["name"], facets={n: facet(kinds[n], f) for n, f in fields["facets"].items()}
        )

    for line in cli("lineage", "latest", "--openlineage").out.splitlines():
        event = json.loads(line)
        facets = {name: facet(ParentRunFacet, fields) for name, fields in event["run"].get("facets", {}).items()}
        official = RunEvent(
            eventType=RunState(event["eventType"]),
            eventTime=event["eventTime"],
            producer=event["producer"],
            run=Run(event["run"]["runId"], facets),
            job=Job(**event["job"]),
            inputs=[dataset(InputDataset, fields) for fields in event["inputs"]],
            outputs=[dataset(OutputDataset, fields) for fields in event["outputs"]],
        )
        written = json.loads(Serde.to_json(official), object_hook=lambda d: {k: v for k, v in d.items() if v != {}})
        assert written == json.loads(line, object_hook=lambda d: {k: v for k, v in d.items() if v != {}})


def test_diff_names_inputs_settings_decisions_and_figures(run, workshop, store, cli):
    cellwright.run(write_workshop(workshop, {"Pin": 2000}), store=store, settings={"seed": 4})
    found = {
        (d["section"], d["subject"]): (d["before"], d["after"]) for d in cli("diff", run.run, "latest", "--json").json
    }
    assert found["settings", "seed"] == (0, 4)
    assert found["inputs", "input.demand: Pin"] == ("quantity 200", "quantity 2,000")
    assert found["decisions", "selection: Lathe"] == ("units 1, bought 0, cost 0", "units 2, bought 1, cost 5,000")
    assert found["figures", "investment"] == (0, 5000)
    assert cli("diff", "latest", "latest", "--json").json == []
