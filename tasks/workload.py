"""The time that each operation needs in each period, setups included."""

import polars as pl

from cellwright.checks.facts import confirmed_loads
from cellwright.factory.demand import LOAD_READS, LOT_STEP
from cellwright.tasks import Context, Outcome, Stage


def run(context: Context) -> Outcome:
    """Add up each step's time on its quickest machine."""
    if context["demand"].is_empty():
        return Outcome.skipped("No routed part has demand.")
    quickest = confirmed_loads(context).sort("time", maintain_order=True).unique(LOT_STEP, keep="first")
    workload = quickest.group_by("period", "operation").agg(pl.col("time").sort().sum())
    return Outcome("computed", {"workload": workload})


STAGE = Stage("workload", reads=LOAD_READS, settings=(), writes=("workload",), run=run)
