"""A plan's objective, as the solvers count it to choose among plans."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, distinct, ranges
from cellwright.solvers.cells.problem import FREE, CellsPlan, CellsProblem


def objective_of(problem: CellsProblem, plan: CellsPlan) -> float:
    """The value of the problem's objective for this plan."""
    if problem.objective == "similarity":
        members = (np.flatnonzero(plan.cell == cell) for cell in np.unique(plan.cell))
        return float(sum(problem.links[np.ix_(units, units)].sum(axis=0).max() for units in members))
    if not problem.parts:
        return float(problem.links[plan.cell[:, None] != plan.cell].sum() / 2)
    if problem.objective == "moves":
        return _moves(problem, plan)
    present = np.zeros((plan.cell.max() + 1, problem.groups), bool)
    present[plan.cell, problem.group_of_unit] = True
    outside, parts = _outside(problem, plan, present), np.arange(problem.parts)
    if problem.objective == "exceptional":
        pinned = problem.pinned_home
        return float((problem.weight * np.where(pinned == FREE, outside.min(axis=1), outside[parts, pinned])).sum())
    ones = (problem.weight * _machines_among(problem, present[plan.home] & problem.able)).sum()
    whole = (problem.weight * (_machines_among(problem, present)[plan.home] + outside[parts, plan.home])).sum()
    return float(ones / whole) if whole else 0.0


def _machines_among(problem: CellsProblem, groups: Flags) -> Ints:
    """How many different machines each row of groups holds."""
    machines = np.zeros((len(groups), problem.machine_of_group.max() + 1), bool)
    rows, group = np.nonzero(groups)
    machines[rows, problem.machine_of_group[group]] = True
    return np.asarray(machines.sum(axis=1))


def _outside(problem: CellsProblem, plan: CellsPlan, present: Flags) -> Floats:
    """[part, cell]: the part's exceptional elements if that cell were its home. `present` is [cell, group].

    An element is a part and a machine: one that the part uses, or without demand the first of one of its steps.
    """
    machines, options, work = problem.machine_of_group.max() + 1, problem.options, plan.work
    used = distinct(problem.part_of_step[work.step] * problem.units + work.unit)
    part, unit = np.divmod(used, problem.units)
    dormant = np.flatnonzero(problem.dormant)
    covered = np.logical_or.reduceat(present.T[options.group], problem.first_option[:-1])[dormant]
    first_machine = problem.machine_of_group[options.group[problem.first_option[dormant]]]
    keys = part * machines + problem.machine_of_unit[unit], problem.part_of_step[dormant] * machines + first_machine
    elements, element = np.unique(np.concatenate(keys), return_inverse=True)
    away = np.zeros((len(elements), len(present)), bool)
    row, cell = np.nonzero(~covered)
    away[element[len(unit) + row], cell] = True
    # An element that is done in two cells is away from any home.
    element, done_in = element[: len(unit)], np.full(len(elements), FREE)
    done_in[element] = plan.cell[unit]
    away |= (done_in[:, None] != np.arange(len(present))) & (done_in[:, None] != FREE)
    away[element[done_in[element] != plan.cell[unit]]] = True
    return np.stack([np.bincount(elements // machines, flags, problem.parts) for flags in away.T], axis=1).astype(float)


def _moves(problem: CellsProblem, plan: CellsPlan) -> float:
    """The trips between cells. A cell keeps as much of its share of a step as it has of the next."""
    work, cells = plan.work, plan.cell.max() + 1
    keys, row = np.unique((work.period * problem.steps + work.step) * cells + plan.cell[work.unit], return_inverse=True)
    share = np.bincount(row, work.share)
    moves, at = problem.moves, keys // cells
    leaves = moves.period * problem.steps + moves.step
    first = np.searchsorted(at, leaves)
    counts = np.searchsorted(at, leaves, "right") - first
    # A row for each move and each cell that has a share of the step left.
    left = ranges(first, counts)
    onward = keys[left] + np.repeat(moves.onward - moves.step, counts) * cells
    found = np.minimum(np.searchsorted(keys, onward), len(keys) - 1)
    leaving = np.maximum(share[left] - np.where(keys[found] == onward, share[found], 0), 0)
    return float((np.repeat(moves.trips, counts) * leaving).sum())


def best_of(problem: CellsProblem, plans: list[CellsPlan]) -> CellsPlan:
    """The best plan, and among equals the first."""
    best = plans[0]
    for plan in plans[1:]:
        if problem.better(objective_of(problem, plan), objective_of(problem, best)):
            best = plan
    return best
