"""The shapes that a department may have: any rectangle of its area, with no side longer than a limit."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.resources import IS_DEPARTMENT
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing

# Without any limit, the least travel comes from slivers side by side, in which nobody could work.
_DEFAULT_ASPECT = 4.0


def department_shapes(plant: PlantView, units: pl.DataFrame, room: Floats) -> tuple[Floats, Floats]:
    """By row of `units` (machine, width, depth): its size, and for a department its longest side, else NaN.

    A department's size is as nearly square as a building of this (width, depth) allows.
    """
    catalogue = plant["input.machines"].filter(IS_DEPARTMENT)
    limits = catalogue.select("machine", "area", "max_aspect", pl.col("min_side").replace(0, None))
    _refuse_too_wide(limits)
    rows = units.select("machine").join(limits, on="machine", how="left", maintain_order="left")
    area, aspect, side = np.array(rows.drop("machine").to_numpy(), float).T
    longest = np.fmin(np.sqrt(area * aspect), np.maximum(area / side, np.sqrt(area)))
    if (unlimited := np.isnan(longest) & ~np.isnan(area)).any():
        note = f"A department with no max_aspect or min_side is at most {_DEFAULT_ASPECT:g} times as long as wide"
        note += f", if the building is wide enough: {listing(rows['machine'].filter(unlimited))}."
        plant.assume("machines.max_aspect", note)
        longest[unlimited] = np.maximum(np.sqrt(area * _DEFAULT_ASPECT), area / room.min())[unlimited]
    width = np.sqrt(area).clip(area / room[1], room[0]).clip(area / longest, longest)
    sizes = np.array(units["width", "depth"].to_numpy(), float, order="C")
    return np.where(np.isnan(area)[:, None], sizes, np.column_stack([width, area / width])), longest


def _refuse_too_wide(limits: pl.DataFrame) -> None:
    too_wide = limits.filter(pl.col("min_side") ** 2 > pl.col("area") * (1 + TOLERANCE))
    problems = [
        Problem(
            f"No rectangle of {name}'s area, {figure(area)}, has sides of at least {figure(side)}.",
            f"Lower its min_side below {figure(area**0.5)}, or raise its area to {figure(side**2)}.",
            "machines",
            column="min_side",
        )
        for name, area, side in too_wide["machine", "area", "min_side"].iter_rows()
    ]
    if problems:
        raise InputError(problems)
