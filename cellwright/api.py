"""The Python interface."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cellwright.flows import launch, pipeline
from cellwright.flows.progress import Progress
from cellwright.flows.summaries import with_summary
from cellwright.intake import read_plant
from cellwright.schemas.plant import Result

Place = str | PathLike[str]


def solve(plant: Place, stage: str | None = None, *, settings: Mapping[str, Any] | None = None) -> Result:
    """Run `stage` and those that it needs (all stages by default), with no server and no store.

    `settings` overrides `plant.yaml` by dotted keys, such as `{"cells.max_size": 6}`.
    Raises `InputError` for bad input, and `Infeasible` for a plant or given plan that breaks a limit.
    """
    return pipeline.raise_if_infeasible(with_summary(pipeline.solve(read_plant(Path(plant), settings), stage)))


def run(
    plant: Place, *, store: Place | None = None, until: str | None = None, settings: Mapping[str, Any] | None = None
) -> Result:
    """As `solve`, but as a Prefect flow whose stages are cached and whose result is stored, with a report."""
    return launch.design(Path(plant), store, until, settings or {}, Progress())
