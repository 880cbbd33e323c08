"""Runs the linear programmes over work. They are solved many times a stage, so they go to HiGHS without Pyomo."""

import itertools
from typing import Any

import highspy

from cellwright.schemas.errors import CellwrightError
from cellwright.solvers.failures import note_failure
from cellwright.solvers.solved import Limits

# HiGHS hands control back after so many pivots, so that Ctrl-C is heard. It may start afresh, so they grow each time.
_PIVOTS = 2000


def loaded(programme: highspy.HighsLp) -> Any:
    """A silent solver that holds the programme."""
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.passModel(programme)
    return highs


def optimum(highs: Any, limits: Limits | None) -> Any:
    """HiGHS's solution, or None if there is none. Raises `TimeoutError` at the deadline."""
    for allowance in itertools.count(_PIVOTS, _PIVOTS):
        highs.setOptionValue("simplex_iteration_limit", allowance)
        if limits:
            # HiGHS counts the time of all its runs.
            highs.setOptionValue("time_limit", highs.getRunTime() + limits.seconds_left)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kIterationLimit:
            break
    if status == highspy.HighsModelStatus.kTimeLimit:
        raise TimeoutError
    if status.name not in ("kOptimal", "kInfeasible", "kUnboundedOrInfeasible", "kModelEmpty"):
        note_failure("HiGHS", highs.modelStatusToString(status).lower())
    return highs.getSolution() if status == highspy.HighsModelStatus.kOptimal else None


def unsolvable() -> CellwrightError:
    """The error for a programme that must have a solution, and has none."""
    return CellwrightError("The work cannot be shared out. Look for a time or capacity of absurd size.")
