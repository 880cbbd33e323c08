"""The formulas against closed forms, the simulation against Ciw, and each against the other."""

import math

import ciw
import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import t as student

import cellwright
from benchmarks.shops import generate_shop
from benchmarks.suites.lead_times import stage_context
from cellwright.data import examples
from cellwright.factory.demand import LOT_STEP, step_loads
from cellwright.factory.lead_times import mean_lead_time
from cellwright.solvers.lead_times import records, smoothing
from cellwright.solvers.lead_times.formulas import estimate
from cellwright.solvers.lead_times.simulation import pooled, simulate
from cellwright.solvers.solved import Limits
from cellwright.tasks.lead_times.network import open_network
from cellwright.tasks.lead_times.visits import pooled_itinerary, routed_itinerary
from tests.lead_times import METHODS, PERIOD, predict, queue_row, row_of
from tests.plants import stage_row

EXPONENTIAL = {"times": "exponential"}
FORMULAS = {"simulate": False}


def erlang_wait(rate, time, servers):
    """The mean wait in M/M/c, from the chances of its states."""
    busy = rate * time
    full = busy**servers / math.factorial(servers) / (1 - busy / servers)
    return full / (full + sum(busy**n / math.factorial(n) for n in range(servers))) * time / (servers - busy)


def shop(folder, routes, demand, units, evaluation, **more):
    """`routes` has each part's (machine, run time) in order."""
    steps = (f"{part},{n},{machine},{time}" for part in routes for n, (machine, time) in enumerate(routes[part]))
    machines = {"machine": list(units), "owned": list(units.values())}
    routings = "\n".join(["part,step,machine,run_time", *steps])
    return predict(folder, routings, demand, evaluation, machines=machines, **more)


@pytest.mark.parametrize(("units", "pieces"), [(1, 80), (2, 150), (5, 460), (40, 3900)])
def test_one_queue_is_m_m_c(tmp_path, units, pieces):
    result = shop(tmp_path, {"A": [("Saw", 10)]}, {"A": pieces}, {"Saw": units}, EXPONENTIAL | FORMULAS)
    assert row_of(result, "A")["lead_time"] == approx(10 + erlang_wait(pieces / PERIOD, 10, units))


@pytest.mark.parametrize(("times", "squares"), [("fixed", 1), ("exponential", 2)])
def test_one_unit_with_several_parts_is_m_g_1(tmp_path, times, squares):
    time, demand = {"A": 2, "B": 9, "C": 40}, {"A": 100, "B": 30, "C": 8}
    routes = {part: [("Saw", time[part])] for part in time}
    result = shop(tmp_path, routes, demand, {"Saw": 1}, {"times": times} | FORMULAS)
    load, second = (sum(demand[part] / PERIOD * time[part] ** power for part in time) for power in (1, 2))
    pollaczek_khinchine = squares * second / (2 * (1 - load))
    assert result["lead_times"]["lead_time"].to_list() == approx([t + pollaczek_khinchine for t in time.values()])


@pytest.mark.parametrize("seed", range(4))
def test_a_jackson_network_has_the_waits_of_its_queues_alone(tmp_path, seed):
    """Routes cross and return, and every visit to a machine has the same mean."""
    random = np.random.default_rng(seed)
    paths = {part: [f"M{m}" for m in random.integers(5, size=random.integers(2, 9))] for part in "ABCD"}
    demand = {part: int(random.integers(10, 60)) for part in paths}
    machines = sorted({machine for path in paths.values() for machine in path})
    rate = {m: sum(demand[part] * path.count(m) for part, path in paths.items()) / PERIOD for m in machines}
    units = {m: int(random.integers(1, 4)) for m in machines}
    time = {m: round(random.uniform(0.4, 0.93) * units[m] / rate[m], 2) for m in machines}
    routes = {part: [(m, time[m]) for m in path] for part, path in paths.items()}
    result = shop(tmp_path, routes, demand, units, EXPONENTIAL | FORMULAS, settings={"cells": {"count": 1}})
    exact = [sum(time[m] + erlang_wait(rate[m], time[m], units[m]) for m in path) for path in paths.values()]
    assert result["lead_times"]["lead_time"].to_list() == approx(exact)


