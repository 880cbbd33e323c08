"""Each stage as a named Prefect task, which takes references to stored tables and returns others.

Prefect draws an edge wherever one task's result is another's argument. The cache is our own, in `Recorder`: Prefect's
misses changed helpers and damaged files.
"""

import sys
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.runtime import task_run
from prefect.states import Completed

from cellwright.flows.execute import StageRun
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder, References
from cellwright.schemas.plant import Frames, StoredTable
from cellwright.schemas.settings import Settings
from cellwright.tasks import Stage


class Written(list[StoredTable]):
    """A task's result. It is a list because Prefect tracks a result's members, but nothing deeper."""

    def __init__(self, run: StageRun) -> None:
        super().__init__(run.stored)
        self.run = run


class TaskRunner:
    """An `Executor` that runs each stage as its task, and records it."""

    def __init__(self, recorder: Recorder, progress: Progress) -> None:
        self.recorder, self._progress = recorder, progress
        # By the frame's id: the very reference that a task returned, since Prefect knows a result by its identity.
        self._returned = WeakValueDictionary[int, StoredTable]()

    def __call__(self, stage: Stage, tables: Frames, settings: Settings, round: int) -> StageRun:
        self._progress.stage_started(stage.name, round)
        reads = {name: self._returned.get(id(f)) or self.recorder.writer.put_table(f) for name, f in tables.items()}
        written: Written = stage_task(stage)(self, reads, settings, round).result()
        self._returned.update((id(table.frame), table) for table in written)
        self._progress.stage_finished(written.run)
        return written.run


@cache
def stage_task(stage: Stage) -> Task[..., Any]:
    """The stage's task, described by the docstring of its module."""

    def run(runner: TaskRunner, reads: References, settings: Settings, round: int) -> State[Written]:
        done = runner.recorder.execute(stage, reads, settings, round)
        return Completed(name="Cached" if done.cached else "Completed", message=done.outcome.status, data=Written(done))

    def run_name() -> str:
        parameters = task_run.get_parameters()
        label, round = parameters["runner"].recorder.label, parameters["round"]
        qualifiers = [text for text in (label, round and f"round {round}") if text]
        return f"{stage.name} ({', '.join(qualifiers)})" if qualifiers else stage.name

    about = sys.modules[stage.run.__module__].__doc__
    return Task(run, stage.name, about, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)
