"""The vehicles' load and wait. The more loads wait, the nearer the next one is, and the less a vehicle runs empty."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.lead_times.problem import LOADS_IN_VIEW, OpenNetwork


@dataclass(frozen=True)
class Transport:
    """By queue of vehicles: those `busy`, a load's `wait` for one, its `empty` run to the load, and their `travel`."""

    busy: Floats
    wait: Floats
    empty: Floats
    travel: Floats


def transport(network: OpenNetwork) -> Transport:
    """Each queue of vehicles is a birth-and-death chain of the loads that wait or ride."""
    moves, stops, queues = network.moves, network.stops, network.queues
    trips = np.maximum(stops.trips, network.lots.releases[stops.lot])[moves.stop] * moves.share
    figures = np.zeros((4, len(queues.servers)))
    order = np.argsort(moves.carrier, kind="stable")
    carriers, first = np.unique(moves.carrier[order], return_index=True)
    for queue, rows in zip(carriers, np.split(order, first[1:]), strict=False):
        if queue < 0:
            continue
        rate, pace, share = (
            trips[rows].sum() / network.period_length,
            queues.pace[queue],
            trips[rows] / trips[rows].sum(),
        )
        empty = pace * _empty_runs(network.empty_time, moves.origin[rows], moves.destination[rows], share)
        loaded = pace * moves.time[rows] @ share
        time = loaded + empty
        squares = (pace * moves.time[rows] + empty[0]) ** 2 @ share * (1 + network.exponential)
        busy, waiting = _chain(rate, time, queues.servers[queue])
        wait = waiting / rate * squares / (2 * time[0] ** 2)
        figures[:, queue] = busy, wait, max(busy / rate - loaded, 0), trips[rows] @ moves.distance[rows]
    return Transport(*figures)


def _empty_runs(empty_time: Floats, origin: Ints, destination: Ints, share: Floats) -> Floats:
    """The mean run from where a load was dropped to the nearest of 1, 2, ... loads, each where any load may start."""
    starts, ends = (np.bincount(place, share, len(empty_time)) for place in (origin, destination))
    times = empty_time[np.ix_(ends > 0, starts > 0)]
    order = np.argsort(times, axis=1, kind="stable")
    chance = starts[starts > 0][order]
    # The chance that one load is at least this far, and the further time that this takes.
    as_far = np.cumsum(chance[:, ::-1], axis=1)[:, ::-1].ravel()
    further = (np.diff(np.take_along_axis(times, order, axis=1), prepend=0) * ends[ends > 0, None]).ravel()
    runs = np.empty(LOADS_IN_VIEW)
    for loads in range(LOADS_IN_VIEW):
        further *= as_far
        runs[loads] = further.sum()
    return runs


def _chain(rate: float, time: Floats, vehicles: int) -> tuple[float, float]:
    """The mean vehicles busy and loads waiting, where a trip takes `time[n - 1]` if n loads wait."""
    if rate * time[-1] >= vehicles:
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
