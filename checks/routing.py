"""Checks and scores the tables `routes`, `fleet` and `costs`. It shares no code with the solvers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import polars as pl

from cellwright.checks import Score
from cellwright.factory.arrays import Floats
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.routes import FLEET

_MOVE = ["period", "part", "position"]
_MOST_OF_A_KIND = 10
_QUANTITY, _LOAD = pl.col("quantity"), pl.col("load")


@dataclass(frozen=True)
class Facts:
    """The plant as routing sees it. A missing limit is infinite, and a missing cost zero."""

    moves: pl.DataFrame  # period, part, position, step, demand, batches, unit_load, kept_cell
    options: pl.DataFrame  # part, step, machine, operation, run_time, setup_time
    loading: pl.DataFrame  # unit, operation
    points: pl.DataFrame  # unit (or station), machine, cell, site, pool, stop, index
    resources: pl.DataFrame  # resource, units, usable, pace, run_cost, startup_cost
    time: Floats  # per trip, by the points' index
    tandem_times: pl.DataFrame  # vehicle, origin, destination, time; empty for free vehicles
    stations: tuple[str, str]
    split: bool | Literal["auto"]
    makespan: float | None
    overhead_cost: float | None
    time_unit: str


def evaluate(facts: Facts, routes: pl.DataFrame, fleet: pl.DataFrame, costs: pl.DataFrame) -> Score:
    rows = _recomputed(facts, routes)
    limits = fleet.join(facts.resources, on="resource", maintain_order="left").rename({"load": "stated_load"})
    totals = _totals(facts, rows, limits)
    checks = (
        _demand_met(facts, rows),
        _pieces_conserved(facts, rows),
        _units_able(rows),
        _splits_allowed(facts, rows),
        _trips_whole(rows),
        _counts_hold(rows, limits),
        _units_have_time(facts, rows, limits),
        _vehicles_have_time(facts, rows, limits),
        _makespan_kept(facts, fleet),
        _sums_stated(rows, totals, costs),
    )
    violations = tuple(violation for check in checks for violation in islice(check, _MOST_OF_A_KIND))
    return Score(math.fsum(totals["cost"]), violations)


def _above(value: pl.Expr, limit: pl.Expr) -> pl.Expr:
    return value > limit * (1 + TOLERANCE) + 1e-9


def _differs(value: pl.Expr, other: pl.Expr) -> pl.Expr:
    return _above(value, other) | _above(other, value)


def _sum(name: str) -> pl.Expr:
    return pl.col(name).sum().round_sig_figs(12)


def _recomputed(facts: Facts, routes: pl.DataFrame) -> pl.DataFrame:
    """The routes with what the plant says of each row, and with `load` on its unit and `travel` for a vehicle."""
    left = facts.points.select(pl.col("unit", "site", "pool", "stop", "index").name.prefix("from_"))
    rows = routes.drop("machine").join(left, on="from_unit", maintain_order="left")
    rows = rows.join(facts.points, on="unit", maintain_order="left")
    rows = rows.join(facts.moves.rename({"step": "due"}), on=_MOVE, how="left", maintain_order="left")
    rows = rows.join(facts.options, on=["part", "step", "machine"], how="left", maintain_order="left")
    loaded = facts.loading.select("unit", "operation", loaded=True)
    rows = rows.join(loaded, on=["unit", "operation"], how="left", maintain_order="left")
    piece_time = pl.col("run_time") + pl.col("setup_time") * pl.col("batches") / pl.col("demand")
    per_trip = pl.Series(facts.time[rows["from_index"].to_numpy(), rows["index"].to_numpy()])
    return rows.with_columns(load=(_QUANTITY * piece_time).fill_null(0), travel=pl.col("trips") * per_trip)


def _totals(facts: Facts, rows: pl.DataFrame, limits: pl.DataFrame) -> pl.DataFrame:
    """(period, item, cost)."""
    rates = dict(facts.resources.select("resource", "run_cost").iter_rows())
    rate = pl.col("machine").replace_strict(rates, default=0.0, return_dtype=pl.Float64)
    running = rows.select("period", processing=_LOAD * rate, travel=pl.col("travel") * rates[FLEET])
    standing = limits.group_by("period").agg(
        startup=(pl.col("count") * pl.col("startup_cost")).sort().sum(),
        overhead=pl.col("makespan").max() * (facts.overhead_cost or 0.0),
    )
    items = running.group_by("period").agg(_sum("processing"), _sum("travel")).join(standing, on="period")
    return items.unpivot(index="period", variable_name="item", value_name="cost")


def _place(row: dict[str, object]) -> str:
    return f"{row['part']}, move {row['position']}, period {row['period']}"


def _listed(wrong: pl.LazyFrame, *ties: str) -> Iterator[dict[str, Any]]:
    """The rows by move. Polars answers a lazy query on many groups far sooner, but in no set order."""
    return sort_rows(wrong.collect(), [*_MOVE, *ties]).iter_rows(named=True)


def _demand_met(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    arrivals = rows.lazy().filter(pl.col("step").eq_missing(pl.col("due"))).group_by(_MOVE).agg(_QUANTITY.sort().sum())
    moves = facts.moves.lazy().join(arrivals, on=_MOVE, how="full", coalesce=True)
    moves = moves.with_columns(pl.col("quantity", "demand").fill_null(0.0))
    for row in _listed(moves.filter(_differs(_QUANTITY, pl.col("demand")))):
        cure = f"The route carries {figure(row['quantity'])} pieces: make that {figure(row['demand'])}, the demand."
        yield Violation("demand", _place(row), row["demand"] - row["quantity"], cure)


def _pieces_conserved(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    """Pieces start at the input station, leave each unit as they came, and end at the output station."""
    position, last, moves = pl.col("position"), pl.col("step").is_null(), rows.lazy()
    flows = pl.concat(
        [
            moves.filter(~last | (pl.col("unit") != facts.stations[1])).select(*_MOVE, "index", "quantity", "demand"),
            moves.filter((position > 1) | (pl.col("from_unit") != facts.stations[0])).select(
                "period", "part", position - 1, pl.col("from_index").alias("index"), -_QUANTITY, "demand"
            ),
        ]
    )
    balance = flows.group_by(*_MOVE, "index").agg(_QUANTITY.sort().sum(), pl.col("demand").max())
    for row in _listed(balance.filter(_QUANTITY.abs() > TOLERANCE * pl.col("demand").fill_null(0)), "index"):
        unit, amount = facts.points["unit"][row["index"]], abs(row["quantity"])
        cure = f"The pieces that reach {unit} and those that leave it differ by {figure(amount)}: make them equal."
        yield Violation("route", _place(row), amount, cure)


def _units_able(rows: pl.DataFrame) -> Iterator[Violation]:
    is_step = pl.col("step").is_not_null()
    for row in rows.filter(is_step, pl.col("loaded").is_null()).iter_rows(named=True):
        cure = f"{row['unit']} is not loaded for step {row['step']}: choose a unit that is."
        yield Violation("loading", _place(row), row["quantity"], cure)
    for row in rows.filter(is_step, pl.col("cell") != pl.col("kept_cell")).iter_rows(named=True):
        cure = f"Step {row['step']} belongs to cell {row['kept_cell']}: choose a unit there, not {row['unit']}."
        yield Violation("cell", _place(row), row["quantity"], cure)


def _splits_allowed(facts: Facts, rows: pl.DataFrame) -> Iterator[Violation]:
    if facts.split is False:
        pools = rows.group_by(_MOVE, maintain_order=True).agg(pl.col("pool").n_unique())
        for row in pools.filter(pl.col("pool") > 1).iter_rows(named=True):
            cure = f"The step is split between {row['pool']} pools: set routing.split to true, or keep to one."
            yield Violation("split", _place(row), row["pool"] - 1, cure)
    if facts.split is True:
        branches = rows.group_by(*_MOVE, "from_pool", "pool", maintain_order=True)
        fraction = (_QUANTITY - _QUANTITY.round()).abs() > TOLERANCE * pl.col("demand")
        broken = branches.agg(_QUANTITY.sum(), pl.first("demand")).filter(fraction & (pl.col("demand") % 1 == 0))
        for row in broken.iter_rows(named=True):
            cure = f"A branch carries {row['quantity']:g} pieces: make that whole, or set routing.split to auto."
            yield Violation("split", _place(row), row["quantity"] % 1, cure)


def _trips_whole(rows: pl.DataFrame) -> Iterator[Violation]:
    trips, loads = pl.col("trips"), pl.col("loads")
    branch = [*_MOVE, "from_stop", "stop"]
    branches = rows.lazy().with_columns(loads=_QUANTITY / pl.col("unit_load"))
    branches = branches.group_by(branch).agg(trips.sort().sum(), loads.sort().sum())
    wrong = _above(loads, trips) | _above(trips, loads + 1 - 1e-9) | _differs(trips, trips.round())
    for row in _listed(branches.filter(wrong), "from_stop", "stop"):
        cure = f"{figure(row['loads'])} unit loads take {math.ceil(row['loads'])} trips, not {figure(row['trips'])}."
        yield Violation("trips", _place(row), row["loads"] - row["trips"], cure)


def _counts_hold(rows: pl.DataFrame, limits: pl.DataFrame) -> Iterator[Violation]:
    for row in limits.filter(pl.col("count") > pl.col("units")).iter_rows(named=True):
        count, units, resource = row["count"], int(row["units"]), row["resource"]
        more = f"set transport.max_vehicles to {count}" if resource == FLEET else f"set its owned to {count}"
        cure = f"The fleet switches on {count} of {resource}, and there are {units}: {more}, or lower the count."
        yield Violation("fleet", f"{resource}, period {row['period']}", count - units, cure)
    working = rows.select("period", "unit", resource="machine").drop_nulls().group_by("period", "resource")
    used = working.agg(used=pl.col("unit").n_unique()).join(limits, on=["period", "resource"], how="left")
    used = used.with_columns(pl.col("count").fill_null(0)).filter(pl.col("used") > pl.col("count"))
    for row in used.sort("period", "resource").iter_rows(named=True):
        cure = f"The routes use {row['used']} of {row['resource']}: raise its count in given/fleet to that."
        yield Violation("fleet", f"{row['resource']}, period {row['period']}", row["used"] - row["count"], cure)


def _within_makespan() -> pl.Expr:
    return pl.min_horizontal("usable", pl.col("makespan") / pl.col("pace"))


def _units_have_time(facts: Facts, rows: pl.DataFrame, limits: pl.DataFrame) -> Iterator[Violation]:
    units = rows.group_by("period", "unit", resource="machine", maintain_order=True).agg(_sum("load"))
    units = units.join(limits, on=["period", "resource"], maintain_order="left").with_columns(room=_within_makespan())
    late = units.filter(_above(_LOAD, pl.col("room"))).group_by("period", "resource", maintain_order=True)
    short = late.agg((_LOAD - pl.col("room")).sum().alias("lack"), _LOAD.max(), pl.first("usable", "pace"))
    for row in short.iter_rows(named=True):
        lack = f"{row['resource']} needs {figure(row['lack'])} {facts.time_unit} more: move that work elsewhere, or"
        where = f"{row['resource']}, period {row['period']}"
        if row["load"] > row["usable"] * (1 + TOLERANCE):
            cure = f"{lack} raise its capacity x utilization to {math.ceil(row['load'])}."
            yield Violation("capacity", where, row["lack"], cure)
        else:
            cure = f"{lack} set the makespan to {math.ceil(row['load'] * row['pace'])}."
            yield Violation("makespan", where, row["lack"], cure)


def _vehicles_have_time(facts: Facts, rows: pl.DataFrame, limits: pl.DataFrame) -> Iterator[Violation]:
    limit = limits.filter(resource=FLEET).select("period", "count", room=_within_makespan())
    if facts.tandem_times.is_empty():
        loads = rows.group_by("period").agg(load=_sum("travel")).with_columns(vehicle=pl.lit("The fleet"))
    else:
        legs = rows.join(facts.tandem_times, left_on=["from_site", "site"], right_on=["origin", "destination"])
        loads = legs.group_by("period", "vehicle").agg(load=(pl.col("trips") * pl.col("time")).sort().sum())
        limit = limit.with_columns(count=1)
    loads = loads.join(limit, on="period", how="left").with_columns(pl.col("count", "room").fill_null(0))
    for row in loads.filter(_above(_LOAD, pl.col("count") * pl.col("room"))).sort(pl.all()).iter_rows(named=True):
        lack = row["load"] - row["count"] * row["room"]
        if facts.tandem_times.is_empty() and row["room"]:
            change = f"allow {math.ceil(row['load'] / row['room'])} vehicles (transport.max_vehicles, given/fleet)"
        else:
            change = f"give a vehicle {math.ceil(row['load'])} of usable time (transport.capacity, routing.makespan)"
        cure = f"{row['vehicle']} needs {figure(lack)} {facts.time_unit} more: {change}."
        yield Violation("vehicles", f"period {row['period']}", lack, cure)


def _makespan_kept(facts: Facts, fleet: pl.DataFrame) -> Iterator[Violation]:
    spans = fleet.group_by("period", maintain_order=True).agg(pl.col("makespan").max())
    for period, makespan in spans.filter(_above(pl.col("makespan"), pl.lit(facts.makespan or math.inf))).iter_rows():
        cure = f"The plan takes {figure(makespan)} {facts.time_unit}: set routing.makespan to {math.ceil(makespan)}."
        yield Violation("makespan", f"period {period}", makespan - (facts.makespan or 0), cure)


def _sums_stated(rows: pl.DataFrame, totals: pl.DataFrame, costs: pl.DataFrame) -> Iterator[Violation]:
    wrong = _differs(pl.col("work_time"), _LOAD) | _differs(pl.col("travel_time"), pl.col("travel"))
    for row in rows.filter(wrong).iter_rows(named=True):
        cure = f"The row's work and travel times are {figure(row['load'])} and {figure(row['travel'])}."
        yield Violation("times", _place(row), row["load"] - row["work_time"], cure)
    stated = totals.join(costs, on=["period", "item"], how="left").with_columns(pl.col("cost_right").fill_null(0))
    for period, item, cost, claim in stated.filter(_differs(pl.col("cost"), pl.col("cost_right"))).iter_rows():
        yield Violation("costs", f"{item}, period {period}", cost - claim, f"The cost is {figure(cost)}.")
