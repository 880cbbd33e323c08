"""What every solver takes besides its problem, and what solvers and evaluators give back."""

from dataclasses import dataclass, field, replace
from typing import Generic, Literal, Self, TypeVar

from cellwright.schemas.errors import Violation
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.clock import CLOCK

Plan = TypeVar("Plan")


@dataclass(frozen=True)
class Limits:
    """Work is counted in moves and nodes, scaled by `effort`, so that results repeat. The clock is only a ceiling."""

    seed: int = 0
    effort: float = 1.0
    deadline: float = field(default_factory=lambda: CLOCK.now() + 60)
    solver: str = "highs"

    def scaled(self, count: float) -> int:
        """A count of moves or nodes at this effort."""
        return max(1, int(min(count * self.effort, 2.0**62)))

    @property
    def seconds_left(self) -> float:
        """Until the deadline; never negative."""
        return max(0.0, self.deadline - CLOCK.now())

    def share(self, fraction: float) -> Self:
        """The same limits with only this fraction of the time left, to keep some for later steps."""
        return replace(self, deadline=CLOCK.now() + self.seconds_left * fraction)

    def turn(self, waiting: int, *, counted: bool) -> Self:
        """For the next of `waiting` problems. Work that is `counted` ends by itself, so it may have a double share."""
        return self.share(min(1, (1 + counted) / waiting))

    def with_effort(self, share: float) -> Self:
        """The same limits with this share of the effort."""
        return replace(self, effort=self.effort * share)

    def at_least(self, seconds: float) -> Self:
        """The same limits, with the deadline no sooner than this."""
        return replace(self, deadline=max(self.deadline, CLOCK.now() + seconds))


@dataclass(frozen=True)
class Solved(Generic[Plan]):
    """A solver's answer. `plan` is None when infeasible (proven; `violations` says why) or unsolved."""

    plan: Plan | None
    status: Literal["optimal", "feasible", "infeasible", "unsolved"]
    method: str
    objective: float | None = None
    bound: float | None = None
    stopped_by: StoppedBy | None = None
    violations: tuple[Violation, ...] = ()

    def unproven(self, bound: float | None = None) -> Self:
        """The same plan, for a wider problem than its proof was about. `bound` is one that still holds."""
        stopped_by = "moves" if self.stopped_by == "proof" else self.stopped_by
        return replace(self, status="feasible", bound=bound, stopped_by=stopped_by)
