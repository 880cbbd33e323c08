"""What must hold of variants, ovens, breakdowns, crews, the steps of a bill and the calendar."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from cellwright.factory.orders import DATE_BUCKETS, ONE_PERIOD, by_period
from cellwright.factory.view import Declaration, PlantView
from cellwright.intake import limits
from cellwright.intake.checks import Fault, InputTables, Routing, no_such_step, unknown_names
from cellwright.intake.text import loose
from cellwright.schemas.names import listing

_DECLARED = Declaration("calendar", (), ("demand",))
_DATED = r"^\d{4}(-(\d\d(-\d\d)?|W\d\d|Q\d))?$"
# (table, the columns that name a row, a column, the one that it needs beside it, what that holds)
_PAIRS = (
    ("routings", ("part", "variant", "step"), "charge_size", "charge_time", "the time that one charge takes"),
    ("routings", ("part", "variant", "step"), "charge_time", "charge_size", "the pieces of one charge"),
    ("machines", ("machine",), "mtbf", "mttr", "the mean time to repair"),
    ("machines", ("machine",), "mttr", "mtbf", "the mean time between breakdowns"),
)


def work_faults(tables: InputTables) -> Iterator[Fault]:
    """All that makes these columns unusable, and warnings."""
    for pair in _PAIRS:
        yield from _unpaired(tables, *pair)
    yield from islice(_unknown_bom_steps(tables), limits.PROBLEMS_OF_A_KIND)
    yield from _unknown_crews(tables)
    yield from _unnamed_variants(tables)
    yield from islice(_mistyped_variants(tables), limits.PROBLEMS_OF_A_KIND)
    cure = "leave the machine blank for every machine, or delete the row"
    yield from unknown_names(tables, "calendar", "machine", tables.machines, "machines", cure)


def _unpaired(
    tables: InputTables, table: str, names: tuple[str, ...], column: str, partner: str, meaning: str
) -> Iterator[Fault]:
    rows = tables.select(table, *names, column, partner)
    lone = rows.filter(pl.col(column).cast(pl.Float64) > 0, pl.col(partner).is_null())
    for row in lone.drop(partner).head(limits.PROBLEMS_OF_A_KIND).iter_rows(named=True):
        at = {name: value for name, value in row.items() if value is not None}
        who = f"Step {at.get('step')} of {at.get('part')}" if table == "routings" else at.get("machine")
        yield Fault(table, at, f"{who} has {column} but no {partner}.", f"Give {meaning}, or leave both blank.")


def _unknown_bom_steps(tables: InputTables) -> Iterator[Fault]:
    lines = tables.full_rows("bom", "product", "part", "step")
    if not lines or not tables.names("routings", "part"):
        return
    routings: dict[str, list[Routing]] = {}
    for routing in tables.steps:
        routings.setdefault(routing[0], []).append(routing)
    for product, part, step in lines:
        at = {"product": product, "part": part, "step": step}
        if product not in routings:
            message = f"{product} has no routing, so it has no step {step}."
            yield Fault("bom", at, message, "Give it a routing, or leave the step blank.")
        elif lacking := [routing for routing in routings[product] if step not in tables.steps[routing]]:
            hint = "name one that all variants have, or leave it blank" if lacking[0][1] else "a blank means the first"
            yield Fault("bom", at, *no_such_step(tables, lacking[0], step, hint))


def _unknown_crews(tables: InputTables) -> Iterator[Fault]:
    """Without a table `crews`, every crew is as large as its work needs."""
    if listed := tables.names("crews", "crew"):
        cure = "add it to crews (its name is enough)"
        yield from unknown_names(tables, "machines", "crew", listed, "crews", cure)
        cure = "name it in the column crew of the machines that it works, or delete the row"
        yield from unknown_names(tables, "crews", "crew", tables.names("machines", "crew"), "machines", cure)


def _unnamed_variants(tables: InputTables) -> Iterator[Fault]:
    """Reading names them all, but a scenario may blank some."""
    if tables.names("routings", "variant"):
        named = {part for part, variant in tables.steps if variant}
        for part in [part for part, variant in tables.steps if part in named and not variant][:1]:
            yield Fault("routings", {"part": part}, f"A step of {part} has no variant, though others have.", "Name it.")


def _mistyped_variants(tables: InputTables) -> Iterator[Fault]:
    """A slip such as `A.` for `A` would cut a routing in two, and the shorter half would be chosen."""
    first: dict[tuple[str, str], str] = {}
    for (part, variant), steps in tables.steps.items() if tables.names("routings", "variant") else ():
        other = variant and first.setdefault((part, loose(variant)), variant)
        if variant and other != variant and set(steps).isdisjoint(tables.steps[part, other]):
            message = f"{variant} and {other} count as two routings of {part}, and share no step."
            cure = "If they are one, spell them alike; if not, name them apart."
            yield Fault("routings", {"part": part, "variant": variant}, message, cure)


def calendar_faults(tables: InputTables) -> Iterator[Fault]:
    """The periods of the calendar that demand lacks. One with dates may run on beyond the demand."""
    listed = tables.select("calendar", "period").unique()
    if listed.is_empty():
        return
    known, period = _periods_with_demand(tables), pl.col("period")
    used = pl.any_horizontal(label.is_in(known) for label in (period, *DATE_BUCKETS.values())).fill_null(False)
    unused = listed.filter(~used)
    excused = tables.settings.demand.pool_periods | ((unused.height < listed.height) & period.str.contains(_DATED))
    beyond = set(unused.filter(excused)["period"])
    cure = f"write it as a period of the demand ({listing(known)}), or delete the row"
    yield from unknown_names(
        tables, "calendar", "period", {*known, *beyond, *listed.filter(used)["period"]}, "demand", cure
    )
    if beyond:
        message = f"No period of the demand holds {listing(beyond)}."
        yield Fault("calendar", {"period": min(beyond)}, message, "Those rows are not used.", warning=True)


def _periods_with_demand(tables: InputTables) -> list[str]:
    """As the stages will name them."""
    orders = tables.select("demand", "period").unique().with_columns(part=pl.lit("any"), quantity=1.0)
    return by_period(PlantView(_DECLARED, {}, tables.settings), orders)["period"].to_list() or [ONE_PERIOD]
