"""Starts each flow for a user who is waiting. What can be refused is refused before Prefect is even imported."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from cellwright.flows import pipeline
from cellwright.flows.compiling import compiling_ahead, likely_kernels
from cellwright.flows.progress import Progress
from cellwright.intake import read_plant
from cellwright.schemas.plant import Result
from cellwright.store.store import Store

StorePlace = str | PathLike[str] | None


def design(
    plant: Path, store: StorePlace, until: str | None, settings: Mapping[str, Any], progress: Progress
) -> Result:
    """The flow behind `cellwright run`."""
    loaded, place = read_plant(plant, settings), Store(store)
    stages = pipeline.needed(loaded, until)
    pipeline.check_solver(loaded)

    with compiling_ahead(likely_kernels(loaded, stages), progress):
        from cellwright.flows.connection import run_as_flow
        from cellwright.flows.design import design as deployed
        from cellwright.flows.design import design_plant

        parameters = _parameters(plant, place, settings, until=until)
        body = partial(design_plant, loaded, place, until, settings, progress)
        return run_as_flow(deployed, parameters, body, progress)


def replan(
    plant: Path, store: StorePlace, start: str | None, settings: Mapping[str, Any], progress: Progress
) -> Result:
    """The flow behind `cellwright replan`."""
    from cellwright.flows.connection import run_as_flow
    from cellwright.flows.replan import plan_replan, run_replan
    from cellwright.flows.replan import replan as deployed

    place = Store(store)
    planned = plan_replan(lambda overrides: read_plant(plant, overrides), place, start, settings)
    parameters = _parameters(plant, place, settings, start=start)
    return run_as_flow(deployed, parameters, lambda: run_replan(planned, place, progress), progress)


def sweep(
    plant: Path,
    experiment: Path,
    store: StorePlace,
    dask: str | None,
    processes: int | None,
    settings: Mapping[str, Any],
    progress: Progress,
) -> Result:
    """The flow behind `cellwright sweep`."""
    from cellwright.flows.connection import run_as_flow
    from cellwright.flows.sweep import plan_sweep, run_sweep
    from cellwright.flows.sweep import sweep as deployed

    planned, place = plan_sweep(read_plant(plant, settings), experiment, settings), Store(store)
    parameters = _parameters(plant, place, settings, experiment=str(experiment), dask=dask)
    kernels = [] if dask else likely_kernels(planned.plant, pipeline.needed(planned.plant, None))
    with compiling_ahead(kernels, progress):
        return run_as_flow(deployed, parameters, lambda: run_sweep(planned, place, dask, processes, progress), progress)


def _parameters(plant: Path, store: Store, settings: Mapping[str, Any], **others: str | None) -> dict[str, Any]:
    """As the deployed flows take them, for Prefect's UI."""
    return {"plant": str(plant), "store": str(store.root), "settings": dict(settings), **others}
