"""Each method against plain enumeration, and the search's linear programme against SciPy's."""

from functools import cache
from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

from cellwright.checks.layout import faults
from cellwright.factory.floor.geometry import Floor, Zone
from cellwright.solvers.chains import running
from cellwright.solvers.layout.exact import solve_exactly
from cellwright.solvers.layout.explain import cannot_fit
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.settle import SettlingBoxes, rearrange
from cellwright.solvers.layout.solve import solve_floor
from cellwright.solvers.solved import Limits
from tests.floors import BOX

SEEDS = range(10)


def tiny(seed):
    """Three free units and perhaps a pinned one. With even sizes, some optimum has whole coordinates."""
    rng = np.random.default_rng(seed)
    count = 3 + seed % 2
    sizes = rng.choice([2.0, 2.0, 4.0], (count, 2))
    pins = np.full((count, 4), np.nan)
    if count == 4:
        sizes[3], pins[3] = 2, (*rng.integers(3, 6, 2), 2, 2)
    zones = (Zone("Pit", "blocked", (float(rng.integers(1, 9)), 1.0, 2.0, 2.0)),) if seed % 3 else ()
    anchors = np.array([[0.0, float(rng.integers(8))]])[: seed % 4 > 0]
    weights = np.triu(rng.integers(0, 9, (count + len(anchors),) * 2), 1).astype(float)
    if count == 4:
        weights[0, 2] += 20
    floor = Floor((0, 0), (float(rng.integers(7, 11)), 7.0), zones)
    cells = np.array([0, 1, 1, 0]) if count == 4 else None
    return FloorProblem(sizes, weights + weights.T, pins, anchors, floor, float(seed % 5 < 2), seed % 7 > 0, cells)


@cache
def enumerated(seed):
    problem = tiny(seed)
    options = []
    for size, pin in zip(problem.sizes, problem.pins, strict=True):
        turns = {tuple(size), tuple(size[::-1])} if problem.rotate else {tuple(size)}
        width, depth = map(int, problem.floor.high)
        edges = [(x, y, x + w, y + d) for w, d in turns for x in range(width) for y in range(depth)]
        edges = [e for e in edges if e[2] <= width and e[3] <= depth]
        for x, y, w, d in problem.floor.boxes():
            edges = [e for e in edges if apart(np.array(e), np.array([x - w / 2, y - d / 2, x + w / 2, y + d / 2]), 0)]
        options.append(np.array(edges if np.isnan(pin[0]) else [(*(pin[:2] - 1), *(pin[:2] + 1))]))
    picks = np.indices([len(edges) for edges in options]).reshape(len(options), -1)
    for i, j in combinations(range(problem.count), 2):
        picks = picks[:, apart(options[i][:, None], options[j], problem.clearance)[picks[i], picks[j]]]
    edges = np.array([choices[pick] for choices, pick in zip(options, picks, strict=True)])
    if problem.cells is not None:
        cells = [np.hstack([edges[m, :, :2].min(axis=0), edges[m, :, 2:].max(axis=0)]) for m in problem.members]
        edges = edges[:, apart(*cells, problem.clearance)]
    centres = [*(edges[..., :2] + edges[..., 2:]) / 2, *problem.anchors]
    pairs = combinations(range(len(centres)), 2)
    return np.min(sum(problem.weights[i, j] * abs(centres[i] - centres[j]).sum(-1) for i, j in pairs), initial=np.inf)


def apart(this, that, clearance):
    return np.maximum(this[..., :2] - that[..., 2:], that[..., :2] - this[..., 2:]).max(axis=-1) >= clearance


def assert_legal(problem, layout):
    cells = None if problem.cells is None else pl.Series(problem.cells).cast(pl.String)
    placed = pl.DataFrame(layout, BOX, orient="row").with_row_index("unit")
    assert not faults(placed, problem.floor, problem.clearance, cells)
    assert np.allclose(np.sort(layout[:, 2:]), np.sort(problem.sizes))
    assert problem.rotate or np.allclose(layout[:, 2:], problem.sizes)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_model_alone_equals_enumeration(seed):
    problem, best = tiny(seed), enumerated(seed)
    solved = solve_exactly(problem, None, Limits())
    assert solved.status == ("optimal" if np.isfinite(best) else "infeasible")
    if np.isfinite(best):
        assert solved.objective == pytest.approx(best)
        assert_legal(problem, solved.plan)
        assert not cannot_fit(problem)


@pytest.mark.parametrize(("seed", "method"), list(product(SEEDS, ["auto", "search", "published"])))
def test_no_method_beats_enumeration(seed, method):
    problem, best = tiny(seed), enumerated(seed)
    solved = solve_floor(problem, method, Limits())
    if solved.plan is None:
        assert np.isinf(best) or (method, solved.status) == ("published", "unsolved")
        assert method != "auto" or solved.status == "infeasible"
        return
    assert_legal(problem, solved.plan)
    assert solved.bound - 1e-6 <= best <= solved.objective + 1e-6
    assert solved.status != "optimal" or solved.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_settled_coordinates_equal_a_linear_programme(seed):
    rng, count = np.random.default_rng(seed), 9
    centres, halves = rng.uniform(0, 12, (count, 2)), rng.uniform(0.5, 2, (count, 2))
    weights = np.triu(rng.integers(1, 9, (count, count)) * (rng.random((count, count)) < 0.5), 1).astype(float)
    pairs, unit = list(combinations(range(count), 2)), np.eye(count)
    expected = 0
    for axis in (0, 1):
        rows, limits = [], []
        for (i, j), own in zip(pairs, np.eye(len(pairs)), strict=True):
            rows += [[*(unit[i] - unit[j]), *-own], [*(unit[j] - unit[i]), *-own]]
            limits += [0, 0]
            if (abs(centres[i] - centres[j]) - halves[i] - halves[j]).argmax() == axis:
                rows.append([*(unit[i] - unit[j]) * np.sign(centres[j, axis] - centres[i, axis]), *0 * own])
                limits.append(-halves[i, axis] - halves[j, axis])
        expected += linprog([0] * count + [weights[pair] for pair in pairs], rows, limits).fun
    walls, stop = np.array([[-np.inf] * 2, [np.inf] * 2]), running()
    arrays = (
        SettlingBoxes(centres, halves, 0 * centres, np.full(count, -1), count, walls, np.zeros((0, 0)), False),
        np.pad(weights + weights.T, (0, 1)),
    )
    # Settling again from the first result may find looser relations, so a stop flag ends it after the first.
    assert rearrange(*arrays, False, 0.0, 0, 0, stop + 1)[0] == pytest.approx(expected)
