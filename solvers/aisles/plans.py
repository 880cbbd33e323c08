"""Plans of aisles worth trying: parallel aisles with a row on each side, in the building or in a hall of our own.

Boxes here are (along, across, length, depth), so that the long aisles always run along the first axis.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, Floor, Zone, apart, grown, highs, lows, spanning
from cellwright.solvers.aisles.network import joined
from cellwright.solvers.aisles.problem import AislePlan, AisleProblem
from cellwright.solvers.layout.problem import FloorProblem

# Inner rows may be only as deep as this share of the units need. The others then stand along the walls.
_USUAL_SHARE = 0.8
# The length of a hall over its depth: the ideal, and the least and most that are tried if any hall is within them.
_OBLONG, _SQUAT, _SLENDER = 1.5, 0.9, 3.0
# A hall is made long enough for a cell of so many units to stand in one bay. For a larger one, both ways are tried.
_WHOLE_CELL = 24
# Rows reach at first so many times the side of a square of all units from the middle of a large building's doors.
_REACH = 1.0
# Cross aisles are about this many bays apart.
_CROSSING = 4


def plans(problem: AisleProblem, room: float) -> Iterator[AislePlan]:
    """Each plan once. Where the floor has no end, it gets `room` times the length of rows that the units need."""
    seen = set()
    for axis, depth, (low, high) in _frames(problem, room):
        frame = _PlanDrafter(problem, axis, depth, low, high)
        for lines, at_ends in product(frame.spreads(), (False, True)):
            long, cross = frame.aisles(lines, at_ends=at_ends)
            if (key := (axis, *high, long.round(6).tobytes(), cross.round(6).tobytes())) not in seen:
                seen.add(key)
                ways = (0, 1) if problem.doors and len(cross) and not at_ends else (0,)
                yield from filter(None, (frame.plan(long, cross, doors_along) for doors_along in ways))


def single_aisle(problem: FloorProblem, width: float) -> Floats:
    """One aisle along x, beside a row of all the units; none if something is in its way."""
    floor, (length, depth) = problem.floor, problem.sizes.T
    low = np.add(floor.low, (0, depth.max()))
    end = floor.high[0] if np.isfinite(floor.high[0]) else low[0] + (length + problem.clearance).sum()
    aisle = spanning(low, np.array([end, low[1] + width]))[None]
    in_way = apart(aisle, np.concatenate([floor.boxes("blocked"), problem.pins[problem.pinned]])) < -SLACK
    return aisle[:0] if in_way.any() or low[1] + width > floor.high[1] else aisle


def usable_part(problem: AisleProblem, room: float) -> Floats:
    """The corners of the part of a building that gets rows: in one far larger than needed, a square amid its doors."""
    floor, units = problem.units.floor, problem.units
    walls, doors = np.array([floor.low, floor.high]), np.concatenate([units.anchors, units.pins[units.pinned, :2]])
    half = np.minimum(room**2 * _REACH * (units.side + problem.width), floor.size / 2)
    if np.isinf(walls).any() or (half == floor.size / 2).all():
        return walls
    middle = np.clip(doors.mean(axis=0) if len(doors) else units.middle, walls[0] + half, walls[1] - half)
    return np.asarray(np.array([middle - half, middle + half]).round(3).clip(*walls))


def _frames(problem: AisleProblem, room: float) -> Iterator[tuple[int, float, Floats]]:
    """(axis, depth of the inner rows, the two corners of the floor to draw aisles on)."""
    floor, units = problem.units.floor, problem.units
    bare = np.isinf(floor.high).all() and not floor.zones
    for axis in (0,) if bare else (0, 1):
        shapes = problem.shapes(axis)[units.free if len(units.free) else slice(None)]
        if np.isinf(shapes).any():
            continue
        usual = np.quantile(shapes[..., 1], _USUAL_SHARE, axis=0, method="higher")
        deepest = shapes[:, 0, 1].max()
        for depth in dict.fromkeys([deepest, usual[0], max(deepest, usual[1])] if problem.width else [deepest]):
            if np.isfinite(floor.high).all():
                yield axis, depth, usable_part(problem, room)
            else:
                for most_units in (_WHOLE_CELL, np.inf):
                    yield from ((axis, depth, hall) for hall in _halls(problem, axis, depth, deepest, room, most_units))


def _halls(
    problem: AisleProblem, axis: int, depth: float, deepest: float, room: float, most_units: float
) -> list[Floats]:
    """The corners of the two best-shaped halls that have this much room, and that hold all that is fixed.

    A cell of up to `most_units` fits into one bay.
    """
    units, width, order = problem.units, max(problem.width, problem.units.clearance), [axis, 1 - axis]
    lengths, gap, stated = problem.lengths(axis, depth), units.clearance, units.floor.size[order]
    longest = (problem.longest_cell(lengths, most_units) + lengths.max()) / 2
    sizes = []
    for bays in range(1, int(np.sqrt(units.count)) + 2):
        across = bays * width + (bays - 1) * (2 * depth + gap) + 2 * deepest
        along = max(longest, room * lengths.sum() / (2 * bays) + lengths.mean() / 2)
        along += width * _crossings(along, 2 * depth + gap + width) * (bays > 1)
        if (np.array([along, across]) <= stated + SLACK).all():
            sizes.append(
                np.where(np.isfinite(stated), stated, [np.ceil(along / lengths.mean()) * lengths.mean(), across])
            )
    sizes.sort(key=lambda size: size.prod() if np.isfinite(stated).any() else abs(np.log(size[0] / size[1] / _OBLONG)))
    sizes = [size for size in sizes if _SQUAT <= size[0] / size[1] <= _SLENDER][:2] or sizes[:1]
    fixed = np.concatenate([units.floor.boxes(), grown(units.pins[units.pinned], 2 * width)])
    halls = []
    for size in (size[order].round(6) for size in sizes):
        corner = np.mean([lows(fixed).min(axis=0), highs(fixed).max(axis=0)], axis=0) - size / 2 if len(fixed) else 0
        low = np.where(np.isfinite(units.floor.low), units.floor.low, corner)
        high = np.maximum(low + size, highs(fixed).max(axis=0, initial=-np.inf))
        low = np.where(np.isfinite(units.floor.low), low, np.minimum(low, lows(fixed).min(axis=0, initial=np.inf)))
        halls.append(np.array([low, np.where(np.isfinite(units.floor.high), units.floor.high, high)]))
    return halls


def _crossings(length: float, pitch: float) -> int:
    return max(1, round(length / (_CROSSING * pitch)))


class _PlanDrafter:
    """A rectangle of floor, an axis and a depth of rows, for which aisles are drawn up."""

    def __init__(self, problem: AisleProblem, axis: int, depth: float, low: Floats, high: Floats) -> None:
        units, self.problem, self.axis, self.depth = problem.units, problem, axis, depth
        walled = np.isfinite(units.floor.high).all()
        self.floor = units.floor if walled else replace(units.floor, low=(low[0], low[1]), high=(high[0], high[1]))
        self.order = order = [1, 0, 3, 2] if axis else [0, 1, 2, 3]
        self.low, self.high, self.gap = low[order[:2]], high[order[:2]], units.clearance
        self.width = max(problem.width, self.gap)
        self.pitch = 2 * depth + self.gap + self.width
        self.pins = units.pins[units.pinned][:, order]
        self.fixed = np.concatenate([units.floor.boxes("blocked")[:, order], self.pins])
        drawn = units.floor.boxes("aisle")[:, order]
        self.drawn, self.drawn_across = drawn[drawn[:, 2] >= drawn[:, 3]], drawn[drawn[:, 2] < drawn[:, 3]]
        self.doors = units.floor.boxes("input", "output")[:, order]
        # A shorter stretch of aisle is not worth having.
        self.shortest = max(2 * self.width, float(np.median(problem.lengths(axis, depth))))

    def spreads(self) -> Iterator[list[float]]:
        """Sets of places across the floor for long aisles, each spread out from those drawn or from a good first."""
        if len(self.drawn) or not self.problem.width:
            yield []
        if not self.problem.width:
            return
        if len(self.drawn):
            yield self._spread(
                sorted(set(self.drawn[:, 1])), self.pitch + max(0, self.drawn[:, 3].max() - self.width) / 2
            )
            return
        half, deepest = self.width / 2, self.problem.shapes(self.axis)[:, 0, 1].max()
        firsts = [self.low[1] + deepest + half, *(self.pins[:1, 1] + self.pins[:1, 3] / 2 + half)]
        firsts += [*(self.pins[:1, 1] - self.pins[:1, 3] / 2 - half), *self.doors[:2, 1]]
        if not self.problem.hall or len(self.fixed):
            firsts += [self.high[1] - deepest - half, self.low[1] + half, (self.low[1] + self.high[1]) / 2]
        for first in firsts:
            if (place := self._best_place(first, self.depth if len(self.fixed) else 0, both_ways=True)) is not None:
                yield self._spread([place], self.pitch)

    def _spread(self, places: list[float], pitch: float) -> list[float]:
        """These places, and as many as fit between them and on to the walls."""
        found = list(places)
        for start, end in ((places[0], -np.inf), *zip(places, [*places[1:], np.inf], strict=True)):
            sign = np.sign(end - start)
            while (place := self._best_place(start + sign * pitch, sign * self.depth)) is not None:
                if sign * (end - place) < pitch - SLACK:
                    break
                found.append(start := place)
        return found

    def _best_place(self, wanted: float, leeway: float, *, both_ways: bool = False) -> float | None:
        """Within the leeway, where an aisle is longest and least cut up; of such places, the nearest."""
        half, reach = self.width / 2, (wanted - leeway * both_ways, wanted + leeway)
        places = np.array([wanted, *(lows(self.fixed)[:, 1] - half), *(highs(self.fixed)[:, 1] + half)])
        places = places[(places >= min(reach) - SLACK) & (places <= max(reach) + SLACK)]
        places = places[(places >= self.low[1] + half - SLACK) & (places <= self.high[1] - half + SLACK)]
        if not len(places):
            return None
        worth = [sum(b - a - self.pitch for a, b in self._stretches(place, 0, self.fixed)) for place in places]
        return float(places[(np.array(worth) - 2 * np.abs(places - wanted)).argmax()])

    def _stretches(self, place: float, axis: int, obstacles: Floats) -> list[tuple[float, float]]:
        """Where along this axis an aisle at this place across it is free of the obstacles."""
        cutting = obstacles[np.abs(obstacles[:, 1 - axis] - place) < (obstacles[:, 3 - axis] + self.width) / 2 - SLACK]
        start, found = self.low[axis], []
        for stop, resume in (*sorted(zip(lows(cutting)[:, axis], highs(cutting)[:, axis], strict=True)), (np.inf, 0)):
            if (stop := min(stop, self.high[axis])) - start >= min(self.shortest, self.high[axis] - self.low[axis]):
                found.append((start, stop))
            start = max(start, resume)
        return found

    def aisles(self, places: list[float], *, at_ends: bool) -> tuple[Floats, Floats]:
        """The long aisles at these places, and cross aisles: evenly spread, or from end to end."""
        obstacles, width = np.concatenate([self.fixed, self.drawn]), self.width
        long = [((a + b) / 2, y, b - a, width) for y in sorted(places) for a, b in self._stretches(y, 0, obstacles)]
        every, cross = np.concatenate([np.reshape(long, (-1, 4)), self.drawn]), []
        if len(long) and np.ptp(every[:, 1]) > SLACK:
            start, end = lows(every)[:, 0].min() + width / 2, highs(every)[:, 0].max() - width / 2
            count = _crossings(end - start, self.pitch)
            marks = np.linspace(start, end, 2 * count + 1)
            spread = marks[0 if at_ends else 1 :: 2] if len(self.drawn_across) < count else marks[:0]
            for x in dict.fromkeys([*self.drawn_across[:, 0], *map(self._clear_of_fixed, spread)]):
                for a, b in self._stretches(x, 1, np.concatenate([self.fixed, self.drawn_across])):
                    a, b = max(a, every[:, 1].min() - width / 2), min(b, every[:, 1].max() + width / 2)
                    cross += [(x, (a + b) / 2, width, b - a)] if b - a > width + SLACK else []
        return np.reshape(long, (-1, 4)), np.reshape(cross, (-1, 4))

    def _clear_of_fixed(self, wanted: float) -> float:
        """The place for a cross aisle, within half a bay of this one, that least is in the way of."""
        half = self.width / 2
        places = np.array([wanted, *(lows(self.fixed)[:, 0] - half), *(highs(self.fixed)[:, 0] + half)])
        places = places[(np.abs(places - wanted) <= self.pitch / 2) & (places >= self.low[0] + half - SLACK)]
        places = places[(places <= self.high[0] - half + SLACK) | (places == wanted)]
        worth = [sum(b - a - self.pitch for a, b in self._stretches(place, 1, self.fixed)) for place in places]
        return float(places[(np.array(worth) - np.abs(places - wanted) / 4).argmax()]) if len(places) else wanted

    def plan(self, long: Floats, cross: Floats, doors_along: int) -> AislePlan | None:
        """The plan with those of these aisles that can be joined up. None if its rows are plainly too short."""
        order, floor = self.order, self._with_doors((long, cross)[doors_along], doors_along)
        if not self._may_hold(np.concatenate([self.drawn, long])):
            return None
        proposed = np.zeros((0, 4))
        if self.problem.width:
            kept, proposed = joined(self.problem, floor, np.concatenate([long, cross])[:, order], self.width)
            long = long[kept[: len(long)]]
        bays = np.concatenate([self.drawn, long])
        bays = bays[np.lexsort(bays[:, :2].T)]
        if not self._may_hold(bays) or not (len(proposed) or floor.has_aisles):
            return None
        return AislePlan(floor, self.axis, proposed, bays[:, order], self._depths(bays))

    def _may_hold(self, bays: Floats) -> bool:
        """Whether the rows are long enough for all the free units, and one is deep enough for each."""
        units, depths = self.problem.units, self._depths(bays)
        if not len(units.free) or not len(bays):
            return not len(units.free)
        shallowest = self.problem.shapes(self.axis)[units.free, 0, 1]
        rows = (bays[:, 2] + self.gap) * (depths >= shallowest.min() - SLACK).sum(axis=1)
        lengths = np.where(units.pinned, 0, self.problem.lengths(self.axis, depths.max()))
        return bool(depths.max() >= shallowest.max() - SLACK and rows.sum() >= lengths.sum())

    def _with_doors(self, aisles: Floats, axis: int) -> Floor:
        """A hall gets its doors at the two ends of this axis, in line with the aisles nearest to its middle."""
        doors, middle = [], (self.low + self.high)[1 - axis] / 2
        for name, kind, wall, sign in zip(
            self.problem.doors, ("input", "output"), (self.low, self.high), (1, -1), strict=False
        ):
            place = min(aisles[:, 1 - axis], key=lambda at: (round(abs(at - middle), 6), sign * at), default=middle)
            box = np.array([wall[axis] + sign * self.width / 4, place, self.width / 2, self.width])
            box = box[[1, 0, 3, 2]] if axis != self.axis else box
            doors.append(Zone(name, kind, tuple(box.round(7).tolist())))
        return replace(self.floor, zones=(*self.floor.zones, *doors))

    def _depths(self, bays: Floats) -> Floats:
        """Two bays share the floor between them evenly; if it is too narrow for two rows, the lower one has it all."""
        low, high = lows(bays), highs(bays)
        abreast = (low[:, None, 0] < high[:, 0] - SLACK) & (low[:, 0] < high[:, None, 0] - SLACK)
        space = np.where(abreast & (bays[:, None, 1] < bays[:, 1]), low[:, 1] - high[:, None, 1], np.inf)
        shared = space >= 2 * self.depth + self.gap - SLACK
        above, below = (np.where(shared, (space - self.gap) / 2, whole) for whole in (space, 0))
        above = np.minimum(above.min(axis=1, initial=np.inf), self.high[1] - high[:, 1])
        return np.column_stack([np.minimum(below.min(axis=0, initial=np.inf), low[:, 1] - self.low[1]), above])
