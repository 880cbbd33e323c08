"""Reads the chosen sheets into tables that still know where each row came from."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import polars as pl

from cellwright.intake import limits
from cellwright.intake.discovery import Picks
from cellwright.intake.fields import BASE_QUANTITY
from cellwright.intake.findings import Log, QueryPlace, RowAccount
from cellwright.intake.grid import ROW, Sheet
from cellwright.intake.portion import Portion
from cellwright.intake.recognition import is_closeness_chart
from cellwright.intake.request import Request, translated
from cellwright.intake.rows import FILTERED
from cellwright.intake.shapes import read_shape
from cellwright.intake.shapes.long import CARRIED_COLUMNS, SIZES_BESIDE_CHART, STEP_BATCH
from cellwright.intake.tentative import put_sheet_on_trial
from cellwright.intake.text import fold
from cellwright.intake.vocabulary import short_name
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.errors import UnsettledInput
from cellwright.schemas.settings import Settings

# The columns in which each table defines names. These tables are read first: their names show which way a matrix
# lies, and whether a cell lists several.
_DEFINES = {
    "input.machines": ["machine"],
    "input.operations": ["operation"],
    "input.tools": ["tool"],
    "input.capabilities": ["operation"],
    "input.routings": ["part", "operation"],
    "input.bom": ["product", "part"],
    "input.parts": ["part"],
}


def load_tables(picks: Picks, settings: Settings, log: Log) -> tuple[list[Portion], set[str]]:
    """Read the picked sheets. Gives their portions, and the full names of the tables that could not be read in full."""
    portions: list[Portion] = []
    picks = {t: chosen for t, chosen in picks.items() if all((s.place, None) not in log.set_aside for s, _ in chosen)}
    unread = {table for table, chosen in picks.items() if not chosen}
    present = unread | {table for table, chosen in picks.items() if not all(sheet.is_unfilled for sheet, _ in chosen)}
    known: dict[str, set[str]] = {}
    for table in sorted(picks, key=[*_DEFINES, *PLANT_TABLES].index):
        lacking = [name for name in ("input.demand", "input.parts", "input.machines") if name not in present]
        elsewhere, accounts = cache(partial(_first_cells, picks, table)), []
        for entry, (sheet, source) in enumerate(picks[table]):
            read, account = None, RowAccount(table, sheet.place)
            put_sheet_on_trial(short_name(table), sheet.place, settings, log)
            with log.collecting():
                request = Request(table, sheet.grid, source, settings, log, known, (), entry, elsewhere, {}, account)
                read = _load(sheet, request, lacking)
                accounts += [account] * (not sheet.is_unfilled)
                log.accounts += [account] * (not sheet.is_unfilled and not sheet.converted_from)
            if read is None:
                unread.add(table)
            portions += read or []
        if table not in unread and any(FILTERED in a.left_out for a in accounts) and not any(a.used for a in accounts):
            message = f"The filter of sources.{short_name(table)} keeps no row."
            log.problems.append(accounts[0].place.problem(message, "Check its values."))
            unread.add(table)
        present |= {portion.table for portion in portions}
        for column in _DEFINES.get(table, ()):
            for frame in (p.frame for p in portions if p.table == table and column in p.frame.columns):
                known.setdefault(column, set()).update(map(fold, frame[column].unique().drop_nulls()))
    return portions, unread


def _first_cells(picks: Picks, table: str) -> set[str]:
    """The folded cells in the first rows of the sheets of all tables but this one."""
    own = {sheet.place for sheet, _ in picks[table]}
    sheets = (sheet for chosen in picks.values() for sheet, _ in chosen if sheet.place not in own)
    return set(map(fold, {cell for sheet in sheets for row in sheet.start.top for cell in row if cell}))


def _load(sheet: Sheet, request: Request, lacking: list[str]) -> list[Portion]:
    """The portions in one sheet: its own table's, and those that it carries for the tables that are `lacking`."""
    if sheet.is_unfilled:
        request.note("The sheet has no rows, so the plant has no such table.")
        return []
    if request.subject == "flows" and not request.source.columns and is_closeness_chart(sheet):
        raise sheet.place.error("It holds closeness ratings, and no trips.", "Name it under sources.closeness.")
    if request.source.unconfirmed:
        cure = "Compare what is read with your file, then remove `unconfirmed`."
        request.warn(f"The entry sources.{request.subject} is a guess of `check`{_guessed(request)}. {cure}")
    # A batch size applies wherever it stands, and so is carried even if the plant has a table of parts.
    wanted = {"batch_size", *(name for table in lacking for name in PLANT_TABLES[table].types)}
    carried = tuple(column for column in CARRIED_COLUMNS.get(request.subject, ()) if column.name in wanted)
    if request.subject == "flows" and "input.machines" in lacking and not request.known.get("part"):
        carried = SIZES_BESIDE_CHART
    grid = sheet.grid.within(request.source.range) if request.source.range else sheet.grid
    if request.subject == "routings" and grid.cells.height > limits.ROUTING_ROWS + 1:
        message = f"It has {grid.cells.height:,} rows; the limit for routings is {limits.ROUTING_ROWS:,}."
        raise sheet.place.error(message, "Export one plant, or the parts in demand.")
    frame = read_shape(replace(request, carried=carried, grid=grid))
    if frame.is_empty() and FILTERED in request.account.left_out:
        return []
    if frame.is_empty():
        if request.subject in ("routings", "demand") and isinstance(sheet.place, QueryPlace):
            cure = "Correct it, or wait until its tables are filled."
            raise UnsettledInput([sheet.place.problem("The query gives no rows.", cure)])
        if request.subject in ("routings", "demand") and sheet.place.sheet is None:
            raise sheet.place.unsettled("The file has a header but no rows.")
        request.warn("It has no rows, so the plant has no such table.")
        return []
    tables = _rows_by_table(request, frame, lacking)
    origin = (request.headers, request.source, request.account, sheet.converted_from)
    return [Portion(table, sheet.place, rows, *origin) for table, rows in tables if rows.height]


