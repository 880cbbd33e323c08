"""The operations that each unit is tooled for: as many as fit, so that work survives a breakdown."""

import polars as pl

from cellwright.checks.capacity import score_loading
from cellwright.factory.plans import resolve_units, unknown_names
from cellwright.factory.steps import step_options
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames
from cellwright.solvers.loading import solve_loading
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.selection.problem import READS, SETTINGS, by_unit, capacity_problem, plan_tables, work_shares


def run(context: Context) -> Outcome:
    """Load the units, or score `given/loading`."""
    options, units = step_options(context), context["units"]
    if options.is_empty() or units.is_empty():
        return Outcome.skipped("The plant has no routings." if options.is_empty() else "The plant has no units.")
    counts = units.group_by("machine", maintain_order=True).agg(least=pl.len(), most=pl.len())
    if not context["given.loading"].is_empty():
        return _score_given(context, options, counts)
    problem, rows = capacity_problem(context, counts, context["current.loading"])
    packing = by_unit(context["packing"], *problem.names)
    solved = solve_loading(problem, packing, context.settings.loading.method, context.limits)
    _, loading = plan_tables(problem, solved.plan or ())
    _warn_of_unloaded(context, options, loading)
    tables = _tables(context, loading)
    return Outcome.checked(solved, score_loading(context, tables, work_shares(problem, rows, units, loading)), tables)


def _score_given(context: Context, options: pl.DataFrame, counts: pl.DataFrame) -> Outcome:
    """A given loading may name any operation of the plant, whether or not a step asks for it."""
    named = [options, *(context[f"input.{table}"] for table in ("capabilities", "routings", "operations", "tooling"))]
    known = pl.concat(table["operation"] for table in named).drop_nulls().unique(maintain_order=True).to_list()
    units = context["units"]
    given = resolve_units(context["given.loading"], units, "given.loading")
    if problems := unknown_names(given, "loading", operation=known):
        raise InputError(problems)
    loading = given.select("unit", "operation").unique().join(units, on="unit")
    shares = work_shares(*capacity_problem(context, counts, given.clear(), known), units, loading)
    tables = _tables(context, loading)
    return Outcome.given(score_loading(context, tables, shares), tables)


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
    reads=(*READS, "units", "packing", "given.loading", "current.loading"),
    settings=(*SETTINGS, *LIMITS, "loading"),
    writes=("loading", "magazines"),
    run=run,
    closing=3,
)
