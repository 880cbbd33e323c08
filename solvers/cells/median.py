"""Kim and Oh's p-median on units, their (6) to (12). `joins[u, m]` is 1 when unit u is in the cell of median m."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Ints
from cellwright.solvers.cells.problem import FREE, CellsProblem
from cellwright.solvers.cells.rules import Rules


def median_model(problem: CellsProblem, rules: Rules) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.units = pyo.RangeSet(0, problem.units - 1)
    model.joins = pyo.Var(model.units, model.units, domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    for family in FAMILIES:
        family(model, problem, rules)
    similarity = sum(float(problem.links[pair]) * model.joins[pair] for pair in model.joins)
    model.goal = pyo.Objective(expr=similarity, sense=pyo.maximize)
    return model


def start_median(model: pyo.ConcreteModel, problem: CellsProblem, cell: Ints) -> None:
    for unit in model.units:
        members = np.flatnonzero(cell == cell[unit])
        median = members[problem.links[np.ix_(members, members)].sum(axis=0).argmax()]
        for other in model.units:
            model.joins[unit, other].value = int(other == median)


def median_of_unit(model: pyo.ConcreteModel) -> Ints:
    return np.array([median for (_, median), joins in model.joins.items() if joins.value])


def one_median_each(model: pyo.ConcreteModel, problem: CellsProblem, rules: Rules) -> None:
    for unit in model.units:
        model.rows.add(sum(model.joins[unit, :]) == 1)


def number_of_medians(model: pyo.ConcreteModel, problem: CellsProblem, rules: Rules) -> None:
    model.rows.add((rules.least, sum(model.joins[median, median] for median in model.units), rules.most))


def size_of_cells(model: pyo.ConcreteModel, problem: CellsProblem, rules: Rules) -> None:
    """The paper's (9), and Kusiak's row for each pair, which it drops: they make the relaxation far tighter."""
    for median in model.units:
        is_median = model.joins[median, median]
        model.rows.add(sum(model.joins[:, median]) <= rules.size * is_median)
        for unit in model.units:
            if unit != median:
                model.rows.add(model.joins[unit, median] <= is_median)


def pinned_units(model: pyo.ConcreteModel, problem: CellsProblem, rules: Rules) -> None:
    for a, b in combinations(np.flatnonzero(problem.pinned_cell != FREE).tolist(), 2):
        for median in model.units:
            first, second = model.joins[a, median], model.joins[b, median]
            model.rows.add(first == second if problem.pinned_cell[a] == problem.pinned_cell[b] else first + second <= 1)


FAMILIES = (one_median_each, number_of_medians, size_of_cells, pinned_units)
