"""Turns a file's bytes into grids of text."""

from functools import partial
from pathlib import PurePath

from cellwright.intake.findings import Log, Place
from cellwright.intake.formats.columnar import database_sheets, parquet_grid
from cellwright.intake.formats.delimited import text_grid
from cellwright.intake.formats.workbook import is_workbook, workbook_sheets
from cellwright.intake.grid import Sheet

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
DATABASES = (".duckdb", ".ddb")
SINGLE_TABLES = (".csv", ".tsv", ".tab", ".txt", ".parquet", ".pq")


def sheets_of(file: str, data: bytes, encoding: str | None, log: Log) -> list[Sheet]:
    """The tables in a file's bytes. Its first bytes say what it is, since an ERP's `.xls` is often plain text."""
    place, suffix = Place(file), PurePath(file).suffix.lower()
    if not data or data.isspace():
        raise place.unsettled("The file is empty.")
    if is_workbook(data) or (suffix in WORKBOOKS and suffix != ".xls"):
        return workbook_sheets(place, data, log)
    if data[8:12] == b"DUCK" or suffix in DATABASES:
        return database_sheets(place, data)
    if data.startswith(b"PAR1\x15") or suffix in (".parquet", ".pq"):
        return [Sheet(place, partial(parquet_grid, place, data))]
    return [Sheet(place, partial(text_grid, place, data, encoding, log))]
