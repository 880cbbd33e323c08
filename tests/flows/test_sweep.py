import json
import textwrap

import polars as pl
import pytest
from distributed import Client

import cellwright
from cellwright.flows import server
from cellwright.store.store import Store
from tests.processes import eventually, start

pytestmark = pytest.mark.server

EXPERIMENT = """
settings:
  transport.run_cost: [1, 2]
changes:
  as is:
  no saws:
    - {table: machines, where: {machine: Saw}, column: owned, add: -1}
    - {table: machines, where: {machine: Saw}, column: price, set: null}
demand:
  today: 1
  boom: 5
"""


@pytest.fixture
def experiment(tmp_path):
    def write(text=EXPERIMENT):
        (tmp_path / "trial.yaml").write_text(textwrap.dedent(text))
        return tmp_path / "trial.yaml"

    return write


def tables_by_scenario(store):
    """The hash of every table of every scenario, and of the sweep's own."""
    manifests = Store(store).manifests()
    return {m.label: {name: digest for name, digest in m.tables.items() if name != "stages"} for m in manifests}


def test_a_sweep_solves_shared_stages_once_and_an_infeasible_scenario_is_a_result(workshop, experiment, store, cli):
    answer = cli("sweep", workshop, experiment(), "--json").json
    rows = {row["scenario"]: row for row in answer["scenarios"]}
    assert len(rows) == 8
    assert {name for name, row in rows.items() if row["status"] == "infeasible"} == {n for n in rows if "no saws" in n}
    assert "Saw" in rows["no saws, transport.run_cost=1, demand today"]["note"]

    today = rows["as is, transport.run_cost=2, demand today"]
    assert (
        Store(store)
        .result(Store(store).manifest(today["scenario_run"]))["routes"]
        .equals(cellwright.solve(workshop)["routes"])
    )
    computed = [record.key for manifest in Store(store).manifests() for record in manifest.stages if record.reason]
    assert len(computed) == len(set(computed))
    solved = cli(
        "sql",
        "SELECT count(*) AS n FROM stages WHERE stage = 'layout' AND status <> 'skipped' AND NOT cached",
        "--format",
        "json",
    )
    assert solved.json == [{"n": 2}]

    # At five times the demand the Lathe needs 5 x 500 x 3 = 7,500 minutes, and one has 6,000.
    fares = pl.DataFrame(cli("sql", "FROM robustness", "--format", "json").json)
    assert fares.filter(scenario=today["scenario"], demand="boom").select("status", "demand_met").row(0) == (
        "infeasible",
        pytest.approx(6000 / 7500),
    )
    boom = rows["as is, transport.run_cost=2, demand boom"]
    assert boom["investment"] > 0
    assert fares.filter(scenario=boom["scenario"], demand="today")["status"].item() == "done"
    assert "no saws" in Store(store).report_path(answer["run"]).read_text(encoding="utf-8")
    cli("verify")


def test_a_killed_sweep_resumes_and_dask_survives_a_killed_worker_with_the_same_tables(
    workshop, experiment, tmp_path, cli
):
    server.ensure()
    cellwright.solve(workshop)
    local, remote = tmp_path / "local", tmp_path / "remote"
    cut_short = start("sweep", workshop, experiment(), "--store", local, "--workers", 1)
    cut_short.stderr.readline()
    cut_short.kill()
    cut_short.communicate(timeout=120)
    finished = set(Store(local).manifest_paths())
    assert 0 < len(finished) < 9
    cli("sweep", workshop, experiment(), "--store", local)
    assert finished < set(Store(local).manifest_paths())
    assert len(Store(local).manifest_paths()) == 9

    # The cluster works in a folder of its own, and is told nothing of the store or the Prefect server.
    elsewhere = tmp_path / "cluster"
    elsewhere.mkdir()
    loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    with (tmp_path / "dask.log").open("w") as log:
        dask = {"module": "dask", "cwd": elsewhere, "stdout": log, "stderr": log}
        cluster = [start("scheduler", "--port", 0, "--scheduler-file", "address.json", *loopback, **dask)]
        try:
            file = elsewhere / "address.json"
            address = json.loads(eventually(lambda: file.exists() and file.read_text()))["address"]
            cluster += [start("worker", address, "--nthreads", 1, "--no-nanny", *loopback, **dask) for _ in range(2)]
            with Client(address) as client:
                client.wait_for_workers(2, timeout=180)
                sweep = start("sweep", workshop, experiment(), "--store", remote, "--dask", address)
                eventually(lambda: len(list(remote.glob("cache/*"))) > 4 and all(client.processing().values()))
                cluster[-1].kill()
                out, err = sweep.communicate(timeout=600)
                assert sweep.returncode == 0, out + err
                assert len(client.nthreads()) == 1
        finally:
            for process in cluster:
                process.kill()
                process.wait()
    assert tables_by_scenario(remote) == tables_by_scenario(local)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("setings: {seed: [1]}", "Did you mean settings?"),
        ("settings: {cells.maxsize: [3]}", "Did you mean cells.max_size?"),
        ("settings: {time_unit: [hours]}", "cannot vary time_unit"),
        ("changes: {a: {table: machine, column: price, set: 1}}", "Did you mean machines?"),
        ("changes: {a: {table: machines, colum: price, set: 1}}", "Did you mean column?"),
        ("changes: {a: {table: machines, column: price}}", "exactly one of multiply, add and set"),
        ("changes: {a: {table: machines, column: price, where: {machine: Lath}, set: 1}}", "Did you mean Lathe?"),
        ("changes: {a: {table: machines, column: price, set: dear}}", "holds numbers"),
        ("changes: {a: {table: machines, column: owned, add: -2}}", "changes.a"),
        ("demand: {none: -1}", "greater than 0"),
        ("[1, 2]", "holds no experiment"),
    ],
)
def test_a_faulty_experiment_is_refused_before_anything_runs(workshop, experiment, store, cli, text, message):
    assert message in cli("sweep", workshop, experiment(text), code=2).err
    assert not store.exists()
