"""How long a machine waits for a person: the finite-source queue of machine interference."""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.lead_times.jobs import Jobs
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.waiting import ratio

_BISECTIONS = 24
# The logarithm of a unit's calls for a person, in the time that one takes, lies within this of 0.
_LOG_RANGE = 12.0


def crew_waits(network: OpenNetwork, jobs: Jobs) -> tuple[Floats, Floats]:
    """By queue: the busy people of a crew, and the mean wait for one of them; infinite if they are too few."""
    queues, queue = network.queues, network.visits.queue
    size, calls = len(queues.servers), jobs.rate * jobs.count * (jobs.attended > 0)
    tended = np.flatnonzero(queues.crew >= 0)
    if not len(tended):
        return np.zeros(size), np.zeros(size)

    def by_crew(by_machine: Floats) -> Floats:
        return np.bincount(queues.crew[tended], by_machine[tended], size)

    work = np.bincount(queue, calls * jobs.attended, size)
    busy, rate = by_crew(work), by_crew(np.bincount(queue, calls, size))
    squares = by_crew(np.bincount(queue, calls * jobs.attended**2, size)) * (1 + network.exponential)
    # Units that call unequally often interfere as much as this many equal ones.
    units = ratio(busy**2, by_crew(ratio(work**2, queues.servers * 1.0)))
    wait = np.where((busy > 0) & (busy >= queues.servers), np.inf, 0.0)
    short = np.flatnonzero((busy > 0) & (busy < queues.servers) & (units > queues.servers))
    if len(short):
        waiting = _units_waiting(units[short], queues.servers[short] * 1.0, busy[short])
        wait[short] = waiting / rate[short] * (squares * rate)[short] / (2 * busy[short] ** 2)
    return busy, wait


def _units_waiting(units: Floats, people: Floats, busy: Floats) -> Floats:
    """Their mean number in M/M/c//N, with the calls as frequent as keeps so many people `busy`."""
    calling = np.arange(np.ceil(units.max()) + 1)
    served = np.minimum(calling, people[:, None])
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(units[:, None] - calling[:-1], 0) / served[:, 1:])
    weights = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    log_rate = np.zeros(len(units))
    for step in _LOG_RANGE / 2 ** np.arange(1, _BISECTIONS):
        logs = weights + log_rate[:, None] * calling
        chance = np.exp(logs - logs.max(axis=1, keepdims=True))
        chance /= chance.sum(axis=1, keepdims=True)
        log_rate += step * np.sign(busy - (chance * served).sum(axis=1))
    return np.asarray((chance * (calling - served)).sum(axis=1))
