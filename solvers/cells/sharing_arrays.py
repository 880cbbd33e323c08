"""The arrays that the annealing of `sharing` works on. `first_x[i]` up to `first_x[i + 1]` are the x of i."""

from typing import NamedTuple

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.bounds import CellBounds


class SharingData(NamedTuple):
    """What no move changes."""

    bounds: CellBounds
    group: Ints  # of a unit
    machine: Ints  # of a group
    first_unit: Ints  # of a group, in `unit`
    unit: Ints
    first_able: Ints  # of a part, in `able`, which lists the groups that can process it, by machine
    able: Ints
    first_user: Ints  # of a group, in `user`, which lists the parts that it can process
    user: Ints
    weight: Floats  # of a part
    pinned_cell: Ints  # of a unit
    pinned_home: Ints  # of a part
    part: Ints  # of a step
    for_efficacy: bool
    for_moves: bool
    unit_odds: float  # that a move is of units
    overload_price: float  # for each unit that a group lacks in the whole plant


class CellAssignment(NamedTuple):
    """A solution."""

    cell: Ints  # of a unit
    home: Ints  # the cell of a part
    place: Ints  # the cell of a step
    choice: Ints  # of a sublot


class CellPools(NamedTuple):
    """[cell, group]: a pool is the units of one group in one cell. One more row, the last, is the whole plant."""

    units: Ints
    load: Floats  # [cell, group, period], in units
    away_cost: Floats  # of its sublots, were they all done elsewhere
    elements: Floats  # the exceptional elements that they would make
    cost: Floats  # the estimate for the work that it cannot hold


class CellTotals(NamedTuple):
    """What the objective and the bounds need of each cell, and of all."""

    machines: Ints  # [cell, machine]: units
    size: Ints  # a cell's units
    parts: Ints  # its parts
    weight: Floats  # their weight
    breadth: Floats  # its different machines
    sums: Floats  # the energy's terms: cost, ones inside, area (weight x breadth), squared sizes
    prices: Floats  # of each term


class SharingState(NamedTuple):
    """One chain. `before` equals `now` between moves; `pools` and `totals` always follow `now`."""

    now: CellAssignment
    before: CellAssignment
    pools: CellPools
    totals: CellTotals
    transfers: Ints  # of the move under way: rows of (part, first step, end of steps, target cell, the part's old home)
    moved: Ints  # the units that it has moved
