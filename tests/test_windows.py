"""Windows' rules for files and processes, imitated on Linux. Nothing here has run on Windows itself."""

import concurrent.futures.process
import os
import re
import shutil
import subprocess
import threading
from types import SimpleNamespace

import psutil
import pytest

from cellwright.flows import server
from cellwright.flows.workers import local_workers
from cellwright.schemas.errors import CellwrightError
from cellwright.solvers import highs
from cellwright.store.store import Store
from cellwright.store.writer import writing
from tests.checkout import ROOT, SOURCE_FOLDERS

DETACHED_PROCESS, CREATE_NEW_PROCESS_GROUP, CREATE_NO_WINDOW = 0x8, 0x200, 0x8000000


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """An open file cannot be renamed, replaced or deleted, and a folder cannot be opened. Gives what was refused."""
    refused = []

    def unless(forbidden, call):
        def guarded(*arguments, **named):
            # filelock has other code for Windows, so its probes are exempt.
            ours = [path for path in map(str, arguments) if path.startswith(f"{tmp_path}/") and ".filelock" not in path]
            if paths := list(filter(forbidden, ours)):
                refused.extend(paths)
                raise PermissionError(13, "Access is denied", paths[0])
            return call(*arguments, **named)

        return guarded

    def is_open(path):
        return path in {file.path for file in psutil.Process().open_files()}

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, unless(is_open, getattr(os, name)))
    monkeypatch.setattr(os, "open", unless(os.path.isdir, os.open))
    monkeypatch.setattr(shutil, "_use_fd_functions", False)
    monkeypatch.setattr("cellwright.operating_system.WINDOWS", True)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    return refused


def read_until_refused(path, refused):
    """Another reader has the file open, and closes it only once that has been in someone's way."""
    file = path.open("rb")

    def close():
        while str(path) not in refused:
            threading.Event().wait(0.01)
        file.close()

    threading.Thread(target=close, daemon=True).start()


def test_the_store_replaces_a_file_that_is_being_read(windows, store):
    with writing(Store(store)) as writer:
        entry = writer.store.cache_path("0" * 64)
        writer.write(entry, b"old")
        read_until_refused(entry, windows)
        writer.write(entry, b"new")
    assert entry.read_bytes() == b"new"
    assert str(entry) in windows


def test_a_file_that_stays_open_is_named_and_kept(windows, store, monkeypatch):
    monkeypatch.setattr("cellwright.operating_system._PAUSES", (0, 0))
    with writing(Store(store)) as writer:
        with (store / ".gitignore").open("rb"), pytest.raises(PermissionError, match="gitignore"):
            writer.write(store / ".gitignore", b"new")
        assert (store / ".gitignore").read_bytes() == b"*\n"


def test_gc_removes_a_file_that_is_being_read(windows, store, cli):
    with writing(Store(store)) as writer:
        unneeded = writer.store.file_path(writer.put_file(b"unneeded"))
    read_until_refused(unneeded, windows)
    cli("gc", "--yes")
    assert not unneeded.exists()


def test_the_server_announces_itself_while_its_file_is_being_read(windows):
    server.announce(server.Server(0, 4200, "cellwright:token"))
    read_until_refused(server.home() / "server.json", windows)
    server.announce(server.Server(7, 4200, "cellwright:token"))
    assert server.last_server().pid == 7


def test_the_server_and_highs_start_without_a_console_and_out_of_reach_of_ctrl_c(windows, monkeypatch):
    started = []

    def refuse(command, **options):
        started.append(options)
        raise CellwrightError("far enough")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    for start in (lambda: server._start(1), lambda: highs.solve_apart(None, lambda: 1)):
        with pytest.raises(CellwrightError, match="far enough"):
            start()
    # Windows ignores `start_new_session`.
    flags = [options.get("creationflags", 0) for options in started]
    wanted = CREATE_NEW_PROCESS_GROUP | CREATE_NO_WINDOW
    assert [flag & (wanted | DETACHED_PROCESS) for flag in flags] == [wanted] * 2


def test_a_sweep_on_many_cores_keeps_to_the_pool_that_windows_allows(windows, monkeypatch):
    # Python's own check, which it makes only there.
    monkeypatch.setattr(concurrent.futures.process, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setenv("CELLWRIGHT_THREADS", "128")
    for asked in (None, 64):
        with local_workers(asked) as workers:
            assert workers.count == 61


def test_variables_are_printed_for_powershell(windows, monkeypatch, cli):
    monkeypatch.setattr(server, "running", lambda: server.Server(7, 4200, "it's $x’"))
    assert "$env:PREFECT_API_AUTH_STRING = 'it''s $x’’'" in cli("server", "status", "--env").out.splitlines()


def test_one_module_knows_the_operating_system():
    telling = re.compile(r"os\.name|sys\.platform|start_new_session|creationflags|os\.getuid|import fcntl|killpg")
    files = [file for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*.py")]
    assert [file.name for file in files if telling.search(file.read_text(encoding="utf-8"))] == ["operating_system.py"]


def test_no_command_of_the_manual_needs_a_posix_shell_to_run_in_the_background():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    assert [page.name for page in pages if re.search(r" &( +#.*)?$", page.read_text(encoding="utf-8"), re.M)] == []
