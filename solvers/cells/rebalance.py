"""Shifts work between groups by a linear program, so that it fits whenever it can."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.cells.problem import EPSILON, CellsProblem
from cellwright.solvers.cells.sublots import away_costs, in_units

# With at most this many options in all periods, the program also runs just to keep more work in its cell. A larger one
# first tries a sample of so many steps.
_CHEAP, _SAMPLE = 20_000, 1_500
# Costs, where sending a mean step away costs 1: the least for sending any step away, that of using an option that had
# no work, and that of a unit's overload as a multiple of the dearest step.
_LEAST_AWAY_COST, _CHANGE_COST, _OVERLOAD_FACTOR = 0.01, 0.001, 1e6


def rebalance(problem: CellsProblem, cell: Ints, place: Ints, shares: Floats) -> Floats:
    """New [period, option] shares. Where no shares fit, these overload the groups least."""
    options, shares = problem.options, shares.copy()
    program = _Rebalancing(problem, cell, place)
    has_choice = (problem.by_step(options.open) > 1) & (problem.unpinned > 0)
    samples_suffice = True
    for period in np.flatnonzero(has_choice.any(axis=1)).tolist():
        over_pool, over_group = program.overloaded(period, shares[period])
        if not over_group.any() and (shares.size > _CHEAP or not over_pool.any()):
            continue
        steps = np.flatnonzero(has_choice[period])
        if samples_suffice and len(steps) > 2 * _SAMPLE:
            # A few steps can mostly absorb the overload, and cost a far smaller program.
            sample = np.random.default_rng(period).choice(steps, _SAMPLE, replace=False)
            shares[period] = program.solve(period, shares[period], np.sort(sample))
            if samples_suffice := not program.overloaded(period, shares[period])[1].any():
                continue
        shares[period] = program.solve(period, shares[period], steps)
    return shares


class _Rebalancing:
    """The linear program. A pool is the units of one group in one cell.

    An option has two columns: its share done in the step's place, and its share done in any other cell. A group has one
    for its overload. The rows say that each step is done, and that pools and groups have the time.
    """

    def __init__(self, problem: CellsProblem, cell: Ints, place: Ints) -> None:
        self._problem, self._load, options = problem, in_units(problem), problem.options
        pools, self._pool = np.unique(place[options.step] * problem.groups + options.group, return_inverse=True)
        units = np.bincount(cell * problem.groups + problem.group_of_unit, minlength=pools.max() + 1)
        self._pool_size = units[pools]
        cost = away_costs(problem)[0]
        self._cost = (cost / max(cost.mean(), EPSILON))[options.step] + _LEAST_AWAY_COST

    def overloaded(self, period: int, shares: Floats) -> tuple[Flags, Flags]:
        """The pools, and the groups, that have more work than time."""
        on_pool, on_group = self._loads(period, shares)
        return on_pool > self._pool_size * (1 + EPSILON), on_group > self._problem.group_size * (1 + EPSILON)

    def solve(self, period: int, shares: Floats, steps: Ints) -> Floats:
        """One period's shares by option, with those of these steps chosen anew."""
        problem, options = self._problem, self._problem.options
        free = np.flatnonzero(options.open[period] & np.isin(options.step, steps))
        kept = shares.copy()
        kept[free] = options.pinned[period, free]
        on_pool, on_group = self._loads(period, kept)
        load, groups = self._load[period, free], problem.groups
        whole = _rows(np.searchsorted(steps, options.step[free]), np.ones(len(free)), len(steps))
        pool, group = _rows(self._pool[free], load, len(on_pool)), _rows(options.group[free], load, groups)
        blocks = [[whole, whole, None], [pool, None, None], [group, group, -sparse.eye_array(groups)]]
        matrix = sparse.block_array(blocks, format="csr")
        change = _CHANGE_COST * (shares[free] == kept[free])
        overload = np.full(groups, _OVERLOAD_FACTOR * max(1.0, self._cost.max()))
        at_hand = self._pool_size[self._pool[free]] > 0
        answer = linprog(
            np.concatenate([change + ~at_hand * self._cost[free], change + self._cost[free], overload]),
            A_ub=matrix[len(steps) :],
            b_ub=np.concatenate([np.maximum(self._pool_size - on_pool, 0), problem.group_size - on_group]),
            A_eq=matrix[: len(steps)],
            b_eq=problem.unpinned[period, steps],
        )
        if answer.x is None:
            return shares
        found = answer.x[: len(free)] + answer.x[len(free) : 2 * len(free)]
        kept[free] += np.where(found > EPSILON, found, 0)
        return kept

    def _loads(self, period: int, shares: Floats) -> tuple[Floats, Floats]:
        load = self._load[period] * shares
        on_group = np.bincount(self._problem.options.group, load, self._problem.groups)
        return np.bincount(self._pool, load).astype(float), on_group.astype(float)


def _rows(row: Ints, value: Floats, rows: int) -> sparse.csr_array:
    return sparse.csr_array((value, (row, np.arange(len(row)))), shape=(rows, len(row)))
