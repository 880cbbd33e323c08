"""One period's plant and its state, as the records that the simulation's event loop works on.

A *stay* is a batch at one stop of its route. A *job* is what a machine does in one go: usually a stay, but a part of
one or several together where a step has batches or charges of its own. A *task* is a job, a load on its way, or a claim
on components. Times of work are before a queue's `pace`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Floats, Ints, offsets
from cellwright.solvers.lead_times.problem import LOADS_IN_VIEW, OpenNetwork

Records = NDArray[Any]

# Of each kind. The most take a few gigabytes together.
_FEWEST_RECORDS, _MOST_RECORDS = 1024, 8_000_000


class TooManyLoads(Exception):
    """More is in process at once than the memory should hold."""


class SimulatedShop(NamedTuple):
    """`first_x` and `end_x` bound a range of rows. `head`, `tail` and `next` chain rows, and -1 is no row."""

    run: Records
    lots: Records
    stops: Records
    ways: Records
    legs: Records
    uses: Records
    queues: Records
    groups: Records
    vehicles: Records
    empty_time: Floats
    events: Records
    stays: Records
    tasks: Records
    spare_stays: Ints
    spare_tasks: Ints


def _records(count: int, whole: str = "", real: str = "", **filled: Any) -> Records:
    """So many records with these whole and real fields, all 0 but those that are `filled`."""
    fields = [(name, np.int64) for name in whole.split()] + [(name, np.float64) for name in real.split()]
    records = np.zeros(count, np.dtype(fields, align=True))
    for name, values in filled.items():
        records[name] = values
    return records


def _bounds(name: str, owner: Ints, count: int) -> dict[str, Ints]:
    first = offsets(np.bincount(owner, minlength=count))
    return {f"first_{name}": first[:-1], f"end_{name}": first[1:]}


def empty_shop(network: OpenNetwork) -> SimulatedShop:
    """The plant before its first release."""
    lots, stops, queues, components = network.lots, network.stops, network.queues, network.components
    ways, legs, way_stop = _ways(network)
    # Releases for the output station come on their own. Assemblies order the others.
    own = lots.releases * lots.output / lots.finished
    used = np.argsort(components.stop, kind="stable")
    batches = components.pieces / (lots.finished / lots.releases)[components.lot]
    fleets = queues.servers * np.isin(np.arange(len(queues.servers)), legs["carrier"])
    loads = stops.trips / lots.releases[stops.lot]
    # The most records that one event may take: for a route and its claims, a batch's jobs, or a job's loads.
    leaving = np.ceil(np.maximum(1 / ways["jobs"], 1)) * (np.roll(loads, -1)[way_stop] + 2)
    reserve = np.bincount(stops.lot).max() + len(used) + ways["jobs"].max() + leaving.max() + 2 * loads.max() + 8
    shop = SimulatedShop(
        run=_records(
            1,
            "events scheduled unfinished free_stays free_tasks reserve servers exponential loads_in_view",
            "now start end give_up arrival_scv",
            reserve=reserve,
            servers=queues.servers.sum(),
            exponential=network.exponential,
            loads_in_view=LOADS_IN_VIEW,
            arrival_scv=network.arrival_cv**2,
        ),
        # A component's stock is counted in batches: `reserved`, `ordered` and `made` so far. Claims stand in its line.
        lots=_records(
            len(own),
            "first_stop end_stop head tail ordered made released finished",
            "interval wait_before reserved lead_time work_time queue_time move_time delay_time component_time",
            **_bounds("stop", stops.lot, len(own)),
            head=-1,
            interval=np.divide(network.period_length, own, out=np.zeros(len(own)), where=own > 0),
            wait_before=lots.wait_before,
        ),
        stops=_records(
            len(loads),
            "first_way end_way first_use end_use",
            "loads",
            **_bounds("way", way_stop, len(loads)),
            **_bounds("use", components.stop, len(loads)),
            loads=loads,
        ),
        ways=ways,
        legs=legs,
        uses=_records(
            len(used),
            "lot",
            "batches",
            lot=components.lot[used],
            batches=(batches / lots.releases[stops.lot[components.stop]])[used],
        ),
        queues=_records(
            len(fleets),
            "idle crew head tail first_vehicle end_vehicle served",
            "pace mtbf mttr attended busy waited travel",
            **{name: getattr(queues, name) for name in ("crew", "pace", "mtbf", "mttr", "attended")},
            **_bounds("vehicle", np.repeat(np.arange(len(fleets)), fleets), len(fleets)),
            idle=queues.servers,
            head=-1,
        ),
        # By visit: the `count` of stays that wait there until `size` of them make one job.
        groups=_records(len(network.visits.stop), "head count size"),
        vehicles=_records(fleets.sum(), "place", "idle_since"),
        empty_time=np.ascontiguousarray(network.empty_time),
        events=_records(0, "number kind subject", "time"),
        # Of its `loads`, so many are `sent` and have `arrived`; the last sets out when `due`, if that is known (or -1).
        # Of its `jobs`, so many are `ready`, `issued` to the queue and `done`. `missing` counts components, `held` is
        # a job that waits for a late load, and `factor` is the drawn time over the mean.
        stays=_records(
            0,
            "lot way next partner measured ordered loads sent arrived jobs ready issued done missing held",
            "released ready_since due factor",
        ),
        # A job has `work`, of which some is `attended`, and some that of one `piece`. It has `lost` time in queues
        # and repairs `since` it was issued.
        tasks=_records(0, "stay next leg vehicle first", "since joined work attended piece lost reserved"),
        spare_stays=np.zeros(0, np.int64),
        spare_tasks=np.zeros(0, np.int64),
    )
    return with_room(shop)


def with_room(shop: SimulatedShop) -> SimulatedShop:
    """The shop with more stays or tasks if they are running low, and room for all the events that these can have."""
    run = shop.run[0]
    for name in (name for name in ("stays", "tasks") if run[f"free_{name}"] < 2 * run["reserve"]):
        old = getattr(shop, name)
        count = len(old) + max(len(old), 2 * run["reserve"], _FEWEST_RECORDS)
        if count > _MOST_RECORDS:
            raise TooManyLoads
        spare = np.append(getattr(shop, f"spare_{name}")[: run[f"free_{name}"]], np.arange(len(old), count))
        run[f"free_{name}"] = len(spare)
        grown: dict[str, Any] = {name: _padded(old, count), f"spare_{name}": _padded(spare, count)}
        shop = shop._replace(**grown)
    # Each stay and task has two events at most. Each lot has two more, and each person one.
    events = 2 * (len(shop.stays) + len(shop.tasks) + len(shop.lots)) + run["servers"]
    return shop._replace(events=_padded(shop.events, events)) if events > len(shop.events) else shop


def _padded(rows: Records, count: int) -> Records:
    longer = np.zeros(count, rows.dtype)
    longer[: len(rows)] = rows
    return longer


def _ways(network: OpenNetwork) -> tuple[Records, Records, Ints]:
    """Each way to reach a stop and do its work, the legs of those ways by vehicle, and each way's stop."""
    moves, visits = network.moves, network.visits
    ends = np.stack([moves.stop, moves.origin, moves.destination])
    first = np.flatnonzero(np.diff(ends, prepend=-1).any(axis=0))
    carried = np.flatnonzero(moves.carrier >= 0)
    legs = {name: getattr(moves, name)[carried] for name in ("carrier", "origin", "destination", "time", "distance")}
    if len(first):
        number = {key: visit for visit, key in enumerate(zip(visits.stop.tolist(), visits.queue.tolist(), strict=True))}
        keys = zip(moves.stop[first].tolist(), moves.queue[first].tolist(), strict=True)
        stop, visit = moves.stop[first], np.array([number.get(key, -1) for key in keys])
        leg = np.searchsorted(carried, np.append(first, len(moves.stop)))
        route = {name: getattr(moves, name)[first] for name in ("origin", "destination", "share")}
        route |= {"first_leg": leg[:-1], "end_leg": leg[1:]}
    else:
        stop, visit, route = visits.stop, np.arange(len(visits.stop)), {"share": visits.share}
    ways = _records(
        len(stop),
        "origin destination first_leg end_leg queue group overlaps",
        "share wait_time jobs job_setup job_charge batch_setup run_time piece_time",
        **route,
        **{name: np.append(values, none)[visit] for name, (values, none) in _work(network).items()},
        group=visit,
        wait_time=network.stops.wait_time[stop],
    )
    return ways, _records(len(carried), "carrier origin destination", "time distance", **legs), stop


def _work(network: OpenNetwork) -> dict[str, tuple[Any, float]]:
    """By visit, and for a stop without one: a batch's `jobs`, each job's own times, and the batch's times."""
    visits, stops = network.visits, network.stops
    releases = network.lots.releases[stops.lot[visits.stop]]
    oven, setups = visits.charge_time > 0, visits.setups / releases
    run_time = visits.run_time * stops.pieces[visits.stop] / releases
    waits_for_more = stops.own_batch[visits.stop] & (visits.setup_time > 0)
    jobs = np.where(oven, visits.charges / releases, np.where(waits_for_more, setups, np.maximum(setups, 1)))
    return {
        "queue": (np.where(oven | (run_time + visits.setup_time > 0), visits.queue, -1), -1),
        "overlaps": (~oven & (jobs >= 1), 0),
        "jobs": (jobs, 1),
        "job_setup": (np.where(oven, 0, visits.setup_time * setups / jobs), 0),
        "job_charge": (visits.charge_time, 0),
        "batch_setup": (np.where(oven, visits.setup_time * setups, 0), 0),
        "run_time": (run_time, 0),
        "piece_time": (visits.run_time, 0),
    }
