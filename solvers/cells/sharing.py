"""Simulated annealing of cells where units have duplicates or steps have alternatives.

Each step has a place: its part's home, or for `moves` any cell. Each of its sublots chooses a group there. Work that
its pool cannot hold must leave the cell, and is priced by an estimate of what that costs, so the search needs no
allocation of its own. A move takes units, or runs of steps (transfers), to other cells. It is made, judged, and undone
if it fails.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.bounds import bounds_of, random_start
from cellwright.solvers.cells.merging import merged_cells
from cellwright.solvers.cells.problem import EPSILON, FREE, CellsProblem, by_first_unit, standard_cells, starts
from cellwright.solvers.cells.sharing_arrays import CellAssignment, CellPools, CellTotals, SharingData, SharingState
from cellwright.solvers.cells.sublots import Sublots
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, inlined_helper, kernel, kernel_helper, run_chains
from cellwright.solvers.solved import Limits

# Tuning.
#
# Effort is counted in work: so much for a move, and for each sublot that it reassigns.
_WORK_OF_MOVE, _WORK_OF_SUBLOT, _WORK_PER_TEMPERATURE = 2, 3, 1024
# A problem's size is its sublots, with each free unit as several. A chain works size squared times a factor, but no
# more than so much for each unit of size. Where all cells are known, it needs a fraction (one in so many) of that.
_SIZE_OF_UNIT, _WORK_FACTOR, _MOST_WORK_PER_SIZE, _KNOWN_CELLS_DIVISOR = 4, 40, 3_000, 3
# All chains' work together. It halves at so many periods, which slow each move, and at the size at which moves miss
# the processor's cache. With known cells, the work and the most chains are halved too.
_MOST_WORK, _MANY_PERIODS, _LARGE_SIZE, _MOST_CHAINS = 5e7, 8, 50_000, 8
# For `moves`, a problem that is small enough for the most chains gets so many instead, with this share of the work
# each. So many times, so many of the best cells then get two chains more.
_SHORT_CHAINS, _SHORT_WORK, _RESTARTS, _RESTARTED = 24, 0.25, 2, 4
# The share of the temperatures that is skipped on such a restart, and after cells have merged.
_RESTART_FROM, _MERGED_FROM = 1 / 3, 2 / 3
# Estimates that agree in so many digits are equal.
_TELLING_DIGITS = 5
# At most this many cells for each root of the units: given room, a large plant scatters into cells of one unit faster
# than the search can gather them again.
_CELLS_PER_ROOT = 3
# The first temperature is a share of the typical cost that holds a unit or part in its cell, for `moves` and for the
# other objectives. A unit counts as so many parts.
_HOT_FOR_MOVES, _HOT, _PARTS_PER_UNIT = 0.5, 0.3, 4
# A light step is this quantile of the steps' costs. The least first temperature and the last are shares of it.
_LIGHT, _LEAST_HOT, _COLD = 0.25, 0.5, 0.25
# The fewest temperatures. A quench follows them, with one turn for each so many.
_FEWEST_TEMPERATURES, _TEMPERATURES_PER_QUENCH = 4, 16
# The share of an element's cost that the least overflow of a pool incurs, for `moves` and for the others; and the
# overflow, in units, that is only rounding error.
_FIXED_SHARE_FOR_MOVES, _FIXED_SHARE, _NO_OVERFLOW = 0.05, 0.8, 1e-7
# A unit that the whole plant lacks costs this many times the work of a mean unit, or the dearest sublot.
_OVERLOAD_FACTOR = 4
# Squared cell sizes cost this times the temperature over the largest size, which keeps unrelated families from
# freezing into one full cell. Efficacy has instead a little area for each unit, so that among equals small cells win,
# and a least ratio for its linear form.
_SIZE_PENALTY, _AREA_OF_UNIT, _LEAST_RATIO = 1.8, 0.002, 0.05
# A free unit is so many times as likely to move as a part, but at most this share of the moves are of units.
_UNIT_BIAS, _MOST_UNIT_ODDS = 2, 0.5
# One in so many: unit moves go to any cell, and not another unit's; swap where they need not; transfers go to any
# cell, and not one that can do the step; are followed by their units.
_UNIT_ANYWHERE, _UNIT_SWAP, _TRANSFER_ANYWHERE, _UNITS_FOLLOW = 4, 4, 8, 4
# A transfer draws one of so many kinds. Below the first mark a step only chooses its groups anew; from the second on,
# it is of a short run of steps, where routes may split; from the third on, two parts swap cells.
_KINDS, _RECHOOSE_BELOW, _RUN_FROM, _SWAP_FROM = 8, 2, 4, 6
# A run reaches fewer than this many steps either way. A route of this length always moves in runs.
_LONGEST_REACH, _LONG_ROUTE = 12, 32

# The terms of `CellTotals.sums`, and the last row of `CellPools`.
_COST, _INSIDE, _AREA, _SQUARES = range(4)
_WHOLE_PLANT = -1

Estimated = tuple[float, CellAssignment]


def anneal_sharing(problem: CellsProblem, sublots: Sublots, limits: Limits) -> tuple[list[CellAssignment], bool]:
    """The solution with the best estimate, and whether time ran out. A small problem also gets a runner-up."""
    data = _data_of(problem, sublots)
    chains, work = _effort(problem, sublots)
    is_small = chains == _MOST_CHAINS
    restarts = _RESTARTS if is_small and data.for_moves else 0
    if restarts:
        chains, work = _SHORT_CHAINS, work * _SHORT_WORK
    schedule = _schedule(problem, sublots, limits.scaled(work))

    def from_scratch(seed: int, stop: StopFlag) -> Estimated:
        cell, home = random_start(problem, data.bounds, seed)
        return _chain(data, sublots, schedule, (cell, home, home[data.part]), seed, stop)

    results, late = run_chains(from_scratch, chains, limits)
    for restart in range(restarts):
        for found in _best_of_each(problem, results)[: 0 if late else _RESTARTED]:
            again = partial(_chain, data, sublots, schedule[int(len(schedule) * _RESTART_FROM) :], found[:3])
            more, hurried = run_chains(again, 2, replace(limits, seed=limits.seed * restarts + restart))
            results, late = results + more, late or hurried
    return _best_of_each(problem, results)[: 2 if is_small else 1], late


def _best_of_each(problem: CellsProblem, results: list[Estimated]) -> list[CellAssignment]:
    """The best solution of each set of cells, the best first. Between equal estimates the cells decide, not chance."""
    best: dict[tuple[int, ...], Estimated] = {}
    for estimate, found in sorted(results, key=lambda result: result[0]):
        cell = standard_cells(problem, found.cell)
        renumbered = np.argsort(by_first_unit(cell))[np.unique(cell, return_inverse=True)[1]]
        best.setdefault(tuple(renumbered), (float(f"{estimate:.{_TELLING_DIGITS}g}"), found._replace(cell=cell)))
    return [best[cells][1] for cells in sorted(best, key=lambda cells: (best[cells][0], cells))]


def _chain(
    data: SharingData, sublots: Sublots, schedule: Floats, start: tuple[Ints, ...], seed: int, stop: StopFlag
) -> Estimated:
    """Anneal from (cell, home, place). Where that leaves cells that can merge, go on from the merged ones."""

    def cooled(temperatures: Floats, *plan: Ints) -> Estimated:
        state = _start(data, sublots, *plan)
        best = CellAssignment(*map(np.copy, state.now))
        return _anneal(data, sublots, state, best, temperatures, seed, stop), best

    estimate, found = cooled(schedule, *start)
    becomes = merged_cells(data.bounds, sublots, found.cell, found.place)
    if (becomes[found.cell] == found.cell).all():
        return estimate, found
    merged = cooled(schedule[int(len(schedule) * _MERGED_FROM) :], *(becomes[cells] for cells in found[:3]))
    return merged if merged[0] < estimate else (estimate, found)


def _data_of(problem: CellsProblem, sublots: Sublots) -> SharingData:
    bounds, unit = bounds_of(problem), np.argsort(problem.group_of_unit, kind="stable")
    most = min(bounds.most, max(2 * bounds.least, math.ceil(_CELLS_PER_ROOT * math.sqrt(problem.units))))
    (part, able), (group, user) = np.argwhere(problem.able).T.copy(), np.argwhere(problem.able.T).T.copy()
    return SharingData(
        bounds._replace(most=most),
        problem.group_of_unit,
        problem.machine_of_group,
        starts(problem.group_of_unit[unit], problem.groups),
        unit,
        starts(part, problem.parts),
        able,
        starts(group, problem.groups),
        user,
        problem.weight,
        problem.pinned_cell,
        problem.pinned_home,
        problem.part_of_step,
        problem.objective == "efficacy",
        problem.objective == "moves",
        min(_MOST_UNIT_ODDS, _UNIT_BIAS * problem.free_units / (problem.units + problem.parts)),
        _OVERLOAD_FACTOR * float(max(sublots.away_cost.sum() / problem.units, sublots.away_cost.max(initial=0))),
    )


def _effort(problem: CellsProblem, sublots: Sublots) -> tuple[int, float]:
    """An even number of chains, and the work of each."""
    size = len(sublots.away_cost) + _SIZE_OF_UNIT * problem.free_units
    work, most_chains = min(_MOST_WORK_PER_SIZE, _WORK_FACTOR * size) * size, _MOST_CHAINS
    in_all = _MOST_WORK / (1 + sublots.load.shape[1] / _MANY_PERIODS) / (1 + size / _LARGE_SIZE)
    if not problem.free_units:
        work, in_all, most_chains = work // _KNOWN_CELLS_DIVISOR, in_all / 2, most_chains // 2
    return int(np.clip(in_all // max(work, 1) // 2 * 2, 2, most_chains)), min(work, in_all / 2)


def _schedule(problem: CellsProblem, sublots: Sublots, work: int) -> Floats:
    """From where its work no longer holds a typical unit or part, down to where a light step does; then a quench."""
    cost = np.diff(np.append(0, np.cumsum(sublots.away_cost))[sublots.first_sublot])
    cost = cost[cost > 0] if cost.any() else np.ones(1)
    movers = max(problem.units, problem.parts // _PARTS_PER_UNIT) if problem.free_units else problem.parts
    typical, light = math.sqrt((cost**2).sum() / movers), float(np.quantile(cost, _LIGHT))
    hot = max((_HOT_FOR_MOVES if problem.objective == "moves" else _HOT) * typical, _LEAST_HOT * light)
    count = max(_FEWEST_TEMPERATURES, work // _WORK_PER_TEMPERATURE)
    quench = np.full(2 + count // _TEMPERATURES_PER_QUENCH, EPSILON * light)
    return np.concatenate([np.geomspace(hot, _COLD * light, count), quench])


def _start(data: SharingData, sublots: Sublots, cell: Ints, home: Ints, place: Ints) -> SharingState:
    """The state of these cells, homes and places, before any sublot is in a pool."""
    cells, start = data.bounds.most, (cell, home, place, sublots.first_choice[:-1])
    now, before = (CellAssignment(*map(np.copy, start)) for _ in range(2))
    units = np.zeros((cells + 1, len(data.machine)), np.int64)
    np.add.at(units, (cell, data.group), 1)
    units[_WHOLE_PLANT] = units.sum(axis=0)
    pools = CellPools(units, np.zeros((*units.shape, sublots.load.shape[1])), *np.zeros((3, *units.shape)))
    machines = np.zeros((cells, data.machine.max() + 1), np.int64)
    np.add.at(machines, (cell, data.machine[data.group]), 1)
    size, weight = machines.sum(axis=1), np.bincount(home, data.weight, cells).astype(float)
    breadth = (machines > 0).sum(axis=1) + _AREA_OF_UNIT * size
    crossing = sublots.trips[:-1][np.diff(place) != 0].sum()
    sums = np.array([crossing, 0, (weight * breadth).sum(), (size**2).sum()])
    totals = CellTotals(machines, size, np.bincount(home, minlength=cells), weight, breadth, sums, np.zeros_like(sums))
    return SharingState(now, before, pools, totals, np.zeros((2, 5), np.int64), np.zeros(len(cell) + 1, np.int64))


@kernel
def _anneal(
    data: SharingData,
    sublots: Sublots,
    state: SharingState,
    best: CellAssignment,
    schedule: Floats,
    seed: int,
    stop: StopFlag,
) -> float:
    """Go through the temperatures of `schedule`. Returns the least estimate, and writes its solution to `best`."""
    np.random.seed(seed)
    _fill_pools(data, sublots, state)
    sums, prices, record = state.totals.sums, state.totals.prices, math.inf
    prices[_COST] = 1
    for turn, temperature in enumerate(schedule):
        if 100 * (turn + 1) < stop[DUE] * len(schedule):
            stop[HURRIED] = 1
            continue
        estimate = -sums[_INSIDE] / max(sums[_AREA] + sums[_COST], EPSILON) if data.for_efficacy else sums[_COST]
        if estimate < record:
            record = estimate
            for source, target in zip(state.now, best):  # noqa: B905 (numba knows no strict)
                _copy(source, target, 0, len(source))
        if stop[HALT]:
            break
        if data.for_efficacy:
            # Dinkelbach's linear form of the ratio.
            prices[_COST] = prices[_AREA] = max(-record, _LEAST_RATIO)
            prices[_INSIDE] = -1
        else:
            prices[_SQUARES] = _SIZE_PENALTY / data.bounds.size * temperature
        # Parts move whole until the cells have set, two thirds of the way: a step that follows its unit would hold
        # that unit in place.
        work, split_routes = 0, temperature < schedule[len(schedule) * 2 // 3]
        while work < _WORK_PER_TEMPERATURE:
            work += _try_move(data, sublots, state, temperature, split_routes)
    return record


@kernel_helper
def _fill_pools(data: SharingData, sublots: Sublots, state: SharingState) -> None:
    """Give each sublot in turn its best choice, and count the ones inside."""
    now, pools, sums = state.now, state.pools, state.totals.sums
    for part in range(len(now.home)):
        sums[_INSIDE] += _ones_inside(data, pools.units, part, now.home[part])
    for step in range(len(now.place)):
        sums[_COST] += _deliveries_crossing(sublots, now.place, step, now.place[step]) / 2
        for sublot in range(sublots.first_sublot[step], sublots.first_sublot[step + 1]):
            now.choice[sublot] = state.before.choice[sublot] = _choose(
                data, sublots, pools, sublot, now.place[step], 0.0
            )
            sums[_COST] += _assign(data, sublots, pools, sublot, now.choice[sublot], now.place[step], 1)


@inlined_helper
def _try_move(data: SharingData, sublots: Sublots, state: SharingState, temperature: float, split_routes: bool) -> int:
    """Make a random move, and keep it by Metropolis's rule. Returns the work that this took."""
    totals, work, rise = state.totals, _WORK_OF_MOVE, 0.0
    ceiling = _energy(totals) - temperature * math.log(1 - np.random.random())
    of_units = np.random.random() < data.unit_odds
    moved, count = _move_units(data, sublots, state) if of_units else (0, _propose(data, sublots, state, split_routes))
    units_follow = moved == 0 and count == 1 and data.unit_odds > 0 and _pick(_UNITS_FOLLOW) == 0
    for part, first, end, target, _ in state.transfers[:count]:
        _move_part(data, state.now.home, state.pools.units, totals, part, target)
        rise += _least_rise(sublots, state.now, state.pools, first, end, target)
    # Most moves fail on this estimate alone, before any sublot is touched.
    promising = units_follow or _energy(totals) + totals.prices[_COST] * rise <= ceiling
    if promising:
        for _, first, end, target, _ in state.transfers[:count]:
            work += _WORK_OF_SUBLOT * (sublots.first_sublot[end] - sublots.first_sublot[first])
            _reassign(data, sublots, state, first, end, target, temperature / totals.prices[_COST] * (end - first == 1))
            if units_follow:
                moved = _follow(data, sublots, state, first, end)
    if promising and _energy(totals) <= ceiling and _within_bounds(data, totals):
        _keep(sublots, state, moved, count)
    else:
        _undo(data, sublots, state, moved, count, promising)
    return work


