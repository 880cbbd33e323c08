"""A population of placements, each bred from two parents and then annealed by swaps.

The annealer keeps what every unit would cost on every site, so a swap is judged in constant time, and only an
accepted one costs an update. Work is counted in swaps judged. A member of the population lists the site of each unit,
and then the vacant sites.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Floats
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper, run_chains
from cellwright.solvers.sites.problem import Placement, SitesProblem
from cellwright.solvers.solved import Limits

Singles = NDArray[np.float32]
Index = int | np.uint64

# The independent chains, and the random numbers that each draws in advance and reuses.
_CHAINS, _DRAWS = 2, 2048
# A chain's work is the least of three amounts. The first is fixed, plus so many sweeps for each squared unit.
_FIXED_WORK, _SWEEPS_PER_SQUARE = 3e5, 150
# The second is about a second's worth, which finds the best up to 60 units, plus the cube of the swaps over this.
_SECONDS_WORK, _CUBE_DIVISOR = 3.2e8, 550
# The third is a ceiling, which is lower for a `_LARGE` plant.
_MOST_WORK, _MOST_IF_LARGE = 2.2e9, 1.5e9
# A child is annealed for so many sweeps, and one more for every so many squared units, up to a limit.
_CHILD_SWEEPS, _SQUARES_PER_SWEEP, _MOST_CHILD_SWEEPS = 20, 60, 250
# Rows of the cost table are padded to a multiple of this, so that their updates run wholly in vector instructions.
_LANES = 32
# Entries of the cost table that are updated in the time that judging one swap takes.
_UPDATES_PER_SWAP = 24
# The relative gain below which a swap may owe its gain to rounding.
_MARGIN = 2e-6
# The most sweeps of a descent.
_LONGEST_DESCENT = 100
# With more sites than this, the tables outgrow the processor's cache.
_LARGE = 200

# Temperatures, as shares of `_heat`: for a random start, for a child, and at the end of either.
_HOT, _WARM, _COLD = 0.5, 0.3, 0.14
# The most members, and the share of the children that also get some random swaps.
_LARGEST_POPULATION, _MUTATED = 40, 0.25
# A child that differs from a member in at most this share of its units competes with that member alone.
_ALIKE = 0.25
# Generations without a better member, after which the population starts afresh.
_PATIENCE = 5


class _Tables(NamedTuple):
    """A unit on a site costs `own` plus, over the layers and the other units, weight x distance.

    One layer does where either matrix is symmetric; else there is one for each direction.
    One more unit, with no trips, stands for every vacancy.
    """

    own: Singles
    weights: Singles
    distances: Singles
    both_weights: Singles
    both_distances: Singles


def search(problem: SitesProblem, start: Placement, limits: Limits) -> tuple[Placement, bool]:
    """The best placement found, and whether time ran out."""
    tables = _tables(problem)
    swaps = problem.units * problem.sites
    amounts = _FIXED_WORK + _SWEEPS_PER_SQUARE * problem.units**2 * swaps, _SECONDS_WORK + swaps**3 / _CUBE_DIVISOR
    work = limits.scaled(min(*amounts, _MOST_WORK if problem.sites <= _LARGE else _MOST_IF_LARGE))
    start = np.concatenate([start, np.setdiff1d(np.arange(problem.sites), start)])
    found, timed_out = run_chains(lambda seed, stop: _chain(tables, start, work, seed, stop), _CHAINS, limits)
    return min((member[: problem.units] for member in found), key=problem.cost), timed_out


def _tables(problem: SitesProblem) -> _Tables:
    padding = (0, -problem.sites % _LANES)
    weights, distances = np.pad(problem.weights, (0, 1)), np.pad(problem.distances, padding)
    both_weights, both_distances = weights + weights.T, distances + distances.T
    if np.array_equal(distances, distances.T) or np.array_equal(weights, weights.T):
        layers = [both_weights], [both_distances / 2]
    else:
        layers = [weights, weights.T], [distances, distances.T]
    # The odd half lane keeps a column of the cost table from falling into a few lines of the cache.
    arrays = np.pad(problem.own_cost, ((0, 1), (0, padding[1] + _LANES // 2))), *layers, both_weights, both_distances
    return _Tables(*(np.ascontiguousarray(array, np.float32) for array in arrays))


def _chain(tables: _Tables, start: Placement, work: int, seed: int, stop: StopFlag) -> Placement:
    random = np.random.default_rng(seed)
    noise = random.exponential(size=_DRAWS + len(start)).astype(np.float32)
    member, cost_on = start.copy(), np.empty_like(tables.own)
    work -= _anneal(tables, member, cost_on, 0.0, 0.0, 0, noise, seed, stop)
    heat = _heat(tables, member, cost_on)
    units = len(cost_on) - 1
    spell = min(_CHILD_SWEEPS + units**2 // _SQUARES_PER_SWEEP, _MOST_CHILD_SWEEPS) * units * len(start)
    size = min(_LARGEST_POPULATION, int((max(work, 0) / spell) ** 0.5 / 2))
    if size >= 6:
        return _evolve(tables, np.tile(member, (size, 1)), heat, spell, work, noise, seed, stop)
    cooled = member.copy()
    # A large floor takes its overall shape at a far higher temperature than its details.
    hot = heat * (8 if len(start) > _LARGE else 1)
    _anneal(tables, cooled, cost_on, hot, heat / 10, work, noise, seed, stop)
    return min(member, cooled, key=lambda member: _cost(tables, member))


def _heat(tables: _Tables, member: Placement, cost_on: Singles) -> float:
    """A temperature at which each unit of this locally best member has a few swaps open to it."""
    units = len(cost_on) - 1
    occupants = np.minimum(np.arange(len(member)), units)
    moved = cost_on[occupants][:, member] - cost_on[occupants, member][:, None]
    pair = tables.both_weights[occupants][:, occupants] * tables.both_distances[member][:, member]
    rises = (moved + moved.T + pair)[:units]
    rises = np.sort(rises[np.isfinite(rises) & (rises > 0)])
    return float(rises[min(2 * units, len(rises) // 2)]) if len(rises) else 0.0


@kernel
def _evolve(
    tables: _Tables, members: Placement, heat: float, spell: int, work: int, noise: Singles, seed: int, stop: StopFlag
) -> Placement:
    """The best member ever bred. Each child is annealed for a `spell` of work."""
    np.random.seed(seed)
    size, sites = members.shape
    costs, cost_on = np.zeros(size), np.empty_like(tables.own)
    best: Placement = members[0].copy()
    best_cost, record = _cost(tables, best), np.inf
    born = stale = 0
    while work > 0 and not stop[HALT]:
        if stale > _PATIENCE * size:
            born, stale, record = 0, 0, np.inf
        founder = born < size
        child = _breed(tables, members, founder)
        hot = heat * (_HOT if founder else _WARM)
        work -= _anneal(tables, child, cost_on, hot, heat * _COLD, spell, noise, np.random.randint(0, 2**31), stop)
        cost = _cost(tables, child)
        rival = born if founder else _rival(members, costs, child, len(cost_on) - 1)
        if founder or cost < costs[rival]:
            costs[rival] = cost
            for unit in range(sites):
                members[rival, unit] = child[unit]
        born, stale = born + 1, stale + 1
        if cost < record:
            record, stale = cost, 0
        if cost < best_cost:
            best, best_cost = child, cost
    return best


@kernel
def _breed(tables: _Tables, members: Placement, founder: bool) -> Placement:
    """A founder is random. Any other child is its mother, but for what its father has on one side of the floor."""
    own, distances = tables.own, tables.both_distances
    (size, sites), units = members.shape, len(own) - 1
    mother = np.random.randint(0, size)
    child: Placement = members[mother].copy()
    father = members[(mother + np.random.randint(1, size)) % size]
    near, far = np.random.randint(0, sites), np.random.randint(0, sites)
    for unit in range(sites):
        if distances[near, father[unit]] < distances[far, father[unit]]:
            occupant = 0
            while child[occupant] != father[unit]:
                occupant += 1
            _swap_if_allowed(own, child, unit, occupant)
    mutations = np.random.randint(1, 2 + units // 5) if np.random.random() < _MUTATED else 0
    for _ in range(3 * sites if founder else mutations):
        _swap_if_allowed(own, child, np.random.randint(0, units), np.random.randint(0, sites))
    return child


@kernel_helper
def _rival(members: Placement, costs: Floats, child: Placement, units: int) -> int:
    """The member that the child may replace: one much like it, else the worst."""
    nearest, fewest, worst = 0, units, 0
    for member in range(len(members)):
        apart = 0
        for unit in range(units):
            apart += members[member, unit] != child[unit]
        if apart < fewest:
            nearest, fewest = member, apart
        if costs[member] > costs[worst]:
            worst = member
    return nearest if fewest <= _ALIKE * units else worst


@kernel
def _cost(tables: _Tables, member: Placement) -> float:
    """The member's cost, added up in double precision."""
    cost = 0.0
    for unit in range(len(tables.own) - 1):
        cost += tables.own[unit, member[unit]]
        for layer in range(len(tables.weights)):
            for other in range(unit):
                distance = np.float64(tables.distances[layer, member[unit], member[other]])
                cost += tables.weights[layer, unit, other] * distance
    return cost


