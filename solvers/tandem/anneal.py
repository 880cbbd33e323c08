"""Simulated annealing, compiled: move units or whole cells, then route the parts concerned again by shortest paths.

A pool's load is counted in units and a vehicle's in its usable time, so that a pool is full at its number of units
and a vehicle at one. A plan may break limits on the way. Its breach is how far it does: overload (of pools and
vehicles) plus crowding (of sites and cells). The penalty for a breach adapts.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, kernel, kernel_helper

# The rounding error of one load, and that of a breach which has been added up move by move.
_EPSILON, _NO_BREACH = 1e-9, 1e-7

# Tuning. Penalties and times are in multiples of the scale, which is the first plan's service time per unit.
# Breaking a limit at all counts this much, so that the last sliver of an overload is worth removing.
_FIXED_BREACH, _FIXED_VEHICLE_BREACH = 0.02, 0.002
# The penalty stays between scale / _PENALTY_FLOOR and scale * _PENALTY_CEILING. The first routes are laid at one that
# no travel time outweighs, which is not scaled.
_PENALTY_FLOOR, _PENALTY_CEILING, _PROHIBITIVE = 10, 1e4, 1e9
# Over a whole budget its logarithm would rise this much while limits are broken, and fall this many times as fast
# while they are kept. So it can cross its range several times.
_PENALTY_RISE, _PENALTY_FALL = 60.0, 1.5
# The chance that a relocation swaps two whole cells, and that any other brings a step's unit to the step beside it.
_SWAP_CHANCE, _GUIDED_CHANCE = 0.015, 0.5
# The chance that all of a pool moves, that another kind goes along, and that fewer units may come back than went.
_WHOLE_POOL_CHANCE, _ANOTHER_KIND_CHANCE, _UNEVEN_CHANCE = 0.6, 0.25, 0.5
# The most pools that a relocation sends, and that it sends and fetches together.
_MOST_SENT, MOST_MOVED = 3, 6
# A pool that is small enough to come back whole is picked this many times as often as a larger one.
_SMALL_POOL_WEIGHT = 10
# Rerouting is given up once it has added this much more time than the move could be accepted with.
_LEEWAY = 0.3
# The most jobs in a reinsertion, and the chances that it fills kinds in another order and that its paths get noise.
_MOST_REINSERTED, _SHUFFLE_CHANCE, _NOISE_CHANCE = 6, 0.3, 0.3
# Routes are many and small, so they are kept this many times colder than the cells.
_ROUTES_COLDER = 10


class TandemSchedule(NamedTuple):
    """One chain's first and last temperature and first `penalty`, and the share of its budget that goes `on_units`."""

    hot: float
    cold: float
    on_units: float
    penalty: float


class TandemData(NamedTuple):
    """The problem as plain arrays. The first eight are as in `TandemWork`, where `need` is time in units of the kind.

    `jobs[first_job[kind * periods + period]:...]` are that period's jobs which can use the kind.
    `times[layer, origin, destination]` has the service time in layer 0, and then each vehicle's,
    which counts `vehicle_scale[period]` times.
    `area` and `movable` are by kind, and the three after them by site. Areas are in those of an average unit.
    Crowding counts `space_weight` times as much as overload. `crowding_tried` is the share of moves that add to it
    and are tried all the same.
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
    vehicle_scale: Floats
    area: Floats
    movable: Flags
    site_units: Floats
    site_area: Floats
    site_pinned: Flags
    min_cells: int
    max_cells: int
    unit_count: int
    space_weight: float
    crowding_tried: float


class TandemState(NamedTuple):
    """The arrays of a `TandemPlan`, and its loads: `pools[period, kind, site]` and `busy[period, layer]`."""

    units: Ints
    site: Ints
    share: Floats
    pools: Floats
    busy: Floats


class TandemScratch(NamedTuple):
    """Working memory: `jobs` that a move touches, whether each job is `listed` there, and the units `moved`.

    `cost` and `paths` are the tables of `_choose_sites`.
    """

    jobs: Ints
    listed: Flags
    moved: Ints
    cost: Floats
    paths: Ints


@kernel_helper
def _random_below(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _add_trips(data: TandemData, state: TandemState, job: int, sign: float) -> None:
    """Add the times of a job's trips to `state.busy`, or with a `sign` of -1 take them away."""
    period, sites, last = data.period[job], state.units.shape[1], data.first_step[job + 1]
    origin, trips = sites, data.trips_in[job]
    for step in range(data.first_step[job], last + 1):
        stop = state.site[step] if step < last else sites + 1
        for layer in range(len(data.times)):
            scale = data.vehicle_scale[period] if layer else 1.0
            state.busy[period, layer] += sign * trips * data.times[layer, origin, stop] * scale
        if step < last:
            origin, trips = stop, data.trips_out[step]


