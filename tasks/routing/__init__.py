"""The final routes, the units and vehicles switched on, and the makespan."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellwright.checks import Score
from cellwright.checks.routing import evaluate
from cellwright.factory.arrays import Floats
from cellwright.factory.demand import periods
from cellwright.factory.resources import TIME_READS, VEHICLE_READS, period_time
from cellwright.factory.steps import OPTION_READS
from cellwright.factory.travel import TRAVEL_READS, VEHICLE_SETTINGS, needs_no_layout, travel
from cellwright.factory.trips import MOVE_READS
from cellwright.schemas.errors import Violation
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames, Plant
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.routing.explain import Names, explain
from cellwright.solvers.routing.methods import solve_routing
from cellwright.solvers.routing.problem import Plan
from cellwright.solvers.routing.sizing import breaks_pieces, splits_steps
from cellwright.solvers.solved import Solved
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.routing.chart import chart_fleet
from cellwright.tasks.routing.facts import read_facts
from cellwright.tasks.routing.given import BrokenPlan, check_names, fleet_pins, given_plan, named_units
from cellwright.tasks.routing.shop import Period, Shop
from cellwright.tasks.routing.tables import plan_tables


def run(context: Context) -> Outcome:
    if context["demand"].is_empty():
        charted = context["input.routings"].is_empty() and not context["input.flows"].is_empty()
        return chart_fleet(context) if charted else Outcome.skipped("No routed part has demand.")
    ways = travel(context)
    facts = read_facts(context, ways)
    check_names(context, facts)
    shop = Shop(facts, period_time(context), context["allocation"], named_units(context))
    every = [shop.period(name, fleet_pins(context, name)) for name in periods(context)]
    if stranded := _stranded(every):
        return Outcome("infeasible", violations=stranded)
    _note_makespan(context, shop)
    if context["given.routes"].is_empty():
        return _solve(context, shop, every, ways.distance)
    try:
        plans = [given_plan(context, shop, period, context.limits) for period in every]
    except BrokenPlan as broken:
        return Outcome("infeasible", method="given", violations=broken.violations)
    return Outcome.given(*_scored(shop, every, plans, ways.distance))


def _solve(context: Context, shop: Shop, every: Sequence[Period], distance: Floats) -> Outcome:
    routing, results = context.settings.routing, []
    for done, period in enumerate(every):
        limits = context.limits.turn(len(every) - done, counted=routing.method in ("auto", "search"))
        results.append(solve_routing(period.problem, routing.split, routing.method, limits, len(every)))
    plans = [solved.plan for solved in results if solved.plan]
    if len(plans) < len(every):
        return _failed(context, shop, every, results)
    score, tables = _scored(shop, every, plans, distance)
    _note_splits(context, every, plans)
    if (
        every[0].pins.counts
        and score.violations
        and {v.limit for v in score.violations} <= {"fleet", "vehicles", "makespan"}
    ):
        # What given/fleet or the tandem cells settled is beyond the solver's reach.
        return Outcome("infeasible", tables, results[0].method, score.objective, violations=score.violations)
    return Outcome.checked(_together(results), score, tables)


def _scored(shop: Shop, every: Sequence[Period], plans: Sequence[Plan], distance: Floats) -> tuple[Score, Frames]:
    tables = plan_tables(shop, zip(every, plans, strict=True), distance)
    return evaluate(shop.facts, tables["routes"], tables["fleet"], tables["costs"]), tables


def _together(results: Sequence[Solved[Plan]]) -> Solved[Plan]:
    """The periods' sums, with the ending of the one that is least settled."""
    endings = ("proof", "nodes", "moves", "time_limit")
    weakest = max(results, key=lambda solved: (solved.status != "optimal", endings.index(solved.stopped_by or "proof")))
    bounds = [solved.bound for solved in results if solved.bound is not None]
    objective = math.fsum(solved.objective or 0 for solved in results)
    return replace(weakest, objective=objective, bound=math.fsum(bounds) if len(bounds) == len(results) else None)


def _failed(context: Context, shop: Shop, every: Sequence[Period], results: Sequence[Solved[Plan]]) -> Outcome:
    failures = [(period, solved) for period, solved in zip(every, results, strict=True) if not solved.plan]
    solved = min((solved for _, solved in failures), key=lambda solved: solved.status != "infeasible")
    if solved.stopped_by == "time_limit":
        return Outcome.failed(solved, "No routes were found in time. Raise time_limit, or use method auto.")
    machines = shop.facts.resources.filter(shop.facts.resources["resource"] != FLEET)
    pinned = {name for period, _ in failures for name in period.pins.counts}
    names = Names(
        shop.places["machine"].drop_nulls().to_list(),
        {name: int(units) for name, units in machines.select("resource", "units").iter_rows()},
        dict(machines.select("resource", "price").iter_rows()),
        frozenset(pinned | {"makespan" for period, _ in failures if period.pins.makespan}),
        shop.facts.time_unit,
    )
    failing = {period.name: period.problem for period, _ in failures}
    violations = explain(failing, shop.facts.split, names, context.limits)
    note = f"Method {solved.method} found no routes that fit, though some may. {violations[0].cure}"
    return Outcome.failed(replace(solved, violations=violations), note if solved.status == "unsolved" else None)


def _stranded(every: Sequence[Period]) -> tuple[Violation, ...]:
    """Steps with no unit to go to, which only a pinned loading can leave."""
    empty = (period.layers.filter(np.diff(period.problem.network.first_node) == 0) for period in every)
    steps = dict.fromkeys(row for layers in empty for row in layers.select("part", "step").iter_rows())
    cure = "No unit is loaded for this step: add its operation to given/loading."
    return tuple(Violation("loading", f"{part}, step {step}", 1, cure) for part, step in steps)


def _note_makespan(context: Context, shop: Shop) -> None:
    if shop.facts.makespan is None and shop.facts.overhead_cost is None and context.settings.period_length is None:
        source = "the largest capacity" if shop.period_time else "the time of the busiest unit"
        context.assume("routing.makespan", f"Without period_length or an overhead cost, the makespan is {source}.")


def _note_splits(context: Context, every: Sequence[Period], plans: Sequence[Plan]) -> None:
    if context.settings.routing.split != "auto":
        return
    split = [(period, plan) for period, plan in zip(every, plans, strict=True) if splits_steps(period.problem, plan)]
    if split:
        names = listing(period.name for period, _ in split)
        context.assume("routing.split", f"No single routes were found to fit, so some steps are split: period {names}.")
    if broken := [period.name for period, plan in split if breaks_pieces(period.problem, plan)]:
        note = f"Whole pieces did not fit, so some branches carry fractions: period {listing(broken)}."
        context.assume("routing.split", note, "warning")


def _ignores(plant: Plant) -> tuple[str, ...]:
    return ("layout", "floor", "cells", "allocation") if needs_no_layout(plant) else ()


STAGE = Stage(
    "routing",
    reads=(
        *OPTION_READS,
        *MOVE_READS,
        *TIME_READS,
        *TRAVEL_READS,
        *VEHICLE_READS,
        "input.machines:run_cost",
        "input.machines:startup_cost",
        "input.machines:price",
        "input.flows",
        "loading",
        "cells:cell",
        "allocation",
        "tandem:site",
        "sequences:step",
        "given.routes",
        "given.fleet",
    ),
    settings=(*LIMITS, *VEHICLE_SETTINGS, "routing", "transport"),
    writes=("routes", "fleet", "costs"),
    run=run,
    ignores=_ignores,
    closing=7,
    # A late period falls back on its allocation, which a moment's search would hardly improve.
    least_seconds=0,
)
