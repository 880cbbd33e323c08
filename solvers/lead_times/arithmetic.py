"""Two operations on arrays that all the formulas use."""

import numpy as np
from numpy.typing import ArrayLike

from cellwright.factory.arrays import Floats, Ints


def sums(group: Ints, values: ArrayLike, groups: int = 0) -> Floats:
    """The values added up by group, for at least so many groups."""
    return np.asarray(np.bincount(group, np.asarray(values, float), groups), float)


def ratio(top: ArrayLike, bottom: Floats | Ints) -> Floats:
    """top / bottom, and 0 where the bottom is not positive."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0))
