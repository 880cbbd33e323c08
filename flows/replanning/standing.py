"""The design that a replan starts from, fitted to today's data."""

import math
from dataclasses import dataclass, replace

import polars as pl

from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import unit_name
from cellwright.schemas.plant import Frames, Plant, Result

_MACHINE_OF_UNIT = pl.col("unit").str.replace(r"#[0-9]+$", "")
_DECISIONS = ("variants", "loading", "cells", "tandem", "layout", "floor", "queues", "sequences", "routes")
_BY_UNIT = ("loading", "cells", "layout", "queues")


@dataclass(frozen=True)
class Standing:
    """`tables` hold its decisions for the `units` that are still there. `run` is None when it is `current/`."""

    units: pl.DataFrame
    tables: Frames
    run: Result | None = None

    def table(self, name: str) -> pl.DataFrame:
        """The table, empty if the standing design has none."""
        return self.tables.get(name, TABLES[name].empty())


def from_run(run: Result, today: Plant) -> Standing:
    """Its units are owned. Where today's catalogue owns fewer than it did then, the last units are gone."""
    then, now = (_owned(source.table("input.machines")) for source in (run, today))
    counts = {}
    for machine, units in run.table("selection").select("machine", "units").iter_rows():
        lost = then[machine] - now[machine] if machine in then and machine in now else 0
        counts[machine] = max(0, units - max(0, lost))
    return _standing(today, counts, {name: run.table(name) for name in _DECISIONS}, run)


def from_current(today: Plant) -> Standing:
    """The design that the plant's `current/` folder describes."""
    tables = {name: today.table(f"current.{name}") for name in _DECISIONS}
    if tables["layout"].is_empty():
        raise InputError(
            f"Plant {today.name} has no standing design to replan. Accept a run of it (`cellwright accept RUN`, "
            "with `--plant PLANT` if it had another name then), name one with --from, or put today's floor in "
            "current/layout."
        )
    in_full = pl.when(pl.col("unit") == _MACHINE_OF_UNIT).then(pl.col("unit") + "#1").otherwise("unit")
    tables |= {name: tables[name].with_columns(unit=in_full) for name in _BY_UNIT}
    counts = dict(tables["layout"].group_by(_MACHINE_OF_UNIT).len().iter_rows())
    counts |= dict(today.table("current.selection").select("machine", pl.col("units").fill_null(1)).iter_rows())
    return _standing(today, counts | _owned(today.table("input.machines")), tables, None)


def with_owned_units(today: Plant, standing: Standing) -> Plant:
    """Today's plant, owning the standing units. A machine that came with the work may still be added, at no price."""
    counts = standing.units.group_by("machine").agg(standing=pl.len())
    machines = today.table("input.machines").join(counts, on="machine", how="full", coalesce=True)
    unpriced = pl.col("price").is_null() & pl.col("owned").is_null() & pl.col("standing").is_not_null()
    machines = machines.with_columns(
        price=pl.when(unpriced).then(0.0).otherwise("price"), owned=pl.max_horizontal("owned", "standing")
    )
    tables = {name: frame for name, frame in today.tables.items() if not name.startswith("current.")}
    tables["input.machines"] = TABLES["input.machines"].conform(machines.drop("standing"))
    for name in (*_BY_UNIT, "variants", "floor"):
        tables[f"current.{name}"] = TABLES[f"current.{name}"].conform(standing.table(name))
    return replace(today, tables=tables)


def same_routes(standing: Standing, demand: pl.DataFrame) -> Frames:
    """The standing `routes` and `sequences` under today's demand; none if some part was not made then.

    A part goes as it did in the period of the same name, else as in the last period in which it was made.
    """
    then = standing.run.table("demand") if standing.run else TABLES["demand"].empty()
    if standing.table("routes").is_empty() or not set(demand["part"]) <= set(then["part"]):
        return {}
    then = then.select("part", model="period", before="quantity")
    lots = demand.select("part", "period", now="quantity").join(then, on="part", maintain_order="left_right")
    lots = lots.sort(pl.col("model") == pl.col("period"), maintain_order=True).unique(["period", "part"], keep="last")
    routes, sequences = (
        lots.join(standing.table(name).rename({"period": "model"}), on=["part", "model"])
        for name in ("routes", "sequences")
    )
    routes = routes.with_columns(quantity=pl.col("quantity") * (pl.col("now") / pl.col("before")))
    return {
        "routes": routes.select("period", "part", "position", "step", "from_unit", "unit", "queue", "quantity"),
        "sequences": sequences.select(TABLES["sequences"].types.names()),
    }


def shift(standing: Standing, today: Plant, demand: pl.DataFrame) -> float:
    """The share of the trips that has shifted since the standing run; infinite if more than quantities changed."""
    if standing.run is None:
        return math.inf
    inputs = {name for name in (*today.tables, *standing.run) if name.startswith("input.")}
    others = inputs - {"input.demand", "input.bom", "input.flows"}
    if any(not today.table(name).equals(standing.run.table(name)) for name in others):
        return math.inf
    old, new = _traffic(standing.run.table("demand"), standing.run), _traffic(demand, today)
    both = old.join(new, on="key", how="full", coalesce=True).fill_null(0)
    # Scaled by pieces, since a load that is one piece fuller can be a whole trip more.
    moved = pl.when(pl.col("pieces") > 0).then((pl.col("pieces_right") / pl.col("pieces") - 1).abs() * pl.col("trips"))
    return math.fsum(both.select(moved.otherwise("trips_right")).to_series()) / (math.fsum(both["trips"]) or 1)


def _traffic(demand: pl.DataFrame, source: Plant | Result) -> pl.DataFrame:
    """(key, pieces, trips) per period: by part, or by pair for a from-to chart."""
    if demand.is_empty():
        pair = pl.concat_str("origin", "destination", separator="\n")
        return source.table("input.flows").select("trips", key=pair, pieces="trips")
    periods = demand["period"].n_unique()
    return demand.group_by(key="part").agg(pl.col("trips").sum() / periods, pieces=pl.col("quantity").sum() / periods)


def _owned(machines: pl.DataFrame) -> dict[str, int]:
    return dict(machines.select("machine", "owned").drop_nulls().iter_rows())


def _standing(today: Plant, counts: dict[str, int], tables: Frames, run: Result | None) -> Standing:
    known = _machines_named(today)
    names = [(unit_name(m, n + 1), m) for m, count in counts.items() if m in known for n in range(count)]
    units = TABLES["units"].conform(pl.DataFrame(names, ["unit", "machine"], orient="row"))
    kept = {name: tables[name].join(units, on="unit", how="semi") for name in _BY_UNIT}
    kept["loading"] = kept["loading"].filter(pl.col("operation").is_in(_operations_named(today)))
    return Standing(units, {**tables, **kept}, run)


def _machines_named(plant: Plant) -> set[str]:
    routings, flows = plant.table("input.routings"), plant.table("input.flows")
    named = {*plant.table("input.machines")["machine"], *plant.table("input.capabilities")["machine"]}
    return named | {*routings["machine"], *routings["operation"], *flows["origin"], *flows["destination"]}


def _operations_named(plant: Plant) -> list[str]:
    operation = pl.coalesce("operation", pl.concat_str("part", "step", separator="/"))
    return plant.table("input.routings").select(operation).to_series().unique().to_list()
