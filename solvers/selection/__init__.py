"""The cheapest machines that can do the work of every period."""

from dataclasses import replace

from cellwright.schemas.settings import Method
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.capacity.sections import combined, sections, whole_plan, with_time
from cellwright.solvers.selection.bounds import with_limits
from cellwright.solvers.selection.explain import (
    least_beyond,
    nearest_plan,
    shortages,
    with_enough_time,
    with_room_for_each_operation,
    with_tooling_of,
)
from cellwright.solvers.selection.section import solve_section
from cellwright.solvers.solved import Limits, Solved

# A section that has no plan at the deadline gets this long to find one.
_GRACE_SECONDS = 0.3


def solve_selection(problem: CapacityProblem, method: Method, limits: Limits) -> tuple[Solved[UnitPlan], UnitPlan]:
    """The answer, and the nearest thing to a plan, which is the answer's own if it has one.

    Without a plan, the violations are the units and the capabilities that lack. The nearest plan has those units, and
    goes as little as can be found beyond the magazines, the stock and the budget. The status is `unsolved` unless
    some change is proven to be needed. Plans list only contested operations.
    """
    cured = with_enough_time(with_room_for_each_operation(problem), limits)
    if hopeless := cured is not problem or bool(problem.dead_ends):
        method = "auto"
    beyond = sections(with_limits(problem, problem.least, cured.most))
    parts = [part._replace(problem=with_tooling_of(cured, part)) for part in beyond]
    answers = [solve_section(part.problem, method, its) for part, its in with_time(parts, limits)]
    # One section without a plan leaves the plant without one, so it gets all the time that the others left.
    last_chance = limits.at_least(_GRACE_SECONDS)
    for index, answer in enumerate(answers):
        if (answer.status, answer.stopped_by) == ("unsolved", "time_limit") and last_chance.seconds_left:
            answers[index] = solve_section(parts[index].problem, method, last_chance)
    plans = [
        nearest_plan(part.problem, limits) if answer.plan is None else answer.plan
        for part, answer in zip(parts, answers, strict=True)
    ]
    plan = whole_plan(parts, plans)
    solved = combined(answers, plan, problem.spent(plan), method)
    failed = [answer.status for answer in answers if answer.plan is None]
    if not failed and not hopeless and problem.affords(plan):
        return solved, plan
    bound = None if failed else solved.bound
    if failed or hopeless:
        true = (with_limits(part.problem, part.problem.least, problem.most[part.machines]) for part in beyond)
        plan = whole_plan(parts, [least_beyond(*each, limits) for each in zip(true, plans, strict=True)])
    proven = hopeless or "infeasible" in failed or (bound or 0.0) > problem.budget
    violations = (*shortages(problem, plan), *problem.dead_ends)
    refused = replace(solved, plan=None, objective=None, bound=bound, violations=violations)
    return replace(refused, status="infeasible" if proven else "unsolved"), plan