@pytest.mark.parametrize("times", [(2.5, 9), (6, 9), (8, 9), (9, 6)])
def test_a_line_with_fixed_times_waits_as_long_as_its_slowest_machine_alone(tmp_path, times):
    routes = {"A": list(zip(("Saw", "Mill"), times, strict=True))}
    result = shop(tmp_path, routes, {"A": 90}, {"Saw": 1, "Mill": 1}, FORMULAS)
    assert row_of(result, "A")["queue_time"] == approx(0.81 * 9 / (2 * 0.19), rel=1e-3)


def test_a_long_route_that_keeps_returning_is_solved_directly(tmp_path, monkeypatch):
    """As in a wafer fab. The iteration does not settle here."""
    random, direct = np.random.default_rng(0), []
    route = [(f"M{m}", round(random.uniform(0.7, 1.3), 2)) for m in list(random.permutation(12)) * 20]
    solve = smoothing._solved_directly
    monkeypatch.setattr(smoothing, "_solved_directly", lambda *given: direct.append(1) or solve(*given))
    result = shop(
        tmp_path, {"A": route}, {"A": 36}, dict.fromkeys(dict(route), 1), {}, settings={"cells": {"count": 1}}
    )
    predicted, simulated = (row_of(result, "A", method)["lead_time"] for method in METHODS)
    assert direct and predicted == approx(simulated, rel=0.25)


def by_ciw(routes, demand, units, exponential, scv, seed):
    """Each part's mean time through the network in one run."""
    node = {machine: number for number, machine in enumerate(units, 1)}
    service = (lambda time: ciw.dists.Exponential(1 / time)) if exponential else ciw.dists.Deterministic
    network = ciw.create_network(
        arrival_distributions={
            part: [ciw.dists.Gamma(1 / scv, scv * PERIOD / demand[part]) if m == route[0][0] else None for m in units]
            for part, route in routes.items()
        },
        service_distributions={part: [service(dict(route).get(m, 1)) for m in units] for part, route in routes.items()},
        routing={
            part: ciw.routing.ProcessBased(lambda *_, route=route: [node[m] for m, _ in route[1:]])
            for part, route in routes.items()
        },
        number_of_servers=list(units.values()),
    )
    ciw.seed(seed)
    run = ciw.Simulation(network)
    run.simulate_until_max_time(16 * PERIOD)
    done = [each.data_records for each in run.nodes[-1].all_individuals]
    spans = [(r[0].customer_class, r[-1].exit_date - r[0].arrival_date) for r in done if r[0].arrival_date > PERIOD]
    return [np.mean([span for name, span in spans if name == part]) for part in routes]


CROSSING = {"A": [("Saw", 6), ("Mill", 14), ("Saw", 6)], "B": [("Mill", 20), ("Drill", 11)], "C": [("Drill", 17)]}


@pytest.mark.parametrize(("times", "cv"), [("fixed", 1), ("fixed", 0.5), ("exponential", 1.4)])
def test_the_simulation_agrees_with_ciw(tmp_path, times, cv):
    demand, units = {"A": 50, "B": 30, "C": 15}, {"Saw": 1, "Mill": 2, "Drill": 1}
    result = shop(tmp_path, CROSSING, demand, units, {"times": times, "arrival_cv": cv}, settings={"effort": 1})
    runs = np.array([by_ciw(CROSSING, demand, units, times == "exponential", cv**2, seed) for seed in range(6)])
    halves = student.ppf(0.975, len(runs) - 1) * runs.std(axis=0, ddof=1) / math.sqrt(len(runs))
    for part, mean, half in zip(CROSSING, runs.mean(axis=0), halves, strict=True):
        ours = row_of(result, part, "simulation")
        assert half < 0.25 * mean
        assert ours["low"] <= mean + half and mean - half <= ours["high"]


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    assert {"oven", "crews", "assembly", "breakdowns"} <= set(generate_shop(folder, 117, 0.7).split(", "))
    return cellwright.solve(folder, "lead_times", settings={"effort": 0.05})


