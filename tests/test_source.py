"""What docs/developing.md says of the source."""

import ast
import re
from collections import Counter
from itertools import pairwise

from cellwright.flows.pipeline import stage_named, stages
from tests.checkout import ROOT, SOURCE_FOLDERS


def test_each_class_name_has_one_meaning():
    files = [file for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert names["Stage"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_tasks_holds_only_stages():
    modules = {path.stem for path in (ROOT / "tasks").iterdir() if not path.name.startswith(("_", "."))}
    assert modules == {*stages(), "summary"}


def test_each_arrow_of_the_diagram_is_a_table_that_one_stage_writes_and_the_next_reads():
    page = (ROOT / "docs" / "developing.md").read_text(encoding="utf-8")
    arrows = [pair for line in re.findall(r"^ +(\w+ -->.*)", page, re.M) for pair in pairwise(line.split(" --> "))]
    assert {name for arrow in arrows for name in arrow} == {*stages(), "summary"}
    for writer, reader in arrows:
        assert set(stage_named(writer).writes) & set(stage_named(reader).columns), (writer, reader)
