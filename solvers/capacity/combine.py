"""Sections are solved in turn, and their answers make one."""

from collections.abc import Iterator, Sequence

from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.capacity.problem import UnitPlan
from cellwright.solvers.capacity.sections import PlantSection
from cellwright.solvers.solved import Limits, Solved

_WEAKEST_FIRST: tuple[StoppedBy, ...] = ("time_limit", "nodes", "moves", "proof")


def with_time(parts: list[PlantSection], limits: Limits) -> Iterator[tuple[PlantSection, Limits]]:
    """Each section with its share of the time that is left when its turn comes."""
    for part in parts:
        yield part, limits.share(1 if part is parts[-1] else 0.6)


def combined(answers: Sequence[Solved[UnitPlan]], plan: UnitPlan, objective: float, method: str) -> Solved[UnitPlan]:
    """The whole `plan` is as far from its bound as the sections' plans are from theirs."""
    gap = sum((answer.objective or 0.0) - (answer.bound or 0.0) for answer in answers)
    proven = all(answer.status == "optimal" for answer in answers)
    stops = [answer.stopped_by for answer in answers]
    stopped_by = next(stop for stop in _WEAKEST_FIRST if stop in stops or stop == "proof")
    used = [answer.method for answer in answers]
    name = next((name for name in ("published", "exact", "search") if name in used), method.replace("auto", "search"))
    return Solved(plan, "optimal" if proven else "feasible", name, objective, objective - gap, stopped_by)
