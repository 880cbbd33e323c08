"""Anneals routes. A move gives a step another machine, or takes a run of steps elsewhere in their part, or both.

Pools may be overloaded on the way, at a penalty that rises while they are and falls while they are not. A gentle
cooling is for a large plant whose prices are about right: its penalties move slowly, and at first most of a penalty is
charged on all of a pool's time, so that a step can leave a full pool before another takes its place.
"""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper
from cellwright.solvers.sequencing.problem import INPUT, OUTPUT, Route, SequencingProblem

# Tuning. The effort and the first temperatures are set by the callers, `search` and `packing`.
#
# The last temperature, as a share of the first. A rise of so many temperatures is refused without a logarithm.
_COOLING, _HOPELESS_RISE = 0.05, 20
# A pool's first penalty is a multiple of its price, plus a little; in a firm cooling and in a gentle one.
_FIRM_START, _GENTLE_START = (1.2, 0.1), (1.02, 0.01)
# Penalties change after each spell of so many moves, plus one for every other slot. They stay within these ends.
_LEAST_SPELL, _LEAST_PENALTY, _MOST_PENALTY = 8, 0.01, 1e9
# An overloaded pool's penalty rises by this factor. The others' at first fall by so many rises: firmly, and gently.
_RISE, _FIRM_FALL, _GENTLE_FALL = 1.05, 0.5, 1.2
# In a gentle cooling: the logarithm of the most that a penalty can rise in all, the first share of it that is on
# overload alone, and the share of the moves after which all of it is.
_GENTLE_RISE, _GENTLE_ON_OVERLOAD, _GENTLE_UNTIL = 16.0, 0.25, 0.9
# Guided moves choose among so many nearest steps. A slot is kept for a few moves, while its part is in the cache.
_NEAREST, _MOVES_A_SLOT = 6, 8
# The kinds of move. The first three also choose the step's machine anew, and all from `_GUIDED` on are alike.
_STAYING, _ONE_STEP, _RUN, _RUN_AS_IT_IS, _GUIDED, _KINDS = 0, 1, 2, 3, 4, 10

# The random generator's state, and (first, middle, end): the runs [first, middle) and [middle, end) change places.
_Runs = tuple[np.uint64, int, int, int]


class SequencingCooling(NamedTuple):
    """What one annealing is to do."""

    slots: Ints  # at which moves begin
    temperature: Floats  # the first, by part
    prices: Floats  # by pool
    moves: int
    gentle: bool = False
    nearest: Ints = np.zeros((0, _NEAREST), np.int64)  # from `nearest_steps`


class _RouteState(NamedTuple):
    """What one annealing changes as it goes."""

    route: Route
    slot_of: Ints  # by step
    excess: Floats  # by pool: its load less its capacity
    penalty: Floats  # by pool, for each unit of time too much


def nearest_steps(problem: SequencingProblem, parts: Ints) -> Ints:
    """[option, rank]: the nearest steps that may follow, for the long ones of these parts; else -1."""
    nearest = np.full((len(problem.time), _NEAREST), -1)
    for part in parts[problem.step_counts[parts] > 2 * _NEAREST]:
        options, onward = problem.onward_travel(part)
        ranked = np.argsort(onward, axis=1, kind="stable")[:, :_NEAREST]
        possible = np.isfinite(np.take_along_axis(onward, ranked, axis=1))
        nearest[options] = np.where(possible, problem.first_step[part] + ranked, -1)
    return nearest


def temperatures(problem: SequencingProblem, route: Route) -> Floats:
    """For each part, a typical cost of changing one step: what it now pays above its quickest, or would elsewhere."""
    quickest = problem.least_by_step(problem.time)
    mean = np.add.reduceat(problem.time, problem.first_option[:-1]) / np.diff(problem.first_option)
    above = problem.part_costs(route) + problem.by_part(mean - 2 * quickest)
    return np.maximum(above, 0) / problem.step_counts


