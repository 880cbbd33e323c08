"""Warnings of tables that are each possible, but together are not: the usual sign of a wrong unit or a lost comma."""

from collections.abc import Iterator

import polars as pl

from cellwright.factory.resources import (
    SIZE_READS,
    SIZE_SETTINGS,
    TIME_READS,
    TIME_SETTINGS,
    with_size,
    with_unit_time,
)
from cellwright.factory.view import Declaration, PlantView
from cellwright.intake.draft import Draft
from cellwright.intake.grid import ROW
from cellwright.intake.reconciliation import quickest_steps
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.measures import METRES, figure
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Assumption, Frames
from cellwright.schemas.settings import Settings

_DECLARED = Declaration("plausibility", (*SIZE_READS, *TIME_READS), (*SIZE_SETTINGS, *TIME_SETTINGS))
# Units stand too far apart beyond this many times their length in one line, and beyond a hall of this many metres.
_SPARSE, _HALL_METRES = 20, 300
# They stand too close within this share of the side of a square that would just hold them.
_CROWDED = 0.2
# The work is implausible if it needs this many times the listed units, or if it fills no machine to this share.
_TOO_MANY, _IDLE = 10, 0.005


def coordinate_warnings(draft: Draft) -> Iterator[Assumption]:
    """Layouts and sites whose coordinates do not go with the sizes of the machines."""
    for name in ("current.layout", "given.layout", "input.sites"):
        frame = draft.frames.get(name, pl.DataFrame())
        placed = frame.drop_nulls(["x", "y"]) if {"x", "y"} <= set(frame.columns) else frame.clear()
        if placed.height < 2:
            continue
        sizes, unit = _sizes(draft, placed), draft.settings.length_unit
        extent = max(placed.select(pl.col("x", "y").max() - pl.col("x", "y").min()).row(0))
        side = pl.max_horizontal("width", "depth")
        in_line, area, longest = sizes.select(
            side.sum(), area=(pl.col("width") * pl.col("depth")).sum(), most=side.max()
        ).row(0)
        sparse = extent > max(_SPARSE * in_line, _HALL_METRES / METRES[unit])
        if sparse or (name != "input.sites" and extent < _CROWDED * area**0.5):
            farthest = placed.sort(pl.col("x").abs() + pl.col("y").abs(), descending=True, maintain_order=True)
            place = f"{draft.portion_at(farthest).place}, row {farthest[ROW][0]}"
            apart = f"{'up to' if sparse else 'at most'} {figure(extent)} {unit} apart"
            note = (
                f"Machines of up to {figure(longest)} {unit} stand {apart}. Is a decimal mark lost, or the unit wrong?"
            )
            yield Assumption(f"{name.removeprefix('input.')}.x", f"{place}: {note}", "warning")


def _sizes(draft: Draft, placed: pl.DataFrame) -> pl.DataFrame:
    """(width, depth) of what stands at each of these places; on sites, of all machines."""
    catalogue = draft.frames.get("input.machines", pl.DataFrame())
    columns = [name for name in ("machine", "width", "depth", "area") if name in catalogue.columns]
    view = PlantView(
        _DECLARED, {"input.machines": PLANT_TABLES["input.machines"].conform(catalogue[columns])}, draft.settings
    )
    names = placed["unit"].str.replace(r"#\d+$", "") if "unit" in placed.columns else sorted(draft.tables.machines)
    return with_size(view, pl.DataFrame({"machine": names}, {"machine": pl.String}))


def count_warnings(tables: Frames, settings: Settings) -> Iterator[Assumption]:
    """Work that would need far more units than `machines` lists, or that leaves them all idle."""
    if not {"input.machines", "input.routings", "input.demand"} <= set(tables):
        return
    owned = tables["input.machines"].filter(pl.col("owned") > 0).select("machine", "owned")
    owned = with_unit_time(PlantView(_DECLARED, tables, settings), owned.with_columns(period=pl.lit(None, pl.String)))
    owned = owned.filter(pl.col("usable").is_finite(), pl.col("usable") > 0)
    if owned.is_empty():
        return
    time = pl.col("time")
    work = (
        quickest_steps(tables, settings)
        .group_by("machine", "period")
        .agg(time.sum(), own=time.filter(~pl.col("movable")).sum())
    )
    peaks = work.group_by("machine").agg(pl.max("time", "own")).join(owned, on="machine")
    units = peaks.select(
        "machine", "owned", needed=pl.col("own") / pl.col("usable"), load=time / pl.col("usable") / pl.col("owned")
    )
    doubt = "Are run times, quantities and capacity in the right units, and for the same period?"
    if (short := units.filter(pl.col("needed") > _TOO_MANY * pl.col("owned"))).height:
        counts = listing(f"{name} {figure(round(needed))} for {count}" for name, count, needed, _ in short.rows())
        yield Assumption(
            "machines.owned", f"The work needs far more units than are listed: {counts}. {doubt}", "warning"
        )
    elif 0 < (busiest := max(units["load"], default=0)) < _IDLE:
        yield Assumption("machines.owned", f"The work fills no listed machine beyond {busiest:.2%}. {doubt}", "warning")
