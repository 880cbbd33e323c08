"""The machines that a plant may have, the tools that its operations need, and its work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.errors import Violation
from cellwright.solvers.capacity.work import Work


@dataclass(frozen=True)
class Machine:
    """A kind of machine. Solvers choose from `least` to `most` units, which are `pinned` if given/ says so.

    `usable` is one unit's time in a period, `operations` are those that it can do, and `slots` its magazine's size.
    `known` is a loading that the user has: the operations of each unit, by its number.
    """

    name: str
    usable: float
    operations: frozenset[int]
    known: Mapping[int, frozenset[int]]
    least: int
    most: float = math.inf
    slots: float = math.inf
    price: float | None = None
    owned: int | None = None
    max_units: float = math.inf
    pinned: bool = False


@dataclass(frozen=True)
class Operation:
    """`slots` are its own, and `tools` are (tool, copies)."""

    name: str
    slots: int
    tools: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Tool:
    """The `slots` that one copy takes in a magazine, and the copies in stock."""

    name: str
    slots: int = 1
    available: float = math.inf


@dataclass(frozen=True)
class CapacityProblem:
    """`dead_ends` are for the jobs that no number of units could do. Those are not in `work`."""

    machines: tuple[Machine, ...]
    operations: tuple[Operation, ...]
    tools: tuple[Tool, ...]
    share_tools: bool
    work: Work
    periods: tuple[str, ...]
    time_unit: str
    dead_ends: tuple[Violation, ...] = ()
    budget: float = math.inf

    @cached_property
    def usable(self) -> Floats:
        return np.array([machine.usable for machine in self.machines], float)

    @cached_property
    def prices(self) -> Floats:
        return np.array([machine.price or 0.0 for machine in self.machines], float)

    @cached_property
    def least(self) -> Ints:
        return np.array([machine.least for machine in self.machines], np.int64)

    @cached_property
    def most(self) -> Floats:
        return np.array([machine.most for machine in self.machines], float)


@dataclass(frozen=True)
class UnitGroup:
    """Units of one machine that are tooled alike."""

    machine: int
    count: int
    operations: frozenset[int] = frozenset()


# The units of a machine are numbered in the order of its groups.
UnitPlan = tuple[UnitGroup, ...]


@dataclass(frozen=True)
class Sharing:
    """Evidence that a plan can do the work: `group` does this `share` of the job in that `row` of the work."""

    row: Ints
    group: Ints
    share: Floats


def unit_counts(problem: CapacityProblem, plan: UnitPlan) -> Ints:
    counts = np.zeros(len(problem.machines), np.int64)
    for group in plan:
        counts[group.machine] += group.count
    return counts
