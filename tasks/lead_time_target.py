"""The units that keep the mean lead time within `selection.lead_time`, which `selection` then has.

There is no floor yet, so each machine has one queue and nothing travels.
"""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints, ints, numbers
from cellwright.factory.demand import LOT_STEP, step_loads
from cellwright.factory.resources import with_catalogue
from cellwright.schemas.errors import InputError, Violation
from cellwright.schemas.measures import figure, figure_at_least
from cellwright.schemas.names import listing
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.capacity.balance import FULL, balance
from cellwright.solvers.capacity.problem import CapacityProblem, unit_counts
from cellwright.solvers.capacity.sections import contested_only
from cellwright.solvers.capacity.sharing import share_among
from cellwright.solvers.lead_times.problem import OpenNetwork
from cellwright.solvers.lead_times.speedups import Predicted
from cellwright.solvers.selection import solve_selection
from cellwright.solvers.selection.bounds import narrowed
from cellwright.solvers.selection.lead_time import Delay, LeadTimeProblem, cheapest_within
from cellwright.tasks import Context, Outcome, Stage, selection
from cellwright.tasks.lead_times.network import NETWORK_READS, NETWORK_SETTINGS, open_network
from cellwright.tasks.lead_times.visits import pooled_itinerary

# So many selections are tried for a proof, times effort. With more than so many rows of work, fewer in proportion.
_TRIALS, _SMALL_ROWS = 1_500, 100
# Later stages may fill a machine by this share of its usable time more than was planned.
_LEEWAY = 0.05


def run(context: Context) -> Outcome:
    """Start from the cheapest machines that can do the work. Where there are none, `selection` says why."""
    settings = context.settings
    if context["given.selection"].height:
        return Outcome.skipped("given/selection has the machines.")
    problem, rows = selection.selection_problem(context)
    if not problem.work.time.any():
        return Outcome.skipped("No step has a time.")
    if settings.period_length is None and np.isinf(problem.usable[problem.work.resource]).any():
        raise InputError("Setting selection.lead_time: waiting depends on how long the period is. Set period_length.")
    cheapest = solve_selection(problem, "auto", context.limits.share(0.3))[0]
    if cheapest.plan is None:
        return Outcome.skipped("No machines within the limits can do the work.")
    start, plant = unit_counts(problem, cheapest.plan), _PooledPlant(context, problem, rows)
    # The estimate knows no tools, so where they matter no unit of the cheapest selection is given up.
    tooled = any(machine.operations for machine in contested_only(problem).machines)
    fewest = start if tooled else (narrowed(problem) or problem).least
    wanted = LeadTimeProblem(problem, fewest, settings.selection.lead_time or math.inf, plant.delay)
    trials = context.limits.scaled(_TRIALS * min(1, _SMALL_ROWS / len(rows)))
    found = cheapest_within(wanted, start, trials, context.limits)
    stopped_by: StoppedBy | None = None if context.limits.seconds_left else "time_limit"
    if found.lead_time > wanted.target:
        return Outcome("infeasible", violations=(_out_of_reach(context, problem, plant, found.counts),))
    if np.array_equal(found.counts, start):
        proven = cheapest.status == "optimal"
    else:
        proven = found.proven and not tooled and not (found.counts > fewest)[problem.prices == 0].any()
    # Nor need the magazines allow the estimate's even loads, so later stages are not held to those.
    limit = pl.when(not tooled).then("utilization")
    planned = plant.planned(found.counts).with_columns(limit, proven=pl.lit(proven))
    return Outcome("computed", {"planned_loads": planned}, stopped_by=stopped_by)


