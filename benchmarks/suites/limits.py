"""Whether `time_limit` holds, and which models `auto` builds."""

import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import cellwright
from benchmarks.generate import generate_plant
from benchmarks.harness import table
from benchmarks.suites.routing import flexible_plant
from benchmarks.suites.sequencing import tight_plant
from cellwright.data import examples
from cellwright.solvers import milp

DECIDING = ("selection", "loading", "cells", "tandem", "layout", "sequencing", "routing")
TANDEM = {"transport.system": "tandem"}
# So much that every search runs into the limit.
EFFORT = 30


class Case(NamedTuple):
    name: str
    plant: Path
    limit: float
    method: str = "auto"
    settings: dict | None = None
    until: str | None = None


def run(bench):
    demo = examples()["demo"]
    for settings in ({}, TANDEM):
        _stages(demo, {"effort": 0.05, **settings})
    return f"{_held(bench)}\n\n{_models(bench)}"


def _stages(plant, settings, until=None):
    try:
        return cellwright.solve(plant, until, settings=settings)["stages"]
    except cellwright.Infeasible as infeasible:
        return infeasible.result["stages"]


def _held(bench):
    public, demo = bench.data / "plants", examples()["demo"]
    cases = [Case("demo", demo, 2), Case("demo", demo, 2, "exact")]
    if not bench.quick:
        free = generate_plant(bench.scratch / "free", parts=1000, steps=10, units=100, periods=4, free=0.5)
        large = generate_plant(bench.scratch / "large", parts=5000, steps=10, units=300, periods=12)
        cases += [
            Case("demo", demo, 2, "published"),
            Case("demo, tandem", demo, 2, settings=TANDEM),
            Case("tool-magazines", public / "tool-magazines", 2),
            Case("tool-magazines, selection alone", public / "tool-magazines", 30, "exact", until="selection"),
            Case("machine-shop", public / "machine-shop", 3, "exact"),
            Case("wafer-fab", public / "wafer-fab", 2),
            Case("made up: 1,000 parts, half of them free", free, 2),
            *(Case("made up: 5,000 parts", large, limit) for limit in (10, 5, 2)),
        ]
    rows = []
    for name, plant, limit, method, settings, until in cases:
        methods = {f"{stage}.method": method for stage in DECIDING}
        stages = _stages(plant, {"time_limit": limit, "effort": EFFORT, **methods, **(settings or {})}, until)
        slowest = stages.sort("seconds").row(-1, named=True)
        held = "yes" if slowest["seconds"] <= limit + max(1, limit / 10) else "**no**"
        cut = stages.filter(stopped_by="time_limit").height
        rows.append((name, method, limit, cut, f"{slowest['stage']} {slowest['seconds']:.1f}", held))
    return (
        f"All stages at `effort` {EFFORT}, one seed. The target: no stage passes `time_limit` by more than 10% or one "
        "second, whichever is more.\n\n"
        + table(("plant", "method", "limit, s", "stages cut short", "slowest stage, s", "held"), rows)
    )


@contextmanager
def _watched():
    """Collects (variables, seconds, proven) of every model that HiGHS gets."""
    solves, run_highs = [], milp._run

    def timed(job, limits):
        started = time.perf_counter()
        answer = run_highs(job, limits)
        solves.append((len(job.whole), time.perf_counter() - started, answer.status in ("kOptimal", "kInfeasible")))
        return answer

    with patch.object(milp, "_run", timed):
        yield solves


def _models(bench):
    """Small plants, for it is there that `auto` has a choice."""
    scratch, seeds = bench.scratch, range(1 if bench.quick else 3)

    def made(name, seed, **options):
        size = {"parts": 6 * 2**seed, "steps": 4, "units": 6 + 3 * seed}
        return generate_plant(scratch / f"{name}-{seed}", seed=seed, **size, **options)

    def flexible(seed):
        size = {"parts": 6 * 2**seed, "steps": 4, "machines": 6}
        return flexible_plant(scratch / f"routes-{seed}", units=2, overhead=True, seed=seed, **size)

    def tight(seed):
        return tight_plant(scratch / f"tight-{seed}", seed, 3, parts=3 * 3**seed, steps=4, machines=5, slack=1.1)

    families = {
        "the bundled examples": list(examples().values())[: 1 if bench.quick else None],
        "made up: 6 to 24 parts": [made("small", seed, free=0.3) for seed in seeds],
        "the same, tandem": [made("tandem", seed, settings={"transport": {"system": "tandem"}}) for seed in seeds],
        "made up: flexible routes": [flexible(seed) for seed in seeds],
        "made up: tight sequences": [tight(seed) for seed in seeds],
    }
    rows = []
    for name, plants in families.items():
        with _watched() as solves:
            cut = sum(_stages(plant, {}, "routing").filter(stopped_by="time_limit").height for plant in plants)
        sizes, seconds, proofs = zip(*solves, strict=True) if solves else ([0], [0], [])
        rows.append((name, len(proofs), sum(proofs), f"{max(sizes):,}", f"{max(seconds):.1f}", cut))
    header = ("plants", "models built", "proven", "most variables", "slowest, s", "stages cut short")
    return f"The models that `auto` gives to HiGHS at default settings.\n\n{table(header, rows)}"
