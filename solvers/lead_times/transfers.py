"""A batch that moves in several loads: how its steps overlap, and how far its last load trails its first."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.jobs import Jobs
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.waiting import behind_own


@dataclass(frozen=True)
class Transfers:
    """By visit: the time `saved` by starting before the last load is there, and the last job's wait `behind` the first.

    By stop: the last load's wait behind the others for a vehicle, `trailing`.
    """

    saved: Floats
    behind: Floats
    trailing: Floats


def transfers(network: OpenNetwork, jobs: Jobs, trip: Floats, load: Floats) -> Transfers:
    """`trip` is each move's time for a vehicle, and `load` each queue's."""
    stops, visits, moves, servers = network.stops, network.visits, network.moves, network.queues.servers
    count, others = len(stops.lot), np.minimum(load, 1)

    def by_stop(values: Floats) -> Floats:
        return sums(visits.stop, visits.share * values, count)

    # The share of a batch that follows its first load into a stop, its first load out of it, and its first job.
    loads = np.maximum(stops.trips / network.lots.releases[stops.lot], 1)
    onward = np.append(np.diff(stops.lot) == 0, False) * np.roll(1 - 1 / loads, -1)
    later_in, later_out = (1 - 1 / loads)[visits.stop], onward[visits.stop]
    later_jobs = np.maximum(1 - 1 / jobs.count, 0)
    work = jobs.time - jobs.repairs
    sending = jobs.overlap * jobs.time * (1 - ratio(jobs.setup, work)) * later_out
    # A batch starts as soon as it can run without a break.
    early, usable = np.roll(by_stop(sending), 1)[visits.stop], jobs.setup + (work - jobs.setup) * later_in
    saved = ratio(early * usable, early + usable) if network.exponential else np.minimum(early, usable)

    # The time from the first load to the last, as they set out for each stop. Each round carries it one stop further.
    spread, no_work = np.zeros(count), 1 - by_stop(jobs.timed.astype(float))
    ride = np.flatnonzero((moves.carrier >= 0) & (loads[moves.stop] > 1))
    fleet, stop, split = moves.carrier[ride], moves.stop[ride], np.flatnonzero(jobs.count > 1)
    queue, behind, between = visits.queue[split], np.zeros(len(work)), np.zeros(len(work))
    for _ in range(np.bincount(stops.lot).max()):
        trailing = behind_own(loads[stop], trip[ride], servers[fleet], others[fleet], spread[stop])
        trailing = sums(stop, moves.share[ride] * trailing, count)
        between[split] = (spread + trailing)[visits.stop[split]] * np.minimum(ratio(later_jobs, later_in)[split], 1)
        behind[split] = behind_own(jobs.count[split], jobs.time[split], servers[queue], others[queue], between[split])
        leaving = by_stop(sending + (between + behind) * np.minimum(ratio(later_out, later_jobs), 1))
        before, spread = spread, np.roll(leaving + no_work * (spread + trailing) * (onward > 0), 1)
        if np.allclose(before, spread, rtol=1e-3, atol=0):
            break
    return Transfers(saved * jobs.overlap, behind, trailing)
