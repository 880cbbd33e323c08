"""The mappings of docs/erp.md and docs/input.md, on their samples and on the public files that they describe."""

import re
import shutil
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import cellwright
from cellwright.intake import read_plant
from tests.intake.reading import notes, refusal, rows, save, xlsx

DOCS = Path(__file__).parents[2] / "docs"
EXPORTS = Path(__file__).parents[1] / "cases" / "erp"
STEP = ("part", "step", "machine", "run_time", "setup_time")


def block(heading, language, page="erp.md"):
    section = (DOCS / page).read_text(encoding="utf-8").split(f"# {heading}\n")[1].split("\n## ")[0]
    return re.search(rf"```{language}\n(.*?)```", section, re.DOTALL)[1]


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("SAP", [("000123", "0010", "SAW", 2.5, 30), ("000123", "0020", "LATHE", 1.5, 45)]),
        ("Epicor", [("BR-7", "10", "LASER", 1.2, 15), ("BR-7", "20", "BRAKE", 0.5, 30), ("BR-7", "30", "OVEN", 0, 90)]),
        (
            "Business Central",
            [
                ("1000", "10", "Work Center 100", 3, 20),
                ("1000", "20", "Machine Center 100", 12, 60),
                ("2000", "10", "Work Center 200", 7, 20),
            ],
        ),
        (
            "ERPNext",
            [
                ("Stool", "1", "Panel Saw", 30, None),
                ("Stool", "2", "Kiln", None, 240),
                ("Stool", "3", "Bench", 12, None),
            ],
        ),
        (
            "Other quantities, and job cards by batch size",
            [("Stool", "1", "Panel Saw", 3, None), ("Stool", "2", "Kiln", None, 240), ("Stool", "3", "Bench", 6, None)],
        ),
        ("Odoo", [("Desk", "1", "Oven", 3, 10), ("Desk", "2", "Assembly Line", 120, 5)]),
    ],
)
def test_erp_exports(tmp_path, system, expected):
    save(tmp_path, export=block(system, "csv"), yaml=block(system, "yaml"))
    plant = read_plant(tmp_path)
    assert rows(plant, "routings", *STEP) == expected
    assert (set(plant.tables), notes(tmp_path, "warning")) == ({"input.routings"}, "")


@pytest.mark.parametrize(
    ("case", "system", "expected"),
    [
        ("bc", "Business Central", [("Work Center 100", 9, 20)]),
        ("epicor", "Epicor", [("LASER", 1.2, 15), ("BRAKE", 0.5, 30)]),
        ("erpnext", "ERPNext", [("Panel Saw", 30, None), ("Bench", 12, None)]),
        ("odoo", "Odoo", [("Oven", 3, 10), ("Assembly Line", 120, 5)]),
    ],
)
def test_exports_that_a_simpler_mapping_misreads(tmp_path, case, system, expected):
    save(tmp_path, export=(EXPORTS / case / "export.csv").read_bytes(), yaml=block(system, "yaml"))
    assert rows(tmp_path, "routings", *STEP[2:]) == expected


def test_what_a_simpler_mapping_overlooks_is_read_or_warned_of():
    assert rows(EXPORTS / "odoo", "routings", "run_time") == [(3,), (120,)]
    assert rows(EXPORTS / "epicor", "routings", "run_time") == [(1.2,), (0.5,)]
    assert "100 is read as one machine, but has two of Type" in notes(EXPORTS / "bc", "warning")
    assert "VORNR are alternatives, of which one is done: 000123 0020" in notes(EXPORTS / "sap-changed", "warning")


def test_a_sap_export_without_the_deletion_flags_is_refused(tmp_path):
    save(tmp_path, export=(EXPORTS / "sap-changed" / "export.csv").read_bytes(), yaml=block("SAP", "yaml"))
    assert "There is no column PLAS_LOEKZ" in refusal(tmp_path)


def test_the_manuals_sources(tmp_path):
    table = [
        ["Assembly ID", "Plant", "Status", "Machine", "Std"],
        ["A", 1000, "", "Saw", 5],
        ["A", 1000, "Old", "Mill", 1],
        ["A", 2000, "", "Mill", 1],
    ]
    save(tmp_path / "erp", export_xlsx=xlsx({"Operations": table}, at=(3, 1)))
    save(tmp_path, yaml=block("Sources", "yaml", "input.md"), machines="machine\nOther")
    plant = read_plant(save(tmp_path, north="date,part,qty\n2026-01-05,A,1", south="date;part;qty\n03/04/2026;A;1.250"))
    assert rows(plant, "routings") == [("A", "1", "Saw", 3, 15)]
    assert rows(plant, "demand") == [("2026-01-05", "A", 1), ("2026-04-03", "A", 1250)]
    assert plant.origins == {"input.routings": ("erp/export.xlsx",), "input.demand": ("north.csv", "south.csv")}


