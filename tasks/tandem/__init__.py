"""Cells and their sites together, for the least service time of tandem vehicles."""

from dataclasses import dataclass, replace

import polars as pl

from cellwright.checks import Score
from cellwright.checks.tandem import evaluate, misallocations, step_name
from cellwright.factory.demand import LOAD_READS
from cellwright.factory.floor.building import BUILDING_READS, BUILDING_SETTINGS
from cellwright.factory.floor.tables import CLEARANCE_SETTINGS, METRIC_SETTINGS
from cellwright.factory.resources import SIZE_READS, SIZE_SETTINGS, TIME_READS, TIME_SETTINGS
from cellwright.factory.travel import DISTANCE_READS
from cellwright.factory.trips import MOVE_READS
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.plant import Frames
from cellwright.schemas.settings import Settings
from cellwright.solvers.solved import Solved
from cellwright.solvers.tandem import solve_tandem
from cellwright.solvers.tandem.bounds import units_needed
from cellwright.solvers.tandem.design import pinned_plan
from cellwright.solvers.tandem.explain import nearest_plan, with_lighter_peak
from cellwright.solvers.tandem.problem import TandemPlan, TandemProblem
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.cells.families import FAMILY_READS, FAMILY_SETTINGS, families_for, remedies_for
from cellwright.tasks.cells.given import GIVEN_READS, given_allocation, given_cells, given_families
from cellwright.tasks.tandem.sites import SiteChoices, first_choices, given_sites, looser, read_sites, read_space
from cellwright.tasks.tandem.tables import plan_tables
from cellwright.tasks.tandem.times import TandemTimes, read_times, read_transport
from cellwright.tasks.tandem.work import TandemShop, read_shop

# The searches for the nearest plan stop short of the deadline, each after a share of the time left. With less than
# this share of the time limit left at their end, the clock is taken to have stopped them.
_HURRIED_SHARE = 1 / 3


@dataclass(frozen=True)
class _TandemAttempt:
    """The problem under one set of our choices, with the names and times that its tables need."""

    shop: TandemShop
    sites: pl.DataFrame
    given: dict[str, str]
    times: TandemTimes
    problem: TandemProblem


def run(context: Context) -> Outcome:
    """Solve under our first choices of sites and loops, and loosen those for as long as they are to blame."""
    if context["input.routings"].is_empty() or context["units"].is_empty():
        return Outcome.skipped("The plant has no routings.")
    if context["demand"].is_empty():
        return Outcome.skipped("No part has demand, so no vehicle moves.")
    allocation = given_allocation(context)
    if wrong := misallocations(context, allocation):
        return Outcome("infeasible", method="given", violations=wrong)
    shop = read_shop(context, given_cells(context), allocation)
    choices, noted = first_choices(context, shop), len(context.assumptions)
    while True:
        del context.assumptions[noted:]
        attempt = _set_up(context, shop, choices)
        if lacking := _lacking(context, attempt):
            return Outcome("infeasible", violations=lacking)
        problem = attempt.problem
        if plan := pinned_plan(problem):
            score, tables = _scored(context, attempt, plan)
            if _broken(score) != {"vehicles"} or _has_most_loops(context, attempt):
                return Outcome.given(score, _completed(context, attempt, tables))
        solved = solve_tandem(problem, context.settings.tandem.method, context.limits)
        if solved.plan:
            return _succeeded(context, attempt, solved, *_scored(context, attempt, solved.plan))
        if solved.status == "unsolved" and (solved.method == "published" or solved.stopped_by == "time_limit"):
            return Outcome.failed(solved)
        if plan is None:
            plan = nearest_plan(problem, context.limits)
            score, tables = _scored(context, attempt, plan)
        if not (broken := _broken(score)):
            solved = Solved(plan, "feasible", solved.method, None, solved.bound, "moves")
            return _succeeded(context, attempt, solved, score, tables)
        tried, choices = choices, looser(context, shop, choices, broken)
        if choices == tried or (broken == {"vehicles"} and _has_most_loops(context, attempt)):
            if broken == {"vehicles"} and (lighter := with_lighter_peak(problem, plan, context.limits)) is not plan:
                score, tables = _scored(context, attempt, lighter)
            return _failed(context, attempt, solved, score, tables)


def _set_up(context: Context, shop: TandemShop, choices: SiteChoices) -> _TandemAttempt:
    sites = read_sites(context, shop, choices)
    given = given_sites(context, shop, sites)
    space = read_space(context, shop, sites, given, choices)
    if context["input.sites"].is_empty():
        note = f"There are no sites, so {sites.height} are proposed, for cells of up to {space.max_size:.0f} units."
        context.assume("sites", note)
    elif space.room.max() >= shop.units.height and sites["area"].has_nulls():
        note = "A site can hold every unit. Give sites a max_units or an area, or set cells.max_size."
        context.assume("sites.max_units", note, "advice")
    times = read_times(context, shop, sites, choices.many_loops)
    problem = TandemProblem(shop.kinds, shop.work, space, read_transport(context, times, space.sites))
    return _TandemAttempt(shop, sites, given, times, problem)


