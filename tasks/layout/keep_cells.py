"""Whether cells are worth keeping together on the floor."""

from typing import Literal

import numpy as np
import polars as pl

from cellwright.factory.trips import ENDS
from cellwright.tasks import Context

# Cells help if they hold this much more of the trips than cells of the same sizes drawn by lot.
_LEAST_GAIN = 0.1
# Beyond this many units a cell is a shop of its own, within which a part travels as far as without cells.
_LARGEST_CELL = 100


def keep_cells(context: Context, units: pl.DataFrame, moves: pl.DataFrame) -> bool | Literal["auto"]:
    """The setting, with `auto` settled where cells do not help. A remaining `auto` yields to pins and lack of room."""
    wanted = context.settings.layout.keep_cells
    if units["cell"].has_nulls():
        return False
    if wanted != "auto" or context.settings.transport.system == "tandem":
        return wanted
    inside = moves.join(units.select(origin="unit", left="cell"), on=ENDS[0], maintain_order="left")
    inside = inside.join(units.select(destination="unit", reached="cell"), on=ENDS[1], maintain_order="left")
    helps, reason = _verdict(units, inside if context.settings.layout.weights == "flow" else inside.clear())
    verdict = "Cells are kept together" if helps else "Cells do not help this plant, and are not kept together"
    context.assume("layout.keep_cells", f"{verdict}: {reason}.", "default" if helps else "advice")
    return "auto" if helps else False


def _verdict(units: pl.DataFrame, moves: pl.DataFrame) -> tuple[bool, str]:
    sizes = units.select(pl.len().over("cell")).to_series().to_numpy()
    if sizes[0] == units.height:
        return False, "all units form one cell"
    if np.median(sizes) > _LARGEST_CELL:
        return False, f"most units are in cells of {np.median(sizes):.0f} or more, which are shops rather than cells"
    weights = moves["weight"].to_numpy()
    if not weights.sum():
        return True, "no trips speak against it"
    within = weights[(moves["left"] == moves["reached"]).to_numpy()].sum() / weights.sum()
    by_chance = (sizes - 1).mean() / (units.height - 1)
    reason = f"{within:.0%} of the trips between units stay within a cell, against {by_chance:.0%} by chance"
    return within - by_chance >= _LEAST_GAIN, reason
