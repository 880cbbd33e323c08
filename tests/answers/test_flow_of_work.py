"""Assemblies, scrap, batch sizes by step, ovens and outside processing, each on a plant worked out by hand."""

import math
import random
from collections import Counter

import polars as pl
import pytest

import cellwright
from cellwright.factory.assembly import destinations
from tests.answers.shops import CASES, figures
from tests.plants import NO_AISLES, stage_row, write_plant

DOORS = "name,kind,x,y,width,depth\nIn,input,0,1,0,0\nOut,output,30,1,0,0"


def solved(folder, until=None, settings=None, **tables):
    return cellwright.solve(write_plant(folder, {"period_length": 1000, **(settings or {})}, **tables), until)


def trips_by_machine(result):
    ends = pl.col("origin", "destination").str.replace(r"#\d+", "")
    return {(a, b): trips for a, b, trips in result["trips"].group_by(ends).agg(pl.sum("trips").round(6)).rows()}


def test_components_reach_their_assembly():
    result = cellwright.solve(CASES / "components-never-reach-assembly", settings=NO_AISLES)
    assert trips_by_machine(result) == {
        ("IN", "Saw"): 100,
        ("Saw", "Mill"): 100,
        ("Mill", "Assembly"): 100,
        ("IN", "Cutoff"): 200,
        ("Cutoff", "Lathe"): 200,
        ("Lathe", "Assembly"): 200,
        ("Assembly", "Test"): 100,
        ("Test", "OUT"): 100,
    }
    assert (figures(result)["travel_distance"], figures(result)["throughput"]) == (2100, 1000)


@pytest.mark.parametrize(("bom", "periods"), [(None, []), ("product,part,quantity\nA,Pin,2", [3, 1, 1, 1, 3])])
def test_routing_works_out_only_the_destinations_that_it_needs(tmp_path, monkeypatch, bom, periods):
    """All periods before and after the search, and each by itself for its routes; none without components."""
    seen = []

    def watched(*arguments):
        seen.append(destinations(*arguments))
        return seen[-1]

    monkeypatch.setattr("cellwright.tasks.routing.delivery.destinations", watched)
    routings = "part,step,machine,run_time\nPin,1,Lathe,1\nA,1,Bench,1"
    demand = "period,part,quantity\n1,A,10\n2,A,20\n3,A,30"
    solved(tmp_path, "routing", {"layout": {"shape": "row"}}, routings=routings, demand=demand, bom=bom)
    assert [each["period"].n_unique() for each in seen] == periods


def test_components_can_be_sent_to_the_output_as_before():
    settings = {"demand.deliver_components": False, **NO_AISLES}
    result = cellwright.solve(CASES / "components-never-reach-assembly", settings=settings)
    assert figures(result)["travel_distance"] == 1200
    assert trips_by_machine(result)["IN", "Assembly"] == 100


def test_scrap_makes_earlier_steps_and_components_take_more(tmp_path):
    result = solved(
        tmp_path,
        routings="part,step,machine,run_time,scrap\nPump,1,Bench,1,0.5\nPump,2,Test,1,0.2\nPump,3,Pack,1,\n"
        "Shaft,1,Lathe,1,0.1\nBox,1,Folder,1,",
        bom="product,part,quantity,step\nPump,Kit,1,\nKit,Shaft,2,\nPump,Box,1,3",
        demand="part,quantity\nPump,100\nShaft,40",
    )
    entering = {(part, step): pieces for part, step, pieces in result["step_demand"]["part", "step", "quantity"].rows()}
    due = {("Pump", "1"): 250, ("Pump", "2"): 125, ("Pump", "3"): 100, ("Shaft", "1"): 600, ("Box", "1"): 100}
    assert entering == pytest.approx(due)
    assert result["deliveries"].rows() == [("all", "Box", "Pump", "3", 100), ("all", "Shaft", "Pump", "1", 500)]
    trips = trips_by_machine(result)
    assert [trips["Lathe", to] for to in ("Bench", "OUT")] + [trips["Folder", "Pack"]] == [500, 40, 100]
    assert figures(result)["throughput"] == 140


def test_an_assembly_fed_only_at_a_later_step_starts_at_the_input(tmp_path):
    routings = "part,step,machine,run_time\nFrame,1,Saw,1\nFrame,2,Welder,1\nLug,1,Press,1"
    bom, demand = "product,part,quantity,step\nFrame,Lug,4,2", "part,quantity\nFrame,10"
    trips = trips_by_machine(solved(tmp_path, routings=routings, bom=bom, demand=demand))
    assert (trips["IN", "Saw"], trips["Press", "Welder"]) == (10, 40)


def test_a_step_may_have_its_own_batch_size(tmp_path):
    result = solved(
        tmp_path,
        "workload",
        routings="part,step,machine,run_time,setup_time,batch_size\nP,1,Press,1,60,100\nP,2,Drill,1,10,",
        parts="part,batch_size\nP,20",
        demand="part,quantity\nP,150",
    )
    assert result["workload"]["time"].to_list() == [150 + 2 * 60, 150 + 8 * 10]


def test_an_oven_takes_whole_charges(tmp_path):
    tables = {
        "routings": "part,step,machine,charge_size,charge_time\nP,1,Oven,40,300",
        "machines": "machine,price\nOven,9",
    }
    for pieces, units, work in ((120, 1, 900), (121, 2, 1200)):
        result = solved(tmp_path, demand=f"part,quantity\nP,{pieces}", **tables)
        assert (result["units"].height, result["loads"]["work"].sum()) == (units, pytest.approx(work))


