"""An itinerary and the plant's facts as the solver's open network."""

import math
from dataclasses import dataclass
from typing import TypeVar, get_type_hints

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, Floats, Ints, numbers
from cellwright.factory.assembly import shipped
from cellwright.factory.crews import crews
from cellwright.factory.demand import LOAD_READS, LOT, LOT_STEP, step_loads, whole_loads
from cellwright.factory.resources import (
    TIME_READS,
    TIME_SETTINGS,
    VEHICLE_READS,
    overtime_worked,
    period_time,
    unit_times,
    vehicle_time,
)
from cellwright.factory.steps import STEP, route_steps, step_waits
from cellwright.factory.trips import ENDS, MOVE_READS
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.sums import total
from cellwright.solvers.lead_times.problem import Components, Lots, Moves, OpenNetwork, Queues, QueueVisits, Stops
from cellwright.tasks.lead_times.visits import STOP, Itinerary

NETWORK_READS = (
    *LOAD_READS,
    *MOVE_READS,
    *TIME_READS,
    *VEHICLE_READS,
    *(f"input.machines:{column}" for column in ("crew", "attended")),
    "input.crews:size",
    "input.crews:capacity",
    "deliveries",
)
NETWORK_SETTINGS = (
    *TIME_SETTINGS,
    "transport.capacity",
    "transport.utilization",
    "evaluation.times",
    "evaluation.arrival_cv",
)

Arrays = TypeVar("Arrays", Queues, Lots, Stops, QueueVisits, Moves, Components)


@dataclass(frozen=True)
class NamedNetwork:
    """The network, and the names of its rows.

    `queues` has (period, kind, queue, resource), `lots` (period, part), and
    `visits` (period, part, step, machine, queue).
    """

    network: OpenNetwork
    queues: pl.DataFrame
    lots: pl.DataFrame
    visits: pl.DataFrame


def working_time(plant: PlantView, queues: pl.DataFrame) -> pl.Series:
    """One unit's working time in the period, with the overtime that its queue's work takes.

    `queues` are an itinerary's `servers`, with `machine`. Neither `utilization` nor repairs take any of that time.
    """
    times = queues.join(
        unit_times(plant, queues.drop_nulls("machine")), ["period", "machine"], "left", maintain_order="left"
    )
    machines = (pl.col("capacity") + overtime_worked(pl.col("work") / pl.col("servers"))).replace(math.inf, None)
    others = {period: vehicle_time(plant, period).capacity for period in queues["period"].unique()}
    vehicles = pl.when(kind="vehicle").then(pl.col("period").replace_strict(others, return_dtype=pl.Float64))
    return times.select(pl.coalesce(machines, vehicles, period_time(plant))).to_series()


def _routed_setup() -> pl.Expr:
    """A queue that has a share of a step pays whole setups in `routes`, which its share of the batches then bears."""
    setups, stated = pl.col("setups"), pl.col("setup_time")
    usual = pl.col("quantity") * pl.col("run_time") + pl.col("charges") * pl.col("charge_time") + setups * stated
    more = pl.col("work") / pl.col("share") - usual
    return (
        pl.when(more.abs() > usual * 1e-9, stated > 0)
        .then(stated + more / setups)
        .otherwise(stated)
        .alias("setup_time")
    )


def open_network(plant: PlantView, itinerary: Itinerary) -> NamedNetwork:
    """The periods that the itinerary has. The plant must have a period length."""
    length, settings = period_time(plant) or math.nan, plant.settings.evaluation
    queues = _queues(plant, itinerary.servers, length)
    index = queues.select("period", "kind", name="queue", number=pl.int_range(pl.len()))
    times = step_loads(plant).select(
        *LOT_STEP, "machine", "quantity", "run_time", "setup_time", "charge_size", "charge_time", setups="batches"
    )
    visits = itinerary.visits.join(times, on=[*LOT_STEP, "machine"], how="left", maintain_order="left")
    visits = visits.with_columns(stop=pl.struct(STOP).rle_id(), lot=pl.struct(LOT).rle_id())
    lots, stops = _lots(plant, visits), _stops(plant, visits)
    work = visits.drop_nulls("step")
    work = work.with_columns(charges=whole_loads(pl.col("quantity"), pl.col("charge_size"))).with_columns(
        _routed_setup()
    )
    moves = itinerary.moves.join(stops.select(*STOP, "stop", "step"), on=STOP, maintain_order="left")
    moves = moves.with_columns(queue=pl.when(pl.col("step").is_not_null()).then("destination"))
    moves = moves.with_columns(
        *(pl.Series(end, numbers(moves[end], itinerary.places)) for end in ENDS),
        queue=_numbered(moves, "queue", index, "machine"),
        carrier=_numbered(moves, "carrier", index, "vehicle"),
    )
    components = plant["deliveries"].join(lots.select(*LOT, "lot"), on=LOT, maintain_order="left")
    consuming = stops.select("period", "step", "stop", product="part")
    components = components.join(consuming, on=["period", "product", "step"], maintain_order="left")
    periods = lots["period"].unique(maintain_order=True)
    queues = queues.with_columns(crew=_numbered(queues, "crew", index, "crew"))
    network = OpenNetwork(
        length,
        _arrays(Queues, queues.with_columns(period=numbers(queues["period"], periods))),
        _arrays(Lots, lots.with_columns(period=numbers(lots["period"], periods))),
        _arrays(Stops, stops),
        _arrays(QueueVisits, work.with_columns(queue=_numbered(work, "queue", index, "machine"))),
        _arrays(Moves, moves),
        _arrays(Components, components.rename({"quantity": "pieces"})),
        itinerary.empty_time,
        settings.arrival_cv,
        settings.times == "exponential",
    )
    names = queues.select("period", "kind", "queue", "resource")
    return NamedNetwork(network, names, lots.select(LOT), work.select(*LOT_STEP, "machine", "queue"))


