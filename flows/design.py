"""The design flow: every stage as a Prefect task, through the cache, into the store."""

from collections.abc import Mapping
from typing import Any

from prefect import flow

from cellwright.flows.pipeline import Pipeline, raise_if_infeasible, require_design
from cellwright.flows.progress import Progress
from cellwright.flows.recorder import Recorder
from cellwright.flows.stage_tasks import TaskRunner
from cellwright.flows.summaries import summarised
from cellwright.flows.tracking import finish, named_after_plant, publish_design, read_when_settled
from cellwright.schemas.plant import Plant, Result
from cellwright.store.store import Store
from cellwright.store.writer import writing


@flow(name="design", flow_run_name=named_after_plant)
def design(
    plant: str, store: str | None = None, until: str | None = None, settings: dict[str, Any] | None = None
) -> str | None:
    """Design the plant at this path, and return the run's id."""
    result = design_plant(read_when_settled(plant, settings), Store(store), until, settings or {}, Progress())
    return require_design(result).run


def design_plant(
    plant: Plant, store: Store, until: str | None, overrides: Mapping[str, Any], progress: Progress
) -> Result:
    """Design a plant that has been read, and store the run. `overrides` are recorded, and already in its settings."""
    with writing(store) as writer:
        runner = TaskRunner(Recorder(writer, plant, "design", overrides), progress)
        result = run_pipeline(Pipeline(plant, until, runner))
        result = finish(runner.recorder, summarised(result, runner))
    publish_design(result)
    return raise_if_infeasible(result)


def run_pipeline(pipeline: Pipeline) -> Result:
    """Each stage is a task. It is handed the stored tables that `tasks/<stage>` declares, which draws the DAG."""
    pipeline.run("variants")  # the routing of each part that has several
    pipeline.run("demand")  # pieces and batches of each part and step
    pipeline.run("workload")  # the time that each operation needs
    pipeline.run("lead_time_target")  # the units that `selection.lead_time` takes
    pipeline.run("selection")  # the machines to have
    pipeline.run("loading")  # the operations that each unit is tooled for
    pipeline.run("dissimilarity")  # how related the units are
    pipeline.run("cells")  # cells and part families,
    pipeline.run("tandem")  # or cells and their sites, for tandem vehicles
    pipeline.run("layout")  # where each unit stands
    pipeline.run("sequencing")  # the order of steps, where it is free
    pipeline.run("routing")  # routes and fleet; `improve.rounds` goes back to the cells from here
    pipeline.run("remedies")  # the work that those routes take out of its cell, and its cures
    pipeline.run("evaluation")  # throughput and flow time
    pipeline.run("lead_times")  # how long each part takes, and where it waits; `selection.lead_time` may go back
    pipeline.run("speedups")  # the changes that would shorten that most
    pipeline.run("risks")  # what the loss of each unit would cost
    pipeline.run("baseline")  # today's floor, or a functional one
    pipeline.run("comparison")  # the design against that
    pipeline.run("traffic")  # the paths that loads take, and how busy each aisle is
    pipeline.run("options")  # the ways from today's floor, and what each costs and pays
    pipeline.run("staffing")  # the people that each cell needs
    return pipeline.result()
