"""The tables `purchases` and `overloads`, and the `setups` of an overloaded plant."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.demand import LOT_STEP
from cellwright.factory.orders import ONE_PERIOD
from cellwright.factory.resources import with_capacity_for
from cellwright.factory.steps import step_options
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import figure_at_least
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.selection.timing import time_purchases
from cellwright.tasks import Context
from cellwright.tasks.selection.problem import by_period

# Purchases are dated for this long even if choosing them took all the time.
_GRACE_SECONDS = 1.0


def purchases(context: Context, problem: CapacityProblem, plan: UnitPlan, usable: Floats | None = None) -> pl.DataFrame:
    """`usable` is one unit's time by period and machine, where the plan rests on overtime."""
    chosen = context["given.selection"].is_empty()
    for_lead_time = context["planned_loads"].height > 0
    by_price = context.settings.selection.objective == "price" and not for_lead_time
    cheapest, limits = chosen and by_price and usable is None, context.limits.at_least(_GRACE_SECONDS)
    usable = np.tile(problem.usable, (len(problem.periods), 1)) if usable is None else usable
    charted, rows = {*context["input.flows"]["origin"], *context["input.flows"]["destination"]}, []
    for period, index, units, shortfall, reason in time_purchases(problem, plan, usable, limits, cheapest=cheapest):
        machine, label = problem.machines[index], None if period is None else problem.periods[period]
        if machine.name in charted and not machine.owned and step_options(context).is_empty():
            label, reason = ONE_PERIOD, "capability"
        elif reason == "spare" and chosen and not by_price:
            reason = "lead_time" if for_lead_time else "running_cost"
        rows.append((label, machine.name, units, units * (machine.price or 0.0), shortfall, reason))
    if rows and len(problem.periods) > 1 and not limits.seconds_left:
        context.assume("purchases", "Time ran out, so a purchase may be dated too early. Raise time_limit.", "warning")
    return pl.DataFrame(rows, TABLES["purchases"].types, orient="row")


def overloads(context: Context, problem: CapacityProblem, lacking: Floats, needed: Floats) -> pl.DataFrame:
    """From the time that each machine is `lacking`, and that its fullest unit `needed`, by period and machine."""
    needs = by_period(problem, shortfall=lacking / problem.scale, needed=needed / problem.scale)
    rows = []
    for row in with_capacity_for(context, needs.filter(pl.col("shortfall") > 0)).iter_rows(named=True):
        times = row["shortfall"], row["shortfall"] / row["share"], row["enough"]
        shortfall, overtime, capacity = (float(f"{time:.10g}") for time in times)
        rows.append((row["period"], row["machine"], shortfall, overtime, float(figure_at_least(capacity))))
    return pl.DataFrame(rows, TABLES["overloads"].types, orient="row")


def setups_of_units(context: Context, problem: CapacityProblem, plan: UnitPlan, lacking: Floats) -> pl.DataFrame | None:
    """`setups` with no batch divided among more units than an overloaded machine has. None if that changes nothing."""
    units = by_period(problem, units=np.where(lacking > 0, unit_counts(problem, plan), np.inf))
    rows = context["setups"].join(context["step_demand"], on=LOT_STEP, maintain_order="left")
    rows = rows.join(units, on=["period", "machine"], maintain_order="left")
    rows = rows.with_columns(pl.min_horizontal("setups", pl.col("batches") * pl.col("units")).cast(pl.Int64))
    setups = rows.filter(pl.col("setups") > pl.col("batches")).select(context["setups"].columns)
    return None if setups.equals(context["setups"]) else setups
