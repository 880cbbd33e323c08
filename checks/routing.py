"""Checks and scores the tables `routes`, `fleet` and `costs` against the plant's own."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.facts import able_units, above, confirmed_loads, confirmed_moves, differs, step_time
from cellwright.checks.setups import with_whole_setups
from cellwright.checks.time import confirmed_resources, overtime_for
from cellwright.checks.travel import confirmed_busy_time, confirmed_travel
from cellwright.factory.arrays import Floats
from cellwright.factory.demand import LOT, LOT_STEP, SETUP_KEY, periods
from cellwright.factory.queues import design_queues
from cellwright.factory.resources import capacity_cure
from cellwright.factory.steps import STEP
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.sums import total

_MOVE = [*LOT, "position"]
_RESOURCE = ["period", "resource"]
_MOST_OF_A_KIND = 10
_QUANTITY, _LOAD = pl.col("quantity"), pl.col("load")


def evaluate(
    plant: PlantView,
    routes: pl.DataFrame,
    fleet: pl.DataFrame,
    costs: pl.DataFrame,
    shared_setups: pl.DataFrame | None = None,
) -> Score:
    """The cost of these routes with this fleet, each limit that they break, and each figure that they misstate.

    The (period, unit) of `shared_setups` pay for setups in proportion to their pieces, as the run has stated.
    """
    tandem, moves = plant["tandem_times"].drop_nulls("vehicle"), _moves_due(plant)
    rates = confirmed_resources(plant, tandem["vehicle"].n_unique(), periods(plant))
    rows = with_whole_setups(plant, _recomputed(plant, routes, moves), shared_setups)
    units = rows.group_by("period", "unit", resource="machine", maintain_order=True).agg(total("load")).drop_nulls()
    limits, vehicles = _limits(fleet, rates, units), _vehicle_loads(rows, tandem)
    totals = _totals(plant, rows, limits, rates)
    return _score(
        totals,
        _demand_met(rows, moves),
        _shares_conserved(plant, rows),
        _ends_reached(plant, rows),
        _units_able(plant, rows),
        _splits_allowed(plant, rows),
        _trips_whole(rows),
        _counts_hold(units, limits),
        _units_have_time(plant, units, limits),
        _vehicles_have_time(plant, vehicles, limits, shared=tandem.is_empty()),
        _makespan_kept(plant, fleet),
        _queues_even(plant, rows, limits),
        _misstated("times", rows, _MOVE, work_time="load"),
        _misstated("times", _between_queues(rows), _MOVE, travel_time="travel", distance="way"),
        _sums_stated(pl.concat([units, vehicles], how="diagonal"), limits, totals, costs),
    )


def evaluate_chart(plant: PlantView, fleet: pl.DataFrame, costs: pl.DataFrame) -> Score:
    """`evaluate` for the vehicles of a from-to chart. A machine's trip takes the mean time over its units."""
    ways, rates = confirmed_travel(plant), confirmed_resources(plant, 0, fleet["period"])
    time, points = confirmed_busy_time(plant, ways), {name: [index] for name, index in ways.index.items()}
    for unit, machine in plant["units"].iter_rows():
        points.setdefault(machine, []).append(ways.index[unit])
    chart = plant["input.flows"]["origin", "destination", "trips"].rows()
    load = math.fsum(trips * time[np.ix_(points[a], points[b])].mean() for a, b, trips in chart)
    rows = fleet.select("period", machine=pl.lit(None, pl.String), load=0.0, travel=load)
    vehicles = _vehicle_loads(rows, pl.DataFrame())
    limits = _limits(fleet, rates, vehicles)
    totals = _totals(plant, rows, limits, rates)
    in_time = _vehicles_have_time(plant, vehicles, limits, shared=True)
    return _score(totals, _sums_stated(vehicles, limits, totals, costs), in_time)


def _score(totals: pl.DataFrame, *checks: Iterable[Violation]) -> Score:
    violations = tuple(violation for check in checks for violation in islice(check, _MOST_OF_A_KIND))
    return Score(math.fsum(totals["cost"]), violations)


