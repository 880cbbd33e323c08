"""Cuts a plant down to what must be decided, and into sections that can be decided apart.

In a section, machines and groups list only contested operations. All others are `PLAIN` in its work.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Flags, Ints
from cellwright.solvers.capacity.problem import CapacityProblem, Group, Plan
from cellwright.solvers.capacity.tooling import slots_taken, tool_copies
from cellwright.solvers.capacity.work import PLAIN, Work, connected


@dataclass(frozen=True)
class Section:
    """`machines` are the plant's numbers for those of `problem`."""

    machines: list[int]
    problem: CapacityProblem


def scarce_tools(problem: CapacityProblem) -> set[int]:
    """The tools that would run out if every unit that there could be were loaded with all that it can do."""
    wanted: Counter[int] = Counter()
    for machine in problem.machines:
        for tool, count in tool_copies(problem, machine.operations).items():
            wanted[tool] += int(min(machine.most, 2**40)) * count
    return {tool for tool, count in wanted.items() if count > problem.tools[tool].available}


def contested(problem: CapacityProblem) -> list[frozenset[int]]:
    """For each machine, the operations that compete for its magazine or for a scarce tool."""
    scarce = scarce_tools(problem)
    tooled = {index for index, operation in enumerate(problem.operations) if operation.slots or operation.tools}
    rationed = {index for index in tooled if any(tool in scarce for tool, _ in problem.operations[index].tools)}
    return [
        machine.operations & (tooled if slots_taken(problem, machine.operations & tooled) > machine.slots else rationed)
        for machine in problem.machines
    ]


def offered(work: Work, operations: list[frozenset[int]]) -> Flags:
    """The rows whose operation is among those listed for their machine."""
    pairs = [operation * work.places + machine for machine, its in enumerate(operations) for operation in its]
    return np.isin(work.operation * work.places + work.place, pairs)


def sections(problem: CapacityProblem) -> list[Section]:
    """Sets of machines that have no job, contested operation or scarce tool in common, smallest first.

    Machines that share nothing and have nothing contested need no search, so they make one section together.
    """
    at_stake, scarce = contested(problem), scarce_tools(problem)
    tools = [tool if i in scarce else replace(tool, available=math.inf) for i, tool in enumerate(problem.tools)]
    machines = [replace(machine, operations=its) for machine, its in zip(problem.machines, at_stake, strict=True)]
    work, _ = replace(
        problem.work, operation=np.where(offered(problem.work, at_stake), problem.work.operation, PLAIN)
    ).merged()
    links = work.links()
    first_user: dict[tuple[str, int], int] = {}
    for machine, its in enumerate(at_stake):
        claims = [("operation", each) for each in its]
        claims += [("tool", tool) for tool in tool_copies(problem, its) if tool in scarce]
        links += [(first_user.setdefault(claim, machine), machine) for claim in claims]
    sets, shared = connected(len(machines), links), replace(problem, tools=tuple(tools))
    alone = [members[0] for members in sets if len(members) == 1 and not at_stake[members[0]]]
    sets = [members for members in sets if len(members) > 1 or at_stake[members[0]]] + [alone] * bool(alone)
    found = [
        Section(members, replace(shared, machines=tuple(machines[member] for member in members), work=own))
        for members, (own, _) in zip(sets, work.split(sets), strict=True)
    ]
    return sorted(found, key=lambda section: len(section.problem.work))


def whole_plan(problem: CapacityProblem, solved: list[tuple[Section, Plan]]) -> Plan:
    """The sections' plans as one, with every plain operation loaded."""
    groups = []
    for section, plan in solved:
        for group in plan:
            machine = section.machines[group.machine]
            plain = problem.machines[machine].operations - section.problem.machines[group.machine].operations
            groups.append(Group(machine, group.count, group.operations | plain))
    return tuple(sorted((group for group in groups if group.count), key=lambda group: group.machine))


def without_tools(problem: CapacityProblem) -> CapacityProblem:
    """The same problem if magazines and stock were unlimited."""
    machines = tuple(replace(machine, operations=frozenset()) for machine in problem.machines)
    return replace(problem, machines=machines, work=problem.work.plain().merged()[0])


def fully_loaded(problem: CapacityProblem, counts: Ints) -> Plan:
    """A section's units, each with all that it can do: one group a unit where operations are contested."""
    groups: list[Group] = []
    for index, (machine, count) in enumerate(zip(problem.machines, counts.tolist(), strict=True)):
        if machine.operations:
            groups += [Group(index, 1, machine.operations)] * count
        elif count:
            groups.append(Group(index, count))
    return tuple(groups)


def as_loaded(problem: CapacityProblem, loadings: Sequence[Mapping[int, frozenset[int]]]) -> Plan:
    """A section's fewest units, with the contested operations that each machine's loading has for their numbers."""
    numbers = [itertools.count(1) for _ in loadings]
    return tuple(
        replace(group, operations=group.operations & loadings[group.machine].get(next(numbers[group.machine]), set()))
        for group in fully_loaded(problem, problem.least)
    )


def as_known(problem: CapacityProblem) -> Plan:
    return as_loaded(problem, [machine.known for machine in problem.machines])
