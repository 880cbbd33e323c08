"""Layout in a single row: the public instances, beside the constructive baseline."""

import numpy as np

from benchmarks.harness import table
from benchmarks.suites.sites import pairs
from tests.plants import write_plant


def row_plant(file, folder, shape="row"):
    """One direction of each pair is listed, as the instances count it once. Remarks may follow a line of dashes."""
    numbers = np.array(file.read_text().partition("--")[0].replace(",", " ").split(), float)
    size = int(numbers[0])
    weights = numbers[1 + size :].reshape(size, size)
    machines = {"machine": [f"M{i}" for i in range(size)], "width": numbers[1 : 1 + size]}
    return write_plant(
        folder,
        {"layout": {"shape": shape, "clearance": 0}},
        machines=machines | {"depth": [1] * size, "owned": [1] * size},
        flows=pairs(weights, np.triu(weights, 1) > 0, "M", "trips"),
    )


def run(bench):
    rows, missed = [], []
    for known in bench.best_known("row"):
        name, best = known["instance"], float(known["best"])
        plant = row_plant(bench.data / "benchmarks" / "row" / f"{name}.txt", bench.scratch / name)
        if not rows:
            bench.solve(plant, "layout", seeds=[0])
        trials = bench.solve(plant, "layout")
        built = bench.solve(plant, "layout", {"layout.method": "published"}, seeds=[0]).objective
        if trials.objective > best * (1 + 1e-12) or trials.seconds > 2:
            missed.append(name)
        ours = f"{trials.objective:,.1f}", trials.reaching(best), trials[0].row["status"], f"{trials.seconds:.2f}"
        rows.append((name, known["size"], f"{best:,.1f}", *ours, f"{built / best - 1:.1%}"))
    header = ("instance", "units", "best known", "ours", "seeds at it", "status", "seconds", "gap of `published`")
    return (
        "Single-row instances as plants of flows and widths, with no clearance.\n\n"
        + table(header, rows)
        + "\n\nTarget: the best known value on every instance within 2 s. "
        + (f"Missed on {', '.join(missed)}." if missed else "Met.")
    )
