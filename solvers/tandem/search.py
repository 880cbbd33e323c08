"""Prepares and runs the annealer: on an average period to find the cells, then on every period from the best."""

from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Ints, distinct
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.solved import Limits, Solved
from cellwright.solvers.tandem.anneal import TandemArrays, TandemScratch, TandemState, anneal
from cellwright.solvers.tandem.problem import FREE, TandemPlan, TandemProblem, TandemWork

_CHAINS, _FINISHERS = 8, 2
# First and last temperature, the share of the work that moves units, and the first price of a breach.
_FORMING = (0.6, 0.05, 0.8, 3)
_FINISHING = (0.08, 0.005, 0.5, 10)
_RESCUING = (0.08, 0.005, 0.5, 1e3)
# Where space may give way, it is still cheaper than any overloaded pool.
_SOFT_SPACE = 0.005


@dataclass(frozen=True)
class _TandemFound:
    breach: float
    cost: float
    plan: TandemPlan


def solve_search(problem: TandemProblem, limits: Limits) -> Solved[TandemPlan]:
    found, timed_out = _search(problem, limits, 1.0)
    if found.breach:
        return Solved(None, "unsolved", "search", stopped_by="time_limit" if timed_out else "moves")
    return Solved(found.plan, "feasible", "search", found.cost, stopped_by="time_limit" if timed_out else "moves")


def least_crowded(problem: TandemProblem, limits: Limits) -> TandemPlan:
    """The best plan found when limits on space give way before the machines' time does."""
    return _search(problem, limits, _SOFT_SPACE)[0].plan


def _search(problem: TandemProblem, limits: Limits, space_price: float) -> tuple[_TandemFound, bool]:
    whole = _shop(problem, space_price)
    average = _shop(replace(problem, work=_average_period(problem.work)), space_price)
    budget = limits.scaled(_budget(problem))

    def form(seed: int, stop: StopFlag) -> _TandemFound:
        return _anneal(average, _first_cells(problem, np.random.default_rng(seed)), _FORMING, budget, seed, stop)

    formed, hurried = run_chains(form, _CHAINS, limits.share(0.7))
    cells = min(formed, key=_rank).plan.units

    def finish(seed: int, stop: StopFlag) -> _TandemFound:
        return _anneal(whole, cells, _FINISHING, budget, seed, stop)

    finished, timed_out = run_chains(finish, _FINISHERS, limits.share(0.9))
    best = min(finished + (formed if problem.work.period_count == 1 else []), key=_rank)
    if not best.breach or timed_out:
        return best, hurried or timed_out

    def rescue(seed: int, stop: StopFlag) -> _TandemFound:
        # Like units that stand together pool their time, which is the likeliest way to fit.
        return _anneal(whole, _first_cells(problem, np.random.default_rng(seed)), _RESCUING, budget, seed, stop)

    rescued, timed_out = run_chains(rescue, _FINISHERS, limits.share(0.9))
    return min([best, *rescued], key=_rank), hurried or timed_out


def _rank(found: _TandemFound) -> tuple[float, float]:
    return found.breach, found.cost


