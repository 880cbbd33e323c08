"""Improving a standing floor by moving a few of its units.

A *place* is a box of one size at one spot, or a seat on a site. The first places are where the units stand today, in
their order. A *plan* has each unit's place.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class RelocationProblem:
    """Minimise the sum of trips x distance, plus the `price` of each unit that moves."""

    trips: Floats  # [from, to] over the units and then the stations
    distance: Floats  # [from, to] over the places and then the stations
    fits: Flags  # [unit, place]: it may move there. Its place of today is not among them
    clashes: Flags  # [place, place]: two units cannot stand in both
    price: Floats  # by unit, in units of travel

    @cached_property
    def today(self) -> Ints:
        """The plan that moves nothing."""
        return np.arange(len(self.fits))

    @cached_property
    def between_others(self) -> Floats:
        """`trips`, without those from a unit to itself."""
        return np.where(np.eye(len(self.trips), dtype=bool), 0, self.trips)

    def points(self, plan: Ints) -> Ints:
        """The rows of `distance` for the units, and then the stations."""
        return np.append(plan, np.arange(len(self.clashes), len(self.distance)))

    def moved(self, plan: Ints) -> int:
        """How many units the plan moves."""
        return int((plan != self.today).sum())

    def cost(self, plan: Ints) -> float:
        """The objective."""
        points = self.points(plan)
        return float((self.trips * self.distance[np.ix_(points, points)]).sum() + self.price[plan != self.today].sum())

    def pull(self, units: Ints, points: Ints) -> Floats:
        """[unit, place]: the travel between it there and these units or stations, if those stand at these points."""
        trips, places = self.between_others[: len(self.fits)], len(self.clashes)
        back = self.between_others[units, : len(self.fits)].T
        return np.asarray(trips[:, units] @ self.distance[:places, points].T + back @ self.distance[points, :places])

    @cached_property
    def cost_alone(self) -> Floats:
        """[unit, place]: its travel and price there, while all the others stay where they are today."""
        points = self.points(self.today)
        away = np.arange(len(self.clashes)) != self.today[:, None]
        return np.asarray(self.pull(np.arange(len(points)), points) + self.price[:, None] * away)