def _moves_due(plant: PlantView) -> pl.DataFrame:
    """(period, part, position, due, pieces, batches, demand, unit_load, last): the moves that the routes must make.

    The move to the step `due` brings that step's `pieces`, in the unit load of the step before. The move to outside
    steps has no step, nor has the `last`, which brings the part's `demand`. An infinite unit load needs no trip.
    """
    steps = confirmed_moves(plant).lazy().rename({"quantity": "pieces"})
    steps = steps.update(plant["sequences"].lazy().select(*LOT_STEP, "position"), on=LOT_STEP)
    goes_out = pl.col("sent_out").is_not_null().cast(pl.Int64)
    steps = steps.with_columns(pl.col("position") + goes_out.cum_sum().over(LOT, order_by="position") - goes_out)
    outside = steps.drop_nulls("sent_out").select(*LOT, pl.col("position") + 1, "unit_load", pieces="sent_out")
    stops = pl.concat(
        [steps.select(*LOT_STEP, "position", "unit_load", "batches", "pieces", "trips_in"), outside], how="diagonal"
    )
    leaving = stops.select(*LOT, pl.col("position") + 1, "unit_load")
    lots = plant["demand"].lazy().join(plant["input.parts"].lazy(), on="part", how="left")
    lots = lots.select(*LOT, demand="quantity", first_load=pl.coalesce("unit_load", "batch_size", 1.0))
    moves = stops.drop("unit_load").join(leaving, on=_MOVE, how="full", coalesce=True).join(lots, on=LOT)
    unit_load = pl.coalesce("unit_load", pl.when(trips_in=0).then(math.inf).otherwise("first_load"))
    pieces, last = pl.coalesce("pieces", "demand"), pl.col("pieces").is_null()
    return moves.select(*_MOVE, pieces, "batches", "demand", unit_load, due="step", last=last).collect()


def _points(plant: PlantView, names: Iterable[str], by_machine: bool) -> pl.DataFrame:
    """(index, unit, machine, cell, site, pool, stop) of these units and stations. Pools and stops are numbered."""
    points = pl.DataFrame({"unit": names}).with_row_index("index")
    cells = plant["queues" if plant["queues"].height else "cells"]["unit", "cell"]
    for table, key in ((plant["units"], "unit"), (cells, "unit"), (plant["tandem"]["cell", "site"], "cell")):
        points = points.join(table, on=key, how="left")
    station = pl.when(pl.col("machine").is_null()).then("unit")
    pool, site = pl.struct(station, "machine", *([] if by_machine else ["cell"])), pl.coalesce(station, "site")
    stop = pl.struct(site) if plant["tandem"].height else pool
    return points.with_columns(site=site, pool=pool.rank("dense"), stop=stop.rank("dense"))


def _recomputed(plant: PlantView, routes: pl.DataFrame, moves: pl.DataFrame) -> pl.DataFrame:
    """The routes with what the plant says of each row: its move, its two points, and its times if its unit is able.

    `load` is its time on the unit, and `travel` and `way` are its trips' vehicle time and distance, at the means over
    the units of its two queues. Those are numbered `from_line` and `line`.
    """
    ways = confirmed_travel(plant)
    points = _points(plant, ways.points, ways.by_machine)
    left = points.select(pl.col("unit", "site", "pool", "stop", "index").name.prefix("from_"))
    # This confirms the times of `able_units`, which has no row for each period and is so much quicker to join.
    confirmed_loads(plant)
    able = able_units(plant).select(*STEP, "unit", "run_time", "setup_time", "charge_size", "charge_time")
    rows = routes.drop("machine").join(left, on="from_unit", maintain_order="left")
    rows = rows.join(points, on="unit", maintain_order="left").join(moves, on=_MOVE, how="left", maintain_order="left")
    rows = rows.join(able, on=[*STEP, "unit"], how="left", maintain_order="left")
    if not plant["setups"].is_empty():
        rows = rows.update(plant["setups"].rename({"setups": "batches"}), on=SETUP_KEY)
    piece_time = step_time(pl.col("pieces")) / pl.col("pieces")
    matrices = confirmed_busy_time(plant, ways), ways.distance
    means = (_with_means(of_period, *matrices) for of_period in rows.partition_by("period", maintain_order=True))
    return pl.concat(means).with_columns(load=(_QUANTITY * piece_time).fill_null(0))


def _with_means(rows: pl.DataFrame, time: Floats, distance: Floats) -> pl.DataFrame:
    """One period's rows with (from_line, line, travel, way). A point outside any queue is a line of its own."""
    line = np.arange(len(time))
    for points in rows.drop_nulls("queue").group_by("queue").agg(pl.col("index").unique())["index"]:
        line[points] = min(points)
    heads, line = np.unique(line, return_inverse=True)
    shares = (line == np.arange(len(heads))[:, None]) / np.bincount(line)[:, None]
    ends, trips = (line[rows["from_index"].to_numpy()], line[rows["index"].to_numpy()]), pl.col("trips")
    each, way, gaps = (shares @ matrix @ shares.T for matrix in (time, np.nan_to_num(distance), np.isnan(distance)))
    way = pl.Series(np.where(gaps, np.nan, way)[ends], nan_to_null=True)
    return rows.with_columns(from_line=ends[0], line=ends[1], travel=trips * pl.Series(each[ends]), way=trips * way)


