"""The ways from today's floor, from keeping it to the full design, each with its cost, saving and payback."""

from cellwright.factory.floor.building import BUILDING_READS, floor_around
from cellwright.factory.floor.closeness import CLOSENESS_READS
from cellwright.factory.floor.tables import CLEARANCE_SETTINGS, has_moved
from cellwright.factory.money import MONEY_SETTINGS
from cellwright.schemas.results.options import FULL, KEEP
from cellwright.tasks import Context, Outcome, Stage, lead_times, routing
from cellwright.tasks.comparison.measures import FLOOR_AT_WORK, FloorAtWork
from cellwright.tasks.comparison.other_floor import borrowed_reads, borrowed_settings, on_other_floor
from cellwright.tasks.layout.facing import ACCESS_READS
from cellwright.tasks.layout.today import standing_units
from cellwright.tasks.options.business_case import FIGURES, Option, business_case
from cellwright.tasks.options.proposals import proposals

_BORROWED = (routing.FROM_ALLOCATION, lead_times.STAGE)
# Up to so many steps in all periods, each floor is routed at the full effort; beyond that, at less in proportion.
_FULL_EFFORT_STEPS = 150


def run(context: Context) -> Outcome:
    """Today's floor and the design have been measured by `comparison`. The floors between are routed here."""
    if "current" not in context["comparison"]["baseline"]:
        return Outcome.skipped("There is no current/layout to start from.")
    if context["baseline_trips"].is_empty():
        return Outcome.skipped("Nothing moves on today's floor, or it could not be routed.")
    before, standing = dict(context["comparison"].select("measure", "before").iter_rows()), set(standing_units(context))
    figures = (before.get(measure) for measure in FIGURES)
    keep = Option(KEEP, context["baseline_layout"], context["baseline_trips"], *figures)
    options, hurried = [keep], False
    # Today's routes are the plan to beat. A search from nothing would hide a small saving in its own scatter.
    from_today = context.with_tables({"allocation": context["baseline_allocation"]})
    from_today.limits = context.limits.with_effort(min(1, _FULL_EFFORT_STEPS / max(1, context["step_demand"].height)))
    for name, layout in proposals(context, keep.layout, context["baseline_floor"], keep.trips, standing).items():
        if hurried or not has_moved(layout, context["layout"]).any():
            continue
        floor = floor_around(context, context["baseline_floor"], layout)
        tables, hurried = on_other_floor(from_today, _BORROWED, f"option {name}", layout, floor)
        if (option := Option.of(name, FloorAtWork(context, tables))).trips.height:
            options.append(option)
    options.append(Option.of(FULL, FloorAtWork(context, {name: context[name] for name in FLOOR_AT_WORK})))
    return Outcome("computed", business_case(context, options, standing), stopped_by="time_limit" if hurried else None)


STAGE = Stage(
    "options",
    reads=(
        *borrowed_reads(*_BORROWED),
        *("comparison", "baseline_trips", "baseline_allocation", "current.layout", "given.layout:unit"),
        *("input.machines:move_cost", "input.sites", *BUILDING_READS, *ACCESS_READS, *CLOSENESS_READS),
    ),
    settings=(*borrowed_settings(*_BORROWED), *MONEY_SETTINGS, *CLEARANCE_SETTINGS, "layout"),
    writes=("options", "option_layouts", "option_trips"),
    run=run,
    closing=routing.STAGE.closing + 3,
    least_seconds=routing.STAGE.least_seconds,
)
