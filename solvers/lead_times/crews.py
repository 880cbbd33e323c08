"""How long a machine waits for a person: the finite-source queue of machine interference."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.jobs import Jobs
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.waiting import FULLEST, chance_of_waiting, overloaded

# Newton's method takes at most so many steps, and ends with one this short.
_ROUNDS, _SHORT_STEP = 40, 1e-3


@dataclass(frozen=True)
class Interference:
    """By queue: a crew's `busy` people, and a machine's mean `wait` for one of them.

    A machine that runs job after job has `lost` so much time on each, with this `variance`.
    """

    busy: Floats
    wait: Floats
    lost: Floats
    variance: Floats


def interference(network: OpenNetwork, jobs: Jobs, company: Floats) -> Interference:
    """A unit that calls finds the crew as it would be without that unit (the arrival theorem).

    By lot, so many further batches come in the `company` of one.
    """
    queues, size, queue = network.queues, len(network.queues.servers), network.visits.queue
    calls = jobs.rate * jobs.count * (jobs.attended > 0)
    rate, work, squares = (sums(queue, calls * jobs.attended**power, size) for power in range(3))
    tended = np.flatnonzero(work > 0)
    busy, all_units = (sums(queues.crew[tended], x[tended], size) for x in (work, queues.servers))
    wait, lost, variance = np.zeros((3, size))
    too_few = overloaded(queues.servers, busy)
    wait[tended[too_few[queues.crew[tended]]]] = np.inf
    short = tended[(~too_few & (all_units > queues.servers))[queues.crew[tended]]]
    if not len(short):
        return Interference(busy, wait, lost, variance)
    crew, units = queues.crew[short], np.maximum(queues.servers[short], 1)
    people, each = queues.servers[crew], work[short] / units

    def of_crew(by_queue: Floats) -> Floats:
        return sums(crew, by_queue)[crew]

    def of_others(by_unit: Floats) -> Floats:
        return of_crew(units * by_unit) - by_unit

    at_work = _at_work_when_full(crew, units, each, people)
    mean = ratio(of_others(at_work), of_others(at_work * rate[short] / work[short]))
    residual = ratio(of_others(squares[short] / units), of_others(2 * each)) * (1 + network.exponential)
    # Until the first of them is free. This is exact for one person, and for equal times, fixed or exponential.
    first_free = ratio(residual * mean, mean + (people - 1) * residual)
    machine_work = jobs.rate * jobs.count * jobs.time
    running = np.minimum(sums(queue, machine_work, size)[short], FULLEST * units)

    def waiting(together: Floats) -> tuple[Floats, Floats]:
        """The chance of a wait and its mean, where so many further jobs come `together` with one."""
        peakedness = np.minimum(1 + sums(queue, machine_work * together, size)[short] / running, units)
        scatter = peakedness * running * (1 - chance_of_waiting(units / peakedness, running / peakedness))
        # How far the variance of a queue's calling units falls short of their mean, over the crew's work.
        shortfall = np.minimum(work[short] / running, 1) ** 2 * (running - scatter) / busy[crew]
        slowing, own = of_crew(shortfall) / busy[crew], shortfall / work[short]
        chance, ahead = _found_on_calling(slowing, own, all_units[crew], people, busy[crew])
        return chance, chance * first_free + ahead * mean / people

    # Bursts of jobs make units wait, but take nothing from what they can do in the long run.
    chance, steady = waiting(np.zeros(len(queue)))
    bursts = company[jobs.lot] + np.maximum(jobs.count - 1, 0)
    wait[short] = waiting(bursts)[1] if bursts.any() else steady
    # Soon after it had a person, a unit is likely to get one again. The crew is a chain of two states, free and full.
    blocked = ratio(steady, chance)
    again = chance * -np.expm1(-ratio(running / rate[short], blocked * (1 - chance)))
    lost[short], variance[short] = again * blocked, again * (2 - again) * blocked**2
    return Interference(busy, wait, lost, variance)


def crew_backlog(network: OpenNetwork, jobs: Jobs, waits: Floats, dispersion: Floats) -> Floats:
    """By queue of machines: the further wait that a busy crew causes, beyond these `waits` by visit.

    Jobs cannot be done sooner than if they all stood in one line for the crew, with no machine to wait for. That is a
    G/G/c queue, and the machines' `dispersion` is the variability of their jobs.
    """
    queues, calls = network.queues, np.flatnonzero((jobs.attended > 0) & np.isfinite(waits))
    queue, size, people = network.visits.queue[calls], len(queues.servers), np.maximum(queues.servers, 1.0)
    crew, work = queues.crew[queue], (jobs.rate * jobs.count * jobs.attended)[calls]
    busy = np.minimum(sums(crew, work, size), FULLEST * people)
    variance = sums(crew, work * jobs.attended[calls] * dispersion[queue], size) * (1 + network.exponential)
    least = ratio(chance_of_waiting(people, busy) * variance, 2 * busy * (people - busy))
    lacking = np.maximum(least - ratio(sums(crew, work * waits[calls], size), busy), 0)
    tended = np.unique(queue)
    short = sums(queues.crew[tended], queues.servers[tended], size) > queues.servers
    return sums(tended, (lacking * short)[queues.crew[tended]], size)


def _at_work_when_full(crew: Ints, units: Ints, each: Floats, people: Ints) -> Floats:
    """The chance that a unit is one of those that call when just one has to wait. A unit has one person at most."""

    def called(log_factor: Floats) -> tuple[Floats, Floats]:
        chance = 1 / (1 + np.exp(-log_factor) / each)
        return sums(crew, units * chance)[crew], sums(crew, units * chance * (1 - chance))[crew]

    # Where those are all the units, the odds must still be finite.
    calling = np.minimum(people + 1, FULLEST * sums(crew, units)[crew])
    return np.asarray(1 / (1 + np.exp(-_root(called, calling, np.zeros(len(crew)))) / each))


def _root(rising: Callable[[Floats], tuple[Floats, Floats]], wanted: Floats, start: Floats) -> Floats:
    """Where a function, which returns its value and its slope, has the `wanted` value. Steps are at most 1 long."""
    for _ in range(_ROUNDS):
        value, slope = rising(start)
        step = np.clip((wanted - value) / np.maximum(slope, np.finfo(float).eps), -1, 1)
        start = start + step
        if abs(step).max() < _SHORT_STEP:
            break
    return start


def _found_on_calling(slowing: Floats, own: Floats, units: Floats, people: Ints, busy: Floats) -> tuple[Floats, Floats]:
    """The chance that a call finds nobody free, and the calls that wait before it, with so many people `busy`.

    Each unit that is calling lowers the rate of new calls by the share `slowing`, and the caller itself by its `own`.
    With N equal units on their own, both are 1 / N, and this is M/M/c//N.
    """
    calling = np.arange(units.max() + 1)
    served = np.minimum(calling, people[:, None])

    def weights(first: Floats, most: Floats) -> Floats:
        calls = np.maximum(first[:, None] - slowing[:, None] * calling[:-1], 0) * (calling[:-1] < most[:, None])
        with np.errstate(divide="ignore"):
            return np.hstack([np.zeros((len(units), 1)), np.cumsum(np.log(calls / served[:, 1:]), axis=1)])

    def chances(logs: Floats) -> Floats:
        relative = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(relative / relative.sum(axis=1, keepdims=True))

    def at_work(log_rate: Floats) -> tuple[Floats, Floats]:
        chance = chances(every + np.outer(log_rate, calling))
        mean = (chance * served).sum(axis=1)
        return mean, (chance * served) @ calling - mean * (chance @ calling)

    every = weights(np.ones(len(units)), units)
    log_rate = _root(at_work, busy, np.log(busy))
    found = chances(weights(1 - own, units - 1) + np.outer(log_rate, calling))
    return (found * (calling >= people[:, None])).sum(axis=1), (found * (calling - served)).sum(axis=1)
