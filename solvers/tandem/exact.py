"""Ko's model, made linear: each move between two steps is a unit flow from one's site to the other's."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.solvers.milp import solve_model
from cellwright.solvers.solved import Limits, Solved
from cellwright.solvers.tandem.problem import FREE, TandemPlan, TandemProblem

Model = Any
Rows = Iterator[Any]

# In the least breach, a unit too many on a site weighs 1, and all the vehicles' time together no more than that.
# A unit's worth of machine time weighs this much for each unit of the plant, and service time only breaks ties.
# The sum is then scaled up, so that those ties stay above the solver's tolerances.
_TIME_WEIGHT, _TIE_WEIGHT, _GOAL_SCALE = 1e4, 1e-5, 1e4


def solve_exact(
    problem: TandemProblem, limits: Limits, start: TandemPlan | None = None, nodes: int | None = None
) -> Solved[TandemPlan]:
    """Solve to a proof, or for so many `nodes`. A `start` is the plan to beat."""
    model = _build(problem)
    model.slack.fix(0)
    model.goal = pyo.Objective(expr=_travel(problem.transport.service, model.legs))
    if start:
        _start_from(model, start)
    verdict = solve_model(model, limits, nodes=nodes, warm_start=start is not None)
    plan = _read_plan(model, problem) if verdict.found else None
    return Solved(plan, verdict.status, "exact", verdict.objective, verdict.bound, verdict.stopped_by)


def least_breach(problem: TandemProblem, limits: Limits, nodes: int) -> TandemPlan | None:
    """The plan that breaks the least: vehicles' time gives way first, then space, then the machines' time."""
    model = _build(problem)
    trips = sum(trips for _, trips, _, _, _ in model.legs)
    longest = max(problem.transport.busy.max(initial=0), problem.transport.service.max(), 1e-9)
    weights = {"vehicles": 1 / max(trips * longest, 1e-9), "area": 1 / max(problem.kinds.area.mean(), 1e-9)}
    weights |= {"units": 1.0, "size": 1.0, "count": 1.0, "time": _TIME_WEIGHT * problem.kinds.count.sum()}
    breach = sum(weights[limit] * slack for (limit, _), slack in model.slack.items())
    travel = _travel(problem.transport.service, model.legs) * weights["vehicles"]
    model.goal = pyo.Objective(expr=(breach + _TIE_WEIGHT * travel) * _GOAL_SCALE)
    return _read_plan(model, problem) if solve_model(model, limits, nodes=nodes).found else None


def _build(problem: TandemProblem) -> Model:
    """The model without an objective. Each of the `FAMILIES` is a component of its name.

    `units[kind, site]` stand there, `at[step, site]` is one where the step is done, `share[option, site]` is the part
    of it that a kind does there, and `flow[step, origin, destination]` is one for the move out of it.
    `slack[limit, index]` is how far a limit gives way. `hosts[step]` lists the sites that may do the step.
    """
    work, kinds = problem.work, problem.kinds
    model = pyo.ConcreteModel()
    model.hosts = [np.flatnonzero(row).tolist() for row in problem.may_host]
    places = [(kind, site) for kind in range(len(kinds.count)) for site in range(problem.site_count)]
    most = kinds.count[:, None] * problem.may_stand
    model.units = pyo.Var(places, domain=pyo.Integers, bounds=lambda _, kind, site: (0, int(most[kind, site])))
    model.at = pyo.Var([(step, site) for step, sites in enumerate(model.hosts) for site in sites], domain=pyo.Binary)
    model.share = pyo.Var(pyo.Any, dense=False, bounds=lambda _, option, site: (0, float(work.most[option])))
    model.flow = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    limits = [(limit, site) for limit in ("units", "area") for site in range(problem.site_count)]
    limits += [("time", kind) for kind in range(len(kinds.count))] + [("size", 0), ("count", 0), ("vehicles", 0)]
    model.slack = pyo.Var(limits, domain=pyo.NonNegativeReals)
    model.legs = _legs(model, problem)
    for family in FAMILIES:
        model.add_component(family.__name__.lstrip("_"), pyo.ConstraintList(rule=family(model, problem)))
    return model


def _legs(model: Model, problem: TandemProblem) -> list[tuple[int, float, int, int, Any]]:
    """(period, trips, origin, destination, the variable that is one if those trips go that way)."""
    work, entry, exit = problem.work, problem.site_count, problem.site_count + 1
    legs = []
    for job, period in enumerate(work.period.tolist()):
        first, last = work.steps(job)[0], work.steps(job)[-1]
        legs += [(period, work.trips_in[job], entry, site, model.at[first, site]) for site in model.hosts[first]]
        legs += [(period, work.trips_out[last], site, exit, model.at[last, site]) for site in model.hosts[last]]
        legs += [
            (period, work.trips_out[step], origin, destination, model.flow[step, origin, destination])
            for step in range(first, last)
            for origin in model.hosts[step]
            for destination in model.hosts[step + 1]
        ]
    return legs


def _travel(times: Any, legs: list[tuple[int, float, int, int, Any]]) -> Any:
    """Equation (1) with the service times, and the left side of (6) with a vehicle's."""
    return sum(float(trips * times[origin, destination]) * used for _, trips, origin, destination, used in legs)


