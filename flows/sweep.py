"""The sweep flow: every scenario of an experiment as a run of its own, and one table that compares them."""

import contextvars
import itertools
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from prefect import flow
from prefect.runtime import flow_run

from cellwright.flows.design import run_pipeline
from cellwright.flows.pipeline import Pipeline
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder, whole_code
from cellwright.flows.robustness import demand_met, operate
from cellwright.flows.scenarios import Scenario, scenarios
from cellwright.flows.stage_tasks import TaskRunner
from cellwright.flows.summaries import stored_result, summarised, with_summary
from cellwright.flows.tracking import finish, named_after_plant, publish, read_when_settled
from cellwright.flows.walk import gathered
from cellwright.flows.workers import Workers, WorkersLost, dask_workers, local_workers
from cellwright.intake.experiment import read_experiment
from cellwright.report.headline import figures
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CellwrightError
from cellwright.schemas.plant import Plant, Result
from cellwright.store.manifest import Damaged, canonical, file_hashes, sha256
from cellwright.store.store import Store
from cellwright.store.writer import writing

Row = dict[str, Any]

# Scenarios wait for stages that they share, so more must be under way than there are workers.
_SCENARIOS_PER_WORKER = 4


@dataclass(frozen=True)
class Sweep:
    """`plant.files` includes the experiment's file."""

    name: str
    plant: Plant
    scenarios: list[Scenario]
    overrides: Mapping[str, Any]


@flow(name="sweep", flow_run_name=named_after_plant)
def sweep(
    plant: str,
    experiment: str,
    store: str | None = None,
    dask: str | None = None,
    settings: dict[str, Any] | None = None,
) -> str | None:
    """Run the experiment on the plant, and return the sweep's run id."""
    planned = plan_sweep(read_when_settled(plant, settings), Path(experiment), settings or {})
    return require_all(run_sweep(planned, Store(store), dask, None, Progress())).run


def plan_sweep(plant: Plant, file: Path, overrides: Mapping[str, Any]) -> Sweep:
    """Read the experiment, and make its scenarios."""
    experiment, content = read_experiment(file)
    plant = replace(plant, files={**plant.files, f"experiment/{file.name}": content})
    return Sweep(file.stem, plant, scenarios(plant, experiment), overrides)


def require_all(result: Result) -> Result:
    """An infeasible scenario is a result; one that could not be run is not."""
    if failed := result["scenarios"].filter(status="failed").select("scenario", "note").rows():
        raise CellwrightError("\n".join(f"Scenario {name} failed: {note}" for name, note in failed))
    return result


def run_sweep(planned: Sweep, store: Store, dask: str | None, processes: int | None, progress: Progress) -> Result:
    """Design the scenarios side by side, and store them and the sweep."""
    plant = planned.plant
    identity = _id(plant.place, file_hashes(plant.files), plant.settings.model_dump(mode="json"), whole_code())
    with (
        writing(store) as writer,
        store.lock(f"sweep-{identity}"),
        dask_workers(dask) if dask else local_workers(processes) as workers,
    ):
        # A sweep that was cut short left no manifest, so it gets the same id again and finds its finished scenarios.
        finished = store.manifest_paths()
        run = next(name for attempt in itertools.count() if (name := _id(identity, attempt)) not in finished)
        recorder = Recorder(writer, plant, "sweep", planned.overrides, planned.name, compute=workers.execute, run=run)
        rows = _side_by_side(lambda scenario: _run_scenario(recorder, scenario, progress), planned.scenarios, workers)
        tables = {
            "scenarios": _with_front(_frame("scenarios", (row for row, _ in rows))),
            "robustness": _frame("robustness", (row for _, others in rows for row in others)),
        }
        result = gathered(plant, ())
        result = finish(recorder, replace(result, tables={**result, **tables}))
    counts = tables["scenarios"]["status"].value_counts(sort=True).rows()
    publish(
        f"Sweep {planned.name} of {plant.name}", [(status, f"{count} scenarios") for status, count in counts], result
    )
    return result


