"""The final routes, the units and vehicles switched on, and the makespan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.routing import evaluate
from cellwright.factory.calendar import calendar_rows
from cellwright.factory.demand import LOAD_READS, periods
from cellwright.factory.overtime import OVERTIME_SETTINGS
from cellwright.factory.resources import COST_READS, TIME_READS, VEHICLE_READS, period_time
from cellwright.factory.travel import TRAVEL_READS, VEHICLE_SETTINGS, needs_no_layout
from cellwright.factory.trips import MOVE_READS
from cellwright.schemas.errors import Violation
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames, Plant
from cellwright.solvers.routing.explain import RoutingCures
from cellwright.solvers.routing.problem import RoutingPlan
from cellwright.solvers.routing.sizing import breaks_pieces, splits_steps
from cellwright.solvers.solved import Solved
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.routing.chart import chart_fleet
from cellwright.tasks.routing.delivery import delivered, ends_are_settled, likeliest_ends
from cellwright.tasks.routing.given import BrokenRoutes, check_names, fleet_pins, given_plan
from cellwright.tasks.routing.guesses import note_guesses
from cellwright.tasks.routing.notes import note_overtime, shared_setups
from cellwright.tasks.routing.period import RoutingPeriod, routing_period
from cellwright.tasks.routing.plant import RoutingPlant
from cellwright.tasks.routing.setups import WholeSetups
from cellwright.tasks.routing.solve import solve_periods
from cellwright.tasks.routing.switched_on import RoutedPeriod, has_choice_of_units, switched_on
from cellwright.tasks.routing.tables import plan_tables


def run(context: Context, *, brief: bool = False, allocated: bool = False) -> Outcome:
    """Route each period, or score the given routes. A from-to chart without routings gets only its fleet."""
    if context["demand"].is_empty():
        charted = context["input.routings"].is_empty() and not context["input.flows"].is_empty()
        return chart_fleet(context) if charted else Outcome.skipped("No routed part has demand.")
    plant = RoutingPlant(context)
    check_names(plant)
    ends = likeliest_ends(plant)
    every = [
        routing_period(plant, name, fleet_pins(context, name), ends.filter(period=name)) for name in periods(context)
    ]
    if stranded := _stranded(every):
        return Outcome("infeasible", violations=stranded)
    _note_makespan(context, every)
    if context["given.routes"].is_empty():
        return _outcome(context, plant, every, solve_periods(context, plant, every, allocated=allocated), brief=brief)
    try:
        plans = [given_plan(plant, period, context.limits) for period in every]
    except BrokenRoutes as broken:
        return Outcome("infeasible", method="given", violations=broken.violations)
    tables, score = _scored(context, plant, _completed(plant, every, plans))
    note_guesses(context, tables["routes"], tables["fleet"])
    return Outcome.given(score, tables)


def _completed(plant: RoutingPlant, every: Sequence[RoutingPeriod], plans: Sequence[RoutingPlan]) -> list[RoutedPeriod]:
    """Each plan with its deliveries, its whole setups, its overtime and the units that stay on."""
    routed = []
    for period, plan in (delivered(plant, *each) for each in zip(every, plans, strict=True)):
        paid = WholeSetups(plant, period, plan).paid()
        if paid is period and not period.overtime.time.any():
            routed.append(switched_on(plant, period, plan, period.overtime.time))
        else:
            problem, sized, worked, _ = paid.overtime.settled(paid.problem, plan.moves)
            routed.append(switched_on(plant, replace(paid, problem=problem), sized, worked))
    return routed


def _scored(
    context: Context, plant: RoutingPlant, routed: Sequence[RoutedPeriod], *, brief: bool = False
) -> tuple[Frames, Score]:
    tables = plan_tables(plant, routed, brief=brief)
    note_overtime(context, plant, routed)
    return tables, evaluate(context, **tables, shared_setups=shared_setups(context, plant, routed))


def _outcome(
    context: Context,
    plant: RoutingPlant,
    every: Sequence[RoutingPeriod],
    results: Sequence[Solved[RoutingPlan]],
    *,
    brief: bool,
) -> Outcome:
    plans = [solved.plan for solved in results if solved.plan]
    if len(plans) < len(every):
        return _failed(context, plant, every, results)
    routed = _completed(plant, every, plans)
    tables, score = _scored(context, plant, routed, brief=brief)
    _note_splits(context, every, plans)
    note_guesses(context, tables["routes"], tables["fleet"])
    broken = {violation.limit for violation in score.violations}
    settled = ends_are_settled(plant)
    if (every[0].pins.counts or not settled) and broken and broken <= {"fleet", "vehicles", "makespan"}:
        # What given/fleet, the tandem cells or the deliveries settled is beyond the solver's reach.
        return Outcome("infeasible", tables, results[0].method, score.objective, violations=score.violations)
    solved = replace(_together(results), objective=math.fsum(each.plan.cost for each in routed))
    if any(each.period.setups_added.any() for each in routed):
        solved = solved.unproven(solved.bound if (solved.bound or 0) <= score.objective else None)
    exact = settled and not any(has_choice_of_units(plant, period) for period in every)
    return Outcome.checked(solved if exact else solved.unproven(), score, tables)


def _together(results: Sequence[Solved[RoutingPlan]]) -> Solved[RoutingPlan]:
    """The periods' sums, with the ending of the one that is least settled."""
    endings = ("proof", "nodes", "moves", "time_limit")
    weakest = max(results, key=lambda solved: (solved.status != "optimal", endings.index(solved.stopped_by or "proof")))
    bounds = [solved.bound for solved in results if solved.bound is not None]
    objective = math.fsum(solved.objective or 0 for solved in results)
    return replace(weakest, objective=objective, bound=math.fsum(bounds) if len(bounds) == len(results) else None)


