"""A fault in `factory/outcomes` never reaches `trips` or `loads`."""

import polars as pl
import pytest

import cellwright
from cellwright.schemas.errors import CheckFailed
from tests.faults import lose_pieces, plant_fault
from tests.plants import write_plant
from tests.report.shop import summed_up, write_line

BETWEEN_UNITS = pl.col("distance").is_not_null()
TRIP_FAULTS = {
    "distance x 10": lambda trips: trips.with_columns(pl.col("distance") * 10),
    "trips halved": lambda trips: trips.with_columns(pl.col("trips", "distance") / 2),
    "wrong unit load": lambda trips: trips.with_columns(pl.col("trips", "distance") * (1 + 49 * BETWEEN_UNITS)),
    "ends swapped": lambda trips: trips.with_columns(origin="destination", destination="origin"),
}
LOAD_FAULTS = {
    "dropped setup": lambda loads: loads.with_columns(
        pl.col("work").replace(220, 200), pl.col("load").replace(0.275, 0.25)
    ),
    "usable time doubled": lambda loads: loads.with_columns(pl.col("usable") * 2, pl.col("load") / 2),
    "load in percent": lambda loads: loads.with_columns(pl.col("load") * 100),
    "dropped unit": lambda loads: loads.filter(pl.col("machine") != "Saw"),
}


@pytest.fixture(scope="module", params=["layout", "routing"])
def line(request, tmp_path_factory):
    return cellwright.solve(write_line(tmp_path_factory.mktemp("line")), request.param)


@pytest.fixture(scope="module")
def chart(tmp_path_factory):
    return cellwright.solve(
        write_plant(tmp_path_factory.mktemp("chart"), flows="origin,destination,trips\nA,B,30"), "layout"
    )


@pytest.mark.parametrize("fault", TRIP_FAULTS)
def test_a_fault_in_trips_is_caught(line, chart, monkeypatch, fault):
    assert [result["trips"].height for result in (line, chart)] == [3, 1]
    plant_fault(monkeypatch, "factory.outcomes.final_trips", TRIP_FAULTS[fault])
    for result in (line, chart):
        with pytest.raises(CheckFailed, match="does not follow"):
            summed_up(result)["trips"]


@pytest.mark.parametrize("fault", LOAD_FAULTS)
def test_a_fault_in_loads_is_caught(line, monkeypatch, fault):
    assert line["loads"].height == 3
    plant_fault(monkeypatch, "factory.outcomes.unit_loads", LOAD_FAULTS[fault])
    with pytest.raises(CheckFailed, match=r"A (unit|queue)'s"):
        summed_up(line)["loads"]


def test_a_step_with_more_pieces_than_the_next_shows(tmp_path, monkeypatch):
    lose_pieces(monkeypatch, 1.5)
    result = cellwright.solve(write_line(tmp_path), "layout")
    # 150 pieces reach the saw and take 2 minutes each after a setup of 20; 100 go on, in loads of 50.
    assert dict(result["trips"].select("origin", "trips").iter_rows()) == {"IN": 150, "Saw#1": 2, "Mill#1": 100}
    assert dict(result["loads"].select("machine", "work").iter_rows()) == {"Saw": 320, "Mill": 300, "Press": 0}
