"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import polars as pl

from cellwright.intake import limits
from cellwright.intake.findings import Log, Place
from cellwright.intake.formats.encoding import as_utf8
from cellwright.intake.grid import TextGrid, from_rows, numbered, require_size, trimmed
from cellwright.intake.vocabulary import is_header

_SEPARATORS = "\t;|,"
_DECLARED = re.compile(rb'"?sep=([\t;|,:^~ ])"?[\t;,]*\n', re.IGNORECASE)
# The separator and the number of columns are judged by this much of the file.
_SAMPLE_BYTES = 200_000
# Polars is quicker on a large file, and the csv module forgives more and names the row that it cannot read.
_LARGE_BYTES = 200_000
# To choose a separator, known headers are sought in this corner of the file.
_CORNER_ROWS, _CORNER_COLUMNS = 12, 50
# The lines at the end of a file that show whether its last one breaks off.
_LAST_LINES = 10


def text_grid(place: Place, data: bytes, encoding: str | None, log: Log) -> TextGrid:
    """The cells in a text file's bytes, whatever its separator. `encoding` applies if it is not Unicode."""
    data = as_utf8(place, data, encoding, log)
    if not data or data.isspace():
        raise place.unsettled("The file is empty.")
    if re.match(rb"\s*<(!doctype|html|\?xml|table)", data, re.IGNORECASE):
        raise place.error("The file is a web page or XML, not a table.", "Open it and save it as CSV or .xlsx.")
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if declared := _DECLARED.match(data):
        separator, data = declared[1].decode(), data[declared.end() - 1 :]
    else:
        separator = max((s for s in _SEPARATORS if s in sample), key=lambda s: _fitness(sample, s), default=",")
    width = max(map(len, _first_rows(sample, separator)), default=1)
    require_size(place, data.count(b"\n"), width)
    cells = _read_large(data, separator, width) if len(data) > _LARGE_BYTES else None
    if cells is None:
        cells = from_rows(_read_rows(place, data.decode(), separator))
    return TextGrid(place, cells, separator, cells.height if _breaks_off(data, separator) else None)


def _first_rows(sample: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        reader = csv.reader(io.StringIO(sample), delimiter=separator, skipinitialspace=True)
        rows.extend(islice(reader, limits.HEADER_ROWS))
    return rows


def _fitness(sample: str, separator: str) -> tuple[int, int, int]:
    """The right separator shows the most known headers in a row, then splits the most rows, and evenly."""
    rows = [row for row in _first_rows(sample, separator) if len(row) > 1]
    headers = max((sum(map(is_header, row[:_CORNER_COLUMNS])) for row in rows[:_CORNER_ROWS]), default=0)
    return headers, len(rows), max(Counter(map(len, rows)).values(), default=0)


def _read_large(data: bytes, separator: str, width: int) -> pl.DataFrame | None:
    """The cells as Polars reads them; None where it would fail, or misread a quote that follows a space."""
    if f'{separator} "'.encode() in data:
        return None
    schema = {str(i): pl.String for i in range(width)}
    try:
        frame = pl.read_csv(data, has_header=False, separator=separator, schema=schema, missing_columns="insert")
    except pl.exceptions.PolarsError:
        return None
    return numbered(trimmed(frame))


def _read_rows(place: Place, text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        row = len(rows) + 1
        if "end of data" in str(error):
            raise place.unsettled("A quote opens here and never closes, so the file may be cut short.", row) from None
        cure = 'Put the whole cell in quotes, and write a quote within it twice: "12"" pipe".'
        raise place.error("A quote is misplaced, or a cell is over 131,072 characters long.", cure, row) from None
    require_size(place, len(rows), max(map(len, rows), default=0))
    return rows


def _breaks_off(data: bytes, separator: str) -> bool:
    """Whether the last line has no end, and fewer cells than all the lines just before it."""
    if data.endswith(b"\n"):
        return False
    lines = data[-_SAMPLE_BYTES:].decode(errors="ignore").split("\n")[-_LAST_LINES:]
    widths = [len(row) for row in _first_rows("\n".join(lines), separator)]
    return len(set(widths[:-1])) == 1 and widths[-1] < widths[0]
