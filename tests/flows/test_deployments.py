import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import yaml
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

import cellwright
from cellwright.flows import server, tracking
from cellwright.flows.design import design
from tests.processes import ask_prefect, complete, eventually, start

pytestmark = pytest.mark.server

DEPLOYMENTS = Path(__file__).resolve().parents[2] / "prefect.yaml"


@pytest.fixture
def connected():
    local = server.ensure()
    with temporary_settings({PREFECT_API_URL: f"{local.url}/api", PREFECT_API_AUTH_STRING: local.token}):
        yield


def test_a_worker_runs_a_scheduled_replan_once_for_all_missed_runs(workshop, store, tmp_path, cli):
    accepted = cellwright.run(workshop, store=store).run
    cli("accept", accepted)
    project = yaml.safe_load(DEPLOYMENTS.read_text())
    for deployment in project["deployments"]:
        deployment["parameters"]["plant"] = workshop.name
    (tmp_path / "prefect.yaml").write_text(yaml.safe_dump(project))
    prefect = {"module": "prefect", "env": server.ensure().environment, "cwd": tmp_path}
    ask_prefect("work_pools/", {"name": "cellwright", "type": "process"})
    complete("--no-prompt", "deploy", "--all", **prefect)
    deployed = {deployment["name"]: deployment for deployment in ask_prefect("deployments/filter")}
    assert set(deployed) == {"design", "replan", "sweep"}

    # The cron schedule is the real one; the runs that it made fall due in the past instead of next Monday.
    of_replan = {"deployments": {"id": {"any_": [deployed["replan"]["id"]]}}}
    scheduled = eventually(lambda: len(runs := ask_prefect("flow_runs/filter", of_replan)) >= 3 and runs)
    assert all(run["auto_scheduled"] for run in scheduled)
    for weeks, run in enumerate(scheduled, 1):
        due = (datetime.now(UTC) - timedelta(weeks=weeks)).isoformat()
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due}}
        ask_prefect(f"flow_runs/{run['id']}/set_state", {"state": state, "force": True})

    arguments = ("worker", "start", "-p", "cellwright", "--type", "process", "--install-policy", "never")
    with (tmp_path / "worker.log").open("w") as log:
        worker = start(*arguments, stdout=log, stderr=log, **prefect)
    try:
        missed = {"flow_runs": {"id": {"any_": [run["id"] for run in scheduled]}}}
        open_states = {"SCHEDULED", "PENDING", "RUNNING"}
        eventually(lambda: not open_states & {run["state_type"] for run in ask_prefect("flow_runs/filter", missed)})
    finally:
        worker.terminate()
        worker.wait()
    endings = [run["state_name"] for run in ask_prefect("flow_runs/filter", missed)]
    assert endings.count("Completed") == 1, (tmp_path / "worker.log").read_text()
    assert set(endings) <= {"Completed", "Cancelled", "Skipped"}
    listed = [(run["kind"], run["parent"], run["accepted"]) for run in cli("runs", "--format", "json").json]
    assert listed == [("replan", accepted, False), ("design", None, True)]


@pytest.fixture
def attempts(monkeypatch):
    made, read = [], tracking.read_plant
    monkeypatch.setattr(tracking, "read_plant", lambda *arguments: made.append(1) or read(*arguments))
    return made


def test_a_file_that_is_still_being_written_is_retried(connected, workshop, store, attempts):
    routings = workshop / "routings.csv"
    whole = routings.read_bytes()
    routings.write_bytes(b"")
    exporter = threading.Thread(target=lambda: eventually(lambda: len(attempts) > 1) and routings.write_bytes(whole))
    exporter.start()
    assert design(str(workshop), str(store), "demand")
    exporter.join()
    assert len(attempts) > 1


def test_bad_or_infeasible_input_fails_the_run_at_once_with_its_message(connected, workshop, store, attempts):
    infeasible = design(
        str(workshop), str(store), settings={"period_length": 100, "selection.budget": 0}, return_state=True
    )
    assert infeasible.is_failed()
    assert "budget" in infeasible.message
    (workshop / "demand.csv").write_text("part,quantity\nShaft,-3\n")
    bad = design(str(workshop), str(store), return_state=True)
    assert bad.is_failed()
    assert "demand.csv, row 2" in bad.message
    assert len(attempts) == 2
