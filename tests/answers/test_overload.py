"""A plant whose work does not fit is infeasible, and is designed all the same. Its cures name the true cause."""

import polars as pl
import pytest

import cellwright
from cellwright.store.store import Store
from tests.checkout import ROOT
from tests.plants import recomputed, stage_row, write_plant, write_workshop
from tests.tooled import apply_cures

SHOP = ROOT / "tests/cases/answers/overloaded-shop"


def refused(plant, until=None, **settings):
    with pytest.raises(cellwright.Infeasible) as raised:
        cellwright.solve(plant, until, settings=settings)
    return raised.value


def peak_loads(result):
    return dict(result["loads"].group_by("machine").agg(pl.max("load")).rows())


def test_an_overloaded_shop_has_its_loads_cells_floor_and_routes():
    refusal = refused(SHOP)
    result, (violation,) = refusal.result, refusal.violations
    assert (result.status, violation.limit, violation.where, violation.amount) == (
        "infeasible",
        "capacity",
        "Lathe",
        100,
    )
    assert "Or work overtime: 100 minutes on Lathe in period Feb (machines.capacity 9700)" in violation.cure
    assert result["overloads"].rows() == [("Feb", "Lathe", 100, 100, 9700)]
    lathe = result["loads"].filter(machine="Lathe")
    assert lathe["load"].to_list() == pytest.approx([8000 / 9600, 9700 / 9600, 7000 / 9600])
    assert result["cells"].height == result["layout"].height == 4
    assert result["routes"].filter(period="Feb", unit="Lathe#1")["quantity"].sum() == 970
    assert result["summary"].filter(measure="bottleneck").row(0)[1:] == (pytest.approx(9700 / 9600), "Lathe")
    assert result["risks"].row(-1) == pytest.approx((None, "Lathe", "Feb", 9600 / 9700, 9600 / 9700 - 1))
    assert result["input.machines"]["capacity"].null_count() == 4


def test_overtime_goes_to_the_quicker_machine_and_allows_for_utilization(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings="part,step,machine,run_time\nP,1,Slow,4\nP,1,Quick,2\nP,2,Wash,1.01",
        machines="machine,owned,utilization,price\nSlow,1,,\nQuick,2,0.5,\nWash,,,3",
        demand="part,quantity\nP,100",
    )
    result = refused(plant).result
    # Slow makes 25, and the other 75 take 150 of Quick's 100 usable minutes. What can be bought is not overloaded.
    assert result["overloads"].rows() == [("all", "Quick", 50, 100, 150)]
    assert result["purchases"].rows() == [("all", "Wash", 2, 6, 101, "capability")]


def test_machines_that_are_equally_quick_share_the_overtime(tmp_path):
    routings, machines = "part,step,machine,run_time\nP,1,A,220\nP,1,B,220", "machine,owned\nA,1\nB,1"
    plant = write_plant(tmp_path, {"period_length": 100}, routings=routings, machines=machines)
    assert refused(plant, "selection").result["overloads"]["shortfall"].to_list() == pytest.approx([10, 10], abs=0.2)


def test_one_machines_overload_is_no_reason_to_load_the_others_badly(tmp_path):
    result = refused(write_plant(tmp_path, example="demo"), "selection", **{"selection.budget": 305_000}).result
    # That buys all but the hobber, which shares no work.
    assert set(result["overloads"]["machine"]) == {"Hobber"}


def test_too_few_units_allowed_are_all_bought(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings="part,step,machine,run_time\nP,1,G,10",
        machines="machine,owned,price,max_units\nG,1,5,2",
        demand="period,part,quantity\n1,P,11\n2,P,25",
    )
    result = refused(plant).result
    assert result["purchases"].rows() == [("1", "G", 1, 5, 10, "time")]
    assert result["overloads"].rows() == [("2", "G", 50, 50, 125)]
    assert peak_loads(result) == {"G": pytest.approx(1.25, abs=0.06)}


