"""Nothing finished is lost, and the next run works. CELLWRIGHT_TEST_KILLS=50 gives the long version."""

import os
import random
import resource
import signal
import time

import pytest

import cellwright
from cellwright.store.gc import find_garbage, remove
from cellwright.store.query import query
from cellwright.store.store import Store
from tests.plants import assert_same_tables, recomputed, write_workshop
from tests.processes import complete, start

pytestmark = pytest.mark.server


def finished_stages(run, count):
    """Wait until the run has reported so many stages."""
    return [run.stderr.readline().split()[0] for _ in range(count)]


@pytest.fixture
def first(workshop, store):
    return cellwright.run(workshop, store=store)


def test_kills_at_random_moments(first, store, tmp_path, cli):
    chance = random.Random(0)
    for kill in range(int(os.environ.get("CELLWRIGHT_TEST_KILLS", 3))):
        plant = write_workshop(tmp_path / "workshop", {"Shaft": 301 + kill})
        run = start("run", plant)
        done = finished_stages(run, chance.randint(1, first["stages"].height))
        time.sleep(chance.random() ** 3 / 4)
        run.kill()
        run.communicate()
        again = cellwright.run(plant, store=store)
        assert not set(done) & set(recomputed(again))
        assert_same_tables(again, cellwright.solve(plant))
    cli("gc", "--yes")
    assert list((store / "active").iterdir()) == []
    assert first.run in cli("verify").out


def test_a_disk_that_fills(first, store, tmp_path, cli):
    plant = write_workshop(tmp_path / "workshop", {"Shaft": 999})
    for room in (300, 4000):
        limit = (resource.RLIMIT_FSIZE, (room, room))
        _, err = complete("run", plant, code=1, preexec_fn=lambda limit=limit: resource.setrlimit(*limit))
        assert "Free some space" in err
        assert "Traceback" not in err
    assert [run["run"] for run in cli("runs", "--format", "json").json] == [first.run]
    assert "demand" not in recomputed(cellwright.run(plant, store=store))
    cli("verify")


def test_four_runs_at_once_on_a_new_store_beside_a_reader_and_gc(workshop, store, cli):
    cellwright.solve(workshop)
    runs = [start("run", workshop, "--set", f"transport.run_cost={cost}") for cost in (1, 2, 2, 3)]
    while any(run.poll() is None for run in runs):
        if (store / "store.json").exists():
            seen = query(Store(store), "SELECT count(*) AS units FROM layout GROUP BY run")
            assert set(seen["units"]) <= {6}
            remove(Store(store), find_garbage(Store(store)))
        time.sleep(0.2)
    assert [run.returncode for run in runs] == [0] * 4, [run.communicate() for run in runs]
    assert "Runs verified: 4" in cli("verify").out


def test_ctrl_c_stores_no_half_result(store, tmp_path, cli):
    cli("init", tmp_path / "demo", "--example", "demo")
    endless = ("--set", "cells.method=exact", "--set", "time_limit=3000")
    run = start("run", tmp_path / "demo", "--until", "cells", *endless, "--set", "selection.method=search")
    while not run.stderr.readline().startswith("dissimilarity"):
        assert run.poll() is None
    time.sleep(2)
    run.send_signal(signal.SIGINT)
    _, err = run.communicate(timeout=120)
    assert run.returncode == 130, err
    assert "Traceback" not in err
    assert cli("runs", "--format", "json").json == []
    assert not any('"stage": "cells"' in entry.read_text() for entry in (store / "cache").iterdir())
