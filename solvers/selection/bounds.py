"""The fewest and the most units of each machine that a cheapest selection can have."""

import math
from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import offered, without_tools
from cellwright.solvers.capacity.tooling import fits_alone, slots_taken
from cellwright.solvers.capacity.work import PLAIN, Work


def narrowed(section: CapacityProblem) -> CapacityProblem | None:
    """The section without the ways that cannot be used, and with tight limits on units. None if it is hopeless."""
    work, possible = section.work, holdable(section)
    possible = possible.take(section.most[possible.resource] > 0)
    if possible.jobs < work.jobs:
        return None
    section = capped(replace(section, work=possible))
    fewest = np.maximum(section.least, _fewest_for_own_work(section))
    return None if (fewest > section.most).any() else with_limits(section, fewest, section.most)


def holdable(problem: CapacityProblem) -> Work:
    """The work without the ways whose operation alone is too much for the machine's magazine or for the stock."""
    work, fitting = problem.work, [fits_alone(problem, machine) for machine in range(len(problem.machines))]
    if fitting == [machine.operations for machine in problem.machines]:
        return work
    return work.take(offered(work, fitting) | (work.operation == PLAIN))


def limited_work(problem: CapacityProblem) -> tuple[CapacityProblem, Ints]:
    """The problem, tools aside, with only the jobs whose machines all have a limit on units; and those limits."""
    work, unlimited = problem.work, np.isinf(problem.most)
    limited = without_tools(replace(problem, work=work.take(~work.with_any(unlimited[work.resource]))))
    return limited, np.where(unlimited, 0, problem.most).astype(np.int64)


def capped(section: CapacityProblem) -> CapacityProblem:
    """The section with only the operations in demand, and no more units than could all be of use."""
    work = section.work
    machines = tuple(
        replace(machine, operations=_operations(work, index)) for index, machine in enumerate(section.machines)
    )
    loads = work.in_units(section.usable)
    if section.overtime_costs.any():
        # A unit is of use too if it saves overtime.
        regular = np.where(section.overtime_costs > 0, section.regular, 1)
        loads = replace(loads, time=loads.time / regular[work.period, work.resource])
    pairs, pair = np.unique(work.operation * work.resources + work.resource, return_inverse=True)
    by_pair = np.bincount(work.period * len(pairs) + pair, loads.time, work.periods * len(pairs))
    each = np.maximum(1, whole_units(by_pair.reshape(work.periods, len(pairs)).max(axis=0, initial=0)))
    if section.share_tools and any(math.isfinite(tool.available) for tool in section.tools):
        # Units of its own for each operation might take more copies of a shared tool than there are.
        each = np.maximum(1, _peak_units(loads))[pairs % work.resources]
    useful = np.bincount(pairs % work.resources, each, work.resources)
    most = np.maximum(section.least, np.minimum(section.most, useful))
    return with_limits(replace(section, machines=machines), section.least, most)


def with_limits(problem: CapacityProblem, least: Ints, most: Floats) -> CapacityProblem:
    """The problem with these fewest and most units, by machine."""
    limits = zip(problem.machines, least.tolist(), most.tolist(), strict=True)
    return replace(problem, machines=tuple(replace(machine, least=low, most=high) for machine, low, high in limits))


def whole_units(load: Floats) -> Ints:
    """The units that loads take, without counting a rounding error as one more."""
    return np.ceil(load / FULL).astype(np.int64)


def total_price(problem: CapacityProblem, plan: UnitPlan) -> float:
    """The price of all of the plan's units, owned ones too: within a section, that ranks plans as their cost does."""
    return float(problem.prices @ unit_counts(problem, plan))


def rounded_up(problem: CapacityProblem, bound: float) -> float:
    """The least total price that whole units can have at or above a bound."""
    floor, prices = float(problem.prices @ problem.least), problem.prices[problem.most > problem.least]
    if bound <= floor or not prices.any():
        return floor
    if (prices != prices.round()).any():
        return bound
    step = math.gcd(*map(int, prices))
    return floor + step * math.ceil((bound - floor) / step - 1e-6)


def _operations(work: Work, machine: int) -> frozenset[int]:
    return frozenset(np.unique(work.operation[work.resource == machine]).tolist()) - {PLAIN}


def _peak_units(loads: Work) -> Ints:
    return whole_units(loads.table(loads.time).max(axis=0, initial=0))


def _fewest_for_own_work(section: CapacityProblem) -> Ints:
    """The units for the time and the slots of the jobs that no other machine can do."""
    own = section.work.take(section.work.choices == 1)
    fewest = _peak_units(own.in_units(section.usable))
    for index in np.unique(own.resource).tolist():
        slots = slots_taken(section, _operations(own, index))
        fewest[index] = max(fewest[index], 1, math.ceil(slots / max(section.machines[index].slots, 1)))
    return fewest
