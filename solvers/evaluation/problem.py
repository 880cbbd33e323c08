"""A plant in one period as a closed network: a fixed number of pallets, each replaced as soon as it leaves."""

from dataclasses import dataclass

from cellwright.factory.arrays import Floats, Ints


@dataclass(frozen=True)
class Network:
    """Each station has `servers` and one queue. The average pallet takes `work` of a server's time there, in all."""

    work: Floats
    servers: Ints

    @property
    def limit(self) -> float:
        """The most pallets per unit of time, which the bottleneck sets."""
        return float((self.servers / self.work).min())


@dataclass(frozen=True)
class Measures:
    """Pallets per unit of time and their time in the plant; by station, the mean busy servers and pallets present."""

    throughput: float
    flow_time: float
    busy: Floats
    present: Floats


@dataclass(frozen=True)
class Visit:
    """One pallet's time at a station, and the further time of each setup that it causes."""

    station: int
    time: float
    setup: float = 0.0


@dataclass(frozen=True)
class Move:
    """One way on from a place: the vehicles' visits and then the machine's. `weight` is how many pieces go this way."""

    to: str
    weight: float
    visits: tuple[Visit, ...]


@dataclass(frozen=True)
class Part:
    """A period's pallets of one part. `moves[position][place]` are the ways on, at first from `start`."""

    pallets: int
    batches: int
    pieces: float
    start: str
    moves: tuple[dict[str, list[Move]], ...]
