"""Anneals the rows of several plans of aisles, with ever more work on ever fewer of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.aisles.problem import AislePlan, AisleProblem
from cellwright.solvers.aisles.rows import MANY_UNITS, RowAnnealer, Rows
from cellwright.solvers.chains import StopFlag, chain_seeds, run_chains
from cellwright.solvers.solved import Limits


class _SearchRound(NamedTuple):
    """A round's share of the work, the plans that take part, and the chains for each."""

    share: float
    plans: int
    chains: int


# The last round polishes the best floor, at this share of the full temperature. All others start afresh.
_ROUNDS = (_SearchRound(0.2, 24, 1), _SearchRound(0.3, 4, 2), _SearchRound(0.4, 2, 4), _SearchRound(0.1, 1, 2))
_ROUNDS_FOR_MANY = (_SearchRound(0.6, 2, 1), _SearchRound(0.4, 1, 2))
_POLISH = 0.05
# Work is counted in about eight nanoseconds. All chains together have _WORK x units ** _GROWTH, and at most _MOST_WORK.
_WORK, _GROWTH, _MOST_WORK = 3e4, 2.5, 1e9
# A round may take this many times its share of the time that is left.
_TIME_MARGIN = 1.5
# More work is spent while the best floor lacks at most the length of so many units.
_PROMISING = 1.0
# A plan that adds aisles to those drawn must save this share of the cost.
_FURTHER_AISLES = 0.05


def most_plans(problem: AisleProblem) -> int:
    """How many plans are worth trying."""
    return _rounds(problem)[0].plans


def search_rows(problem: AisleProblem, tried: Sequence[AislePlan], limits: Limits) -> tuple[Floats | None, bool]:
    """The best layout found in the rows of any of these plans, and whether time ran short."""
    if not len(problem.units.free):
        return problem.units.pins, False
    rounds, work = _rounds(problem), min(_WORK * len(problem.units.free) ** _GROWTH, _MOST_WORK)
    ranked, hurried = [RowAnnealer(problem, plan) for plan in tried], False
    best: dict[RowAnnealer, Rows] = {}
    for number, (share, plans, chains) in enumerate(rounds):
        starts = [(each, best[each] if number == len(rounds) - 1 else None) for each in ranked[:plans]] * chains
        turn = limits.share(min(1, _TIME_MARGIN * share / sum(later.share for later in rounds[number:])))
        turn = replace(turn, seed=limits.seed * len(rounds) + number)
        found, late = _run(starts, limits.scaled(work * share / len(starts)), turn)
        for (annealer, _), rows in zip(starts, found, strict=False):
            best[annealer] = min(best.get(annealer, rows), rows, key=lambda each: (each.cost, each.lacking))
        ranked, hurried = sorted(best, key=lambda each: _rating(each, best[each])), hurried or late
        if best[ranked[0]].lacking > _PROMISING * (number < len(rounds) - 2):
            return None, hurried
    return ranked[0].layout(best[ranked[0]]), hurried


def _rounds(problem: AisleProblem) -> tuple[_SearchRound, ...]:
    return _ROUNDS_FOR_MANY if len(problem.units.free) > MANY_UNITS else _ROUNDS


def _run(starts: Sequence[tuple[RowAnnealer, Rows | None]], work: int, limits: Limits) -> tuple[list[Rows], bool]:
    """A chain for each start. One that is a floor is polished."""
    seeds = chain_seeds(limits, len(starts)).tolist()

    def chain(seed: int, stop: StopFlag) -> Rows:
        annealer, start = starts[int(seeds.index(seed))]
        return annealer.anneal(start, 1.0 if start is None else _POLISH, work, seed, stop)

    return run_chains(chain, len(starts), limits)


def _rating(annealer: RowAnnealer, rows: Rows) -> tuple[float, float]:
    further = annealer.problem.units.floor.has_aisles and len(annealer.plan.proposed) > 0
    return rows.cost * (1 + np.sign(rows.cost) * _FURTHER_AISLES * further), rows.lacking
