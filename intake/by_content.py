"""Finds the tables that no file or sheet is named for, by what the sheets hold."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import NoReturn

from cellwright.intake.findings import Log
from cellwright.intake.grid import Sheet
from cellwright.intake.headers import assign, report_doubts
from cellwright.intake.recognition import may_matter, unusable
from cellwright.intake.shapes import header_block, long, question, readings
from cellwright.intake.shapes.scoring import ENOUGH, ENOUGH_AMONG_OTHERS, LISTED, Candidate, too_close
from cellwright.intake.survey import Survey
from cellwright.intake.vocabulary import LIKELY, short_name, table_hinted
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import InputError

# A plant needs at least one of these tables.
CORE = ROUTINGS, FLOWS = ("input.routings", "input.flows")
# The tables that a sheet may be taken for without their name, each with the columns of which it needs one.
_FACTS = {
    "input.demand": {"quantity"},
    "input.bom": {"quantity"},
    "input.machines": {"width", "depth", "area", "capacity", "owned", "price", "shift_hours", "day_hours"},
    "input.parts": {"batch_size", "unit_load", "base_quantity"},
}


def core_sheets(survey: Survey, taken: Mapping[Sheet, str]) -> tuple[str, list[Sheet]] | None:
    """Routings or flows, and the sheets that read as that. `taken` are named for other tables, but may list steps.

    Raises `InputError` where the evidence leaves the reading open, or where a sheet comes near and lacks something.
    """
    failures, readable = Log(), []
    for sheet in (*survey.unclaimed, *taken):
        with failures.collecting():
            if sheet.grid.cells.height:
                readable.append(sheet)
    known = {sheet: reason for sheet in readable if sheet not in taken and (reason := unusable(sheet))}
    free = [sheet for sheet in readable if sheet not in taken and sheet not in known]
    found = {(table, sheet): readings(survey.request(table, sheet.grid)) for sheet in readable for table in CORE}
    # A list of steps shows itself even under another table's name, and goes before a chart that may follow from it.
    for table, sheets in ((ROUTINGS, free), (ROUTINGS, readable), (FLOWS, free)):
        if lists := [sheet for sheet in sheets if any(reading.score >= LISTED for reading in found[table, sheet])]:
            return _noted(survey, table, lists)
    absent = [table for table in _FACTS if table not in taken.values()]
    free = [sheet for sheet in free if not likely_table(survey, sheet, absent)] or free
    matrices = {sheet: [c for table in CORE for c in found[table, sheet] if c.score > 0] for sheet in free}
    enough = ENOUGH_AMONG_OTHERS if sum(map(may_matter, free)) > 1 else ENOUGH
    sure = any(reading.score >= enough for ways in matrices.values() for reading in ways)
    if sure:
        return _best_matrix(survey, matrices)
    survey.log.unsettled |= failures.unsettled
    if failures.problems:
        raise InputError(failures.problems)
    if (nearest := _nearest(survey, free)) and (nearest[0] > 1 or not taken):
        found_columns, table, sheet = nearest
        _refuse(survey, table, sheet, matrices[sheet] if found_columns < 2 else [], among_others=len(free) > 1)
    if known and not taken:
        raise InputError(
            sheet.place.problem(reason, "A plant needs routings or flows.") for sheet, reason in known.items()
        )
    return None


def _refuse(survey: Survey, table: str, sheet: Sheet, matrices: Sequence[Candidate], *, among_others: bool) -> NoReturn:
    """Ask whether the sheet that comes nearest is one of these doubtful `matrices`; without any, say what it lacks."""
    survey.unclaimed.remove(sheet)
    if among_others:
        cure = f"If another sheet holds them, name it under sources.{short_name(table)}."
        survey.log.problems.append(
            sheet.place.problem("No sheet reads as routings or flows; this comes nearest.", cure)
        )
    if matrices:
        raise question(sorted(matrices, key=lambda reading: -reading.score))
    request = survey.request(table, sheet.grid)
    assignment = long.assignment_of(request, header_block(request))
    report_doubts(request, assignment, long.missing_columns(request, assignment), assignment.unused)
    raise InputError([])


def _noted(survey: Survey, table: str, sheets: list[Sheet]) -> tuple[str, list[Sheet]]:
    if len(sheets) == 1:
        survey.log.note(short_name(table), f"{sheets[0].place} is read as {short_name(table)}, by what is in it.")
    return table, sheets


def _best_matrix(survey: Survey, matrices: Mapping[Sheet, Sequence[Candidate]]) -> tuple[str, list[Sheet]]:
    every = [reading for ways in matrices.values() for reading in ways]
    best = max(every, key=lambda reading: reading.score)
    table = best.request.name
    rivals = [reading for reading in too_close(best, every) if reading.request.name != table]
    if rivals:
        raise question([best, *rivals])
    fitting = [s for s, ways in matrices.items() if any(c.request.name == table and c.score >= ENOUGH for c in ways)]
    return _noted(survey, table, fitting)


def _nearest(survey: Survey, sheets: Sequence[Sheet]) -> tuple[int, str, Sheet] | None:
    """(its columns that are found, the table, the sheet) for the list that lacks least; of equals, the longest."""
    fits = []
    for sheet in sheets:
        for table, names in ((ROUTINGS, {"part", "step", "machine", "operation"}), (FLOWS, {"origin", "destination"})):
            request = survey.request(table, sheet.grid)
            fits.append(
                (len(names.intersection(long.assignment_of(request, header_block(request)).found)), table, sheet)
            )
    return max(fits, key=lambda fit: (fit[0], fit[1] == ROUTINGS, fit[2].grid.cells.height), default=None)


def likely_table(survey: Survey, sheet: Sheet, absent: Sequence[str]) -> str | None:
    """The `absent` table that a sheet seems to hold, by its columns and a name such as `Work orders`.

    A catalogue of machines and a bill show by their columns alone. Parts with quantities could as well be stock.
    """
    hinted = table_hinted(sheet.title) or table_hinted(PurePosixPath(sheet.place.file).stem)
    for table in (table for table in _FACTS if table in absent):
        request = survey.request(table, sheet.start)
        if not (ways := [] if unusable(sheet) else readings(request, named=table == hinted)) or ways[0].score < ENOUGH:
            continue
        block = header_block(request)
        found = long.assignment_of(request, block).found
        found_at = [match.header for match in found.values()]
        surely_named = all(found[name].rank < LIKELY for name in PLANT_TABLES[table].key if name in found)
        about_parts = bool(assign(request, block, PLANT_TABLES[ROUTINGS].columns[:1], "routings").found)
        shown = surely_named and (table == "input.bom" or (table == "input.machines" and not about_parts))
        has_facts = _FACTS[table] & set(found) if ways[0].score >= LISTED else ways[0].score >= ENOUGH_AMONG_OTHERS
        if has_facts and not block.spacers(found_at) and (table == hinted or (shown and ways[0].score >= LISTED)):
            return table
    return None
