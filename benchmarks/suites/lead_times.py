"""How far the lead times of the formulas are from those of the simulation, and how long each takes."""

import time
from dataclasses import dataclass
from itertools import combinations
from statistics import median

import numpy as np
import polars as pl
from scipy.special import stdtrit

import cellwright
from benchmarks.generate import generate_plant
from benchmarks.harness import table
from benchmarks.shops import generate_shop
from cellwright.data import examples
from cellwright.schemas.results.lead_times import WAITS
from cellwright.solvers.lead_times.formulas import estimate
from cellwright.solvers.lead_times.simulation import pooled, simulate
from cellwright.solvers.solved import Limits
from cellwright.tasks import Context, evaluation, lead_times
from cellwright.tasks.lead_times.network import open_network
from cellwright.tasks.lead_times.visits import routed_itinerary

SHOPS = range(30)
# The design is not what is measured, so it gets little effort.
DESIGN = {"effort": 0.05}
# The log behind the machine shop spans about a quarter, and each of its work orders is one batch.
QUARTER = {"period_length": 90 * 24 * 60}
# Runs go on until the 95% intervals of the mean lead time and of every load are this narrow, within these counts.
PRECISION, FEWEST_RUNS, MOST_RUNS = 0.03, 4, 10


@dataclass
class Judged:
    """One plant's errors, as shares of the simulation's figure. `pairs` says of each whether it was ranked rightly."""

    row: list
    lead_time: float
    load: float
    travel: float
    pairs: list


def run(bench):
    shops = SHOPS[:2] if bench.quick else SHOPS
    plants = [] if bench.quick else [("demo, first period", "", examples()["demo"], {})]
    plants.append(("machine shop, a quarter", "", bench.data / "plants" / "machine-shop", QUARTER))
    for number, seed in enumerate(shops):
        folder = bench.scratch / f"shop-{seed}"
        # Loads are dealt out so that every style of shop has low and high ones.
        words = generate_shop(folder, seed, 0.5 + 0.42 * (number * 7 % 30) / 29)
        plants.append((f"made up {seed}", words, folder, {}))
    judged = [_judge(*plant) for plant in plants]
    errors, pairs = [abs(each.lead_time) for each in judged], [right for each in judged for right in each.pairs]
    loads, travel = ([abs(getattr(each, name)) for each in judged] for name in ("load", "travel"))
    targets = [
        ["mean lead time, median error", f"{median(errors):.1%}", "10%", median(errors) <= 0.1],
        ["mean lead time, worst error", f"{max(errors):.1%}", "25%", max(errors) <= 0.25],
        ["travel, worst error", f"{max(travel):.1%}", "3%", max(travel) <= 0.03],
        ["a queue's load, worst error", f"{max(loads):.1%}", "3%", max(loads) <= 0.03],
        ["pairs of designs ranked rightly", f"{sum(pairs)} of {len(pairs)}", "95%", sum(pairs) >= 0.95 * len(pairs)],
    ]
    header = ["plant", "it has", "fullest queue", "lead time", "error", "travel", "worst load", "pairs", "cause"]
    return (
        "The formulas against the simulation. Errors are shares of the simulation's figure, and ± is its 95% interval. "
        "Each plant has four designs: its own, one more unit where work waits longest, batches twice as large, and "
        "half the setup time with batches two thirds as large. A pair counts if its simulated lead times differ by a "
        "tenth. A cause is given where the lead time is off by 10% (the waits that are off), or a load or the travel "
        "of the routes by 3%.\n\n"
        f"{table(['measure', 'found', 'target', 'met'], [[*row[:3], _met(row[3])] for row in targets])}\n\n"
        f"{table(header, [each.row for each in judged])}\n\n{_speed(bench)}"
    )


def stage_context(result, stage=lead_times.STAGE):
    """What a stage saw in this run."""
    return Context(stage, dict(result), result.settings)


def _met(kept):
    return "yes" if kept else "**no**"


def _first_period(context):
    itinerary = routed_itinerary(context)
    return open_network(context, itinerary.of_period(itinerary.visits["period"][0]))


def _mean(network, by_lot):
    sold = network.lots.output > 0
    return np.average(by_lot[sold], weights=network.lots.output[sold])


def _half(samples):
    """Half the 95% interval of the mean over the first axis, as a share of that mean."""
    count = len(samples)
    return stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count) / samples.mean(axis=0)


def _simulated(network):
    """The pooled figures, and the relative intervals of the mean lead time and of the loads."""
    runs = []
    while len(runs) < MOST_RUNS:
        runs.append(simulate(network, len(runs), Limits(effort=2)))
        if len(runs) >= FEWEST_RUNS:
            means = np.array([_mean(network, run.lots["lead_time"] / run.lots["finished"]) for run in runs])
            half, halves = _half(means), _half(np.array([run.queues["busy"] + 1e-9 for run in runs]))
            if max(half, halves.max()) <= PRECISION:
                break
    return pooled(network, runs)[0], half, halves


