"""The queueing network against a Markov chain and closed forms, and the simulation against the network."""

import math
from itertools import pairwise, product

import numpy as np
import polars as pl
import pytest

import cellwright
from cellwright.checks.evaluation import broken_laws
from cellwright.data import examples
from cellwright.solvers.evaluation.problem import QueueingNetwork
from cellwright.solvers.evaluation.queueing import pallets_for, solve_network, throughput_curve
from tests.plants import stage_row, write_plant

PERIOD = 1000


def markov_chain(times, servers, moves, pallets):
    """(visits per unit of time, busy servers, pallets present) by station, from the balance equations."""
    states = [state for state in product(range(pallets + 1), repeat=len(times)) if sum(state) == pallets]
    index, step = {state: number for number, state in enumerate(states)}, np.eye(len(times), dtype=int)
    rates = np.zeros((len(states), len(states)))
    for state, (origin, destination) in product(states, np.argwhere(moves)):
        if state[origin]:
            rate = min(state[origin], servers[origin]) / times[origin] * moves[origin, destination]
            rates[index[state], index[tuple(state - step[origin] + step[destination])]] += rate
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    chance = np.linalg.solve(balance, np.eye(len(states))[0])
    busy = chance @ np.minimum(states, servers)
    return busy / times, busy, chance @ np.array(states)


def line(folder, times, units, quantity, trip=0.0, **tables):
    """One part down a line of machines, with every unit switched on and one vehicle."""
    machines = [f"M{number}" for number in range(len(times))]
    fleet = dict(zip(machines, units, strict=True)) | ({"vehicles": 1} if trip else {})
    defaults = {
        "routings": {"part": ["A"] * len(times), "step": range(len(times)), "machine": machines, "run_time": times},
        "machines": {"machine": machines, "owned": units},
        "demand": {"part": ["A"], "quantity": [quantity]},
        "travel": [{"origin": one, "destination": other, "time": trip} for one, other in pairwise(machines)]
        + [{"origin": machines[0], "destination": machines[-1], "time": trip}] * (len(machines) > 2),
        "given_fleet": {"resource": list(fleet), "count": list(fleet.values())},
    }
    return write_plant(folder, {"period_length": PERIOD}, **(defaults | tables))


def figures(result, method="queueing"):
    rows = result["performance"].filter(method=method).select("resource", "measure", "value")
    return {(resource, measure): value for resource, measure, value in rows.iter_rows()}


def evaluate(plant, **settings):
    return cellwright.solve(plant, "evaluation", settings={f"evaluation.{key}": v for key, v in settings.items()})


@pytest.mark.parametrize("seed", range(25))
def test_the_network_equals_its_markov_chain(seed):
    random = np.random.default_rng(seed)
    size, pallets = random.integers(2, 5), int(random.integers(1, 8))
    times, servers = random.uniform(0.2, 9, size), random.integers(1, 5, size)
    moves = random.dirichlet(np.ones(size), size)
    flow, busy, present = markov_chain(times, servers, moves, pallets)
    visits = np.linalg.matrix_power(moves, 2000)[0]
    network = QueueingNetwork(times * visits / visits[0], servers)
    measures = solve_network(network, pallets)
    assert measures.throughput == pytest.approx(flow[0], rel=1e-9)
    assert throughput_curve(network, pallets + 3)[pallets - 1] == pytest.approx(flow[0], rel=1e-9)
    assert measures.busy == pytest.approx(busy, rel=1e-9)
    assert measures.present == pytest.approx(present, rel=1e-9)


def test_a_plant_with_transport_equals_its_markov_chain(tmp_path):
    stated = figures(evaluate(line(tmp_path, [4.0, 9.0, 3.0], [1, 2, 1], 100, trip=1.5), pallets=5))
    # The vehicle, the last station, is visited twice for each visit to a machine.
    moves = np.array([[0, 0, 0, 1], [0, 0, 0, 1], [1, 0, 0, 0], [0, 0.5, 0.5, 0]])
    flow, busy, present = markov_chain(np.array([4, 9, 3, 1.5]), [1, 2, 1, 1], moves, 5)
    assert stated["plant", "throughput"] == pytest.approx(flow[0] * PERIOD, rel=1e-9)
    assert stated["plant", "flow_time"] == pytest.approx(5 / flow[0], rel=1e-9)
    assert stated["plant", "max_throughput"] == pytest.approx(2 * PERIOD / 9)
    assert stated["M1", "bottleneck"] == 1
    resources = ("M0", "M1", "M2", "vehicles")
    assert [stated[name, "wip"] for name in resources] == pytest.approx(present, rel=1e-9)
    assert [stated[name, "utilization"] for name in resources] == pytest.approx(busy / [1, 2, 1, 1], rel=1e-9)