def _side_by_side(
    run: Callable[[Scenario], tuple[Row, list[Row]]], every: list[Scenario], workers: Workers
) -> list[tuple[Row, list[Row]]]:
    threads = ThreadPoolExecutor(_SCENARIOS_PER_WORKER * workers.count)
    try:
        # Each thread takes a copy of the context, which is how Prefect knows the flow that a task belongs to.
        futures = [threads.submit(contextvars.copy_context().run, run, scenario) for scenario in every]
        return [future.result() for future in futures]
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _run_scenario(sweep: Recorder, scenario: Scenario, progress: Progress) -> tuple[Row, list[Row]]:
    """The scenario's row of `scenarios`, and its rows of `robustness`."""
    row = {"scenario": scenario.name, "design": scenario.design, "demand": scenario.demand}
    described: Row = {**row, "seed": scenario.plant.settings.seed}
    try:
        result = _design(sweep, scenario)
        others = [_fare(sweep, scenario, result, demand) for demand in scenario.variants if result.status == "done"]
    except WorkersLost:
        raise
    except CellwrightError as error:
        progress.say(f"{scenario.name}: failed")
        return described | {"status": "failed", "note": str(error)}, []
    progress.say(f"{scenario.name}: {result.status}")
    causes = [*result["violations"]["cure"], *result["stages"].filter(status="unsolved", round=0)["note"]]
    described |= {"scenario_run": result.run, "status": result.status, "note": " ".join(causes) or None}
    return described | (figures(result) if result.status == "done" else {}), others


def _design(sweep: Recorder, scenario: Scenario) -> Result:
    run, store = _id(sweep.run, scenario.name), sweep.writer.store
    overrides = {**sweep.overrides, **scenario.overrides}
    recorder = Recorder(
        sweep.writer, scenario.plant, "scenario", overrides, scenario.name, sweep.run, sweep.compute, run
    )
    if earlier := store.manifest_paths().get(run):
        with suppress(Damaged):
            return stored_result(store, store.manifest(run))
        earlier.unlink()
    runner = TaskRunner(recorder, Progress())
    result = summarised(run_pipeline(Pipeline(scenario.plant, None, runner)), runner)
    sweep.writer.put_manifest(recorder.manifest(result, flow_run.get_id()))
    return replace(result, run=run)


def _fare(sweep: Recorder, scenario: Scenario, design: Result, demand: str) -> Row:
    share, result = demand_met(design), design
    if demand != scenario.demand:
        share, result = operate(design, scenario.variants[demand], TaskRunner(sweep, Progress()))
    status = "infeasible" if share is not None and share < 1 else result.status
    row = {"scenario": scenario.name, "demand": demand, "status": status, "demand_met": share}
    return row | (figures(with_summary(result)) if status == "done" else {})


def _with_front(table: pl.DataFrame) -> pl.DataFrame:
    """Designs compete only under the same demand. A figure that is unknown decides nothing."""
    merits = {"investment": 1, "travel_distance": 1, "throughput": -1}
    costs = table.filter(status="done").select(
        "scenario", "demand", *((pl.col(name) * sign).round_sig_figs(9) for name, sign in merits.items())
    )
    beaten = costs.join(costs, on="demand").filter(
        pl.all_horizontal((pl.col(f"{name}_right") <= pl.col(name)).fill_null(True) for name in merits),
        pl.any_horizontal(pl.col(f"{name}_right") < pl.col(name) for name in merits),
    )
    return table.with_columns(
        on_front=(pl.col("status") == "done") & ~pl.col("scenario").is_in(beaten["scenario"].implode())
    )


def _frame(name: str, rows: Iterable[Row]) -> pl.DataFrame:
    table = TABLES[name]
    frame = table.conform(pl.DataFrame([[row.get(c) for c in table.types] for row in rows], table.types, orient="row"))
    table.validate(frame)
    return frame


def _id(*parts: object) -> str:
    return sha256(canonical(parts))[:12]
