"""Seo's model, made linear: a binary for each option, and one for each pair of options that may follow one another."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Floats
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.milp import solve_model
from cellwright.solvers.sequencing.problem import INPUT, OUTPUT, Route, SequencingProblem
from cellwright.solvers.solved import Limits, Solved

# (part, from option, to option); the stations stand at the ends.
Move = tuple[int, int, int]

# The nodes for the least overload, which shrink in proportion beyond so many options.
_PACKING_NODES, _PACKING_OPTIONS = 2000, 200
# The search's route is all but sure to be the best, so a counted solve spends nothing on looking for others.
_PROOF_ONLY = {"mip_allow_restart": False, "mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


def solve_exactly(problem: SequencingProblem, start: Route, limits: Limits, nodes: int | None) -> Solved[Route]:
    """The least work and travel time, equation (4), from a start that fits. `slot` is a step's place in the order."""
    moves = list(_possible_moves(problem))
    model = _choices(problem, start)
    model.moves = pyo.Var(moves, domain=pyo.Binary, initialize=0)
    model.slot = pyo.Var(range(problem.steps), bounds=lambda _, step: _slots_open_to(problem, step))
    _start_from(model, problem, start)
    model.one_machine_per_step = pyo.ConstraintList(rule=_one_machine_per_step(model, problem))
    model.capacity = pyo.ConstraintList(rule=_capacity(model, problem, [0] * len(problem.capacity)))
    model.one_path_per_part = pyo.ConstraintList(rule=_one_path_per_part(model, moves))
    model.no_loops = pyo.ConstraintList(rule=_no_loops(model, problem, moves))
    model.precedence = pyo.ConstraintList(rule=_precedence(model, problem))
    model.vehicle_time = pyo.ConstraintList(rule=_vehicle_time(model, problem, moves))
    work = pyo.quicksum(time * model.uses[option] for option, time in enumerate(problem.time.tolist()))
    model.total_time = pyo.Objective(expr=work + _carrying(model, problem, moves, problem.travel))
    verdict = solve_model(model, limits, nodes=nodes, warm_start=True, options=_PROOF_ONLY if nodes else None)
    if not verdict.found:
        return Solved(None, "unsolved", "exact", None, verdict.bound, verdict.stopped_by)
    route = _route(model, problem, moves)
    return Solved(route, verdict.status, "exact", problem.cost(route), verdict.bound, verdict.stopped_by)


def least_overload(problem: SequencingProblem, start: Route, limits: Limits) -> tuple[Route, bool]:
    """The machines with the least overload in all, and whether some overload is proven unavoidable."""
    model = _choices(problem, start)
    overloads = dict(enumerate(problem.overloads(start).tolist()))
    model.overload = pyo.Var(list(overloads), domain=pyo.NonNegativeReals, initialize=overloads)
    model.one_machine_per_step = pyo.ConstraintList(rule=_one_machine_per_step(model, problem))
    model.capacity = pyo.ConstraintList(rule=_capacity(model, problem, model.overload))
    model.total_overload = pyo.Objective(expr=pyo.quicksum(model.overload.values()))
    nodes = limits.scaled(_PACKING_NODES * min(1, _PACKING_OPTIONS / len(problem.time)))
    verdict = solve_model(model, limits, nodes=nodes, warm_start=True)
    if verdict.found:
        start = np.flatnonzero([uses.value for uses in model.uses.values()])
    return start, (verdict.bound or 0) > TOLERANCE and not problem.fits(start)


def _choices(problem: SequencingProblem, start: Route) -> Any:
    """A model with `uses` for each option, the paper's x, set to those of the start."""
    model, used = pyo.ConcreteModel(), set(start.tolist())
    model.uses = pyo.Var(range(len(problem.time)), domain=pyo.Binary, initialize=lambda _, option: int(option in used))
    return model


def _one_machine_per_step(model: Any, problem: SequencingProblem) -> Iterator[Any]:
    """Equation (6)."""
    for step in range(problem.steps):
        yield pyo.quicksum(model.uses[option] for option in problem.options_of(step)) == 1


def _capacity(model: Any, problem: SequencingProblem, overload: Any) -> Iterator[Any]:
    """Equation (5)."""
    for pool in np.flatnonzero(np.isfinite(problem.capacity)).tolist():
        if options := np.flatnonzero((problem.pool == pool) & (problem.time > 0)).tolist():
            load = pyo.quicksum(problem.time[option] * model.uses[option] for option in options)
            yield load - overload[pool] <= problem.capacity[pool]


