"""Whether cells are worth keeping together on the floor, and whether a floor does."""

from typing import Literal

import numpy as np
import polars as pl

from cellwright.factory.cells import IN_A_CELL, LARGEST_CELL, with_crossings
from cellwright.factory.floor.geometry import SLACK, apart, around
from cellwright.factory.floor.tables import boxes_of
from cellwright.tasks import Context

# Cells help if they hold this much more of the trips than cells of the same sizes drawn by lot.
_LEAST_GAIN = 0.1


def keep_cells(context: Context, units: pl.DataFrame, moves: pl.DataFrame) -> bool | Literal["auto"]:
    """The setting, with `auto` settled where cells do not help. A remaining `auto` yields to pins and lack of room."""
    wanted = context.settings.layout.keep_cells
    if units["cell"].has_nulls():
        return False
    if wanted != "auto" or context.settings.transport.system == "tandem":
        return wanted
    in_cells = units.filter(IN_A_CELL)
    if in_cells["cell"].n_unique() < 2:
        return False
    helps, reason = _verdict(in_cells, moves if context.settings.layout.weights == "flow" else moves.clear())
    verdict = "Cells are worth keeping together" if helps else "Cells do not help this plant, and are not kept together"
    context.assume("layout.keep_cells", f"{verdict}: {reason}.", "default" if helps else "advice")
    return "auto" if helps else False


def _verdict(units: pl.DataFrame, moves: pl.DataFrame) -> tuple[bool, str]:
    sizes = units.select(pl.len().over("cell")).to_series().to_numpy()
    if np.median(sizes) > LARGEST_CELL:
        return False, f"most units are in cells of {np.median(sizes):.0f} or more, which are shops rather than cells"
    moves = with_crossings(moves, units)
    weights = moves["weight"].to_numpy()
    if not weights.sum():
        return True, "no trips speak against it"
    within, by_chance = (
        weights[~moves["crosses"].to_numpy()].sum() / weights.sum(),
        (sizes - 1).mean() / (len(sizes) - 1),
    )
    if within - by_chance >= _LEAST_GAIN:
        return True, "far more trips stay within a cell than would by chance"
    return False, "hardly more trips stay within a cell than would by chance"


def cells_stand_apart(placed: pl.DataFrame) -> bool:
    """Whether the rectangles around the cells of these (cell, x, y, width, depth) keep clear of each other."""
    cells = placed.filter(IN_A_CELL).partition_by("cell")
    if len(cells) < 2 or placed["x"].has_nulls():
        return False
    outlines = np.array([around(boxes_of(units)) for units in cells])
    return not np.triu(apart(outlines, outlines) < -SLACK, 1).any()
