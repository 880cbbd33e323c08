"""How long an assembly waits for its components: the mean of the latest of several times."""

import numpy as np

from cellwright.factory.arrays import Floats, ranges
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.sources import batches_ordered

# The chance of still waiting is added up over so many times, up to this many standard deviations beyond a mean.
_POINTS, _DEVIATIONS = 48, 7


def component_waits(network: OpenNetwork, time: Floats, variance: Floats, before: Floats, queueing: Floats) -> Floats:
    """By stop. The route's `time` and `variance` are by stop too, and so much of the time comes `before` its queue.

    `queueing` is by visit: the variance of the wait in its queue.
    """
    stops, lots, components = network.stops, network.lots, network.components
    waits, added = np.zeros(len(time)), np.zeros(len(time))
    if not len(components.lot):
        return waits
    consuming, group = np.unique(components.stop, return_inverse=True)
    start, count = np.searchsorted(stops.lot, stops.lot[consuming]), len(lots.releases)
    endless = ~np.isfinite(time)
    time, before = np.where(endless, 0, time), np.where(endless, 0, before)
    # The last piece comes from a batch ordered just now, or else from one ordered at any time since the one before.
    fresh = np.minimum(batches_ordered(network), 1)[:, None]
    ordered = lots.releases * (1 - lots.output / lots.finished)
    oldest = (1 - fresh) * (network.period_length / ordered[components.lot])[:, None]
    common = _common_variance(network, queueing)
    for _ in range(len(consuming) + 1):
        earlier = [np.append(0, np.cumsum(values)) for values in (time + waits, variance + added)]
        own, own_variance = (so_far[consuming] - so_far[start] for so_far in earlier)
        own, own_deviation = own + before[consuming], np.sqrt(np.maximum(own_variance, 0))
        mean = sums(stops.lot, time + waits, count)[components.lot]
        deviation = np.sqrt(np.maximum(sums(stops.lot, variance + added, count)[components.lot] - common, 0))
        end = own + _DEVIATIONS * own_deviation
        np.maximum.at(end, group, mean + _DEVIATIONS * deviation)
        width = end / _POINTS
        edges = width[:, None] * np.arange(_POINTS + 1)
        at = (edges[group], mean[:, None], deviation[:, None])
        late = _slope(_excess(*at), width[group])
        aged = _slope(_excess_squared(*at) - _excess_squared(at[0] + oldest, *at[1:]), width[group])
        late = fresh * late + (1 - fresh) * ratio(aged, oldest)
        own_late = _slope(_excess(edges, own[:, None], own_deviation[:, None]), width)
        there = 1 - own_late
        np.multiply.at(there, group, 1 - late)
        extra = np.maximum(1 - there - own_late, 0) * width[:, None]
        wait = extra.sum(axis=1)
        spread = (extra * (edges[:, 1:] + edges[:, :-1])).sum(axis=1) - wait * (2 * own + wait)
        stuck = sums(group, sums(stops.lot, endless, count)[components.lot]) > 0
        if np.allclose(wait, waits[consuming], rtol=1e-9, atol=0) and endless[consuming[stuck]].all():
            break
        waits[consuming], added[consuming] = wait, np.maximum(spread, -own_variance)
        endless[consuming[stuck]] = True
    waits[consuming[stuck]] = np.inf
    return waits


def _common_variance(network: OpenNetwork, queueing: Floats) -> Floats:
    """By component: the variance that it has in common with the others of its assembly, from the same queues."""
    visits, components, size = network.visits, network.components, len(network.queues.servers)
    lot, product = network.stops.lot[visits.stop], network.stops.lot[components.stop]
    first = np.searchsorted(lot, components.lot)
    lengths = np.searchsorted(lot, components.lot, "right") - first
    component, visit = np.repeat(np.arange(len(first)), lengths), ranges(first, lengths)
    keys, row = np.unique(component * size + visits.queue[visit], return_inverse=True)
    component, variance = keys // size, sums(row, (visits.share * queueing)[visit])
    chance = np.minimum(sums(row, visits.share[visit]), 1)
    _, meeting = np.unique(product[component] * size + keys % size, return_inverse=True)
    # The others count by how late they may be.
    weight = sums(component, variance, len(first))
    others = sums(product, weight)[product] - weight
    there = sums(meeting, chance * weight[component])[meeting] - chance * weight[component]
    return sums(component, variance * ratio(there, others[component]), len(first))


def _slope(excess: Floats, width: Floats) -> Floats:
    """The mean chance of exceeding the times between two edges."""
    return ratio(-np.diff(excess), width[:, None])


def _excess(at: Floats, mean: Floats, deviation: Floats) -> Floats:
    """E[(T - at)+], where T is a constant plus an exponential time."""
    deviation = np.minimum(deviation, mean)
    past = at - (mean - deviation)
    return np.asarray(np.maximum(-past, 0) + deviation * np.exp(-ratio(np.maximum(past, 0), deviation)))


def _excess_squared(at: Floats, mean: Floats, deviation: Floats) -> Floats:
    """E[(T - at)+ squared] / 2, which is `_excess` added up from `at` on."""
    deviation = np.minimum(deviation, mean)
    short = np.maximum(mean - deviation - at, 0)
    return np.asarray(short**2 / 2 + deviation * _excess(at, mean, deviation))
