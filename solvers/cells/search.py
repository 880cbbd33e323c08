"""Anneals the cells, and completes any cells to a plan with families and an allocation."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.pieces import Cut
from cellwright.solvers.cells.problem import FREE, CellLimits, CellsPlan, CellsProblem, Work, by_first_unit
from cellwright.solvers.cells.rules import rules_of
from cellwright.solvers.cells.worth import best_of
from cellwright.solvers.solved import Limits

if TYPE_CHECKING:
    from cellwright.solvers.cells.shop import Seating

# The rest of the time is kept for what follows each annealing.
_SHARE_OF_TIME = 0.5


class Search:
    """`late` tells whether the clock cut any annealing short. The kernels are imported only where there is a choice."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self.late = limits, False

    def run(self, problem: CellsProblem) -> CellsPlan:
        if rules_of(problem).most == 1 or FREE not in problem.pinned_cell:
            return self.complete(problem, np.maximum(problem.pinned_cell, 0))
        if problem.objective == "similarity" or not problem.parts:
            found = [self._graph(problem, problem.links)]
        elif problem.objective == "moves" and problem.settled:
            found = [self._graph(problem, _traffic(problem, settled_work(problem)))]
        elif problem.textbook:
            cell, home = np.split(self._graph(problem, None), [problem.units])
            if problem.previous_cell is None:
                return CellsPlan(cell, home, settled_work(problem))
            found = [cell]
        else:
            found = [seating.cell for seating in self._shop(problem)[1]]
        if problem.previous_cell is not None:
            found.insert(0, problem.previous_cell)
        return best_of(problem, [self.complete(problem, cell) for cell in found])

    def complete(self, problem: CellsProblem, cell: Ints) -> CellsPlan:
        """The best families and allocation found for these cells, however they are numbered.

        Searched and given cells both pass through here, so cells that are read back score the same.
        """
        numbers = by_first_unit(cell)
        known = problem.objective != "efficacy" or len(numbers) == 1 or FREE not in problem.pinned_home
        if problem.settled and known:
            home = np.where(problem.pinned_home == FREE, cell[0], problem.pinned_home)
            return CellsPlan(cell, home, settled_work(problem))
        order = np.full(numbers.max() + 2, FREE)
        order[numbers] = np.arange(len(numbers))
        fixed = replace(problem, limits=CellLimits(), pinned_cell=order[cell], pinned_home=order[problem.pinned_home])
        if problem.textbook:
            return CellsPlan(cell, numbers[self._graph(fixed, None)[problem.units :]], settled_work(problem))
        cut, (seating, *_) = self._shop(fixed)
        if problem.settled:
            return CellsPlan(cell, numbers[seating.home], settled_work(problem))
        from cellwright.solvers.cells.allocate import allocate

        work = allocate(problem, seating.cell, seating.place, cut.shares(seating.choice))
        return CellsPlan(cell, numbers[seating.home], work)

    def _graph(self, problem: CellsProblem, links: Floats | None) -> Ints:
        from cellwright.solvers.cells.annealing import anneal_graph

        nodes, late = anneal_graph(problem, links, self._limits.share(_SHARE_OF_TIME))
        self.late |= late
        return nodes

    def _shop(self, problem: CellsProblem) -> tuple[Cut, "list[Seating]"]:
        from cellwright.solvers.cells.annealing import anneal_shop

        cut = Cut(problem)
        seatings, late = anneal_shop(problem, cut.pieces, self._limits.share(_SHARE_OF_TIME))
        self.late |= late
        return cut, seatings


def settled_work(problem: CellsProblem) -> Work:
    """The only allocation of a problem that has no choice."""
    options = problem.options
    shares = options.pinned + options.open * problem.unpinned[:, options.step]
    period, option = np.nonzero(shares)
    unit = np.unique(problem.group_of_unit, return_index=True)[1]
    return Work(period, options.step[option], unit[options.group[option]], shares[period, option])


def _traffic(problem: CellsProblem, work: Work) -> Floats:
    """[unit, unit]: trips either way, if shared steps pass their pieces on in proportion."""
    from scipy import sparse

    periods, steps = problem.trips.shape
    shares = sparse.csr_array(
        (work.share, (work.period * steps + work.step, work.unit)), (periods * steps, problem.units)
    )
    period, step = np.nonzero(problem.trips)
    leaving = shares[period * steps + step] * problem.trips[period, step, None]
    trips = (leaving.T @ shares[period * steps + problem.next_step[period, step]]).toarray()
    np.fill_diagonal(trips, 0)
    return np.asarray(trips + trips.T)
