"""The selection with the least price and running cost together, starting from that with the least price."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.results.run import StoppedBy
from cellwright.schemas.settings import Method
from cellwright.solvers.capacity import reach
from cellwright.solvers.capacity.extra_time import TimeForSale, cheapest_with_extra_time
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan, unit_counts
from cellwright.solvers.capacity.running_cost import row_costs, running_cost
from cellwright.solvers.capacity.sections import (
    PlantSection,
    combined,
    contested_only,
    fully_loaded,
    section_plan,
    sections,
    whole_plan,
    with_time,
    without_tools,
)
from cellwright.solvers.capacity.tooling import Magazines
from cellwright.solvers.capacity.work import PLAIN
from cellwright.solvers.selection.bounds import narrowed, whole_units
from cellwright.solvers.selection.counts import neighbours
from cellwright.solvers.solved import Limits, Solved

# Totals that differ by less than this share are equal: the linear programmes are no more precise.
_SAME = 1e-7
# The rows of work that failed attempts at other counts may pass through the programme, and the most attempts.
_SEARCH_ROWS, _TRIES = 400_000, 100


def total_cost(problem: CapacityProblem, plan: UnitPlan) -> float:
    """The price of the units to buy and the running cost. Infinite beyond the budget, or if the work does not fit."""
    return problem.spent(plan) + running_cost(problem, plan) if problem.affords(plan) else math.inf


def has_cheaper_ways(problem: CapacityProblem) -> bool:
    """Whether some job costs less to run in one way than in another, or overtime has a cost.

    If not, the least price is the least total.
    """
    if problem.overtime_costs[problem.work.period, problem.work.resource].any():
        return True
    costs = row_costs(problem)
    return bool(len(costs)) and bool((costs > problem.work.least(costs)[problem.work.job] * (1 + _SAME)).any())


def lower_total_cost(
    problem: CapacityProblem, cheapest: Solved[UnitPlan], method: Method, limits: Limits
) -> Solved[UnitPlan]:
    """The answer by total cost, from that by price. Sections are solved apart, unless they compete for the budget."""
    solved = _in_sections(problem, sections(replace(problem, budget=math.inf)), cheapest, method, limits)
    if problem.affords(solved.plan or ()):
        return solved
    whole = contested_only(problem)
    together = PlantSection(list(range(len(whole.machines))), replace(whole, work=whole.work.merged()[0]))
    return _in_sections(problem, [together], cheapest, method, limits)


def _in_sections(
    problem: CapacityProblem, parts: list[PlantSection], cheapest: Solved[UnitPlan], method: Method, limits: Limits
) -> Solved[UnitPlan]:
    answers, by_price = [], False
    for part, its in with_time(parts, limits):
        start = section_plan(part, cheapest.plan or ())
        if has_cheaper_ways(part.problem):
            answers.append(_solve(narrowed(part.problem) or part.problem, start, method, its))
        else:
            answers.append(Solved(start, "optimal", cheapest.method, stopped_by="proof"))
            by_price |= bool((unit_counts(part.problem, start) > part.problem.least).any())
    plan = whole_plan(parts, [answer.plan or () for answer in answers])
    # A section that keeps its plan is as far from its bound as it was by price.
    return combined(answers + [cheapest] * by_price, plan, total_cost(contested_only(problem), plan), method)


def _solve(section: CapacityProblem, start: UnitPlan, method: Method, limits: Limits) -> Solved[UnitPlan]:
    """The search, and then the exact model if the method asks for it."""
    fractions, bound = _relaxed(section, limits)
    plan, total = _search(section, start, fractions, bound, limits)
    found = _judged(plan, total, bound, "search", "moves" if limits.seconds_left else "time_limit")
    if found.status == "optimal" or method == "search":
        return found
    groups = _candidates(section, total)
    if method == "auto" and not reach.within_reach(section, groups, limits):
        return found
    if not reach.in_time(section, groups, limits):
        return replace(found, stopped_by="time_limit")
    from cellwright.solvers.selection.exact import least_total_cost

    nodes = reach.node_limit(section, groups, limits) if method == "auto" else None
    exact = least_total_cost(section, groups, plan, limits, nodes)
    if exact.plan is not None:
        filled = _with_counts(section, exact.plan, unit_counts(section, exact.plan))
        if (its := total_cost(section, filled)) <= total * (1 + _SAME):
            plan, total = filled, its
    bound = total if exact.status == "optimal" else max(bound, exact.bound or 0.0)
    return _judged(plan, total, bound, "exact", exact.stopped_by)


def _judged(plan: UnitPlan, total: float, bound: float, method: str, stopped_by: StoppedBy | None) -> Solved[UnitPlan]:
    if total <= bound * (1 + _SAME):
        return Solved(plan, "optimal", method, total, total, "proof")
    return Solved(plan, "feasible", method, total, bound, stopped_by)


def _floor(section: CapacityProblem) -> float:
    """The total cost if the fewest units could do every job in its cheapest way."""
    return float(section.prices @ section.bought(section.least) + section.work.least(row_costs(section)).sum())


def _relaxed(section: CapacityProblem, limits: Limits) -> tuple[Floats, float]:
    """The best counts and their total cost, a lower bound, if units came in fractions and had room for any tools."""
    plain, fewest = without_tools(section), section.least.astype(float)
    work, machines = plain.work.in_units(plain.usable), np.arange(len(fewest))
    sale = TimeForSale(machines, np.ones(len(fewest)), section.prices, section.most - fewest)
    try:
        found = cheapest_with_extra_time(work, fewest, sale, row_costs(plain), limits)
    except TimeoutError:
        found = None
    if found is None:
        return fewest, _floor(section)
    used = work.table(found.shares).any(axis=0)
    units = np.maximum(work.table(found.shares * work.time).max(axis=0), used * _SAME).clip(fewest, section.most)
    return units, found.cost + float(section.prices @ section.bought(section.least))


def _search(
    section: CapacityProblem, start: UnitPlan, fractions: Floats, bound: float, limits: Limits
) -> tuple[UnitPlan, float]:
    """Descends from the start, and from the relaxation's counts rounded up, by adding, dropping or exchanging units."""
    floor = _floor(section)
    tries = limits.scaled(min(_TRIES, _SEARCH_ROWS / len(section.work)))
    ends: list[tuple[float, UnitPlan]] = []
    tried: set[tuple[int, ...]] = set()
    for first in dict.fromkeys(map(tuple, (unit_counts(section, start).tolist(), whole_units(fractions).tolist()))):
        counts, failures = np.array(first), 0
        total = total_cost(section, plan := _with_counts(section, start, counts))
        waiting = _near(section, counts, fractions)
        while failures < tries and limits.seconds_left and (other := next(waiting, None)) is not None:
            # A unit that brings nothing is dropped even if it costs nothing.
            beat = total * (1 + _SAME if other.sum() < counts.sum() else 1 - _SAME)
            at_least = max(bound, floor + float(section.prices @ (other - section.least)))
            if (key := tuple(other.tolist())) in tried or at_least >= beat:
                continue
            tried.add(key)
            if (its := total_cost(section, changed := _with_counts(section, plan, other))) < beat:
                total, plan, counts, waiting = its, changed, other, _near(section, other, fractions)
            else:
                failures += 1
        ends.append((total, plan))
    total, plan = ends[-1] if ends[-1][0] < ends[0][0] * (1 - _SAME) else ends[0]
    return plan, total


