"""The order of the steps, and a provisional machine for each, where a part's order is free."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from cellwright.checks.sequencing import evaluate
from cellwright.factory.arrays import numbers
from cellwright.factory.demand import LOAD_READS, LOT, LOT_STEP
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS
from cellwright.factory.travel import TRAVEL_READS, TRAVEL_SETTINGS, needs_no_layout
from cellwright.factory.trips import MOVE_READS
from cellwright.schemas.names import listing
from cellwright.schemas.plant import Plant
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.sequencing import solve_sequencing
from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.solved import Solved
from cellwright.tasks import LIMITS, Context, Outcome, Stage
from cellwright.tasks.sequencing.given import as_given, pinned_options, pinned_steps, read_given
from cellwright.tasks.sequencing.numbering import SequencingNumbering
from cellwright.tasks.sequencing.precedence import contradictions

# Where annealing finds no machines that fit, a MILP has the last word on a period of up to this many options: if steps
# may not be split (times `effort`), and under method `exact`, which is also the most under any.
_PACKED_EXACTLY_IF_NEEDED, _PACKED_EXACTLY_AT_MOST = 2_000, 20_000


class _SequencingPeriod(NamedTuple):
    """Row i of `options` is the problem's option i. `start` is the least overloaded route known.

    If the period is `hopeless`, it is proven that no route fits.
    """

    label: str
    options: pl.DataFrame
    problem: SequencingProblem
    start: Route
    hopeless: bool

    @property
    def fits(self) -> bool:
        """Whether single machines were found that fit."""
        return self.problem.fits(self.start)


def run(context: Context) -> Outcome:
    """For each period, first finds machines that fit, and from there the best order and machines."""
    if violations := tuple(contradictions(context)):
        return Outcome("infeasible", violations=violations)
    free = context["input.parts"].filter(step_order="free").join(context["demand"], on="part", how="semi")
    if context["demand"].is_empty() or (free.is_empty() and context["given.sequences"].is_empty()):
        return Outcome.skipped("No part with demand has a free step order.")
    numbering, given = SequencingNumbering(context), read_given(context)
    if bound := numbering.steps.filter(free=False).join(free, on="part", how="semi")["part"].to_list():
        note = (
            f"Parts with scrap, outside steps or components keep the first order that `after` allows: {listing(bound)}."
        )
        context.assume("parts.step_order", note)
    may_split = _may_split(context, numbering)
    if not given.is_empty():
        return _score_given(context, numbering, given, may_split)
    periods = _packed(context, numbering, may_split)
    crowded = [period for period in periods if not period.fits]
    if crowded and not may_split:
        return _without_room(context, periods)
    answers = _solve(context, periods, context.settings.sequencing.method)
    if failed := [solved for solved in answers if solved.plan is None]:
        return Outcome.failed(failed[0])
    sequences = _sequences(periods, [solved.plan for solved in answers])
    score = evaluate(context, sequences, _left_to_routing(context, crowded))
    return Outcome.checked(_summed(answers, bool(crowded)), score, {"sequences": sequences})


def _may_split(context: Context, numbering: SequencingNumbering) -> bool:
    """Whether routing may be left to share steps between machines, should single machines not fit.

    Under `auto` it may, except in Seo's own case: every order is free, each step alone fits on some machine, and the
    machines were not counted out by `selection`, which reckons with shared steps.
    """
    if (split := context.settings.routing.split) != "auto":
        return bool(split)
    units = context["units"].group_by("machine").len().join(context["input.machines"], on="machine", how="left")
    counted_out = (units["len"] > units["owned"].fill_null(0)).any()
    if counted_out or not numbering.steps["free"].all() or not context["tandem"].is_empty():
        return True
    options, rooms = numbering.options, np.array(list(numbering.capacity.values()))
    options = options.with_columns(room=rooms[numbers(options["period"], list(numbering.capacity)), options["pool"]])
    return bool(options.select((pl.col("time") > pl.col("room")).all().over(LOT_STEP).any()).item())


def _packed(
    context: Context, numbering: SequencingNumbering, may_split: bool, given: pl.DataFrame | None = None
) -> list[_SequencingPeriod]:
    """Each period's problem, within what `given` pins, with machines that fit if any are found."""
    from cellwright.solvers.sequencing.packing import pack

    steps, options = numbering.steps, numbering.options
    if given is not None:
        steps, options = pinned_steps(steps, given), pinned_options(options, given)
        options = steps.select(LOT_STEP).join(options, on=LOT_STEP, maintain_order="left_right")
    options_in = options.partition_by("period", as_dict=True)
    exact_up_to = _PACKED_EXACTLY_AT_MOST
    if context.settings.sequencing.method != "exact":
        exact_up_to = 0 if may_split else min(exact_up_to, context.limits.scaled(_PACKED_EXACTLY_IF_NEEDED))
    periods = []
    for key, own_steps in steps.partition_by("period", as_dict=True).items():
        problem = numbering.problem(own_steps, options_in[key])
        start, hopeless = pack(problem, context.limits, 1 / len(options_in), exact_up_to)
        periods.append(_SequencingPeriod(str(key[0]), options_in[key], problem, start, hopeless))
    return periods