def _arrays(kind: type[Arrays], rows: pl.DataFrame) -> Arrays:
    """The columns that a part of the network has as its fields."""
    types = {Ints: np.int64, Floats: np.float64, Flags: np.bool_}
    return kind(**{name: np.array(rows[name].to_numpy(), types[hint]) for name, hint in get_type_hints(kind).items()})


def _numbered(rows: pl.DataFrame, column: str, index: pl.DataFrame, kind: str) -> pl.Series:
    """The number of the queue that each row names, or -1."""
    named = rows.select("period", name=column)
    named = named.join(index.filter(kind=kind), on=["period", "name"], how="left", maintain_order="left")
    return named["number"].fill_null(-1)


def _queues(plant: PlantView, servers: pl.DataFrame, length: float) -> pl.DataFrame:
    """The machines' and the vehicles' queues, and then those of the crews that have a size."""
    queues = servers.with_columns(machine=pl.when(kind="machine").then("resource"))
    queues = queues.with_columns(time=working_time(plant, queues))
    facts = plant["input.machines"].select("machine", "mtbf", "mttr", "crew", "attended")
    queues = queues.join(facts, on="machine", how="left", maintain_order="left")
    people = queues.group_by("period", "crew", maintain_order=True).agg(pl.max("time"))
    people = people.join(crews(plant).drop_nulls("size"), on=["period", "crew"], maintain_order="left")
    # People who each work for less time than their machines take turns, so fewer are there at once.
    together = pl.col("size") * pl.col("capacity")
    present = (together / pl.col("time") * (1 - TOLERANCE)).ceil().fill_nan(0).clip(0, pl.col("size")).cast(pl.Int64)
    people = people.select(
        "period", kind=pl.lit("crew"), queue="crew", resource="crew", servers=present, time=together / present
    )
    working = pl.col("time").fill_nan(0.0) > 0
    return pl.concat([queues, people], how="diagonal_relaxed").with_columns(
        pl.col("mtbf").fill_null(math.inf),
        pl.col("mttr").fill_null(0.0),
        pl.col("attended").fill_null(1.0),
        servers=pl.when(working).then("servers").otherwise(0),
        pace=pl.when(working).then(length / pl.col("time")).otherwise(1.0),
    )


def _lots(plant: PlantView, visits: pl.DataFrame) -> pl.DataFrame:
    """Without a batch size, a part with setups is released once a period, and any other load by load."""
    lots = visits.group_by("lot", *LOT, maintain_order=True).agg(
        started=pl.max("quantity"), set_up=pl.max("setup_time") > 0
    )
    output = shipped(plant).rename({"quantity": "output"})
    before = step_waits(plant).group_by("part").agg(pl.max("wait_before"))
    finished = plant["demand"].select(*LOT, finished="quantity")
    for facts, key in ((finished, LOT), (output, LOT), (before, ["part"]), (plant["input.parts"], ["part"])):
        lots = lots.join(facts, on=key, how="left", maintain_order="left")
    size = pl.coalesce("batch_size", pl.when("set_up").then("started"), "unit_load", 1.0)
    return lots.with_columns(releases=whole_loads(pl.col("started"), size))


def _stops(plant: PlantView, visits: pl.DataFrame) -> pl.DataFrame:
    stops = visits.group_by("stop", maintain_order=True).agg(
        pl.first("lot", *STOP, "step"), total("trips"), pieces=pl.first("quantity")
    )
    own = route_steps(plant).select(*STEP, own_batch=pl.col("batch_size").is_not_null())
    for facts in (own, step_waits(plant)):
        stops = stops.join(facts, on=STEP, how="left", maintain_order="left")
    return stops.with_columns(pl.col("pieces", "wait_time").fill_null(0.0), pl.col("own_batch").fill_null(False))
