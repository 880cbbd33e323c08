"""The headline's sentences. Each function gives one topic's, or None where the run has nothing to say on it."""

from collections.abc import Callable

import polars as pl

from cellwright.report.run import Row, ShownRun, largest_first
from cellwright.report.wording import counted, joined, percent

BASELINES = {"current": "today", "functional": "in a functional layout", "unconstrained": "without cells"}
# A smaller change in travel would be written as a fraction of a percent, and counts as none.
LEAST_CHANGE = 0.005

_MOST_OBSTACLES = 5
# A wider gap tells more of a weak bound than of the design. The table of stages still shows it.
_TELLING_GAP = 0.25


def obstacles(run: ShownRun) -> list[tuple[str, str]]:
    """Why there is no design."""
    violations = run["violations"]
    found = [
        (limit.replace("_", " ").capitalize(), cure if where in cure else f"{where}: {cure}")
        for limit, where, _, cure in violations.head(_MOST_OBSTACLES).iter_rows()
    ]
    if violations.height > _MOST_OBSTACLES:
        found.append(("More", f"The table violations lists all {violations.height:,} broken limits."))
    unsolved = run["stages"].filter(status="unsolved", round=0)
    return found + [(stage.capitalize(), note or "") for stage, note in unsolved.select("stage", "note").iter_rows()]


def gap(stage: Row) -> float | None:
    """How much better than a stage's result the best could be, as a share of that result."""
    if stage["bound"] is None or not stage["objective"]:
        return None
    return float(abs(stage["objective"] - stage["bound"]) / abs(stage["objective"]))


def cell_sizes(run: ShownRun) -> str:
    """`4 units`, or `3 to 6 units`."""
    smallest, largest = (run.figures.get(measure, 0) for measure in ("smallest_cell", "largest_cell"))
    return counted(largest, "unit") if smallest == largest else f"{smallest:.0f} to {largest:.0f} units"


def _changes(run: ShownRun) -> str | None:
    if "changes" not in run.result:
        return None
    changes = run["changes"]
    horizon = counted(run.settings.replan.horizon, "period")
    if changes.is_empty():
        return f"No change is needed, and none pays back within {horizon}."
    nouns = {"buy": "unit", "move": "unit", "retool": "unit", "reroute": "part"}
    counts = dict(changes.group_by("action").len().iter_rows())
    actions = [f"{action} {counted(counts[action], noun)}" for action, noun in nouns.items() if action in counts]
    cost, saving, forced = (run.figures[measure] for measure in ("change_cost", "change_saving", "forced_cost"))
    saves = f" and saves {run.cost(saving)} within {horizon}" if saving > 0 else ""
    needed = f" Demand forces {run.units.money(forced)} of that cost." if forced else ""
    return f"{joined(actions).capitalize()}. That costs {run.units.money(cost)}{saves}.{needed}"


def _purchases(run: ShownRun) -> str | None:
    if "machines" not in run.figures:
        return None
    machines, units, cost = (run.figures.get(measure, 0) for measure in ("machines", "units", "investment"))
    bought = largest_first(run["selection"].filter(pl.col("bought") > 0), "cost")
    if bought.is_empty():
        nothing = " Nothing needs buying." if run.has_prices else ""
        return f"The design uses {counted(units, 'unit')} of {counted(machines, 'machine type')}.{nothing}"
    names = joined([f"{count} × {machine}" for machine, count in bought.select("machine", "bought").iter_rows()])
    price = f" for {run.units.money(cost)}" if cost else ""
    return f"Buy {names}{price}, which makes {counted(units, 'unit')} in all."


def _cells(run: ShownRun) -> str | None:
    if not run.cell_names:
        return None
    if len(run.cell_names) == 1:
        return "The plant does not split into cells: all units form one."
    cells = f"{counted(len(run.cell_names), 'cell')} of {cell_sizes(run)}"
    if run.cells_scattered:
        if run.settings.layout.keep_cells == "auto":
            return f"Cells do not help this plant, so the floor does not keep its {cells} together."
        return f"There are {cells}; the floor does not keep them together."
    if "parts" not in run.figures:
        return f"The units form {cells}."
    at_home, parts = int(run.figures["parts_in_own_cell"]), int(run.figures["parts"])
    return f"The units form {cells}. Parts that need no machine outside their own cell: {at_home:,} of {parts:,}."


def _travel(run: ShownRun) -> str | None:
    length = run.units.length
    row = run.comparison.get("travel_distance")
    if row is None or row["change"] is None:
        if distance := run.figures.get("travel_distance"):
            return f"Loads travel {length(distance)} per period."
        time = run.figures.get("travel_time")
        return f"Moving loads takes {run.units.time(time)} per period." if time else None
    change, after = row["change"], f"Loads travel {length(row['after'])} per period"
    before = f"the {length(row['before'])} {BASELINES[row['baseline']]}"
    if row["baseline"] == "unconstrained":
        price = f" Keeping cells together adds {percent(change)} to {before}." if change >= LEAST_CHANGE else ""
        return f"{after}.{price} No saving is claimed, as there is no current layout to compare with."
    if abs(change) < LEAST_CHANGE:
        return f"{after}, about the same as {before}."
    return f"{after}, {percent(abs(change))} {'less' if change < 0 else 'more'} than {before}."


def _bottleneck(run: ShownRun) -> str | None:
    if "bottleneck" not in run.texts:
        return None
    machine, when = run.texts["bottleneck"], run.during(run.texts["bottleneck_work"])
    if "bottleneck" not in run.figures:
        work = run.units.time(run.figures["bottleneck_work"])
        return f"{machine} is the busiest machine, with {work} of work per unit{when}."
    fullest = f"{machine} is the fullest machine, at {percent(run.figures['bottleneck'])} of its usable time{when}."
    growth, limit = run.figures.get("growth", 0), run.texts.get("growth")
    if growth <= 0 or limit is None:
        return fullest
    # Routing fills a cheap machine by choice, so another may be the one that limits growth.
    limit = "it" if limit == machine else limit
    return f"{fullest} Demand can grow by {percent(growth)} before {limit} runs out of time."


def _proof(run: ShownRun) -> str | None:
    stages = run["stages"].filter(pl.col("stage") != "baseline", round=0)
    gaps = {row["stage"]: gap(row) for row in stages.filter(status="feasible").iter_rows(named=True)}
    near = {stage: share for stage, share in gaps.items() if share is not None and share <= _TELLING_GAP}
    groups = {
        "Proven optimal": stages.filter(status="optimal")["stage"].to_list(),
        "Proven near the best": [f"{stage} within {percent(share)}" for stage, share in near.items()],
        "Best found, not proven": [stage for stage in gaps if stage not in near],
        "Given and checked": stages.filter(status="given")["stage"].to_list(),
    }
    sentences = [f"{claim}: {joined(names, len(names))}." for claim, names in groups.items() if names]
    if run["stages"]["round"].sum():
        sentences.append("That holds for the first pass, before joint improvement.")
    return " ".join(sentences) or None


TOPICS: dict[str, Callable[[ShownRun], str | None]] = {
    "Changes": _changes,
    "Machines": _purchases,
    "Cells": _cells,
    "Travel": _travel,
    "Bottleneck": _bottleneck,
    "Proof": _proof,
}
