"""What there is to lay out, whatever the shape: the units, the moves between them, and the pins."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, numbers
from cellwright.factory.cells import IN_A_CELL
from cellwright.factory.floor.closeness import closeness_weights
from cellwright.factory.floor.tables import BOX
from cellwright.factory.plans import resolve_units
from cellwright.factory.resources import IS_DEPARTMENT, ROUNDED_AREA, with_size
from cellwright.factory.trips import ENDS
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.names import listing
from cellwright.solvers.solved import Solved
from cellwright.tasks import Context


@dataclass(frozen=True)
class LayoutRequest:
    """`units` has (unit, machine, width, depth, cell, site), and `moves` has (origin, destination, weight).

    `pins` and `start` have the columns of `layout`. If `lenient`, pins that break a rule do not stop the solve.
    `homes` are the places that units had better stay near, on the `floor` table `home_floor`. `held` is one whose hall,
    doors and aisles stay, and `propose` allows further aisles.
    """

    units: pl.DataFrame
    stations: list[str]
    moves: pl.DataFrame
    keep_cells: bool | Literal["auto"] = False
    pins: pl.DataFrame = field(default_factory=TABLES["layout"].empty)
    start: pl.DataFrame = field(default_factory=TABLES["layout"].empty)
    lenient: bool = False
    homes: pl.DataFrame = field(default_factory=TABLES["layout"].empty)
    home_floor: pl.DataFrame = field(default_factory=TABLES["floor"].empty)
    held: pl.DataFrame = field(default_factory=TABLES["floor"].empty)
    propose: bool = False

    @property
    def count(self) -> int:
        """The number of units."""
        return self.units.height

    @cached_property
    def weights(self) -> Floats:
        """[from, to] over the units, the input station and the output station."""
        origins, destinations = (numbers(self.moves[end], [*self.units["unit"], *self.stations]) for end in ENDS)
        if len(self.stations) == 1:
            destinations = destinations + (destinations == self.count)
        matrix = np.zeros((self.count + 2, self.count + 2))
        np.add.at(matrix, (origins, destinations), self.moves["weight"].to_numpy())
        return matrix

    def with_closeness(self, context: Context) -> Floats:
        """`weights` plus those of `closeness`, which may be negative."""
        rated = closeness_weights(context, self.units, self.moves)
        return self.weights + np.pad(rated, (0, len(self.weights) - len(rated)))

    @cached_property
    def blocks(self) -> pl.Series:
        """By unit: the rectangle that it stands in if cells are kept. A shared unit has one to itself."""
        return self.units.select(pl.when(IN_A_CELL).then("cell").otherwise("unit")).to_series()

    def of_units(self, plan: pl.DataFrame) -> pl.DataFrame:
        """A plan's rows in the order of the units, null where it has none."""
        return self.units.select("unit").join(plan, on="unit", how="left", maintain_order="left")

    def table(self, boxes: Floats, sites: pl.Series | None = None) -> pl.DataFrame:
        """The `layout` table of these boxes, one for each unit."""
        columns = {name: boxes[:, i].round(9) + 0.0 for i, name in enumerate(BOX)}
        units = self.units.select("unit", "machine", "site")
        return units.with_columns(**columns, site=units["site"] if sites is None else sites)


@dataclass(frozen=True)
class Arrangement:
    """A shape's answer. Without a plan its tables are empty."""

    solved: Solved[Any]
    layout: pl.DataFrame = field(default_factory=TABLES["layout"].empty)
    floor: pl.DataFrame = field(default_factory=TABLES["floor"].empty)
    note: str | None = None


def sized_units(context: Context) -> pl.DataFrame:
    """(unit, machine, width, depth, cell, site): a unit's site is its tandem cell's."""
    units = with_size(context, context["units"])
    units = units.join(context["cells"].select("unit", "cell"), on="unit", how="left", maintain_order="left")
    return units.join(context["tandem"].select("cell", "site"), on="cell", how="left", maintain_order="left")


def read_pins(context: Context, plan: pl.DataFrame, units: pl.DataFrame, table: str) -> pl.DataFrame:
    """A user's layout with its units named in full and sized by the catalogue; width and depth tell only the turn.

    A department keeps the shape that the plan gives it, if that has its area.
    """
    plan = resolve_units(plan, units, table)
    faulty = {
        "is listed twice. Keep one row.": pl.col("unit").is_duplicated(),
        "has only one of x and y. Give both or neither.": pl.col("x").is_null() != pl.col("y").is_null(),
    }
    problems = [
        Problem(f"{unit} {fault}", file=table.replace(".", "/"), value=unit)
        for fault, rows in faulty.items()
        for unit in plan.filter(rows)["unit"].unique(maintain_order=True)
    ]
    if problems:
        raise InputError(problems)
    plan = plan.filter(pl.col("x").is_not_null() | pl.col("site").is_not_null())
    free_shape = pl.col("machine").is_in(context["input.machines"].filter(IS_DEPARTMENT)["machine"].implode())
    sizes = units.select("unit", long="width", short="depth", free_shape=free_shape)
    plan = plan.join(sizes, on="unit", maintain_order="left")
    misses = (pl.col("width") * pl.col("depth") / (pl.col("long") * pl.col("short")) - 1).abs()
    shaped = pl.col("free_shape") & (misses <= ROUNDED_AREA)
    plan = plan.with_columns(
        long=pl.when(shaped).then("width").otherwise("long"), short=pl.when(shaped).then("depth").otherwise("short")
    )

    def misfit(width: str, depth: str) -> pl.Expr:
        return pl.sum_horizontal((pl.col("width") - pl.col(width)).abs(), (pl.col("depth") - pl.col(depth)).abs())

    upright, turned = misfit("long", "short"), misfit("short", "long")
    if resized := plan.filter(pl.min_horizontal(upright, turned) > 0.01 * pl.col("long"))["unit"].to_list():
        note = f"Sizes come from `machines`, and differ from those in {table.replace('.', '/')}: {listing(resized)}."
        context.assume(table, note, "warning")
    width = pl.when(turned < upright).then("short").otherwise("long")
    depth = pl.when(turned < upright).then("long").otherwise("short")
    return plan.select("unit", "x", "y", "site", "facing", width=width, depth=depth)
