"""Ko's heuristic: allocate steps to units, form cells, place them by tabu search, then move bottleneck machines."""

from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, offsets
from cellwright.solvers.solved import Limits, Solved
from cellwright.solvers.tandem.problem import FREE, TandemPlan, TandemProblem

# A load may pass its limit by this factor, and a share of a step this small is a rounding error.
_SLACK, _NEGLIGIBLE = 1 + 1e-9, 1e-9
# The tabu search makes this many swaps for each site, and remembers as many as there are sites over the divisor.
_SWAPS_PER_SITE, _TENURE_DIVISOR = 10, 2


@dataclass(frozen=True)
class _UnitAllocation:
    """Step 1's result. Units that share a step must share a cell, and have the same `block`.

    `share` is by option, `load` by unit over all periods, and `makes[unit, part]` is the incidence matrix.
    """

    share: Floats
    unit_of_step: Ints
    block: Ints
    load: Floats
    makes: Flags


def solve_published(problem: TandemProblem, limits: Limits) -> Solved[TandemPlan]:
    """The paper's four steps. They give no plan if theirs breaks a limit."""
    allocation = _allocate(problem)
    cells = _form_cells(problem, allocation) if allocation else None
    if allocation is None or cells is None:
        return Solved(None, "unsolved", "published")
    rate = _PlacementRater(problem, allocation)
    unit_site = _move_bottlenecks(problem, allocation, _place_cells(problem, cells, rate, limits), rate, limits)
    broken, cost = rate(unit_site)
    if broken:
        return Solved(None, "unsolved", "published")
    units = np.zeros((len(problem.kinds.count), problem.site_count), np.int64)
    np.add.at(units, (problem.kinds.of_unit, unit_site), 1)
    plan = TandemPlan(units, unit_site[allocation.unit_of_step], allocation.share)
    return Solved(plan, "feasible", "published", cost, stopped_by="moves" if limits.seconds_left else "time_limit")


def _allocate(problem: TandemProblem) -> _UnitAllocation | None:
    """Step 1: the longest step first goes to the least loaded unit, and spills over to others if it must."""
    work, kinds = problem.work, problem.kinds
    usable, first_unit = kinds.usable[kinds.of_unit], offsets(kinds.count)
    load, block = np.zeros((work.period_count, len(usable))), np.arange(len(usable))
    share, unit_of_step = np.zeros(len(work.kind)), np.zeros(len(work.label), np.int64)
    makes = np.zeros((len(usable), work.part_count), bool)
    quickest = work.time[work.first_option[:-1]]
    # A step stays on its unit from period to period while it fits, so that few units become tied to each other.
    usual: dict[int, int] = {}
    for step in np.lexsort((-quickest, np.diff(work.first_option) > 1)).tolist():
        job, left = work.job_of_step[step], 1.0
        busy = load[work.period[job]]
        able = [(u, o) for o in work.options(step) for u in range(*first_unit[work.kind[o] : work.kind[o] + 2])]
        home = usual.get(work.label[step], FREE)
        able.sort(key=lambda pair: (pair[0] != home or busy[home] + work.time[pair[1]] > usable[home], busy[pair[0]]))
        for unit, option in able:
            take = min(left, work.most[option] - share[option])
            if busy[unit] + take * work.time[option] > usable[unit] * _SLACK:
                take = (usable[unit] - busy[unit]) / work.time[option]
            if take > _NEGLIGIBLE:
                if left == 1:
                    unit_of_step[step] = usual[work.label[step]] = unit
                elif block[unit] != block[unit_of_step[step]]:
                    block[block == block[unit]] = block[unit_of_step[step]]
                busy[unit] += take * work.time[option]
                share[option] += take
                makes[unit, work.part[job]] = True
                left -= take
            if left <= _NEGLIGIBLE:
                break
        else:
            return None
    return _UnitAllocation(share, unit_of_step, block, load.sum(axis=0), makes)


def _form_cells(problem: TandemProblem, allocation: _UnitAllocation) -> Ints | None:
    """Step 2: each unit's cell. Cell i must fit the i-th roomiest site."""
    kinds, space, makes = problem.kinds, problem.space, allocation.makes
    area, cell = kinds.area[kinds.of_unit], kinds.cell[kinds.of_unit]
    sites = _starting_sites(problem)
    room, floor = space.room[sites], space.area[sites]
    enough = np.searchsorted(np.minimum(room.cumsum() / len(cell), floor.cumsum() / area.sum()) * _SLACK, 1) + 1
    count = min(max(int(enough), space.min_cells, len(space.cell_site)), len(sites))
    for empty in (number for number in range(count) if number not in cell and FREE in cell):
        cell[(allocation.block == allocation.block[_key_unit(allocation, cell)]) & (cell == FREE)] = empty
    shared = makes.astype(float) @ makes.T
    # Equation (10).
    similarity = shared / np.minimum.outer(shared.diagonal(), shared.diagonal()).clip(min=1)
    together = allocation.block[:, None] == allocation.block
    size, covers = together.sum(axis=1), together @ area
    while FREE in cell:
        closest = np.array([similarity[cell == number].max(axis=0, initial=0) for number in range(count)])
        held, covered = (np.bincount(cell + 1, weights, count + 1)[1:, None] for weights in (None, area))
        fits = (cell == FREE) & (held + size <= room[:count, None]) & (covered + covers <= floor[:count, None] * _SLACK)
        if not fits.any():
            return None
        number, unit = divmod(int(np.where(fits, closest, -1).argmax()), len(cell))
        cell[together[unit] & (cell == FREE)] = number
    return cell


