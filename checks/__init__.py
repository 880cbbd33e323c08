"""The evaluators. They work from result tables, and share no code with the solvers."""

from dataclasses import dataclass

from cellwright.schemas.errors import Violation


@dataclass(frozen=True)
class Score:
    """An evaluator's verdict on a plan."""

    objective: float
    violations: tuple[Violation, ...] = ()