def test_hundreds_of_servers_and_thousands_of_pallets_stay_exact():
    servers, work = np.array([400, 250, 1, 300]), np.array([390.0, 250.0, 0.5, 20.0])
    measures = solve_network(QueueingNetwork(work, servers), 5000)
    assert measures.present.sum() == pytest.approx(5000, rel=1e-9)
    assert measures.busy == pytest.approx(work, rel=1e-9)
    # Behind a bottleneck that never waits, a single server is an M/M/1 queue.
    assert measures.present[2] == pytest.approx(0.5 / (1 - 0.5), rel=1e-9)
    # Equal single servers have a closed form.
    balanced = QueueingNetwork(np.full(300, 2.0), np.ones(300, int))
    assert throughput_curve(balanced, 3000)[-1] == pytest.approx(3000 / (3000 + 299) / 2, rel=1e-9)


def test_one_station_reaches_its_limit_with_a_pallet_for_each_server():
    assert pallets_for(QueueingNetwork(np.array([6.0]), np.array([3])), 0.5) == 3


def test_the_pallets_needed_are_the_fewest_that_meet_demand(tmp_path):
    result = evaluate(line(tmp_path, [5.0, 5.0], [1, 1], 178))
    # Two equal stations pass n / (n + 1) of their limit of 200.
    assert figures(result)["plant", "pallets_needed"] == figures(result)["plant", "pallets"] == 9
    curve = result["throughput_curve"]
    assert curve["throughput"].to_list() == pytest.approx([200 * n / (n + 1) for n in range(1, 19)])
    assert curve["flow_time"].to_list() == pytest.approx([5 * (n + 1) for n in range(1, 19)])


def test_demand_that_fills_the_bottleneck_is_warned_of(tmp_path):
    result = evaluate(line(tmp_path, [5.0, 2.0], [1, 1], 200))
    assert figures(result)["plant", "pallets_needed"] is None
    (warning,) = result["assumptions"].filter(stage="evaluation", kind="warning")["note"]
    assert "no idle time" in warning
    assert "M0" in warning


def test_a_short_capacity_and_unit_loads_count_and_a_margin_does_not(tmp_path):
    machines = f"machine,owned,capacity,utilization\nM0,1,{PERIOD / 2},1\nM1,1,{PERIOD},0.5"
    plant = line(tmp_path, [2.0, 3.0], [1, 1], 100, machines=machines, parts="part,unit_load\nA,10")
    stated = figures(evaluate(plant, pallets=1))
    assert stated["plant", "max_throughput"] == pytest.approx(250)
    assert (stated["plant", "flow_time"], stated["plant", "wip"]) == pytest.approx((40 + 30, 10))


def test_each_tandem_loop_is_a_station_of_its_own():
    result = cellwright.solve(examples()["ko"], "evaluation", settings={"layout.method": "published"})
    stated, busiest = figures(result), result["vehicle_load"]["time"].max()
    assert stated["vehicles", "utilization"] == pytest.approx(busiest / 300 * stated["plant", "throughput"] / 22)


def test_a_plant_without_times_is_skipped(tmp_path):
    row = stage_row(evaluate(line(tmp_path, [0.0, 0.0], [1, 1], 10)), "evaluation")
    assert (row["status"], row["note"]) == ("skipped", "No step has a time.")


def test_the_check_rejects_any_damaged_figure(tmp_path):
    stated, loads = figures(evaluate(line(tmp_path, [4.0, 3.0], [1, 1], 100))), {"M0": 0.4, "M1": 0.3}
    assert not list(broken_laws(stated, loads, 100, 100, PERIOD, 0.4))
    for key in (key for key in stated if key[1] not in ("bottleneck", "pallets_needed")):
        assert list(broken_laws(stated | {key: stated[key] * 1.01}, loads, 100, 100, PERIOD, 0.4)), key


def test_the_prediction_lies_in_the_interval_of_a_simulation_with_exponential_times(tmp_path):
    plant = line(tmp_path, [4.0, 9.0, 3.0], [1, 2, 1], 100, trip=1.5)
    result = evaluate(plant, pallets=5, simulate=True, times="exponential", replications=30)
    predicted = figures(result)
    simulated = result["performance"].filter(pl.col("measure") != "pallets", method="simulation")
    for resource, measure, value, high in simulated.select("resource", "measure", "value", "high").iter_rows():
        # The many intervals get twice the width, as one 95% interval in twenty misses.
        width = 2 * (high - value)
        assert predicted[resource, measure] == pytest.approx(value, abs=width + 1e-9), (resource, measure)
    assert (simulated["high"] - simulated["low"] < 0.2 * simulated["value"]).all()


def test_with_fixed_times_the_bottleneck_runs_flat_out_setups_included(tmp_path):
    routings = "part,step,machine,run_time,setup_time\nA,1,M0,4,10\nA,2,M1,1,0"
    plant = line(tmp_path, [4.0, 1.0], [1, 1], 100, routings=routings, parts="part,batch_size,unit_load\nA,10,2")
    simulated = figures(evaluate(plant, pallets=3, simulate=True, replications=2), "simulation")
    assert simulated["plant", "throughput"] == pytest.approx(PERIOD / (4 + 10 / 10), rel=0.005)
    assert simulated["M0", "utilization"] == pytest.approx(1)
    assert math.isclose(simulated["plant", "flow_time"], 3 * 2 * 5, rel_tol=0.005)
