"""Every table gives the same values however it is saved, and damaged files give only InputError."""

import csv
import io
import os
import random

import polars as pl
import pytest

from cellwright.intake import check_plant, read_plant
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.inputs import INPUTS
from tests.intake.reading import ods, save, xls, xlsx

NAMES = {
    "routings": [
        ("007", "10", "Cut", "Fräse", None, None),
        ("007", "20", "Turn", "NA", "10", None),
        ("P 2", "10", "Turn", None, None, "A"),
        ("P 2", "10", "Cut", None, None, "B"),
    ],
    "demand": [("2026-03-04", "Bike"), ("2026-04-25", "007")],
    "bom": [("Bike", "007", None), ("Bike", "P 2", None), ("007", "Pin", "20")],
    "parts": [("007", "free"), ("P 2", None)],
    "operations": [("Cut",), ("Turn",)],
    "capabilities": [("Cut", "Fräse"), ("Turn", "NA")],
    "machines": [("Fräse", "front", "Mills", "Millers"), ("NA", None, None, "Turners")],
    "calendar": [("2026-03-04", "Fräse"), ("2026-04-25", None)],
    "crews": [("Millers",), ("Turners",)],
    "tools": [("T1",), ("T2",)],
    "tooling": [("Cut", "T1"), ("Turn", "T2")],
    "flows": [("Fräse", "NA"), ("IN", "NA")],
    "closeness": [("Fräse", "NA", "A"), ("IN", "NA", "X")],
    "sites": [("S1",), ("S2",)],
    "distances": [("S1", "S2"), ("IN", "S1")],
    "travel": [("Fräse", "NA"), ("NA", "OUT")],
    "vehicle_times": [("V1", "S1", "S2"), ("V2", "S2", "S1")],
    "zones": [("Post", "blocked"), ("Way", "aisle")],
}


def made_up(table):
    """The header and rows of a table with every column filled."""
    lines = [[column.name for column in table.columns]]
    for index, names in enumerate(map(iter, NAMES[table.name])):
        numbers = {"integer": index + 2, "number": 1234.5 + index, "flag": index % 2}
        lines.append([next(names) if c.kind == "text" else 0.75 if c.most else numbers[c.kind] for c in table.columns])
    # An area counts only where there are no sides.
    area = lines[0].index("area") if table.name == "machines" else len(lines[0])
    return [line[:area] + line[area + 1 :] for line in lines]


# The order of an outline's rows matters, so test_floor.py has it.
TABLES = {table.name: made_up(table) for table in INPUTS if table.name != "outline"}


def text(lines, separator=",", encoding="utf-8", cell=lambda value: value, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, **dialect).writerows(
        [None if v is None else cell(v) for v in line] for line in lines
    )
    return buffer.getvalue().encode(encoding)


def parquet(lines):
    buffer = io.BytesIO()
    pl.DataFrame(lines[1:], lines[0], orient="row").write_parquet(buffer)
    return buffer.getvalue()


def grouped(marks):
    return lambda value: f"{value:,}".translate(str.maketrans(",.", marks)) if isinstance(value, float) else value


def furnished(lines):
    total = ["Total", *(None if isinstance(value, str | None) else 9 for value in lines[1][1:])]
    return [
        ["Made-up plant"],
        ["Exported", "2026-03-04"],
        [],
        *lines[:2],
        [],
        *lines[2:],
        total,
        [],
        ["Source: our own records"],
    ]


