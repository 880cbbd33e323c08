"""Reads a whole plant: settings, discovery, tables, spelling, checks."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from cellwright.intake import limits
from cellwright.intake.checks import MOVE_TABLES, Fault, InputTables, input_faults, stage_faults
from cellwright.intake.discovery import CORE, discover
from cellwright.intake.files import Folder, open_folder
from cellwright.intake.findings import Findings, Log
from cellwright.intake.grid import ROW
from cellwright.intake.loaded import Portion, load_tables
from cellwright.intake.outliers import unit_warnings
from cellwright.intake.settings_file import read_settings
from cellwright.intake.spelling import one_spelling
from cellwright.schemas.catalog import PLANT_TABLES, RESULT_TABLES
from cellwright.schemas.errors import InputError, Problem, UnsettledInput
from cellwright.schemas.plant import Plant
from cellwright.schemas.settings import Settings

_PORTION = "portion"


def read_plant(path: Path, overrides: Mapping[str, Any] | None = None) -> Plant:
    """Read a folder of tables, a plant.yaml, a workbook, a DuckDB file, or a lone routings or from-to file.

    `overrides` are settings that replace those of plant.yaml. Raises `InputError` with every problem; `UnsettledInput`
    if a file is missing, empty or half written.
    """
    log = Log()
    draft = _draft(path, overrides, log)
    if log.problems or draft is None:
        raise (UnsettledInput if log.unsettled else InputError)(dict.fromkeys(log.problems))
    folder = draft.folder
    origins = {name: tuple(sorted({p.place.file for p in draft.portions_of(name)})) for name in draft.frames}
    kept = sorted({*(file for files in origins.values() for file in files), *filter(None, [folder.settings_file])})
    return Plant(
        name=Path(folder.lone).stem if folder.lone else folder.root.resolve().name,
        tables={name: PLANT_TABLES[name].conform(frame.drop(ROW, _PORTION)) for name, frame in draft.frames.items()},
        settings=draft.settings,
        assumptions=tuple(dict.fromkeys(log.notes)),
        files={file: folder.contents[file] for file in kept},
        origins=origins,
    )


def check_plant(path: Path, overrides: Mapping[str, Any] | None = None) -> Findings:
    """All that is wrong with the input that `read_plant` would read, and how it was read. Bad input raises nothing."""
    log = Log()
    draft = _draft(path, overrides, log)
    if draft is None:
        return log.findings({})
    draft.record(stage_faults(draft.tables), log)
    return log.findings({name: frame.height for name, frame in draft.frames.items()})


def check_tables(tables: Mapping[str, pl.DataFrame], settings: Settings) -> list[Problem]:
    """The problems between tables that `read_plant` refuses, for a plant that was changed in memory."""
    faults = (fault for fault in input_faults(InputTables(tables, settings)) if not fault.warning)
    return [Problem(fault.message, fault.cure, fault.table, None, None, *_faulty_cell(fault)) for fault in faults]


def _faulty_cell(fault: Fault) -> tuple[str | None, str | None]:
    """The column and the value at fault."""
    return list(fault.at.items())[-1] if fault.at else (None, None)


@dataclass
class _Draft:
    """The tables as far as they could be read. Each row has its ROW, and the index of its portion."""

    folder: Folder
    settings: Settings
    portions: list[Portion]
    unread: set[str]
    frames: dict[str, pl.DataFrame] = field(init=False)

    def __post_init__(self) -> None:
        marked: dict[str, list[pl.DataFrame]] = {}
        for index, portion in enumerate(self.portions):
            mark = pl.Series(_PORTION, [index], pl.UInt16).new_from_index(0, portion.frame.height)
            marked.setdefault(portion.table, []).append(portion.frame.hstack([mark]))
        self.frames = {name: pl.concat(marked[name], how="diagonal") for name in PLANT_TABLES if name in marked}

    @property
    def tables(self) -> InputTables:
        """For the checks. Names cannot be looked up in a table that is unread, so those that need one stay out."""
        needs = {"input.demand": {"input.routings", "input.bom", "input.parts"}, "input.parts": {"input.bom"}}
        needs |= {f"input.{name}": {"input.sites", "input.machines", *CORE} for name in MOVE_TABLES}
        usable = (name for name in self.frames if self.unread.isdisjoint({name, *needs.get(name, ())}))
        return InputTables({name: self.frames[name] for name in usable}, self.settings)

    def portions_of(self, table: str) -> list[Portion]:
        """The portions of the table with this full name."""
        return [portion for portion in self.portions if portion.table == table]

    def record(self, faults: Iterable[Fault], log: Log) -> None:
        """Log each fault at its file, row and header."""
        for fault in faults:
            frame = self.frames.get(f"input.{fault.table}", pl.DataFrame())
            column, value = _faulty_cell(fault)
            rows = frame.filter(True, **fault.at) if set(fault.at) <= set(frame.columns) else frame.clear()
            problem = Problem(fault.message, fault.cure, self.folder.settings_file)
            if rows.height:
                portion = self.portions[rows[_PORTION][0]]
                row, header = (rows[ROW][0], portion.headers.get(column, column)) if column else (None, None)
                problem = portion.place.problem(fault.message, fault.cure, row, header, value)
            if fault.warning:
                log.warn(f"{fault.table}.{column}", str(problem))
            else:
                log.problems.append(problem)

    def duplicates(self, name: str) -> Iterator[Problem]:
        """Rows with the key of an earlier row. A plan may repeat a key unless its key is all that it decides on."""
        table, frame = PLANT_TABLES[name], self.frames[name]
        is_plan = not name.startswith("input.")
        decides_key = is_plan and RESULT_TABLES[table.name].unique and set(table.key) <= set(table.decision)
        key = [column for column in table.key if column in frame.columns]
        if not (table.unique or decides_key) or not frame[key].is_duplicated().any():
            return
        frame = frame.drop_nulls([column.name for column in table.columns if column.required and column.name in key])
        firsts = pl.col(ROW, _PORTION).first().over(key).name.prefix("first_")
        repeats = frame.with_columns(firsts).filter(~pl.struct(key).is_first_distinct())
        for row in repeats.head(limits.PROBLEMS_OF_A_KIND).iter_rows(named=True):
            portion, earlier = self.portions[row[_PORTION]], self.portions[row["first_portion"]]
            named = ", ".join(f"{column} {row[column]}" for column in key if row[column] is not None)
            where = f"row {row['first_row']}" + ("" if earlier.place == portion.place else f" of {earlier.place}")
            cure = "Keep one of them, or choose rows with `where` under `sources`."
            header = portion.headers.get(key[0], key[0])
            message = f"A duplicate of {where}: {named} stands twice."
            yield portion.place.problem(message, cure, row[ROW], header, row[key[0]])
        if (more := repeats.height - limits.PROBLEMS_OF_A_KIND) > 0:
            yield self.portions_of(name)[0].place.problem(f"{more:,} more rows are duplicates.", "")


def _draft(path: Path, overrides: Mapping[str, Any] | None, log: Log) -> _Draft | None:
    """Read as much as can be read, and log all that is wrong. None if the folder or its settings cannot be read."""
    with log.collecting():
        folder = open_folder(path)
        settings = read_settings(folder, overrides, log)
        portions, unread = load_tables(discover(folder, settings, log), settings, log)
        draft = _Draft(folder, settings, one_spelling(portions, settings, log), unread)
        for name in draft.frames:
            log.problems.extend(draft.duplicates(name))
        draft.record(input_faults(draft.tables), log)
        log.notes.extend(note for portion in draft.portions for note in unit_warnings(portion, settings))
        if not any(name in draft.frames for name in CORE) and not log.problems:
            cure = "Add a file or sheet named routings (part, step, machine) or flows, or name yours under `sources`."
            log.problems.append(Problem("The plant has no routings and no flows.", cure, str(path)))
            log.unsettled = True
        with log.collecting():
            folder.require_unchanged()
        return draft
    return None
