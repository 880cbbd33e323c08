"""What each way from today's floor costs and saves, and which to recommend. A replan decides by this too."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import polars as pl

from cellwright.factory.arrays import Floats, floats
from cellwright.factory.floor.tables import has_moved
from cellwright.factory.money import horizon, payback, present_worth
from cellwright.factory.resources import with_catalogue
from cellwright.factory.view import PlantView
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Frames
from cellwright.tasks import Context
from cellwright.tasks.comparison.measures import FloorAtWork

# Without prices, moves are recommended only if they save this share of the travel.
_LEAST_SAVING = 0.01
# Those of an option, under their names in `comparison`.
FIGURES = ("travel_distance", "running_cost", "vehicles", "lead_time", "holding_cost")


class Option(NamedTuple):
    """A floor that has been routed, and its figures."""

    name: str
    layout: pl.DataFrame
    trips: pl.DataFrame
    travel_distance: float | None
    running_cost: float | None
    vehicles: float | None
    lead_time: float | None
    holding_cost: float | None

    @classmethod
    def of(cls, name: str, floor: FloorAtWork) -> "Option":
        """The option of this floor."""
        return cls(name, floor.tables["layout"], floor.trips, *(getattr(floor, each) for each in FIGURES))


def move_costs(context: PlantView, layout: pl.DataFrame) -> Floats | None:
    """By unit. None if no machine has a move cost; else one without moves for nothing."""
    costs = with_catalogue(context, layout, "move_cost")["move_cost"]
    return floats(costs.fill_null(0.0)) if costs.count() else None


def business_case(context: Context, options: Sequence[Option], standing: Collection[str]) -> Frames:
    """`options`, `option_layouts` and `option_trips`. The first option keeps the floor, on which `standing` stand."""
    keep = options[0]
    costs, stands = move_costs(context, keep.layout), keep.layout["unit"].is_in(list(standing)).to_numpy()
    rows, layouts, trips = [], [], []
    for option in options:
        moved = has_moved(keep.layout, option.layout) & stands
        rows.append(_row(context, keep, option, int(moved.sum()), None if costs is None else float(costs[moved].sum())))
        layouts.append(option.layout.with_columns(option=pl.lit(option.name), moved=moved))
        trips.append(option.trips.with_columns(option=pl.lit(option.name)))
    _note_prices(context, keep)
    best = max(rows, key=lambda row: (_merit(keep, row), -row["moved"]))
    table = pl.DataFrame([row | {"recommended": row is best} for row in rows], TABLES["options"].types)
    return {"options": table, "option_layouts": pl.concat(layouts), "option_trips": pl.concat(trips)}


def saving_of(keep: Option, option: Option) -> float | None:
    """Per period, in the running cost and in that of the work in process, as far as both floors have them."""
    pairs = ((keep.running_cost, option.running_cost), (keep.holding_cost, option.holding_cost))
    # Equal costs that were added up in another order are no saving.
    saved = [float(f"{old:.11g}") - float(f"{new:.11g}") for old, new in pairs if old is not None and new is not None]
    return sum(saved) if saved else None


def _row(context: Context, keep: Option, option: Option, moved: int, cost: float | None) -> dict[str, Any]:
    saving, gain, periods = saving_of(keep, option), None, None
    if saving is not None and cost is not None:
        gain, periods = saving * present_worth(context) - cost, payback(context, cost, saving)
    figures = {"travel_distance": option.travel_distance, "vehicles": option.vehicles and int(option.vehicles)}
    figures |= {"lead_time": option.lead_time, "holding_cost": option.holding_cost}
    money = {"moving_cost": cost, "saving": saving, "payback": periods, "net_gain": gain}
    return {"option": option.name, "moved": moved, **money, **figures}


def _merit(keep: Option, row: dict[str, Any]) -> float:
    """The net gain. Without prices, the travel saved per unit moved, but never for a move that costs money.

    An option that fills a queue, and so has no lead time, is the worst.
    """
    if keep.lead_time is not None and row["lead_time"] is None:
        return -math.inf
    if row["net_gain"] is not None:
        return float(row["net_gain"])
    if not row["moved"]:
        return 0.0
    if row["moving_cost"] or not keep.travel_distance or row["travel_distance"] is None or (row["saving"] or 0) < 0:
        return -1.0
    saved = 1 - row["travel_distance"] / keep.travel_distance
    return float(round(saved / row["moved"], 9)) if saved >= _LEAST_SAVING else -1.0


def _note_prices(context: Context, keep: Option) -> None:
    costs = with_catalogue(context, keep.layout, "move_cost")
    unpriced = costs.filter(pl.col("move_cost").is_null())["machine"]
    if len(unpriced) == costs.height:
        context.assume(
            "machines.move_cost", "Moving has no cost given, so options rank by travel saved per unit moved."
        )
    elif len(unpriced):
        context.assume("machines.move_cost", f"A machine without a move cost moves for nothing: {listing(unpriced)}.")
    if len(unpriced) < costs.height and saving_of(keep, keep) is None:
        note = "Travel has no price, so no move that costs money can be shown to pay. Set transport.run_cost."
        context.assume("transport.run_cost", note, "warning")
    elif len(unpriced) < costs.height and context.settings.economics.horizon is None:
        context.assume("economics.horizon", f"A move must pay back within {figure(horizon(context))} periods.")
