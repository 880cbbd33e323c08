"""Each lot's lead time by formulas: the waits of the queues, added up along its route."""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.lead_times.assembly import component_waits
from cellwright.solvers.lead_times.crews import crew_waits
from cellwright.solvers.lead_times.jobs import rounding_variance, visit_jobs
from cellwright.solvers.lead_times.problem import LeadTimes, OpenNetwork
from cellwright.solvers.lead_times.variability import OPT, machine_waits
from cellwright.solvers.lead_times.vehicles import transport
from cellwright.solvers.lead_times.waiting import behind_own, ratio


def estimate(network: OpenNetwork) -> LeadTimes:
    """All periods at once."""
    queues, lots, stops, visits, moves = network.queues, network.lots, network.stops, network.visits, network.moves
    size, jobs, vehicles = len(queues.servers), visit_jobs(network), transport(network)
    queue, job_rate = visits.queue, jobs.rate * jobs.count

    def by_stop(values: Floats) -> Floats:
        return np.bincount(visits.stop, visits.share * values, len(stops.lot))

    def by_lot(values: Floats) -> Floats:
        return np.bincount(stops.lot, values, len(lots.releases))

    people, crew_wait = crew_waits(network, jobs)
    for_person = np.where(jobs.attended > 0, crew_wait[queues.crew[queue]], 0)
    finite = np.where(np.isfinite(for_person), for_person, 0)
    machines = machine_waits(network, jobs, jobs.time + finite, jobs.variance + finite**2)
    busy = np.bincount(queue, job_rate * jobs.time, size) + people + vehicles.busy
    load = np.where(queues.servers > 0, ratio(busy, queues.servers * 1.0), np.where(busy > 0, np.inf, 0))
    wait = np.where(jobs.timed, machines.wait[queue], 0)
    queue_time = by_stop(wait + for_person + jobs.repairs)

    loads = np.maximum(stops.trips / lots.releases[stops.lot], 1)
    last = np.append(np.diff(stops.lot) > 0, True)
    onward = np.where(last, 1, np.roll(loads, -1))
    ride = np.flatnonzero(moves.carrier >= 0)
    fleet, ride_to = moves.carrier[ride], moves.stop[ride]
    trip = moves.time[ride] * queues.pace[fleet] + vehicles.empty[fleet]
    move_time = np.bincount(ride_to, moves.share[ride] * (trip + vehicles.wait[fleet]), len(loads))
    others = np.clip(load - 0, 0, 1)
    running = jobs.time * (1 - ratio(jobs.setup, jobs.time - jobs.repairs))
    loads_in, loads_out, split = loads[visits.stop], onward[visits.stop], np.maximum(1 - 1 / jobs.count, 0)
    sent = jobs.overlap * running * (1 - 1 / loads_out)
    no_work = 1 - by_stop(jobs.timed * 1.0)
    spread = np.zeros(len(loads))
    for _ in range(np.bincount(stops.lot).max()):
        trailing = behind_own(loads[ride_to], trip, queues.servers[fleet], others[fleet], spread[ride_to])
        trailing = np.bincount(ride_to, moves.share[ride] * trailing, len(loads))
        jobs_spread = (spread + trailing)[visits.stop] * np.minimum(ratio(split, 1 - 1 / loads_in), 1)
        behind = behind_own(jobs.count, jobs.time, queues.servers[queue], others[queue], jobs_spread)
        leaving = by_stop(sent + (jobs_spread + behind) * np.minimum(ratio(1 - 1 / loads_out, split), 1))
        leaving += no_work * (spread + trailing) * (onward > 1)
        before, spread = spread, np.roll(leaving * ~last, 1)
        if np.allclose(before, spread, rtol=1e-3, atol=0):
            break
    head_start = np.roll(by_stop(sent), 1)[visits.stop]
    usable = jobs.setup + (jobs.time - jobs.repairs - jobs.setup) * (1 - 1 / loads_in)
    saved = ratio(head_start * usable, head_start + usable) if network.exponential else np.minimum(head_start, usable)
    gathered = np.maximum(1 / jobs.count, 1)
    gathering = (gathered - 1 + rounding_variance(gathered) / gathered) / (2 * jobs.rate)
    work_time = by_stop(jobs.piece)
    batch_time = by_stop(gathering + behind + jobs.time - jobs.repairs - jobs.piece - saved * jobs.overlap)
    move_time = move_time + trailing
    first = np.roll(last, 1)
    delay_time = stops.wait_time + first * lots.wait_before[stops.lot]

    variance = wait**2 * np.maximum(ratio(np.full(len(wait), 2.0), machines.chance[queue]) - 1, 1)
    variance = np.minimum(variance, wait**2 + 2 * wait * (jobs.time + 0)) if OPT.get("cap") else variance
    variance = by_stop(variance + jobs.variance + gathering**2 / 3 + gathering / jobs.rate)
    total = work_time + queue_time + batch_time + move_time + delay_time
    reached = move_time + first * lots.wait_before[stops.lot] - by_stop(saved * jobs.overlap)
    component_time = component_waits(
        network, total, variance, reached, np.full(len(network.components.lot), OPT.get("apart", 1.0))
    )
    own = ratio(np.bincount(queue, job_rate * behind / 2, size), np.bincount(queue, job_rate * jobs.timed, size))
    return LeadTimes(
        work_time=by_lot(work_time),
        queue_time=by_lot(queue_time),
        batch_time=np.maximum(by_lot(batch_time), 0),
        move_time=by_lot(move_time),
        delay_time=by_lot(delay_time),
        component_time=by_lot(component_time),
        load=load,
        wait=machines.wait + own + crew_wait + vehicles.wait,
        travel=vehicles.travel,
    )
