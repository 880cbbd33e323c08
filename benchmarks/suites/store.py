"""The commands that read a whole store, as it grows."""

from statistics import median
from unittest import mock

import polars as pl

from benchmarks.command import own_server, timed
from benchmarks.harness import table
from cellwright.data import examples
from cellwright.store.store import Store
from cellwright.store.writer import writing

_TARGET_SECONDS = 3
_QUERY = "SELECT stage, sum(stages.seconds), count(DISTINCT plant) FROM stages JOIN runs USING (run) GROUP BY ALL"
_COMMANDS = {"runs": ["runs"], "sql": ["sql", _QUERY], "gc": ["gc"], "gc --keep 10": ["gc", "--keep", 10]}


def run(bench):
    store, sizes = Store(bench.scratch / "store"), (1, 20, 120) if bench.quick else (1, 500, 3000)
    with own_server(bench):
        timed("run", examples()["demo"], "--store", store.root, "--set", "effort=0.05")
    timed("verify", "--store", store.root)
    seconds = {name: [] for name in (*_COMMANDS, "verify")}
    for size in sizes:
        grow(store, size)
        for name, command in _COMMANDS.items():
            seconds[name].append(median(timed(*command, "--store", store.root).seconds for _ in range(3)))
        seconds["verify"].append(timed("verify", "--store", store.root).seconds)
    targets = {name: (f"{_TARGET_SECONDS} s", seconds[name][-1] < _TARGET_SECONDS) for name in _COMMANDS}
    growth, allowed = seconds["verify"][-1] / seconds["verify"][-2], sizes[-1] / sizes[-2]
    targets["verify"] = f"grows at most {allowed:.0f} times; it grew {growth:.1f}", growth <= allowed
    rows = [
        (f"`{name}`", *(f"{each:.1f}" for each in seconds[name]), target, "yes" if met else "**no**")
        for name, (target, met) in targets.items()
    ]
    return (
        "Seconds by the runs in the store, as the median of three; `verify` runs once. The runs are copies of one of "
        "the demo, each with its own manifest, report and table `stages`, which the query reads whole. They share "
        "their plans, so `verify` hashes every run and evaluates one.\n\n"
        + table(["command", *(f"{size:,}" for size in sizes), "target", "met"], rows)
    )


def grow(store, size):
    """Add copies of the store's first run until it has so many."""
    runs = list(store.manifest_paths())
    first = store.manifest(runs[-1])
    stages = store.read_table("stages", first.tables["stages"])
    with writing(store) as writer, mock.patch("os.fsync"):
        for number in range(len(runs), size):
            name = f"{number:012x}"
            own = writer.put_table(stages.with_columns(pl.col("seconds") + number))
            writer.write(store.report_path(name), b"A report, which none of these commands reads.")
            writer.put_manifest(first.model_copy(update={"run": name, "tables": first.tables | {"stages": own}}))
