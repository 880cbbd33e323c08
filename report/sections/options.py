"""The ways from today's floor: what each costs and saves, and what it looks like."""

from collections.abc import Iterator

import polars as pl
from markupsafe import Markup

from cellwright.report.blocks import (
    PageColumn,
    PageSection,
    amount,
    figure,
    note,
    only,
    pair,
    paragraph,
    section,
    table,
)
from cellwright.report.charts import Bar, labelled_bars
from cellwright.report.floor import FloorDrawing, option_floors
from cellwright.report.floor_layers import Scale, flow_notes
from cellwright.report.markup import number, tag, together
from cellwright.report.option_svg import MOST_ARROWS, draw_option
from cellwright.report.run import Row, ShownRun
from cellwright.report.sections.controls import controls
from cellwright.report.wording import MISSING, counted, rounded
from cellwright.schemas.results.options import FULL, KEEP

_MOST_LISTED = 60


def options(run: ShownRun) -> PageSection | None:
    """Left out where there is no floor of today to start from."""
    if run["options"].is_empty():
        return None
    titles = [_title(option) for option in run["options"].iter_rows(named=True)]
    offered = run["options"].with_columns(title=pl.Series(titles)).sort("moved", pl.col("option") != KEEP)
    charts = list(_charts(run, offered))
    chart = together(pair(charts), note("The recommended option is blue.")) if charts else None
    return section("options", "Options", _lead(run), _table(run, offered), chart, _drawings(run, offered))


def _title(option: Row) -> str:
    moves = counted(option["moved"], "machine")
    titles = {KEEP: "Keep today's floor", FULL: "Full redesign", "best_value": f"Move the {moves} of best value"}
    return titles.get(option["option"], f"Move {moves}")


def _lead(run: ShownRun) -> Markup:
    if run["options"]["net_gain"].count():
        worth = " at today's worth" if run.settings.economics.interest else ""
        horizon = counted(run.settings.horizon, "period")
        rule = f"The net gain is the saving over {horizon}{worth}, less the moving cost; the highest is recommended."
    elif run["options"]["moving_cost"].count():
        rule = "Travel has no price, so no move that costs money can be shown to pay."
    else:
        rule = "Moving has no price, so the options rank by the travel saved per machine moved."
    return paragraph("Each option is a floor with routes of its own, measured against today's.", rule)


def _table(run: ShownRun, offered: pl.DataFrame) -> Markup:
    rows = offered.rows(named=True)
    chosen = offered.filter("recommended")["title"][0]
    listed = table(
        None,
        offered.with_columns(payback=pl.Series([_payback(option) for option in rows], dtype=pl.String)),
        PageColumn("Option", "title", lambda title: _marked(title, title == chosen)),
        amount("Machines moved", "moved"),
        amount("Moving cost", "moving_cost", run.units.money),
        amount("Saving per period", "saving", run.units.money),
        amount("Payback", "payback", str),
        amount("Net gain", "net_gain", run.units.money),
        amount("Travel per period", "travel_distance", run.units.length),
        amount("Lead time", "lead_time", run.units.times(offered["lead_time"])),
        amount(run.vehicles_heading("Vehicles"), "vehicles"),
    )
    held = " and in that of the work in process" * bool(offered["holding_cost"].count())
    saving = f"The saving is in the running cost of machines and vehicles{held}, so the least travel may not save most."
    notes = note(saving if offered["saving"].count() else None, run.vehicles_note)
    return together(listed, notes)


def _marked(title: str, recommended: bool) -> Markup:
    return together(title, (" ", tag("mark", "Recommended")) if recommended else None)


def _payback(option: Row) -> str | None:
    """The table has no payback where it never comes, but also where a price is lacking or nothing is moved."""
    if option["net_gain"] is None:
        return None
    if not option["moved"]:
        return MISSING
    return "never" if option["payback"] is None else counted(option["payback"], "period")


def _charts(run: ShownRun, offered: pl.DataFrame) -> Iterator[Markup]:
    """The saving and the net gain, or the travel saved where there are no prices. Nothing but zeros makes no chart."""
    currency, travel = run.settings.currency, pl.col("travel_distance")
    if offered["saving"].count():
        gain = f"Net gain in {counted(run.settings.horizon, 'period')}"
        measures = [("Saving per period", currency, pl.col("saving")), (gain, currency, pl.col("net_gain"))]
    else:
        saved = travel.filter(pl.col("option") == KEEP).first() - travel
        measures = [("Travel saved per period", run.settings.length_unit, saved)]
    for measure, unit, value in measures:
        known = offered.with_columns(value=value.round(6)).drop_nulls("value")
        if not known["value"].abs().sum():
            continue
        title = f"{measure} ({unit})" if unit else measure
        bars = [Bar(name, size, f"{title}: {rounded(size)}") for name, size in known["title", "value"].iter_rows()]
        moved, marked = list(map(rounded, known["moved"])), known["recommended"].to_list()
        yield figure(labelled_bars(moved, bars, ("Machines moved", title), marked))


def _drawings(run: ShownRun, offered: pl.DataFrame) -> Markup:
    """All are on the page. Its script then shows one at a time, except in print."""
    floors = option_floors(run)
    drawn = list(floors.values())
    scale = Scale.around(drawn)
    plans = (_plan(run, option, floors, scale) for option in offered.iter_rows(named=True))
    views, first = dict(offered["option", "title"].iter_rows()), offered.filter("recommended")["option"][0]
    return together(
        tag("h3", "The floor of each option"),
        controls(views, first, any(floor.flows for floor in drawn)),
        tag("div", plans, class_="plans"),
        note(*flow_notes(drawn)),
    )


def _plan(run: ShownRun, option: Row, floors: dict[str, FloorDrawing], scale: Scale) -> Markup:
    name, title = option["option"], option["title"]
    moved = run["option_layouts"].filter("moved", option=name)
    names = set(moved["unit"])
    origins = {unit.name: unit for unit in floors[KEEP].units if unit.name in names}
    travel = option["travel_distance"]
    measured = None if travel is None else tag("small", f"{run.units.length(travel)} of travel per period")
    return tag(
        "figure",
        tag("h3", _marked(title, option["recommended"]), measured),
        draw_option(run, floors[name], scale, f"Floor plan: {title}", origins),
        tag("div", _moves(run, moved), class_="moves"),
        data_plan=name,
    )


def _moves(run: ShownRun, moved: pl.DataFrame) -> Markup:
    if moved.is_empty():
        return paragraph("No machine is moved.")
    today = {unit["unit"]: unit for unit in run["option_layouts"].filter(option=KEEP).iter_rows(named=True)}
    rows = []
    for unit in moved.head(_MOST_LISTED).iter_rows(named=True):
        old = today[unit["unit"]]
        turned = ", turned" if abs(unit["width"] - old["width"]) > 1e-6 else ""
        rows.append((unit["unit"], _place(old), _place(unit) + turned))
    listed = table(
        None,
        pl.DataFrame(rows, ["unit", "from", "to"], orient="row"),
        PageColumn("Move", "unit"),
        PageColumn("From", "from"),
        PageColumn("To", "to"),
    )
    notes = note(
        f"Places are centres (x, y), in {run.settings.length_unit}." if moved["site"].has_nulls() else None,
        "These are too many moves to draw as arrows." if moved.height > MOST_ARROWS else None,
        only(_MOST_LISTED, moved.height, "moves"),
    )
    return together(listed, notes)


def _place(unit: Row) -> str:
    return unit["site"] or f"({number(unit['x'])}, {number(unit['y'])})"