def _guessed(request: Request) -> str:
    """`: Std is run_time`, for the headers that the request's entry of `sources` names."""
    pairs = ((name, request.column_source(name).column) for name in request.source.columns)
    told = ", ".join(f"{header} is {name}" for name, header in pairs if header)
    return f": {told}" if told else ""


def _rows_by_table(request: Request, frame: pl.DataFrame, lacking: list[str]) -> Iterator[tuple[str, pl.DataFrame]]:
    """The table's own columns, and those that it carries for `demand` and `parts`."""
    own = [name for name in frame.columns if name in request.table.types or name == BASE_QUANTITY.name]
    if request.subject == "routings":
        own = [name for name in (*own, STEP_BATCH) if name in frame.columns and name != "batch_size"]
    carried = [name for name in frame.columns if name not in (ROW, *own)]
    # In a wide table or a matrix, a row without a step or quantity holds what is said of the part as a whole.
    marker = {"routings": "step", "demand": "quantity", "flows": "trips" * bool(carried)}.get(request.subject)
    records = frame.drop_nulls(marker) if marker and frame[marker].has_nulls() else frame
    if request.subject == "routings" and "unit_load" in own and not records["unit_load"].count():
        carried.append("unit_load")
    yield request.name, records[[ROW, *own]].rename({STEP_BATCH: "batch_size"}, strict=False)
    if request.subject == "flows" and carried:
        yield "input.machines", _places_of_chart(request, frame)
    for table in ("input.demand", "input.parts"):
        columns = [n for n in carried if n in PLANT_TABLES[table].types and (table in lacking or n == "batch_size")]
        if facts := [name for name in columns if name != "period"]:
            request.note(f"It also gives {short_name(table)}: {', '.join(columns)}.")
            rows = frame.filter(pl.any_horizontal(pl.col(facts).is_not_null())).select(ROW, "part", *columns)
            if table == "input.parts":
                rows = rows.with_columns(pl.col(facts).fill_null(pl.col(facts).drop_nulls().first().over("part")))
                rows = rows.unique(["part", *facts], keep="first", maintain_order=True)
            yield table, rows


def _places_of_chart(request: Request, frame: pl.DataFrame) -> pl.DataFrame:
    """(ROW, machine, area) for each place of a from-to chart that has a column of areas."""
    request.note("It also gives machines: area.")
    ends = [end for end in ("origin", "destination") if end in frame.columns]
    places = pl.concat(frame.select(ROW, "area", machine=end) for end in ends).drop_nulls("machine")
    stations = {fold(request.settings.stations.input), fold(request.settings.stations.output)}
    folded = translated(places["machine"], fold)
    sized = places.with_columns(pl.when(pl.col("area") > 0).then("area"), folded=folded).filter(~folded.is_in(stations))
    return (
        sized.sort("area", nulls_last=True, maintain_order=True)
        .unique("folded", keep="first")
        .drop("folded")
        .sort(ROW, "machine")
    )
