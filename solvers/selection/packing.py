"""Packs operations into the magazines of a given number of units.

The work is cut into lots, each of which one group does in every period.
"""

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.problem import CapacityProblem, UnitGroup, UnitPlan
from cellwright.solvers.capacity.sections import fully_loaded
from cellwright.solvers.capacity.sharing import group_sizes, lacking, on_groups, usable_by_group
from cellwright.solvers.capacity.tooling import KitArrays, Magazines, slots_taken, whole_limits, within_limits
from cellwright.solvers.capacity.work import PLAIN, rows_by
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.selection.annealing import HOT, LOTS_PER_UNIT, WARM, Lots, Room, State, anneal
from cellwright.solvers.solved import Limits

_CHAINS = 2
_FEWEST_MOVES_A_LOT, _MOST_MOVES = 300, 16_000_000


def pack(
    problem: CapacityProblem, counts: Ints, limits: Limits, effort: float, near: UnitPlan | None = None
) -> tuple[UnitPlan, Floats]:
    """The best plan found with these counts, and the units that each machine seems to lack.

    The search starts from a plan `near` by, which may have other counts, or else at random.
    """
    groups, kits = fully_loaded(problem, counts), KitArrays.of(problem)
    lots, room = _lots(problem, groups, kits), _room(problem, groups, kits)
    size = int((lots.last - lots.first).sum())
    moves = limits.scaled(
        max(_FEWEST_MOVES_A_LOT * len(lots.kind), effort * min(_MOST_MOVES, 1000 * size + 6 * size**2))
    )
    favoured, hot = _favoured(problem, groups, kits, lots, near or ()), HOT if near is None else WARM

    def chain(seed: int, stop: StopFlag) -> tuple[float, Ints]:
        best, trail = _draw(lots, favoured, seed), np.zeros((len(lots.kind) + 1, 2), np.int64)
        return anneal(seed, stop, moves, hot, lots, room, State.empty(lots, room), best, trail), best

    penalty, chosen = min(run_chains(chain, _CHAINS, limits)[0], key=lambda found: found[0])
    loaded: list[set[int]] = [set() for _ in groups]
    for group, operation in zip(lots.group[chosen].tolist(), lots.operation[chosen].tolist(), strict=True):
        loaded[group].update(kits.operations[operation : operation + 1])
    plan = tuple(
        UnitGroup(group.machine, group.count, frozenset(its)) for group, its in zip(groups, loaded, strict=True)
    )
    return _mended(problem, plan) if penalty else (plan, np.zeros(len(counts)))


def _lots(problem: CapacityProblem, groups: UnitPlan, kits: KitArrays) -> Lots:
    work = on_groups(problem.work, groups)[0].in_units(usable_by_group(problem, groups))
    kinds, choice = work.alike()
    load = np.zeros((len(kinds), work.periods))
    np.add.at(load, (choice, work.period), work.time)
    count = np.maximum(1, np.ceil(kinds.least(load.max(axis=1)) * LOTS_PER_UNIT)).astype(np.int64)
    kind = np.repeat(np.arange(kinds.jobs), count)
    first = kinds.starts[kind]
    choice_of = np.full((kinds.jobs, len(groups)), -1)
    choice_of[kinds.job, kinds.place] = np.arange(len(kinds))
    operation = np.searchsorted(kits.operations, kinds.operation)
    operation[kinds.operation == PLAIN] = len(kits.operations)
    return Lots(
        kind, first, first + kinds.choices[first], kinds.place, operation, load / count[kinds.job, None], choice_of
    )


def _room(problem: CapacityProblem, groups: UnitPlan, kits: KitArrays) -> Room:
    user_starts = np.concatenate([[0], np.cumsum(np.bincount(kits.members, minlength=len(kits.needs)))])
    users = np.repeat(np.arange(len(kits.starts) - 1), np.diff(kits.starts))[np.argsort(kits.members, kind="stable")]
    slots = whole_limits([problem.machines[group.machine].slots for group in groups])
    capacity, scale = (
        group_sizes(groups).astype(float) * FULL,
        max(1.0, kits.needs[kits.members, 0].sum() / len(kits.operations)),
    )
    return Room(kits.starts, kits.members, user_starts, users, kits.needs, slots, kits.stock, capacity, float(scale))


def _favoured(problem: CapacityProblem, groups: UnitPlan, kits: KitArrays, lots: Lots, near: UnitPlan) -> Flags:
    """The choices whose operation is loaded in the plan near by. A machine that has lost units loses its emptiest."""
    loaded = np.zeros((len(groups), len(kits.operations) + 1), bool)
    waiting = sorted(near, key=lambda group: -slots_taken(problem, group.operations))
    for machine in range(len(problem.machines)):
        new = (index for index, group in enumerate(groups) if group.machine == machine)
        for index, old in zip(new, (group for group in waiting if group.machine == machine), strict=False):
            loaded[index, np.searchsorted(kits.operations, sorted(old.operations))] = True
    return loaded[lots.group, lots.operation]


def _draw(lots: Lots, favoured: Flags, seed: int) -> Ints:
    """A choice for each lot: a kind's lots are dealt round its favoured choices, or all given one at random."""
    random, chosen = np.random.default_rng(seed), np.zeros_like(lots.kind)
    for own in rows_by(lots.kind, len(lots.choice_of)):
        first, last = lots.first[own[0]], lots.last[own[0]]
        liked = first + np.flatnonzero(favoured[first:last])
        chosen[own] = np.resize(liked, len(own)) if len(liked) else random.integers(first, last)
    return chosen


def _mended(problem: CapacityProblem, plan: UnitPlan) -> tuple[UnitPlan, Floats]:
    """Lots are coarse: where only time is short, fuller magazines and a finer sharing may do."""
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
