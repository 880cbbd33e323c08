"""Faults in the translation between tables and the cells problem, which the evaluator must catch."""

import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from cellwright.tasks.cells import numbering
from tests.faults import lose_pieces
from tests.plants import stage_row, write_plant


def two_lines(folder, setup=5, **tables):
    """P needs 8 + 5 minutes of a saw that has 10, so 3/13 of its 8 trips come from the saw in Q's cell."""
    return write_plant(
        folder,
        {"routing": {"share_setups": True}},
        routings=f"part,step,machine,run_time,setup_time\nP,1,Saw,1,{setup}\nP,2,Mill,1,0\nQ,1,Saw,1,0\nQ,2,Press,1,0",
        machines="machine,owned,capacity\nSaw,2,10\nMill,1,20\nPress,1,20",
        **{"demand": "part,quantity\nP,8\nQ,6"} | tables,
    )


def solve(plant, objective="moves"):
    return cellwright.solve(plant, "cells", settings={"cells.objective": objective, "cells.max_size": 2})


def spoil(monkeypatch, holder, name, change):
    """Only the adapter sees the change: the evaluator still gets sound facts."""
    sound = getattr(holder, name)
    monkeypatch.setattr(holder, name, lambda *given: change(sound(*given)))


def test_the_sound_plant(tmp_path):
    assert stage_row(solve(two_lines(tmp_path)), "cells")["objective"] == pytest.approx(8 * 3 / 13, abs=1e-5)


@pytest.mark.parametrize(
    ("fact", "column", "objective", "words"),
    [
        ("scaled_loads", {"time": pl.col("quantity") * pl.col("run_time")}, "moves", "capacity"),
        ("with_longest_time", {"usable": pl.col("usable") * 2}, "moves", "capacity"),
        ("step_moves", {"trips": pl.col("trips") // 2}, "moves", "claims"),
        ("step_moves", {"quantity": pl.col("quantity") / 2}, "moves", "demand"),
        ("part_weights", {"weight": pl.col("weight") * 10}, "exceptional", "claims"),
    ],
    ids=["dropped setup", "usable time doubled", "wrong unit load", "half the pieces", "weight x 10"],
)
def test_a_fault_on_the_way_to_the_solver(tmp_path, monkeypatch, fact, column, objective, words):
    spoil(monkeypatch, numbering, fact, lambda table: table.with_columns(**column))
    with pytest.raises(CheckFailed, match=words):
        solve(two_lines(tmp_path), objective)


def test_similarity_and_a_from_to_chart_times_ten(tmp_path, monkeypatch):
    spoil(monkeypatch, numbering.CellsNumbering, "_links", lambda links: links * 10)
    chart = write_plant(tmp_path / "chart", flows="origin,destination,trips\nA,B,9\nB,C,2")
    for plant in (two_lines(tmp_path / "routed"), chart):
        with pytest.raises(CheckFailed, match="claims"):
            solve(plant, "similarity")


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        (0, pl.col("cell").replace({"C2": "C1"}), "cell size"),
        (0, pl.when(pl.col("machine") == "Saw").then(pl.lit("C1")).otherwise(pl.lit("C2")).alias("cell"), "claims"),
        (2, pl.col("quantity") * 0.9, "demand"),
        (2, pl.col("unit").replace({"Mill#1": "Press#1"}), "loading"),
    ],
)
def test_a_fault_on_the_way_back(tmp_path, monkeypatch, table, change, words):
    def changed(tables):
        return [frame.with_columns(change) if number == table else frame for number, frame in enumerate(tables)]

    spoil(monkeypatch, numbering.CellsNumbering, "tables", changed)
    with pytest.raises(CheckFailed, match=words):
        solve(two_lines(tmp_path))


def test_a_step_with_more_pieces_than_the_next(tmp_path, monkeypatch):
    """The saws take 12 pieces of P and 8 of Q. So 2 of P's 12 are sawn in Q's cell, and with them 1 of its 6 trips."""
    lose_pieces(monkeypatch, 2)
    result = solve(two_lines(tmp_path, setup=0, demand="part,quantity\nP,6\nQ,4"))
    own = result["allocation"].filter(part="P").sort("step", "quantity")
    assert own["step"].to_list() == ["1", "1", "2"]
    assert own["quantity"].to_list() == pytest.approx([2, 10, 6])
    assert stage_row(result, "cells")["objective"] == pytest.approx(1)
