"""The calendar for solvers that know only one usable time for each machine.

They get its longest, overtime included, and the work of a shorter period is made longer in proportion.
"""

import polars as pl

from cellwright.factory.calendar import calendar_rows
from cellwright.factory.demand import step_loads
from cellwright.factory.resources import unit_times, with_unit_time
from cellwright.factory.view import PlantView

# The scale of a period without a limit, where others have one. It is not zero, so that the true time can be had back.
_UNLIMITED = 1e-9
_TIME = pl.col("with_overtime")


def time_scales(plant: PlantView, machines: pl.DataFrame) -> pl.DataFrame:
    """`unit_times` with (longest, scale): the solvers' usable time, and the factor on the period's work.

    The scale is 1 where the machine has no time at all.
    """
    limited = _TIME.filter(_TIME.is_finite() & (_TIME > 0)).max()
    times = unit_times(plant, machines).with_columns(longest=pl.coalesce(limited, _TIME.max()).over("machine"))
    scale = (pl.col("longest") / _TIME).clip(_UNLIMITED)
    return times.with_columns(scale=pl.when((_TIME > 0) & _TIME.ne(pl.col("longest"))).then(scale).otherwise(1.0))


def with_longest_time(plant: PlantView, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with `usable`: the time of one unit of its `machine` against which `scaled_loads` are set."""
    if calendar_rows(plant).is_empty():
        usual = with_unit_time(plant, frame.select("machine", period=pl.lit(None, pl.String)))
        return frame.with_columns(usable=usual["with_overtime"])
    longest = time_scales(plant, frame).group_by("machine").agg(usable=pl.first("longest"))
    return frame.join(longest, on="machine", how="left", maintain_order="left")


def scaled_loads(plant: PlantView, machines: pl.DataFrame) -> pl.DataFrame:
    """`step_loads` with `time` multiplied by its `scale`, and whether the row is `possible`.

    It is if its machine is among these, and either has time in that period or needs none.
    """
    loads, time, machine = step_loads(plant), pl.col("time"), pl.col("machine")
    if calendar_rows(plant).is_empty():
        stopped = with_longest_time(plant, machines.select("machine")).filter(usable=0)["machine"]
        able = machine.is_in(machines["machine"].implode()) & ~(machine.is_in(stopped.implode()) & (time > 0))
        return loads.with_columns(scale=1.0, possible=able.fill_null(False))
    scales = time_scales(plant, machines).select("period", "machine", "scale", possible=_TIME > 0)
    loads = loads.join(scales, on=["period", "machine"], how="left", maintain_order="left")
    possible = pl.col("possible").is_not_null() & (pl.col("possible") | (time == 0))
    return loads.with_columns(time * pl.col("scale").fill_null(1.0), possible=possible)
