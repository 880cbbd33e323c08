"""Proxies, read-only folders, and another Prefect's database."""

import ctypes
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.metadata import version

import pytest

from cellwright.flows import server
from cellwright.store.store import Store
from tests.checkout import ROOT, SOURCE_FOLDERS
from tests.processes import ask_prefect, complete, eventually

pytestmark = pytest.mark.server

PROGRAM = """
import os, sys
import cellwright, cellwright.flows
before = dict(os.environ)
cellwright.run(sys.argv[1], store=sys.argv[2], until="demand")
assert [name for name in os.environ if "proxy" in name.lower() and os.environ[name] != before.get(name)] == []
"""


def in_shell_of_status(command, **variables):
    """Runs Python with these arguments after `server status --env`, as the manual says."""
    script = 'eval "$("$0" -m cellwright server status --env)" && "$0" "$@"'
    command = ["sh", "-c", script, sys.executable, *map(str, command)]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, timeout=300)


def as_ordinary_user():
    """Root would write into a read-only folder; the started program loses that power."""
    if os.getuid() == 0:
        drop_capability, override_file_modes = 24, 1
        assert ctypes.CDLL(None).prctl(drop_capability, override_file_modes, 0, 0, 0) == 0


def test_a_program_behind_proxies_reaches_the_server_directly_and_keeps_its_variables(workshop, store, listener):
    server.ensure()
    proxies = {"HTTP_PROXY": f"http://{listener.address}", "ALL_PROXY": f"socks://{listener.address}", "no_proxy": ""}
    subprocess.run([sys.executable, "-c", PROGRAM, workshop, store], env=os.environ | proxies, check=True, timeout=300)
    # The records of tasks travel by a connection of their own.
    of_run = {"flow_runs": {"id": {"any_": [Store(store).manifest("latest").flow_run]}}}
    eventually(lambda: ask_prefect("task_runs/filter", of_run))
    assert listener.heard == []


def test_the_shell_of_server_status_keeps_the_token_from_a_proxy(listener):
    server.ensure()
    program = "import os, prefect; prefect.get_client(sync_client=True).hello(); print(os.environ['no_proxy'])"
    done = in_shell_of_status(["-c", program], HTTP_PROXY=f"http://{listener.address}", no_proxy="erp.example")
    assert (listener.heard, done.stdout) == ([], "erp.example,127.0.0.1\n"), done.stderr


def test_a_proxy_that_cannot_be_used_for_a_distant_server_is_a_clear_error(workshop, store, listener):
    distant = {"PREFECT_API_URL": "http://prefect.invalid/api", "ALL_PROXY": f"socks://{listener.address}"}
    _, err = complete("run", workshop, "--store", store, env=distant | {"no_proxy": ""}, code=1)
    assert "ALL_PROXY" in err
    assert "Traceback" not in err


def test_a_newer_prefects_database_is_kept_and_stops_nothing(own_server, workshop, cli):
    newer = server.home() / "prefect.db"
    # Saves the migrations of a new database.
    shutil.copy(newer, newer.with_name(f"prefect-{version('prefect')}.db"))
    with closing(sqlite3.connect(newer)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'f0e1d2c3b4a5'")
    before = newer.read_bytes()
    said = cli("run", workshop, "--until", "demand").err
    assert f"A newer Prefect wrote {newer}" in said
    assert "schedules" in cli("server", "status").err
    assert newer.read_bytes() == before


def test_a_read_only_installation_with_a_read_only_home(own_server, tmp_path, monkeypatch):
    site, home, temporary, work = (tmp_path / name for name in ("site", "home", "tmp", "work"))
    for folder in SOURCE_FOLDERS:
        shutil.copytree(ROOT / folder, site / "cellwright" / folder.removeprefix("cellwright"), dirs_exist_ok=True)
    home.mkdir(), work.mkdir(), temporary.mkdir()
    for path in (home, site, *site.rglob("*")):
        path.chmod(0o555)
    # Saves the migrations of a new database.
    private = (tmp_path / "prefect").rename(temporary / f"cellwright-{os.getuid()}")
    private.chmod(0o700)
    monkeypatch.delenv("PREFECT_HOME")
    variables = {"HOME": str(home), "TMPDIR": str(temporary), "PYTHONPATH": str(site)}
    user = {"env": variables, "cwd": work, "preexec_fn": as_ordinary_user}
    try:
        complete("init", "demo", "--example", "demo", **user)
        assert [path for path in work.rglob("*") if not path.stat().st_mode & 0o200] == []
        _, news = complete("run", "demo", "--until", "demand", **user)
        assert "Warning" not in news
        assert str(private) in complete("server", "status", **user)[0]
    finally:
        monkeypatch.setenv("PREFECT_HOME", str(private))
    variables["PREFECT_HOME"] = str(home)
    assert "Set PREFECT_HOME to a folder that you can write to" in complete("server", "start", code=1, **user)[1]
