"""What the loss of each unit would cost, and how far demand can grow before the first machine is full."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats, numbers
from cellwright.factory.demand import LOAD_READS, LOT, ROUNDING_ERROR, batch_sizes, periods
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS
from cellwright.factory.scaled_time import scaled_loads, with_longest_time
from cellwright.factory.steps import STEP
from cellwright.schemas.names import listing
from cellwright.solvers.capacity.sharing import group_sizes, on_groups
from cellwright.solvers.risks import assess
from cellwright.solvers.risks.problem import RisksProblem
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.selection.problem import alike_units, runs, work_of


def run(context: Context) -> Outcome:
    """Assess the units as they are loaded."""
    demand, units, loading = context["demand"], context["units"], context["loading"]
    if demand.is_empty():
        return Outcome.skipped("No routed part has demand.")
    catalogue = with_longest_time(context, units.select("machine").unique(maintain_order=True))
    machines, operations = catalogue["machine"].to_list(), loading["operation"].unique(maintain_order=True).to_list()
    labels = periods(context)
    loads = scaled_loads(context, catalogue).filter("possible", pl.col("operation").is_in(operations))
    plan, names = alike_units(units, loading, machines, operations)
    work, rows = on_groups(work_of(loads, labels, machines, operations), plan)
    usable = catalogue["usable"].to_numpy()[[group.machine for group in plan]]
    size = loads.select(STEP).join(batch_sizes(context), on=STEP, maintain_order="left")["batch_size"]
    setup_time = loads["setup_time"] * loads["scale"]
    batches = floats((loads["quantity"] / size).fill_null(0))[rows]
    run_time, setup = (
        replace(work, time=floats(time)[rows]).in_units(usable).time
        for time in (loads["time"] - loads["batches"] * setup_time, setup_time)
    )
    if not context.settings.routing.share_setups:
        # A lot of one batch takes another setup for each unit that it fills. Several divided batches take as many each.
        fills = np.divide(run_time, 1 - setup, out=np.zeros_like(setup), where=(setup > 0) & (setup < 1))
        whole = np.ceil(batches * (1 - ROUNDING_ERROR))
        setup = np.where(whole > 1, setup * floats(loads["batches"])[rows] / whole.clip(1), setup)
        batches = np.where(whole > 1, batches, np.maximum(batches, fills))
    problem = RisksProblem(
        work=work.plain().in_units(usable),
        counts=group_sizes(plan),
        lot=runs(loads, LOT)[rows],
        # What is lost is counted in finished pieces. Those that enter each step are in the times of the work.
        pieces=demand["quantity"].to_numpy(),
        period=numbers(demand["period"], labels),
        run=run_time,
        setup=setup,
        batches=batches,
    )
    risks = assess(problem, context.limits)
    if risks.estimated:
        which = listing(machines[plan[group].machine] for group in risks.estimated)
        why = " Raise time_limit for exact ones." if risks.timed_out else ""
        context.assume("risks", f"So much work is shared among {which} that their risks are cautious estimates.{why}")
    named = [(unit, risk) for its, risk in zip(names, risks.groups, strict=True) for unit in its]
    table = []
    for unit, (group, period, *figures) in [(None, risks.plant), *named]:
        machine = None if group is None else machines[plan[group].machine]
        table.append((unit, machine, None if period is None else labels[period], *figures))
    columns = ["unit", "machine", "period", "demand_met", "growth"]
    tables = {"risks": pl.DataFrame(table, columns, orient="row", infer_schema_length=None)}
    return Outcome("computed", tables, stopped_by="time_limit" if risks.timed_out else None)


STAGE = Stage(
    "risks",
    # By reading `overloads`, it is given the true capacities of an overloaded plant, with no overtime.
    reads=(
        *LOAD_READS,
        *TIME_READS,
        "input.parts:batch_size",
        "demand:quantity",
        "units",
        "loading",
        "overloads:period",
    ),
    settings=(*TIME_SETTINGS, *LIMITS, "routing.share_setups"),
    writes=("risks",),
    run=run,
)
