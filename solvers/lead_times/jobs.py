"""What each visit asks of its queue. A job is what a machine does in one go: a batch, a part of one, or a charge."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.lead_times.problem import OpenNetwork


@dataclass(frozen=True)
class Jobs:
    """By visit. Batches come at a `rate`, and each makes `count` jobs: below 1 where a job gathers several batches.

    Times are on the clock. A job takes `time`, with this `variance`. That includes its `setup`, its `repairs`, and
    what it takes however full it is (`fixed`). `piece` is the setup and one piece's time, and `attended` a person's.
    `overlap` is the chance that a batch is one job, which takes in and sends on its loads one by one. A batch
    shares its job with so many `partners`, on average.
    """

    lot: Ints
    rate: Floats
    count: Floats
    time: Floats
    variance: Floats
    setup: Floats
    repairs: Floats
    fixed: Floats
    piece: Floats
    attended: Floats
    overlap: Floats
    partners: Floats

    @property
    def timed(self) -> Flags:
        """A visit that takes no time does not queue."""
        return self.time > 0


def rounding_variance(mean: Floats) -> Floats:
    """That of a count that is one of the two whole numbers nearest to its mean."""
    fraction = mean - np.floor(mean)
    return np.asarray(fraction * (1 - fraction))


def visit_jobs(network: OpenNetwork) -> Jobs:
    """Breakdowns lengthen a job and make it vary, as in the effective process time of Hopp and Spearman."""
    visits, stops, queues = network.visits, network.stops, network.queues
    lot, queue, oven = stops.lot[visits.stop], visits.queue, visits.charge_time > 0
    releases, pace = network.lots.releases[lot], queues.pace[queue]
    own_batch = stops.own_batch[visits.stop] & (visits.setup_time > 0)
    jobs = np.where(oven, visits.charges, np.where(own_batch, visits.setups, np.maximum(visits.setups, releases)))
    setup, run = visits.setup_time * visits.setups / jobs, visits.run_time * stops.pieces[visits.stop] / jobs
    work, down = setup + run + visits.charge_time, (queues.mttr / queues.mtbf)[queue]
    # Failures come at random during the work, and each repair is exponential.
    variance = 2 * work * down * queues.mttr[queue] + network.exponential * (work * (1 + down)) ** 2
    count, crew = jobs / releases, queues.crew[queue]
    gathered = np.maximum(1 / count, 1)
    attended = setup + (work - setup) * queues.attended[queue]
    return Jobs(
        lot=lot,
        rate=releases * visits.share / network.period_length,
        count=count,
        time=work * (1 + down) * pace,
        variance=variance * pace**2,
        setup=setup * pace,
        repairs=work * down * pace,
        fixed=np.where(oven, visits.charge_time, setup) * (1 + down) * pace,
        piece=(setup + visits.charge_time + np.minimum(visits.run_time, run)) * pace,
        attended=np.where(crew >= 0, attended * queues.pace[crew], 0),
        overlap=np.where(oven | (count < 1), 0, np.maximum(2 - count, 0)),
        partners=gathered - 1 + rounding_variance(gathered) / gathered,
    )
