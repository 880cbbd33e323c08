"""Makes plans from prices: these give the counts, two annealers the routes, and an LP the shares."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.solvers.chains import run_chains
from cellwright.solvers.routing.prices import Guide, Market
from cellwright.solvers.routing.problem import VEHICLES, Moves, Plan, Problem, Splitting
from cellwright.solvers.routing.reroute import Terms, reroute
from cellwright.solvers.routing.sharing import best_shares, paired_in_order, whole_pieces
from cellwright.solvers.routing.shift import pack, prepare
from cellwright.solvers.routing.sizing import better, plan_of, proven, splits_steps
from cellwright.solvers.solved import Limits

_CHAINS = 2
_MOVES_PER_PART = 60
# The work of all periods together: arcs looked at for the prices, and again by each chain that reroutes; and shifts.
_ARC_VISITS = 1.5e8
_SHIFTS = 3e6
_LP_ARCS = 30_000
_RESERVE = 0.15
# Where time costs nothing, it still settles ties at this share of the dearest rate.
_TIE = 1e-6


@dataclass(frozen=True)
class Planner:
    """`periods` such problems share the effort."""

    problem: Problem
    splitting: Splitting
    limits: Limits
    periods: int

    @property
    def visits(self) -> float:
        """The arcs that this period may look at for its prices."""
        return _ARC_VISITS / self.periods

    @cached_property
    def market(self) -> Market:
        problem = self.problem
        affordable = self.visits / problem.arc_count / (12 if problem.chooses_makespan else 3)
        wanted = min(30 + len(problem.network.quantity) / 2, 150)
        passes = self.limits.scaled(max(25, min(wanted, affordable)))
        if self.splitting == "single":
            return Market(problem, problem.trips, passes, self.limits)
        # Split routes may fill their trips better than the single route does, so their bound counts part trips.
        return Market(problem, problem.loads, passes, self.limits, rounding=problem.least_rounding)

    def settled(self, relaxed: Guide, spans: Floats, bounds: Floats) -> list[Guide]:
        """Prices with whole counts, for the best few makespans."""
        market = replace(self.market, reserve=_RESERVE)
        trials = self.limits.scaled(2 * self.visits / self.problem.arc_count) // market.passes
        first = market.settle_counts(relaxed, min(trials, 100) // 2)
        if not self.problem.chooses_makespan or first is relaxed:
            return [first]
        near = spans[bounds <= bounds.min() + 2 * max(first.value - bounds.min(), 0)]
        tries = np.geomspace(near[0], near[-1], min(8, trials // (2 * len(relaxed.price))))
        others = (market.climb(replace(relaxed, makespan=float(span))) for span in tries)
        guides = (first, *(market.settle_counts(other, len(relaxed.price)) for other in others))
        distinct = sorted({guide.least.tobytes(): guide for guide in guides}.values(), key=lambda guide: guide.value)
        timed = [market.survey(guide, probes=market.passes // 6)[0] for guide in distinct[:5]]
        return sorted(timed, key=lambda guide: guide.value)[:3]

    def best_plan(self, guides: list[Guide], bound: float) -> tuple[Plan, bool]:
        """The plan, and whether it is proven that none fits."""
        plan = better(*(self._rerouted(guide, bound, len(guides)) for guide in guides))
        if not plan.overload and proven(plan, bound):
            return plan, False
        plan, hopeless = self._shared_out(guides[0], better(plan, self._packed(guides[0])))
        return better(plan, self.allocated() if plan.overload else None), hopeless

    def allocated(self) -> Plan | None:
        """The allocation that an earlier stage made, if it splits no more than it may."""
        problem = self.problem
        if problem.provisional is None:
            return None
        plan = plan_of(problem, paired_in_order(problem, problem.provisional))
        return plan if self.splitting == "fine" or not splits_steps(problem, plan) else None

    def replanned(self, plan: Plan, proposal: Guide) -> Plan:
        """The better of the plan and one within the proposed counts, if those or the makespan differ from its own."""
        problem = self.problem
        retimed = problem.chooses_makespan and not math.isclose(proposal.makespan, plan.makespan, rel_tol=0.02)
        if not (retimed or (plan.counts > proposal.most).any()) or not self.limits.seconds_left:
            return plan
        fewer = replace(self, problem=problem.with_resources(most=np.minimum(proposal.most, problem.resources.most)))
        opening = fewer.market.opening()
        surveyed = fewer.market.survey(replace(opening, least=proposal.least.clip(opening.least, opening.most)), 12)
        found, _ = fewer.best_plan(fewer.settled(*surveyed)[:1], 0.0)
        return better(plan, None if found.overload else plan_of(problem, found.moves))

    def _terms(self, guide: Guide) -> Terms:
        problem, resources = self.problem, self.problem.resources
        dearest = float(resources.run_cost.max())
        typical = max(dearest, float(np.quantile(guide.price, 0.9))) or 1.0
        return Terms(
            room=problem.room(guide.makespan).clip(1e-100),
            most=resources.most,
            ceiling=problem.room(problem.longest) * resources.most,
            planned=guide.least,
            least=resources.least,
            pace=resources.pace,
            startup_cost=resources.startup_cost,
            run_cost=np.maximum(resources.run_cost, _TIE * (dearest or typical)),
            price=guide.price,
            overhead_cost=float(problem.overhead_cost or 0) if problem.chooses_makespan else 0.0,
            typical_rate=typical,
            split=self.splitting != "single",
            whole=self.splitting == "whole",
        )

    def _rerouted(self, guide: Guide, bound: float, runs: int) -> Plan:
        problem, parts = self.problem, len(self.problem.network.quantity)
        visits_a_move = (problem.arc_count + 15 * len(problem.layer)) / parts * min(3, parts) + 4 * len(guide.price)
        wanted = _MOVES_PER_PART * (parts + 10) * (4 if problem.chooses_makespan else 1)
        moves = self.limits.scaled(min(wanted, self.visits / runs / visits_a_move))
        chain = partial(reroute, problem, self._terms(guide), moves, (bound - problem.fixed_cost) * (1 + 1e-9))
        return better(*(plan_of(problem, found) for found in run_chains(chain, _CHAINS, self.limits)[0]))

    def _packed(self, guide: Guide) -> Plan | None:
        problem = self.problem
        if not guide.price.any() or not self.limits.seconds_left:
            return None
        packing = prepare(replace(self.market, trips=problem.trips, rounding=0.0), guide, self._terms(guide).run_cost)
        moves = min(2 * len(packing.shifts) ** 2, _SHIFTS) / self.periods**2
        if moves < 20 * len(packing.shifts) or not moves:
            return None
        chain = partial(pack, problem, packing, self.limits.scaled(moves))
        return better(*(plan_of(problem, found) for found in run_chains(chain, _CHAINS, self.limits)[0]))

    def _shared_out(self, guide: Guide, plan: Plan) -> tuple[Plan, bool]:
        """The plan, improved by an LP where steps are shared; and whether that LP proves that nothing fits."""
        problem, resources, allowed = self.problem, self.problem.resources, self._open_to_lp(plan)
        if allowed is None:
            return plan, False
        room = resources.most * problem.room(problem.longest)
        if not plan.overload:
            counts = np.where(resources.startup_cost > 0, plan.counts, resources.most)
            room = counts * problem.room(plan.makespan if problem.chooses_makespan else problem.longest)
        # Rounding fits more often if the LP leaves room for one more piece, and for trips rounded up.
        margin, terms = np.zeros_like(room), self._terms(guide)
        np.maximum.at(margin, problem.network.place[allowed], problem.network.piece_time[allowed])
        margin[VEHICLES] = terms.split * min(0.01 * room[VEHICLES], len(room) * problem.network.travel.max())
        for limit in (np.maximum(room - margin, 0), room):
            shares, hopeless = best_shares(problem, allowed, self.market.trips, terms.run_cost, limit, self.limits)
            if shares is not None:
                rounded = plan_of(problem, self._rounded(terms, shares, allowed, room))
                fine = rounded if terms.whole else plan_of(problem, shares)
                return better(plan, fine if rounded.overload or rounded.cost > fine.cost * 1.001 else rounded), False
        return plan, hopeless and bool(plan.overload) and bool(allowed.all())

    def _open_to_lp(self, plan: Plan) -> Flags | None:
        """The nodes that the plan's steps may be shared among; on a large plant, those that it uses already."""
        problem, split = self.problem, self.splitting != "single"
        used = np.isin(np.arange(len(problem.layer)), np.append(plan.moves.source, plan.moves.target))
        if not (split or plan.overload or used.sum() > len(problem.pieces)):
            return None
        allowed = np.isin(problem.layer_pool, problem.layer_pool[used]) | split
        # Single routes that fit gain only hundredths of a percent here, so many periods share a few LPs' work.
        wanted = 5 if plan.overload and split else 1 if plan.overload or split else min(1, 4 / self.periods)
        largest = self.limits.scaled(_LP_ARCS * wanted)
        return next((nodes for nodes in (allowed, used) if problem.arcs_among(nodes) <= largest), None)

    def _rounded(self, terms: Terms, shares: Moves, allowed: Flags, room: Floats) -> Moves:
        """The whole pieces of each path, and the rest of them routed through the room that is then left."""
        problem, network = self.problem, self.problem.network
        whole, rest = whole_pieces(problem, shares)
        nodes = np.flatnonzero(allowed & (rest > 0)[problem.part[problem.layer]])
        if not len(nodes):
            return whole
        taken = problem.by_resource(network.place[whole.target], whole.quantity * network.piece_time[whole.target])
        left, one = np.maximum(room - taken, 1e-9), np.minimum(terms.most, 1)
        terms = terms._replace(room=left, most=one, ceiling=left, startup_cost=np.zeros_like(left), overhead_cost=0.0)
        first_fit = partial(reroute, problem.excerpt(nodes, rest[rest > 0]), terms, 300, math.inf)
        return whole + run_chains(first_fit, 1, self.limits)[0][0].among(nodes)
