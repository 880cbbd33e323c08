"""The demo and the generated plants are what they claim to be."""

import polars as pl
import pytest

import cellwright
from benchmarks.generate import PERIOD_LENGTH, UTILIZATION, generate_plant
from cellwright.checks.layout import faults
from cellwright.data import examples
from cellwright.factory.floor.tables import floor_of
from cellwright.intake import read_plant


def test_the_demos_current_floor_is_legal_and_holds_the_owned_units():
    demo = read_plant(examples()["demo"])
    today, hall = demo.table("current.layout"), demo.settings.layout
    building = {"name": "hall", "kind": "building", "x": hall.width / 2, "y": hall.depth / 2}
    floor = pl.concat(
        [demo.table("input.zones"), pl.DataFrame([building | {"width": hall.width, "depth": hall.depth}])]
    )
    assert faults(today, floor_of(floor), hall.clearance) == []
    assert dict(today["machine"].value_counts().rows()) == dict(demo.table("input.machines")["machine", "owned"].rows())


def test_the_demo_needs_a_few_purchases_and_raises_no_warning():
    result = cellwright.solve(examples()["demo"], "selection")
    assert 2 <= result["selection"]["bought"].sum() <= 5
    assert result["assumptions"].filter(kind="warning").is_empty()


def test_a_generated_plant_depends_on_its_seed_alone(tmp_path):
    def routings(folder, seed):
        plant = generate_plant(tmp_path / folder, parts=20, steps=4, units=12, periods=2, seed=seed)
        return (plant / "routings.csv").read_bytes()

    assert routings("a", 1) == routings("b", 1) != routings("c", 2)


@pytest.mark.parametrize(("parts", "steps", "units", "periods"), [(1, 1, 1, 1), (80, 6, 25, 3)])
def test_a_generated_plant_has_the_size_and_load_asked_for(tmp_path, parts, steps, units, periods):
    plant = generate_plant(tmp_path, parts=parts, steps=steps, units=units, periods=periods, alternatives=0, missing=0)
    result = cellwright.solve(plant, "workload")
    assert result["input.routings"].height == parts * steps
    assert result["demand"].height == parts * periods
    assert result["input.machines"]["owned"].sum() == units
    busiest = result["workload"].group_by("period").agg(pl.col("time").sum())["time"].max()
    assert 0.7 < busiest / (units * PERIOD_LENGTH * UTILIZATION) < 0.81