def _lacking(context: Context, attempt: _TandemAttempt) -> tuple[Violation, ...]:
    """What no plan can mend: too few sites for the given cells, or more loops than vehicles."""
    cells, sites = len(attempt.shop.cells), attempt.problem.site_count
    if cells > sites:
        cure = f"given/cells has {cells} cells, and there are {sites} sites. Add {cells - sites} to sites."
        return (Violation("site space", "sites", cells - sites, cure),)
    loops, most = len(attempt.times.vehicles), context.settings.transport.max_vehicles
    if most and loops > most:
        cure = f"vehicle_times has {loops} vehicles, and {most} are allowed. Set transport.max_vehicles to {loops}."
        return (Violation("vehicles", "vehicle_times", loops - most, cure),)
    return ()


def _scored(context: Context, attempt: _TandemAttempt, plan: TandemPlan) -> tuple[Score, Frames]:
    """The evaluator's verdict on the plan's tables, and those tables."""
    tables = plan_tables(attempt.shop, attempt.problem, plan, attempt.given, attempt.times.vehicles)
    tables = {**tables, "tandem_times": attempt.times.table(), "loops": attempt.times.loops}
    return evaluate(context, tables, attempt.sites, attempt.problem.space.max_size), tables


def _broken(score: Score) -> set[str]:
    return {violation.limit for violation in score.violations}


def _has_most_loops(context: Context, attempt: _TandemAttempt) -> bool:
    return read_times(context, attempt.shop, attempt.sites, many_loops=True).vehicles == attempt.times.vehicles


def _completed(context: Context, attempt: _TandemAttempt, tables: Frames) -> Frames:
    """The scored tables with all that follows from them."""
    cells, allocation = tables["cells"], tables["allocation"]
    families = families_for(context, cells, allocation).update(given_families(context), on="part")
    located = tables["tandem"].join(attempt.sites.select("site", "x", "y"), on="site")
    remedies = remedies_for(context, cells, families, allocation)
    return {**tables, "tandem": located, "families": families, "remedies": remedies}


def _succeeded(
    context: Context, attempt: _TandemAttempt, solved: Solved[TandemPlan], score: Score, tables: Frames
) -> Outcome:
    outcome = Outcome.checked(solved, score, _completed(context, attempt, tables))
    return Outcome.given(score, outcome.tables) if attempt.problem.is_placed else outcome


def _failed(
    context: Context, attempt: _TandemAttempt, solved: Solved[TandemPlan], score: Score, tables: Frames
) -> Outcome:
    """`score` and `tables` are those of the nearest plan."""
    problem, proven = attempt.problem, solved.status == "infeasible"
    score = _with_cause(attempt, score)
    if problem.is_placed and (proven or problem.may_host.sum(axis=1).max() == 1):
        return Outcome.given(score, _completed(context, attempt, tables))
    note = None if proven else f"Method {solved.method} found nothing within the limits. {score.violations[0].cure}"
    hurried = context.limits.seconds_left < context.settings.time_limit * _HURRIED_SHARE
    stopped_by = "time_limit" if hurried else solved.stopped_by
    return Outcome.failed(replace(solved, violations=score.violations, stopped_by=stopped_by), note)


def _with_cause(attempt: _TandemAttempt, score: Score) -> Score:
    """Where one step needs more units than any cell may hold, the violations of space say so first."""
    if (needed := units_needed(attempt.problem)).max() <= attempt.problem.space.room.max():
        return score
    step = step_name(attempt.shop.steps.row(int(needed.argmax()), named=True), attempt.shop.periods)
    cause = f"{figure(needed.max())} units must share {step}, and a step never splits across cells. "
    told = (replace(v, cure=cause + v.cure) if v.limit in ("site space", "cell size") else v for v in score.violations)
    return replace(score, violations=tuple(told))


def _inactive(settings: Settings) -> str | None:
    return None if settings.transport.system == "tandem" else "transport.system is not tandem."


STAGE = Stage(
    "tandem",
    reads=(
        *("units", "loading", "given.tandem", "input.sites", "input.vehicle_times", *BUILDING_READS),
        *(*LOAD_READS, *MOVE_READS, *TIME_READS, *SIZE_READS, *FAMILY_READS, *GIVEN_READS, *DISTANCE_READS),
    ),
    settings=(
        *("tandem", "cells.count", "cells.max_count", "cells.max_size", "time_unit", *BUILDING_SETTINGS),
        *("transport.speed", "transport.empty_speed", "transport.handling_time", "transport.max_vehicles"),
        *("transport.capacity", "transport.utilization", "transport.system"),
        *(*LIMITS, *TIME_SETTINGS, *SIZE_SETTINGS, *CLEARANCE_SETTINGS, *FAMILY_SETTINGS, *METRIC_SETTINGS),
    ),
    writes=("tandem", "vehicle_load", "tandem_times", "loops", "cells", "families", "allocation", "remedies"),
    run=run,
    inactive=_inactive,
    replaces="cells",
    closing=14,
)
