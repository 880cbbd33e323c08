"""Decides which file or sheet holds which table: as `sources` says, by its name, or by what is in it."""

from cellwright.intake.by_content import CORE, core_sheets, likely_table
from cellwright.intake.databases import Databases
from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, Place, Proposal
from cellwright.intake.grid import Sheet
from cellwright.intake.recognition import may_matter
from cellwright.intake.survey import Survey
from cellwright.intake.text import fold
from cellwright.intake.vocabulary import OWN, short_name, table_named
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import nearest
from cellwright.schemas.names import listing
from cellwright.schemas.settings import Settings
from cellwright.schemas.sources import Source

# For each table by full name, the sheets to read, each with its entry of `sources`.
Picks = dict[str, list[tuple[Sheet, Source]]]


def discover(
    folder: Folder, settings: Settings, databases: Databases, log: Log, *, with_likely: bool
) -> tuple[Picks, list[Place]]:
    """The sheets of each table in the folder. A table that is there but cannot be had has none, and `log` says why.

    `with_likely`, sheets that only seem to hold a table are picked too. The second result names those.
    """
    survey = Survey(folder, settings, log)
    sources = _sources(survey)
    fetched = databases.sheets(sources, folder, log)
    survey.sort([source for entries in sources.values() for source in entries if not source.query], databases.files)
    picks: Picks = {table: [] for table in sources}
    for table, entries in sources.items():
        for entry, source in enumerate(entries):
            with log.collecting():
                if sheet := fetched.get((table, entry)) if source.query else _sheet_of(survey, table, source):
                    picks[table].append((sheet, source))
        if any(source.query and (table, entry) not in fetched for entry, source in enumerate(entries)):
            picks[table] = []
    _pick_by_name(survey, picks)
    rated_only = "input.closeness" in picks and not any(map(may_matter, survey.unclaimed))
    if not any(table in picks for table in CORE) and not rated_only and not log.problems:
        with log.collecting():
            _pick_by_content(survey, picks)
    likely = _pick_likely(survey, picks) if with_likely else []
    _note_unused(survey, picks)
    return {table: chosen for table, chosen in picks.items() if sources.get(table) != []}, likely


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
    return (
        sheets[0]
        if sheets[0].place.sheet or sheets[0].converted_from
        else survey.open(sheets[0].place.file, source.encoding)[0]
    )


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
        survey.log.ask(Proposal(sheet.place, name, sheet.place.as_source()) for sheet in sheets)
        message = f"Both this and {listing(str(sheet.place) for sheet in others)} may hold {name}."
        raise first.place.error(message, f"Remove one, or choose under sources.{name}.")
    return first


def _pick_by_content(survey: Survey, picks: Picks) -> None:
    """Nothing is named routings or flows, so look for a sheet that reads as one."""
    taken = {sheet: table for table, chosen in picks.items() for sheet, _ in chosen if table.startswith("input.")}
    if found := core_sheets(survey, taken):
        sheet = _only(survey, *found)
        picks.pop(taken.get(sheet, ""), None)
        picks[found[0]] = [(sheet, Source())]


def _pick_likely(survey: Survey, picks: Picks) -> list[Place]:
    """Pick each unused sheet that alone seems to hold a table which the plant lacks."""
    used, absent = _places(picks), [table for table in PLANT_TABLES if table not in picks]
    seeming: dict[str, list[Sheet]] = {}
    for sheet in survey.unclaimed:
        if sheet.place not in used and (table := likely_table(survey, sheet, absent)):
            seeming.setdefault(table, []).append(sheet)
    alone = {table: sheets[0] for table, sheets in seeming.items() if len(sheets) == 1}
    for table, sheet in alone.items():
        name = short_name(table)
        picks[table] = [(sheet, Source())]
        cure = f"Confirm that under sources.{name}, or list it under reading.ignore."
        survey.log.warn(name, f"{sheet.place} is read as {name}, by what is in it. {cure}")
    return [sheet.place for sheet in alone.values()]


def _note_unused(survey: Survey, picks: Picks) -> None:
    used, absent = _places(picks), [table for table in PLANT_TABLES if table not in picks]
    questioned = {answer.place for question in survey.log.questions for answer in question}
    for sheet in survey.unclaimed:
        if sheet.place not in used | questioned:
            survey.note_ignored(sheet, absent)
    for table, candidates in survey.named.items():
        for _, sheet in candidates:
            if (chosen := picks.get(table)) and sheet.place not in (
                _places({table: chosen}) if sheet.converted_from else used
            ):
                survey.log.warn_of(sheet.place, f"Ignored: {short_name(table)} is read from {chosen[0][0].place}.")
