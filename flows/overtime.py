"""Lets the stages after an overloaded selection design the plant as if its overtime were worked."""

import polars as pl

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames


def with_overtime(tables: Frames) -> Frames:
    """The tables, with each machine of `overloads` at the capacity that its worst period needs."""
    if "overloads" not in tables or tables["overloads"].is_empty():
        return tables
    catalogue = TABLES["input.machines"]
    # Every machine gets a row: a catalogue that lists only some would say that the others do not exist.
    needed = tables["overloads"].group_by("machine").agg(pl.max("capacity"))
    needed = tables["selection"].select("machine").join(needed, on="machine", how="left")
    machines = tables.get("input.machines", catalogue.empty()).update(needed, on="machine", how="full")
    return {**tables, "input.machines": catalogue.conform(machines)}
