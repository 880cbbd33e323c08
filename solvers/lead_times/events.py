"""The simulation's event loop. `records.py` says what each array holds."""

import math
from typing import Any

import numpy as np

from cellwright.solvers.chains import kernel, kernel_helper
from cellwright.solvers.lead_times.records import SimulatedShop

# What an event does, and to which lot, stay, task or queue.
RELEASE, _ORDER, _SET_OUT, _DROP, _READY, _SUPPLIED, _MACHINE_FREE, _PERSON_FREE, _DONE, _FINISH = range(10)
# Stock that falls short by less than this share of a batch is a rounding error.
_DUST = 1e-6


@kernel
def advance(shop: SimulatedShop, events: int, seed: int) -> bool:
    """Handle so many events, or fewer if records run low. True once the run is over. A `seed` of -1 carries on."""
    run = shop.run[0]
    if seed >= 0:
        np.random.seed(seed)
        for lot in range(len(shop.lots)):
            if shop.lots[lot].interval > 0:
                _schedule(shop, np.random.random() * shop.lots[lot].interval, RELEASE, lot)
    for _ in range(events):
        if min(run.free_stays, run.free_tasks) < run.reserve:
            break
        kind, subject = _next_event(shop)
        if run.now >= run.end and (run.unfinished == 0 or run.now >= run.give_up):
            return True
        # One thing leads to the next here and not by nested calls, which take far longer to compile.
        if kind in (_SET_OUT, _DROP):
            if kind == _DROP:
                _drop(shop, subject)
            if _set_out(shop, subject):
                stay = shop.tasks[subject].stay
                jobs = _arrive(shop, stay, run.now - shop.tasks[subject].since)
                _discard_task(shop, subject)
                if jobs > 0:
                    _ready(shop, stay, jobs)
        elif kind in (_READY, _SUPPLIED):
            _ready(shop, subject, 1 if kind == _READY else shop.stays[subject].ready)
        elif kind in (_MACHINE_FREE, _PERSON_FREE):
            task = _call_person(shop, subject) if kind == _MACHINE_FREE else _hand_on(shop, subject)
            if task >= 0:
                _start(shop, task)
        elif kind == _DONE:
            _done(shop, subject)
        elif kind == _FINISH:
            _finish(shop, subject)
        else:
            _release(shop, subject, kind == _ORDER)
    return False


