"""The design flow: every stage as a task, through the cache, into the store."""

from collections.abc import Mapping
from typing import Any

from prefect import flow

from cellwright.flows import pipeline
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder
from cellwright.flows.tracking import as_tasks, finish, publish_design, read_when_settled
from cellwright.schemas.plant import Plant, Result
from cellwright.store.store import Store
from cellwright.store.writer import writing


@flow(name="design")
def design(
    plant: str, store: str | None = None, until: str | None = None, settings: dict[str, Any] | None = None
) -> str | None:
    """Design the plant at this path, and return the run's id."""
    result = design_plant(read_when_settled(plant, settings), Store(store), until, settings or {}, Progress())
    return pipeline.require_design(result).run


def design_plant(
    plant: Plant, store: Store, until: str | None, overrides: Mapping[str, Any], progress: Progress
) -> Result:
    with writing(store) as writer:
        recorder = Recorder(writer, plant, "design", overrides)
        result = finish(recorder, pipeline.design(plant, until, as_tasks(recorder, progress)).result())
    publish_design(result)
    return pipeline.raise_if_infeasible(result)
