import json
import os
import signal
import stat

import httpx
import psutil
import pytest

import cellwright
from cellwright.flows import server
from tests.plants import recomputed
from tests.processes import complete, eventually, start

pytestmark = pytest.mark.server

# Loaded by every Python process that has it on its path: records, and refuses, any contact beyond loopback.
WATCH = """
import os, sys

def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    host = host.decode() if isinstance(host, bytes) else host
    with open(os.environ["CONTACTS"], "a") as log:
        print(host, file=log)
    if host not in ("127.0.0.1", "::1", "localhost"):
        raise OSError("beyond loopback")

sys.addaudithook(watch)
"""


def test_the_server_is_on_loopback_and_refuses_a_request_without_its_token():
    local = server.ensure()
    listening = [c.laddr.ip for c in psutil.Process(local.pid).net_connections() if c.status == "LISTEN"]
    assert listening == ["127.0.0.1"]
    user, password = local.token.split(":")
    answers = [
        httpx.post(f"{local.url}/api/flow_runs/filter", auth=auth) for auth in (None, (user, "x"), (user, password))
    ]
    assert [answer.status_code for answer in answers] == [401, 401, 200]
    assert stat.S_IMODE((server.home() / "server.json").stat().st_mode) == 0o600


def test_the_server_stops_when_idle(own_server, cli):
    cli("server", "start", "--idle-minutes", 0.05)
    process = psutil.Process(server.last_server().pid)
    eventually(lambda: not process.is_running() or process.status() == psutil.STATUS_ZOMBIE)
    assert "not running" in cli("server", "status").out


def test_a_run_outlives_its_server_and_neither_looks_beyond_loopback(own_server, workshop, store, tmp_path, cli):
    (tmp_path / "sitecustomize.py").write_text(WATCH)
    watched = {"PYTHONPATH": str(tmp_path), "CONTACTS": str(tmp_path / "contacts")}
    _, news = complete("run", workshop, "--until", "demand", env=watched)
    assert news.count("Starting a local Prefect server") == 1
    run = start("run", workshop, "--json", env=watched)
    assert run.stderr.readline().startswith("variants")
    os.kill(server.running().pid, signal.SIGKILL)
    out, err = run.communicate(timeout=300)
    assert (run.returncode, json.loads(out)["status"]) == (0, "done"), err
    assert "was lost" in err
    assert "Traceback" not in err
    assert recomputed(cellwright.run(workshop, store=store)) == []
    cli("verify")
    assert set((tmp_path / "contacts").read_text().split()) == {"127.0.0.1"}


def test_a_named_server_is_used_and_its_refusal_is_a_clear_error(workshop, store, tmp_path):
    named = {**server.ensure().environment, "PREFECT_HOME": str(tmp_path / "unused")}
    complete("run", workshop, "--until", "demand", "--store", store, env=named)
    assert not (tmp_path / "unused" / "cellwright").exists()
    refused = named | {"PREFECT_API_AUTH_STRING": "cellwright:wrong"}
    _, err = complete("run", workshop, "--store", store, env=refused, code=1)
    assert "cannot be used" in err
    assert "Traceback" not in err