@inlined_helper
def _keep(sublots: Sublots, state: SharingState, moved: int, transfers: int) -> None:
    """Bring `before` up to date with a move of so many units and transfers."""
    for unit in state.moved[:moved]:
        state.before.cell[unit] = state.now.cell[unit]
    for _, first, end, _, _ in state.transfers[:transfers]:
        _copy(state.now.place, state.before.place, first, end)
        _copy(state.now.choice, state.before.choice, sublots.first_sublot[first], sublots.first_sublot[end])


@inlined_helper
def _undo(
    data: SharingData, sublots: Sublots, state: SharingState, moved: int, transfers: int, reassigned: bool
) -> None:
    """Go back to `before`, from a move of so many units and transfers."""
    for unit in state.moved[:moved]:
        _move_unit(data, state, unit, state.before.cell[unit])
    for part, first, end, _, old_home in state.transfers[:transfers]:
        if reassigned:
            _reassign(data, sublots, state, first, end, FREE, 0.0)
        _move_part(data, state.now.home, state.pools.units, state.totals, part, old_home)


@kernel_helper
def _pick(count: int) -> int:
    """A random number below `count`."""
    return int(np.random.random() * count)


@kernel_helper
def _copy(source: Ints, target: Ints, first: int, end: int) -> None:
    """`target[first:end] = source[first:end]`, which numba would not compile without allocating."""
    for index in range(first, end):
        target[index] = source[index]