def anneal(problem: SequencingProblem, start: Route, cooling: SequencingCooling, seed: int, stop: StopFlag) -> Route:
    """The cheapest route met that fits, else the least overloaded."""
    factor, base = _GENTLE_START if cooling.gentle else _FIRM_START
    excess = problem.loads(start) - problem.room
    state = _RouteState(start.copy(), np.argsort(problem.step[start]), excess, factor * cooling.prices + base)
    return _anneal(problem, cooling, state, seed, stop)


@kernel
def _anneal(
    problem: SequencingProblem, cooling: SequencingCooling, now: _RouteState, seed: int, stop: StopFlag
) -> Route:
    """`anneal`, in spells of moves. Costs count from that of the start."""
    np.random.seed(seed)
    best, best_overload, best_cost, cost = now.route.copy(), _overload(now.excess), 0.0, 0.0
    spell = _LEAST_SPELL + len(cooling.slots) // 2
    rise = min(_RISE, np.exp(_GENTLE_RISE * spell / cooling.moves)) if cooling.gentle else _RISE
    for move in range(0, cooling.moves, spell):
        if stop[HALT]:
            break
        elapsed = move / cooling.moves
        cost += _try_moves(problem, cooling, now, elapsed, spell)
        overload = _overload(now.excess)
        if overload < best_overload or (overload == best_overload and cost < best_cost):
            best, best_overload, best_cost = now.route.copy(), overload, cost
        # Penalties fall ever more slowly, so that in the end all pools fit at once.
        fall = rise ** -((_GENTLE_FALL if cooling.gentle else _FIRM_FALL) * (1 - elapsed) ** 3)
        for pool in range(len(now.penalty)):
            penalty = now.penalty[pool] * (rise if now.excess[pool] > 0 else fall)
            now.penalty[pool] = min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY)
    return best


@kernel_helper
def _overload(excess: Floats) -> float:
    """The time that all pools together lack."""
    overload = 0.0
    for over in excess:
        overload += max(over, 0.0)
    return overload


@kernel_helper
def _try_moves(
    problem: SequencingProblem, cooling: SequencingCooling, now: _RouteState, elapsed: float, moves: int
) -> float:
    """Try so many moves, with this share of the cooling behind. Returns the rise in cost, penalties aside."""
    step_of, pool, place, time, travel = problem.step, problem.pool, problem.place, problem.time, problem.travel
    (route, slot_of, excess, penalty), nearest, cooled = now, cooling.nearest, _COOLING**elapsed
    on_overload = _GENTLE_ON_OVERLOAD ** max(0.0, 1 - elapsed / _GENTLE_UNTIL) if cooling.gentle else 1.0
    total, rng = 0.0, np.uint64(np.random.randint(1, 2**62))

    def penalty_rise(old: int, new: int) -> float:
        """Of changing one option for another. A share of each penalty is on overload, and the rest on all time."""
        over = penalty[pool[old]] * (max(excess[pool[old]] - time[old], 0) - max(excess[pool[old]], 0))
        over += penalty[pool[new]] * (max(excess[pool[new]] + time[new], 0) - max(excess[pool[new]], 0))
        used = penalty[pool[new]] * time[new] - penalty[pool[old]] * time[old]
        return float(on_overload * over + (1 - on_overload) * used)

    def link(part: int, origin: int, destination: int) -> float:
        """The cost of carrying between two slots. Those beyond the part's ends are the stations."""
        to = place[route[destination]] if destination < problem.first_step[part + 1] else OUTPUT
        if origin < problem.first_step[part]:
            return float(problem.trips_in[part] * travel[INPUT, to])
        return float(problem.trips_out[step_of[route[origin]]] * travel[place[route[origin]], to])

    slot = 0
    for move in range(moves):
        if move % _MOVES_A_SLOT == 0:
            rng, pick = _draw(rng, len(cooling.slots))
            slot = cooling.slots[pick]
        part, old = problem.part[slot], route[slot]
        step = step_of[old]
        guided = old < len(nearest) and nearest[old, 0] >= 0
        rng, kind = _draw(rng, _KINDS if guided else _GUIDED if problem.free[part] else _ONE_STEP)
        rng, pick = _draw(rng, problem.first_option[step + 1] - problem.first_option[step])
        new = problem.first_option[step] + pick if kind < _RUN_AS_IT_IS else old
        if kind >= _GUIDED:
            rng, first, middle, end = _guided_runs(problem, nearest, route, slot_of, slot, rng)
        else:
            rng, first, middle, end = _random_runs(problem, slot, kind, rng)
        rise = penalised = 0.0
        if new != old:
            rise = time[new] - time[old] - link(part, slot - 1, slot) - link(part, slot, slot + 1)
            route[slot] = new
            rise += link(part, slot - 1, slot) + link(part, slot, slot + 1)
            penalised = penalty_rise(old, new)
        if first < middle < end:
            rise += link(part, first - 1, middle) + link(part, end - 1, first) + link(part, middle - 1, end)
            rise -= link(part, first - 1, first) + link(part, middle - 1, middle) + link(part, end - 1, end)
        elif new == old:
            continue
        rng, pick = _draw(rng, 2**30)
        change, temperature = rise + penalised, cooling.temperature[part] * cooled
        refused = change > _HOPELESS_RISE * temperature or change > -temperature * np.log((pick + 1) / 2**30)
        if refused or not _exchange(problem, route, slot_of, first, middle, end):
            route[slot] = old
            continue
        total += rise
        if new != old:
            excess[pool[old]] -= time[old]
            excess[pool[new]] += time[new]
    return total


