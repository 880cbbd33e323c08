"""The first run after installing, against a later one."""

import os
from unittest import mock

from benchmarks.command import timed
from benchmarks.harness import table
from cellwright.data import examples

_TARGET = 2.5


def run(bench):
    plants = {"demo": examples()["demo"], "machine-shop": bench.data / "plants" / "machine-shop"}
    rows = [_measure(bench.scratch / name, name, plants[name]) for name in list(plants)[: 1 if bench.quick else None]]
    header = ["plant", "first run, s", "later run, s", "times", "target", "met"]
    return (
        "`cellwright run`, once each. The first has no compiled search, no server and no Prefect database. The later "
        f"one has all three, and solves every stage again into a new store.\n\n{table(header, rows)}"
    )


def _measure(folder, name, plant):
    fresh = {"PREFECT_HOME": str(folder / "prefect"), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    with mock.patch.dict(os.environ, fresh):
        try:
            first, later = (timed("run", plant, "--store", folder / store).seconds for store in ("first", "later"))
        finally:
            timed("server", "stop")
    verdict = (_TARGET, "yes" if first <= _TARGET * later else "**no**") if name == "demo" else ("", "")
    return name, f"{first:.1f}", f"{later:.1f}", f"{first / later:.1f}", *verdict
