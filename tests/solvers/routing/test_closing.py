from itertools import product

import numpy as np
import pytest

from cellwright.factory.arrays import offsets
from cellwright.solvers.routing.closing import StepCovers, best_closed


def covers(sets):
    return StepCovers(offsets(np.array([len(each) for each in sets])), np.concatenate(sets))


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_set_equals_enumeration(seed):
    random = np.random.default_rng(seed)
    sets = [random.choice(9, random.integers(1, 5), replace=False) for _ in range(random.integers(1, 15))]
    savings = random.uniform(-3, 10, (4, 9))
    allowed = np.array([each for each in product([0, 1], repeat=9) if not any(np.take(each, s).all() for s in sets)])
    closed = best_closed(covers(sets), savings)
    assert (closed * savings).sum(axis=1) == pytest.approx((allowed @ savings.T).max(axis=0))


def test_a_search_too_large_to_finish_never_understates_the_saving():
    pairs = np.arange(100).reshape(50, 2)
    saving = np.random.default_rng(0).uniform(1, 2, 100)
    assert saving[best_closed(covers(list(pairs)), saving[None])[0]].sum() >= saving[pairs].max(axis=1).sum()
