"""Runs a list of stages in order, and gathers what they made into a result."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

import polars as pl

from cellwright.factory.part_order import part_order
from cellwright.factory.variants import with_variants
from cellwright.flows.execute import Executor, StageRun
from cellwright.flows.lead_time import with_planned_loads
from cellwright.flows.overtime import with_overtime
from cellwright.schemas.catalog import PART_ORDER, TABLES
from cellwright.schemas.plant import Assumption, Frames, Plant, Result
from cellwright.tasks import Outcome, Stage

Runs = tuple[StageRun, ...]


def gathered(plant: Plant, kept: Runs, every: Runs = ()) -> Result:
    """The result that the tables of `kept` make up. `every` has the rows of `stages`, if more runs were tried."""
    notes: dict[Assumption, str] = dict.fromkeys(plant.assumptions, "input")
    for run in kept:
        for assumption in run.outcome.assumptions:
            notes.setdefault(assumption, run.stage)
    described = {
        "stages": [_stage_row(run) for run in every or kept],
        "assumptions": [{"stage": stage, **asdict(note)} for note, stage in notes.items()],
        "violations": [asdict(violation) for run in kept for violation in run.outcome.violations],
    }
    tables = {name: pl.DataFrame(rows, TABLES[name].types) for name, rows in described.items()}
    return Result(plant.name, plant.settings, {**plant.tables, **written(kept), **tables})


def tables_read(stage: Stage, plant: Plant) -> list[str]:
    """The tables that the stage declares, less those that this plant lets it do without."""
    ignored = stage.columns if stage.inactive(plant.settings) else stage.ignores(plant)
    return [name for name in stage.columns if name not in ignored]


def run_stages(chosen: Sequence[Stage], plant: Plant, executor: Executor, after: Runs = (), round: int = 0) -> Runs:
    """The runs of `after`, then those of these stages on top of them. Stages after a dead end are skipped.

    A stage gets only the routings that `variants` has chosen. After an overloaded selection, it gets capacities
    that include the overtime, unless it reads `overloads`.
    """
    runs = after
    for stage in chosen:
        if halted := dead_end(runs):
            reason = f"Stage {halted.stage} is {halted.outcome.status}."
            runs += (StageRun(stage.name, round, Outcome.skipped(reason)),)
            continue
        known: Frames = with_variants({**plant.tables, PART_ORDER: part_order(plant.tables), **written(runs)})
        if "overloads" not in stage.columns:
            known = with_planned_loads(with_overtime(known))
        read = {name: known[name] for name in tables_read(stage, plant) if name in known}
        runs += (executor(stage, read, plant.settings, round),)
    return runs


def failure(runs: Iterable[StageRun]) -> StageRun | None:
    """The first run that found no plan within the limits."""
    return next((run for run in runs if run.outcome.status in ("infeasible", "unsolved")), None)


def dead_end(runs: Iterable[StageRun]) -> StageRun | None:
    """The first failure that leaves nothing to go on with. A selection that is overloaded or slow has machines."""
    in_time = (run for run in runs if {violation.limit for violation in run.outcome.violations} != {"lead_time"})
    return failure(run for run in in_time if not len(run.outcome.tables.get("overloads", ())))


def written(runs: Iterable[StageRun]) -> Frames:
    """Each table as the last of these runs to write it left it."""
    return {name: frame for run in runs for name, frame in run.outcome.tables.items()}


def _stage_row(run: StageRun) -> dict[str, object]:
    own = {"stage": run.stage, "round": run.round, "seconds": run.seconds, "cached": run.cached}
    return {name: own[name] if name in own else getattr(run.outcome, name) for name in TABLES["stages"].types}
