"""Lead times worked out by hand, one concept at a time. The formulas and the simulation must both find them."""

import polars as pl
import pytest
from pytest import approx

import cellwright
from cellwright.factory.lead_times import mean_lead_time
from cellwright.schemas.results.lead_times import WAITS
from tests.answers.shops import CASES
from tests.lead_times import METHODS, predict, queue_row, row_of
from tests.plants import NO_AISLES, stage_row

# With releases at even intervals and fixed times, none of these light shops has a queue.
EVEN = {"arrival_cv": 0}
BATCH = "part,batch_size,unit_load\nA,20,20"


def assert_times(result, part, **expected):
    """Every column that is not named is 0."""
    for method in METHODS:
        row = row_of(result, part, method)
        times = {name: row[name] for name in ("work_time", *WAITS)}
        assert times == approx(dict.fromkeys(times, 0) | expected, rel=0.002, abs=1e-6), method
        assert row["lead_time"] == approx(sum(expected.values()), rel=0.002)


@pytest.mark.parametrize(
    ("case", "times", "minutes"),
    [
        ("no-queue-at-95-percent", "fixed", [105]),
        ("no-queue-at-95-percent", "exponential", [200]),
        ("utilization-slows-machines", "exponential", [10 / 0.9]),
    ],
)
def test_a_lone_machine_has_the_queue_of_its_load(case, times, minutes):
    result = cellwright.solve(CASES / case, "lead_times", settings={"evaluation.times": times, **NO_AISLES})
    assert result["lead_times"]["lead_time"].to_list() == approx(minutes)


def test_every_owned_unit_serves_its_queue():
    result = cellwright.solve(
        CASES / "spare-units-ignored", "lead_times", settings={"evaluation.times": "exponential", **NO_AISLES}
    )
    assert result["queue_times"].filter(period="1")["servers"].to_list() == [4, 4, 2, 1]
    assert result["lead_times"]["lead_time"].to_list() == approx([26.6, 26.8], rel=0.02)


def test_a_batch_is_set_up_once_and_its_pieces_wait_for_one_another(tmp_path):
    result = predict(tmp_path, "part,step,machine,run_time,setup_time\nA,1,Saw,2,10", {"A": 100}, EVEN, parts=BATCH)
    assert_times(result, "A", work_time=10 + 2, batch_time=19 * 2)
    assert row_of(result, "A")["wip"] == approx(100 / 1000 * 50)
    assert queue_row(result, "Saw#1", "simulation")["load"] == approx(5 * 50 / 1000, rel=0.002)


def test_without_a_batch_size_a_part_with_setups_is_released_once_a_period(tmp_path):
    result = predict(tmp_path, "part,step,machine,run_time,setup_time\nA,1,Saw,2,10", {"A": 100}, EVEN)
    assert_times(result, "A", work_time=10 + 2, batch_time=99 * 2)


@pytest.mark.parametrize(
    ("mill", "minutes"),
    [(3, 10 + 4 + 60), (1, 40 + 5)],
    ids=["a slower step starts with the first load", "a quicker one ends a load's time after the last"],
)
def test_transfer_loads_overlap_steps(tmp_path, mill, minutes):
    routings = f"part,step,machine,run_time,setup_time\nA,1,Saw,2,0\nA,2,Mill,{mill},4"
    result = predict(tmp_path, routings, {"A": 100}, EVEN, parts="part,batch_size,unit_load\nA,20,5")
    assert_times(result, "A", work_time=2 + 4 + mill, batch_time=minutes - 6 - mill)


@pytest.mark.parametrize(
    ("size", "minutes"),
    [(10, 40 + 2 * (10 + 10)), (40, 40 + 250 / 2 + 10 + 40)],
    ids=["two setups", "every other batch waits for the next"],
)
def test_a_step_has_batches_of_its_own_size(tmp_path, size, minutes):
    routings = f"part,step,machine,run_time,setup_time,batch_size\nA,1,Saw,2,0,\nA,2,Mill,1,10,{size}"
    result = predict(tmp_path, routings, {"A": 80}, EVEN, parts=BATCH)
    assert_times(result, "A", work_time=2 + 10 + 1, batch_time=minutes - 13)


def test_scrap_makes_more_batches_which_shrink_on_the_way(tmp_path):
    routings = "part,step,machine,run_time,scrap\nA,1,Saw,2,0.2\nA,2,Mill,3,"
    result = predict(tmp_path, routings, {"A": 80}, EVEN, parts=BATCH)
    assert_times(result, "A", work_time=2 + 3, batch_time=19 * 2 + 15 * 3)
    assert queue_row(result, "Saw#1", "simulation")["load"] == approx(100 * 2 / 1000, rel=0.002)


