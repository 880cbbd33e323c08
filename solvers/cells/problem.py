"""Cell formation as the solvers see it. Everything is numbered from zero."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints

Objective = Literal["efficacy", "exceptional", "similarity", "moves"]

# In place of a cell, node or step: none, or none yet.
FREE = -1
# A share of a step, or of a capacity, that is only rounding error.
EPSILON = 1e-9


class CellLimits(NamedTuple):
    """The settings: the exact number of cells, the most cells, and the most units in one."""

    exact_count: int | None = None
    max_count: int | None = None
    max_size: int | None = None


class CellsOptions(NamedTuple):
    """Each pair of a step and a group that may do it, sorted by step and machine. Matrices are [period, option].

    `time` is for the step's whole demand. `pinned` is the share already decided; `open` options may take the rest.
    """

    step: Ints
    group: Ints
    time: Floats
    pinned: Floats
    open: Flags


class CellsMoves(NamedTuple):
    """Arrays by move: so many trips go from one step to another in a period."""

    period: Ints
    step: Ints
    onward: Ints
    trips: Floats


@dataclass(frozen=True)
class CellsProblem:
    """A group is the units of one machine that are loaded alike, and so can stand in for each other."""

    objective: Objective
    limits: CellLimits
    group_of_unit: Ints
    machine_of_group: Ints
    usable_of_group: Floats  # one unit's time per period
    weight: Floats  # of each part
    able: Flags  # [part, group]: loaded for one of the part's steps
    part_of_step: Ints  # sorted, and a part's steps are in their provisional order
    quantity: Floats  # [period, step]
    next_step: Ints  # [period, step], FREE after the last
    trips: Floats  # [period, step], to the next step
    deliveries: CellsMoves  # from a component's last step to the step that consumes it
    options: CellsOptions
    links: Floats  # [unit, unit], symmetric: Jaccard similarity, or without parts the trips of a from-to chart
    pinned_cell: Ints  # of each unit, or FREE
    pinned_home: Ints  # of each part, or FREE
    previous_cell: Ints | None = None  # of each unit, in the round before

    @property
    def units(self) -> int:
        """How many units there are."""
        return len(self.group_of_unit)

    @property
    def parts(self) -> int:
        """How many parts there are."""
        return len(self.weight)

    @property
    def steps(self) -> int:
        """How many steps there are."""
        return len(self.part_of_step)

    @property
    def groups(self) -> int:
        """How many groups there are."""
        return len(self.machine_of_group)

    @property
    def free_units(self) -> int:
        """How many units are pinned to no cell."""
        return int((self.pinned_cell == FREE).sum())

    @property
    def machine_of_unit(self) -> Ints:
        """Each unit's machine."""
        return self.machine_of_group[self.group_of_unit]

    @cached_property
    def moves(self) -> CellsMoves:
        """Those along the routes, and the deliveries."""
        period, step = np.nonzero(self.trips)
        along = period, step, self.next_step[period, step], self.trips[period, step]
        return CellsMoves(*(np.concatenate(both) for both in zip(along, self.deliveries, strict=True)))

    @cached_property
    def units_of_group(self) -> list[Ints]:
        """Each group's units."""
        return [np.flatnonzero(self.group_of_unit == group) for group in range(self.groups)]

    @cached_property
    def group_size(self) -> Ints:
        """How many units each group has."""
        return np.bincount(self.group_of_unit, minlength=self.groups)

    @cached_property
    def first_option(self) -> Ints:
        """Step s has the options from `first_option[s]` up to `first_option[s + 1]`."""
        return starts(self.options.step, self.steps)

    @cached_property
    def dormant(self) -> Flags:
        """The steps of parts without demand."""
        return np.asarray(~self.quantity.any(axis=0))

    @cached_property
    def unpinned(self) -> Floats:
        """[period, step]: the share that is left to the open options."""
        left = np.maximum(1 - self.by_step(self.options.pinned), 0)
        return np.where((left > EPSILON) & (self.by_step(self.options.open) > 0), left, 0.0)

    @property
    def open_share(self) -> Floats:
        """[period, option]: the most of its step that the option may take, beyond its pinned share."""
        return self.options.open * self.unpinned[:, self.options.step]

    @cached_property
    def settled(self) -> bool:
        """There is no choice of which unit does what."""
        choices = self.by_step(self.options.open * self.group_size[self.options.group])
        return not np.any((choices > 1) & (self.unpinned > 0))

    @cached_property
    def textbook(self) -> bool:
        """One unit of each machine and one machine for each step, so `able` is the machine-part matrix."""
        needed = np.zeros_like(self.able)
        needed[self.part_of_step[self.options.step], self.options.group] = True
        one_each = len(set(self.machine_of_unit)) == self.units and len(self.options.step) == self.steps
        return one_each and np.array_equal(needed, self.able)

    def by_step(self, by_option: Floats | Ints | Flags) -> Floats:
        """Sum a [period, option] matrix over each step's options."""
        sums = [np.bincount(self.options.step, row, self.steps) for row in by_option]
        return np.array(sums, float).reshape(len(by_option), self.steps)

    def better(self, value: float, than: float) -> bool:
        """Whether one value of the objective beats another by more than a rounding error."""
        gain = value - than if self.objective in ("efficacy", "similarity") else than - value
        return gain > EPSILON * max(1.0, abs(than))


class CellsAllocation(NamedTuple):
    """Rows that each give a unit a share of a step's pieces in a period."""

    period: Ints
    step: Ints
    unit: Ints
    share: Floats


class CellsPlan(NamedTuple):
    """Pinned cells keep their numbers. `home` matters for efficacy alone: elsewhere the paper's rule gives families."""

    cell: Ints  # of each unit
    home: Ints  # the cell of each part
    work: CellsAllocation


def starts(sorted_keys: Ints, count: int) -> Ints:
    """Where each key's rows begin, and where the last key's end."""
    return np.searchsorted(sorted_keys, np.arange(count + 1))


def by_first_unit(cell: Ints) -> Ints:
    """The cells in use, in the order of their first units."""
    used, first = np.unique(cell, return_index=True)
    return used[np.argsort(first)]


def standard_cells(problem: CellsProblem, cell: Ints) -> Ints:
    """The same cells, with the free units of each group dealt out to them in an order that the cells' content sets."""
    counts = np.zeros((cell.max() + 1, problem.groups), np.int64)
    np.add.at(counts, (cell, problem.group_of_unit), 1)
    turn = np.argsort(np.lexsort(-counts.T[::-1]))
    free = np.flatnonzero(problem.pinned_cell == FREE)
    group, dealt = problem.group_of_unit[free], cell.copy()
    dealt[free[np.argsort(group, kind="stable")]] = cell[free[np.lexsort((turn[cell[free]], group))]]
    return dealt
