"""What can be said of a problem without solving it."""

import math

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.tandem.problem import TandemProblem


def least_time(problem: TandemProblem, times: Floats) -> Floats:
    """By period: every trip at the quickest that the possible sites of its two steps allow.

    Steps with the same set of possible sites share a pattern, so that each pair of sets is looked at once.
    """
    work, sites = problem.work, problem.site_count
    hosts = np.zeros((len(work.label) + 2, sites + 2), bool)
    hosts[:-2, :sites], hosts[-2, sites], hosts[-1, sites + 1] = problem.may_host, True, True
    packed = np.packbits(hosts, axis=1)
    _, sample, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    onward = np.array([times[row].min(axis=0) for row in hosts[sample]])
    quickest = np.array([onward[:, row].min(axis=1) for row in hosts[sample]]).T
    job, origin, destination, trips = work.moves
    period, time, jobs = work.period[job], trips * quickest[pattern[origin], pattern[destination]], len(work.period)
    return np.asarray(np.bincount(period[:jobs], time[:jobs]) + np.bincount(period[jobs:], time[jobs:]), float)


def units_needed(problem: TandemProblem) -> Floats:
    """By step: the fewest units that can do it together."""
    work = problem.work
    each = work.time / problem.kinds.usable[work.kind].clip(min=1e-9)
    return np.ceil(np.minimum.reduceat(each, work.first_option[:-1]) * (1 - TOLERANCE))


def cannot_fit(problem: TandemProblem) -> bool:
    """Whether counting alone proves that there is no plan."""
    kinds, space, transport = problem.kinds, problem.space, problem.transport
    cells, units = int(min(space.max_cells, problem.site_count)), kinds.count.sum()
    # The roomiest sites, as many as there may be cells.
    room = -np.sort(-space.room)[:cells]
    area = -np.sort(-space.area)[:cells] * (1 + TOLERANCE)
    given = [kinds.count[kinds.cell == cell].sum() for cell in range(len(space.cell_site))]
    if room.sum() < units or area.sum() < kinds.area @ kinds.count or area[0] < kinds.area.max():
        return True
    if max(len(given), space.min_cells) > cells or space.min_cells > units:
        return True
    if max([units_needed(problem).max(), *given]) > room[0]:
        return True
    if not math.isfinite(transport.time.usable) or not len(transport.busy):
        return False
    vehicles = (transport.busy.mean(axis=0), *transport.busy)
    loads = ((least_time(problem, busy) * problem.vehicle_scale).max() for busy in vehicles)
    return any(load > transport.time.usable * (1 + TOLERANCE) for load in loads)


def model_size(problem: TandemProblem) -> int:
    """About as many variables as the exact model has."""
    hosts = problem.may_host.sum(axis=1)
    return int(hosts[:-1] @ hosts[1:] + hosts @ np.diff(problem.work.first_option))