def _near(section: CapacityProblem, counts: Ints, fractions: Floats) -> Iterator[Ints]:
    """The counts with a unit less, a unit more, or one exchanged; first those that come nearer to the relaxation."""
    one, order = np.eye(len(counts), dtype=np.int64), np.argsort(fractions - counts, kind="stable").tolist()
    spare = [machine for machine in order if counts[machine] > section.least[machine]]
    wanted = [machine for machine in reversed(order) if counts[machine] < section.most[machine]]
    yield from (counts - one[machine] for machine in spare)
    yield from (counts + one[machine] for machine in wanted if fractions[machine] > counts[machine])
    for machine in spare:
        others = set(neighbours(section, [machine])) - {machine}
        yield from (counts - one[machine] + one[other] for other in wanted if other in others)
    yield from (counts + one[machine] for machine in wanted)


def _with_counts(section: CapacityProblem, plan: UnitPlan, counts: Ints) -> UnitPlan:
    """The plan with its last units dropped or empty ones added, and with its magazines filled.

    Operations that have lost their unit go in first, then those that save the most on that machine.
    """
    if not any(machine.operations for machine in section.machines):
        return fully_loaded(section, counts)
    groups: list[UnitGroup] = []
    for index, (machine, count) in enumerate(zip(section.machines, counts.tolist(), strict=True)):
        own = [group for group in plan if group.machine == index] + [UnitGroup(index, 1)] * count
        groups += own[:count] if machine.operations else [UnitGroup(index, count)] * bool(count)
    work, costs = section.work, row_costs(section)
    tooled, dearest = work.operation != PLAIN, -work.least(-costs)[work.job]
    pairs, pair = np.unique((work.operation * work.resources + work.resource)[tooled], return_inverse=True)
    savings = np.bincount(pair, (dearest - costs)[tooled], len(pairs))
    by_saving = [divmod(each, work.resources) for each in pairs[np.argsort(-savings, kind="stable")].tolist()]
    magazines = Magazines(section, tuple(groups))
    units = [[unit for unit, group in enumerate(groups) if group.machine == each] for each in range(work.resources)]
    lost = {each for group in plan for each in group.operations} - {each for g in groups for each in g.operations}
    for operation, machine_index in by_saving:
        if operation in lost and any(magazines.load(unit, operation) for unit in units[machine_index]):
            lost.remove(operation)
    for operation, machine_index in by_saving:
        for unit in units[machine_index]:
            magazines.load(unit, operation)
    return magazines.plan


def _candidates(section: CapacityProblem, total: float) -> UnitPlan:
    """Every unit that a plan with no higher total cost could have."""
    spend, prices = max(0.0, total - _floor(section)), section.prices
    more = np.divide(spend, prices, out=np.full(len(prices), np.inf), where=prices > 0)
    return fully_loaded(section, np.minimum(section.most, section.least + more + 1e-6).astype(np.int64))
