"""Branch and bound over the counts, for a tight bound where start-ups matter and for counts that come near it.

Prices on time alone let a workstation be on in proportion to its load, so one that is lightly used pays only a little
of its start-up. As in the strong form of facility location, each node therefore has a *link*, "the step goes here only
if this workstation is on", which is priced too: the step pays the link's price, and the workstation earns it if it is
on. The workstations that are on must also serve every step between them, which `closing` sees to.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.routing.closing import StepCovers, best_closed, covers_of
from cellwright.solvers.routing.prices import LEAST_WEIGHT, RoutingDual, RoutingRelaxation, next_price
from cellwright.solvers.routing.problem import COUNTLESS

# Tuning. The passes of a branch's ascent.
PASSES = 60
# Its first step, as a share of the mean start-up cost, and the step's factors after a better and after a worse pass.
_FIRST_STEP, _GROWTH, _SHRINKAGE = 0.3, 1.3, 0.9
# A step in the link prices of one workstation together, against a step in the price of one unit's time.
_LINK_STEP = 4.0
# A branch is priced again, not split, if another makespan lowers its bound by this share of the gap that is left.
_STALE = 0.25
# A count this near a whole number is taken for it.
_WHOLE = 0.04
# The makespans at which one set of prices has its best closing worked out.
_CLOSINGS = 12
# In a proposal, rounding is guessed to cost this share of the start-ups rounded, and a count below this may go to zero.
_ROUNDING_COST, _CLOSABLE = 0.2, 0.7


@dataclass(frozen=True)
class CountBranch:
    """No plan with counts in the dual's ranges costs less than `bounds`, by makespan. `link_price` is by node."""

    dual: RoutingDual
    link_price: Floats
    bounds: Floats
    counts: Floats | None = None  # the relaxed plan's, once the branch has prices of its own

    @property
    def bound(self) -> float:
        """The bound at any makespan."""
        return float(self.bounds.min())


