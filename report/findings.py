"""The headline's sentences. Each function gives one topic's, or None where the run has nothing to say on it."""

from collections.abc import Callable, Iterator

import polars as pl

from cellwright.report.lead_time import crews_finding, lead_time_finding
from cellwright.report.run import Row, ShownRun, first_row, largest_first
from cellwright.report.verdict import floor_finding, redesign_finding
from cellwright.report.wording import counted, joined, percent
from cellwright.schemas.results.cells import SHARED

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
    horizon = counted(run.settings.horizon, "period")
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
    names = joined([f"{count} × {machine}" for machine, count in bought.select("machine", "bought").iter_rows()], 4)
    price = f" for {run.units.money(cost)}" if cost else ""
    return " ".join(filter(None, (f"Buy {names}{price}.", *_needs(run))))


def _needs(run: ShownRun) -> Iterator[str]:
    """When the money is needed, and the purchase that rests on the least lack of time."""
    dated = run["purchases"].drop_nulls("period")
    if dated["period"].n_unique() > 1 and (first := dated.filter(period=dated["period"][0]))["cost"].sum():
        money = run.units.money(float(first["cost"].sum()))
        yield f"Of that, {money} is needed{run.during(first['period'][0])}, the rest later."
    short = dated.filter(reason="time").sort(pl.col("shortfall") / pl.col("units"), maintain_order=True)
    if row := first_row(short):
        lacks = f"lacks {run.units.time(row['shortfall'])}{run.during(row['period'])}"
        more = f"without {counted(row['units'], 'more unit')}"
        yield (
            f"{row['machine']} {lacks} {more}."
            if run["purchases"].height == 1
            else f"The closest call: {row['machine']} {lacks} {more}."
        )


def _cells(run: ShownRun) -> str | None:
    if "cells" not in run.figures:
        return None
    notes = run["assumptions"].filter(kind="advice")
    if run.figures["cells"] < 2:
        why = notes.filter(subject="cells")["note"]
        return why[0] if len(why) else "All units form one cell."
    cells = f"{counted(run.figures['cells'], 'cell')} of {cell_sizes(run)}"
    if not run.figures["cells_help"]:
        if "layout.keep_cells" in notes["subject"]:
            return f"Cells do not help this plant, so the floor does not keep its {cells} together."
        return f"The floor does not keep the {cells} together."
    shared = run["cells"].filter(cell=SHARED)["machine"].unique(maintain_order=True).to_list()
    said = [f"{cells}{f', which share {joined(shared, 4)}' if shared else ''}."]
    if "parts" in run.figures:
        at_home, parts = int(run.figures["parts_in_own_cell"]), int(run.figures["parts"])
        said.append(
            f"Parts that stay in their cell{' in every period' * (len(run.periods) > 1)}: {at_home:,} of {parts:,}."
        )
    return " ".join([*said, *notes.filter(subject="routing.keep_cells")["note"]])


def _travel(run: ShownRun) -> str | None:
    length = run.units.length
    row = run.comparison.get("travel_distance")
    if row is None or row["change"] is None:
        if distance := run.figures.get("travel_distance"):
            return f"Loads travel {length(distance)} per period."
        time = run.figures.get("travel_time")
        return f"Moving loads takes {run.units.time(time)} per period." if time else None
    change, after = row["change"], f"Loads travel {length(row['after'])} per period"
    before = f"the {length(row['before'])} {run.baseline_words}"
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
    "Floor": floor_finding,
    "Redesign": redesign_finding,
    "Cells": _cells,
    "Travel": _travel,
    "Lead time": lead_time_finding,
    "Bottleneck": _bottleneck,
    "Crews": crews_finding,
    "Proof": _proof,
}
