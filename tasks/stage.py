"""How a stage is declared, what it may see while it runs, and what it hands back."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

import polars as pl
from pydantic import BaseModel

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Assumption, Plant
from cellwright.schemas.results.run import NoteKind, Status, StoppedBy
from cellwright.schemas.settings import Settings
from cellwright.solvers.clock import CLOCK
from cellwright.solvers.solved import TOLERANCE, Limits, Score, Solved

Frames = Mapping[str, pl.DataFrame]

# The settings behind `Context.limits`.
LIMITS = ("seed", "effort", "time_limit", "solver")
# A solver keeps this much of the time, because a plan made in none is poor and takes longer to complete.
_LEAST_SECONDS = 1.0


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
class Stage:
    """The one declaration from which the DAG, the cache key and the lineage derive.

    `reads` names tables (`units`, `input.routings`) or single columns (`input.machines:price`, which brings the
    table's key along). `settings` names keys (`cells.max_size`) or whole groups (`cells`).
    `inactive` gives the reason why the settings rule the stage out, and `replaces` names the stage that it stands in
    for when they do not. `ignores` names result tables that this plant lets it do without: they arrive empty, and
    the stages that write them are not needed. `closing` is about the seconds that no deadline cuts short once the
    solver is done (completing, checking and writing the plan), for a million steps of all periods together.
    """

    name: str
    reads: tuple[str, ...]
    settings: tuple[str, ...]
    writes: tuple[str, ...]
    run: "Callable[[Context], Outcome]"
    inactive: Callable[[Settings], str | None] = lambda _: None
    replaces: str | None = None
    ignores: Callable[[Plant], Collection[str]] = lambda _: ()
    closing: float = 0.0

    @cached_property
    def columns(self) -> dict[str, list[str]]:
        """The columns read of each table."""
        wanted: dict[str, set[str]] = {}
        for read in self.reads:
            name, _, column = read.partition(":")
            table = TABLES[name]
            if column and column not in table.types:
                raise KeyError(f"Stage {self.name} reads {read}, which does not exist.")
            wanted.setdefault(name, set(table.key)).update([column] if column else table.types)
        return {name: [c for c in TABLES[name].types if c in wanted[name]] for name in sorted(wanted)}


class Context:
    """A running stage's view of the run. It holds only what the stage declared, so the cache key misses nothing."""

    def __init__(self, stage: Stage, tables: Frames, settings: Settings) -> None:
        self._stage = stage
        self._tables = tables
        self._settings = settings
        self._started = CLOCK.now()
        self.settings = cast(Settings, _Declared(settings, stage))
        self.assumptions: list[Assumption] = []

    def __getitem__(self, name: str) -> pl.DataFrame:
        """The declared columns of a table, in canonical row order; empty where the run has none."""
        if name not in self._stage.columns:
            raise KeyError(f"Stage {self._stage.name} does not declare that it reads {name}.")
        frame = self._tables[name] if name in self._tables else TABLES[name].empty()
        return frame[self._stage.columns[name]]

    @cached_property
    def limits(self) -> Limits:
        """Time is kept back for the stage's `closing`."""
        settings = self.settings
        end = self._started + settings.time_limit
        deadline = max(end - self._closing, min(end, CLOCK.now() + _LEAST_SECONDS))
        return Limits(settings.seed, settings.effort, deadline, settings.solver)

    @property
    def can_close_in_time(self) -> bool:
        return CLOCK.now() + self._closing < self._started + self.settings.time_limit

    @property
    def _closing(self) -> float:
        """In seconds. A stage with a `closing` reads demand and routings."""
        if not self._stage.closing:
            return 0.0
        routings = self["input.routings"]
        steps = self["demand"].height * routings.height / max(1, routings["part"].n_unique())
        return self._stage.closing * steps / 1e6

    def assume(self, subject: str, note: str, kind: NoteKind = "default") -> None:
        """Record a default, warning or advice. A note that an earlier stage made is listed once."""
        self.assumptions.append(Assumption(subject, note, kind))

    def borrow(self, other: Stage, tables: Frames, overrides: Mapping[str, Any]) -> Outcome:
        """Run another stage within this one's limits, on its tables and settings, some replaced.

        This one declares all the rest, and its `closing` includes the other's.
        """
        if missing := [key for key in other.settings if key not in (*self._stage.settings, *overrides)]:
            raise KeyError(f"Stage {self._stage.name} does not declare that it reads the setting {missing[0]}.")
        self._require(other, but=tables)
        inner = Context(other, {**self._tables, **tables}, with_overrides(self._settings, overrides))
        inner.limits = self.limits
        return other.run(inner)

    def narrowed(self, reads: Stage) -> "Context":
        """A view of fewer tables and columns, all of which this stage must declare."""
        self._require(reads)
        return Context(reads, self._tables, self._settings)

    def _require(self, other: Stage, but: Collection[str] = ()) -> None:
        for name, columns in other.columns.items():
            if name not in but and (missing := set(columns) - set(self._stage.columns.get(name, ()))):
                raise KeyError(f"Stage {self._stage.name} does not declare that it reads {name}:{min(missing)}.")

    @property
    def sources(self) -> list[pl.DataFrame | None]:
        """The very frames behind the declared tables."""
        return [self._tables.get(name) for name in self._stage.columns]


class _Declared:
    def __init__(self, group: BaseModel, stage: Stage, prefix: str = "") -> None:
        self._group, self._stage, self._prefix = group, stage, prefix

    def __getattr__(self, name: str) -> Any:
        key, value = self._prefix + name, getattr(self._group, name)
        if key in self._stage.settings:
            return value
        if isinstance(value, BaseModel):
            return _Declared(value, self._stage, f"{key}.")
        raise KeyError(f"Stage {self._stage.name} does not declare that it reads the setting {key}.")
