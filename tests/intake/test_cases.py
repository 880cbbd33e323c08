"""The plants of tests/cases/reading, with their right values."""

import shutil

import pytest

import cellwright
from cellwright.intake import check_plant, read_plant
from tests.checkout import ROOT
from tests.intake.reading import answers, notes, refusal, rows, save, work

CASES = ROOT / "tests" / "cases" / "reading"
CHART = [
    ("Drill", "Pack", 10),
    ("Drill", "Paint", 30),
    ("Paint", "Pack", 35),
    ("Saw", "Drill", 40),
    ("Saw", "Paint", 5),
]
FRAMES = [("Foot", "Saw"), ("Foot", "Paint"), ("Frame", "Saw"), ("Frame", "Weld"), ("Frame", "Paint")]
FRAMES += [("Guard", "Weld"), ("Guard", "Paint")]

WORK = {
    "bom-negative-byproduct": {"Lathe": 500, "Caster": 100},
    "coded-names-zero-demand": {"Weld": 3000, "Saw": 800, "Lathe": 1200},
    "frepple-demand-sheet": {"lathe": 1400},
    "frepple-one-file-per-sheet": {"lathe": 120},
    "ordinary-headers": {"CNC": 675, "Robot": 450},
    "routing-versions-mixed": {"Lathe": 200, "Drill": 900},
    "same-step-is-not-alternative": {"Bench": 800, "Washer": 100, "Booth": 200},
    "shift-columns": {"Cut": 200 * 60, "Weld": 400 * 60},
    "units-in-other-languages": {"Torna": 120, "Boya": 30},
}
TABLES = [
    ("area-only", "machines", "area width", [(90, None), (60, None), (250, None), (400, None)]),
    ("chart-area-column", "machines", "", [("1", 300), ("2", 120), ("3", 80), ("4", 200)]),
    ("asset-register", "machines", "", [("CNC", 2), ("Robot", 1)]),
    ("bare-chart", "flows", "trips", [(12,), (30,), (5,), (9,), (2,), (15,), (3,)]),
    ("bom-negative-byproduct", "bom", "", [("Cover", "Blank", 1)]),
    ("bracketed-machine-list", "routings", "machine", list(zip("123231"))),
    ("chart-area-column", "flows", "", [("1", "2", 40), ("1", "3", 5), ("2", "3", 30), ("2", "4", 10), ("3", "4", 35)]),
    ("coded-names-zero-demand", "routings", "part", [("Axle",), ("Axle",), ("Cart",)]),
    ("exact-duplicate-rows", "routings", "", [("Film", "1", "Coater", 2), ("Film", "2", "Slitter", 1)]),
    ("frepple-demand-sheet", "demand", "part quantity", [("hub", 700)]),
    ("frepple-two-ways", "bom", "", [("hub", "blank", 1)]),
    ("frepple-two-ways", "routings", "step machine run_time", [("1", "caster", 1), ("1", "mill", 5)]),
    ("from-to-intensity", "flows", "trips", [(30,), (35,), (40,)]),
    ("log-quantity-counted-twice", "demand", "", [("W1", 10)]),
    ("machine-column-ignored", "routings", "machine", [("V1",), ("V2",), ("V3",), ("V3",)]),
    ("matrix-part-column", "routings", "part machine", FRAMES),
    ("matrix-with-item-columns", "routings", "part machine", FRAMES),
    ("matrix-with-item-columns", "demand", "", [("Foot", 30), ("Frame", 4), ("Guard", 12)]),
    ("numeric-comma-route", "routings", "machine", list(zip("135234541"))),
    (
        "odoo-bom-read-as-matrix",
        "routings",
        "part machine run_time",
        [("Axle", "Saw", 4), ("Axle", "Lathe", 6), ("Cart", "Weld", 30)],
    ),
    ("odoo-bom-read-as-matrix", "bom", "", [("Axle", "Bar", 1), ("Cart", "Axle", 2), ("Cart", "Tray", 1)]),
    ("odoo-bom-read-as-matrix", "machines", "", [("Lathe",), ("Saw",), ("Weld",)]),
    ("part-in-other-case", "demand", "", [("Shaft", 1400)]),
    (
        "place-named-to",
        "flows",
        "",
        [("Drill", "Pack", 10), ("Drill", "To", 30), ("Saw", "Drill", 40), ("Saw", "To", 5), ("To", "Pack", 35)],
    ),
    ("rel-chart", "machines", "", [(name,) for name in ("Drill", "Pack", "Paint", "Saw", "Store", "Weld")]),
    ("rel-chart", "closeness", "rating", [(letter,) for letter in "UEUOUUIUXAUUUUU"]),
    ("repeated-pair", "flows", "", [("Drill", "Paint", 30), ("Saw", "Drill", 55)]),
    ("shift-columns", "machines", "", [("Cut", 160 * 60, 2), ("Weld", 320 * 60, 2)]),
    ("sizes-sheet", "machines", "", [("Drill", 3, 6), ("Pack", 5, 5), ("Paint", 10, 12), ("Saw", 4, 9)]),
    ("sizes-sheet", "flows", "", CHART),
]
WARNINGS = {
    "bare-chart": "taken to be 1, 2, 3, 4",
    "bom-negative-byproduct": "Chips of Cover",
    "current-layout-km": "Machines of up to 2 m stand up to 20,109 m apart",
    "distances-without-sites": "taken for fixed sites",
    "exact-duplicate-rows": "row 3: It repeats an earlier row",
    "routing-versions-mixed": "R1 of Lid (not R2)",
    "same-step-is-not-alternative": "Deburr, Sand, Wash, and all are done",
}
REFUSALS = {
    "changeover-read-as-flows": "sheet tb_route, row 1, column step",
    "dxf-as-table/hall.dxf": 'set `layout: {drawing: {file: "hall.dxf"}}` in plant.yaml',
    "dxf-as-table": "A plant also needs routings or flows",
    "wrong-guess-in-snippet": "product is missing",
}


