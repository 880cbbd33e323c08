"""Each stage as a named Prefect task, which takes references to stored tables and returns others.

Prefect draws an edge wherever one task's result is another's argument. The cache is our own, in `Recorder`: Prefect's
misses changed helpers and damaged files.
"""

import sys
from dataclasses import dataclass
from functools import cache
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.runtime import task_run
from prefect.states import Completed
from prefect.utilities.annotations import quote

from cellwright.flows.execute import StageRun
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder
from cellwright.schemas.plant import Frames
from cellwright.schemas.settings import Settings
from cellwright.tasks import Stage


@dataclass(frozen=True)
class StoredTable:
    """A reference to a table in the store."""

    name: str
    digest: str


class StageOutput(list[StoredTable]):
    """A task's result. It is a list because Prefect tracks a result's members, but nothing deeper."""

    def __init__(self, tables: list[StoredTable], run: StageRun) -> None:
        super().__init__(tables)
        self.run = run


class TaskRunner:
    """An `Executor` that runs each stage as its task, and records it."""

    def __init__(self, recorder: Recorder, progress: Progress) -> None:
        self.recorder, self._progress = recorder, progress
        # Prefect knows a task's result by its identity, so the next task must get that very object.
        self._returned: dict[StoredTable, StoredTable] = {}

    def __call__(self, stage: Stage, tables: Frames, settings: Settings, round: int) -> StageRun:
        """Run the stage's task on references to these tables."""
        self._progress.stage_started(stage.name, round)
        reads = {name: self._returned.get(table, table) for name, table in self.references(tables).items()}
        # Unquoted, every setting would be searched for the results of other tasks.
        output: StageOutput = stage_task(stage)(self, reads, quote(settings), round).result()
        self._returned |= {table: table for table in output}
        self._progress.stage_finished(output.run)
        return output.run

    def references(self, tables: Frames) -> dict[str, StoredTable]:
        """Store those that are not stored yet. A table of the round before goes by the name it was written under."""
        put = self.recorder.writer.put_table
        return {name: StoredTable(name.removeprefix("previous."), put(frame)) for name, frame in tables.items()}


@cache
def stage_task(stage: Stage) -> Task[..., Any]:
    """The stage's task, described by the docstring of its module."""

    def run(runner: TaskRunner, reads: dict[str, StoredTable], settings: Settings, round: int) -> State[StageOutput]:
        tables = {name: runner.recorder.writer.get_table(name, table.digest) for name, table in reads.items()}
        done = runner.recorder.execute(stage, tables, settings, round)
        output = StageOutput(list(runner.references(done.outcome.tables).values()), done)
        return Completed(name="Cached" if done.cached else "Completed", message=done.outcome.status, data=output)

    def run_name() -> str:
        parameters = task_run.get_parameters()
        label, round = parameters["runner"].recorder.label, parameters["round"]
        qualifiers = [text for text in (label, round and f"round {round}") if text]
        return f"{stage.name} ({', '.join(qualifiers)})" if qualifiers else stage.name

    about = sys.modules[stage.run.__module__].__doc__
    return Task(run, stage.name, about, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)
