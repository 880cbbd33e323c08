"""The cheapest machines that cover the work of every period."""

from dataclasses import replace

import polars as pl

from cellwright.checks import Score
from cellwright.factory.plans import unknown_names
from cellwright.factory.resources import with_catalogue
from cellwright.factory.steps import step_options
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing
from cellwright.schemas.plant import Frames
from cellwright.solvers.capacity.evaluate import count_violations, purchase_cost, score_selection
from cellwright.solvers.capacity.problem import CapacityProblem, Group, Plan, unit_counts
from cellwright.solvers.capacity.sections import contested
from cellwright.solvers.capacity.sharing import share_work
from cellwright.solvers.selection import solve_selection
from cellwright.solvers.solved import Solved
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.selection.problem import (
    CAPACITY_READS,
    CAPACITY_SETTINGS,
    assignment_table,
    capacity_problem,
    named_units,
)

# More than any factory has: a sign of times and capacities in different units.
_ABSURD_UNITS = 100_000


def run(context: Context) -> Outcome:
    options, settings = step_options(context), context.settings.selection
    machines = _machines(context, options)
    given = not context["given.selection"].is_empty()
    known = context["current.loading" if context["given.loading"].is_empty() else "given.loading"]
    problem = capacity_problem(context, options, _pinned(context, machines) if given else machines, known)
    if not problem.machines and not problem.dead_ends:
        return Outcome.skipped("The plant names no machines.")
    _refuse_absurd(problem)
    problem = replace(problem, budget=settings.budget)
    solved = solve_selection(problem, "auto" if given else settings.method, context.limits)
    if solved.plan is None:
        return _without_plan(problem, solved, given)
    tables = _tables(problem, solved.plan)
    score = score_selection(problem, solved.plan, share_work(problem, solved.plan))
    if given:
        return Outcome.given(score, tables)
    return Outcome.checked(replace(solved, objective=float(tables["selection"]["cost"].sum())), score, tables)


def _machines(context: Context, options: pl.DataFrame) -> pl.DataFrame:
    """Every machine named anywhere, with the least and the most units that it may have."""
    stations, catalogue = context.settings.stations, set(context["input.machines"]["machine"])
    routed = not options.is_empty()
    charted = set() if routed else {*context["input.flows"]["origin"], *context["input.flows"]["destination"]}
    charted = {name for name in charted if name.rpartition("#")[0] not in catalogue} - {stations.input, stations.output}
    names = in_order({*catalogue, *charted, *options["machine"].drop_nulls().unique()})
    machines = with_catalogue(
        context, pl.DataFrame({"machine": names}, {"machine": pl.String}), "price", "owned", "max_units"
    )
    price, owned, max_units = pl.col("price"), pl.col("owned"), pl.col("max_units")
    free = price.is_null() & owned.is_null()
    if unstated := machines.filter(free)["machine"].to_list():
        rule = "as many units as the work needs, and at least one" if routed else "one unit"
        context.assume("machines.owned", f"A machine with neither price nor owned has {rule}: {listing(unstated)}.")
    needed = free if routed else owned.is_null() | (price.is_not_null() & pl.col("machine").is_in(list(charted)))
    least = pl.max_horizontal(owned.fill_null(0), (needed & max_units.ne_missing(0)).cast(pl.Int64))
    most = (
        pl.when(price.is_null() & ~free)
        .then(owned)
        .when(max_units.is_not_null())
        .then(pl.max_horizontal(max_units, least))
    )
    machines = machines.with_columns(least=least, most=most, pinned=pl.lit(False))
    if absent := machines.filter(pl.col("most") == 0, pl.col("machine").is_in(list(charted)))["machine"].to_list():
        cure = "Set its owned and max_units to at least 1, or remove its flows."
        raise InputError(Problem(f"{name} has flows, and no unit.", cure, "machines", value=name) for name in absent)
    return machines


def _pinned(context: Context, machines: pl.DataFrame) -> pl.DataFrame:
    """The machines with the given counts. Of a machine that is not listed, none is bought."""
    given = context["given.selection"]
    problems = unknown_names(given, "selection", machine=machines["machine"]) + [
        Problem(
            f"{name} is listed twice.",
            "Give it one row, with its units.",
            "given/selection",
            column="machine",
            value=name,
        )
        for name in given.filter(pl.col("machine").is_duplicated())["machine"].unique(maintain_order=True)
    ]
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
    return listed.with_columns(
        least=count.fill_null(pl.col("least")), most=count.fill_null(pl.col("most")), pinned=count.is_not_null()
    )


def _refuse_absurd(problem: CapacityProblem) -> None:
    work = problem.work.in_units(problem.usable)
    fewest = work.take(work.best_rows(work.time))
    units = fewest.table(fewest.time).max(axis=0, initial=0).clip(problem.least)
    if units.sum() > _ABSURD_UNITS:
        name = problem.machines[int(units.argmax())].name
        message = f"The plant would have about {figure(units.max())} units of {name}."
        cure = f"Check its owned units, and that run times, capacity and period_length are all in {problem.time_unit}."
        raise InputError([Problem(message, cure, "machines")])


def _without_plan(problem: CapacityProblem, solved: Solved[Plan], given: bool) -> Outcome:
    if solved.status == "unsolved":
        cures = " ".join(violation.cure for violation in solved.violations)
        hint = "No selection within the limits was found, though one may exist: try method exact, or more effort."
        return Outcome.failed(replace(solved, violations=()), f"{hint} Or: {cures}" if cures else None)
    if not given:
        return Outcome.failed(solved)
    counts = problem.least.tolist()
    score = Score(purchase_cost(problem, counts), (*count_violations(problem, counts), *solved.violations))
    return Outcome.given(score, _tables(problem, tuple(Group(*each) for each in enumerate(counts))))


def _tables(problem: CapacityProblem, plan: Plan) -> Frames:
    rows = []
    for machine, units in zip(problem.machines, unit_counts(problem, plan).tolist(), strict=True):
        bought = 0 if machine.price is None else max(0, units - (machine.owned or 0))
        rows.append((machine.name, units, bought, bought * (machine.price or 0.0)))
    selection = pl.DataFrame(rows, ["machine", "units", "bought", "cost"], orient="row").filter(pl.col("units") > 0)
    names = [(unit, problem.machines[group.machine].name) for unit, group in named_units(problem, plan)]
    at_stake = contested(problem)
    packing = tuple(replace(group, operations=group.operations & at_stake[group.machine]) for group in plan)
    return {
        "selection": selection,
        "units": pl.DataFrame(names, ["unit", "machine"], orient="row"),
        "packing": assignment_table(problem, packing).drop("machine"),
    }


STAGE = Stage(
    "selection",
    reads=(
        *CAPACITY_READS,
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
    settings=(*CAPACITY_SETTINGS, *LIMITS, "selection", "stations"),
    writes=("selection", "units", "packing"),
    run=run,
    closing=2,
)
