"""Scores a design unit by unit, and names each limit that it breaks. It shares no code with the solvers."""

import math
from collections.abc import Iterator

import numpy as np

from cellwright.checks import Score
from cellwright.factory.arrays import Floats
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.solvers.tandem.problem import FREE, Design, TandemProblem


def evaluate(problem: TandemProblem, design: Design) -> Score:
    trips = trips_between_stops(problem, design)
    violations = (
        *_site_space(problem, design),
        *_cell_limits(problem, design),
        *_given_cells(problem, design),
        *_whole_steps(problem, design),
        *_unit_capacity(problem, design),
        *_vehicle_capacity(problem, vehicle_load(problem, trips)),
    )
    return Score(float((trips * problem.transport.service).sum()), violations)


def trips_between_stops(problem: TandemProblem, design: Design) -> Floats:
    """[period, origin, destination]. A step that is split between sites sends each its share of the trips."""
    work, sites = problem.work, problem.site_count
    at = _shares_by_stop(problem, design)
    at /= at.sum(axis=1, keepdims=True).clip(min=1e-12)
    following = np.roll(at, -1, axis=0)
    following[work.first_step[1:] - 1] = np.arange(sites + 2) == sites + 1
    trips = np.zeros((len(work.periods), sites + 2, sites + 2))
    for period in range(len(work.periods)):
        steps, jobs = work.period[work.job_of_step] == period, work.period == period
        trips[period] = np.einsum("so,sd->od", at[steps] * work.trips_out[steps, None], following[steps])
        trips[period, sites] += (work.trips_in[jobs, None] * at[work.first_step[:-1][jobs]]).sum(axis=0)
    return trips


def vehicle_load(problem: TandemProblem, trips: Floats) -> Floats:
    """[period, vehicle]: busy time."""
    return np.asarray(np.einsum("pod,vod->pv", trips, problem.transport.busy))


def rounded_up(value: float) -> float:
    """A figure for a cure: at least `value`, and short enough that `figure` prints it exactly."""
    scale = 1.0 if value >= 100 else 100.0
    return math.ceil(value * scale * (1 - 1e-12)) / scale


def _shares_by_stop(problem: TandemProblem, design: Design) -> Floats:
    at = np.zeros((len(problem.work.trips_out), problem.site_count + 2))
    np.add.at(at, (design.step, design.unit_site[design.unit]), design.share)
    return at


def _site_space(problem: TandemProblem, design: Design) -> Iterator[Violation]:
    space = problem.space
    held = np.bincount(design.unit_site, minlength=problem.site_count)
    covered = np.bincount(design.unit_site, problem.kinds.area[problem.kinds.of_unit], problem.site_count)
    for site, name in enumerate(space.sites):
        if (extra := held[site] - space.max_units[site]) > 0:
            cure = f"{name} must hold {held[site]} units, {figure(extra)} too many. "
            yield Violation("site space", name, float(extra), f"{cure}Set its max_units in sites to {held[site]}.")
        if covered[site] > space.area[site] * (1 + TOLERANCE):
            extra = covered[site] - space.area[site]
            cure = f"The units on {name} lack an area of {figure(extra)}. "
            cure += f"Set its area in sites to {figure(rounded_up(covered[site]))}."
            yield Violation("site space", name, float(extra), cure)


def _cell_limits(problem: TandemProblem, design: Design) -> Iterator[Violation]:
    space = problem.space
    held = np.bincount(design.unit_site, minlength=problem.site_count)
    largest, count = int(held.max()), int(np.count_nonzero(held))
    if largest > space.max_size:
        cure = f"A cell must hold {largest} units, and only {figure(space.max_size)} are allowed. "
        cure += f"Set cells.max_size to {largest}."
        yield Violation("cell size", space.sites[held.argmax()], largest - space.max_size, cure)
    if off := max(space.min_cells - count, count - space.max_cells, 0):
        setting, limit = ("count", space.min_cells) if space.min_cells else ("max_count", space.max_cells)
        cure = f"The units make {count} cells, not {figure(limit)}. Set cells.{setting} to {count}."
        yield Violation("cell count", "plant", float(off), cure)


