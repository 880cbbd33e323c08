"""What every flow shares: its name, reading the plant, and the last step that makes a run exist."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import httpx
from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State, TaskRun
from prefect.runtime import flow_run

from cellwright.flows.pages import write_page
from cellwright.flows.recorder import Recorder
from cellwright.intake import read_plant
from cellwright.report.headline import headline
from cellwright.schemas.errors import UnsettledInput
from cellwright.schemas.plant import Plant, Result


def named_after_plant() -> str:
    """The name of the flow run in Prefect's UI."""
    path = Path(flow_run.get_parameters()["plant"]).resolve()
    return path.stem if path.is_file() else path.name


def _unsettled(task: object, task_run: TaskRun, state: State[Any]) -> bool:
    return isinstance(state.data, UnsettledInput)


@task(name="read", retries=4, retry_delay_seconds=[2, 5, 15, 60], retry_condition_fn=_unsettled, persist_result=False)
def read_when_settled(plant: str, settings: dict[str, Any] | None) -> Plant:
    """For unattended runs, which may start while an export is being written."""
    return read_plant(Path(plant), settings)


def finish(recorder: Recorder, result: Result) -> Result:
    """Store the run with its report."""
    writer = recorder.writer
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
    """Show the first screen in Prefect's UI."""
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
