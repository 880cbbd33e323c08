"""A plant as an open network: batches are released whatever the state of the floor, follow their routes, and leave.

This only describes the plant, so the formulas and the simulation can both read it. Counts are per period. Several
periods stand side by side, each with queues and lots of its own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.demand import ROUNDING_ERROR

# A vehicle that comes free takes the nearest of the loads that have waited longest, at most so many.
LOADS_IN_VIEW = 32


@dataclass(frozen=True)
class Queues:
    """Waiting lines for machines, people or vehicles. A server takes `pace` times its work on the clock.

    A machine breaks down after `mtbf` of work on average (infinite if never), and is repaired in `mttr`. It needs a
    person from the queue `crew` (-1 if none) for its setups, and for the `attended` share of its other work.
    """

    period: Ints
    servers: Ints
    pace: Floats
    mtbf: Floats
    mttr: Floats
    crew: Ints
    attended: Floats


@dataclass(frozen=True)
class Lots:
    """A part's demand in one period. It is made in equal `releases`, each of which first waits for `wait_before`.

    So many pieces are `started` and `finished`. `output` of those go to the output station, and the rest to assemblies.
    """

    period: Ints
    releases: Floats
    started: Floats
    finished: Floats
    output: Floats
    wait_before: Floats


@dataclass(frozen=True)
class Stops:
    """Each lot's route, in order: `pieces` arrive in so many `trips`, are worked on, and then wait for `wait_time`.

    A stop without visits, such as the last, has no work. A step with its `own_batch` size does not follow the releases.
    """

    lot: Ints
    pieces: Floats
    trips: Floats
    wait_time: Floats
    own_batch: Flags


@dataclass(frozen=True)
class QueueVisits:
    """A `share` of the releases does a stop's work at this queue. `setups` and `charges` are the whole step's."""

    stop: Ints
    queue: Ints
    share: Floats
    run_time: Floats
    setup_time: Floats
    setups: Floats
    charge_time: Floats
    charges: Floats


@dataclass(frozen=True)
class Moves:
    """A `share` of the releases reaches a stop this way. Each trip takes `time` of a vehicle from the queue `carrier`.

    `origin` and `destination` are places, and `queue` is the one joined there; -1 stands for no queue or no vehicle.
    A way through several tandem loops has a row for each, one after the other, and its `distance` in the first.
    """

    stop: Ints
    origin: Ints
    destination: Ints
    queue: Ints
    share: Floats
    carrier: Ints
    time: Floats
    distance: Floats


@dataclass(frozen=True)
class Components:
    """So many `pieces` of a `lot` are consumed at a `stop` of an assembly."""

    lot: Ints
    stop: Ints
    pieces: Floats


@dataclass(frozen=True)
class OpenNetwork:
    """`empty_time` is [from, to] over the places. `arrival_cv` is the coefficient of variation between releases."""

    period_length: float
    queues: Queues
    lots: Lots
    stops: Stops
    visits: QueueVisits
    moves: Moves
    components: Components
    empty_time: Floats
    arrival_cv: float = 1.0
    exponential: bool = False

    def with_servers(self, servers: Ints) -> Self:
        """The same, with so many servers by queue."""
        return replace(self, queues=replace(self.queues, servers=servers))

    def with_setup_times(self, times: Floats) -> Self:
        """The same, with these setup times by visit."""
        return replace(self, visits=replace(self.visits, setup_time=times))

    def with_batch_size(self, lots: Flags, size: float | Floats) -> Self:
        """The same, with these lots released in batches of this size. A batch that moved whole still does."""
        old, stops, visits = self.lots.releases, self.stops, self.visits
        releases = np.where(lots, np.ceil(self.lots.started / size * (1 - ROUNDING_ERROR)), old)
        factor = (releases / old)[stops.lot]
        trips = np.where(stops.trips <= old[stops.lot], stops.trips * factor, stops.trips)
        setups = visits.setups * np.where(stops.own_batch, 1, factor)[visits.stop]
        return replace(
            self,
            lots=replace(self.lots, releases=releases),
            stops=replace(stops, trips=trips),
            visits=replace(visits, setups=setups),
        )


@dataclass(frozen=True)
class LeadTimes:
    """By lot: the parts of its lead time. By queue: `load`, the mean `wait` for a server, and the loaded `travel`.

    Times are infinite where a queue grows without end.
    """

    work_time: Floats
    queue_time: Floats
    batch_time: Floats
    move_time: Floats
    delay_time: Floats
    component_time: Floats
    load: Floats
    wait: Floats
    travel: Floats

    @property
    def lead_time(self) -> Floats:
        """By lot: from a batch's release until its last piece leaves."""
        waits = self.queue_time + self.batch_time + self.move_time + self.delay_time + self.component_time
        return self.work_time + waits
