"""The search: anneal the cells as blocks, anneal the units, settle their coordinates, and polish the best result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import grown, lows, points
from cellwright.solvers.chains import HALT, StopFlag, run_chains
from cellwright.solvers.layout.annealer import FloorAnnealer, sample_aisles
from cellwright.solvers.layout.blocks import CellBlocks, shelves
from cellwright.solvers.layout.explain import floor_areas
from cellwright.solvers.layout.pack import pack_near
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.solved import Limits

# Chains by the number of free units: many for a few units, and two for many. Between those, more where the start
# matters, as with cells or on a tight floor. Two more chains polish the best result, with half the work each.
_FEW_UNITS, _MANY_UNITS = 16, 150
_CHAINS_FOR_FEW, _CHAINS_FOR_HARD, _CHAINS, _CHAINS_FOR_MANY, _POLISHERS = 12, 8, 4, 2, 2
# The shares of a chain's work for the blocks and for their units, and how many times fewer tries the blocks get.
_BLOCK_SHARE, _UNIT_SHARE, _FEWER_BLOCK_TRIES = 0.3, 0.7, 8
# How much of the full temperature units get within their blocks, and when polished.
_IN_BLOCKS, _POLISH = 0.5, 0.08
# Work is counted in about a nanosecond. All chains together have _WORK x units ** _GROWTH for annealing. Where no
# search over relative positions follows and the units form no lattice, up to 200 units get 2.5 times as much.
_WORK, _GROWTH, _RUGGED_WORK, _RUGGED_UNITS = 1.2e8, 0.62, 2.5, 200
# The most sweeps for each unit, where a search over relative positions follows and where none does.
_SWEEPS_BEFORE_TRIES, _SWEEPS = 100, 300
# The work for that search and its most tries per squared unit: for units of mixed sizes, and for those of one size.
_TRIES, _UNIFORM_TRIES = (3.5e9, 100), (4e8, 10)
# Beyond this many units, a change of relative positions is too slow to evaluate for a search over them to pay.
_MOST_REARRANGED = 40
# Its temperature is this share of the cost over units ** 1.5, as one unit's move matters less among many. Fewer than
# six count as six.
_TRY_HEAT, _TRY_HEAT_DECAY, _TRY_HEAT_UNITS = 0.4, 1.5, 6
# So many units of one size get a rectangular hall, for an unbounded optimum is a ragged disc. It is this much wider
# than a square, and has this many places for each unit.
_HALL_UNITS, _HALL_WIDTH, _HALL_PLACES = 200, 1.1, 1.02
# The rows that a search starts from are this much wider than a square.
_START_WIDTH = 1.2
# More units than this jam if they may overlap, and a floor up to this full has room to spare.
_CROWD, _ROOMY = 60, 0.6


class _ChainEffort(NamedTuple):
    """One chain's sweeps of annealing, and its tries at other relative positions."""

    sweeps: int
    tries: int


def _effort(annealer: FloorAnnealer, share: float, limits: Limits) -> _ChainEffort:
    """What a chain can do with this share of the work."""
    problem, uniform = annealer.problem, annealer.uniform
    count, (move_price, try_price) = len(problem.free), _prices(annealer)
    rearranged = annealer.linear and len(annealer.order) <= _MOST_REARRANGED and (problem.members or not uniform)
    rugged = not rearranged and (problem.floor.has_aisles or not uniform)
    work = share * _WORK * max(count**_GROWTH, _RUGGED_WORK * min(count, _RUGGED_UNITS) ** _GROWTH * rugged)
    sweeps = min(work / move_price / count, (_SWEEPS_BEFORE_TRIES if rearranged else _SWEEPS) * count)
    try_work, most_tries = _UNIFORM_TRIES if uniform else _TRIES
    tries = min(try_work * share / try_price, most_tries * count**2)
    return _ChainEffort(limits.scaled(sweeps), limits.scaled(tries) if rearranged else 0)


def _prices(annealer: FloorAnnealer) -> tuple[float, float]:
    """The work of one annealing move, and of one try at other relative positions: a model of the kernels' times."""
    problem, boxes = annealer.problem, len(annealer.order)
    count, cells, aisles = len(problem.free), len(problem.members), problem.floor.has_aisles
    travel, frontage = len(annealer.links) / boxes * (10 if aisles else 4), 600 * aisles * bool(cells)
    overlaps = len(annealer.items) * (0.25 if annealer.uniform else 2)
    outlines = 20 * (cells + count / cells) if cells else 0
    return 250 + travel + frontage + (overlaps + outlines), 30 * boxes**2.5 + 10 * count * len(annealer.zones)


def search(problem: FloorProblem, legal: Floats | None, limits: Limits) -> tuple[Floats | None, bool]:
    """The best layout found, and whether time ran out. `legal` is the answer if nothing better is found."""
    chains = _FloorChains(problem, legal, limits)
    found, timed_out = run_chains(chains.afresh, chains.count, limits)
    best = chains.annealer.best([*found, problem.start, legal])
    if best is None or timed_out:
        return legal if best is None else best, timed_out
    polished, timed_out = run_chains(lambda seed, stop: chains.polished(best, seed + 1, stop), _POLISHERS, limits)
    return chains.annealer.best([best, *polished]), timed_out


