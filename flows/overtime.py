"""Lets the stages after an overloaded selection design the plant as if its overtime were worked."""

import polars as pl

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames


def with_overtime(tables: Frames) -> Frames:
    """The tables, with a row of `calendar` for each of `overloads`."""
    if "overloads" not in tables or tables["overloads"].is_empty():
        return tables
    calendar, needed = TABLES["input.calendar"], tables["overloads"].select("period", "capacity", "machine")
    others = tables.get("input.calendar", calendar.empty()).join(needed, on=["period", "machine"], how="anti")
    return {**tables, "input.calendar": calendar.conform(pl.concat([others, needed]))}
