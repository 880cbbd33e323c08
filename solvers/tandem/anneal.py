"""The compiled search: move units or whole cells, then route the parts concerned again by shortest paths.

A pool's load is counted in units and a vehicle's in its usable time, so that a pool is full at its number of units
and a vehicle at one. A plan may break limits on the way, at a price that adapts.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, kernel, kernel_helper

_EPSILON = 1e-9
# Breaking a limit at all costs this much, so that the last sliver of an overload is worth removing.
_STEP = 0.02
_PRICE_DRIFT = 60.0


class TandemArrays(NamedTuple):
    """The problem as plain arrays. `times[0]` is the service time, and the other layers are the vehicles'.

    `jobs[first_job[kind * periods + period]:...]` are that period's jobs which can use the kind.
    `crowding_tried` is the share of moves that break the limits on space further and are tried all the same.
    """

    period: Ints
    trips_in: Floats
    first_step: Ints
    trips_out: Floats
    first_option: Ints
    kind: Ints
    need: Floats
    most: Floats
    first_job: Ints
    jobs: Ints
    times: Floats
    area: Floats
    movable: Flags
    site_units: Floats
    site_area: Floats
    site_pinned: Flags
    min_cells: int
    max_cells: int
    unit_count: int
    space_price: float
    crowding_tried: float


class TandemState(NamedTuple):
    """A plan, with `pools[period, kind, site]` and `busy[period, layer]`, its loads."""

    units: Ints
    site: Ints
    share: Floats
    pools: Floats
    busy: Floats


class TandemScratch(NamedTuple):
    """Working memory: `jobs` are those that a move touches, and `moved` the (kind, number) of the units."""

    jobs: Ints
    listed: Flags
    moved: Ints
    cost: Floats
    paths: Ints


@kernel_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _book_trips(shop: TandemArrays, state: TandemState, job: int, sign: float) -> None:
    period, sites, last = shop.period[job], state.units.shape[1], shop.first_step[job + 1]
    origin, trips = sites, shop.trips_in[job]
    for step in range(shop.first_step[job], last + 1):
        stop = state.site[step] if step < last else sites + 1
        for layer in range(len(shop.times)):
            state.busy[period, layer] += sign * trips * shop.times[layer, origin, stop]
        if step < last:
            origin, trips = stop, shop.trips_out[step]


@kernel_helper
def _book(shop: TandemArrays, state: TandemState, job: int, sign: float) -> None:
    """Add a job's loads to the state, or take them away."""
    for step in range(shop.first_step[job], shop.first_step[job + 1]):
        for option in range(shop.first_option[step], shop.first_option[step + 1]):
            load = sign * state.share[option] * shop.need[option]
            state.pools[shop.period[job], shop.kind[option], state.site[step]] += load
    _book_trips(shop, state, job, sign)


@kernel_helper
def _lacking(shop: TandemArrays, state: TandemState, period: int, step: int, site: int) -> float:
    """The breach that the step would cause on the site, or -1 if no unit there can do it."""
    short, need = 1.0, -1.0
    for option in range(shop.first_option[step], shop.first_option[step + 1]):
        kind = shop.kind[option]
        if state.units[kind, site] > 0:
            need = shop.need[option]
            room = max(state.units[kind, site] - state.pools[period, kind, site], 0.0) + _EPSILON
            short -= shop.most[option] if room >= need * shop.most[option] else room / need
    if need < 0:
        return -1.0
    return short * need + _STEP if short > _EPSILON else 0.0


