"""What the parts are called changes no design."""

import random
from dataclasses import replace

import polars as pl
import pytest

from cellwright.factory.part_order import part_order
from cellwright.flows import pipeline
from cellwright.flows.summaries import with_summary
from cellwright.intake import read_plant
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.names import parts_ranked, sort_rows
from tests.plants import new_part_names, renamed, write_plant

MACHINES = ("Saw", "Lathe", "Mill", "Drill", "Press")


def shop_full_of_ties(folder, seed, settings):
    """Few different routings, so that some parts differ only in demand, in value, in a tool or in what takes them."""
    draw, parts = random.Random(seed), [f"P{number}" for number in range(12)]
    routes = [[(draw.sample(MACHINES, 2), draw.choice([1.1, 2.3])) for _ in range(3)] for _ in range(4)]
    ways = [(part, None, draw.choice(routes)) for part in parts[2:]]
    ways += [(part, variant, route) for part in parts[:2] for variant, route in zip("AB", routes, strict=False)]
    routings = [
        {"part": part, "variant": variant, "step": step, "machine": machine, "run_time": time, "setup_time": 3}
        for part, variant, route in ways
        for step, (machines, time) in enumerate(route, 1)
        for machine in machines
    ]
    orders = [(period, part, draw.choice([30, 70])) for period in ("May", "June") for part in parts]
    return write_plant(
        folder,
        {"period_length": 700, "effort": 0.03, "transport": {"run_cost": 0.3, "speed": 50}, **settings},
        routings=routings,
        demand=pl.DataFrame(orders, ["period", "part", "quantity"], orient="row"),
        parts=[
            {"part": part, "unit_load": 10, "value": value, "step_order": draw.choice(["fixed", "fixed", "free"])}
            for value, part in enumerate(parts, 1)
        ],
        bom=[{"product": parts[-1], "part": part, "quantity": 1} for part in draw.sample(parts[2:-1], 2)],
        machines=[{"machine": name, "owned": 1, "price": 900, "run_cost": 1, "magazine_slots": 4} for name in MACHINES],
        tooling=[{"operation": f"{part}/2", "tool": f"T{draw.randrange(7)}"} for part in parts],
    )


@pytest.mark.parametrize(
    ("seed", "until", "settings"),
    [
        (0, None, {"layout": {"shape": "row"}, "economics": {"holding_rate": 0.1}}),
        (1, "routing", {"cells": {"max_size": 3, "method": "search"}}),
        (2, "cells", {"cells": {"max_size": 4, "objective": "efficacy", "method": "search"}}),
    ],
)
def test_renamed_parts_get_the_same_design_to_the_last_digit(tmp_path, seed, until, settings):
    plant = read_plant(shop_full_of_ties(tmp_path, seed, settings))
    names = new_part_names(plant, seed)
    other = replace(plant, tables=renamed(plant.tables, names))
    first, second = (with_summary(pipeline.solve(each, until)) for each in (plant, other))
    assert first.status == "done"
    for name, table in renamed(first, names).items():
        # These name parts within their text.
        unlike = {"stages": ["seconds"], "assumptions": ["note"], "speedups": ["subject"]}.get(name, [])
        assert table.drop(unlike).equals(second[name].drop(unlike)), name


def alike_assemblies(draw):
    """Copies of one random assembly, some of which share a component, in parts that have the same routing."""
    tree = [(draw.randrange(part), part, draw.choice([1, 1, 2])) for part in range(1, draw.randint(2, 6))]
    bom = [(f"{copy}-{product}", f"{copy}-{part}", count) for copy in range(4) for product, part, count in tree]
    bom += [(f"{copy}-0", f"common {copy % 2}", 1) for copy in range(draw.choice([0, 3, 4]))]
    bom = pl.DataFrame(bom, ["product", "part", "quantity"], orient="row")
    routings = bom.select(pl.col("part").unique(), step=pl.lit("1"), machine=pl.lit("Saw"))
    return {name: TABLES[name].conform(rows) for name, rows in (("input.bom", bom), ("input.routings", routings))}


def numbered(tables):
    return renamed(tables, {part: f"No{place}" for place, part in enumerate(part_order(tables)["part"])})


@pytest.mark.parametrize("seed", range(15))
def test_parts_that_keep_the_order_of_their_names_are_interchangeable(seed):
    draw = random.Random(seed)
    tables = alike_assemblies(draw)
    parts = part_order(tables)["part"].to_list()
    shuffled = renamed(tables, dict(zip(parts, draw.sample(parts, len(parts)), strict=True)))
    assert all(numbered(shuffled)[name].equals(table) for name, table in numbered(tables).items())


def test_operations_follow_the_parts_that_they_are_named_after():
    rows = pl.DataFrame({"operation": ["turn", "A/10", "B/2/9", "A/9", "B/2/10", "drill/tap"]})
    with parts_ranked(["B/2", "A"]):
        ordered = sort_rows(rows, ["operation"])["operation"].to_list()
    assert ordered == ["B/2/9", "B/2/10", "A/9", "A/10", "drill/tap", "turn"]
    assert sort_rows(rows, ["operation"])["operation"][0] == "A/9"
