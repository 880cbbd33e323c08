"""Breakdowns and calendars, on plants small enough to work out by hand."""

import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from tests.faults import plant_fault, times
from tests.plants import write_plant


def write_lathe(folder, demand, machine="price\nLathe,50", settings=None, **tables):
    """A piece takes 10 minutes on a lathe, and a period has 1,000. `demand` is by period."""
    return write_plant(
        folder,
        {"period_length": 1000, "effort": 0.1, **(settings or {})},
        **{"routings": "part,step,machine,run_time\nP,1,Lathe,10", **tables},
        demand=[{"period": period, "part": "P", "quantity": pieces} for period, pieces in demand.items()],
        machines=f"machine,{machine}",
    )


def refused(plant, until=None, **settings):
    with pytest.raises(cellwright.Infeasible) as raised:
        cellwright.solve(plant, until, settings=settings)
    return raised.value


def measure(result, resource, name):
    return result["performance"].filter(resource=resource, measure=name)["value"].to_list()


def test_breakdowns_take_their_share_of_the_usable_time(tmp_path):
    # 1,000 x 0.9 x 80 / (80 + 20) = 720, and the work takes 750.
    result = cellwright.solve(
        write_lathe(tmp_path, {"1": 75}, "owned,price,utilization,mtbf,mttr\nLathe,1,50,0.9,80,20")
    )
    assert result["purchases"].rows() == [("1", "Lathe", 1, 50, pytest.approx(30), "time")]
    assert result["loads"]["usable"].to_list() == pytest.approx([720, 720])
    assert result["fleet"].filter(resource="Lathe")["available"].item() == pytest.approx(1440)
    assert result["risks"]["growth"][-1] == pytest.approx(1440 / 750 - 1)
    # The margin does not slow a lathe, but its repairs do.
    assert measure(result, "plant", "max_throughput") == pytest.approx([160])


def test_the_capacity_that_cures_an_overload_allows_for_breakdowns(tmp_path):
    refusal = refused(write_lathe(tmp_path, {"1": 88}, "owned,mtbf,mttr\nLathe,1,80,20"), "selection")
    assert refusal.result["overloads"].rows() == [("1", "Lathe", 80, 100, 1100)]
    cured = write_lathe(tmp_path, {"1": 88}, "owned,mtbf,mttr,capacity\nLathe,1,80,20,1100")
    assert cellwright.solve(cured)["loads"]["load"].item() == pytest.approx(1)


def test_a_short_period_buys_a_machine_and_every_time_is_the_true_one(tmp_path):
    calendar = "period,capacity,machine\n2,400,\n3,300,\n3,2000,Lathe"
    plant = write_lathe(tmp_path, {"1": 90, "2": 50, "3": 150}, "owned,price\nLathe,1,50", calendar=calendar)
    result = cellwright.solve(plant, settings={"transport.handling_time": 0.1})
    assert result["purchases"].rows() == [("2", "Lathe", 1, 50, 100, "time")]
    assert result["loads"].filter(unit="Lathe#1")["usable"].to_list() == [1000, 400, 2000]
    assert result["fleet"].filter(resource="Lathe")["makespan", "available"].rows() == [
        (1000, 2000),
        (400, 800),
        (300, pytest.approx(4000)),
    ]
    vehicles = result["fleet"].filter(resource="vehicles")
    assert (vehicles["available"] / vehicles["count"]).to_list() == [1000, 400, 300]
    assert result["risks"].row(-1)[2:] == ("2", 1, pytest.approx(800 / 500 - 1))
    assert measure(result, "plant", "max_throughput") == pytest.approx([200, 80, 400])


def test_dates_add_up_in_the_periods_of_the_demand(tmp_path):
    calendar = "period,capacity\n2026-02-02,300\n2026-02-16,150\n2026-07-01,5"
    result = cellwright.solve(write_lathe(tmp_path, {"2026-01-07": 10, "2026-02-10": 40}, calendar=calendar), "cells")
    assert result["loads"]["period", "usable"].rows() == [("2026-01", 1000), ("2026-02", 450)]
    assert "not used: 2026-07-01" in result["assumptions"].filter(subject="calendar")["note"].str.join().item()


def test_a_calendar_limits_a_plant_that_has_no_period_length(tmp_path):
    plant = write_lathe(
        tmp_path, {"1": 900, "2": 50}, settings={"period_length": None}, calendar="period,capacity\n2,200"
    )
    assert cellwright.solve(plant)["loads"].filter(unit="Lathe#3")["usable"].to_list() == [None, 200]


@pytest.mark.parametrize("system", ["free", "tandem"])
def test_work_goes_elsewhere_during_a_shutdown(tmp_path, system):
    plant = write_lathe(
        tmp_path,
        {"1": 50, "2": 40},
        "owned\nLathe,1\nOld,1",
        {"transport": {"system": system}},
        routings="part,step,machine,run_time\nP,1,Lathe,10\nP,1,Old,25",
        calendar="period,capacity,machine\n2,0,Lathe",
    )
    loads = cellwright.solve(plant)["loads"].filter(pl.col("work") > 0)
    assert loads["period", "machine", "work"].rows() == [("1", "Lathe", 500), ("2", "Old", 1000)]


def test_a_cure_names_the_calendar_where_that_sets_the_time(tmp_path):
    def cure(capacity):
        plant = write_lathe(tmp_path, {"1": 110, "2": 50}, "owned\nLathe,1", calendar=f"period,capacity\n2,{capacity}")
        return " ".join(violation.cure for violation in refused(plant, "selection").violations)

    assert "Set calendar.capacity of Lathe in period 2 to 500." in cure(0)
    assert "needs 200 minutes more in period 2" in (told := cure(300))
    assert "200 minutes on Lathe in period 2 (calendar.capacity 500)" in told
    assert "100 minutes on Lathe in period 1 (machines.capacity 1100)" in told


def test_an_overloaded_machine_gets_its_overtime_only_in_the_period_that_needs_it(tmp_path):
    routings = "part,step,machine,run_time\nP,1,Lathe,10\nP,1,Old,50"
    result = refused(write_lathe(tmp_path, {"1": 110, "2": 150}, "owned\nLathe,1\nOld,1", routings=routings)).result
    assert result["loads"].filter(machine="Lathe")["work"].to_list() == pytest.approx([1000, 1300])


def test_a_tandem_vehicle_has_the_time_of_each_period(tmp_path):
    """It makes two trips of 5 minutes for each piece."""
    plant = write_lathe(
        tmp_path,
        {"1": 90, "2": 30},
        "owned\nLathe,1",
        {"transport": {"system": "tandem"}},
        sites="site\nS",
        vehicle_times="vehicle,origin,destination,time\nV,IN,S,5\nV,S,OUT,5",
        calendar="period,capacity,machine\n2,300,\n2,1000,Lathe",
    )
    assert cellwright.solve(plant)["fleet"].filter(resource="vehicles")["available"].to_list() == [1000, 300]
    write_plant(plant, calendar="period,capacity,machine\n2,280,\n2,1000,Lathe")
    assert [(each.limit, each.amount) for each in refused(plant).violations] == [("vehicles", 20)]


def test_a_fault_in_the_calendar_fails_the_run(tmp_path, monkeypatch):
    plant_fault(monkeypatch, "factory.calendar.calendar_rows", times("capacity", 2))
    with pytest.raises(CheckFailed, match="usable time"):
        cellwright.solve(write_lathe(tmp_path, {"1": 50}, calendar="period,capacity\n1,400"), "selection")