def _between_queues(rows: pl.DataFrame) -> pl.DataFrame:
    """The travel of each move between two queues, as stated and as due."""
    known = (pl.when(pl.count(name) > 0).then(pl.sum(name)) for name in ("distance", "way"))
    return rows.lazy().group_by(*_MOVE, "from_line", "line").agg(pl.sum("travel_time", "travel"), *known).collect()


def _queues_even(plant: PlantView, rows: pl.DataFrame, limits: pl.DataFrame) -> Iterator[Violation]:
    """A queue's units have equal work. None is left out, unless a start-up cost or given/fleet switches it off."""
    units = rows.drop_nulls("queue").group_by("period", "queue", "unit", resource="machine").agg(_LOAD.sum())
    queues = units.group_by(*_RESOURCE, "queue").agg(least=_LOAD.min(), most=_LOAD.max(), working=pl.len())
    queues = queues.join(design_queues(plant).group_by("queue").len("members"), on="queue", how="left")
    always_on = limits.filter(
        pl.col("startup_cost") == 0, ~pl.col("resource").is_in(plant["given.fleet"]["resource"].implode())
    )
    # given/routes may take a unit out of its queue, and a step without a time may be dealt to any unit.
    complete = pl.col("resource").is_in(always_on["resource"].implode()) & plant["given.routes"].is_empty()
    idle = complete & (pl.col("working") < pl.col("members")) & (pl.col("most") > 0)
    uneven = queues.filter(differs(pl.col("least"), pl.col("most")) | idle)
    for row in sort_rows(uneven, ["period", "queue"]).iter_rows(named=True):
        cure = f"The units of queue {row['queue']} must share its work evenly."
        yield Violation("queue", f"{row['queue']}, period {row['period']}", row["most"] - row["least"], cure)


def _limits(fleet: pl.DataFrame, rates: pl.DataFrame, units: pl.DataFrame) -> pl.DataFrame:
    """The fleet with its resources' facts, and `room`: one unit's usable time within the makespan.

    Overtime needs the regular time `in_full` within that. `worked` is what the loads of these `units` take.
    """
    limits = fleet.join(rates, on=_RESOURCE, maintain_order="left").rename({"load": "stated_load"})
    room = pl.min_horizontal("usable", pl.col("makespan") / pl.col("pace"))
    limits = limits.with_columns(room=room, in_full=~above(pl.col("usable"), room))
    overtime = overtime_for(_LOAD).filter("in_full").sort().sum()
    worked = units.join(limits, on=_RESOURCE).group_by(_RESOURCE).agg(worked=overtime)
    limits = limits.join(worked, on=_RESOURCE, how="left", maintain_order="left")
    return limits.with_columns(pl.col("worked").fill_null(0.0))


def _totals(plant: PlantView, rows: pl.DataFrame, limits: pl.DataFrame, rates: pl.DataFrame) -> pl.DataFrame:
    """(period, item, cost)."""
    run_cost = dict(rates.select("resource", "run_cost").iter_rows())
    rate = pl.col("machine").replace_strict(run_cost, default=0.0, return_dtype=pl.Float64)
    running = rows.select("period", processing=_LOAD * rate, travel=pl.col("travel") * run_cost[FLEET])
    startup = (pl.col("count") * pl.col("startup_cost")).sort().sum()
    overhead = pl.col("makespan").max() * (plant.settings.routing.overhead_cost or 0.0)
    overtime = (pl.col("worked") * pl.col("overtime_cost")).sort().sum()
    standing = limits.group_by("period").agg(startup=startup, overhead=overhead, overtime=overtime)
    items = running.group_by("period").agg(total("processing"), total("travel")).join(standing, on="period")
    return items.unpivot(index="period", variable_name="item", value_name="cost")