def _share(model: Model, problem: TandemProblem, option: int, site: int) -> Any:
    """A step with one option needs no variable for its share."""
    step = int(problem.work.step_of_option[option])
    return model.at[step, site] if len(problem.work.options(step)) == 1 else model.share[option, site]


def _every_unit_stands(model: Model, problem: TandemProblem) -> Rows:
    """Equation (4)."""
    for kind, count in enumerate(problem.kinds.count.tolist()):
        yield sum(model.units[kind, site] for site in range(problem.site_count)) == count


def _one_cell_per_step(model: Model, problem: TandemProblem) -> Rows:
    """Equation (5). Within that cell, the kinds that can do the step share it."""
    for step, sites in enumerate(model.hosts):
        yield sum(model.at[step, site] for site in sites) == 1
        if len(options := problem.work.options(step)) > 1:
            for site in sites:
                yield sum(model.share[option, site] for option in options) == model.at[step, site]


def _steps_need_a_unit(model: Model, problem: TandemProblem) -> Rows:
    """Even a step that takes no time is done only where a unit stands."""
    work = problem.work
    for option, (step, kind) in enumerate(zip(work.step_of_option.tolist(), work.kind.tolist(), strict=True)):
        for site in model.hosts[step]:
            yield _share(model, problem, option, site) <= model.units[kind, site]


def _moves_join_steps(model: Model, problem: TandemProblem) -> Rows:
    """Each flow leaves one step's site and reaches the next one's. It stands for the products in (1) and (6)."""
    for job in range(len(problem.work.period)):
        for step in problem.work.steps(job)[:-1]:
            here, there = model.hosts[step], model.hosts[step + 1]
            for site in here:
                yield sum(model.flow[step, site, other] for other in there) == model.at[step, site]
            for site in there:
                yield sum(model.flow[step, other, site] for other in here) == model.at[step + 1, site]


def _pool_capacity(model: Model, problem: TandemProblem) -> Rows:
    """Equation (7), in units of the kind."""
    work, usable = problem.work, problem.kinds.usable
    needs = defaultdict(list)
    for option in np.flatnonzero(np.isfinite(usable[work.kind]) & (work.time > 0)).tolist():
        kind = int(work.kind[option])
        need = float(work.time[option] / max(usable[kind], 1e-9))
        for site in model.hosts[work.step_of_option[option]]:
            needs[work.period_of_option[option], kind, site].append(need * _share(model, problem, option, site))
    for (_, kind, site), terms in needs.items():
        yield sum(terms) <= model.units[kind, site] + model.slack["time", kind]