@pytest.fixture
def copy_of(tmp_path):
    return lambda case: shutil.copytree(CASES / case, tmp_path / case)


def test_every_case_has_a_test():
    tested = {*WORK, *(case for case, *_ in TABLES), *WARNINGS, *REFUSALS, "numbered-incidence", "date-bucket-flips"}
    assert {case.name for case in CASES.iterdir() if case.is_dir()} <= tested


@pytest.mark.parametrize("case", WORK)
def test_work_by_machine(case):
    assert work(CASES / case) == WORK[case]


@pytest.mark.parametrize(("case", "table", "columns", "expected"), TABLES, ids=[f"{c}-{t}" for c, t, *_ in TABLES])
def test_tables(case, table, columns, expected):
    assert rows(CASES / case, table, *columns.split()) == expected


@pytest.mark.parametrize("case", WARNINGS)
def test_warnings(case):
    assert WARNINGS[case] in notes(CASES / case, "warning")


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals(case):
    assert REFUSALS[case] in refusal(CASES / case)


def test_a_changeover_table_is_named_as_such():
    said = [note.note for note in check_plant(CASES / "changeover-read-as-flows").notes if "tb_change" in note.subject]
    assert said[0].startswith("plan.xlsx, sheet tb_change: Ignored. It is a table of changeover times")


def test_a_register_needs_no_mapping(copy_of):
    case = copy_of("asset-register")
    (case / "plant.yaml").unlink()
    assert rows(case, "machines") == [("CNC", 2), ("Robot", 1)]


def test_the_advice_for_a_bill_loads(copy_of):
    case = copy_of("wrong-guess-in-snippet")
    (advice,) = answers(case)
    assert "#   70       71    2" in advice
    assert rows(save(case, yaml=advice), "bom") == [("70", "71", 2)]
    assert "a guess of `check`: ProductAssemblyID is product, PerAssemblyQty is quantity" in notes(case, "warning")


def test_odoos_bills_are_no_routings_even_if_mapped_so(copy_of):
    case = copy_of("odoo-bom-read-as-matrix")
    (case / "followed.yaml.txt").rename(case / "plant.yaml")
    assert "mrp.bom.csv, row 1, column step: The column step is missing" in refusal(case)


@pytest.mark.parametrize(
    ("case", "settings", "table", "column", "old"),
    [
        ("routing-versions-mixed", {"sources.routings.columns.variant": None}, "routings", "step", "10 10 20 20 30"),
        (
            "same-step-is-not-alternative",
            {"sources.routings.same_step": "alternatives"},
            "routings",
            "step",
            "10 10 10 20",
        ),
        (
            "shift-columns",
            {"sources.machines.columns": {"shifts": None, "days": None}},
            "machines",
            "capacity",
            "480.0 480.0",
        ),
        ("area-only", {"sources.machines.columns.area": None}, "machines", "width", "None None None None"),
        ("ordinary-headers", {"reading.ignore": ["Work Order.csv"]}, "demand", "part", ""),
        ("bracketed-machine-list", {"sources.routings.alternatives": ""}, "routings", "machine", "[1 2] [3] [2 3] [1]"),
        ("log-quantity-counted-twice", {"sources.routings.columns.operation": None}, "demand", "quantity", "20.0"),
        ("distances-without-sites", {"layout.shape": "floor"}, "sites", "site", ""),
    ],
)
def test_the_settings_that_give_the_old_results(case, settings, table, column, old):
    assert " ".join(str(value) for (value,) in rows(read_plant(CASES / case, settings), table, column)) == old


def test_another_version_can_be_chosen(copy_of):
    case = save(copy_of("routing-versions-mixed"), yaml="sources: {routings: {variant: R2}}")
    assert work(case) == {"Mill": 800, "Tapper": 100, "Washer": 300}
    assert notes(case, "warning") == ""


@pytest.mark.parametrize("corner", ["Machine", "Machine/Part", "Part", ""])
def test_a_numbered_incidence_matrix_is_no_chart(copy_of, corner):
    case = copy_of("numbered-incidence")
    save(case, matrix=(case / "matrix.csv").read_text().replace("Machine", corner))
    if not corner:
        assert "unclear what the rows" in refusal(case)
        save(case, yaml=answers(case)[1])
    plant = read_plant(case)
    counts = [len(set(rows(plant, "routings", name))) for name in ("machine", "part")]
    assert (counts, rows(plant, "flows")) == ([6, 4] if corner == "Part" else [4, 6], [])


def test_a_numbered_incidence_matrix_gives_two_perfect_cells():
    result = cellwright.solve(CASES / "numbered-incidence", "cells")
    assert result["cells"]["cell"].n_unique() == 2
    assert result["stages"].filter(stage="cells")["objective"].item() == 1


def test_distances_among_the_machines_are_fixed_places():
    result = cellwright.solve(CASES / "distances-without-sites", "layout")
    assert result["layout"]["site"].n_unique() == 4
    assert result["stages"].filter(stage="layout")["objective"].item() == 6750


def test_the_units_owned_suffice_for_the_shifts():
    units = cellwright.solve(CASES / "shift-columns", "selection")["units"]
    assert units["machine"].to_list() == ["Cut", "Cut", "Weld", "Weld"]


@pytest.mark.parametrize("plant", ["a", "b"])
def test_one_date_does_not_change_the_length_of_a_period(plant):
    result = cellwright.solve(CASES / "date-bucket-flips" / plant, "selection")
    assert result["units"].height == 2
    assert any("Set demand.period" in note for note in result["assumptions"].filter(kind="warning")["note"])
