"""Cell formation on the 35 standard efficacy matrices and Boctor's 90 problems."""

from pathlib import Path
from statistics import median

import polars as pl

from benchmarks.harness import table
from tests.plants import write_plant

RECORDS = Path(__file__).resolve().parents[1] / "records"
# Best known values have four decimals.
ROUNDING = 5e-5


def run(bench):
    return f"{_efficacy(bench)}\n\n{_boctor(bench)}"


def read_matrix(file):
    """(machines, parts, the ones as a frame of part and machine)."""
    lines = [line.split() for line in file.read_text(encoding="utf-8").splitlines()]
    (machines, parts), *rows = (words for words in lines if words and not words[0].startswith("#"))
    ones = [(f"P{part}", f"M{machine}") for machine, *its_parts in rows for part in its_parts]
    return int(machines), int(parts), pl.DataFrame(ones, ["part", "machine"], orient="row").unique(maintain_order=True)


def matrix_plant(folder, parts, ones):
    """A part that visits no machine is stated as a part without demand, whose only machine the plant does not own."""
    nowhere = [f"P{number}" for number in range(1, parts + 1) if f"P{number}" not in ones["part"]]
    routings = pl.concat([ones, pl.DataFrame([(part, "none") for part in nowhere], ones.schema, orient="row")])
    write_plant(folder, routings=routings.with_columns(step=pl.int_range(1, pl.len() + 1).over("part")))
    if nowhere:
        demand = ones.select("part", quantity=1).unique(maintain_order=True)
        owned = [{"machine": machine, "owned": int(machine != "none")} for machine in sorted(set(routings["machine"]))]
        write_plant(folder, demand=demand, machines=owned)
    return folder


def efficacy(result, ones):
    """Recomputed from the tables."""
    block = result["families"].join(result["cells"], on="cell")
    inside = block.join(ones, on=["part", "machine"]).height
    return inside / (ones.height + block.height - inside)


def _efficacy(bench):
    rows, reached, slowest = [], 0, 0
    for known in bench.best_known("efficacy"):
        name, best = known["instance"], float(known["best"])
        machines, parts, ones = read_matrix(bench.data / "benchmarks" / "efficacy" / f"{name}.txt")
        plant = matrix_plant(bench.scratch / f"efficacy-{name}", parts, ones)
        if not rows:
            bench.solve(plant, "cells", seeds=[0])
        trials = bench.solve(plant, "cells")
        values = [efficacy(trial.result, ones) for trial in trials]
        if known["proven"] == "no" and max(values) > best + ROUNDING:
            _keep(name, trials[values.index(max(values))].result)
        cells = trials[0].result["cells"]["cell"].n_unique()
        greedy = {"cells.method": "published", "cells.objective": "efficacy", "cells.max_size": -(-machines // cells)}
        baseline = efficacy(bench.solve(plant, "cells", greedy, seeds=[0])[0].result, ones)
        reached, slowest = reached + (median(values) >= best - ROUNDING), max(slowest, trials.seconds)
        mark = "" if known["proven"] == "yes" else " (unproven)"
        ours = f"{median(values):.4f}", sum(value >= best - ROUNDING for value in values), f"{trials.seconds:.2f}"
        rows.append([name, f"{machines} x {parts}", known["best"] + mark, *ours, f"{baseline:.4f}"])
    return (
        "Grouping efficacy on the standard matrices, with the seconds of all stages up to `cells`. The baseline is "
        "Kim and Oh's greedy start, with cells of the mean size that the search found.\n\n"
        + table(["matrix", "machines x parts", "best known", "ours", "seeds at it", "seconds", "greedy start"], rows)
        + _verdict("the best known efficacy", reached, len(rows), slowest, 1)
    )


def _boctor(bench):
    runs = []
    for known in bench.best_known("exceptional"):
        name = known["instance"]
        _, parts, ones = read_matrix(bench.data / "benchmarks" / "exceptional" / f"{name}.txt")
        plant = matrix_plant(bench.scratch / name, parts, ones)
        settings = {"cells.objective": "exceptional"} | {f"cells.{k}": int(known[k]) for k in ("max_count", "max_size")}
        trials = bench.solve(plant, "cells", settings)
        greedy = bench.solve(plant, "cells", settings | {"cells.method": "published"}, seeds=[0])
        runs.append((name, int(known["best"]), int(trials.objective), trials.seconds, int(greedy.objective)))
    runs = pl.DataFrame(runs, ["name", "best", "ours", "seconds", "greedy"], orient="row")
    runs = runs.with_columns(reached=pl.col("ours") == pl.col("best"))
    rows = runs.group_by("name", maintain_order=True).agg(
        pl.format("{} of {}", pl.sum("reached"), pl.len()), pl.sum("best", "ours", "greedy"), pl.max("seconds").round(2)
    )
    return (
        "Exceptional elements on Boctor's matrices, summed over each one's limits on the number and size of cells.\n\n"
        + table(["matrix", "optima reached", "optimum", "ours", "greedy start", "most seconds"], rows.rows())
        + _verdict("the optimum", runs["reached"].sum(), runs.height, runs["seconds"].max(), 0.5)
    )


def _verdict(goal, reached, count, slowest, allowed):
    met = "met" if reached == count and slowest <= allowed else "missed"
    return f"\n\nTarget, {goal} within {allowed} s each: **{met}** ({reached} of {count}; at most {slowest:.2f} s)."


def _keep(name, result):
    """Write a solution that beats the best known value, in the format of given/."""
    folder = RECORDS / f"efficacy-{name}"
    folder.mkdir(parents=True, exist_ok=True)
    result["cells"].select("unit", "cell").write_csv(folder / "cells.csv")
    result["families"].write_csv(folder / "families.csv")
