"""The template workbook: a sheet for each input table, made from the schemas."""

import io
from pathlib import Path
from typing import Any

from cellwright.schemas.inputs import INPUTS
from cellwright.schemas.table import Column, Table

_GUIDE = (
    "Fill in the sheets that you have data for. Routings alone are enough, and an empty sheet is ignored.",
    "Dark headers are required. Point at a header to read its note.",
    "Times are in minutes and lengths in metres, unless plant.yaml or the header says otherwise: run_time (h).",
)
_LAST_ROW = 1_048_575


def write_template(path: Path) -> None:
    """Write an .xlsx with a guide, and with the headers of each input table on a sheet of its own."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        guide, bold = book.add_worksheet("about"), book.add_format({"bold": True})
        guide.set_column(0, 0, 16)
        guide.write_column(0, 0, _GUIDE)
        for row, table in enumerate(INPUTS, len(_GUIDE) + 1):
            guide.write_url(row, 0, f"internal:{table.name}!A1", bold, table.name)
            guide.write_string(row, 1, table.doc.replace("`", ""))
            _add_sheet(book, table)
    path.write_bytes(buffer.getvalue())


def _add_sheet(book: Any, table: Table) -> None:
    sheet = book.add_worksheet(table.name)
    sheet.freeze_panes(1, 0)
    # As text, so that part 00123 keeps its zeros. A period stays free to be a date.
    text = book.add_format({"num_format": "@"})
    for index, column in enumerate(table.columns):
        colours = {"bg_color": "#1F3864", "font_color": "white"} if column.required else {"bg_color": "#D9E1F2"}
        sheet.set_column(index, index, 16, text if column.kind == "text" and column.name != "period" else None)
        sheet.write_string(0, index, column.name, book.add_format({"bold": True, **colours}))
        sheet.write_comment(0, index, _note(column), {"x_scale": 2})
        if column.choices:
            sheet.data_validation(1, index, _LAST_ROW, index, {"validate": "list", "source": list(column.choices)})


def _note(column: Column) -> str:
    units = {"time": " In the plant's time unit.", "length": " In the plant's length unit.", "share": " From 0 to 1."}
    doc = column.doc.replace("`", "") + units.get(column.measure or "", "")
    return f"{'Required' if column.required else 'Optional'}. {doc}"
