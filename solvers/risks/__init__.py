"""What the loss of a unit would cost, and how far demand can grow."""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.risks.estimate import estimated_losses
from cellwright.solvers.risks.problem import Attainable, RisksProblem
from cellwright.solvers.solved import Limits

# The linear programmes are used up to this many rows of work times groups.
_EXACT_SIZE = 400_000
# Their share of the time. The rest is kept for the estimate.
_EXACT_TIME_SHARE = 0.7


class Risk(NamedTuple):
    """A row of `risks`. `group` is the one that loses a unit or, for the whole plant, the first to be full."""

    group: int | None
    period: int | None
    demand_met: float
    growth: float | None


class Risks(NamedTuple):
    """The risk of the whole plant, and of a unit of each group. Those of `estimated` groups are cautious."""

    plant: Risk
    groups: list[Risk]
    estimated: list[int]
    timed_out: bool


def assess(problem: RisksProblem, limits: Limits) -> Risks:
    """Groups are assessed together only if they share a job: exactly where size and time allow, else by estimate."""
    found: list[tuple[list[int], list[Attainable]]] = []
    estimated: list[int] = []
    timed_out, exact_limits = False, limits.share(_EXACT_TIME_SHARE)
    for groups, work, rows in problem.work.split():
        part = problem.take(rows)._replace(work=work, counts=problem.counts[groups])
        shared = len(groups) > 1 and bool(work.time.any())
        if shared and len(work) * len(groups) <= limits.scaled(_EXACT_SIZE):
            from cellwright.solvers.risks.exact import exact_losses

            try:
                found.append((groups, exact_losses(part, exact_limits)))
                continue
            except TimeoutError:
                timed_out = True
        found.append((groups, estimated_losses(part)))
        estimated += groups if shared else []
    return Risks(*_plant_wide(problem, found), estimated, timed_out)


def _plant_wide(problem: RisksProblem, found: list[tuple[list[int], list[Attainable]]]) -> tuple[Risk, list[Risk]]:
    """From each set of groups, with what it can make whole and less each unit: the plant's risk, and each group's."""
    pieces = np.bincount(problem.period, problem.pieces, problem.work.periods).astype(float)
    multiples = np.array([whole.multiple for _, (whole, *_) in found])
    risks: dict[int, Risk] = {}
    for index, (groups, (_, *losses)) in enumerate(found):
        others = np.delete(multiples, index, axis=0).min(axis=0, initial=np.inf)
        for group, loss in zip(groups, losses, strict=True):
            risks[group] = _risk(group, 1 - loss.lost / pieces, np.minimum(loss.multiple, others))
    tightest, period = np.unravel_index(multiples.argmin(), multiples.shape)
    groups, (whole, *_) = found[tightest]
    bottleneck = groups[whole.bottleneck[period]] if np.isfinite(multiples.min()) else None
    # Short of 1 only in an overloaded plant, or under another demand in a sweep: the share of the same mix.
    multiple = multiples.min(axis=0)
    plant = _risk(bottleneck, np.where(multiple < 1 - TOLERANCE, multiple, 1), multiple)
    return plant, [risks[group] for group in sorted(risks)]


def _risk(group: int | None, met: Floats, multiple: Floats) -> Risk:
    """The worst of the periods. Rounded, so that the solver's last digits neither show nor choose the period."""
    met, growth = np.clip(met, 0, 1).round(9), (multiple - 1).round(9)
    if np.isinf(growth.min()):
        return Risk(group, None, 1.0, None)
    return Risk(group, int(np.lexsort((growth, met))[0]), float(met.min()), float(growth.min()) + 0.0)
