"""What the loss of a unit would cost, and how far demand can grow."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.capacity.work import connected
from cellwright.solvers.risks.estimate import EstimatedStrain
from cellwright.solvers.risks.problem import Risk, RisksProblem, Strain
from cellwright.solvers.solved import Limits

# The linear programmes are used up to this many rows of work times groups.
_EXACT_SIZE = 400_000


class _Model(Protocol):
    def whole(self) -> tuple[Strain, Ints]: ...
    def without_one_of(self, group: int) -> Strain: ...


@dataclass(frozen=True)
class Risks:
    """The risk of the whole plant, and of a unit of each group. Those of `estimated` groups are cautious."""

    plant: Risk
    groups: list[Risk]
    estimated: list[int]
    timed_out: bool


@dataclass(frozen=True)
class _Strains:
    """Of one set of groups: with every unit, the group that is then full first by period, and less a unit of each."""

    whole: Strain
    fullest: Ints
    losses: list[Strain]

    @classmethod
    def of(cls, model: _Model, groups: int) -> "_Strains":
        return cls(*model.whole(), [model.without_one_of(group) for group in range(groups)])


def assess(problem: RisksProblem, limits: Limits) -> Risks:
    work = problem.work
    pieces = np.bincount(problem.period, problem.pieces, work.periods).astype(float)
    sets = connected(work.places, work.links())
    found: list[_Strains] = []
    estimated: list[int] = []
    timed_out, exact_limits = False, limits.share(0.7)
    for groups, (own, rows) in zip(sets, work.split(sets), strict=True):
        part = problem.part(own, rows, problem.counts[groups])
        shared = len(groups) > 1 and bool(own.time.any())
        if shared and len(own) * len(groups) <= limits.scaled(_EXACT_SIZE):
            from cellwright.solvers.risks.exact import ExactStrain

            try:
                found.append(_Strains.of(ExactStrain(part, exact_limits), len(groups)))
                continue
            except TimeoutError:
                timed_out = True
        found.append(_Strains.of(EstimatedStrain(part), len(groups)))
        estimated += groups if shared else []
    multiples = np.array([strains.whole.multiple for strains in found])
    risks: dict[int, Risk] = {}
    for index, (groups, strains) in enumerate(zip(sets, found, strict=True)):
        others = np.delete(multiples, index, axis=0).min(axis=0, initial=np.inf)
        for group, strain in zip(groups, strains.losses, strict=True):
            risks[group] = _risk(group, 1 - strain.lost / pieces, np.minimum(strain.multiple, others))
    tightest, period = np.unravel_index(multiples.argmin(), multiples.shape)
    fullest = sets[tightest][found[tightest].fullest[period]] if np.isfinite(multiples.min()) else None
    # Short of 1 only under a demand that the units were not chosen for, as in a sweep: the share of the same mix.
    multiple = multiples.min(axis=0)
    plant = _risk(fullest, np.where(multiple < 1 - TOLERANCE, multiple, 1), multiple)
    return Risks(plant, [risks[group] for group in range(work.places)], estimated, timed_out)


def _risk(group: int | None, met: Floats, multiple: Floats) -> Risk:
    """The worst of the periods. Rounded, so that the solver's last digits neither show nor choose the period."""
    met, growth = np.clip(met, 0, 1).round(9), (multiple - 1).round(9)
    if np.isinf(growth.min()):
        return Risk(group, None, 1.0, None)
    return Risk(group, int(np.lexsort((growth, met))[0]), float(met.min()), float(growth.min()) + 0.0)
