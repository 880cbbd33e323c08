"""Runs one stage: pandera on the way in, the stage itself, pandera on the way out."""

import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace

import polars as pl

from cellwright.factory.part_order import in_part_order
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.plant import Assumption, Frames
from cellwright.schemas.settings import Settings
from cellwright.solvers.failures import solver_failures
from cellwright.tasks import Context, Outcome, Stage

# Several stages read the same frame; it is validated once for as long as it lives.
_valid: weakref.WeakValueDictionary[tuple[str, int], pl.DataFrame] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class StageRun:
    """One execution of a stage, computed or reused."""

    stage: str
    round: int
    outcome: Outcome
    seconds: float = 0.0
    cached: bool = False


Executor = Callable[[Stage, Frames, Settings, int], StageRun]


def execute(stage: Stage, tables: Frames, settings: Settings, round: int = 0) -> StageRun:
    """Compute the stage from the tables that it reads."""
    started = time.perf_counter()
    if reason := stage.inactive(settings):
        return StageRun(stage.name, round, Outcome.skipped(reason), time.perf_counter() - started)
    for name, frame in tables.items():
        _validate(name, frame)
    with in_part_order(tables) as ordered, solver_failures() as failures:
        context = Context(stage, ordered, settings)
        outcome = stage.run(context)
    if failures:
        outcome = _after_failure(outcome, failures[0])
    if undeclared := set(outcome.tables) - set(stage.writes):
        raise CheckFailed(f"Stage {stage.name} does not declare that it writes {', '.join(sorted(undeclared))}.")
    if outcome.status == "infeasible" and not outcome.violations:
        raise CheckFailed(f"Stage {stage.name} found the plant infeasible, and gave no cause.")
    written = {name: TABLES[name].conform(outcome.tables.get(name, pl.DataFrame())) for name in stage.writes}
    for name, frame in written.items():
        _validate(name, frame)
    assumptions = tuple(dict.fromkeys((*context.assumptions, *outcome.assumptions)))
    outcome = replace(outcome, tables=written, assumptions=assumptions)
    return StageRun(stage.name, round, outcome, time.perf_counter() - started)


def _after_failure(outcome: Outcome, failure: str) -> Outcome:
    """Whatever plan the stage has still passed its evaluator."""
    said = f"{failure}, so this result may be poorer than it could be. Run again, or set this stage's method to search."
    assumptions = (*outcome.assumptions, Assumption("solver", said, "warning"))
    note = said if outcome.status == "unsolved" else outcome.note
    return replace(outcome, stopped_by="solver_error", note=note, assumptions=assumptions)


def _validate(name: str, frame: pl.DataFrame) -> None:
    if _valid.get((name, id(frame))) is not frame:
        TABLES[name].validate(frame)
        _valid[name, id(frame)] = frame
