"""Takes components to their assemblies, whose routes are known only once all parts have been routed.

The search sends each component to its likeliest place. Its last move is then divided as its assemblies are.
"""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Ints, floats, ints, numbers, offsets, ranges
from cellwright.factory.assembly import destinations
from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.steps import STEP
from cellwright.schemas.names import sort_rows
from cellwright.schemas.sums import total
from cellwright.solvers.routing.problem import RoutingMoves, RoutingPlan
from cellwright.solvers.routing.sizing import plan_of
from cellwright.tasks.routing.period import RoutingPeriod, routing_period
from cellwright.tasks.routing.plant import RoutingPlant

_ENDS = {"period": pl.String, "part": pl.String, "place": pl.Int64, "quantity": pl.Float64}


def likeliest_ends(plant: RoutingPlant) -> pl.DataFrame:
    """(period, part, place, quantity): one place for each component, by the allocation or else the first that can."""
    if plant.view["deliveries"].is_empty():
        return pl.DataFrame(schema=_ENDS)
    work = plant.view["allocation"]
    unallocated = _first_places(plant).join(work, on=LOT_STEP, how="anti", maintain_order="left")
    lots = _ends(plant, pl.concat([work, unallocated], how="diagonal")).group_by(LOT, maintain_order=True)
    return lots.agg(pl.col("place").get(pl.col("quantity").arg_max()), total("quantity"))


def _first_places(plant: RoutingPlant) -> pl.DataFrame:
    """An allocation of each step that consumes components, to the first place that can do it."""
    steps, nodes = plant.nodes
    able = steps.select(*STEP, unit=plant.places["unit"].gather(nodes["place"].gather(steps["first"])), quantity=1.0)
    taking = plant.view["deliveries"].select("period", "step", part="product").unique(maintain_order=True)
    return taking.join(able, on=STEP, maintain_order="left")


def _ends(plant: RoutingPlant, work: pl.DataFrame, period: str | None = None) -> pl.DataFrame:
    """(period, part, place, quantity) of the parts that have deliveries, in this period or in all."""
    ends = destinations(plant.view, work, period).join(plant.view["deliveries"], on=LOT, how="semi")
    ends = ends.with_columns(place=pl.col("unit").replace_strict(plant.place_of, return_dtype=pl.Int64))
    return sort_rows(ends.group_by(*LOT, "place").agg(total("quantity")), [*LOT, "place"])


def ends_are_settled(plant: RoutingPlant) -> bool:
    """Whether each component has only one place to go, so that the search's problem is the true one."""
    if plant.view["deliveries"].is_empty():
        return True
    taking = plant.view["deliveries"].select("step", part="product").join(plant.nodes[0], on=STEP)
    ends = _ends(plant, _first_places(plant))
    return bool((taking["width"] == 1).all() and ends[LOT].is_unique().all())


def delivered(plant: RoutingPlant, period: RoutingPeriod, plan: RoutingPlan) -> tuple[RoutingPeriod, RoutingPlan]:
    """The period and the plan in which each component goes to where this plan makes its assemblies."""
    if period.name not in plant.view["deliveries"]["period"]:
        return period, plan
    old, moves = period.problem, plan.moves
    done = period.layers[old.layer[moves.target]].select("period", *STEP, "last", quantity=moves.quantity)
    done = done.with_columns(unit=plant.places["unit"].gather(old.network.place[moves.target]))
    ends = _ends(plant, done.drop_nulls("step"), period.name).drop("period")
    period = routing_period(plant, period.name, period.pins, ends)
    new, size = period.problem, len(plant.members)

    def node(layer: Ints, place: Ints) -> Ints:
        return np.searchsorted(new.layer * size + new.network.place, layer * size + place)

    # Each last move of a component becomes one for each of its ends.
    parts, part = period.layers.filter("last")["part"], old.part[old.layer[moves.target]]
    first = offsets(np.bincount(numbers(ends["part"], parts), minlength=len(parts)))
    divided = done["last"].to_numpy() & (np.diff(first)[part] > 0)
    counts = np.where(divided, np.diff(first)[part], 1)
    move, end = np.repeat(np.arange(len(counts)), counts), ranges(np.where(divided, first[part], 0), counts)
    source, target, divided = moves.source[move], moves.target[move], divided[move]
    place = np.where(divided, ints(ends["place"])[end], old.network.place[target])
    share = np.where(divided, floats(ends["quantity"])[end] / old.pieces[target], 1)
    nodes = node(old.layer[source], old.network.place[source]), node(old.layer[target], place)
    return period, plan_of(new, RoutingMoves(*nodes, moves.quantity[move] * share))