def test_the_formulas_are_near_the_simulation_in_a_shop_with_everything(made_up):
    context = stage_context(made_up)
    network = open_network(context, routed_itinerary(context)).network
    simulated, _ = pooled(network, [simulate(network, seed, Limits(effort=2)) for seed in range(3)])
    predicted, output = estimate(network), network.lots.output
    assert predicted.lead_time @ output == approx(simulated.lead_time @ output, rel=0.15)
    assert predicted.load == approx(simulated.load, rel=0.05)
    assert simulated.travel.sum() == approx(made_up["routes"]["distance"].sum(), rel=0.03)


def test_one_queue_per_machine_needs_no_routes(made_up):
    context = stage_context(made_up)
    shares = step_loads(context).unique(LOT_STEP, keep="first").with_columns(share=1.0)
    units = context["units"].group_by("machine").agg(units=pl.len())
    network = open_network(context, pooled_itinerary(context, shares, units)).network
    simulated, _ = pooled(network, [simulate(network, seed, Limits(effort=2)) for seed in range(3)])
    predicted, output = estimate(network), network.lots.output
    assert not predicted.move_time.any()
    assert predicted.lead_time @ output == approx(simulated.lead_time @ output, rel=0.15)


def test_a_changed_network_is_the_plant_with_that_change(tmp_path):
    def solved(name, units, size, setup):
        routings = f"part,step,machine,run_time,setup_time\nA,1,Saw,3,{setup}\nA,2,Saw,2,{setup}"
        tables = {"parts": f"part,batch_size\nA,{size}", "machines": f"machine,owned\nSaw,{units}"}
        return predict(tmp_path / name, routings, {"A": 100}, FORMULAS, **tables)

    context = stage_context(solved("before", 1, 20, 10))
    network = open_network(context, routed_itinerary(context)).network
    network = network.with_servers(np.array([2])).with_batch_size(np.array([True]), 30)
    changed = estimate(network.with_setup_times(network.visits.setup_time / 2))
    assert changed.lead_time == approx(solved("after", 2, 30, 5)["lead_times"]["lead_time"].to_numpy())


def test_each_tandem_vehicle_is_a_queue():
    settings = {"layout.method": "published", "evaluation.simulate": True, "effort": 0.2, "period_length": 600}
    result = cellwright.solve(examples()["ko"], "lead_times", settings=settings)
    loops = result["queue_times"].filter(kind="vehicle")
    assert loops["servers"].to_list() == [1] * 4
    predicted, simulated = (loops.filter(method=method)["load"].to_list() for method in METHODS)
    assert simulated == approx(predicted, rel=0.03)


def test_a_seed_repeats_and_another_differs(tmp_path):
    def simulated(name, seed):
        result = shop(
            tmp_path / name, {"A": [("Saw", 10)]}, {"A": 50}, {"Saw": 1}, {}, settings={"seed": seed, "effort": 0.02}
        )
        return mean_lead_time(result["lead_times"], method="simulation"), queue_row(result, "Saw#1", "simulation")

    assert simulated("first", 1) == simulated("again", 1) != simulated("other", 2)


def test_a_simulation_without_time_says_so(tmp_path):
    settings = {"time_limit": 0.2, "effort": 1e5}
    result = shop(tmp_path, {"A": [("Saw", 10)]}, {"A": 50}, {"Saw": 1}, {}, settings=settings)
    assert result["lead_times"]["method"].to_list() == ["queueing"]
    assert stage_row(result, "lead_times")["stopped_by"] == "time_limit"


def test_a_simulation_too_large_for_the_memory_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "_MOST_RECORDS", 5000)
    routings = "part,step,machine,run_time,setup_time\nA,1,Saw,0.01,5"
    result = predict(tmp_path, routings, {"A": 10_000})
    assert result["lead_times"]["method"].to_list() == ["queueing"]
    assert "unit_load" in result["assumptions"].filter(stage="lead_times", kind="warning")["note"].item()