def _failed(
    context: Context, plant: RoutingPlant, every: Sequence[RoutingPeriod], results: Sequence[Solved[RoutingPlan]]
) -> Outcome:
    failures = [(period, solved) for period, solved in zip(every, results, strict=True) if not solved.plan]
    solved = min((solved for _, solved in failures), key=lambda solved: solved.status != "infeasible")
    if solved.stopped_by == "time_limit":
        return Outcome.failed(solved, "No routes were found in time. Raise time_limit, or use method auto.")
    failing = {period.name: period.overtime.all_worked(period.problem) for period, _ in failures}
    pinned = {name for period, _ in failures for name in period.pins.counts}
    pinned |= {"makespan" for period, _ in failures if period.pins.makespan}
    catalogue, settings = {row["resource"]: row for row in plant.resources.to_dicts()}, context.settings
    cures = RoutingCures(failing, settings.routing.split, context.limits, catalogue, pinned, settings.time_unit)
    violations = cures.violations()
    note = f"Method {solved.method} found no routes that fit, though some may. {violations[0].cure}"
    return Outcome.failed(replace(solved, violations=violations), note if solved.status == "unsolved" else None)


def _stranded(every: Sequence[RoutingPeriod]) -> tuple[Violation, ...]:
    """Steps with no unit to go to, which only a pinned loading can leave."""
    empty = (period.layers.filter(np.diff(period.problem.network.first_node) == 0) for period in every)
    steps = dict.fromkeys(row for layers in empty for row in layers.select("part", "step").iter_rows())
    cure = "No unit is loaded for this step: add its operation to given/loading."
    return tuple(Violation("loading", f"{part}, step {step}", 1, cure) for part, step in steps)


def _note_makespan(context: Context, every: Sequence[RoutingPeriod]) -> None:
    routing = context.settings.routing
    listed = calendar_rows(context).filter(pl.col("machine").is_null(), pl.col("capacity") > 0).height == len(every)
    if routing.makespan is None and routing.overhead_cost is None and not (context.settings.period_length or listed):
        source = "the largest capacity" if period_time(context) else "the time of the busiest unit"
        context.assume("routing.makespan", f"Without period_length or an overhead cost, the makespan is {source}.")


def _note_splits(context: Context, every: Sequence[RoutingPeriod], plans: Sequence[RoutingPlan]) -> None:
    if context.settings.routing.split != "auto":
        return
    split = [(period, plan) for period, plan in zip(every, plans, strict=True) if splits_steps(period.problem, plan)]
    if split:
        names = listing(period.name for period, _ in split)
        context.assume("routing.split", f"Some steps are split between pools, for lack of room: period {names}.")
    if broken := [period.name for period, plan in split if breaks_pieces(period.problem, plan)]:
        note = f"Whole pieces did not fit, so some branches carry fractions: period {listing(broken)}."
        context.assume("routing.split", note, "warning")


def _ignores(plant: Plant) -> tuple[str, ...]:
    return ("layout", "floor", "queues", "cells", "families", "allocation") if needs_no_layout(plant) else ()


STAGE = Stage(
    "routing",
    reads=(
        *MOVE_READS,
        *TIME_READS,
        *TRAVEL_READS,
        *VEHICLE_READS,
        *COST_READS,
        *LOAD_READS,
        "input.flows",
        "loading",
        "cells:cell",
        "queues",
        "families",
        "allocation",
        "tandem:site",
        "sequences:step",
        "given.routes",
        "given.fleet",
    ),
    settings=(*LIMITS, *VEHICLE_SETTINGS, *OVERTIME_SETTINGS, "routing", "transport"),
    writes=("routes", "fleet", "costs"),
    run=run,
    ignores=_ignores,
    closing=7,
    # A late period falls back on its allocation, which a moment's search would hardly improve.
    least_seconds=0,
)
# For routes that are only measured: the same figures, without a row for each pair of units.
BRIEF = replace(STAGE, run=partial(run, brief=True))
# The same, where `allocation` holds good routes of a floor much like this one, which the search must beat.
FROM_ALLOCATION = replace(STAGE, run=partial(run, brief=True, allocated=True))
