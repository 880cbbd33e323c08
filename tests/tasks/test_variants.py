"""The choice among whole routings, by hand and against trying every choice."""

import itertools
import random
from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.flows import pipeline
from cellwright.flows.execute import execute
from cellwright.flows.pipeline import Pipeline
from cellwright.flows.recorder import Recorder
from cellwright.flows.replanning import replan
from cellwright.flows.replanning.standing import from_run
from cellwright.flows.robustness import operate
from cellwright.flows.scenarios import scenarios
from cellwright.flows.verify import verify
from cellwright.intake import read_plant
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed, Infeasible, InputError
from cellwright.schemas.experiment import Experiment
from cellwright.solvers.variants.problem import VariantProblem
from cellwright.store.store import Store
from cellwright.store.writer import writing
from cellwright.tasks import variants
from tests.plants import stage_row, write_plant

# 100 shafts take 600 minutes on each of two machines, or 800 on one.
ROUTINGS = """
    part,variant,step,machine,run_time
    Shaft,classic,10,Lathe,6
    Shaft,classic,20,Mill,6
    Shaft,complete,10,Centre,8
"""
FOR_SALE = "machine,price\nLathe,30\nMill,30\nCentre,70"
OWNED = "machine,owned\nLathe,1\nMill,1\nCentre,1"
QUICK = {"layout": {"shape": "row"}, "effort": 0.1}


def shop(folder, pieces=100, settings=(), **tables):
    usual = {"routings": ROUTINGS, "machines": FOR_SALE, "demand": f"part,quantity\nShaft,{pieces}"}
    return write_plant(folder, {"period_length": 1000, **QUICK, **dict(settings)}, **usual | tables)


def chosen(folder):
    """The variants, and what `selection` then spends."""
    result = cellwright.solve(folder, "selection")
    return result["variants"]["variant"].to_list(), result["selection"]["cost"].sum()


def said(result):
    return " ".join(result["assumptions"].filter(stage="variants")["note"])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (["classic"], 60)),
        # Two lathes and two mills cost 120, and two centres 140; but at 120 pieces one centre still does.
        ({"pieces": 200}, (["classic"], 120)),
        ({"pieces": 120, "machines": FOR_SALE.replace("70", "50")}, (["complete"], 50)),
        ({"machines": OWNED}, (["complete"], 0)),
        ({"machines": "machine,owned,run_cost\nLathe,1,1\nMill,1,1\nCentre,1,2"}, (["classic"], 0)),
        ({"machines": OWNED, "current_variants": "part,variant\nShaft,classic"}, (["classic"], 0)),
        ({"given_variants": "part,variant\nShaft,complete"}, (["complete"], 70)),
        ({"given_selection": "machine,units\nCentre,1"}, (["complete"], 70)),
        # Over 12 periods: 60 + 12 x 1,200 x 0.01 = 204, against 70 + 12 x 800 x 0.01 = 166.
        (
            {
                "machines": "machine,price,run_cost\nLathe,30,0.01\nMill,30,0.01\nCentre,70,0.01",
                "settings": {"selection": {"objective": "total_cost"}},
            },
            (["complete"], 70),
        ),
    ],
)
def test_the_cheapest_to_buy_and_then_to_run(tmp_path, changes, expected):
    assert chosen(shop(tmp_path, **changes)) == expected


def test_scrap_and_charges_count_in_the_price_of_a_variant(tmp_path):
    # A makes 200 for 100, in 1,200 minutes. B takes 3 charges of 400 minutes. Only C fits one unit.
    routings = """
        part,variant,step,machine,run_time,scrap,charge_size,charge_time
        Shaft,A,10,Lathe,6,0.5,,
        Shaft,B,10,Mill,,,49,400
        Shaft,C,10,Centre,9,,,
    """
    assert chosen(shop(tmp_path, routings=routings, machines=FOR_SALE.replace("70", "50"))) == (["C"], 50)


def test_components_make_up_for_the_scrap_of_the_chosen_variant(tmp_path):
    routings = "part,variant,step,machine,run_time,scrap\nShaft,A,1,Centre,1,\nShaft,B,1,Mill,1,0.2\nBar,,1,Lathe,1,"
    result = cellwright.solve(shop(tmp_path, routings=routings, bom="product,part,quantity\nShaft,Bar,1"), "demand")
    assert result["demand"]["part", "quantity"].rows() == [("Bar", 125), ("Shaft", 100)]
    assert stage_row(result, "variants")["status"] == "feasible"


def test_the_design_has_only_the_chosen_steps_and_the_input_stays_whole(tmp_path):
    result = cellwright.solve(shop(tmp_path, machines=OWNED))
    assert result["routes"].drop_nulls("step")["step", "machine", "quantity"].rows() == [("10", "Centre", 100)]
    assert dict(result["loads"]["machine", "work"].rows()) == {"Centre": 800, "Lathe": 0, "Mill": 0}
    assert result["input.routings"].height == 3
    assert "complete of Shaft" in said(result)