@kernel_helper
def _energy(totals: CellTotals) -> float:
    """What the annealing minimises."""
    energy = 0.0
    for term in range(len(totals.sums)):
        energy += totals.sums[term] * totals.prices[term]
    return energy


@inlined_helper
def _within_bounds(data: SharingData, totals: CellTotals) -> bool:
    """Whether the cells keep the bounds on their number, their sizes and their families."""
    bounds, opened = data.bounds, 0
    for cell, size in enumerate(totals.size):
        opened += size > 0
        if size > bounds.size or (size == 0 and cell < bounds.pinned):
            return False
        if bounds.families and (size > 0) != (totals.parts[cell] > 0):
            return False
    return opened >= bounds.least


@inlined_helper
def _propose(data: SharingData, sublots: Sublots, state: SharingState, split_routes: bool) -> int:
    """Write the transfers of a move, and return how many.

    A part or a run of its steps goes to another cell, two parts swap, or a step stays and chooses its groups anew.
    """
    now = state.now
    part = data.part[_pick(len(data.part))] if len(data.part) and _pick(2) else _pick(len(now.home))
    first, end, target = sublots.first_step[part], sublots.first_step[part + 1], _pick(data.bounds.most)
    kind, pinned, source = _pick(_KINDS), data.pinned_home[part] != FREE, now.home[part]
    if end > first:
        step = first + _pick(end - first)
        low, high = (
            sublots.first_choice[sublots.first_sublot[step]],
            sublots.first_choice[sublots.first_sublot[step + 1]],
        )
        if high == low or pinned or (kind < _RECHOOSE_BELOW and high - low > 1):
            return _add_transfer(state, 0, part, step, step + 1, now.place[step])
        group = sublots.group[low + _pick(high - low)]
        unit = data.unit[data.first_unit[group] + _pick(data.first_unit[group + 1] - data.first_unit[group])]
        target = now.cell[unit] if _pick(_TRANSFER_ANYWHERE) else target
        if data.for_moves and (end - first >= _LONG_ROUTE or (split_routes and kind >= _RUN_FROM)):
            reach = 1 + _pick(1 + _pick(_LONGEST_REACH))
            first, end = max(first, step - _pick(reach)), min(end, step + 1 + _pick(reach))
    if pinned:
        return 0
    _add_transfer(state, 0, part, first, end, target)
    swap = kind >= _SWAP_FROM and not data.for_moves and source != target and state.totals.parts[target] > 0
    return _transfer_any_part(data, sublots, state, 1, target, source) if swap else 1


