"""Keeps new orders within the limits of tandem vehicles, which the steps as numbered are known to meet."""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.sequencing.problem import Route, SequencingProblem


def within_vehicles(problem: SequencingProblem, route: Route) -> Route:
    """Put parts back in their numbered order until every vehicle copes, those that relieve the most first."""
    if not len(problem.vehicle_time):
        return route
    numbered = np.sort(route)
    busy = _busy(problem, route)
    relief, excess = busy - _busy(problem, numbered), busy.sum(axis=0) - problem.vehicle_capacity
    put_back = np.zeros(problem.parts, bool)
    while (excess > 0).any() and not put_back.all():
        part = np.where(put_back, np.inf, np.maximum(excess - relief, 0).sum(axis=1)).argmin()
        put_back[part], excess = True, excess - relief[part]
    return np.where(put_back[problem.part], numbered, route)


def _busy(problem: SequencingProblem, route: Route) -> Floats:
    """[part, vehicle]"""
    return np.column_stack([problem.carrying(route, times) for times in problem.vehicle_time])
