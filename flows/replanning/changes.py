"""The change list: what to buy, move, retool and reroute, each with its cost and saving."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, Floats, floats
from cellwright.factory.demand import LOT_STEP
from cellwright.factory.floor.tables import has_moved
from cellwright.factory.money import present_worth
from cellwright.factory.orders import in_period
from cellwright.factory.queues import design_queues
from cellwright.factory.resources import resources
from cellwright.factory.steps import STEP
from cellwright.factory.trips import ENDS
from cellwright.flows.replanning.standing import Standing
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames
from cellwright.schemas.results.routes import FLEET
from cellwright.schemas.sums import total
from cellwright.tasks.comparison.measures import FloorAtWork
from cellwright.tasks.options.business_case import Option, move_costs, saving_of

Change = tuple[str, str, str, float, float | None]


def change_list(standing: Standing, tables: Frames, unmoved: FloorAtWork, final: FloorAtWork) -> pl.DataFrame:
    """`tables` are the new design's. `unmoved` is the design before any move that was made by choice."""
    rows = [
        *_purchases(standing, tables),
        *_moves(standing, unmoved, final),
        *_retoolings(standing, tables, final.plant.settings.replan.retool_cost),
        *_reroutings(standing, tables, unmoved, final),
    ]
    return TABLES["changes"].conform(pl.DataFrame(rows, TABLES["changes"].types, orient="row"))


def _moved(standing: Standing, layout: pl.DataFrame) -> Flags:
    """Only a unit that has a place can be moved from it."""
    old = layout.update(standing.table("layout").select("unit", "x", "y", "site"), on="unit")
    was = layout.select("unit").join(standing.table("layout"), on="unit", how="left", maintain_order="left")
    turned = (was["width"] - was["depth"]) * (layout["width"] - layout["depth"]) < 0
    return np.asarray(has_moved(old, layout) | (turned & was["site"].is_null()).fill_null(False).to_numpy())


def _travel_by_unit(floor: FloorAtWork) -> Floats:
    """The distance of the trips to and from each unit."""
    ends = floor.moves.unpivot(ENDS, index="distance", value_name="unit").group_by("unit").agg(total("distance"))
    return floats(
        floor.tables["layout"].join(ends, on="unit", how="left", maintain_order="left")["distance"].fill_null(0)
    )


def _place(row: dict[str, float | str | None]) -> str:
    x, y = row["x"], row["y"]
    return (
        f"site {row['site']}" if row["site"] or x is None or y is None else f"({figure(float(x))}, {figure(float(y))})"
    )


def _purchases(standing: Standing, tables: Frames) -> Iterator[Change]:
    for machine, units, bought, cost in tables["selection"].filter(pl.col("bought") > 0).iter_rows():
        for row in tables["layout"].filter(machine=machine).slice(units - bought).iter_rows(named=True):
            yield "buy", row["unit"], f"Buy one {machine}, and put it at {_place(row)}.", cost / bought, None


def _moves(standing: Standing, unmoved: FloorAtWork, final: FloorAtWork) -> Iterator[Change]:
    """Moves pay back together. Each is credited with its cost and a share of the net gain, by the travel it sheds."""
    layout = final.tables["layout"]
    moved, forced = _moved(standing, layout), _moved(standing, unmoved.tables["layout"])
    chosen, priced = moved & ~forced, move_costs(final.plant, layout)
    costs = np.zeros(layout.height) if priced is None else priced
    shed = np.where(chosen, np.maximum(_travel_by_unit(unmoved) - _travel_by_unit(final), 1e-9), 0)
    gain = _saved(unmoved, final) * present_worth(final.plant) - costs[chosen].sum()
    old = {row["unit"]: row for row in standing.table("layout").iter_rows(named=True)}
    for index in np.flatnonzero(moved):
        row, cost = layout.row(int(index), named=True), float(costs[index])
        size = f"{figure(row['width'])} along x by {figure(row['depth'])} along y"
        detail = f"Move it from {_place(old[row['unit']])} to {_place(row)}, {size}."
        yield (
            "move",
            row["unit"],
            detail,
            cost,
            float(cost + gain * shed[index] / shed.sum()) if chosen[index] else None,
        )


