"""Turns a plan by pools into a design by units."""

import heapq
from itertools import groupby

import numpy as np

from cellwright.factory.arrays import Floats, offsets
from cellwright.solvers.tandem.problem import TandemDesign, TandemPlan, TandemProblem

# A share below this is a solver's rounding error.
_NEGLIGIBLE = 1e-9


def pinned_plan(problem: TandemProblem) -> TandemPlan | None:
    """The plan that the user has given in full, if nothing is left to decide."""
    work = problem.work
    if not problem.is_placed or (np.add.reduceat(work.most, work.first_option[:-1]) > 1 + _NEGLIGIBLE).any():
        return None
    return TandemPlan(problem.kinds.count[:, None] * problem.may_stand, problem.may_host.argmax(axis=1), work.most)


def design_of(problem: TandemProblem, plan: TandemPlan) -> TandemDesign:
    """Each unit's site, and each pool's work spread over its units. Pools are numbered as in `plan.units.ravel()`."""
    work, sites, size = problem.work, problem.site_count, plan.units.ravel()
    unit_site, first_unit = np.repeat(np.arange(len(size)) % sites, size), offsets(size)
    options = np.flatnonzero(plan.share > _NEGLIGIBLE)
    step, kind, share = work.step_of_option[options], work.kind[options], plan.share[options]
    # A pinned share whose unit stands elsewhere stays with its unit, so that the evaluator sees the split.
    site = np.where(plan.units[kind, plan.site[step]] > 0, plan.site[step], plan.units.argmax(axis=1)[kind])
    pool = kind * sites + site
    alone = size[pool] == 1
    rows = [np.column_stack([step[alone], first_unit[pool[alone]], share[alone]])]
    time, period = share * work.time[options], work.period_of_option[options]
    order = np.lexsort((-time, pool, period))
    order = order[~alone[order]]
    shared = zip(*(column[order].tolist() for column in (period, pool, step, share, time)), strict=True)
    for (_, at), lots in groupby(shared, key=lambda row: row[:2]):
        units = range(first_unit[at], first_unit[at + 1])
        rows.append(np.array(_spread([lot[2:] for lot in lots], units, problem.kinds.usable[at // sites])))
    table = np.concatenate(rows)
    return TandemDesign(unit_site, table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2])


def vehicle_load(problem: TandemProblem, design: TandemDesign) -> Floats:
    """[period, vehicle]: busy time. A step that is split between sites sends each its share of the trips."""
    work, (job, origin, destination, trips) = problem.work, problem.work.moves
    at = np.zeros((len(work.label) + 2, problem.site_count + 2))
    np.add.at(at, (design.step, design.unit_site[design.unit]), design.share)
    at[-2:, -2:] = np.eye(2)
    at /= at.sum(axis=1, keepdims=True)
    periods = (np.flatnonzero(work.period[job] == period) for period in range(work.period_count))
    between = [(at[origin[moves]].T * trips[moves]) @ at[destination[moves]] for moves in periods]
    return np.asarray(np.einsum("pod,vod->pv", between, problem.transport.busy))


def _spread(lots: list[tuple[int, float, float]], units: range, usable: float) -> list[tuple[int, int, float]]:
    """Rows of (step, unit, share), from (step, share, time) with the longest first.

    Each goes to the least loaded unit, and is split only where it does not fit.
    """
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
