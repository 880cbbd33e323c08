"""Where each unit stands: on a floor, in a row, or on fixed sites."""

from cellwright.checks.layout import score_layout
from cellwright.factory.floor.building import stands_on_sites
from cellwright.factory.floor.moves import design_moves
from cellwright.factory.trips import station_names
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.layout.arrange import ARRANGE_READS, ARRANGE_SETTINGS, arrange, unused_tables
from cellwright.tasks.layout.keep_cells import keep_cells
from cellwright.tasks.layout.request import LayoutRequest, read_pins, sized_units


def run(context: Context) -> Outcome:
    """Place the units that are not pinned, and score the layout."""
    if context["units"].is_empty():
        return Outcome.skipped("The design has no units.")
    units, moves = sized_units(context), design_moves(context)
    if not moves["weight"].sum():
        context.assume("flows", "Nothing moves between units, so they are only arranged compactly.")
    keep = context.settings.layout.keep_cells if stands_on_sites(context) else keep_cells(context, units, moves)
    pins = read_pins(context, context["given.layout"], units, "given.layout")
    request = LayoutRequest(units, station_names(context), moves, keep, pins, context["previous.layout"])
    found = arrange(context, request)
    if found.solved.plan is None:
        return Outcome.failed(found.solved, found.note)
    tables, score = {"layout": found.layout, "floor": found.floor}, score_layout(context, found.layout, found.floor)
    if found.solved.method == "given":
        return Outcome.given(score, tables)
    return Outcome.checked(found.solved, score, tables)


STAGE = Stage(
    "layout",
    reads=(*ARRANGE_READS, "given.layout", "previous.layout"),
    settings=ARRANGE_SETTINGS,
    writes=("layout", "floor"),
    run=run,
    ignores=unused_tables,
)
