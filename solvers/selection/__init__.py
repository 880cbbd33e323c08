"""The cheapest machines that can do the work of every period."""

from cellwright.schemas.settings import Method
from cellwright.solvers.capacity.combine import combined, with_time
from cellwright.solvers.capacity.evaluate import budget_violations, tooling_violations
from cellwright.solvers.capacity.problem import CapacityProblem, Plan, unit_counts
from cellwright.solvers.capacity.sections import sections, whole_plan
from cellwright.solvers.selection.explain import nearest_plan, with_enough_time
from cellwright.solvers.selection.section import solve_section
from cellwright.solvers.solved import Limits, Solved

_GRACE_SECONDS = 0.3


def solve_selection(problem: CapacityProblem, method: Method, limits: Limits) -> Solved[Plan]:
    """A plan, or else violations whose cures give one. They come with `unsolved` if they are not proven needed."""
    cured, violations = with_enough_time(problem, limits)
    violations += problem.dead_ends
    proven = bool(violations)
    if proven:
        method = "auto"
    parts = sections(cured)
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
    plan = whole_plan(cured, list(zip(parts, plans, strict=True)))
    counts = unit_counts(problem, plan).tolist()
    bought = [max(0, count - (machine.owned or 0)) for machine, count in zip(problem.machines, counts, strict=True)]
    solved = combined(answers, plan, float(problem.prices @ bought), method)
    if failed := [answer for answer in answers if answer.plan is None]:
        violations += tooling_violations(problem, plan)
        proven |= any(answer.status == "infeasible" for answer in failed)
    elif problem.budget is not None:
        proven |= (solved.bound or 0.0) > problem.budget
    violations += budget_violations(problem, counts)
    if not failed and not violations:
        return solved
    bound = None if failed else solved.bound
    return Solved(
        None, "infeasible" if proven else "unsolved", solved.method, None, bound, solved.stopped_by, tuple(violations)
    )
