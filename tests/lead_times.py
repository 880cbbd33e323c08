"""Small shops for the tests of lead times."""

import io
import textwrap
from itertools import combinations_with_replacement

import polars as pl

import cellwright
from tests.plants import write_plant

PERIOD = 1000
METHODS = ("queueing", "simulation")


def predict(folder, routings, demand, evaluation=None, settings=None, **tables):
    """By both methods. Unless the tables say otherwise, each machine has one unit and moves take no time."""
    steps = pl.read_csv(io.StringIO(textwrap.dedent(routings).strip()))
    machines = steps["machine"].drop_nulls().unique(maintain_order=True).to_list()
    defaults = {
        "machines": {"machine": machines, "owned": [1] * len(machines)},
        "travel": [{"origin": a, "destination": b, "time": 0} for a, b in combinations_with_replacement(machines, 2)],
    }
    chosen = {"period_length": PERIOD, "effort": 0.2, "evaluation": {"simulate": True, **(evaluation or {})}}
    demand = {"part": list(demand), "quantity": list(demand.values())}
    plant = write_plant(folder, chosen | (settings or {}), routings=routings, demand=demand, **(defaults | tables))
    return cellwright.solve(plant, "lead_times")


def row_of(result, part, method="queueing"):
    return result["lead_times"].row(by_predicate=(pl.col("part") == part) & (pl.col("method") == method), named=True)


def queue_row(result, queue, method="queueing"):
    return result["queue_times"].row(by_predicate=(pl.col("queue") == queue) & (pl.col("method") == method), named=True)