def test_a_stored_run_verifies_and_a_design_keeps_its_variants_under_another_demand(tmp_path):
    plant, store = read_plant(shop(tmp_path / "shop", 200, machines=OWNED)), Store(tmp_path / "store")
    with writing(store) as writer:
        recorder = Recorder(writer, plant, "design", {})
        run = Pipeline(plant, "routing", recorder.execute)
        for name in pipeline.stages():
            run.run(name)
        writer.put_manifest(recorder.manifest(run.result(), None))
    assert [found.faults for _, found in verify(store, None, recompute=False)] == [[]]
    _, busier = operate(run.result(), read_plant(shop(tmp_path / "shop", 202, machines=OWNED)), execute)
    assert busier["variants"].equals(run.result()["variants"])
    assert busier["demand"]["part"].to_list() == ["Shaft (classic)", "Shaft (complete)"]


def test_a_plant_without_variants_does_not_need_the_stage(tmp_path):
    folder = shop(tmp_path, routings="part,step,machine\nShaft,1,Mill")
    assert cellwright.solve(folder, "demand")["stages"]["stage"].to_list() == ["demand"]
    assert stage_row(cellwright.solve(folder, "variants"), "variants")["status"] == "skipped"


def test_a_variant_that_no_machine_can_do_is_passed_over_and_outside_work_is_warned_of(tmp_path):
    routings = """
        part,variant,step,operation,machine,run_time,wait_time
        Shaft,A,1,weld,,1,
        Shaft,B,1,,Mill,1,
        Shaft,C,1,plate,,,500
    """
    result = cellwright.solve(shop(tmp_path, routings=routings), "variants")
    assert result["variants"].rows() == [("Shaft", "C", 1)]
    assert "some step of A of Shaft" in said(result)
    assert "favours C of Shaft" in said(result)


@pytest.mark.parametrize(
    "changes",
    [
        {"machines": OWNED},
        {
            "machines": "machine,owned,price\nLathe,1,30\nMill,1,30\nCentre,1,70",
            "settings": {"selection": {"budget": 0}},
        },
    ],
)
def test_a_part_is_divided_by_whole_batches_where_no_one_variant_fits(tmp_path, changes):
    # At most 166 classic and 125 complete shafts fit; in batches of 40, that leaves only 160 and 120.
    tables = {"parts": "part,batch_size\nShaft,40", "bom": "product,part,quantity\nShaft,Bar,2"}
    result = cellwright.solve(shop(tmp_path, 280, routings=ROUTINGS + "    Bar,,1,Mill,0", **tables, **changes))
    lots = [("Bar", 560, 1), ("Shaft (classic)", pytest.approx(160), 4), ("Shaft (complete)", pytest.approx(120), 3)]
    assert result["demand"]["part", "quantity", "batches"].rows() == lots
    assert dict(result["loads"]["machine", "work"].rows()) == pytest.approx({"Centre": 960, "Lathe": 960, "Mill": 960})
    assert "Shaft (classic) 57.1%" in said(result)


@pytest.mark.parametrize(
    ("slots", "expected"),
    [((2, 2, 2), "Centre Centre Centre"), ((9, 9, 2), "Lathe Lathe Centre"), ((5, 3, 3), "Lathe Centre Centre")],
    ids=["all fit", "two fit no magazine", "they do not fit together"],
)
def test_variants_that_the_magazines_cannot_hold_are_passed_over(tmp_path, slots, expected):
    """The centre is quicker, and has 6 slots."""
    routings = [
        {"part": part, "variant": machine, "step": 1, "operation": part + machine, "machine": machine, "run_time": time}
        for part in "ABC"
        for machine, time in (("Centre", 1), ("Lathe", 2))
    ]
    plant = shop(
        tmp_path,
        routings=routings,
        machines="machine,owned,magazine_slots\nLathe,1,\nCentre,1,6",
        operations={"operation": [f"{part}Centre" for part in "ABC"], "slots": slots},
        demand="part,quantity\nA,100\nB,100\nC,100",
    )
    result = cellwright.solve(plant, "selection")
    assert result["variants"]["variant"].to_list() == expected.split()
    assert ("magazines" in said(result)) == ("Lathe" in expected)


def test_where_nothing_fits_the_least_overloaded_variant_gets_the_cure(tmp_path):
    with pytest.raises(Infeasible) as caught:
        cellwright.solve(shop(tmp_path, 400, machines=OWNED), "selection")
    assert [(v.where, v.amount) for v in caught.value.violations] == [("Centre", 2200)]
    assert "lacks the least time" in said(caught.value.result)


