"""Whether each department of a layout has its area, and a shape within its limits."""

from collections.abc import Collection, Iterator

import polars as pl

from cellwright.factory.resources import IS_DEPARTMENT, ROUNDED_AREA
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.measures import TOLERANCE, figure, figure_at_least


def department_names(plant: PlantView) -> list[str]:
    """The machines whose shape is chosen."""
    return plant["input.machines"].filter(IS_DEPARTMENT)["machine"].to_list()


def misshapen(plant: PlantView, layout: pl.DataFrame, *, drawn: bool, pins: Collection[str]) -> Iterator[Violation]:
    """Each department that is too oblong or too narrow. Raises `CheckFailed` for one that lacks its area.

    The user's own shapes may have rounded sides: any on a floor that is `drawn`, and those of the `pins`. Unless all
    units are pinned, a pin also overrides the limits.
    """
    stated = plant["input.machines"].filter(IS_DEPARTMENT).select("machine", "area", "max_aspect", "min_side")
    rows = layout.select("unit", "machine", "width", "depth").join(stated, on="machine", maintain_order="left")
    for unit, _, width, depth, area, max_aspect, min_side in rows.iter_rows():
        if abs(width * depth - area) > area * (TOLERANCE + ROUNDED_AREA * (drawn or unit in pins)):
            raise CheckFailed(f"The layout has {unit} at a wrong size: {width} x {depth} is not its area of {area}.")
        if unit in pins and len(pins) < layout.height:
            continue
        short, long = sorted((width, depth))
        shape = f"{unit} is {figure(width)} x {figure(depth)}"
        if max_aspect and long > short * max_aspect * (1 + TOLERANCE):
            cure = f"{shape}. Make it squarer, or set its max_aspect to {figure_at_least(long / short)}."
            yield Violation("shape", unit, long / short - max_aspect, cure)
        if min_side and short < min_side * (1 - TOLERANCE):
            cure = f"{shape}, which is narrower than its min_side of {figure(min_side)}. Widen it, or lower that."
            yield Violation("shape", unit, min_side - short, cure)