@kernel_helper
def _add_loads(data: TandemData, state: TandemState, job: int, sign: float) -> None:
    """Add a job's loads to the state, or take them away."""
    for step in range(data.first_step[job], data.first_step[job + 1]):
        for option in range(data.first_option[step], data.first_option[step + 1]):
            load = sign * state.share[option] * data.need[option]
            state.pools[data.period[job], data.kind[option], state.site[step]] += load
    _add_trips(data, state, job, sign)


@kernel_helper
def _overload_on(data: TandemData, state: TandemState, period: int, step: int, site: int) -> float:
    """The breach that the step would cause on the site, or -1 if no unit there can do it."""
    short, need = 1.0, -1.0
    for option in range(data.first_option[step], data.first_option[step + 1]):
        kind = data.kind[option]
        if state.units[kind, site] > 0:
            need = data.need[option]
            room = max(state.units[kind, site] - state.pools[period, kind, site], 0.0) + _EPSILON
            short -= data.most[option] if room >= need * data.most[option] else room / need
    if need < 0:
        return -1.0
    return short * need + _FIXED_BREACH if short > _EPSILON else 0.0


@kernel_helper
def _choose_sites(
    data: TandemData, state: TandemState, scratch: TandemScratch, job: int, penalty: float, noise: float
) -> None:
    """The cheapest path through the sites that can do each step, where lacking room and a busy vehicle cost extra.

    `paths[row, candidate]` holds a site and its best candidate of the row before. The stations are the outer rows.
    The busiest vehicle's time is added to the service time at a random weight, so that paths around it get tried.
    """
    cost, paths = scratch.cost, scratch.paths
    period, sites = data.period[job], state.units.shape[1]
    busiest, vehicle_weight = len(data.times) - 1, 0.0
    for layer in range(1, len(data.times)):
        if state.busy[period, layer] > state.busy[period, busiest]:
            busiest = layer
    if busiest > 0 and (noise > 0 or state.busy[period, busiest] > 1):
        vehicle_weight = penalty * np.random.random() * np.random.random()
    first, last = data.first_step[job], data.first_step[job + 1]
    paths[0, 0, 0], cost[0, 0], before = sites, 0.0, 1
    for step in range(first, last + 1):
        row, found = step - first + 1, 0
        trips = data.trips_in[job] if step == first else data.trips_out[step - 1]
        for site in range(sites if step < last else 1):
            breach = _overload_on(data, state, period, step, site) if step < last else 0.0
            if breach < 0:
                continue
            stop, least = site if step < last else sites + 1, math.inf
            for earlier in range(before):
                origin = paths[row - 1, earlier, 0]
                total = cost[row - 1, earlier]
                total += trips * (data.times[0, origin, stop] + vehicle_weight * data.times[busiest, origin, stop])
                if total < least:
                    least, paths[row, found, 1] = total, earlier
            paths[row, found, 0] = stop
            cost[row, found] = least + penalty * breach + (noise * np.random.random() if noise > 0 else 0.0)
            found += 1
        before = found
    chosen = 0
    for row in range(last - first, 0, -1):
        chosen = paths[row + 1, chosen, 1]
        state.site[first + row - 1] = paths[row, chosen, 0]


@kernel_helper
def _resite_step(data: TandemData, state: TandemState, job: int, step: int, penalty: float) -> None:
    """Choose the site of one step again, between those of its neighbours."""
    sites, least = state.units.shape[1], math.inf
    opens, closes = step == data.first_step[job], step + 1 == data.first_step[job + 1]
    origin, trips = (sites, data.trips_in[job]) if opens else (state.site[step - 1], data.trips_out[step - 1])
    destination = sites + 1 if closes else state.site[step + 1]
    for site in range(sites):
        breach = _overload_on(data, state, data.period[job], step, site)
        cost = trips * data.times[0, origin, site] + data.trips_out[step] * data.times[0, site, destination]
        if breach >= 0 and cost + penalty * breach < least:
            least, state.site[step] = cost + penalty * breach, site


