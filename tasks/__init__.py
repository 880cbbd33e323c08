"""The stages, a module each. This one says how a stage is declared, what it sees, and what it hands back."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from cellwright.checks import Score
from cellwright.factory.view import Declaration, PlantView
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Assumption, Frames, Plant
from cellwright.schemas.results.run import Status, StoppedBy
from cellwright.schemas.settings import Settings
from cellwright.solvers.clock import CLOCK
from cellwright.solvers.solved import Limits, Solved

# The settings behind `Context.limits`.
LIMITS = ("seed", "effort", "time_limit", "solver")


@dataclass(frozen=True)
class Outcome:
    """A stage's tables and its row of `stages`. A declared table that it leaves out is stored empty."""

    status: Status
    tables: Frames = field(default_factory=dict)
    method: str | None = None
    objective: float | None = None
    bound: float | None = None
    stopped_by: StoppedBy | None = None
    note: str | None = None
    violations: tuple[Violation, ...] = ()
    assumptions: tuple[Assumption, ...] = ()

    @classmethod
    def skipped(cls, reason: str) -> Self:
        """The stage has nothing to do."""
        return cls("skipped", note=reason)

    @classmethod
    def failed(cls, solved: Solved[Any], note: str | None = None) -> Self:
        """The solver has no plan."""
        if solved.status == "unsolved" and note is None:
            note = f"Method {solved.method} found nothing. Try method exact, or more effort or time_limit."
        return cls(solved.status, {}, solved.method, None, solved.bound, solved.stopped_by, note, solved.violations)

    @classmethod
    def checked(cls, solved: Solved[Any], score: Score, tables: Frames, note: str | None = None) -> Self:
        """A solver's plan, which the evaluator must have found feasible and worth what the solver claims."""
        if score.violations:
            raise CheckFailed(f"Method {solved.method} gave a plan that breaks a limit. {score.violations[0]}")
        claimed = solved.objective
        if claimed is not None and not math.isclose(claimed, score.objective, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            raise CheckFailed(f"Method {solved.method} claims {claimed}, but its plan is worth {score.objective}.")
        bound = score.objective if solved.status == "optimal" else solved.bound
        return cls(solved.status, tables, solved.method, score.objective, bound, solved.stopped_by, note)

    @classmethod
    def given(cls, score: Score, tables: Frames, note: str | None = None) -> Self:
        """A plan from `given/`, scored whether or not it keeps the limits."""
        status: Status = "infeasible" if score.violations else "given"
        return cls(status, tables, "given", score.objective, note=note, violations=score.violations)


@dataclass(frozen=True)
class Stage(Declaration):
    """The one declaration from which the DAG, the cache key and the lineage derive.

    `inactive` gives the reason why the settings rule the stage out, and `replaces` names the stage that it stands in
    for when they do not. `ignores` names result tables that this plant lets it do without: they arrive empty, and
    the stages that write them are not needed. `closing` is about the seconds that no deadline cuts short once the
    solver is done (completing, checking and writing the plan), for a million steps of all periods together.
    The solver keeps `least_seconds` even so, because a plan made in no time is poor and takes longer to complete.
    """

    writes: tuple[str, ...]
    run: "Callable[[Context], Outcome]"
    inactive: Callable[[Settings], str | None] = lambda _: None
    replaces: str | None = None
    ignores: Callable[[Plant], Collection[str]] = lambda _: ()
    closing: float = 0.0
    least_seconds: float = 1.0


class Context(PlantView):
    """A running stage's view of the plant, with its time limit."""

    def __init__(self, stage: Stage, tables: Frames, settings: Settings) -> None:
        super().__init__(stage, tables, settings)
        self._stage, self._started = stage, CLOCK.now()

    @cached_property
    def limits(self) -> Limits:
        """Time is kept back for the stage's `closing`. A stage that has one reads `step_demand`."""
        settings, stage = self.settings, self._stage
        end = self._started + settings.time_limit
        closing = stage.closing and stage.closing * self["step_demand"].height / 1e6
        deadline = max(end - closing, min(end, CLOCK.now() + stage.least_seconds))
        return Limits(settings.seed, settings.effort, deadline, settings.solver)

    def with_tables(self, tables: Frames) -> "Context":
        """This context with some tables replaced or added. It shares the time limit and the assumptions."""
        added = tuple(name for name in tables if name not in self._stage.columns)
        stage = replace(self._stage, reads=(*self._stage.reads, *added)) if added else self._stage
        other = Context(stage, {**self._tables, **tables}, self._settings)
        other.limits, other.assumptions = self.limits, self.assumptions
        return other

    def borrow(self, other: Stage, tables: Frames, overrides: Mapping[str, Any]) -> Outcome:
        """Run another stage within this one's limits, on its tables and settings, some replaced.

        This one declares all the rest, and its `closing` includes the other's.
        """
        if missing := [key for key in other.settings if key not in (*self._stage.settings, *overrides)]:
            raise KeyError(f"Stage {self._stage.name} does not declare that it reads the setting {missing[0]}.")
        self._stage.require(other, but=tables)
        inner = Context(other, {**self._tables, **tables}, with_overrides(self._settings, overrides))
        inner.limits = self.limits
        return other.run(inner)