@pytest.mark.parametrize(
    ("size", "waiting"),
    [(100, (0 + 200 + 400 + 600 + 800) / 5), (10, 60)],
    ids=["five batches fill a charge", "a batch takes two charges"],
)
def test_an_oven_runs_full_charges(tmp_path, size, waiting):
    routings = f"part,step,machine,charge_size,charge_time\nA,1,Oven,{size},60"
    assert_times(predict(tmp_path, routings, {"A": 100}, EVEN, parts=BATCH), "A", work_time=60, batch_time=waiting)


def test_waits_and_outside_steps_take_time_and_no_machine(tmp_path):
    routings = """
        part,step,operation,machine,run_time,wait_time
        A,1,cast,,,700
        A,2,,Saw,2,30
        A,3,plate,,,500
        A,4,,Mill,3,40
    """
    result = predict(tmp_path, routings, {"A": 100}, EVEN)
    assert_times(result, "A", work_time=5, delay_time=700 + 30 + 500 + 40)


def test_breakdowns_lengthen_a_job_and_the_queue(tmp_path):
    """A job of 10 has 1/9 of a repair of 10. Its mean square is (100/9)² + 2 × 10² / 9, and the load is a half."""
    machines = "machine,owned,mtbf,mttr\nSaw,1,90,10"
    result = predict(tmp_path, "part,step,machine,run_time\nA,1,Saw,10", {"A": 45}, machines=machines)
    wait = 0.045 * ((100 / 9) ** 2 + 200 / 9) / (2 * 0.5)
    assert row_of(result, "A")["queue_time"] == approx(wait + 10 / 9)
    assert row_of(result, "A", "simulation")["queue_time"] == approx(wait + 10 / 9, rel=0.05)
    assert [queue_row(result, "Saw#1", method)["load"] for method in METHODS] == approx([0.5, 0.5], rel=0.02)


def test_a_machine_with_half_the_period_is_half_as_fast(tmp_path):
    machines = "machine,owned,capacity\nSaw,1,500\nMill,1,"
    result = predict(tmp_path, "part,step,machine,run_time\nA,1,Saw,10", {"A": 10}, EVEN, machines=machines)
    assert_times(result, "A", work_time=20)


def test_a_vehicle_runs_empty_from_where_it_last_stopped(tmp_path):
    """The doors are 30 m apart, with the saw between them. The vehicle waits at the saw, and must come back to In."""
    zones = "name,kind,x,y,width,depth\nIn,input,0,5,0,0\nOut,output,30,5,0,0"
    settings = {"transport": {"speed": 10}, "layout": {"width": 30, "depth": 10}}
    floor = {"zones": zones, "given_layout": "unit,x,y\nSaw#1,10,5", "travel": None, "settings": settings}
    result = predict(tmp_path, "part,step,machine,run_time\nA,1,Saw,1", {"A": 1}, EVEN, **floor)
    assert row_of(result, "A", "simulation")["move_time"] == approx(3 + 1 + 2, rel=0.001)
    assert row_of(result, "A")["move_time"] == approx(3 + 1 + 2, rel=0.02)
    for method in METHODS:
        vehicles = queue_row(result, "vehicles", method)
        assert (vehicles["load"], vehicles["travel"]) == approx((6 / 1000, 30), rel=0.01)


def test_loads_queue_for_a_vehicle(tmp_path):
    """Only the way in takes time, 5, so the vehicle is an M/D/1 queue at half load."""
    travel = "origin,destination,time\nIn,Saw,5\nSaw,Out,0"
    settings = {"stations": {"input": "In", "output": "Out"}}
    result = predict(tmp_path, "part,step,machine,run_time\nA,1,Saw,1", {"A": 100}, travel=travel, settings=settings)
    assert row_of(result, "A")["move_time"] == approx(5 + 2.5)
    assert row_of(result, "A", "simulation")["move_time"] == approx(5 + 2.5, rel=0.03)


def two_machines(folder, crews, attended=1.0, pieces=30, times="exponential"):
    machines = f"machine,owned,crew,attended\nSaw,1,Hands,{attended}\nMill,1,Hands,{attended}"
    routings = "part,step,machine,run_time\nA,1,Saw,10\nB,1,Mill,10"
    return predict(folder, routings, {"A": pieces, "B": pieces}, {"times": times}, machines=machines, crews=crews)


@pytest.mark.parametrize("pieces", [30, 40])
def test_one_person_who_must_stay_makes_two_machines_one(tmp_path, pieces):
    result = two_machines(tmp_path, "crew,size\nHands,1", pieces=pieces)
    exact = 10 / (1 - 2 * pieces * 10 / 1000)
    assert mean_lead_time(result["lead_times"]) == approx(exact)
    assert mean_lead_time(result["lead_times"], method="simulation") == approx(exact, rel=0.05)


def test_a_machine_waits_for_a_person_as_in_the_finite_source_queue(tmp_path):
    """M/M/1//2 with the person busy 0.6 of the time has the odds 0.5, so a call finds the other unit there 1 in 3."""
    assert queue_row(two_machines(tmp_path, "crew,size\nHands,1"), "Hands")["wait"] == approx(10 / 3, rel=1e-3)


