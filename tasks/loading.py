"""The operations that each unit is tooled for: as many as fit, so that work survives a breakdown."""

from dataclasses import replace

import polars as pl

from cellwright.checks import Score
from cellwright.factory.plans import resolve_units, unknown_names
from cellwright.factory.steps import step_options
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames
from cellwright.solvers.capacity.evaluate import score_loading
from cellwright.solvers.capacity.problem import CapacityProblem
from cellwright.solvers.capacity.sharing import share_work
from cellwright.solvers.loading import solve_loading
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.selection.problem import (
    CAPACITY_READS,
    CAPACITY_SETTINGS,
    alike_units,
    assignment_table,
    by_unit_number,
    capacity_problem,
)


def run(context: Context) -> Outcome:
    options = step_options(context)
    if options.is_empty() or context["units"].is_empty():
        return Outcome.skipped("The plant has no routings." if options.is_empty() else "The plant has no units.")
    if not context["given.loading"].is_empty():
        return _score_given(context, options)
    problem = capacity_problem(context, options, _counts(context), context["current.loading"])
    packing = by_unit_number(context["packing"], *_names(problem))
    solved = solve_loading(problem, packing, context.settings.loading.method, context.limits)
    loading = assignment_table(problem, solved.plan or ())
    _warn_of_unloaded(context, options, loading)
    return Outcome.checked(solved, _score(context, problem, loading), _tables(context, loading))


def _counts(context: Context) -> pl.DataFrame:
    """The machines as `capacity_problem` takes them, with their units settled."""
    counts = context["units"].group_by("machine", maintain_order=True).agg(least=pl.len())
    return counts.with_columns(most="least", owned="least", price=None, max_units=None, pinned=True)


def _names(problem: CapacityProblem) -> tuple[list[str], list[str]]:
    return [machine.name for machine in problem.machines], [operation.name for operation in problem.operations]


def _score(context: Context, problem: CapacityProblem, loading: pl.DataFrame) -> Score:
    plan, _ = alike_units(context["units"], loading, *_names(problem))
    return score_loading(problem, plan, share_work(problem, plan))


def _score_given(context: Context, options: pl.DataFrame) -> Outcome:
    """A given loading may also hold what `capabilities` allows and no step asks for."""
    capabilities = context["input.capabilities"]
    named = [options, capabilities, context["input.routings"], context["input.operations"], context["input.tooling"]]
    known = pl.concat(table["operation"] for table in named).drop_nulls().unique(maintain_order=True).to_list()
    given = resolve_units(context["given.loading"], context["units"], "given.loading")
    if problems := unknown_names(given, "loading", operation=known):
        raise InputError(problems)
    problem = capacity_problem(context, options, _counts(context), given.clear(), known)
    number = {operation.name: index for index, operation in enumerate(problem.operations)}
    able = pl.concat(table.select("machine", "operation") for table in named[1:3]).drop_nulls()
    also = dict(able.group_by("machine").agg("operation").iter_rows())
    machines = tuple(
        replace(machine, operations=machine.operations | {number[name] for name in also.get(machine.name, ())})
        for machine in problem.machines
    )
    loading = given.select("unit", "operation").unique().join(context["units"], on="unit")
    return Outcome.given(_score(context, replace(problem, machines=machines), loading), _tables(context, loading))


def _warn_of_unloaded(context: Context, options: pl.DataFrame, loading: pl.DataFrame) -> None:
    done = options.join(loading.select("machine", "operation").unique(), on=["machine", "operation"], how="semi")
    if parts := options.join(done, on=["part", "step"], how="anti")["part"].to_list():
        note = f"No unit is loaded for some step of {listing(parts)}: a part without demand gets only what is spare."
        context.assume("loading", note, "warning")


def _tables(context: Context, loading: pl.DataFrame) -> Frames:
    count = pl.col("count").fill_null(1)
    copies = count.max() if context.settings.selection.share_tools else count.sum()
    magazines = loading.join(context["input.tooling"], on="operation").group_by("unit", "tool").agg(copies)
    return {"loading": loading, "magazines": magazines}


STAGE = Stage(
    "loading",
    reads=(*CAPACITY_READS, "units", "packing", "given.loading", "current.loading"),
    settings=(*CAPACITY_SETTINGS, *LIMITS, "loading"),
    writes=("loading", "magazines"),
    run=run,
    closing=3,
)