@kernel_helper
def _random_runs(problem: SequencingProblem, slot: int, kind: int, rng: np.uint64) -> _Runs:
    """A run that begins at the slot, and the steps that it passes on the way to a random place."""
    if kind == _STAYING:
        return rng, slot, slot, slot
    low, high = problem.first_step[problem.part[slot]], problem.first_step[problem.part[slot] + 1]
    rng, more = _draw(rng, 1 if kind == _ONE_STEP else high - slot)
    rng, to = _draw(rng, high - low - more)
    past, to = slot + 1 + more, low + to
    return (rng, to, slot, past) if to < slot else (rng, slot, past, to + 1 + more)


@kernel_helper
def _guided_runs(
    problem: SequencingProblem, nearest: Ints, route: Route, slot_of: Ints, slot: int, rng: np.uint64
) -> _Runs:
    """An exchange that takes the slot's step on to a near one, and likewise the step that this leaves stranded."""
    rng, rank = _draw(rng, _NEAREST**2)
    near = nearest[route[slot], rank % _NEAREST]
    if near < 0 or slot_of[near] == problem.first_step[problem.part[slot]]:
        return rng, slot, slot, slot
    a, b = slot + 1, slot_of[near]
    near = nearest[route[b - 1], rank // _NEAREST]
    c = slot_of[near] if near >= 0 else b
    if not (a < b < c or b < c < a or c < a < b):
        return rng, slot, slot, slot
    return rng, min(a, b, c), a + b + c - min(a, b, c) - max(a, b, c), max(a, b, c)


@kernel_helper
def _draw(rng: np.uint64, below: int) -> tuple[np.uint64, int]:
    """A linear congruential generator's next state and number. It takes a fraction of the time of numpy's."""
    rng = rng * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return rng, int(np.int64(rng >> np.uint64(33))) * below >> 31


@kernel_helper
def _exchange(problem: SequencingProblem, route: Route, slot_of: Ints, first: int, middle: int, end: int) -> bool:
    """Let the two runs change places, unless a step of the second waits for one of the first."""
    for slot in range(middle, end):
        step = problem.step[route[slot]]
        for precedence in range(problem.first_earlier[step], problem.first_earlier[step + 1]):
            if first <= slot_of[problem.earlier[precedence]] < middle:
                return False
    for low, high in ((first, middle), (middle, end), (first, end)):
        for offset in range((high - low) // 2):
            route[low + offset], route[high - 1 - offset] = route[high - 1 - offset], route[low + offset]
    for slot in range(first, end):
        slot_of[problem.step[route[slot]]] = slot
    return True
