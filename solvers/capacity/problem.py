"""The machines that a plant may have, the tools that its operations need, and its work."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.errors import Violation
from cellwright.solvers.capacity.work import Work


@dataclass(frozen=True)
class Machine:
    """A limit that is not set is infinity. Solvers choose from `least` to `most` units; `pinned` if given/ says so.

    `known` is a loading that the user has, by the number of the unit.
    """

    name: str
    capacity: float
    utilization: float
    slots: float
    price: float | None
    owned: int | None
    max_units: float
    least: int
    most: float
    operations: frozenset[int]
    pinned: bool
    known: Mapping[int, frozenset[int]]

    @property
    def usable(self) -> float:
        return self.capacity * self.utilization


@dataclass(frozen=True)
class Operation:
    """`slots` are its own, and `tools` are (tool, copies)."""

    name: str
    slots: int
    tools: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Tool:
    name: str
    slots: int
    available: float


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
    budget: float | None = None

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
class Group:
    """Units of one machine that are tooled alike. `name` is for messages."""

    machine: int
    count: int
    operations: frozenset[int] = frozenset()
    name: str = ""


# The units of a machine are numbered in the order of its groups.
Plan = tuple[Group, ...]


@dataclass(frozen=True)
class Sharing:
    """Evidence that a plan can do the work: `group` does this `share` of the job in that `row` of the work."""

    row: Ints
    group: Ints
    share: Floats


def unit_counts(problem: CapacityProblem, plan: Plan) -> Ints:
    counts = np.zeros(len(problem.machines), np.int64)
    for group in plan:
        counts[group.machine] += group.count
    return counts
