import polars as pl
import pytest

from cellwright.checks import Score
from cellwright.flows.execute import execute
from cellwright.flows.pipeline import stages
from cellwright.schemas.catalog import RESULT_TABLES
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.settings import Settings
from cellwright.solvers.solved import Solved
from cellwright.tasks import Outcome, Stage

UNITS = pl.DataFrame({"unit": ["M#1"], "machine": ["M"]})


def probe(run, tables=None):
    stage = Stage("probe", ("units", "input.machines:price"), ("cells.max_size",), ("workload",), run)
    return execute(stage, tables or {}, Settings())


def test_every_stage_comes_after_those_whose_tables_it_reads():
    written = set()
    for stage in stages().values():
        assert set(stage.columns) & set(RESULT_TABLES) <= written, stage.name
        written |= set(stage.writes)


@pytest.mark.parametrize("look", [lambda c: c["cells"], lambda c: c.settings.seed, lambda c: c.settings.cells.count])
def test_a_stage_cannot_see_what_it_does_not_declare(look):
    with pytest.raises(KeyError, match="does not declare"):
        probe(look)


def test_a_stage_sees_only_its_columns_and_the_key():
    assert probe(lambda c: Outcome.skipped(" ".join(c["input.machines"].columns))).outcome.note == "machine price"


@pytest.mark.parametrize("time", [-1.0, float("nan"), float("inf"), None])
def test_pandera_checks_the_way_out(time):
    workload = pl.DataFrame({"period": ["all"], "operation": ["turn"], "time": [time]})
    with pytest.raises(CheckFailed, match="workload"):
        probe(lambda _: Outcome("computed", {"workload": workload}))


def test_pandera_checks_the_way_in():
    with pytest.raises(CheckFailed, match="units"):
        probe(lambda _: Outcome("computed"), {"units": pl.concat([UNITS, UNITS])})


@pytest.mark.parametrize("score", [Score(9.0), Score(10.0, (Violation("capacity", "M", 1, "Buy one."),))])
def test_a_plan_that_the_evaluator_disputes_is_an_error(score):
    with pytest.raises(CheckFailed):
        Outcome.checked(Solved("plan", "optimal", "exact", 10.0), score, {})
