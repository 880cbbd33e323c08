"""The walk-through's own files give what its text says."""

import re
from pathlib import Path

import pytest

import cellwright
from cellwright.report.headline import headline

TEXT = (Path(__file__).parents[2] / "docs/walkthrough.md").read_text(encoding="utf-8")
FILES = re.findall(r"^`(shop/[\w/.]+)`.*?```\w+\n(.*?)```", TEXT, re.DOTALL | re.MULTILINE)
UNHURRIED = {"time_limit": 600}


def shop_with(folder, count):
    for name, content in FILES[:count]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
    return folder / "shop"


def test_each_step_gives_what_the_text_says(tmp_path):
    assert headline(cellwright.solve(shop_with(tmp_path, 1), settings=UNHURRIED)).title == "Form 2 cells"
    decision = headline(cellwright.solve(shop_with(tmp_path, len(FILES)), settings=UNHURRIED))
    assert decision.title == "Buy 1 machine and move 1 machine"
    assert "most travel saved per machine moved" in dict(decision.findings)["Floor"]
    assert "move_cost" in decision.next_input
    assert dict(decision.findings)["Machines"].startswith("Buy 1 × Lathe")
    assert not decision.warnings
    with pytest.raises(cellwright.Infeasible, match="budget to 140000"):
        cellwright.solve(tmp_path / "shop", settings={"selection.budget": 100000})
