"""The search for a floor with departments: many rough layouts, and ever more work on ever fewer of them.

Rough layouts come from slicing trees, and among machines, pins and zones from the annealer. The convex step rates each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.areas.boxes import fitted
from cellwright.solvers.areas.convex import EXACT, ROUGH, Settled, ShapeProgramme
from cellwright.solvers.areas.reshape import descended, improved
from cellwright.solvers.areas.slicing import MISFIT, TRAVEL, Trees
from cellwright.solvers.areas.trees import Cooling, SlicedFloor
from cellwright.solvers.chains import HALT, StopFlag, chain_seeds, run_chains
from cellwright.solvers.layout.explain import floor_areas
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.search import search
from cellwright.solvers.solved import Limits

_Item = TypeVar("_Item")

# On a floor fuller than the first, the annealer's few shapes hardly fit, and slicing trees are tried beside it. On one
# fuller than the second, few changes of relative positions fit.
_TIGHT, _FULL = 0.7, 0.98
# Work is counted in about a microsecond. So many units get all of it. Fewer get a share that falls with this power of
# their number, down to a least share, as their best layout is soon found.
_FULL_WORK_UNITS, _GROWTH, _LEAST_SHARE = 14, 7, 0.01
# The most work for the trees and for the convex step: on a floor with room to spare, and on a full one.
_WORK, _WORK_IF_FULL = (24e6, 12e6), (32e6, 1.5e6)
# Half of the trees' work goes into fresh starts: as many as get so many moves for each squared unit, within bounds.
_FRESH_MOVES, _FRESH_STARTS = 900, (2, 48)
# The first temperature of a fresh start, and their first penalties in turn. A low one finds more, or nothing.
_HOT, _PENALTIES = 0.22, (0.7, 2.0, 1.2, 0.5)
# The best layouts go on: so many, or one in so many. Each is annealed again from these temperatures, with this penalty.
_SECOND_ROUND, _ONE_IN, _REHEATS, _REHEAT_PENALTY = 6, 3, (0.1, 0.06), 1.5
# So many share the last half of the convex step's work.
_LAST_ROUND = 2
# Beyond so many units, boxes or links, the convex step takes too long.
_MOST_UNITS, _MOST_BOXES, _MOST_LINKS = 150, 600, 2500
# The shares of the time left for the annealer (with trees to follow, and without), and for each round.
_ANNEALER_SHARES, _ROUND_SHARES = (0.5, 0.85), (0.6, 0.8, 0.9)


@dataclass(frozen=True)
class _Contender:
    """The units' boxes, and the `tree` that they came from, if any. The convex step may have `settled` them."""

    cost: float
    rooms: Floats
    tree: Trees | None = None
    settled: Settled | None = None


def search_shapes(problem: FloorProblem, legal: Floats | None, limits: Limits) -> tuple[Floats | None, bool]:
    """The best layout found, and whether time ran out. `legal` is the answer if nothing better is found."""
    sliceable = problem.reshaped.any() and problem.cells is None and not problem.floor.has_aisles
    bare = sliceable and problem.floats and problem.reshaped.all()
    fill = float(np.divide(*floor_areas(problem)))
    # Each zone takes a leaf, and trees seldom find plots around many.
    sliced = bool(bare or (sliceable and fill > _TIGHT and len(problem.floor.zones) <= problem.count))
    annealed, timed_out = None, False
    if not bare:
        annealed, timed_out = search(problem, legal, limits.share(_ANNEALER_SHARES[not sliced]))
    if problem.floor.has_aisles:
        return annealed, timed_out
    known = [layout for layout in (annealed, problem.start, legal) if layout is not None]
    rounds = _Rounds(problem, limits, sliced=sliced, full=fill > _FULL)
    layouts = [layout for rooms in rounds.best_rooms(known) if (layout := fitted(problem, rooms)) is not None]
    return min([*layouts, *known], key=partial(_cost, problem), default=None), timed_out or rounds.timed_out


def _cost(problem: FloorProblem, layout: Floats) -> float:
    """On the scale of the trees and the convex step."""
    centres = np.concatenate([layout[:, :2], problem.anchors])
    lengths = np.linalg.norm(centres[:, None] - centres, 2 if problem.euclidean else 1, axis=2)
    return float((lengths * problem.linked_weights).sum() / 2 / problem.mean_side)


