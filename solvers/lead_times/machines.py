"""The machines' waits, each from the load of its queue and the variance of the work that it meets."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.jobs import Jobs, rounding_variance
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.smoothing import QueueMatrices, smoothed_variance
from cellwright.solvers.lead_times.sources import Orders, WorkStreams, work_streams
from cellwright.solvers.lead_times.waiting import FULLEST, chance_of_waiting, fixed_time_factor, overloaded

_MEMORY_ROUNDS = 4


@dataclass(frozen=True)
class MachineWaits:
    """By queue: the mean `wait` of a batch's first job, and its `variance`.

    `dispersion` is the variance of the work that the queue meets, over what it would be if its jobs came at random.
    """

    wait: Floats
    variance: Floats
    dispersion: Floats


def machine_waits(
    network: OpenNetwork, jobs: Jobs, released: Orders, held: Floats, held_variance: Floats
) -> MachineWaits:
    """By visit, a job keeps its machine for the time `held`.

    The wait is that of Allen and Cunneen, C(c, a) V / (2 a (c - a)), for c servers of which a are busy, and work whose
    variance is V per unit of time. It is exact for M/M/c and M/G/1.
    """
    visits, servers = network.visits, np.maximum(network.queues.servers, 1.0)
    size, work, job_rate = len(servers), jobs.count * held, jobs.rate * jobs.count

    def by_queue(values: Floats) -> Floats:
        return sums(visits.queue, values, size)

    offered, squares = by_queue(jobs.rate * work), by_queue(job_rate * (held**2 + held_variance))
    busy = np.minimum(offered, FULLEST * servers)
    if_waiting = ratio(1, 2 * busy * (servers - busy))
    # What no other queue shares: the times that are drawn, the choice of a queue, and the number of jobs.
    rounded = np.where(jobs.count < 1, rounding_variance(1 / jobs.count) * jobs.count**3, rounding_variance(jobs.count))
    own = by_queue(job_rate * held_variance + jobs.rate * ((1 - visits.share) * work**2 + rounded * jobs.fixed**2))
    streams = work_streams(network, jobs, released, work)
    variance = _stream_variance(streams, own, offered, if_waiting * servers / (servers - busy))
    unsmoothed = own + sums(streams.queue, variance, size)
    matrices = QueueMatrices(network, offered > 0)
    covariance = matrices.covariance(streams.stream, streams.queue, np.sqrt(variance), own)
    upstream = matrices.upstream(jobs, jobs.rate * work, offered)

    # Work that comes in bursts finds several servers busy more often: Hayward's approximation. A return is no burst.
    returns = matrices.by_queue(upstream.diagonal(axis1=1, axis2=2))
    peakedness = np.clip(ratio(unsmoothed, squares * (1 + returns)), 1, servers)
    chance = chance_of_waiting(servers / peakedness, busy / peakedness)
    job_scv = np.maximum(ratio(squares * by_queue(job_rate * jobs.timed), offered**2) - 1, 0)
    per_variance = if_waiting * chance * fixed_time_factor(servers / peakedness, busy / peakedness, job_scv)
    # A component also waits behind half of the others that were ordered with it.
    together = sums(streams.queue, streams.rate * streams.together, size)
    per_variance += ratio(together, 2 * offered * servers * unsmoothed)

    met = matrices.by_queue(smoothed_variance(covariance, upstream, matrices.vectors(per_variance)))
    wait = per_variance * met
    # Those that wait at all do so for an exponential time.
    spread = np.maximum(ratio(2 * wait**2, chance) - wait**2, 0)
    wait[overloaded(network.queues.servers, offered)] = np.inf
    return MachineWaits(wait, spread, ratio(met, squares))


def _stream_variance(streams: WorkStreams, own: Floats, offered: Floats, memory_per_variance: Floats) -> Floats:
    """That of each row's work per unit of time, over as long as its queue remembers: the queue's relaxation time.

    Over a short time, even a regular stream is as random to the others' work as any. Its own meets it as it is.
    """
    at_random = streams.rate * streams.work**2
    uneven, variance = np.flatnonzero(streams.scv != 1), at_random.copy()
    queue, rate, scv = streams.queue[uneven], streams.rate[uneven], streams.scv[uneven]
    share = np.minimum(ratio(streams.offered[uneven], offered[queue]), 1)
    for _ in range(_MEMORY_ROUNDS if len(uneven) else 0):
        memory = memory_per_variance * (own + sums(streams.queue, variance, len(own)))
        variance[uneven] = at_random[uneven] * (share * scv + (1 - share) * _dispersion(scv, rate * memory[queue]))
    return variance


def _dispersion(scv: Floats, events: Floats) -> Floats:
    """A stream's variance over its mean, for a queue that remembers so many of its events: from 1 towards `scv`.

    The times between events are gamma distributed, and a share of the memory is `forgotten` in each.
    """
    scv, events = np.maximum(scv, 1e-9), np.clip(events, 1e-9, 1e4)
    forgotten = -np.expm1(-np.log1p(scv / events) / scv)
    return np.asarray(np.maximum(2 / forgotten - 1 - 2 * events, 0))
