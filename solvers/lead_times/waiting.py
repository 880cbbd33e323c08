"""The wait at one queue, from its load and the variability of its work."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.lead_times.arithmetic import ratio

# An overloaded queue acts on the others as one with this load would.
FULLEST = 0.999


def overloaded(servers: Ints, busy: Floats) -> Flags:
    """Whether the work fills all the servers' time, but for a rounding error."""
    return (busy > 0) & (busy >= servers * (1 - TOLERANCE))


def chance_of_waiting(servers: Floats, busy: Floats) -> Floats:
    """Erlang's C formula, for any number of servers, whole or not, of which fewer are `busy`."""
    from scipy.special import gammaincc, gammaln, xlogy

    lost = np.exp(xlogy(servers, busy) - busy - gammaln(servers + 1)) / gammaincc(servers + 1, busy)
    return ratio(lost, 1 - ratio(busy, servers) * (1 - lost))


def fixed_time_factor(servers: Floats, busy: Floats, job_scv: Floats) -> Floats:
    """Kimura's correction of the Allen-Cunneen formula, which interpolates between M/M/c and Cosmetatos's M/D/c.

    It is 1 for one server, and where the squared coefficient of variation of a job's time is 1.
    """
    fixed = 1 + ratio((servers - busy) * (servers - 1) * (np.sqrt(4 + 5 * servers) - 2), 16 * busy * servers)
    return np.asarray(1 / (job_scv + (1 - job_scv) / fixed))


def behind_own(count: Floats, time: Floats, servers: Ints, others: Floats, spread: Floats) -> Floats:
    """How much longer the last of a batch's `count` jobs waits than its first, when it comes `spread` later.

    The servers work off the earlier ones in rounds, with the share of their time that the `others` leave them.
    """
    whole = np.floor(count)
    fewer, more = (np.maximum(np.ceil(ratio(jobs, servers)) - 1, 0) for jobs in (whole, whole + 1))
    rounds = fewer + (more - fewer) * (count - whole)
    # When the servers are busy they come free one by one, and not in rounds.
    rounds += (ratio(np.maximum(count - 1, 0), servers) - rounds) * others
    return np.asarray(np.maximum(rounds * time - (1 - others) * spread, 0))
