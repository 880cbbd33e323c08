"""Cells, part families, and the unit that provisionally does each step."""

import polars as pl

from cellwright.checks.cells import evaluate
from cellwright.factory.cells import IN_A_CELL
from cellwright.factory.demand import LOAD_READS, LOT_STEP, step_loads
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS
from cellwright.factory.steps import WEIGHT_READS
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import in_order, sort_rows
from cellwright.solvers.cells.problem import Objective
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.cells.families import FAMILY_READS, FAMILY_SETTINGS, families_for, remedies_for
from cellwright.tasks.cells.forming import CellsRequest, form_cells
from cellwright.tasks.cells.given import GIVEN_READS, given_allocation, given_cells, given_families
from cellwright.tasks.cells.numbering import CellsPins


def run(context: Context) -> Outcome:
    """Forms cells around what given/ pins. In a later round, the routes of the one before pin the allocation."""
    settings, units = context.settings.cells, context["units"]
    if units.is_empty():
        return Outcome.skipped("The plant has no units.")
    limited = settings.count or settings.max_count or settings.max_size
    if context["input.routings"].is_empty() and not limited and context["given.cells"].is_empty():
        return Outcome.skipped("The plant has no routings. Set cells.max_size to form cells from its flows.")

    given = CellsPins(given_cells(context), given_families(context), given_allocation(context))
    routed = context["previous.routes"].drop_nulls("step")
    positions = routed.group_by(LOT_STEP).agg(pl.min("position"))
    workable = _nothing_stated(context)
    objective = "efficacy" if workable else _objective(context)
    by_parts = objective in ("efficacy", "exceptional")
    pins = CellsPins(given.cells, given.families if by_parts else given.families.clear(), _allocation(given, routed))
    formed = form_cells(context, CellsRequest(pins, objective, positions, workable))
    solved, cells, families, allocation = formed.solved, formed.cells, formed.families, formed.allocation
    if solved.plan is None:
        return Outcome.failed(solved)

    if families.is_empty() or families["cell"].has_nulls():
        families = families_for(context, cells, allocation)
        if not by_parts and not given.families.is_empty():
            cells, families = _named_after_families(cells, families, given)
        families = families.update(given.families, on="part")
    in_order_done = allocation if routed.is_empty() else allocation.join(positions, on=LOT_STEP, maintain_order="left")
    remedies = remedies_for(context, cells, families, in_order_done)
    tables = {"cells": cells, "families": families, "allocation": allocation, "remedies": remedies}
    tables["cell_counts"] = formed.counts
    score = evaluate(context, cells, families, allocation, workable=workable)
    count = cells.filter(IN_A_CELL)["cell"].n_unique()
    note = f"Objective: {'workable cells, scored by ' * workable}{objective}. Cells: {count}."
    _advise(context, cells.filter(IN_A_CELL))
    anything_pinned = len(given.cells) or len(given.families) or len(pins.allocation)
    if given.cells.height == units.height or (score.violations and anything_pinned):
        return Outcome.given(score, tables, note)
    if not routed.is_empty():
        # The routes took the choice of units away, so a proof holds for those routes alone.
        solved = solved.unproven()
    return Outcome.checked(solved, score, tables, note)


def _nothing_stated(context: Context) -> bool:
    """No setting or given plan says what cells are wanted, and the plant is more than a machine-part matrix."""
    settings = context.settings.cells
    stated = settings.objective or settings.count or settings.max_count or settings.max_size
    if (
        stated
        or settings.method not in ("auto", "search")
        or len(context["given.cells"])
        or len(context["given.families"])
    ):
        return False
    return bool(len(context["demand"]) and (len(context["input.demand"]) or step_loads(context)["time"].sum()))


def _objective(context: Context) -> Objective:
    settings = context.settings.cells
    objective = settings.objective or ("moves" if settings.max_size else "efficacy")
    if context["input.routings"].is_empty():
        objective = "moves"
        if settings.objective != objective:
            context.assume("cells.objective", "Without routings, cells are formed for the fewest trips between them.")
    elif settings.objective is None:
        aim = "the fewest trips between them, as a size is set" if settings.max_size else "grouping efficacy"
        context.assume("cells.objective", f"Cells are formed for {aim}.")
    if objective in ("moves", "exceptional") and not _sized_by_user(context):
        advice = f"One cell of all units is best for {objective}. Set cells.max_size or cells.count to get several."
        context.assume("cells.max_size", advice, "advice")
    return objective


def _sized_by_user(context: Context) -> bool:
    return bool(context.settings.cells.count or context.settings.cells.max_size or len(context["given.cells"]))


def _allocation(given: CellsPins, routed: pl.DataFrame) -> pl.DataFrame:
    """The given allocation, and for its other steps the routes of the round before."""
    row = [*LOT_STEP, "unit"]
    others = routed.join(given.allocation, on=LOT_STEP, how="anti").group_by(row).agg(pl.col("quantity").sort().sum())
    return pl.concat([given.allocation, sort_rows(others, row)])


def _named_after_families(cells: pl.DataFrame, homes: pl.DataFrame, given: CellsPins) -> list[pl.DataFrame]:
    """Where families do not shape the cells, a given family's name goes to the cell that most of its parts visit."""
    names: dict[str, str] = {}
    taken = {*given.cells["cell"], *given.families["cell"]}
    for family in in_order(set(given.families["cell"]) - set(cells["cell"])):
        votes = homes.join(given.families.filter(cell=family), on="part", how="semi")["cell"].to_list()
        if not (free := in_order(set(cells["cell"]) - taken - set(names))):
            cure = "Name another cell, list its units in given/cells, or set cells.count."
            raise InputError(f"given/families: no cell is left to be {family}. {cure}")
        names[max(free, key=votes.count)] = family
    return [table.with_columns(pl.col("cell").replace(names)) for table in (cells, homes)]


def _advise(context: Context, cells: pl.DataFrame) -> None:
    sizes = cells["cell"].value_counts()["count"]
    lone = int((sizes == 1).sum())
    if lone > max(2, len(sizes) / 3) and not _sized_by_user(context):
        advice = f"{lone} of the {len(sizes)} cells have one unit. For larger cells, set cells.max_size or max_count."
        context.assume("cells.max_size", advice, "advice")


STAGE = Stage(
    "cells",
    reads=(
        *("dissimilarity:jaccard", "input.flows", "previous.cells", "previous.routes:step", "previous.routes:quantity"),
        *("input.machines:shared", "input.demand:part"),
        *(*GIVEN_READS, *FAMILY_READS, *WEIGHT_READS, *LOAD_READS, *TIME_READS),
    ),
    settings=("cells", *TIME_SETTINGS, *FAMILY_SETTINGS, *LIMITS),
    writes=("cells", "families", "allocation", "remedies", "cell_counts"),
    run=run,
    inactive=lambda settings: "Stage tandem forms the cells." if settings.transport.system == "tandem" else None,
    closing=8,
)
