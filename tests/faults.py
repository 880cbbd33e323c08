"""Plants a fault in the product, or a step that loses pieces."""

import importlib
import sys
from dataclasses import replace

import polars as pl

from cellwright.flows.pipeline import stages
from cellwright.schemas.names import rank


def plant_fault(monkeypatch, name, spoil):
    """Pass what the function `name` (`factory.steps.step_options`) returns through `spoil`, wherever it is called."""
    stages()
    module, _, attribute = f"cellwright.{name}".rpartition(".")
    sound = getattr(importlib.import_module(module), attribute)
    for holder in [held for key, held in sys.modules.items() if key.startswith("cellwright.")]:
        if vars(holder).get(attribute) is sound:
            monkeypatch.setattr(holder, attribute, lambda *given, **named: spoil(sound(*given, **named)))


def times(column, factor):
    """Spoils a table by multiplying one column."""
    return lambda table: table.with_columns(pl.col(column) * factor)


def lose_pieces(monkeypatch, factor, position=1):
    """Each route's steps up to this position take `factor` times the pieces of those after it, in any plant read."""

    def with_scrap(plant):
        routings = plant.table("input.routings")
        place = pl.col("place").rank("dense").over("part")
        scrap = pl.when(place == position, pl.n_unique("step").over("part") > position).then(1 - 1 / factor)
        routings = routings.with_columns(place=rank(routings["step"])).with_columns(scrap=scrap).drop("place")
        return replace(plant, tables={**plant.tables, "input.routings": routings})

    plant_fault(monkeypatch, "intake.plant.read_plant", with_scrap)
