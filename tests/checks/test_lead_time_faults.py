"""A fault on the way from the routes to the open network, or back, fails a check."""

from dataclasses import replace

import polars as pl
import pytest

from cellwright.schemas.errors import CheckFailed
from tests.faults import plant_fault, times
from tests.lead_times import predict


def without_a_visit(itinerary):
    return replace(itinerary, visits=itinerary.visits.remove(machine="Mill"))


@pytest.mark.parametrize(
    ("function", "spoil", "message"),
    [
        ("visits.routed_itinerary", without_a_visit, "utilisation law at Mill"),
        ("network._stops", times("pieces", 2), "utilisation law"),
        ("tables.lead_time_rows", times("batch_time", 2), "sum of the waits"),
        ("tables.lead_time_rows", times("work_time", 2), "sum of work and waiting"),
        ("tables.lead_time_rows", times("wip", 2), "Little's law"),
        ("tables.lead_time_rows", lambda rows: rows.clear(), "every part has a row"),
        ("tables.lead_time_rows", lambda rows: rows.with_columns(lead_time=pl.lit(None, float)), "has no lead time"),
        ("tables.queue_rows", lambda rows: rows.with_columns(wait=pl.lit(None, float)), "a queue on its route"),
    ],
)
def test_a_fault_is_caught(tmp_path, monkeypatch, function, spoil, message):
    plant_fault(monkeypatch, f"tasks.lead_times.{function}", spoil)
    routings = "part,step,machine,run_time,setup_time\nA,1,Saw,2,10\nA,2,Mill,3,4"
    with pytest.raises(CheckFailed, match=message):
        predict(tmp_path, routings, {"A": 100}, {"simulate": False}, parts="part,batch_size\nA,20")
