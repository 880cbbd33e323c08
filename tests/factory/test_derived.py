import weakref

import polars as pl
import pytest

from cellwright.factory.derived import derived_from
from cellwright.schemas.settings import Settings
from cellwright.tasks import Context, Stage


@derived_from(("units",))
def counted(context):
    context.assume("units", f"There are {context['units'].height}.")
    return context["units"].select(pl.len())


def units(count):
    return pl.DataFrame({"unit": [f"M#{number}" for number in range(count)], "machine": "M"})


def context(frame, reads=("units", "cells")):
    return Context(Stage("reader", reads, (), (), None), {"units": frame}, Settings())


def test_two_stages_share_one_table_and_both_get_its_assumptions():
    frame = units(2)
    first, second = context(frame), context(frame)
    assert counted(first) is counted(second)
    assert [note.note for note in second.assumptions] == ["There are 2."]


def test_other_input_gives_another_table():
    assert [counted(context(units(count))).item() for count in range(1, 30)] == list(range(1, 30))


def test_the_table_goes_when_its_input_does():
    frame = units(2)
    table = weakref.ref(counted(context(frame)))
    assert table() is not None
    del frame
    assert table() is None


def test_a_stage_must_declare_what_is_derived_from_even_when_the_table_is_at_hand():
    frame = units(2)
    counted(context(frame))
    with pytest.raises(KeyError, match="units:machine"):
        counted(context(frame, ("units:unit",)))
