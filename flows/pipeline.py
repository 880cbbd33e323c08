"""The stages in order, which of them a question needs, and a whole design."""

from functools import cache
from importlib import import_module

from cellwright.flows.execute import Executor, execute
from cellwright.flows.improve import improve
from cellwright.flows.walk import Design, run_stages, tables_read
from cellwright.schemas.errors import CellwrightError, Infeasible, InputError, Violation, nearest
from cellwright.schemas.plant import Plant, Result
from cellwright.tasks import Stage

_MODULES = (
    "demand",
    "workload",
    "selection",
    "loading",
    "dissimilarity",
    "cells",
    "tandem",
    "layout",
    "sequencing",
    "routing",
    "evaluation",
    "risks",
    "baseline",
    "comparison",
)


@cache
def stages() -> dict[str, Stage]:
    """Every stage by name, each after those whose tables it reads."""
    return {name: import_module(f"cellwright.tasks.{name}").STAGE for name in _MODULES}


def needed(plant: Plant, until: str | None) -> list[Stage]:
    """The stage `until` and those that it needs; all stages without it."""
    every = list(stages().values())
    if until is None:
        return every
    if until not in stages():
        raise InputError(f"There is no stage {until}. Did you mean {nearest(until, stages(), 0)}?")
    chosen: list[Stage] = []
    wanted: set[str] = set()
    for stage in reversed(every):
        active = not stage.inactive(plant.settings)
        if stage.name == until or (active and (stage.replaces == until or wanted & set(stage.writes))):
            chosen.append(stage)
            wanted.update(tables_read(stage, plant))
    return chosen[::-1]


def design(plant: Plant, until: str | None = None, executor: Executor = execute) -> Design:
    """Run the stages in order. `executor` is how one is run: directly, or as a cached Prefect task."""
    check_solver(plant)
    chosen = needed(plant, until)
    decided = next((index + 1 for index, stage in enumerate(chosen) if stage.name == "routing"), 0)
    first_pass = run_stages(chosen[:decided], plant, executor)
    rounds, best = improve(chosen[:decided], plant, executor, first_pass) if decided else ((), ())
    kept = run_stages(chosen[decided:], plant, executor, best)
    return Design(plant, first_pass + rounds + kept[decided:], kept)


def check_solver(plant: Plant) -> None:
    if plant.settings.solver != "highs":
        from cellwright.solvers.milp import require_solver

        require_solver(plant.settings.solver)


def raise_if_infeasible(result: Result) -> Result:
    if result.status == "infeasible":
        raise Infeasible([Violation(**row) for row in result["violations"].iter_rows(named=True)], result)
    return result


def require_design(result: Result) -> Result:
    """For unattended runs, where a stage that found nothing must not pass for success."""
    if result.status == "unsolved":
        stage, note = result["stages"].filter(status="unsolved").select("stage", "note").row(0)
        raise CellwrightError(f"Stage {stage} is unsolved. {note}")
    return raise_if_infeasible(result)
