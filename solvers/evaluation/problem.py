"""A plant in one period as a closed network: a fixed number of pallets, each replaced as soon as it leaves."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Floats, Ints


@dataclass(frozen=True)
class QueueingNetwork:
    """Each station has `servers` and one queue. The average pallet takes `work` of a server's time there, in all."""

    work: Floats
    servers: Ints

    @property
    def limit(self) -> float:
        """The most pallets per unit of time, which the bottleneck sets."""
        return float((self.servers / self.work).min())


@dataclass(frozen=True)
class NetworkMeasures:
    """Pallets per unit of time and their time in the plant; by station, the mean busy servers and pallets present."""

    throughput: float
    flow_time: float
    busy: Floats
    present: Floats


@dataclass(frozen=True)
class StationVisit:
    """One pallet's time at a station, and the further time of each setup that it causes."""

    station: int
    time: float
    setup: float = 0.0


@dataclass(frozen=True)
class PalletMove:
    """One way on from a place: the vehicles' visits and then the machine's. `weight` is how many pieces go this way."""

    to: str
    weight: float
    visits: tuple[StationVisit, ...]


@dataclass(frozen=True)
class PalletFlow:
    """A period's pallets of one part, which are released in so many `batches` and each yield `pieces` at the end.

    `moves[position][place]` are the ways on, at first from `start`.
    """

    pallets: int
    batches: int
    pieces: float
    start: str
    moves: tuple[dict[str, list[PalletMove]], ...]

    def work(self, stations: int) -> Floats:
        """By station: the time that all these pallets and their setups are expected to take there."""
        work = np.zeros(stations)
        for by_place in self.moves:
            ways = [move for onward in by_place.values() for move in onward]
            pieces = sum(move.weight for move in ways)
            for weight, visit in ((move.weight, visit) for move in ways for visit in move.visits):
                work[visit.station] += weight / pieces * (self.pallets * visit.time + self.batches * visit.setup)
        return work
