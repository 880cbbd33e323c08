"""Each sheet as it was understood beside the original, with its problems, and the questions that reading leaves."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import polars as pl

from cellwright.intake import Findings, check_plant
from cellwright.intake.draft import Draft
from cellwright.intake.findings import BLANK, Log, Place, Proposal
from cellwright.intake.grid import ROW, TextGrid
from cellwright.intake.request import Request
from cellwright.intake.shapes import header_block
from cellwright.intake.shapes.long import CARRIED_COLUMNS
from cellwright.intake.text import fold, key
from cellwright.intake.vocabulary import short_name, table_named
from cellwright.report.wording import rounded
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.measures import METRES, MINUTES, figure
from cellwright.schemas.names import listing
from cellwright.schemas.settings import Settings
from cellwright.schemas.sources import Source
from cellwright.schemas.table import Column
from cellwright.studio.building import understood_building
from cellwright.studio.files import TABLE_FILES, PlantFiles

# What is shown of a sheet, besides the rows that have a problem.
_ROWS, _COLUMNS = 60, 60
_UNITS = {"time": [*MINUTES], "length": [*METRES], "area": [f"{unit}2" for unit in METRES]}
_TABLES = [name for name in PLANT_TABLES if name != "input.drawn_shapes"]
_RATES = ["pieces/minute", "pieces/hour"]

Shown = dict[str, Any]


def understood(files: PlantFiles) -> Shown:
    """What `check` says, for the page. `used` names the files that a run would read."""
    findings = check_plant(files.path)
    draft = findings.draft
    portions = draft.portions if draft else []
    grids = dict(_grids(draft)) if draft else {}
    places = dict.fromkeys([*grids, *(p.place for p in portions if not p.place.file.lower().endswith(".dxf"))])
    return {
        "problems": [asdict(problem) | {"text": str(problem)} for problem in findings.problems],
        "notes": [asdict(note) for note in findings.notes],
        "sheets": [_sheet(draft, place, grids.get(place), findings.problems) for place in places if draft],
        "questions": _questions(draft) if draft else [],
        "totals": list(_totals(findings)),
        "tables": {short_name(name): [_column(column) for column in _columns(name)] for name in _TABLES},
        "building": understood_building(findings, draft.settings.layout.drawing if draft else None),
        "ignored": draft.settings.reading.ignore if draft else [],
        "used": sorted({file for portion in portions for file in (*portion.place.files, *portion.converted_from)}),
    }


def _grids(draft: Draft) -> Iterator[tuple[Place, TextGrid]]:
    for name in draft.folder.names:
        if name.lower().endswith(TABLE_FILES):
            with suppress(InputError):
                sheets = draft.folder.sheets(name, draft.settings.reading.encoding, Log())
                yield from ((sheet.place, sheet.grid) for sheet in sheets if not sheet.is_unfilled)


def _columns(table: str) -> list[Column]:
    own = PLANT_TABLES[table]
    return [*own.columns, *(c for c in CARRIED_COLUMNS.get(short_name(table), ()) if c.name not in own.types)]


def _column(column: Column) -> Shown:
    units = [*_UNITS.get(column.measure or "", []), *_RATES * (column.name == "run_time")]
    return {"name": column.name, "help": column.doc, "units": units}


def _entries(settings: Settings) -> Iterator[tuple[str, list[str | int], Source]]:
    """Each entry of `sources`, with its table's full name and its keys in plant.yaml."""
    for name, written in settings.sources.items():
        if named := table_named(name):
            if isinstance(written, list):
                for index, source in enumerate(written):
                    yield named[0], ["sources", name, index], source
            else:
                yield named[0], ["sources", name], written


def _table_of(draft: Draft, place: Place) -> tuple[str | None, list[str | int] | None, Source]:
    """The table that a sheet is read as or taken for, and its entry of `sources` if it has one."""
    read = (portion.account.table for portion in draft.portions if portion.place == place)
    guessed = (table_named(guess.table) for guess in draft.log.guesses if guess.place == place and guess.table)
    faulty = any((problem.file, problem.sheet) == (place.file, place.sheet) for problem in draft.log.problems)
    titled = table_named(place.sheet or place.file.rpartition(".")[0].replace("/", " ")) if faulty else None
    table = next(read, None) or next((named[0] for named in (*guessed, titled) if named), None)
    for name, path, source in _entries(draft.settings):
        same_sheet = fold(source.sheet or "") in ("", fold(place.sheet or ""))
        if table in (name, None) and same_sheet and (fold(source.file) == fold(place.file) if source.file else table):
            return name, path, source
    return table, None, Source()