def _held(model: Model, problem: TandemProblem, site: int) -> Any:
    return sum(model.units[kind, site] for kind in range(len(problem.kinds.count)))


def _site_units(model: Model, problem: TandemProblem) -> Rows:
    """Equation (8), counted in units."""
    for site in np.flatnonzero(np.isfinite(problem.space.max_units)).tolist():
        yield _held(model, problem, site) <= problem.space.max_units[site] + model.slack["units", site]


def _site_area(model: Model, problem: TandemProblem) -> Rows:
    """Equation (8)."""
    for site in np.flatnonzero(np.isfinite(problem.space.area)).tolist():
        covered = sum(area * model.units[kind, site] for kind, area in enumerate(problem.kinds.area.tolist()))
        yield covered <= problem.space.area[site] + model.slack["area", site]


def _cell_size(model: Model, problem: TandemProblem) -> Rows:
    if math.isfinite(problem.space.max_size):
        for site in range(problem.site_count):
            yield _held(model, problem, site) <= problem.space.max_size + model.slack["size", 0]


def _cell_count(model: Model, problem: TandemProblem) -> Rows:
    """`used[site]` is one just where a unit stands."""
    space, sites = problem.space, range(problem.site_count)
    if not space.min_cells and space.max_cells >= len(sites):
        return
    model.used = pyo.Var(sites, domain=pyo.Binary)
    for site in sites:
        yield model.used[site] <= _held(model, problem, site)
        for kind, count in enumerate(problem.kinds.count.tolist()):
            yield model.units[kind, site] <= count * model.used[site]
    yield sum(model.used.values()) >= space.min_cells - model.slack["count", 0]
    yield sum(model.used.values()) <= min(space.max_cells, len(sites)) + model.slack["count", 0]


def _given_cells(model: Model, problem: TandemProblem) -> Rows:
    """Equations (2) and (3): a given cell stands whole on one site, which it shares with no other."""
    kinds, sites = problem.kinds, range(problem.site_count)
    cells = np.unique(kinds.cell[kinds.cell != FREE]).tolist()
    if not cells:
        return
    model.stands = pyo.Var(cells, sites, domain=pyo.Binary)
    for site in sites:
        yield sum(model.stands[cell, site] for cell in cells) <= 1
        for kind in np.flatnonzero(kinds.cell != FREE).tolist():
            yield model.units[kind, site] == int(kinds.count[kind]) * model.stands[kinds.cell[kind], site]


def _vehicle_capacity(model: Model, problem: TandemProblem) -> Rows:
    """Equation (6)."""
    if not math.isfinite(usable := problem.transport.time.usable):
        return
    for period in range(problem.work.period_count):
        legs = [leg for leg in model.legs if leg[0] == period]
        for busy in problem.transport.busy:
            yield _travel(busy * problem.vehicle_scale[period], legs) <= usable + model.slack["vehicles", 0]


FAMILIES = (
    _every_unit_stands,
    _one_cell_per_step,
    _steps_need_a_unit,
    _moves_join_steps,
    _pool_capacity,
    _site_units,
    _site_area,
    _cell_size,
    _cell_count,
    _given_cells,
    _vehicle_capacity,
)


def _start_from(model: Model, plan: TandemPlan) -> None:
    """The solver completes the other variables."""
    for (kind, site), variable in model.units.items():
        variable.value = int(plan.units[kind, site])
    for (step, site), variable in model.at.items():
        variable.value = int(plan.site[step] == site)


def _read_plan(model: Model, problem: TandemProblem) -> TandemPlan:
    units = np.array([variable.value for variable in model.units.values()], np.int64).reshape(-1, problem.site_count)
    site = np.array([max(at, key=lambda site: model.at[step, site].value) for step, at in enumerate(model.hosts)])
    sites = site[problem.work.step_of_option]
    share = np.array([_share(model, problem, option, at).value or 0 for option, at in enumerate(sites.tolist())], float)
    return TandemPlan(units, site, np.where(units[problem.work.kind, sites] > 0, share, 0.0))
