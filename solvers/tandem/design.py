"""Turns a plan by pools into a design by units."""

import heapq
from itertools import groupby

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.tandem.problem import FREE, Design, Plan, TandemProblem

# A share below this is a solver's rounding error.
_NEGLIGIBLE = 1e-9


def pinned_plan(problem: TandemProblem) -> Plan | None:
    """The plan that the user has given in full, if nothing is left to decide."""
    kinds, work = problem.kinds, problem.work
    if FREE in kinds.cell or FREE in problem.space.cell_site:
        return None
    if (np.add.reduceat(work.most, work.first_option[:-1]) > 1 + _NEGLIGIBLE).any():
        return None
    return Plan(kinds.count[:, None] * problem.may_stand, problem.may_host.argmax(axis=1), work.most)


def design_of(problem: TandemProblem, plan: Plan) -> Design:
    work, sites = problem.work, problem.site_count
    unit_site = np.repeat(np.tile(np.arange(sites), len(plan.units)), plan.units.ravel())
    options = np.flatnonzero(plan.share > _NEGLIGIBLE)
    step, share = work.step_of_option[options], plan.share[options]
    pool = _pools(plan, work.kind[options], plan.site[step])
    size = plan.units.ravel()
    first_unit = np.cumsum(size) - size
    alone = size[pool] == 1
    rows = [np.column_stack([step[alone], first_unit[pool[alone]], share[alone]])]
    time, period = share * work.time[options], work.period_of_option[options]
    order = np.lexsort((-time, pool, period))
    order = order[~alone[order]]
    shared = zip(*(column[order].tolist() for column in (period, pool, step, share, time)), strict=True)
    for (_, at), lots in groupby(shared, key=lambda row: row[:2]):
        units = range(first_unit[at], first_unit[at] + size[at])
        rows.append(np.array(_spread([lot[2:] for lot in lots], units, problem.kinds.usable[at // sites])))
    table = np.concatenate(rows)
    return Design(unit_site, table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2])


def _pools(plan: Plan, kind: Ints, site: Ints) -> Ints:
    """A pinned share whose unit stands elsewhere stays with its unit, so that the evaluator sees the split."""
    there = np.where(plan.units[kind, site] > 0, site, plan.units.argmax(axis=1)[kind])
    return kind * int(plan.units.shape[1]) + there


def _spread(lots: list[tuple[int, float, float]], units: range, usable: float) -> list[tuple[int, int, float]]:
    """Longest first, each (step, share, time) goes to the idlest unit, and is split only where it does not fit."""
    limit = max(usable, sum(time for _, _, time in lots) / len(units))
    idlest = [(0.0, 0, unit) for unit in units]
    rows = []
    for step, share, time in lots:
        left = 1.0
        while left:
            load, taken, unit = heapq.heappop(idlest)
            fits = not idlest or load + left * time <= limit * (1 + _NEGLIGIBLE)
            part = left if fits else (limit - load) / time
            rows.append((step, unit, share * part))
            if fits:
                heapq.heappush(idlest, (load + part * time, taken + 1, unit))
            left -= part
    return [row for row in rows if row[2] > 0]
