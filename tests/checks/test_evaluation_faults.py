"""A fault on the way from the routes to the queueing network or the simulation, or back, fails a check."""

from dataclasses import replace

import polars as pl
import pytest

import cellwright
from cellwright.data import examples
from cellwright.schemas.errors import CheckFailed
from tests.faults import lose_pieces, plant_fault
from tests.plants import write_plant

SIMULATED = {"evaluation.simulate": True, "evaluation.replications": 2}


@pytest.fixture
def line(tmp_path):
    """100 pieces go to a saw, a mill and out, in batches of 20 and loads of 10. Each trip takes the vehicle 2."""
    return write_plant(
        tmp_path,
        {"period_length": 1000, "stations": {"input": "In", "output": "Out"}, "evaluation": {"pallets": 1}},
        routings="part,step,machine,run_time,setup_time\nA,1,Saw,2,10\nA,2,Mill,3,4",
        demand="part,quantity\nA,100",
        parts="part,batch_size,unit_load\nA,20,10",
        travel="origin,destination,time\nIn,Saw,2\nSaw,Mill,2\nMill,Out,2\nIn,Mill,2\nSaw,Out,2",
    )


def each_period(**columns):
    """Spoils these tables of every period, each by its own expression."""

    def spoil(period):
        return replace(period, **{name: getattr(period, name).with_columns(new) for name, new in columns.items()})

    return lambda periods: [spoil(period) for period in periods]


@pytest.mark.parametrize(
    ("function", "spoil"),
    [
        ("station_visits", lambda visits: visits.remove(resource="Saw")),
        ("station_visits", lambda visits: visits.remove(kind="vehicle", move=0)),
        ("read_periods", each_period(stations=pl.col("servers") * 2)),
        ("read_periods", each_period(stations=pl.col("share") * 2)),
        ("read_periods", each_period(lots=pl.col("pallets") * 10)),
    ],
    ids=["a dropped visit", "a dropped trip", "servers doubled", "usable time doubled", "a wrong unit load"],
)
def test_a_fault_in_the_network_is_caught(line, monkeypatch, function, spoil):
    plant_fault(monkeypatch, f"tasks.evaluation.network.{function}", spoil)
    with pytest.raises(CheckFailed, match="The prediction for period all breaks"):
        cellwright.solve(line, "evaluation")


def test_a_fault_in_the_tandem_loops_is_caught(monkeypatch):
    plant_fault(
        monkeypatch,
        "tasks.evaluation.network.read_periods",
        each_period(stations=pl.col("servers") + (pl.col("kind") == "vehicle")),
    )
    with pytest.raises(CheckFailed, match="vehicles"):
        cellwright.solve(examples()["ko"], "evaluation", settings={"layout.method": "published"})


def test_a_fault_in_the_networks_answer_is_caught(line, monkeypatch):
    plant_fault(
        monkeypatch, "solvers.evaluation.queueing.solve_network", lambda found: replace(found, busy=found.busy[::-1])
    )
    with pytest.raises(CheckFailed, match="utilisation law"):
        cellwright.solve(line, "evaluation")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda visits: [replace(visit, setup=0) for visit in visits],
        lambda visits: [replace(visit, time=visit.time * 10) for visit in visits],
        lambda visits: visits[1:],
    ],
    ids=["a dropped setup", "a wrong unit load", "a dropped trip"],
)
def test_a_fault_in_the_simulated_pallets_is_caught(line, monkeypatch, spoil):
    function = "tasks.evaluation.network._visits_by_move"
    plant_fault(monkeypatch, function, lambda found: {move: spoil(visits) for move, visits in found.items()})
    with pytest.raises(CheckFailed, match="do not add up"):
        cellwright.solve(line, "evaluation", settings=SIMULATED)


@pytest.mark.parametrize(
    ("factor", "pallets", "work"),
    [
        (1, 10, {"Saw": 100 * 2 + 5 * 10, "Mill": 100 * 3 + 5 * 4, "vehicles": (10 + 10 + 10) * 2}),
        (1.5, 15, {"Saw": 150 * 2 + 8 * 10, "Mill": 100 * 3 + 5 * 4, "vehicles": (15 + 10 + 10) * 2}),
    ],
)
def test_a_step_with_more_pieces_than_the_next_shows_in_both_methods(line, monkeypatch, factor, pallets, work):
    lose_pieces(monkeypatch, factor)
    performance = cellwright.solve(line, "evaluation", settings=SIMULATED)["performance"]
    # A lone pallet never waits, so the work of the 100 finished pieces is done end to end.
    total = sum(work.values())
    for method, tolerance in (("queueing", 1e-9), ("simulation", 0.005)):
        rows = performance.filter(method=method).select("resource", "measure", "value").iter_rows()
        found = {(resource, measure): value for resource, measure, value in rows}
        for resource, time in work.items():
            assert found[resource, "utilization"] == pytest.approx(time / total, rel=tolerance), (method, resource)
        assert found["plant", "flow_time"] == pytest.approx(total / pallets, rel=tolerance)
        assert found["plant", "throughput"] == pytest.approx(100 * 1000 / total, rel=tolerance)
