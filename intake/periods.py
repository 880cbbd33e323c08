"""Keeps the dates of the demand from deciding, unseen, how long a period is.

Dates are added up by month, or by week if all fall on one weekday. Each period gets the whole working time, so where
that is limited, one date could change the machines needed fourfold.
"""

import polars as pl

from cellwright.intake.draft import Draft
from cellwright.schemas.measures import MINUTES, figure
from cellwright.schemas.overrides import with_overrides

# A working time from here on is a month's, at 35 hours a week; but 168 hours are a week around the clock.
_MONTH_HOURS, _WEEK_HOURS = 140, 168


def settle_period(draft: Draft) -> None:
    """Where `demand.period` is open and working time is limited, choose it, and warn that it was chosen."""
    settings, demand = draft.settings, draft.frames.get("input.demand", pl.DataFrame())
    capacities = draft.tables.select("machines", "capacity")["capacity"].cast(pl.Float64).drop_nulls().to_list()
    working = settings.period_length or max(capacities, default=0)
    if not working or settings.demand.period or settings.demand.pool_periods or "period" not in demand.columns:
        return
    dates = demand["period"].unique().str.to_date("%Y-%m-%d", strict=False).drop_nulls()
    if len(dates) < 2:
        return
    hours = working * MINUTES[settings.time_unit] / MINUTES["hours"]
    weekly = dates.dt.weekday().n_unique() == 1
    if not weekly and hours >= _MONTH_HOURS and not dates.dt.truncate("1mo").is_duplicated().any():
        return
    period = "week" if weekly and (hours < _MONTH_HOURS or round(hours, 6) == _WEEK_HOURS) else "month"
    note = f"Dated demand is added up by {period}, and each {period} has {figure(hours)} working hours."
    draft.log.warn(
        "demand.period", f"{note} Set demand.period to say what that time is for: week, month, quarter or year."
    )
    draft.settings = with_overrides(settings, {"demand.period": period})
