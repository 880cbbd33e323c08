"""A run's tables and floor, for other programs."""

import re
from pathlib import Path

import polars as pl
import polars.selectors as cs

from cellwright.report.files import writing
from cellwright.report.floor import FloorDrawing, designed_floor
from cellwright.report.floor_layers import Scale
from cellwright.report.floor_svg import draw_floor
from cellwright.report.run import ShownRun
from cellwright.schemas.errors import InputError
from cellwright.schemas.plant import Result

_FILES, _FOLDERS = ("xlsx", "dxf", "svg"), ("csv", "parquet")
# A folder of one of these names would be a surprise.
_OTHER_FILES = (*_FOLDERS, "xls", "xlsm", "ods", "tsv", "json", "dwg", "pdf", "png", "html", "zip")
_CHOICES = "Give FILE.xlsx, FILE.dxf, FILE.svg, or a folder for CSV or Parquet."
# Text that already starts with apostrophes gets one more, so that reading can always take exactly one off.
_FORMULA = r"^('*[=+\-@\t\r])"
# Lists, durations, categories and the like, which a query may return.
_UNWRITABLE = ~(cs.string() | cs.numeric() | cs.boolean() | cs.date() | cs.datetime() | cs.time())


def export(result: Result, path: Path | str, format: str | None = None) -> None:
    """Write a workbook, DXF or SVG as the path's suffix says, or else a folder of `csv` or `parquet` tables."""
    path, run = Path(path), ShownRun(result)
    chosen = _format(path, format)
    with writing(path):
        if chosen == "xlsx":
            from cellwright.report.workbook import write_workbook

            write_workbook(run, path)
        elif chosen == "dxf":
            from cellwright.report.dxf import write_dxf

            write_dxf(run, _floor(run), path)
        elif chosen == "svg":
            floor, label = _floor(run), f"Floor plan of {result.plant}"
            drawn = draw_floor(run, floor, Scale.around([floor]), label, {}, xmlns="http://www.w3.org/2000/svg")
            path.write_text(f"{drawn}\n", encoding="utf-8")
        else:
            _write_folder(result, path, chosen)


def csv_text(frame: pl.DataFrame) -> str:
    """CSV in which no text can start a spreadsheet formula: such text gets an apostrophe in front."""
    flat = frame.with_columns(_as_text(column) for column in frame.select(_UNWRITABLE))
    guarded = flat.with_columns(cs.string().str.replace(_FORMULA, "'${1}"))
    return guarded.rename(lambda header: re.sub(_FORMULA, r"'\1", header)).write_csv()


def _as_text(column: pl.Series) -> pl.Series:
    return pl.Series(column.name, [None if value is None else str(value) for value in column.to_list()], pl.String)


def _format(path: Path, format: str | None) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix in _OTHER_FILES and not path.is_dir():
        raise InputError(f"A run cannot be exported as one .{suffix} file. {_CHOICES}")
    allowed = (suffix,) if suffix in _FILES else _FOLDERS
    if format is not None and format not in allowed:
        raise InputError(f"The format {format} does not suit {path}. {_CHOICES}")
    return format or allowed[0]


def _floor(run: ShownRun) -> FloorDrawing:
    if (floor := designed_floor(run)) is None:
        raise InputError("This run has no layout to draw. Run the plant at least until the stage layout.")
    return floor


def _write_folder(result: Result, folder: Path, format: str) -> None:
    files = {name: folder / f"{name}.{format}" for name in result}
    # A plant has a demand.csv of its own, so only an earlier export is written over.
    taken = [file.name for file in files.values() if file.exists()]
    if taken and not files["stages"].exists():
        raise InputError(f"{folder} already holds {taken[0]}, and is not an earlier export. Choose another folder.")
    folder.mkdir(exist_ok=True)
    for name, file in files.items():
        if format == "csv":
            # Excel needs the byte order mark to read UTF-8.
            file.write_text(csv_text(result[name]), encoding="utf-8-sig", newline="")
        else:
            result[name].write_parquet(file)
