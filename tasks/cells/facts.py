"""Gathers what a plan of cells is judged against."""

import polars as pl

from cellwright.checks.cells import Facts
from cellwright.factory.demand import LOAD_READS, step_loads
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS, with_usable_time
from cellwright.factory.steps import LOADED_READS, STEP, WEIGHT_READS, loaded_options, part_weights
from cellwright.factory.trips import MOVE_READS, step_moves
from cellwright.solvers.cells.problem import CellLimits, Objective
from cellwright.tasks import Context

FACT_READS = (
    "units",
    "dissimilarity:jaccard",
    "input.flows",
    *LOADED_READS,
    *WEIGHT_READS,
    *LOAD_READS,
    *MOVE_READS,
    *TIME_READS,
)
FACT_SETTINGS = ("cells", *TIME_SETTINGS)


def facts_of(context: Context, positions: pl.DataFrame, pinned: bool) -> Facts:
    """`positions` (period, part, step, position) overrides the provisional order of steps."""
    settings, parts = context.settings.cells, part_weights(context)
    objective = _objective(context, routed=not parts.is_empty())
    if parts.is_empty():
        units, links = context["units"].with_columns(usable=float("inf")), _chart(context)
    else:
        units = with_usable_time(context, context["units"]).select("unit", "machine", "usable")
        links = context["dissimilarity"].rename({"jaccard": "value"})
    moves = step_moves(context).select("period", *STEP, "position", "quantity", "trips")
    return Facts(
        objective,
        CellLimits(settings.count, settings.max_count, settings.max_size),
        objective == "efficacy" and not pinned,
        units,
        parts,
        loaded_options(context).select(*STEP, "machine", "unit"),
        step_loads(context).select("period", *STEP, "machine", "quantity", "time"),
        moves if positions.is_empty() else moves.update(positions, on=["period", *STEP]),
        links,
    )


def _objective(context: Context, routed: bool) -> Objective:
    settings = context.settings.cells
    objective = settings.objective or ("moves" if settings.max_size else "efficacy")
    if not routed:
        objective = "moves"
        if settings.objective != objective:
            context.assume("cells.objective", "Without routings, cells are formed for the fewest trips between them.")
    elif settings.objective is None:
        aim = "the fewest trips between them, as a size is set" if settings.max_size else "grouping efficacy"
        context.assume("cells.objective", f"Cells are formed for {aim}.")
    if objective in ("moves", "exceptional") and not (
        settings.count or settings.max_size or len(context["given.cells"])
    ):
        advice = f"One cell of all units is best for {objective}. Set cells.max_size or cells.count to get several."
        context.assume("cells.max_size", advice, "advice")
    return objective


def _chart(context: Context) -> pl.DataFrame:
    """The from-to chart between different units. The units of a machine share its trips evenly."""
    units = context["units"]
    by_machine = units.select("unit", name="machine", share=1 / pl.len().over("machine"))
    ends = pl.concat([by_machine, units.select("unit", name="unit", share=1.0)])
    chart = context["input.flows"].join(ends, left_on="origin", right_on="name", maintain_order="left_right")
    chart = chart.join(ends, left_on="destination", right_on="name", suffix="_b", maintain_order="left_right")
    trips = pl.col("trips") * pl.col("share") * pl.col("share_b")
    return chart.filter(pl.col("unit") != pl.col("unit_b")).select("unit_b", unit_a="unit", value=trips)
