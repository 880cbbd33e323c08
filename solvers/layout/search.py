"""The search: anneal the cells as blocks, anneal the units, settle their coordinates, and polish the best result."""

from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import Floor, grown, lows, points
from cellwright.solvers.chains import HALT, StopFlag, run_chains
from cellwright.solvers.layout.blocks import Blocks, shelves
from cellwright.solvers.layout.explain import floor_areas
from cellwright.solvers.layout.pack import pack_near
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.scene import Scene, sample_roads
from cellwright.solvers.solved import Limits

_POLISHERS = 2
# How much of the full temperature units get within their blocks, and when polished.
_IN_BLOCKS, _POLISH = 0.5, 0.08
# Beyond this many units, a change of relative positions is too slow to evaluate for a search over them to pay.
_MOST_REARRANGED = 40
# So many units of one size get a rectangular hall, for an unbounded optimum is a ragged disc.
_HALL_UNITS = 200
# More units than this jam if they may overlap, and a floor up to this full has room to spare.
_CROWD, _ROOMY = 60, 0.6


@dataclass(frozen=True)
class _Effort:
    """One chain's sweeps of annealing, and its tries at other relative positions."""

    sweeps: int
    tries: int

    @classmethod
    def of(cls, scene: Scene, share: float, limits: Limits) -> "_Effort":
        """Work is counted in about a nanosecond each: a budget that grows slowly with size, over a move's price."""
        problem = scene.problem
        count, cells, aisles = len(problem.free), len(problem.members), problem.floor.has_aisles
        rearranged = scene.linear and len(scene.order) <= _MOST_REARRANGED and (cells or not scene.uniform)
        move = 250 + len(scene.links) / len(scene.order) * (10 if aisles else 4) + 600 * aisles * bool(cells)
        move += len(scene.items) * (0.25 if scene.uniform else 2) + 20 * (cells + count / cells if cells else 0)
        rugged = not rearranged and (aisles or not scene.uniform)
        work = share * 1.2e8 * max(count**0.62, 2.5 * min(count, 200) ** 0.62 * rugged)
        sweeps = min(work / move / count, (100 if rearranged else 300) * count)
        try_price = 30 * len(scene.order) ** 2.5 + 10 * count * len(scene.zones)
        tries = min((4e8 if scene.uniform else 3.5e9) * share / try_price, (10 if scene.uniform else 100) * count**2)
        return cls(limits.scaled(sweeps), limits.scaled(tries) if rearranged else 0)


def search(problem: FloorProblem, legal: Floats | None, limits: Limits) -> tuple[Floats | None, bool]:
    """The best layout found, and whether time ran out. `legal` is the answer if nothing better is found."""
    finder = _Finder(problem, legal, limits)
    found, timed_out = run_chains(finder.afresh, finder.chains, limits)
    best = finder.scene.best([*found, problem.start, legal])
    if best is None or timed_out:
        return legal if best is None else best, timed_out
    polished, timed_out = run_chains(lambda seed, stop: finder.polished(best, seed + 1, stop), _POLISHERS, limits)
    return finder.scene.best([best, *polished]), timed_out


