"""Cells and their sites together, for the least service time of tandem vehicles."""

from dataclasses import dataclass, replace

import polars as pl

from cellwright.checks import Score
from cellwright.factory.demand import LOAD_READS
from cellwright.factory.floor.tables import CLEARANCE_SETTINGS
from cellwright.factory.resources import SIZE_READS, SIZE_SETTINGS, TIME_READS, TIME_SETTINGS
from cellwright.factory.travel import DISTANCE_READS
from cellwright.factory.trips import MOVE_READS
from cellwright.schemas.errors import Violation
from cellwright.schemas.plant import Frames
from cellwright.schemas.settings import Settings
from cellwright.solvers.solved import Solved
from cellwright.solvers.tandem import solve_tandem
from cellwright.solvers.tandem.design import design_of, pinned_plan
from cellwright.solvers.tandem.evaluate import evaluate
from cellwright.solvers.tandem.explain import nearest_plan, with_causes, with_lighter_peak
from cellwright.solvers.tandem.problem import FREE, Plan, TandemProblem
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.cells.families import FAMILY_READS, FAMILY_SETTINGS, families_for, remedies_for
from cellwright.tasks.cells.given import GIVEN_READS, given_allocation, given_cells, given_families
from cellwright.tasks.tandem.sites import Choices, first_choices, given_sites, looser, read_sites, read_space
from cellwright.tasks.tandem.tables import design_tables, load_table, stated_design
from cellwright.tasks.tandem.times import Network, read_network, read_transport
from cellwright.tasks.tandem.work import Shop, misallocations, read_shop


@dataclass(frozen=True)
class _Setting:
    """The problem under one set of our choices, with the names and times that its tables need."""

    shop: Shop
    sites: pl.DataFrame
    given: dict[str, str]
    network: Network
    problem: TandemProblem


def run(context: Context) -> Outcome:
    if context["input.routings"].is_empty() or context["units"].is_empty():
        return Outcome.skipped("The plant has no routings.")
    if context["demand"].is_empty():
        return Outcome.skipped("No part has demand, so no vehicle moves.")
    allocation = given_allocation(context)
    if wrong := misallocations(context, allocation):
        return Outcome("infeasible", method="given", violations=tuple(wrong))
    shop = read_shop(context, given_cells(context), allocation)
    choices, noted = first_choices(context, shop), len(context.assumptions)
    while True:
        del context.assumptions[noted:]
        setting = _set_up(context, shop, choices)
        if lacking := _lacking(context, setting):
            return Outcome("infeasible", violations=lacking)
        problem = setting.problem
        if (given := pinned_plan(problem)) and not _needs_more_loops(context, setting, given):
            return Outcome.given(*_scored(context, setting, given))
        solved = solve_tandem(problem, context.settings.tandem.method, context.limits)
        if solved.plan:
            return _succeeded(context, setting, solved, solved.plan)
        if solved.status == "unsolved" and (solved.method == "published" or solved.stopped_by == "time_limit"):
            return Outcome.failed(solved)
        nearest = given or nearest_plan(problem, context.limits)
        broken = _broken(problem, nearest)
        if not broken:
            return _succeeded(
                context, setting, Solved(nearest, "feasible", solved.method, None, solved.bound, "moves"), nearest
            )
        tried, choices = choices, looser(context, shop, choices, broken)
        if choices == tried or (broken == {"vehicles"} and _same_loops(context, setting)):
            lighter = with_lighter_peak(problem, nearest, context.limits) if broken == {"vehicles"} else nearest
            return _failed(context, setting, solved, lighter)


def _set_up(context: Context, shop: Shop, choices: Choices) -> _Setting:
    sites = read_sites(context, shop, choices)
    given = given_sites(context, shop, sites)
    space = read_space(context, shop, sites, given, choices)
    if context["input.sites"].is_empty():
        note = f"There are no sites, so {sites.height} are proposed, for cells of up to {space.max_size:.0f} units."
        context.assume("sites", note)
    elif min(space.max_size, space.max_units.max()) >= shop.units.height and sites["area"].has_nulls():
        note = "A site can hold every unit. Give sites a max_units or an area, or set cells.max_size."
        context.assume("sites.max_units", note, "advice")
    network = read_network(context, shop, sites, choices.many_loops)
    problem = TandemProblem(shop.kinds, shop.work, space, read_transport(context, network, space.sites))
    return _Setting(shop, sites, given, network, problem)


