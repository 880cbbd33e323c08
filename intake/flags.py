"""Cells that say yes or no."""

import polars as pl

from cellwright.intake.request import Request, TextField
from cellwright.intake.text import DASHES, shown

_MEANINGS = dict.fromkeys(("true", "yes", "y", "x", "1", "1.0"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "0.0"), False
)


def flags(request: Request, field: TextField) -> pl.Series:
    """True, false, or null for a blank. Any other cell is reported."""
    values = field.cells.str.to_lowercase().replace_strict(_MEANINGS, default=None, return_dtype=pl.Boolean)
    unclear = values.is_null() & field.cells.is_not_null() & ~field.cells.is_in(list(DASHES))
    request.flag(field, unclear, lambda cell: (f"{shown(cell)} is neither yes nor no.", "Write yes or no."))
    return values
