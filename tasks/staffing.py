"""The people that each cell needs in each period. It comes last, so a crew that is too small stops nothing."""

import polars as pl

from cellwright.checks.staffing import confirm_staffing
from cellwright.factory.crews import CREW_READS, attended_work, crews
from cellwright.factory.demand import whole_loads
from cellwright.factory.resources import TIME_SETTINGS
from cellwright.schemas.names import listing
from cellwright.schemas.sums import total
from cellwright.tasks import Context, Outcome, Stage


def run(context: Context) -> Outcome:
    """Add up the attended work by crew and cell, and round each cell's people up."""
    if not context["input.machines"]["crew"].count():
        return Outcome.skipped("No machine names a crew.")
    if context["routes"].is_empty():
        return Outcome.skipped("There are no routes.")
    stated = crews(context)
    work = attended_work(context, context["routes"]).join(context["queues"], on="unit", how="left")
    cells = work.group_by("period", "crew", "cell").agg(pl.col("work").sum().round_sig_figs(10))
    cells = cells.filter(pl.col("work") > 0).join(stated, on=["period", "crew"])
    cells = cells.with_columns(people=whole_loads(pl.col("work"), pl.col("capacity")))
    staffing = cells.select("period", "crew", "cell", "work", "people", cost=pl.col("people") * pl.col("cost"))
    violations = confirm_staffing(context, staffing)
    if untimed := stated.filter(pl.col("capacity").is_null())["crew"].to_list():
        context.assume("period_length", f"Without period_length or crews.capacity, {listing(untimed)} is not counted.")
    by_crew = cells.group_by("period", "crew", "size").agg(total("people")).filter(pl.col("people") > pl.col("size"))
    if spread := set(by_crew["crew"]) - {violation.where for violation in violations}:
        note = f"Crew {listing(spread)} has the time for its work only if some of its people serve several cells."
        context.assume("crews.size", note, "advice")
    return Outcome("infeasible" if violations else "computed", {"staffing": staffing}, violations=violations)


STAGE = Stage(
    "staffing",
    reads=(*CREW_READS, "routes", "queues:cell"),
    settings=(*TIME_SETTINGS, "time_unit"),
    writes=("staffing",),
    run=run,
)