class _FloorChains:
    """What the `count` chains of one search share."""

    def __init__(self, problem: FloorProblem, legal: Floats | None, limits: Limits) -> None:
        raster = sample_aisles(problem)
        self.problem = problem = _with_margins(_in_hall(problem))
        units = len(problem.free)
        self.start = _in_rows(problem) if legal is None or problem.floats else legal
        self.annealer = FloorAnnealer(problem, raster)
        self.blocks = CellBlocks(problem) if 1 < len(problem.members) < problem.count else None
        usual = _CHAINS_FOR_HARD if self.blocks or legal is None else _CHAINS
        self.count = _CHAINS_FOR_MANY if units > _MANY_UNITS else _CHAINS_FOR_FEW if units <= _FEW_UNITS else usual
        share = 1 / (self.count + _POLISHERS / 2)
        self.effort = _effort(self.annealer, share * (_UNIT_SHARE if self.blocks else 1), limits)
        if self.blocks:
            self.block_annealer = FloorAnnealer(self.blocks.problem, raster, self.blocks)
            self.block_effort = _effort(self.block_annealer, share * _BLOCK_SHARE, limits)

    def afresh(self, seed: int, stop: StopFlag) -> Floats | None:
        """One chain from the start: the blocks first, if there are any."""
        if not self.blocks:
            return self._improved(self.start, 1.0, self.effort.sweeps, seed, stop)
        annealer, (sweeps, tries) = self.block_annealer, self.block_effort
        best, last = annealer.anneal(_in_rows(annealer.problem), sweeps, 1.0, seed, stop)
        best = annealer.best([annealer.settle(last, tries // _FEWER_BLOCK_TRIES, _heat(annealer), seed, stop), best])
        start = self.blocks.filled(last if best is None else best)
        return self._improved(start, _IN_BLOCKS, self.effort.sweeps, seed, stop)

    def polished(self, layout: Floats, seed: int, stop: StopFlag) -> Floats | None:
        """One cool chain from a good layout."""
        if self.effort.tries and not self.annealer.uniform:
            return self.annealer.settle(layout, self.effort.tries, _heat(self.annealer) / 2, seed, stop)
        return self._improved(layout, _POLISH, self.effort.sweeps // 2 + 1, seed, stop)

    def _improved(self, start: Floats, warmth: float, sweeps: int, seed: int, stop: StopFlag) -> Floats | None:
        """Anneal, with overlap where jams are rare or can be undone, and strictly if that leaves any."""
        annealer, short = self.annealer, sweeps // 3 + 1
        strict = len(self.problem.free) > _CROWD and bool(self.blocks or not annealer.linear)
        best, last = annealer.anneal(start, sweeps, warmth, seed, stop, strict=strict)
        if stop[HALT]:
            return best
        found = annealer.best([last])
        if found is None or annealer.linear:
            found = annealer.settle(last, self.effort.tries, _heat(annealer), seed, stop)
        if found is None and self.blocks and not strict:
            found, last = annealer.anneal(start, short, warmth, seed, stop, strict=True)
        if found is None and not stop[HALT] and (near := pack_near(self.problem, last)) is not None:
            found, _ = annealer.anneal(near, short, _POLISH, seed, stop, strict=True)
        return annealer.best([found, best])


def _heat(annealer: FloorAnnealer) -> float:
    """The first temperature of a search over relative positions."""
    return float(_TRY_HEAT / max(len(annealer.problem.free), _TRY_HEAT_UNITS) ** _TRY_HEAT_DECAY)


def _with_margins(problem: FloorProblem) -> FloorProblem:
    """On a roomy floor with aisles, units keep half the clearance from blocked zones."""
    needed, offered = floor_areas(problem)
    if not problem.floor.has_aisles or needed > _ROOMY * offered:
        return problem
    wider = (replace(zone, box=tuple(grown(np.array(zone.box), problem.clearance))) for zone in problem.floor.zones)
    zones = tuple(new if old.kind == "blocked" else old for old, new in zip(problem.floor.zones, wider, strict=True))
    return replace(problem, floor=replace(problem.floor, zones=zones))


def _in_hall(problem: FloorProblem) -> FloorProblem:
    """Many units of one size on a bare floor without walls get walls."""
    alike = (problem.sizes == problem.sizes[0]).all() and problem.cells is None and not problem.least_gaps
    if problem.count < _HALL_UNITS or not (alike and problem.floats and np.isinf(problem.walls).all()):
        return problem
    pitch = problem.sizes[0] + problem.clearance
    columns = np.ceil(_HALL_WIDTH * problem.side / pitch[0])
    width, depth = pitch * (columns, np.ceil(_HALL_PLACES * problem.count / columns)) - problem.clearance
    return replace(problem, floor=replace(problem.floor, low=(0.0, 0.0), high=(width, depth)))


def _in_rows(problem: FloorProblem) -> Floats:
    """Rows from the building's corner if it is bare, else in the middle of what is fixed and heedless of it."""
    width, depth = np.diff(problem.walls, axis=0)[0]
    wanted = max(_START_WIDTH * problem.side, problem.side**2 / depth)
    rows = shelves(problem.sizes, problem.clearance, min(width, wanted))
    cornered = problem.floats and np.isfinite(problem.walls[0]).all()
    return rows + points(problem.walls[0] - lows(rows).min(axis=0) if cornered else problem.middle)
