"""Outlines, closeness ratings, the shapes of departments, and the costs of flows."""

import pytest

from cellwright.intake import read_plant
from cellwright.store.parquet import content_hash, decode, encode
from tests.intake.reading import ROUTINGS, notes, refusal, rows, save, xlsx

PAIRS = {("Drill", "Saw"): "A", ("Paint", "Saw"): "X", ("Drill", "Paint"): "E"}


def ratings(folder):
    return {tuple(sorted((a, b))): rating for a, b, rating in rows(folder, "closeness", "a", "b", "rating")}


def test_an_outline_keeps_its_order(tmp_path):
    text = "Corner,Easting (mm),Northing (mm)\nA,9000,0\nB,9000,5000\nC,0,7000\nD,0,0\nA,9000,0"
    outline = read_plant(save(tmp_path, routings=ROUTINGS, outline=text)).tables["input.outline"]
    assert decode(encode(outline)).rows() == [(9, 0), (9, 5), (0, 7), (0, 0), (9, 0)]
    assert content_hash(outline) != content_hash(outline[[0, 2, 1, 3, 4]])


@pytest.mark.parametrize(
    ("corners", "said"),
    [
        ("0,0\n10,0\n0,0", "at least 3 corners, and this has 2"),
        ("0,0\n10,0\n20,0", "lie on one line"),
        ("0,0\n10,10\n10,0\n0,10", "crosses itself at x = 5, y = 5"),
        ("0,0\n10,\n10,9", "The y is missing"),
    ],
)
def test_an_outline_that_is_none(tmp_path, corners, said):
    assert said in refusal(save(tmp_path, routings=ROUTINGS, outline=f"X,Y\n{corners}"))


def test_a_sheet_that_only_has_the_name_outline_is_left_unread(tmp_path):
    save(tmp_path, routings=ROUTINGS, Outline="Chapter,Title\n1,Scope\n2,Data")
    assert "left unread" in notes(tmp_path, "warning")


@pytest.mark.parametrize(
    "text",
    [
        "a,b,rating\nSaw,Drill,a\nsaw,Paint,X\nDrill,Paint,E\nPaint,Drill,e",
        "From;To;Closeness;Reason\nSaw;Drill;Absolutely necessary;flow\nSaw;Paint;X;dust\nDrill;Paint;E;flow",
        ",Saw,Drill,Paint\nSaw,-,A,X\nDrill,A,-,E\nPaint,X,E,-",
        "Made-up chart\n\nDept,Drill,Paint,Area\nSaw,A/1,x (2),40\nDrill,,E,30\n\nA,Absolutely necessary",
        ",Saw,Drill\nDrill,A,\nPaint,X,E",
        "No,Activity,1,2,3\n1,Saw,,A,X\n2,Drill,,,E\n3,Paint,,,",
        ",1,2,3\n1. Saw,X,A,X\n2. Drill,,X,E\n3. Paint,,,X",
    ],
)
def test_closeness_as_a_list_or_a_chart(tmp_path, text):
    assert ratings(save(tmp_path, closeness=text)) == PAIRS
    assert rows(tmp_path, "machines") == [("Drill",), ("Paint",), ("Saw",)]


def test_a_chart_is_known_by_its_letters_and_may_hold_numbers(tmp_path):
    chart = [[None, "Saw", "Drill", "Paint"], ["Saw", None, "A", "X"], ["Drill", None, None, "E"]]
    assert ratings(save(tmp_path / "letters", book_xlsx=xlsx({"Sheet1": chart}, at=(2, 1)))) == PAIRS
    numbers = save(tmp_path / "numbers", closeness=";A;B;C\nA;;2,5;-4\nB;;;0\nC;-4;;")
    assert ratings(numbers) == {("A", "B"): "2.5", ("A", "C"): "-4", ("B", "C"): "0"}


def test_a_place_that_is_spelt_two_ways_in_a_chart(tmp_path):
    save(tmp_path, closeness=",Saw,Drill,Paint\nSawing,,A,X\nDrill,A,,E\nPaint,,,")
    assert "Row 2 is Sawing, but its column is Saw" in notes(tmp_path, "warning")


def test_a_least_distance_needs_no_rating(tmp_path):
    save(tmp_path, routings=ROUTINGS, closeness="a,b,rating,Min distance (cm)\nSaw,Lathe,,450\nLathe,Saw,I,\nIN,Saw,A,")
    assert rows(tmp_path, "closeness") == [("IN", "Saw", "A", None), ("Saw", "Lathe", "I", 4.5)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (",Saw,Lathe\nSaw,,A\nLathe,U,", "row 3, column Saw: The rating of Lathe and Saw is U here, but A in row 2"),
        ("a,b,rating\nSaw,Lathe,B", "B is no rating. Write A, E, I, O, U, X or a number"),
        (",Saw,Lathe,IN\nSaw,,A,U\nLathe,,,Q", "row 3, column IN: Q is no rating"),
        ("a,b,rating\nSaw,Late,A", "Late is not in machines; did you mean Lathe?"),
        ("a,b\nSaw,Lathe", "no rating and no min_distance"),
    ],
)
def test_closeness_that_cannot_be_used(tmp_path, text, said):
    assert said in refusal(save(tmp_path, routings=ROUTINGS, closeness=text))


def test_departments_and_costs_under_usual_headers(tmp_path):
    machines = """
        Department,Area (sq ft),Width,Max aspect ratio,Min side (cm),Loading side
        Saw,1000,,3,250,Front
        Paint,1000,10,,,
    """
    flows = "From,To,Trips,Cost ($/ft)\nSaw,Paint,10,0.3048\nSaw,Paint,30,1.524"
    plant = read_plant(save(tmp_path, machines=machines, flows=flows))
    assert rows(plant, "machines", "machine", "area", "depth", "max_aspect", "min_side", "access") == [
        ("Paint", None, pytest.approx(9.290304), None, None, None),
        ("Saw", pytest.approx(92.90304), None, 3, 2.5, "front"),
    ]
    assert rows(plant, "flows") == [("Saw", "Paint", 40, pytest.approx((10 * 1 + 30 * 5) / 40))]
