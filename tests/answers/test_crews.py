"""People by cell and period, on plants worked out by hand."""

import polars as pl
import pytest

import cellwright
from cellwright.report.headline import headline
from cellwright.schemas.errors import CheckFailed
from tests.answers.shops import figures
from tests.faults import plant_fault, times
from tests.plants import write_plant


def write_two_lines(folder, crews):
    """Line A: 2 setups of 50, 600 of turning at half attendance, 200 of drilling. Line B: 400, and a lone oven."""
    return write_plant(
        folder,
        {"period_length": 1000, "layout": {"keep_cells": True}},
        routings="""
            part,step,machine,run_time,setup_time,charge_size,charge_time
            A,1,Lathe,6,50,,
            A,2,Drill,2,0,,
            B,1,Press,4,0,,
            B,2,Oven,,0,50,100
        """,
        parts="part,batch_size\nA,50\nB,50",
        demand="period,part,quantity\n1,A,100\n1,B,100\n2,A,50",
        machines="machine,crew,attended\nLathe,Day,0.5\nDrill,Day,\nPress,Day,\nOven,Day,0",
        crews=crews,
        given_cells="unit,cell\nLathe,A\nDrill,A\nPress,B\nOven,B",
    )


def test_each_cell_gets_whole_people_for_its_attended_work(tmp_path):
    result = cellwright.solve(write_two_lines(tmp_path, "crew,size,capacity,cost\nDay,3,500,2000"))
    assert result["staffing"].rows() == [
        ("1", "Day", "A", 600, 2, 4000),
        ("1", "Day", "B", 400, 1, 2000),
        ("2", "Day", "A", 300, 1, 2000),
    ]
    assert figures(result)["people"] == 3
    assert dict(headline(result).findings)["Crews"].startswith("The work takes 3 people in period 1")


def test_a_crew_that_fits_only_across_cells_is_told_so(tmp_path):
    result = cellwright.solve(write_two_lines(tmp_path, "crew,size,capacity\nDay,2,550"))
    assert "serve several cells" in result["assumptions"].filter(subject="crews.size")["note"].item()


@pytest.mark.parametrize("cured", ["Day,3,400", "Day,2,500"])
def test_a_crew_that_is_too_small_is_an_overload_with_a_cure(tmp_path, cured):
    with pytest.raises(cellwright.Infeasible) as caught:
        cellwright.solve(write_two_lines(tmp_path, "crew,size,capacity\nDay,2,400"))
    (violation,), result = caught.value.violations, caught.value.result
    assert (violation.limit, violation.amount) == ("crew", 200)
    assert "Set crews.size of Day to 3, or crews.capacity to 500." in violation.cure
    assert headline(result).title == "Crew Day is too small"
    assert result["routes"].height and result["staffing"].height and result["risks"].height
    assert cellwright.solve(write_two_lines(tmp_path, f"crew,size,capacity\n{cured}")).status == "done"


def test_a_crew_that_is_not_listed_has_the_period_and_any_size(tmp_path):
    staffing = cellwright.solve(write_two_lines(tmp_path, None))["staffing"]
    assert staffing.filter(pl.col("cost").is_null())["people"].to_list() == [1, 1, 1]


def test_wrong_attended_work_fails_the_check(tmp_path, monkeypatch):
    plant_fault(monkeypatch, "factory.crews.attended_work", times("work", 1.01))
    with pytest.raises(CheckFailed, match="crew's work"):
        cellwright.solve(write_two_lines(tmp_path, None), "staffing")


def test_a_long_period_of_the_calendar_gives_its_people_more_time(tmp_path):
    plant = write_two_lines(tmp_path, None)
    write_plant(plant, {"period_length": 500, "layout": {"keep_cells": True}}, calendar="period,capacity\n1,1000")
    assert cellwright.solve(plant)["staffing"].filter(cell="A")["people"].to_list() == [1, 1]
    write_plant(plant, calendar=None)
    assert cellwright.solve(plant)["staffing"].filter(period="1", cell="A")["people"].item() == 2
