"""The machines' waits. A queue smooths the work that it passes on, so the waits of a network depend on one another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints, ranges
from cellwright.solvers.lead_times.jobs import Jobs, rounding_variance
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.sources import sources
from cellwright.solvers.lead_times.waiting import chance_of_waiting, ratio, wait_per_variance

# An overloaded queue acts on the others as one with this load would.
_FULLEST = 0.999
_SOURCE_ROUNDS, _NETWORK_ROUNDS = 4, 30
_PAIRS_AT_ONCE = 2_000_000
OPT = {"network": 1, "burst": 1.0, "tau": 0.0, "pow": 1.0}


@dataclass(frozen=True)
class MachineWaits:
    """By queue: the mean `wait` of a batch's first job, and the `chance` that it waits at all."""

    wait: Floats
    chance: Floats


def machine_waits(network: OpenNetwork, jobs: Jobs, held: Floats, held_variance: Floats) -> MachineWaits:
    """A job holds its machine for the time `held`, by visit."""
    visits, servers = network.visits, network.queues.servers
    size, work, job_rate = len(servers), jobs.count * held, jobs.rate * jobs.count

    def by_queue(values: Floats) -> Floats:
        return np.bincount(visits.queue, values, size)

    offered = by_queue(jobs.rate * work)
    busy = np.minimum(offered, _FULLEST * servers)
    squares = by_queue(job_rate * (held**2 + held_variance))
    per_variance = wait_per_variance(servers, busy, np.maximum(ratio(squares * by_queue(job_rate), offered**2) - 1, 0))
    # What no other queue shares: the times that are drawn, the choice of a queue, and the number of jobs.
    rounded = np.where(jobs.count < 1, rounding_variance(1 / jobs.count) * jobs.count**3, rounding_variance(jobs.count))
    noise = by_queue(job_rate * held_variance + jobs.rate * ((1 - visits.share) * work**2 + rounded * jobs.fixed**2))
    streams = sources(network, jobs, work)
    own = np.minimum(ratio(streams.rate * streams.work, offered[streams.queue]), 1)
    variance = streams.rate * streams.work**2
    index = np.ones(len(variance))
    for _ in range(_SOURCE_ROUNDS if (streams.scv != 1).any() else 0):
        memory = ratio(
            per_variance * (noise + np.bincount(streams.queue, variance * index, size)) * servers, servers - busy
        )
        index = streams.scv + (1 - streams.scv) * (1 - own) * _as_if_random(2 * streams.rate * memory[streams.queue])
    burst = OPT["burst"] * ratio(np.bincount(streams.queue, streams.rate * streams.burst, size), 2 * offered * servers)
    raw = noise + np.bincount(streams.queue, variance * index, size)
    per_variance = per_variance + ratio(burst, raw)

    place, period = _places(network, offered > 0), network.queues.period
    shape = (period.max() + 1, place.max() + 1, place.max() + 1)
    row = (period * shape[1] + place) * shape[1]
    deviation = np.sqrt(variance * index)
    first = np.searchsorted(streams.stream, streams.stream)
    covariance = np.zeros(np.prod(shape))
    for one, other in _pairs(first, np.searchsorted(streams.stream, streams.stream, "right") - first):
        at = row[streams.queue[one]] + place[streams.queue[other]]
        covariance += np.bincount(at, deviation[one] * deviation[other], len(covariance))
    covariance += np.bincount(row + place, noise, len(covariance))
    first, upstream = np.searchsorted(jobs.lot, jobs.lot), np.zeros(np.prod(shape))
    content = ratio(visits.share * jobs.timed, offered[visits.queue])
    for later, earlier in _pairs(first, np.searchsorted(visits.stop, visits.stop) - first):
        at = row[visits.queue[later]] + place[visits.queue[earlier]]
        upstream += np.bincount(at, (jobs.rate * work)[later] * content[earlier], len(upstream))
    factor = np.bincount(period * shape[1] + place, per_variance * (offered > 0), shape[0] * shape[1])
    smoothed = _smoothed(covariance.reshape(shape), upstream.reshape(shape), factor.reshape(shape[:2]))[period, place]
    wait = per_variance * (smoothed if OPT["network"] else raw)
    return MachineWaits(np.where((offered > 0) & (offered >= servers), np.inf, wait), chance_of_waiting(servers, busy))


def _as_if_random(events: Floats) -> Floats:
    """How far an even stream acts like a random one, on a queue that remembers so many of its events."""
    inverse = 1 / np.clip(events, 1e-9, 1e3)
    return np.asarray(1 / np.tanh(inverse) - 1 / inverse)


def _places(network: OpenNetwork, working: np.ndarray) -> Ints:
    """Each working queue's number within its period. The others, which add nothing, have 0."""
    queues = np.flatnonzero(working)
    queues = queues[np.argsort(network.queues.period[queues], kind="stable")]
    period, place = network.queues.period[queues], np.zeros(len(working), np.int64)
    place[queues] = np.arange(len(queues)) - np.searchsorted(period, period)
    return place


def _pairs(first: Ints, count: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each row with so many others from its `first`, a few million pairs at a time."""
    cuts = np.flatnonzero(np.diff(np.cumsum(count) // _PAIRS_AT_ONCE)) + 1
    for rows in np.split(np.arange(len(first)), cuts):
        yield np.repeat(rows, count[rows]), ranges(first[rows], count[rows])


def _smoothed(covariance: Floats, upstream: Floats, per_variance: Floats) -> Floats:
    """[period, queue]: the variance of the work as each queue meets it."""
    diagonal = np.arange(covariance.shape[1])
    reflection = np.linalg.inv(np.eye(len(diagonal)) + upstream)
    noise = reflection @ covariance @ reflection.swapaxes(1, 2)
    own = np.maximum(reflection[:, diagonal, diagonal], 1 / (1 + upstream[:, diagonal, diagonal]))
    met = np.zeros_like(noise)
    met[:, diagonal, diagonal] = covariance[:, diagonal, diagonal] * own
    for _ in range(_NETWORK_ROUNDS):
        wait = (per_variance * met[:, diagonal, diagonal]) ** OPT["pow"] + 1e-300
        quicker = wait[:, None, :] / (wait[:, :, None] + wait[:, None, :])
        flow, weight = reflection @ (quicker * met), own[:, :, None] * quicker
        met += (noise - flow - flow.swapaxes(1, 2)) / (weight + weight.swapaxes(1, 2))
        met[:, diagonal, diagonal] = np.maximum(met[:, diagonal, diagonal], 0)
    return met[:, diagonal, diagonal]
