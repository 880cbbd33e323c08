"""Branch and bound over the counts, for a tight bound where start-ups matter and for counts that come near it.

Prices alone let a workstation be on in proportion to its load. Here each step also pays a toll to the workstation that
it uses, which earns those tolls only if it is on; and those that are on must serve every step between them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.routing.closing import Covers, best_closed, covers_of
from cellwright.solvers.routing.prices import Guide, Market, next_price
from cellwright.solvers.routing.problem import UNLIMITED, VEHICLES

PASSES = 60
# A step in the tolls of one workstation together, against a step in the price of one unit's time.
_TOLL_PACE = 4.0
# A count this near a whole number is taken for it.
_WHOLE = 0.04
# The makespans at which one set of prices has its best closing worked out.
_CLOSINGS = 12


@dataclass(frozen=True)
class Branch:
    """No plan with counts in the guide's ranges costs less than `bounds`, by makespan. `toll` is by node."""

    guide: Guide
    toll: Floats
    bounds: Floats
    counts: Floats | None = None  # the relaxed plan's, once the branch has prices of its own

    @property
    def bound(self) -> float:
        return float(self.bounds.min())

    def wants_prices(self, enough: float) -> bool:
        """Whether it has none, or another makespan than the one priced looks much better."""
        return self.counts is None or self.guide.value - self.bound > 0.25 * (enough - self.bound)


