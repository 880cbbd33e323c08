"""The decision in plain words and a few numbers, for the report's first screen and the terminal."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from cellwright.report import findings
from cellwright.report.assumed import main_assumptions, next_input
from cellwright.report.run import ShownRun
from cellwright.report.verdict import floor_action, redesign_declined
from cellwright.report.wording import counted, joined, rounded
from cellwright.schemas.plant import Result

_MAIN = ("investment", "units", "cells", "travel_distance", "cost", "vehicles", "throughput", "flow_time", "lead_time")


class Finding(NamedTuple):
    """One line of the first screen."""

    topic: str
    sentence: str


@dataclass(frozen=True)
class Number:
    """One of `figures`, with its unit in `text` and what it compares with in `note`."""

    key: str
    label: str
    value: float
    text: str
    note: str


@dataclass(frozen=True)
class Headline:
    """All of it is plain text. `numbers_of` says what the numbers describe, where that is not what is recommended."""

    title: str
    findings: tuple[Finding, ...]
    numbers: tuple[Number, ...]
    warnings: tuple[str, ...]
    assumed: tuple[str, ...] = ()
    next_input: str | None = None
    numbers_of: str | None = None


def headline(result: Result) -> Headline:
    """The first screen of a result that has its `summary`."""
    run = ShownRun(result)
    said = ((topic, finding(run)) for topic, finding in findings.TOPICS.items())
    found = (*findings.obstacles(run), *((topic, sentence) for topic, sentence in said if sentence))
    return Headline(
        _title(run),
        tuple(Finding(*pair) for pair in found),
        _numbers(run),
        _warnings(run),
        main_assumptions(run),
        next_input(run),
        "These figures are of the full redesign, which is not what is recommended." if redesign_declined(run) else None,
    )


def figures(result: Result) -> dict[str, float | None]:
    """The main measures of `summary`, None where the run has none."""
    stored = dict(result.table("summary").select("measure", "value").iter_rows())
    return {measure: stored.get(measure) for measure in _MAIN}


def _title(run: ShownRun) -> str:
    if "scenarios" in run.result:
        return f"A sweep of {counted(run['scenarios'].height, 'scenario')}"
    if run["overloads"].height:
        machines, periods = (run["overloads"][name].unique(maintain_order=True) for name in ("machine", "period"))
        when = run.during(periods[0]) if len(periods) == 1 else f" in {counted(len(periods), 'period')}"
        return f"{joined(machines.to_list(), 3)} {'is' if len(machines) == 1 else 'are'} overloaded{when}"
    limits = run["violations"]
    if set(limits["limit"]) == {"crew"}:
        return f"Crew {joined(limits['where'].to_list(), 3)} is too small"
    if "lead_time" in limits["limit"]:
        return "No machines that are allowed meet the lead time"
    if run.result.status == "infeasible":
        return "This plan breaks a limit" if "given" in run["stages"]["method"] else "No design meets the limits"
    if run.result.status == "unsolved":
        return "No design was found"
    if "changes" in run.result:
        count = run.figures.get("changes")
        return f"Make {counted(count, 'change')} to the standing design" if count else "Keep the standing design"
    actions = []
    if bought := run.figures.get("units_bought"):
        actions.append(f"buy {counted(bought, 'machine')}")
    actions += floor_action(run)
    if not actions and "units" in run.figures:
        actions.append(f"run the plant on {counted(run.figures['units'], 'unit')}")
    title = joined(actions) or "what there is to make"
    return title[0].upper() + title[1:]


def _numbers(run: ShownRun) -> tuple[Number, ...]:
    units, bought = run.units, run.figures.get("units_bought")
    spent = "Running cost" if run.has_costs else "Work and travel"
    shown = {
        "investment": ("Investment", units.money, f"{counted(bought, 'unit')} to buy" if bought else "nothing to buy"),
        "units": ("Units", rounded, f"of {counted(run.figures.get('machines', 0), 'machine type')}"),
        "cells": ("Cells", rounded, "not kept together" if run.cells_scattered else f"of {findings.cell_sizes(run)}"),
        "travel_distance": ("Travel per period", units.length, "loaded"),
        "cost": (f"{spent} per period", run.cost, "machines and vehicles"),
        "vehicles": (
            "Vehicles",
            rounded,
            "a guess" if "vehicles" in run.texts else "at the peak" * (len(run.periods) > 1),
        ),
        "throughput": (
            "Throughput per period",
            lambda pieces: counted(pieces, "piece"),
            "predicted" if run.settings.evaluation.pallets else "the demand",
        ),
        "lead_time": ("Lead time", units.time, "predicted, release to finish"),
        "flow_time": ("Flow time", units.time, "predicted, on a fixed number of pallets"),
    }
    listed = []
    for key, (label, write, note) in shown.items():
        if (value := run.figures.get(key)) is None or (key == "investment" and not run.has_prices):
            continue
        if (key == "cells" and value < 2) or (key == "flow_time" and not run.shows_flow_time):
            continue
        before = run.comparison.get(key, {}).get("before")
        if before is not None and key in ("travel_distance", "lead_time", "flow_time"):
            note = f"against {write(before)} {run.baseline_words}"
        listed.append(Number(key, label, value, write(value), note))
    return tuple(listed)


def _warnings(run: ShownRun) -> tuple[str, ...]:
    notes = run["assumptions"].filter(kind="warning")
    # An overloaded machine has no idle time, which needs no second telling.
    warnings = notes.filter((pl.col("subject") != "evaluation.pallets") | run["overloads"].is_empty())["note"].to_list()
    if hurried := run["stages"].filter(stopped_by="time_limit")["stage"].unique(maintain_order=True).to_list():
        warnings.insert(0, f"The time limit stopped {joined(hurried)}: a higher time_limit may give a better result.")
    return tuple(warnings)
