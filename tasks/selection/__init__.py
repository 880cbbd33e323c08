"""The cheapest machines that cover the work of every period."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.checks.capacity import confirm_overloaded, excess_of, score_counts, score_selection
from cellwright.checks.purchases import confirm_purchases
from cellwright.factory.arrays import Ints
from cellwright.factory.money import MONEY_SETTINGS, horizon, present_worth
from cellwright.factory.overtime import OVERTIME_SETTINGS
from cellwright.factory.plans import unknown_names
from cellwright.factory.resources import with_catalogue, with_unit_time
from cellwright.factory.steps import step_options
from cellwright.factory.view import PlantView
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing
from cellwright.schemas.plant import Frames
from cellwright.solvers.capacity.overtime import share_with_overtime, time_needed
from cellwright.solvers.capacity.problem import CapacityProblem, Sharing, UnitGroup, UnitPlan, unit_counts
from cellwright.solvers.capacity.running_cost import cheapest_sharing
from cellwright.solvers.capacity.sections import contested_only
from cellwright.solvers.capacity.sharing import share_work
from cellwright.solvers.selection import solve_selection
from cellwright.solvers.selection.bounds import with_limits
from cellwright.solvers.selection.overloaded import overloaded_plan
from cellwright.solvers.selection.total_cost import lower_total_cost
from cellwright.solvers.solved import Solved
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.selection.advice import (
    note_overtime,
    warn_of_full_machines,
    warn_of_running_cost,
    with_overtime_cure,
)
from cellwright.tasks.selection.problem import (
    READS,
    SETTINGS,
    alike_units,
    capacity_problem,
    plan_tables,
    with_times_of,
    work_shares,
)
from cellwright.tasks.selection.purchases import overloads, purchases, setups_of_units

# More than any factory has: a sign of times and capacities in different units.
_ABSURD_UNITS = 100_000


def run(context: Context) -> Outcome:
    """Choose the units, or score those of `given/selection`. Only an overloaded plant changes `setups`."""
    outcome = _select(context)
    return replace(outcome, tables={"setups": context["setups"], **outcome.tables})


def _select(context: Context) -> Outcome:
    settings, given, planned = (
        context.settings.selection,
        context["given.selection"].height > 0,
        context["planned_loads"],
    )
    problem, rows = selection_problem(context)
    if not problem.machines and not problem.dead_ends:
        return Outcome.skipped("The plant names no machines.")
    if planned.height and not given:
        units = dict(planned["machine", "units"].iter_rows())
        counts = np.array([units.get(name, 0) for name in problem.names[0]])
        problem = with_limits(problem, counts, counts.astype(float))
    problem, by_price = _with_run_costs(context, problem), settings.objective == "price"
    method = "auto" if given else settings.method
    if method == "published" and not by_price:
        raise InputError("Setting selection.method: published knows only prices. Use auto, search or exact.")
    solved, nearest = solve_selection(problem, method, context.limits if by_price else context.limits.share(0.5))
    if solved.plan is None:
        explained = (*solved.violations, *excess_of(context, _tables(problem, nearest)))
        return _without_plan(context, problem, rows, replace(solved, violations=explained))
    if not by_price and not (given and len(context["given.loading"])):
        solved = lower_total_cost(problem, solved, method, context.limits)
    if planned.height and not (by_price and planned["proven"].all()):
        solved = solved.unproven()
    plan = solved.plan or ()
    tables = _tables(problem, plan)
    share = share_work if by_price else _share_cheaply
    shares = work_shares(contested_only(problem), rows, tables["units"], tables["packing"], share)
    score = score_selection(context, tables, shares)
    outcome = Outcome.given(score, tables) if given else Outcome.checked(solved, score, tables)
    outcome = _with_purchases(context, outcome, purchases(context, problem, plan))
    warn_of_full_machines(context, problem, plan)
    note_overtime(context, problem, plan)
    if by_price and not given:
        warn_of_running_cost(context, problem, solved)
    return outcome


def selection_problem(context: Context) -> tuple[CapacityProblem, Ints]:
    """As `capacity_problem`, within the catalogue's limits, the budget and `given/selection`."""
    limits, budget = unit_limits(context), context.settings.selection.budget
    known = context["current.loading" if context["given.loading"].is_empty() else "given.loading"]
    problem, rows = capacity_problem(context, limits, known)
    _refuse_absurd(problem)
    return problem if budget is None else replace(problem, budget=budget), rows


def _with_run_costs(context: Context, problem: CapacityProblem) -> CapacityProblem:
    """Each period of the horizon is taken to be the mean of those of the demand."""
    weight = present_worth(context) / max(1, len(problem.periods))
    rates = dict(context["input.machines"].select("machine", "run_cost").drop_nulls().iter_rows())
    if context.settings.selection.objective == "total_cost":
        running = "machines.run_cost" + " and overtime_cost" * bool(context["input.machines"]["overtime_cost"].count())
        note = f"Total cost is the price, and {running} over {figure(horizon(context))} periods of mean demand."
        context.assume("selection.objective", note)
        if unrated := set(problem.names[0]) - set(rates):
            context.assume("machines.run_cost", f"A machine without a run cost runs for nothing: {listing(unrated)}.")
    names = pl.DataFrame({"machine": problem.names[0], "period": None}, {"machine": pl.String, "period": pl.String})
    costs = with_catalogue(context, with_unit_time(context, names), "overtime_cost")
    premiums = (costs["overtime_cost"] / costs["share"]).fill_null(0.0)
    machines = tuple(
        replace(each, run_cost=weight * rates.get(each.name, 0.0), overtime_cost=weight * premium)
        for each, premium in zip(problem.machines, premiums, strict=True)
    )
    return replace(problem, machines=machines)


