"""The tandem solvers against plain enumeration, on small random plants."""

import math
from collections import Counter
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest

from cellwright.factory.resources import WorkingTime
from cellwright.solvers.solved import Limits
from cellwright.solvers.tandem import exact, solve_tandem
from cellwright.solvers.tandem.design import design_of, vehicle_load
from cellwright.solvers.tandem.explain import nearest_plan
from cellwright.solvers.tandem.loops import LoopDriving, loop_times, plan_loops
from cellwright.solvers.tandem.problem import FREE, TandemKinds, TandemProblem, TandemSpace, TandemTransport, TandemWork

SEEDS = range(36)
SITES, CAPACITY = 3, 100.0


@cache
def random_problem(seed):
    """Four machines, one or two of them doubled. Some steps may use either of two machines, at the same time."""
    random = np.random.default_rng(seed)
    count = random.permutation([2, random.integers(1, 3), 1, 1])
    cell = np.array([0, 1, 0, FREE] if seed % 5 == 0 else [FREE] * 4)
    usable = np.where(random.random(4) < 0.15, math.inf, CAPACITY)
    kinds = TandemKinds(tuple("ABCD"), count, usable, random.integers(1, 4, 4).astype(float), cell)
    periods = 1 + (seed % 4 == 0)
    lengths = np.tile(random.integers(1, 4, 3), periods)
    able = [np.sort(random.choice(4, 1 + (random.random() < 0.25), replace=False)) for _ in range(lengths[:3].sum())]
    widths = np.array([len(options) for options in able * periods])
    work = TandemWork(
        period_count=periods,
        part_count=3,
        period=np.arange(periods).repeat(3),
        part=np.tile(np.arange(3), periods),
        trips_in=random.integers(1, 6, len(lengths)).astype(float),
        first_step=np.append(0, lengths.cumsum()),
        label=np.tile(np.arange(len(able)), periods),
        trips_out=random.integers(1, 6, len(widths)).astype(float),
        first_option=np.append(0, widths.cumsum()),
        kind=np.concatenate(able * periods),
        time=random.integers(0, 75, len(widths)).astype(float).repeat(widths),
        most=np.ones(widths.sum()),
    )
    limits = [{}, {"max_size": 2}, {"max_cells": 2}, {"min_cells": 3, "max_cells": 3}][random.integers(4)]
    room, area = random.integers(2, 5, SITES).astype(float), random.integers(4, 10, SITES).astype(float)
    space = TandemSpace(("L1", "L2", "L3"), room, area, cell_site=(FREE, 1) if seed % 5 == 0 else (), **limits)
    times = random.integers(1, 10, (3, SITES + 2, SITES + 2)) * (1.0 - np.eye(SITES + 2))
    transport = TandemTransport(times[0], times[1:], WorkingTime(random.integers(100, 200), 1.0))
    return TandemProblem(kinds, work, space, transport)


def placements(problem):
    kinds, space = problem.kinds, problem.space
    kind_of = kinds.of_unit.tolist()
    for sites in product(range(SITES), repeat=len(kind_of)):
        held = Counter(sites)
        covered = [
            sum(kinds.area[kind] for kind, at in zip(kind_of, sites, strict=True) if at == site)
            for site in range(SITES)
        ]
        given = {
            (kinds.cell[kind], site) for kind, site in zip(kind_of, sites, strict=True) if kinds.cell[kind] != FREE
        }
        if (
            all(
                held[s] <= min(space.max_units[s], space.max_size) and covered[s] <= space.area[s] for s in range(SITES)
            )
            and space.min_cells <= len(held) <= space.max_cells
            and len(given) == len({site for _, site in given}) == len(space.cell_site)
            and all(space.cell_site[cell] in (FREE, site) for cell, site in given)
        ):
            yield frozenset(Counter(zip(kind_of, sites, strict=True)).items())


def cheapest_routes(problem, units, period):
    work, transport, best = problem.work, problem.transport, math.inf
    jobs = np.flatnonzero(work.period == period)
    able = {step: {work.kind[option] for option in work.options(step)} for job in jobs for step in work.steps(job)}
    for choice in product(*({site for kind, site in units if kind in kinds} for kinds in able.values())):
        site_of, trips = dict(zip(able, choice, strict=True)), np.zeros((SITES + 2, SITES + 2))
        for job in jobs:
            stops = [SITES, *(site_of[step] for step in work.steps(job)), SITES + 1]
            for move, count in zip(
                pairwise(stops), [work.trips_in[job], *work.trips_out[work.steps(job)]], strict=True
            ):
                trips[move] += count
        cost = (trips * transport.service).sum()
        if cost < best and (trips * transport.busy).sum(axis=(1, 2)).max() <= transport.time.capacity:
            best = cost if all(has_time(problem, units, able, site_of, site) for site in range(SITES)) else best
    return best


