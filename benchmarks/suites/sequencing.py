"""Sequencing: TSPLIB's sequential ordering instances, and made-up plants with tight capacity."""

import numpy as np

from benchmarks.harness import table
from tests.plants import write_plant


def sop_plant(file, folder):
    """One free part with a machine for each step. -1 at (i, j) says that j precedes i, so that move is never made."""
    numbers = file.read_text().split("EDGE_WEIGHT_SECTION")[1].replace("EOF", "").split()
    size = int(numbers[0])
    matrix = np.array(numbers[1:], int).reshape(size, size)
    nodes = range(size)
    return write_plant(
        folder,
        parts=[{"part": "P", "step_order": "free"}],
        routings=[
            {"part": "P", "step": i, "machine": f"M{i}", "after": ";".join(map(str, np.flatnonzero(row < 0)))}
            for i, row in enumerate(matrix)
        ],
        travel=[
            {"origin": f"M{i}", "destination": f"M{j}", "time": max(matrix[i, j], 0)} for i in nodes for j in nodes
        ],
    )


def tight_plant(folder, seed, alternatives, parts=200, steps=12, machines=30, slack=1.05):
    """A made-up plant whose capacity is `slack` times the least work there can be, shared out evenly."""
    random = np.random.default_rng(seed)
    quantity = random.integers(2, 11, parts) * 10
    able = random.random((parts, steps, machines)).argsort(axis=2)[:, :, :alternatives]
    pace = random.uniform(0.8, 1.25, machines)
    run_time = (random.uniform(2, 12, (parts, steps, 1)) * random.uniform(0.7, 1.4, able.shape) * pace[able]).round(2)
    capacity = round(slack * (quantity * run_time.min(axis=2).sum(axis=1)).sum() / machines)
    spots = random.uniform(0, 30, (machines, 2))
    travel = 2 + np.abs(spots[:, None] - spots).sum(axis=2).round()
    part, step, _ = np.indices(able.shape).reshape(3, -1)
    origin, destination = np.indices(travel.shape).reshape(2, -1)
    names = np.array([f"M{machine}" for machine in range(machines)])
    return write_plant(
        folder,
        parts={"part": range(parts), "step_order": ["free"] * parts, "unit_load": [10] * parts},
        demand={"part": range(parts), "quantity": quantity},
        routings={"part": part, "step": step, "machine": names[able.ravel()], "run_time": run_time.ravel()},
        machines={"machine": names, "owned": [1] * machines, "capacity": [capacity] * machines},
        travel={"origin": names[origin], "destination": names[destination], "time": travel.ravel()},
    )


def run(bench):
    warm_up = tight_plant(bench.scratch / "warm-up", 0, 3, parts=6, steps=4, machines=4, slack=1.2)
    for method in ("auto", "published"):
        bench.solve(warm_up, "sequencing", {"sequencing.method": method}, seeds=[0])
    return f"{_ordering(bench)}\n\n{_tight(bench)}"


def _published(bench, plant, seconds):
    settings = {"sequencing.method": "published", "time_limit": seconds}
    return bench.solve(plant, "sequencing", settings, seeds=[0])[0].row["objective"]


def _ordering(bench):
    rows, missed = [], []
    for known in bench.best_known("sequence"):
        name, best = known["instance"], float(known["best_known"])
        gap, seconds = (0, 2) if int(known["nodes"]) <= 27 else (0.02, 10)
        plant = sop_plant(bench.data / "benchmarks" / "sequence" / f"{name}.sop", bench.scratch / name)
        trials = bench.solve(plant, "sequencing")
        if trials.objective > best * (1 + gap) or trials.seconds > seconds:
            missed.append(name)
        ours = f"{trials.objective:,.0f}", trials.reaching(best), trials[0].row["status"], f"{trials.seconds:.2f}"
        rows.append((name, known["nodes"], f"{best:,.0f}", *ours, f"{_published(bench, plant, seconds):,.0f}"))
    return (
        "TSPLIB's sequential ordering instances, each as one free part with a machine for each step.\n\n"
        + table(("instance", "steps", "best known", "ours", "seeds at it", "status", "seconds", "`published`"), rows)
        + "\n\nTarget: the optimum within 2 s up to 27 steps, and within 2% in 10 s beyond. "
        + (f"Missed on {', '.join(missed)}." if missed else "Met.")
    )


def _tight(bench):
    rows, met = [], True
    for alternatives, slack in [(3, 1.05), (5, 1.05), (25, 1.15)][: 1 if bench.quick else None]:
        plant = tight_plant(bench.scratch / f"tight-{alternatives}", 1, alternatives, slack=slack)
        trials = bench.solve(plant, "sequencing")
        bound = np.median([trial.row["bound"] for trial in trials])
        gap = trials.objective / bound - 1
        met &= gap <= 0.01 and trials.seconds <= 20
        published = _published(bench, plant, 2 if bench.quick else 20)
        ours = f"{bound:,.0f}", f"{trials.objective:,.0f}", f"{gap:.2%}", f"{trials.seconds:.1f}"
        rows.append((alternatives, f"{slack - 1:.0%}", *ours, f"{published:,.0f}" if published else "unsolved"))
    return (
        "Made-up plants of 200 parts x 12 free steps x 30 machines. Slack is capacity above the least possible work; "
        "the bound is the stage's own, from pricing capacity.\n\n"
        + table(("machines a step", "slack", "bound", "ours", "gap", "seconds", "`published`, 20 s"), rows)
        + f"\n\nTarget: within 1% of the bound in 20 s. {'Met' if met else 'Missed'}."
    )
