"""The loading of one section, and what makes one loading better than another."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan
from cellwright.solvers.capacity.sections import PlantSection, as_known, as_loaded, fully_loaded
from cellwright.solvers.capacity.tooling import fits_alone, kits


@dataclass(frozen=True)
class LoadingProblem:
    """One section's units, three times over: with `everything` that each could hold, with enough for the work to
    `start` from, and with their `current` loading.

    `elsewhere` counts, for each contested operation, the plant's units on which it is plain.
    """

    section: CapacityProblem
    everything: UnitPlan
    start: UnitPlan
    current: UnitPlan
    elsewhere: dict[int, int]

    def rank(self, plan: UnitPlan) -> tuple[int, int, int]:
        """Higher is better: assignments, units for the least covered operation, and assignments kept from today."""
        cover = Counter(operation for group in plan for operation in group.operations)
        least = min((cover[operation] + count for operation, count in self.elsewhere.items()), default=0)
        kept = sum(len(new.operations & old.operations) for new, old in zip(plan, self.current, strict=True))
        return assignments(plan), least, kept

    def in_standard_order(self, plan: UnitPlan) -> UnitPlan:
        """Units that are alike today may swap their loadings. Chance does not decide that: the fullest come first."""
        alike = defaultdict[tuple[int, frozenset[int]], list[UnitGroup]](list)
        for new, old in zip(plan, self.current, strict=True):
            alike[old.machine, old.operations].append(new)
        fullest_first = {
            kind: iter(sorted(units, key=lambda unit: (-len(unit.operations), sorted(unit.operations))))
            for kind, units in alike.items()
        }
        return tuple(next(fullest_first[old.machine, old.operations]) for old in self.current)


def section_problem(
    part: PlantSection, packing: Sequence[Mapping[int, frozenset[int]]], plain: list[tuple[frozenset[int], int]]
) -> LoadingProblem:
    """`packing` and `plain` are by the plant's machine: `plain` has its plain operations and its number of units."""
    machines = [replace(each, operations=fits_alone(part.problem, i)) for i, each in enumerate(part.problem.machines)]
    section = replace(part.problem, machines=tuple(machines))
    everything = fully_loaded(section, section.least)
    contested = sorted(frozenset[int]().union(*(group.operations for group in everything)))
    elsewhere = {operation: sum(units for its, units in plain if operation in its) for operation in contested}
    start = as_loaded(section, [packing[machine] for machine in part.machines])
    return LoadingProblem(section, everything, start, as_known(section), elsewhere)


def assignments(plan: UnitPlan) -> int:
    """The pairs of unit and operation in the plan, which loading maximises."""
    return sum(group.count * len(group.operations) for group in plan)


def most_assignments(problem: LoadingProblem) -> int:
    """A bound: each magazine filled with its smallest operations, a shared kit's slots split among all its users."""
    every, total = kits(problem.section), 0
    for machine in problem.section.machines:
        slots = dict.fromkeys(machine.operations, 0.0)
        for kit in every:
            users = machine.operations.intersection(kit.operations)
            for operation in users:
                slots[operation] += kit.slots / len(users)
        total += machine.least * int((np.cumsum(sorted(slots.values())) <= machine.slots + 1e-9).sum())
    return total
