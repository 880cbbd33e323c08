"""Plants a fault in the product, or a step that loses pieces."""

import importlib
import sys

import polars as pl

from cellwright.flows.pipeline import stages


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
    """Each route's steps up to this position take `factor` times the pieces of those after it. Only factory/ knows."""
    followed = pl.col("position").max().over("period", "part") > position
    pieces = pl.col("quantity") * pl.when(followed, pl.col("position") <= position).then(factor).otherwise(1)
    monkeypatch.setattr("cellwright.factory.demand.pieces_entering", lambda _, steps: steps.select(pieces).to_series())
