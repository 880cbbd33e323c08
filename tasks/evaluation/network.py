"""A period's routes and fleet as stations, and as the pallets that visit them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from cellwright.factory.assembly import shipped
from cellwright.factory.demand import LOT, LOT_STEP, step_loads
from cellwright.factory.resources import period_time, unit_times
from cellwright.factory.trips import step_moves
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.evaluation.problem import PalletFlow, PalletMove, QueueingNetwork, StationVisit
from cellwright.tasks import Context

# `kind` is that of the resource, `machine` or `vehicle`. `line` is a queue or a tandem vehicle; null for free ones.
_STATION = ["resource", "kind", "line"]


@dataclass(frozen=True)
class EvaluatedPeriod:
    """One period's work. A pallet is a unit load as it enters the plant, and stays one however many pieces it loses.

    `lots` has (part, pieces, pallets, batches): the pieces shipped, and the pallets and batches that start.
    `stations` has (resource, kind, line, count, servers, share, time): it works for a `share` of the clock, and
    `time` is its work. `count` is of all its resource's units that are on.
    `visits` has (move, resource, kind, line, time), where `move` numbers the rows of `routes`.
    """

    name: str
    length: float
    lots: pl.DataFrame
    stations: pl.DataFrame
    visits: pl.DataFrame

    @cached_property
    def pieces(self) -> float:
        """The demand."""
        return float(self.lots["pieces"].to_numpy().sum())

    @cached_property
    def pallets(self) -> int:
        """Those that enter for the demand."""
        return int(self.lots["pallets"].sum())

    @cached_property
    def network(self) -> QueueingNetwork:
        """A station that works for only a share of the time is taken to be that much slower."""
        work = self.stations["time"].to_numpy() / self.stations["share"].to_numpy() / self.pallets
        return QueueingNetwork(work, self.stations["servers"].to_numpy())

    @property
    def pieces_per_pallet(self) -> float:
        """The finished pieces that the average pallet yields."""
        return self.pieces / self.pallets


def read_periods(context: Context) -> list[EvaluatedPeriod]:
    """The periods in which some machine has work."""
    visits = station_visits(context)
    # A queue whose work passes its regular time has just the overtime that it takes.
    machine, each = pl.col("kind") == "machine", pl.col("available") / pl.col("count")
    worked = pl.max_horizontal(pl.min_horizontal(each, "usable"), pl.col("time") / pl.col("units"))
    share = (pl.when(machine, pl.col("overtime") > 0).then(worked).otherwise(each) / pl.col("makespan")).fill_nan(1.0)
    servers = pl.when(pl.col("line").is_null()).then("count").otherwise("units")
    stations = visits.group_by("period", *_STATION).agg(pl.col("time").sort().sum(), units=pl.n_unique("unit"))
    stations = stations.join(context["fleet"], on=["period", "resource"], maintain_order="left")
    times = unit_times(context, context["units"]).rename({"machine": "resource"})
    stations = stations.join(times, on=["period", "resource"], how="left", maintain_order="left")
    margin = pl.when(machine).then("utilization").otherwise(context.settings.transport.utilization)
    stations = stations.with_columns(servers=servers, share=(share / margin))
    stations = sort_rows(stations, ["period", "resource", "line"])
    entering = step_moves(context).filter(position=1).select(*LOT, "batches", pallets="loads_in")
    lots = shipped(context).rename({"quantity": "pieces"}).join(entering, on=LOT, maintain_order="left")
    lots_in, visits_in = (rows.partition_by("period", as_dict=True, include_key=False) for rows in (lots, visits))
    return [
        EvaluatedPeriod(key[0], period_time(context, key[0]) or rows["makespan"][0], lots_in[key], rows, visits_in[key])
        for key, rows in stations.partition_by("period", as_dict=True).items()
        if "machine" in rows["kind"]
    ]


def station_visits(context: Context) -> pl.DataFrame:
    """(period, move, resource, kind, line, unit, time): the vehicles' time in each row of `routes`, then the machines'.

    Free vehicles are one station, whose load is shared out by travel time.
    """
    routes = context["routes"].with_row_index("move").with_columns(line=pl.lit(None, pl.String))
    loops = context["tandem_times"].drop_nulls("vehicle")
    if loops.is_empty():
        load = context["fleet"].filter(resource=FLEET).select("period", "load")
        time = pl.col("travel_time") * pl.col("load") / pl.col("travel_time").sort().sum().over("period")
        moves = routes.join(load, on="period", maintain_order="left").with_columns(time=time.fill_nan(0.0))
    else:
        site = dict(context["cells"].join(context["tandem"], on="cell").select("unit", "site").iter_rows())
        moves = routes.with_columns(origin=pl.col("from_unit").replace(site), destination=pl.col("unit").replace(site))
        moves = moves.join(loops, on=["origin", "destination"], maintain_order="left_right")
        moves = moves.with_columns(line="vehicle", time=pl.col("time") * pl.col("trips"))
    vehicles = moves.select(
        "period", "move", "line", "time", resource=pl.lit(FLEET), kind=pl.lit("vehicle"), unit="line"
    )
    line = pl.coalesce("queue", "unit")
    machines = routes.select(
        "period", "move", line=line, time="work_time", resource="machine", kind=pl.lit("machine"), unit="unit"
    )
    return pl.concat([vehicles, machines]).filter(pl.col("time") > 0)


def read_flows(context: Context, period: EvaluatedPeriod) -> list[PalletFlow]:
    """Each part's routes, with the times of one pallet and of one batch's setup."""
    loads = step_loads(context).filter(period=period.name)
    loads = loads.select(*LOT_STEP, "machine", "setup_time", setups="batches")
    routes = context["routes"].with_row_index("move").filter(period=period.name)
    routes = routes.with_columns(entering=pl.sum("quantity").over("part", "position"))
    routes = routes.join(loads, on=[*LOT_STEP, "machine"], how="left", maintain_order="left")
    routes = routes.join(period.lots, on="part", maintain_order="left")
    visits = _visits_by_move(period, routes)
    moves: dict[str, dict[int, dict[str, list[PalletMove]]]] = defaultdict(lambda: defaultdict(dict))
    # Each route starts at one place, and what goes out for a step comes back to it.
    stations, start = context.settings.stations, context.settings.stations.input
    origin = pl.when(position=1).then(pl.lit(start)).otherwise("from_unit")
    rows = routes.select(
        "move", "part", "position", origin.alias("origin"), pl.col("unit").replace(stations.output, start), "quantity"
    )
    for move, part, position, place, to, pieces in rows.iter_rows():
        moves[part][position].setdefault(place, []).append(PalletMove(to, pieces, tuple(visits[move])))
    # Without a setup, nothing keeps the pallets of a batch together.
    set_up = set(routes.filter(pl.col("setup_time") > 0)["part"])
    return [
        PalletFlow(pallets, batches if part in set_up else pallets, pieces / pallets, start, (*moves[part].values(),))
        for part, pieces, pallets, batches in period.lots.select("part", "pieces", "pallets", "batches").iter_rows()
    ]


def _visits_by_move(period: EvaluatedPeriod, routes: pl.DataFrame) -> dict[int, list[StationVisit]]:
    """Every pallet and batch that enters goes through every step, and bears an even share of that step's work.

    The move's own pieces are `entering`, and its step's own batches `setups`.
    """
    stations = period.stations.select(*_STATION, "share").with_row_index("station")
    rows = period.visits.join(stations, on=_STATION, nulls_equal=True, maintain_order="left")
    rows = rows.join(routes, on="move", maintain_order="left")
    setup, setups = pl.when(kind="machine").then("setup_time").fill_null(0.0), pl.col("setups").fill_null(0)
    whole = pl.col("time") * pl.col("entering") / pl.col("quantity")
    # A queue with the full batches of a split step has fewer setups than its share of them.
    setting_up = pl.min_horizontal(setup * setups, whole)
    per_pallet = (whole - setting_up) / pl.col("pallets") / pl.col("share")
    per_batch = setting_up / pl.col("batches") / pl.col("share")
    visits = defaultdict(list)
    for move, *visit in rows.select("move", "station", time=per_pallet, setup=per_batch).iter_rows():
        visits[move].append(StationVisit(*visit))
    return visits
