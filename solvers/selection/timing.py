"""When each unit of a selection is first needed, and the time that lacks without it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.results.capacity import PurchaseReason
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.extra_time import TimeForSale, cheapest_with_extra_time
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts, with_usable
from cellwright.solvers.capacity.sections import section_plan, sections
from cellwright.solvers.selection.bounds import holdable, whole_units, with_limits
from cellwright.solvers.selection.section import SIDE_EFFORT, solve_section
from cellwright.solvers.solved import Limits

# In finding a machine's shortfall, extra time on any other is this much dearer: a last resort.
_LAST_RESORT = 1e5


class Purchase(NamedTuple):
    """Units of a machine that are first needed in one period. It is None for those that the work never needs."""

    period: int | None
    machine: int
    units: int
    shortfall: float
    reason: PurchaseReason


def time_purchases(
    problem: CapacityProblem, plan: UnitPlan, usable: Floats, limits: Limits, *, cheapest: bool
) -> list[Purchase]:
    """Period by period, the cheapest of the plan's units that must be added to those at hand.

    `usable` is one unit's time by period and machine, overtime included. A `cheapest` plan has no unit to spare.
    """
    final = unit_counts(problem, plan)
    owned = final - problem.bought(final)
    if (owned == final).all():
        return []
    purchases = []
    for part in sections(with_limits(problem, owned, final.astype(float))):
        section = _loaded_as(part.problem, section_plan(part, plan))
        found = _in_section(section, usable[:, part.machines], limits.with_effort(SIDE_EFFORT), cheapest)
        purchases += [purchase._replace(machine=part.machines[purchase.machine]) for purchase in found]
    return purchases


def _loaded_as(section: CapacityProblem, plan: UnitPlan) -> CapacityProblem:
    """The section with the plan as its known loading, which often shows at once that the units at hand will do."""
    machines = []
    for index, machine in enumerate(section.machines):
        loadings = (group.operations for group in plan if group.machine == index for _ in range(group.count))
        machines.append(replace(machine, known=dict(enumerate(loadings, 1))))
    return replace(section, machines=tuple(machines), work=holdable(section))


def _in_section(section: CapacityProblem, usable: Floats, limits: Limits, cheapest: bool) -> Iterator[Purchase]:
    """The section's `least` units are owned, and its `most` are those of the plan."""
    work, at_hand, final = section.work, section.least, section.most.astype(np.int64)
    tooled = any(machine.operations for machine in section.machines)
    periods = np.unique(work.period).tolist()
    for period in periods:
        if (at_hand == final).all():
            return
        now = with_usable(replace(section, work=work.take(work.period == period)), usable[period])
        needed = final
        if not (cheapest and period == periods[-1]):
            # A magazine is the same in every period, so it must still serve the earlier ones.
            so_far = with_usable(replace(section, work=work.take(work.period <= period)), usable[: period + 1].max(0))
            plan = solve_section(with_limits(so_far if tooled else now, at_hand, section.most), "auto", limits).plan
            needed = final if plan is None else unit_counts(section, plan)
        for machine in np.flatnonzero(needed > at_hand).tolist():
            units = int(needed[machine] - at_hand[machine])
            lack, reason = _without(now, section.usable, needed, machine, units, tooled)
            yield Purchase(period, machine, units, float(f"{lack / section.scale[period, machine]:.9g}"), reason)
        at_hand = needed
    for machine in np.flatnonzero(final > at_hand).tolist():
        yield Purchase(None, machine, int(final[machine] - at_hand[machine]), 0.0, "spare")


def _without(
    problem: CapacityProblem, allowed: Floats, counts: Ints, machine: int, units: int, tooled: bool
) -> tuple[float, PurchaseReason]:
    """The least work that these units of the machine must do, if all others do what they can; and why they are needed.

    `allowed` is the machines' usable time within the plant's limits.
    """
    from cellwright.solvers.capacity.simplex import unsolvable

    work = problem.work.take(counts[problem.work.resource] > 0).plain().merged()[0]
    own = np.arange(len(counts)) == machine
    left = counts - units * own
    room = left * np.where(left > 0, np.where(own, allowed, problem.usable), 0)
    sale = TimeForSale.by_resource(np.where(own, 1, _LAST_RESORT), np.full(len(counts), np.inf))
    if (found := cheapest_with_extra_time(work, room, sale)) is None:
        raise unsolvable()
    lack = float(found.taken[machine])
    shortfall = lack if room[machine] + lack > room[machine] * FULL else 0.0
    sole = not left[machine] and bool((work.choices[work.resource == machine] == 1).any())
    explained = max(int(whole_units(np.array(shortfall / max(allowed[machine], 1e-300)))), sole or shortfall > 0)
    if tooled and explained < units:
        return shortfall, "tooling"
    return shortfall, "capability" if sole else "time" if shortfall else "spare"
