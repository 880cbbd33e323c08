"""Finds the names in a plan of `given/` that the plant does not have."""

from collections.abc import Iterable

import polars as pl

from cellwright.schemas.errors import Problem, nearest
from cellwright.schemas.names import in_order


def unknown_names(plan: pl.DataFrame, table: str, **known: Iterable[str]) -> list[Problem]:
    """`known` has the names that each column may hold."""
    problems = []
    for column, names in known.items():
        if not (listed := set(plan[column].drop_nulls().unique())):
            continue
        allowed, kind = set(names), column.removeprefix("from_")
        if not (unknown := listed - allowed):
            continue
        candidates = in_order(allowed)
        for name in in_order(unknown):
            guess = nearest(name, candidates, 0)
            message = f"This design has no {kind} {name}."
            cure = f"Did you mean {guess}?" if guess else "Remove the row."
            problems.append(Problem(message, cure, f"given/{table}", column=column, value=name))
    return problems
