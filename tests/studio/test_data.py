"""What the studio shows of a plant's files, and what it writes to plant.yaml."""

import pytest

from cellwright.intake import read_plant
from cellwright.schemas.overrides import setting_fields

ROUTINGS = "part,step,machine,run_time\nShaft,10,Saw,3\nShaft,20,Lathe,12\n"
COMMENTED = """\
# Made up for this test.
name: 0010
currency: NO  # kroner
cells.max_size: 6  # as the foreman asks

layout:
  # The old hall.
  width: 40.50
  clearance: 2  # the fire rules
  depth: '30'
"""


def change(client, *changes):
    seen = client.get("/api/plant").json()["versions"]
    return client.post("/api/settings", json={"changes": changes, "seen": seen})


def setting(key, value=None):
    return {"path": key.split("."), "value": value, "reset": value is None}


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_change_leaves_every_comment_and_every_other_line_as_it_was(client, folder, newline):
    (folder / "routings.csv").write_text(ROUTINGS)
    (folder / "plant.yaml").write_text(COMMENTED, newline=newline)
    changes = (setting("cells.max_size", "8"), setting("layout.depth"), setting("transport.speed", "45"))
    assert change(client, *changes).json() == {}
    expected = COMMENTED.replace(": 6", ": 8").replace("  depth: '30'\n", "transport:\n  speed: 45\n")
    assert (folder / "plant.yaml").read_bytes() == expected.replace("\n", newline).encode()
    change(client, setting("layout.clearance"), setting("transport.speed"), setting("currency", "null: #1"))
    assert "# the fire rules" in (folder / "plant.yaml").read_text()
    settings = read_plant(folder).settings
    assert (settings.name, settings.currency, settings.cells.max_size) == ("0010", "null: #1", 8)
    assert (settings.layout.clearance, settings.transport.speed) == (None, None)


def test_a_file_of_comments_alone_keeps_them(client, folder):
    (folder / "plant.yaml").write_text("# To be filled in.\n")
    change(client, setting("seed", "3"))
    assert (folder / "plant.yaml").read_text() == "# To be filled in.\nseed: 3\n"


def test_a_wrong_value_is_refused_and_one_that_is_there_can_be_mended(client, folder):
    (folder / "plant.yaml").write_text("seed: many\neffort: much\n")
    assert "cells.max_size cannot be '-1'" in change(client, setting("cells.max_size", "-1")).json()["error"]
    form = {field["key"]: field for field in client.get("/api/plant").json()["settings"]}
    assert set(form) >= set(dict(setting_fields())) - {"sources", "layout.drawing"}
    assert (form["seed"]["value"], form["layout.keep_cells"]["choices"]) == ("many", ["true", "false", "auto"])
    assert change(client, setting("seed", "1")).json() == {}
    assert (folder / "plant.yaml").read_text() == "seed: 1\neffort: much\n"


def test_a_problem_comes_with_its_row_however_far_down_that_is(client, folder):
    rows = "".join(f"P{number},10,Saw,{'soon' if number == 500 else 3}\n" for number in range(2, 600))
    (folder / "routings.csv").write_text("Item,Op no,Work centre,Run time\n" + rows)
    plant = client.get("/api/plant").json()
    (problem,), (sheet,) = plant["problems"], plant["sheets"]
    assert (problem["row"], problem["column"]) == (500, "Run time")
    assert sheet["rows"][-1] == [500, "P500", "10", "Saw", "soon"]
    assert [column["column"] for column in sheet["columns"]] == ["part", "step", "machine", "run_time"]


def test_each_answer_to_a_question_settles_it(client, folder):
    (folder / "routings.csv").write_text("part;step;machine;run_time\nShaft;10;Saw;1,250\n")
    (question,), times = client.get("/api/plant").json()["questions"], set()
    for answer in question["answers"]:
        change(client, *answer["changes"])
        times.add(read_plant(folder).table("input.routings")["run_time"].item())
    assert times == {1.25, 1250}
