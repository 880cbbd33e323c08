"""Compiling ahead of a run, and the cache of kernels. A test that needs an empty cache has a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import threading

import pytest
from filelock import FileLock

import cellwright
from cellwright.data import examples
from cellwright.flows import compiling, pipeline
from cellwright.intake import read_plant
from cellwright.solvers import compiler
from cellwright.solvers.ahead import SIGNATURES, example, named
from cellwright.solvers.clock import CLOCK
from tests.checkout import ROOT
from tests.processes import eventually
from tests.signatures import calls, foreseen, kind_of

SMALL = ["cells.allocate._to_units", "routing.prices._cheapest_paths"]
ADDING = """
from cellwright.solvers.chains import kernel, kernel_helper

@kernel_helper
def twice(number):
    return 2 * number

@kernel
def add(number):
    return twice(number) + 1

print(add(20), "loaded" if add.stats.cache_hits else "compiled")
"""


def python(*arguments, cwd=ROOT, **environment):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment = inherited | {name: str(value) for name, value in environment.items()}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("plant", ["demo", "ko", "seo"])
def test_what_is_compiled_ahead_is_what_the_run_then_calls(plant):
    called, recorded = calls(examples()[plant]), json.loads(SIGNATURES.read_bytes())
    likely = foreseen(examples()[plant])
    assert set(likely) <= set(called)
    assert len(likely) >= 0.75 * len(called) > 0
    for name in likely:
        assert recorded.get(name) == list(map(kind_of, called[name])), f"{name} has changed. Run `make signatures`."
        type_of = named(name).typeof_pyval
        assert [type_of(example(kind)) for kind in recorded[name]] == list(map(type_of, called[name]))


def test_nothing_is_compiled_for_stages_that_need_no_search(workshop):
    demo = read_plant(examples()["demo"])
    assert foreseen(workshop) == compiling.likely_kernels(demo, pipeline.needed(demo, "workload")) == []


def test_kernels_are_compiled_by_other_processes_with_progress_and_only_once(tmp_path):
    script = f"""
import json, sys, time
from cellwright.flows import compiling
from cellwright.flows.progress import Progress

said, progress = [], Progress()
progress.say = said.append
with compiling.compiling_ahead({SMALL}, progress):
    deadline = time.monotonic() + 180
    while len(said) < 2 and time.monotonic() < deadline:
        time.sleep(0.1)
compiling._start = None
with compiling.compiling_ahead({SMALL}, progress):
    assert "numba" not in sys.modules

from cellwright.solvers.ahead import SIGNATURES, example, named
for name in {SMALL}:
    kernel = named(name)
    kernel.compile(tuple(kernel.typeof_pyval(example(kind)) for kind in json.loads(SIGNATURES.read_bytes())[name]))
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
print(said[-1])
"""
    assert python("-c", script, NUMBA_CACHE_DIR=tmp_path) == "Compiled 2 of 2 searches."


def test_compiling_begins_before_the_server_starts_and_ends_with_the_run(store, tmp_path, monkeypatch):
    started, start = [], compiling._start
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compiling, "_start", lambda: started.append(start()) or started[-1])

    def interrupted(*_, **__):
        assert len(started) == min(compiling.thread_count(), 4)
        raise KeyboardInterrupt

    monkeypatch.setattr("cellwright.flows.server.ensure", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cellwright.run(examples()["demo"], store=store)
    assert all(process.poll() is not None for process in started)
    assert len(list(tmp_path.glob("*.seen"))) < len(foreseen(examples()["demo"]))


def test_the_clock_stands_still_while_another_process_compiles_the_kernel(tmp_path):
    turns = []

    def take_turn():
        with compiler._turn(tmp_path / "lock"):
            turns.append(True)

    with FileLock(tmp_path / "lock"):
        (waiting := threading.Thread(target=take_turn)).start()
        eventually(lambda: len({CLOCK.now() for _ in range(1000)}) == 1, 30)
        assert not turns
    waiting.join()
    assert turns


def test_a_read_only_install_and_home_still_compile_and_keep_the_result(tmp_path):
    """Root can write anywhere, so a file stands in the place of each folder."""
    site, temporary = tmp_path / "site", tmp_path / "temporary"
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "cellwright", site / "cellwright", ignore=skip)
    for folder in ("solvers", "factory", "schemas"):
        shutil.copytree(ROOT / folder, site / "cellwright" / folder, ignore=skip)
    (site / "adding.py").write_text(ADDING)
    for blocked in (site / "__pycache__", site / "cellwright" / "solvers" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    temporary.mkdir()

    def add():
        return python("-m", "adding", cwd=site, HOME=tmp_path / "home", TMPDIR=temporary)

    assert [add(), add()] == ["41 compiled", "41 loaded"]
    (private,) = temporary.iterdir()
    private.chmod(0o777)
    assert add() == "41 compiled"


def test_a_damaged_cache_is_filled_again(tmp_path):
    (tmp_path / "adding.py").write_text(ADDING)

    def add():
        return python(tmp_path / "adding.py", NUMBA_CACHE_DIR=tmp_path / "cache")

    add()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(b"")
    assert [add(), add()] == ["41 compiled", "41 loaded"]