@inlined_helper
def _add_transfer(state: SharingState, count: int, part: int, first: int, end: int, target: int) -> int:
    """Write a transfer after the `count` that there are. Returns the new count."""
    row = state.transfers[count]
    row[0], row[1], row[2], row[3], row[4] = part, first, end, target, state.now.home[part]
    return count + 1


@inlined_helper
def _transfer_any_part(data: SharingData, sublots: Sublots, state: SharingState, count: int, cell: int, to: int) -> int:
    """`_add_transfer` for a random part of the cell, which must have one, unless that part is pinned."""
    part = _pick(len(state.now.home))
    while state.now.home[part] != cell:
        part = (part + 1) % len(state.now.home)
    if data.pinned_home[part] != FREE:
        return count
    return _add_transfer(state, count, part, sublots.first_step[part], sublots.first_step[part + 1], to)


@inlined_helper
def _move_units(data: SharingData, sublots: Sublots, state: SharingState) -> tuple[int, int]:
    """Move a unit or swap two, with a part where that opens or closes a cell. Returns (units moved, transfers)."""
    now, totals = state.now, state.totals
    unit, other = _pick(len(now.cell)), _pick(len(now.cell))
    source, target = now.cell[unit], now.cell[other] if _pick(_UNIT_ANYWHERE) else _pick(data.bounds.most)
    if source == target or data.pinned_cell[unit] != FREE:
        return 0, 0
    may_swap = now.cell[other] == target and data.pinned_cell[other] == FREE
    moved = 2 if may_swap and (totals.size[target] >= data.bounds.size or _pick(_UNIT_SWAP) == 0) else 1
    state.moved[0], state.moved[1] = unit, other
    for entry in range(moved):
        _move_unit(data, state, state.moved[entry], source if entry else target)
    if data.bounds.families and (totals.parts[target] == 0 or totals.size[source] == 0):
        donor = source if totals.size[source] == 0 else now.home[_pick(len(now.home))]
        return moved, _transfer_any_part(data, sublots, state, 0, donor, target)
    return moved, 0