def test_where_no_variant_has_a_machine_selection_gives_the_cure(tmp_path):
    with pytest.raises(Infeasible, match="Lathe"):
        cellwright.solve(shop(tmp_path, machines=OWNED.replace("1", "0")), "selection")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Shaft,quick,", "Shaft has no variant quick. Choose from classic, complete"),
        ("Shafts,classic,", "Did you mean Shaft"),
        ("Shaft,classic,0.5\nShaft,complete,0.4", "shares that add up to 1"),
    ],
)
def test_a_wrong_pin_is_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        cellwright.solve(shop(tmp_path, given_variants=f"part,variant,share\n{given}"), "variants")


def test_a_replan_keeps_a_variant_until_another_saves_a_purchase(tmp_path):
    machines = "machine,owned,price\nLathe,1,30\nMill,1,30\nCentre,1,70"

    def replanned(before, pieces):
        run = cellwright.solve(shop(tmp_path, before, machines=machines), "routing")
        today = read_plant(shop(tmp_path, pieces, machines=machines))
        return replan(today, from_run(run, today), execute)

    kept = replanned(150, 100)
    assert (kept["variants"]["variant"].item(), kept["changes"].height) == ("classic", 0)
    flipped = replanned(100, 150)
    assert flipped["variants"]["variant"].item() == "classic"
    assert "buy" not in flipped["changes"]["action"]
    assert "reroute" in flipped["changes"]["action"]


def test_a_scenario_can_change_one_variant_but_not_leave_a_step_without_one(tmp_path):
    def changed(**change):
        experiment = Experiment(changes={"it": {"table": "routings", "where": {"variant": "classic"}, **change}})
        return scenarios(read_plant(shop(tmp_path)), experiment)[0].plant

    assert pipeline.solve(changed(column="scrap", set=0.5), "variants")["variants"]["variant"].item() == "complete"
    with pytest.raises(InputError, match="charge_size but no charge_time"):
        changed(column="charge_size", set=5)
    with pytest.raises(InputError, match="has no variant"):
        changed(column="variant", set=None)


def made_up(folder, seed, parts, **settings):
    """Each part has two variants of two steps, of which some have two machines."""
    rng, names = random.Random(seed), ["M1", "M2", "M3", "M4"]
    steps = itertools.product(range(parts), "AB", (1, 2))
    routings = [
        {"part": f"P{part}", "variant": variant, "step": step, "machine": machine, "run_time": rng.randint(1, 9)}
        for part, variant, step in steps
        for machine in rng.sample(names, rng.choice([1, 1, 2]))
    ]
    demand = [{"period": t, "part": f"P{p}", "quantity": rng.randint(1, 40)} for t in "xy" for p in range(parts)]
    machines = [{"machine": name, "price": rng.randint(10, 99), "owned": rng.randint(0, 1)} for name in names]
    tables = {"routings": routings, "demand": demand, "machines": machines}
    return read_plant(write_plant(folder, {"period_length": 200, **settings}, **tables))


def price(plant, pins=None):
    given = {"given.variants": TABLES["given.variants"].conform(pl.DataFrame(pins))} if pins else {}
    result = pipeline.solve(replace(plant, tables={**plant.tables, **given}), "selection")
    return result["selection"]["cost"].sum(), stage_row(result, "variants")


@pytest.mark.parametrize("seed", range(2))
def test_the_choice_equals_the_best_of_every_choice(tmp_path, seed):
    plant = made_up(tmp_path, seed, 3)
    every = [
        price(plant, {"part": ["P0", "P1", "P2"], "variant": list(v)})[0] for v in itertools.product("AB", repeat=3)
    ]
    cost, stage = price(plant)
    assert (cost, stage["status"]) == (min(every), "optimal")
    assert min(every) < max(every)


def test_the_search_for_large_plants_comes_near_the_optimum(tmp_path, monkeypatch):
    plant = made_up(tmp_path, 0, 24)
    best, _ = price(plant)
    monkeypatch.setattr("cellwright.solvers.variants._MOST_OPTIONS", 10)
    found, stage = price(plant)
    assert (stage["method"], stage["status"]) == ("search", "feasible")
    assert best <= found <= 1.05 * best


@pytest.mark.parametrize(
    ("target", "name", "fault", "message"),
    [
        (VariantProblem, "loads", lambda loads: lambda *args: loads(*args) / 2, "cannot do its work"),
        (VariantProblem, "spent", lambda spent: lambda *args: spent(*args) - 1, "claims 119"),
        (variants, "with_names", lambda named: lambda rows: named(rows).clear(), "A step's sharing"),
    ],
)
def test_the_evaluator_catches_a_fault(tmp_path, monkeypatch, target, name, fault, message):
    monkeypatch.setattr(target, name, fault(getattr(target, name)))
    with pytest.raises(CheckFailed, match=message):
        cellwright.solve(shop(tmp_path, 200), "variants")