class _PooledPlant:
    """The work is shared so as to level the machines' loads."""

    def __init__(self, context: Context, problem: CapacityProblem, rows: Ints) -> None:
        self._context, self._problem = context, problem
        self._ways = step_loads(context).select(*LOT_STEP, "machine")[rows].with_row_index("way")
        self._networks: dict[bytes, tuple[OpenNetwork, Ints, Ints]] = {}

    def shares(self, counts: Ints) -> Floats | None:
        """By row of the work; None if these units cannot do it."""
        problem, able = self._problem, counts[self._problem.work.resource] > 0
        work = problem.work.take(able)
        if work.jobs < problem.work.jobs:
            return None
        loads = work.in_units(problem.usable)

        def fit(shares: Floats) -> bool:
            return bool((loads.table(shares * loads.time) <= counts * FULL).all())

        found, by_row = balance(loads, counts, until=0), np.zeros(len(able))
        by_row[able] = found if fit(found) else share_among(work, counts, problem.usable)
        return by_row if fit(by_row[able]) else None

    def delay(self, counts: Ints) -> Delay:
        """Of the plant with these units."""
        if (shares := self.shares(counts)) is None:
            return Delay(math.inf, np.full(len(counts), math.inf))
        network, way, machine = self._network(counts)
        network = replace(network, visits=replace(network.visits, share=np.maximum(shares[way], 1e-12)))
        predicted = Predicted(network.with_servers(np.where(machine >= 0, counts[machine], network.queues.servers)))
        waiting = np.bincount(machine[machine >= 0], predicted.waiting[machine >= 0], len(counts))
        return Delay(predicted.mean, waiting.astype(float))

    def _network(self, counts: Ints) -> tuple[OpenNetwork, Ints, Ints]:
        """That of the machines that have a unit, with the row of the work by visit, and the machine by queue."""
        if (key := (counts > 0).tobytes()) not in self._networks:
            names = self._problem.names[0]
            units = pl.DataFrame({"machine": names, "units": counts}).filter(pl.col("units") > 0)
            ways = self._ways.join(units, on="machine", how="semi", maintain_order="left")
            ways = ways.with_columns(share=1 / pl.len().over(LOT_STEP))
            context = self._context.with_tables({"units": units.select("machine", unit="machine")})
            named = open_network(context, pooled_itinerary(context, ways, units))
            way = named.visits.join(ways, on=[*LOT_STEP, "machine"], maintain_order="left")["way"]
            machine = numbers(named.queues.select(pl.when(kind="machine").then("resource")).to_series(), names)
            self._networks[key] = named.network, ints(way), machine
        return self._networks[key]

    def planned(self, counts: Ints) -> pl.DataFrame:
        """The table `planned_loads`."""
        problem, shares = self._problem, self.shares(counts)
        assert shares is not None
        loads = problem.work.in_units(problem.usable)
        peak = (loads.table(shares * loads.time) / problem.regular).max(axis=0) / np.maximum(counts, 1)
        sharing = np.bincount(loads.resource, loads.choices > 1, len(counts)) > 0
        table = with_catalogue(
            self._context, pl.DataFrame({"machine": problem.names[0], "units": counts, "load": peak}), "utilization"
        )
        allowed = (pl.coalesce("utilization", 1.0) * (pl.col("load") + _LEEWAY).clip(upper_bound=1)).round(6)
        table = table.select("machine", "units", "load", utilization=pl.when(pl.Series(sharing)).then(allowed))
        return table.with_columns(lead_time=self.delay(counts).lead_time).filter(counts > 0)


def _out_of_reach(context: Context, problem: CapacityProblem, plant: _PooledPlant, quickest: Ints) -> Violation:
    target, delay = context.settings.selection.lead_time or 0.0, plant.delay(quickest)
    names, unit = np.array(problem.names[0]), context.settings.time_unit
    held = names[(quickest >= problem.most) & (delay.waiting > 0.1 * delay.waiting.sum())].tolist()
    held += names[np.isinf(delay.waiting)].tolist()
    more = [f"let more of {listing(held)} be bought (machines.price, max_units)"] * bool(held)
    more += ["raise selection.budget"] * math.isfinite(problem.budget)
    cures = ", or ".join([*more, "shorten batches, setups or waits"])
    if math.isinf(delay.lead_time):
        return Violation("lead_time", "plant", target, f"A queue grows without end with any machines allowed: {cures}.")
    least = figure_at_least(delay.lead_time * 1.01)
    fault = f"No machines that are allowed bring the mean lead time below about {figure(delay.lead_time)} {unit}."
    return Violation(
        "lead_time", "plant", delay.lead_time - target, f"{fault} Set selection.lead_time to {least}, or {cures}."
    )


STAGE = Stage(
    "lead_time_target",
    reads=tuple(read for read in (*selection.STAGE.reads, *NETWORK_READS) if read not in ("planned_loads", "units")),
    settings=(*selection.STAGE.settings, *NETWORK_SETTINGS),
    writes=("planned_loads",),
    run=run,
    inactive=lambda settings: "selection.lead_time is not set." if settings.selection.lead_time is None else None,
)
