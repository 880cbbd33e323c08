"""Makes plans from prices: these give the counts, two annealers the routes, and an LP the shares."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.solvers.chains import run_chains
from cellwright.solvers.routing.prices import RoutingDual, RoutingRelaxation
from cellwright.solvers.routing.problem import RoutingMoves, RoutingPlan, RoutingProblem, Splitting
from cellwright.solvers.routing.reroute import RerouteTerms, reroute
from cellwright.solvers.routing.sharing import best_shares, paired_in_order, whole_pieces
from cellwright.solvers.routing.shift import pack, prepare
from cellwright.solvers.routing.sizing import better, plan_of, proven, splits_steps
from cellwright.solvers.solved import Limits

# Tuning. Each annealer runs so many chains.
_CHAINS = 2
# The work of all periods together: arcs looked at for the prices, and again by each chain that reroutes; and shifts.
_ARC_VISITS, _SHIFTS = 1.5e8, 3e6
# An ascent wants a base of passes and one for every two parts, up to the most. It gets the fewest even if the visits
# do not pay for that in each of the ascents expected, which are more where the makespan is chosen.
_FEWEST_PASSES, _BASE_PASSES, _MOST_PASSES = 25, 30, 150
_ASCENTS, _ASCENTS_WITH_MAKESPAN = 3, 12
# Whole counts are settled in at most so many trials, with this share of a step kept free on each workstation.
_COUNT_TRIALS, _RESERVE = 50, 0.15
# They are settled at so many makespans. So many of the best are scanned again, with a probe for so many passes of an
# ascent, and so many of those are planned.
_MAKESPANS_TRIED, _RESCANNED, _PASSES_PER_PROBE, _PLANNED = 8, 5, 6, 3
# A second plan is made if its makespan differs by this share, after so many probes.
_RETIMED, _REPLAN_PROBES = 0.02, 12
# Rerouting wants so many moves for each part and for so many more, and this multiple where the makespan is chosen.
_MOVES_PER_PART, _SPARE_PARTS, _MOVES_WITH_MAKESPAN = 60, 10, 4
# A move routes about so many parts, and a node and a resource each cost it as much as so many arcs.
_PARTS_PER_MOVE, _NODE_VISITS, _RESOURCE_VISITS = 3, 15, 4
# The typical rate is at least this quantile of the prices. Time that costs nothing settles ties at this share of it.
_TYPICAL_QUANTILE, _TIE = 0.9, 1e-6
# Packing is left out unless each possible shift can be tried so often.
_FEWEST_TRIES = 20
# An LP has at most so many arcs, or this multiple if split routes do not fit yet. Single routes that fit gain only
# hundredths of a percent from it, so all periods share the work of so many LPs.
_LP_ARCS, _RESCUE_LPS, _POLISHING_LPS = 30_000, 5, 4
# The LP leaves up to this share of the vehicles' time for trips that are rounded up.
_TRIP_MARGIN = 0.01
# Its leftover fractions are placed in so many moves. Whole pieces are kept if they cost at most this multiple.
_ROUNDING_MOVES, _WHOLE_PREMIUM = 300, 1.001


@dataclass(frozen=True)
class RoutePlanner:
    """Plans one period at one splitting. `periods` such problems share the effort."""

    problem: RoutingProblem
    splitting: Splitting
    limits: Limits
    periods: int

    @property
    def visits(self) -> float:
        """The arcs that this period may look at for its prices."""
        return _ARC_VISITS / self.periods

    @cached_property
    def relaxation(self) -> RoutingRelaxation:
        """The Lagrangian relaxation, with as many passes to an ascent as the effort allows."""
        problem = self.problem
        affordable = (
            self.visits / problem.arc_count / (_ASCENTS_WITH_MAKESPAN if problem.chooses_makespan else _ASCENTS)
        )
        wanted = min(_BASE_PASSES + len(problem.demand) / 2, _MOST_PASSES)
        passes = self.limits.scaled(max(_FEWEST_PASSES, min(wanted, affordable)))
        if self.splitting == "single":
            return RoutingRelaxation(problem, problem.trips, passes, self.limits)
        # Split routes may fill their trips better than the single route does, so their bound counts part trips.
        return RoutingRelaxation(problem, problem.loads, passes, self.limits, rounding=problem.least_rounding)

    def settled(self, relaxed: RoutingDual, spans: Floats, bounds: Floats) -> list[RoutingDual]:
        """Prices with whole counts, for the best few makespans."""
        relaxation = replace(self.relaxation, reserve=_RESERVE)
        trials = self.limits.scaled(2 * self.visits / self.problem.arc_count) // relaxation.passes
        first = relaxation.settle_counts(relaxed, min(trials // 2, _COUNT_TRIALS))
        if not self.problem.chooses_makespan or first is relaxed:
            return [first]
        near = spans[bounds <= bounds.min() + 2 * max(first.value - bounds.min(), 0)]
        tries = np.geomspace(near[0], near[-1], min(_MAKESPANS_TRIED, trials // (2 * len(relaxed.price))))
        others = (relaxation.ascend(replace(relaxed, makespan=float(span))) for span in tries)
        duals = (first, *(relaxation.settle_counts(other, len(relaxed.price)) for other in others))
        distinct = sorted({dual.least.tobytes(): dual for dual in duals}.values(), key=lambda dual: dual.value)
        probes = relaxation.passes // _PASSES_PER_PROBE
        timed = [relaxation.scan_makespans(dual, probes)[0] for dual in distinct[:_RESCANNED]]
        return sorted(timed, key=lambda dual: dual.value)[:_PLANNED]

    def best_plan(self, duals: list[RoutingDual], bound: float) -> tuple[RoutingPlan, bool]:
        """The plan, and whether it is proven that none fits."""
        plan = better(*(self._rerouted(dual, bound, len(duals)) for dual in duals))
        if not plan.overload and proven(plan, bound):
            return plan, False
        plan, hopeless = self._shared_out(duals[0], better(plan, self._packed(duals[0])))
        return better(plan, self.allocated() if plan.overload else None), hopeless

    def allocated(self) -> RoutingPlan | None:
        """The allocation that an earlier stage made, if it splits no more than it may."""
        problem = self.problem
        if problem.provisional is None:
            return None
        plan = plan_of(problem, paired_in_order(problem, problem.provisional))
        return plan if self.splitting == "fine" or not splits_steps(problem, plan) else None

    def replanned(self, plan: RoutingPlan, proposal: RoutingDual) -> RoutingPlan:
        """The better of the plan and one within the proposed counts, if those or the makespan differ from its own."""
        problem = self.problem
        retimed = problem.chooses_makespan and not math.isclose(proposal.makespan, plan.makespan, rel_tol=_RETIMED)
        if not (retimed or (plan.counts > proposal.most).any()) or not self.limits.seconds_left:
            return plan
        fewer = replace(self, problem=problem.with_resources(most=np.minimum(proposal.most, problem.resources.most)))
        opening = fewer.relaxation.opening()
        start = replace(opening, least=proposal.least.clip(opening.least, opening.most))
        found, _ = fewer.best_plan(fewer.settled(*fewer.relaxation.scan_makespans(start, _REPLAN_PROBES))[:1], 0.0)
        return better(plan, None if found.overload else plan_of(problem, found.moves))

    def _terms(self, dual: RoutingDual) -> RerouteTerms:
        problem, resources = self.problem, self.problem.resources
        dearest = float(resources.run_cost.max())
        typical = max(dearest, float(np.quantile(dual.price, _TYPICAL_QUANTILE))) or 1.0
        return RerouteTerms(
            room=problem.room(dual.makespan).clip(1e-100),
            most=resources.most,
            ceiling=problem.most_room * resources.most,
            planned=dual.least,
            least=resources.least,
            pace=resources.pace,
            startup_cost=resources.startup_cost,
            run_cost=np.maximum(resources.run_cost, _TIE * (dearest or typical)),
            price=dual.price,
            overhead_cost=float(problem.overhead_cost or 0) if problem.chooses_makespan else 0.0,
            typical_rate=typical,
            split=self.splitting != "single",
            whole=self.splitting == "whole",
        )

    def _rerouted(self, dual: RoutingDual, bound: float, runs: int) -> RoutingPlan:
        """The plan of ruin and recreate, as one of so many `runs`."""
        problem, parts = self.problem, len(self.problem.demand)
        visits_a_part = (problem.arc_count + _NODE_VISITS * len(problem.layer)) / parts
        visits_a_move = visits_a_part * min(_PARTS_PER_MOVE, parts) + _RESOURCE_VISITS * len(dual.price)
        wanted = _MOVES_PER_PART * (parts + _SPARE_PARTS) * (_MOVES_WITH_MAKESPAN if problem.chooses_makespan else 1)
        moves = self.limits.scaled(min(wanted, self.visits / runs / visits_a_move))
        chain = partial(reroute, problem, self._terms(dual), moves, (bound - problem.fixed_cost) * (1 + 1e-9))
        return better(*(plan_of(problem, found) for found in run_chains(chain, _CHAINS, self.limits)[0]))

    def _packed(self, dual: RoutingDual) -> RoutingPlan | None:
        """The plan of the ejection chains, if some resource is full and the effort pays for them."""
        problem = self.problem
        if not dual.price.any() or not self.limits.seconds_left:
            return None
        setup = prepare(replace(self.relaxation, trips=problem.trips, rounding=0.0), dual, self._terms(dual).run_cost)
        moves = min(2 * len(setup.shifts) ** 2, _SHIFTS) / self.periods**2
        if moves < _FEWEST_TRIES * len(setup.shifts) or not moves:
            return None
        chain = partial(pack, problem, setup, self.limits.scaled(moves))
        return better(*(plan_of(problem, found) for found in run_chains(chain, _CHAINS, self.limits)[0]))

    def _shared_out(self, dual: RoutingDual, plan: RoutingPlan) -> tuple[RoutingPlan, bool]:
        """The plan, improved by an LP where steps are shared; and whether that LP proves that nothing fits."""
        problem, resources, allowed = self.problem, self.problem.resources, self._open_to_lp(plan)
        if allowed is None:
            return plan, False
        room = resources.most * problem.most_room
        if not plan.overload:
            counts = np.where(resources.startup_cost > 0, plan.counts, resources.most)
            room = counts * problem.room(plan.makespan if problem.chooses_makespan else problem.longest)
        # Rounding fits more often if the LP leaves room for one more piece, and for trips rounded up.
        network, margin, terms = problem.network, np.zeros_like(room), self._terms(dual)
        np.maximum.at(margin, network.place[allowed], (network.piece_time * problem.gross)[allowed])
        if terms.split:
            margin[network.vehicles] = min(_TRIP_MARGIN * room[network.vehicles], len(room) * network.travel.max())
        for limit in (np.maximum(room - margin, 0), room):
            shares, hopeless = best_shares(problem, allowed, self.relaxation.trips, terms.run_cost, limit, self.limits)
            if shares is not None:
                rounded = plan_of(problem, self._rounded(terms, shares, allowed, room))
                fine = rounded if terms.whole else plan_of(problem, shares)
                keeps_whole = not rounded.overload and rounded.cost <= fine.cost * _WHOLE_PREMIUM
                return better(plan, rounded if keeps_whole else fine), False
        return plan, hopeless and bool(plan.overload) and bool(allowed.all())

    def _open_to_lp(self, plan: RoutingPlan) -> Flags | None:
        """The nodes that the plan's steps may be shared among; on a large plant, those that it uses already."""
        problem, split = self.problem, self.splitting != "single"
        used = np.isin(np.arange(len(problem.layer)), np.append(plan.moves.source, plan.moves.target))
        if not (split or plan.overload or used.sum() > len(problem.part)):
            return None
        allowed = np.isin(problem.layer_pool, problem.layer_pool[used]) | split
        wanted = _RESCUE_LPS if plan.overload and split else 1.0
        if not (plan.overload or split):
            wanted = min(1, _POLISHING_LPS / self.periods)
        largest = self.limits.scaled(_LP_ARCS * wanted)
        return next((nodes for nodes in (allowed, used) if problem.arcs_among(nodes) <= largest), None)

    def _rounded(self, terms: RerouteTerms, shares: RoutingMoves, allowed: Flags, room: Floats) -> RoutingMoves:
        """The whole pieces of each path, and the rest of them routed through the room that is then left."""
        problem, network = self.problem, self.problem.network
        whole, rest = whole_pieces(problem, shares)
        nodes = np.flatnonzero(allowed & (rest > 0)[problem.part[problem.layer]])
        if not len(nodes):
            return whole
        taken = problem.by_resource(network.place[whole.target], whole.quantity * network.piece_time[whole.target])
        left, one = np.maximum(room - taken, 1e-9), np.minimum(terms.most, 1)
        terms = terms._replace(room=left, most=one, ceiling=left, startup_cost=np.zeros_like(left), overhead_cost=0.0)
        first_fit = partial(reroute, problem.excerpt(nodes, rest[rest > 0]), terms, _ROUNDING_MOVES, math.inf)
        placed = run_chains(first_fit, 1, self.limits)[0][0].among(nodes)
        return RoutingMoves(*(np.concatenate(pair) for pair in zip(whole, placed, strict=True)))
