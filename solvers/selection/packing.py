"""Packs operations into the magazines of a given number of units.

The work is cut into items, each of which one group does in every period.
"""

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, offsets, owners
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, loaded_with
from cellwright.solvers.capacity.sections import fully_loaded
from cellwright.solvers.capacity.sharing import group_sizes, lacking, on_groups, usable_by_group
from cellwright.solvers.capacity.tooling import KitArrays, Magazines, slots_taken, whole_limits, within_limits
from cellwright.solvers.capacity.work import PLAIN, rows_by
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.selection import annealing
from cellwright.solvers.selection.annealing import PackingState, ToolBins, WorkItems
from cellwright.solvers.solved import Limits


def pack(
    problem: CapacityProblem, counts: Ints, limits: Limits, effort: float, near: UnitPlan | None = None
) -> tuple[UnitPlan, Floats]:
    """The best plan found with these counts, and the units that each machine seems to lack.

    The search starts from a plan `near` by, which may have other counts, or else at random.
    """
    groups, kits = fully_loaded(problem, counts), KitArrays.of(problem)
    items, bins = _items(problem, groups, kits), _bins(problem, groups, kits)
    moves, hot = limits.scaled(annealing.move_count(items, effort)), annealing.HOT if near is None else annealing.WARM
    favoured = _as_near(problem, groups, kits, items, near or ())

    def chain(seed: int, stop: StopFlag) -> tuple[float, Ints]:
        best = _draw(items, favoured, seed)
        return annealing.anneal(seed, stop, moves, hot, items, bins, PackingState.empty(items, bins), best), best

    penalty, chosen = min(run_chains(chain, annealing.CHAINS, limits)[0], key=lambda found: found[0])
    tooled = chosen[items.operation[chosen] < len(kits.operations)]
    plan = loaded_with(groups, ((items.group[choice], kits.operations[items.operation[choice]]) for choice in tooled))
    return _repaired(problem, plan) if penalty else (plan, np.zeros(len(counts)))


def _items(problem: CapacityProblem, groups: UnitPlan, kits: KitArrays) -> WorkItems:
    """Jobs with the same ways are one kind over all periods, and each kind is cut into equal items."""
    work = on_groups(problem.work, groups)[0].in_units(usable_by_group(problem, groups))
    kinds, choice = work.alike()
    load = np.zeros((len(kinds), work.periods))
    np.add.at(load, (choice, work.period), work.time)
    count = np.maximum(1, np.ceil(kinds.least(load.max(axis=1)) * annealing.ITEMS_PER_UNIT)).astype(np.int64)
    kind = np.repeat(np.arange(kinds.jobs), count)
    first = kinds.starts[kind]
    choice_of = np.full((kinds.jobs, len(groups)), -1)
    choice_of[kinds.job, kinds.resource] = np.arange(len(kinds))
    operation = np.searchsorted(kits.operations, kinds.operation)
    operation[kinds.operation == PLAIN] = len(kits.operations)
    last = first + kinds.choices[first]
    return WorkItems(kind, first, last, kinds.resource, operation, load / count[kinds.job, None], choice_of)


def _bins(problem: CapacityProblem, groups: UnitPlan, kits: KitArrays) -> ToolBins:
    user_starts = offsets(np.bincount(kits.members, minlength=len(kits.needs)))
    users = owners(kits.starts)[np.argsort(kits.members, kind="stable")]
    slots = whole_limits([problem.machines[group.machine].slots for group in groups])
    capacity = group_sizes(groups).astype(float) * FULL
    scale = max(1.0, float(kits.needs[kits.members, 0].sum() / len(kits.operations)))
    return ToolBins(kits.starts, kits.members, user_starts, users, kits.needs, slots, kits.stock, capacity, scale)


def _as_near(problem: CapacityProblem, groups: UnitPlan, kits: KitArrays, items: WorkItems, near: UnitPlan) -> Flags:
    """The choices whose operation is loaded in the plan near by. A machine that has lost units loses its emptiest."""
    loaded = np.zeros((len(groups), len(kits.operations) + 1), bool)
    waiting = sorted(near, key=lambda group: -slots_taken(problem, group.operations))
    for machine in range(len(problem.machines)):
        new = (index for index, group in enumerate(groups) if group.machine == machine)
        for index, old in zip(new, (group for group in waiting if group.machine == machine), strict=False):
            loaded[index, np.searchsorted(kits.operations, sorted(old.operations))] = True
    return loaded[items.group, items.operation]


def _draw(items: WorkItems, favoured: Flags, seed: int) -> Ints:
    """A choice for each item: a kind's items are dealt round its favoured choices, or all given one at random."""
    random, chosen = np.random.default_rng(seed), np.zeros_like(items.kind)
    for own in rows_by(items.kind, len(items.choice_of)):
        first, last = items.first[own[0]], items.last[own[0]]
        liked = first + np.flatnonzero(favoured[first:last])
        chosen[own] = np.resize(liked, len(own)) if len(liked) else random.integers(first, last)
    return chosen


def _repaired(problem: CapacityProblem, plan: UnitPlan) -> tuple[UnitPlan, Floats]:
    """Items are coarse: where only time is short, fuller magazines and a finer sharing may do."""
    if within_limits(problem, plan):
        magazines = Magazines(problem, plan)
        for unit, group in enumerate(plan):
            for operation in sorted(problem.machines[group.machine].operations):
                magazines.load(unit, operation)
        return magazines.plan, lacking(problem, magazines.plan)
    lack = np.zeros(len(problem.machines))
    for group in plan:
        if group.operations:
            slots = max(problem.machines[group.machine].slots, 1)
            lack[group.machine] += max(1e-9, slots_taken(problem, group.operations) / slots - 1)
    return plan, lack