@kernel_helper
def _swap_if_allowed(own: Singles, member: Placement, unit: int, other: int) -> None:
    vacancy = len(own) - 1
    if own[min(unit, vacancy), member[other]] + own[min(other, vacancy), member[unit]] < np.inf:
        member[unit], member[other] = member[other], member[unit]


@kernel
def _anneal(
    tables: _Tables,
    member: Placement,
    cost_on: Singles,
    hot: float,
    cold: float,
    work: int,
    noise: Singles,
    seed: int,
    stop: StopFlag,
) -> int:
    """Cool from `hot` to `cold` within `work`, then descend until no swap helps. Returns the work done.

    `member` changes in place. `cost_on` is room for [unit, site] of the costs, and `noise` holds exponential draws.
    """
    both_weights, both_distances = tables.both_weights, tables.both_distances
    # Unsigned indices spare the compiled loop its checks for negative ones.
    units, sites = np.uint64(len(cost_on) - 1), np.uint64(len(member))
    done = _tabulate(tables, member, cost_on)
    shift = np.empty_like(both_distances[0])
    descents, large = 0, len(member) > _LARGE
    while descents < _LONGEST_DESCENT:
        heat = np.float32(hot * (cold / hot) ** (done / work) if hot and done < work else 0)
        swapped = False
        for unit in range(len(cost_on) - 1):
            if stop[HALT]:
                return done
            seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
            draw, here = np.uint64(seed >> 20), np.uint64(member[unit])
            for index in range(np.uint64(0 if large else unit + 1), sites):
                other, there = (index if index < units else units), np.uint64(member[index])
                allowance = heat * noise[draw + index]
                # A good swap is good for one of its two units. In a large table, the other's row is slow to reach.
                if large and (cost_on[unit, there] - cost_on[unit, here] >= allowance or there == here):
                    continue
                now = cost_on[unit, here] + cost_on[other, there]
                then = cost_on[unit, there] + cost_on[other, here]
                then += both_weights[unit, other] * both_distances[here, there]
                if then - now * np.float32(1 - _MARGIN) < allowance:
                    done += _update(tables.weights, tables.distances, cost_on, unit, other, here, there, shift)
                    member[unit], member[index] = there, here
                    here, swapped = there, True
            done += len(member) - (0 if large else unit) + 4
        if not heat:
            descents += 1 if swapped else _LONGEST_DESCENT
    return done


