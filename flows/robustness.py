"""How a finished design fares under another demand: same machines, tools, cells and floor, but new routes."""

from dataclasses import replace

from cellwright.factory.plans import as_given
from cellwright.flows.execute import Executor
from cellwright.flows.pipeline import stages
from cellwright.flows.walk import gathered, run_stages
from cellwright.schemas.plant import Plant, Result

_HELD = ("variants", "selection", "units", "loading", "magazines", "dissimilarity", "layout", "floor", "queues")


def operate(design: Result, plant: Plant, executor: Executor) -> tuple[float | None, Result]:
    """The share of the plant's demand that the design can make, and its routes if that is all of it."""
    inputs = {name: frame for name, frame in plant.tables.items() if name.startswith("input.")}
    held = {name: design[name] for name in _HELD if name in design}
    plant = replace(plant, tables={**inputs, **held, **as_given(design, "cells", "tandem")})
    runs = run_stages([stages()[name] for name in ("demand", "workload", "risks")], plant, executor)
    share = demand_met(gathered(plant, runs))
    if share is None or share >= 1:
        runs = run_stages(
            [stages()[name] for name in ("cells", "tandem", "sequencing", "routing")], plant, executor, runs
        )
    return share, gathered(plant, runs)


def demand_met(result: Result) -> float | None:
    """The share of demand that the whole plant can make, if `risks` has run."""
    risks = result.table("risks")
    whole_plant = risks.filter(risks["unit"].is_null())["demand_met"]
    return float(whole_plant[0]) if len(whole_plant) else None
