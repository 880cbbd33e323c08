"""The linear programme for doing all of some work at least cost, where resources can have extra time at a price.

Extra time stands for overtime, for the time that lacks without a purchase, or for a fraction of one more unit.
"""

from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.work import Work
from cellwright.solvers.solved import Limits


class TimeForSale(NamedTuple):
    """Offers of extra time, each with a `price` for one and the `most` that there is.

    One of `offer[r]` gives resource r `time[r]` more in every period.
    """

    offer: Ints
    time: Floats
    price: Floats
    most: Floats

    @classmethod
    def by_resource(cls, price: Floats, most: Floats) -> "TimeForSale":
        """An offer for each resource, in units of time."""
        return cls(np.arange(len(price)), np.ones(len(price)), price, most)


class ExtraTime(NamedTuple):
    """`shares` by row of the work, how much is `taken` of each offer, and the `cost` of both."""

    shares: Floats
    taken: Floats
    cost: float


def cheapest_with_extra_time(
    work: Work, room: Floats, sale: TimeForSale, costs: Floats | None = None, limits: Limits | None = None
) -> ExtraTime | None:
    """None if the work does not fit even so. Raises `TimeoutError` at the deadline.

    `room` is each resource's own time in a period, and `costs` are those of the rows of work.
    """
    import highspy

    from cellwright.solvers.capacity.simplex import loaded, optimum

    costs = np.zeros(len(work)) if costs is None else costs
    # A job with one way needs no variable: it only takes room.
    chosen = work.choices > 1
    left = room - work.table(work.time * ~chosen)
    own = work.take(chosen)
    rows, offers = len(own), len(sale.price)
    # Columns: each row's share, then each offer. Constraints: a job's shares add up, then time by period and resource.
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = rows + offers, own.jobs + left.size
    lp.col_cost_ = np.concatenate([costs[chosen], sale.price])
    lp.col_lower_, lp.col_upper_ = np.zeros(lp.num_col_), np.concatenate([np.ones(rows), sale.most])
    lp.row_lower_ = np.concatenate([np.ones(own.jobs), np.full(left.size, -np.inf)])
    lp.row_upper_ = np.concatenate([np.ones(own.jobs), left.ravel()])
    offer, time = np.tile(sale.offer, work.periods), np.tile(sale.time, work.periods)
    buckets = np.argsort(offer, kind="stable")
    lp.a_matrix_.start_ = np.cumsum(np.concatenate([[0], np.full(rows, 2), np.bincount(offer, minlength=offers)]))
    job_and_bucket = np.column_stack([own.job, own.jobs + own.bucket]).ravel()
    lp.a_matrix_.index_ = np.concatenate([job_and_bucket, own.jobs + buckets])
    lp.a_matrix_.value_ = np.concatenate([np.column_stack([np.ones(rows), own.time]).ravel(), -time[buckets]])
    if (solution := optimum(loaded(lp), limits)) is None:
        return None
    values, shares = np.maximum(solution.col_value, 0.0), np.ones(len(work))
    shares[chosen] = values[:rows]
    return ExtraTime(shares, values[rows:], float(shares @ costs + values[rows:] @ sale.price))
