"""Runs of the open simulation, and what they add up to. It shares only the problem with the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.lead_times.events import advance
from cellwright.solvers.lead_times.problem import LeadTimes, OpenNetwork
from cellwright.solvers.lead_times.records import Records, SimulatedShop, empty_shop, with_room
from cellwright.solvers.solved import Limits

# A run measures about this many jobs and trips.
_TASKS = 200_000
# It also lasts for this many releases of the rarest lot, and this many times the longest route with no queues.
_RELEASES, _ROUTES = 3, 5
# The warm-up is this share of the measured time, and also at least `_ROUTES` long.
_WARM_UP = 0.25
# So many events pass between two looks at the time limit.
_EVENTS = 200_000
_MEASURED = ("work_time", "queue_time", "move_time", "delay_time", "component_time")


@dataclass(frozen=True)
class Replication:
    """The totals of the lots and the queues over the `span` of time that one run of a period measured."""

    lots: Records
    queues: Records
    span: float


def simulate(network: OpenNetwork, seed: int, limits: Limits, span: float | None = None) -> Replication | None:
    """One run of a network of one period, or None if time ran out. `span` is the time to measure, if not the usual."""
    shop = empty_shop(network)
    tasks, route = _size(network, shop)
    rarest = _RELEASES / network.lots.releases.min()
    span = span or max(network.period_length * max(limits.scaled(_TASKS) / tasks, rarest), _ROUTES * route)
    run = shop.run[0]
    run["start"] = max(_WARM_UP * span, _ROUTES * route)
    run["end"] = run["start"] + span
    # Releases go on until every measured batch is through. Only a queue that grows without end takes this long.
    run["give_up"] = 2 * run["end"]
    while limits.seconds_left:
        if advance(shop, _EVENTS, seed):
            return Replication(shop.lots, shop.queues, span)
        shop, seed = with_room(shop), -1
    return None


def _size(network: OpenNetwork, shop: SimulatedShop) -> tuple[float, float]:
    """A period's jobs and trips, and roughly the longest time that a batch takes if it meets no queue."""
    ways, releases = shop.ways, network.lots.releases
    stop = np.repeat(np.arange(len(shop.stops)), shop.stops["end_way"] - shop.stops["first_way"])
    lot = network.stops.lot[stop]
    tasks = (ways["jobs"] + np.maximum(shop.stops["loads"][stop], 1)) * ways["share"] @ releases[lot]
    work = (ways["job_setup"] + ways["job_charge"] + ways["run_time"]) * shop.queues["pace"][ways["queue"]]
    gathering = np.maximum(1 / ways["jobs"] - 1, 0) * network.period_length / releases[lot]
    routes = np.bincount(lot, (work + gathering + ways["wait_time"]) * ways["share"]) + network.lots.wait_before
    return float(tasks), float(routes.max())


def pooled(network: OpenNetwork, runs: Sequence[Replication]) -> tuple[LeadTimes, Floats]:
    """The means of two or more runs, and by lot half the width of the lead time's 95% interval.

    A lot's figures are NaN if no run released it, and infinite if a batch never got through.
    """
    from scipy.special import stdtrit

    lots, queues = np.stack([run.lots for run in runs]), np.stack([run.queues for run in runs])
    finished, span = lots["finished"].sum(axis=0), sum(run.span for run in runs)
    with np.errstate(divide="ignore", invalid="ignore"):
        times = {name: lots[name].sum(axis=0) / finished for name in ("lead_time", *_MEASURED)}
        # The interval of a ratio, as runs differ in their number of batches.
        residuals = (lots["lead_time"] - times["lead_time"] * lots["finished"]) / lots["finished"].mean(axis=0)
        load = queues["busy"].sum(axis=0) / span / network.queues.servers
    half = stdtrit(len(runs) - 1, 0.975) * residuals.std(axis=0, ddof=1) / np.sqrt(len(runs))
    # What is left is the wait for the rest of the batch. Overlapping steps can hide a queue behind it.
    rest = times.pop("lead_time") - sum(times.values())
    hidden = np.minimum(np.maximum(-rest, 0), times["queue_time"])
    times["work_time"] = times["work_time"] + np.minimum(rest + hidden, 0)
    times["queue_time"] = np.where(finished < lots["released"].sum(axis=0), np.inf, times["queue_time"] - hidden)
    wait = queues["waited"].sum(axis=0) / np.maximum(queues["served"].sum(axis=0), 1)
    travel = queues["travel"].sum(axis=0) / span * network.period_length
    return LeadTimes(**times, batch_time=np.maximum(rest, 0), load=load, wait=wait, travel=travel), half
