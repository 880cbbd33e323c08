"""Reads the chosen sheets into tables that still know where each row came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import polars as pl

from cellwright.intake import limits
from cellwright.intake.discovery import Picks
from cellwright.intake.findings import Log, Place
from cellwright.intake.grid import ROW, Sheet
from cellwright.intake.request import Request
from cellwright.intake.shapes import read_shape
from cellwright.intake.shapes.long import CARRIED_COLUMNS
from cellwright.intake.text import fold
from cellwright.intake.vocabulary import short_name
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.names import listing
from cellwright.schemas.settings import Settings

# The columns in which each table defines names. These tables are read first: their names show which way a matrix
# lies, and whether a cell lists several.
_DEFINES = {
    "input.machines": ["machine"],
    "input.operations": ["operation"],
    "input.tools": ["tool"],
    "input.capabilities": ["operation"],
    "input.routings": ["part", "operation"],
}


@dataclass(frozen=True)
class Portion:
    """The rows of a table that one sheet gave, with ROW, and the user's header for each column."""

    table: str
    place: Place
    frame: pl.DataFrame
    headers: Mapping[str, str]


def load_tables(picks: Picks, settings: Settings, log: Log) -> tuple[list[Portion], set[str]]:
    """Read the picked sheets. Gives their portions, and the full names of the tables that could not be read in full."""
    portions: list[Portion] = []
    unread = {table for table, chosen in picks.items() if not chosen}
    present = unread | {table for table, chosen in picks.items() if not all(sheet.is_unfilled for sheet, _ in chosen)}
    known: dict[str, set[str]] = {}
    for table in sorted(picks, key=[*_DEFINES, *PLANT_TABLES].index):
        lacking = [name for name in ("input.demand", "input.parts") if name not in present]
        for sheet, source in picks[table]:
            read = None
            with log.collecting():
                read = _load(sheet, Request(table, sheet.grid, source, settings, log, known), lacking)
            if read is None:
                unread.add(table)
            portions += read or []
        present |= {portion.table for portion in portions}
        for column in _DEFINES.get(table, ()):
            for frame in (p.frame for p in portions if p.table == table and column in p.frame.columns):
                known.setdefault(column, set()).update(map(fold, frame[column].unique().drop_nulls()))
    return portions, unread


def _load(sheet: Sheet, request: Request, lacking: list[str]) -> list[Portion]:
    """The portions in one sheet: its own table's, and those that it carries for the tables that are `lacking`."""
    if sheet.is_unfilled:
        request.note("The sheet has no rows, so the plant has no such table.")
        return []
    wanted = {name for table in lacking for name in PLANT_TABLES[table].types}
    carried = tuple(column for column in CARRIED_COLUMNS.get(request.subject, ()) if column.name in wanted)
    grid = sheet.grid.within(request.source.range) if request.source.range else sheet.grid
    if request.subject == "routings" and grid.cells.height > limits.ROUTING_ROWS + 1:
        message = f"It has {grid.cells.height:,} rows; the limit for routings is {limits.ROUTING_ROWS:,}."
        raise sheet.place.error(message, "Export one plant, or the parts in demand.")
    frame = read_shape(replace(request, carried=carried, grid=grid))
    if frame.is_empty():
        if request.subject in ("routings", "demand") and sheet.place.sheet is None:
            raise sheet.place.unsettled("The file has a header but no rows.")
        request.warn("It has no rows, so the plant has no such table.")
        return []
    tables = _rows_by_table(request, frame, lacking)
    return [Portion(table, sheet.place, rows, request.headers) for table, rows in tables if rows.height]


def _rows_by_table(request: Request, frame: pl.DataFrame, lacking: list[str]) -> Iterator[tuple[str, pl.DataFrame]]:
    """The table's own columns, and those that it carries for `demand` and `parts`."""
    own = [name for name in frame.columns if name in request.table.types]
    carried = [name for name in frame.columns if name not in (ROW, *own)]
    # In a wide table or a matrix, a row without a step or quantity holds what is said of the part as a whole.
    marker = {"routings": "step", "demand": "quantity"}.get(request.subject)
    records = frame.drop_nulls(marker) if marker and frame[marker].has_nulls() else frame
    if request.subject == "routings" and "unit_load" in own and not records["unit_load"].count():
        carried.append("unit_load")
    yield request.name, records[[ROW, *own]]
    for table in lacking:
        columns = [name for name in carried if name in PLANT_TABLES[table].types]
        if facts := [name for name in columns if name != "period"]:
            request.note(f"It also gives {short_name(table)}: {', '.join(columns)}.")
            rows = frame.filter(pl.any_horizontal(pl.col(facts).is_not_null())).select(ROW, "part", *columns)
            if table == "input.parts":
                rows = rows.with_columns(pl.col(facts).fill_null(pl.col(facts).drop_nulls().first().over("part")))
                rows = rows.unique(["part", *facts], keep="first", maintain_order=True)
            elif idle := set(frame["part"].drop_nulls()) - set(rows["part"]):
                request.warn(f"These have no quantity, and so no demand: {listing(idle)}.", "quantity")
            yield table, rows