def _solve(context: Context, periods: list[_SequencingPeriod], method: str) -> list[Solved[Route]]:
    answers = []
    for done, period in enumerate(periods):
        problem = period.problem if period.fits else period.problem.stretched(period.start)
        limits = context.limits.turn(len(periods) - done, counted=method in ("auto", "search"))
        answers.append(solve_sequencing(problem, period.start, method, limits, 1 / len(periods)))
    return answers


def _sequences(periods: list[_SequencingPeriod], routes: list[Route | None]) -> pl.DataFrame:
    used = pl.concat(period.options[np.asarray(route)] for period, route in zip(periods, routes, strict=True))
    return used.select(*LOT_STEP, "machine", position=pl.int_range(1, pl.len() + 1).over(LOT))


def _summed(answers: list[Solved[Route]], stretched: bool) -> Solved[Route]:
    """A proof or bound for stretched capacities says nothing of the plant."""
    endings = ("proof", "moves", "nodes", "time_limit")
    weakest = max(answers, key=lambda solved: (endings.index(solved.stopped_by or "proof"), solved.method))
    bounds = [solved.bound for solved in answers if solved.bound is not None]
    total = replace(weakest, objective=sum(solved.objective or 0 for solved in answers))
    if stretched:
        ending = "moves" if weakest.stopped_by == "proof" else weakest.stopped_by
        return replace(total, status="feasible", bound=None, stopped_by=ending)
    return replace(total, bound=sum(bounds) if len(bounds) == len(answers) else None)


def _left_to_routing(context: Context, crowded: list[_SequencingPeriod]) -> list[str]:
    """Warns of the periods in which routing must split steps, and returns their labels."""
    if labels := [period.label for period in crowded]:
        note = (
            f"With one machine for each step, no plan was found within capacity (period {listing(labels)}). "
            "The order is chosen with some machines overloaded, and routing will split steps."
        )
        context.assume("sequences.machine", note, "warning")
    return labels


def _without_room(context: Context, periods: list[_SequencingPeriod]) -> Outcome:
    """No single machines were found that fit. The cures are those of the least overloaded plan."""
    score = evaluate(context, _sequences(periods, [period.start for period in periods]))
    other_cure = " Or set routing.split to true, so that machines may share a step."
    violations = tuple(
        replace(violation, cure=f"With one machine for each step, {violation.cure}{other_cure}")
        for violation in score.violations
        if violation.limit == "capacity"
    )
    if violations and any(period.hopeless for period in periods):
        return Outcome("infeasible", method="exact", stopped_by="proof", violations=violations)
    note = " ".join(["No choice of machines was found within capacity.", *(each.cure for each in violations[:1])])
    stopped_by: StoppedBy = "moves" if context.limits.seconds_left else "time_limit"
    return Outcome("unsolved", method="search", stopped_by=stopped_by, note=note, violations=violations)


def _score_given(context: Context, numbering: SequencingNumbering, given: pl.DataFrame, may_split: bool) -> Outcome:
    """Scores given/sequences, with the best found for what it leaves open."""
    periods = _packed(context, numbering, may_split, given)
    sequences = as_given(_sequences(periods, [solved.plan for solved in _solve(context, periods, "auto")]), given)
    crowded = []
    if may_split and not all(period.fits for period in periods):
        # An overload is the plan's own fault only where another choice of machines would fit.
        pairs = zip(periods, _packed(context, numbering, may_split), strict=True)
        crowded = [period for period, unpinned in pairs if not (period.fits or unpinned.fits)]
    return Outcome.given(evaluate(context, sequences, _left_to_routing(context, crowded)), {"sequences": sequences})


def _ignores(plant: Plant) -> tuple[str, ...]:
    """Where no order is free, or travel is by machine, it does not matter where the units stand."""
    free = not plant.table("input.parts").filter(step_order="free").is_empty()
    needless = not (free or plant.table("given.sequences").height) or needs_no_layout(plant)
    return ("layout", "floor", "cells", "allocation") if needless else ()


STAGE = Stage(
    "sequencing",
    reads=(
        *("loading", "cells:cell", "allocation", "tandem:site", "given.sequences", "input.machines:owned"),
        *(*LOAD_READS, *MOVE_READS, *TIME_READS, *TRAVEL_READS),
    ),
    settings=(
        *("sequencing", "routing.split", "transport.capacity", "transport.utilization"),
        *(*LIMITS, *TIME_SETTINGS, *TRAVEL_SETTINGS),
    ),
    writes=("sequences",),
    run=run,
    ignores=_ignores,
    closing=5,
)
