"""What every flow shares: stages as Prefect tasks, and the last step that makes a run exist."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.runtime import flow_run
from prefect.states import Completed

from cellwright.flows.execute import Executor, StageRun
from cellwright.flows.pages import write_page
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder
from cellwright.flows.summaries import with_summary
from cellwright.intake import read_plant
from cellwright.report.headline import headline
from cellwright.schemas.errors import UnsettledInput
from cellwright.schemas.plant import Frames, Plant, Result
from cellwright.schemas.settings import Settings
from cellwright.tasks import Stage


def as_tasks(recorder: Recorder, progress: Progress) -> Executor:
    """Runs each stage as a Prefect task. The cache is our own: Prefect's misses changed helpers and damaged files."""

    def execute(stage: Stage, tables: Frames, settings: Settings, round: int) -> StageRun:
        runs: list[StageRun] = []
        qualifiers = [text for text in (recorder.label, round and f"round {round}") if text]
        title = f"{stage.name} ({', '.join(qualifiers)})" if qualifiers else stage.name

        @task(name=stage.name, task_run_name=lambda: title, cache_policy=NO_CACHE, persist_result=False)
        def tracked() -> State[None]:
            runs.append(recorder.execute(stage, tables, settings, round))
            return Completed(name="Cached" if runs[0].cached else "Completed", message=runs[0].outcome.status)

        progress.stage_started(stage.name, round)
        tracked()
        progress.stage_finished(runs[0])
        return runs[0]

    return execute


def read_when_settled(plant: str, settings: dict[str, Any] | None) -> Plant:
    """For unattended runs, which may start while an export is being written."""
    plants: list[Plant] = []

    @task(
        name="read", retries=4, retry_delay_seconds=[2, 5, 15, 60], retry_condition_fn=_unsettled, persist_result=False
    )
    def read() -> None:
        plants.append(read_plant(Path(plant), settings))

    read()
    return plants[0]


def _unsettled(task: object, task_run: TaskRun, state: State[Any]) -> bool:
    return isinstance(state.data, UnsettledInput)


def finish(recorder: Recorder, result: Result) -> Result:
    """Store the run with its report."""
    writer, result = recorder.writer, with_summary(result)
    manifest = recorder.manifest(result, flow_run.get_id())
    result = replace(result, run=manifest.run, report=writer.store.report_path(manifest.run))
    try:
        with writer.staged(writer.store.report_path(manifest.run)) as page:
            write_page(result, manifest, page)
    finally:
        # A design is worth keeping even if its page cannot be written.
        writer.put_manifest(manifest)
    return result


def publish_design(result: Result) -> None:
    summary = headline(result)
    publish(summary.title, summary.findings, result)


def publish(title: str, findings: Iterable[tuple[str, str]], result: Result) -> None:
    """A summary artifact. The run is already stored, so a server that has gone is no reason to fail here."""
    topics = [*findings, ("Run", str(result.run)), ("Report", str(result.report))]
    lines = [f"# {_plain(title)}", "", *(f"- **{_plain(topic)}:** {_plain(text)}" for topic, text in topics)]
    with suppress(httpx.HTTPError):
        create_markdown_artifact("\n".join(lines), key="summary")


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>&#|~!:])", r"\\\1", " ".join(text.split()))
