"""The decision in plain words and a few numbers, for the report's first screen and the terminal."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from cellwright.report import findings
from cellwright.report.facts import Facts
from cellwright.report.wording import counted, joined, percent, rounded
from cellwright.schemas.plant import Result
from cellwright.schemas.results.routes import FLEET


class Finding(NamedTuple):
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
    """All of it is plain text."""

    title: str
    findings: tuple[Finding, ...]
    numbers: tuple[Number, ...]
    warnings: tuple[str, ...]


def headline(result: Result) -> Headline:
    return headline_of(Facts(result))


def figures(result: Result) -> dict[str, float | None]:
    """The run's main numbers, None where it has none.

    `travel_distance`, `cost`, `throughput` and `flow_time` are means per period; `vehicles` is the busiest period's.
    """
    return _figures(Facts(result))


def headline_of(facts: Facts) -> Headline:
    numbers = _figures(facts)
    said = ((topic, finding(facts)) for topic, finding in findings.TOPICS.items())
    found = (*findings.obstacles(facts), *((topic, sentence) for topic, sentence in said if sentence))
    return Headline(
        _title(facts, numbers), tuple(Finding(*pair) for pair in found), _numbers(facts, numbers), _warnings(facts)
    )


def _figures(facts: Facts) -> dict[str, float | None]:
    def of(frame: pl.DataFrame, value: pl.Expr) -> float | None:
        found = frame.select(value).item() if frame.height else None
        return None if found is None else float(found)

    vehicles = facts["fleet"].filter(resource=FLEET)
    return {
        "investment": of(facts["selection"], pl.col("cost").sum()),
        "units": of(facts["units"], pl.len()),
        "cells": of(facts["cells"], pl.col("cell").n_unique()),
        "travel_distance": facts.travel_distance,
        "cost": of(facts["costs"], facts.per_period("cost")),
        "vehicles": of(vehicles, pl.col("count").max()),
        "throughput": of(facts.predicted("throughput"), pl.col("value").mean()),
        "flow_time": of(facts.predicted("flow_time"), pl.col("value").mean()),
    }


def _title(facts: Facts, numbers: dict[str, float | None]) -> str:
    if "scenarios" in facts.result:
        return f"A sweep of {counted(facts['scenarios'].height, 'scenario')}"
    if facts.result.status == "infeasible":
        return "This plan breaks a limit" if "given" in facts["stages"]["method"] else "No design meets the limits"
    if facts.result.status == "unsolved":
        return "No design was found"
    if "changes" in facts.result:
        count = facts["changes"].height
        return f"Make {counted(count, 'change')} to the standing design" if count else "Keep the standing design"
    actions = []
    if bought := facts["selection"]["bought"].sum():
        actions.append(f"buy {counted(float(bought), 'machine')}")
    if (cells := len(facts.cell_names)) > 1 and not facts.cells_scattered:
        actions.append(f"form {counted(cells, 'cell')}")
    elif not facts["layout"].is_empty():
        actions.append(f"lay out {counted(facts['layout'].height, 'unit')}")
    change = facts.comparison.get("travel_distance", {}).get("change")
    if facts.baseline != "unconstrained" and change is not None and change <= -0.005:
        actions.append(f"cut travel by {percent(-change)}")
    if not actions and numbers["units"]:
        actions.append(f"run the plant on {counted(numbers['units'], 'unit')}")
    title = joined(actions) or "what there is to make"
    return title[0].upper() + title[1:]


def _numbers(facts: Facts, numbers: dict[str, float | None]) -> tuple[Number, ...]:
    units = facts.units
    bought = float(facts["selection"]["bought"].sum())
    shown = {
        "investment": ("Investment", units.money, f"{counted(bought, 'unit')} to buy" if bought else "nothing to buy"),
        "units": ("Units", rounded, f"of {counted(facts['selection'].height, 'machine type')}"),
        "cells": (
            "Cells",
            rounded,
            "not kept together" if facts.cells_scattered else f"of {findings.cell_sizes(facts)}",
        ),
        "travel_distance": ("Travel per period", units.length, "loaded"),
        "cost": (
            "Running cost per period" if facts.has_costs else "Work and travel per period",
            facts.cost,
            "machines and vehicles",
        ),
        "vehicles": ("Vehicles", rounded, "in the busiest period" if len(facts.periods) > 1 else ""),
        "throughput": ("Throughput per period", lambda pieces: counted(pieces, "piece"), "predicted"),
        "flow_time": ("Flow time", units.time, "predicted, input to output"),
    }
    listed = []
    for key, (label, write, note) in shown.items():
        if (value := numbers[key]) is None or (key == "investment" and not facts.has_prices):
            continue
        before = facts.comparison.get(key, {}).get("before")
        if before is not None and key in ("travel_distance", "flow_time"):
            note = f"against {write(before)} {findings.BASELINES[facts.baseline or 'current']}"
        listed.append(Number(key, label, value, write(value), note))
    return tuple(listed)


def _warnings(facts: Facts) -> tuple[str, ...]:
    warnings = facts["assumptions"].filter(kind="warning")["note"].to_list()
    if hurried := facts["stages"].filter(stopped_by="time_limit")["stage"].unique(maintain_order=True).to_list():
        warnings.insert(0, f"The time limit stopped {joined(hurried)}: a higher time_limit may give a better result.")
    return tuple(warnings)
