"""Anneals the cells, and completes any cells to a plan with families and an allocation."""

from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.bounds import bounds_of
from cellwright.solvers.cells.objective import best_of
from cellwright.solvers.cells.problem import FREE, CellLimits, CellsAllocation, CellsPlan, CellsProblem, by_first_unit
from cellwright.solvers.cells.sharing_arrays import CellAssignment
from cellwright.solvers.cells.sublots import LotSplit
from cellwright.solvers.solved import Limits

# Each annealing may take this share of the time left. The rest is kept for what follows.
_SHARE_OF_TIME = 0.5


class CellsSearch:
    """`late` tells whether the clock cut any annealing short. The kernels are imported only where there is a choice."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self.late = limits, False

    def run(self, problem: CellsProblem) -> CellsPlan:
        """The best plan found: by partitioning a graph where the allocation cannot matter, else with sublots."""
        if bounds_of(problem).most == 1 or not problem.free_units:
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
            found = [solution.cell for solution in self._sharing(problem, LotSplit(problem))]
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
        split = LotSplit(fixed)
        best = self._sharing(fixed, split)[0]
        if problem.settled:
            return CellsPlan(cell, numbers[best.home], settled_work(problem))
        from cellwright.solvers.cells.allocate import allocate

        work = allocate(problem, best.cell, best.place, split.shares(best.choice))
        return CellsPlan(cell, numbers[best.home], work)

    def _graph(self, problem: CellsProblem, links: Floats | None) -> Ints:
        from cellwright.solvers.cells.partition import anneal_graph

        nodes, late = anneal_graph(problem, links, self._limits.share(_SHARE_OF_TIME))
        self.late |= late
        return nodes

    def _sharing(self, problem: CellsProblem, split: LotSplit) -> list[CellAssignment]:
        from cellwright.solvers.cells.sharing import anneal_sharing

        solutions, late = anneal_sharing(problem, split.sublots, self._limits.share(_SHARE_OF_TIME))
        self.late |= late
        return solutions


def settled_work(problem: CellsProblem) -> CellsAllocation:
    """The only allocation of a problem that has no choice."""
    options = problem.options
    shares = options.pinned + problem.open_share
    period, option = np.nonzero(shares)
    unit = np.unique(problem.group_of_unit, return_index=True)[1]
    return CellsAllocation(period, options.step[option], unit[options.group[option]], shares[period, option])


def _traffic(problem: CellsProblem, work: CellsAllocation) -> Floats:
    """[unit, unit]: trips either way, if shared steps pass their pieces on in proportion."""
    from scipy import sparse

    periods, steps = problem.trips.shape
    rows = work.period * steps + work.step
    shares = sparse.csr_array((work.share, (rows, work.unit)), (periods * steps, problem.units))
    moves = problem.moves
    leaving = shares[moves.period * steps + moves.step] * moves.trips[:, None]
    trips = (leaving.T @ shares[moves.period * steps + moves.onward]).toarray()
    np.fill_diagonal(trips, 0)
    return np.asarray(trips + trips.T)
