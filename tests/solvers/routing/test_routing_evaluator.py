"""The evaluator on damaged tables, and the fallback on an allocation."""

import numpy as np
import polars as pl
import pytest

import cellwright
from cellwright.checks.routing import evaluate
from cellwright.data import examples
from cellwright.solvers.routing.sharing import paired_in_order
from cellwright.tasks import Context
from cellwright.tasks.routing import STAGE
from cellwright.tasks.routing.delivery import likeliest_ends
from cellwright.tasks.routing.period import FleetPins, routing_period
from cellwright.tasks.routing.plant import RoutingPlant

FIRST = pl.int_range(pl.len()) == 0


@pytest.fixture(scope="module")
def chang():
    result = cellwright.solve(examples()["chang"], "routing", settings={"routing.makespan": 3000})
    context = Context(STAGE, result.tables, result.settings)
    return context, {name: result[name] for name in ("routes", "fleet", "costs")}


def changed(column, value, where=FIRST):
    return lambda table: table.with_columns(pl.when(where).then(value).otherwise(column).alias(column))


def test_the_tables_as_written_pass(chang):
    score = evaluate(chang[0], **chang[1])
    assert (score.objective, score.violations) == (pytest.approx(335_110), ())


@pytest.mark.parametrize(
    ("table", "damage", "limit"),
    [
        ("routes", lambda routes: routes.filter(pl.col("part") != "P3"), "demand"),
        ("routes", changed("quantity", pl.col("quantity") - 1), "demand"),
        ("routes", changed("from_unit", pl.lit("W2#4")), "route"),
        ("routes", changed("unit", pl.lit("W2#4"), pl.col("step").is_null()), "route"),
        ("routes", changed("unit", pl.lit("W2#1")), "loading"),
        ("routes", changed("trips", pl.col("trips") - 1), "trips"),
        ("routes", changed("trips", pl.col("trips") + 2), "trips"),
        ("routes", changed("work_time", 1.0), "times"),
        ("routes", changed("travel_time", 1.0), "times"),
        ("routes", lambda routes: routes.with_columns(pl.col("unit", "from_unit").str.replace("#.", "#1")), "capacity"),
        ("fleet", changed("count", 0, pl.col("resource") == "W1"), "fleet"),
        ("fleet", changed("count", 5, pl.col("resource") == "W1"), "fleet"),
        ("fleet", changed("count", 1, pl.col("resource") == "vehicles"), "vehicles"),
        ("fleet", lambda fleet: fleet.filter(pl.col("resource") != "vehicles"), "vehicles"),
        ("fleet", lambda fleet: fleet.with_columns(makespan=1000.0), "makespan"),
        ("fleet", lambda fleet: fleet.with_columns(makespan=3100.0), "makespan"),
        ("routes", changed("distance", 1.0), "times"),
        ("fleet", changed("load", 1.0), "times"),
        ("fleet", changed("load", 1.0, pl.col("resource") == "vehicles"), "times"),
        ("fleet", changed("available", 1.0), "times"),
        ("costs", changed("cost", 1.0), "costs"),
    ],
)
def test_a_damaged_plan_is_rejected(chang, table, damage, limit):
    plant, tables = chang
    score = evaluate(plant, **tables | {table: damage(tables[table])})
    assert limit in {violation.limit for violation in score.violations}


def test_shares_are_paired_into_moves_that_conserve_pieces(chang):
    plant = RoutingPlant(chang[0])
    problem = routing_period(plant, "all", FleetPins({}), likeliest_ends(plant)).problem
    weights = np.random.default_rng(0).random(len(problem.layer))
    pieces = weights / np.bincount(problem.layer, weights)[problem.layer] * problem.pieces
    moves = paired_in_order(problem, pieces)
    assert (problem.layer[moves.target] == problem.layer[moves.source] + 1).all()
    sent, received = (np.bincount(nodes, moves.quantity, len(pieces)) for nodes in (moves.source, moves.target))
    inner = problem.resources.kind[problem.network.place] == "machine"
    assert sent[inner] == pytest.approx(pieces[inner], abs=1e-5)
    assert received[inner] == pytest.approx(pieces[inner], abs=1e-5)
