"""The solver's figures as rows of `lead_times` and `queue_times`."""

import polars as pl

from cellwright.schemas.results.lead_times import WAITS
from cellwright.solvers.lead_times.problem import LeadTimes
from cellwright.tasks.lead_times.network import NamedNetwork

# The last digits of a matrix's inverse may depend on the number of cores.
_DIGITS = 9


def lead_time_rows(named: NamedNetwork, times: LeadTimes, method: str = "queueing") -> pl.DataFrame:
    """A row for each lot. One that never gets through has no times at all."""
    network, lead_time = named.network, times.lead_time
    figures = {name: getattr(times, name) for name in ("work_time", *WAITS)}
    figures |= {"lead_time": lead_time, "wait_time": sum(figures[name] for name in WAITS)}
    figures["wip"] = network.lots.finished / network.period_length * lead_time  # Little's law
    rows = named.lots.hstack(pl.DataFrame({**figures, "output": network.lots.output}))
    rounded = pl.col(*figures).round_sig_figs(_DIGITS)
    return rows.with_columns(pl.when(pl.col("lead_time").is_finite()).then(rounded), method=pl.lit(method))


def queue_rows(named: NamedNetwork, times: LeadTimes, method: str = "queueing") -> pl.DataFrame:
    """A row for each queue."""
    figures = {"load": times.load, "wait": times.wait, "travel": times.travel}
    rows = named.queues.hstack(pl.DataFrame({**figures, "servers": named.network.queues.servers}))
    rows = rows.with_columns(
        pl.when(pl.col(name).is_finite()).then(pl.col(name).round_sig_figs(_DIGITS)) for name in figures
    )
    return rows.with_columns(travel=pl.when(pl.col("travel") > 0).then("travel"), method=pl.lit(method))
