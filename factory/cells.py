"""What it means to stay in a cell. A visit to a shared machine is not leaving it."""

import polars as pl

from cellwright.factory.trips import ENDS
from cellwright.schemas.results.cells import SHARED

# Beyond this many units a cell is a shop of its own, within which a part travels as far as without cells.
LARGEST_CELL = 100
IN_A_CELL = pl.col("cell") != SHARED


def with_crossings(moves: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    """The (origin, destination, ...) between two units, with whether each `crosses` from one cell to another."""
    for end in ENDS:
        ends = cells.select(pl.col("unit").alias(end), pl.col("cell").alias(f"{end}_cell"))
        moves = moves.join(ends, on=end, maintain_order="left")
    return moves.with_columns(crosses=crossing(pl.col("origin_cell"), pl.col("destination_cell")))


def crossing(left: pl.Expr, reached: pl.Expr) -> pl.Expr:
    """Whether a move between these two cells counts as one between cells."""
    return (left != reached) & (left != SHARED) & (reached != SHARED)
