"""Checks stored runs: every hash, every evaluator, and on request every solver.

Other code or other libraries may rightly give other tables. What they cannot confirm is said, and is no fault.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version

from cellwright.factory.plans import as_given
from cellwright.flows.execute import execute
from cellwright.flows.fingerprint import stage_code
from cellwright.flows.pipeline import stage_named, stages
from cellwright.flows.summaries import brought_up_to_date
from cellwright.schemas.errors import CellwrightError
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.overrides import build_settings
from cellwright.schemas.plant import Frames
from cellwright.store.integrity import rehash
from cellwright.store.manifest import Damaged, StageRecord
from cellwright.store.store import Store, read_manifest
from cellwright.tasks import Outcome

# A record has every setting that its stage read. One that it lacks did not exist yet, and the run worked like this.
_AS_BEFORE_THEY_EXISTED = {"routing.share_queues": False, "routing.keep_cells": False, "routing.share_setups": True}
# The libraries whose arithmetic or searches shape a result.
_COMPUTING = ("highspy", "numba", "numpy", "polars", "pyomo", "scipy")
_UPGRADED = "Cellwright has changed since the run"
_installed = cache(version)


@dataclass
class Verification:
    """What is wrong with a run or a stage, and what could not be confirmed. `not_recomputed` has stages by reason."""

    faults: list[str] = field(default_factory=list)
    unconfirmed: list[str] = field(default_factory=list)
    not_recomputed: dict[str, list[str]] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """All that is no fault, in sentences."""
        lists = {why: ", ".join(dict.fromkeys(names)) for why, names in self.not_recomputed.items()}
        return [*dict.fromkeys(self.unconfirmed), *(f"Not recomputed, as {why}: {lists[why]}." for why in lists)]

    def add(self, other: "Verification") -> None:
        """Take in what was found of one stage."""
        self.faults += other.faults
        self.unconfirmed += other.unconfirmed
        for why, names in other.not_recomputed.items():
            self.not_recomputed.setdefault(why, []).extend(names)


def verify(store: Store, run: str | None, recompute: bool) -> Iterator[tuple[str, Verification]]:
    """Each run's id and what was found: the one named, or all."""
    store.require()
    store.accepted()
    sound: set[tuple[str, str]] = set()
    known: dict[tuple[object, ...], Verification] = {}
    changed_library: dict[str, str | None] = {}
    paths = store.manifest_paths()
    for name in [store.find(run)] if run else paths:
        manifest, faults = rehash(store, name, paths[name], sound)
        found = Verification(list(faults))
        if manifest and not faults:
            changed_library.setdefault(name, _changed_library(manifest.versions))
            for record in manifest.stages:
                # A stage that was reused is the work of an earlier run's libraries.
                if record.run in paths and record.run not in changed_library:
                    with suppress(Damaged):
                        origin = read_manifest(paths[record.run], stages=False)
                        changed_library[record.run] = _changed_library(origin.versions)
                library = changed_library[name] or changed_library.get(record.run)
                identity = (record.key, record.outcome["objective"], library, *record.writes.values())
                if identity not in known:
                    known[identity] = _verify_stage(store, record, library, recompute)
                found.add(known[identity])
        yield name, found


def _changed_library(versions: Mapping[str, str]) -> str | None:
    return next((name for name in _COMPUTING if versions.get(name) != _installed(name)), None)


def _verify_stage(store: Store, record: StageRecord, library: str | None, recompute: bool) -> Verification:
    found, name, status = Verification(), record.stage, record.outcome["status"]
    upgraded = name not in (*stages(), "summary") or record.ingredients["code"] != stage_code(stage_named(name))
    excuse = _UPGRADED if upgraded else _why_it_need_not_repeat(record, library)

    def report(what: str, why: str | None) -> None:
        if why:
            found.unconfirmed.append(f"Stage {name}: not confirmed, as {why}: {what}")
        else:
            found.faults.append(f"Stage {name}: {what}")

    try:
        reads, writes = brought_up_to_date(store.read_tables(record.reads)), store.read_tables(record.writes)
        plan = _plan(record, writes) if status in ("optimal", "feasible", "given") else None
        for objection in _evaluate(record, reads, plan) if plan else ():
            report(f"today's evaluator says: {objection}" if upgraded else objection, _UPGRADED if upgraded else None)
        # A stage that decides nothing has no plan to score, so its check is to compute it again.
        has_no_plan = status == "computed" or plan == {}
        if recompute or (has_no_plan and not excuse):
            again = _run(record, reads).tables
            for table in (table for table, stored in writes.items() if not stored.equals(again[table])):
                report(f"table {table} comes out differently.", excuse)
        elif has_no_plan and excuse:
            found.not_recomputed[excuse] = [name]
    except Exception as error:
        # Today's code need not be able to run on what an earlier release stored.
        if not (upgraded or isinstance(error, CellwrightError)):
            raise
        report(f"it cannot be run today ({error})." if upgraded else str(error), _UPGRADED if upgraded else None)
    return found


def _why_it_need_not_repeat(record: StageRecord, library: str | None) -> str | None:
    if record.outcome["stopped_by"] in ("time_limit", "solver_error"):
        return f"it was stopped by {record.outcome['stopped_by']}"
    return library and f"{library} has changed since the run"


def _plan(record: StageRecord, writes: Frames) -> Frames:
    """The stage's own stored plan as `given/`, which only its evaluator looks at. Empty if it has none."""
    declared = stage_named(record.stage).columns
    plan = as_given(writes, *(name for name in writes if f"given.{name}" in declared))
    if all(frame.is_empty() for frame in plan.values()):
        return {}
    # A selection's running cost depends on what its units are loaded with.
    return {**plan, **as_given({"loading": writes["packing"]}, "loading")} if "packing" in writes else plan


def _evaluate(record: StageRecord, reads: Frames, plan: Frames) -> Iterator[str]:
    outcome = _run(record, {**reads, **plan})
    yield from map(str, outcome.violations)
    stored, found = record.outcome["objective"], outcome.objective
    if stored is not None and (found is None or not math.isclose(stored, found, rel_tol=TOLERANCE, abs_tol=TOLERANCE)):
        yield f"its objective is recorded as {stored}, but its tables are worth {found}."


def _run(record: StageRecord, reads: Frames) -> Outcome:
    settings = build_settings(_AS_BEFORE_THEY_EXISTED, record.ingredients["settings"])
    return execute(stage_named(record.stage), reads, settings, record.round).outcome
