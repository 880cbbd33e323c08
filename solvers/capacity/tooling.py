"""What operations take of magazines and of the tool stock."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan
from cellwright.solvers.capacity.work import PLAIN

# Stands for no limit, where that must be a whole number.
UNLIMITED = 2**40


def tool_copies(problem: CapacityProblem, operations: Iterable[int]) -> Counter[int]:
    """The copies of each tool in a magazine that is loaded with these operations."""
    copies: Counter[int] = Counter()
    for operation in operations:
        for tool, count in problem.operations[operation].tools:
            copies[tool] = max(copies[tool], count) if problem.share_tools else copies[tool] + count
    return copies


def slots_taken(problem: CapacityProblem, operations: frozenset[int]) -> int:
    """The slots of a magazine that is loaded with these operations."""
    own = sum(problem.operations[operation].slots for operation in operations)
    return own + sum(problem.tools[tool].slots * count for tool, count in tool_copies(problem, operations).items())


def copies_in_use(problem: CapacityProblem, plan: UnitPlan) -> Counter[int]:
    """The copies of each tool in all of the plan's magazines."""
    used: Counter[int] = Counter()
    for group in plan:
        used.update({tool: group.count * count for tool, count in tool_copies(problem, group.operations).items()})
    return used


def within_limits(problem: CapacityProblem, plan: UnitPlan) -> bool:
    """Whether the plan's operations fit its magazines and the stock."""
    if any(slots_taken(problem, group.operations) > problem.machines[group.machine].slots for group in plan):
        return False
    return all(count <= problem.tools[tool].available for tool, count in copies_in_use(problem, plan).items())


def fits_alone(problem: CapacityProblem, machine: int) -> frozenset[int]:
    """The operations that one unit of the machine could hold, if it held nothing else."""

    def fits(operation: int) -> bool:
        needs_nothing = not any(problem.operations[operation])
        return needs_nothing or within_limits(problem, (UnitGroup(machine, 1, frozenset([operation])),))

    return frozenset(filter(fits, problem.machines[machine].operations))


class Kit(NamedTuple):
    """Something that a unit holds once if it is loaded with any of `operations`: slots, and copies of a scarce tool."""

    operations: tuple[int, ...]
    slots: int
    tool: int = 0
    copies: int = 0


def kits(problem: CapacityProblem) -> list[Kit]:
    """The needs of the machines' operations as few kits: tools that always go together are one."""
    plentiful: Counter[tuple[int, ...]] = Counter()
    needs: dict[int, list[tuple[int, int]]] = {}
    for operation in sorted(frozenset[int]().union(*(machine.operations for machine in problem.machines))):
        plentiful[operation,] += problem.operations[operation].slots
        for tool, count in problem.operations[operation].tools:
            needs.setdefault(tool, []).append((operation, count))
    scarce = []
    for tool, users in needs.items():
        for operations, copies in _layers(users) if problem.share_tools else [((each,), n) for each, n in users]:
            slots = problem.tools[tool].slots * copies
            if math.isfinite(problem.tools[tool].available):
                scarce.append(Kit(operations, slots, tool, copies))
            else:
                plentiful[operations] += slots
    return [*(Kit(operations, slots) for operations, slots in plentiful.items() if slots), *scarce]


def _layers(users: list[tuple[int, int]]) -> list[tuple[tuple[int, ...], int]]:
    """The first copies of a shared tool serve all its users; further ones serve only those that need more."""
    counts = sorted({count for _, count in users})
    return [
        (tuple(operation for operation, count in users if count >= level), level - below)
        for below, level in zip([0, *counts], counts, strict=False)
    ]


@dataclass(frozen=True)
class KitArrays:
    """Kits for compiled searches. Operation i is `operations[i]`, and has the kits `members[starts[i]:starts[i + 1]]`.

    One more operation, the last, has none. `needs` has a row of slots, tool and copies for each kit, and `stock` the
    copies available of each tool.
    """

    operations: list[int]
    starts: Ints
    members: Ints
    needs: Ints
    stock: Ints

    @classmethod
    def of(cls, problem: CapacityProblem) -> "KitArrays":
        """The kits of all operations that some machine can do."""
        operations = sorted(frozenset[int]().union(*(machine.operations for machine in problem.machines)))
        own: dict[int, list[int]] = {operation: [] for operation in operations}
        every = kits(problem)
        for index, kit in enumerate(every):
            for operation in kit.operations:
                own[operation].append(index)
        starts = np.cumsum([0, *map(len, own.values()), 0])
        members = np.array([kit for its in own.values() for kit in its], np.int64)
        needs = np.array([(kit.slots, kit.tool, kit.copies) for kit in every], np.int64).reshape(-1, 3)
        return cls(operations, starts, members, needs, whole_limits([tool.available for tool in problem.tools]))


def whole_limits(limits: list[float]) -> Ints:
    """Limits as integers, with a very large one for none."""
    return np.minimum(limits, UNLIMITED).astype(np.int64)


def filled(problem: CapacityProblem, plan: UnitPlan) -> UnitPlan:
    """The plan with as many more operations as fit, the one with the most work first. It lists only contested ones."""
    work, magazines = problem.work, Magazines(problem, plan)
    contested = work.operation != PLAIN
    time = np.bincount(work.operation[contested], (work.time / work.choices)[contested])
    for operation in np.argsort(-time, kind="stable")[: np.count_nonzero(time)].tolist():
        for unit, group in enumerate(plan):
            if operation in problem.machines[group.machine].operations:
                magazines.load(unit, operation)
    return magazines.plan


class Magazines:
    """The units of a plan, to which operations are added for as long as they fit."""

    def __init__(self, problem: CapacityProblem, plan: UnitPlan = ()) -> None:
        self._problem = problem
        self._stock = [tool.available for tool in problem.tools]
        self._copies: list[Counter[int]] = []
        self._free_slots: list[float] = []
        self._units: list[tuple[UnitGroup, set[int]]] = []
        for group in plan:
            unit = self.open(group.machine, group.count)
            for operation in sorted(group.operations):
                self.load(unit, operation)

    @property
    def plan(self) -> UnitPlan:
        """The units so far, in the order in which they were opened."""
        return tuple(UnitGroup(group.machine, group.count, frozenset(loaded)) for group, loaded in self._units)

    def open(self, machine: int, count: int = 1) -> int:
        """Add an empty unit, or a group of units that will stay empty. Returns its index."""
        self._units.append((UnitGroup(machine, count), set()))
        self._copies.append(Counter())
        self._free_slots.append(self._problem.machines[machine].slots)
        return len(self._units) - 1

    def close_last(self) -> None:
        """Remove the unit that was opened last, and return its tools to the stock."""
        for tool, count in self._copies.pop().items():
            self._stock[tool] += count
        del self._units[-1], self._free_slots[-1]

    def load(self, unit: int, operation: int) -> bool:
        """Load the operation if it fits. Returns whether the unit now has it."""
        problem, copies, loaded = self._problem, self._copies[unit], self._units[unit][1]
        if operation in loaded:
            return True
        needs = problem.operations[operation]
        more = {tool: max(0, count - copies[tool]) if problem.share_tools else count for tool, count in needs.tools}
        slots = needs.slots + sum(problem.tools[tool].slots * count for tool, count in more.items())
        if slots > self._free_slots[unit] or any(count > self._stock[tool] for tool, count in more.items()):
            return False
        loaded.add(operation)
        copies.update(more)
        self._free_slots[unit] -= slots
        for tool, count in more.items():
            self._stock[tool] -= count
        return True