@kernel_helper
def _share_step(data: TandemData, state: TandemState, period: int, step: int, shuffle: bool) -> None:
    """Share a step among the kinds on its site.

    The first pass fills free time, the second overloads, and the third is for pinned shares of absent units.
    """
    site, first = state.site[step], data.first_option[step]
    count, left = data.first_option[step + 1] - first, 1.0
    option = first + (_random_below(count) if shuffle and count > 1 else 0)
    for other in range(first, first + count):
        state.share[other] = 0.0
    for turn in range(3 * count):
        kind, take = data.kind[option], min(left, data.most[option] - state.share[option])
        room = max(state.units[kind, site] - state.pools[period, kind, site], 0.0)
        if turn < 2 * count and state.units[kind, site] == 0:
            take = 0.0
        if turn < count and take * data.need[option] > room + _EPSILON / 2:
            take = room / data.need[option]
        state.share[option] += take
        state.pools[period, kind, site] += take * data.need[option]
        left -= take
        if left < _EPSILON:
            break
        option = option + 1 if option + 1 < first + count else first


@kernel_helper
def _route(
    data: TandemData, state: TandemState, scratch: TandemScratch, job: int, penalty: float, noise: float, shuffle: bool
) -> None:
    """Route a job and add its loads. Its path does not see its own load, so a step without room looks again."""
    _choose_sites(data, state, scratch, job, penalty, noise)
    for step in range(data.first_step[job], data.first_step[job + 1]):
        if _overload_on(data, state, data.period[job], step, state.site[step]) > 0:
            _resite_step(data, state, job, step, penalty)
        _share_step(data, state, data.period[job], step, shuffle)
    _add_trips(data, state, job, 1.0)


@kernel_helper
def _measure(state: TandemState, first: int, last: int) -> tuple[float, float]:
    """The service time and the overload of the periods from `first` to before `last`."""
    cost, breach = 0.0, 0.0
    for period in range(first, last):
        cost += state.busy[period, 0]
        for layer in range(1, state.busy.shape[1]):
            over = state.busy[period, layer] - 1
            if over > _EPSILON:
                breach += over + _FIXED_VEHICLE_BREACH
        for kind in range(state.units.shape[0]):
            for site in range(state.units.shape[1]):
                over = state.pools[period, kind, site] - state.units[kind, site]
                if over > _EPSILON:
                    breach += over + _FIXED_BREACH
    return cost, breach


@kernel_helper
def _crowding(data: TandemData, units: Ints) -> float:
    """How far the units break the limits on space and on the number of cells."""
    breach, cells = 0.0, 0
    for site in range(units.shape[1]):
        held, covered = 0, 0.0
        for kind in range(units.shape[0]):
            held += units[kind, site]
            covered += units[kind, site] * data.area[kind]
        breach += max(held - data.site_units[site], 0.0)
        if covered > data.site_area[site] * (1 + _EPSILON):
            breach += covered - data.site_area[site] + _FIXED_BREACH
        cells += held > 0
    return (breach + max(data.min_cells - cells, cells - data.max_cells, 0)) * data.space_weight


@kernel_helper
def _copy(
    data: TandemData, source: TandemState, target: TandemState, jobs: Ints, count: int, first: int, last: int
) -> None:
    """Copy the units, the loads of these periods, and the first `count` of `jobs`, or every job."""
    for place in range(count):
        job = jobs[place] if count < len(jobs) else place
        begin, end = data.first_step[job], data.first_step[job + 1]
        for step in range(begin, end):
            target.site[step] = source.site[step]
        for option in range(data.first_option[begin], data.first_option[end]):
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
def _pick_kind(data: TandemData, units: Ints, site: int, most: int) -> int:
    """A random movable kind on the site, or -1. Pools of more than `most` units are seldom picked."""
    chosen, seen = -1, 0
    for kind in range(units.shape[0]):
        if units[kind, site] > 0 and data.movable[kind]:
            weight = _SMALL_POOL_WEIGHT if units[kind, site] <= most else 1
            seen += weight
            if _random_below(seen) < weight:
                chosen = kind
    return chosen


