"""Whether the magazines and the stock of tools can hold a choice of variants, and which of them to give up if not."""

from typing import NamedTuple

import numpy as np
import polars as pl

from cellwright.factory.demand import LOT_STEP, step_loads
from cellwright.factory.variants import VARIANT, with_names
from cellwright.schemas.catalog import TABLES
from cellwright.solvers.capacity.problem import unit_counts
from cellwright.solvers.capacity.sections import offered
from cellwright.solvers.capacity.tooling import copies_in_use, fits_alone, slots_taken
from cellwright.solvers.selection import solve_selection
from cellwright.solvers.solved import Limits
from cellwright.tasks import Context
from cellwright.tasks.selection import unit_limits
from cellwright.tasks.selection.problem import capacity_problem
from cellwright.tasks.variants.options import as_made

# Pairs of (part, variant).
Variants = frozenset[tuple[str, str]]


class Crowding(NamedTuple):
    """The slots, tools and units that a choice lacks, and sets of variants to try without, the likeliest first."""

    lacking: float
    suspects: list[Variants]


def has_tool_limits(context: Context) -> bool:
    """Whether a magazine or the stock could be too small."""
    return bool(context["input.machines"]["magazine_slots"].count() or context["input.tools"]["available"].count())


def crowding(context: Context, variants: pl.DataFrame, limits: Limits) -> Crowding | None:
    """None if `selection` finds units for the plant as these variants make it."""
    plant = as_made(context, variants)
    problem, rows = capacity_problem(plant, unit_limits(plant), TABLES["given.loading"].empty())
    work, machines = problem.work, range(len(problem.machines))
    slots = np.array([slots_taken(problem, frozenset([each])) for each in range(len(problem.operations))], int)
    ways = step_loads(plant)[rows].select(*LOT_STEP, slots=slots[work.operation], machine=work.resource)
    names = with_names(variants).select("variant", whole="part", part="name")

    def variants_of(some: pl.DataFrame) -> list[tuple[str, str]]:
        """Those with these ways, the one with the most slots first."""
        taken = some.unique(["part", "step"], keep="first").group_by("part").agg(pl.sum("slots")).join(names, on="part")
        return taken.with_columns(part="whole").sort(-pl.col("slots"), *VARIANT).select(VARIANT).rows()

    fitting = offered(work, [fits_alone(problem, machine) for machine in machines]) & (problem.most[work.resource] > 0)
    if stuck := variants_of(ways.filter(~work.with_any(fitting))):
        return Crowding(0, [frozenset(stuck)])
    solved, nearest = solve_selection(problem, "auto", limits)
    if solved.plan is not None:
        return None
    beyond = np.maximum(unit_counts(problem, nearest) - problem.most, 0)
    for group in nearest:
        excess = slots_taken(problem, group.operations) - problem.machines[group.machine].slots
        beyond[group.machine] += group.count * max(0, excess)
    copies = copies_in_use(problem, nearest)
    unstocked = sum(max(0, count - problem.tools[tool].available) for tool, count in copies.items())
    crowded = ways.filter(pl.col("slots") > 0, pl.Series(beyond[work.resource] + unstocked > 0))
    return Crowding(beyond.sum() + unstocked, [frozenset([each]) for each in variants_of(crowded)])