@inlined_helper
def _follow(data: SharingData, sublots: Sublots, state: SharingState, first: int, end: int) -> int:
    """Let units follow these steps to their new place, wherever that helps. Returns how many did."""
    now, totals, count = state.now, state.totals, 0
    for step in range(first, end):
        source, target = state.before.place[step], now.place[step]
        for sublot in range(sublots.first_sublot[step], sublots.first_sublot[step + 1]):
            group = sublots.group[now.choice[sublot]]
            for unit in data.unit[data.first_unit[group] : data.first_unit[group + 1]]:
                if source == target or state.pools.cost[target, group] == 0 or totals.size[target] >= data.bounds.size:
                    break
                if now.cell[unit] != source or data.pinned_cell[unit] != FREE:
                    continue
                energy = _energy(totals)
                _move_unit(data, state, unit, target)
                if _energy(totals) >= energy:
                    _move_unit(data, state, unit, source)
                    break
                state.moved[count] = unit
                count += 1
    return count


@kernel_helper
def _least_rise(sublots: Sublots, now: CellAssignment, pools: CellPools, first: int, end: int, target: int) -> float:
    """A quick, optimistic estimate of what `_reassign` would add to the cost."""
    rise = 0.0
    for step in range(first, end):
        place = now.place[step]
        rise += _deliveries_crossing(sublots, now.place, step, target)
        rise -= _deliveries_crossing(sublots, now.place, step, place)
        if step == first and step > 0:
            rise -= sublots.trips[step - 1] * (now.place[step - 1] != place)
            rise += sublots.trips[step - 1] * (now.place[step - 1] != target)
        if step + 1 < len(now.place):
            rise -= sublots.trips[step] * (place != now.place[step + 1])
            rise += sublots.trips[step] * (step + 1 == end and now.place[step + 1] != target)
        for sublot in range(sublots.first_sublot[step], sublots.first_sublot[step + 1]):
            stranded = True
            for choice in range(sublots.first_choice[sublot], sublots.first_choice[sublot + 1]):
                stranded = stranded and pools.units[target, sublots.group[choice]] == 0
            group, tie_break = sublots.group[now.choice[sublot]], sublots.tie_break[now.choice[sublot]]
            relief = sublots.away_cost[sublot] if pools.units[place, group] == 0 else pools.cost[place, group]
            rise += stranded * sublots.away_cost[sublot] - relief - pools.cost[_WHOLE_PLANT, group] - tie_break
    return rise


