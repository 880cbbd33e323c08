"""The design against its baseline, which is routed and evaluated by the very same stages."""

import math

import polars as pl

from cellwright.factory.outcomes import final_trips
from cellwright.factory.resources import with_catalogue
from cellwright.factory.trips import ENDS
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames
from cellwright.schemas.results.routes import FLEET
from cellwright.tasks import Context, Outcome, Stage, evaluation, routing

_BORROWED = (routing.STAGE, evaluation.STAGE)
# The design's own pins and tandem loops say nothing about the baseline.
_WITHHELD = ("given.routes", "given.fleet", "tandem", "tandem_times")
# The baseline gets as many vehicles as it needs: that number is one of the figures compared.
_OVERRIDES = {"transport.system": "free", "transport.max_vehicles": None, "evaluation.simulate": False}
_SCORED = ("layout", "floor", "cells", "routes", "fleet", "performance")
# Joint improvement is suggested once routing has taken this share of the pieces off the units that layout expected.
_REROUTED = 0.1


def run(context: Context) -> Outcome:
    """Score the baseline and the design alike, and give each figure before and after."""
    if context["layout"].is_empty():
        return Outcome.skipped("There is no layout.")
    _suggest_rounds(context)
    if context["baseline"].is_empty():
        return Outcome.skipped("There is no baseline.")
    kind = context["baseline"]["kind"].item()
    baseline, hurried = _baseline(context, kind)
    before = _measures(context, baseline)
    after = _measures(context, {name: context[name] for name in _SCORED})
    rows = [(measure, before[measure], value) for measure, value in after.items() if value is not None]
    table = pl.DataFrame(rows, {"measure": pl.String, "before": pl.Float64, "after": pl.Float64}, orient="row")
    change = pl.when(pl.col("before") > 0).then(pl.col("after") / pl.col("before") - 1)
    tables = {"comparison": table.with_columns(change=change, baseline=pl.lit(kind))}
    return Outcome("computed", tables, stopped_by="time_limit" if hurried else None)


def _baseline(context: Context, kind: str) -> tuple[Frames, bool]:
    """The baseline's tables, and whether time ran out."""
    tables = {name: TABLES[name].empty() for name in (*_WITHHELD, *_SCORED)}
    tables |= {"layout": context["baseline_layout"], "floor": context["baseline_floor"]}
    tables["cells"] = context["cells"] if kind == "unconstrained" else _departments(context)
    if not context.limits.seconds_left and not context["demand"].is_empty():
        context.assume("comparison", "There was no time to route the baseline. Raise time_limit.", "warning")
        return tables, True
    hurried = False
    # Exact routing may rightly take all of time_limit, which the design deserves and its baseline does not.
    for stage in _BORROWED:
        outcome = context.borrow(stage, tables, _OVERRIDES | {"routing.method": "auto"})
        hurried |= outcome.stopped_by == "time_limit"
        if outcome.status in ("infeasible", "unsolved"):
            context.assume("comparison", f"The baseline's {stage.name} is {outcome.status}.", "warning")
            break
        tables |= {name: TABLES[name].conform(frame) for name, frame in outcome.tables.items()}
    if hurried:
        note = "Time ran out while the baseline was routed, so a saving may be overstated. Raise time_limit."
        context.assume("comparison", note, "warning")
    return tables, hurried


def _departments(context: Context) -> pl.DataFrame:
    """A unit's cell in `current/cells`, else its department, else its machine."""
    today, units = context["current.cells"], with_catalogue(context, context["units"], "department")
    cells = dict(today.select("unit", "cell").iter_rows())
    named = (pl.col(name).replace_strict(cells, default=None, return_dtype=pl.String) for name in ("unit", "machine"))
    return units.select("unit", "machine", cell=pl.coalesce(*named, "department", "machine"))


def _measures(context: Context, tables: Frames) -> dict[str, float | None]:
    """The figures of the design, or of its baseline. None is for one that is unknown."""
    # Only a chart's trips are derived: a baseline that could not be routed has none.
    moves = tables["routes"].rename({"from_unit": "origin", "unit": "destination"})
    if context["demand"].is_empty():
        moves = final_trips(context, tables["layout"], tables["floor"], tables["routes"])
    cell = dict(tables["cells"].select("unit", "cell").iter_rows())
    ends = (pl.col(end).replace_strict(cell, default=None, return_dtype=pl.String) for end in ENDS)
    crossing = moves.select(pl.col("trips").filter(next(ends) != next(ends))).to_series()
    periods = max(1, context["demand"]["period"].n_unique())
    # A station without a door has no distance, which is no gap. A move between units without one is.
    between_units = pl.all_horizontal(pl.col(ENDS).is_in(context["units"]["unit"].implode()))
    distances = moves.select(pl.col("distance").filter(between_units | pl.col("distance").is_not_null())).to_series()
    flow_times = tables["performance"].filter(method="queueing", resource="plant", measure="flow_time")["value"]
    flow_times = flow_times.drop_nulls()
    return {
        "investment": math.fsum(context["selection"]["cost"]),
        "travel_distance": _sum(distances) / periods if len(distances) and not distances.has_nulls() else None,
        "trips_between_cells": _sum(crossing) / periods if cell and moves.height else None,
        "vehicles": max(tables["fleet"].filter(resource=FLEET)["count"], default=None),
        "flow_time": math.fsum(flow_times) / len(flow_times) if len(flow_times) else None,
    }


def _sum(values: pl.Series) -> float:
    return math.fsum(values.to_numpy())


def _suggest_rounds(context: Context) -> None:
    """Advise joint improvement if the routes have strayed far from the allocation."""
    allocation, routes = context["allocation"], context["routes"].drop_nulls("step")
    if context.settings.improve.rounds or allocation.is_empty() or not routes["distance"].sum():
        return
    if context.settings.transport.system == "tandem" or context["given.layout"].height == context["layout"].height:
        return
    key = ["period", "part", "step", "unit"]
    both = allocation.lazy().join(routes.lazy().group_by(key).agg(routed=pl.col("quantity").sort().sum()), on=key)
    kept = _sum(both.select(pl.min_horizontal("quantity", "routed")).collect().to_series())
    if (share := round(1 - kept / _sum(routes["quantity"]), 6)) > _REROUTED:
        note = f"Routing gave {share:.0%} of the work to other units than the layout was made for"
        context.assume("improve.rounds", f"{note}: try --set improve.rounds=3.", "advice")


STAGE = Stage(
    "comparison",
    reads=(
        *(read for stage in _BORROWED for read in stage.reads if read.partition(":")[0] not in _WITHHELD[:2]),
        *_SCORED,
        "selection:cost",
        "baseline",
        "baseline_layout",
        "baseline_floor",
        "input.machines:department",
        "current.cells",
        "given.layout:unit",
    ),
    settings=(*(key for stage in _BORROWED for key in stage.settings if key not in _OVERRIDES), "improve.rounds"),
    writes=("comparison",),
    run=run,
    closing=routing.STAGE.closing + 3,
    least_seconds=routing.STAGE.least_seconds,
)
