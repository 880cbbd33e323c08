"""Decides which file or sheet holds which table: as `sources` says, by its name, or by what is in it."""

from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, Place
from cellwright.intake.grid import Sheet
from cellwright.intake.survey import Survey
from cellwright.intake.text import fold
from cellwright.intake.vocabulary import OWN, short_name, table_named
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import InputError, nearest
from cellwright.schemas.names import listing
from cellwright.schemas.settings import Settings
from cellwright.schemas.sources import Source

# A plant needs at least one of these tables.
CORE = _ROUTINGS, _FLOWS = ("input.routings", "input.flows")

# For each table by full name, the sheets to read, each with its entry of `sources`.
Picks = dict[str, list[tuple[Sheet, Source]]]


def discover(folder: Folder, settings: Settings, log: Log) -> Picks:
    """The sheets of each table in the folder. A table that is there but cannot be had has none, and `log` says why."""
    survey = Survey(folder, settings, log)
    sources = _sources(survey)
    written = {fold(source.file) for entries in sources.values() for source in entries if source.file}
    for name in folder.names:
        with log.collecting():
            survey.add(name, in_sources=fold(name) in written)
    picks: Picks = {table: [] for table in sources}
    for table, entries in sources.items():
        for source in entries:
            with log.collecting():
                picks[table].append((_sheet_of(survey, table, source), source))
    _pick_by_name(survey, picks)
    if not any(table in picks for table in CORE) and not log.problems:
        with log.collecting():
            _pick_by_content(survey, picks)
    _note_unused(survey, picks)
    return {table: chosen for table, chosen in picks.items() if sources.get(table) != []}


def _places(picks: Picks) -> set[Place]:
    return {sheet.place for chosen in picks.values() for sheet, _ in chosen}


def _sources(survey: Survey) -> dict[str, list[Source]]:
    """The entries of `sources`, by full table name."""
    sources = {}
    for name, written in survey.settings.sources.items():
        table, rank = table_named(name) or (name, None)
        if rank == OWN:
            sources[table] = written if isinstance(written, list) else [written]
        else:
            cure = f"Did you mean {nearest(short_name(table), map(short_name, PLANT_TABLES), 0)}?"
            survey.log.problems.append(survey.folder.sources_place.problem(f"sources.{name} is not a table.", cure))
    return sources


def _sheet_of(survey: Survey, table: str, source: Source) -> Sheet:
    """The sheet that an entry of `sources` means: the one it names, one named for the table, or the only one left."""
    sheets = survey.open(survey.folder.inside(source.file), source.encoding) if source.file else survey.sheets
    place = Place(source.file) if source.file else survey.folder.sources_place
    if source.sheet:
        if chosen := [sheet for sheet in sheets if fold(sheet.place.sheet or "") == fold(source.sheet)]:
            return _only(survey, table, chosen)
        guess = nearest(source.sheet, [sheet.place.sheet for sheet in sheets if sheet.place.sheet], 0)
        cure = f"Did you mean {guess}?" if guess else "Name its file."
        raise place.error(f"There is no sheet {source.sheet}.", cure)
    places = {sheet.place for sheet in sheets}
    if candidates := [(rank, sheet) for rank, sheet in survey.named.get(table, ()) if sheet.place in places]:
        sheets = [_best(survey, table, candidates)]
    elif not source.file and len(sheets) > 1:
        sheets = survey.unclaimed
    if len(sheets) != 1:
        cure = f"Give its `file` and `sheet`: {listing(str(sheet.place) for sheet in sheets) or 'none is spare'}."
        raise place.error(f"It is unclear where {short_name(table)} is.", cure)
    return sheets[0] if sheets[0].place.sheet else survey.open(sheets[0].place.file, source.encoding)[0]


def _pick_by_name(survey: Survey, picks: Picks) -> None:
    claimed = _places(picks)
    for table, named in survey.named.items():
        candidates = [(rank, sheet) for rank, sheet in named if sheet.place not in claimed or rank == OWN]
        if candidates and table not in picks:
            picks[table] = []
            with survey.log.collecting():
                picks[table].append((_best(survey, table, candidates), Source()))


def _best(survey: Survey, table: str, candidates: list[tuple[int, Sheet]]) -> Sheet:
    """The most surely named; an empty sheet, as a template has, gives way to any other."""
    if len(candidates) > 1:
        candidates = [(rank, sheet) for rank, sheet in candidates if not sheet.is_unfilled] or candidates[:1]
    surest = min(rank for rank, _ in candidates)
    return _only(survey, table, [sheet for rank, sheet in candidates if rank == surest])


def _only(survey: Survey, table: str, sheets: list[Sheet]) -> Sheet:
    """The one sheet in the list. Raises `InputError` if there are more."""
    first, *others = sheets
    if others:
        name = short_name(table)
        survey.log.suggest({"sources": {name: first.place.as_source()}})
        message = f"Both this and {listing(str(sheet.place) for sheet in others)} may hold {name}."
        raise first.place.error(message, f"Remove one, or choose under sources.{name}.")
    return first


def _pick_by_content(survey: Survey, picks: Picks) -> None:
    """Nothing is named routings or flows, so look for a sheet that reads as one."""
    taken = {sheet: table for table, chosen in picks.items() for sheet, _ in chosen if table.startswith("input.")}
    failures, readable = Log(), []
    for sheet in (*survey.unclaimed, *taken):
        with failures.collecting():
            if sheet.grid.cells.height:
                readable.append(sheet)
    unclaimed = [sheet for sheet in readable if sheet not in taken]
    # Surest first. A list of steps shows itself even under another table's name, and any matrix could be routings.
    trials = [(_ROUTINGS, unclaimed, False), (_ROUTINGS, readable, False), (_FLOWS, unclaimed, False)]
    for table, sheets, as_matrix in (*trials, (_FLOWS, unclaimed, True), (_ROUTINGS, unclaimed, True)):
        if fitting := [sheet for sheet in sheets if survey.fits(table, sheet, as_matrix=as_matrix)]:
            sheet = _only(survey, table, fitting)
            picks.pop(taken.get(sheet, ""), None)
            picks[table] = [(sheet, Source())]
            survey.log.note(short_name(table), f"{sheet.place} is read as {short_name(table)}, by what is in it.")
            return
    survey.log.unsettled |= failures.unsettled
    if failures.problems:
        raise InputError(failures.problems)
    if unclaimed and not taken:
        # Reading it as routings says which columns are missing.
        picks[_ROUTINGS] = [(max(unclaimed, key=lambda sheet: sheet.grid.cells.height), Source())]


def _note_unused(survey: Survey, picks: Picks) -> None:
    used, absent = _places(picks), [table for table in PLANT_TABLES if table not in picks]
    for sheet in survey.unclaimed:
        if sheet.place not in used:
            survey.note_ignored(sheet.place, absent)
    for table, candidates in survey.named.items():
        for _, sheet in candidates:
            if sheet.place not in used and (chosen := picks.get(table)):
                survey.log.warn(str(sheet.place), f"Ignored: {short_name(table)} is read from {chosen[0][0].place}.")