def _one_path_per_part(model: Any, moves: list[Move]) -> Iterator[Any]:
    """Equation (8), for an open path: a part enters once, and reaches and leaves each option that it uses."""
    reaching, leaving, entering = (defaultdict[int, list[Any]](list) for _ in range(3))
    for part, origin, destination in moves:
        move = model.moves[part, origin, destination]
        reaching[destination].append(move)
        (entering[part] if origin == INPUT else leaving[origin]).append(move)
    for option, uses in model.uses.items():
        yield pyo.quicksum(reaching[option]) == uses
        yield pyo.quicksum(leaving[option]) == uses
    for ways_in in entering.values():
        yield pyo.quicksum(ways_in) == 1


def _no_loops(model: Any, problem: SequencingProblem, moves: list[Move]) -> Iterator[Any]:
    """In place of (7): a step that follows another has the next slot (Miller, Tucker and Zemlin, lifted)."""
    between, step_of = defaultdict(list), problem.step.tolist()
    for part, origin, destination in moves:
        if problem.free[part] and min(origin, destination) >= 0:
            between[step_of[origin], step_of[destination]].append(model.moves[part, origin, destination])
    for (step, following), ways in between.items():
        size = len(problem.steps_of(problem.part[step]))
        onward, back = pyo.quicksum(ways), pyo.quicksum(between.get((following, step), ()))
        yield model.slot[step] - model.slot[following] + size * onward + (size - 2) * back <= size - 1


def _precedence(model: Any, problem: SequencingProblem) -> Iterator[Any]:
    """A step has a later slot than those that it waits for. The paper has no precedence."""
    for step in np.flatnonzero(problem.free[problem.part]).tolist():
        for earlier in problem.before(step):
            yield model.slot[earlier] + 1 <= model.slot[step]


def _vehicle_time(model: Any, problem: SequencingProblem, moves: list[Move]) -> Iterator[Any]:
    """Each tandem vehicle keeps within its usable time."""
    for times in problem.vehicle_time:
        if not pyo.is_constant(busy := _carrying(model, problem, moves, times)):
            yield busy <= problem.vehicle_capacity


def _carrying(model: Any, problem: SequencingProblem, moves: list[Move], times: Floats) -> Any:
    places = [*problem.place.tolist(), INPUT, OUTPUT]

    def time_of(part: int, origin: int, destination: int) -> float:
        trips = problem.trips_in[part] if origin == INPUT else problem.trips_out[problem.step[origin]]
        return float(trips * times[places[origin], places[destination]])

    return pyo.quicksum(time * model.moves[move] for move in moves if (time := time_of(*move)))


def _possible_moves(problem: SequencingProblem) -> Iterator[Move]:
    for part in range(problem.parts):
        steps = problem.steps_of(part)
        awaited = {earlier for step in steps for earlier in problem.before(step)}
        for step, may_follow in zip(steps, problem.may_follow(part), strict=True):
            onward = [option for following in compress(steps, may_follow) for option in problem.options_of(following)]
            for option in problem.options_of(step):
                if not problem.before(step):
                    yield part, INPUT, option
                if step not in awaited:
                    yield part, option, OUTPUT
                yield from ((part, option, to) for to in onward)


def _slots_open_to(problem: SequencingProblem, step: int) -> tuple[int, int]:
    slots = problem.steps_of(problem.part[step])
    return slots[0], slots[-1]


def _start_from(model: Any, problem: SequencingProblem, start: Route) -> None:
    for part in range(problem.parts):
        for origin, destination in pairwise([INPUT, *start[problem.steps_of(part)].tolist(), OUTPUT]):
            model.moves[part, origin, destination].value = 1
    for slot, step in enumerate(problem.step[start].tolist()):
        model.slot[step].value = slot


def _route(model: Any, problem: SequencingProblem, moves: list[Move]) -> Route:
    onward = {(part, origin): to for part, origin, to in moves if model.moves[part, origin, to].value}
    route = []
    for part in range(problem.parts):
        option = INPUT
        while (option := onward[part, option]) != OUTPUT:
            route.append(option)
    return np.array(route, np.int64)