@kernel_helper
def _choose_sites(
    shop: TandemArrays, state: TandemState, scratch: TandemScratch, job: int, price: float, noise: float
) -> None:
    """The cheapest path through the sites that can do each step, where lacking room and a busy vehicle cost extra.

    `paths[row, candidate]` holds a site and its best candidate of the row before. The stations are the outer rows.
    """
    cost, paths = scratch.cost, scratch.paths
    period, sites = shop.period[job], state.units.shape[1]
    busiest, toll = len(shop.times) - 1, 0.0
    for layer in range(1, len(shop.times)):
        if state.busy[period, layer] > state.busy[period, busiest]:
            busiest = layer
    if busiest > 0 and (noise > 0 or state.busy[period, busiest] > 1):
        toll = price * np.random.random() * np.random.random()
    first, last = shop.first_step[job], shop.first_step[job + 1]
    paths[0, 0, 0], cost[0, 0], before = sites, 0.0, 1
    for step in range(first, last + 1):
        row, found = step - first + 1, 0
        trips = shop.trips_in[job] if step == first else shop.trips_out[step - 1]
        for site in range(sites if step < last else 1):
            breach = _lacking(shop, state, period, step, site) if step < last else 0.0
            if breach < 0:
                continue
            stop, least = site if step < last else sites + 1, math.inf
            for earlier in range(before):
                origin = paths[row - 1, earlier, 0]
                total = cost[row - 1, earlier]
                total += trips * (shop.times[0, origin, stop] + toll * shop.times[busiest, origin, stop])
                if total < least:
                    least, paths[row, found, 1] = total, earlier
            paths[row, found, 0] = stop
            cost[row, found] = least + price * breach + (noise * np.random.random() if noise > 0 else 0.0)
            found += 1
        before = found
    chosen = 0
    for row in range(last - first, 0, -1):
        chosen = paths[row + 1, chosen, 1]
        state.site[first + row - 1] = paths[row, chosen, 0]


@kernel_helper
def _sidestep(shop: TandemArrays, state: TandemState, job: int, step: int, price: float) -> None:
    """Choose the site of one step again, between those of its neighbours."""
    sites, least = state.units.shape[1], math.inf
    opens, closes = step == shop.first_step[job], step + 1 == shop.first_step[job + 1]
    origin, trips = (sites, shop.trips_in[job]) if opens else (state.site[step - 1], shop.trips_out[step - 1])
    destination = sites + 1 if closes else state.site[step + 1]
    for site in range(sites):
        breach = _lacking(shop, state, shop.period[job], step, site)
        cost = trips * shop.times[0, origin, site] + shop.trips_out[step] * shop.times[0, site, destination]
        if breach >= 0 and cost + price * breach < least:
            least, state.site[step] = cost + price * breach, site


@kernel_helper
def _pour(shop: TandemArrays, state: TandemState, period: int, step: int, shuffle: bool) -> None:
    """Share a step among the kinds on its site.

    The first pass fills free time, the second overloads, and the third is for pinned shares of absent units.
    """
    site, first = state.site[step], shop.first_option[step]
    count, left = shop.first_option[step + 1] - first, 1.0
    option = first + (_below(count) if shuffle and count > 1 else 0)
    for other in range(first, first + count):
        state.share[other] = 0.0
    for turn in range(3 * count):
        kind, take = shop.kind[option], min(left, shop.most[option] - state.share[option])
        room = max(state.units[kind, site] - state.pools[period, kind, site], 0.0)
        if turn < 2 * count and state.units[kind, site] == 0:
            take = 0.0
        if turn < count and take * shop.need[option] > room + _EPSILON / 2:
            take = room / shop.need[option]
        state.share[option] += take
        state.pools[period, kind, site] += take * shop.need[option]
        left -= take
        if left < _EPSILON:
            break
        option = option + 1 if option + 1 < first + count else first


@kernel_helper
def _route(
    shop: TandemArrays, state: TandemState, scratch: TandemScratch, job: int, price: float, noise: float, shuffle: bool
) -> None:
    """Route and book a job. Its path does not see its own load, so a step that finds no room looks again."""
    _choose_sites(shop, state, scratch, job, price, noise)
    for step in range(shop.first_step[job], shop.first_step[job + 1]):
        if _lacking(shop, state, shop.period[job], step, state.site[step]) > 0:
            _sidestep(shop, state, job, step, price)
        _pour(shop, state, shop.period[job], step, shuffle)
    _book_trips(shop, state, job, 1.0)


