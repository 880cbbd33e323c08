"""Installs an earlier commit, and names every difference between its result tables and this checkout's.

python -m benchmarks.release 98a4cc0                     # every plant, with both transport systems
python -m benchmarks.release 98a4cc0 demo ko/tandem      # the cases whose names start so
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

ROOT = Path(__file__).resolve().parent.parent
# A stage that the clock stops need not repeat.
UNHURRIED = {"time_limit": 3600}
STAGES = ("selection", "loading", "cells", "tandem", "layout", "sequencing", "routing")
FURTHER = {
    "simulated": {"evaluation.simulate": True, "evaluation.replications": 2, "effort": 0.3},
    "improved": {"improve.rounds": 2, "effort": 0.3},
    "split": {"routing.split": True, "effort": 0.3},
    "aisles": {"layout.aisle_width": 2, "effort": 0.3},
    "published": {f"{stage}.method": "published" for stage in STAGES},
}
SMALL = ("chang", "kim-oh", "ko", "ro-lee", "seo")
# Runs in a process of its own, with either version of Cellwright.
SOLVE = """
import json, pathlib, sys, cellwright
plant, settings, until, folder = json.loads(sys.argv[1])
try:
    tables = cellwright.solve(plant, until, settings=settings)
except cellwright.Infeasible as infeasible:
    tables = infeasible.result
pathlib.Path(folder).mkdir(parents=True)
for name in tables:
    tables[name].write_parquet(f"{folder}/{name}.parquet")
"""


def cases(data):
    """(plant, settings) by name."""
    plants = {"demo": ROOT / "data" / "demo"} | {plant.name: plant for plant in sorted((data / "plants").iterdir())}
    systems = {system: {"transport.system": system} for system in ("free", "tandem")}
    return {
        f"{name}/{label}": (plant, settings)
        for name, plant in plants.items()
        for label, settings in (systems | (FURTHER if name in (*SMALL, "demo") else {})).items()
    }


def install(commit, folder):
    """The commit's package alone; both versions use this environment's libraries."""
    if not folder.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder]
        subprocess.run([*pip, f"git+{ROOT.as_uri()}@{commit}"], check=True)
    return folder


def solved(plant, settings, until, folder, package=None):
    """The tables by name. A folder that is already filled is reused."""
    if not folder.exists():
        job = json.dumps([str(plant), UNHURRIED | settings, until, str(folder)])
        environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
        subprocess.run([sys.executable, "-P", "-c", SOLVE, job], env=environment, check=True)
    return {file.stem: pl.read_parquet(file).drop("seconds", strict=False) for file in folder.iterdir()}


def differences(old, new):
    """A line for each old table that is missing or differs in any digit."""
    for name, before in sorted(old.items()):
        if name not in new:
            yield f"{name}: missing"
        elif not before.equals(after := new[name].select(before.columns)):
            lost, gained = (
                one.join(other, on=before.columns, how="anti", nulls_equal=True, maintain_order="left").rows()
                for one, other in ((before, after), (after, before))
            )
            yield f"{name}: {len(lost)} rows went and {len(gained)} came, such as {lost[:1]} and {gained[:1]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", default=[""])
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared", help="holds plants/")
    parser.add_argument("--until", help="stop after this stage")
    parser.add_argument("--keep", type=Path, help="keep the commit's package and results here, for the next time")
    arguments = parser.parse_args()
    differing = 0
    with tempfile.TemporaryDirectory() as scratch:
        kept = (arguments.keep or Path(scratch)) / arguments.commit
        package = install(arguments.commit, kept / "package")
        for name, (plant, settings) in cases(arguments.data.resolve()).items():
            if name.startswith(tuple(arguments.cases)):
                old = solved(plant, settings, arguments.until, kept / (arguments.until or "all") / name, package)
                new = solved(plant, settings, arguments.until, Path(scratch) / "now" / name)
                found = list(differences(old, new))
                differing += bool(found)
                print(f"{name}: {len(old) - len(found)} of {len(old)} tables equal", *found, sep="\n  ", flush=True)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