@inlined_helper
def _reassign(
    data: SharingData, sublots: Sublots, state: SharingState, first: int, end: int, to: int, noise: float
) -> None:
    """Give these steps a new place, and their sublots the best choices there. FREE restores those of `before`."""
    now, before, pools, undo = state.now, state.before, state.pools, to == FREE
    rise = -_crossings(sublots, now.place, first, end)
    for step in range(first, end):
        for sublot in range(sublots.first_sublot[step], sublots.first_sublot[step + 1]):
            rise += _assign(data, sublots, pools, sublot, now.choice[sublot], now.place[step], -1)
    for step in range(first, end):
        place = now.place[step] = before.place[step] if undo else to
        for sublot in range(sublots.first_sublot[step], sublots.first_sublot[step + 1]):
            now.choice[sublot] = before.choice[sublot] if undo else _choose(data, sublots, pools, sublot, place, noise)
            rise += _assign(data, sublots, pools, sublot, now.choice[sublot], place, 1)
    state.totals.sums[_COST] += rise + _crossings(sublots, now.place, first, end)


@kernel_helper
def _crossings(sublots: Sublots, place: Ints, first: int, end: int) -> float:
    """The trips between cells into, among and out of these steps."""
    total = 0.0
    for step in range(max(first - 1, 0), min(end, len(place) - 1)):
        total += sublots.trips[step] * (place[step] != place[step + 1])
    for step in range(first, end):
        total += _deliveries_crossing(sublots, place, step, place[step])
    return total