def _judge(name, words, folder, settings):
    result = cellwright.solve(folder, "lead_times", settings=DESIGN | settings)
    named = _first_period(stage_context(result))
    network, predicted = named.network, estimate(named.network)
    simulated, half, halves = _simulated(network)
    mean = _mean(network, simulated.lead_time)
    error = _mean(network, predicted.lead_time) / mean - 1
    loads = np.divide(predicted.load, simulated.load, out=np.ones(len(halves)), where=simulated.load > 0) - 1
    worst = int(abs(loads).argmax())
    planned = result["routes"].filter(period=named.lots["period"][0])["distance"].sum()
    travel = planned / simulated.travel.sum() - 1
    pairs = _ranked([(_mean(network, predicted.lead_time), mean), *map(_both, _other_designs(named, predicted))])
    causes = []
    if abs(error) > 0.1:
        gaps = {wait: _mean(network, getattr(predicted, wait) - getattr(simulated, wait)) / mean for wait in WAITS}
        causes += [f"{wait} {gap:+.0%}" for wait, gap in gaps.items() if abs(gap) > abs(error) / 4]
    if abs(travel) > 0.03:
        # The formulas give each batch a trip of its own, and the routes fill every load.
        by_batch = predicted.travel.sum() / simulated.travel.sum() - 1
        causes.append(f"travel: {by_batch:+.1%} with a trip for each batch, where the routes fill each load")
    if abs(loads[worst]) > 0.03:
        # Of all the work, the formulas estimate only the empty running.
        queue, cause = named.queues.row(worst, named=True), "chance"
        if abs(loads[worst]) > halves[worst]:
            cause = "empty running" if queue["kind"] == "vehicle" else "outside the interval"
        causes.append(f"{queue['queue']}: {cause}")
    figures = [f"{predicted.load.max():.0%}", f"{mean:,.0f} ± {half:.0%}", f"{error:+.1%}", f"{travel:+.1%}"]
    figures += [f"{loads[worst]:+.1%} ± {halves[worst]:.1%}", f"{sum(pairs)} of {len(pairs)}"]
    return Judged([name, words, *figures, "; ".join(causes)], error, loads[worst], travel, pairs)


def _other_designs(named, predicted):
    network = named.network
    held_up = predicted.wait * predicted.load * (named.queues["kind"] == "machine").to_numpy()
    yield network.with_servers(network.queues.servers + (np.arange(len(held_up)) == held_up.argmax()))
    yield _with_batches(network, 2)
    yield _with_batches(network.with_setup_times(network.visits.setup_time / 2), 2 / 3)


def _with_batches(network, factor):
    return network.with_batch_size(network.lots.releases > 0, network.lots.started / network.lots.releases * factor)


def _both(network):
    """(predicted, simulated) mean lead time. A design with a load of 100% is not simulated, and is left out."""
    predicted = estimate(network)
    if predicted.load.max() >= 1:
        return None
    simulated = pooled(network, [simulate(network, seed, Limits()) for seed in range(2)])[0]
    return _mean(network, predicted.lead_time), _mean(network, simulated.lead_time)


def _ranked(designs):
    pairs = combinations(sorted(filter(None, designs), key=lambda design: design[1]), 2)
    return [bool(quick[0] < slow[0]) for quick, slow in pairs if slow[1] >= 1.1 * quick[1]]


def _seconds(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def _speed(bench):
    plants = [("demo", examples()["demo"], "")]
    if not bench.quick:
        large = generate_plant(bench.scratch / "large", parts=5000, steps=10, units=300, periods=12)
        plants += [("wafer fab", bench.data / "plants" / "wafer-fab", "1 s"), ("made up: 5,000 parts", large, "10 s")]
    rows = []
    for name, folder, target in plants:
        result = cellwright.solve(folder, "routing", settings=DESIGN | {"time_limit": 2})
        context, closed = (stage_context(result, stage.STAGE) for stage in (lead_times, evaluation))
        whole, baseline = _seconds(lead_times.run, context), _seconds(evaluation.run, closed)
        alone = _seconds(estimate, open_network(context, routed_itinerary(context)).network)
        periods = result["demand"].select(pl.n_unique("period")).item()
        rows.append([name, periods, f"{alone:.3f}", f"{whole:.2f}", target, f"{baseline:.2f}"])
        if name == "demo":
            network = _first_period(context).network
            years = _seconds(simulate, network, 0, Limits(), 60 * network.period_length)
    header = ["plant", "periods", "formulas, s", "whole stage, s", "target", "`evaluation` (CAN-Q), s"]
    return (
        f"{table(header, rows)}\n\n"
        f"Five simulated years of the demo, after a warm-up, take {years:.1f} s once compiled; the target is 30 s."
    )
