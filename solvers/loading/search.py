"""Our own heuristic for the loading of a section."""

from copy import deepcopy
from itertools import compress

import numpy as np

from cellwright.factory.arrays import Flags
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.problem import UnitPlan, loaded_with
from cellwright.solvers.capacity.sharing import lacking, share_work
from cellwright.solvers.capacity.tooling import KitArrays, whole_limits
from cellwright.solvers.capacity.work import PLAIN
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.loading.annealing import CHAINS, MOST_MOVES, MOVES_A_PAIR, LoadingPairs, LoadingState, anneal
from cellwright.solvers.loading.problem import LoadingProblem
from cellwright.solvers.loading.published import load_greedily
from cellwright.solvers.solved import Limits


def search_loading(problem: LoadingProblem, so_far: UnitPlan, limits: Limits) -> UnitPlan:
    """The best of the loading so far, and of searches from the start and from today's loading if that still works."""
    found = [so_far, *_search_from(problem, problem.start, limits)]
    today = load_greedily(problem, problem.current)
    if any(group.operations for group in problem.current) and not lacking(problem.section, today).any():
        found += [today, *_search_from(problem, today, limits)]
    return max(found, key=problem.rank)


def _search_from(problem: LoadingProblem, start: UnitPlan, limits: Limits) -> list[UnitPlan]:
    """Each chain's best loading, filled up greedily."""
    groups, kits = problem.everything, KitArrays.of(problem.section)
    listed = [(unit, operation) for unit, group in enumerate(groups) for operation in sorted(group.operations)]

    def flags(plan: UnitPlan) -> Flags:
        return np.array([operation in plan[unit].operations for unit, operation in listed])

    unit, operation = np.array(listed, np.int64).T.copy()
    operation = np.searchsorted(kits.operations, operation)
    pair_of = np.full((len(groups), len(kits.operations)), -1)
    pair_of[unit, operation] = np.arange(len(listed))
    machine = np.array([group.machine for group in groups], np.int64)
    today = flags(problem.current)
    pairs = LoadingPairs(unit, operation, today, pair_of, machine, kits.starts, kits.members, kits.needs)
    empty, moves = _empty_state(problem, start, pairs, kits), min(MOVES_A_PAIR * len(listed), MOST_MOVES)

    def chain(seed: int, stop: StopFlag) -> UnitPlan:
        best = flags(start)
        anneal(seed, stop, limits.scaled(moves), pairs, deepcopy(empty), best)
        return loaded_with(groups, compress(listed, best))

    return [load_greedily(problem, plan) for plan in run_chains(chain, CHAINS, limits)[0]]


def _empty_state(problem: LoadingProblem, start: UnitPlan, pairs: LoadingPairs, kits: KitArrays) -> LoadingState:
    """Nothing loaded yet, and the work where the start has it. Even work that takes no time keeps some pair busy."""
    section, count, units = problem.section, len(pairs.unit), len(start)
    work, sharing = section.work, share_work(section, start)
    load = sharing.share * (work.in_units(section.usable).time[sharing.row] + 1e-12)
    period, operation = work.period[sharing.row], work.operation[sharing.row]
    busy, free_time = np.zeros((count, work.periods)), np.full((units, work.periods), FULL)
    np.subtract.at(free_time, (sharing.group, period), load)
    tooled = operation != PLAIN
    pair = pairs.pair_of[sharing.group[tooled], np.searchsorted(kits.operations, operation[tooled])]
    np.add.at(busy, (pair, period[tooled]), load[tooled])
    return LoadingState(
        loaded=np.zeros(count, bool),
        busy=busy,
        cover=np.array([problem.elsewhere.get(each, 0) for each in kits.operations], np.int64),
        user_count=np.zeros((units, len(kits.needs)), np.int64),
        free_slots=whole_limits([section.machines[group.machine].slots for group in start]),
        free_stock=kits.stock,
        free_time=free_time,
        members=np.zeros_like(pairs.pair_of),
        size=np.zeros(units, np.int64),
        position=np.zeros(count, np.int64),
    )
