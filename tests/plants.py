"""Writes small plants for tests and benchmarks."""

import random
import re
import shutil
import textwrap
from dataclasses import replace
from pathlib import Path

import polars as pl
import yaml

from cellwright.data import examples
from cellwright.flows import pipeline
from cellwright.intake import read_plant
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.names import PART_COLUMNS

# For figures that are worked out by hand on a floor with no aisles and no doors.
NO_AISLES = {"layout.aisle_width": 0}


def write_plant(folder, settings=None, *, example=None, **tables):
    """Write a plant, or add to a copy of a bundled example, and return its folder.

    A table is CSV text, a frame, a list of dicts or a dict of lists; None removes it.
    `given_layout=` and `current_layout=` go to those subfolders.
    """
    folder = Path(folder)
    if example:
        shutil.copytree(examples()[example], folder, dirs_exist_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    if settings is not None:
        (folder / "plant.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
    for name, table in tables.items():
        file = folder / f"{name.replace('given_', 'given/').replace('current_', 'current/')}.csv"
        file.parent.mkdir(exist_ok=True)
        if table is None:
            file.unlink(missing_ok=True)
        elif isinstance(table, str):
            file.write_text(textwrap.dedent(table).strip() + "\n", encoding="utf-8")
        else:
            pl.DataFrame(table, strict=False, infer_schema_length=None).write_csv(file)
    return folder


def solve_with_no_pieces(folder, stage, settings=None):
    """Solve with every quantity 0. A file that says so is refused, but a scenario can come to it."""
    plant = read_plant(folder, settings)
    nothing = plant.tables["input.demand"].with_columns(pl.col("quantity") * 0)
    return pipeline.solve(replace(plant, tables={**plant.tables, "input.demand": nothing}), stage)


def stage_row(result, stage):
    """A stage's row of `stages` in the first pass, as a dict."""
    return result["stages"].filter(stage=stage, round=0).row(0, named=True)


WORKSHOP_DEMAND = {"Shaft": 300, "Pin": 200, "Cover": 250, "Plate": 150, "Hub": 10, "Yoke": 10}


def write_workshop(folder, demand=None, **settings):
    """A made-up shop of six machines that every stage solves at once. Hub and Yoke cross its two families."""
    routes = {
        "Shaft": ["Saw", "Lathe", "Grinder"],
        "Pin": ["Saw", "Lathe"],
        "Cover": ["Press", "Mill", "Drill"],
        "Plate": ["Press", "Mill"],
        "Hub": ["Saw", "Drill", "Saw"],
        "Yoke": ["Grinder", "Saw", "Mill"],
    }
    machines = sorted({machine for route in routes.values() for machine in route})
    return write_plant(
        folder,
        {"period_length": 6000, "transport": {"run_cost": 2, "speed": 10}, "layout": {"shape": "row"}, **settings},
        routings=[
            {"part": part, "step": 10 * step, "machine": machine, "run_time": 1 + step}
            for part, route in routes.items()
            for step, machine in enumerate(route, 1)
        ],
        demand=[{"part": part, "quantity": quantity} for part, quantity in (WORKSHOP_DEMAND | (demand or {})).items()],
        machines=[{"machine": name, "owned": 1, "price": 5000, "run_cost": 1, "move_cost": 300} for name in machines],
    )


def recomputed(result):
    """The stages that a tracked run had to compute."""
    stages = result["stages"].filter(~pl.col("cached"), pl.col("seconds") > 0)
    return stages["stage"].to_list()


def assert_same_tables(one, other):
    assert set(one) == set(other)
    for name in one:
        left, right = (result[name].drop("seconds", "cached", strict=False) for result in (one, other))
        assert left.equals(right), name


def new_part_names(plant, seed):
    """Other names for the parts and products, in a random order: {old: new}."""
    columns = (frame[name] for frame in plant.tables.values() for name in PART_COLUMNS if name in frame)
    names = sorted(pl.concat(columns).unique())
    return {name: f"N{number}" for number, name in enumerate(random.Random(seed).sample(names, len(names)))}


def renamed(tables, names):
    """The tables with these names for parts, their shares such as `Shaft (A)`, and operations such as `Shaft/10`."""

    def new(name):
        part, rest = re.fullmatch(r"(.*?)( \(\w+\)|/\w+|)", name).groups()
        return names.get(name) or names.get(part, part) + rest

    def of_table(name, frame):
        columns = [column for column in (*PART_COLUMNS, "operation") if column in frame]
        others = (pl.col(c).replace({old: new(old) for old in frame[c].drop_nulls()}) for c in columns)
        return TABLES[name].conform(frame.with_columns(others)) if columns and frame.height else frame

    return {name: of_table(name, frame) for name, frame in tables.items()}