def _vehicle_loads(rows: pl.DataFrame, tandem: pl.DataFrame) -> pl.DataFrame:
    """(period, vehicle, load, resource): each tandem vehicle's busy time, or else that of all vehicles together."""
    if tandem.is_empty():
        loads = rows.group_by("period", vehicle=pl.lit("The fleet")).agg(load=total("travel"))
    else:
        legs = rows.join(tandem, left_on=["from_site", "site"], right_on=["origin", "destination"])
        loads = legs.group_by("period", "vehicle").agg(load=(pl.col("trips") * pl.col("time")).sort().sum())
    return loads.with_columns(resource=pl.lit(FLEET))


def _place(row: dict[str, object]) -> str:
    return f"{row['part']}, move {row['position']}, period {row['period']}"


def _listed(wrong: pl.LazyFrame, *ties: str) -> Iterator[dict[str, Any]]:
    """The rows by move. Polars answers a lazy query on many groups far sooner, but in no set order."""
    return sort_rows(wrong.collect(), [*_MOVE, *ties]).iter_rows(named=True)


def _demand_met(rows: pl.DataFrame, moves: pl.DataFrame) -> Iterator[Violation]:
    """Each move that is due brings its pieces, and there is no other."""
    arrivals = rows.lazy().filter(pl.col("step").eq_missing(pl.col("due"))).group_by(_MOVE).agg(_QUANTITY.sum())
    both = moves.lazy().join(arrivals, on=_MOVE, how="full", coalesce=True)
    both = both.with_columns(pl.col("quantity", "pieces").fill_null(0.0))
    for row in _listed(both.filter(differs(_QUANTITY, pl.col("pieces")))):
        cure = f"The route carries {figure(row['quantity'])} pieces: make that {figure(row['pieces'])}, the demand."
        yield Violation("demand", _place(row), row["pieces"] - row["quantity"], cure)


def _finished() -> pl.Expr:
    """A row's share of its move, in the pieces that reach the output station."""
    return _QUANTITY * (pl.col("demand") / pl.col("pieces"))


def _shares_conserved(plant: PlantView, rows: pl.DataFrame) -> Iterator[Violation]:
    """A part starts at the input station, or an assembly on its unit, and leaves each unit in the share that came.

    What goes out for a step comes back by the input station.
    """
    position, stations, moves = pl.col("position"), plant.settings.stations, rows.lazy().with_columns(_finished())
    gone_out = pl.col("step").is_null() & (pl.col("unit") == stations.output)
    arriving = moves.filter(~pl.col("last").fill_null(False))
    arriving = arriving.with_columns(unit=pl.when(gone_out).then(pl.lit(stations.input)).otherwise("unit"))
    start = pl.when(unit_load=math.inf).then("unit").otherwise(pl.lit(stations.input))
    leaving = moves.filter((position > 1) | (pl.col("from_unit") != start))
    leaving = leaving.with_columns(position - 1, -_QUANTITY, unit="from_unit")
    at_units = pl.concat([arriving, leaving]).group_by(*_MOVE, "unit")
    balance = at_units.agg(_QUANTITY.sum(), pl.max("demand"))
    for row in _listed(balance.filter(_QUANTITY.abs() > TOLERANCE * pl.col("demand").fill_null(0)), "unit"):
        unit, amount = row["unit"], abs(row["quantity"])
        cure = f"The pieces that reach {unit} and those that leave it differ by {figure(amount)}: make them equal."
        yield Violation("route", _place(row), amount, cure)


def _ends_reached(plant: PlantView, rows: pl.DataFrame) -> Iterator[Violation]:
    """Each queue gets the components for its share of the step that consumes them. All else goes to the output."""
    output, moves = plant.settings.stations.output, rows.lazy().with_columns(place=pl.coalesce("queue", "unit"))
    taken = moves.select("period", "step", "place", product="part", share=_QUANTITY / pl.col("pieces"))
    used = plant["deliveries"].lazy().join(taken, on=["period", "product", "step"])
    used = used.select(*LOT, "place", -_QUANTITY * pl.col("share"))
    arrived = moves.filter(pl.col("step").is_null(), pl.col("unit") != output).select(*LOT, "place", "quantity")
    balance = pl.concat([arrived, used]).group_by(*LOT, "place").agg(_QUANTITY.sum(), scale=_QUANTITY.abs().sum())
    wrong = balance.filter(_QUANTITY.abs() > 10 * TOLERANCE * pl.col("scale")).collect()
    for period, part, place, excess, _ in sort_rows(wrong, [*LOT, "place"]).iter_rows():
        cure = f"The pieces that reach {place} and those that it consumes differ by {figure(abs(excess))}."
        yield Violation("route", f"{part}, period {period}", abs(excess), f"{cure} Send the rest to {output}.")


