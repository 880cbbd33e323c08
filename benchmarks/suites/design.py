"""The design against its baseline, and what joint improvement adds."""

import cellwright
from benchmarks.generate import generate_plant
from benchmarks.harness import table
from cellwright.data import examples

ROUNDS = 3


def run(bench):
    public = {name: bench.data / "plants" / name for name in ("multi-function", "machine-shop", "wafer-fab")}
    real = {"demo": examples()["demo"], **({} if bench.quick else public)}
    made = {
        f"made up, seed {seed}": generate_plant(bench.scratch / f"made-{seed}", parts=60, steps=6, units=30, seed=seed)
        for seed in range(1 if bench.quick else 10)
    }
    first = {name: cellwright.solve(plant) for name, plant in real.items()}
    improved = {name: plant for name, plant in (real | made).items() if name not in ("machine-shop", "wafer-fab")}
    rows = [
        _gain(name, plant, first.get(name) or cellwright.solve(plant, "routing")) for name, plant in improved.items()
    ]
    return (
        "Loaded travel per period at default settings, against the baseline of the same run. Like units share their "
        "work evenly on both floors.\n\n"
        + table(
            ["plant", "baseline", "before", "after", "change", "cells", "parts in their cell"],
            [_travel(*each) for each in first.items()],
        )
        + f"\n\n`improve.rounds={ROUNDS}` against one pass. Cost is mostly machine time, which no layout changes. "
        "Made-up plants have 60 parts of six steps and 30 units.\n\n"
        + table(["plant", "rounds run", "cost", "travel"], rows)
    )


def _travel(name, result):
    rows = result["comparison"].filter(measure="travel_distance").to_dicts()
    stated = dict(result["summary"].select("measure", "value").iter_rows())
    at_home = f"{stated['parts_in_own_cell']:.0f} of {stated['parts']:.0f}"
    cells = (f"{stated['cells']:.0f}", at_home) if stated["cells_help"] else ("do not help", "")
    if not rows:
        return name, "none", "", f"{stated['travel_distance']:,.0f}", "", *cells
    return (
        name,
        rows[0]["baseline"],
        f"{rows[0]['before']:,.0f}",
        f"{rows[0]['after']:,.0f}",
        f"{rows[0]['change']:+.1%}",
        *cells,
    )


def _gain(name, plant, once):
    better = cellwright.solve(plant, "routing", settings={"improve.rounds": ROUNDS})
    cost, travel = (better[t][c].sum() / once[t][c].sum() - 1 for t, c in (("costs", "cost"), ("routes", "distance")))
    return name, better["stages"]["round"].max(), f"{cost:+.3%}", f"{travel:+.1%}"
