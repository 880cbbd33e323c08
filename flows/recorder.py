"""Runs stages through the store's cache, and records a run."""

import platform
import secrets
import threading
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from pydantic_core import to_jsonable_python

from cellwright.flows.execute import Executor, StageRun, execute
from cellwright.flows.fingerprint import code_hash, declared_settings, solver_version, stage_code
from cellwright.flows.pipeline import stages
from cellwright.schemas.errors import Violation
from cellwright.schemas.plant import Assumption, Frames, Plant, Result
from cellwright.schemas.settings import Settings
from cellwright.store.identity import Identity
from cellwright.store.manifest import Damaged, Kind, Manifest, StageRecord, canonical, differences, sha256
from cellwright.store.writer import Writer
from cellwright.tasks import Outcome, Stage

_LIBRARIES = ("cellwright", "prefect", "pandera", "pyomo", "highspy", "polars", "pyarrow", "numpy", "scipy", "numba")

# Scenarios of a sweep run side by side; those that share a stage wait for the first to solve it.
_solving: dict[str, threading.Lock] = {}


def whole_code() -> str:
    """A hash of the code behind all stages."""
    return code_hash("cellwright.flows.pipeline", *(f"cellwright.tasks.{name}" for name in (*stages(), "summary")))


@dataclass
class Recorder:
    """`compute` is how a stage is solved when the cache lacks it: here, or on a sweep's worker."""

    writer: Writer
    plant: Plant
    kind: Kind
    overrides: Mapping[str, Any]
    label: str | None = None
    parent: str | None = None
    compute: Executor = execute
    run: str = field(default_factory=lambda: secrets.token_hex(6))
    started: datetime = field(default_factory=lambda: datetime.now(UTC))
    records: list[StageRecord] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.writer.claim(self.run)
        plant = Identity.of(self.plant)
        earlier = (m for m in self.writer.store.manifests() if plant.may_be(m.identity) and m.stages)
        self._before = next(earlier, None)

    def execute(self, stage: Stage, tables: Frames, settings: Settings, round: int) -> StageRun:
        """Reuse the stage's result if all that it depends on is unchanged and its tables are whole."""
        started = time.perf_counter()
        tables = {name: frame for name, frame in tables.items() if not frame.is_empty()}
        reads = {name: self.writer.put_table(frame) for name, frame in tables.items()}
        ingredients = {
            "tables": {name: self.writer.digest(frame, stage.columns[name]) for name, frame in tables.items()},
            "settings": declared_settings(stage, settings),
            "code": stage_code(stage),
            "solver": solver_version(settings.solver) if "solver" in stage.settings else None,
        }
        key = sha256(canonical([stage.name, ingredients]))
        this = {"round": round, "reads": reads}
        self.writer.claim(key)
        with _solving.setdefault(key, threading.Lock()):
            try:
                if record := self.writer.store.cached(key):
                    outcome = self._load(record)
                    self.records.append(record.model_copy(update=this | {"reason": None}))
                    return StageRun(stage.name, round, outcome, time.perf_counter() - started, cached=True)
                reason = self._why_new(stage.name, round, ingredients)
            except Damaged:
                reason = "its stored result was missing or damaged"
            run = self.compute(stage, tables, settings, round)
            record = StageRecord(
                stage=stage.name,
                round=round,
                key=key,
                run=self.run,
                reason=reason,
                ingredients=ingredients,
                reads=reads,
                writes={name: self.writer.put_table(frame) for name, frame in run.outcome.tables.items()},
                outcome={k: v for k, v in asdict(replace(run.outcome, tables={})).items() if k != "tables"},
            )
            # A solver's failure, and finding nothing in the time allowed, may be the fault of a busy machine.
            status, stopped_by = run.outcome.status, run.outcome.stopped_by
            if stopped_by != "solver_error" and (status, stopped_by) != ("unsolved", "time_limit"):
                self.writer.put_record(record)
            self.records.append(record)
            return run

    def manifest(self, result: Result, flow_run: str | None) -> Manifest:
        """Store the run's files and tables, and describe it. The caller writes the manifest, last."""
        return Manifest(
            run=self.run,
            kind=self.kind,
            plant=self.plant.name,
            place=self.plant.place,
            label=self.label,
            parent=self.parent,
            started=self.started,
            status=result.status,
            seed=result.settings.seed,
            settings=result.settings.model_dump(mode="json"),
            overrides=to_jsonable_python(self.overrides, fallback=str),
            code=whole_code(),
            versions=_versions(),
            flow_run=flow_run,
            files={name: self.writer.put_file(content) for name, content in self.plant.files.items()},
            origins=dict(self.plant.origins),
            tables={name: self.writer.put_table(frame) for name, frame in result.items()},
            stages=tuple(self.records),
            seconds=(datetime.now(UTC) - self.started).total_seconds(),
        )

    def _load(self, record: StageRecord) -> Outcome:
        self.writer.claim(*record.writes.values())
        parts: dict[str, Any] = {
            "tables": {name: self.writer.get_table(name, digest) for name, digest in record.writes.items()},
            "violations": tuple(Violation(**fields) for fields in record.outcome["violations"]),
            "assumptions": tuple(Assumption(**fields) for fields in record.outcome["assumptions"]),
        }
        return Outcome(**(record.outcome | parts))

    def _why_new(self, stage: str, round: int, ingredients: dict[str, Any]) -> str:
        earlier = [r for r in (self._before.stages if self._before else ()) if (r.stage, r.round) == (stage, round)]
        if not self._before or not earlier:
            return "no earlier result of this plant was stored"
        changes = [_change(*difference) for difference in differences(earlier[-1].ingredients, ingredients)]
        return f"since run {self._before.run}, {'; '.join(changes) or 'its stored result was removed'}"


def _change(path: str, old: object, new: object) -> str:
    group, _, name = path.partition(".")
    if group == "settings":
        return f"setting {name} went from {old} to {new}"
    return f"table {name} changed" if group == "tables" else f"the {group} changed"


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
