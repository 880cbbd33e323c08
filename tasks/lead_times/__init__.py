"""Each part's lead time, by an open queueing network and, if asked, by simulation."""

import polars as pl

from cellwright.checks.lead_times import confirm_lead_times
from cellwright.factory.resources import period_time
from cellwright.solvers.lead_times.formulas import estimate
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.lead_times.network import NETWORK_READS, NETWORK_SETTINGS, open_network
from cellwright.tasks.lead_times.notes import note_overloads
from cellwright.tasks.lead_times.simulated import simulated_rows
from cellwright.tasks.lead_times.tables import lead_time_rows, queue_rows
from cellwright.tasks.lead_times.visits import ROUTE_READS, ROUTE_SETTINGS, routed_itinerary
from cellwright.tasks.routing import STAGE as ROUTING


def run(context: Context) -> Outcome:
    """Predict all periods by the formulas, and then, if asked, simulate those in which no queue grows without end."""
    if not context["routes"]["work_time"].sum():
        return Outcome.skipped("No step has a time." if context["routes"].height else "There are no routes.")
    if period_time(context) is None:
        return Outcome.skipped("Waiting depends on how long the period is. Set period_length.")
    itinerary = routed_itinerary(context)
    named = open_network(context, itinerary)
    times = estimate(named.network)
    lead_times, queue_times, finished = lead_time_rows(named, times), queue_rows(named, times), True
    confirm_lead_times(context, lead_times, queue_times.with_columns(pace=named.network.queues.pace))
    note_overloads(context, queue_times)
    if context.settings.evaluation.simulate:
        lots, queues, finished = simulated_rows(context, itinerary, queue_times)
        lead_times, queue_times = pl.concat([lead_times, *lots], how="diagonal"), pl.concat([queue_times, *queues])
    tables = {"lead_times": lead_times, "queue_times": queue_times}
    return Outcome("computed", tables, stopped_by=None if finished else "time_limit")


STAGE = Stage(
    "lead_times",
    reads=(*ROUTE_READS, *NETWORK_READS),
    settings=(*ROUTE_SETTINGS, *NETWORK_SETTINGS, "evaluation.simulate", "evaluation.replications", *LIMITS),
    writes=("lead_times", "queue_times"),
    run=run,
    ignores=ROUTING.ignores,
)