def _broken(problem: TandemProblem, plan: Plan) -> set[str]:
    return {violation.limit for violation in evaluate(problem, design_of(problem, plan)).violations}


def _needs_more_loops(context: Context, setting: _Setting, plan: Plan) -> bool:
    return _broken(setting.problem, plan) == {"vehicles"} and not _same_loops(context, setting)


def _same_loops(context: Context, setting: _Setting) -> bool:
    return read_network(context, setting.shop, setting.sites, many_loops=True).vehicles == setting.network.vehicles


def _lacking(context: Context, setting: _Setting) -> tuple[Violation, ...]:
    """What no plan can mend: too few sites for the given cells, or more loops than vehicles."""
    cells, sites = len(setting.shop.cells), setting.problem.site_count
    if cells > sites:
        cure = f"given/cells has {cells} cells, and there are {sites} sites. Add {cells - sites} to sites."
        return (Violation("site space", "sites", cells - sites, cure),)
    loops, most = len(setting.network.vehicles), context.settings.transport.max_vehicles
    if most and loops > most:
        cure = f"vehicle_times has {loops} vehicles, and {most} are allowed. Set transport.max_vehicles to {loops}."
        return (Violation("vehicles", "vehicle_times", loops - most, cure),)
    return ()


def _succeeded(context: Context, setting: _Setting, solved: Solved[Plan], plan: Plan) -> Outcome:
    score, tables = _scored(context, setting, plan)
    outcome = Outcome.checked(solved, score, tables)
    return Outcome.given(score, tables) if _is_given(setting.problem) else outcome


def _failed(context: Context, setting: _Setting, solved: Solved[Plan], nearest: Plan) -> Outcome:
    score, tables = _scored(context, setting, nearest)
    score = replace(score, violations=with_causes(setting.problem, score.violations))
    proven = solved.status == "infeasible"
    if _is_given(setting.problem) and (proven or setting.problem.may_host.sum(axis=1).max() == 1):
        return Outcome.given(score, tables)
    note = None if proven else f"Method {solved.method} found nothing within the limits. {score.violations[0].cure}"
    # The searches for the nearest plan stop short of the deadline, each after a share of the time left.
    hurried = context.limits.seconds_left < context.settings.time_limit / 3
    stopped_by = "time_limit" if hurried else solved.stopped_by
    return Outcome.failed(replace(solved, violations=score.violations, stopped_by=stopped_by), note)


def _is_given(problem: TandemProblem) -> bool:
    return FREE not in problem.kinds.cell and FREE not in problem.space.cell_site


def _scored(context: Context, setting: _Setting, plan: Plan) -> tuple[Score, Frames]:
    shop, problem = setting.shop, setting.problem
    tables = design_tables(shop, problem.space.sites, design_of(problem, plan), setting.given)
    design = stated_design(shop, problem.space.sites, tables)
    cells, allocation = tables["cells"], tables["allocation"]
    families = families_for(context, cells, allocation).update(given_families(context), on="part")
    return evaluate(problem, design), tables | {
        "tandem": tables["tandem"].join(setting.sites.select("site", "x", "y"), on="site"),
        "families": families,
        "remedies": remedies_for(context, cells, families, allocation),
        "vehicle_load": load_table(problem, design),
        "tandem_times": setting.network.times_table(),
        "loops": setting.network.loops,
    }


def _inactive(settings: Settings) -> str | None:
    return None if settings.transport.system == "tandem" else "transport.system is not tandem."


STAGE = Stage(
    "tandem",
    reads=(
        *("units", "loading", "given.tandem", "input.sites", "input.vehicle_times", "input.zones"),
        *(*LOAD_READS, *MOVE_READS, *TIME_READS, *SIZE_READS, *FAMILY_READS, *GIVEN_READS, *DISTANCE_READS),
    ),
    settings=(
        *("tandem", "cells.count", "cells.max_count", "cells.max_size", "layout.width", "layout.depth", "time_unit"),
        *("transport.speed", "transport.empty_speed", "transport.handling_time", "transport.max_vehicles"),
        *("transport.capacity", "transport.utilization", "transport.system"),
        *(*LIMITS, *TIME_SETTINGS, *SIZE_SETTINGS, *CLEARANCE_SETTINGS, *FAMILY_SETTINGS),
    ),
    writes=("tandem", "vehicle_load", "tandem_times", "loops", "cells", "families", "allocation", "remedies"),
    run=run,
    inactive=_inactive,
    replaces="cells",
    closing=14,
)
