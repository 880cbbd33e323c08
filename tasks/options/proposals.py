"""The floors between today's and the full design that are worth routing."""

from collections.abc import Collection

import polars as pl

from cellwright.factory.floor.tables import has_moved
from cellwright.factory.money import present_worth
from cellwright.factory.travel import loaded_speed
from cellwright.factory.trips import ENDS, station_names
from cellwright.tasks import Context
from cellwright.tasks.layout.few_moves import FewMoves
from cellwright.tasks.layout.request import LayoutRequest
from cellwright.tasks.options.business_case import move_costs

# Every count of moves up to the first is offered, and then one of a third of the units, but at most the second.
_EVERY_COUNT, _MOST_MOVES = 3, 12


def proposals(
    context: Context, layout: pl.DataFrame, floor: pl.DataFrame, trips: pl.DataFrame, standing: Collection[str]
) -> dict[str, pl.DataFrame]:
    """Layouts by option, for these (origin, destination, trips). Only `standing` units move, unless pinned."""
    pinned = context["given.layout"]["unit"].implode()
    movable = layout.filter(
        pl.col("unit").is_in(list(standing)), ~pl.any_horizontal(pl.col("unit", "machine").is_in(pinned))
    )
    allowed = context.settings.layout.max_moves
    most = min(movable.height, _MOST_MOVES, movable.height if allowed is None else allowed)
    if not most or trips.is_empty():
        return {}
    request = LayoutRequest(layout, station_names(context), trips.select(*ENDS, weight="trips"))
    moves = FewMoves(context, request, layout, floor, movable["unit"].to_list())
    by_count = moves.least_travel(min(most, max(_EVERY_COUNT, movable.height // 3)))
    found = {f"move_{has_moved(layout, each).sum()}": each for each in (*by_count[: _EVERY_COUNT + 1], by_count[-1])}
    costs, rate = move_costs(context, layout), _worth_of_travel(context)
    if costs is not None and rate:
        best = moves.best_value(costs / rate, most)
        found |= {} if any(best.equals(each) for each in found.values()) else {"best_value": best}
    del found["move_0"]
    return found


def _worth_of_travel(context: Context) -> float:
    """What a unit of loaded travel less in each period is worth today, with its empty running."""
    transport, speed = context.settings.transport, loaded_speed(context)
    return (transport.run_cost or 0) * (1 / speed + 1 / (transport.empty_speed or speed)) * present_worth(context)
