"""The business case: the best few moves, what they cost and pay, and a replan that decides alike."""

import itertools
import random
import shutil

import polars as pl
import pytest
from pytest import approx

import cellwright
from benchmarks.generate import generate_plant
from cellwright.flows.execute import execute
from cellwright.flows.replanning import replan
from cellwright.flows.replanning.standing import from_current, from_run
from cellwright.intake import read_plant
from cellwright.report.headline import headline
from tests.answers.shops import CASES, figures, write_shop
from tests.plants import write_plant


def write_bays(folder, seed, shape, **settings):
    """Six units and two free places among eight. On a floor, blocked zones leave only those eight bays."""
    chance = random.Random(seed)
    xs, ys = (list(itertools.accumulate(chance.randint(4, 9) for _ in range(count))) for count in (4, 2))
    bays = chance.sample(list(itertools.product(xs, ys)), 8)
    flows = {
        (f"M{a}", f"M{b}"): chance.randint(1, 30)
        for a, b in chance.sample(list(itertools.permutations(range(6), 2)), 14)
    }
    tables = {"flows": [{"origin": a, "destination": b, "trips": trips} for (a, b), trips in flows.items()]}
    tables["machines"] = [{"machine": f"M{n}", "move_cost": chance.choice([1, 5, 40])} for n in range(6)]
    if shape == "sites":
        tables["sites"] = [{"site": f"S{n}", "x": x, "y": y} for n, (x, y) in enumerate(bays)]
        tables["current_layout"] = [{"unit": f"M{n}", "site": f"S{n}"} for n in range(6)]
    else:
        width, depth = xs[-1] + 1, ys[-1] + 1
        across = [((a + b) / 2, depth / 2, b - a - 2, depth) for a, b in itertools.pairwise([-1, *xs])]
        up = [(width / 2, (a + b) / 2, width, b - a - 2) for a, b in itertools.pairwise([-1, *ys])]
        zones = (dict(zip(("x", "y", "width", "depth"), box, strict=True)) for box in across + up)
        tables["zones"] = [{"name": f"Z{n}", "kind": "blocked", **zone} for n, zone in enumerate(zones)]
        tables["current_layout"] = [{"unit": f"M{n}", "x": x, "y": y} for n, (x, y) in enumerate(bays[:6])]
        settings["layout"] = {"width": width, "depth": depth, **settings.get("layout", {})}
    return write_plant(folder, {"effort": 0.2, "transport": {"run_cost": 1}, **settings}, **tables), bays, flows


def enumerated(bays, flows):
    """(the units moved, travel) of every way to put the six units into the bays."""
    for places in itertools.permutations(range(8), 6):
        at = {f"M{unit}": bays[place] for unit, place in enumerate(places)}
        distance = sum(n * (abs(at[a][0] - at[b][0]) + abs(at[a][1] - at[b][1])) for (a, b), n in flows.items())
        yield [unit for unit, place in enumerate(places) if unit != place], distance


@pytest.mark.parametrize("shape", ["sites", "floor"])
@pytest.mark.parametrize("seed", range(6))
def test_the_best_few_moves_equal_enumeration(tmp_path, seed, shape):
    plant, bays, flows = write_bays(tmp_path, seed, shape)
    options, every = cellwright.solve(plant)["options"], list(enumerated(bays, flows))
    for most in range(4):
        least = min(distance for moved, distance in every if len(moved) <= most)
        assert options.filter(pl.col("moved") <= most)["travel_distance"].min() == approx(least)
        limited = cellwright.solve(plant, "layout", settings={"layout.max_moves": most})
        assert figures(limited)["travel_distance"] == approx(least)
    costs, today = pl.read_csv(plant / "machines.csv")["move_cost"].to_list(), options["travel_distance"][0]
    gains = [12 * (today - way) * 2 / 60 - sum(costs[unit] for unit in moved) for moved, way in every if len(moved) < 4]
    assert options.filter("recommended")["net_gain"].item() >= max(gains) - 1e-6


