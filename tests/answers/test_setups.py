"""Every unit that works on a batch pays its own setup."""

import pytest

import cellwright
from tests.answers.shops import CASES
from tests.answers.test_working_time import refused, write_lathe
from tests.plants import stage_row, write_plant

PRESSES = CASES / "one-setup-shared-by-two-units"


def work(result):
    return dict(result["loads"]["unit", "work"].rows())


@pytest.mark.parametrize("one_queue", [True, False])
def test_a_batch_too_long_for_two_presses_takes_three_and_three_setups(one_queue):
    result = cellwright.solve(PRESSES, settings={"routing.share_queues": one_queue})
    assert result["selection"]["units"].item() == 3
    assert result["setups"]["setups"].item() == 3
    assert [result["workload"]["time"].item(), sum(work(result).values())] == pytest.approx([18_700 + 3 * 480] * 2)
    assert result["risks"]["growth"][-1] == pytest.approx(3 * 912 / 1870 - 1)


def test_a_setting_shares_setups_as_before():
    result = cellwright.solve(PRESSES, settings={"routing.share_setups": True})
    assert work(result) == {"Press#1": 9590, "Press#2": 9590}


def test_only_the_batches_that_are_too_long_are_divided(tmp_path):
    # A lathe makes 90 pieces after a setup, so batches of 100, 100 and 30 take 2 + 2 + 1 setups.
    routings = "part,step,machine,run_time,setup_time,batch_size\nP,1,Lathe,10,100,100\nP,2,Saw,1,100,100"
    result = cellwright.solve(
        write_lathe(tmp_path, {"1": 230}, "price\nLathe,50\nSaw,5", routings=routings), "selection"
    )
    assert result["setups"].rows() == [("1", "P", "1", "Lathe", 5)]


def test_a_lone_overloaded_unit_sets_up_once(tmp_path):
    plant = write_lathe(
        tmp_path, {"1": 95}, "owned\nLathe,1", routings="part,step,machine,run_time,setup_time\nP,1,Lathe,10,100"
    )
    result = refused(plant).result
    assert result["overloads"].rows() == [("1", "Lathe", 50, 50, 1050)]
    assert work(result) == {"Lathe#1": 1050}


def write_two_lathes(folder, pieces, **tables):
    """The cheaper lathe is filled first. Either makes 90 pieces after a setup of 100 minutes."""
    routings = "part,step,machine,run_time,setup_time\nP,1,Cheap,10,100\nP,1,Dear,10,100\nQ,1,Cheap,1,0\nR,1,Dear,1,0"
    demand = [{"part": part, "quantity": count} for part, count in pieces.items()]
    machines = "machine,owned,run_cost\nCheap,1,1\nDear,1,2"
    return write_plant(folder, {"period_length": 1000}, routings=routings, demand=demand, machines=machines, **tables)


def test_each_queue_of_a_split_step_pays_a_whole_setup_and_has_room_for_it(tmp_path):
    result = cellwright.solve(write_two_lathes(tmp_path, {"P": 80, "Q": 400, "R": 400}), "routing")
    pieces = dict(result["routes"].filter(part="P", step="1")["machine", "quantity"].rows())
    assert work(result) == pytest.approx({f"{name}#1": 400 + 100 + 10 * count for name, count in pieces.items()})
    assert max(work(result).values()) <= 1000
    assert stage_row(result, "routing")["status"] == "feasible"
    assert result["assumptions"].filter(subject="routing.share_setups").is_empty()


def test_given_routes_pay_whole_setups_too(tmp_path):
    given = "part,step,machine,quantity\nP,1,Cheap,70\nP,1,Dear,10"
    result = cellwright.solve(write_two_lathes(tmp_path, {"P": 80}, given_routes=given), "routing")
    assert work(result) == pytest.approx({"Cheap#1": 800, "Dear#1": 200})


def test_setups_for_which_there_is_no_room_are_stated(tmp_path):
    # The work takes 1,950 minutes with one setup, and 2,050 with two.
    result = cellwright.solve(write_two_lathes(tmp_path, {"P": 80, "Q": 525, "R": 525}), "routing")
    (note,) = result["assumptions"].filter(subject="routing.share_setups", kind="warning")["note"]
    assert "would lack 50 minutes for whole setups" in note
    assert max(work(result).values()) <= 1000


def test_lead_times_have_the_whole_setups_of_a_split_step(tmp_path):
    """Each machine has half of the one batch: 50 pieces of 10 minutes, and its own setup of 100."""
    plant = write_plant(
        tmp_path,
        {"period_length": 1200},
        routings="part,step,machine,run_time,setup_time\nP,1,A,10,100\nP,1,B,10,100",
        demand="part,quantity\nP,100",
        given_routes="part,step,machine,quantity\nP,1,A,50\nP,1,B,50",
    )
    queues = cellwright.solve(plant, "lead_times")["queue_times"].filter(kind="machine")
    assert queues["load"].to_list() == pytest.approx([0.5, 0.5])