def _budget(problem: TandemProblem) -> float:
    """Jobs routed per chain."""
    work, units = problem.work, int(problem.kinds.count.sum())
    wanted = float(np.clip(units, 20, 40)) * units * problem.site_count * (work.part_count + 10)
    effort_per_job = len(work.kind) / len(work.period) * (problem.site_count + 10)
    return min(max(wanted, 10_000), 8e5 * min(max(2 * units, 40), 80 + units // 2, 160) / effort_per_job)


def _anneal(
    shop: TandemArrays, units: Ints, heat: tuple[float, ...], budget: int, seed: int, stop: StopFlag
) -> _TandemFound:
    periods = int(shop.period.max()) + 1
    now, kept, best = (
        TandemState(
            units.copy(),
            np.zeros(len(shop.trips_out), np.int64),
            np.zeros(len(shop.kind)),
            np.zeros((periods, *units.shape)),
            np.zeros((periods, len(shop.times))),
        )
        for _ in range(3)
    )
    jobs, rows = len(shop.period), (np.diff(shop.first_step).max() + 2, units.shape[1])
    scratch = TandemScratch(
        np.arange(jobs),
        np.zeros(jobs, bool),
        np.zeros((6, 2), np.int64),
        np.zeros(rows),
        np.zeros((*rows, 2), np.int64),
    )
    breach, cost = anneal(shop, now, kept, best, scratch, np.array(heat), budget, seed, stop)
    return _TandemFound(breach, cost, TandemPlan(best.units, best.site, best.share))


def _shop(problem: TandemProblem, space_price: float) -> TandemArrays:
    work, kinds, space, transport = problem.work, problem.kinds, problem.space, problem.transport
    need = work.time / kinds.usable[work.kind].clip(min=1e-9)
    # A pinned share must weigh something, or it could rest on a site that lacks its unit.
    need = np.where(work.most < 1, np.maximum(need, 1e-8 / work.most), need)
    jobs, periods = len(work.period), work.period_count
    entries = distinct((work.kind * periods + work.period_of_option) * jobs + work.job_of_step[work.step_of_option])
    limited = transport.busy if np.isfinite(transport.time.usable) else transport.busy[:0]
    unit_area = max(float(kinds.area.mean()), 1e-9)
    return TandemArrays(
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
        area=kinds.area / unit_area,
        movable=kinds.cell == FREE,
        site_units=space.room,
        site_area=space.area / unit_area,
        site_pinned=np.isin(np.arange(problem.site_count), space.cell_site),
        min_cells=space.min_cells,
        max_cells=int(min(space.max_cells, problem.site_count)),
        unit_count=int(kinds.count.sum()),
        space_price=space_price,
        crowding_tried=0.05 if space_price == 1 else 1.0,
    )


def _average_period(work: TandemWork) -> TandemWork:
    """Each part once, with its mean trips, and its mean time scaled up to the peak of the kind that does it."""
    periods, trips = work.period_count, np.bincount(work.part, work.trips_in)
    part, job = np.unique(work.part, return_index=True)
    steps = np.flatnonzero(np.isin(work.job_of_step, job))
    steps = steps[np.argsort(work.part[work.job_of_step[steps]], kind="stable")]
    options = np.concatenate([np.arange(work.first_option[step], work.first_option[step + 1]) for step in steps])
    # A part's other periods are taken to differ from its first only in size, which its trips measure.
    size = trips / periods / np.bincount(part, work.trips_in[job])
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
        first_step=np.append(0, np.diff(work.first_step)[job].cumsum()),
        label=work.label[steps],
        trips_out=(work.trips_out * step_size)[steps],
        first_option=np.append(0, np.diff(work.first_option)[steps].cumsum()),
        kind=work.kind[options],
        time=(work.time * step_size[work.step_of_option] * peak[work.kind])[options],
        most=work.most[options],
    )


def _first_cells(problem: TandemProblem, random: np.random.Generator) -> Ints:
    """Given cells take their sites. Then, the most first, each machine's units go to the site with the most room."""
    kinds, space = problem.kinds, problem.space
    units = np.zeros((len(kinds.count), problem.site_count), np.int64)
    room = np.minimum(space.room, kinds.count.sum())
    roomiest = np.lexsort((random.random(len(room)), -space.area, -room))
    vacant = [site for site in roomiest.tolist() if site not in space.cell_site]
    for cell in sorted(range(len(space.cell_site)), key=lambda cell: -kinds.count[kinds.cell == cell].sum()):
        site = vacant.pop(0) if space.cell_site[cell] == FREE else space.cell_site[cell]
        units[kinds.cell == cell, site] = kinds.count[kinds.cell == cell]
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
