"""Changes that shorten the plant's mean lead time. Each likely one is tried in the formulas."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.lead_times.formulas import estimate
from cellwright.solvers.lead_times.problem import LeadTimes, OpenNetwork

# A change that saves less than this share of the lead time is not worth a word.
LEAST_SAVING = 0.002


@dataclass(frozen=True)
class Predicted:
    """A network with its lead times."""

    network: OpenNetwork

    @cached_property
    def times(self) -> LeadTimes:
        """By the formulas."""
        return estimate(self.network)

    @cached_property
    def mean(self) -> float:
        """Over the pieces that leave the plant. It is infinite if a queue grows without end."""
        output = self.network.lots.output
        mean = float(np.average(self.times.lead_time[output > 0], weights=output[output > 0]))
        return mean if math.isfinite(mean) else math.inf

    @cached_property
    def waiting(self) -> Floats:
        """By queue: the time that a period's pieces wait there together. It is infinite for a full one."""
        visits, moves, pieces = self.network.visits, self.network.moves, self.network.stops.pieces
        size, carried = len(self.times.wait), moves.carrier >= 0
        passing = np.bincount(visits.queue, visits.share * pieces[visits.stop], size)
        crew = self.network.queues.crew
        passing = passing + np.bincount(crew[crew >= 0], passing[crew >= 0], size)
        passing += np.bincount(moves.carrier[carried], (moves.share * pieces[moves.stop].clip(1))[carried], size)
        return np.where(passing > 0, np.nan_to_num(self.times.wait, nan=np.inf, posinf=np.inf), 0) * passing


class Speedup(NamedTuple):
    """What is changed, by its number, and the plant after that. `size` is a new batch size."""

    subject: int
    after: Predicted
    size: float | None = None


def best_unit(now: Predicted, line: Ints, prices: Floats, tries: int) -> Speedup | None:
    """The line in which one more server saves most for its price. An infinite price rules a line out.

    A line is a queue in all periods: `line` is by queue, and `prices` by line.
    """
    waiting, servers = np.bincount(line, now.waiting, len(prices)), now.network.queues.servers
    tried = (
        Speedup(each, Predicted(now.network.with_servers(servers + (line == each))))
        for each in _largest(waiting / prices, tries)
    )
    return _best(now, tried, prices)


def more_units(
    now: Predicted, line: Ints, prices: Floats, machine: Ints, room: Floats, tries: int
) -> Iterator[Speedup]:
    """Unit after unit, while one helps. `machine` is by line, and `room` has the units that each machine may gain."""
    room = room.copy()
    while found := best_unit(now, line, np.where(room[machine] > 0, prices, np.inf), tries):
        yield found
        room[machine[found.subject]] -= 1
        now = found.after


def best_setup(now: Predicted, machine: Ints, tries: int) -> Speedup | None:
    """The machine whose setups, cut by half, save most. `machine` is by visit."""
    visits, network = now.network.visits, now.network
    # A setup delays its own batch, and all that queue behind it.
    behind = (now.waiting / np.maximum(now.times.load * network.queues.servers, 1e-9))[visits.queue]
    delay = network.stops.pieces[visits.stop] + behind * visits.setups / network.period_length
    tried = (
        Speedup(each, Predicted(network.with_setup_times(visits.setup_time / np.where(machine == each, 2, 1))))
        for each in _largest(np.bincount(machine, visits.share * visits.setup_time * delay), tries)
    )
    return _best(now, tried)


def best_batch_size(now: Predicted, part: Ints, sizes: Floats, most_load: Floats, tries: int) -> Speedup | None:
    """The part whose batches save most at half or twice their size, and load no queue beyond `most_load`.

    `part` is by lot, `sizes` by part (NaN for one without batches), and `most_load` by queue.
    """
    network, lots, visits = now.network, now.network.lots, now.network.visits
    in_process = np.bincount(part, lots.finished * now.times.lead_time) * (sizes >= 2)
    setting_up = visits.share * visits.setups * visits.setup_time * now.times.wait[visits.queue]
    holding_up = np.bincount(part[network.stops.lot[visits.stop]], setting_up, len(sizes)) * (sizes > 0)
    changes = [(each, math.ceil(sizes[each] / 2)) for each in _largest(in_process, tries)]
    changes += [(each, 2 * sizes[each]) for each in _largest(holding_up, tries // 3)]
    tried = (Speedup(each, Predicted(network.with_batch_size(part == each, size)), size) for each, size in changes)
    limit = np.maximum(most_load, now.times.load) + 1e-9
    return _best(now, (each for each in tried if (each.after.times.load <= limit).all()))


def _largest(values: Floats | Ints, count: int) -> list[int]:
    return [int(each) for each in np.argsort(-values, kind="stable")[:count] if values[each] > 0]


def _best(now: Predicted, tried: Iterable[Speedup], prices: Floats | None = None) -> Speedup | None:
    def worth(each: Speedup) -> float:
        return float(f"{(now.mean - each.after.mean) / (1 if prices is None else prices[each.subject]):.9g}")

    return max((each for each in tried if each.after.mean < now.mean * (1 - LEAST_SAVING)), key=worth, default=None)
