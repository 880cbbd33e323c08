"""Throughput, flow time, work in process and utilisation, by a queueing network and, if asked, by simulation."""

from collections import defaultdict

import numpy as np
import polars as pl

from cellwright.checks.evaluation import broken_laws
from cellwright.factory.resources import VEHICLE_READS, period_time
from cellwright.factory.steps import OPTION_READS
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed, InputError
from cellwright.schemas.measures import figure
from cellwright.solvers.evaluation.problem import Measures
from cellwright.solvers.evaluation.queueing import MOST_PALLETS, pallets_for, solve_network, throughput_curve
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.evaluation.network import Period, read_parts, read_periods

# A figure for each (resource, measure).
Figures = dict[tuple[str, str], float]
Row = tuple[str, str, str, str, float | None, float | None, float | None]

# Where demand cannot be met, the pallets are those that reach this share of the bottleneck's limit.
_NEAR_THE_LIMIT = 0.95
_CURVE_POINTS = 200


def run(context: Context) -> Outcome:
    periods = read_periods(context)
    if not periods:
        return Outcome.skipped("No step has a time." if context["routes"].height else "There are no routes.")
    if (context.settings.evaluation.pallets or 0) > MOST_PALLETS:
        raise InputError(f"Setting evaluation.pallets: at most {MOST_PALLETS:,} can be evaluated. Set fewer.")
    needed = [pallets_for(period.network, period.pallets / period.length) for period in periods]
    _note_unmet(context, [period for period, count in zip(periods, needed, strict=True) if count is None])
    used = [_pallets(context, period, count) for period, count in zip(periods, needed, strict=True)]
    rows = [row for prediction in map(_predicted, periods, used, needed) for row in prediction]
    finished = True
    if context.settings.evaluation.simulate:
        simulated, finished = _simulated(context, periods, used)
        rows += simulated
    tables = {
        "performance": pl.DataFrame(rows, TABLES["performance"].types, orient="row"),
        "throughput_curve": pl.concat(map(_curve, periods, used)),
    }
    return Outcome("computed", tables, stopped_by=None if finished else "time_limit")


def _pallets(context: Context, period: Period, needed: int | None) -> int:
    if given := context.settings.evaluation.pallets:
        return given
    if needed:
        context.assume("evaluation.pallets", "Each period has the fewest pallets that meet its demand.")
        return needed
    note = f"Where no number of pallets meets demand, they are enough for {_NEAR_THE_LIMIT:.0%} of the most throughput."
    context.assume("evaluation.pallets", note)
    return pallets_for(period.network, _NEAR_THE_LIMIT * period.network.limit) or MOST_PALLETS


def _note_unmet(context: Context, periods: list[Period]) -> None:
    if periods and period_time(context) is None:
        note = "Without period_length the period is the makespan, in which the bottleneck can never wait."
        context.assume("period_length", f"{note} So no number of pallets meets demand within it.")
        return
    for period in periods:
        most = period.network.limit * period.length * period.pieces_per_pallet
        note = (
            f"Demand in period {period.name} cannot be met with any number of pallets: it is {figure(period.pieces)} "
        )
        note += f"pieces, and {_bottleneck(period)} would pass {figure(most)} if it never waited. Add capacity there."
        context.assume("evaluation.pallets", note, "warning")


def _bottleneck(period: Period) -> str:
    network = period.network
    return str(period.stations["resource"][int((network.work / network.servers).argmax())])


def _figures(period: Period, measures: Measures, pallets: int) -> Figures:
    """In the user's terms. Tandem loops stand together as `vehicles`, with the utilisation of the busiest."""
    figures: Figures = defaultdict(float)
    size, stations = period.pieces_per_pallet, period.stations.select("resource", "servers").iter_rows()
    for (resource, servers), busy, present in zip(stations, measures.busy, measures.present, strict=True):
        figures[resource, "utilization"] = max(figures[resource, "utilization"], busy / servers)
        figures[resource, "wip"] += present * size
    return figures | {
        ("plant", "throughput"): measures.throughput * period.length * size,
        ("plant", "flow_time"): measures.flow_time,
        ("plant", "wip"): measures.present.sum() * size,
        ("plant", "pallets"): pallets,
    }


def _predicted(period: Period, pallets: int, needed: int | None) -> list[Row]:
    network = period.network
    stated: dict[tuple[str, str], float | None] = {
        **_figures(period, solve_network(network, pallets), pallets),
        ("plant", "max_throughput"): network.limit * period.length * period.pieces_per_pallet,
        ("plant", "pallets_needed"): needed,
        (_bottleneck(period), "bottleneck"): 1,
    }
    loads: dict[str, float] = defaultdict(float)
    for resource, _, servers, share, time in period.stations.iter_rows():
        loads[resource] = max(loads[resource], time / (servers * share * period.length))
    for law in broken_laws(stated, loads, period.pieces, period.pallets, period.length):
        raise CheckFailed(f"The prediction for period {period.name} breaks {law}.")
    return [(period.name, "queueing", *key, value, None, None) for key, value in stated.items()]


def _curve(period: Period, used: int) -> pl.DataFrame:
    """Up to twice the pallets used or the servers, at every count if those are few."""
    most = 2 * max(used, int(period.network.servers.sum()))
    pallets = np.union1d(np.linspace(1, most, _CURVE_POINTS).round().astype(np.int64), [used])
    rate = throughput_curve(period.network, most)[pallets - 1]
    pieces = rate * period.length * period.pieces_per_pallet
    return pl.DataFrame({"period": period.name, "pallets": pallets, "throughput": pieces, "flow_time": pallets / rate})


def _simulated(context: Context, periods: list[Period], used: list[int]) -> tuple[list[Row], bool]:
    """The rows, and whether every replication ran. Periods take turns, so that a time limit costs each alike."""
    from cellwright.solvers.evaluation.simulation import confidence, simulate

    settings, limits = context.settings.evaluation, context.limits
    parts = [read_parts(context, period) for period in periods]
    runs: list[list[Figures]] = [[] for _ in periods]
    seeds = np.random.SeedSequence(limits.seed).generate_state(settings.replications).tolist()
    for seed in seeds:
        for period, routes, pallets, done in zip(periods, parts, used, runs, strict=True):
            exponential = settings.times == "exponential"
            if measures := simulate(routes, period.network.servers, pallets, exponential, seed, limits):
                done.append(_figures(period, measures, pallets))
    rows: list[Row] = []
    for period, done in zip(periods, runs, strict=True):
        if len(done) > 1:
            means, halves = confidence(np.array([list(figures.values()) for figures in done]))
            intervals = zip(done[0], means, means - halves, means + halves, strict=True)
            rows += [(period.name, "simulation", *key, mean, low, high) for key, mean, low, high in intervals]
    if (fewest := min(map(len, runs))) < len(seeds):
        note = f"Time ran out after {fewest} of {len(seeds)} replications, and a period needs two. Raise time_limit."
        context.assume("evaluation.simulate", note, "warning")
    return rows, fewest == len(seeds)


STAGE = Stage(
    "evaluation",
    reads=("routes", "fleet", "demand", "cells", "tandem", "tandem_times", *OPTION_READS, *VEHICLE_READS),
    settings=("evaluation", "period_length", "stations.input", *LIMITS),
    writes=("performance", "throughput_curve"),
    run=run,
)
