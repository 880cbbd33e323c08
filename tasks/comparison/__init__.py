"""The design against its baseline, which is routed and evaluated by the very same stages."""

import math

import polars as pl

from cellwright.factory.floor.tables import has_moved
from cellwright.factory.queues import by_queue
from cellwright.schemas.plant import Frames
from cellwright.tasks import Context, Outcome, Stage, evaluation, lead_times, routing
from cellwright.tasks.comparison.measures import FLOOR_AT_WORK, FloorAtWork
from cellwright.tasks.comparison.other_floor import borrowed_reads, borrowed_settings, on_other_floor

_BORROWED = (routing.BRIEF, evaluation.STAGE, lead_times.STAGE)
# A greater share of travel saved is the usual sign of a wrong coordinate or unit.
_PLAUSIBLE_SAVING = 0.95


def run(context: Context) -> Outcome:
    """Score the baseline and the design alike, and give each figure before and after."""
    if context["layout"].is_empty():
        return Outcome.skipped("There is no layout.")
    if context["baseline"].is_empty():
        return Outcome.skipped("There is no baseline.")
    design: Frames = {name: context[name] for name in (*FLOOR_AT_WORK, "performance")}
    baseline, hurried, layout = design, False, context["baseline_layout"]
    if has_moved(layout, context["layout"]).any() or not context["baseline_queues"].equals(context["queues"]):
        baseline, hurried = on_other_floor(context, _BORROWED, "the baseline", layout, context["baseline_floor"])
    floor = FloorAtWork(context, baseline)
    before, after = _measures(context, floor), _measures(context, FloorAtWork(context, design))
    # A design with a full queue has no lead time, which must show beside a baseline that has one.
    known = [name for name, value in after.items() if value is not None or (name == "lead_time" and before[name])]
    rows = [(measure, before[measure], after[measure]) for measure in known]
    table = pl.DataFrame(rows, {"measure": pl.String, "before": pl.Float64, "after": pl.Float64}, orient="row")
    change = pl.when(pl.col("before") > 0).then(pl.col("after") / pl.col("before") - 1)
    table = table.with_columns(change=change, baseline=pl.lit(context["baseline"]["kind"].item()))
    if (saved := -min(table.filter(measure="travel_distance")["change"].drop_nulls(), default=0)) > _PLAUSIBLE_SAVING:
        note = f"Travel falls by {saved:.1%}, which is hard to believe. Check the coordinates, sizes and their unit."
        context.assume("comparison", note, "warning")
    tables = {"comparison": table, "baseline_trips": floor.trips}
    if "current" in table["baseline"]:
        tables["baseline_allocation"] = by_queue(baseline["routes"].drop_nulls("step"), context["baseline_queues"])
    return Outcome("computed", tables, stopped_by="time_limit" if hurried else None)


def _measures(context: Context, floor: FloorAtWork) -> dict[str, float | None]:
    """None is for a figure that is unknown. On either floor, the trips between cells are between the design's."""
    flow_times = floor.tables["performance"].filter(method="queueing", resource="plant", measure="flow_time")["value"]
    flow_times = flow_times.drop_nulls()
    return {
        "investment": math.fsum(context["selection"]["cost"]),
        "travel_distance": floor.travel_distance,
        "trips_between_cells": floor.trips_between(context["cells"]),
        "vehicles": floor.vehicles,
        "flow_time": math.fsum(flow_times) / len(flow_times) if len(flow_times) else None,
        "lead_time": floor.lead_time,
        "running_cost": floor.running_cost,
        "holding_cost": floor.holding_cost,
    }


STAGE = Stage(
    "comparison",
    reads=(*borrowed_reads(*_BORROWED), "performance", "selection:cost"),
    settings=borrowed_settings(*_BORROWED),
    writes=("comparison", "baseline_trips", "baseline_allocation"),
    run=run,
    closing=routing.STAGE.closing + 3,
    least_seconds=routing.STAGE.least_seconds,
)
