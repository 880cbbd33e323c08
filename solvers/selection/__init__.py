"""The cheapest machines that can do the work of every period."""

from dataclasses import replace

import numpy as np

from cellwright.schemas.settings import Method
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import combined, sections, whole_plan, with_time
from cellwright.solvers.selection.explain import nearest_plan, with_enough_time
from cellwright.solvers.selection.section import solve_section
from cellwright.solvers.solved import Limits, Solved

# A section that has no plan at the deadline gets this long to find one.
_GRACE_SECONDS = 0.3


def solve_selection(problem: CapacityProblem, method: Method, limits: Limits) -> tuple[Solved[UnitPlan], UnitPlan]:
    """The answer, and the nearest thing to a plan, which is the answer's own if it has one.

    Without a plan, the violations are the time and the capabilities that lack. The nearest plan has those cured, and
    goes as little as can be found beyond the magazines, the stock and the budget. The status is `unsolved` unless
    some change is proven to be needed. Plans list only contested operations.
    """
    cured, violations = with_enough_time(problem, limits)
    violations += problem.dead_ends
    if violations:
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
    plan = whole_plan(parts, plans)
    bought = np.maximum(unit_counts(problem, plan) - [machine.owned or 0 for machine in problem.machines], 0)
    cost = float(problem.prices @ bought)
    solved = combined(answers, plan, cost, method)
    failed = [answer.status for answer in answers if answer.plan is None]
    if not failed and not violations and cost <= problem.budget * (1 + 1e-12):
        return solved, plan
    bound = None if failed else solved.bound
    proven = violations or "infeasible" in failed or (bound or 0.0) > problem.budget
    refused = replace(solved, plan=None, objective=None, bound=bound, violations=tuple(violations))
    return replace(refused, status="infeasible" if proven else "unsolved"), plan
