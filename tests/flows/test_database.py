"""A plant whose demand and routings are in a real PostgreSQL, from the first design to the audit."""

import json
import os
from pathlib import Path

import polars as pl
import pytest
from prefect import settings

from cellwright.flows import server
from cellwright.flows.connection import finish_reporting
from cellwright.flows.replan import replan
from cellwright.store.store import Store
from tests.plants import write_workshop
from tests.postgresql import WORD, running_postgresql
from tests.processes import ask_prefect, complete, eventually

pytestmark = pytest.mark.server

TABLES = {"demand": "part text, quantity int", "routings": "part text, step int, machine text, run_time numeric"}


def move_into(database, folder):
    sources = {table: {"database": "ERP_URL", "query": f"SELECT * FROM {table} ORDER BY 1, 2"} for table in TABLES}
    write_workshop(folder, sources=sources)
    for table, columns in TABLES.items():
        values = ", ".join(map(repr, pl.read_csv(folder / f"{table}.csv").rows()))
        database.sql(f"CREATE TABLE {table} ({columns}); INSERT INTO {table} VALUES {values}")
        (folder / f"{table}.csv").unlink()
    return folder


def as_a_worker_would(plant, store):
    local = server.ensure()
    chosen = {settings.PREFECT_API_URL: f"{local.url}/api", settings.PREFECT_API_AUTH_STRING: local.token}
    with settings.temporary_settings(chosen):
        state = replan(str(plant), str(store), return_state=True)
        finish_reporting(30)
    return state


def test_replans_follow_the_database_verify_without_it_and_keep_its_password_secret(tmp_path, store, cli, monkeypatch):
    with running_postgresql() as database:
        monkeypatch.setenv("ERP_URL", database.url)
        plant = move_into(database, tmp_path / "shop")
        said = [cli("check", plant), cli("run", plant, "--verbose"), cli("accept", "latest")]
        before = as_a_worker_would(plant, store).result()
        database.sql("UPDATE demand SET quantity = 2000 WHERE part = 'Pin'")
        said.append(complete("replan", plant, "--json", "--verbose", env={"PREFECT_LOGGING_LEVEL": "DEBUG"}))
        after = json.loads(said[-1][0])["run"]
        monkeypatch.setenv("ERP_URL", database.url.replace(WORD, f"{WORD}-expired"))
        refused = as_a_worker_would(plant, store)
    monkeypatch.delenv("ERP_URL")

    assert cli("show", before, "changes", "--format", "json").json == []
    changes = cli("show", after, "changes", "--format", "json").json
    assert [change["subject"] for change in changes if change["action"] == "buy"] == ["Lathe#2"]
    for run, pins in ((before, b"Pin,200\n"), (after, b"Pin,2000\n")):
        assert "Runs verified: 1" in cli("verify", run, "--recompute").out
        files = {file["file"]: file["hash"] for file in cli("lineage", run, "input.demand", "--json").json["files"]}
        assert Store(store).file_path(files["sources.demand.query"]).read_bytes().startswith(b"SELECT * FROM demand")
        assert pins in Store(store).file_path(files["sources.demand.query.csv"]).read_bytes()

    assert "password authentication failed" in refused.message
    failed = {"logs": {"flow_run_id": {"any_": [str(refused.state_details.flow_run_id)]}}}
    eventually(lambda: "password authentication failed" in str(ask_prefect("logs/filter", failed)))
    kept = [path for root in (store, Path(os.environ["PREFECT_HOME"])) for path in root.rglob("*") if path.is_file()]
    assert {".html", ".json", ".parquet", ".db", ".log"} <= {path.suffix for path in kept}
    texts = {"output": str(said), **{path: path.read_bytes().decode(errors="replace") for path in kept}}
    texts |= {path: pl.read_parquet(path).write_csv() for path in kept if path.suffix == ".parquet"}
    for secret in (WORD, f"127.0.0.1:{database.port}", "postgresql://"):
        assert [place for place, text in texts.items() if secret in text] == []
