"""`cellwright schedule`, with a real server and worker."""

import asyncio
import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import psutil
import pytest
from prefect import get_client

from cellwright.flows import server
from cellwright.flows.connection import connected
from cellwright.flows.dead_runs import end_dead_runs
from cellwright.flows.progress import Progress
from cellwright.flows.replan import replan
from cellwright.store.manifest import sha256
from cellwright.store.store import Store
from tests.checkout import ROOT
from tests.plants import write_plant, write_workshop
from tests.processes import ask_prefect, eventually, read_prefect, start

DESIGN = "a3738aa87331"


@pytest.fixture(autouse=True)
def accepted(store):
    """A store in which the workshop has a standing design."""
    shutil.copytree(ROOT / "tests/store/format-1", store)


def flow_runs(state):
    return ask_prefect("flow_runs/filter", {"flow_runs": {"state": {"type": {"any_": [state]}}}})


@pytest.mark.server
def test_a_schedule_outlives_the_death_of_server_worker_and_flow_and_tells_of_it(
    own_server, workshop, store, listener, tmp_path, cli
):
    # A lathe must be bought. The tolerance saves the search for moves.
    write_workshop(workshop, {"Pin": 2000}, replan={"tolerance": 100})
    cli("accept", DESIGN, "--plant", workshop)
    (notify,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/replanning.md").read_text(encoding="utf-8"), re.S)
    hook = f"http://{listener.address}/hook"
    subprocess.run([sys.executable, "-c", notify, hook], env=os.environ | server.ensure().environment, check=True)
    started, shell = [], server.running().environment
    # As earlier releases deployed it: with a limit, whose slot is held when the server dies.
    limit = {"concurrency_limit": 1, "concurrency_options": {"collision_strategy": "CANCEL_NEW"}}
    limited = ask_prefect(
        "deployments/", {"name": "old", "flow_id": ask_prefect("flows/", {"name": "old"})["id"], **limit}
    )

    def take_slot():
        run = ask_prefect(f"deployments/{limited['id']}/create_flow_run")["id"]
        return ask_prefect(f"flow_runs/{run}/set_state", {"state": {"type": "PENDING"}})["state"]["type"]

    assert [take_slot(), take_slot()] == ["PENDING", "CANCELLED"]

    def schedule(*arguments, **variables):
        with (tmp_path / "said").open("w") as log:
            command = ("schedule", workshop, "--cron", f"0 5 * * {datetime.now(UTC) + timedelta(3):%w}", *arguments)
            started.append(psutil.Process(start(*command, env=variables, stdout=log, stderr=log).pid))
        return started[-1]

    try:
        # The replan waits for this lock, so it is killed while it is running.
        with Store(store).lock(f"replan-{sha256(b'workshop')[:16]}"):
            first = schedule("--now", ALL_PROXY=f"socks://{listener.address}", no_proxy="")
            (doomed,) = eventually(lambda: any(store.glob("attempts/*")) and flow_runs("RUNNING"))
            assert "running already" in cli("schedule", workshop, code=2).err
            assert [run["status"] for run in cli("runs", "--format", "json").json] == ["done", "done"]
            for weeks, run in enumerate(eventually(lambda: len(due := flow_runs("SCHEDULED")) > 1 and due[:2]), 1):
                missed = {"scheduled_time": (datetime.now(UTC) - timedelta(weeks=weeks)).isoformat()}
                state = {"type": "SCHEDULED", "state_details": missed}
                ask_prefect(f"flow_runs/{run['id']}/set_state", {"state": state, "force": True})
            victims = [psutil.Process(server.running().pid), first, *first.children(recursive=True)]
            assert int(doomed["infrastructure_pid"]) in [victim.pid for victim in victims]
            for victim in victims:
                victim.suspend()
            for victim in victims:
                victim.kill()
            eventually(lambda: server.running() is None)

        # A shell that `server status --env` has set up names a server that has gone.
        second = schedule(**shell)
        for news in ("Deployed", "Completed", "Skipped"):
            eventually(lambda news=news: news in (tmp_path / "said").read_text())
        assert sorted(run["state_name"] for run in flow_runs("COMPLETED")) == ["Completed", "Skipped"]
        assert read_prefect(f"flow_runs/{doomed['id']}")["state_type"] == "CRASHED"
        assert take_slot() == "PENDING"
        done, crashed, *_ = cli("runs", "--format", "json").json
        assert (done["status"], done["parent"], done["cause"]) == ("done", DESIGN, None)
        assert (crashed["status"], crashed["plant"], crashed["run"]) == ("crashed", "workshop", None)
        assert "killed" in crashed["cause"]

        # Prefect holds back the news of this crash for a while, so another run stands in for it.
        other = ask_prefect("flow_runs/", {"flow_id": doomed["flow_id"], "name": "other"})["id"]
        ask_prefect(f"flow_runs/{other}/set_state", {"state": {"type": "CRASHED", "message": "Why."}})
        eventually(lambda: len(listener.heard) >= 2)
        changes, failure, *_ = sorted(listener.heard)
        assert re.search(rf"Changes proposed: workshop: buy 1.*{done['run']}.html", changes)
        assert "Replan failed: other: Why." in failure

        def workers():
            with suppress(psutil.NoSuchProcess):
                return [child for child in second.children() if "spawn_main" in " ".join(child.cmdline())]

        (worker,) = workers()
        worker.kill()
        (again,) = eventually(lambda: [child for child in workers() or () if child != worker])
        second.terminate()
        assert second.wait(60) == 130
        assert not again.is_running()
        assert "Traceback" not in (tmp_path / "said").read_text()
    finally:
        for process in filter(psutil.Process.is_running, started):
            process.kill()


@pytest.mark.server
def test_only_runs_whose_process_has_gone_are_ended(workshop, store, cli):
    by_hand = Store(store).manifest(cli("run", workshop, "--until", "demand", "--json").json["run"]).flow_run
    assert read_prefect(f"flow_runs/{by_hand}")["infrastructure_pid"] == str(os.getpid())
    gone = subprocess.Popen([sys.executable, "-c", ""])
    gone.wait()
    flow = ask_prefect("flows/", {"name": "other"})["id"]
    runs = [ask_prefect("flow_runs/", {"flow_id": flow, "state": {"type": "RUNNING"}})["id"] for _ in range(4)]

    async def look():
        async with get_client() as client:
            for run, process in zip(runs, (gone.pid, os.getpid(), "docker:1f2e"), strict=False):
                await client.update_flow_run(run, infrastructure_pid=str(process))
            await end_dead_runs(client)

    with connected(Progress()):
        asyncio.run(look())
    assert [read_prefect(f"flow_runs/{run}")["state_type"] for run in runs] == ["CRASHED", *["RUNNING"] * 3]


@pytest.mark.server
def test_runs_shows_failed_replans_with_their_cause_until_gc_drops_them(workshop, store, cli):
    with connected(Progress()):
        write_workshop(workshop, {"Pin": 2000})
        assert replan(str(workshop), str(store), settings={"selection.budget": 0}, return_state=True).is_failed()
        write_plant(workshop, demand="part,quantity\nShaft,-3")
        assert replan(str(workshop), str(store), return_state=True).is_failed()
    bad, infeasible, *earlier = cli("runs", "--format", "json").json
    assert (bad["status"], bad["run"], bad["kind"], len(earlier)) == ("failed", None, "replan", 2)
    assert "demand.csv, row 2" in bad["cause"]
    assert (infeasible["status"], infeasible["run"]) == ("infeasible", Store(store).find("latest"))
    assert "budget" in infeasible["cause"]
    assert cli("runs", "--limit", 1, "--format", "json").json == [bad]
    assert "demand.csv, row 2" in cli("runs").out
    assert "attempts" not in cli("gc").out
    cli("gc", "--keep", 1, "--yes")
    assert [run for run in cli("runs", "--format", "json").json if run["cause"]] == [bad]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cron", "weekly"], '--cron "weekly" names no time'),
        (["--cron", "0 5 30 2 *"], "names no time"),
        (["--timezone", "Berlin"], "--timezone Berlin is unknown"),
        (["--set", "cells.maxsize=3"], "Did you mean cells.max_size?"),
        (["--set", "name=other"], "has no standing design"),
        (["--print", "windows", "--set", "currency=%PATH%"], "cannot hold the '%PATH%'"),
        (["--print", "systemd", "--set", "currency=a\nExecStart=b"], "cannot hold"),
    ],
)
def test_what_could_never_run_is_refused_before_a_server_starts(workshop, cli, arguments, message):
    assert message in cli("schedule", workshop, *arguments, code=2).err


