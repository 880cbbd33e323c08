"""Layout on sites: QAPLIB, beside SciPy's quadratic_assignment restarted for as long."""

import time
from statistics import mean

import numpy as np
from scipy.optimize import quadratic_assignment

from benchmarks.harness import table
from tests.plants import write_plant


def read_instance(file):
    """Trips and distances. The files put either first, and the trips are the matrix with more zeros."""
    numbers = np.array(file.read_text().split(), float)
    size = int(numbers[0])
    return sorted(numbers[1:].reshape(2, size, size), key=np.count_nonzero)


def pairs(matrix, kept, prefix, column):
    origins, destinations = np.nonzero(kept)
    ends = {"origin": [f"{prefix}{i}" for i in origins], "destination": [f"{prefix}{i}" for i in destinations]}
    return ends | {column: matrix[kept]}


def sites_plant(folder, trips, distances):
    """Both directions of a pair are listed, as the cost sums over ordered pairs."""
    return write_plant(
        folder,
        machines={"machine": [f"M{i}" for i in range(len(trips))], "owned": [1] * len(trips)},
        flows=pairs(trips, trips > 0, "M", "trips"),
        sites={"site": [f"S{i}" for i in range(len(trips))]},
        distances=pairs(distances, ~np.eye(len(trips), dtype=bool), "S", "distance"),
    )


def scipy_best(trips, distances, seconds):
    options = {"P0": "randomized", "rng": np.random.default_rng(0)}
    deadline, best = time.perf_counter() + seconds, np.inf
    while best == np.inf or time.perf_counter() < deadline:
        best = min(best, quadratic_assignment(trips, distances, options=options).fun)
    return best


def run(bench):
    rows, missed, large_gaps = [], [], []
    for known in bench.best_known("sites"):
        name, size, best = known["instance"], int(known["size"]), float(known["best"])
        trips, distances = read_instance(bench.data / "benchmarks" / "sites" / f"{name}.dat")
        plant = sites_plant(bench.scratch / name, trips, distances)
        if not rows:
            bench.solve(plant, "layout", seeds=[0])
        trials = bench.solve(plant, "layout")
        peer = scipy_best(trips, distances, trials.seconds)
        built = bench.solve(plant, "layout", {"layout.method": "published"}, seeds=[0]).objective
        gaps = [value / best - 1 for value in (trials.objective, peer, built)]
        large_gaps += gaps[:1] * (size > 64)
        in_target = trials.seconds <= 10 if size > 64 else trials.seconds <= 2 and trials.objective <= best
        if not in_target or trials.objective > peer:
            missed.append(name)
        ours = trials.reaching(best), f"{trials.seconds:.2f}"
        rows.append((name, size, f"{best:,.0f}", *ours, *(f"{gap:.3%}" for gap in gaps)))
    large_gap = mean(large_gaps or [0])
    missed += ["the mean gap"] * (large_gap > 0.0003)
    return (
        "QAPLIB instances as plants of flows, sites and distances. The last three columns are gaps to the best known "
        "value; SciPy's `quadratic_assignment` is restarted for as long as our run took.\n\n"
        + table(("instance", "units", "best known", "seeds at it", "seconds", "ours", "SciPy", "`published`"), rows)
        + "\n\nTarget: the best known value within 2 s up to 64 units; beyond, a mean gap of at most 0.03% within 10 s "
        + f"(it is {large_gap:.3%}); never worse than SciPy. "
        + (f"Missed on {', '.join(missed)}." if missed else "Met.")
    )