def _key_unit(allocation: _UnitAllocation, cell: Ints) -> int:
    """Step 2.1: first the most loaded unit, then by equation (9) the one that covers most parts not yet covered."""
    free, parts = np.flatnonzero(cell == FREE), allocation.makes.sum(axis=1)
    if len(free) == len(cell):
        return int(np.lexsort((-parts, -allocation.load))[0])
    covers = (allocation.makes & ~allocation.makes[cell != FREE].any(axis=0)).sum(axis=1)
    return int(free[np.lexsort((-allocation.load[free], -covers[free]))[0]])


def _starting_sites(problem: TandemProblem) -> Ints:
    """The site of cell 0, 1, ...: where it is given, else the roomiest left."""
    space = problem.space
    roomiest = np.lexsort((-space.area, -space.room)).tolist()
    vacant = iter(site for site in roomiest if site not in space.cell_site)
    return np.array([*(next(vacant) if site == FREE else site for site in space.cell_site), *vacant])


class _PlacementRater:
    """Rates a site for each unit: (how many limits it breaks, its service time). It stands for the paper's penalty."""

    def __init__(self, problem: TandemProblem, allocation: _UnitAllocation) -> None:
        # The ends of the moves become units, after the last of which the two stations are numbered.
        unit = np.append(allocation.unit_of_step, len(allocation.block) + np.arange(2))
        self.job, origin, destination, self.trips = problem.work.moves
        self.origin, self.destination = unit[origin], unit[destination]
        self._problem, self._block = problem, allocation.block

    def stops(self, unit_site: Ints) -> tuple[Ints, Ints]:
        """The stop that each move leaves, and the one that it reaches."""
        stop = np.append(unit_site, [self._problem.site_count, self._problem.site_count + 1])
        return stop[self.origin], stop[self.destination]

    def __call__(self, unit_site: Ints) -> tuple[int, float]:
        problem = self._problem
        kinds, space, transport = problem.kinds, problem.space, problem.transport
        stops, periods = problem.site_count + 2, problem.work.period_count
        origin, destination = self.stops(unit_site)
        pair = (problem.work.period[self.job] * stops + origin) * stops + destination
        trips = np.bincount(pair, self.trips, periods * stops * stops).reshape(periods, stops, stops)
        held, covered = (np.bincount(unit_site, weights, stops - 2) for weights in (None, kinds.area[kinds.of_unit]))
        broken = (
            np.einsum("pod,vod,p->pv", trips, transport.busy, problem.vehicle_scale) > transport.time.usable * _SLACK,
            held > space.room,
            covered > space.area * _SLACK,
            ~problem.may_stand[kinds.of_unit, unit_site],
            unit_site != unit_site[self._block],
            not space.min_cells <= np.count_nonzero(held) <= space.max_cells,
        )
        return sum(int(np.count_nonzero(limit)) for limit in broken), float((trips * transport.service).sum())


def _place_cells(problem: TandemProblem, cell: Ints, rate: _PlacementRater, limits: Limits) -> Ints:
    """Step 3: swap the cells of neighbouring sites. A cell may not go straight back to the site that it left."""
    site = best = _starting_sites(problem)
    record = rate(site[cell])
    tabu: deque[tuple[int, int]] = deque(maxlen=max(1, len(site) // _TENURE_DIVISOR))
    for _ in range(limits.scaled(_SWAPS_PER_SITE * len(site))):
        on_site, allowed = np.argsort(site).tolist(), []
        for place, (left, right) in enumerate(pairwise(on_site)):
            swapped = site.copy()
            swapped[[left, right]] = place + 1, place
            rating = rate(swapped[cell])
            if rating < record or not ((right, place) in tabu or (left, place + 1) in tabu):
                allowed.append((rating, place, swapped))
        if not allowed or not limits.seconds_left:
            break
        rating, place, site = min(allowed, key=lambda move: move[:2])
        tabu.append((on_site[place], place))
        if rating < record:
            record, best = rating, site
    return best[cell]


def _move_bottlenecks(
    problem: TandemProblem, allocation: _UnitAllocation, unit_site: Ints, rate: _PlacementRater, limits: Limits
) -> Ints:
    """Step 4: of the part with the most service time, move or swap the units that cause most of it."""
    time = rate.trips * problem.transport.service[rate.stops(unit_site)]
    part = problem.work.part[rate.job]
    time = np.where(part == np.bincount(part, time).argmax(), time, 0)
    units, block = len(unit_site), allocation.block
    caused = sum(np.bincount(end, time, units + 2)[:units] for end in (rate.origin, rate.destination))
    movable = np.setdiff1d(block, block[problem.kinds.cell[problem.kinds.of_unit] != FREE])
    for unit in np.flatnonzero(np.isclose(caused, np.max(caused)) & np.isin(block, movable))[::-1]:
        moved = [np.where(block == block[unit], site, unit_site) for site in range(problem.site_count)]
        swapped = (np.where(block == other, unit_site[unit], moved[unit_site[other]]) for other in movable)
        unit_site = min(
            (trial for trial in (unit_site, *moved, *swapped) if limits.seconds_left), key=rate, default=unit_site
        )
    return unit_site
