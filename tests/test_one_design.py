"""A run's tables describe one design. Everything here is recomputed from the input files' tables."""

import itertools

import polars as pl
import pytest

import cellwright
from cellwright.data import examples

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo():
    return cellwright.solve(
        examples()["demo"], settings={"layout.keep_cells": True, "improve.rounds": 1, "effort": 0.3}
    )


def test_the_same_units_stand_in_every_table(demo):
    units = set(demo["units"].rows())
    assert len(units) == demo["selection"]["units"].sum()
    for name in ("loading", "cells", "layout", "baseline_layout"):
        assert set(demo[name].select("unit", "machine").rows()) == units, name
    assert set(demo["routes"].drop_nulls("step").select("unit", "machine").rows()) <= units
    assert set(demo["allocation"]["unit"]) <= set(demo["units"]["unit"])


def test_each_cell_is_in_one_piece_and_nothing_overlaps(demo):
    x, y, width, depth = (pl.col(name) for name in ("x", "y", "width", "depth"))
    edges = demo["layout"].select(
        "unit", left=x - width / 2, low=y - depth / 2, right=x + width / 2, high=y + depth / 2
    )
    cells = edges.join(demo["cells"], on="unit").group_by("cell").agg(pl.min("left", "low"), pl.max("right", "high"))
    assert cells.height > 2
    for boxes in (edges, cells):
        for (_, *a), (_, *b) in itertools.combinations(boxes.rows(), 2):
            assert max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3]) >= -1e-6


def test_routes_use_loaded_machines_within_capacity_and_add_up_to_demand(demo):
    work = demo["routes"].drop_nulls("step")
    routings, capabilities = demo["input.routings"], demo.table("input.capabilities").rename({"run_time": "own_time"})
    ways = pl.concat(
        [
            routings.drop_nulls("machine").join(capabilities, on=["operation", "machine"], how="left"),
            routings.filter(pl.col("machine").is_null()).drop("machine").join(capabilities, on="operation"),
        ],
        how="diagonal",
    ).with_columns(pl.coalesce("operation", pl.format("{}/{}", "part", "step")))
    ways = ways.join(demo.table("input.operations").rename({"run_time": "usual_time"}), on="operation", how="left")
    done = work.join(ways.join(demo["loading"], on=["machine", "operation"]), on=["part", "step", "unit"])
    assert done.height == work.height

    steps = routings.unique(["part", "step"], maintain_order=True)
    kept = steps.select("part", "step", kept=(1 - pl.col("scrap").fill_null(0)).cum_prod(reverse=True).over("part"))
    lots = demo["demand"].join(kept, on="part").join(demo["input.parts"], on="part")
    lots = lots.select("period", "part", "step", size="batch_size", demanded=pl.col("quantity") / pl.col("kept"))
    done, pieces = done.join(lots, on=["period", "part", "step"]), pl.col("demanded")
    setups = pl.col("setup_time").fill_null(0) * (pieces / pl.col("size")).round(9).ceil()
    charges = (pl.col("charge_time") * (pieces / pl.col("charge_size")).round(9).ceil()).fill_null(0)
    time = pl.col("quantity") * (pl.coalesce("run_time", "own_time", "usual_time", 0) + (setups + charges) / pieces)
    loads = done.group_by("period", "unit", "machine").agg(load=time.sum()).join(demo["input.machines"], on="machine")
    assert (loads["load"] <= loads["utilization"] * demo.settings.period_length * (1 + 1e-6)).all()

    made = done.group_by("period", "part", "step").agg(pl.sum("quantity"), pl.first("demanded"))
    assert made["quantity"].to_list() == pytest.approx(made["demanded"].to_list())
    assert made.height == demo["demand"].join(routings.unique(["part", "step"]), on="part").height


def test_joint_improvement_keeps_the_cheapest_round(demo):
    routed = demo["stages"].filter(stage="routing")
    assert routed["round"].to_list() == [0, 1]
    assert demo["costs"]["cost"].sum() == pytest.approx(routed["objective"].min())


def test_the_comparison_agrees_with_the_routes(demo):
    after = dict(demo["comparison"].select("measure", "after").rows())
    assert after["travel_distance"] == pytest.approx(demo["routes"]["distance"].sum() / 12)
    assert after["investment"] == demo["selection"]["cost"].sum()
    assert set(after) == {
        "investment",
        "travel_distance",
        "trips_between_cells",
        "vehicles",
        "flow_time",
        "lead_time",
        "running_cost",
        "holding_cost",
    }
    assert set(demo["comparison"]["baseline"]) == {"current"}