def test_outside_processing_goes_through_the_doors(tmp_path):
    result = solved(
        tmp_path,
        routings="part,step,operation,machine,run_time,wait_time,scrap\n"
        "P,1,,Lathe,1,,\nP,2,plating,,,500,0.2\nP,3,,Grinder,1,30,",
        parts="part,unit_load\nP,10",
        demand="part,quantity\nP,80",
        zones=DOORS,
        given_layout="unit,x,y\nLathe,10,1\nGrinder,14,1",
    )
    assert result["units"]["machine"].to_list() == ["Grinder", "Lathe"]
    assert result["routes"]["from_unit", "unit", "trips", "distance"].rows() == [
        ("IN", "Lathe#1", 10, 100),
        ("Lathe#1", "OUT", 10, 200),
        ("IN", "Grinder#1", 8, 112),
        ("Grinder#1", "OUT", 8, 128),
    ]
    assert stage_row(result, "layout")["objective"] == 540


@pytest.mark.parametrize("benches", [1, 2])
def test_cells_keep_a_component_beside_its_assembly(tmp_path, benches):
    """Only the deliveries say which machines belong together."""
    rows = [
        (f"{part}{line}", f"{machine}{line}") for line in "AB" for part, machine in (("Rod", "Saw"), ("Set", "Bench"))
    ]
    result = solved(
        tmp_path,
        "cells",
        {"cells": {"max_size": 1 + benches, "method": "search"}},
        routings=[{"part": part, "step": 1, "machine": machine, "run_time": 1} for part, machine in rows],
        machines=[{"machine": machine, "owned": benches if "Bench" in machine else 1} for _, machine in rows],
        bom="product,part,quantity\nSetA,RodB,1\nSetB,RodA,1",
        demand="part,quantity\nSetA,50\nSetB,50",
    )
    cell = dict(result["cells"]["unit", "cell"].rows())
    bench = dict(result["allocation"]["part", "unit"].rows())
    assert cell["SawA#1"] == cell[bench["SetB"]] != cell["SawB#1"] == cell[bench["SetA"]]
    assert stage_row(result, "cells")["objective"] == 0


def write_assembly_shop(folder, seed, settings):
    """A made-up shop in which any part may scrap, wait, go outside, and go into the parts before it."""
    chance, machines, routings, bom = random.Random(seed), list("ABCDE"), [], []
    for part in range(6):
        steps = chance.randint(1, 4)
        inside = chance.randint(1, steps)
        for step in range(1, steps + 1):
            row = {"part": f"P{part}", "step": step, "scrap": chance.choice([0, 0, 0.1])}
            if step != inside and chance.random() < 0.25:
                routings.append({**row, "operation": "plating", "wait_time": 100})
                continue
            oven = {"charge_size": 25, "charge_time": 20} if chance.random() < 0.2 else {}
            ways = chance.sample(machines, chance.choice([1, 1, 2]))
            routings += [{**row, **oven, "machine": machine, "run_time": chance.randint(1, 4)} for machine in ways]
        for component in chance.sample(range(part + 1, 6), min(5 - part, chance.randint(0, 2))):
            bom.append(
                {"product": f"P{part}", "part": f"P{component}", "quantity": 1, "step": chance.randint(1, steps)}
            )
    return write_plant(
        folder,
        {"period_length": 3000, "effort": 0.1, **settings},
        routings=routings,
        bom=bom or None,
        machines=[{"machine": machine, "owned": chance.randint(1, 2), "price": 10} for machine in machines],
        parts=[
            {"part": f"P{part}", "unit_load": 7, "step_order": chance.choice(["fixed", "free"])} for part in range(6)
        ],
        demand=[
            {"period": period, "part": f"P{part}", "quantity": chance.randint(30, 90)}
            for period in (1, 2)
            for part in {0, *chance.sample(range(6), 3)}
        ],
        zones=DOORS,
    )


SETTINGS = (
    {},
    {"cells": {"max_size": 3}},
    {"cells": {"max_size": 4}, "improve": {"rounds": 1}, "evaluation": {"simulate": True, "replications": 2}},
    {"transport": {"system": "tandem"}},
    {"cells": {"count": 2}, "routing": {"split": True}, "stations": {"input": "Dock", "output": "Dock"}},
)


@pytest.mark.parametrize("seed", range(10))
def test_every_piece_is_accounted_for(tmp_path, seed):
    result = cellwright.solve(write_assembly_shop(tmp_path, seed, SETTINGS[seed % len(SETTINGS)]))
    routes, rows = result["routes"], result["input.routings"]
    last = routes.filter(pl.col("position") == pl.max("position").over("period", "part"))
    arrived = Counter()
    for period, part, machine, pieces in last["period", "part", "machine", "quantity"].rows():
        arrived[period, part, machine] += pieces
    consumed = Counter()
    for product, part, each, step in result["input.bom"].rows():
        for period, machine, pieces in routes.filter(part=product, step=step)["period", "machine", "quantity"].rows():
            consumed[period, part, machine] += each * pieces
    assert {key: pieces for key, pieces in arrived.items() if key[2]} == pytest.approx(dict(consumed))
    for period, part, step, pieces in (
        routes.drop_nulls("step").group_by("period", "part", "step").agg(pl.sum("quantity")).rows()
    ):
        later = rows.filter(pl.col("step") >= step, part=part).unique("step")
        finished = sum(count for key, count in arrived.items() if key[:2] == (period, part))
        assert pieces * math.prod(1 - later["scrap"]) == pytest.approx(finished)

    if seed % len(SETTINGS) < 2:
        given = {f"given_{name}": result[name] for name in ("selection", "cells", "layout", "routes")}
        again = cellwright.solve(write_plant(tmp_path, **given), "routing")
        assert again["costs"]["cost"].sum() == pytest.approx(result["costs"]["cost"].sum())
