"""Anneals routes. A move gives a step another machine, or takes a run of steps elsewhere in their part, or both.

Pools may be overloaded on the way, at a fine that rises while they are and falls while they are not. A gentle run is
for a large plant whose prices are about right: its fines move slowly, and at first most of a fine is charged on all of
a pool's time, so that a step can leave a full pool before another takes its place.
"""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper
from cellwright.solvers.sequencing.problem import INPUT, OUTPUT, Route, SequencingProblem

# The last temperature, as a share of the first.
_COOLING = 0.05
_LEAST_FINE, _MOST_FINE = 0.01, 1e9
_RISE = 1.05
# In a gentle run: the logarithm of the most that a fine can rise in all, and the first share of it for overload alone.
_GENTLE_RISE, _GENTLE_EDGE = 16.0, 0.25
_NEAREST = 6
_MOVES_A_SLOT = 8
# The kinds of move. The first three also choose the step's machine anew, and all from `_GUIDED` on are alike.
_STAYING, _ONE_STEP, _RUN, _RUN_AS_IT_IS, _GUIDED, _KINDS = 0, 1, 2, 3, 4, 10
# The generator's state, and the bounds of two runs of slots.
_Runs = tuple[np.uint64, int, int, int]


class Reach(NamedTuple):
    """The slots at which moves begin, and for the options of long parts a row of the nearest steps that may follow."""

    slots: Ints
    nearest: Ints = np.zeros((0, _NEAREST), np.int64)


def nearest_steps(problem: SequencingProblem, parts: Ints) -> Ints:
    """[option, rank] for these parts; -1 for other parts, and where there are no more."""
    nearest = np.full((len(problem.time), _NEAREST), -1)
    for part in parts[np.diff(problem.first_step)[parts] > 2 * _NEAREST]:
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
    return np.maximum(above, 0) / np.diff(problem.first_step)


def anneal(
    problem: SequencingProblem,
    start: Route,
    reach: Reach,
    heat: Floats,
    prices: Floats,
    moves: int,
    seed: int,
    stop: StopFlag,
    *,
    gentle: bool = False,
) -> Route:
    """The cheapest route met that fits, else the least overloaded. `heat` is by part."""
    slot_of = np.argsort(problem.step[start])
    excess = problem.loads(start) - problem.room
    fines = 1.02 * prices + 0.01 if gentle else 1.2 * prices + 0.1
    return _anneal(problem, start.copy(), slot_of, excess, reach, heat, fines, gentle, moves, seed, stop)


@kernel
def _anneal(
    problem: SequencingProblem,
    route: Route,
    slot_of: Ints,
    excess: Floats,
    reach: Reach,
    heat: Floats,
    fines: Floats,
    gentle: bool,
    moves: int,
    seed: int,
    stop: StopFlag,
) -> Route:
    np.random.seed(seed)
    best, best_overload, best_cost = route.copy(), _overload(excess), 0.0
    cost = 0.0
    spell = 8 + len(reach.slots) // 2
    rise = min(_RISE, np.exp(_GENTLE_RISE * spell / moves)) if gentle else _RISE
    for move in range(0, moves, spell):
        if stop[HALT]:
            break
        elapsed = move / moves
        edge = _GENTLE_EDGE ** max(0.0, 1 - elapsed / 0.9) if gentle else 1.0
        cost += _try_moves(problem, route, slot_of, excess, reach, heat, _COOLING**elapsed, fines, edge, spell)
        overload = _overload(excess)
        if overload < best_overload or (overload == best_overload and cost < best_cost):
            best, best_overload, best_cost = route.copy(), overload, cost
        # Fines fall ever more slowly, so that in the end all pools fit at once.
        fall = rise ** -((1.2 if gentle else 0.5) * (1 - elapsed) ** 3)
        for pool in range(len(fines)):
            fines[pool] = min(max(fines[pool] * (rise if excess[pool] > 0 else fall), _LEAST_FINE), _MOST_FINE)
    return best


@kernel_helper
def _overload(excess: Floats) -> float:
    overload = 0.0
    for over in excess:
        overload += max(over, 0.0)
    return overload