@kernel_helper
def _schedule(shop: SimulatedShop, time: float, kind: int, subject: int) -> None:
    """The events are a binary heap. Those at the same time keep the order in which they were scheduled."""
    run, heap = shop.run[0], shop.events
    at = run.events
    run.events += 1
    run.scheduled += 1
    while at > 0 and heap[(at - 1) // 2].time > time:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    event = heap[at]
    event.time, event.number, event.kind, event.subject = time, run.scheduled, kind, subject


@kernel_helper
def _next_event(shop: SimulatedShop) -> tuple[int, int]:
    run, heap = shop.run[0], shop.events
    run.now, kind, subject = heap[0].time, heap[0].kind, heap[0].subject
    run.events -= 1
    at, last = 0, heap[run.events]
    while 2 * at + 1 < run.events:
        left = 2 * at + 1
        child = left + 1 if left + 1 < run.events and _sooner(heap[left + 1], heap[left]) else left
        if not _sooner(heap[child], last):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = last
    return kind, subject


@kernel_helper
def _sooner(one: Any, other: Any) -> Any:
    return one.time < other.time or (one.time == other.time and one.number < other.number)


@kernel_helper
def _new_task(shop: SimulatedShop, stay: int) -> Any:
    run = shop.run[0]
    run.free_tasks -= 1
    task = shop.spare_tasks[run.free_tasks]
    shop.tasks[task].stay = stay
    return task


@kernel_helper
def _discard_task(shop: SimulatedShop, task: int) -> None:
    shop.spare_tasks[shop.run[0].free_tasks] = task
    shop.run[0].free_tasks += 1


@kernel_helper
def _discard_stay(shop: SimulatedShop, stay: int) -> None:
    shop.spare_stays[shop.run[0].free_stays] = stay
    shop.run[0].free_stays += 1


@kernel_helper
def _whole(mean: float) -> int:
    """One of the two nearest whole numbers, and at least 1, with this mean."""
    return max(1, int(mean + np.random.random()))


@kernel_helper
def _time_factor(shop: SimulatedShop) -> float:
    return -math.log(1 - np.random.random()) if shop.run[0].exponential else 1.0


@kernel_helper
def _measuring(shop: SimulatedShop) -> Any:
    return shop.run[0].start <= shop.run[0].now < shop.run[0].end


@kernel_helper
def _append(tasks: Any, line: Any, task: int) -> None:
    tasks[task].next = -1
    if line.head < 0:
        line.head = task
    else:
        tasks[line.tail].next = task
    line.tail = task


@kernel_helper
def _join(shop: SimulatedShop, queue: int, task: int) -> bool:
    """Whether the task has a server at once. If not, it stands in line."""
    line = shop.queues[queue]
    shop.tasks[task].joined = shop.run[0].now
    line.served += _measuring(shop)
    if line.idle > 0:
        line.idle -= 1
        return True
    _append(shop.tasks, line, task)
    return False


@kernel_helper
def _hand_on(shop: SimulatedShop, queue: int) -> Any:
    """A server comes free: the first task in line, which now has it, or -1."""
    line, run = shop.queues[queue], shop.run[0]
    task = line.head
    if task < 0:
        line.idle += 1
    else:
        line.head, joined = shop.tasks[task].next, shop.tasks[task].joined
        line.waited += (run.now - joined) * (run.start <= joined < run.end)
    return task


@kernel_helper
def _occupy(shop: SimulatedShop, queue: int, since: float, until: float) -> None:
    shop.queues[queue].busy += max(0.0, min(until, shop.run[0].end) - max(since, shop.run[0].start))


@kernel_helper
def _release(shop: SimulatedShop, number: int, ordered: bool) -> None:
    """A batch is released on its own or for an assembly. It draws its route, and reserves its components."""
    run, lot = shop.run[0], shop.lots[number]
    if not ordered:
        gap = np.random.gamma(1 / run.arrival_scv, run.arrival_scv) if run.arrival_scv > 0 else 1.0
        _schedule(shop, run.now + gap * lot.interval, RELEASE, number)
    elif lot.reserved - lot.ordered > _DUST:
        lot.ordered += 1
        _schedule(shop, run.now, _ORDER, number)
    else:
        return
    measured, place, previous = _measuring(shop), -1, -1
    run.unfinished += measured
    lot.released += measured
    for position in range(lot.first_stop, lot.end_stop):
        stop = shop.stops[position]
        run.free_stays -= 1
        index = shop.spare_stays[run.free_stays]
        stay = shop.stays[index]
        stay.way = _choose_way(shop, stop, place)
        way = shop.ways[stay.way]
        place = way.destination
        stay.lot, stay.released, stay.measured, stay.ordered = number, run.now, measured, ordered
        stay.loads, stay.jobs, stay.factor = _whole(stop.loads), _whole(way.jobs), _time_factor(shop)
        stay.sent = stay.arrived = stay.ready = stay.issued = stay.done = 0
        stay.next = stay.partner = stay.held = stay.due = -1
        stay.missing = stop.end_use - stop.first_use
        for use in range(stop.first_use, stop.end_use):
            _reserve(shop, index, shop.uses[use])
        if previous >= 0:
            shop.stays[previous].next = index
        else:
            lot.delay_time += lot.wait_before * measured
            _send(shop, index, stay.loads, run.now + lot.wait_before)
        previous = index


@kernel_helper
def _choose_way(shop: SimulatedShop, stop: Any, place: int) -> int:
    """In proportion to the pieces, among the ways from this place, or among all if none starts there."""
    from_here = every = 0.0
    for way in range(stop.first_way, stop.end_way):
        every += shop.ways[way].share
        from_here += shop.ways[way].share * (shop.ways[way].origin == place)
    left, chosen = np.random.random() * (from_here if from_here > 0 else every), -1
    for way in range(stop.first_way, stop.end_way):
        if left >= 0 and (from_here == 0 or shop.ways[way].origin == place):
            left, chosen = left - shop.ways[way].share, way
    return chosen


@kernel_helper
def _reserve(shop: SimulatedShop, stay: int, use: Any) -> None:
    """Components go to those that reserved them first."""
    stock = shop.lots[use.lot]
    stock.reserved += use.batches
    if stock.reserved - stock.made <= _DUST:
        shop.stays[stay].missing -= 1
        return
    claim = _new_task(shop, stay)
    shop.tasks[claim].reserved = stock.reserved
    _append(shop.tasks, stock, claim)
    _schedule(shop, shop.run[0].now, _ORDER, use.lot)


@kernel_helper
def _finish(shop: SimulatedShop, index: int) -> None:
    run, stay = shop.run[0], shop.stays[index]
    lot = shop.lots[stay.lot]
    run.unfinished -= stay.measured
    lot.finished += stay.measured
    lot.lead_time += (run.now - stay.released) * stay.measured
    lot.made += stay.ordered
    _discard_stay(shop, index)
    while lot.head >= 0 and shop.tasks[lot.head].reserved - lot.made <= _DUST:
        claim = lot.head
        lot.head, user = shop.tasks[claim].next, shop.tasks[claim].stay
        _discard_task(shop, claim)
        assembly = shop.stays[user]
        assembly.missing -= 1
        if assembly.missing == 0 and assembly.ready > 0:
            shop.lots[assembly.lot].component_time += (run.now - assembly.ready_since) * assembly.measured
            _schedule(shop, run.now, _SUPPLIED, user)


@kernel_helper
def _send(shop: SimulatedShop, index: int, loads: int, time: float) -> None:
    """By this time, so many of the batch's loads have set out for this stay."""
    stay = shop.stays[index]
    while stay.sent < loads:
        stay.sent += 1
        task = _new_task(shop, index)
        shop.tasks[task].leg, shop.tasks[task].since = shop.ways[stay.way].first_leg, time
        _schedule(shop, time, _SET_OUT, task)


@kernel_helper
def _set_out(shop: SimulatedShop, index: int) -> bool:
    """Whether a load has arrived. If not, it calls the vehicle that has been idle longest."""
    task = shop.tasks[index]
    if task.leg == shop.ways[shop.stays[task.stay].way].end_leg:
        return True
    if _join(shop, shop.legs[task.leg].carrier, index):
        fleet = shop.queues[shop.legs[task.leg].carrier]
        longest = fleet.first_vehicle
        for vehicle in range(fleet.first_vehicle, fleet.end_vehicle):
            if shop.vehicles[vehicle].idle_since < shop.vehicles[longest].idle_since:
                longest = vehicle
        _carry(shop, index, longest)
    return False


@kernel_helper
def _carry(shop: SimulatedShop, index: int, number: int) -> None:
    task, vehicle, now = shop.tasks[index], shop.vehicles[number], shop.run[0].now
    leg = shop.legs[task.leg]
    fleet = shop.queues[leg.carrier]
    time = (shop.empty_time[vehicle.place, leg.origin] + leg.time) * fleet.pace * _time_factor(shop)
    task.vehicle, vehicle.place, vehicle.idle_since = number, leg.destination, math.inf
    fleet.travel += leg.distance * _measuring(shop)
    _occupy(shop, leg.carrier, now, now + time)
    _schedule(shop, now + time, _DROP, index)


@kernel_helper
def _put_nearest_first(shop: SimulatedShop, fleet: Any, place: int) -> None:
    """Of the loads in view, the one nearest to this place goes to the head of the line."""
    tasks = shop.tasks
    waiting, before, nearest, before_nearest, least = fleet.head, -1, -1, -1, math.inf
    for _ in range(shop.run[0].loads_in_view):
        if waiting < 0:
            break
        empty = shop.empty_time[place, shop.legs[tasks[waiting].leg].origin]
        if empty < least:
            nearest, before_nearest, least = waiting, before, empty
        before, waiting = waiting, tasks[waiting].next
    if nearest != fleet.head:
        shop.tasks[before_nearest].next, shop.tasks[nearest].next = shop.tasks[nearest].next, fleet.head
        fleet.head, fleet.tail = nearest, before_nearest if fleet.tail == nearest else fleet.tail


@kernel_helper
def _drop(shop: SimulatedShop, index: int) -> None:
    task = shop.tasks[index]
    carrier, vehicle = shop.legs[task.leg].carrier, shop.vehicles[task.vehicle]
    _put_nearest_first(shop, shop.queues[carrier], vehicle.place)
    vehicle.idle_since = shop.run[0].now
    following = _hand_on(shop, carrier)
    if following >= 0:
        _carry(shop, following, task.vehicle)
    task.leg += 1


@kernel_helper
def _arrive(shop: SimulatedShop, index: int, under_way: float) -> Any:
    """A load is there. Returns how many of the stay's jobs now have all their pieces, if they wait for that."""
    stay, now = shop.stays[index], shop.run[0].now
    way = shop.ways[stay.way]
    stay.arrived += 1
    if stay.arrived == stay.loads:
        shop.lots[stay.lot].move_time += under_way * stay.measured
    if way.queue < 0:
        _pass_on(shop, index, stay.arrived, stay.loads)
    elif stay.due < 0 or stay.jobs > 1 or not way.overlaps:
        return stay.arrived * stay.jobs // stay.loads
    else:
        run_time = way.run_time * stay.factor * shop.queues[way.queue].pace
        if stay.arrived == 1:
            # It joins the queue as soon as it could run without a break, if its last load is as quick as its first.
            before_last = way.job_setup * stay.factor * shop.queues[way.queue].pace + run_time * (1 - 1 / stay.loads)
            _schedule(shop, max(now, stay.due + under_way - before_last), _READY, index)
        elif stay.arrived == stay.loads and stay.held >= 0:
            _schedule(shop, now + run_time / stay.loads, _DONE, stay.held)
    return 0


@kernel_helper
def _ready(shop: SimulatedShop, index: int, jobs: int) -> None:
    """So many of a stay's jobs have their pieces. They join the queue once they have their components too."""
    stay = shop.stays[index]
    way = shop.ways[stay.way]
    if stay.ready == 0:
        stay.ready_since = shop.run[0].now
    stay.ready = jobs
    while stay.missing == 0 and stay.issued < jobs:
        stay.issued += 1
        batches = 1
        if way.jobs < 1:
            group = shop.groups[way.group]
            if group.count == 0:
                group.size, group.head = _whole(1 / way.jobs), -1
            stay.partner, group.head = group.head, index
            group.count = (group.count + 1) % group.size
            if group.count > 0:
                return
            batches = group.size
        number = _new_task(shop, index)
        task, queue, part = shop.tasks[number], shop.queues[way.queue], batches / stay.jobs
        setup = (way.job_setup + way.batch_setup * part) * stay.factor
        running = (way.job_charge + way.run_time * part) * stay.factor
        task.work, task.attended = setup + running, setup + running * queue.attended
        task.piece = setup + (way.job_charge + min(way.piece_time, way.run_time * part)) * stay.factor
        task.since, task.first = shop.run[0].now, stay.issued == 1
        if stay.issued < stay.jobs:
            stay.factor = _time_factor(shop)
        if _join(shop, way.queue, number):
            _schedule(shop, shop.run[0].now, _MACHINE_FREE, number)


@kernel_helper
def _call_person(shop: SimulatedShop, index: int) -> int:
    """The job has its machine. Returns the job if it can start, or -1 if it keeps the machine waiting for a person."""
    task = shop.tasks[index]
    crew = shop.queues[shop.ways[shop.stays[task.stay].way].queue].crew
    return index if crew < 0 or task.attended == 0 or _join(shop, crew, index) else -1


@kernel_helper
def _start(shop: SimulatedShop, index: int) -> None:
    """The job's repairs are drawn now and spread over it, so the times at which its loads leave are known."""
    task, now = shop.tasks[index], shop.run[0].now
    stay = shop.stays[task.stay]
    way = shop.ways[stay.way]
    queue = shop.queues[way.queue]
    if queue.crew >= 0 and task.attended > 0:
        free_again = now + task.attended * shop.queues[queue.crew].pace
        _occupy(shop, queue.crew, now, free_again)
        _schedule(shop, free_again, _PERSON_FREE, queue.crew)
    failures = np.random.poisson(task.work / queue.mtbf) if queue.mttr > 0 else 0
    repairs = np.random.gamma(float(failures), queue.mttr) if failures > 0 else 0.0
    time = (task.work + repairs) * queue.pace
    task.lost = now - task.since + repairs * queue.pace
    _occupy(shop, way.queue, now, now + time)
    _schedule(shop, now + time, _DONE, index)
    if way.overlaps and stay.jobs == 1 and stay.next >= 0:
        onward, running = shop.stays[stay.next], time * way.run_time / (way.job_setup + way.run_time)
        onward.due = now + time + way.wait_time
        for load in range(1, onward.loads):
            _send(shop, stay.next, load, onward.due - running * (1 - load / onward.loads))


@kernel_helper
def _done(shop: SimulatedShop, index: int) -> None:
    task = shop.tasks[index]
    stay = shop.stays[task.stay]
    if stay.jobs == 1 and stay.arrived < stay.loads:
        stay.held = index
        return
    queue = shop.ways[stay.way].queue
    member = task.stay
    while member >= 0:
        stay = shop.stays[member]
        if task.first and stay.measured:
            shop.lots[stay.lot].work_time += task.piece * shop.queues[queue].pace
            shop.lots[stay.lot].queue_time += task.lost
        stay.done += 1
        _pass_on(shop, member, stay.done, stay.jobs)
        member = stay.partner
    _discard_task(shop, index)
    following = _hand_on(shop, queue)
    if following >= 0:
        _schedule(shop, shop.run[0].now, _MACHINE_FREE, following)


@kernel_helper
def _pass_on(shop: SimulatedShop, index: int, done: int, parts: int) -> None:
    """So many of a batch's equal parts are through with this stay. The loads that they fill move on."""
    stay = shop.stays[index]
    wait = shop.ways[stay.way].wait_time
    if stay.next >= 0:
        _send(shop, stay.next, done * shop.stays[stay.next].loads // parts, shop.run[0].now + wait)
    if done == parts:
        shop.lots[stay.lot].delay_time += wait * stay.measured
        if stay.next >= 0:
            _discard_stay(shop, index)
        else:
            _schedule(shop, shop.run[0].now + wait, _FINISH, index)
