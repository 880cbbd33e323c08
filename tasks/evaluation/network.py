"""A period's routes and fleet as stations, and as the parts that visit them."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import polars as pl

from cellwright.factory.resources import period_time
from cellwright.factory.steps import STEP, step_options
from cellwright.schemas.names import sort_rows
from cellwright.schemas.results.routes import FLEET
from cellwright.solvers.evaluation.problem import Move, Network, Part, Visit
from cellwright.tasks import Context


@dataclass(frozen=True)
class Period:
    """`stations` has (resource, loop, servers, share, time): `share` of the clock is usable, and `time` is the work.

    `visits` has (move, resource, loop, time), where `move` numbers the rows of `routes`.
    """

    name: str
    length: float
    pieces: float
    pallets: int
    stations: pl.DataFrame
    visits: pl.DataFrame

    @property
    def network(self) -> Network:
        """A station that is usable for only a share of the time is taken to be that much slower."""
        work = self.stations["time"].to_numpy() / self.stations["share"].to_numpy() / self.pallets
        return Network(work, self.stations["servers"].to_numpy())

    @property
    def pieces_per_pallet(self) -> float:
        return self.pieces / self.pallets


def read_periods(context: Context) -> list[Period]:
    """The periods in which some machine has work."""
    routes, fleet = context["routes"].with_row_index("move"), context["fleet"]
    machines = routes.select("period", "move", resource="machine", loop=pl.lit(""), time="work_time")
    visits = pl.concat([_vehicle_visits(context, routes), machines]).filter(pl.col("time") > 0)
    share = (pl.col("available") / pl.col("count") / pl.col("makespan")).fill_nan(1.0)
    servers = pl.when(pl.col("loop") == "").then("count").otherwise(1)
    stations = visits.group_by("period", "resource", "loop").agg(pl.col("time").sort().sum())
    stations = stations.join(fleet, on=["period", "resource"]).with_columns(servers=servers, share=share)
    stations = sort_rows(stations, ["period", "resource", "loop"])
    demand, visits_in = (rows.partition_by("period", as_dict=True) for rows in (context["demand"], visits))
    length = period_time(context)
    return [
        Period(
            name=key[0],
            length=length or rows["makespan"][0],
            pieces=float(demand[key]["quantity"].to_numpy().sum()),
            pallets=int(demand[key]["trips"].sum()),
            stations=rows.select("resource", "loop", "servers", "share", "time"),
            visits=visits_in[key].drop("period"),
        )
        for key, rows in stations.partition_by("period", as_dict=True).items()
        if (rows["resource"] != FLEET).any()
    ]


def _vehicle_visits(context: Context, routes: pl.DataFrame) -> pl.DataFrame:
    """Each tandem loop is a station of its own. Free vehicles are one, whose load is shared out by travel time."""
    loops = context["tandem_times"].drop_nulls("vehicle")
    if loops.is_empty():
        load = context["fleet"].filter(resource=FLEET).select("period", "load")
        moves = routes.join(load, on="period", maintain_order="left")
        time = pl.col("travel_time") * pl.col("load") / pl.col("travel_time").sort().sum().over("period")
        moves = moves.with_columns(loop=pl.lit(""), time=time.fill_nan(0.0))
    else:
        site = dict(context["cells"].join(context["tandem"], on="cell").select("unit", "site").iter_rows())
        moves = routes.with_columns(origin=pl.col("from_unit").replace(site), destination=pl.col("unit").replace(site))
        moves = moves.join(loops, on=["origin", "destination"], maintain_order="left_right")
        moves = moves.with_columns(loop="vehicle", time=pl.col("time") * pl.col("trips"))
    return moves.select("period", "move", pl.lit(FLEET).alias("resource"), "loop", "time")


def read_parts(context: Context, period: Period) -> list[Part]:
    """Each part's routes, with the times of one pallet and of one setup."""
    demand = context["demand"].filter(period=period.name)
    setups = step_options(context).select(*STEP, "machine", pl.col("setup_time"))
    routes = context["routes"].with_row_index("move").filter(period=period.name)
    routes = routes.join(setups, on=[*STEP, "machine"], how="left", maintain_order="left")
    routes = routes.join(
        demand.select("part", "batches", whole="quantity", pallets="trips"), on="part", maintain_order="left"
    )
    visits = _visits(period, routes)
    moves: dict[str, dict[int, dict[str, list[Move]]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for move, part, position, place, to, pieces in routes.select(
        "move", "part", "position", "from_unit", "unit", "quantity"
    ).iter_rows():
        moves[part][position][place].append(Move(to, pieces, tuple(visits[move])))
    set_up = set(routes.filter(pl.col("setup_time") > 0)["part"])
    return [
        # Without a setup, nothing keeps the pallets of a batch together.
        Part(
            pallets,
            batches if part in set_up else pallets,
            pieces / pallets,
            context.settings.stations.input,
            tuple(map(dict, moves[part].values())),
        )
        for part, pieces, batches, pallets in demand.select("part", "quantity", "batches", "trips").iter_rows()
    ]


def _visits(period: Period, routes: pl.DataFrame) -> dict[int, list[Visit]]:
    stations = period.stations.select("resource", "loop", "share", station=np.arange(period.stations.height))
    rows = period.visits.join(stations, on=["resource", "loop"], maintain_order="left")
    rows = rows.join(routes, on="move", maintain_order="left")
    setup = pl.when(pl.col("resource") == pl.col("machine")).then("setup_time").fill_null(0.0)
    run = (pl.col("time") * pl.col("whole") / pl.col("quantity") - setup * pl.col("batches")) / pl.col("pallets")
    visits = defaultdict(list)
    for move, *visit in rows.select(
        "move", "station", run=run.clip(0) / pl.col("share"), setup=setup / pl.col("share")
    ).iter_rows():
        visits[move].append(Visit(*visit))
    return visits
