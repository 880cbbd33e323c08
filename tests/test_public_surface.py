"""A program written against a release keeps working. released.txt only ever grows."""

import inspect
import re
from pathlib import Path

import cellwright
from cellwright.schemas.catalog import PLANT_TABLES, RESULT_TABLES
from cellwright.schemas.overrides import setting_fields
from cellwright.schemas.settings import Drawing
from cellwright.schemas.sources import ColumnSource, Source
from docs.make_reference import PAGE, commands, reference
from tests.checkout import ROOT

RELEASED = Path(__file__).with_name("released.txt")


def surface():
    """One line for each function, command, group of settings and table, with its names."""
    lines = {"python": cellwright.__all__, "settings": [key for key, _ in setting_fields()]}
    lines |= {f"python {f.__name__}": list(inspect.signature(f).parameters) for f in (cellwright.solve, cellwright.run)}
    lines |= {f"settings {group.__name__}": list(group.model_fields) for group in (Source, ColumnSource, Drawing)}
    lines |= {f"command {name}": [p.opts[0] for p in command.params] for name, command in commands()}
    tables = {
        name: t for name, t in (PLANT_TABLES | RESULT_TABLES).items() if not name.startswith(("given", "current"))
    }
    return lines | {f"table {name}": table.types.names() for name, table in tables.items()}


def test_every_released_name_is_still_there_and_every_new_one_is_listed():
    lines = (line.split(": ") for line in RELEASED.read_text(encoding="utf-8").splitlines())
    assert {subject: set(names.split()) for subject, names in lines} == {s: set(n) for s, n in surface().items()}


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run `make docs`"


def test_links_in_the_docs_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("data/*.md")):
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
