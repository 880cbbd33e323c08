"""A run as an Excel workbook: a summary, then a sheet per table."""

from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from cellwright.report.drawing import INK, MUTED, PAPER, text_width
from cellwright.report.headline import headline
from cellwright.report.run import ShownRun
from cellwright.schemas.catalog import RESULT_TABLES, TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.table import Column

MOST_ROWS = 1_048_575

_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 16},
    "header": {"bold": True, "font_color": PAPER, "bg_color": INK},
    "label": {"bold": True, "valign": "top"},
    "note": {"font_color": MUTED, "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top"},
    "link": {"font_color": "blue", "underline": 1},
    # The text format keeps a name such as 00123 whole when the user retypes it.
    "text": {"num_format": "@"},
    "number": {"num_format": "#,##0.00"},
    "integer": {"num_format": "#,##0"},
    "share": {"num_format": "0.0%"},
    "flag": {},
}
_PROSE_WIDTH = 100
# Excel ignores case in sheet names, and the first sheet is `Summary`.
_SHEETS = {"summary": "summary_table"}


def write_workbook(run: ShownRun, path: Path) -> None:
    """Result tables come before inputs, and a table without rows gets no sheet."""
    names = [name for name in (*RESULT_TABLES, *TABLES) if not run[name].is_empty()]
    tables = {name: run[name] for name in names}
    for name, frame in tables.items():
        if frame.height > MOST_ROWS:
            raise InputError(f"Table {name} has {frame.height:,} rows, more than a sheet holds. Export to a folder.")
    book = xlsxwriter.Workbook(path, {"constant_memory": True, "use_zip64": True})
    styles = {name: book.add_format(style) for name, style in _STYLES.items()}
    _summary(book.add_worksheet("Summary"), styles, run, list(tables))
    for name, frame in tables.items():
        _sheet(book.add_worksheet(_SHEETS.get(name, name)), styles, run, TABLES[name].columns, frame)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from error


def _summary(sheet: Any, styles: dict[str, Any], run: ShownRun, names: list[str]) -> None:
    decision = headline(run.result)
    sheet.hide_gridlines(2)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    for column, width in enumerate((28, 18, _PROSE_WIDTH - 18)):
        sheet.set_column(column, column, width)
    sheet.write_string(0, 0, decision.title, styles["title"])
    sheet.write_string(1, 0, " · ".join(filter(None, (run.result.plant, run.result.run))), styles["note"])
    sheet.write_string(2, 0, decision.numbers_of or "", styles["note"])
    row = 3
    for number in decision.numbers:
        sheet.write_string(row, 0, number.label, styles["label"])
        sheet.write_number(row, 1, number.value, styles["integer" if number.value.is_integer() else "number"])
        sheet.write_string(row, 2, " ".join(filter(None, (number.text, number.note))), styles["note"])
        row += 1
    notices = {"Warning": decision.warnings, "Assumed": decision.assumed, "To sharpen it": [decision.next_input]}
    noted = ((topic, notice) for topic, said in notices.items() for notice in said if notice)
    for topic, sentence in (*decision.findings, *noted):
        row += 1
        sheet.set_row(row, 15 * (1 + len(sentence) // _PROSE_WIDTH) + 3)
        sheet.write_string(row, 0, topic, styles["label"])
        sheet.merge_range(row, 1, row, 2, "", styles["prose"])
        sheet.write_string(row, 1, sentence, styles["prose"])
    for line, name in enumerate(names, row + 2):
        sheet.write_url(line, 0, f"internal:'{_SHEETS.get(name, name)}'!A1", styles["link"], name)
        sheet.write_string(line, 1, TABLES[name].doc.replace("`", ""), styles["note"])


def _sheet(sheet: Any, styles: dict[str, Any], run: ShownRun, columns: tuple[Column, ...], frame: pl.DataFrame) -> None:
    # Each cell is written by its column's kind, as `write` would make a formula of a name that starts with `=`.
    writers = {"text": sheet.write_string, "flag": sheet.write_boolean}
    cells = []
    for index, column in enumerate(columns):
        unit = run.units.of(column) if column.name != "cost" or run.has_costs else None
        header = f"{column.name} ({unit})" if unit else column.name
        widest = max(text_width(text) for text in (header, *frame[column.name].head(200).cast(pl.String).drop_nulls()))
        sheet.set_column(index, index, min(_PROSE_WIDTH if column.kind == "text" else 16, widest * 1.8) + 4)
        sheet.write_string(0, index, header, styles["header"])
        style = styles["share" if column.measure == "share" else column.kind]
        cells.append((writers.get(column.kind, sheet.write_number), style))
    for row, values in enumerate(frame.iter_rows(), 1):
        for index, (value, (write, style)) in enumerate(zip(values, cells, strict=True)):
            if value is not None:
                write(row, index, value, style)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, frame.height, len(columns) - 1)
