"""Each lot's lead time by formulas: the times and waits of its stops, added up along its route."""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.lead_times.arithmetic import ratio, sums
from cellwright.solvers.lead_times.assembly import component_waits
from cellwright.solvers.lead_times.crews import crew_backlog, interference
from cellwright.solvers.lead_times.jobs import visit_jobs
from cellwright.solvers.lead_times.machines import machine_waits
from cellwright.solvers.lead_times.problem import LeadTimes, OpenNetwork
from cellwright.solvers.lead_times.sources import behind_same_lot, orders
from cellwright.solvers.lead_times.transfers import transfers
from cellwright.solvers.lead_times.vehicles import transport


def estimate(network: OpenNetwork) -> LeadTimes:
    """All periods at once."""
    queues, lots, stops, visits, moves = network.queues, network.lots, network.stops, network.visits, network.moves
    size, queue, jobs, released = len(queues.servers), visits.queue, visit_jobs(network), orders(network)
    job_rate, calls, company = jobs.rate * jobs.count * jobs.timed, jobs.attended > 0, released.company(network)

    def by_stop(values: Floats) -> Floats:
        return sums(visits.stop, visits.share * values, len(stops.lot))

    def by_lot(values: Floats) -> Floats:
        return sums(stops.lot, values, len(lots.releases))

    vehicles, crews = transport(network, jobs, released), interference(network, jobs, company)
    held = jobs.time + calls * crews.lost[queue]
    machines = machine_waits(network, jobs, released, held, jobs.variance + calls * crews.variance[queue])
    busy = sums(queue, job_rate * jobs.time, size) + crews.busy + vehicles.busy
    load = np.where(queues.servers > 0, ratio(busy, queues.servers), np.where(busy > 0, np.inf, 0))
    loads = transfers(network, jobs, vehicles.trip, load)

    same_lot, gathering = behind_same_lot(network, jobs, company, jobs.count * held), jobs.partners / (2 * jobs.rate)
    for_machine, for_person = np.where(jobs.timed, machines.wait[queue], 0), np.where(calls, crews.wait[queue], 0)
    backlog = calls * crew_backlog(network, jobs, for_machine + for_person, machines.dispersion)[queue]
    work_time = by_stop(jobs.piece)
    queue_time = by_stop(for_machine + same_lot + backlog + for_person + jobs.repairs)
    batch_time = by_stop(gathering + loads.behind + jobs.time - jobs.repairs - jobs.piece - loads.saved)
    move_time = sums(moves.stop, moves.share * (vehicles.trip + vehicles.call), len(stops.lot)) + loads.trailing
    leading = lots.wait_before[stops.lot] * (np.diff(stops.lot, prepend=-1) > 0)
    # A place in a group is as likely as any other, and the batches that fill it come at random.
    grouping = (same_lot**2 + gathering**2) / 3 + gathering / jobs.rate
    component_time = component_waits(
        network,
        time=work_time + queue_time + batch_time + move_time + leading + stops.wait_time,
        variance=by_stop(jobs.timed * machines.variance[queue] + jobs.variance + grouping),
        before=move_time + leading - by_stop(loads.saved),
        queueing=jobs.timed * machines.variance[queue],
    )

    job_waits = sums(queue, job_rate * (same_lot + backlog + loads.behind / 2), size)
    crew, called = queues.crew[queue[calls]], job_rate[calls]
    crew_wait = ratio(sums(crew, called * for_person[calls], size), sums(crew, called, size))
    return LeadTimes(
        work_time=by_lot(work_time),
        queue_time=by_lot(queue_time),
        batch_time=np.maximum(by_lot(batch_time), 0),
        move_time=by_lot(move_time),
        delay_time=by_lot(leading + stops.wait_time),
        component_time=by_lot(component_time),
        load=load,
        wait=machines.wait + ratio(job_waits, sums(queue, job_rate, size)) + crew_wait + vehicles.wait,
        travel=vehicles.travel,
    )
