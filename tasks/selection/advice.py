"""What a user should know of a selection besides its tables: warnings, and the overtime that would cure an overload."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.money import horizon
from cellwright.factory.orders import in_period
from cellwright.factory.overtime import overtime_note
from cellwright.factory.resources import with_catalogue, with_unit_time
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.capacity.running_cost import cheapest_sharing, overtime_work
from cellwright.solvers.capacity.sections import contested_only
from cellwright.solvers.capacity.sharing import peak_loads
from cellwright.solvers.capacity.tooling import filled
from cellwright.solvers.selection.bounds import with_limits
from cellwright.solvers.selection.section import SIDE_EFFORT
from cellwright.solvers.selection.total_cost import has_cheaper_ways, lower_total_cost
from cellwright.solvers.solved import Solved
from cellwright.tasks import Context
from cellwright.tasks.selection.problem import by_period

# Above this load a machine has no time left for breakdowns, and its queue grows without bound.
_TOO_FULL = 0.95
# Running costs are weighed unasked up to this many ways to do steps that have several, in all periods, times effort.
_MOST_WAYS = 30_000


def warn_of_full_machines(context: Context, problem: CapacityProblem, plan: UnitPlan) -> None:
    """Names the machines without a `utilization` that stay too full even if the work is shared evenly."""
    names = pl.DataFrame({"machine": problem.names[0]}, {"machine": pl.String})
    unstated = with_catalogue(context, names, "utilization")["utilization"].is_null().to_numpy()
    if not (unstated & np.isfinite(problem.usable)).any():
        return
    problem = contested_only(problem)
    loads = peak_loads(problem, filled(problem, plan), np.where(unstated, _TOO_FULL, 1.0))
    if full := np.flatnonzero(unstated & (loads > _TOO_FULL * (1 + TOLERANCE))).tolist():
        which = listing(f"{problem.machines[each].name} ({min(loads[each], 1):.0%})" for each in full)
        note = f"Planned above {_TOO_FULL:.0%} of capacity, with no time for breakdowns or queues: {which}."
        context.assume("machines.utilization", f"{note} Set machines.utilization, such as 0.85.", "warning")


def note_overtime(context: Context, problem: CapacityProblem, plan: UnitPlan) -> None:
    """The least overtime with which these units do the work, if they need any."""
    if (problem.regular == 1).all():
        return
    machines = tuple(replace(each, run_cost=0.0, overtime_cost=1.0) for each in problem.machines)
    problem = contested_only(replace(problem, machines=machines))
    if (sharing := cheapest_sharing(problem, plan := filled(problem, plan))) is None:
        return
    if (work := overtime_work(problem, plan, sharing) / problem.scale).any():
        note = f"The machines selected need {overtime_note(context, by_period(problem, work=work))}"
        context.assume("machines.overtime", note)


def warn_of_running_cost(context: Context, problem: CapacityProblem, cheapest: Solved[UnitPlan]) -> None:
    """Gives the price and the total cost of both selections, if a short search by total cost finds another."""
    limits, choice = context.limits, problem.work.choices > 1
    if not (problem.most > problem.least)[problem.work.resource[choice]].any() or not has_cheaper_ways(problem):
        return
    if choice.sum() > limits.scaled(_MOST_WAYS) or not limits.seconds_left:
        note = "Machines are chosen by price alone. To weigh running costs too, set selection.objective to total_cost."
        context.assume("selection.objective", note)
        return
    limits, counts = limits.with_effort(SIDE_EFFORT), unit_counts(problem, cheapest.plan or ())
    other = lower_total_cost(problem, cheapest, "auto", limits)
    if not (more := unit_counts(problem, other.plan or ()) - counts).any():
        return
    ours = lower_total_cost(with_limits(problem, counts, counts.astype(float)), cheapest, "auto", limits)
    totals = other.objective or 0.0, ours.objective or 0.0
    if totals[0] < totals[1] * (1 - TOLERANCE):
        changes = listing(f"{problem.machines[each].name} {more[each]:+d}" for each in np.flatnonzero(more))
        prices = [figure(problem.spent(each.plan or ())) for each in (other, ours)]
        note = (
            f"Other machines ({changes}) would cost {prices[0]} to buy instead of {prices[1]}, but {figure(totals[0])} "
            f"instead of {figure(totals[1])} with the running cost of {figure(horizon(context))} periods. "
            "Set selection.objective to total_cost."
        )
        context.assume("selection.objective", note, "warning")


def with_overtime_cure(
    context: Context, violations: tuple[Violation, ...], overloads: pl.DataFrame
) -> tuple[Violation, ...]:
    """Each machine's overtime in its worst period, beside the cure that names the machine, or else the last one.

    Each period that the calendar sets is named by itself.
    """
    listed = with_unit_time(context, overloads.select("period", "machine"))["in_calendar"]
    worst = overloads.with_columns(own=pl.when(listed).then("period")).sort(
        "overtime", descending=True, maintain_order=True
    )
    worst = worst.group_by("machine", "own", maintain_order=True).agg(
        pl.first("period", "overtime"), pl.max("capacity")
    )
    place = {violation.where: index for index, violation in enumerate(violations)}
    cures: list[list[str]] = [[] for _ in violations]
    for machine, own, period, overtime, capacity in worst.iter_rows():
        time = f"{figure(overtime)} {context.settings.time_unit} on {machine}{in_period(period)}"
        cures[place.get(machine, -1)].append(f"{time} ({'calendar' if own else 'machines'}.capacity {capacity:.15g})")
    return tuple(
        replace(violation, cure=f"{violation.cure} Or work overtime: {_first_few(its)}.") if its else violation
        for violation, its in zip(violations, cures, strict=True)
    )


def _first_few(cures: list[str], most: int = 3) -> str:
    rest = [f"and {len(cures) - most} more, as the table overloads has it"] if len(cures) > most else []
    return ", ".join([*cures[:most], *rest])
