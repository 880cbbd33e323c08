import math

import polars as pl
import pytest

from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.table import Column, Table

NOT_FINITE = [math.nan, math.inf, -math.inf]


@pytest.mark.parametrize(
    ("column", "accepted", "refused"),
    [
        (Column("x", "number", ""), [0.0, 2.0, None], [-1.0, *NOT_FINITE]),
        (Column("x", "number", "", required=True, strictly=True, most=1), [0.5, 1.0], [0.0, 2.0, None, *NOT_FINITE]),
        (Column("x", "number", "", least=None), [-1.0, 0.0, None], NOT_FINITE),
        (Column("x", "integer", "", least=1), [1, None], [0]),
        (Column("x", "text", "", choices=("a", "b")), ["a", None], ["c"]),
    ],
)
def test_a_column_takes_the_values_that_it_declares_and_no_others(column, accepted, refused):
    table = Table("made up", "", (column,), ())
    table.validate(pl.DataFrame({"x": accepted}, table.types))
    for value in refused:
        with pytest.raises(CheckFailed, match="made up"):
            table.validate(pl.DataFrame({"x": [*accepted, value]}, table.types))


@pytest.mark.parametrize("rows", [3, 30_000])
def test_a_repeated_key_or_another_type_or_column_is_refused(rows):
    table = Table("made up", "", (Column("a", "integer", "", required=True), Column("b", "text", "")), ("a", "b"))
    frame = pl.DataFrame({"a": range(rows), "b": [None] * rows}, table.types)
    table.validate(frame)
    for wrong in (frame.vstack(frame[-1]), frame.cast({"a": pl.Float64}), frame.drop("b"), frame.with_columns(c=1)):
        with pytest.raises(CheckFailed, match="made up"):
            table.validate(wrong)
