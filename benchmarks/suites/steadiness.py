"""How much the demo's design depends on the seed, and on what its parts are called."""

from dataclasses import replace

from benchmarks.harness import table
from cellwright.data import examples
from cellwright.flows import pipeline
from cellwright.intake import read_plant
from tests.plants import new_part_names, renamed

SEEDS, MOST_SPREAD = 10, 0.03
DECISIONS = ("units", "loading", "cells", "layout")


def run(bench):
    settings = {"time_limit": 3600, "effort": 0.05 if bench.quick else 1}
    trials = bench.solve(examples()["demo"], "routing", settings, range(2 if bench.quick else SEEDS))
    results = [trial.result for trial in trials]
    measures = {
        "trips between cells, all periods": [_objective(result, "cells") for result in results],
        "travel that the layout expects": [_objective(result, "layout") for result in results],
        "cost of the routes, all periods": [_objective(result, "routing") for result in results],
        "travel of the routes, a period": (travel := [_travel(result) for result in results]),
    }
    rows = [(name, f"{min(of):,.0f}", f"{max(of):,.0f}", f"{_spread(of):.1%}") for name, of in measures.items()]
    kinds = ", ".join(f"`{name}` {len({result[name].write_csv() for result in results})}" for name in DECISIONS)
    plant = read_plant(examples()["demo"], settings)
    names = new_part_names(plant, 0)
    other = pipeline.solve(replace(plant, tables=renamed(plant.tables, names)), "routing")
    first = renamed({name: results[0][name] for name in other if name not in ("stages", "assumptions")}, names)
    changed = [name for name in first if not first[name].equals(other[name])]
    return (
        f"The demo until `routing`, with {len(results)} seeds. The spread is the most over the least, less one.\n\n"
        f"{table(['measure', 'least', 'most', 'spread'], rows)}\n\n"
        f"The target for the routes' travel is {MOST_SPREAD:.0%}: "
        f"{'met' if _spread(travel) <= MOST_SPREAD else '**missed**'}. Different tables among the seeds: {kinds}. "
        f"Tables that change when the parts get new names in a random order: {', '.join(changed) or 'none'}."
    )


def _objective(result, stage):
    return result["stages"].filter(stage=stage)["objective"].item()


def _travel(result):
    return result["routes"]["distance"].sum() / result["demand"]["period"].n_unique()


def _spread(values):
    return max(values) / min(values) - 1
