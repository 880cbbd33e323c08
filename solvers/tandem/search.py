"""Prepares and runs the annealer: on an average period to find the cells, then on every period from the best."""

from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from cellwright.factory.arrays import Ints, distinct, offsets, ranges
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.solved import Limits, Solved
from cellwright.solvers.tandem.anneal import MOST_MOVED, TandemData, TandemSchedule, TandemScratch, TandemState, anneal
from cellwright.solvers.tandem.problem import FREE, TandemPlan, TandemProblem, TandemWork

# Tuning. Each phase has its chains, its share of the time left, and its schedule. Forming finds the cells, finishing
# refines the best of them, and rescuing starts afresh at a high penalty if those still break a limit.
_FORMING = (8, 0.7, TandemSchedule(hot=0.6, cold=0.05, on_units=0.8, penalty=3.0))
_FINISHING = (2, 0.9, TandemSchedule(hot=0.08, cold=0.005, on_units=0.5, penalty=10.0))
_RESCUING = (2, 0.9, TandemSchedule(hot=0.08, cold=0.005, on_units=0.5, penalty=1e3))
# (weight of crowding beside overload, share of the moves that add crowding and are tried all the same). Where space
# may give way, it is cheaper than any overloaded pool.
_FIRM_SPACE, _SOFT_SPACE = (1.0, 0.05), (0.005, 1.0)
# A chain's budget is in jobs routed. A sweep routes each part for each unit and site, and a chain makes a sweep for
# each unit, within this range. Few parts and sites count as if there were this many more, for a move's fixed cost.
_SWEEPS, _OVERHEAD, _LEAST_BUDGET = (20, 40), 10, 10_000
# The budget is capped by the (option, site) pairs that a chain may weigh: _PAIRS times a factor that grows with the
# plant. The factor is 2 a unit, but at least 40, at most 80 and a half a unit, and never above 160.
_PAIRS, _FACTOR_LIMITS = 8e5, (40, 80, 160)


@dataclass(frozen=True, order=True)
class _TandemFound:
    """A chain's best plan. A smaller breach ranks first, and then less service time."""

    breach: float
    cost: float
    plan: TandemPlan = field(compare=False)


# Each chain's best, and whether time ran out.
_Chains = tuple[list[_TandemFound], bool]


def solve_search(problem: TandemProblem, limits: Limits) -> Solved[TandemPlan]:
    """The best plan found that keeps every limit, if there is one."""
    found, timed_out = _search(problem, limits, _FIRM_SPACE)
    if found.breach:
        return Solved(None, "unsolved", "search", stopped_by="time_limit" if timed_out else "moves")
    return Solved(found.plan, "feasible", "search", found.cost, stopped_by="time_limit" if timed_out else "moves")


def least_crowded(problem: TandemProblem, limits: Limits) -> TandemPlan:
    """The best plan found when limits on space give way before the machines' time does."""
    return _search(problem, limits, _SOFT_SPACE)[0].plan


def _search(problem: TandemProblem, limits: Limits, space: tuple[float, float]) -> tuple[_TandemFound, bool]:
    """The best plan of all phases, and whether time ran out in any."""
    whole, budget = _kernel_data(problem, *space), limits.scaled(_budget(problem))

    def run(data: TandemData, cells: Ints | None, chains: int, share: float, schedule: TandemSchedule) -> _Chains:
        def chain(seed: int, stop: StopFlag) -> _TandemFound:
            start = _first_cells(problem, np.random.default_rng(seed)) if cells is None else cells
            return _anneal(data, start, schedule, budget, seed, stop)

        return run_chains(chain, chains, limits.share(share))

    formed, hurried = run(_kernel_data(replace(problem, work=_average_period(problem.work)), *space), None, *_FORMING)
    finished, timed_out = run(whole, min(formed).plan.units, *_FINISHING)
    best = min(finished + (formed if problem.work.period_count == 1 else []))
    if best.breach and not timed_out:
        # In the first cells like units stand together and pool their time, which is the likeliest way to fit.
        rescued, timed_out = run(whole, None, *_RESCUING)
        best = min(best, *rescued)
    return best, hurried or timed_out


