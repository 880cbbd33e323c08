"""The layout that the design is compared with: the same units, placed by the same methods and scored alike."""

from dataclasses import replace

import polars as pl

from cellwright.checks.layout import score_layout
from cellwright.factory.floor.moves import departments, design_moves
from cellwright.factory.floor.tables import has_moved
from cellwright.factory.queues import design_queues, form_queues
from cellwright.factory.trips import station_names
from cellwright.schemas.errors import InputError
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.layout.arrange import ARRANGE_READS, ARRANGE_SETTINGS, arrange, unused_tables
from cellwright.tasks.layout.request import LayoutRequest, read_pins, sized_units
from cellwright.tasks.layout.today import TODAY_READS, todays_request

_NOTES = {
    "current": "The baseline is today's floor.",
    "functional": "The baseline is a functional layout, with like machines together and their work shared evenly.",
    "unconstrained": "Every machine is one of a kind, so the baseline is the layout without cells kept together.",
}


def run(context: Context) -> Outcome:
    """Lay out today's floor, else a functional layout, else one without cells."""
    if context["units"].is_empty():
        return Outcome.skipped("The design has no units.")
    units, queues = sized_units(context).with_columns(site=pl.lit(None, pl.String)), design_queues(context)
    request = LayoutRequest(units, station_names(context), design_moves(context, queues), lenient=True)
    request = replace(request, propose=_has_aisles(context) and context.settings.layout.aisle_width != 0)
    if not context["current.layout"].is_empty():
        try:
            return _place(context, "current", *_current(context, request, queues))
        except InputError as error:
            return Outcome.skipped(f"Today's floor cannot be used. {error}")
    if request.moves.is_empty():
        return Outcome.skipped("Nothing moves between units.")
    pins = read_pins(context, context["given.layout"], units, "given.layout")
    # Some pins are units that cannot move. A pin for every unit is the design itself.
    request = replace(request, pins=pins) if pins.height < units.height else request
    if (like := departments(context)).n_unique() < units.height:
        by_machine = form_queues(context, None)
        functional = replace(request, units=units.with_columns(cell=like), moves=design_moves(context, by_machine))
        return _place(context, "functional", replace(functional, keep_cells=True), by_machine)
    if "cell" not in context["floor"]["kind"]:
        return Outcome.skipped("Every machine is one of a kind and no cells are kept, so there is nothing to compare.")
    return _place(context, "unconstrained", request, queues)


def _current(context: Context, request: LayoutRequest, queues: pl.DataFrame) -> tuple[LayoutRequest, pl.DataFrame]:
    """Where the design leaves every unit standing, its new units and its queues are the baseline's too."""
    today, todays_queues = todays_request(context, request)
    designed = today.pins.select("unit").join(context["layout"], on="unit", how="left", maintain_order="left")
    if context["layout"].is_empty() or has_moved(today.pins, designed).any():
        return today, todays_queues
    if not queues.equals(todays_queues):
        context.assumptions[:] = [note for note in context.assumptions if note.subject != "current.cells"]
    return replace(request, pins=context["layout"].select(today.pins.columns), held=context["floor"]), queues


def _has_aisles(context: Context) -> bool:
    return "aisle" in context["floor"]["kind"]


def _place(context: Context, kind: str, request: LayoutRequest, queues: pl.DataFrame) -> Outcome:
    """A baseline never fails the run. What the layout stage has noted about the floor is not noted again."""
    noted = len(context.assumptions)
    found = arrange(context, request)
    score = None if found.solved.plan is None else score_layout(context, found.layout, found.floor, queues, kind)
    del context.assumptions[noted:]
    # Travel along aisles cannot be compared with travel in straight lines.
    if score is None or ("aisle" in found.floor["kind"]) != _has_aisles(context):
        return Outcome.skipped(f"No {kind} layout of these units was found that fits the floor.")
    tables = {
        "baseline_layout": found.layout,
        "baseline_floor": found.floor,
        "baseline_queues": queues,
        "baseline": pl.DataFrame({"kind": [kind]}),
    }
    if kind == "current" and score.violations:
        note = f"Today's floor is scored as it stands, though it breaks {len(score.violations)} of the layout's rules."
        context.assume("current.layout", f"{note} {score.violations[0].cure}", "warning")
        score = replace(score, violations=())
    if found.solved.method == "given":
        return Outcome.given(score, tables, _NOTES[kind])
    return Outcome.checked(found.solved, score, tables, _NOTES[kind])


STAGE = Stage(
    "baseline",
    reads=(*ARRANGE_READS, *TODAY_READS, "input.machines:department", "given.layout", "layout", "floor", "queues"),
    settings=ARRANGE_SETTINGS,
    writes=("baseline_layout", "baseline_floor", "baseline_queues", "baseline"),
    run=run,
    ignores=unused_tables,
)
