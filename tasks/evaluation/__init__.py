"""Throughput, flow time, work in process and utilisation, by a queueing network and, if asked, by simulation."""

from collections import defaultdict

import numpy as np
import polars as pl

from cellwright.checks.evaluation import confirm_prediction
from cellwright.factory.demand import LOAD_READS
from cellwright.factory.resources import TIME_READS, VEHICLE_READS, period_time
from cellwright.factory.trips import MOVE_READS
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed, InputError
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.names import listing
from cellwright.solvers.evaluation.problem import NetworkMeasures, PalletFlow
from cellwright.solvers.evaluation.queueing import MOST_PALLETS, pallets_for, solve_network, throughput_curve
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.evaluation.network import EvaluatedPeriod, read_flows, read_periods

# A figure for each (resource, measure).
Figures = dict[tuple[str, str], float]
Row = tuple[str, str, str, str, float | None, float | None, float | None]

# Where demand cannot be met, the pallets are those that reach this share of the bottleneck's limit.
_NEAR_THE_LIMIT = 0.95
_CURVE_POINTS = 200


def run(context: Context) -> Outcome:
    """Predict each period by its queueing network, and then, if asked, simulate it with the same pallets."""
    periods = read_periods(context)
    if not periods:
        return Outcome.skipped("No step has a time." if context["routes"].height else "There are no routes.")
    if (context.settings.evaluation.pallets or 0) > MOST_PALLETS:
        raise InputError(f"Setting evaluation.pallets: at most {MOST_PALLETS:,} can be evaluated. Set fewer.")
    needed = [pallets_for(period.network, period.pallets / period.length) for period in periods]
    _note_unmet(context, [period for period, count in zip(periods, needed, strict=True) if count is None])
    used = [_pallets(context, period, count) for period, count in zip(periods, needed, strict=True)]
    rows = [row for prediction in map(_predicted, periods, used, needed) for row in prediction]
    performance, finished = pl.DataFrame(rows, TABLES["performance"].types, orient="row"), True
    confirm_prediction(context, performance)
    if context.settings.evaluation.simulate:
        rows, finished = _simulated(context, periods, used)
        performance = performance.vstack(pl.DataFrame(rows, performance.schema, orient="row"))
    tables = {"performance": performance, "throughput_curve": pl.concat(map(_curve, periods, used))}
    return Outcome("computed", tables, stopped_by=None if finished else "time_limit")


def _pallets(context: Context, period: EvaluatedPeriod, needed: int | None) -> int:
    if given := context.settings.evaluation.pallets:
        return given
    if needed:
        context.assume("evaluation.pallets", "Each period has the fewest pallets that meet its demand.")
        return needed
    note = f"Where no number of pallets meets demand, they are enough for {_NEAR_THE_LIMIT:.0%} of the most throughput."
    context.assume("evaluation.pallets", note)
    return pallets_for(period.network, _NEAR_THE_LIMIT * period.network.limit) or MOST_PALLETS


def _note_unmet(context: Context, periods: list[EvaluatedPeriod]) -> None:
    if periods and not any(period_time(context, period.name) for period in periods):
        note = "Without period_length the period is the makespan, in which the bottleneck can never wait."
        context.assume("period_length", f"{note} So no number of pallets meets demand within it.")
        return
    if periods:
        full, names = listing(_bottleneck(period) for period in periods), listing(period.name for period in periods)
        note = f"The plan leaves {full} no idle time in period {names}, so any delay there is never made up."
        context.assume("evaluation.pallets", f"{note} Give a utilization below 1 to plan with a margin.", "warning")


def _bottleneck(period: EvaluatedPeriod) -> str:
    network = period.network
    return str(period.stations["resource"][int((network.work / network.servers).argmax())])


def _figures(period: EvaluatedPeriod, measures: NetworkMeasures, pallets: int) -> Figures:
    """In the user's terms. A machine's queues stand together, as do tandem loops, at the busiest's utilisation."""
    figures: Figures = defaultdict(float)
    size, stations = (
        period.pieces_per_pallet,
        period.stations.select("resource", "kind", "line", "count", "servers").iter_rows(),
    )
    for (resource, kind, line, count, servers), busy, present in zip(
        stations, measures.busy, measures.present, strict=True
    ):
        so_far = figures[resource, "utilization"]
        figures[resource, "utilization"] = (
            max(so_far, busy / servers) if kind == "vehicle" and line else so_far + busy / count
        )
        figures[resource, "wip"] += present * size
    return figures | {
        ("plant", "throughput"): measures.throughput * period.length * size,
        ("plant", "flow_time"): measures.flow_time,
        ("plant", "wip"): measures.present.sum() * size,
        ("plant", "pallets"): pallets,
    }


def _predicted(period: EvaluatedPeriod, pallets: int, needed: int | None) -> list[Row]:
    network = period.network
    stated: dict[tuple[str, str], float | None] = {
        **_figures(period, solve_network(network, pallets), pallets),
        ("plant", "max_throughput"): network.limit * period.length * period.pieces_per_pallet,
        ("plant", "pallets_needed"): needed,
        (_bottleneck(period), "bottleneck"): 1,
    }
    return [(period.name, "queueing", *key, value, None, None) for key, value in stated.items()]


def _curve(period: EvaluatedPeriod, used: int) -> pl.DataFrame:
    """Up to twice the pallets used or the servers, at every count if those are few."""
    most = 2 * max(used, int(period.network.servers.sum()))
    pallets = np.union1d(np.linspace(1, most, _CURVE_POINTS).round().astype(np.int64), [used])
    rate = throughput_curve(period.network, most)[pallets - 1]
    pieces = rate * period.length * period.pieces_per_pallet
    return pl.DataFrame({"period": period.name, "pallets": pallets, "throughput": pieces, "flow_time": pallets / rate})


def _confirmed_flows(context: Context, period: EvaluatedPeriod) -> list[PalletFlow]:
    """The simulation's pallets must bring each station the work that it has in the network, which has been checked."""
    flows, network = read_flows(context, period), period.network
    work = sum(flow.work(len(network.work)) for flow in flows)
    if not np.allclose(work, network.work * period.pallets, rtol=TOLERANCE, atol=0):
        raise CheckFailed(f"The simulated pallets of period {period.name} do not add up to the work in routes.")
    return flows


def _simulated(context: Context, periods: list[EvaluatedPeriod], used: list[int]) -> tuple[list[Row], bool]:
    """The rows, and whether every replication ran. Periods take turns, so that a time limit costs each alike."""
    from cellwright.solvers.evaluation.simulation import confidence, simulate

    settings, limits = context.settings.evaluation, context.limits
    exponential = settings.times == "exponential"
    flows = [_confirmed_flows(context, period) for period in periods]
    runs: list[list[Figures]] = [[] for _ in periods]
    seeds = np.random.SeedSequence(limits.seed).generate_state(settings.replications).tolist()
    for seed in seeds:
        for period, routes, pallets, done in zip(periods, flows, used, runs, strict=True):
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
    reads=("routes", "fleet", "cells", "tandem", "tandem_times", *LOAD_READS, *MOVE_READS, *VEHICLE_READS, *TIME_READS),
    settings=("evaluation", "period_length", "stations", "transport.utilization", *LIMITS),
    writes=("performance", "throughput_curve"),
    run=run,
)