@kernel_helper
def _measure(state: TandemState, first: int, last: int) -> tuple[float, float]:
    """The service time of these periods, and how far their loads break the limits."""
    cost, breach = 0.0, 0.0
    for period in range(first, last):
        cost += state.busy[period, 0]
        for layer in range(1, state.busy.shape[1]):
            over = state.busy[period, layer] - 1
            if over > _EPSILON:
                breach += over + _STEP / 10
        for kind in range(state.units.shape[0]):
            for site in range(state.units.shape[1]):
                over = state.pools[period, kind, site] - state.units[kind, site]
                if over > _EPSILON:
                    breach += over + _STEP
    return cost, breach


@kernel_helper
def _crowding(shop: TandemArrays, units: Ints) -> float:
    """How far the units break the limits on space and on the number of cells."""
    breach, cells = 0.0, 0
    for site in range(units.shape[1]):
        held, covered = 0, 0.0
        for kind in range(units.shape[0]):
            held += units[kind, site]
            covered += units[kind, site] * shop.area[kind]
        breach += max(held - shop.site_units[site], 0.0)
        if covered > shop.site_area[site] * (1 + _EPSILON):
            breach += covered - shop.site_area[site] + _STEP
        cells += held > 0
    return (breach + max(shop.min_cells - cells, cells - shop.max_cells, 0)) * shop.space_price


@kernel_helper
def _copy(
    shop: TandemArrays, source: TandemState, target: TandemState, jobs: Ints, count: int, first: int, last: int
) -> None:
    """Copy the units, the loads of these periods, and the first `count` of `jobs`, or every job."""
    for place in range(count):
        job = jobs[place] if count < len(jobs) else place
        begin, end = shop.first_step[job], shop.first_step[job + 1]
        for step in range(begin, end):
            target.site[step] = source.site[step]
        for option in range(shop.first_option[begin], shop.first_option[end]):
            target.share[option] = source.share[option]
    for kind in range(source.units.shape[0]):
        for site in range(source.units.shape[1]):
            target.units[kind, site] = source.units[kind, site]
    for period in range(first, last):
        for layer in range(source.busy.shape[1]):
            target.busy[period, layer] = source.busy[period, layer]
        for kind in range(source.units.shape[0]):
            for site in range(source.units.shape[1]):
                target.pools[period, kind, site] = source.pools[period, kind, site]


@kernel_helper
def _pick(shop: TandemArrays, units: Ints, site: int, most: int) -> int:
    """A random movable kind on the site, or -1. Pools of more than `most` units are seldom picked."""
    chosen, seen = -1, 0
    for kind in range(units.shape[0]):
        if units[kind, site] > 0 and shop.movable[kind]:
            weight = 10 if units[kind, site] <= most else 1
            seen += weight
            if _below(seen) < weight:
                chosen = kind
    return chosen


@kernel_helper
def _move_units(shop: TandemArrays, units: Ints, source: int, target: int, kind: int, moved: Ints) -> int:
    """Send a unit or a pool across, at times a second, and units back. Returns the number of rows of `moved`."""
    count, balance = 0, 0
    while kind >= 0 and count < 3:
        sent = units[kind, source] if np.random.random() < 0.6 else 1 + _below(units[kind, source])
        units[kind, source] -= sent
        moved[count, 0], moved[count, 1] = kind, sent
        count, balance = count + 1, balance + sent
        kind = _pick(shop, units, source, shop.unit_count) if np.random.random() < 0.25 else -1
    balance -= _below(balance + 1) if np.random.random() < 0.5 else 0
    while balance > 0 and count < len(moved):
        kind = _pick(shop, units, target, balance)
        if kind < 0:
            break
        sent = min(units[kind, target], balance)
        units[kind, target] -= sent
        moved[count, 0], moved[count, 1] = kind, -sent
        count, balance = count + 1, balance - sent
    for row in range(count):
        units[moved[row, 0], target if moved[row, 1] > 0 else source] += abs(moved[row, 1])
    return count