def test_a_small_budget_is_spent_where_the_overload_is_worst(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings="part,step,machine,run_time\nP,1,A,11\nP,2,B,18\nP,3,C,10.5",
        machines="machine,owned,price\nA,1,50\nB,1,50\nC,1,5",
        demand="part,quantity\nP,10",
    )
    refusal = refused(plant, **{"selection.budget": 60})
    assert "Set selection.budget to 105. Or work overtime: 10 minutes on A" in refusal.violations[0].cure
    assert refusal.result["selection"].select("machine", "bought").rows() == [("A", 0), ("B", 1), ("C", 1)]
    assert peak_loads(refusal.result)["A"] == pytest.approx(1.1)


def test_a_given_selection_of_a_plant_without_a_catalogue(tmp_path):
    routings = "part,step,operation,run_time\nP,1,Saw,120\nP,2,Drill,150"
    plant = write_plant(tmp_path, {"period_length": 100}, routings=routings, given_selection="machine,units\nSaw,1")
    result = refused(plant).result
    assert result["selection"].select("machine", "units").rows() == [("Drill", 2), ("Saw", 1)]
    assert peak_loads(result)["Saw"] == pytest.approx(1.2)


def test_no_overtime_stands_in_for_a_machine_that_cannot_be_had(tmp_path):
    plant = write_plant(tmp_path, routings="part,step,machine,run_time\nP,1,G,1", machines="machine,price\nG,5")
    refusal = refused(plant, **{"selection.budget": 4})
    assert "overtime" not in refusal.violations[0].cure
    assert stage_row(refusal.result, "loading")["status"] == "skipped"


def test_the_one_operation_that_fits_no_magazine_is_named(tmp_path):
    names = [f"O{n}" for n in range(60)]
    plant = write_plant(
        tmp_path,
        routings={"part": names, "step": 1, "operation": names, "machine": "MC"},
        operations={"operation": names, "slots": [127 if n == 41 else 20 + n % 30 for n in range(60)]},
        machines="machine,price,magazine_slots\nMC,5,120",
    )
    (violation,) = refused(plant, "selection", effort=0.1).violations
    assert violation.cure.startswith("MC needs 127 slots for O41, and its magazine has 120.")
    apply_cures(plant, [violation])
    assert cellwright.solve(plant, "selection", settings={"effort": 0.1}).status == "done"


@pytest.mark.server
def test_an_overloaded_run_is_stored_reused_and_verified_but_never_accepted(cli, store):
    results = []
    for _ in range(2):
        with pytest.raises(cellwright.Infeasible) as raised:
            cellwright.run(SHOP, store=store)
        results.append(raised.value.result)
    first, second = results
    assert "routing" in recomputed(first)
    assert not recomputed(second)
    assert "Overtime needed" in first.report.read_text(encoding="utf-8")
    cli("run", SHOP, code=3)
    cli("verify", "--recompute")
    assert "not a whole design" in cli("accept", first.run, code=2).err


@pytest.mark.server
def test_an_overloaded_replan_keeps_the_standing_floor_and_proposes_nothing(cli, store, tmp_path):
    plant = write_workshop(tmp_path / "shop")
    standing = cellwright.run(plant, store=store)
    cli("accept", standing.run)
    write_workshop(plant, {"Cover": 1550}, selection={"budget": 0})
    run = cli("replan", plant, "--json", code=3).json["run"]
    result = Store(store).result(Store(store).manifest(run))
    assert result["layout"].equals(standing["layout"])
    assert peak_loads(result)["Drill"] > 1
    assert "changes" not in result


@pytest.mark.server
def test_a_selection_by_total_cost_verifies(cli, tmp_path):
    plant = write_plant(
        tmp_path / "plant",
        {"selection": {"objective": "total_cost"}},
        routings="part,step,operation,machine,run_time\nP,1,a,Old,9\nP,1,a,New,1\nP,2,b,Old,30\nP,2,b,New,1",
        operations="operation,slots\na,4\nb,4",
        machines="machine,owned,price,run_cost,magazine_slots\nOld,1,,1,\nNew,,200,1,6",
    )
    cli("run", plant)
    cli("verify", "--recompute")
