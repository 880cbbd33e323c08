"""Whole setups for each queue that has a share of a step. The solvers know only setups in proportion to the pieces."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints, floats, ints
from cellwright.factory.demand import LOT_STEP, SETUP_KEY
from cellwright.factory.setups import setups_for
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.routing.level import shifted
from cellwright.solvers.routing.problem import SLACK, RoutingMoves, RoutingPlan, RoutingProblem
from cellwright.solvers.routing.within_cells import KeptRoutes
from cellwright.solvers.solved import Limits
from cellwright.tasks.routing.period import RoutingPeriod
from cellwright.tasks.routing.plant import RoutingPlant

# To make room for setups, a period is routed again at most so often, if it has at most so many arcs times effort.
_ROUNDS, _MOST_ARCS = 3, 30_000


class WholeSetups:
    """What whole setups add to a plan. By resource: the time `added`, the time then `spare`, and that `lacking`."""

    def __init__(self, plant: RoutingPlant, period: RoutingPeriod, plan: RoutingPlan) -> None:
        problem, self._period, self._plan = period.problem, period, plan
        pieces = np.bincount(plan.moves.target, plan.moves.quantity, len(problem.layer)).astype(float)
        self._nodes, time = _added_time(plant, period, pieces)
        self._per_piece, self._places = time / pieces[self._nodes], problem.network.place[self._nodes]
        self.added, units = problem.by_resource(self._places, time), problem.resources.most.copy()
        for quota in problem.quotas:
            units[quota.places] = plan.counts[quota.places]
        over = (plan.load + self.added) * (1 - SLACK) / np.maximum(units, 1) - problem.unit_room - period.overtime.time
        self.spare, self._pieces = -over * np.maximum(units, 1), pieces
        self.lacking: Floats = np.clip(-self.spare, 0, self.added.clip(0))

    def relieved(self) -> RoutingMoves:
        """The moves, with whole pieces passed from each queue that lacks time to one that has a share of their step."""
        problem, moves, spare = self._period.problem, self._plan.moves, self.spare.copy()
        place, each, pieces = problem.network.place, problem.network.piece_time, self._pieces.copy()
        for node in self._nodes[self.lacking[self._places] > 0].tolist():
            others = self._nodes[problem.layer[self._nodes] == problem.layer[node]]
            other, gross = int(others[spare[place[others]].argmax()]), problem.gross[node]
            passed = min(pieces[node], np.ceil(-spare[place[node]] / each[node] / gross) * gross)
            if passed > 0 and 0 < passed * each[other] <= spare[place[other]]:
                moves = shifted(problem, moves, node, other, passed)
                spare[place[[node, other]]] += passed * each[node], -passed * each[other]
                pieces[[node, other]] += -passed, passed
        return moves

    def paid(self) -> RoutingPeriod:
        """The period with these setups in its times. A queue that has no room for them keeps those in proportion."""
        if not len(self._nodes):
            return self._period
        problem = self._period.problem
        piece_time = problem.network.piece_time.copy()
        piece_time[self._nodes] += self._per_piece * (self.lacking[self._places] == 0)
        problem = replace(problem, network=problem.network._replace(piece_time=piece_time))
        return replace(self._period, problem=problem, setups_added=self.added, setups_lacking=self.lacking)


def _added_time(plant: RoutingPlant, period: RoutingPeriod, pieces: Floats) -> tuple[Ints, Floats]:
    """The nodes that have a share of a step with a setup, and what whole setups add there. That may be negative."""
    problem = period.problem
    nodes = np.flatnonzero((pieces > 0) & (np.bincount(problem.layer, pieces > 0) > 1)[problem.layer])
    if not len(nodes) or plant.view.settings.routing.share_setups or not plant.options["setup_time"].max():
        return nodes[:0], np.zeros(0)
    machines = plant.places["machine"].gather(problem.network.place[nodes])
    shares = period.layers.select(LOT_STEP)[problem.layer[nodes]].with_columns(
        machines, node=nodes, pieces=pieces[nodes]
    )
    shares = shares.join(plant.loads_with_setups.filter(period=period.name), on=SETUP_KEY)
    # A solver's rounding error begins no batch.
    more = setups_for(pl.col("pieces") * (1 - TOLERANCE)) - pl.col("batches") * pl.col("pieces") / pl.col("quantity")
    shares = shares.sort("node").select("node", time=more * pl.col("setup_time"))
    return ints(shares["node"]), floats(shares["time"])


def with_room_for_setups(
    plant: RoutingPlant, period: RoutingPeriod, route: Callable[[RoutingProblem], KeptRoutes], limits: Limits
) -> KeptRoutes:
    """Where a queue has no room for its whole setups, it passes pieces on, or that time is kept free in new routes.

    If that never fits, the routes are those that lack least.
    """
    problem, first = period.problem, route(period.problem)
    if first.solved.plan is None or not (setups := WholeSetups(plant, period, first.solved.plan)).lacking.any():
        return first
    best, found, least, kept_free = first, first, setups.lacking.sum(), np.zeros_like(setups.added)
    for rounds_left in range(_ROUNDS if problem.arc_count <= limits.scaled(_MOST_ARCS) else 0, -1, -1):
        plan = period.overtime.settled(problem, setups.relieved()).plan
        if not plan.overload and (lacking := WholeSetups(plant, period, plan).lacking.sum()) < least:
            solved = replace(found.solved, plan=plan, objective=plan.cost).unproven(first.solved.bound)
            best, least = replace(found, solved=solved), lacking
        if not (least and rounds_left and limits.seconds_left):
            break
        kept_free = np.where(setups.lacking > 0, np.maximum(setups.added, kept_free + setups.lacking), kept_free)
        room = (problem.unit_room - kept_free / np.maximum(problem.resources.most, 1)).clip(0)
        found = route(problem.with_resources(usable=np.where(kept_free > 0, room, problem.resources.usable)))
        if found.solved.plan is None:
            break
        setups = WholeSetups(plant, period, period.overtime.settled(problem, found.solved.plan.moves).plan)
    return best
