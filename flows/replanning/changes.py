"""The change list: what to buy, move, retool and reroute, each with its cost and saving."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cellwright.flows.replanning.moves import PricedFloor, has_moved
from cellwright.flows.replanning.standing import Standing
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames
from cellwright.schemas.results.routes import FLEET

Change = tuple[str, str, str, float, float | None]


def change_list(standing: Standing, tables: Frames, unmoved: PricedFloor, final: PricedFloor) -> pl.DataFrame:
    """`tables` are the new design's. `unmoved` is the design before any move that was made by choice."""
    rows = [
        *_purchases(standing, tables),
        *_moves(standing, unmoved, final),
        *_retoolings(standing, tables, final.context.settings.replan.retool_cost),
        *_reroutings(standing, tables, unmoved),
    ]
    return TABLES["changes"].conform(pl.DataFrame(rows, TABLES["changes"].types, orient="row"))


def moving_cost(standing: Standing, floor: PricedFloor) -> float:
    """What it costs to move the standing units to their places on this floor."""
    return float(floor.move_cost[_moved(standing, floor)].sum())


def _moved(standing: Standing, floor: PricedFloor) -> np.ndarray:
    """Only a unit that has a place can be moved from it."""
    old = floor.layout.update(standing.table("layout").select("unit", "x", "y", "site"), on="unit")
    was = floor.layout.select("unit").join(standing.table("layout"), on="unit", how="left", maintain_order="left")
    turned = (was["width"] - was["depth"]) * (floor.layout["width"] - floor.layout["depth"]) < 0
    return np.asarray(has_moved(old, floor.layout) | (turned & was["site"].is_null()).fill_null(False).to_numpy())


def _place(row: dict[str, float | str | None]) -> str:
    x, y = row["x"], row["y"]
    return (
        f"site {row['site']}" if row["site"] or x is None or y is None else f"({figure(float(x))}, {figure(float(y))})"
    )


def _purchases(standing: Standing, tables: Frames) -> Iterator[Change]:
    for machine, units, bought, cost in tables["selection"].filter(pl.col("bought") > 0).iter_rows():
        for row in tables["layout"].filter(machine=machine).slice(units - bought).iter_rows(named=True):
            yield "buy", row["unit"], f"Buy one {machine}, and put it at {_place(row)}.", cost / bought, None


def _moves(standing: Standing, unmoved: PricedFloor, final: PricedFloor) -> Iterator[Change]:
    """Moves pay back together. Each is credited with its cost and a share of the net gain, by the travel it sheds."""
    moved, forced = _moved(standing, final), _moved(standing, unmoved)
    chosen = moved & ~forced
    shed = np.where(chosen, np.maximum(unmoved.travel - final.travel, 1e-9), 0)
    gain = unmoved.running_cost - final.running_cost - final.move_cost[chosen].sum()
    old = {row["unit"]: row for row in standing.table("layout").iter_rows(named=True)}
    for index in np.flatnonzero(moved):
        row, cost = final.layout.row(int(index), named=True), float(final.move_cost[index])
        size = f"{figure(row['width'])} along x by {figure(row['depth'])} along y"
        detail = f"Move it from {_place(old[row['unit']])} to {_place(row)}, {size}."
        yield (
            "move",
            row["unit"],
            detail,
            cost,
            float(cost + gain * shed[index] / shed.sum()) if chosen[index] else None,
        )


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


def _reroutings(standing: Standing, tables: Frames, unmoved: PricedFloor) -> Iterator[Change]:
    """A part that was made before, and now goes to a pool that the standing design never sent that step to."""
    old, new = (routes.drop_nulls(["step", "unit"]) for routes in (standing.table("routes"), tables["routes"]))
    pools = tables["cells"].select("unit", "machine", "cell")
    old, new = (routes.drop("machine").join(pools, on="unit") for routes in (old, new))
    fresh = new.join(old, on="part", how="semi").join(old, on=["part", "step", "machine", "cell"], how="anti")
    savings = _route_savings(standing, unmoved)
    for (part,), rows in fresh.partition_by("part", as_dict=True).items():
        steps = rows.sort("position", maintain_order=True).group_by("step", maintain_order=True).agg("unit").iter_rows()
        detail = "Send " + "; ".join(f"step {step} to {listing(units)}" for step, units in steps)
        yield "reroute", part, f"{detail}.", 0.0, savings.get(part)


def _route_savings(standing: Standing, unmoved: PricedFloor) -> dict[str, float]:
    """Where a part's cost per piece falls before any unit moves. What moves save is theirs, and not counted twice."""
    if standing.run is None:
        return {}
    context, rates = unmoved.context, unmoved.rates
    rate = pl.col("machine").replace_strict(rates, default=0.0, return_dtype=pl.Float64)
    spent = (pl.col("work_time") * rate + pl.col("travel_time") * rates[FLEET]).sort().sum()
    pieces = pl.col("quantity").filter(pl.col("step").is_null()).sort().sum()
    old, new = (
        routes.group_by("part").agg(spent=spent, pieces=pieces)
        for routes in (standing.table("routes"), context["routes"])
    )
    periods = max(1, context["routes"]["period"].n_unique())
    before = pl.col("spent_right") / pl.col("pieces_right") * pl.col("pieces")
    saving = (before - pl.col("spent")) / periods * context.settings.replan.horizon
    return dict(new.join(old, on="part").select("part", saving=saving).filter(pl.col("saving") > 0).iter_rows())