def test_a_saving_that_never_pays_back_is_not_recommended():
    run = cellwright.solve(CASES / "saving-never-pays-back")
    options = run["options"].rows_by_key("option", named=True, unique=True)
    assert options["keep"]["recommended"]
    # 150 m less, there and back, at 60 m a minute and 0.6 a minute. The saw goes to the lathe's free side.
    assert [options["move_1"][name] for name in ("moving_cost", "saving", "payback")] == approx([5000, 3, 5000 / 3])
    assert options["full"]["saving"] == approx(3)
    assert run["option_layouts"].filter(option="full").drop("option", "moved").equals(run["layout"])
    assert headline(run).title == "Keep today's floor"
    assert "never" not in dict(headline(run).findings)["Redesign"]


@pytest.mark.parametrize(
    ("economics", "option", "payback"),
    [
        ({"horizon": 2000}, "move_1", 5000 / 3),
        ({"horizon": 2000, "interest": 0.0003}, "keep", 2310.837),
        ({"horizon": 1e6, "interest": 0.001}, "keep", None),
    ],
)
def test_the_horizon_and_interest_decide(economics, option, payback):
    options = cellwright.solve(CASES / "saving-never-pays-back", settings={"economics": economics})["options"]
    assert options.filter("recommended")["option"].item() == option
    assert options.filter(option="move_1")["payback"].item() == approx(payback)


def test_without_prices_the_most_travel_saved_per_move_wins(tmp_path):
    run = cellwright.solve(write_shop(tmp_path, 5, families=2, duplicates=False, today=True, costs=False))
    options = run["options"].with_columns(
        each=(pl.first("travel_distance") - pl.col("travel_distance")) / pl.col("moved")
    )
    assert options.filter("recommended")["each"].item() == options["each"].fill_nan(0).max() > 0
    assert not options.select("moving_cost", "saving", "payback").count().sum_horizontal().item()


def test_an_unchanged_floor_shows_no_gain_in_any_measure():
    comparison = cellwright.solve(CASES / "same-floor-claims-gains")["comparison"]
    assert {"travel_distance", "trips_between_cells", "vehicles", "flow_time"} <= set(comparison["measure"])
    assert comparison["before"].equals(comparison["after"], check_names=False)


def test_a_design_that_has_been_built_is_kept_and_shows_no_gain(tmp_path):
    plant = write_shop(tmp_path, 2, families=3, duplicates=True, today=False)
    run = cellwright.solve(write_plant(plant, current_layout=cellwright.solve(plant, "layout")["layout"]))
    assert set(run["comparison"]["change"].drop_nulls()) == {0}
    assert run["options"].filter("recommended")["option"].item() == "keep"


def test_max_moves_counts_a_pin_as_a_move_and_needs_todays_floor(tmp_path):
    plant = write_plant(
        shutil.copytree(CASES / "saving-never-pays-back", tmp_path / "p"), given_layout="unit,x,y\nMill,10,1"
    )
    run = cellwright.solve(plant, settings={"layout.max_moves": 1})
    assert run["layout"]["x"].to_list() == [7, 10, 1]
    with pytest.raises(cellwright.Infeasible, match=r"set layout\.max_moves to 1"):
        cellwright.solve(plant, settings={"layout.max_moves": 0})
    with pytest.raises(cellwright.InputError, match="current/layout"):
        cellwright.solve(write_plant(plant, current_layout=None), settings={"layout.max_moves": 1})


@pytest.mark.parametrize("unit", ["minutes", "hours"])
def test_a_replan_makes_no_paid_move_while_travel_has_no_price(unit):
    plant = read_plant(CASES / "replan-unpriced-travel" / unit)
    run = replan(plant, from_current(plant), execute)
    assert run["changes"].is_empty()
    assert "transport.run_cost" in run["assumptions"].filter(kind="warning")["subject"]


@pytest.mark.parametrize("seed", range(3))
def test_a_replan_from_todays_floor_takes_the_option_that_a_run_recommends(tmp_path, seed):
    folder = write_shop(tmp_path, seed, families=2, duplicates=False, today=True)
    plant, run = read_plant(folder), cellwright.solve(folder)
    best, moves = (
        run["options"].filter("recommended").row(0, named=True),
        replan(plant, from_current(plant), execute)["changes"],
    )
    assert (
        moves["subject"].to_list()
        == run["option_layouts"].filter("moved", option=best["option"])["unit"].to_list()
        != []
    )
    assert (moves["cost"].sum(), moves["saving"].sum()) == approx((best["moving_cost"], 12 * best["saving"]))


