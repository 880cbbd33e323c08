"""Units on fixed sites: the quadratic assignment problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Floats

# The site of each unit.
Placement = NDArray[np.int64]


@dataclass(frozen=True)
class SitesProblem:
    """Put each unit on a site of its own, for the least sum of weight x distance over ordered pairs, plus site costs.

    `weights` (unit x unit) and `distances` (site x site) are finite and not negative, and may be asymmetric.
    `site_cost` (unit x site) is infinite where a unit may not stand.
    """

    weights: Floats
    distances: Floats
    site_cost: Floats | None = None

    @property
    def units(self) -> int:
        """How many there are."""
        return len(self.weights)

    @property
    def sites(self) -> int:
        """How many there are."""
        return len(self.distances)

    @cached_property
    def own_cost(self) -> Floats:
        """What a unit costs on a site wherever the others stand, its trips to itself included."""
        own = np.outer(np.diag(self.weights), np.diag(self.distances)).astype(float)
        return own if self.site_cost is None else own + self.site_cost

    def cost(self, placement: Placement) -> float:
        """The sum of weight x distance, and of the site costs."""
        between = (self.weights * self.distances[np.ix_(placement, placement)]).sum()
        on_sites = 0 if self.site_cost is None else self.site_cost[np.arange(self.units), placement].sum()
        return float(between + on_sites)

    def cost_beside(self, placed: Placement, taken: Placement) -> Floats:
        """Each unit's cost on each site, counting its trips to and from the `placed` units on the `taken` sites."""
        weights, distances = self.weights, self.distances
        # Not a matrix product, whose rounding would depend on the number of threads.
        inward = np.einsum("pu,ps->us", weights[placed], distances[taken])
        outward = np.einsum("pu,ps->us", weights.T[placed], distances.T[taken])
        cost: Floats = self.own_cost + inward + outward
        return cost


def without_diagonal(matrix: Floats) -> Floats:
    """A copy with zeros there."""
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix)


def cheapest_assignment(cost: Floats) -> Placement | None:
    """A site for each unit at the least sum of these costs; None where the infinite ones leave no way."""
    from scipy.optimize import linear_sum_assignment

    if cost.shape[0] > cost.shape[1]:
        return None
    try:
        return np.asarray(linear_sum_assignment(cost)[1], np.int64)
    except ValueError:
        return None
