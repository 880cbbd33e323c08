"""Ro and Lee's MIP 1 for one section, and the same with elastic magazines and stock."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Floats
from cellwright.solvers.capacity.model import build, minimise_in_turn, read_plan, start_from
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.milp import Verdict
from cellwright.solvers.selection.bounds import rounded_up, worth
from cellwright.solvers.solved import Limits, Solved


def solve_exact(
    problem: CapacityProblem, groups: UnitPlan, start: UnitPlan | None, limits: Limits, nodes: int | None
) -> Solved[UnitPlan]:
    """The cheapest of these groups' units (1-1); among those, the fewest that cost nothing."""
    model = _selection_model(problem, groups)
    if start is not None:
        start_from(model, groups, start)
    verdicts = minimise_in_turn(model, _purchase_goals(model, problem, groups), limits, nodes)
    return _answer(model, problem, groups, verdicts)


def least_excess(problem: CapacityProblem, groups: UnitPlan, limits: Limits, nodes: int) -> UnitPlan | None:
    """The plan that needs the fewest more slots and copies of tools, and then costs least."""
    model = _selection_model(problem, groups)
    model.more_slots.unfix()
    model.more_copies.unfix()
    # A copy of a tool is the smaller change where one would do as well as a slot.
    excess = pyo.quicksum(model.more_slots.values()) + 0.999 * pyo.quicksum(model.more_copies.values())
    verdicts = minimise_in_turn(model, [excess, *_purchase_goals(model, problem, groups)], limits, nodes)
    return read_plan(model, groups) if verdicts[0].found else None


def keep_counts(model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan) -> None:
    """Owned units stay. A machine's other units are bought in order, which leaves one of each set of equal plans."""
    for machine, same in itertools.groupby(range(len(groups)), lambda index: groups[index].machine):
        owed = problem.machines[machine].least
        indices = list(same)
        for index in indices:
            model.units[index].setlb(min(owed, groups[index].count))
            owed = max(0, owed - groups[index].count)
        for earlier, later in itertools.pairwise(indices):
            model.rules.add(model.units[later] <= model.units[earlier])


def _selection_model(problem: CapacityProblem, groups: UnitPlan) -> pyo.ConcreteModel:
    model = build(problem, groups)
    keep_counts(model, problem, groups)
    return model


def _purchase_goals(model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan) -> list[object]:
    def total(weights: Floats) -> object:
        return pyo.quicksum(float(weights[group.machine]) * model.units[index] for index, group in enumerate(groups))

    free = (problem.prices == 0) & (problem.most > problem.least)
    return [total(problem.prices), total(free.astype(np.float64))] if free.any() else [total(problem.prices)]


def _answer(
    model: pyo.ConcreteModel, problem: CapacityProblem, groups: UnitPlan, verdicts: list[Verdict]
) -> Solved[UnitPlan]:
    first, last = verdicts[0], verdicts[-1]
    bound = rounded_up(problem, -math.inf if first.bound is None else first.bound)
    if not first.found:
        return Solved(None, first.status, "exact", None, bound, first.stopped_by)
    plan = read_plan(model, groups)
    if last.status == "optimal":
        return Solved(plan, "optimal", "exact", worth(problem, plan), worth(problem, plan), "proof")
    return Solved(plan, "feasible", "exact", worth(problem, plan), bound, last.stopped_by)
