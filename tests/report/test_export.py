import csv
import io
import shutil
from dataclasses import replace
from datetime import timedelta
from xml.etree import ElementTree

import ezdxf
import openpyxl
import polars as pl
import pytest

import cellwright
from cellwright.report import workbook
from cellwright.report.export import csv_text, export
from tests.plants import stage_row
from tests.report.shop import AWKWARD, FORMULA, KOREAN, write_shop

DECISIONS = ("selection", "cells", "layout")


def renamed(result, old, new):
    rename = pl.col(pl.String).str.replace(old, new, literal=True)
    return replace(result, tables={name: frame.with_columns(rename) for name, frame in result.items()})


def test_csv_cannot_start_a_formula():
    names = ["=1+1", "+1", "-x", "@a", "\tx", "\rx", "'=1", "''-1", "'plain", "a=b"]
    rows = list(csv.reader(io.StringIO(csv_text(pl.DataFrame({"=h": names, "n": [-1.5] * 10})), newline="")))
    assert [row[0] for row in rows] == ["'=h", *(f"'{name}" for name in names[:8]), "'plain", "a=b"]
    assert rows[1][1] == "-1.5"


def test_csv_holds_whatever_a_query_returns():
    frame = pl.DataFrame(
        {"list": [[1, 2]], "span": [timedelta(hours=1)], "kind": pl.Series(["=a"], dtype=pl.Categorical)}
    )
    assert csv_text(frame) == 'list,span,kind\n"[1, 2]",1:00:00,\'=a\n'


def test_a_folder_has_every_table(shop, tmp_path):
    export(shop, tmp_path / "parquet", "parquet")
    assert all(pl.read_parquet(tmp_path / "parquet" / f"{name}.parquet").equals(shop[name]) for name in shop)
    export(shop, tmp_path / "csv")
    assert (tmp_path / "csv/units.csv").read_bytes().startswith(b"\xef\xbb\xbfunit,machine")


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_exported_decisions_read_back_with_the_same_objectives(shop, tmp_path, format):
    given = write_shop(tmp_path / "plant") / "given"
    given.mkdir()
    if format == "xlsx":
        export(shop, given / "design.xlsx")
    else:
        export(shop, tmp_path / "out", format)
        for name in DECISIONS:
            shutil.copy(tmp_path / "out" / f"{name}.{format}", given)
    again = cellwright.solve(given.parent, "layout")
    for name in DECISIONS:
        assert stage_row(again, name)["status"] == "given"
        assert stage_row(again, name)["objective"] == pytest.approx(stage_row(shop, name)["objective"])
        assert again[name].select(pl.col(pl.String)).equals(shop[name].select(pl.col(pl.String)))


def test_the_workbook_has_a_summary_units_and_no_formula(shop, tmp_path):
    export(shop, tmp_path / "run.xlsx")
    book = openpyxl.load_workbook(tmp_path / "run.xlsx")
    assert book.sheetnames[0] == "Summary"
    assert set(book.sheetnames[1:]) == {name.replace("summary", "summary_table") for name in shop if shop[name].height}
    assert ("Investment", 5000) in [row[:2] for row in book["Summary"].values]
    assert {"options", "option_layouts", "option_trips", "baseline_trips", "queues"} <= set(book.sheetnames)
    assert "moving_cost (EUR)" in next(book["options"].values)
    assert "Assumed" in [row[0] for row in book["Summary"].values]
    header, *rows = book["layout"].values
    assert header[:4] == ("unit", "machine", "x (m)", "y (m)")
    assert {row[1] for row in rows} == set(AWKWARD)
    assert [row[2] for row in rows] == pytest.approx(shop["layout"]["x"].to_list())
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]


@pytest.mark.parametrize("name", ["<r><t>x</t></r>", "{=1+1}", "http://example.invalid", "a\x01b"])
def test_the_workbook_takes_no_name_for_markup(shop, tmp_path, name):
    export(renamed(shop, FORMULA, name), tmp_path / "run.xlsx")
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "run.xlsx")["selection"].iter_rows()]
    assert name in [openpyxl.utils.escape.unescape(cell.value) for cell in cells if not cell.hyperlink]


