"""Cells that an engineer could run, from the many small ones that grouping efficacy finds.

Those are merged two at a time, by the modularity of the visits of parts to pools. At each count, the
machines that other families depend on become shared, and a cell that is left with one machine is dissolved. A *pool*
is the units of one machine in one of the small cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.cells import LARGEST_CELL
from cellwright.solvers.cells.problem import FREE, CellsPlan, CellsProblem

# A machine is shared if this share of some family must leave its cell for it; or if this share of its visits come from
# other cells, and are from this share of all parts.
_OF_A_FAMILY, _OF_ITS_VISITS, _OF_ALL_PARTS = 0.5, 1 / 3, 0.1
# Cells work if this share of the parts go through two or more machines of their cell and no other's, if no more than
# this share of the units are shared, and if they score at least so much.
_LEAST_AT_HOME, _MOST_SHARED, _LEAST_SCORE = 0.5, 0.5, 0.15
# They must also keep inside this share of the visits that chance would take outside.
_LEAST_CLARITY = 0.75
# Parts and pools take turns to join the cell that suits them, at most so often.
_TURNS = 5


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


def workable_cells(problem: CellsProblem, small: CellsPlan, may_share: Flags) -> list[CellsCandidate]:
    """The best candidate for each number of cells from two up, the best first. `may_share` is by unit."""
    pools = _Pools(problem, small, may_share)
    found = list(pools.candidates(np.zeros(len(pools.machine), bool)))
    if found:
        # A machine that all visit draws families together, so they are merged once more without such machines.
        shared = np.bincount(pools.of_unit, max(found, key=lambda each: each.score).cell == FREE) > 0
        found += pools.candidates(shared) if shared.any() else ()
    by_count = {len(each.sizes): each for each in sorted(found, key=lambda each: (not each.drawback, each.score))}
    return sorted(by_count.values(), key=lambda each: (-round(each.score, 9), len(each.sizes)))


class _Pools:
    """`visits` is [part, pool]: the part's weight, divided among the pools of each machine that it visits."""

    def __init__(self, problem: CellsProblem, small: CellsPlan, may_share: Flags) -> None:
        machine, work = problem.machine_of_unit, small.work
        keys, self.of_unit = np.unique(np.column_stack([machine, small.cell]), axis=0, return_inverse=True)
        self.machine, self.small = keys.T
        self.same_machine = (self.machine[:, None] == np.arange(machine.max() + 1)).astype(float)
        self.may_share = np.bincount(machine, may_share) > 0
        shares = np.zeros((problem.parts, len(keys)))
        np.add.at(shares, (problem.part_of_step[work.step], self.of_unit[work.unit]), work.share)
        self.weight = problem.weight * shares.any(axis=1)
        self.visits = self.weight[:, None] * shares / np.maximum((shares @ self.same_machine)[:, self.machine], 1e-300)

    def candidates(self, left_out: Flags) -> Iterator[CellsCandidate]:
        """One for each merger, which takes no notice of the pools that are left out."""
        visits = self.visits * ~left_out
        if not visits.any():
            return
        excess = visits - np.outer(visits.sum(axis=1), visits.sum(axis=0)) / visits.sum()
        cell = self.small
        while True:
            cell, home = _settled(excess, cell)
            if not cell.max():
                return
            if candidate := self._candidate(cell, left_out):
                yield candidate
            between = _members(home, cell.max() + 1).T @ excess @ _members(cell)
            gains = np.where(np.tri(len(between), dtype=bool), -np.inf, (between + between.T).round(9))
            kept, merged = np.unravel_index(gains.argmax(), gains.shape)
            cell = np.where(cell == merged, kept, cell)

    def _candidate(self, cell: Ints, left_out: Flags) -> CellsCandidate | None:
        """These cells of pools with their shared machines taken out, if two or more are then left."""
        shared = self._shared(cell, self._homes(np.where(left_out, FREE, cell)))
        cell = self._without_lone_machines(np.where(shared, FREE, cell))
        if cell.max() < 1:
            return None
        home, members = self._homes(cell), _members(cell)
        by_cell, own = self.visits @ members, cell == home[:, None]
        inside, total = by_cell[np.arange(len(home)), home], by_cell.sum()
        by_chance = np.bincount(home, by_cell.sum(axis=1), members.shape[1]) @ by_cell.sum(axis=0) / max(total, 1e-300)
        machines_at_home = (((self.visits * own) @ self.same_machine) > 0).sum(axis=1)
        at_home = self.weight[np.isclose(inside, by_cell.sum(axis=1)) & (machines_at_home > 1)].sum()
        score, of_unit = float((inside.sum() - by_chance) / self.visits.sum()), cell[self.of_unit]
        clarity = (inside.sum() - by_chance) / max(total - by_chance, 1e-300)
        drawbacks = {
            "a cell would be a shop of its own": np.bincount(of_unit[of_unit != FREE]).max() > LARGEST_CELL,
            "most machines would serve all cells": (of_unit == FREE).mean() > _MOST_SHARED,
            "most parts would not be made in one cell": at_home < _LEAST_AT_HOME * self.weight.sum(),
            "the parts form no clear families": score < _LEAST_SCORE or clarity < _LEAST_CLARITY,
        }
        return CellsCandidate(of_unit, home, score, next((why for why, holds in drawbacks.items() if holds), None))

    def _homes(self, cell: Ints) -> Ints:
        """Each part's cell: the one that it visits most."""
        homes: Ints = (self.visits @ _members(cell)).round(9).argmax(axis=1)
        return homes

    def _shared(self, cell: Ints, home: Ints) -> Flags:
        """By pool: whether parts of other cells depend on its machine."""
        families = _members(home, cell.max() + 1).T
        foreign = (families @ self.visits * (cell != np.arange(len(families))[:, None])) @ self.same_machine
        for_a_family = ((foreign >= _OF_A_FAMILY * (families @ self.weight)[:, None]) & (foreign > 0)).any(axis=0)
        enough = np.maximum(
            _OF_ITS_VISITS * self.visits.sum(axis=0) @ self.same_machine, _OF_ALL_PARTS * self.weight.sum()
        )
        return np.asarray(((for_a_family | (foreign.sum(axis=0) >= enough)) & self.may_share)[self.machine])

    def _without_lone_machines(self, cell: Ints) -> Ints:
        """The pools of a cell that has one machine join the cell whose parts visit them most, else the smallest."""
        members = _members(cell)
        sound = (members.T @ self.same_machine > 0).sum(axis=1) > 1
        if not sound.any():
            return np.full(len(cell), FREE)
        kept = np.where((cell != FREE) & sound[cell], np.cumsum(sound)[cell] - 1, FREE)
        by_cell = self.visits @ _members(kept)
        families = _members(by_cell.argmax(axis=1), sound.sum()) * by_cell.any(axis=1)[:, None]
        pull = (families.T @ self.visits).round(6) - 1e-9 * members.sum(axis=0)[sound, None]
        return np.where((cell != FREE) & (kept == FREE), pull.argmax(axis=0), kept)


def _members(cell: Ints, cells: int | None = None) -> Floats:
    """[member, cell]: 1 where it belongs. A member that is FREE belongs to none."""
    return np.asarray(cell[:, None] == np.arange(max(1, cell.max() + 1) if cells is None else cells), float)


def _settled(excess: Floats, cell: Ints) -> tuple[Ints, Ints]:
    """(cell by pool, home by part), once each is where its visits most exceed chance. Cells are numbered anew."""
    for _ in range(_TURNS):
        cell = np.unique(cell, return_inverse=True)[1]
        pull = (excess.T @ _members((excess @ _members(cell)).round(9).argmax(axis=1), cell.max() + 1)).round(9)
        better = pull.max(axis=1) > np.maximum(pull[np.arange(len(cell)), cell], 0)
        if not better.any():
            break
        cell = np.where(better, pull.argmax(axis=1), cell)
    cell = np.unique(cell, return_inverse=True)[1]
    return cell, (excess @ _members(cell)).round(9).argmax(axis=1)
