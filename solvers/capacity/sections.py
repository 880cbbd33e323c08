"""Cuts a plant down to what must be decided, and into sections that can be decided apart and in turn.

In a section, machines and groups list only contested operations. All others are `PLAIN` in its work.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Ints
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan
from cellwright.solvers.capacity.tooling import UNLIMITED, slots_taken, tool_copies
from cellwright.solvers.capacity.work import PLAIN, Work, connected
from cellwright.solvers.solved import Limits, Solved

# The share of the time left that a section may take, unless it is the last.
_TIME_SHARE = 0.6
_WEAKEST_FIRST: tuple[StoppedBy, ...] = ("time_limit", "nodes", "moves", "proof")


class PlantSection(NamedTuple):
    """Some of the plant as a problem of its own. `machines` are the plant's numbers for those of `problem`."""

    machines: list[int]
    problem: CapacityProblem


def contested_only(problem: CapacityProblem) -> CapacityProblem:
    """The same problem with only the operations that compete for a machine's magazine or for a scarce tool.

    A tool is scarce if it would run out were every unit that there could be loaded with all that it can do. Others
    become unlimited.
    """
    wanted: Counter[int] = Counter()
    for machine in problem.machines:
        for tool, count in tool_copies(problem, machine.operations).items():
            wanted[tool] += int(min(machine.most, UNLIMITED)) * count
    scarce = {tool for tool, count in wanted.items() if count > problem.tools[tool].available}
    tooled = {index for index, operation in enumerate(problem.operations) if operation.slots or operation.tools}
    rationed = {index for index in tooled if any(tool in scarce for tool, _ in problem.operations[index].tools)}
    contested = [
        machine.operations & (tooled if slots_taken(problem, machine.operations & tooled) > machine.slots else rationed)
        for machine in problem.machines
    ]
    machines = tuple(replace(machine, operations=its) for machine, its in zip(problem.machines, contested, strict=True))
    tools = tuple(tool if i in scarce else replace(tool, available=math.inf) for i, tool in enumerate(problem.tools))
    operation = np.where(offered(problem.work, contested), problem.work.operation, PLAIN)
    return replace(problem, machines=machines, tools=tools, work=replace(problem.work, operation=operation))


def offered(work: Work, operations: list[frozenset[int]]) -> Flags:
    """The rows whose operation is among those listed for their machine."""
    pairs = [operation * work.resources + machine for machine, its in enumerate(operations) for operation in its]
    return np.isin(work.operation * work.resources + work.resource, pairs)


def sections(problem: CapacityProblem) -> list[PlantSection]:
    """Sets of machines that have no job, contested operation or scarce tool in common, smallest first.

    Machines that share nothing and have nothing contested need no search, so they make one section together.
    """
    problem = contested_only(problem)
    machines, (work, _) = problem.machines, problem.work.merged()
    links = work.links()
    first_user: dict[tuple[str, int], int] = {}
    for index, machine in enumerate(machines):
        scarce = [tool for tool in tool_copies(problem, machine.operations) if problem.tools[tool].available < math.inf]
        claims = [("operation", each) for each in machine.operations] + [("tool", tool) for tool in scarce]
        links += [(first_user.setdefault(claim, index), index) for claim in claims]
    sets = connected(len(machines), links)
    alone = [members[0] for members in sets if len(members) == 1 and not machines[members[0]].operations]
    sets = [members for members in sets if len(members) > 1 or machines[members[0]].operations] + [alone] * bool(alone)
    found = [
        PlantSection(members, replace(problem, machines=tuple(machines[member] for member in members), work=own))
        for members, own, _ in work.split(sets)
    ]
    return sorted(found, key=lambda section: len(section.problem.work))


def whole_plan(parts: list[PlantSection], plans: list[UnitPlan]) -> UnitPlan:
    """The sections' plans as one, in the plant's order of machines. It still lists only contested operations."""
    pairs = zip(parts, plans, strict=True)
    groups = [replace(group, machine=part.machines[group.machine]) for part, plan in pairs for group in plan]
    return tuple(sorted((group for group in groups if group.count), key=lambda group: group.machine))


def section_plan(part: PlantSection, plan: UnitPlan) -> UnitPlan:
    """The section's groups of a whole plan, with the section's numbers for their machines."""
    number = {machine: index for index, machine in enumerate(part.machines)}
    return tuple(replace(group, machine=number[group.machine]) for group in plan if group.machine in number)


def without_tools(problem: CapacityProblem) -> CapacityProblem:
    """The same problem if magazines and stock were unlimited."""
    machines = tuple(replace(machine, operations=frozenset()) for machine in problem.machines)
    return replace(problem, machines=machines, work=problem.work.plain().merged()[0])


def fully_loaded(problem: CapacityProblem, counts: Ints) -> UnitPlan:
    """A section's units, each with all that it can do: one group a unit where operations are contested."""
    groups: list[UnitGroup] = []
    for index, (machine, count) in enumerate(zip(problem.machines, counts.tolist(), strict=True)):
        if machine.operations:
            groups += [UnitGroup(index, 1, machine.operations)] * count
        elif count:
            groups.append(UnitGroup(index, count))
    return tuple(groups)


def as_loaded(problem: CapacityProblem, loadings: Sequence[Mapping[int, frozenset[int]]]) -> UnitPlan:
    """A section's fewest units, with the contested operations that each machine's loading has for their numbers."""
    numbers = [itertools.count(1) for _ in loadings]
    return tuple(
        replace(group, operations=group.operations & loadings[group.machine].get(next(numbers[group.machine]), set()))
        for group in fully_loaded(problem, problem.least)
    )


def as_known(problem: CapacityProblem) -> UnitPlan:
    """A section's fewest units, loaded as the user has them."""
    return as_loaded(problem, [machine.known for machine in problem.machines])


def with_time(parts: list[PlantSection], limits: Limits) -> Iterator[tuple[PlantSection, Limits]]:
    """Each section with its share of the time that is left when its turn comes."""
    for part in parts:
        yield part, limits.share(1 if part is parts[-1] else _TIME_SHARE)


def combined(answers: Sequence[Solved[UnitPlan]], plan: UnitPlan, objective: float, method: str) -> Solved[UnitPlan]:
    """The whole `plan` is as far from its bound as the sections' plans are from theirs."""
    gap = sum((answer.objective or 0.0) - (answer.bound or 0.0) for answer in answers)
    proven = all(answer.status == "optimal" for answer in answers)
    stops = [answer.stopped_by for answer in answers]
    stopped_by = next(stop for stop in _WEAKEST_FIRST if stop in stops or stop == "proof")
    used = [answer.method for answer in answers]
    name = next((name for name in ("published", "exact", "search") if name in used), method.replace("auto", "search"))
    return Solved(plan, "optimal" if proven else "feasible", name, objective, objective - gap, stopped_by)
