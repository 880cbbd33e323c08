"""The cheapest machines that cover the work of every period."""

from dataclasses import replace

import polars as pl

from cellwright.checks.capacity import excess_of, score_counts, score_selection
from cellwright.factory.plans import unknown_names
from cellwright.factory.resources import with_catalogue
from cellwright.factory.steps import step_options
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing
from cellwright.schemas.plant import Frames
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import contested_only
from cellwright.solvers.selection import solve_selection
from cellwright.solvers.solved import Solved
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.selection.problem import READS, SETTINGS, capacity_problem, plan_tables, work_shares

# More than any factory has: a sign of times and capacities in different units.
_ABSURD_UNITS = 100_000


def run(context: Context) -> Outcome:
    """Choose the units, or score those of `given/selection`."""
    settings, machines = context.settings.selection, _machines(context)
    given = not context["given.selection"].is_empty()
    known = context["current.loading" if context["given.loading"].is_empty() else "given.loading"]
    problem, rows = capacity_problem(context, _pinned(context, machines) if given else machines, known)
    if not problem.machines and not problem.dead_ends:
        return Outcome.skipped("The plant names no machines.")
    _refuse_absurd(problem)
    if settings.budget is not None:
        problem = replace(problem, budget=settings.budget)
    solved, nearest = solve_selection(problem, "auto" if given else settings.method, context.limits)
    tables = _tables(problem, nearest)
    if solved.plan is None:
        explained = replace(solved, violations=(*solved.violations, *excess_of(context, tables)))
        return _without_plan(context, problem, explained, given)
    shares = work_shares(contested_only(problem), rows, tables["units"], tables["packing"])
    score = score_selection(context, tables, shares)
    return Outcome.given(score, tables) if given else Outcome.checked(solved, score, tables)


def _machines(context: Context) -> pl.DataFrame:
    """Every machine named anywhere, with the least and the most units that it may have."""
    stations, catalogue = context.settings.stations, set(context["input.machines"]["machine"])
    routed = not (options := step_options(context)).is_empty()
    charted = set() if routed else {*context["input.flows"]["origin"], *context["input.flows"]["destination"]}
    charted = {name for name in charted if name.rpartition("#")[0] not in catalogue} - {stations.input, stations.output}
    names = in_order({*catalogue, *charted, *options["machine"].drop_nulls().unique()})
    machines = pl.DataFrame({"machine": names}, {"machine": pl.String})
    machines = with_catalogue(context, machines, "price", "owned", "max_units")
    price, owned, max_units = pl.col("price"), pl.col("owned"), pl.col("max_units")
    free = price.is_null() & owned.is_null()
    if unstated := machines.filter(free)["machine"].to_list():
        rule = "as many units as the work needs, and at least one" if routed else "one unit"
        context.assume("machines.owned", f"A machine with neither price nor owned has {rule}: {listing(unstated)}.")
    needed = free if routed else owned.is_null() | (price.is_not_null() & pl.col("machine").is_in(list(charted)))
    least = pl.max_horizontal(owned.fill_null(0), (needed & max_units.ne_missing(0)).cast(pl.Int64))
    allowed = pl.when(max_units.is_not_null()).then(pl.max_horizontal(max_units, least))
    machines = machines.with_columns(least=least, most=pl.when(price.is_null() & ~free).then(owned).otherwise(allowed))
    if absent := machines.filter(pl.col("most") == 0, pl.col("machine").is_in(list(charted)))["machine"].to_list():
        cure = "Set its owned and max_units to at least 1, or remove its flows."
        raise InputError(Problem(f"{name} has flows, and no unit.", cure, "machines", value=name) for name in absent)
    return machines


def _pinned(context: Context, machines: pl.DataFrame) -> pl.DataFrame:
    """The machines with the given counts. Of a machine that is not listed, none is bought."""
    given = context["given.selection"]
    problems = unknown_names(given, "selection", machine=machines["machine"])
    for name in given.filter(pl.col("machine").is_duplicated())["machine"].unique(maintain_order=True):
        cure = "Give it one row, with its units."
        problems.append(Problem(f"{name} is listed twice.", cure, "given/selection", column="machine", value=name))
    if problems:
        raise InputError(problems)
    listed = machines.join(given.with_columns(listed=True), on="machine", how="left", maintain_order="left")
    owned = pl.col("owned").fill_null(0)
    bought = pl.when(pl.col("price").is_not_null() | pl.col("owned").is_not_null()).then(owned + pl.col("bought"))
    count = pl.coalesce(
        "units",
        bought,
        pl.when("listed").then(pl.max_horizontal(owned, 1)),
        pl.when(pl.col("price").is_not_null()).then(owned),
    )
    limits = {limit: count.fill_null(pl.col(limit)) for limit in ("least", "most")}
    return listed.select("machine", "price", "owned", "max_units", **limits, pinned=count.is_not_null())


def _refuse_absurd(problem: CapacityProblem) -> None:
    work = problem.work.in_units(problem.usable)
    fewest = work.take(work.best_rows(work.time))
    units = fewest.table(fewest.time).max(axis=0, initial=0).clip(problem.least)
    if units.sum() > _ABSURD_UNITS:
        name = problem.machines[int(units.argmax())].name
        message = f"The plant would have about {figure(units.max())} units of {name}."
        cure = f"Check its owned units, and that run times, capacity and period_length are all in {problem.time_unit}."
        raise InputError([Problem(message, cure, "machines")])


def _without_plan(context: Context, problem: CapacityProblem, solved: Solved[UnitPlan], given: bool) -> Outcome:
    """The solver's verdict with its cures. A given selection is scored all the same."""
    if solved.status == "unsolved":
        cures = " ".join(violation.cure for violation in solved.violations)
        hint = "No selection within the limits was found, though one may exist: try method exact, or more effort."
        return Outcome.failed(replace(solved, violations=()), f"{hint} Or: {cures}" if cures else None)
    if not given:
        return Outcome.failed(solved)
    tables = _tables(problem, tuple(UnitGroup(*each) for each in enumerate(problem.least.tolist())))
    score = score_counts(context, tables)
    return Outcome.given(replace(score, violations=(*score.violations, *solved.violations)), tables)


def _tables(problem: CapacityProblem, plan: UnitPlan) -> Frames:
    """`selection`, `units` and `packing`, of a plan that lists only contested operations."""
    rows = []
    for machine, units in zip(problem.machines, unit_counts(problem, plan).tolist(), strict=True):
        bought = 0 if machine.price is None else max(0, units - (machine.owned or 0))
        rows.append((machine.name, units, bought, bought * (machine.price or 0.0)))
    selection = pl.DataFrame(rows, ["machine", "units", "bought", "cost"], orient="row").filter(pl.col("units") > 0)
    named, packing = plan_tables(problem, plan)
    return {"selection": selection, "units": named, "packing": packing.drop("machine")}


STAGE = Stage(
    "selection",
    reads=(
        *READS,
        "input.machines:price",
        "input.machines:owned",
        "input.machines:max_units",
        "input.flows:origin",
        # The work is taken step by step, but a selection is read beside its workload.
        "workload",
        "given.selection",
        "given.loading:unit",
        "current.loading:unit",
    ),
    settings=(*SETTINGS, *LIMITS, "selection", "stations"),
    writes=("selection", "units", "packing"),
    run=run,
    closing=2,
)
