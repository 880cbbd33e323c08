import random

import polars as pl
import pytest

import cellwright
from cellwright.store.store import Store
from tests.plants import WORKSHOP_DEMAND, write_plant, write_workshop

pytestmark = pytest.mark.server

SHIFT = {"Shaft": 10, "Pin": 10, "Cover": 10, "Plate": 10, "Hub": 500, "Yoke": 500}


@pytest.fixture
def accept(cli, store):
    def run_and_accept(plant, **settings):
        result = cellwright.run(plant, store=store, settings=settings)
        cli("accept", "latest")
        return result

    return run_and_accept


@pytest.fixture
def replan(cli, store):
    def run(plant, *arguments):
        return Store(store).result(Store(store).manifest(cli("replan", plant, "--json", *arguments).json["run"]))

    return run


@pytest.mark.parametrize("shape", ["row", "floor"])
def test_unchanged_data_gives_no_change_and_noise_moves_no_machine(workshop, accept, replan, shape):
    standing = accept(workshop, **{"layout.shape": shape})
    same = replan(workshop)
    assert same["changes"].is_empty()
    assert same.settings.layout.shape == shape
    assert same["layout"].equals(standing["layout"])
    chance = random.Random(0)
    write_workshop(workshop, {part: round(q * chance.uniform(0.98, 1.02)) for part, q in WORKSHOP_DEMAND.items()})
    assert replan(workshop)["changes"].is_empty()


@pytest.mark.parametrize("shape", ["row", "floor"])
def test_a_large_shift_gives_moves_that_pay_back_and_beat_doing_nothing(workshop, accept, replan, cli, shape):
    standing = accept(workshop, **{"layout.shape": shape, "layout.keep_cells": True})
    write_workshop(workshop, SHIFT)
    proposal = replan(workshop)
    moves = proposal["changes"].filter(action="move")
    displaced = proposal["layout"].join(standing["layout"], on=["unit", "x", "y"], how="anti")
    assert moves["subject"].to_list() == displaced["unit"].to_list() != []
    assert (moves["cost"] == 300).all()
    assert (moves["saving"] >= moves["cost"]).all()

    idle = write_plant(write_workshop(workshop.with_name("idle"), SHIFT), given_layout=standing["layout"])
    doing_nothing = cellwright.solve(idle, "routing", settings={"layout.shape": shape})["costs"]["cost"].sum()
    assert 12 * (doing_nothing - proposal["costs"]["cost"].sum()) == pytest.approx(moves["saving"].sum())
    assert replan(workshop, "--set", "replan.horizon=0.01")["changes"].is_empty()
    assert [run["run"] for run in cli("runs", "--format", "json").json if run["accepted"]] == [standing.run]

    cli("accept", proposal.run)
    assert replan(workshop)["changes"].is_empty()
    cli("verify")


def test_growth_buys_only_what_is_lacking_and_what_was_bought_stays_owned(workshop, accept, replan, cli):
    standing = accept(workshop)
    write_workshop(workshop, {"Pin": 2000})
    grown = replan(workshop, "--set", "replan.horizon=0.01")
    assert grown["changes"].filter(action="buy").select("subject", "cost").rows() == [("Lathe#2", 5000)]
    assert grown["changes"].filter(action="move").is_empty()
    assert grown["layout"].filter(pl.col("unit") != "Lathe#2").equals(standing["layout"])
    cli("accept", "latest")
    assert replan(workshop)["changes"].is_empty()


def test_retooling_comes_before_buying(tmp_path, accept, replan):
    def plant(turned, milled):
        return write_plant(
            tmp_path / "shop",
            {"period_length": 100, "replan": {"retool_cost": 40}},
            routings="part,step,operation,run_time\nA,1,turn,1\nB,1,mill,1",
            demand=f"part,quantity\nA,{turned}\nB,{milled}",
            capabilities="operation,machine\nturn,Centre\nmill,Centre",
            operations="operation,slots\nturn,4\nmill,4",
            machines="machine,owned,price,magazine_slots\nCentre,3,9000,5",
        )

    accept(plant(180, 50))
    changes = replan(plant(50, 180))["changes"]
    assert set(changes["action"]) <= {"retool", "reroute"}
    assert changes.filter(action="retool").select("detail", "cost").rows() == [("Load mill. Unload turn.", 40)]


def test_a_replan_starts_from_current_where_nothing_is_accepted(workshop, replan, cli):
    assert "cellwright accept" in cli("replan", workshop, code=2).err
    scattered = ["Saw", "Press", "Grinder", "Drill", "Lathe", "Mill"]
    write_plant(workshop, current_layout={"unit": scattered, "x": [1 + 3 * i for i in range(6)], "y": [1] * 6})
    proposal = replan(workshop)
    assert proposal["changes"].filter(action="move")["saving"].sum() > proposal["changes"]["cost"].sum() > 0
    assert proposal["comparison"].filter(measure="travel_distance")["change"].item() < 0


def test_a_from_to_chart_is_replanned_too(tmp_path, accept, replan):
    def plant(flows):
        machines = "machine,move_cost\nA,5\nB,5\nC,5\nD,5"
        return write_plant(
            tmp_path / "chart",
            {"layout": {"shape": "row"}, "transport": {"run_cost": 1}},
            flows=flows,
            machines=machines,
        )

    accept(plant("origin,destination,trips\nA,B,90\nB,C,90\nC,D,90"))
    assert replan(tmp_path / "chart")["changes"].is_empty()
    proposal = replan(plant("origin,destination,trips\nA,D,900\nB,C,90\nC,D,90"))
    x = dict(proposal["layout"].select("machine", "x").rows())
    assert abs(x["A"] - x["D"]) == 3


def test_only_a_whole_design_is_accepted(workshop, store, cli):
    cellwright.run(workshop, store=store, until="cells")
    assert "not a whole design" in cli("accept", "latest", code=2).err
