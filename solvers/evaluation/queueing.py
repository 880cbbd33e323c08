"""The product-form solution of a closed network with multi-server stations, by Buzen's convolution.

Every sum has positive terms only and is kept as a logarithm, so that hundreds of servers and thousands of pallets
neither overflow nor cancel. Mean value analysis does cancel at such stations.
"""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.evaluation.problem import NetworkMeasures, QueueingNetwork

MOST_PALLETS = 50_000
# The search for enough pallets starts at this many for each server, and multiplies by it.
_GROWTH = 4


@dataclass(frozen=True)
class _StationWeights:
    """The log weight of 0, 1, ... pallets at a station, up to one for each server. Each further pallet adds `step`."""

    weights: Floats
    step: float


def throughput_curve(network: QueueingNetwork, pallets: int) -> Floats:
    """Pallets per unit of time with 1, 2, ... `pallets` in the plant."""
    constants = _no_station(pallets)
    for station in _stations(network):
        constants = _with_station(constants, station)
    return np.exp(-np.diff(constants)) * network.limit


def pallets_for(network: QueueingNetwork, throughput: float) -> int | None:
    """The fewest pallets that give this throughput, or None if no number up to `MOST_PALLETS` does."""
    # At its limit a bottleneck must never wait, which only a network of one station achieves.
    if throughput > network.limit * (1 + 1e-9 if len(network.work) == 1 else 1 - 1e-9):
        return None
    pallets = 0
    while pallets < MOST_PALLETS:
        pallets = min(_GROWTH * max(pallets, int(network.servers.sum())), MOST_PALLETS)
        if len(enough := np.flatnonzero(throughput_curve(network, pallets) >= throughput * (1 - 1e-9))):
            return int(enough[0]) + 1
    return None


def solve_network(network: QueueingNetwork, pallets: int) -> NetworkMeasures:
    """The steady state with so many pallets. Each station is convolved with those before it and those after it."""
    stations, none = _stations(network), _no_station(pallets)
    before = list(accumulate(stations, _with_station, initial=none))
    after = list(accumulate(stations[:0:-1], _with_station, initial=none))[::-1]
    total = before[-1]
    occupancies = [_occupancy(*around, total[-1]) for around in zip(stations, before, after, strict=False)]
    busy, waiting = np.array(occupancies).T
    throughput = math.exp(total[-2] - total[-1]) * network.limit
    return NetworkMeasures(throughput, float((busy + waiting).sum()) / throughput, busy, busy + waiting)


def _stations(network: QueueingNetwork) -> list[_StationWeights]:
    """Time is scaled so that the bottleneck's step is zero."""
    return [
        _StationWeights(np.append(0, np.log(work / np.arange(1, servers + 1)).cumsum()), math.log(work / servers))
        for work, servers in zip(network.work * network.limit, network.servers.tolist(), strict=True)
    ]


def _no_station(pallets: int) -> Floats:
    return np.append(0, np.full(pallets, -np.inf))


def _with_station(constants: Floats, station: _StationWeights) -> Floats:
    """The log normalising constants for 0, 1, ... pallets, of a network with one more station."""
    size, full = len(constants), len(station.weights) - 1
    joined = np.full(size, -np.inf)
    joined[full:] = _geometric(constants[: max(size - full, 0)], station.step) + station.weights[full]
    for count in range(min(full, size)):
        joined[count:] = np.logaddexp(joined[count:], constants[: size - count] + station.weights[count])
    return joined


def _geometric(constants: Floats, step: float) -> Floats:
    """The convolution with 1, r, r², ..., where `step` is log r."""
    slope = step * np.arange(len(constants))
    return np.asarray(np.logaddexp.accumulate(constants - slope) + slope)


def _occupancy(station: _StationWeights, before: Floats, after: Floats, total: float) -> tuple[float, float]:
    """The mean busy servers and waiting pallets, from the constants of the stations before this one and after it."""
    full = len(station.weights) - 1

    def share(earlier: Floats, weight: float, held: int) -> float:
        """The probability of the states in which the other stations share all but `held` of the pallets."""
        rest = max(len(after) - held, 0)
        return float(np.exp(earlier[:rest] + after[:rest][::-1] + weight - total).sum())

    queued = _geometric(before, station.step)
    busy = sum(count * share(before, station.weights[count], count) for count in range(1, full))
    busy += full * share(queued, station.weights[full], full)
    return busy, share(_geometric(queued, station.step), station.weights[full] + station.step, full + 1)