def test_the_dxf_passes_audit_and_has_the_layouts_coordinates(shop, tmp_path):
    export(shop, tmp_path / "floor.dxf")
    drawing = ezdxf.readfile(tmp_path / "floor.dxf")
    audit, space = drawing.audit(), drawing.modelspace()
    assert not audit.has_errors
    assert not audit.has_fixes
    assert drawing.units == ezdxf.units.M
    labels = {text.plain_text(): tuple(text.dxf.align_point)[:2] for text in space.query("TEXT")}
    outlines = space.query("LWPOLYLINE[layer=='UNITS']")
    for (unit, _, x, y, width, depth, *_), outline in zip(shop["layout"].iter_rows(), outlines, strict=True):
        low, _, high, _ = outline.get_points("xy")
        assert (*low, *high) == pytest.approx((x - width / 2, y - depth / 2, x + width / 2, y + depth / 2))
        assert labels[unit] == pytest.approx((x, y))
    counts = {layer: len(entities) for layer, entities in space.groupby("layer").items()}
    assert (counts["BUILDING"], counts["CELLS"], counts["ZONES"]) == (1, 2, 3)
    assert counts["FLOWS"] == len({frozenset(move) for move in shop["routes"].select("from_unit", "unit").rows()})


def test_the_dxf_is_in_the_plants_unit_and_defuses_control_codes(shop, tmp_path):
    odd = renamed(shop, KOREAN, "5%%d\n^I\\U+0041")
    export(replace(odd, settings=shop.settings.model_copy(update={"length_unit": "ft"})), tmp_path / "floor.dxf")
    assert ezdxf.readfile(tmp_path / "floor.dxf").units == ezdxf.units.FT
    assert "5%%%%%%d ^ I\\U+005CU+0041#1" in (tmp_path / "floor.dxf").read_text(encoding="utf-8").splitlines()


def test_the_svg_is_well_formed_whatever_the_names(shop, tmp_path):
    export(renamed(shop, KOREAN, "a\x01b"), tmp_path / "floor.svg")
    root = ElementTree.parse(tmp_path / "floor.svg").getroot()
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    drawn = {rect.get("data-name") for rect in root.iterfind(".//*[@class='units']/*")}
    assert drawn == {unit.replace(KOREAN, "a\ufffdb") for unit in shop["units"]["unit"]}


@pytest.mark.parametrize(
    ("out", "format", "message"),
    [
        ("run.pdf", None, "cannot be exported as one .pdf file"),
        ("run.xlsx", "parquet", "does not suit"),
        ("folder", "json", "does not suit"),
        ("floor.dxf", None, "no layout to draw"),
        ("taken", None, "Cannot write"),
        ("taken/run.xlsx", None, "Cannot write"),
        ("folder.xlsx", None, "Cannot write"),
    ],
)
def test_what_cannot_be_done_is_refused(shop, tmp_path, out, format, message):
    (tmp_path / "taken").write_text("mine")
    (tmp_path / "folder.xlsx").mkdir()
    unplaced = replace(shop, tables={name: shop[name] for name in shop if name != "layout"})
    with pytest.raises(cellwright.InputError, match=message):
        export(unplaced, tmp_path / out, format)
    assert (tmp_path / "taken").read_text() == "mine"


def test_only_an_earlier_export_is_written_over(shop, tmp_path):
    plant = write_shop(tmp_path / "plant")
    orders = (plant / "demand.csv").read_bytes()
    with pytest.raises(cellwright.InputError, match="not an earlier export"):
        export(shop, plant)
    assert (plant / "demand.csv").read_bytes() == orders
    export(shop, tmp_path / "out")
    export(renamed(shop, KOREAN, "Lathe"), tmp_path / "out")
    assert "Lathe#2" in (tmp_path / "out/units.csv").read_text(encoding="utf-8")


def test_a_table_too_long_for_a_sheet_is_not_cut_silently(shop, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 10)
    with pytest.raises(cellwright.InputError, match="more than a sheet holds"):
        export(shop, tmp_path / "run.xlsx")