@dataclass(frozen=True)
class CountTree:
    """A branch that costs `enough` needs no closer look. `spans` are the makespans of `scan_makespans`."""

    relaxation: RoutingRelaxation
    spans: Floats
    enough: float

    def grow(self, relaxed: RoutingDual, bounds: Floats, ascents: int) -> list[CountBranch]:
        """Best-first search. Returns branches that hold every plan between them, the lowest bound first."""
        all_on = self.relaxation.ascend(replace(relaxed, least=relaxed.least + self._optional(relaxed)))
        free_links = np.zeros(len(self.relaxation.problem.layer))
        branches = [CountBranch(replace(all_on, least=relaxed.least), free_links, bounds)]
        for _ in range(ascents):
            lowest = branches[0]
            if lowest.bound >= self.enough or not self.relaxation.limits.seconds_left:
                break
            stale = lowest.dual.value - lowest.bound > _STALE * (self.enough - lowest.bound)
            if lowest.counts is not None and not stale:
                if not (halves := self._halves(lowest, lowest.counts)):
                    break
                branches[:1] = halves
            branches[0] = self._priced(branches[0])
            branches.sort(key=lambda branch: branch.bound)
        return branches

    def proposal(self, branches: list[CountBranch], wanted: float) -> RoutingDual | None:
        """The branch that promises the cheapest plan, with each workstation on or off and its counts rounded up.

        The promise is the bound, and a share of the start-ups that are rounded. None if none is below `wanted`.
        """
        resources = self.relaxation.problem.resources
        priced = [(branch, branch.counts) for branch in branches if branch.counts is not None]
        guesses = [b.bound + _ROUNDING_COST * float(resources.startup_cost @ _fraction(counts)) for b, counts in priced]
        if not priced or min(guesses) >= wanted:
            return None
        branch, counts = priced[int(np.argmin(guesses))]
        dual, optional = branch.dual, self._optional(branch.dual)
        idleness = (1 - counts) * (optional & (counts < _CLOSABLE))
        off = best_closed(self._covers, np.where(dual.most == 0, len(counts), idleness)[None])[0]
        most = np.where(self._costly_machines, np.maximum(np.ceil(counts), 1) * ~off, dual.most)
        return replace(dual, least=dual.least + (optional & ~off), most=most)

    def _halves(self, branch: CountBranch, counts: Floats) -> list[CountBranch]:
        """Split on the count whose fraction is worth most. None if all are whole."""
        dual, fraction = branch.dual, _fraction(counts)
        stake = self.relaxation.problem.resources.startup_cost * fraction * (fraction > _WHOLE)
        if not stake.any():
            return []
        chosen, fewer, more = stake.argmax(), dual.most.copy(), dual.least.copy()
        fewer[chosen], more[chosen] = math.floor(counts[chosen]), math.ceil(counts[chosen])
        halves = replace(dual, most=fewer), replace(dual, least=more)
        return [replace(branch, dual=half, counts=None) for half in halves]

    def _priced(self, branch: CountBranch) -> CountBranch:
        """The branch with prices of its own, which raise the bound of each makespan that is still of interest."""
        dual, link_price, on = self._ascend(branch, int(branch.bounds.argmin()))
        bounds, open_ = branch.bounds.copy(), np.flatnonzero(branch.bounds < self.enough)
        if len(open_):
            bounds[open_] = np.maximum(bounds[open_], self._values(dual, link_price, open_)[0])
        counts = np.maximum(on * self._optional(dual), dual.load / self.relaxation.problem.room(dual.makespan))
        return CountBranch(dual, link_price, bounds, np.clip(counts, dual.least, dual.most))

    def _ascend(self, branch: CountBranch, span: int) -> tuple[RoutingDual, Floats, Floats]:
        """`RoutingRelaxation.ascend` for the prices of time and of links together, at this one of `spans`.

        Returns the best of both, and by resource the average share of the passes in which it was on.
        """
        problem = self.relaxation.problem
        resources, place = problem.resources, problem.network.place
        best = replace(branch.dual, makespan=float(self.spans[span]), value=-math.inf)
        room, optional = problem.room(best.makespan), self._optional(best)
        limits, break_even = (best.most * room, (best.least + optional) * room), resources.startup_cost / room
        link_step = _LINK_STEP * optional[place] / np.bincount(place)[place]
        price = np.where(best.most == COUNTLESS, np.minimum(best.price, break_even), best.price)
        best_link_price = link_price = branch.link_price * optional[place]
        mean = _RelaxedMean(np.zeros_like(room), np.ones_like(room), np.zeros(len(place)))
        step = _FIRST_STEP * float(resources.startup_cost.mean())
        for number in range(PASSES):
            paths, load, route = self.relaxation.cheapest(resources.run_cost + price, best.most, link_price)
            trial = replace(best, price=price, paths=paths + problem.fixed_cost)
            (value,), closed = self._values(trial, link_price, np.array([span]))
            mean.blend(max(LEAST_WEIGHT, 1 / (number + 1)), load, ~(closed & optional), route)
            step *= _GROWTH if value > best.value else _SHRINKAGE
            if value > best.value:
                best, best_link_price = replace(trial, value=value), link_price
            if value >= self.enough or not self.relaxation.limits.seconds_left:
                break
            # Each price moves by how far the mean plan breaks its constraint.
            size = np.maximum(mean.load, room) * room
            rises = (step * (mean.load - mean.on * limit) / size for limit in limits)
            price = next_price(best.price, break_even, *rises)
            link_price = np.maximum(best_link_price + step * link_step * (mean.used - mean.on[place]), 0)
        return replace(best, load=mean.load), best_link_price, mean.on

    def _values(self, dual: RoutingDual, link_price: Floats, spans: Ints) -> tuple[Floats, Flags]:
        """The bound at these prices for each of these rising `spans`, and the resources that are off at the first."""
        problem = self.relaxation.problem
        # [span, resource]: the cost of being on, with its best count, less what its links earn.
        each = self.relaxation.unit_cost(dual.price, problem.room(self.spans[spans, None]))
        cost = each * np.where(each > 0, np.clip(1, dual.least, dual.most), dual.most)
        cost -= problem.by_resource(problem.network.place, link_price)
        # Closing saves no more at a longer makespan, so a few rows answer for those after them.
        searched = (np.arange(len(spans)) % (1 + len(spans) // _CLOSINGS) == 0) | (self.spans[spans] == dual.makespan)
        # What this branch has closed must be closed first, so it saves more than all the rest together.
        first = problem.resources.startup_cost.sum() + 1
        closed = best_closed(self._covers, np.where(dual.most == 0, first, cost[searched] * (dual.least == 0)))
        saved = (cost[searched] * closed).sum(axis=1)[np.cumsum(searched) - 1]
        return dual.paths + self._overhead[spans] + cost.sum(axis=1) - saved, closed[0]

    def _optional(self, dual: RoutingDual) -> Flags:
        """The workstations that may be on or off, and cost something to start."""
        return np.asarray((dual.least == 0) & (dual.most > 0) & self._costly_machines)

    @cached_property
    def _costly_machines(self) -> Flags:
        resources = self.relaxation.problem.resources
        return np.asarray((resources.kind == "machine") & (resources.startup_cost > 0))

    @cached_property
    def _covers(self) -> StepCovers:
        return covers_of(self.relaxation.problem)

    @cached_property
    def _overhead(self) -> Floats:
        return self.relaxation.overhead_below(self.spans)


@dataclass
class _RelaxedMean:
    """A moving average of an ascent's relaxed plans: `load` and `on` by resource, and `used` by node."""

    load: Floats
    on: Floats
    used: Floats

    def blend(self, weight: float, load: Floats, on: Flags, route: Ints) -> None:
        self.load += weight * (load - self.load)
        self.on += weight * (on - self.on)
        self.used *= 1 - weight
        self.used[route] += weight


def _fraction(counts: Floats) -> Floats:
    """How far each is from a whole number."""
    return abs(counts - counts.round())
