"""The tables `purchases` and `overloads`."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.orders import ONE_PERIOD
from cellwright.factory.resources import with_usable_time
from cellwright.factory.steps import step_options
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import figure_at_least
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.selection.timing import time_purchases
from cellwright.tasks import Context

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
    names = problem.names[0]
    utilization = with_usable_time(context, pl.DataFrame({"machine": names}))["utilization"].to_numpy()
    rows = []
    for period, machine in np.argwhere(lacking > 0).tolist():
        times = lacking[period, machine], lacking[period, machine] / utilization[machine]
        shortfall, overtime, capacity = (
            float(f"{t:.10g}") for t in (*times, needed[period, machine] / utilization[machine])
        )
        rows.append((problem.periods[period], names[machine], shortfall, overtime, float(figure_at_least(capacity))))
    return pl.DataFrame(rows, TABLES["overloads"].types, orient="row")
