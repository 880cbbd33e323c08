"""Simulates each period, and turns the runs into rows."""

import numpy as np
import polars as pl

from cellwright.schemas.names import listing
from cellwright.tasks import Context
from cellwright.tasks.lead_times.network import open_network
from cellwright.tasks.lead_times.tables import lead_time_rows, queue_rows
from cellwright.tasks.lead_times.visits import Itinerary


def simulated_rows(
    context: Context, itinerary: Itinerary, predicted: pl.DataFrame
) -> tuple[list[pl.DataFrame], list[pl.DataFrame], bool]:
    """Rows of `lead_times` and of `queue_times`, and whether time sufficed. `predicted` is the formulas' `queue_times`.

    Periods take turns, so that a time limit costs each alike.
    """
    from cellwright.solvers.lead_times.records import TooManyLoads
    from cellwright.solvers.lead_times.simulation import Replication, pooled, simulate

    limits, wanted = context.limits, context.settings.evaluation.replications
    endless = predicted.filter(pl.col("wait").is_null())["period"]
    if len(endless):
        note = f"A period in which a queue grows without end is not simulated: {listing(endless)}."
        context.assume("evaluation.simulate", note, "warning")
    periods = predicted.filter(~pl.col("period").is_in(endless.implode()))["period"].unique(maintain_order=True)
    networks = {period: open_network(context, itinerary.of_period(period)) for period in periods}
    runs: dict[str, list[Replication]] = {period: [] for period in periods}
    for seeds in np.random.SeedSequence(limits.seed).spawn(wanted):
        for period, seed in zip(list(runs), seeds.generate_state(len(runs)).tolist(), strict=True):
            try:
                if limits.seconds_left and (run := simulate(networks[period].network, seed, limits)):
                    runs[period].append(run)
            except TooManyLoads:
                del runs[period]
                note = f"Period {period} has too many loads in process to simulate. Give parts a larger unit_load."
                context.assume("evaluation.simulate", note, "warning")
    lots, queues = [], []
    for named, done in ((networks[period], done) for period, done in runs.items() if len(done) > 1):
        times, half = pooled(named.network, done)
        mean, margin = pl.col("lead_time"), pl.Series(half)
        rows = lead_time_rows(named, times, "simulation")
        lots.append(rows.with_columns(low=(mean - margin).clip(0), high=mean + margin))
        queues.append(queue_rows(named, times, "simulation"))
    if (fewest := min(map(len, runs.values()), default=wanted)) < wanted:
        note = f"Time ran out after {fewest} of {wanted} runs for the lead times, and a period needs two."
        context.assume("evaluation.simulate", f"{note} Raise time_limit.", "warning")
    return lots, queues, fewest == wanted
