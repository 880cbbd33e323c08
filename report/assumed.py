"""The few assumptions that the first screen has room for, and the input that would sharpen the answer most."""

import polars as pl

from cellwright.report.run import ShownRun

_SHOWN = 3
# The subjects of the defaults that move the answer most, in that order, each with the input that replaces it.
_WORK_AND_TRIPS = {
    "demand": "Add a demand table: loads, trips and purchases all rest on it.",
    "routings.run_time": "Give every step its run_time: loads and purchases rest on it.",
    "period_length": "Set period_length, the working time per period, to learn loads, purchases and lead times.",
    "parts.unit_load": "Give parts.unit_load, the pieces per trip: travel, the floor and the vehicles rest on it.",
}
_WEIGHTY = _WORK_AND_TRIPS | {
    "machines.move_cost": "Give machines.move_cost, to learn which moves pay.",
    "transport.run_cost": "Set transport.run_cost, the price of travel, to learn which moves pay.",
    "current.cells": "If like units work in cells today, list those in current/cells: the saving rests on it.",
    "machines.width": "Give each machine's width and depth: the floor and its distances rest on them.",
    "transport.handling_time": "Set transport.handling_time, per trip: it is often most of a vehicle's work.",
    "parts.batch_size": "Give parts.batch_size: the time spent on setups rests on it.",
    "parts.value": "Give parts.value: the cost of the work in process rests on it.",
    "economics.horizon": "Set economics.horizon, the periods within which a change must pay.",
    "layout.width": "Give your building as layout.drawing, an outline, or layout.width and layout.depth.",
    "zones": "Draw the doors and aisles in zones, so that travel is measured along them.",
}
_TODAYS_FLOOR = "Put today's floor in current/layout, to learn what moving would cost and save."
# The findings say these in their own words.
_FOUND = ("cells", "routing.keep_cells", "layout.keep_cells", "machines.shared")


def main_assumptions(run: ShownRun) -> tuple[str, ...]:
    """Advice, then the defaults that weigh most, one for each subject."""
    notes = run["assumptions"].filter(pl.col("kind").is_in(["advice", "default"]), ~pl.col("subject").is_in(_FOUND))
    weight = pl.col("subject").replace_strict(list(_WEIGHTY), range(len(_WEIGHTY)), default=len(_WEIGHTY))
    notes = notes.sort(pl.col("kind") != "advice", weight, maintain_order=True)
    return tuple(notes.unique("subject", keep="first", maintain_order=True)["note"].head(_SHOWN))


def next_input(run: ShownRun) -> str | None:
    """What to add first. For a plant that owns machines, today's floor comes next after its work and trips."""
    lacking = (pl.col("kind") == "default") | (pl.col("subject") == "transport.run_cost")
    assumed = set(run["assumptions"].filter(lacking)["subject"])
    wanted = [subject for subject in _WEIGHTY if subject in assumed]
    owns = run.figures.get("units_bought", 0) < run.figures.get("units", 0)
    lacks_floor = owns and run["layout"].height and run["current.layout"].is_empty() and "changes" not in run.result
    if lacks_floor and assumed.isdisjoint(_WORK_AND_TRIPS):
        return _TODAYS_FLOOR
    return _WEIGHTY[wanted[0]] if wanted else None
