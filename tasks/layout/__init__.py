"""Where each unit stands: on a floor, in a row, or on fixed sites."""

from cellwright.factory.trips import station_names
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.layout.arrange import ARRANGE_READS, ARRANGE_SETTINGS, arrange, stands_on_sites, unused_tables
from cellwright.tasks.layout.brief import Brief, design_moves, read_pins, sized_units
from cellwright.tasks.layout.keep_cells import keep_cells


def run(context: Context) -> Outcome:
    if context["units"].is_empty():
        return Outcome.skipped("The design has no units.")
    units, moves = sized_units(context), design_moves(context)
    if not moves["weight"].sum():
        context.assume("flows", "Nothing moves between units, so they are only arranged compactly.")
    keep = context.settings.layout.keep_cells if stands_on_sites(context) else keep_cells(context, units, moves)
    pins = read_pins(context, context["given.layout"], units, "given.layout")
    found = arrange(context, Brief(units, station_names(context), moves, keep, pins, context["previous.layout"]))
    if found.score is None:
        return Outcome.failed(found.solved, found.note)
    tables = {"layout": found.layout, "floor": found.floor}
    if found.solved.method == "given":
        return Outcome.given(found.score, tables)
    return Outcome.checked(found.solved, found.score, tables)


STAGE = Stage(
    "layout",
    reads=(*ARRANGE_READS, "given.layout", "previous.layout"),
    settings=ARRANGE_SETTINGS,
    writes=("layout", "floor"),
    run=run,
    ignores=unused_tables,
)
