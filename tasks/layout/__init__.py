"""Where each unit stands: on a floor, in a row, or on fixed sites."""

from dataclasses import replace

import polars as pl

from cellwright.checks.layout import score_layout
from cellwright.factory.floor.building import floor_table, stands_on_sites
from cellwright.factory.floor.moves import design_moves
from cellwright.factory.queues import form_queues, stated_queues
from cellwright.factory.trips import station_names
from cellwright.schemas.plant import Plant
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.layout.along_aisles import floor_of_rows
from cellwright.tasks.layout.arrange import ARRANGE_READS, ARRANGE_SETTINGS, arrange, unused_tables
from cellwright.tasks.layout.held_floor import proposes_aisles
from cellwright.tasks.layout.keep_cells import keep_cells
from cellwright.tasks.layout.max_moves import limits_moves, with_few_moves
from cellwright.tasks.layout.request import Arrangement, LayoutRequest, read_pins, sized_units
from cellwright.tasks.layout.today import TODAY_READS, todays_places


def run(context: Context) -> Outcome:
    """Place the units that are not pinned, settle which of them share a queue, and score the layout."""
    if context["units"].is_empty():
        return Outcome.skipped("The design has no units.")
    units, queues = sized_units(context), _queues(context, cells_kept=True)
    moves = design_moves(context, queues)
    if not moves["weight"].sum() and not context["input.closeness"]["rating"].count():
        context.assume("flows", "Nothing moves between units, so they are only arranged compactly.")
    pins = read_pins(context, context["given.layout"], units, "given.layout")
    request = LayoutRequest(units, station_names(context), moves, False, pins, context["previous.layout"])
    propose = proposes_aisles(context, in_full=pins.height == units.height)
    request = _from_standing(context, replace(request, propose=propose))
    if limits_moves(context):
        return with_few_moves(context, request)
    found, queues = _arranged(context, request, queues)
    if found.solved.plan is None:
        return Outcome.failed(found.solved, found.note)
    tables = {"layout": found.layout, "floor": found.floor, "queues": queues}
    score = score_layout(context, found.layout, found.floor, queues)
    if found.solved.method == "given":
        return Outcome.given(score, tables)
    return Outcome.checked(found.solved, score, tables)


def _from_standing(context: Context, request: LayoutRequest) -> LayoutRequest:
    """The request with the floor that stands: the last round's, else today's. Its aisles stay only if most units do."""
    if context["given.floor"].height:
        floor = held = context["given.floor"]
    else:
        floor = context["current.floor"]
        today = replace(request, pins=todays_places(context, request.units), held=floor, lenient=True)
        if today.pins.height and (proposed := floor_of_rows(context, today)) is not None:
            floor = floor_table(proposed)
        held = floor if 2 * request.pins.height >= request.count else floor.filter(pl.col("kind") != "aisle")
    if request.start.height:
        return replace(request, homes=request.start, home_floor=context["previous.floor"], held=held)
    return replace(request, homes=todays_places(context, request.units), home_floor=floor, held=held)


def _arranged(context: Context, request: LayoutRequest, in_cells: pl.DataFrame) -> tuple[Arrangement, pl.DataFrame]:
    """The layout and its queues. Those are `in_cells`, unless the floor turns out not to keep its cells together."""
    by_machine = _queues(context, cells_kept=False)
    if keep := keep_cells(context, request.units, request.moves):
        found = arrange(context, replace(request, keep_cells=keep))
        # Sites hold no rectangles, so there the flows alone draw a cell together. Pins may undo that.
        kept = request.pins.is_empty() if stands_on_sites(context) else "cell" in found.floor["kind"]
        if kept or found.solved.plan is None:
            return found, in_cells
        if by_machine["queue"].equals(in_cells["queue"]):
            return found, by_machine
    return arrange(context, replace(request, moves=design_moves(context, by_machine))), by_machine


def _queues(context: Context, *, cells_kept: bool) -> pl.DataFrame:
    """Cells divide a machine's units if the floor keeps them together, or if the user has them worked as cells."""
    settings, stated = context.settings, stated_queues(context, "given.queues")
    insisted = settings.routing.keep_cells is True or settings.transport.system == "tandem"
    in_cells = stated["cell"].count() > 0 if stated.height else cells_kept
    in_cells = in_cells or insisted or not settings.routing.share_queues
    return form_queues(context, context["cells"] if in_cells else None, stated)


def _ignores(plant: Plant) -> list[str]:
    today = [] if plant.settings.layout.max_moves is not None else ["current.cells", "current.queues"]
    return [*unused_tables(plant), *today]


STAGE = Stage(
    "layout",
    reads=(
        *ARRANGE_READS,
        *TODAY_READS,
        "given.layout",
        "given.floor",
        "given.queues",
        "previous.layout",
        "previous.floor",
    ),
    settings=(*ARRANGE_SETTINGS, "routing.keep_cells"),
    writes=("layout", "floor", "queues"),
    run=run,
    ignores=_ignores,
)
