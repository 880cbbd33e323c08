"""Checks stored runs: every hash, every evaluator, and on request every solver."""

import math
from collections.abc import Iterator
from pathlib import Path

from cellwright.factory.plans import as_given
from cellwright.flows.execute import execute
from cellwright.flows.fingerprint import stage_code
from cellwright.flows.pipeline import stage_named
from cellwright.flows.summaries import brought_up_to_date
from cellwright.schemas.errors import CellwrightError
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.overrides import build_settings
from cellwright.schemas.plant import Frames
from cellwright.store.integrity import rehash
from cellwright.store.manifest import StageRecord, sha256
from cellwright.store.parquet import encode
from cellwright.store.store import Store
from cellwright.tasks import Outcome

# A record has every setting that its stage read. One that it lacks did not exist yet, and the run worked like this.
_AS_BEFORE_THEY_EXISTED = {"routing.share_queues": False, "routing.keep_cells": False, "routing.share_setups": True}


def verify(store: Store, run: str | None, recompute: bool) -> Iterator[tuple[str, list[str]]]:
    """Each run's id and faults: the one named, or all."""
    store.require()
    store.accepted()
    sound: set[Path] = set()
    faults_of: dict[tuple[str, ...], list[str]] = {}
    for name in [store.find(run)] if run else store.manifest_paths():
        manifest, faults = rehash(store, name, sound)
        for record in manifest.stages if manifest and not faults else ():
            identity = (record.key, *record.writes.values())
            if identity not in faults_of:
                faults_of[identity] = [f"Stage {record.stage}: {fault}" for fault in _faults(store, record, recompute)]
            faults += faults_of[identity]
        yield name, faults


def _faults(store: Store, record: StageRecord, recompute: bool) -> Iterator[str]:
    status = record.outcome["status"]
    try:
        reads = brought_up_to_date(store.read_tables(record.reads))
        if status in ("optimal", "feasible", "given"):
            yield from _evaluate(record, reads, store.read_tables(record.writes))
        # A stage that decides nothing has no plan to score, so its check is to compute it again.
        if recompute or status == "computed":
            yield from _repeat(record, reads, strict=recompute)
    except CellwrightError as error:
        yield str(error)


def _evaluate(record: StageRecord, reads: Frames, writes: Frames) -> Iterator[str]:
    """Hand the stage its own stored plan as `given/`, which only its evaluator looks at."""
    declared = stage_named(record.stage).columns
    plan = as_given(writes, *(name for name in writes if f"given.{name}" in declared))
    if all(frame.is_empty() for frame in plan.values()):
        yield from _repeat(record, reads, strict=False)
        return
    if "packing" in writes:
        # A selection's running cost depends on what its units are loaded with.
        plan = {**plan, **as_given({"loading": writes["packing"]}, "loading")}
    outcome = _run(record, {**reads, **plan})
    yield from map(str, outcome.violations)
    stored, found = record.outcome["objective"], outcome.objective
    if stored is not None and (found is None or not math.isclose(stored, found, rel_tol=TOLERANCE, abs_tol=TOLERANCE)):
        yield f"its objective is recorded as {stored}, but its tables are worth {found}."


def _repeat(record: StageRecord, reads: Frames, *, strict: bool) -> Iterator[str]:
    """Other code, or a stop by the clock, may rightly give other tables; only `--recompute` reports those."""
    excuse = ""
    if record.ingredients["code"] != stage_code(stage_named(record.stage)):
        excuse = " The code has changed since the run."
    elif record.outcome["stopped_by"] == "time_limit":
        excuse = " The run stopped at time_limit, so it need not repeat."
    if excuse and not strict:
        return
    again = _run(record, reads).tables
    for name, digest in record.writes.items():
        if sha256(encode(again[name])) != digest:
            yield f"table {name} comes out differently.{excuse}"


def _run(record: StageRecord, reads: Frames) -> Outcome:
    settings = build_settings(_AS_BEFORE_THEY_EXISTED, record.ingredients["settings"])
    return execute(stage_named(record.stage), reads, settings, record.round).outcome
