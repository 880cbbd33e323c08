"""The best few moves from a standing floor: by enumeration on a small one, and by steps beyond that."""

from cellwright.factory.arrays import Ints
from cellwright.solvers.relocation.exact import best_of_count
from cellwright.solvers.relocation.problem import RelocationProblem
from cellwright.solvers.relocation.search import steps_from
from cellwright.solvers.solved import Limits

# Up to so many moves are enumerated, on a floor with at most so many units that may move.
_EXACT_MOVES, _EXACT_UNITS = 3, 14


def best_moves(problem: RelocationProblem, most: int, limits: Limits) -> list[Ints]:
    """Item k is the best plan found that moves at most k units. The list ends early once more moves gain nothing."""
    plans = [problem.today]
    onward = [steps_from(problem, problem.today)]
    small = problem.fits.any(axis=1).sum() <= _EXACT_UNITS
    while (count := len(plans)) <= most and limits.seconds_left:
        stepped = [onward[-further].get(further) for further in (1, 2)[:count]]
        plan = min((each for each in (plans[-1], *stepped) if each is not None), key=problem.cost)
        if small and count <= _EXACT_MOVES:
            plan = best_of_count(problem, count, plan)
        steps = onward[-1] if plan is plans[-1] else steps_from(problem, plan)
        # The units that move anyway may settle elsewhere for nothing.
        while 0 in steps:
            steps = steps_from(problem, plan := steps[0])
        if count > _EXACT_MOVES and plan is plans[-1] is plans[-2]:
            break
        plans.append(plan)
        onward.append(steps)
    return plans