def _units_able(plant: PlantView, rows: pl.DataFrame) -> Iterator[Violation]:
    """Each step is done on a unit that is loaded for it, and in the cell that the tandem stage gave it."""
    for row in rows.filter(pl.col("step").is_not_null(), pl.col("run_time").is_null()).iter_rows(named=True):
        cure = f"{row['unit']} is not loaded for step {row['step']}: choose a unit that is."
        yield Violation("loading", _place(row), row["quantity"], cure)
    if not plant["tandem"].is_empty():
        cells = plant["allocation"].join(plant["cells"], on="unit", maintain_order="left")
        kept = rows.join(cells.group_by(LOT_STEP).agg(kept_cell=pl.first("cell")), on=LOT_STEP, maintain_order="left")
        for row in kept.filter(pl.col("cell") != pl.col("kept_cell")).iter_rows(named=True):
            cure = f"Step {row['step']} belongs to cell {row['kept_cell']}: choose a unit there, not {row['unit']}."
            yield Violation("cell", _place(row), row["quantity"], cure)


def _splits_allowed(plant: PlantView, rows: pl.DataFrame) -> Iterator[Violation]:
    """A step keeps to one pool, or to whole finished pieces, where `routing.split` says so."""
    rows = rows.join(plant["deliveries"].select(*LOT, last=True), on=[*LOT, "last"], how="anti", maintain_order="left")
    if plant.settings.routing.split is False:
        pools = rows.group_by(_MOVE, maintain_order=True).agg(pl.col("pool").n_unique())
        for row in pools.filter(pl.col("pool") > 1).iter_rows(named=True):
            cure = f"The step is split between {row['pool']} pools: set routing.split to true, or keep to one."
            yield Violation("split", _place(row), row["pool"] - 1, cure)
    if plant.settings.routing.split is True:
        branches = rows.with_columns(_finished()).group_by(*_MOVE, "from_pool", "pool", maintain_order=True)
        fraction = (_QUANTITY - _QUANTITY.round()).abs() > TOLERANCE * pl.col("demand")
        broken = branches.agg(_QUANTITY.sum(), pl.first("demand")).filter(fraction & (pl.col("demand") % 1 == 0))
        for row in broken.iter_rows(named=True):
            cure = f"A branch carries {row['quantity']:g} pieces: make that whole, or set routing.split to auto."
            yield Violation("split", _place(row), row["quantity"] % 1, cure)


def _trips_whole(rows: pl.DataFrame) -> Iterator[Violation]:
    """Each branch between two stops makes the fewest whole trips that carry its pieces."""
    trips, loads = pl.col("trips"), pl.col("loads")
    branches = rows.lazy().with_columns(loads=_QUANTITY / pl.col("unit_load"))
    branches = branches.group_by(*_MOVE, "from_stop", "stop").agg(trips.sum(), loads.sum())
    wrong = above(loads, trips) | above(trips, loads + 1 - 1e-9) | differs(trips, trips.round())
    for row in _listed(branches.filter(wrong), "from_stop", "stop"):
        cure = f"{figure(row['loads'])} unit loads take {math.ceil(row['loads'])} trips, not {figure(row['trips'])}."
        yield Violation("trips", _place(row), row["loads"] - row["trips"], cure)


def _counts_hold(units: pl.DataFrame, limits: pl.DataFrame) -> Iterator[Violation]:
    """No more units are on than there are, and no more work than are on."""
    for row in limits.filter(pl.col("count") > pl.col("units")).iter_rows(named=True):
        count, owned, resource = row["count"], int(row["units"]), row["resource"]
        more = f"set {'transport.max_vehicles' if row['kind'] == 'vehicle' else 'its owned'} to {count}"
        cure = f"The fleet switches on {count} of {resource}, and there are {owned}: {more}, or lower the count."
        yield Violation("fleet", f"{resource}, period {row['period']}", count - owned, cure)
    used = units.group_by(_RESOURCE).agg(used=pl.len()).join(limits, on=_RESOURCE, how="left")
    used = used.with_columns(pl.col("count").fill_null(0)).filter(pl.col("used") > pl.col("count"))
    for row in used.sort(_RESOURCE).iter_rows(named=True):
        cure = f"The routes use {row['used']} of {row['resource']}: raise its count in given/fleet to that."
        yield Violation("fleet", f"{row['resource']}, period {row['period']}", row["used"] - row["count"], cure)


