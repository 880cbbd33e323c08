"""The time that each operation needs in each period, and the further setups of batches too long for one unit."""

import polars as pl

from cellwright.checks.facts import confirmed_whole_batches
from cellwright.checks.setups import confirm_setups
from cellwright.factory.demand import LOT_STEP, WHOLE_BATCH_READS, with_setups
from cellwright.factory.setups import SETUP_READS, SETUP_SETTINGS, divided_batches
from cellwright.schemas.catalog import TABLES
from cellwright.tasks import Context, Outcome, Stage


def run(context: Context) -> Outcome:
    """Add up each step's time on its quickest machine."""
    if context["demand"].is_empty():
        return Outcome.skipped("No routed part has demand.")
    loads = confirmed_whole_batches(context)
    setups = TABLES["setups"].conform(divided_batches(context, loads))
    confirm_setups(context, loads, setups)
    quickest = with_setups(loads, setups).sort("time", maintain_order=True).unique(LOT_STEP, keep="first")
    workload = quickest.group_by("period", "operation").agg(pl.col("time").sort().sum())
    return Outcome("computed", {"workload": workload, "setups": setups})


STAGE = Stage(
    "workload",
    reads=(*WHOLE_BATCH_READS, *SETUP_READS),
    settings=SETUP_SETTINGS,
    writes=("workload", "setups"),
    run=run,
)