class _Rounds:
    """Each chain has a programme of its own, so that its answer does not depend on what was solved before."""

    def __init__(self, problem: FloorProblem, limits: Limits, *, sliced: bool, full: bool) -> None:
        self.problem, self.limits, self.timed_out = problem, limits, False
        self.floor = SlicedFloor(problem) if sliced else None
        share = max(min(1.0, len(problem.free) / _FULL_WORK_UNITS) ** _GROWTH, _LEAST_SHARE)
        tree_work, self.convex_work = (limits.scaled(share * work) for work in (_WORK_IF_FULL if full else _WORK))
        self.moves = int(tree_work / self.floor.move_work / 2) if self.floor else 0
        links, boxes = (problem.linked_weights > 0).sum() / 2, problem.count + len(problem.floor.zones)
        self.convex = problem.count <= _MOST_UNITS and boxes <= _MOST_BOXES and links <= _MOST_LINKS

    def best_rooms(self, known: list[Floats]) -> list[Floats]:
        """The units' boxes in the best layouts that come of these and of fresh trees. Some may be illegal."""
        starts = int(np.clip(self.moves // (_FRESH_MOVES * self.problem.count**2) // 2 * 2, *_FRESH_STARTS))
        penalties = [_PENALTIES[k % len(_PENALTIES)] for k in range(starts if self.floor else 0)]
        fresh: list[Cooling | Floats] = [Cooling(_HOT, each, self.moves // starts) for each in penalties]
        first = self._each(self._first, [*fresh, *known], 0)
        chosen = _best(first, max(_SECOND_ROUND, starts // _ONE_IN))
        second = self._each(partial(self._second, 1 / max(_SECOND_ROUND, len(chosen))), chosen, 1)
        last = self._each(partial(self._improved, 1 / _LAST_ROUND), _best([*second, *first], _LAST_ROUND), 2)
        rooms = [each.rooms for each in (*last, *second, *first)]
        for contender in _best([*last, *second, *first], _SECOND_ROUND):
            if contender.settled:
                programme, boxes = ShapeProgramme(self.problem), contender.settled.boxes
                if exact := programme.solve(programme.sides(boxes), boxes, EXACT):
                    return [programme.rooms(exact.boxes), *rooms]
        return rooms

    def _each(
        self, step: Callable[[_Item, int, StopFlag], _Contender], items: Sequence[_Item], number: int
    ) -> list[_Contender]:
        """The round of this number: a chain for each item."""
        if not items or (number and not self.limits.seconds_left):
            self.timed_out |= bool(items)
            return []
        limits = replace(self.limits.share(_ROUND_SHARES[number]), seed=len(_ROUND_SHARES) * self.limits.seed + number)
        item_of = dict(zip(chain_seeds(limits, len(items)).tolist(), items, strict=True))
        found, timed_out = run_chains(lambda seed, stop: step(item_of[seed], seed, stop), len(items), limits)
        self.timed_out |= timed_out
        return found

    def _first(self, start: Cooling | Floats, seed: int, stop: StopFlag) -> _Contender:
        if isinstance(start, Cooling):
            return self._annealed(None, start, seed, stop)
        return self._settled(_Contender(_cost(self.problem, start), start), stop)

    def _second(self, share: float, best: _Contender, seed: int, stop: StopFlag) -> _Contender:
        for number, heat in enumerate(_REHEATS if best.tree else ()):
            cooling = Cooling(heat, _REHEAT_PENALTY, int(self.moves * share / len(_REHEATS)))
            best = _best([best, self._annealed(best.tree, cooling, seed + number, stop)], 1)[0]
        return self._improved(share, best, seed, stop)

    def _annealed(self, start: Trees | None, cooling: Cooling, seed: int, stop: StopFlag) -> _Contender:
        assert self.floor is not None
        tree = self.floor.anneal(start, cooling, seed, stop)
        cost = np.inf if tree.figures[0, MISFIT] else tree.figures[0, TRAVEL]
        return self._settled(_Contender(cost, self.floor.rooms(tree), tree), stop)

    def _settled(self, rough: _Contender, stop: StopFlag) -> _Contender:
        if not self.convex or stop[HALT]:
            return rough
        programme = ShapeProgramme(self.problem)
        boxes = programme.scaled(rough.rooms)
        settled = descended(programme, programme.sides(boxes), boxes)
        return replace(rough, cost=settled.cost, settled=settled) if settled else rough

    def _improved(self, share: float, start: _Contender, seed: int, stop: StopFlag) -> _Contender:
        """A change between two units would mingle their cells."""
        if not start.settled or self.problem.cells is not None:
            return start
        settled = improved(ShapeProgramme(self.problem), start.settled, self.convex_work * share / 2, seed, stop)
        return replace(start, cost=settled.cost, settled=settled)


def _best(contenders: list[_Contender], count: int) -> list[_Contender]:
    """Of layouts with the same cost, which are mostly mirror images, only the first counts."""
    best: list[_Contender] = []
    for contender in sorted(contenders, key=lambda each: each.cost):
        if not best or contender.cost > best[-1].cost + 10 * ROUGH:
            best.append(contender)
    return best[:count]
