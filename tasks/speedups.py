"""The changes that would shorten the lead time most, and what more machines would buy."""

import math
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats, numbers
from cellwright.factory.lead_times import mean_lead_time
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.solvers.lead_times.speedups import Predicted, best_batch_size, best_setup, best_unit, more_units
from cellwright.tasks import Context, Outcome, Stage, lead_times
from cellwright.tasks.lead_times.network import NamedNetwork, open_network
from cellwright.tasks.lead_times.visits import routed_itinerary

# So many batch sizes and setups are tried, and twice as many units. The curve has so many more units. A plant with
# more than so many visits in all periods, or steps in a route, gets fewer in proportion.
_TRIES, _MORE_UNITS, _FULL_EFFORT_VISITS, _FULL_EFFORT_STEPS = 6, 6, 5_000, 100


def run(context: Context) -> Outcome:
    """Try changes on the network behind `lead_times`. The routes stay as they are."""
    if (stated := mean_lead_time(context["lead_times"])) is None:
        return Outcome.skipped("The plant has no mean lead time.")
    if (target := context.settings.selection.lead_time) and stated > target * (1 + TOLERANCE):
        note = f"The mean lead time is {figure(stated)} {context.settings.time_unit}, above selection.lead_time."
        for pooled in context["planned_loads"]["lead_time"].head(1):
            note += f" Without travel and divided queues it is {figure(pooled)}."
        context.assume("selection.lead_time", f"{note} The table speedups has what would shorten it.", "warning")
    named = open_network(context, routed_itinerary(context))
    now = Predicted(named.network)
    if not math.isclose(now.mean, stated, rel_tol=TOLERANCE):
        raise CheckFailed(f"The changes start from a lead time of {now.mean}, and lead_times has {stated}.")
    longest = int(np.bincount(named.network.stops.lot).max())
    size = max(named.visits.height / _FULL_EFFORT_VISITS, longest / _FULL_EFFORT_STEPS)
    effort = min(1.0, context.settings.effort / size)
    lines, queues = _lines(context, named)
    rows = _changes(context, named, lines, queues, now, math.ceil(_TRIES * effort))
    speedups = pl.DataFrame(rows, TABLES["speedups"].types).with_columns(saved=now.mean - pl.col("lead_time"))
    tries, most = math.ceil(_TRIES * effort / 2), math.floor(_MORE_UNITS * effort**0.5)
    curve = _curve(context, lines, queues, now, tries, most)
    return Outcome("computed", {"speedups": speedups, "lead_time_curve": curve})


def _lines(context: Context, named: NamedNetwork) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each queue's name once, with its machine's facts; and the rows of `named.queues` with those and their `line`."""
    lines = named.queues.select("kind", "queue", "resource").unique(maintain_order=True).with_row_index("line")
    lines = lines.with_columns(machine=pl.when(kind="machine").then("resource"))
    for facts in (context["input.machines"]["machine", "price", "max_units", "utilization"], context["selection"]):
        lines = lines.join(facts, on="machine", how="left", maintain_order="left")
    return lines, named.queues.join(lines, on=["kind", "queue"], maintain_order="left")


def _changes(
    context: Context, named: NamedNetwork, lines: pl.DataFrame, queues: pl.DataFrame, now: Predicted, tries: int
) -> list[dict[str, Any]]:
    machines, parts = (names.unique(maintain_order=True) for names in (named.visits["machine"], named.lots["part"]))
    part = numbers(named.lots["part"], parts)
    sizes = np.zeros(len(parts))
    np.maximum.at(sizes, part, np.ceil(named.network.lots.started / named.network.lots.releases - TOLERANCE))
    stated = parts.to_frame().join(context["input.parts"], on="part", how="left", maintain_order="left")["batch_size"]
    sizes = floats(stated.fill_null(pl.Series(sizes)))

    unit = best_unit(now, queues["line"].cast(pl.Int64).to_numpy(), np.ones(lines.height), 2 * tries)
    batch = best_batch_size(now, part, sizes, floats(queues["utilization"].fill_null(1.0)), tries)
    setup = best_setup(now, numbers(named.visits["machine"], machines), tries)
    rows = []
    if unit:
        line = lines.row(unit.subject, named=True)
        row = {"subject": line["resource"], "queue": line["queue"], "cost": line["price"]}
        rows.append({"change": "unit", "lead_time": unit.after.mean, **row})
    if batch:
        row = {"subject": parts[batch.subject], "batch_size": batch.size}
        rows.append({"change": "batch_size", "lead_time": batch.after.mean, **row})
    if setup:
        rows.append({"change": "setup", "lead_time": setup.after.mean, "subject": machines[setup.subject]})
    return rows


def _curve(
    context: Context, lines: pl.DataFrame, queues: pl.DataFrame, now: Predicted, tries: int, most: int
) -> pl.DataFrame:
    """Of the machines that have a price. Without any, there is no curve."""
    prices = floats(lines["price"].fill_null(math.inf).replace(0.0, math.inf))
    machines = lines.unique("machine", keep="first", maintain_order=True)
    machine = lines.join(machines.with_row_index("number"), "machine", nulls_equal=True, maintain_order="left")[
        "number"
    ]
    room = floats((machines["max_units"] - machines["units"]).cast(pl.Float64).fill_null(math.inf))
    added = more_units(now, queues["line"].cast(pl.Int64).to_numpy(), prices, machine.to_numpy(), room, tries)
    rows: list[tuple[int, str | None, float, float]] = [(0, None, math.fsum(context["selection"]["cost"]), now.mean)]
    for line, after, _ in islice(added, most):
        rows.append((len(rows), lines["machine"][line], rows[-1][2] + prices[line], after.mean))
    return pl.DataFrame(rows if len(rows) > 1 else [], TABLES["lead_time_curve"].types, orient="row")


STAGE = Stage(
    "speedups",
    reads=(
        *lead_times.STAGE.reads,
        *("lead_times", "selection", "planned_loads:lead_time"),
        *(f"input.machines:{column}" for column in ("price", "max_units", "utilization")),
    ),
    settings=(*lead_times.STAGE.settings, "selection.lead_time", "time_unit"),
    writes=("speedups", "lead_time_curve"),
    run=run,
    ignores=lead_times.STAGE.ignores,
)
