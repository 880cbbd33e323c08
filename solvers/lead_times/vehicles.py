"""The vehicles' load and wait. The more loads wait, the nearer the next one is, and the less a vehicle runs empty."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.jobs import Jobs
from cellwright.solvers.lead_times.problem import LOADS_IN_VIEW, OpenNetwork
from cellwright.solvers.lead_times.sources import Orders
from cellwright.solvers.lead_times.waiting import overloaded

# The empty run is worked out for so many waiting loads, and interpolated between them.
_CHOICES = np.geomspace(1, LOADS_IN_VIEW, 6)


@dataclass(frozen=True)
class Haulage:
    """By queue: the vehicles that are `busy`, a load's mean `wait` for one, and their loaded `travel`.

    By move: a vehicle's time for one `trip`, its empty run included, and the wait from the `call` until it sets out.
    """

    busy: Floats
    wait: Floats
    travel: Floats
    trip: Floats
    call: Floats


def transport(network: OpenNetwork, jobs: Jobs, released: Orders) -> Haulage:
    """Each queue of vehicles is a birth-and-death chain of the loads that wait or ride."""
    moves, stops, queues = network.moves, network.stops, network.queues
    trips = np.maximum(stops.trips, network.lots.releases[stops.lot])[moves.stop] * moves.share
    (busy, wait, travel), (trip, call) = np.zeros((3, len(queues.servers))), np.zeros((2, len(trips)))
    entering, quick = np.diff(stops.lot, prepend=-1)[moves.stop] > 0, _quick_returns(network, jobs, trips)
    order = np.argsort(moves.carrier, kind="stable")
    carriers, first = np.unique(moves.carrier[order], return_index=True)
    for queue, rows in zip(carriers, np.split(order, first[1:]), strict=False):
        if queue < 0:
            continue
        rate, share = trips[rows].sum() / network.period_length, trips[rows] / trips[rows].sum()
        vehicles, loaded = queues.servers[queue], queues.pace[queue] * moves.time[rows]
        starts, ends, stays = (
            sums(place[rows], share * weight, len(network.empty_time))
            for place, weight in ((moves.origin, 1), (moves.destination, 1), (moves.destination, quick[rows]))
        )
        empty = _empty_runs(network.empty_time, starts, ends, np.minimum(stays, starts) * (vehicles == 1))
        time = loaded @ share + queues.pace[queue] * empty
        busy[queue], waiting = _chain(rate, time, vehicles)
        trip[rows] = loaded + busy[queue] / rate - loaded @ share
        travel[queue] = trips[rows] @ moves.distance[rows]
        # The chain has exponential times. Others wait by their second moment, as in M/G/1.
        second_moment = trip[rows] ** 2 @ share * (1 + network.exponential)
        wait[queue] = waiting / rate * second_moment / (2 * (busy[queue] / rate) ** 2)
        if np.isfinite(waiting):
            # The loads of a release, and of the components that it orders, all call at once: M[X]/G/c.
            lot, each = stops.lot[moves.stop[rows[entering[rows]]]], busy[queue] / rate / vehicles
            loads, at_once = _released_together(network, released, lot, trips[rows[entering[rows]]])
            call[rows[entering[rows]]] = np.maximum(at_once - loads, 0)[lot] * each / 2
            pairs = (network.lots.releases * loads) @ np.maximum(at_once - 1, 0) / network.period_length
            wait[queue] += pairs * each**2 / (2 * (1 - rate * time[-1] / vehicles))
        call[rows] += wait[queue]
    return Haulage(busy, wait, travel, trip, call)


def _released_together(network: OpenNetwork, released: Orders, lot: Ints, trips: Floats) -> tuple[Floats, Floats]:
    """By lot: a batch's loads among these first trips, and the mean loads that are released with it, its own too."""
    releases = network.lots.releases
    loads = sums(lot, trips, len(releases)) / releases
    together = sums(released.stream, released.batches * loads[released.lot])[released.stream]
    met = sums(released.lot, released.rate * released.batches * together, len(releases))
    return loads, met / releases * network.period_length


def _quick_returns(network: OpenNetwork, jobs: Jobs, trips: Floats) -> Floats:
    """By move: the chance that the next call is for the batch just dropped, so that a lone vehicle is there already.

    The batch must move whole, find its machine free, and be done before any other load calls.
    """
    stops, visits, moves, queues = network.stops, network.visits, network.moves, network.queues
    load = sums(visits.queue, jobs.rate * jobs.count * jobs.time, len(queues.servers)) / queues.servers.clip(1)
    calls = sums(network.lots.period[stops.lot[moves.stop]], trips * (moves.carrier >= 0), queues.period.max() + 1)
    meanwhile = calls[queues.period[visits.queue]] / network.period_length * (jobs.time + stops.wait_time[visits.stop])
    chance = visits.share * np.maximum(1 - load[visits.queue], 0) * np.exp(-meanwhile) * (jobs.count >= 1)
    whole = stops.trips <= network.lots.releases[stops.lot]
    return np.asarray((sums(visits.stop, chance, len(whole)) * whole)[moves.stop])


def _empty_runs(empty_time: Floats, starts: Floats, ends: Floats, stays: Floats) -> Floats:
    """The mean run from where a load was dropped to the nearest of 1, 2, ... loads, each where any load may start.

    By place: the share of trips that `starts` there, that `ends` there, and that ends where the next one starts.
    """
    times = empty_time[np.ix_(ends > 0, starts > 0)]
    order = np.argsort(times, axis=1, kind="stable")
    chance = starts[starts > 0][order]
    # The chance that one load is at least this far, and the further time that this takes.
    as_far = np.cumsum(chance[:, ::-1], axis=1)[:, ::-1].ravel()
    further = (np.diff(np.take_along_axis(times, order, axis=1), prepend=0) * ends[ends > 0, None]).ravel()
    runs = np.exp(np.outer(_CHOICES, np.log(as_far))) @ further
    alone = stays @ empty_time.diagonal() + ratio((ends - stays) @ empty_time @ (starts - stays), 1 - stays.sum())
    return np.asarray(np.minimum(np.interp(np.log(np.arange(1, LOADS_IN_VIEW + 1)), np.log(_CHOICES), runs), alone))


def _chain(rate: float, time: Floats, vehicles: int) -> tuple[float, float]:
    """The mean vehicles busy and loads waiting, where a trip takes `time[n - 1]` if n loads wait."""
    if overloaded(np.array(vehicles), rate * time[-1]):
        return rate * time[-1], np.inf
    full = rate * time[-1] / vehicles
    steps = np.concatenate([rate * time[0] / np.arange(1, vehicles + 1), rate * time / vehicles])
    logs = np.concatenate([[0], np.cumsum(np.log(steps))])
    chance, present = np.exp(logs - logs.max()), np.arange(len(logs), dtype=float)
    # The last state stands for the geometric tail.
    chance[-1] /= 1 - full
    present[-1] += full / (1 - full)
    chance /= chance.sum()
    return float(chance @ np.minimum(present, vehicles)), float(chance @ np.maximum(present - vehicles, 0))
