"""The plant's one figure for lead time."""

import polars as pl

from cellwright.schemas.sums import total


def mean_lead_time(lead_times: pl.DataFrame, column: str = "lead_time", method: str = "queueing") -> float | None:
    """The mean of a column of `lead_times` over the pieces that go to the output station. None if any of them has none.

    Components count through the time that their assemblies wait for them.
    """
    rows = lead_times.filter(pl.col("output") > 0, method=method)
    if rows.is_empty() or rows[column].has_nulls():
        return None
    weighed, pieces = rows.with_columns(pl.col(column) * pl.col("output")).select(total(column), total("output")).row(0)
    return float(weighed / pieces)
