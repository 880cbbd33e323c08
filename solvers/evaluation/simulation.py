"""A SimPy model of the plant: pallets follow their parts' routes and queue for machines and vehicles."""

import math
import random
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np
import simpy
from scipy.special import stdtrit

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.evaluation.problem import Measures, Part
from cellwright.solvers.solved import Limits

# A short period's batches are shuffled together with those of the next ones, at least this many.
_DECK = 200


def simulate(
    parts: Sequence[Part], servers: Ints, pallets: int, exponential: bool, seed: int, limits: Limits
) -> Measures | None:
    """One replication, or None if time ran out. Throughput is in average pallets, whatever mix was finished."""
    plant = _Plant(parts, servers, pallets, exponential, seed)
    warm_up, measured = limits.scaled(200 + 2 * pallets), limits.scaled(max(1000, 4 * pallets))
    if not plant.run(warm_up, limits):
        return None
    started, before = plant.clock.now, plant.totals()
    if not plant.run(measured + pallets, limits):
        return None
    finished, pieces, flow_time, busy, present = (now - then for now, then in zip(plant.totals(), before, strict=True))
    span, average = plant.clock.now - started, np.average([p.pieces for p in parts], weights=[p.pallets for p in parts])
    return Measures(float(pieces / average / span), flow_time / finished, busy / span, present / span)


def confidence(samples: Floats) -> tuple[Floats, Floats]:
    """The mean over the first axis, and half the width of its 95% interval by Student's t."""
    count = len(samples)
    return samples.mean(axis=0), stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)


class _Station:
    """First come, first served. It adds up its busy servers and its pallets over time."""

    def __init__(self, clock: simpy.Environment, servers: int) -> None:
        self.servers = simpy.Resource(clock, servers)
        self._clock, self._count, self._pallets = clock, servers, 0
        self._since = self.busy = self.present = 0.0

    def count(self, arriving: int) -> None:
        span, self._since = self._clock.now - self._since, self._clock.now
        self.busy += span * min(self._pallets, self._count)
        self.present += span * self._pallets
        self._pallets += arriving


class _Plant:
    def __init__(self, parts: Sequence[Part], servers: Ints, pallets: int, exponential: bool, seed: int) -> None:
        self.clock = simpy.Environment()
        self._stations = [_Station(self.clock, count) for count in servers.tolist()]
        self._random, self._exponential = random.Random(seed), exponential
        self._orders = _releases(parts, np.random.default_rng(seed))
        self._finished, self._pieces, self._flow_time = 0, 0.0, 0.0
        for _ in range(pallets):
            self.clock.process(self._pallet())

    def run(self, pallets: int, limits: Limits) -> bool:
        """Run until so many more pallets are finished and the clock has moved. False if time ran out first."""
        goal, started = self._finished + pallets, self.clock.now
        while self._finished < goal or self.clock.now == started:
            if not limits.seconds_left:
                return False
            for _ in range(100):
                self.clock.step()
        return True

    def totals(self) -> tuple[Any, ...]:
        """So far: pallets and pieces finished, their flow time, and each station's busy and present time."""
        for station in self._stations:
            station.count(0)
        busy, present = np.array([(station.busy, station.present) for station in self._stations]).T
        return self._finished, self._pieces, self._flow_time, busy, present

    def _pallet(self) -> Generator[simpy.Event, Any, None]:
        while True:
            part, setups = next(self._orders)
            place, entered = part.start, self.clock.now
            for moves in part.moves:
                ways = moves[place]
                move = ways[0] if len(ways) == 1 else self._random.choices(ways, [way.weight for way in ways])[0]
                for visit in move.visits:
                    if time := visit.time + setups * visit.setup:
                        yield from self._served(self._stations[visit.station], time)
                place = move.to
            self._finished += 1
            self._pieces += part.pieces
            self._flow_time += self.clock.now - entered

    def _served(self, station: _Station, time: float) -> Generator[simpy.Event, Any, None]:
        station.count(1)
        turn = station.servers.request()
        yield turn
        yield self.clock.timeout(self._random.expovariate(1 / time) if self._exponential else time)
        station.servers.release(turn)
        station.count(-1)


def _releases(parts: Sequence[Part], chance: np.random.Generator) -> Iterator[tuple[Part, int]]:
    """Each pallet's part and the setups that it causes. Batches come in random order, a batch's pallets together."""
    lots = [min(part.batches, part.pallets) for part in parts]
    deck = np.tile(np.repeat(np.arange(len(parts)), lots), math.ceil(_DECK / sum(lots)))
    # Each part starts at a random one of its lots, as they differ in size by a pallet or a setup.
    released = chance.integers(lots).tolist()
    while True:
        for index in chance.permutation(deck):
            part, lot = parts[index], released[index]
            released[index] += 1
            pallets, setups = (
                (lot + 1) * n // lots[index] - lot * n // lots[index] for n in (part.pallets, part.batches)
            )
            yield part, setups
            for _ in range(pallets - 1):
                yield part, 0
