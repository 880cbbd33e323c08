"""The machines that a plant may have, the tools that its operations need, and its work."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.errors import Violation
from cellwright.solvers.capacity.work import Work


@dataclass(frozen=True)
class Machine:
    """A kind of machine. Solvers choose from `least` to `most` units, which are `pinned` if given/ says so.

    `usable` is one unit's time in a period, `operations` are those that it can do, and `slots` its magazine's size.
    `known` is a loading that the user has: the operations of each unit, by its number. `run_cost` is what one
    unit of time at work in one of the periods adds to the running cost over the horizon.

    By period: times in the work are `scale` times the true ones, and the share `regular` of `usable` is no overtime.
    `overtime_cost` is as `run_cost`, for the time at work beyond that share.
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
    run_cost: float = 0.0
    scale: tuple[float, ...] = ()
    regular: tuple[float, ...] = ()
    overtime_cost: float = 0.0


class Operation(NamedTuple):
    """It takes `slots` of its own in a magazine, and needs `tools`, which are pairs of (tool, copies)."""

    slots: int
    tools: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Tool:
    """The `slots` that one copy takes in a magazine, and the copies in stock."""

    slots: int = 1
    available: float = math.inf


@dataclass(frozen=True)
class CapacityProblem:
    """Machines, operations, tools and periods are referred to by their index here. The work is on the machines.

    `dead_ends` are for the jobs that no number of units could do. Those are not in `work`.
    """

    machines: tuple[Machine, ...]
    operations: tuple[Operation, ...]
    tools: tuple[Tool, ...]
    operation_names: list[str]
    share_tools: bool
    work: Work
    periods: tuple[str, ...]
    time_unit: str
    dead_ends: tuple[Violation, ...] = ()
    budget: float = math.inf

    @cached_property
    def names(self) -> tuple[list[str], list[str]]:
        """Those of the machines and those of the operations, in the order of their numbers."""
        return [machine.name for machine in self.machines], self.operation_names

    @cached_property
    def usable(self) -> Floats:
        """One unit's time in a period, by machine."""
        return np.array([machine.usable for machine in self.machines], float)

    @cached_property
    def prices(self) -> Floats:
        """By machine; zero where there is none."""
        return np.array([machine.price or 0.0 for machine in self.machines], float)

    @cached_property
    def run_costs(self) -> Floats:
        """By machine."""
        return np.array([machine.run_cost for machine in self.machines], float)

    @cached_property
    def scale(self) -> Floats:
        """By period and machine: a time in the work over the true time."""
        return self._by_period([machine.scale for machine in self.machines])

    @cached_property
    def regular(self) -> Floats:
        """By period and machine: the share of the usable time that is no overtime."""
        return self._by_period([machine.regular for machine in self.machines])

    @cached_property
    def overtime_costs(self) -> Floats:
        """By period and machine: the further cost of one unit of the work's time in overtime. Zero if it has none."""
        costs: Floats = np.array([machine.overtime_cost for machine in self.machines]) / self.scale * (self.regular < 1)
        return costs

    def _by_period(self, values: list[tuple[float, ...]]) -> Floats:
        ones = (1.0,) * self.work.periods
        return np.array([its or ones for its in values], float).reshape(len(values), len(ones)).T

    @cached_property
    def least(self) -> Ints:
        """The fewest units, by machine."""
        return np.array([machine.least for machine in self.machines], np.int64)

    @cached_property
    def most(self) -> Floats:
        """The most units, by machine. They may be infinite."""
        return np.array([machine.most for machine in self.machines], float)

    def bought(self, counts: Ints) -> Ints:
        """Those of these units that must be bought, by machine. One without a price never is."""
        owned = [math.inf if machine.price is None else machine.owned or 0 for machine in self.machines]
        return np.asarray(np.maximum(counts - np.array(owned), 0), np.int64)

    def spent(self, plan: "UnitPlan") -> float:
        """The price of the plan's units that must be bought."""
        return float(self.prices @ self.bought(unit_counts(self, plan)))

    def affords(self, plan: "UnitPlan") -> bool:
        """Whether the plan is within the budget."""
        return self.spent(plan) <= self.budget * (1 + 1e-12)


@dataclass(frozen=True)
class UnitGroup:
    """`count` units of one machine, each loaded with these operations."""

    machine: int
    count: int
    operations: frozenset[int] = frozenset()


# The units of a machine are numbered in the order of its groups.
UnitPlan = tuple[UnitGroup, ...]


class Sharing(NamedTuple):
    """Evidence that a plan can do the work: `group` does this `share` of the job in that `row` of the work."""

    row: Ints
    group: Ints
    share: Floats


def unit_counts(problem: CapacityProblem, plan: UnitPlan) -> Ints:
    """The plan's units, by machine."""
    counts = np.zeros(len(problem.machines), np.int64)
    for group in plan:
        counts[group.machine] += group.count
    return counts


def with_usable(problem: CapacityProblem, usable: Floats) -> CapacityProblem:
    """The problem with this time of one unit, by machine."""
    times = zip(problem.machines, usable.tolist(), strict=True)
    return replace(problem, machines=tuple(replace(machine, usable=time) for machine, time in times))


def loaded_with(groups: UnitPlan, pairs: Iterable[tuple[int, int]]) -> UnitPlan:
    """The same units, loaded with just these pairs of (index of the group, operation)."""
    loaded: list[set[int]] = [set() for _ in groups]
    for index, operation in pairs:
        loaded[index].add(operation)
    return tuple(replace(group, operations=frozenset(its)) for group, its in zip(groups, loaded, strict=True))
