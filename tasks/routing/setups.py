"""Whole setups for each queue that has a share of a step. The solvers know only setups in proportion to the pieces."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints, floats, ints
from cellwright.factory.demand import LOT_STEP, SETUP_KEY, step_loads
from cellwright.factory.setups import with_setups_for
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.routing.problem import SLACK, RoutingPlan, RoutingProblem
from cellwright.solvers.routing.within_cells import KeptRoutes
from cellwright.solvers.solved import Limits
from cellwright.tasks.routing.period import RoutingPeriod
from cellwright.tasks.routing.plant import RoutingPlant

# A period is routed again at most so often, to make room for setups.
_ROUNDS = 3


class WholeSetups:
    """What whole setups add to a plan. `added` is by resource, as is `lacking`: the time for which there is no room."""

    def __init__(self, plant: RoutingPlant, period: RoutingPeriod, plan: RoutingPlan) -> None:
        problem, self._period = period.problem, period
        pieces = np.bincount(plan.moves.target, plan.moves.quantity, len(problem.layer)).astype(float)
        self._nodes, time = _added_time(plant, period, pieces)
        self._per_piece, self._places = time / pieces[self._nodes], problem.network.place[self._nodes]
        self.added, units = problem.by_resource(self._places, time), problem.resources.most.copy()
        for quota in problem.quotas:
            units[quota.places] = plan.counts[quota.places]
        over = (plan.load + self.added) * (1 - SLACK) / np.maximum(units, 1) - problem.unit_room - period.overtime.time
        self.lacking: Floats = np.clip(over * np.maximum(units, 1), 0, self.added.clip(0))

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
    loads = step_loads(plant.view).filter(pl.col("setup_time") > 0, period=period.name)
    # A solver's rounding error begins no batch.
    shares = with_setups_for(plant.view, shares.join(loads, on=SETUP_KEY), pl.col("pieces") * (1 - TOLERANCE))
    more = pl.col("setups") - pl.col("batches") * pl.col("pieces") / pl.col("quantity")
    shares = shares.sort("node").select("node", time=more * pl.col("setup_time"))
    return ints(shares["node"]), floats(shares["time"])


def with_room_for_setups(
    plant: RoutingPlant, period: RoutingPeriod, route: Callable[[RoutingProblem], KeptRoutes], limits: Limits
) -> KeptRoutes:
    """Routes again while some queue has no room for its whole setups, with that time kept free there.

    If that never fits, the routes are those that lack least.
    """
    problem, first = period.problem, route(period.problem)
    if first.solved.plan is None:
        return first
    best, setups = first, WholeSetups(plant, period, first.solved.plan)
    least, kept_free = setups.lacking.sum(), np.zeros_like(setups.added)
    for _ in range(_ROUNDS):
        if not least or not limits.seconds_left:
            break
        kept_free = np.where(setups.lacking > 0, np.maximum(setups.added, kept_free + setups.lacking), kept_free)
        room = (problem.unit_room - kept_free / np.maximum(problem.resources.most, 1)).clip(0)
        found = route(problem.with_resources(usable=np.where(kept_free > 0, room, problem.resources.usable)))
        if found.solved.plan is None:
            break
        plan = period.overtime.settled(problem, found.solved.plan.moves).plan
        if (setups := WholeSetups(plant, period, plan)).lacking.sum() < least:
            solved = replace(found.solved, plan=plan, objective=plan.cost).unproven(first.solved.bound)
            best, least = replace(found, solved=solved), setups.lacking.sum()
    return best