@kernel_helper
def _move_units(data: TandemData, units: Ints, source: int, target: int, kind: int, moved: Ints) -> int:
    """Send a unit or a pool across, at times a second, and units back. Returns the number of rows of `moved`.

    Each row is (kind, units sent), and is negative for those that come back.
    """
    count, balance = 0, 0
    while kind >= 0 and count < _MOST_SENT:
        pool = units[kind, source]
        sent = pool if np.random.random() < _WHOLE_POOL_CHANCE else 1 + _random_below(pool)
        units[kind, source] -= sent
        moved[count, 0], moved[count, 1] = kind, sent
        count, balance = count + 1, balance + sent
        kind = _pick_kind(data, units, source, data.unit_count) if np.random.random() < _ANOTHER_KIND_CHANCE else -1
    balance -= _random_below(balance + 1) if np.random.random() < _UNEVEN_CHANCE else 0
    while balance > 0 and count < len(moved):
        kind = _pick_kind(data, units, target, balance)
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
def _swap_cells(data: TandemData, state: TandemState, one: int, other: int) -> None:
    for kind in range(state.units.shape[0]):
        state.units[kind, one], state.units[kind, other] = state.units[kind, other], state.units[kind, one]
    for job in range(len(data.period)):
        _add_loads(data, state, job, -1.0)
        for step in range(data.first_step[job], data.first_step[job + 1]):
            if state.site[step] == one or state.site[step] == other:
                state.site[step] = one + other - state.site[step]
        _add_loads(data, state, job, 1.0)


@kernel_helper
def _gather_jobs(data: TandemData, scratch: TandemScratch, count: int, entry: int, entries: int, wanted: int) -> int:
    """Shuffle `wanted` random jobs of these entries of `first_job`, or all of them, in among the first `count`."""
    begin, size = data.first_job[entry], data.first_job[entry + entries] - data.first_job[entry]
    for place in range(min(wanted, size)):
        job = data.jobs[begin + (place if wanted >= size else _random_below(size))]
        if not scratch.listed[job]:
            spot = _random_below(count + 1)
            scratch.listed[job], scratch.jobs[count] = True, scratch.jobs[spot]
            scratch.jobs[spot] = job
            count += 1
    return count


@kernel_helper
def _relocate(
    data: TandemData, state: TandemState, scratch: TandemScratch, penalty: float, crowding: float, leeway: float
) -> int:
    """Swap two cells, or move units between them. Returns the number of jobs touched, which is 0 for a move dropped.

    Jobs are rerouted one by one. Once they have added more time than `leeway`, the move is marked as hopeless.
    """
    periods, sites, total = len(state.pools), state.units.shape[1], len(data.period)
    source, target, count = _random_below(sites), _random_below(sites), 0
    pinned = data.site_pinned[source] or data.site_pinned[target]
    if np.random.random() < _SWAP_CHANCE and source != target and not pinned:
        _swap_cells(data, state, source, target)
        return total
    kind = _pick_kind(data, state.units, source, data.unit_count)
    if np.random.random() < _GUIDED_CHANCE:
        # Bring the unit of a step to where a neighbouring step is done.
        step = _random_below(len(state.site))
        option = data.first_option[step] + _random_below(data.first_option[step + 1] - data.first_option[step])
        kind, source = data.kind[option], state.site[step]
        target = state.site[(step + 2 * _random_below(2) - 1) % len(state.site)]
    if source == target or kind < 0 or state.units[kind, source] == 0 or not data.movable[kind]:
        return 0
    rows = _move_units(data, state.units, source, target, kind, scratch.moved)
    if _crowding(data, state.units) > crowding + _EPSILON and np.random.random() > data.crowding_tried:
        return 0
    for row in range(rows):
        count = _gather_jobs(data, scratch, count, scratch.moved[row, 0] * periods, periods, total)
    for place in range(count):
        scratch.listed[scratch.jobs[place]] = False
    for place in range(count):
        job = scratch.jobs[place]
        leeway += state.busy[data.period[job], 0]
        _add_loads(data, state, job, -1.0)
        _route(data, state, scratch, job, penalty, 0.0, False)
        leeway -= state.busy[data.period[job], 0]
        if leeway < 0:
            state.busy[0, 0] = math.inf
            return place + 1
    return count