@kernel_helper
def _swap_cells(shop: TandemArrays, state: TandemState, one: int, other: int) -> None:
    for kind in range(state.units.shape[0]):
        state.units[kind, one], state.units[kind, other] = state.units[kind, other], state.units[kind, one]
    for job in range(len(shop.period)):
        _book(shop, state, job, -1.0)
        for step in range(shop.first_step[job], shop.first_step[job + 1]):
            if state.site[step] == one or state.site[step] == other:
                state.site[step] = one + other - state.site[step]
        _book(shop, state, job, 1.0)


@kernel_helper
def _gather(shop: TandemArrays, scratch: TandemScratch, count: int, entry: int, entries: int, wanted: int) -> int:
    """Shuffle `wanted` random jobs of these entries of `first_job`, or all of them, in among the first `count`."""
    begin, size = shop.first_job[entry], shop.first_job[entry + entries] - shop.first_job[entry]
    for place in range(min(wanted, size)):
        job = shop.jobs[begin + (place if wanted >= size else _below(size))]
        if not scratch.listed[job]:
            spot = _below(count + 1)
            scratch.listed[job], scratch.jobs[count] = True, scratch.jobs[spot]
            scratch.jobs[spot] = job
            count += 1
    return count


@kernel_helper
def _relocate(
    shop: TandemArrays, state: TandemState, scratch: TandemScratch, price: float, crowding: float, patience: float
) -> int:
    """Swap two cells, or move units between them. Returns the number of jobs touched, which is 0 for a move dropped.

    Jobs are rerouted one by one. Once they have added more time than `patience`, the move is marked as hopeless.
    """
    periods, sites, total = len(state.pools), state.units.shape[1], len(shop.period)
    source, target, count = _below(sites), _below(sites), 0
    if np.random.random() < 0.015 and source != target and not (shop.site_pinned[source] or shop.site_pinned[target]):
        _swap_cells(shop, state, source, target)
        return total
    kind = _pick(shop, state.units, source, shop.unit_count)
    if np.random.random() < 0.5:
        # Bring the unit of a step to where a neighbouring step is done.
        step = _below(len(state.site))
        option = shop.first_option[step] + _below(shop.first_option[step + 1] - shop.first_option[step])
        kind, source = shop.kind[option], state.site[step]
        target = state.site[(step + 2 * _below(2) - 1) % len(state.site)]
    if source == target or kind < 0 or state.units[kind, source] == 0 or not shop.movable[kind]:
        return 0
    rows = _move_units(shop, state.units, source, target, kind, scratch.moved)
    if _crowding(shop, state.units) > crowding + _EPSILON and np.random.random() > shop.crowding_tried:
        return 0
    for row in range(rows):
        count = _gather(shop, scratch, count, scratch.moved[row, 0] * periods, periods, total)
    for place in range(count):
        scratch.listed[scratch.jobs[place]] = False
    for place in range(count):
        job = scratch.jobs[place]
        patience += state.busy[shop.period[job], 0]
        _book(shop, state, job, -1.0)
        _route(shop, state, scratch, job, price, 0.0, False)
        patience -= state.busy[shop.period[job], 0]
        if patience < 0:
            state.busy[0, 0] = math.inf
            return place + 1
    return count


