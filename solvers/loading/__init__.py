"""As many operations on the units as their magazines and the tool stock allow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cellwright.schemas.settings import Method
from cellwright.solvers.capacity import reach
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.capacity.sections import combined, sections, whole_plan, with_time
from cellwright.solvers.loading.problem import LoadingProblem, assignments, most_assignments, section_problem
from cellwright.solvers.loading.published import load_greedily
from cellwright.solvers.solved import Limits, Solved


def solve_loading(
    problem: CapacityProblem, packing: Sequence[Mapping[int, frozenset[int]]], method: Method, limits: Limits
) -> Solved[UnitPlan]:
    """The loading of the machines' `least` units.

    `packing` has, by machine and number of the unit, contested operations that suffice for the work.
    """
    parts = sections(problem)
    # A machine's plain operations are those that its section does not list. They go on all of its units.
    plain = {index: machine.operations for index, machine in enumerate(problem.machines)}
    for part in parts:
        for index, contested in zip(part.machines, part.problem.machines, strict=True):
            plain[index] -= contested.operations
    plain_units = [(plain[index], machine.least) for index, machine in enumerate(problem.machines)]
    answers, plans = [], []
    for part, its in with_time(parts, limits):
        section = section_problem(part, packing, plain_units)
        answers.append(_solve_section(section, method, its))
        found = answers[-1].plan or ()
        plans.append(found if method == "published" else section.in_standard_order(found))
    plan = whole_plan(parts, plans)
    plan = tuple(replace(group, operations=group.operations | plain[group.machine]) for group in plan)
    return combined(answers, plan, assignments(plan), method)


def _solve_section(problem: LoadingProblem, method: Method, limits: Limits) -> Solved[UnitPlan]:
    bound = most_assignments(problem)
    plan, name = load_greedily(problem, problem.start), "search" if method == "auto" else method
    if assignments(plan) == assignments(problem.everything):
        return Solved(plan, "optimal", name, bound, bound, "proof")
    tiny = reach.is_tiny(problem.section, problem.everything)
    if method == "exact" or (method == "auto" and tiny):
        exact = _exactly(problem, _judged(plan, bound, "published", limits), limits, counted=method == "auto")
        if method == "exact" or exact.status == "optimal":
            return exact
        plan, bound = exact.plan or plan, int(exact.bound or bound)
    if method != "published":
        from cellwright.solvers.loading.search import search_loading

        plan = search_loading(problem, plan, limits)
    found = _judged(plan, bound, name, limits)
    provable = method == "auto" and not tiny and reach.within_reach(problem.section, problem.everything, limits)
    return _exactly(problem, found, limits, counted=True) if provable else found


def _judged(plan: UnitPlan, bound: float, method: str, limits: Limits) -> Solved[UnitPlan]:
    """A plan is optimal if it meets the bound."""
    count = assignments(plan)
    if count >= bound:
        return Solved(plan, "optimal", method, count, count, "proof" if limits.seconds_left else "time_limit")
    return Solved(plan, "feasible", method, count, bound, "moves" if limits.seconds_left else "time_limit")


def _exactly(problem: LoadingProblem, found: Solved[UnitPlan], limits: Limits, *, counted: bool) -> Solved[UnitPlan]:
    """The exact model's plan, unless the one found ranks higher. A `counted` solve stops after a number of nodes."""
    if not reach.in_time(problem.section, problem.everything, limits):
        return replace(found, stopped_by="time_limit")
    from cellwright.solvers.loading.exact import solve_exact

    start = found.plan or ()
    nodes = reach.node_limit(problem.section, problem.everything, limits) if counted else None
    exact = solve_exact(problem, start, limits, nodes)
    if exact.plan is not None and problem.rank(exact.plan) >= problem.rank(start):
        start, found = exact.plan, replace(found, method="exact")
    bound = min(bound for bound in (exact.bound, found.bound) if bound is not None)
    return replace(_judged(start, bound, found.method, limits), stopped_by=exact.stopped_by)
