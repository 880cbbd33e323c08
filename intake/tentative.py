"""Columns and sheets whose names may mean something else: `Scrap` may count pieces, and `Calendar` may list holidays.

They are read on trial. One that makes a problem is set aside with a warning, and the plant is read again without it.
What `sources` names, or has exactly our own name, is not on trial: its problems are refused like any other.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

import polars as pl

from cellwright.intake.findings import Log, Place, Spot
from cellwright.intake.headers import Assignment
from cellwright.intake.request import Fields, Request
from cellwright.intake.text import is_number, key, shown
from cellwright.intake.units import parse_unit
from cellwright.intake.vocabulary import LIKELY, TENTATIVE_TABLES, is_tentative
from cellwright.schemas.errors import Problem
from cellwright.schemas.settings import Settings

# From this share on, a scrap rate is more likely in percent.
_MUCH_SCRAP = 0.25
_Result = TypeVar("_Result")


def read_on_trial(attempt: Callable[[Log], _Result]) -> _Result:
    """The result of `attempt`, which reads a plant into a log, without the things on trial that make problems."""
    log = Log()
    result = attempt(log)
    while suspects := _suspects(log):
        excuses = {spot: _excuse(spot, log.on_trial[spot], problem) for spot, problem in suspects.items()}
        plainer = Log(set_aside=log.set_aside | excuses)
        plainer_result = attempt(plainer)
        if set(suspects.values()) <= set(plainer.problems):
            break
        log, result = plainer, plainer_result
    for (place, _), excuse in log.set_aside.items():
        log.warn_of(place, excuse)
    return result


def _suspects(log: Log) -> dict[Spot, Problem]:
    """The things on trial that have a problem of their own; without any, those on a sheet that has a problem."""
    spots = [spot for spot in log.on_trial if spot not in log.set_aside]
    near = [
        ((place, header), problem)
        for place, header in spots
        for problem in reversed(log.problems)
        if (problem.file, problem.sheet) == (place.file, place.sheet)
    ]
    return {spot: problem for spot, problem in near if spot[1] in (None, problem.column)} or dict(near)


def _excuse(spot: Spot, setting: str, problem: Problem) -> str:
    subject, at = spot[1] or "It", f"row {problem.row}: " if problem.row else ""
    return (
        f"{subject} is left unread, since reading it as {setting.rpartition('.')[2]} gives this problem: "
        f"{at}{problem.message} {problem.cure} To insist on it, name it under sources.{setting}."
    )


def put_sheet_on_trial(table: str, place: Place, settings: Settings, log: Log) -> None:
    """Call before a sheet is opened, since even that may fail. `put_columns_on_trial` may end the trial."""
    surely_named = table == "closeness" and key(place.sheet or place.file.rpartition(".")[0]) == table
    if table in TENTATIVE_TABLES and table not in settings.sources and not surely_named:
        log.on_trial[place, None] = table


def put_columns_on_trial(request: Request, assignment: Assignment) -> None:
    """Put the tentative columns on trial, and take those out of the assignment whose cells speak against them."""
    found, block = assignment.found, assignment.block
    required = [column.name for column in request.table.columns if column.required]
    if all(name in found and (found[name].header.text == name or request.subject == "outline") for name in required):
        request.log.on_trial.pop((request.place, None), None)
    elif (request.place, None) in request.log.on_trial and _may_list_days_off(request, assignment):
        message = f"{found['capacity'].header} beside {found['period'].header} may be time off, and not capacity."
        raise request.place.error(message, "If it is the time of each period, head it capacity.")
    for column, match in assignment.matches:
        if not is_tentative(request.subject, column.name) or column.name in request.source.columns:
            continue
        header, cells = match.header, block.sample(match.header)
        spot, exact = (request.place, shown(str(header))), header.text == column.name
        setting = f"{request.subject}.columns.{column.name}"
        if rivals := assignment.tied.pop(column.name, None):
            doubt = f"{' and '.join(shown(str(rival)) for rival in rivals)} could each be the {column.name}"
        elif column.kind != "text" and cells and not _has_digits(cells):
            doubt = f"{spot[1]} holds no numbers"
        elif column.name == "crew" and not exact and cells and all(map(is_number, cells)):
            doubt = f"{spot[1]} may count people, and not name a crew"
        else:
            doubt = ""
        if doubt:
            request.warn(f"Left unread: {doubt}. To read it, name it under sources.{setting}.", column.name)
        if doubt or spot in request.log.set_aside:
            del found[column.name]
        elif not exact:
            request.log.on_trial[spot] = setting


def _may_list_days_off(request: Request, assignment: Assignment) -> bool:
    """Whether a calendar has only `Date` and `Hours`, as a list of holidays has."""
    period, capacity = assignment.found.get("period"), assignment.found.get("capacity")
    if request.subject != "calendar" or not period or not capacity:
        return False
    return period.rank < LIKELY and capacity.rank == LIKELY


def warn_of_open_meanings(request: Request, fields: Fields, frame: pl.DataFrame) -> None:
    """Warn of the columns that read without a problem, and may still be meant otherwise."""
    if (value := fields.get("value")) and key(value.header) == "value" and "value" not in request.source.columns:
        say = request.note if value.header == "value" else request.warn
        say(f"{value.header} is taken for what one piece is worth. If it is not, list it under `ignore`.", "value")
    for name in ("scrap", "attended"):
        if (field := fields.get(name)) is None or request.column_source(name).unit:
            continue
        # A spreadsheet stores 5% as 0.05, whatever the header says.
        unit, largest = parse_unit(field.unit, field.column, request.settings), frame.select(pl.max(name)).item()
        if not unit or not largest or field.cells.str.contains("%").any():
            continue
        setting = f"under sources.{request.subject}.columns.{name}"
        if unit.name and largest <= unit.size:
            cure = f"If 0.05 means 5%, set `unit: share` {setting}."
            request.warn(f"{field.header} is read in percent, and is at most {100 * largest:g}%. {cure}", name)
        elif name == "scrap" and not unit.name and field.header != name and largest >= _MUCH_SCRAP:
            cure = f'If 0.5 means 0.5%, set `unit: "%"` {setting}.'
            request.warn(f"{field.header} is read as a share, and is up to {largest:.0%}. {cure}", name)


def _has_digits(cells: Iterable[str]) -> bool:
    return any(character.isdigit() for cell in cells for character in cell)
