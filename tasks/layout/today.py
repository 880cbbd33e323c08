"""Today's floor with the design's units on it, and which of them share a queue there."""

from dataclasses import replace

import polars as pl

from cellwright.factory.floor.building import stands_on_sites
from cellwright.factory.floor.moves import design_moves
from cellwright.factory.plans import names_a_unit
from cellwright.factory.queues import form_queues, stated_queues
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import listing
from cellwright.tasks import Context
from cellwright.tasks.layout.held_floor import with_held
from cellwright.tasks.layout.keep_cells import cells_stand_apart
from cellwright.tasks.layout.request import LayoutRequest, read_pins

TODAY_READS = ("current.layout", "current.floor", "current.cells", "current.queues")


def todays_request(context: Context, request: LayoutRequest) -> tuple[LayoutRequest, pl.DataFrame]:
    """The request with the units pinned where they stand today, and the queues of that floor."""
    today, units = context["current.layout"], request.units
    if gone := today.filter(~names_a_unit(units))["unit"].to_list():
        note = f"Today's floor has what is no unit of the design, and that is left out: {listing(gone)}."
        context.assume("current.layout", note, "warning")
    pins = read_pins(context, today.filter(names_a_unit(units)), units, "current.layout")
    if pins.is_empty():
        raise InputError("It places no unit of the design.")
    if added := units.join(pins, on="unit", how="anti")["unit"].to_list():
        context.assume("current.layout", f"On today's floor, these go into free places: {listing(added)}.")
    queues = _queues(context, units, pins)
    request = replace(request, moves=design_moves(context, queues), pins=pins, keep_cells=False, lenient=True)
    # Aisles are proposed between today's machines only where it has none, and the design does.
    held = context["current.floor"]
    return replace(request, held=held, propose=request.propose and not with_held(context, held).has_aisles), queues


def todays_places(context: Context, units: pl.DataFrame) -> pl.DataFrame:
    """Where these units stand today. None does if `current/layout` is faulty, which the baseline then says."""
    try:
        return read_pins(context, context["current.layout"].filter(names_a_unit(units)), units, "current.layout")
    except InputError:
        return TABLES["layout"].empty()


def standing_units(context: Context) -> pl.Series:
    """The design's units that have a place on today's floor."""
    units = context["units"]
    today = context["current.layout"].filter(pl.col("x").is_not_null() | pl.col("site").is_not_null())["unit"].implode()
    return units.filter(pl.col("unit").is_in(today) | pl.col("machine").is_in(today))["unit"]


def _queues(context: Context, units: pl.DataFrame, pins: pl.DataFrame) -> pl.DataFrame:
    """As `current/` states them; else by the design's cells, if those stand apart today; else by machine."""
    stated, cells = (
        stated_queues(context, "current.queues", lenient=True),
        dict(context["current.cells"]["unit", "cell"].rows()),
    )
    if stated.height:
        in_cells = units.select("unit", "cell").update(stated.select("unit", "cell"), on="unit")
        return form_queues(context, in_cells if stated["cell"].count() else None, stated)
    if cells:
        named = (
            pl.col(name).replace_strict(cells, default=None, return_dtype=pl.String) for name in ("unit", "machine")
        )
        return form_queues(context, units.select("unit", cell=pl.coalesce(*named)))
    if not stands_on_sites(context) and cells_stand_apart(pins.join(units.select("unit", "cell"), on="unit")):
        return form_queues(context, context["cells"])
    queues = form_queues(context, None)
    if queues["queue"].n_unique() < queues.height:
        note = "Today, like units share their work wherever they stand. If they work in cells, give current/cells."
        context.assume("current.cells", note)
    return queues