def _saved(unmoved: FloorAtWork, final: FloorAtWork) -> float:
    """Per period: money, or where the plant has no cost at all, time."""
    if (saving := saving_of(Option.of("", unmoved), Option.of("", final))) is not None:
        return saving
    before, after = unmoved.tables["costs"], final.tables["costs"]
    return (math.fsum(before["cost"]) - math.fsum(after["cost"])) / max(1, after["period"].n_unique())


def _retoolings(standing: Standing, tables: Frames, price: float) -> Iterator[Change]:
    """Only where the standing loading is known, and not for new units, which come tooled."""
    old, new = standing.table("loading"), tables["loading"].join(standing.units, on="unit", how="semi")
    if old.is_empty():
        return
    key = ["unit", "operation"]
    added, removed = (
        dict(one.join(other, on=key, how="anti").group_by("unit").agg("operation").iter_rows())
        for one, other in ((new, old), (old, new))
    )
    for unit in added | removed:
        steps = [f"{verb} {listing(of[unit])}." for verb, of in (("Load", added), ("Unload", removed)) if unit in of]
        yield "retool", unit, " ".join(steps), price * len(added.get(unit, ())), None


def _reroutings(standing: Standing, tables: Frames, unmoved: FloorAtWork, final: FloorAtWork) -> Iterator[Change]:
    """A part that was made before, and now goes to a queue on which the standing design never did that step."""
    old, new = (routes.drop_nulls(["step", "unit"]) for routes in (standing.table("routes"), tables["routes"]))
    new = new.join(old, on="part", how="semi", maintain_order="left").with_columns(pl.coalesce("queue", "unit"))
    pool = design_queues(final.plant).select("unit", "cell").join(tables["units"], on="unit")
    old, new = (routes.drop("machine").join(pool, on="unit", maintain_order="left") for routes in (old, new))
    fresh = new.join(old, on=["part", "step", "machine", "cell"], how="anti", nulls_equal=True, maintain_order="left")
    shares = fresh.group_by(*LOT_STEP, "queue", maintain_order=True).agg(total("quantity"), pl.col("unit").unique())
    shares = shares.join(tables["step_demand"].select(*LOT_STEP, whole="quantity"), on=LOT_STEP, maintain_order="left")
    # Each is stated for the period in which it takes most pieces.
    shares = shares.filter(
        pl.int_range(pl.len()).over(*STEP, "queue") == pl.col("quantity").arg_max().over(*STEP, "queue")
    )
    savings, periods = _route_savings(standing, unmoved), tables["demand"]["period"].n_unique()
    for (part,), rows in shares.partition_by("part", as_dict=True).items():
        sent = (
            f"{figure(row['quantity'])} of the {figure(row['whole'])} pieces of step {row['step']} "
            f"to {listing(row['unit'])}{in_period(row['period']) if periods > 1 else ''}"
            for row in rows.iter_rows(named=True)
        )
        yield "reroute", part, f"Send {'; '.join(sent)}.", 0.0, savings.get(part)


def _route_savings(standing: Standing, unmoved: FloorAtWork) -> dict[str, float]:
    """Where a part's cost per piece falls before any unit moves. What moves save is theirs, and not counted twice."""
    if standing.run is None:
        return {}
    context = unmoved.plant
    rates = dict(resources(context).select("resource", "run_cost").iter_rows())
    rate = pl.col("machine").replace_strict(rates, default=0.0, return_dtype=pl.Float64)
    spent = (pl.col("work_time") * rate + pl.col("travel_time") * rates[FLEET]).sort().sum()
    pieces = pl.col("quantity").filter(position=pl.max("position")).sort().sum()
    old, new = (
        routes.group_by("part").agg(spent=spent, pieces=pieces)
        for routes in (standing.table("routes"), context["routes"])
    )
    periods = max(1, context["routes"]["period"].n_unique())
    before = pl.col("spent_right") / pl.col("pieces_right") * pl.col("pieces")
    saving = (before - pl.col("spent")) / periods * present_worth(context)
    return dict(new.join(old, on="part").select("part", saving=saving).filter(pl.col("saving") > 0).iter_rows())