@pytest.mark.parametrize("crews", ["crew,size\nHands,2", "crew,cost\nHands,5"], ids=["enough people", "no size"])
def test_nobody_waits_for_a_crew_with_a_person_for_each_unit(tmp_path, crews):
    assert mean_lead_time(two_machines(tmp_path, crews)["lead_times"]) == approx(10 / 0.7)


def test_a_crew_has_the_attended_share_of_the_work_in_its_own_time(tmp_path):
    result = two_machines(tmp_path, "crew,size,capacity\nHands,2,400", attended=0.5)
    rows = [queue_row(result, "Hands", method) for method in METHODS]
    assert [row["load"] for row in rows] == approx([300 / 800] * 2, rel=0.02)
    assert rows[0]["servers"] == 1


def test_a_person_works_for_as_long_as_the_calendar_says(tmp_path):
    tables = {"machines": "machine,owned,crew\nSaw,1,Hands", "crews": "crew,size\nHands,1"}
    routings, calendar = "part,step,machine,run_time\nA,1,Saw,10", "period,capacity\nall,1500"
    result = predict(tmp_path, routings, {"A": 120}, {"simulate": False}, calendar=calendar, **tables)
    assert queue_row(result, "Hands")["load"] == approx(1200 / 1500)


def test_a_few_spares_among_millions_of_components_are_output(tmp_path):
    routings = "part,step,machine,run_time\nPin,1,Lathe,0.00001\nA,1,Bench,1"
    tables = {"bom": "product,part,quantity\nA,Pin,100000", "parts": "part,batch_size\nPin,1000000"}
    result = predict(tmp_path, routings, {"A": 100, "Pin": 2}, {"simulate": False}, **tables)
    assert row_of(result, "Pin")["output"] == approx(2)


def assembly(folder, step=1, pin_batch=20, **evaluation):
    """A pin takes 50 for 20, a cover 30, and the product 20 at each of two steps."""
    routings = "part,step,machine,run_time\nPin,1,Lathe,2.5\nCover,1,Mill,1.5\nA,1,Bench,1\nA,2,Press,1"
    bom = f"product,part,quantity,step\nA,Pin,1,{step}\nA,Cover,1,1"
    parts = f"part,batch_size\nA,20\nCover,20\nPin,{pin_batch}"
    return predict(folder, routings, {"A": 80}, evaluation or EVEN, bom=bom, parts=parts)


def test_an_assembly_waits_for_its_last_component(tmp_path):
    result = assembly(tmp_path)
    assert_times(result, "A", work_time=2, batch_time=38, component_time=50)
    assert_times(result, "Pin", work_time=2.5, batch_time=47.5)
    assert mean_lead_time(result["lead_times"]) == approx(90)


def test_a_component_for_a_later_step_is_made_meanwhile(tmp_path):
    assert_times(assembly(tmp_path, step=2), "A", work_time=2, batch_time=38, component_time=30)


def test_a_large_batch_of_components_serves_the_next_assembly_from_stock(tmp_path):
    """Every other batch waits 100 for 40 pins, and the rest 30 for the covers. The formulas spread an order's age."""
    result = assembly(tmp_path, pin_batch=40)
    assert row_of(result, "A", "simulation")["component_time"] == approx((100 + 30) / 2, rel=0.002)
    assert row_of(result, "A")["component_time"] == approx((100 + 30 + 70**2 / 2 / 250) / 2, rel=0.002)


def test_a_full_queue_leaves_its_parts_without_a_lead_time_and_names_the_cure(tmp_path):
    routings = "part,step,machine,run_time\nPin,1,Saw,10\nA,1,Bench,1\nB,1,Mill,1"
    result = predict(tmp_path, routings, {"A": 100, "B": 10}, bom="product,part,quantity\nA,Pin,1")
    assert result["lead_times"].filter(pl.col("lead_time").is_null())["part"].to_list() == ["A", "Pin"]
    assert mean_lead_time(result["lead_times"]) is None
    full, skipped = result["assumptions"].filter(stage="lead_times", kind="warning").sort("subject")["note"].reverse()
    assert "Saw#1 is loaded to 100%" in full and "add 1 unit" in full
    assert "not simulated" in skipped


def test_a_crew_that_is_too_small_is_named(tmp_path):
    result = two_machines(tmp_path, "crew,size\nHands,1", pieces=60)
    assert result["lead_times"]["lead_time"].null_count() == 2
    notes = result["assumptions"].filter(stage="lead_times", subject="lead_times")["note"]
    assert any("Hands is loaded to 120%" in note and "add 1 person to crews.size" in note for note in notes)


def test_without_a_period_the_stage_says_what_to_set(tmp_path):
    result = predict(tmp_path, "part,step,machine,run_time\nA,1,Saw,1", {"A": 10}, settings={"period_length": None})
    row = stage_row(result, "lead_times")
    assert row["status"] == "skipped" and "period_length" in row["note"]
