"""Whether demand, bills and routings meet. What leads nowhere is warned of; a plant with no work is refused."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from cellwright.intake.checks import Fault, InputTables
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing


@dataclass(frozen=True)
class Coverage:
    """What leads nowhere.

    `unrouted` has the pieces ordered of each item that neither has a routing nor needs a part with one. `bought_in` are
    the other needed items without a routing or a bill.
    """

    unrouted: Mapping[str, float]
    bought_in: list[str]
    routings_without_demand: list[str]
    bills_without_demand: list[str]
    has_work: bool


def coverage(tables: InputTables) -> Coverage | None:
    """How the plant's demand reaches its routings. None if it lacks either table."""
    routed, orders = tables.names("routings", "part"), tables.select("demand", "part", "quantity")
    if not routed or orders.is_empty():
        return None
    wanted = orders["quantity"] > 0
    ordered = tables.names("demand", "part") if wanted.all() else set(orders.filter(wanted)["part"].unique())
    lines = tables.select("bom", "product", "part", "quantity")
    pairs = lines.filter(pl.col("quantity").cast(pl.Float64) > 0).select("product", "part").rows()
    needed, leads_to_work = _reached(ordered, pairs), _reached(routed, (pair[::-1] for pair in pairs))
    idle, products = ordered - leads_to_work, tables.names("bom", "product")
    pieces = orders.filter(pl.col("part").is_in(idle)).group_by("part").sum().sort("part").rows() if idle else []
    return Coverage(
        unrouted=dict(pieces),
        bought_in=in_order(needed - routed - products - idle),
        routings_without_demand=in_order(routed - needed),
        bills_without_demand=in_order(products - needed),
        has_work=bool(routed & needed),
    )


def _reached(starts: set[str], arrows: Iterable[tuple[str, ...]]) -> set[str]:
    """The `starts`, and all names to which arrows (from, to) lead from them."""
    following: dict[str, list[str]] = {}
    for tail, head in arrows:
        following.setdefault(tail, []).append(head)
    reached, waiting = set(starts), list(starts)
    while waiting:
        new = set(following.get(waiting.pop(), ())) - reached
        reached |= new
        waiting += new
    return reached


def coverage_faults(tables: InputTables) -> Iterator[Fault]:
    """A refusal if the demand leads to no work at all; else a warning for each kind of thing that leads nowhere."""
    found = coverage(tables)
    if found is None:
        if (products := tables.names("bom", "product")) and tables.names("routings", "part"):
            message = "The bill of materials is not used, since there is no demand."
            yield Fault("bom", {"product": min(products)}, message, "Add a table demand.", warning=True)
        return
    cure = "If they are made here, spell each name as in routings, or add its routing or bill."
    if not found.has_work:
        routed = f"routings has {listing(found.routings_without_demand)}"
        wanted = f"it is for {listing(found.unrouted)}, and {routed}" if found.unrouted else "every quantity is 0"
        cure = cure if found.unrouted else "Give the pieces to make."
        yield Fault(
            "demand", {}, f"The demand leads to no work: {wanted}.", cure, bool(tables.names("flows", "origin"))
        )
        return
    if found.unrouted:
        message = (
            f"Demand for {figure(sum(found.unrouted.values()))} pieces reaches no routing: {listing(found.unrouted)}."
        )
        yield Fault("demand", {"part": min(found.unrouted)}, message, cure, warning=True)
    cure = "If they are to be made, check their names in demand and bom."
    if idle := found.routings_without_demand:
        yield Fault("routings", {"part": idle[0]}, f"These have a routing but no demand: {listing(idle)}.", cure, True)
    if idle := [name for name in found.bills_without_demand if name not in found.routings_without_demand]:
        yield Fault("bom", {"product": idle[0]}, f"These have a bill but no demand: {listing(idle)}.", cure, True)
