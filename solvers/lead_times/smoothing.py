"""How queues smooth the work that they pass on.

The work that waits at the queues, Z, is taken to be linear: each queue works off Z / W more than usual, where W is its
mean wait. Work for queue j that is still held up at queue i is B[j, i] Z[i]. With N the noise in the work that is
released, (I + B) dZ = -Z / W dt + dN, whose covariance solves a Lyapunov equation. A queue's variance of Z, over
W / 2, is the variance of the work as it meets it. That gives W again, so both are found together.

The solution is exact for Jackson networks, and for two machines in line with fixed times.
"""

from collections.abc import Iterator

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, ranges
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.jobs import Jobs
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.sources import feeders

_ROUNDS = 30
# A period is solved directly if the last round changed its waits by more than this share.
_UNSETTLED = 0.005
# In the direct solution no queue is quicker than this share of the slowest, which keeps the equation well conditioned.
_QUICKEST = 1e-6
_PAIRS_AT_ONCE = 2_000_000


class QueueMatrices:
    """Builds arrays [period, queue, queue] over each period's `working` queues."""

    def __init__(self, network: OpenNetwork, working: Flags) -> None:
        self._network, self._working, period = network, working, network.queues.period
        queues = np.flatnonzero(working)[np.argsort(period[working], kind="stable")]
        # A queue without work adds nothing, so it can share the first place.
        self._place = np.zeros(len(working), np.int64)
        self._place[queues] = np.arange(len(queues)) - np.searchsorted(period[queues], period[queues])
        self._shape = (period.max() + 1, self._place.max() + 1, self._place.max() + 1)
        self._row = period * self._shape[1] + self._place

    def covariance(self, stream: Ints, queue: Ints, deviation: Floats, own: Floats) -> Floats:
        """Of N. Rows are in the order of their `stream`, and a queue has its `own` variance besides."""
        first = np.searchsorted(stream, stream)
        shared = self._products(queue, deviation, first, np.searchsorted(stream, stream, "right"), queue, deviation)
        return np.asarray(shared + self.vectors(own)[:, :, None] * np.eye(self._shape[1]))

    def upstream(self, jobs: Jobs, work: Floats, offered: Floats) -> Floats:
        """B. `work` is each visit's per unit of time, and `offered` each queue's. Components count as upstream."""
        visits, lot = self._network.visits, jobs.lot
        stop, feeder, weight = feeders(self._network)
        start = np.searchsorted(visits.stop, stop)
        lengths = np.searchsorted(lot, self._network.stops.lot[stop], "right") - start
        link, fed = np.repeat(np.arange(len(stop)), lengths), ranges(start, lengths)
        return self._products(
            np.append(visits.queue, visits.queue[fed]),
            np.append(work, work[fed] * weight[link]),
            np.searchsorted(lot, np.append(lot, feeder[link])),
            np.append(np.searchsorted(visits.stop, visits.stop), np.searchsorted(lot, feeder[link], "right")),
            visits.queue,
            ratio(visits.share * jobs.timed, offered[visits.queue]),
        )

    def vectors(self, by_queue: Floats) -> Floats:
        """[period, queue]."""
        return sums(self._row, by_queue * self._working, np.prod(self._shape[:2])).reshape(self._shape[:2])

    def by_queue(self, vectors: Floats) -> Floats:
        """The reverse of `vectors`."""
        return np.asarray(vectors.ravel()[self._row] * self._working)

    def _products(self, queue: Ints, value: Floats, first: Ints, end: Ints, others: Ints, factor: Floats) -> Floats:
        """Adds up each row's `value` times the `factor` of the other rows from its `first` to its `end`."""
        found = np.zeros(np.prod(self._shape))
        for row, other in _pairs(first, end - first):
            at = self._row[queue][row] * self._shape[1] + self._place[others][other]
            found += sums(at, value[row] * factor[other], len(found))
        return found.reshape(self._shape)


def _pairs(first: Ints, count: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each row with so many others from its `first`, a few million pairs at a time."""
    cuts = np.flatnonzero(np.diff(np.cumsum(count) // _PAIRS_AT_ONCE)) + 1
    for rows in np.split(np.arange(len(first)), cuts):
        yield np.repeat(rows, count[rows]), ranges(first[rows], count[rows])


def smoothed_variance(covariance: Floats, upstream: Floats, wait_per_variance: Floats) -> Floats:
    """[period, queue]: the variance of the work as each queue meets it.

    Jacobi's iteration is quick and does all periods at once, but does not settle where routes return many times.
    """
    queue = np.arange(covariance.shape[1])
    reflection = np.linalg.inv(np.eye(len(queue)) + upstream)
    noise = reflection @ covariance @ reflection.swapaxes(1, 2)
    returning = 1 / (1 + upstream[:, queue, queue])
    own, start = np.maximum(reflection[:, queue, queue], returning), covariance[:, queue, queue] * returning
    # The covariance of Z times (1 / W[i] + 1 / W[j]), which stays finite where a wait is 0.
    scaled, variance = start[:, :, None] * np.eye(len(queue)), start
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            wait = wait_per_variance * variance + np.finfo(float).tiny
            quicker = wait[:, None, :] / (wait[:, :, None] + wait[:, None, :])
            flow, weight = reflection @ (quicker * scaled), own[:, :, None] * quicker
            scaled += (noise - flow - flow.swapaxes(1, 2)) / (weight + weight.swapaxes(1, 2))
            # With fixed times, no wait at all also solves the equation, so a variance must not drop there at once.
            scaled[:, queue, queue] = variance = np.maximum(scaled[:, queue, queue], variance / 2)
        settled = abs(wait_per_variance * variance - wait).sum(axis=1) <= _UNSETTLED * wait.sum(axis=1)
    for period in np.flatnonzero(~settled & (wait_per_variance * start).any(axis=1)):
        variance[period] = _solved_directly(reflection[period], noise[period], wait_per_variance[period], start[period])
    return variance


def _solved_directly(reflection: Floats, noise: Floats, wait_per_variance: Floats, unsmoothed: Floats) -> Floats:
    """One period. Where even the linear model has no steady state, the variance stays `unsmoothed`."""
    from scipy.linalg import solve_continuous_lyapunov

    variance, wait = unsmoothed, wait_per_variance * unsmoothed
    for _ in range(_ROUNDS // 2):
        wait = np.maximum(wait, _QUICKEST * wait.max())
        variance = 2 * solve_continuous_lyapunov(reflection / wait, noise).diagonal() / wait
        if not variance.min() >= -_UNSETTLED * variance.max():
            return unsmoothed
        variance = np.maximum(variance, 0)
        wait = np.sqrt(wait * wait_per_variance * variance)
    return variance
