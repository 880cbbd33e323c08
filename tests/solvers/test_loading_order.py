from itertools import permutations

from cellwright.solvers.capacity.problem import UnitGroup
from cellwright.solvers.loading.problem import LoadingProblem


def units(*loadings):
    return tuple(UnitGroup(0, 1, frozenset(operations)) for operations in loadings)


def test_units_that_are_alike_today_get_their_loadings_in_one_order_and_others_keep_theirs():
    problem = LoadingProblem(None, (), (), units([], [3], [], []), {})
    for first, *others in permutations([[2], [1], [2, 3]]):
        assert problem.in_standard_order(units(first, [0], *others)) == units([2, 3], [0], [1], [2])