WAYS = {
    "bom": ("", lambda lines: text(lines, encoding="utf-8-sig", lineterminator="\r")),
    "unicode text": ("_txt", lambda lines: text(lines, "\t", "utf-16")),
    "german": ("", lambda lines: text(lines, ";", "cp1252", grouped(".,"))),
    "french": ("", lambda lines: text(lines, ";", cell=grouped("\u00a0,"))),
    "english": ("", lambda lines: text(lines, cell=grouped(",."), quoting=csv.QUOTE_ALL)),
    "declared": ("", lambda lines: b"sep=|\r\n" + text(lines, "|")),
    "spaced": ("", lambda lines: text(lines, cell=lambda value: f" {value} ")),
    "headers": ("", lambda lines: text([[name.replace("_", " ").title() for name in lines[0]], *lines[1:]])),
    "reversed": ("", lambda lines: text([line[::-1] for line in [lines[0], *lines[:0:-1]]])),
    "extra column": (
        "",
        lambda lines: text([[*lines[0], "Checked by", None], *([*line, "Kim", None] for line in lines[1:])]),
    ),
    "group row": ("", lambda lines: text([["Keys", "Facts"], *lines])),
    "furnished": ("", lambda lines: text(furnished(lines))),
    "xlsx": ("_xlsx", lambda lines: xlsx({"Notes": [["Made up"]], "Sheet2": furnished(lines)}, at=(2, 1))),
    "xls": ("_xls", lambda lines: xls({"Sheet1": lines})),
    "ods": ("_ods", lambda lines: ods({"Sheet1": lines})),
    "parquet": ("_parquet", parquet),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_table_saved_another_way(tmp_path, way):
    suffix, write = WAYS[way]
    plant = read_plant(save(tmp_path, **{name + suffix: write(lines) for name, lines in TABLES.items()}))
    for name, lines in TABLES.items():
        expected = PLANT_TABLES[f"input.{name}"].conform(pl.DataFrame(lines[1:], lines[0], orient="row"))
        assert plant.table(f"input.{name}").rows() == expected.rows(), name


SEEDS = [
    *((name, text(lines)) for name, lines in TABLES.items()),
    ("routings", b"Part,Qty,Step 1,Time 1 (s),Step 2,Time 2\nP1,5,Saw,120,M1/M2,1:30\nP2,6,Lathe,240,,\n"),
    ("routings", b"Part;Route;Run time;Lot size\nP1;Saw > Lathe;2 > 3,5;4\nP2;Lathe;4;\n"),
    ("routings", b"Machine,P1,P2\nSaw,1,\nLathe,2,1\n"),
    ("routings", b"Part,Op No,Machine,Time,,Unit,Per\n,,,Setup,Run,,\nP1,1,Saw,1,2,h,100\nTotal,,,1,2,,\n"),
    (
        "export",
        b"Order,Item,Resource,Start,End,Qty\nW1,A,Saw,2026-03-04 10:00,2026-03-04 10:30,6\n"
        b"W1,A,Mill,25/03/2026,26/03/2026,4\n",
    ),
    ("demand", b"Part,2026,,2027\n,Jan,Feb,Jan\n007,1,2,3\n"),
    ("demand", b"Year,Month,Part,Qty\n2026,1,007,3\n"),
    ("flows", b"From/To,A,B\nA,-,5\nB,2,\n\nMiles,A,B\nA,0,1\n"),
    (
        "yaml",
        b"sources:\n  routings: {range: 'A1:H', fill_down: true, "
        b"where: {step: [10, 20]}, columns: {run_time: {unit: h, per: 5}}}\n",
    ),
    ("routings", b"Part,Version,Seq,Operation,Machine,Max batch\nA,1,10,Cut,[1 2],5\nA,1,10,Wash,1,4\nA,2,10,Cut,3,\n"),
    ("machines", "machine,Shift length,Shifts,Days,Area\nFräse,8,2,20,9\nFräse,7,1,20,4\nNA,8,1,5,\n".encode()),
    ("bom", b"BOM ID,product,part,qty,Base qty\nB,Kit,007,2,10\nB,Kit,007,1,10\nB,Kit,Chips,-1,10\nC,Kit,007,1,1\n"),
    ("flows", b"0,12,0,30\n5,0,9,0\n0,2,0,15\n3,0,0,0\n"),
    ("flows", b",A,B,C,All,Area\nA,0,1,2,3,9\nB,4,0,5,9,9\nC,6,7,0,13,9\nAll,10,8,7,25,\n"),
    (
        "export",
        b"product_tmpl_id,product_qty,bom_line_ids/product_id,bom_line_ids/product_qty,operation_ids/workcenter_id,"
        b"operation_ids/time_cycle_manual\nCart,2,Axle,4,Weld,30\n,,Bolt,8,Oven,6\n",
    ),
    ("shop_xlsx", xlsx({"routings": TABLES["routings"]})),
    ("routings_parquet", parquet(TABLES["routings"])),
]
PIECES = [
    *",;\t\n\n\"'.:-/>%#()[]{}*&!0159e xé\0\u200b",
    "",
    "",
    "Total",
    "part",
    "step",
    "machine",
    "1e999",
    "NaN",
    "null",
    "\n\n",
    ",,,",
    "2026-13-45",
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice(PIECES).encode() if rng.random() < 0.9 else rng.randbytes(1)
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 3, 8, 30, len(data)]) :]
    return data


def test_damaged_files_give_problems_or_valid_tables(tmp_path):
    """Set CELLWRIGHT_FUZZ for more rounds."""
    outcomes = set()
    for seed in range(int(os.environ.get("CELLWRIGHT_FUZZ", 250))):
        name, data = SEEDS[seed % len(SEEDS)]
        core = (
            {} if name.startswith(("routings", "export", "shop", "flows")) else {"routings": text(TABLES["routings"])}
        )
        folder = save(tmp_path / str(seed), **core, **{name: damaged(data, random.Random(seed))})
        refused = bool(check_plant(folder).problems)
        outcomes.add(refused)
        for table, frame in {} if refused else read_plant(folder).tables.items():
            PLANT_TABLES[table].validate(frame)
    assert outcomes == {True, False}
