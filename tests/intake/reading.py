"""Writes files as users save them, and reads them back. All data in these tests is made up."""

import io
import textwrap
import zipfile
from xml.sax.saxutils import escape

import pytest
import xlsxwriter

from cellwright.intake import check_plant, read_plant
from cellwright.schemas.errors import InputError

ROUTINGS = "part,step,machine,run_time\nP1,1,Saw,2\nP1,2,Lathe,3.5\nP2,1,Lathe,4\n"


def save(folder, **files):
    """`routings=` is routings.csv, `demand_xlsx=` is demand.xlsx, and `yaml=` is plant.yaml."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        stem, _, suffix = name.rpartition("_")
        known = suffix in ("xlsx", "xls", "ods", "tsv", "parquet", "txt")
        file = "plant.yaml" if name == "yaml" else f"{stem}.{suffix}" if known else f"{name}.csv"
        text = isinstance(content, str)
        (folder / file).write_bytes((textwrap.dedent(content).strip("\n") + "\n").encode() if text else content)
    return folder


def rows(plant, table, *columns):
    """A table's rows; by default, of the columns that hold anything."""
    plant = plant if hasattr(plant, "tables") else read_plant(plant)
    frame = plant.table(table if "." in table else f"input.{table}")
    return frame.select(columns or [column.name for column in frame if column.count()]).rows()


def problems(path, kind=InputError):
    with pytest.raises(InputError) as caught:
        read_plant(path)
    assert type(caught.value) is kind
    return caught.value.problems


def refusal(path, kind=InputError):
    return "\n".join(map(str, problems(path, kind)))


def notes(path, kind=None):
    return "\n".join(note.note for note in read_plant(path).assumptions if kind in (None, note.kind))


def xlsx(sheets, *, at=(0, 0), edit=None):
    """`edit(book, first sheet)` may add what rows cannot say."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "default_date_format": "dd/mm/yy"}) as book:
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(table):
                sheet.write_row(at[0] + index, at[1], row)
        if edit:
            edit(book, book.worksheets()[0])
    return buffer.getvalue()


def xls(sheets):
    book, buffer = pytest.importorskip("xlwt").Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.add_sheet(name)
        for index, row in enumerate(table):
            for column, value in enumerate(row):
                sheet.write(index, column, value)
    book.save(buffer)
    return buffer.getvalue()


def ods(sheets, row_attributes="", cell_attributes=""):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        text = f"<text:p>{escape(str(value))}</text:p>"
        return f"<table:table-cell {cell_attributes} office:value-type={kind}>{text}</table:table-cell>"

    def table(name, content):
        lines = (f"<table:table-row {row_attributes}>{''.join(map(cell, row))}</table:table-row>" for row in content)
        return f'<table:table table:name="{name}">{"".join(lines)}</table:table>'

    spaces = (f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f"<office:spreadsheet>{''.join(table(*sheet) for sheet in sheets.items())}</office:spreadsheet>"
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        content = (
            f"<office:document-content {' '.join(spaces)}><office:body>{body}</office:body></office:document-content>"
        )
        archive.writestr("content.xml", content)
    return buffer.getvalue()


def work(path):
    """Minutes by machine, as `check` adds them up."""
    findings = check_plant(path)
    assert findings.problems == ()
    return {machine: round(hours * 60, 6) for machine, hours in findings.reconciliation.work["machine", "hours"].rows()}


def answers(path):
    """Each plant.yaml that `check` prints: its one suggestion, or each reading that it offers, uncommented."""
    suggestion = check_plant(path).suggestion or ""
    if not suggestion.startswith("# Choose"):
        return [suggestion] if suggestion else []
    return ["\n".join(line[1:] for line in block.splitlines()) for block in suggestion.split("\n\n")[1:]]
