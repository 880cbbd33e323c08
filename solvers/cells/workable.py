"""Cells that an engineer could run: one for each part family, with the units that it needs, around shared machines."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.cells import LARGEST_CELL
from cellwright.solvers.cells.families import ever_fewer_families, excess_of, members_of
from cellwright.solvers.cells.problem import EPSILON, FREE, CellsAllocation, CellsProblem
from cellwright.solvers.cells.sublots import in_units

# A family gets a unit if it is the machine's main user, or if this share of its parts visit the machine.
_REGULAR = 0.2
# A machine is shared if this share of some family must leave its cell for it; or if this share of its visits come from
# other cells, and are from this share of all parts.
_OF_A_FAMILY, _OF_ITS_VISITS, _OF_ALL_PARTS = 0.5, 1 / 3, 0.1
# Cells work if this share of the parts go through two or more machines of their cell and no other's, and if no more
# than this share of the units are shared.
_LEAST_AT_HOME, _MOST_SHARED = 0.5, 0.5
# Families are clear from this modularity, and from this share of the modularity that they could reach.
_LEAST_SCORE, _LEAST_CLARITY = 0.15, 0.75
# Two families are one if their visits beyond chance are correlated by more than this.
_ALIKE = 0.3
# The k-th cell must raise the modularity by this over k squared: a tenth of what parting two equal families does.
_WORTH_A_CELL = 0.2
# Parts and units take turns to join the cell that suits them, so often.
_TURNS = 2


@dataclass(frozen=True)
class CellsCandidate:
    """`cell` is by unit, FREE for a shared one, and `home` by part. `drawback` says why the cells would not work."""

    cell: Ints
    home: Ints
    score: float
    drawback: str | None

    @property
    def sizes(self) -> Ints:
        """The units of each cell."""
        return np.bincount(self.cell[self.cell != FREE])

    @property
    def merit(self) -> float:
        """The score, less what each cell must add to it."""
        return round(self.score - sum(_WORTH_A_CELL / count**2 for count in range(2, len(self.sizes) + 1)), 9)


def workable_cells(problem: CellsProblem, work: CellsAllocation, may_share: Flags) -> list[CellsCandidate]:
    """The best candidate for each number of cells from two up, the best first.

    `work` is an allocation for the plant as one cell, and `may_share` is by unit.
    """
    plant = _Visits(problem, work, may_share)
    found = plant.candidates(np.zeros(plant.machines.shape[1], bool))
    if found:
        # A machine that many families visit draws them together, so they are sought once more without such machines.
        cell, machine = max(found, key=lambda each: each.score).cell, members_of(problem.machine_of_unit)
        widely_used = ((machine.T @ members_of(cell) > 0).sum(axis=1)) != 1
        found += plant.candidates(widely_used) if widely_used.any() else []
    by_count = {len(each.sizes): each for each in sorted(found, key=lambda each: (not each.drawback, each.score))}
    return sorted(by_count.values(), key=lambda each: -each.merit)


@dataclass(frozen=True)
class _Equipment:
    """[family, group]: its `units`, and the share of its work there that those can do. `shared` is by group."""

    units: Ints
    served: Floats
    shared: Flags


class _Visits:
    """`visits` is [part, group]: the part's weight, divided among the groups of each machine that it visits."""

    def __init__(self, problem: CellsProblem, work: CellsAllocation, may_share: Flags) -> None:
        self.problem, self.machines = problem, members_of(problem.machine_of_group)
        self.may_share = np.bincount(problem.machine_of_unit, may_share) > 0
        self.period, self.part = work.period, problem.part_of_step[work.step]
        self.group, options = problem.group_of_unit[work.unit], problem.options
        option = np.searchsorted(options.step * problem.groups + options.group, work.step * problem.groups + self.group)
        self.load = in_units(problem)[work.period, option] * work.share
        shares = np.zeros((problem.parts, problem.groups))
        np.add.at(shares, (self.part, self.group), work.share)
        self.weight = problem.weight * shares.any(axis=1)
        self.visits = self.weight[:, None] * shares / np.maximum(shares @ self.machines @ self.machines.T, 1e-300)

    def candidates(self, left_out: Flags) -> list[CellsCandidate]:
        """One for each count of the families that the machines give, but for those left out."""
        found = (self._candidate(home) for home in ever_fewer_families(self.visits @ self.machines * ~left_out))
        return [candidate for candidate in found if candidate]

    def _candidate(self, home: Ints) -> CellsCandidate | None:
        """Cells for these families, if two or more have two machines each. The parts of the others join those."""
        turn = 0
        while home.max():
            cells = self._equipped(home)
            has = (cells.units @ self.machines > 0) & ~(cells.shared @ self.machines > 0)
            if (sound := has.sum(axis=1) > 1).all() and turn >= _TURNS:
                return self._rated(home, cells, has)
            if not sound.any():
                break
            # Among cells that can do as much for a part, it stays in its own.
            fit = (self.visits @ (cells.units > 0).T).round(9) + EPSILON * members_of(home)
            better = np.unique(fit[:, sound].argmax(axis=1), return_inverse=True)[1]
            home, turn = better, _TURNS if np.array_equal(better, home) else turn + 1
        return None

    def _equipped(self, home: Ints) -> _Equipment:
        """Each unit in turn goes to the family for which it keeps most visits at home; a spare one to the fullest."""
        problem, families = self.problem, members_of(home).T
        uses, sizes = families @ self.visits, families @ self.weight
        shape = len(problem.quantity), len(uses), problem.groups
        at = np.ravel_multi_index((self.period, home[self.part], self.group), shape)
        need = np.maximum(np.bincount(at, self.load, np.prod(shape)).reshape(shape).max(axis=0), EPSILON)
        regular = (uses @ self.machines @ self.machines.T >= _REGULAR * sizes[:, None]) | (uses == uses.max(axis=0))
        units = np.zeros(uses.shape, np.int64)
        for number in range(problem.group_size.max()):
            gain = (uses * regular * np.clip(need - units, 0, 1) / need).round(9)
            spare = np.where(units > 0, need / np.maximum(units, 1), -1 - EPSILON * units.sum(axis=1)[:, None])
            left = np.flatnonzero(problem.group_size > number)
            units[np.where(gain.any(axis=0), gain.argmax(axis=0), spare.argmax(axis=0))[left], left] += 1
        served = np.minimum(units / need, 1)
        foreign = uses * (1 - served) @ self.machines
        for_a_family = ((foreign >= _OF_A_FAMILY * sizes[:, None] - EPSILON) & (foreign > 0)).any(axis=0)
        enough = np.maximum(_OF_ITS_VISITS * uses.sum(axis=0) @ self.machines, _OF_ALL_PARTS * sizes.sum())
        shared = ((for_a_family | (foreign.sum(axis=0) >= enough)) & self.may_share)[problem.machine_of_group]
        return _Equipment(units * ~shared, served, shared)

    def _rated(self, home: Ints, cells: _Equipment, has: Flags) -> CellsCandidate:
        """`has` is [family, machine]: whether its cell has a unit."""
        cell = np.full(self.problem.units, FREE)
        for group in np.flatnonzero(~cells.shared):
            cell[self.problem.units_of_group[group]] = np.repeat(np.arange(len(has)), cells.units[:, group])
        visits, served = self.visits * ~cells.shared, cells.served[home]
        uses = members_of(home).T @ visits @ self.machines
        excess = excess_of(uses)
        by_chance, inside = ((uses - excess) * has).sum(), (visits * served).sum()
        score = float((inside - by_chance) / self.visits.sum())
        clear = score >= _LEAST_SCORE and inside - by_chance >= _LEAST_CLARITY * (uses.sum() - by_chance)
        made_in_a_cell = np.where(visits > 0, served, 1).prod(axis=1) * ((visits @ self.machines > 0).sum(axis=1) > 1)
        profiles = excess / np.maximum(np.linalg.norm(excess, axis=1, keepdims=True), 1e-300)
        drawbacks = {
            "the parts form no clear families": not clear,
            "most parts would not be made in one cell": self.weight @ made_in_a_cell
            < _LEAST_AT_HOME * self.weight.sum(),
            "most machines would serve all cells": (cell == FREE).mean() > _MOST_SHARED,
            "a cell would be a shop of its own": cells.units.sum(axis=1).max() > LARGEST_CELL,
            "two cells would be much alike": np.triu(profiles @ profiles.T, 1).max() > _ALIKE,
        }
        return CellsCandidate(cell, home, score, next((why for why, holds in drawbacks.items() if holds), None))
