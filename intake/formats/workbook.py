"""Excel and OpenDocument workbooks, read by calamine."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum

from cellwright.intake import limits
from cellwright.intake.findings import Log, Place
from cellwright.intake.grid import Sheet, TextGrid, column_number, from_rows, require_size
from cellwright.intake.text import cell_text, shown

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, OSError, RuntimeError)
# A panic in calamine arrives as a BaseException whose class cannot be imported.
_PANIC = "PanicException"
# In the XML of an .xlsx sheet: a cell that is not empty, one with an error, and a formula without a stored result.
_ADDRESS = rb"<(?:\w+:)?c [^>]*?r=.%s.[^>]*(?<!/)>"
_FAILED = re.compile(
    rb'<(?:\w+:)?c (?=[^>]*t="e")[^>]*?r="([A-Z]+)(\d+)"[^>]*(?<!/)>.*?(?:<(?:\w+:)?v>([^<]*)|</(?:\w+:)?c>)'
)
_UNCOMPUTED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?r="([A-Z]+)(\d+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)

_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell)?([ />][^<>]*)")
_ODS_REPEAT = re.compile(rb"-repeated=.(\d{1,30})")

# A row and a column, both from 0.
_Position = tuple[int, int]


def is_workbook(data: bytes) -> bool:
    """Whether these bytes start as an .xlsx, .ods or .xls does."""
    return data.startswith((_ZIP, _COMPOUND))


def workbook_sheets(place: Place, data: bytes, log: Log) -> list[Sheet]:
    """The worksheets in a workbook's bytes, each read when needed. Raises `InputError` if it cannot be opened."""
    archive = None
    if not data.startswith(_COMPOUND) and not zipfile.is_zipfile(io.BytesIO(data)):
        raise place.unsettled("The workbook is cut short, or is not a workbook.")
    with _reading(place):
        if not data.startswith(_COMPOUND):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _inspect(place, archive, log)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    places = [Place(place.file, sheet.name) for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [Sheet(at, partial(_grid, at, book, archive)) for at in places]


@contextmanager
def _reading(place: Place) -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise place.error("The workbook has a password.", "Save a copy without one.") from None
    except BaseException as error:
        if isinstance(error, (*_DAMAGE, ValueError, KeyError, OverflowError)) or type(error).__name__ == _PANIC:
            raise place.unsettled(f"The workbook is damaged or half written ({shown(str(error))}).") from None
        raise


def _inspect(place: Place, archive: zipfile.ZipFile, log: Log) -> None:
    """Refuse an archive that is too large or of a kind that we do not read, before calamine opens it."""
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.EXPANDED_BYTES:
        message = f"The workbook expands to {size:,} bytes; the limit is {limits.EXPANDED_BYTES:,}."
        raise place.error(message, "Save its large tables as CSV or Parquet.")
    if "xl/workbook.bin" in archive.namelist():
        raise place.error("Binary workbooks (.xlsb) are not read.", "Save it as .xlsx.")
    content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    _require_ods_extent(place, content)
    if b'value-type="error"' in content:
        log.warn_of(place, "Some formulas show an error, and read as blank. Mend them, or save the file as .xlsx.")


def _grid(place: Place, book: CalamineWorkbook, archive: zipfile.ZipFile | None) -> TextGrid:
    name = place.sheet or ""
    with _reading(place):
        markup = _markup(archive, name) if archive and "xl/workbook.xml" in archive.namelist() else b""
        _require_extent(place, markup)
        sheet = book.get_sheet_by_name(name)
        require_size(place, sheet.height, sheet.width, limits.SHEET_CELLS)
        top, left = sheet.start or (0, 0)
        rows = [[cell_text(value) for value in row] for row in sheet.to_python()]
        merged = sheet.merged_cell_ranges or []
    for (row, column), text in _failed_formulas(markup):
        if 0 <= row - top < len(rows) and column >= left:
            cells = rows[row - top]
            cells.extend([""] * (min(column, limits.COLUMNS) - left + 1 - len(cells)))
            cells[min(column, limits.COLUMNS) - left] = text
    for (first_row, first_column), (last_row, last_column) in merged:
        if first_row >= top and first_column >= left:
            _spread(rows, (first_row - top, first_column - left), (last_row - top, last_column - left))
    return TextGrid(place, from_rows(rows, top + 1, left))


def _markup(archive: zipfile.ZipFile, name: str) -> bytes:
    """The XML of a sheet of an .xlsx."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    named = (sheet for sheet in sheets if sheet.get("name") == name)
    ids = {value for sheet in named for tag, value in sheet.items() if tag.endswith("}id")}
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") in ids:
            return archive.read("xl/" + link.get("Target", "").removeprefix("/").removeprefix("xl/"))
    return b""


def _require_extent(place: Place, markup: bytes) -> None:
    """Calamine reserves the whole rectangle that a sheet spans, so one far cell would exhaust memory."""
    letters = set(re.findall(_ADDRESS % rb"([A-Z]+)\d+", markup))
    last_row = max((int(match[1]) for match in re.finditer(_ADDRESS % rb"[A-Z]+(\d+)", markup)), default=0)
    last_column = max((column_number(found.decode()) + 1 for found in letters), default=0)
    require_size(place, last_row, last_column, limits.SHEET_CELLS)


def _require_ods_extent(place: Place, content: bytes) -> None:
    """OpenDocument repeats rows and cells by a count, so a small file can span any rectangle."""
    row = column = widest = 0
    for match in _ODS_TAG.finditer(content):
        repeated = _ODS_REPEAT.search(match[2])
        count = int(repeated[1]) if repeated else 1
        if not match[1]:
            row = widest = 0
        elif match[1] == b"-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in match[2]:
                widest = max(widest, column)
                require_size(place, row, widest, limits.SHEET_CELLS)


def _failed_formulas(markup: bytes) -> Iterator[tuple[_Position, str]]:
    """Cells with an error or no stored result. Calamine shows them as blank, which would pass for a default."""
    for match in _FAILED.finditer(markup if b't="e"' in markup else b""):
        yield (int(match[2]) - 1, column_number(match[1].decode())), (match[3] or b"#N/A").decode(errors="replace")
    for match in _UNCOMPUTED.finditer(markup if b"<f" in markup else b""):
        yield (int(match[2]) - 1, column_number(match[1].decode())), "#UNCALCULATED!"


def _spread(rows: list[list[str]], first: _Position, last: _Position) -> None:
    """Give every cell of a merged range its value."""
    covered = rows[first[0] : last[0] + 1]
    if covered and first[1] < len(covered[0]):
        value = covered[0][first[1]]
        for row in covered:
            row[first[1] : last[1] + 1] = [value] * len(row[first[1] : last[1] + 1])
