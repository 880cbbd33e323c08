"""Explains a problem without a plan by the nearest plan: raise the limits that it breaks, and it is feasible."""

import math

from cellwright.solvers.solved import Limits
from cellwright.solvers.tandem import PROOF_SIZE, node_budget
from cellwright.solvers.tandem.bounds import model_size
from cellwright.solvers.tandem.design import design_of, vehicle_load
from cellwright.solvers.tandem.problem import TandemPlan, TandemProblem

# The vehicles' capacity is bisected this often. A search that is asked for much less than the last plan needed seldom
# succeeds, so each asks for at least this share of it.
_BISECTIONS, _LEAST_SHARE = 3, 0.85


def nearest_plan(problem: TandemProblem, limits: Limits) -> TandemPlan:
    """A plan that breaks little. Vehicles' time gives way first, then space, then the machines' time."""
    if model_size(problem) <= PROOF_SIZE:
        from cellwright.solvers.tandem.exact import least_breach

        if plan := least_breach(problem, limits, node_budget(problem, limits)):
            return plan
    from cellwright.solvers.tandem.search import least_crowded, solve_search

    unlimited = problem.with_vehicle_capacity(math.inf)
    found = solve_search(unlimited, limits) if math.isfinite(problem.transport.time.capacity) else None
    return found.plan if found and found.plan else least_crowded(unlimited, limits)


def with_lighter_peak(problem: TandemProblem, plan: TandemPlan, limits: Limits) -> TandemPlan:
    """For a plan that overloads only vehicles, one whose busiest vehicle has less to do, or else the same plan."""
    if model_size(problem) <= PROOF_SIZE:
        return plan
    from cellwright.solvers.tandem.search import solve_search

    too_little, utilization = problem.transport.time
    for _ in range(_BISECTIONS):
        load = vehicle_load(problem, design_of(problem, plan)) * problem.vehicle_scale[:, None]
        enough = float(load.max()) / utilization
        middle = max((too_little + enough) / 2, _LEAST_SHARE * enough)
        if lighter := solve_search(problem.with_vehicle_capacity(middle), limits).plan:
            plan = lighter
        else:
            too_little = middle
    return plan