def _budget(problem: TandemProblem) -> float:
    """Jobs routed per chain."""
    work, units, (least, base, most) = problem.work, int(problem.kinds.count.sum()), _FACTOR_LIMITS
    wanted = float(np.clip(units, *_SWEEPS)) * units * problem.site_count * (work.part_count + _OVERHEAD)
    pairs_per_job = len(work.kind) / len(work.period) * (problem.site_count + _OVERHEAD)
    factor = min(max(2 * units, least), base + units // 2, most)
    return min(max(wanted, _LEAST_BUDGET), _PAIRS * factor / pairs_per_job)


def _anneal(
    data: TandemData, units: Ints, schedule: TandemSchedule, budget: int, seed: int, stop: StopFlag
) -> _TandemFound:
    """One chain from `units[kind, site]`. The kernel allocates nothing, so all its memory is made here."""
    periods, jobs = int(data.period.max()) + 1, len(data.period)
    routes = np.zeros(len(data.trips_out), np.int64), np.zeros(len(data.kind))
    loads = np.zeros((periods, *units.shape)), np.zeros((periods, len(data.times)))
    now, kept, best = (deepcopy(TandemState(units, *routes, *loads)) for _ in range(3))
    rows, moved = (np.diff(data.first_step).max() + 2, units.shape[1]), np.zeros((MOST_MOVED, 2), np.int64)
    paths = np.zeros(rows), np.zeros((*rows, 2), np.int64)
    scratch = TandemScratch(np.arange(jobs), np.zeros(jobs, bool), moved, *paths)
    breach, cost = anneal(data, (now, kept, best), scratch, schedule, budget, seed, stop)
    return _TandemFound(breach, cost, TandemPlan(best.units, best.site, best.share))


def _kernel_data(problem: TandemProblem, space_weight: float, crowding_tried: float) -> TandemData:
    work, kinds, space, transport = problem.work, problem.kinds, problem.space, problem.transport
    need = work.time / kinds.usable[work.kind].clip(min=1e-9)
    # A pinned share must weigh something, or it could rest on a site that lacks its unit.
    need = np.where(work.most < 1, np.maximum(need, 1e-8 / work.most), need)
    jobs, periods = len(work.period), work.period_count
    # Each (kind, period, job) once, as one number that sorts in that order.
    entries = distinct((work.kind * periods + work.period_of_option) * jobs + work.job_of_step[work.step_of_option])
    limited = transport.busy if np.isfinite(transport.time.usable) else transport.busy[:0]
    unit_area = max(float(kinds.area.mean()), 1e-9)
    return TandemData(
        period=work.period,
        trips_in=work.trips_in,
        first_step=work.first_step,
        trips_out=work.trips_out,
        first_option=work.first_option,
        kind=work.kind,
        most=work.most,
        need=need,
        first_job=np.searchsorted(entries // jobs, np.arange(len(kinds.count) * periods + 1)),
        jobs=entries % jobs,
        times=np.ascontiguousarray(np.concatenate([transport.service[None], limited / transport.time.usable])),
        vehicle_scale=problem.vehicle_scale,
        area=kinds.area / unit_area,
        movable=kinds.cell == FREE,
        site_units=space.room,
        site_area=space.area / unit_area,
        site_pinned=np.isin(np.arange(problem.site_count), space.cell_site),
        min_cells=space.min_cells,
        max_cells=int(min(space.max_cells, problem.site_count)),
        unit_count=int(kinds.count.sum()),
        space_weight=space_weight,
        crowding_tried=crowding_tried,
    )


def _average_period(work: TandemWork) -> TandemWork:
    """Each part once, with its mean trips, and its mean time scaled up to the peak of the kind that does it."""
    periods, trips = work.period_count, np.bincount(work.part, work.trips_in)
    part, job = np.unique(work.part, return_index=True)
    steps = np.flatnonzero(np.isin(work.job_of_step, job))
    steps = steps[np.argsort(work.part[work.job_of_step[steps]], kind="stable")]
    options = ranges(work.first_option[steps], np.diff(work.first_option)[steps])
    # A part's other periods are taken to differ from its first only in size, which its trips measure.
    measure = np.where(work.trips_in > 0, work.trips_in, work.trips_out[work.first_step[:-1]])
    size = np.bincount(work.part, measure) / periods / np.bincount(part, measure[job])
    load = np.zeros((periods, work.kind.max() + 1))
    np.add.at(load, (work.period_of_option, work.kind), work.time)
    peak = load.max(axis=0) / load.mean(axis=0).clip(min=1e-9)
    step_size = size[work.part[work.job_of_step]]
    return replace(
        work,
        period_count=1,
        period=np.zeros_like(part),
        part=part,
        trips_in=trips[part] / periods,
        first_step=offsets(np.diff(work.first_step)[job]),
        label=work.label[steps],
        trips_out=(work.trips_out * step_size)[steps],
        first_option=offsets(np.diff(work.first_option)[steps]),
        kind=work.kind[options],
        time=(work.time * step_size[work.step_of_option] * peak[work.kind])[options],
        most=work.most[options],
    )


def _first_cells(problem: TandemProblem, random: np.random.Generator) -> Ints:
    """[kind, site]: the units of a chain's start. Ties between sites and between machines fall at random."""
    kinds, space = problem.kinds, problem.space
    units = np.zeros((len(kinds.count), problem.site_count), np.int64)
    room = np.minimum(space.room, kinds.count.sum())
    roomiest = np.lexsort((random.random(len(room)), -space.area, -room))
    # Given cells take their own sites, or, the largest first, the roomiest left.
    vacant = [site for site in roomiest.tolist() if site not in space.cell_site]
    for cell in sorted(range(len(space.cell_site)), key=lambda cell: -kinds.count[kinds.cell == cell].sum()):
        site = vacant.pop(0) if space.cell_site[cell] == FREE else space.cell_site[cell]
        units[kinds.cell == cell, site] = kinds.count[kinds.cell == cell]
    # Then each machine's other units, the most numerous first, fill the site with the most room to spare.
    taken_first = roomiest[np.argsort(units.sum(axis=0)[roomiest] == 0, kind="stable")]
    usable = taken_first[: int(min(space.max_cells, len(room)))]
    held, covered = units.sum(axis=0), kinds.area @ units
    _, machine = np.unique(kinds.machine, return_inverse=True)
    sizes = np.bincount(machine, kinds.count)
    order = np.argsort(-(sizes + random.random(len(sizes)))[machine], kind="stable")
    site, last_machine = usable[0], -1
    for kind in np.repeat(order, np.where(kinds.cell == FREE, kinds.count, 0)[order]):
        spare = np.minimum(room - held, (space.area - covered) / max(kinds.area[kind], 1e-9))
        if machine[kind] != last_machine or spare[site] < 1:
            site, last_machine = usable[spare[usable].argmax()], machine[kind]
        units[kind, site] += 1
        held[site] += 1
        covered[site] += kinds.area[kind]
    return units
