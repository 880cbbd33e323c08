"""The user's own cells, families and allocation, with every name checked."""

import polars as pl

from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.plans import resolve_units, unknown_names
from cellwright.factory.steps import LOADED_READS, STEP, loaded_options
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.names import sort_rows
from cellwright.tasks import Context

GIVEN_READS = ("given.cells:cell", "given.families", "given.allocation", "units", "demand:quantity", *LOADED_READS)

_ROW = [*LOT_STEP, "unit"]


def given_cells(context: Context) -> pl.DataFrame:
    """(unit, cell) of the units that given/cells lists."""
    plan = context["given.cells"].select("unit", "cell")
    return plan if plan.is_empty() else _one_cell_each(resolve_units(plan, context["units"], "given.cells"), "cells")


def given_families(context: Context) -> pl.DataFrame:
    """(part, cell) of the parts that given/families lists."""
    plan = context["given.families"]
    _refuse(unknown_names(plan, "families", part=context["input.routings"]["part"]))
    return _one_cell_each(plan, "families")


def given_allocation(context: Context) -> pl.DataFrame:
    """(period, part, step, unit, quantity): quantity is null where the units listed for a step are to share it.

    A row without a period holds in every period, and one without a step for each step that its unit is loaded for.
    """
    plan, routings, demand = context["given.allocation"], context["input.routings"], context["demand"]
    if plan.is_empty():
        return plan
    plan = resolve_units(plan, context["units"], "given.allocation")
    _refuse(unknown_names(plan, "allocation", part=routings["part"], period=demand["period"]))
    stepped, stepless = plan.drop_nulls("step"), plan.filter(pl.col("step").is_null()).drop("step")
    loaded = loaded_options(context).select(*STEP, "unit")
    strays = stepped.join(routings, on=STEP, how="anti", maintain_order="left").select(STEP)
    idle = stepless.join(loaded, on=["part", "unit"], how="anti", maintain_order="left").select("part", "unit")
    wrong = [(f"{part} has no step {step}.", "Name a step of its routing.", "step") for part, step in strays.rows()]
    wrong += [(f"{unit} is loaded for no step of {part}.", "Name another unit.", "unit") for part, unit in idle.rows()]
    _refuse([Problem(cause, cure, "given/allocation", column=column) for cause, cure, column in wrong])
    plan = pl.concat([stepped, stepless.join(loaded, on=["part", "unit"])], how="diagonal")
    plan = plan.rename({"period": "named"}).join(demand.select(LOT), on="part")
    plan = plan.filter(pl.col("named").is_null() | (pl.col("named") == pl.col("period")))
    quantity = pl.when(pl.col("quantity").count() > 0).then(pl.col("quantity").sort().sum())
    return sort_rows(plan.group_by(_ROW).agg(quantity=quantity), _ROW)


def _one_cell_each(plan: pl.DataFrame, table: str) -> pl.DataFrame:
    plan, member = plan.unique(maintain_order=True), plan.columns[0]
    twice, file = plan.filter(pl.col(member).is_duplicated())[member], f"given/{table}"
    _refuse([Problem(f"{name} is in several cells.", "Keep one row.", file, column=member) for name in twice])
    return plan


def _refuse(problems: list[Problem]) -> None:
    if problems:
        raise InputError(dict.fromkeys(problems))