def _given_cells(problem: TandemProblem, design: Design) -> Iterator[Violation]:
    cell = problem.kinds.cell[problem.kinds.of_unit]
    for given, pinned in enumerate(problem.space.cell_site):
        sites = np.unique(design.unit_site[cell == given])
        intruders = np.isin(design.unit_site, sites) & (cell != given) & (cell != FREE)
        if len(sites) > 1 or intruders.any() or (pinned != FREE and (sites != pinned).any()):
            cure = "A given cell must stand whole and alone on its site. Move its units there."
            yield Violation("given cell", problem.space.sites[sites[0]], 1, cure)


def _whole_steps(problem: TandemProblem, design: Design) -> Iterator[Violation]:
    at = _shares_by_stop(problem, design)
    done, largest = at.sum(axis=1), at.max(axis=1)
    for step in np.flatnonzero(np.abs(done - 1) > 10 * TOLERANCE).tolist():
        cure = f"The units do {done[step]:.1%} of {problem.work.name(step)}. Allocate all of its demand, and no more."
        yield Violation("demand", problem.work.name(step), float(abs(done[step] - 1)), cure)
    for step in np.flatnonzero(done - largest > TOLERANCE).tolist():
        sites = " and ".join(problem.space.sites[site] for site in np.flatnonzero(at[step]))
        cure = f"The cells on {sites} share {problem.work.name(step)}, but a step never splits across cells. "
        cure += "Put its units in one cell, or take the step out of given/allocation."
        yield Violation("split step", problem.work.name(step), float(done[step] - largest[step]), cure)


def _unit_capacity(problem: TandemProblem, design: Design) -> Iterator[Violation]:
    work, kinds = problem.work, problem.kinds
    offered = work.step_of_option * len(kinds.count) + work.kind
    asked = design.step * len(kinds.count) + kinds.of_unit[design.unit]
    order = np.argsort(offered)
    option = order[np.searchsorted(offered, asked, sorter=order).clip(max=len(order) - 1)]
    for row in np.flatnonzero(offered[option] != asked).tolist():
        machine, step = kinds.machine[kinds.of_unit[design.unit[row]]], work.name(design.step[row])
        cure = f"A unit of {machine} may not do {step}. Give the step to a unit that is loaded for it."
        yield Violation("capability", step, float(design.share[row]), cure)
    load = np.zeros((len(work.periods), len(design.unit_site)))
    np.add.at(load, (work.period[work.job_of_step[design.step]], design.unit), design.share * work.time[option])
    peak, machines = load.max(axis=0, initial=0), np.array(kinds.machine)[kinds.of_unit]
    over = peak > kinds.usable[kinds.of_unit] * (1 + TOLERANCE) + TOLERANCE
    for machine in dict.fromkeys(machines[over].tolist()):
        unit = int(np.where(machines == machine, peak, 0).argmax())
        kind, site = kinds.of_unit[unit], problem.space.sites[design.unit_site[unit]]
        period = int(load[:, unit].argmax())
        pool = (machines == machine) & (design.unit_site == design.unit_site[unit])
        lacking = float((load[period, pool] - kinds.usable[kind]).clip(min=0).sum())
        cure = f"{machine} on {site} needs {figure(lacking)} more time{work.during(period)}, as a step never splits "
        cure += "across cells. Bring more of its units together, or keep them with given/selection and set its "
        cure += f"capacity in machines to {figure(rounded_up(peak[unit] / kinds.utilization[kind]))}."
        yield Violation("capacity", f"{machine} on {site}", lacking, cure)


def _vehicle_capacity(problem: TandemProblem, load: Floats) -> Iterator[Violation]:
    transport = problem.transport
    for vehicle in np.flatnonzero((load > transport.usable * (1 + TOLERANCE)).any(axis=0)).tolist():
        period = int(load[:, vehicle].argmax())
        name, busy = transport.vehicles[vehicle], float(load[period, vehicle])
        cure = f"{name} is busy for {figure(busy)}{problem.work.during(period)}, and has {figure(transport.usable)}. "
        cure += f"Set transport.capacity to {figure(rounded_up(load.max() / transport.utilization))}."
        yield Violation("vehicles", name, busy - transport.usable, cure)