@kernel_helper
def _deliveries_crossing(sublots: Sublots, place: Ints, step: int, cell: int) -> float:
    """The trips of components between cells, to and from this step if it is done in this cell."""
    total = 0.0
    for delivery in range(sublots.first_delivery[step], sublots.first_delivery[step + 1]):
        total += sublots.delivered[delivery] * (place[sublots.other_step[delivery]] != cell)
    return total


@kernel_helper
def _choose(data: SharingData, sublots: Sublots, pools: CellPools, sublot: int, cell: int, noise: float) -> int:
    """The sublot's choice that adds least to the cost in this cell, give or take a random share of `noise`."""
    best, end, least = sublots.first_choice[sublot], sublots.first_choice[sublot + 1], math.inf
    if end - best == 1:
        return int(best)
    for choice in range(best, end):
        group, rise = sublots.group[choice], sublots.tie_break[choice] + noise * np.random.random()
        for row in (cell, len(pools.cost) - 1):
            _add_load(sublots, pools, sublot, choice, row, 1)
            rise += _overflow_cost(data, pools, row, group) - pools.cost[row, group]
            _add_load(sublots, pools, sublot, choice, row, -1)
        if rise < least:
            best, least = choice, rise
    return int(best)


@kernel_helper
def _assign(
    data: SharingData, sublots: Sublots, pools: CellPools, sublot: int, choice: int, cell: int, sign: int
) -> float:
    """Put a sublot in its pool, or with sign -1 take it out. Returns the rise in cost."""
    rise = sign * sublots.tie_break[choice]
    for row in (cell, len(pools.cost) - 1):
        _add_load(sublots, pools, sublot, choice, row, sign)
        rise += _update_cost(data, pools, row, sublots.group[choice])
    return float(rise)


@kernel_helper
def _add_load(sublots: Sublots, pools: CellPools, sublot: int, choice: int, cell: int, sign: int) -> None:
    """Add a sublot to the sums of its pool, or with sign -1 subtract it. The pool's cost stays as it was."""
    group = sublots.group[choice]
    for period in range(sublots.load.shape[1]):
        pools.load[cell, group, period] += sign * sublots.load[choice, period]
    pools.away_cost[cell, group] += sign * sublots.away_cost[sublot]
    pools.elements[cell, group] += sign * sublots.elements[sublot]


