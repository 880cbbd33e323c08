"""Runs a list of stages in order, and gathers what they made into a result."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

import polars as pl

from cellwright.flows.execute import Executor, StageRun
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Assumption, Frames, Plant, Result
from cellwright.tasks import Outcome, Stage

Runs = tuple[StageRun, ...]


@dataclass(frozen=True)
class Design:
    """`runs` are the rows of `stages`, and `kept` those among them whose tables make up the result."""

    plant: Plant
    runs: Runs
    kept: Runs

    def result(self) -> Result:
        notes: dict[Assumption, str] = dict.fromkeys(self.plant.assumptions, "input")
        for run in self.kept:
            for assumption in run.outcome.assumptions:
                notes.setdefault(assumption, run.stage)
        described = {
            "stages": [_stage_row(run) for run in self.runs],
            "assumptions": [{"stage": stage, **asdict(note)} for note, stage in notes.items()],
            "violations": [asdict(violation) for run in self.kept for violation in run.outcome.violations],
        }
        tables = {name: pl.DataFrame(rows, TABLES[name].types) for name, rows in described.items()}
        return Result(self.plant.name, self.plant.settings, {**self.plant.tables, **written(self.kept), **tables})


def tables_read(stage: Stage, plant: Plant) -> list[str]:
    ignored = stage.columns if stage.inactive(plant.settings) else stage.ignores(plant)
    return [name for name in stage.columns if name not in ignored]


def run_stages(chosen: Sequence[Stage], plant: Plant, executor: Executor, after: Runs = (), round: int = 0) -> Runs:
    """The runs of `after`, then those of these stages on top of them. Stages after one that fails are skipped."""
    runs = after
    for stage in chosen:
        if halted := failure(runs):
            reason = f"Stage {halted.stage} is {halted.outcome.status}."
            runs += (StageRun(stage.name, round, Outcome.skipped(reason)),)
            continue
        known = {**plant.tables, **written(runs)}
        read = {name: known[name] for name in tables_read(stage, plant) if name in known}
        runs += (executor(stage, read, plant.settings, round),)
    return runs


def failure(runs: Iterable[StageRun]) -> StageRun | None:
    return next((run for run in runs if run.outcome.status in ("infeasible", "unsolved")), None)


def written(runs: Iterable[StageRun]) -> Frames:
    return {name: frame for run in runs for name, frame in run.outcome.tables.items()}


def _stage_row(run: StageRun) -> dict[str, object]:
    own = {"stage": run.stage, "round": run.round, "seconds": run.seconds, "cached": run.cached}
    return {name: own[name] if name in own else getattr(run.outcome, name) for name in TABLES["stages"].types}
