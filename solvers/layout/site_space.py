"""Whether the sites have room for the units, whatever the flows, and the least change that makes room."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure, figure_at_least
from cellwright.schemas.names import listing
from cellwright.solvers.solved import Limits, Solved


@dataclass(frozen=True)
class SiteSpace:
    """What each site holds (an area may be infinite), what each unit covers, and each unit's pinned site or -1."""

    names: tuple[str, ...]
    max_units: Ints
    areas: Floats
    units: tuple[str, ...]
    footprints: Floats
    pins: Ints


def make_room(space: SiteSpace, limits: Limits) -> Solved[Ints]:
    """A site for each unit within every site's limits, or the violations of the plan that breaks them least."""
    taken = _largest_first(space)
    if not overflow(space, taken):
        return Solved(taken, "feasible", "search")
    if np.isfinite(space.areas).any():
        closest = _least_overflow(space, limits)
        if closest.plan is None or not overflow(space, closest.plan):
            return closest
        if closest.status != "optimal":
            return Solved(None, "unsolved", "exact", stopped_by=closest.stopped_by)
        taken = closest.plan
    return Solved(None, "infeasible", "exact", stopped_by="proof", violations=overflow(space, taken))


def _largest_first(space: SiteSpace) -> Ints:
    """Each unit takes the site with a vacancy that has the most area left."""
    taken, vacancies, areas = space.pins.copy(), space.max_units.copy(), space.areas.copy()
    for unit in np.lexsort((-space.footprints, space.pins < 0)):
        if taken[unit] < 0:
            taken[unit] = np.where(vacancies > 0, areas, -np.inf).argmax()
        vacancies[taken[unit]] -= 1
        areas[taken[unit]] -= space.footprints[unit]
    return taken


def overflow(space: SiteSpace, taken: Ints) -> tuple[Violation, ...]:
    """Each site that holds too many units or too much area. `taken` is each unit's site."""
    counts = np.bincount(taken, minlength=len(space.names))
    areas = np.bincount(taken, space.footprints, len(space.names))
    found = []
    for site in np.flatnonzero(counts > space.max_units):
        name, lacking = space.names[site], float(counts[site] - space.max_units[site])
        cure = f"Sites lack room for {lacking:g} of the units. Add some, or set max_units of {name} to {counts[site]}."
        found.append(Violation("site space", name, lacking, cure))
    for site in np.flatnonzero(areas > space.areas * (1 + TOLERANCE)):
        name, lacking = space.names[site], float(areas[site] - space.areas[site])
        units = listing(space.units[unit] for unit in np.flatnonzero(taken == site))
        cause = f"Site {name} lacks an area of {figure(lacking)} for {units}."
        found.append(Violation("site space", name, lacking, f"{cause} Set its area to {figure_at_least(areas[site])}."))
    return tuple(found)


def _least_overflow(space: SiteSpace, limits: Limits) -> Solved[Ints]:
    """Both limits are elastic, and a place too many counts for more than any area."""
    import pyomo.environ as pyo

    from cellwright.solvers.milp import solve_model

    units, sites = range(len(space.units)), range(len(space.names))
    model = pyo.ConcreteModel()
    model.stands = pyo.Var(units, sites, domain=pyo.Binary)
    model.more_units, model.more_area = (pyo.Var(sites, domain=pyo.NonNegativeReals) for _ in range(2))

    def one_site(_: Any, unit: int) -> Any:
        return sum(model.stands[unit, site] for site in sites) == 1

    def unit_limit(_: Any, site: int) -> Any:
        return sum(model.stands[unit, site] for unit in units) <= space.max_units[site] + model.more_units[site]

    def area_limit(_: Any, site: int) -> Any:
        covered = sum(space.footprints[unit] * model.stands[unit, site] for unit in units)
        return covered <= min(space.areas[site], space.footprints.sum()) + model.more_area[site]

    model.one_site = pyo.Constraint(units, rule=one_site)
    model.unit_limit, model.area_limit = pyo.Constraint(sites, rule=unit_limit), pyo.Constraint(sites, rule=area_limit)
    for unit in np.flatnonzero(space.pins >= 0):
        model.stands[unit, space.pins[unit]].setlb(1)
    model.overflow = pyo.Objective(
        expr=sum(model.more_units[s] * space.footprints.sum() + model.more_area[s] for s in sites)
    )
    verdict = solve_model(model, limits.share(0.5))
    taken = [np.argmax([model.stands[unit, site].value for site in sites]) for unit in units if verdict.found]
    return Solved(np.array(taken) if verdict.found else None, verdict.status, "exact", stopped_by=verdict.stopped_by)