@kernel_helper
def _try_moves(
    problem: SequencingProblem,
    route: Route,
    slot_of: Ints,
    excess: Floats,
    reach: Reach,
    heat: Floats,
    cooled: float,
    fines: Floats,
    edge: float,
    moves: int,
) -> float:
    """Returns the rise in cost, fines aside. The share `edge` of a fine is on overload, and the rest on all time."""
    step_of, pool, place, time, travel = problem.step, problem.pool, problem.place, problem.time, problem.travel
    total, luck = 0.0, np.uint64(np.random.randint(1, 2**62))

    def link(part: int, origin: int, destination: int) -> float:
        """The cost of carrying between two slots. Those beyond the part's ends are the stations."""
        to = place[route[destination]] if destination < problem.first_step[part + 1] else OUTPUT
        if origin < problem.first_step[part]:
            return float(problem.trips_in[part] * travel[INPUT, to])
        return float(problem.trips_out[step_of[route[origin]]] * travel[place[route[origin]], to])

    slot = 0
    for move in range(moves):
        # A slot is kept for a few moves, while its part is in the processor's cache.
        if move % _MOVES_A_SLOT == 0:
            luck, pick = _draw(luck, len(reach.slots))
            slot = reach.slots[pick]
        part, old = problem.part[slot], route[slot]
        step = step_of[old]
        guided = old < len(reach.nearest) and reach.nearest[old, 0] >= 0
        luck, kind = _draw(luck, _KINDS if guided else _GUIDED if problem.free[part] else _ONE_STEP)
        luck, pick = _draw(luck, problem.first_option[step + 1] - problem.first_option[step])
        new = problem.first_option[step] + pick if kind < _RUN_AS_IT_IS else old
        # The runs [first, middle) and [middle, end) change places.
        if kind >= _GUIDED:
            luck, first, middle, end = _guided_runs(problem, reach.nearest, route, slot_of, slot, luck)
        else:
            luck, first, middle, end = _random_runs(problem, slot, kind, luck)
        rise = fine = 0.0
        if new != old:
            rise = time[new] - time[old] - link(part, slot - 1, slot) - link(part, slot, slot + 1)
            route[slot] = new
            rise += link(part, slot - 1, slot) + link(part, slot, slot + 1)
            fine = fines[pool[old]] * (max(excess[pool[old]] - time[old], 0) - max(excess[pool[old]], 0))
            fine += fines[pool[new]] * (max(excess[pool[new]] + time[new], 0) - max(excess[pool[new]], 0))
            fine = edge * fine + (1 - edge) * (fines[pool[new]] * time[new] - fines[pool[old]] * time[old])
        if first < middle < end:
            rise += link(part, first - 1, middle) + link(part, end - 1, first) + link(part, middle - 1, end)
            rise -= link(part, first - 1, first) + link(part, middle - 1, middle) + link(part, end - 1, end)
        elif new == old:
            continue
        luck, pick = _draw(luck, 2**30)
        allowance = heat[part] * cooled
        if (
            rise + fine > 20 * allowance
            or rise + fine > -allowance * np.log((pick + 1) / 2**30)
            or not _exchange(problem, route, slot_of, first, middle, end)
        ):
            route[slot] = old
            continue
        total += rise
        if new != old:
            excess[pool[old]] -= time[old]
            excess[pool[new]] += time[new]
    return total


@kernel_helper
def _random_runs(problem: SequencingProblem, slot: int, kind: int, luck: np.uint64) -> _Runs:
    """A run that begins at the slot, and the steps that it passes on the way to a random place."""
    if kind == _STAYING:
        return luck, slot, slot, slot
    low, high = problem.first_step[problem.part[slot]], problem.first_step[problem.part[slot] + 1]
    luck, more = _draw(luck, 1 if kind == _ONE_STEP else high - slot)
    luck, to = _draw(luck, high - low - more)
    past, to = slot + 1 + more, low + to
    return (luck, to, slot, past) if to < slot else (luck, slot, past, to + 1 + more)


@kernel_helper
def _guided_runs(
    problem: SequencingProblem, nearest: Ints, route: Route, slot_of: Ints, slot: int, luck: np.uint64
) -> _Runs:
    """An exchange that takes the slot's step on to a near one, and likewise the step that this leaves stranded."""
    luck, rank = _draw(luck, _NEAREST**2)
    near = nearest[route[slot], rank % _NEAREST]
    if near < 0 or slot_of[near] == problem.first_step[problem.part[slot]]:
        return luck, slot, slot, slot
    a, b = slot + 1, slot_of[near]
    near = nearest[route[b - 1], rank // _NEAREST]
    c = slot_of[near] if near >= 0 else b
    if not (a < b < c or b < c < a or c < a < b):
        return luck, slot, slot, slot
    return luck, min(a, b, c), a + b + c - min(a, b, c) - max(a, b, c), max(a, b, c)


@kernel_helper
def _draw(luck: np.uint64, below: int) -> tuple[np.uint64, int]:
    """A linear congruential generator's next state and number. It takes a fraction of the time of numpy's."""
    luck = luck * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return luck, int(np.int64(luck >> np.uint64(33))) * below >> 31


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
