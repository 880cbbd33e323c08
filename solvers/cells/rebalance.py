"""Shifts work between groups by a linear program, so that it fits whenever it can."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.cells.pieces import in_units, stakes
from cellwright.solvers.cells.problem import DUST, CellsProblem

# With at most this many options in all periods, the program also runs just to keep more work in its cell.
_CHEAP = 20_000
_SAMPLE = 1_500


def rebalance(problem: CellsProblem, cell: Ints, place: Ints, shares: Floats) -> Floats:
    """New [period, option] shares. Where no shares fit, these overload the groups least."""
    options, shares = problem.options, shares.copy()
    program = _Program(problem, cell, place)
    has_choice = (problem.by_step(options.open) > 1) & (problem.unpinned > 0)
    samples_suffice = True
    for period in np.flatnonzero(has_choice.any(axis=1)).tolist():
        over_bench, over_group = program.overloaded(period, shares[period])
        if not over_group.any() and (shares.size > _CHEAP or not over_bench.any()):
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


class _Program:
    """An option has two columns: its share done in the step's place, and its share done in any other cell."""

    def __init__(self, problem: CellsProblem, cell: Ints, place: Ints) -> None:
        self._problem, self._load, options = problem, in_units(problem), problem.options
        benches, self._bench = np.unique(place[options.step] * problem.groups + options.group, return_inverse=True)
        units = np.bincount(cell * problem.groups + problem.group_of_unit, minlength=benches.max() + 1)
        self._bench_size = units[benches]
        stake = stakes(problem)[0]
        self._stake = (stake / max(stake.mean(), DUST))[options.step] + 0.01

    def overloaded(self, period: int, shares: Floats) -> tuple[Flags, Flags]:
        """The benches, and the groups, that have more work than time."""
        on_bench, on_group = self._loads(period, shares)
        return on_bench > self._bench_size * (1 + DUST), on_group > self._problem.group_size * (1 + DUST)

    def solve(self, period: int, shares: Floats, steps: Ints) -> Floats:
        problem, options = self._problem, self._problem.options
        free = np.flatnonzero(options.open[period] & np.isin(options.step, steps))
        kept = shares.copy()
        kept[free] = options.pinned[period, free]
        on_bench, on_group = self._loads(period, kept)
        load, groups = self._load[period, free], problem.groups
        whole = _rows(np.searchsorted(steps, options.step[free]), np.ones(len(free)), len(steps))
        bench, group = _rows(self._bench[free], load, len(on_bench)), _rows(options.group[free], load, groups)
        matrix = sparse.block_array(
            [[whole, whole, None], [bench, None, None], [group, group, -sparse.eye_array(groups)]], format="csr"
        )
        change = 0.001 * (shares[free] == kept[free])
        overload_price = 1e6 * max(1.0, self._stake.max())
        at_hand = self._bench_size[self._bench[free]] > 0
        answer = linprog(
            np.concatenate(
                [change + ~at_hand * self._stake[free], change + self._stake[free], [overload_price] * groups]
            ),
            A_ub=matrix[len(steps) :],
            b_ub=np.concatenate([np.maximum(self._bench_size - on_bench, 0), problem.group_size - on_group]),
            A_eq=matrix[: len(steps)],
            b_eq=problem.unpinned[period, steps],
        )
        if answer.x is None:
            return shares
        found = answer.x[: len(free)] + answer.x[len(free) : 2 * len(free)]
        kept[free] += np.where(found > DUST, found, 0)
        return kept

    def _loads(self, period: int, shares: Floats) -> tuple[Floats, Floats]:
        load = self._load[period] * shares
        on_group = np.bincount(self._problem.options.group, load, self._problem.groups)
        return np.bincount(self._bench, load).astype(float), on_group.astype(float)


def _rows(row: Ints, value: Floats, rows: int) -> sparse.csr_array:
    return sparse.csr_array((value, (row, np.arange(len(row)))), shape=(rows, len(row)))
