"""Turns fields of text into a typed frame, and reports each cell that does not fit its column."""

import re
from collections.abc import Sequence

import polars as pl

from cellwright.intake.alternatives import LIST_COLUMNS, spread_lists
from cellwright.intake.dates import periods
from cellwright.intake.flags import flags
from cellwright.intake.grid import ROW
from cellwright.intake.numbers import decimal_mark, numbers, spreadsheet_error
from cellwright.intake.request import Fields, Request, TextField, translated
from cellwright.intake.spelling import spelt_alike
from cellwright.intake.text import DASHES, fold, shown

# In any language, nearly every error is one word between `#` and `!` or `?`.
_SPREADSHEET_ERROR = r"^#(N/A|N/D|NV|YOK|¡?¿?[A-ZÀ-Þ/]+0?[!?])$"
# An ERP writes 0 in these columns where it has no value.
ZERO_IS_BLANK = ("batch_size", "charge_size", "mtbf", "yield")
# A step's number that was saved as 10.0.
_WHOLE = re.compile(r"(?<![\w.])(\d+)\.0+(?![\w.])")


def typed(request: Request, groups: Sequence[Fields]) -> pl.DataFrame:
    """A frame with ROW and a typed column for each field. The rows of each group of fields follow the last group's."""
    numeric = [field for fields in groups for field in fields.values() if field.column.kind != "text"]
    mark = decimal_mark(request, [*numeric, *(field.per for field in numeric if field.per)])
    frames = []
    for fields in groups:
        columns = [_values(request, field, mark).alias(name) for name, field in fields.items()]
        if "run_time" in fields:
            _warn_of_untimed(
                request, fields["run_time"], [c for c in columns if c.name in ("charge_time", "wait_time")]
            )
        frames.append(pl.DataFrame([next(iter(fields.values())).rows.alias(ROW), *columns]))
        request.headers.update({name: field.header for name, field in fields.items() if field.headers is None})
        request.headers.update({field.per.column.name: field.per.header for field in fields.values() if field.per})
    frame = pl.concat(frames, how="diagonal")
    if request.subject in ("routings", "bom"):
        # The rows of one part or order are about to be grouped, whatever its letter case in each.
        grouping = [
            name for name in ("part", "product", "order", "variant", *["machine"] * ("order" in frame)) if name in frame
        ]
        frame = frame.with_columns(spelt_alike(frame[name], request.log) for name in grouping)
    frame = frame.with_columns(pl.col(name).replace(0, None) for name in ZERO_IS_BLANK if name in frame.columns)
    listed = LIST_COLUMNS.get(request.subject, "")
    return spread_lists(request, frame, listed) if listed in frame.columns else frame


def _values(request: Request, field: TextField, mark: str | None) -> pl.Series:
    column = field.column
    if column.kind == "flag":
        return flags(request, field)
    values = _names(request, field) if column.kind == "text" else numbers(request, field, mark)
    _report_blanks(request, field, (values if column.kind == "text" else field.cells).is_null())
    return values


def _report_blanks(request: Request, field: TextField, blank: pl.Series) -> None:
    column = field.column
    if column.required:
        repeats = column.name in request.table.key[:1] and not blank.all()
        setting = "fill_down: true" if repeats else f"exclude: {{{field.header}: null}}"
        cure = f"Fill it in or delete the row, or set `{setting}` under `sources`."
        request.flag(field, blank, lambda _: (f"The {column.name} is missing.", cure))
    elif column.name == "period" and request.subject == "demand" and not blank.all():
        request.flag(field, blank, lambda _: ("The period is missing, though other rows have one.", "Fill it in."))
    elif len(blank) and blank.all():
        request.note(f"{field.header} is blank throughout.", column.name)


def _warn_of_untimed(request: Request, field: TextField, other_times: Sequence[pl.Series]) -> None:
    """Warn of the rows that lack a run time where others have one. A charge or a wait needs none."""
    source, blank = request.column_source("run_time"), field.cells.is_null()
    if blank.all() or field.headers is not None or source.where or source.exclude:
        return
    for times in other_times:
        blank &= times.fill_null(0) == 0
    if blank.any():
        first = field.rows[blank.arg_true()[0]]
        request.warn(f"{field.header} is blank in {blank.sum():,} rows, first in row {first}.", "run_time")


def _names(request: Request, field: TextField) -> pl.Series:
    """The cleaned cells of a text field. Those that may list several names stay whole, for `spread_lists`."""
    column = field.column

    def name(cell: str) -> str | None:
        if cell in DASHES and not column.required:
            return None
        if LIST_COLUMNS.get(request.subject) == column.name:
            return cell
        text = request.grid.name(cell)
        if column.name in ("step", "after"):
            return _WHOLE.sub(r"\1", text) or None
        return (fold(text) if column.choices else text) or None

    names = periods(request, field) if column.name == "period" else translated(field.cells, name)
    if field.cells.str.starts_with("#").any():
        request.flag(field, field.cells.str.contains(_SPREADSHEET_ERROR), spreadsheet_error)
    if column.choices:
        cure = f"Write {' or '.join(column.choices)}."
        request.flag(field, ~names.is_in(column.choices), lambda cell: (f"{shown(cell)} is not a {column.name}.", cure))
    return names
