"""Solves each period: within cells where they are kept, with loads levelled and the units that stay on chosen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, numbers
from cellwright.factory.cells import IN_A_CELL
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.solvers.routing.level import FULL, Leveller
from cellwright.solvers.routing.methods import solve_routing
from cellwright.solvers.routing.overtime import OvertimeOffer, weigh_overtime
from cellwright.solvers.routing.problem import RoutingPlan, RoutingProblem
from cellwright.solvers.routing.sharing import paired_in_order
from cellwright.solvers.routing.sizing import better, plan_of
from cellwright.solvers.routing.within_cells import KeptRoutes, within_cells
from cellwright.solvers.solved import Limits, Solved
from cellwright.tasks import Context
from cellwright.tasks.routing.period import RoutingPeriod
from cellwright.tasks.routing.plant import RoutingPlant
from cellwright.tasks.routing.setups import WholeSetups, with_room_for_setups


def solve_periods(
    context: Context, plant: RoutingPlant, every: Sequence[RoutingPeriod], *, allocated: bool
) -> list[Solved[RoutingPlan]]:
    """Each period's answer, in its share of the time. If `allocated`, none is dearer than the allocation."""
    routing, found = context.settings.routing, []
    keeps = routing.keep_cells and len(context["families"]) and plant.points.filter(IN_A_CELL)["cell"].n_unique() > 1
    keeps = keeps and context["tandem"].is_empty()
    homes = [_at_home(plant, period) if keeps else np.ones(len(period.problem.layer), bool) for period in every]
    for done, (period, at_home) in enumerate(zip(every, homes, strict=True)):
        limits = context.limits.turn(len(every) - done, counted=routing.method in ("auto", "search"))
        route = partial(_route, context, period.overtime, at_home, limits, len(every))
        found.append(with_room_for_setups(plant, period, route, limits))
    _note_departures(context, every, found)
    results = [routes.solved for routes in found]
    if allocated:
        results = [_or_allocated(period.problem, solved) for period, solved in zip(every, results, strict=True)]
    # The methods `exact` and `published` are asked for their model's optimum, and are left as they are.
    if routing.share_queues and routing.method in ("auto", "search") and all(solved.plan for solved in results):
        return _levelled(context, plant, every, homes, results)
    return results


def _route(
    context: Context, overtime: OvertimeOffer, at_home: Flags, limits: Limits, periods: int, problem: RoutingProblem
) -> KeptRoutes:
    """In regular time, and then with overtime if there is any."""
    routing = context.settings.routing
    solve = partial(solve_routing, split=routing.split, method=routing.method, limits=limits, periods=periods)
    kept = partial(within_cells, at_any_cost=routing.keep_cells is True)
    if not overtime.time.any():
        return kept(problem, at_home, solve)
    regular = kept(problem, at_home, partial(solve, limits=limits.share(0.5)))
    spread = partial(solve, split=routing.split is not False) if routing.split == "auto" or not at_home.all() else None
    return weigh_overtime(problem, overtime, regular, lambda wider, node: kept(wider, at_home[node], solve), spread)


def _or_allocated(problem: RoutingProblem, solved: Solved[RoutingPlan]) -> Solved[RoutingPlan]:
    if problem.provisional is None:
        return solved
    plan = better(plan_of(problem, paired_in_order(problem, problem.provisional)), solved.plan)
    if plan is solved.plan or plan.overload:
        return solved
    return replace(solved, plan=plan, objective=plan.cost, violations=()).unproven()


def _at_home(plant: RoutingPlant, period: RoutingPeriod) -> Flags:
    """By node: whether it is in its part's own cell, in none, or the end of its route."""
    cells = plant.places.select(pl.when(IN_A_CELL).then("cell")).to_series()
    homes = period.layers.select("part").join(plant.view["families"], "part", "left", maintain_order="left")["cell"]
    names = pl.concat([cells, homes]).drop_nulls().unique(maintain_order=True)
    cell = numbers(cells, names)[period.problem.network.place]
    layer, finished = period.problem.layer, period.layers["last"].to_numpy()
    at_home: Flags = (cell < 0) | (cell == numbers(homes, names)[layer]) | finished[layer]
    return at_home


def _levelled(
    context: Context,
    plant: RoutingPlant,
    every: Sequence[RoutingPeriod],
    homes: Sequence[Flags],
    results: Sequence[Solved[RoutingPlan]],
) -> list[Solved[RoutingPlan]]:
    """Parts that leave their cell anyway relieve a busy queue. With `auto`, others leave to relieve a full one."""
    routing, levelled, relieved = context.settings.routing, [], []
    plans = [solved.plan for solved in results if solved.plan]
    leaving = {part for each in zip(every, homes, plans, strict=True) for part in _leaving(*each)}
    for period, at_home, solved, plan in zip(every, homes, results, plans, strict=True):
        leveller = Leveller(period.problem, plan, may_split=routing.split is not False)
        if not period.problem.chooses_makespan and not _has_overtime(period, plan):
            leveller.relieve_busy(at_home | period.layers["part"].is_in(list(leaving)).to_numpy()[period.problem.layer])
            if routing.keep_cells == "auto" and not at_home.all() and leveller.relieve_full():
                leaving |= _leaving(period, at_home, leveller.plan)
                relieved.append(period.name)
        if leveller.plan is not plan and _lacking(plant, period, leveller.plan) > _lacking(plant, period, plan):
            leveller.plan, relieved = plan, [name for name in relieved if name != period.name]
        level = replace(solved, plan=leveller.plan, objective=leveller.plan.cost)
        holds = solved.bound is not None and solved.bound <= leveller.plan.cost
        levelled.append(solved if leveller.plan is plan else level.unproven(solved.bound if holds else None))
    if relieved:
        note = f"Some work leaves its cell so that no unit is above {FULL:.0%} while a like one has room"
        context.assume("routing.keep_cells", f"{note}: period {listing(relieved)}.", "advice")
    return levelled


def _has_overtime(period: RoutingPeriod, plan: RoutingPlan) -> bool:
    return bool(period.overtime.time.any() and period.overtime.settled(period.problem, plan.moves).worked.any())


def _lacking(plant: RoutingPlant, period: RoutingPeriod, plan: RoutingPlan) -> float:
    return float(WholeSetups(plant, period, plan).lacking.sum())


def _leaving(period: RoutingPeriod, at_home: Flags, plan: RoutingPlan) -> set[str]:
    away = plan.moves.target[~at_home[plan.moves.target]]
    return set(period.layers["part"].gather(period.problem.layer[away]))


def _note_departures(context: Context, every: Sequence[RoutingPeriod], found: Sequence[KeptRoutes]) -> None:
    if gain := math.fsum(routes.gain for routes in found):
        cost = math.fsum(routes.solved.objective or 0 for routes in found)
        saves = f"{figure(gain / len(found))} per period, or {gain / (cost + gain):.1%} of the running cost"
        note = (
            f"Some parts leave their cell by choice, which saves {saves}. Set routing.keep_cells to true to stop that."
        )
        context.assume("routing.keep_cells", note, "advice")
    if unkept := [period.name for period, routes in zip(every, found, strict=True) if routes.gave_up]:
        note = f"No routes within the cells were found to fit, so parts go wherever is best: period {listing(unkept)}."
        context.assume("routing.keep_cells", note, "warning")