def _units_have_time(plant: PlantView, units: pl.DataFrame, limits: pl.DataFrame) -> Iterator[Violation]:
    offered = pl.col("overtime") * pl.col("share")
    most = pl.col("room") + offered * pl.col("in_full")
    late = units.join(limits, on=_RESOURCE, maintain_order="left").filter(above(_LOAD, most))
    lack = (_LOAD - most).sum().alias("lack")
    short = late.group_by(_RESOURCE, maintain_order=True).agg(
        lack, _LOAD.max(), pl.first("usable", "pace"), full=(pl.col("usable") + offered).first()
    )
    for period, resource, lacking, load, usable, pace, full in short.iter_rows():
        needs = f"{resource} needs {figure(lacking)} {plant.settings.time_unit} more: move that work elsewhere, or"
        if load > full * (1 + TOLERANCE):
            needed = pl.DataFrame({"period": [period], "machine": resource, "needed": load})
            limit, cure = "capacity", f"{needs} set {capacity_cure(plant, needed)}."
        else:
            limit, cure = "makespan", f"{needs} set the makespan to {math.ceil(min(load, usable) * pace)}."
        yield Violation(limit, f"{resource}, period {period}", lacking, cure)


def _vehicles_have_time(
    plant: PlantView, loads: pl.DataFrame, limits: pl.DataFrame, *, shared: bool
) -> Iterator[Violation]:
    """A load is `shared` by the whole fleet, or is one tandem vehicle's."""
    both = loads.join(limits, on=_RESOURCE, how="left").with_columns(pl.col("count", "room").fill_null(0))
    both = both.select("period", "vehicle", "load", "room", time=pl.col("room") * (pl.col("count") if shared else 1))
    for period, vehicle, load, room, time in sorted(both.filter(above(_LOAD, pl.col("time"))).rows()):
        if shared and room:
            change = f"allow {math.ceil(load / room)} vehicles (transport.max_vehicles, given/fleet)"
        else:
            change = f"give a vehicle {math.ceil(load)} of usable time (transport.capacity, routing.makespan)"
        cure = f"{vehicle} needs {figure(load - time)} {plant.settings.time_unit} more: {change}."
        yield Violation("vehicles", f"period {period}", load - time, cure)


def _makespan_kept(plant: PlantView, fleet: pl.DataFrame) -> Iterator[Violation]:
    limit, unit = plant.settings.routing.makespan or math.inf, plant.settings.time_unit
    spans = fleet.group_by("period", maintain_order=True).agg(pl.col("makespan").max())
    for period, makespan in spans.filter(above(pl.col("makespan"), pl.lit(limit))).iter_rows():
        cure = f"The plan takes {figure(makespan)} {unit}: set routing.makespan to {math.ceil(makespan)}."
        yield Violation("makespan", f"period {period}", makespan - limit, cure)


def _sums_stated(
    loads: pl.DataFrame, limits: pl.DataFrame, totals: pl.DataFrame, costs: pl.DataFrame
) -> Iterator[Violation]:
    """`fleet` has the sums of these (period, resource, load) and its own usable time, and `costs` has the totals."""
    busy = limits.join(loads.group_by(_RESOURCE).agg(_LOAD.sum()), on=_RESOURCE, how="left")
    time = pl.col("count") * pl.col("room") + pl.col("worked") * pl.col("share")
    busy = busy.with_columns(_LOAD.fill_null(0), time=time)
    yield from _misstated("times", busy, _RESOURCE, stated_load="load", available="time")
    items = totals.rename({"cost": "total"}).join(costs, on=["period", "item"], how="left")
    yield from _misstated("costs", items.with_columns(pl.col("cost").fill_null(0)), ["period", "item"], cost="total")


def _misstated(limit: str, rows: pl.DataFrame, key: list[str], **due: str) -> Iterator[Violation]:
    """`due` names, for each column to check, the column that it must equal. Null equals only null."""
    wrong = [differs(pl.col(name).fill_null(math.inf), pl.col(own).fill_null(math.inf)) for name, own in due.items()]
    for row in rows.filter(pl.any_horizontal(wrong)).iter_rows(named=True):
        amount = max(abs((row[own] or 0) - (row[name] or 0)) for name, own in due.items())
        cure = " ".join(f"Its {name} comes to {row[own]}, and the table has {row[name]}." for name, own in due.items())
        yield Violation(limit, ", ".join(f"{column} {row[column]}" for column in key), amount, cure)
