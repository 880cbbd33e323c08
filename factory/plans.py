"""The plans that a user writes in `given/` and `current/`: their names, and a design's tables as such plans."""

from collections.abc import Iterable

import polars as pl

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError, Problem, nearest
from cellwright.schemas.names import in_order, listing
from cellwright.schemas.plant import Frames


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


def resolve_units(plan: pl.DataFrame, units: pl.DataFrame, table: str, column: str = "unit") -> pl.DataFrame:
    """A user's plan with each bare machine name replaced by its only unit. `table` is its name, for errors."""
    of_machine = dict(units.group_by("machine").agg("unit").iter_rows())
    known = set(units["unit"])
    problems = []
    for name in plan[column].drop_nulls().unique(maintain_order=True):
        if name in known or len(of_machine.get(name, ())) == 1:
            continue
        if name in of_machine:
            message, cure = f"{name} has several units.", f"Name one of {listing(of_machine[name])}."
        else:
            guess = nearest(name, sorted(known), 0)
            message = f"{name} is not a unit of this design."
            cure = f"Did you mean {guess}? If not, list its machine in given/selection."
        problems.append(Problem(message, cure, table.replace(".", "/"), column=column, value=name))
    if problems:
        raise InputError(problems)
    only = {machine: names[0] for machine, names in of_machine.items() if len(names) == 1 and machine not in known}
    return plan.with_columns(pl.col(column).replace(only))


def as_given(tables: Frames, *names: str) -> Frames:
    """Those of the named tables that there are, as pins."""
    return {f"given.{name}": TABLES[f"given.{name}"].conform(tables[name]) for name in names if name in tables}


def names_a_unit(units: pl.DataFrame) -> pl.Expr:
    """Whether a plan's `unit` is one of these, or the machine of one."""
    return pl.col("unit").is_in([*units["unit"], *units["machine"]])
