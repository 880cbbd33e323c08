"""What stages do when time is short. The clock is stood in for, so nothing here depends on the machine's speed."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cellwright
from benchmarks.generate import generate_plant
from cellwright.data import examples
from cellwright.flows import pipeline
from cellwright.report.headline import headline
from cellwright.schemas.settings import Settings
from cellwright.solvers import chains, selection
from cellwright.solvers.clock import CLOCK
from cellwright.solvers.selection.section import solve_section
from cellwright.solvers.solved import Solved
from cellwright.tasks import Context, Stage, comparison
from tests.plants import stage_row, write_plant


def test_a_chain_that_is_on_course_is_never_hurried():
    for used in np.linspace(0, 0.95, 96):
        assert chains._due(10 * (1 - used), np.array([10.0])) <= 100 * used / 0.95 + 1e-9
    assert chains._due(0.5, np.array([10.0])) == 100


@pytest.mark.parametrize(("stage", "system"), [("cells", "free"), ("layout", "free"), ("tandem", "tandem")])
def test_a_hurried_search_ends_with_a_plan_and_says_so(tmp_path, monkeypatch, stage, system):
    monkeypatch.setattr(chains, "_due", lambda left, time_at_start: 100)
    plant = generate_plant(tmp_path, parts=12, steps=4, units=10, load=0.5, missing=0)
    given = {f"{name}.method": "published" for name in ("cells", "layout")} | {f"{stage}.method": "search"}
    settings = {**given, "transport.system": system, "time_limit": 1e6}
    row = stage_row(cellwright.solve(plant, stage, settings=settings), stage)
    assert (row["status"], row["stopped_by"]) == ("feasible", "time_limit")


@pytest.mark.parametrize(
    ("time_limit", "least", "for_solver"), [(10, 1, 8), (2.5, 1, 1), (0.5, 1, 0.5), (2.5, 0, 0.5), (0.5, 0, 0)]
)
def test_a_stage_keeps_time_for_closing_but_not_the_solvers_last_second(monkeypatch, time_limit, least, for_solver):
    monkeypatch.setattr(CLOCK, "now", lambda: 100.0)
    steps = pl.DataFrame({"period": "1", "part": "P", "step": [str(step) for step in range(20)]})
    settings = ("seed", "effort", "time_limit", "solver")
    stage = Stage("probe", ("step_demand:step",), settings, (), None, closing=1e5, least_seconds=least)
    assert Context(stage, {"step_demand": steps}, Settings(time_limit=time_limit)).limits.seconds_left == for_solver


def test_a_comparison_that_lacks_time_says_so(tmp_path, monkeypatch):
    def compared(result):
        warnings = result["assumptions"].filter(subject="time_limit")["note"].to_list()
        before = result["comparison"].filter(measure="travel_distance")["before"].item()
        return stage_row(result, "comparison")["stopped_by"], before is not None, " ".join(warnings)

    plant = generate_plant(tmp_path, parts=12, steps=4, units=10, load=0.5, missing=0)
    settings = {"effort": 0.05, "cells.method": "published", "layout.method": "published"}
    assert compared(cellwright.solve(plant, settings=settings)) == (None, True, "")

    borrow = Context.borrow
    monkeypatch.setattr(Context, "borrow", lambda *given: replace(borrow(*given), stopped_by="time_limit"))
    stopped_by, routed, warning = compared(cellwright.solve(plant, settings=settings))
    assert (stopped_by, routed) == ("time_limit", True) and "may be misstated" in warning

    monkeypatch.setitem(pipeline.stages(), "comparison", replace(comparison.STAGE, closing=1e12))
    result = cellwright.solve(plant, settings=settings)
    stopped_by, routed, warning = compared(result)
    assert (stopped_by, routed) == ("time_limit", False) and "no time to route" in warning
    assert "%" not in dict(headline(result).findings)["Travel"]


def test_routing_with_no_time_keeps_the_allocation(tmp_path):
    plant = generate_plant(tmp_path, parts=12, steps=4, units=10, load=0.5, missing=0)
    result = cellwright.solve(plant, "routing", settings={"time_limit": 1e-6})
    assert stage_row(result, "routing")["stopped_by"] == "time_limit"
    key, allocation = ["period", "part", "step", "queue"], result["allocation"].join(result["queues"], on="unit")
    routed, allocated = (
        rows.drop_nulls("step").group_by(key).agg(pl.sum("quantity")) for rows in (result["routes"], allocation)
    )
    assert_frame_equal(routed, allocated, check_row_order=False, check_column_order=False)


def test_a_section_without_a_plan_gets_a_last_chance(monkeypatch):
    def out_of_time(parts, limits):
        return ((part, replace(limits, deadline=-math.inf)) for part in parts)

    def too_late(section, method, limits):
        unsolved = Solved(None, "unsolved", "search", stopped_by="time_limit")
        return solve_section(section, method, limits) if limits.seconds_left else unsolved

    monkeypatch.setattr(selection, "with_time", out_of_time)
    monkeypatch.setattr(selection, "solve_section", too_late)
    assert stage_row(cellwright.solve(examples()["ro-lee"], "selection"), "selection")["objective"] == 1390


def test_sequencing_with_no_time_keeps_its_start(tmp_path):
    plant = generate_plant(tmp_path, parts=12, steps=4, units=10, load=0.5, missing=0, free=1)
    settings = {"effort": 0.05}
    hurried, best = (
        stage_row(cellwright.solve(plant, "sequencing", settings=settings | {"time_limit": limit}), "sequencing")
        for limit in (1e-6, 1e6)
    )
    assert (hurried["status"], hurried["stopped_by"]) == ("feasible", "time_limit")
    assert hurried["bound"] < best["objective"] < hurried["objective"]


def test_risks_fall_back_on_an_estimate(tmp_path):
    routings = [
        {"part": part, "step": 1, "machine": (part + other) % 4, "run_time": 1 + (part * 7 + other) % 5}
        for part in range(30)
        for other in range(2)
    ]
    plant = write_plant(tmp_path, {"period_length": 20}, routings=routings)
    assert stage_row(cellwright.solve(plant, "risks"), "risks")["stopped_by"] is None
    result = cellwright.solve(plant, "risks", settings={"time_limit": 1e-6})
    assert stage_row(result, "risks")["stopped_by"] == "time_limit"
    assert result["risks"].height == result["units"].height + 1
    assert any("Raise time_limit" in note for note in result["assumptions"]["note"])