@dataclass(frozen=True)
class Tree:
    """A branch that costs `enough` needs no closer look. `spans` are the makespans of `Market.survey`."""

    market: Market
    spans: Floats
    enough: float

    def grow(self, relaxed: Guide, bounds: Floats, climbs: int) -> list[Branch]:
        """Branches that hold every plan between them, the lowest bound first."""
        all_on = self.market.climb(replace(relaxed, least=relaxed.least + self._optional(relaxed)))
        branches = [Branch(replace(all_on, least=relaxed.least), np.zeros(len(self.market.problem.layer)), bounds)]
        for _ in range(climbs):
            if branches[0].bound >= self.enough or not self.market.limits.seconds_left:
                break
            if not branches[0].wants_prices(self.enough):
                if not (halves := self._halves(branches[0])):
                    break
                branches[:1] = halves
            branches[0] = self._priced(branches[0])
            branches.sort(key=lambda branch: branch.bound)
        return branches

    def proposal(self, branches: list[Branch], wanted: float) -> Guide | None:
        """The branch that promises the cheapest plan, with each workstation on or off and its counts rounded up.

        The promise is the bound, and a share of the start-ups that are rounded. None if none is below `wanted`.
        """
        startup = self.market.problem.resources.startup_cost
        priced = [(branch, branch.counts) for branch in branches if branch.counts is not None]
        guesses = [branch.bound + 0.2 * float(startup @ abs(counts - counts.round())) for branch, counts in priced]
        if not priced or min(guesses) >= wanted:
            return None
        branch, counts = priced[int(np.argmin(guesses))]
        guide, closable = branch.guide, self._optional(branch.guide) & (counts < 0.7)
        off = best_closed(self._covers, np.where(guide.most == 0, len(counts), (1 - counts) * closable)[None])[0]
        most = np.where(startup > 0, np.maximum(np.ceil(counts), 1) * ~off, guide.most)
        most[VEHICLES] = guide.most[VEHICLES]
        return replace(guide, least=guide.least + (self._optional(guide) & ~off), most=most)

    def _halves(self, branch: Branch) -> list[Branch]:
        """Split on the count whose fraction is worth most."""
        guide, counts = branch.guide, branch.counts
        assert counts is not None
        fraction = abs(counts - counts.round())
        stake = self.market.problem.resources.startup_cost * fraction * (fraction > _WHOLE)
        if not stake.any():
            return []
        chosen, fewer, more = stake.argmax(), guide.most.copy(), guide.least.copy()
        fewer[chosen], more[chosen] = math.floor(counts[chosen]), math.ceil(counts[chosen])
        return [
            Branch(half, branch.toll, branch.bounds)
            for half in (replace(guide, most=fewer), replace(guide, least=more))
        ]

    def _priced(self, branch: Branch) -> Branch:
        """Climb prices and tolls together at the most promising makespan, as `Market.climb` does prices alone."""
        problem, span = self.market.problem, np.array([branch.bounds.argmin()])
        resources, place = problem.resources, problem.network.place
        best = replace(branch.guide, makespan=float(self.spans[span[0]]), value=-math.inf)
        room, optional = problem.room(best.makespan), self._optional(best)
        limits, break_even = (best.most * room, (best.least + optional) * room), resources.startup_cost / room
        pace = _TOLL_PACE * optional[place] / np.bincount(place)[place]
        price = np.where(best.most == UNLIMITED, np.minimum(best.price, break_even), best.price)
        best_toll = toll = branch.toll * optional[place]
        used, average, on = np.zeros(len(place)), np.zeros_like(room), np.ones_like(room)
        step = 0.3 * float(resources.startup_cost.mean())
        for number in range(PASSES):
            paths, load, route = self.market.cheapest(resources.run_cost + price, best.most, toll)
            trial = replace(best, price=price, paths=paths + problem.fixed_cost)
            (value,), closed = self._values(trial, toll, span)
            share = max(0.1, 1 / (number + 1))
            average, on = average + share * (load - average), on + share * (~(closed & optional) - on)
            used *= 1 - share
            used[route] += share
            step *= 1.3 if value > best.value else 0.9
            if value > best.value:
                best, best_toll = replace(trial, value=value), toll
            if value >= self.enough or not self.market.limits.seconds_left:
                break
            size = np.maximum(average, room) * room
            price = next_price(best.price, break_even, *(step * (average - on * limit) / size for limit in limits))
            toll = np.maximum(best_toll + step * pace * (used - on[place]), 0)
        bounds, open_ = branch.bounds.copy(), np.flatnonzero(branch.bounds < self.enough)
        if len(open_):
            bounds[open_] = np.maximum(bounds[open_], self._values(best, best_toll, open_)[0])
        counts = np.clip(np.maximum(on * optional, average / room), best.least, best.most)
        return Branch(replace(best, load=average), best_toll, bounds, counts)

    def _values(self, guide: Guide, toll: Floats, spans: Ints) -> tuple[Floats, Flags]:
        """The bound at these prices and tolls for each of these rising makespans, and what is off at the first."""
        problem = self.market.problem
        each = self.market.unit_cost(guide.price, problem.room(self.spans[spans, None]))
        cost = each * np.where(each > 0, np.clip(1, guide.least, guide.most), guide.most)
        cost -= problem.by_resource(problem.network.place, toll)
        # Closing saves no more at a longer makespan, so a few rows answer for those after them.
        searched = (np.arange(len(spans)) % (1 + len(spans) // _CLOSINGS) == 0) | (self.spans[spans] == guide.makespan)
        # What this branch has closed must be closed first, so it saves more than all the rest together.
        first = problem.resources.startup_cost.sum() + 1
        closed = best_closed(self._covers, np.where(guide.most == 0, first, cost[searched] * (guide.least == 0)))
        saved = (cost[searched] * closed).sum(axis=1)[np.cumsum(searched) - 1]
        return guide.paths + self._overhead[spans] + cost.sum(axis=1) - saved, closed[0]

    def _optional(self, guide: Guide) -> Flags:
        """The workstations that may be on or off, and cost something to start."""
        optional: Flags = (guide.least == 0) & (guide.most > 0) & (self.market.problem.resources.startup_cost > 0)
        optional[VEHICLES] = False
        return optional

    @cached_property
    def _covers(self) -> Covers:
        return covers_of(self.market.problem)

    @cached_property
    def _overhead(self) -> Floats:
        return self.market.overhead_below(self.spans)
