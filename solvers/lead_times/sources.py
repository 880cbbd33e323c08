"""Where the variability of the work comes from: releases, orders for components, and batches that are gathered."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints, offsets, ranges
from cellwright.solvers.lead_times.jobs import Jobs, rounding_variance
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.waiting import ratio


@dataclass(frozen=True)
class Sources:
    """Independent streams of events, with a row for each stream and each queue to which its events bring `work`.

    Events come at a `rate`, and `scv` is the squared coefficient of variation of the time between them.
    `squares` adds up the squared work of the batches that an event brings, each for itself.
    """

    stream: Ints
    queue: Ints
    rate: Floats
    scv: Floats
    work: Floats
    burst: Floats


def batches_ordered(network: OpenNetwork) -> Floats:
    """By component: the batches of it that one batch of its assembly consumes."""
    lots, components = network.lots, network.components
    batch = (lots.finished / lots.releases)[components.lot]
    return np.asarray(components.pieces / batch / lots.releases[network.stops.lot[components.stop]])


def sources(network: OpenNetwork, jobs: Jobs, work: Floats) -> Sources:
    """`work` is by visit, for one batch that goes there.

    Whole batches of components, and whole jobs of gathered batches, are a fraction of one for each event, and a
    rounding error. That error never adds up, so it counts as a stream of its own at even intervals.
    """
    lots, stops, visits, components = network.lots, network.stops, network.visits, network.components
    count, rate = len(lots.releases), lots.releases / network.period_length
    own, scv = rate * lots.output / lots.finished, network.arrival_cv**2
    product, ordered = stops.lot[components.stop], batches_ordered(network)
    lot_scv = np.full(count, scv)
    for _ in range(len(product)):
        before = lot_scv
        lot_scv = (own * scv + np.bincount(components.lot, (rate * lot_scv)[product] * ordered**2, count)) / rate
        if np.array_equal(before, lot_scv):
            break
    rounding = np.bincount(components.lot, rate[product] * rounding_variance(ordered), count)
    sold, rounded, gathering = np.flatnonzero(own > 0), np.flatnonzero(rounding > 0), np.flatnonzero(jobs.count < 1)
    gathered = 1 / jobs.count[gathering]
    by_lot, by_stop = offsets(np.bincount(jobs.lot, minlength=count)), np.searchsorted(visits.stop, visits.stop)
    # An assembly starts when its components are there, and so not together with the other components of its product.
    waits = np.isin(components.lot, product)
    order = np.where(waits, 3 * count + np.arange(len(product)), count + product)
    # (stream, rate, scv, lot, first visit, batches)
    kinds = (
        (sold, own[sold], np.full(len(sold), scv), sold, by_lot[sold], np.ones(len(sold))),
        (order, rate[product], lot_scv[product], components.lot, by_lot[components.lot], ordered),
        (
            2 * count + rounded,
            rounding[rounded],
            np.zeros(len(rounded)),
            rounded,
            by_lot[rounded],
            np.ones(len(rounded)),
        ),
        (
            3 * count + len(product) + gathering,
            jobs.rate[gathering] * (gathered - 1) / gathered**2,
            np.zeros(len(gathering)),
            jobs.lot[gathering],
            by_stop[gathering],
            gathered,
        ),
    )
    stream, rates, scvs, lot, first, batches = (np.concatenate(column) for column in zip(*kinds, strict=True))
    lengths = by_lot[lot + 1] - first
    member, visit = np.repeat(np.arange(len(lot)), lengths), ranges(first, lengths)
    size = len(network.queues.servers)
    keys, some, row = np.unique(stream[member] * size + visits.queue[visit], return_index=True, return_inverse=True)
    brought = batches[member] * (visits.share * work)[visit]
    total = np.bincount(row, brought, len(keys))
    # Work that comes at the same moment: that of other lots, and of the lot's further batches.
    _, together = np.unique(member * size + visits.queue[visit], return_inverse=True)
    alone = np.bincount(together, brought)[together]
    several = np.where(stream[member] >= 3 * count + len(product), visits.stop[visit] != visits.stop[first[member]], 1)
    further = np.maximum(batches[member] - 1, 0) * several * ratio(brought, batches[member])
    burst = np.bincount(row, brought * (total[row] - alone + further), len(keys))
    return Sources(keys // size, keys % size, rates[member[some]], scvs[member[some]], total, burst)
