"""Turns a problem and one plan of aisles into the arrays of the kernel in `anneal.py`, and its answer into boxes."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.geometry import SLACK, apart, grown, highs, lows, points
from cellwright.factory.floor.walks import walks
from cellwright.solvers.aisles.anneal import RowArrays, RowState, anneal
from cellwright.solvers.aisles.network import with_aisles
from cellwright.solvers.aisles.problem import AislePlan, AisleProblem
from cellwright.solvers.aisles.records import BAY, LINK, OBSTACLE, PLACE, ROW, RULES, SLOT, UNIT
from cellwright.solvers.chains import StopFlag, running
from cellwright.solvers.layout.records import Records

# Weights and prices are in units of a unit's mean weight, and lengths in units of its mean length.
# The weight of the link that keeps a unit without flows close by, and the price of each length from its home.
_FAINT, _PULL = 0.003, 0.005
# The least slide where units differ in size, and the price of a gap in a row.
_GRAIN, _UNTIDY = 0.05, 0.01
# The first temperature for units and, for each unit of a typical cell, for cells; and the last.
_HOT, _HOT_FOR_CELLS, _COLD = 1.5, 0.6, 0.004
# The first and the last price of a length of row that is lacking.
_MILD, _HARSH = 3.0, 100.0
# The share of swaps among the moves: usually, and where many units of one size stand in no cells.
_SWAPS, _UNIFORM_SWAPS, MANY_UNITS = 0.3, 0.97, 150
# Among that many units, a chain that starts afresh samples about so many links for each, in cells and in none.
_LINKS_IN_CELLS, _LINKS = 8, 20


@dataclass(frozen=True)
class Rows:
    """A chain's best floor on a plan: its cost to the search, and its state.

    If it found none, the cost is infinite, and it is `lacking` the length of so many typical units.
    """

    cost: float
    lacking: float
    state: RowState


class RowAnnealer:
    """Anneals the rows of one plan. `order` lists the problem's units as the kernel has them: the free ones first."""

    def __init__(self, problem: AisleProblem, plan: AislePlan) -> None:
        self.problem, self.plan, units = problem, plan, problem.units
        self.order = np.concatenate([units.free, np.flatnonzero(units.pinned)])
        self._floor = with_aisles(plan.floor, plan.proposed)
        self._aisles = Aisles(self._floor)
        anchors, weights = problem.anchored(plan.floor)
        linked = np.concatenate([self.order, np.arange(units.count, len(weights))])
        self._scale = np.abs(weights[units.free]).sum(axis=1).mean() or 1.0
        self._shapes = np.ascontiguousarray(problem.shapes(plan.axis)[units.free])
        self._step = float(self._shapes[:, 0, 0].mean() + units.clearance)
        self._places = np.zeros(len(weights), PLACE)
        bays, rows, obstacles = self._rows()
        junctions, drives = self._junctions(bays, np.concatenate([units.pins[units.pinned], points(anchors)]))
        self._groups, place = self._grouped(bays, rows, obstacles), np.argsort(self.order)
        gaps = [(place[a], place[b], gap) for a, b, gap in units.least_gaps if not units.pinned[[a, b]].all()]
        self.arrays = RowArrays(
            *self._linked(weights[np.ix_(linked, linked)] / self._scale),
            *(self._shapes, bays, rows, obstacles, junctions, drives),
            np.array(gaps, float).reshape(-1, 3),
        )

    def _grouped(self, bays: Records, rows: Records, obstacles: Records) -> list[Ints]:
        """The free units of each cell, in as few even pieces as the roomiest bay needs."""
        units = self.problem.units
        if units.cells is None:
            return list(np.arange(len(self._shapes))[:, None])
        cut = np.append(0, np.cumsum((obstacles["end"] - obstacles["start"]) * (obstacles["free"] < SLACK)))
        room = (bays["end"] - bays["start"])[:, None] - cut[rows["last_obstacle"]] + cut[rows["first_obstacle"]]
        most = max((room * (rows["depth"] >= self._shapes[:, 0, 1].min() - SLACK)).sum(axis=1).max(), self._step)
        lengths, cells = self.problem.lengths(self.plan.axis, rows["depth"].max())[units.free], units.cells[units.free]
        members = (np.flatnonzero(cells == cell) for cell in np.unique(cells))
        pieces = ((each, min(np.ceil(lengths[each].sum() / most), len(each) // 2)) for each in members)
        return [piece for each, count in pieces for piece in np.array_split(each, max(1, int(count)))]

    def _linked(self, weights: Floats) -> tuple[Records, Records]:
        """The units and their links."""
        problem, free = self.problem, len(self._shapes)
        hub, loose = weights[:free].sum(axis=1).argmax(), np.flatnonzero(~(weights[:free] > 0).any(axis=1))
        weights[loose, hub] = weights[hub, loose] = weights[hub, loose] + _FAINT
        np.fill_diagonal(weights, 0)
        starts, ends = np.nonzero(weights[:free])
        links, units = np.zeros(len(ends), LINK), np.zeros(len(self.order), UNIT)
        links["other"], links["weight"] = ends, weights[starts, ends]
        offsets = np.searchsorted(starts, np.arange(len(units) + 1))
        units["first_link"], units["last_link"] = offsets[:-1], offsets[1:]
        units["cell"] = -1 if problem.units.cells is None else problem.units.cells[self.order]
        of_groups = np.array([units["cell"][group[0]] for group in self._groups])
        units["in_pieces"] = [cell >= 0 and (of_groups == cell).sum() > 1 for cell in units["cell"]]
        homes = problem.homes[self.order][:, self.plan.order[:2]]
        units["home_along"], units["home_across"] = np.nan_to_num(homes).T
        units["pull"] = _PULL * ~np.isnan(homes[:, 0])
        return units, links

    def _rows(self) -> tuple[Records, Records, Records]:
        """The bays, their rows, and what stands in those."""
        plan, units, gap = self.plan, self.problem.units, self.problem.units.clearance
        boxes, walls = plan.bays[:, plan.order], np.array([plan.floor.low, plan.floor.high])[:, plan.axis]
        bays, rows = np.zeros(len(boxes), BAY), np.zeros((len(boxes), 2), ROW)
        # Rows keep half the clearance from the end of their aisle, where another may begin, unless a wall is there.
        bays["start"] = np.where(lows(boxes)[:, 0] > walls[0] + SLACK, lows(boxes)[:, 0] + gap / 2, walls[0])
        bays["end"] = np.where(highs(boxes)[:, 0] < walls[1] - SLACK, highs(boxes)[:, 0] - gap / 2, walls[1])
        bays["centre"], bays["half"] = boxes[:, 1], np.maximum(boxes[:, 3], gap) / 2
        rows["depth"] = plan.depths - (bays["half"] - boxes[:, 3] / 2)[:, None]
        solid = np.concatenate([self._floor.boxes(), grown(units.pins[units.pinned], 2 * gap)])[:, plan.order]
        solid = solid[np.argsort(lows(solid)[:, 0], kind="stable")]
        found: list[tuple[float, float, float]] = []
        for (bay, side), depth in np.ndenumerate(rows["depth"]):
            out = (solid[:, 1] - bays["centre"][bay]) * (2 * side - 1) - bays["half"][bay]
            near, far = out - solid[:, 3] / 2, out + solid[:, 3] / 2
            there = (far > SLACK) & (near < min(depth, self._shapes[..., 1].max()) - SLACK)
            there &= (highs(solid)[:, 0] > bays["start"][bay]) & (lows(solid)[:, 0] < bays["end"][bay])
            rows["first_obstacle"][bay, side] = len(found)
            found += list(zip(lows(solid)[there, 0], highs(solid)[there, 0], near[there], strict=True))
            rows["last_obstacle"][bay, side] = len(found)
        return bays, rows, np.array(found, OBSTACLE)

    def _junctions(self, bays: Records, fixed: Floats) -> tuple[Floats, Floats]:
        """Where along each bay a load can leave it, then the stop of each fixed box twice; and the drives between."""
        plan, units = self.plan, self.problem.units
        sides = np.concatenate([self.problem.sides[units.pinned], np.ones((len(fixed), 4), bool)])[: len(fixed)]
        ways, paved = walks(self._aisles, fixed, sides), self._floor.boxes("aisle", "input", "output")
        stops: list[tuple[float, float]] = []
        met = np.concatenate([paved, points(ways.stops)])
        for bay, box, meets in zip(bays, plan.bays, apart(plan.bays, met) < SLACK, strict=True):
            ends = lows(box)[plan.axis], highs(box)[plan.axis]
            along = np.unique(np.append(met[meets, plan.axis].clip(*ends), ends).round(6))
            bay["first_junction"], bay["last_junction"] = len(stops), len(stops) + len(along)
            stops += [(place, bay["centre"]) for place in along]
        places = self._places[len(self._shapes) :]
        places["along"], places["across"], places["length"], places["depth"] = fixed[:, plan.order].T
        places["bay"], places["junction"] = -1, len(stops) + 2 * np.arange(len(fixed))
        far = 2 * plan.floor.size.sum()
        places["walk"] = np.minimum(ways.lengths, far)
        every = np.concatenate([np.array(stops)[:, plan.order[:2]], ways.stops.repeat(2, axis=0)])
        return every[:, plan.axis].copy(), np.minimum(self._aisles.between(every), far)

    def _rules(self, warmth: float) -> Records:
        units, free = self.problem.units, len(self._shapes)
        typical = free / len(self._groups)
        hot = max(_HOT, _HOT_FOR_CELLS * typical) * self._step
        uniform = not np.ptp(self._shapes, axis=0).any()
        values = {
            "gap": units.clearance,
            "reach": self._aisles.narrowest + SLACK,
            "step": self._step,
            "grain": self._step * (1 if uniform else _GRAIN),
            "untidy": _UNTIDY * self._step,
            "hot": max(hot * warmth, _COLD * self._step),
            "cold": _COLD * self._step,
            "mild": _MILD * typical**0.5,
            "harsh": _HARSH * typical**0.5,
            "swaps": _UNIFORM_SWAPS if uniform and free > MANY_UNITS and units.cells is None else _SWAPS,
            "free": free,
            "cells": len(units.members) * bool(units.pinned.any() or self.arrays.units["in_pieces"].any()),
        }
        return np.array([tuple(values[name] for name in RULES.names or ())], RULES)

    def _first_state(self) -> RowState:
        """The longest groups first, each into the bay with the most room, and its units into the shorter row."""
        bays, rows, free = self.arrays.bays, self.arrays.rows, len(self._shapes)
        lengths = self._shapes[:, 0, 0] + self.problem.units.clearance
        slots, counts = np.zeros((len(bays), free), SLOT), np.zeros(len(bays), np.int64)
        room = np.repeat((bays["end"] - bays["start"])[:, None], 2, axis=1)
        groups = sorted(self._groups, key=lambda units: (-self._shapes[units, 0, 1].max(), -lengths[units].sum()))
        for number, group in enumerate(groups):
            fitting = np.where(rows["depth"] >= self._shapes[group, 0, 1].max() - SLACK, room, -1e9)
            bay = int((fitting.clip(0).sum(axis=1) + fitting.max(axis=1)).argmax())
            for unit in group:
                side = int(np.where(rows["depth"][bay] >= self._shapes[unit, 0, 1] - SLACK, room[bay], -1e9).argmax())
                slots[bay, counts[bay]] = (0.0, unit, side, 0, number)
                counts[bay], room[bay, side] = counts[bay] + 1, room[bay, side] - lengths[unit]
        return RowState(slots, counts, np.zeros(len(bays)), self._places)

    def anneal(self, start: Rows | None, warmth: float, work: int, seed: int, stop: StopFlag) -> Rows:
        """One chain, from the start or afresh. A `warmth` below 1 keeps more of the start."""
        state = deepcopy(self._first_state() if start is None else start.state)
        rules = self._rules(warmth)
        cost, lacking, *best = anneal(self.arrays if start else self._thinned(seed), state, rules, work, seed, stop)
        if np.isfinite(cost):
            cost, lacking, *best = anneal(self.arrays, RowState(*best), rules, 0, seed, running())
        return Rows(cost * self._scale, lacking / self._step * np.isinf(cost), RowState(*best))

    def _thinned(self, seed: int) -> RowArrays:
        """The arrays with a sample of the links, drawn by weight, where there are too many to measure each move by."""
        arrays, free = self.arrays, len(self._shapes)
        most = free * (_LINKS_IN_CELLS if len(self._groups) < free else _LINKS)
        if free <= MANY_UNITS or len(arrays.links) <= 2 * most:
            return arrays
        units, (weights, others) = arrays.units.copy(), (arrays.links[name] for name in ("weight", "other"))
        starts = np.repeat(np.arange(len(units)), units["last_link"] - units["first_link"])
        # Both ends of a link see the same draw.
        draws = np.random.default_rng(seed).random((len(self._places),) * 2)
        chance = (np.abs(weights) * most / np.abs(weights).sum()).clip(max=1)
        kept = draws[np.minimum(starts, others), np.maximum(starts, others)] < chance
        links, offsets = arrays.links[kept], np.searchsorted(starts[kept], np.arange(len(units) + 1))
        links["weight"] /= chance[kept]
        units["first_link"], units["last_link"] = offsets[:-1], offsets[1:]
        return arrays._replace(units=units, links=links)

    def layout(self, rows: Rows) -> Floats:
        """Each unit's box, in the problem's order."""
        places, layout = rows.state.places[: len(self._shapes)], self.problem.units.pins.copy()
        boxes = np.column_stack([places[name] for name in ("along", "across", "length", "depth")])
        layout[self.problem.units.free] = boxes[:, self.plan.order]
        return layout.round(9)