class _Finder:
    def __init__(self, problem: FloorProblem, legal: Floats | None, limits: Limits) -> None:
        roads = sample_roads(problem)
        self.problem = problem = _with_berth(_housed(problem))
        count = len(problem.free)
        self.start = _heaped(problem) if legal is None or problem.floats else legal
        self.scene = Scene(problem, roads, [problem.turns(unit) for unit in range(problem.count)])
        self.blocks = Blocks(problem) if 1 < len(problem.members) < problem.count else None
        self.chains = 2 if count > 150 else 12 if count <= 16 else 8 if self.blocks or legal is None else 4
        share = 1 / (self.chains + _POLISHERS / 2)
        self.effort = _Effort.of(self.scene, share * (0.7 if self.blocks else 1), limits)
        if self.blocks:
            self.block_scene = Scene(self.blocks.problem, roads, self.blocks.shapes, self.blocks.tension)
            self.block_effort = _Effort.of(self.block_scene, share * 0.3, limits)

    def afresh(self, seed: int, stop: StopFlag) -> Floats | None:
        if not self.blocks:
            return self._improved(self.start, 1.0, self.effort, seed, stop)
        scene, effort = self.block_scene, self.block_effort
        best, last = scene.anneal(_heaped(scene.problem), effort.sweeps, 1.0, seed, stop)
        best = scene.best([scene.settle(last, effort.tries // 8, _heat(scene), seed, stop), best])
        return self._improved(self.blocks.filled(last if best is None else best), _IN_BLOCKS, self.effort, seed, stop)

    def polished(self, layout: Floats, seed: int, stop: StopFlag) -> Floats | None:
        if self.effort.tries and not self.scene.uniform:
            return self.scene.settle(layout, self.effort.tries, _heat(self.scene) / 2, seed, stop)
        return self._improved(layout, _POLISH, replace(self.effort, sweeps=self.effort.sweeps // 2 + 1), seed, stop)

    def _improved(self, start: Floats, warmth: float, effort: _Effort, seed: int, stop: StopFlag) -> Floats | None:
        """Anneal, softly where jams are rare or can be undone, and firmly if that leaves an overlap."""
        scene, short = self.scene, effort.sweeps // 3 + 1
        firm = len(self.problem.free) > _CROWD and bool(self.blocks or not scene.linear)
        best, last = scene.anneal(start, effort.sweeps, warmth, seed, stop, firm=firm)
        if stop[HALT]:
            return best
        found = scene.best([last])
        if found is None or scene.linear:
            found = scene.settle(last, effort.tries, _heat(scene), seed, stop)
        if found is None and self.blocks and not firm:
            found, last = scene.anneal(start, short, warmth, seed, stop, firm=True)
        if found is None and not stop[HALT] and (near := pack_near(self.problem, last)) is not None:
            found, _ = scene.anneal(near, short, _POLISH, seed, stop, firm=True)
        return scene.best([found, best])


def _heat(scene: Scene) -> float:
    """One unit's move changes the cost by a share that falls with their number."""
    return float(0.4 / max(len(scene.problem.free), 6) ** 1.5)


def _with_berth(problem: FloorProblem) -> FloorProblem:
    """On a roomy floor with aisles, units keep half the clearance from blocked zones."""
    needed, offered = floor_areas(problem)
    if not problem.floor.has_aisles or needed > _ROOMY * offered:
        return problem
    wider = {
        zone: replace(zone, box=tuple(grown(np.array(zone.box), problem.clearance))) for zone in problem.floor.zones
    }
    zones = tuple(wider[zone] if zone.kind == "blocked" else zone for zone in problem.floor.zones)
    return replace(problem, floor=replace(problem.floor, zones=zones))


def _housed(problem: FloorProblem) -> FloorProblem:
    alike = (problem.sizes == problem.sizes[0]).all() and problem.cells is None
    if problem.count < _HALL_UNITS or not (alike and problem.floats and np.isinf(problem.walls).all()):
        return problem
    pitch = problem.sizes[0] + problem.clearance
    columns = np.ceil(1.1 * problem.side / pitch[0])
    width, depth = pitch * (columns, np.ceil(1.02 * problem.count / columns)) - problem.clearance
    return replace(problem, floor=Floor((0.0, 0.0), (width, depth)))


def _heaped(problem: FloorProblem) -> Floats:
    """Rows from the building's corner if it is bare, else in the middle of what is fixed and heedless of it."""
    width, depth = np.diff(problem.walls, axis=0)[0]
    rows = shelves(problem.sizes, problem.clearance, min(width, max(1.2 * problem.side, problem.side**2 / depth)))
    cornered = problem.floats and np.isfinite(problem.walls[0]).all()
    return rows + points(problem.walls[0] - lows(rows).min(axis=0) if cornered else problem.middle)
