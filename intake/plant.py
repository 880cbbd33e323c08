"""Reads a whole plant: settings, discovery, tables, spelling, repeats, checks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from cellwright.intake.advice import tried_advice
from cellwright.intake.by_content import CORE
from cellwright.intake.checks import InputTables, input_faults, stage_faults
from cellwright.intake.closeness import CLOSENESS, complete_closeness
from cellwright.intake.coverage import coverage_faults
from cellwright.intake.databases import Databases
from cellwright.intake.discovery import Picks, discover
from cellwright.intake.draft import Draft
from cellwright.intake.drawings import add_drawing, look_at_drawing
from cellwright.intake.drawings.reading import DrawingReading
from cellwright.intake.files import Folder, open_folder
from cellwright.intake.findings import Log, Place, RowAccount
from cellwright.intake.floor_checks import floor_faults
from cellwright.intake.joining import complete_across_tables
from cellwright.intake.loaded import load_tables
from cellwright.intake.outliers import unit_warnings
from cellwright.intake.periods import settle_period
from cellwright.intake.plausibility import coordinate_warnings, count_warnings
from cellwright.intake.reconciliation import Reconciliation, reconcile
from cellwright.intake.repeats import settle_repeats
from cellwright.intake.settings_file import read_settings
from cellwright.intake.spelling import one_spelling
from cellwright.intake.tentative import read_on_trial
from cellwright.intake.work_checks import calendar_faults, work_faults
from cellwright.schemas.errors import InputError, Problem, UnsettledInput
from cellwright.schemas.plant import Assumption, Plant
from cellwright.schemas.settings import Settings


@dataclass(frozen=True)
class Findings:
    """What `check` shows. `rows` counts by full table name, and `suggestion` is YAML for plant.yaml.

    There is a `reconciliation` only where there are no problems. `drawing` is the plant's, else a DXF in its folder;
    `drawing_advice` is YAML that names its layers, and `drawn_layout` has the machines in it.
    `draft` is all that was read.
    """

    problems: tuple[Problem, ...]
    notes: tuple[Assumption, ...]
    rows: Mapping[str, int]
    suggestion: str | None
    accounts: tuple[RowAccount, ...] = ()
    reconciliation: Reconciliation | None = None
    drawing: DrawingReading | None = None
    drawing_advice: str | None = None
    drawn_layout: pl.DataFrame | None = None
    draft: Draft | None = None


def read_plant(path: Path, overrides: Mapping[str, Any] | None = None) -> Plant:
    """Read a folder of tables, a plant.yaml, a workbook, a DuckDB file, or a lone routings or from-to file.

    `overrides` are settings that replace those of plant.yaml. Raises `InputError` with every problem; `UnsettledInput`
    if a file is missing, empty or half written, or a database is away.
    """
    draft, log = _read(path, overrides, Databases())
    if log.problems or draft is None:
        raise (UnsettledInput if log.unsettled else InputError)(dict.fromkeys(log.problems))
    return _plant(draft)


def check_plant(path: Path, overrides: Mapping[str, Any] | None = None) -> Findings:
    """All that is wrong with the input that `read_plant` would read, and how it was read. Bad input raises nothing."""
    databases = Databases()
    draft, log = _read(path, overrides, databases)
    drawing, advice = look_at_drawing(path, overrides)
    if draft is None:
        return Findings(tuple(dict.fromkeys(log.problems)), tuple(dict.fromkeys(log.notes)), {}, None)
    drawn = (p.frame for p in draft.portions_of("current.layout") if drawing and p.place.file == drawing.file)
    suggestion = tried_advice(draft, lambda advised: _read(path, {**(overrides or {}), **advised}, databases)[0])
    draft.record(stage_faults(draft.tables))
    reconciliation = None if log.problems else reconcile(_plant(draft))
    rows = {name: frame.height for name, frame in draft.frames.items()}
    problems, notes = tuple(dict.fromkeys(log.problems)), tuple(dict.fromkeys(log.notes))
    drawn_layout = next(drawn, None)
    return Findings(
        problems, notes, rows, suggestion, tuple(log.accounts), reconciliation, drawing, advice, drawn_layout, draft
    )


def check_tables(tables: Mapping[str, pl.DataFrame], settings: Settings) -> list[Problem]:
    """The problems between tables that `read_plant` refuses, for a plant that was changed in memory."""
    changed = InputTables(tables, settings)
    faults = (
        fault for fault in (*input_faults(changed), *work_faults(changed), *floor_faults(changed)) if not fault.warning
    )
    return [Problem(fault.message, fault.cure, fault.table, None, None, *fault.cell) for fault in faults]


def _plant(draft: Draft) -> Plant:
    """The plant of a draft without problems."""
    folder, tables = draft.folder, draft.conformed()
    origins: dict[str, tuple[str, ...]] = dict.fromkeys(tables, ())
    for portion in draft.portions:
        origins[portion.table] = tuple(sorted({*origins[portion.table], *portion.place.files, *portion.converted_from}))
    used = (file for files in origins.values() for file in files)
    kept = sorted({*used, *folder.fetched, *filter(None, [folder.settings_file])})
    contents = folder.contents | folder.fetched
    draft.log.notes.extend(count_warnings(tables, draft.settings))
    return Plant(
        name=draft.settings.name or (Path(folder.lone).stem if folder.lone else folder.root.resolve().name),
        place=str(folder.root.resolve() / (folder.lone or "")),
        tables=tables,
        settings=draft.settings,
        assumptions=tuple(dict.fromkeys(draft.log.notes)),
        files={file: contents[file] for file in kept},
        origins=origins,
    )


def _read(path: Path, overrides: Mapping[str, Any] | None, databases: Databases) -> tuple[Draft | None, Log]:
    """Read as much as can be read, and log all that is wrong. No draft if the folder or its settings cannot be read.

    A sheet that only seems to hold a table is left out, with a warning, if reading it makes problems.
    """
    draft, log, likely = read_on_trial(partial(_attempt, path, overrides, databases, with_likely=True))
    if not (log.problems and likely):
        return draft, log
    plainer, plainer_log, _ = read_on_trial(partial(_attempt, path, overrides, databases, with_likely=False))
    if len(set(plainer_log.problems)) >= len(set(log.problems)):
        return draft, log
    reason = next(problem for problem in log.problems if problem not in plainer_log.problems)
    for place in likely:
        plainer_log.warn_of(place, f"Left out, since reading it gives this problem: {reason}")
    return plainer, plainer_log


def _attempt(
    path: Path, overrides: Mapping[str, Any] | None, databases: Databases, log: Log, *, with_likely: bool
) -> tuple[Draft | None, Log, list[Place]]:
    """One reading, with or without the sheets that only seem to hold a table. The last result names those."""
    with log.collecting():
        folder = open_folder(path)
        settings = read_settings(folder, overrides, log)
        picks, likely = discover(folder, settings, databases, log, with_likely=with_likely)
        return _draft(path, folder, settings, picks, log), log, likely
    return None, log, []


def _draft(path: Path, folder: Folder, settings: Settings, picks: Picks, log: Log) -> Draft:
    portions, unread = load_tables(picks, settings, log)
    draft = Draft(folder, settings, one_spelling(portions, settings, log), unread, log)
    complete_closeness(draft)
    complete_across_tables(draft)
    settle_repeats(draft)
    add_drawing(draft)
    for name in draft.frames:
        log.problems.extend(draft.duplicates(name))
    tables = draft.tables
    draft.record((*input_faults(tables), *work_faults(tables), *floor_faults(tables)))
    if not log.problems:
        draft.record(coverage_faults(tables))
        settle_period(draft)
        draft.record(calendar_faults(draft.tables))
        log.notes.extend(coordinate_warnings(draft))
    log.notes.extend(note for portion in draft.portions for note in unit_warnings(portion, settings))
    if not any(name in draft.frames for name in (*CORE, CLOSENESS)) and not log.problems:
        cure = "Add a file or sheet named routings (part, step, machine) or flows, or name yours under `sources`."
        log.problems.append(Problem("The plant has no routings and no flows.", cure, str(path)))
        log.unsettled = True
    with log.collecting():
        folder.require_unchanged()
    return draft
