"""`verify` after an upgrade, and the work that commands do for each run of a large store."""

import json
import shutil
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import cellwright
from cellwright.flows import verify
from cellwright.flows.summaries import unstored_tables
from cellwright.store import query
from cellwright.store.gc import find_garbage
from cellwright.store.parquet import content_hash
from cellwright.store.store import Store
from cellwright.store.writer import writing
from tests.plants import recomputed


@pytest.fixture
def old_store(store):
    shutil.copytree(Path(__file__).with_name("format-1"), store)
    return Store(store)


def copy_with(store, run, stage, change, **fields):
    """Store the run again as `f00d`, with one stage alone, whose record has the fields that `change` gives."""
    manifest = store.manifest(run)
    with writing(store) as writer:
        records = tuple(r.model_copy(update=change(r, writer)) for r in manifest.stages if r.stage == stage)
        writer.put_manifest(manifest.model_copy(update={"run": "f00d", "stages": records, **fields}))


@pytest.mark.server
def test_other_parquet_bytes_for_equal_tables_fail_nothing_and_spoil_no_cache(workshop, store, cli, monkeypatch):
    with monkeypatch.context() as earlier_pyarrow:
        earlier_pyarrow.setattr(pq, "write_table", partial(pq.write_table, write_statistics=False))
        cellwright.run(workshop, store=store)
    assert "Not " not in cli("verify", "--recompute").out
    assert recomputed(cellwright.run(workshop, store=store)) == []
    assert "computed because" not in cli("lineage", "latest", "routes").out
    cli("verify")


def test_a_tables_hash_follows_its_content_alone():
    frames = [
        pl.DataFrame({"a": ["x", "yz"]}),
        pl.DataFrame({"a": ["xy", "z"]}),
        pl.DataFrame({"b": ["xy", "z"]}),
        *(pl.DataFrame({"a": pair}) for pair in (["", "x"], [None, "x"], [0, 1], [None, 1], [1, 0], [0.0, 1.0])),
        *(pl.DataFrame({"a": pair}) for pair in ([False, True], [None, True])),
    ]
    assert len(set(map(content_hash, frames))) == len(frames)
    assert all(content_hash(pl.concat([f[:1], f[1:]], rechunk=False)) == content_hash(f) for f in frames)


def test_runs_of_the_first_release_verify_and_say_what_was_left_out(old_store, cli):
    said = cli("verify").out
    assert said.count("ok\n  Not recomputed, as Cellwright has changed since the run: demand, workload") == 2
    assert "not confirmed" not in said
    copy_with(old_store, "latest", "comparison", lambda *_: {})
    assert "the run: table comparison comes out differently" in cli("verify", "f00d", "--recompute").out


@pytest.mark.parametrize(
    "change",
    [
        {"stage": "a_stage_that_is_gone"},
        {"ingredients": {"code": "older", "settings": {"a.setting_that_is_gone": 1}}},
        {"reads": {}},
    ],
)
def test_a_stage_that_todays_code_cannot_run_is_named_and_fails_nothing(old_store, cli, change):
    copy_with(old_store, list(old_store.manifest_paths())[-1], "layout", lambda *_: change)
    assert f"Stage {change.get('stage', 'layout')}: not confirmed" in cli("verify", "f00d").out


@pytest.mark.server
def test_another_result_is_a_fault_unless_the_code_a_library_or_the_clock_explains_it(workshop, store, cli):
    run, place = cellwright.run(workshop, store=store, until="workload"), Store(store)
    versions = place.manifest(run.run).versions

    def verified(code, outcome=None, **libraries):
        def change(record, writer):
            doubled = writer.put_table(run["workload"].with_columns(pl.col("time") * 2))
            return {"writes": {"workload": doubled}, "outcome": record.outcome | (outcome or {})}

        copy_with(place, run.run, "workload", change, versions=versions | libraries)
        said = cli("verify", "f00d", "--recompute", code=code).out
        place.manifest_paths()["f00d"].unlink()
        assert "table workload comes out differently" in said
        return said

    verified(1)
    verified(1, pyarrow="1.0")
    assert "polars has changed" in verified(0, polars="1.0")
    assert "stopped by time_limit" in verified(0, {"stopped_by": "time_limit"})


def test_no_command_lists_the_runs_or_rewrites_a_manifest_for_each_run(old_store, cli, monkeypatch):
    calls = []
    monkeypatch.setattr(verify, "_verify_stage", lambda *_: verify.Verification())
    for owner, name in ((Store, "manifest_paths"), (json.JSONEncoder, "iterencode")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, real=real, **more: calls.append(1) or real(*given, **more))

    def work():
        calls.clear()
        for command in (["verify"], ["runs"], ["sql", "SELECT count(*) FROM layout"], ["gc"]):
            cli(*command)
        return len(calls)

    before, manifest = work(), old_store.manifest("latest")
    with writing(old_store) as writer:
        for number in range(5):
            writer.put_manifest(manifest.model_copy(update={"run": f"f00d{number}"}))
    assert work() <= before


def test_a_manifest_that_was_only_laid_out_anew_is_still_read_whole(old_store, cli):
    before = list(old_store.manifests()), find_garbage(old_store).paths
    for path in old_store.manifest_paths().values():
        path.write_text(json.dumps(json.loads(path.read_bytes())))
    assert (list(old_store.manifests()), find_garbage(old_store).paths) == before
    assert len(cli("runs", "--format", "json").json) == 2
    assert "was rewritten, though its values are the same" in cli("verify", code=1).out


def test_a_change_within_the_stages_is_seen_by_a_reader_that_skips_them(old_store):
    path = next(iter(old_store.manifest_paths().values()))
    path.write_bytes(path.read_bytes().replace(b'"round": 0', b'"round": 1', 1))
    assert len(list(old_store.manifests(stages=False))) == 1


def test_gc_reads_a_manifest_with_text_that_is_no_unicode(old_store):
    copy_with(old_store, "latest", "layout", lambda *_: {}, overrides={"a path": "caf\udce9"})
    assert find_garbage(old_store).paths == ()


def test_sql_gives_the_same_rows_from_memory_as_streamed(old_store, monkeypatch):
    tables = ("routes", "step_demand", "input.machines", "violations")
    whole = [query.query(old_store, f"FROM {table}", unstored_tables) for table in tables]
    monkeypatch.setattr(query, "_IN_MEMORY_BYTES", 0)
    for table, rows in zip(tables, whole, strict=True):
        assert_frame_equal(rows, query.query(old_store, f"FROM {table}", unstored_tables))
    assert [rows["run"].n_unique() for rows in whole] == [2, 2, 2, 0]


def test_sql_finds_a_table_whose_name_it_works_out(old_store, cli):
    assert cli("sql", "SELECT count(*) AS n FROM query_table('lay' || 'out')", "--format", "json").json == [{"n": 13}]
