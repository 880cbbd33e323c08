import math
from contextlib import nullcontext

import polars as pl
import pytest
from pandera.errors import SchemaError

from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.table import Column, Table

NUMBERS = [-1.0, 0.0, 0.5, 1.0, 2.0, math.nan, math.inf, -math.inf, None]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (Column("x", "number", ""), NUMBERS),
        (Column("x", "number", "", required=True, strictly=True, most=1), NUMBERS),
        (Column("x", "number", "", least=None), NUMBERS),
        (Column("x", "integer", "", least=1), [0, 1, None]),
        (Column("x", "text", "", choices=("a", "b")), ["a", "c", None]),
    ],
)
def test_validation_accepts_just_what_the_full_pandera_schema_does(column, values):
    table = Table("made up", "", (column,), ())
    for value in values:
        frame = pl.DataFrame({"x": ["b" if column.choices else 1, value]}, table.types, strict=False)
        try:
            table.pandera.validate(frame)
            expected = nullcontext()
        except SchemaError:
            expected = pytest.raises(CheckFailed)
        with expected:
            table.validate(frame)
