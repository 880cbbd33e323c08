"""Runs the design's units on another floor, through the very stages that the design went through."""

from collections.abc import Sequence

import polars as pl

from cellwright.factory.lead_times import HOLDING_READS, HOLDING_SETTINGS
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames
from cellwright.tasks import Context, Stage
from cellwright.tasks.comparison.measures import FLOOR_AT_WORK

# The design's own pins and tandem loops say nothing about another floor.
_WITHHELD = ("given.routes", "given.fleet", "tandem", "tandem_times")
# It gets as many vehicles as it needs: that number is one of the figures compared. Exact routing may rightly take all
# of time_limit, which only the design deserves.
_OVERRIDES = {
    "transport.system": "free",
    "transport.max_vehicles": None,
    "evaluation.simulate": False,
    "routing.method": "auto",
}


def borrowed_reads(*stages: Stage) -> tuple[str, ...]:
    """What a stage must declare to run these on another floor, and to measure it."""
    reads = (read for stage in stages for read in stage.reads if read.partition(":")[0] not in _WITHHELD[:2])
    return (*reads, *FLOOR_AT_WORK, *HOLDING_READS, "baseline", "baseline_layout", "baseline_floor", "baseline_queues")


def borrowed_settings(*stages: Stage) -> tuple[str, ...]:
    """The settings that go with `borrowed_reads`."""
    return (*(key for stage in stages for key in stage.settings), *HOLDING_SETTINGS)


def on_other_floor(
    context: Context, stages: Sequence[Stage], what: str, layout: pl.DataFrame, floor: pl.DataFrame
) -> tuple[Frames, bool]:
    """The tables that these stages make with the baseline's queues, and whether time ran out. `what` names it."""
    queues = context["baseline_queues"]
    tables = {name: TABLES[name].empty() for name in (*_WITHHELD, *FLOOR_AT_WORK, "performance")}
    tables |= {"layout": layout, "floor": floor, "queues": queues}
    overrides = _OVERRIDES if queues.equals(context["queues"]) else _OVERRIDES | {"routing.keep_cells": False}
    if not context.limits.seconds_left and not context["demand"].is_empty():
        context.assume("time_limit", f"There was no time to route {what}. Raise time_limit.", "warning")
        return tables, True
    hurried = False
    for stage in stages:
        outcome = context.borrow(stage, tables, overrides)
        hurried |= outcome.stopped_by == "time_limit"
        if outcome.status in ("infeasible", "unsolved"):
            context.assume("comparison", f"The {stage.name} of {what} is {outcome.status}.", "warning")
            break
        tables |= {name: TABLES[name].conform(frame) for name, frame in outcome.tables.items()}
    if hurried:
        note = f"Time ran out while {what} was routed, so a saving may be misstated. Raise time_limit."
        context.assume("time_limit", note, "warning")
    return tables, hurried
