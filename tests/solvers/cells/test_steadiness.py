"""The steps that keep cells from depending on chance."""

from types import SimpleNamespace

import numpy as np
import pytest

from cellwright.solvers.cells.bounds import CellBounds
from cellwright.solvers.cells.merging import merged_cells
from cellwright.solvers.cells.problem import FREE, standard_cells


@pytest.mark.parametrize(
    ("least", "size", "pinned", "becomes"),
    [(1, 2, 0, [0, 1, 1, 3]), (1, 3, 0, [0, 0, 0, 3]), (3, 4, 0, [0, 1, 1, 3]), (1, 2, 3, [0, 1, 2, 2])],
)
def test_cells_with_the_most_trips_merge_as_far_as_bounds_and_pins_allow(least, size, pinned, becomes):
    """One part passes four cells of one unit each, and has a delivery of 3 trips from its first step to its third."""
    deliveries = {
        "first_delivery": np.array([0, 1, 1, 2, 2]),
        "other_step": np.array([2, 0]),
        "delivered": np.full(2, 3),
    }
    sublots = SimpleNamespace(trips=np.array([2.0, 9, 4, 0]), **deliveries)
    merged = merged_cells(CellBounds(least, 4, size, pinned, False), sublots, np.arange(4), np.arange(4))
    # With room for two, cells 0 and 3 are left, and have no trips between them.
    assert merged.tolist() == becomes


@pytest.mark.parametrize("seed", range(20))
def test_the_same_cells_get_the_same_units_however_they_were_found(seed):
    random = np.random.default_rng(seed)
    group, cell = np.sort(random.integers(4, size=12)), random.integers(4, size=12)
    problem = SimpleNamespace(group_of_unit=group, groups=4, pinned_cell=np.full(12, FREE))
    other = random.permutation(4)[cell[np.lexsort((random.random(12), group))]]
    first, second = (standard_cells(problem, found) for found in (cell, other))
    assert sorted(zip(group, first, strict=True)) == sorted(zip(group, cell, strict=True))
    assert ((first[:, None] == first) == (second[:, None] == second)).all()
    problem.pinned_cell[::3] = cell[::3]
    assert (standard_cells(problem, cell)[::3] == cell[::3]).all()
