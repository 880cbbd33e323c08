"""The wait at one queue, from its load and the variability of its work."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and 0 where the bottom is not positive."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0))


def chance_of_waiting(servers: Ints, busy: Floats) -> Floats:
    """Erlang's C formula for fewer `busy` servers than there are, by the recursion of his B formula."""
    lost = np.ones(len(servers))
    for count in range(1, servers.max(initial=0) + 1):
        lost = np.where(count <= servers, busy * lost / (count + busy * lost), lost)
    return np.asarray(lost / (1 - ratio(busy, servers * 1.0) * (1 - lost)))


def wait_per_variance(servers: Ints, busy: Floats, job_scv: Floats) -> Floats:
    """The mean wait, over the variance per unit of time of the work that arrives.

    This is the Allen-Cunneen formula, which is exact for M/M/c and M/G/1. For several servers, Kimura's interpolation
    between M/M/c and Cosmetatos's M/D/c corrects it by the squared coefficient of variation of a job's time.
    """
    idle = servers - busy
    fixed_times = 1 + ratio(idle * (servers - 1) * (np.sqrt(4 + 5 * servers) - 2), 16 * busy * servers)
    return ratio(chance_of_waiting(servers, busy), 2 * busy * idle * (job_scv + (1 - job_scv) / fixed_times))


def behind_own(count: Floats, time: Floats, servers: Ints, others: Floats, spread: Floats) -> Floats:
    """How much longer the last of a batch's `count` jobs waits than its first, when it comes `spread` later.

    The servers work off the earlier ones in rounds, with the share of their time that the `others` leave them.
    """
    whole = np.floor(count)
    fewer, more = (np.maximum(np.ceil(ratio(jobs, servers * 1.0)) - 1, 0) for jobs in (whole, whole + 1))
    rounds = fewer + (more - fewer) * (count - whole)
    # When the servers are busy they come free one by one, and not in rounds.
    rounds += (ratio(np.maximum(count - 1, 0), servers * 1.0) - rounds) * others
    return np.asarray(np.maximum(rounds * time - (1 - others) * spread, 0))
