"""Where the variability of the work comes from: releases, orders for components, and batches that are gathered."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints, offsets, ranges
from cellwright.solvers.lead_times.arithmetic import sums
from cellwright.solvers.lead_times.jobs import Jobs, rounding_variance
from cellwright.solvers.lead_times.problem import OpenNetwork


@dataclass(frozen=True)
class Orders:
    """Independent streams of events, with a row for each `stream` and `lot` of which an event releases `batches`.

    Events come at a `rate`, and `scv` is the squared coefficient of variation of the time between them.
    """

    stream: Ints
    lot: Ints
    batches: Floats
    rate: Floats
    scv: Floats

    def company(self, network: OpenNetwork) -> Floats:
        """By lot: the further batches of it that are released with one, on average."""
        rate = network.lots.releases / network.period_length
        return np.maximum(sums(self.lot, self.rate * self.batches**2, len(rate)) / rate - 1, 0)


@dataclass(frozen=True)
class WorkStreams:
    """The same streams, with a row for each `queue` to which an event brings `work`.

    `together` adds up the products of the work of every two different lots in it. Those lots have `offered` the
    queue so much work per unit of time, by all their streams.
    """

    stream: Ints
    queue: Ints
    rate: Floats
    scv: Floats
    work: Floats
    together: Floats
    offered: Floats


def batches_ordered(network: OpenNetwork) -> Floats:
    """By component: the batches of it that one batch of its assembly consumes."""
    lots, components = network.lots, network.components
    batch = (lots.finished / lots.releases)[components.lot]
    return np.asarray(components.pieces / batch / lots.releases[network.stops.lot[components.stop]])


def orders(network: OpenNetwork) -> Orders:
    """A release orders its components at once, and they theirs.

    Whole batches are ordered, which is the fraction consumed and a rounding error. That error never adds up, so it
    counts as a stream of its own at even intervals.
    """
    lots, components = network.lots, network.components
    count, rate = len(lots.releases), lots.releases / network.period_length
    product, ordered = network.stops.lot[components.stop], batches_ordered(network)
    rounding = sums(components.lot, rate[product] * rounding_variance(ordered), count)
    rates = np.concatenate([rate * lots.output / lots.finished, rounding])
    stream = np.flatnonzero(rates > 0)
    stream, lot, batches = _exploded(network, stream, stream % count, np.ones(len(stream)), ordered)
    return Orders(stream, lot, batches, rates[stream], np.where(stream < count, network.arrival_cv**2, 0))


def feeders(network: OpenNetwork) -> tuple[Ints, Ints, Floats]:
    """(stop, lot, weight): the components, to any depth, that a stop may wait for, and how likely each is last."""
    stops, components, count = network.stops, network.components, len(network.lots.releases)
    product, fresh = stops.lot[components.stop], np.minimum(batches_ordered(network), 1)
    weight = fresh / np.maximum(sums(product, fresh, count), 1)[product]
    return _exploded(network, components.stop, components.lot, weight, weight)


def _exploded(network: OpenNetwork, key: Ints, lot: Ints, amount: Floats, each: Floats) -> tuple[Ints, Ints, Floats]:
    """These rows, and those of the lots' components to any depth, added up by (key, lot). `each` is by component."""
    components, count = network.components, len(network.lots.releases)
    product = network.stops.lot[components.stop]
    order, uses = np.argsort(product, kind="stable"), np.bincount(product, minlength=count)
    levels = [(key * count + lot, amount)]
    while len(lot):
        row, used = np.repeat(np.arange(len(lot)), uses[lot]), order[ranges(offsets(uses)[lot], uses[lot])]
        keys, at = np.unique(key[row] * count + components.lot[used], return_inverse=True)
        key, lot, amount = keys // count, keys % count, sums(at, amount[row] * each[used])
        levels.append((keys, amount))
    keys, at = np.unique(np.concatenate([keys for keys, _ in levels]), return_inverse=True)
    return keys // count, keys % count, sums(at, np.concatenate([amount for _, amount in levels]))


def work_streams(network: OpenNetwork, jobs: Jobs, released: Orders, work: Floats) -> WorkStreams:
    """`work` is by visit, for one batch that goes there.

    Gathering batches into whole jobs is rounding too, and so a stream for the rest of the route.
    """
    visits, size = network.visits, len(network.queues.servers)
    gathering = np.flatnonzero(jobs.count < 1)
    fraction = jobs.count[gathering]
    stream = np.append(released.stream, released.stream.max() + 1 + gathering)
    rate = np.append(released.rate, jobs.rate[gathering] * rounding_variance(fraction))
    scv, batches = np.append(released.scv, 0 * fraction), np.append(released.batches, 1 / fraction)
    first = np.append(np.searchsorted(jobs.lot, released.lot), np.searchsorted(visits.stop, visits.stop[gathering]))
    lengths = np.searchsorted(jobs.lot, np.append(released.lot, jobs.lot[gathering]), "right") - first
    member, visit = np.repeat(np.arange(len(first)), lengths), ranges(first, lengths)
    keys, row = np.unique(member * size + visits.queue[visit], return_inverse=True)
    member, queue, brought = keys // size, keys % size, sums(row, (visits.share * work)[visit])
    offered = brought * (network.lots.releases / network.period_length)[jobs.lot[first]][member]
    brought = brought * batches[member]
    # An assembly starts once its components are there, and so not together with anything else that was ordered.
    at_once = brought * ~np.isin(jobs.lot[first], network.stops.lot[network.components.stop])[member]
    keys, some, row = np.unique(stream[member] * size + queue, return_index=True, return_inverse=True)
    total, member = sums(row, brought), member[some]
    together = sums(row, at_once) ** 2 - sums(row, at_once**2)
    return WorkStreams(keys // size, keys % size, rate[member], scv[member], total, together, sums(row, offered))


def behind_same_lot(network: OpenNetwork, jobs: Jobs, company: Floats, work: Floats) -> Floats:
    """By visit: the mean wait behind batches of the same lot that were ordered together, or left a job together.

    Each queue spaces them by its time for one, so a later queue holds them up only by as much as it is slower.
    """
    stops, visits = network.stops, network.visits
    if not company.any() and not jobs.partners.any():
        return np.zeros(len(work))
    gap, company = visits.share * work / np.maximum(network.queues.servers[visits.queue], 1), company[stops.lot]
    leaving, widest = sums(visits.stop, visits.share * jobs.partners, len(company)), np.zeros(len(company))
    np.maximum.at(widest, visits.stop, gap)
    position, apart = np.arange(len(company)) - np.searchsorted(stops.lot, stops.lot), np.zeros(len(company))
    for here in np.split(np.argsort(position, kind="stable"), np.cumsum(np.bincount(position))[:-1])[1:]:
        regrouped = leaving[here - 1] > company[here - 1]
        company[here] = np.maximum(leaving[here - 1], company[here - 1])
        apart[here] = np.where(regrouped, 0, np.maximum(apart[here - 1], widest[here - 1]))
    ahead = np.maximum(company[visits.stop] - jobs.partners, 0) / 2
    return np.asarray(ahead * np.maximum(gap - apart[visits.stop], 0))
