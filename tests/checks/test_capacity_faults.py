"""Faults between the tables and the solvers of selection and loading, and a step with more pieces than the next."""

from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from cellwright.solvers.capacity.problem import Operation
from cellwright.tasks import loading, selection
from cellwright.tasks.selection import problem as translation
from tests.faults import lose_pieces, times
from tests.plants import write_plant

ROUTINGS = """
    part,step,operation,machine,run_time,setup_time
    P,1,bore,M,1,
    P,2,tap,M,1,
    P,3,grind,G,6,50
    P,4,wash,A,15,
    P,4,wash,B,29,
"""
MACHINES = """
    machine,price,owned,magazine_slots
    M,10,,6
    G,7,,
    A,,1,
    B,,1,
    Spare,,1,
"""


@pytest.fixture
def plant(tmp_path):
    """It takes two M for their slots, two G for the setup, and nearly all the time of A and B."""
    return write_plant(
        tmp_path,
        {"period_length": 100},
        routings=ROUTINGS,
        machines=MACHINES,
        demand="part,quantity\nP,10",
        operations="operation,slots\nbore,4\ntap,4",
        tooling="operation,tool\nbore,Bar\nwash,Brush",
        tools="tool,slots,available\nBar,1,1\nBrush,1,2",
    )


def spoil(monkeypatch, module, name, change):
    """Only this module sees the function's result changed, so the check still has the truth."""
    sound = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: change(sound(*given)))


def spoil_problem(monkeypatch, stage, change):
    spoil(monkeypatch, stage, "capacity_problem", lambda made: (change(made[0]), made[1]))


def with_machines(problem, change):
    return replace(problem, machines=tuple(replace(machine, **change(machine)) for machine in problem.machines))


def test_the_sound_plant(plant):
    result = cellwright.solve(plant, "loading")
    assert result["selection"].filter(pl.col("bought") > 0).rows() == [("G", 2, 2, 14), ("M", 2, 2, 20)]
    assert result["magazines"]["tool"].sort().to_list() == ["Bar", "Brush", "Brush"]


IN_BOTH = {
    "usable time doubled": (lambda p: with_machines(p, lambda m: {"usable": 2 * m.usable}), "capacity"),
    "times halved": (lambda p: replace(p, work=replace(p.work, time=p.work.time / 2)), "capacity"),
    "magazines doubled": (lambda p: with_machines(p, lambda m: {"slots": 2 * m.slots}), "magazine"),
    "slots and tools dropped": (lambda p: replace(p, operations=(Operation(0, ()),) * len(p.operations)), "magazine"),
}


@pytest.mark.parametrize("fault", IN_BOTH)
@pytest.mark.parametrize("stage", [selection, loading])
def test_a_fault_in_the_problem(plant, monkeypatch, stage, fault):
    change, limit = IN_BOTH[fault]
    spoil_problem(monkeypatch, stage, change)
    with pytest.raises(CheckFailed, match=f"breaks a limit. {limit}"):
        cellwright.solve(plant, stage.STAGE.name)


def test_a_dropped_setup(plant, monkeypatch):
    """Grinding takes 60 minutes and two setups of 50, and the one G that is then selected has 100."""
    run_only = pl.col("quantity") * pl.col("run_time")
    spoil(monkeypatch, translation, "scaled_loads", lambda loads: loads.with_columns(time=run_only))
    with pytest.raises(CheckFailed, match="G#1 needs 60 minutes more"):
        cellwright.solve(plant, "selection")


def test_a_dropped_step(plant, monkeypatch):
    possible = pl.col("possible") & (pl.col("operation") != "grind")
    spoil(monkeypatch, translation, "scaled_loads", lambda loads: loads.with_columns(possible))
    monkeypatch.setattr(translation, "_dead_ends", lambda *_: ())
    with pytest.raises(CheckFailed, match="grind is in demand"):
        cellwright.solve(plant, "selection")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda machine: {"price": machine.price and 10 * machine.price}, "their prices"),
        (lambda machine: {"least": 0}, "Owned units are always kept"),
    ],
)
def test_a_fault_in_the_catalogue(plant, monkeypatch, change, words):
    spoil_problem(monkeypatch, selection, lambda problem: with_machines(problem, change))
    with pytest.raises(CheckFailed, match=words):
        cellwright.solve(plant, "selection")


def test_a_dropped_limit_on_units(plant, monkeypatch):
    write_plant(plant, machines="machine,price,max_units\nM,10,\nG,7,1\nA,1,\nB,1,")
    spoil_problem(monkeypatch, selection, lambda problem: with_machines(problem, lambda _: {"most": 9}))
    with pytest.raises(CheckFailed, match="max_units of G to 2"):
        cellwright.solve(plant, "selection")


def test_a_dropped_budget(plant, monkeypatch):
    solve = selection.solve_selection
    monkeypatch.setattr(selection, "solve_selection", lambda problem, *rest: solve(replace(problem, budget=99), *rest))
    with pytest.raises(CheckFailed, match="budget to 34"):
        cellwright.solve(plant, "selection", settings={"selection.budget": 33})


