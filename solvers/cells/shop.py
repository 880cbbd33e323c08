"""The arrays that `sharing.anneal` works on. `first_x[i]` up to `first_x[i + 1]` are the x of i."""

from typing import NamedTuple, Self

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.pieces import Pieces
from cellwright.solvers.cells.problem import FREE, CellsProblem, starts
from cellwright.solvers.cells.rules import Rules


class Shop(NamedTuple):
    group: Ints  # of a unit
    machine: Ints  # of a group
    first_unit: Ints  # of a group, in `unit`
    unit: Ints
    first_able: Ints  # of a part, in `able`, which lists groups by machine
    able: Ints
    first_user: Ints  # of a group, in `user`, which lists parts
    user: Ints
    weight: Floats
    pinned_cell: Ints
    pinned_home: Ints
    part: Ints  # of a step
    as_ratio: bool
    roaming: bool  # a part's steps may have different places
    unit_odds: float  # that a move is of units
    lump: float  # how much of an element the least overflow costs
    overload_price: float  # per unit that a whole group lacks
    pressure: float  # on squared sizes, per degree: it keeps unrelated families from freezing into one full cell
    crowding: float = 0.002  # area for each duplicate: among cells of equal efficacy, the smaller win

    @classmethod
    def of(cls, problem: CellsProblem, pieces: Pieces, rules: Rules) -> Self:
        unit = np.argsort(problem.group_of_unit, kind="stable")
        (part, able), (group, user) = np.argwhere(problem.able).T.copy(), np.argwhere(problem.able.T).T.copy()
        as_ratio, roaming = problem.objective == "efficacy", problem.objective == "moves"
        return cls(
            problem.group_of_unit,
            problem.machine_of_group,
            starts(problem.group_of_unit[unit], problem.groups),
            unit,
            starts(part, problem.parts),
            able,
            starts(group, problem.groups),
            user,
            problem.weight,
            problem.pinned_cell,
            problem.pinned_home,
            problem.part_of_step,
            as_ratio,
            roaming,
            min(0.5, 2 * int((problem.pinned_cell == FREE).sum()) / (problem.units + problem.parts)),
            0.05 if roaming else 0.8,
            4 * max(float(pieces.stake.sum()) / problem.units, float(pieces.stake.max(initial=0))),
            0.0 if as_ratio else 1.8 / rules.size,
        )


class Seating(NamedTuple):
    cell: Ints  # of a unit
    home: Ints  # of a part
    place: Ints  # of a step
    choice: Ints  # of a piece


class Benches(NamedTuple):
    """A bench is the units of one group in one cell: [cell, group]. One more cell, the last, is the whole plant."""

    units: Ints
    load: Floats  # and by period
    stake: Floats
    elements: Floats
    cost: Floats

    @classmethod
    def empty(cls, shop: Shop, cell: Ints, cells: int, periods: int) -> Self:
        units = np.zeros((cells + 1, len(shop.machine)), np.int64)
        np.add.at(units, (cell, shop.group), 1)
        units[-1] = units.sum(axis=0)
        return cls(units, np.zeros((*units.shape, periods)), *np.zeros((3, *units.shape)))


class Totals(NamedTuple):
    machines: Ints  # [cell, machine]: units
    size: Ints
    parts: Ints
    mass: Floats  # the weight of a cell's parts
    breadth: Floats  # its different machines
    sums: Floats  # cost, ones inside, area, squared sizes
    prices: Floats  # of each sum
    legs: Ints  # of the move under way: rows of part, first step, end of steps, target, source
    moved: Ints  # the units that it has moved

    @classmethod
    def of(cls, shop: Shop, seating: Seating, cells: int) -> Self:
        machines = np.zeros((cells, shop.machine.max() + 1), np.int64)
        np.add.at(machines, (seating.cell, shop.machine[shop.group]), 1)
        size, mass = machines.sum(axis=1), np.bincount(seating.home, shop.weight, cells).astype(float)
        breadth = (machines > 0).sum(axis=1) + shop.crowding * size
        sums = np.array([0, 0, (mass * breadth).sum(), (size**2).sum()])
        scratch = np.zeros((2, 5), np.int64), np.zeros(len(seating.cell) + 1, np.int64)
        return cls(
            machines, size, np.bincount(seating.home, minlength=cells), mass, breadth, sums, np.zeros(4), *scratch
        )
