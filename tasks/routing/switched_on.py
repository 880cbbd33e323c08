"""Which units of each queue work in a period, where start-up costs or given/fleet switch some off."""

from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.routing.problem import RoutingPlan
from cellwright.solvers.routing.sizing import plan_of, trips_of
from cellwright.tasks.routing.period import RoutingPeriod
from cellwright.tasks.routing.plant import RoutingPlant


@dataclass(frozen=True)
class RoutedPeriod:
    """A period's plan. `working` has, by place, the points that share its work; the travel times are their means.

    `overtime` is, by resource, the work that is done in overtime.
    """

    period: RoutingPeriod
    plan: RoutingPlan
    working: list[list[int]]
    overtime: Floats


def switched_on(plant: RoutingPlant, period: RoutingPeriod, plan: RoutingPlan, overtime: Floats) -> RoutedPeriod:
    """The units that stay on are those with the least travel. The plan is sized again for their trips."""
    counts, working, problem = _counts(period, plan), list(plant.members), period.problem
    partly_on = [place for place, units in enumerate(working) if 0 < counts[place] < len(units)]
    if not partly_on:
        return RoutedPeriod(period, plan, working, overtime)
    trips, place = np.zeros_like(plant.travel), problem.network.place
    np.add.at(trips, (place[plan.moves.source], place[plan.moves.target]), trips_of(problem, plan.moves))
    for queue in partly_on:
        units, points = np.array(working[queue]), np.concatenate(working)
        sizes = np.array([len(each) for each in working])
        out, into = np.repeat(trips[queue] / sizes, sizes), np.repeat(trips[:, queue] / sizes, sizes)
        travel = plant.busy_time[np.ix_(units, points)] @ out + into @ plant.busy_time[np.ix_(points, units)]
        working[queue] = sorted(units[np.argsort(travel.round(6), kind="stable")[: counts[queue]]].tolist())
    problem = replace(problem, network=problem.network._replace(travel=plant.mean_between(plant.busy_time, working)))
    return RoutedPeriod(replace(period, problem=problem), plan_of(problem, plan.moves), working, overtime)


def has_choice_of_units(plant: RoutingPlant, period: RoutingPeriod) -> bool:
    """Whether travel depends on which units of a queue are off. The solver takes the mean, so has no proof."""
    least, time = period.problem.resources.least, plant.busy_time
    optional = (units for place, units in enumerate(plant.members) if len(units) > max(1, least[place]))
    return any(np.ptp(time[units], axis=0).any() or np.ptp(time[:, units], axis=1).any() for units in optional)


def _counts(period: RoutingPeriod, plan: RoutingPlan) -> Ints:
    """By place. Units that given/fleet switches on beyond those needed join the busiest queues."""
    counts, most = plan.counts.astype(np.int64), period.problem.resources.most
    for quota in period.problem.quotas:
        for _ in range(quota.count - counts[quota.places].sum()):
            each: Floats = plan.load / np.maximum(counts, 1)
            counts[max(quota.places, key=lambda place: (counts[place] < most[place], each[place]))] += 1
    return counts