def test_a_reroute_gives_its_quantity(tmp_path):
    folder = shutil.copytree(CASES / "replan-reroute-no-quantity", tmp_path / "plant")
    standing = cellwright.solve(folder)
    shutil.copy(folder / "later.txt", folder / "demand.csv")
    today = read_plant(folder)
    run = replan(today, from_run(standing, today), execute)
    own = standing["routes"].filter(part="A", step="20")["unit"].item()
    unit, pieces = run["routes"].filter(pl.col("unit") != own, part="A", step="20").select("unit", "quantity").row(0)
    assert 840 <= pieces <= 860
    assert (
        run["changes"].filter(action="reroute")["detail"].item()
        == f"Send {pieces:.0f} of the 1,800 pieces of step 20 to {unit}."
    )


def test_max_moves_cannot_keep_cells_together():
    with pytest.raises(cellwright.InputError, match="keep_cells to auto"):
        cellwright.solve(CASES / "saving-never-pays-back", settings={"layout.max_moves": 1, "layout.keep_cells": True})


@pytest.mark.parametrize("seed", range(4))
def test_a_floor_that_is_handed_back_gets_the_aisles_that_it_was_laid_out_around(tmp_path, seed):
    hall = {"layout": {"width": 60, "depth": 60, "aisle_width": 2}, "stations": {"output": "IN"}}
    plant = write_shop(tmp_path, seed, families=3, duplicates=True, today=False, settings=hall)
    write_plant(plant, zones="name,kind,x,y,width,depth\nIN,input,1,30,2,2\nOUT,output,59,30,2,2")
    design = cellwright.solve(plant, "layout")
    assert cellwright.solve(write_plant(plant, given_layout=design["layout"]), "layout")["floor"].equals(
        design["floor"]
    )


@pytest.mark.parametrize(("x", "doubted"), [(35, False), (100, True)])
def test_a_saving_above_95_percent_is_doubted(tmp_path, x, doubted):
    today = f"unit,x,y\nSaw,1,1\nMill,4,1\nLathe,{x},1"
    plant = write_plant(shutil.copytree(CASES / "saving-never-pays-back", tmp_path / "p"), current_layout=today)
    assert any("hard to believe" in warning for warning in headline(cellwright.solve(plant)).warnings) == doubted


def test_cells_that_must_be_kept_and_do_not_fit_are_not_given_up(tmp_path):
    settings = {"layout": {"width": 9, "depth": 5, "keep_cells": True}}
    cells = "unit,cell\nSaw,A\nLathe#1,A\nGrinder,A\nMill,B\nLathe#2,B\nDrill,B"
    pins = "unit,x,y\nSaw,1,1\nGrinder,7,4\nMill,4,1"
    plant = shutil.copytree(CASES / "cells-not-the-routes", tmp_path / "p")
    with pytest.raises(cellwright.Infeasible, match="keep_cells"):
        cellwright.solve(write_plant(plant, settings, given_cells=cells, given_layout=pins))


def test_a_few_moves_save_at_least_what_they_save_on_todays_routes(tmp_path):
    """With many alternatives, two searches differ by more than these moves save."""
    plant = generate_plant(tmp_path, parts=60, steps=6, units=30, periods=2, alternatives=0.3, settings={"effort": 0.3})
    units = cellwright.solve(plant, "selection")["units"]["unit"].shuffle(1)
    today = [{"unit": unit, "x": 8 * (n % 6), "y": 6 * (n // 6)} for n, unit in enumerate(units)]
    run = cellwright.solve(write_plant(plant, current_layout=today))
    for option in ("move_1", "move_2", "move_3"):
        at = {
            unit: (x, y) for unit, x, y in run["option_layouts"].filter(option=option).select("unit", "x", "y").rows()
        }
        moves = [(at[a], at[b], trips) for a, b, trips in run["baseline_trips"].rows() if a in at and b in at]
        saved = figures(run)["travel_before"] - sum(n * (abs(a[0] - b[0]) + abs(a[1] - b[1])) for a, b, n in moves)
        assert run["options"].filter(option=option)["saving"].item() >= 0.99 * saved * 2 / 60 * 0.6 > 0
