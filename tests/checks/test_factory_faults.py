"""Each fact that factory/ derives for all stages: a fault in it fails the run, and a change in it reaches them all."""

from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from tests.faults import lose_pieces, plant_fault, times
from tests.plants import stage_row, write_plant


@pytest.fixture
def plant(tmp_path):
    """A made-up shop. 20 kits need 40 of P, which is sawn, then milled and drilled in either order. Q is only sawn."""
    return write_plant(
        tmp_path,
        {"period_length": 400, "transport": {"speed": 10, "run_cost": 1}, "cells": {"max_size": 2}, "effort": 0.1},
        routings="""
            part,step,machine,run_time,setup_time,after
            P,1,Saw,4,10,
            P,2,Mill,2,5,1
            P,3,Drill,1,0,1
            Q,1,Saw,1,0,
        """,
        parts="part,batch_size,unit_load,step_order,weight\nP,20,10,free,3\nQ,10,10,fixed,1",
        demand="part,quantity\nKit,20\nQ,10",
        bom="product,part,quantity\nKit,P,2",
        machines="machine,price,width,depth,run_cost\nSaw,100,3,1,1\nMill,300,2,2,1\nDrill,50,1,1,1",
    )


def backwards(order):
    return order.with_columns(pl.col("position", "step").reverse().over("part")).with_columns(
        position=pl.int_range(1, pl.len() + 1).over("part")
    )


SAWING = {"period": "all", "part": "P", "step": "1", "machine": "Saw"}
FAULTS = {
    "a level of the bill counted twice": ("orders.pieces_ordered", times("quantity", 2)),
    "a part's batches lost": ("demand.part_demand", times("batches", 0)),
    "a part's trips lost": ("demand.part_demand", times("trips", 0)),
    "a step's pieces halved": ("demand.step_demand", times("quantity", 0.5)),
    "a step's batches doubled": ("demand.step_demand", times("batches", 2)),
    "steps in reverse": ("steps.step_order", backwards),
    "a step lost": ("steps.step_order", lambda order: order.filter(pl.col("step") != "3")),
    "precedences reversed": ("steps.precedences", lambda pairs: pairs.select("part", step="earlier", earlier="step")),
    "a dropped setup": ("steps.step_options", times("setup_time", 0)),
    "a wrong run time": ("steps.step_options", times("run_time", 0.5)),
    "work halved": ("demand.step_loads", times("time", 0.5)),
    "a setup too many": ("setups.divided_batches", lambda _: pl.DataFrame([SAWING | {"setups": 3}])),
    "a wrong unit load": ("trips.step_moves", times("unit_load", 2)),
    "trips doubled": ("trips.step_moves", times("trips", 2)),
    "trips in doubled": ("trips.step_moves", times("trips_in", 2)),
    "trips between units times ten": ("trips.part_trips", times("trips", 10)),
    "usable time doubled": ("resources.with_unit_time", times("usable", 2)),
    "a vehicle's time doubled": ("resources.vehicle_time", lambda time: time._replace(capacity=2 * time.capacity)),
    "the period doubled": ("resources.period_time", lambda time: 2 * time),
    "cost rates times ten": ("resources.resources", times("run_cost", 10)),
    "sizes halved": ("resources.with_size", times("width", 0.5)),
    "clearance lost": ("floor.tables.clearance", lambda _: 0.0),
    "distance times ten": ("floor.distances.distances", lambda between: between * 10),
    "speed doubled": ("travel.loaded_speed", lambda speed: speed * 2),
    "travel time halved": ("travel.travel", lambda ways: replace(ways, time=ways.time / 2)),
    "empty running doubled": ("travel.busy_time", lambda time: time * 2),
    "final trips times ten": ("outcomes.final_trips", times("trips", 10)),
    "loads halved": ("outcomes.unit_loads", times("work", 0.5)),
}


def designed(plant, settings=None):
    result = cellwright.solve(plant, settings=settings)
    assert result["summary"].height
    return result


@pytest.mark.parametrize("system", ["free", "tandem"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_a_shared_fact_fails_the_run(plant, monkeypatch, fault, system):
    function, spoil = FAULTS[fault]
    plant_fault(monkeypatch, f"factory.{function}", spoil)
    with pytest.raises(CheckFailed):
        designed(plant, {"transport.system": system})


@pytest.mark.parametrize(
    ("function", "spoil"),
    [
        ("loaded_options", lambda ways: ways.with_columns(unit=pl.lit("Saw#1"))),
        ("part_weights", lambda parts: parts.with_columns(weight=1.0)),
    ],
)
def test_a_fault_in_what_cells_are_formed_from_fails_the_run(plant, monkeypatch, function, spoil):
    plant_fault(monkeypatch, f"factory.steps.{function}", spoil)
    with pytest.raises(CheckFailed):
        designed(plant, {"cells.objective": "exceptional"})


def test_a_fault_in_a_from_to_chart_fails_the_run(tmp_path, monkeypatch):
    plant_fault(monkeypatch, "factory.trips.chart_moves", times("weight", 10))
    with pytest.raises(CheckFailed):
        designed(write_plant(tmp_path, flows="origin,destination,trips\nA,B,5\nB,C,2"))


@pytest.mark.parametrize("system", ["free", "tandem"])
def test_a_step_with_more_pieces_than_the_next_reaches_every_stage(plant, monkeypatch, system):
    """P's first step takes 120 pieces for 40: 6 batches and 120 x 4 + 6 x 10 = 540 minutes, where it had 180."""
    settings = {"transport.system": system, "evaluation.simulate": True, "evaluation.replications": 2}
    before = designed(plant, settings)
    lose_pieces(monkeypatch, 3)
    after = designed(plant, settings)

    def both(figure):
        return figure(before), figure(after)

    assert after["step_demand"].filter(part="P")["quantity", "batches"].rows() == [(120, 6), (40, 2), (40, 2)]
    assert both(lambda run: run["selection"].filter(machine="Saw")["units"].item()) == (1, 2)
    assert both(lambda run: run["allocation"].filter(part="P", step="1")["quantity"].sum()) == (40, 120)
    first_move = after["routes"].filter(part="P", position=1).select(pl.sum("quantity", "trips", "work_time"))
    assert first_move.row(0) == pytest.approx((120, 12, 540))
    assert after["routes"].filter(part="P", position=2)["quantity"].sum() == pytest.approx(40)
    assert after["loads"].filter(machine="Saw")["work"].sum() == pytest.approx(550)
    assert after["trips"].filter(origin="IN")["trips"].sum() == pytest.approx(13)

    # Sequencing minimises work plus travel, and the work alone rises from 320 to 680 minutes.
    low, high = both(lambda run: stage_row(run, "sequencing")["objective"])
    assert 320 <= low < 680 <= high

    # For each finished piece, the saws have 550 / 50 minutes of work.
    for method in ("queueing", "simulation"):
        rows = after["performance"].filter(method=method)["resource", "measure", "value"].rows()
        found = {(resource, measure): value for resource, measure, value in rows}
        busy = found["Saw", "utilization"] * 2 * 400
        assert busy / found["plant", "throughput"] == pytest.approx(11, rel=0.05)