def test_a_dropped_stock(plant, monkeypatch):
    write_plant(plant, tools="tool,slots,available\nBar,1,1\nBrush,1,1")
    spoil_problem(monkeypatch, selection, lambda p: replace(p, tools=tuple(replace(t, available=9) for t in p.tools)))
    with pytest.raises(CheckFailed, match="need 2 of tool Brush"):
        cellwright.solve(plant, "selection")


def test_a_false_capability(plant, monkeypatch):
    every = {"operations": frozenset(range(3)), "slots": 0}
    spoil_problem(monkeypatch, loading, lambda p: with_machines(p, lambda m: every if m.name == "Spare" else {}))
    with pytest.raises(CheckFailed, match="Spare cannot do grind"):
        cellwright.solve(plant, "loading")


@pytest.mark.parametrize(
    ("stage", "table", "change", "words"),
    [
        (selection, "selection", lambda rows: rows.with_columns(pl.col("cost") * 10), "their prices"),
        (selection, "selection", lambda rows: rows.with_columns(bought="units"), "their prices"),
        (selection, "units", lambda rows: rows.filter(pl.col("unit") != "G#2"), "from the units"),
        (selection, "packing", lambda rows: rows.filter(pl.col("operation") != "tap"), "tap is in demand"),
        (selection, "packing", lambda rows: rows.with_columns(unit=pl.lit("M#1")), "M#1 needs 9 slots"),
        (loading, "magazines", lambda rows: rows.with_columns(pl.col("count") + 1), "magazines do not follow"),
        (loading, "loading", lambda rows: rows.with_columns(machine=pl.lit("M")), "a unit that the design has not"),
        (loading, "loading", lambda rows: rows.filter(pl.col("operation") != "tap"), "not loaded for"),
    ],
)
def test_a_fault_in_the_tables(plant, monkeypatch, stage, table, change, words):
    spoil(monkeypatch, stage, "_tables", lambda tables: tables | {table: change(tables[table])})
    with pytest.raises(CheckFailed, match=words):
        cellwright.solve(plant, stage.STAGE.name)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.head(1), "sum of a machine's purchases"),
        (times("cost", 2), "sum of a machine's purchases"),
        (times("shortfall", 2), "purchase's shortfall"),
        (times("shortfall", 0.5), "purchase's shortfall"),
        (lambda rows: rows.with_columns(period=pl.lit(None, pl.String)), "purchase's period"),
    ],
)
def test_a_fault_in_the_purchases(plant, monkeypatch, change, words):
    spoil(monkeypatch, selection, "purchases", change)
    with pytest.raises(CheckFailed, match=words):
        cellwright.solve(plant, "selection")


@pytest.mark.parametrize(
    "change", [times("shortfall", 2), times("overtime", 2), times("capacity", 0.9), times("capacity", 2)]
)
def test_a_fault_in_the_overloads(plant, monkeypatch, change):
    spoil(monkeypatch, selection, "overloads", change)
    with pytest.raises(CheckFailed, match="An overload"):
        cellwright.solve(plant, "selection", settings={"selection.budget": 33})


def test_a_fault_in_the_running_cost(plant, monkeypatch):
    write_plant(plant, machines="machine,price,run_cost\nM,10,1\nG,7,1\nA,1,1\nB,1,1")
    spoil(monkeypatch, selection, "present_worth", lambda worth: worth / 2)
    with pytest.raises(CheckFailed, match="but its plan is worth"):
        cellwright.solve(plant, "selection", settings={"selection.objective": "total_cost"})


def test_shares_on_another_machine(plant, monkeypatch):
    spoil(monkeypatch, selection, "work_shares", lambda shares: shares.with_columns(unit=pl.lit("Spare#1")))
    with pytest.raises(CheckFailed, match="A share of a step"):
        cellwright.solve(plant, "selection")


def test_a_step_with_more_pieces_reaches_selection_and_risks(tmp_path, monkeypatch):
    routings = "part,step,machine,run_time\nP,1,A,4\nP,2,B,4\nQ,1,A,1"
    plant = write_plant(tmp_path, {"period_length": 100}, routings=routings, demand="part,quantity\nP,20\nQ,20")
    lose_pieces(monkeypatch, 2)
    result = cellwright.solve(plant, "risks")
    # A has 40 x 4 + 20 = 180 minutes of work, and B 20 x 4.
    assert result["selection"].select("machine", "units").rows() == [("A", 2), ("B", 1)]
    # One A makes all of Q, and in its other 80 minutes 20 pieces of P, of which 10 are finished: 30 of 40.
    assert result["risks"].filter(unit="A#1").row(0)[-2:] == pytest.approx((0.75, 100 / 180 - 1))


def test_a_step_with_more_pieces_reaches_loading(tmp_path, monkeypatch):
    plant = write_plant(
        tmp_path,
        routings="part,step,operation,machine,run_time\nP,1,bore,M,4\nP,2,tap,M,4",
        machines="machine,owned,capacity\nM,3,100",
        demand="part,quantity\nP,20",
        given_loading="unit,operation\nM#1,bore\nM#2,tap\nM#3,tap",
    )
    lose_pieces(monkeypatch, 2)
    with pytest.raises(cellwright.Infeasible, match="M#1 needs 60 minutes more"):
        cellwright.solve(plant, "loading")
