"""Kim and Oh's p-median on units, their (6) to (12). `joins[u, m]` is 1 when unit u is in the cell of median m."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.factory.arrays import Ints
from cellwright.solvers.cells.bounds import CellBounds
from cellwright.solvers.cells.problem import FREE, CellsProblem


def median_model(problem: CellsProblem, bounds: CellBounds) -> pyo.ConcreteModel:
    """The most similarity of units to their medians (6)."""
    model = pyo.ConcreteModel()
    model.units = pyo.RangeSet(0, problem.units - 1)
    model.joins = pyo.Var(model.units, model.units, domain=pyo.Binary)
    model.one_median_each = pyo.Constraint(model.units, rule=_one_median_each)
    model.number_of_medians = pyo.Constraint(expr=_number_of_medians(model, bounds))
    model.size_of_cells = pyo.ConstraintList(rule=_size_of_cells(model, bounds))
    model.pinned_units = pyo.ConstraintList(rule=_pinned_units(model, problem.pinned_cell))
    similarity = sum(float(problem.links[pair]) * model.joins[pair] for pair in model.joins)
    model.goal = pyo.Objective(expr=similarity, sense=pyo.maximize)
    return model


def start_median(model: pyo.ConcreteModel, problem: CellsProblem, cell: Ints) -> None:
    """Set the variables to these cells of the units, each with its best median."""
    for unit in model.units:
        members = np.flatnonzero(cell == cell[unit])
        median = members[problem.links[np.ix_(members, members)].sum(axis=0).argmax()]
        for other in model.units:
            model.joins[unit, other].value = int(other == median)


def _one_median_each(model: pyo.ConcreteModel, unit: int) -> Any:
    """Equation (7)."""
    return sum(model.joins[unit, :]) == 1


def _number_of_medians(model: pyo.ConcreteModel, bounds: CellBounds) -> Any:
    """Equation (8), or for an exact count (12)."""
    return bounds.least, sum(model.joins[median, median] for median in model.units), bounds.most


def _size_of_cells(model: pyo.ConcreteModel, bounds: CellBounds) -> Iterator[Any]:
    """Equation (9), and Kusiak's (4) for each pair, which the paper drops: they make the relaxation far tighter."""
    for median in model.units:
        is_median = model.joins[median, median]
        yield sum(model.joins[:, median]) <= bounds.size * is_median
        yield from (model.joins[unit, median] <= is_median for unit in model.units if unit != median)


def _pinned_units(model: pyo.ConcreteModel, pinned: Ints) -> Iterator[Any]:
    """Two pinned units have the same median exactly if they are pinned to the same cell."""
    for (a, b), median in product(combinations(np.flatnonzero(pinned != FREE).tolist(), 2), model.units):
        first, second = model.joins[a, median], model.joins[b, median]
        yield first == second if pinned[a] == pinned[b] else first + second <= 1
