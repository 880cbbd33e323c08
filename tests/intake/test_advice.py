"""What `check` proposes has been tried, keeps what the user wrote, and decides nothing unseen."""

import pytest

from cellwright.intake import check_plant, read_plant
from tests.intake.reading import ROUTINGS, answers, notes, refusal, rows, save


def test_an_unknown_unit_is_a_question_whose_answers_show_their_rows(tmp_path):
    mapping = "sources: {routings: {columns: {run_time: Aika (hrz)}}}"
    save(tmp_path, routings="part,step,machine,Aika (hrz)\nP1,1,Saw,30", yaml=mapping)
    assert "hrz is not a unit of run_time" in refusal(tmp_path)
    offered, as_printed = answers(tmp_path), check_plant(tmp_path).suggestion
    assert [answer.split()[-1] for answer in offered] == ["0.5", "30", "1,800"]
    assert [rows(save(tmp_path, yaml=answer), "routings", "run_time") for answer in offered] == [
        [(0.5,)],
        [(30,)],
        [(1800,)],
    ]
    assert rows(save(tmp_path, yaml=as_printed), "routings", "run_time") == [(None,)]
    assert "Aika (hrz) are not read" in notes(tmp_path, "warning")


def test_two_close_readings_are_both_shown(tmp_path):
    save(tmp_path, matrix=",1,2,3,4\n1,0,1,0,1\n2,1,0,1,0\n3,0,1,0,1\n4,1,0,1,0")
    assert "a matrix of routings (it holds only marks" in refusal(tmp_path)
    assert "or a from-to chart of flows" in refusal(tmp_path)
    tables = [set(read_plant(save(tmp_path, yaml=answer)).tables) for answer in answers(tmp_path)]
    assert tables == [{"input.routings"}, {"input.routings"}, {"input.flows"}]


def test_a_guess_that_does_not_load_becomes_a_blank(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="part,Qty open\nP1,-4\nP2,3")
    (advice,) = answers(tmp_path)
    assert "quantity: YOUR HEADER" in advice
    assert "Qty open" not in advice


def test_of_two_likely_headers_neither_is_guessed(tmp_path):
    save(tmp_path, routings=ROUTINGS, demand="part,Qty open,Qty shipped\nP1,4,1")
    assert "quantity: YOUR HEADER" in check_plant(tmp_path).suggestion


def test_a_guess_is_warned_of_until_it_is_confirmed(tmp_path):
    save(tmp_path, routings="part,machine\nP1,Saw\nP1,Lathe")
    (advice,) = answers(tmp_path)
    assert "is a guess of `check`" in notes(save(tmp_path, yaml=advice), "warning")
    assert notes(save(tmp_path, yaml=advice.replace("unconfirmed: true", "")), "warning") == ""
    assert rows(tmp_path, "routings") == [("P1", "1", "Saw"), ("P1", "2", "Lathe")]


def test_advice_keeps_the_other_entries(tmp_path):
    mapping = "sources: {routings: {file: steps.csv}, demand: [{file: north.csv}, {file: south.csv}]}"
    save(tmp_path, steps=ROUTINGS, north="part,qty\nP1,4", south="part,Qty open\nP2,3", yaml=mapping)
    (advice,) = answers(tmp_path)
    assert rows(save(tmp_path, yaml=advice), "demand") == [("P1", 4), ("P2", 3)]


def test_a_code_page_in_doubt_is_a_question(tmp_path):
    save(tmp_path, routings="part,step,machine\nP1,1,Токарный\n".encode("cp1251"))
    assert "Токарный in cp1251" in refusal(tmp_path)
    (right,) = (answer for answer in answers(tmp_path) if "Токарный" in answer)
    assert rows(save(tmp_path, yaml=right), "routings", "machine") == [("Токарный",)]


@pytest.mark.parametrize(
    "files",
    [
        {"stock": "Item,Opening,Current,Safety\nA,700,650,100\nB,150,120,20"},
        {"sheet": "Item,Eylül 2025,Ekim 2025\nA,7,\nB,15,12"},
        {"sheet": "Item,Lead time,Size minimum\nA,7,\nB,15,12"},
        {"sheet": "Distance (m),A,B,C\nA,0,4,5\nB,4,0,3\nC,5,3,0"},
        {"widths": "Machine,Long to short,Short to long\nC1,1,1\nC2,2,2", "other": "a,b\n1,2\n3,4"},
    ],
)
def test_not_every_matrix_of_numbers_is_a_plant(tmp_path, files):
    assert check_plant(save(tmp_path, **files)).problems