def _share_cheaply(problem: CapacityProblem, plan: UnitPlan) -> Sharing:
    """If the work does not fit, the check says where."""
    return cheapest_sharing(problem, plan) or share_work(problem, plan)


def _with_purchases(context: Context, outcome: Outcome, dated: pl.DataFrame) -> Outcome:
    tables = {"overloads": TABLES["overloads"].empty(), **outcome.tables, "purchases": dated}
    confirm_purchases(context, tables)
    hurried = any(note.subject == "purchases" for note in context.assumptions)
    return replace(outcome, tables=tables, stopped_by="time_limit" if hurried else outcome.stopped_by)


def unit_limits(plant: PlantView) -> pl.DataFrame:
    """Every machine, with the `least` and the `most` units that the catalogue and `given/selection` allow."""
    return _pinned(plant, _machines(plant)) if plant["given.selection"].height else _machines(plant)


def _machines(context: PlantView) -> pl.DataFrame:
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


def _pinned(context: PlantView, machines: pl.DataFrame) -> pl.DataFrame:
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


def _without_plan(context: Context, problem: CapacityProblem, rows: Ints, solved: Solved[UnitPlan]) -> Outcome:
    """The solver's verdict with its cures, and an overloaded design if there is one.

    A given selection is scored all the same.
    """
    if solved.status == "unsolved":
        cures = " ".join(violation.cure for violation in solved.violations)
        hint = "No selection within the limits was found, though one may exist: try method exact, or more effort."
        return Outcome.failed(replace(solved, violations=()), f"{hint} Or: {cures}" if cures else None)
    outcome = _overloaded(context, problem, rows, Outcome.failed(solved))
    if context["given.selection"].is_empty():
        return outcome
    if not (tables := outcome.tables):
        plan = tuple(UnitGroup(*each) for each in enumerate(problem.least.tolist()))
        tables = {**_tables(problem, plan), "purchases": purchases(context, problem, plan)}
    score = score_counts(context, tables)
    return Outcome.given(replace(score, violations=(*score.violations, *outcome.violations)), tables)


def _overloaded(context: Context, problem: CapacityProblem, rows: Ints, failed: Outcome) -> Outcome:
    """The same verdict, with the tables of a design that breaks no limit but that of time, if there is one."""
    if (plan := overloaded_plan(problem, context.limits)) is None:
        return failed
    contested, tables = contested_only(problem), dict(_tables(problem, plan))
    plan, _ = alike_units(tables["units"], tables["packing"], *problem.names)
    sharing = share_with_overtime(contested, plan, context.limits)
    lacking, needed = time_needed(contested, plan, sharing)
    if not lacking.any():
        return failed
    if (setups := setups_of_units(context, problem, plan, lacking)) is not None:
        fewer = context.with_tables({"setups": setups})
        lighter = with_times_of(fewer, problem, rows)
        spread = share_with_overtime(contested_only(lighter), plan, context.limits)
        if (times := time_needed(lighter, plan, spread))[0].any():
            context, problem, sharing, (lacking, needed), tables["setups"] = fewer, lighter, spread, times, setups
    tables["overloads"] = overloads(context, problem, lacking, needed)
    confirm_overloaded(
        context, tables, work_shares(contested, rows, tables["units"], tables["packing"], lambda *_: sharing)
    )
    note = f"The rest is designed as if {listing(tables['overloads']['machine'])} worked the overtime in overloads."
    context.assume("overloads", f"{note} Loads and risks leave it out.")
    violations = with_overtime_cure(context, failed.violations, tables["overloads"])
    stopped_by = failed.stopped_by if context.limits.seconds_left else "time_limit"
    outcome = replace(failed, tables=tables, violations=violations, stopped_by=stopped_by)
    return _with_purchases(context, outcome, purchases(context, problem, plan, needed))


def _tables(problem: CapacityProblem, plan: UnitPlan) -> Frames:
    """`selection`, `units` and `packing`, of a plan that lists only contested operations."""
    rows = []
    counts = unit_counts(problem, plan)
    for machine, units, bought in zip(problem.machines, counts.tolist(), problem.bought(counts).tolist(), strict=True):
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
        "input.machines:run_cost",
        "input.machines:overtime_cost",
        "input.flows:origin",
        # The work is taken step by step, but a selection is read beside its workload.
        "workload",
        "planned_loads",
        "given.selection",
        "given.loading:unit",
        "current.loading:unit",
    ),
    settings=(*SETTINGS, *LIMITS, *MONEY_SETTINGS, *OVERTIME_SETTINGS, "selection", "stations"),
    writes=("selection", "purchases", "overloads", "units", "packing", "setups"),
    run=run,
    closing=2,
)
