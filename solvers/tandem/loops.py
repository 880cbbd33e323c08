"""Derives tandem loops, their transfer points and their times from the distances between stops.

As in Ko's example, a vehicle drives either way round its loop and waits at a terminal, and two loops meet at a stop
that both serve.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cellwright.factory.arrays import Floats

# Two loops meet if the gap between them is no more than this times the widest gap that must be bridged anyway.
_NEAR = 1.2


@dataclass(frozen=True)
class LoopDriving:
    """A vehicle's speed with and without a load, and its time to pick one up and set it down."""

    speed: float
    empty_speed: float
    handling_time: float


def plan_loops(distance: Floats, count: int) -> list[list[int]]:
    """`count` loops, each a tour of stops, that together join every stop to every other."""
    apart = (distance + distance.T) / 2
    zones = _zones(apart, list(range(len(apart))), count)
    stops = [list(zone) for zone in zones]
    for one, other in _neighbours(apart, zones):
        host, guest = sorted((one, other), key=lambda zone: (len(zones[zone]), len(stops[zone])))
        stops[host].append(zones[guest][apart[np.ix_(zones[host], zones[guest])].min(axis=0).argmin()])
    return [_tour(apart, served) for served in stops if len(served) > 1]


def loop_times(distance: Floats, loops: list[list[int]], driving: LoopDriving) -> tuple[Floats, Floats]:
    """The service time of the quickest chain of loops between every two stops, and each vehicle's time in it.

    They are [origin, destination] and [vehicle, origin, destination]. A loop's terminal is its most central stop.
    """
    size = len(distance)
    service, busy = np.where(np.eye(size), 0.0, np.inf), np.zeros((size, size, len(loops)))
    for vehicle, loop in enumerate(loops):
        along = _along(distance, loop)
        terminal = (along + along.T).sum(axis=1).argmin()
        carry = along[terminal][:, None] / driving.empty_speed + driving.handling_time + along / driving.speed
        leg, back = np.full((size, size), np.inf), np.zeros(size)
        leg[np.ix_(loop, loop)], back[loop] = carry, along[:, terminal] / driving.empty_speed
        quicker = leg < service
        service[quicker], busy[quicker] = leg[quicker], 0
        busy[quicker, vehicle] = (leg + back)[quicker]
    # Floyd and Warshall's shortest paths, which here carry each vehicle's time along.
    for transfer in range(size):
        through = service[:, transfer, None] + service[transfer]
        origin, destination = np.nonzero(through < service * (1 - 1e-9))
        service[origin, destination] = through[origin, destination]
        busy[origin, destination] = busy[origin, transfer] + busy[transfer, destination]
    return service, busy.transpose(2, 0, 1)


def _zones(apart: Floats, stops: list[int], count: int) -> list[list[int]]:
    """Halve the stops across the line between the two that are farthest apart, until there are `count` zones."""
    if count == 1:
        return [stops]
    one, other = divmod(int(apart[np.ix_(stops, stops)].argmax()), len(stops))
    ordered = sorted(stops, key=lambda stop: apart[stops[one], stop] - apart[stops[other], stop])
    half = count // 2
    cut = len(stops) * half // count
    return _zones(apart, ordered[:cut], half) + _zones(apart, ordered[cut:], count - half)


def _neighbours(apart: Floats, zones: list[list[int]]) -> list[tuple[int, int]]:
    """The pairs of zones that meet: those of a shortest spanning tree, and others about as near with none between.

    The tree is Kruskal's. SciPy's would take a gap of zero for no edge, and its order of pairs decides the loops.
    """
    gap = np.array([[apart[np.ix_(one, other)].min() for other in zones] for one in zones])
    group, widest, pairs = np.arange(len(zones)), 0.0, []
    for one, other in sorted(combinations(range(len(zones)), 2), key=lambda pair: gap[pair]):
        if group[one] != group[other]:
            group[group == group[one]], widest = group[other], gap[one, other]
            pairs.append((one, other))
    direct = (pair for pair in combinations(range(len(zones)), 2) if gap[pair] <= widest * _NEAR)
    return pairs + [
        (one, other)
        for one, other in direct
        if (one, other) not in pairs and np.maximum(gap[one], gap[other]).min() >= gap[one, other]
    ]


def _tour(apart: Floats, stops: list[int]) -> list[int]:
    """Farthest insertion."""
    tour, left = stops[:1], stops[1:]
    while left:
        stop = left.pop(int(apart[np.ix_(tour, left)].min(axis=0).argmax()))
        after = np.roll(tour, -1)
        tour.insert(int((apart[tour, stop] + apart[stop, after] - apart[tour, after]).argmin()) + 1, stop)
    return tour


def _along(distance: Floats, loop: list[int]) -> Floats:
    """The shorter way round between every two stops of a loop."""
    ways = []
    for legs, sign in ((distance[loop, np.roll(loop, -1)], 1), (distance[np.roll(loop, -1), loop], -1)):
        at = sign * (legs.cumsum() - legs)
        wraps = sign * np.subtract.outer(np.arange(len(loop)), np.arange(len(loop))) > 0
        ways.append(at - at[:, None] + wraps * legs.sum())
    return np.asarray(np.minimum(*ways).clip(min=0))