@kernel_helper
def _update_cost(data: SharingData, pools: CellPools, cell: int, group: int) -> float:
    """Work out a pool's cost anew. Returns the rise."""
    old = pools.cost[cell, group]
    pools.cost[cell, group] = _overflow_cost(data, pools, cell, group)
    return float(pools.cost[cell, group] - old)


@kernel_helper
def _overflow_cost(data: SharingData, pools: CellPools, cell: int, group: int) -> float:
    """The estimated cost of the work that a pool cannot hold."""
    units, away_cost = pools.units[cell, group], pools.away_cost[cell, group]
    if units == 0:
        return float(away_cost)
    peak, total, excess = 0.0, 0.0, 0.0
    for period in range(pools.load.shape[2]):
        load = pools.load[cell, group, period]
        peak, total, excess = max(peak, load), total + load, excess + max(load - units, 0.0)
    if excess < _NO_OVERFLOW:
        return 0.0
    if cell == len(pools.cost) - 1:
        return float(data.overload_price * (peak - units))
    # Trips add up over the periods, while an element is exceptional if it leaves in any.
    leaving, fixed = (excess / total, _FIXED_SHARE_FOR_MOVES) if data.for_moves else (1 - units / peak, _FIXED_SHARE)
    return float(away_cost * (leaving + (1 - leaving) * fixed / max(pools.elements[cell, group], 1.0)))


@inlined_helper
def _move_unit(data: SharingData, state: SharingState, unit: int, target: int) -> None:
    """Take the unit out of its cell and put it in the target. The sublots stay where they are."""
    now, pools, totals, group = state.now, state.pools, state.totals, data.group[unit]
    for cell, sign in ((now.cell[unit], -1), (target, 1)):
        had, alike = pools.units[cell, group], totals.machines[cell, data.machine[group]]
        # A group's first or last unit in a cell changes the ones inside of the parts at home there.
        if data.for_efficacy and min(had, had + sign) == 0:
            for part in data.user[data.first_user[group] : data.first_user[group + 1]]:
                if now.home[part] == cell:
                    pools.units[cell, group] = had
                    totals.sums[_INSIDE] -= _ones_inside(data, pools.units, part, cell)
                    pools.units[cell, group] = had + sign
                    totals.sums[_INSIDE] += _ones_inside(data, pools.units, part, cell)
        pools.units[cell, group], totals.machines[cell, data.machine[group]] = had + sign, alike + sign
        widening = sign * (_AREA_OF_UNIT + (min(alike, alike + sign) == 0))
        totals.sums[_SQUARES] += 2 * sign * totals.size[cell] + 1
        totals.size[cell] += sign
        totals.breadth[cell] += widening
        totals.sums[_AREA] += widening * totals.weight[cell]
        totals.sums[_COST] += _update_cost(data, pools, cell, group)
    now.cell[unit] = target


@kernel_helper
def _move_part(data: SharingData, home: Ints, units: Ints, totals: CellTotals, part: int, target: int) -> None:
    """Give the part a new home. Its steps stay where they are."""
    for cell, sign in ((home[part], -1), (target, 1)):
        totals.parts[cell] += sign
        if data.for_efficacy:
            totals.weight[cell] += sign * data.weight[part]
            totals.sums[_AREA] += sign * data.weight[part] * totals.breadth[cell]
            totals.sums[_INSIDE] += sign * _ones_inside(data, units, part, cell)
    home[part] = target


@kernel_helper
def _ones_inside(data: SharingData, units: Ints, part: int, cell: int) -> float:
    """The part's weight times the machines of the cell that can process it. `units` is [cell, group]."""
    count, counted = 0, FREE
    for group in data.able[data.first_able[part] : data.first_able[part + 1]]:
        if units[cell, group] and data.machine[group] != counted:
            count, counted = count + 1, data.machine[group]
    return float(data.weight[part] * count)
