"""What the suites share. A suite is a module of `benchmarks.suites` whose `run(bench)` returns Markdown."""

import csv
import importlib
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import cellwright


@dataclass(frozen=True)
class Bench:
    """`data` holds `benchmarks/` and `plants/`. A quick run checks that a suite works, on a few instances."""

    data: Path
    scratch: Path
    quick: bool = False

    @property
    def seeds(self):
        return range(1 if self.quick else 5)

    def best_known(self, family):
        with (self.data / "benchmarks" / family / "best_known.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        return rows[:2] if self.quick else rows

    def solve(self, plant, stage, settings=None, seeds=None):
        """Time `cellwright.solve` for each seed."""
        trials = []
        for seed in seeds or self.seeds:
            started = time.perf_counter()
            result = cellwright.solve(plant, stage, settings={"seed": seed, **(settings or {})})
            seconds = time.perf_counter() - started
            trials.append(Trial(seconds, result["stages"].filter(stage=stage, round=0).row(0, named=True), result))
        return Trials(trials)


@dataclass(frozen=True)
class Trial:
    seconds: float
    row: dict
    result: object


class Trials(list):
    """One trial per seed, with the medians that the tables show."""

    @property
    def seconds(self):
        return median(trial.seconds for trial in self)

    @property
    def objective(self):
        return median(trial.row["objective"] for trial in self)

    def reaching(self, least):
        """How many seeds reach this value of an objective that is minimised."""
        return sum(trial.row["objective"] <= least * (1 + 1e-12) for trial in self)


def run_suite(name, bench):
    return importlib.import_module(f"benchmarks.suites.{name}").run(bench).strip()


def table(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