def beside(shared, folder, file, heading):
    shutil.copyfile(shared / "as-saved" / file, folder / file)
    return read_plant(save(folder, yaml=block(heading, "yaml")))


def test_the_case_study_workbook(shared, tmp_path):
    plant = beside(shared, tmp_path, "facility-design-case.xlsx", "A case-study workbook")
    clean = read_plant(shared / "plants" / "multi-function")
    for table in ("routings", "bom", "demand"):
        assert rows(plant, table) == rows(clean, table)
    assert rows(plant, "machines") == rows(clean, "machines", "machine", "price", "move_cost")


def test_the_departments(shared):
    plant, clean = read_plant(shared / "as-saved" / "departments"), read_plant(shared / "plants" / "departments")
    assert {name: frame.rows() for name, frame in plant.tables.items()} == {
        name: frame.rows() for name, frame in clean.tables.items()
    }


def test_the_shop_floor_log(shared, tmp_path):
    plant = beside(shared, tmp_path, "shop-floor-log.csv", "A shop-floor log")
    clean = read_plant(shared / "plants" / "machine-shop")
    assert rows(plant, "demand") == rows(clean, "demand")
    # The clean plant's times are rounded to three decimals.
    assert_frame_equal(plant.table("input.routings"), clean.table("input.routings"), abs_tol=0.00051, rel_tol=0)


def test_the_from_to_chart(shared, tmp_path):
    flows = rows(beside(shared, tmp_path, "from-to-chart.xlsx", "A from-to chart"), "flows")
    assert (len(flows), sum(trips for *_, trips in flows)) == (15, 90)
    assert {("Receiving", "VTC1", 13), ("VTC1", "Shipping", 5), ("UMC", "VTC1", 5)} <= set(flows)


def test_the_frepple_workbooks(shared):
    routing = read_plant(shared / "as-saved" / "frepple" / "operation-routing.xlsx")
    assert rows(routing, "routings") == [
        ("Product", "1", "GRIND", 60, 0),
        ("Product", "2", "PAINT", 60, 0),
        ("Product", "3", "DRY", 0, 360),
    ]
    assert rows(routing, "demand") == [("2018-01-16", "Product", 1)]
    pooled = read_plant(shared / "as-saved" / "frepple" / "resource-alternate.xlsx")
    assert rows(pooled, "routings", "machine", "run_time", "setup_time") == [
        ("machine A", 50, 100),
        ("machine B", 60, 120),
    ]
    assert rows(pooled, "machines") == [("machine A", 1), ("machine B", 1), ("machine C", 1)]
    assert rows(pooled, "demand") == [("2019-08-15", "round table", 100)] * 3


@pytest.mark.parametrize(
    ("path", "units"),
    [
        ("departments", 11),
        ("from-to-chart.xlsx", 8),
        ("frepple/operation-routing.xlsx", 3),
        ("frepple/resource-alternate.xlsx", 3),
        ("facility-design-case.xlsx", 13),
        ("shop-floor-log.csv", 31),
    ],
)
def test_each_public_file_runs_to_a_layout_unaided(shared, path, units):
    quick = {"effort": 0.01, "layout.method": "search", "cells.method": "search"}
    assert cellwright.solve(shared / "as-saved" / path, "layout", settings=quick)["layout"].height == units


@pytest.mark.parametrize(
    ("field", "headers", "cells", "expected"),
    [
        ("SAP | scrap", "AUFAK", "2.5", (0.025,)),
        ("SAP | least", "ZLPRO,ZEILP", "2,STD", (120,)),
        ("Epicor | scrap", "EstScrap,EstScrapType", "4,%", (0.04,)),
        ("Epicor | days", "DaysOut", "2", (2880,)),
        ("Odoo | whole", "Work Center/Capacity,Manual Duration", "20,60", (20, 60)),
        (None, "Scrap Factor %,Wait Time,Wait Time Unit of Meas. Code", "10,2,HOURS", (0.1, 120)),
    ],
)
def test_scrap_waits_and_ovens(tmp_path, field, headers, cells, expected):
    page = (DOCS / "erp.md").read_text(encoding="utf-8")
    entry = re.search(rf"{re.escape(field)}.*\| `(.*)` \|", page)[1] if field else ""
    mapping = f"sources: {{routings: {{columns: {{run_time: null, {entry}}}}}}}"
    save(tmp_path, routings=f"part,step,machine,{headers}\nP,1,M,{cells}", yaml=mapping)
    assert rows(tmp_path, "routings") == [("P", "1", "M", *expected)]
