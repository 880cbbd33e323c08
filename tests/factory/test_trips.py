import polars as pl
import pytest

from cellwright.factory.trips import MOVE_READS, STATION_SETTINGS, part_trips, summed
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.settings import Settings
from cellwright.tasks import Context, Stage


def trips(rows, cells=None, periods=("1",), positions=None):
    """The trips of 12 pieces of one part in period 1, given (step, unit, quantity) rows."""
    tables = {
        "input.routings": {"part": "P", "step": ["1", "2"], "unit_load": [None, 4]},
        "demand": {"period": periods, "part": "P", "quantity": 12, "batches": 1, "trips": 12},
        "step_demand": [
            {"period": period, "part": "P", "step": step, "quantity": 12, "batches": 1}
            for period in periods
            for step in "12"
        ],
    }
    tables = {name: TABLES[name].conform(pl.DataFrame(table)) for name, table in tables.items()}
    context = Context(Stage("test", MOVE_READS, STATION_SETTINGS, (), None), tables, Settings())
    allocation = pl.DataFrame(rows, {"step": str, "unit": str, "quantity": float}, orient="row")
    allocation = allocation.with_columns(period=pl.lit("1"), part=pl.lit("P"))
    if positions:
        allocation = allocation.with_columns(position=pl.Series(positions))
    cells = pl.DataFrame(list((cells or {}).items()), {"unit": str, "cell": str}, orient="row")
    moves = part_trips(context, allocation, cells).filter(pl.col("origin") != pl.col("destination"))
    means = summed(moves.rename({"trips": "weight"}), context["demand"]["period"].n_unique())
    return {(a, b): round(count, 8) for a, b, count in means.iter_rows()}


def test_a_route_runs_from_station_to_station_at_each_steps_unit_load():
    assert trips([("1", "A", 12), ("2", "B", 12)]) == {("IN", "A"): 12, ("A", "B"): 12, ("B", "OUT"): 3}


def test_pieces_stay_in_their_cell_where_they_can():
    rows = [("1", "A1", 8), ("1", "A2", 4), ("2", "B1", 6), ("2", "B2", 6)]
    found = trips(rows, {"A1": "x", "B2": "x", "A2": "y", "B1": "y"})
    between_units = {pair: count for pair, count in found.items() if pair[0].startswith("A")}
    assert between_units == pytest.approx({("A1", "B2"): 6, ("A2", "B1"): 4, ("A1", "B1"): 2})


def test_pieces_that_stay_on_their_unit_make_no_trip():
    found = trips([("1", "A", 6), ("1", "B", 6), ("2", "B", 6), ("2", "C", 6)])
    assert found == {("IN", "A"): 6, ("IN", "B"): 6, ("A", "C"): 6, ("B", "OUT"): 1.5, ("C", "OUT"): 1.5}


def test_trips_are_a_mean_over_periods():
    assert trips([("1", "A", 12), ("2", "B", 12)], periods=("1", "2"))["A", "B"] == 6


def test_positions_set_the_order():
    found = trips([("1", "A", 12), ("2", "B", 12)], positions=[2, 1])
    assert found == {("IN", "B"): 12, ("B", "A"): 3, ("A", "OUT"): 12}


def test_no_allocation_makes_no_trips():
    assert trips([]) == {}
