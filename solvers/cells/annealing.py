"""Runs the two annealers in chains, with a count of moves that the problem's size sets."""

import math

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells import partition, sharing
from cellwright.solvers.cells.pieces import Pieces
from cellwright.solvers.cells.problem import DUST, FREE, CellsProblem, by_first_unit
from cellwright.solvers.cells.rules import random_start, rules_of
from cellwright.solvers.cells.shop import Benches, Seating, Shop, Totals
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.solved import Limits

_CHAINS = 4
_MOVES_PER_NODE, _MOST_MOVES, _MOST_ROUNDS = 1_500, 4.4e6, 32
_WORK_PER_PIECE, _MOST_WORK = 3_000, 5e7
# In a large plant each move misses the processor's cache.
_LARGE = 50_000


def anneal_graph(problem: CellsProblem, links: Floats | None, limits: Limits) -> tuple[Ints, bool]:
    """The best cell of each node of `partition.graph_of`, and whether time ran out."""
    graph, rules = partition.graph_of(problem, links), rules_of(problem)
    if not (free := len(graph.free)):
        return graph.pinned, False
    most = _MOST_MOVES / (1 + problem.units / 50) if graph.by_median else _MOST_MOVES
    # A small graph does better with many short coolings than with a few long ones.
    moves = min(min(_MOVES_PER_NODE, (15 if graph.mass.any() else 6) * free) * free, most)
    rounds = int(np.clip(most / _CHAINS // moves, 1, min(free, _MOST_ROUNDS))) if FREE in problem.pinned_cell else 2

    def chain(seed: int, stop: StopFlag) -> tuple[float, Ints]:
        start = np.concatenate(random_start(problem, rules, seed))[: len(graph.pinned)]
        return partition.anneal(graph, rules, start, rounds, limits.scaled(moves), seed, stop)

    results, late = run_chains(chain, _CHAINS, limits)
    return max(results, key=lambda found: found[0])[1], late


def anneal_shop(problem: CellsProblem, pieces: Pieces, limits: Limits) -> tuple[list[Seating], bool]:
    """Seatings with different cells, the best estimate first, and whether time ran out. A large problem gets one."""
    rules, free, periods = rules_of(problem), int((problem.pinned_cell == FREE).sum()), pieces.load.shape[1]
    # Given room, a large plant scatters into cells of one unit faster than the search can gather them again.
    rules = rules._replace(most=min(rules.most, max(2 * rules.least, math.ceil(3 * math.sqrt(problem.units)))))
    shop, size = Shop.of(problem, pieces, rules), len(pieces.stake) + 4 * free
    work, most = min(_WORK_PER_PIECE, 40 * size) * size, _MOST_WORK / (1 + periods / 8) / (1 + size / _LARGE)
    if not free:
        work, most = work // 3, most / 2
    chains = int(np.clip(most // max(work, 1) // 2 * 2, 2, 2 * _CHAINS if free else _CHAINS))
    movers = max(problem.units, problem.parts // 4) if free else problem.parts
    schedule = _schedule(pieces, 0.5 if shop.roaming else 0.3, movers, limits.scaled(min(work, most / 2)))

    def chain(seed: int, stop: StopFlag) -> tuple[float, Seating]:
        cell, home = random_start(problem, rules, seed)
        start = cell, home, home[shop.part], pieces.first_choice[:-1]
        now, before, best = (Seating(*map(np.copy, start)) for _ in range(3))
        tallies = Benches.empty(shop, cell, rules.most, periods), Totals.of(shop, now, rules.most)
        return sharing.anneal(shop, pieces, rules, now, before, best, *tallies, schedule, seed, stop), best

    results, late = run_chains(chain, chains, limits)
    distinct: dict[bytes, Seating] = {}
    for _, seating in sorted(results, key=lambda found: found[0]):
        together = np.argsort(by_first_unit(seating.cell))[np.unique(seating.cell, return_inverse=True)[1]]
        distinct.setdefault(together.tobytes(), seating)
    return list(distinct.values())[: 1 + chains // 8], late


def _schedule(pieces: Pieces, heat: float, movers: int, work: int) -> Floats:
    """From where a typical mover's work no longer holds it, down to where a light step does, and then a quench."""
    stake = np.diff(np.append(0, np.cumsum(pieces.stake))[pieces.first_piece])
    stake = stake[stake > 0] if stake.any() else np.ones(1)
    light = float(np.quantile(stake, 0.25))
    hot = max(heat * math.sqrt((stake**2).sum() / movers), 0.5 * light)
    steps = max(4, work // sharing.WORK_PER_TEMPERATURE)
    return np.concatenate([np.geomspace(hot, 0.25 * light, steps), np.full(2 + steps // 16, DUST * light)])