@kernel_helper
def _tabulate(tables: _Tables, member: Placement, cost_on: Singles) -> int:
    own, weights, distances = tables.own, tables.weights, tables.distances
    rows = 0
    for unit in range(len(own)):
        for site in range(distances.shape[2]):
            cost_on[unit, site] = own[unit, site]
        for layer in range(len(weights)):
            for other in range(len(own) - 1):
                weight, there = weights[layer, other, unit], member[other]
                if weight:
                    rows += 1
                    for site in range(distances.shape[2]):
                        cost_on[unit, site] += weight * distances[layer, there, site]
    return rows * (len(distances[0]) + _LANES) // _UPDATES_PER_SWAP + len(own) ** 2


@kernel_helper
def _update(
    weights: Singles,
    distances: Singles,
    cost_on: Singles,
    unit: Index,
    other: Index,
    here: Index,
    there: Index,
    shift: Singles,
) -> int:
    rows = 0
    for layer in range(len(weights)):
        for site in range(len(shift)):
            shift[site] = distances[layer, there, site] - distances[layer, here, site]
        for third in range(len(cost_on) - 1):
            weight = weights[layer, unit, third] - weights[layer, other, third]
            if weight:
                rows += 1
                for site in range(len(shift)):
                    cost_on[third, site] += weight * shift[site]
    return rows * (len(shift) + _LANES) // _UPDATES_PER_SWAP + len(cost_on)