def _sheet(draft: Draft, place: Place, grid: TextGrid | None, problems: Sequence[Problem]) -> Shown:
    table, path, source = _table_of(draft, place)
    own = [problem for problem in problems if (problem.file, problem.sheet) == (place.file, place.sheet)]
    portions = [portion for portion in draft.portions if portion.place == place]
    account = portions[0].account if portions else None
    shown: Shown = {"file": place.file, "sheet": place.sheet, "table": table and short_name(table), "entry": path}
    shown["account"] = account and f"{account.used:,} of {account.read:,} rows used" + "".join(
        f"; {count:,} {reason}" for reason, count in account.left_out.items()
    )
    shown["understood"] = [_table(short_name(portion.table), portion.frame) for portion in portions]
    shown |= {"columns": [], "rows": [], "header": None, "count": 0}
    if grid is None or grid.cells.is_empty():
        return shown
    request = Request(table or "input.routings", grid, source, draft.settings, Log())
    letters, faulty = grid.letters[:_COLUMNS], [problem.row for problem in own if problem.row]
    columns = {letter: {"letter": letter, "header": "", "column": None, "unit": None} for letter in letters}
    with suppress(InputError):
        within = grid.within(source.range) if source.range else grid
        block = header_block(Request(request.name, within, source, draft.settings, Log()))
        shown["header"] = block.row
        for header in block.headers:
            columns.get(header.letter, {})["header"] = str(header)
        stated = {name: request.column_source(name).column for name in source.columns}
        for name, text in [*(portions[0].headers.items() if portions else ()), *stated.items()]:
            if text and (found := block.find(text)) and found.letter in columns:
                columns[found.letter] |= {"column": name, "unit": request.column_source(name).unit}
    rows = grid.cells.filter((pl.int_range(pl.len()) < _ROWS) | pl.col(ROW).is_in(faulty)).select(ROW, *letters)
    written = source.model_dump(exclude_unset=True)
    return shown | {"columns": [*columns.values()], "rows": rows.rows(), "count": grid.cells.height, "source": written}


def _table(title: str, frame: pl.DataFrame) -> Shown:
    filled = frame.select(column.name for column in frame if column.count()).head(_ROWS)
    rows = [[figure(value) if isinstance(value, float) else value for value in row] for row in filled.rows()]
    numeric = [dtype.is_numeric() for dtype in filled.dtypes]
    return {"title": title, "columns": filled.columns, "numeric": numeric, "rows": rows, "count": frame.height}


def _questions(draft: Draft) -> list[Shown]:
    """A guess is a question with one answer. One with blanks is answered by choosing columns instead."""
    guesses = [(guess,) for guess in draft.log.guesses if BLANK not in guess.keys.get("columns", {}).values()]
    return [
        {"place": str(answers[0].place), "answers": [_answer(draft.settings, answer) for answer in answers]}
        for answers in (*draft.log.questions, *guesses)
    ]


def _answer(settings: Settings, proposal: Proposal) -> Shown:
    paths = [path for _, path, _ in _entries(settings) if key(str(path[1])) == key(proposal.table or "")]
    new = ["sources", proposal.table] if proposal.table else ["reading"]
    path = paths[proposal.entry] if proposal.entry < len(paths) else new
    keys = dict(proposal.keys)
    columns = keys.pop("columns", {})
    changes = [{"path": [*path, name], "value": value} for name, value in keys.items()]
    changes += [{"path": [*path, "columns", name], "value": value} for name, value in columns.items()]
    said = [f"{name.replace('_', ' ')}: {value}" for name, value in keys.items() if name not in ("file", "sheet")]
    said += [f"{name}: {_in_words(value)}" for name, value in columns.items()]
    subject = [f"{proposal.place} holds {proposal.table}"] * bool(proposal.table)
    return {"label": "; ".join([*subject, *said]), "changes": changes}


def _in_words(value: Any) -> str:
    return ", ".join(f"{k} {v}" for k, v in value.items()) if isinstance(value, dict) else str(value or "none")


def _totals(findings: Findings) -> Iterator[Shown]:
    """The reconciliation, as tables to compare with the ERP."""
    if (totals := findings.reconciliation) is None:
        return
    if totals.work.height:
        basis = "one of each part" if totals.ordered is None else f"the {rounded(totals.ordered)} pieces in demand"
        work = pl.concat([totals.work, totals.work.select("pieces", "hours").sum()], how="diagonal")
        work = work.select(pl.col("machine").fill_null("all"), "parts", pl.col("pieces", "hours"))
        work = work.with_columns(pl.col("pieces", "hours").round(0 if (work["hours"] >= 100).all() else 2))
        yield _table(f"Work for {basis}, setups included, on the quickest machines", work)
    if totals.trips.height:
        yield _table("Trips of the from-to chart", totals.trips)
    if reach := totals.coverage:
        gaps = {
            "Demand that reached no routing": reach.unrouted,
            "Routings without demand": reach.routings_without_demand,
            "Components taken as bought in": reach.bought_in,
        }
        names = [listing(each, 20) or "none" for each in gaps.values()]
        yield _table("Parts", pl.DataFrame({"what": [*gaps], "parts": names}))