def has_time(problem, units, able, site_of, site):
    """Hall's condition: no set of machines has more work of its own than time."""
    work, present = problem.work, {kind for kind, at in units if at == site}
    for chosen in product((False, True), repeat=len(present)):
        kinds = {kind for kind, taken in zip(present, chosen, strict=True) if taken}
        own = [step for step in able if site_of[step] == site and able[step] & present <= kinds]
        if work.time[work.first_option[own]].sum() > sum(units[k, site] * problem.kinds.usable[k] for k in kinds):
            return False
    return True


@cache
def enumerated(seed):
    problem = random_problem(seed)
    periods = range(problem.work.period_count)
    costs = (sum(cheapest_routes(problem, dict(units), p) for p in periods) for units in set(placements(problem)))
    return min(costs, default=math.inf)


def service_time_if_feasible(problem, plan):
    """Of the plan's design, unit by unit and step by step; infinite if it breaks any limit."""
    work, kinds, transport, design = problem.work, problem.kinds, problem.transport, design_of(problem, plan)
    placed = frozenset(Counter(zip(kinds.of_unit.tolist(), design.unit_site.tolist(), strict=True)).items())
    load, trips = np.zeros((work.period_count, kinds.count.sum())), np.zeros((work.period_count, SITES + 2, SITES + 2))
    for job, period in enumerate(work.period):
        stops = [SITES]
        for step in work.steps(job):
            units, shares = design.unit[design.step == step], design.share[design.step == step]
            times = {work.kind[option]: work.time[option] for option in work.options(step)}
            (site,) = set(design.unit_site[units])
            assert shares.sum() == pytest.approx(1)
            np.add.at(load[period], units, shares * [times[kind] for kind in kinds.of_unit[units]])
            stops.append(site)
        np.add.at(
            trips[period], (stops, [*stops[1:], SITES + 1]), [work.trips_in[job], *work.trips_out[work.steps(job)]]
        )
    busy = np.einsum("pod,vod->pv", trips, transport.busy)
    assert vehicle_load(problem, design) == pytest.approx(busy)
    fits = (load <= kinds.usable[kinds.of_unit] + 1e-4).all() and busy.max() <= transport.time.capacity + 1e-4
    return (trips * transport.service).sum() if fits and placed in set(placements(problem)) else math.inf


def test_the_random_plants_are_of_both_sorts():
    assert 10 <= sum(math.isfinite(enumerated(seed)) for seed in SEEDS) <= len(SEEDS) - 5


@pytest.mark.parametrize("method", ["exact", "auto", "search", "published"])
def test_methods_agree_with_enumeration(method):
    solved_count = missed = 0
    for seed in SEEDS:
        problem, best = random_problem(seed), enumerated(seed)
        solved = solve_tandem(problem, method, Limits())
        if solved.plan is None:
            assert best == math.inf or (method, solved.status) == ("published", "unsolved"), seed
            assert solved.status == "infeasible" or method in ("search", "published"), seed
            continue
        solved_count += 1
        assert service_time_if_feasible(problem, solved.plan) == pytest.approx(solved.objective), seed
        assert solved.bound - 1e-6 <= best <= solved.objective + 1e-6, seed
        missed += solved.objective != pytest.approx(best)
    assert solved_count >= 5
    assert missed <= {"exact": 0, "auto": 0, "search": solved_count // 10, "published": solved_count}[method]


@pytest.mark.parametrize("family", exact.FAMILIES, ids=lambda family: family.__name__)
def test_no_family_of_constraints_is_spare(monkeypatch, family):
    monkeypatch.setattr(exact, "FAMILIES", [other for other in exact.FAMILIES if other is not family])
    found = (exact.solve_exact(random_problem(seed), Limits()).objective for seed in SEEDS)
    assert any(value is not None and value < enumerated(seed) - 1e-6 for seed, value in zip(SEEDS, found, strict=True))


def test_an_infeasible_plant_has_a_nearest_plan_that_does_all_the_work_and_breaks_a_limit():
    for seed in (seed for seed in SEEDS if enumerated(seed) == math.inf):
        problem = random_problem(seed)
        assert service_time_if_feasible(problem, nearest_plan(problem, Limits())) == math.inf, seed


@pytest.mark.parametrize("seed", range(10))
def test_derived_loops_join_every_stop_and_no_trip_beats_the_direct_drive(seed):
    random = np.random.default_rng(seed)
    places = random.integers(0, 60, (random.integers(2, 14), 2))
    distance = np.abs(places[:, None] - places).sum(axis=2).astype(float)
    for count in range(1, len(places)):
        loops = plan_loops(distance, count)
        service, busy = loop_times(distance, loops, LoopDriving(2, 3, 0.5))
        assert 1 <= len(loops) <= count
        assert np.isfinite(service).all()
        assert (service >= distance / 2 + 0.5 * (1 - np.eye(len(places))) - 1e-9).all()
        assert (busy.sum(axis=0) >= service - 1e-9).all()