@kernel_helper
def _repack(
    shop: TandemArrays, state: TandemState, scratch: TandemScratch, period: int, price: float, noise: float
) -> int:
    """Take out a few of the period's jobs that compete for one kind, and put them back. Returns their number."""
    entry = shop.kind[_below(len(shop.kind))] * len(state.pools) + period
    count, shuffle = _gather(shop, scratch, 0, entry, 1, 1 + _below(6)), np.random.random() < 0.3
    for place in range(count):
        scratch.listed[scratch.jobs[place]] = False
        _book(shop, state, scratch.jobs[place], -1.0)
    noise = noise if np.random.random() < 0.3 else 0.0
    for place in range(count):
        _route(shop, state, scratch, scratch.jobs[place], price, noise, shuffle)
    return count


@kernel
def anneal(
    shop: TandemArrays,
    now: TandemState,
    kept: TandemState,
    best: TandemState,
    scratch: TandemScratch,
    heat: Floats,
    budget: int,
    seed: int,
    stop: StopFlag,
) -> tuple[float, float]:
    """Anneal from `now.units`, and leave the best plan in `best`. Returns its breach and its service time.

    `heat` holds the first and last temperature, as shares of the service time per unit, the share of the budget that
    goes to moving units, and the first price of a breach. The budget counts jobs routed. `kept` is the plan before the
    move in hand.
    """
    np.random.seed(seed)
    periods, total, jobs = len(now.pools), len(shop.period), scratch.jobs
    for job in range(total):
        _route(shop, now, scratch, job, 1e9, 0.0, False)
    _copy(shop, now, kept, jobs, total, 0, periods)
    cost, overload = _measure(now, 0, periods)
    crowding = _crowding(shop, now.units)
    least_breach, least_cost, unsaved = overload + crowding, cost, True
    scale = max(cost, _EPSILON) / shop.unit_count
    price, spent, on_units = heat[3] * scale, 0, 0
    while spent < budget and not stop[HALT]:
        due = budget // 101 * int(stop[DUE])
        if due > spent:
            on_units += int(heat[2] * (due - spent))
            spent, stop[HURRIED] = due, 1
        temperature = scale * heat[0] * math.exp(math.log(heat[1] / heat[0]) * spent / budget)
        allowed = -math.log(1 - np.random.random()) * temperature
        if on_units < heat[2] * spent:
            patience = allowed + 0.3 * scale + price * (overload + crowding)
            first, last, count = 0, periods, _relocate(shop, now, scratch, price, crowding, patience)
            if count == 0:
                spent, on_units = spent + 1, on_units + 1
                _copy(shop, kept, now, jobs, 0, 0, 0)
                continue
            crowded, on_units = _crowding(shop, now.units), on_units + count + 1
        else:
            # Routes are many and small, so they are kept colder than the cells.
            first, allowed = _below(periods), allowed / 10 / periods
            count = _repack(shop, now, scratch, first, price, scale * np.random.random() * np.random.random() / periods)
            last, crowded = first + 1, crowding
        spent += count + 1
        # Over the whole budget the price can cross its range several times.
        drift = math.exp(_PRICE_DRIFT * (count + 1) / budget * (1 if overload + crowding > 1e-7 else -1.5))
        price = min(max(price * drift, scale / 10), 1e4 * scale)
        (old_cost, old_overload), (new_cost, new_overload) = _measure(kept, first, last), _measure(now, first, last)
        change = new_cost - old_cost + price * (new_overload - old_overload + crowded - crowding)
        if change > allowed:
            _copy(shop, kept, now, jobs, count, first, last)
            continue
        cost, overload, crowding = cost + new_cost - old_cost, overload + new_overload - old_overload, crowded
        gain = least_breach - overload - crowding
        if gain > 1e-7 or (gain > -1e-7 and cost <= least_cost):
            least_breach, least_cost, unsaved = min(least_breach, overload + crowding), cost, True
        elif unsaved:
            _copy(shop, kept, best, jobs, total, 0, periods)
            unsaved = False
        _copy(shop, now, kept, jobs, count, first, last)
    if unsaved:
        _copy(shop, kept, best, jobs, total, 0, periods)
    cost, overload = _measure(best, 0, periods)
    return overload + _crowding(shop, best.units), cost