@pytest.fixture
def printed(tmp_path, cli, monkeypatch):
    """What `--print` gives for a plant whose path has every character that needs care."""
    folder = tmp_path / """R&D 100% $HOME <ö> 'a'"""
    write_workshop(folder / "workshop")
    monkeypatch.chdir(folder)
    return lambda starter: cli("schedule", "workshop", "--print", starter, "--set", 'currency="€"\\').out


def test_the_systemd_unit_keeps_every_word(printed, tmp_path):
    unit = printed("systemd")
    folder = f"{tmp_path}/R&D 100%% $HOME <ö> 'a'"
    assert f"WorkingDirectory={folder}/\n" in unit
    assert f'"schedule" "{folder.replace("$", "$$")}/workshop" "--no-check" "--store={tmp_path}/store"' in unit
    assert '"--cron=0 5 * * 1" "--timezone=UTC" "--set=currency=\\"€\\"\\\\"\n' in unit
    assert f'Environment="PREFECT_HOME={os.environ["PREFECT_HOME"]}"' in unit


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(printed, tmp_path):
    (unit := tmp_path / "cellwright.service").write_text(printed("systemd"), encoding="utf-8")
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, unit.name in verdict.stderr) == (0, False), verdict.stderr


def test_the_windows_task_keeps_every_word_and_has_no_time_limit(printed, tmp_path):
    text = printed("windows")
    task = {element.tag.partition("}")[2]: element.text for element in ElementTree.fromstring(text).iter()}
    folder = f"{tmp_path}/R&D 100% $HOME <ö> 'a'"
    assert text.isascii()
    assert (task["Command"], task["WorkingDirectory"]) == (f'"{sys.executable}"', folder)
    assert task["Arguments"] == (
        f'-P -m cellwright schedule "{folder}/workshop" --no-check --store={tmp_path}/store '
        '"--cron=0 5 * * 1" --timezone=UTC --set=currency=\\"€\\"\\'
    )
    assert ("BootTrigger" in task, task["ExecutionTimeLimit"]) == (True, "PT0S")
