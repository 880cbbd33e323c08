"""The stages in order, which of them a question needs, and a run through them. Nothing here needs Prefect."""

from functools import cache
from importlib import import_module

from cellwright.flows.execute import Executor, execute
from cellwright.flows.improve import improve
from cellwright.flows.lead_time import MOST_ROUNDS, aiming_lower, misses_target
from cellwright.flows.walk import Runs, failure, gathered, run_stages, tables_read, written
from cellwright.schemas.errors import CellwrightError, Infeasible, InputError, Violation, nearest
from cellwright.schemas.plant import Plant, Result
from cellwright.tasks import Stage

_MODULES = (
    "variants",
    "demand",
    "workload",
    "lead_time_target",
    "selection",
    "loading",
    "dissimilarity",
    "cells",
    "tandem",
    "layout",
    "sequencing",
    "routing",
    "remedies",
    "evaluation",
    "lead_times",
    "speedups",
    "risks",
    "baseline",
    "comparison",
    "traffic",
    "options",
    "staffing",
)


@cache
def stages() -> dict[str, Stage]:
    """Every stage by name, each after those whose tables it reads."""
    return {name: stage_named(name) for name in _MODULES}


def stage_named(name: str) -> Stage:
    """The declaration in `tasks/<name>`: one of `stages`, or `summary`, which closes every run."""
    stage: Stage = import_module(f"cellwright.tasks.{name}").STAGE
    return stage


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


class Pipeline:
    """One run through the stages. `executor` is how each is run: directly, or as a cached Prefect task."""

    def __init__(self, plant: Plant, until: str | None = None, executor: Executor = execute) -> None:
        check_solver(plant)
        self._plant, self._executor, self._needed = plant, executor, needed(plant, until)
        self._every: Runs = ()
        self._kept: Runs = ()

    def run(self, name: str) -> None:
        """Run a stage on the tables so far, unless `until` does without it. Two stages may go back to earlier ones."""
        if (stage := stages()[name]) not in self._needed:
            return
        self._run(stage, self._plant)
        if name == "lead_times" and self._plant.settings.selection.lead_time:
            self._meet_lead_time()

    def _run(self, stage: Stage, plant: Plant) -> None:
        self._kept = run_stages([stage], plant, self._executor, self._kept)
        self._every += self._kept[-1:]
        if stage.name == "routing":
            rounds, self._kept = improve(self._needed[: len(self._kept)], self._plant, self._executor, self._kept)
            self._every += rounds

    def _meet_lead_time(self) -> None:
        """Designs the plant anew for a lower aim until it meets `selection.lead_time`. Else the first design stays."""
        first, start = (self._kept, self._every), self._needed.index(stages()["lead_time_target"])
        for _ in range(MOST_ROUNDS):
            if failure(self._kept) or (aimed := aiming_lower(self._plant, written(self._kept))) is None:
                break
            self._kept = self._every = first[0][:start]
            for stage in self._needed[start : len(first[0])]:
                self._run(stage, aimed if stage.name == "lead_time_target" else self._plant)
        if failure(self._kept) or misses_target(self._plant, written(self._kept)):
            self._kept, self._every = first

    def result(self) -> Result:
        """The tables so far."""
        return gathered(self._plant, self._kept, self._every)


def solve(plant: Plant, until: str | None = None) -> Result:
    """Run the stages in this process, with no store and no cache."""
    pipeline = Pipeline(plant, until)
    for name in stages():
        pipeline.run(name)
    return pipeline.result()


def check_solver(plant: Plant) -> None:
    """Raise `InputError` if the plant names a solver that is not installed."""
    if plant.settings.solver != "highs":
        from cellwright.solvers.milp import require_solver

        require_solver(plant.settings.solver)


def raise_if_infeasible(result: Result) -> Result:
    """The result, unless it breaks a limit."""
    if result.status == "infeasible":
        raise Infeasible([Violation(**row) for row in result["violations"].iter_rows(named=True)], result)
    return result


def require_design(result: Result) -> Result:
    """For unattended runs, where a stage that found nothing must not pass for success."""
    if result.status == "unsolved":
        stage, note = result["stages"].filter(status="unsolved").select("stage", "note").row(0)
        raise CellwrightError(f"Stage {stage} is unsolved. {note}")
    return raise_if_infeasible(result)
