"""Places units one after another, each on a spot that is still free, so that the result is legal or there is none."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from itertools import groupby

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.geometry import SLACK, apart, around, grown, highs, lows, spanning
from cellwright.solvers.areas.bays import in_bays
from cellwright.solvers.layout.problem import FloorProblem

# Given a unit, boxes that it could have, and the layout so far (NaN where nothing is placed): how bad each is.
Rating = Callable[[int, Floats, Floats], Floats]
# Given a unit and the layout so far: where it would like to stand.
Target = Callable[[int, Floats], Floats]

_RESTARTS = 20


class Space:
    """The free floor as its maximal empty rectangles (Jylänki, 2010), in which each unit owns half the clearance."""

    def __init__(self, problem: FloorProblem) -> None:
        self.clearance = problem.clearance
        fixed = np.concatenate([problem.floor.boxes(), problem.pins[problem.pinned]])
        far = 2 * (problem.sizes + self.clearance).sum() + np.abs(fixed).max(initial=0) * 2
        far += np.abs(problem.anchors).max(initial=0) + sum(gap for *_, gap in problem.least_gaps)
        self.rooms = np.nan_to_num(problem.outer_walls, posinf=far, neginf=-far)[None]
        self.least = min(problem.sizes.min(), problem.least_sizes.min()) + self.clearance - SLACK
        for zone in problem.floor.boxes():
            self.take(grown(zone, -2 * self.clearance))
        for pin in problem.pins[problem.pinned]:
            self.take(pin)

    def take(self, box: Floats) -> None:
        """Cut this box and its half of the clearance out of the free floor."""
        low, high = lows(grown(box, self.clearance)), highs(grown(box, self.clearance))
        hit = ((self.rooms[:, 0] < high - SLACK) & (self.rooms[:, 1] > low + SLACK)).all(axis=1)
        kept, pieces = self.rooms[~hit], np.repeat(self.rooms[hit][None], 4, axis=0)
        pieces[0, :, 1, 0], pieces[1, :, 1, 1], pieces[2, :, 0, 0], pieces[3, :, 0, 1] = *low, *high
        pieces = pieces.reshape(-1, 2, 2)
        pieces = pieces[(pieces[:, 1] - pieces[:, 0]).min(axis=1) >= self.least]
        rooms = np.concatenate([pieces, kept])
        within = np.ones((len(pieces), len(rooms)), bool)
        for axis in (0, 1):
            within &= (pieces[:, None, 0, axis] >= rooms[:, 0, axis]) & (pieces[:, None, 1, axis] <= rooms[:, 1, axis])
        twins = within[:, : len(pieces)] & within[:, : len(pieces)].T
        within[:, : len(pieces)] &= ~np.triu(twins)
        self.rooms = np.concatenate([kept, pieces[~within.any(axis=1)]])

    def spots(self, size: Floats, target: Floats) -> Floats:
        """Boxes of this size: in each room that holds it, the corners and the place nearest the target."""
        half = (size + self.clearance) / 2
        low, high = self.rooms[:, 0] + half, self.rooms[:, 1] - half
        fits = (low <= high + SLACK).all(axis=1)
        low, high = low[fits], high[fits]
        mixed = np.array([True, False])
        centres = np.concatenate(
            [np.clip(target, low, high), low, high, np.where(mixed, low, high), np.where(mixed, high, low)]
        )
        return np.column_stack([centres, np.broadcast_to(size, centres.shape)])


def pack(problem: FloorProblem, order: Iterable[int], target: Target, rate: Rating) -> Floats | None:
    """Give each unit its best spot. Where cells are kept, `order` finishes one cell before it starts the next."""
    space, layout, cells = Space(problem), problem.pins.copy(), problem.cells
    outlines = np.array([_outline(layout[members]) for members in problem.members]).reshape(-1, 4)

    # A cell with no unit left to place is closed from the start.
    for outline, members in zip(outlines, problem.members, strict=True):
        if problem.pinned[members].all():
            space.take(outline)

    def place(unit: int, outline: Floats, others: Floats, dead_ends: Floats) -> bool:
        wanted = target(unit, layout)
        allowed = copy(space)
        for other in np.flatnonzero(problem.further_gaps[unit] * ~np.isnan(layout[:, 0])) if problem.least_gaps else ():
            allowed.take(grown(layout[other], 2 * problem.further_gaps[unit, other]))
        spots = np.concatenate([allowed.spots(size, wanted) for size in problem.turns(unit)])
        if cells is not None:
            spots = spots[~(apart(joined(outline, spots), others) < problem.clearance - SLACK).any(axis=1)]
            spots = spots[(apart(spots, dead_ends) >= 0).all(axis=1)]
        if len(spots):
            layout[unit] = spots[rate(unit, spots, layout).round(6).argmin()]
            space.take(layout[unit])
        return bool(len(spots))

    def place_cell(cell: int, units: list[int]) -> bool:
        """A cell that runs out of room starts again elsewhere."""
        members, others, rooms = problem.members[cell], np.delete(outlines, cell, axis=0), space.rooms
        dead_ends = np.zeros((0, 4))
        for _ in range(_RESTARTS):
            if all(
                place(u, _outline(layout[members]), others, dead_ends if u == units[0] else dead_ends[:0])
                for u in units
            ):
                outlines[cell] = around(layout[members])
                space.take(outlines[cell])
                return True
            if np.isnan(layout[units[0], 0]):
                break
            dead_ends = np.vstack([dead_ends, _outline(layout[units])])
            layout[units], space.rooms = np.nan, rooms
        return False

    if cells is None:
        return layout if all(place(unit, outlines, outlines, outlines) for unit in order) else None
    return layout if all(place_cell(cell, list(units)) for cell, units in groupby(order, cells.__getitem__)) else None


def _outline(boxes: Floats) -> Floats:
    placed = boxes[~np.isnan(boxes[:, 0])]
    return around(placed) if len(placed) else np.full(4, np.nan)


def joined(outline: Floats, boxes: Floats) -> Floats:
    """The outline, which may be NaN, widened to hold each of the boxes."""
    return spanning(np.fmin(lows(outline), lows(boxes)), np.fmax(highs(outline), highs(boxes)))


def largest_first(problem: FloorProblem) -> Ints:
    """The free units, cell by cell: cells with a pin first, then the large ones. Units with least gaps lead."""
    areas = (problem.sizes + problem.clearance).prod(axis=1)
    keys = [-areas, -problem.further_gaps.max(axis=1)] if problem.least_gaps else [-areas]
    if (cells := problem.cells) is not None:
        keys += [cells, -np.bincount(cells, areas)[cells], np.bincount(cells, problem.pinned)[cells] == 0]
    order = np.lexsort(keys)
    return order[~problem.pinned[order]]


def pack_near(problem: FloorProblem, wanted: Floats) -> Floats | None:
    """A legal layout close to one that is not. Only units in the way move, or failing that all."""

    def shift(unit: int, spots: Floats, _: Floats) -> Floats:
        return np.asarray((np.abs(spots - wanted[unit]) * (1, 1, 0.1, 0.1)).sum(axis=1))

    def crowd(these: Floats, those: Floats, least: float | Floats) -> Flags:
        return np.asarray(apart(these, those) < least - SLACK / 10)

    in_the_way = np.asarray(crowd(wanted, problem.floor.boxes(), 0).any(axis=1))
    least = problem.clearance + (problem.further_gaps if problem.least_gaps else 0.0)
    in_the_way |= (crowd(wanted, wanted, least) & (np.tri(problem.count, k=-1, dtype=bool) | problem.pinned)).any(
        axis=1
    )
    if problem.cells is not None:
        outlines = np.array([around(wanted[members]) for members in problem.members])
        in_the_way |= np.tril(crowd(outlines, outlines, problem.clearance), -1)[problem.cells].any(axis=1)
    for attempt in (replace(problem, pins=np.where(in_the_way[:, None], problem.pins, wanted)), problem):
        if (layout := pack(attempt, largest_first(attempt), lambda unit, _: wanted[unit, :2], shift)) is not None:
            return layout
    return None


def pack_rows(problem: FloorProblem) -> Floats | None:
    """A legal layout that pays no heed to flows: rows from the lower left corner, about as wide as deep."""
    corner = np.nan_to_num(problem.walls[0], neginf=0.0)
    problem = replace(problem, floor=replace(problem.floor, low=(corner[0], corner[1]))) if problem.floats else problem
    side = problem.side + problem.sizes.max()

    for upward in (1, 0):
        for limit in (side, np.inf):

            def badness(unit: int, spots: Floats, layout: Floats, upward: int = upward, limit: float = limit) -> Floats:
                reach = np.maximum(np.abs(highs(spots) - corner), np.abs(lows(spots) - corner))
                rows = (
                    reach[:, upward] + 1e-3 * reach[:, 1 - upward] + 1e3 * np.maximum(reach[:, 1 - upward] - limit, 0)
                )
                if problem.cells is None:
                    return np.asarray(rows)
                outline = _outline(layout[problem.members[problem.cells[unit]]])
                return np.asarray(rows + 4 * joined(outline, spots)[:, 2:].sum(axis=1))

            if (layout := pack(problem, largest_first(problem), lambda *_: corner, badness)) is not None:
                return layout
    return in_bays(problem)
