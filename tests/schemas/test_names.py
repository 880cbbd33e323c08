import random
import re

import polars as pl
import pytest

from cellwright.schemas.names import in_order, rank


def by_pieces(name):
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split("([0-9]+)", name.casefold()))], name


def names(count):
    draw = random.Random(count)
    return ["".join(draw.choices("0019aAb #-ß", k=draw.randint(1, 6))) for _ in range(count)]


def test_names_sort_by_their_runs_of_text_and_numbers():
    assert in_order(["10A", "M10", "9", "m2", "10"]) == ["9", "10", "10A", "m2", "M10"]
    assert in_order(names(2000)) == sorted(set(names(2000)), key=by_pieces)


@pytest.mark.parametrize("count", [50, 5000])
def test_a_column_is_ranked_in_that_order_and_keeps_its_nulls(count):
    column = [*names(count), None]
    place = {name: number for number, name in enumerate(sorted(set(column[:-1]), key=by_pieces))}
    assert rank(pl.Series("part", column)).to_list() == [place.get(name) for name in column]
