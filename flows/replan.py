"""The replan flow: today's data against the standing design, into a list of changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from uuid import UUID

from filelock import FileLock
from prefect import flow, get_client
from prefect.client.schemas.objects import State
from prefect.events import emit_event
from prefect.runtime import flow_run
from prefect.states import Completed

from cellwright.flows import pipeline
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder
from cellwright.flows.replanning import replan as propose
from cellwright.flows.replanning.standing import Standing, from_current, from_run
from cellwright.flows.stage_tasks import TaskRunner
from cellwright.flows.summaries import summarised
from cellwright.flows.tracking import finish, named_after_plant, publish_design, read_when_settled
from cellwright.schemas.plant import Assumption, Plant, Result
from cellwright.store.acceptance import standing_of
from cellwright.store.attempts import Attempting
from cellwright.store.identity import Identity
from cellwright.store.manifest import file_hashes, sha256
from cellwright.store.store import Store
from cellwright.store.writer import writing


@dataclass(frozen=True)
class PlannedReplan:
    """Today's plant, the design that it starts from, and the settings that were overridden."""

    today: Plant
    standing: Standing
    overrides: Mapping[str, Any]


@flow(name="replan", flow_run_name=named_after_plant)
def replan(
    plant: str, store: str | None = None, start: str | None = None, settings: dict[str, Any] | None = None
) -> str | State[None] | None:
    """Replan the plant at this path, and return the run's id. A run that a later one has overtaken is skipped."""
    place = Store(store)
    with writing(place) as writer, Attempting(writer, "replan", named_after_plant(), plant) as attempt:
        planned = plan_replan(lambda overrides: read_when_settled(plant, overrides), place, start, settings or {})
        attempt.note(plant=planned.today.name)
        with _one_at_a_time(place, planned.today):
            if _overtaken(place, planned, _due()):
                return Completed(name="Skipped", message="The same replan has run since this one fell due.")
            result = _stored_replan(planned, place, Progress())
        attempt.note(run=result.run)
        _announce_changes(pipeline.require_design(result))
        return result.run


def plan_replan(
    read: Callable[[dict[str, Any]], Plant], store: Store, start: str | None, overrides: Mapping[str, Any]
) -> PlannedReplan:
    """Settings that the standing run overrode stay overridden, unless they are set again."""
    today = read(dict(overrides))
    accepted = None if start else standing_of(store, today)
    run = accepted.run if accepted else start
    if not run:
        return PlannedReplan(today, from_current(today), overrides)
    manifest = store.manifest(run)
    manifest.require_design()
    merged = {**manifest.overrides_for(today.place), **overrides}
    today = today if merged == overrides else read(merged)
    if accepted and not accepted.identity.is_surely(Identity.of(today)):
        note = (
            f"Run {run}, read from {accepted.place or 'an unknown place'}, is taken for this plant's, as its name, "
            f"parts and machines agree. `cellwright accept {run} --plant PLANT` confirms that."
        )
        today = replace(today, assumptions=(*today.assumptions, Assumption("name", note, "warning")))
    return PlannedReplan(today, from_run(store.result(manifest), today), merged)


def run_replan(planned: PlannedReplan, store: Store, progress: Progress) -> Result:
    """Find the changes, and store the run."""
    return pipeline.raise_if_infeasible(_stored_replan(planned, store, progress))


def _stored_replan(planned: PlannedReplan, store: Store, progress: Progress) -> Result:
    pipeline.check_solver(planned.today)
    with writing(store) as writer, _one_at_a_time(store, planned.today):
        parent = planned.standing.run.run if planned.standing.run else None
        recorder = Recorder(writer, planned.today, "replan", planned.overrides, parent=parent)
        progress.say("Trying changes to the standing design.")
        runner = TaskRunner(recorder, Progress())
        result = finish(recorder, summarised(propose(planned.today, planned.standing, runner), runner))
    publish_design(result)
    return result


def _announce_changes(result: Result) -> None:
    """An event for Prefect's automations, unless there is nothing to change."""
    if counts := result.table("changes")["action"].value_counts().sort("action").rows():
        emit_event(
            "cellwright.replan.changes",
            {"prefect.resource.id": f"cellwright.plant.{result.plant}", "prefect.resource.name": result.plant},
            payload={
                "run": result.run,
                "changes": ", ".join(f"{action} {count}" for action, count in counts),
                "report": str(result.report),
            },
        )


def _one_at_a_time(store: Store, plant: Plant) -> FileLock:
    return store.lock(f"replan-{sha256(plant.name.encode())[:16]}")


def _due() -> datetime:
    """When this flow run fell due. Its expected start stays as it first was, even if it has been rescheduled."""
    states = get_client(sync_client=True).read_flow_run_states(UUID(flow_run.get_id()))
    times = [state.state_details.scheduled_time for state in states if state.is_scheduled()]
    return (times and times[-1]) or flow_run.get_scheduled_start_time()


def _overtaken(store: Store, planned: PlannedReplan, due: datetime) -> bool:
    plant = Identity.of(planned.today)
    last = next((m for m in store.manifests() if m.kind == "replan" and plant.is_surely(m.identity)), None)
    if last is None or last.status != "done":
        return False
    same_files = last.files == file_hashes(planned.today.files)
    return last.started >= due and same_files and last.overrides == planned.overrides