@kernel_helper
def _reinsert_jobs(
    data: TandemData, state: TandemState, scratch: TandemScratch, period: int, penalty: float, noise: float
) -> int:
    """Take out a few of the period's jobs that compete for one kind, and put them back. Returns their number."""
    entry = data.kind[_random_below(len(data.kind))] * len(state.pools) + period
    count = _gather_jobs(data, scratch, 0, entry, 1, 1 + _random_below(_MOST_REINSERTED))
    shuffle = np.random.random() < _SHUFFLE_CHANCE
    for place in range(count):
        scratch.listed[scratch.jobs[place]] = False
        _add_loads(data, state, scratch.jobs[place], -1.0)
    noise = noise if np.random.random() < _NOISE_CHANCE else 0.0
    for place in range(count):
        _route(data, state, scratch, scratch.jobs[place], penalty, noise, shuffle)
    return count


@kernel
def anneal(
    data: TandemData,
    states: tuple[TandemState, ...],
    scratch: TandemScratch,
    schedule: TandemSchedule,
    budget: int,
    seed: int,
    stop: StopFlag,
) -> tuple[float, float]:
    """Anneal until `budget` jobs have been routed. Returns the best plan's breach and service time.

    `states` are the present plan, whose units are the start, the plan before the move in hand, and the best plan.
    """
    now, kept, best = states
    np.random.seed(seed)
    periods, total, jobs = len(now.pools), len(data.period), scratch.jobs
    for job in range(total):
        _route(data, now, scratch, job, _PROHIBITIVE, 0.0, False)
    _copy(data, now, kept, jobs, total, 0, periods)
    cost, overload = _measure(now, 0, periods)
    crowding = _crowding(data, now.units)
    least_breach, least_cost, unsaved = overload + crowding, cost, True
    scale = max(cost, _EPSILON) / data.unit_count
    penalty, spent, on_units = schedule.penalty * scale, 0, 0
    while spent < budget and not stop[HALT]:
        # Where the clock asks for it, skip ahead to a percentage of the budget, but never to its very end.
        due = budget // 101 * int(stop[DUE])
        if due > spent:
            on_units += int(schedule.on_units * (due - spent))
            spent, stop[HURRIED] = due, 1
        temperature = scale * schedule.hot * math.exp(math.log(schedule.cold / schedule.hot) * spent / budget)
        # The Metropolis rule, drawn beforehand: the move is accepted if it adds no more than this.
        allowed = -math.log(1 - np.random.random()) * temperature
        if on_units < schedule.on_units * spent:
            leeway = allowed + _LEEWAY * scale + penalty * (overload + crowding)
            first, last, count = 0, periods, _relocate(data, now, scratch, penalty, crowding, leeway)
            if count == 0:
                spent, on_units = spent + 1, on_units + 1
                _copy(data, kept, now, jobs, 0, 0, 0)
                continue
            crowded, on_units = _crowding(data, now.units), on_units + count + 1
        else:
            first, allowed = _random_below(periods), allowed / _ROUTES_COLDER / periods
            noise = scale * np.random.random() * np.random.random() / periods
            last, count, crowded = first + 1, _reinsert_jobs(data, now, scratch, first, penalty, noise), crowding
        spent += count + 1
        drift = _PENALTY_RISE * (count + 1) / budget * (1 if overload + crowding > _NO_BREACH else -_PENALTY_FALL)
        penalty = min(max(penalty * math.exp(drift), scale / _PENALTY_FLOOR), _PENALTY_CEILING * scale)
        (old_cost, old_overload), (new_cost, new_overload) = _measure(kept, first, last), _measure(now, first, last)
        change = new_cost - old_cost + penalty * (new_overload - old_overload + crowded - crowding)
        if change > allowed:
            _copy(data, kept, now, jobs, count, first, last)
            continue
        cost, overload, crowding = cost + new_cost - old_cost, overload + new_overload - old_overload, crowded
        # The best plan is copied only when the search is about to leave it.
        gain = least_breach - overload - crowding
        if gain > _NO_BREACH or (gain > -_NO_BREACH and cost <= least_cost):
            least_breach, least_cost, unsaved = min(least_breach, overload + crowding), cost, True
        elif unsaved:
            _copy(data, kept, best, jobs, total, 0, periods)
            unsaved = False
        _copy(data, now, kept, jobs, count, first, last)
    if unsaved:
        _copy(data, kept, best, jobs, total, 0, periods)
    cost, overload = _measure(best, 0, periods)
    return overload + _crowding(data, best.units), cost
