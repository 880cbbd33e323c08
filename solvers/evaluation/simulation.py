"""A SimPy model of the plant: pallets follow their parts' routes and queue for machines and vehicles."""

import math
import random
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np
import simpy
from scipy.special import stdtrit

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.evaluation.problem import NetworkMeasures, PalletFlow
from cellwright.solvers.solved import Limits

# A short period's batches are shuffled together with those of the next ones, at least this many.
_LEAST_SHUFFLED = 200
# The warm-up lasts for this many finished pallets, and this many more for each pallet in the plant.
_WARM_UP, _WARM_UP_TURNS = 200, 2
# Then at least this many are measured, or this many for each pallet in the plant, and one more for each.
_MEASURED, _MEASURED_TURNS = 1000, 4
# So many events pass between two looks at the time limit.
_EVENTS = 100


def simulate(
    parts: Sequence[PalletFlow], servers: Ints, pallets: int, exponential: bool, seed: int, limits: Limits
) -> NetworkMeasures | None:
    """One replication, or None if time ran out. Throughput is in average pallets, whatever mix was finished."""
    plant = _SimulatedPlant(parts, servers, pallets, exponential, seed)
    if not plant.run(limits.scaled(_WARM_UP + _WARM_UP_TURNS * pallets), limits):
        return None
    started, before = plant.clock.now, plant.totals()
    if not plant.run(limits.scaled(max(_MEASURED, _MEASURED_TURNS * pallets)) + pallets, limits):
        return None
    finished, pieces, flow_time, busy, present = (now - then for now, then in zip(plant.totals(), before, strict=True))
    span, average = plant.clock.now - started, np.average([p.pieces for p in parts], weights=[p.pallets for p in parts])
    return NetworkMeasures(float(pieces / average / span), flow_time / finished, busy / span, present / span)


def confidence(samples: Floats) -> tuple[Floats, Floats]:
    """The mean over the first axis, and half the width of its 95% interval by Student's t."""
    count = len(samples)
    return samples.mean(axis=0), stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)


class _SimulatedStation:
    """First come, first served. It adds up its busy servers and its pallets over time."""

    def __init__(self, clock: simpy.Environment, servers: int) -> None:
        self.servers = simpy.Resource(clock, servers)
        self._clock, self._count, self._pallets = clock, servers, 0
        self._since = self.busy = self.present = 0.0

    def count(self, arriving: int) -> None:
        """Bring the totals up to now, as a pallet arrives (1) or leaves (-1)."""
        span, self._since = self._clock.now - self._since, self._clock.now
        self.busy += span * min(self._pallets, self._count)
        self.present += span * self._pallets
        self._pallets += arriving


class _SimulatedPlant:
    """Each pallet is a process that takes the next release, follows its route, and starts again."""

    def __init__(self, parts: Sequence[PalletFlow], servers: Ints, pallets: int, exponential: bool, seed: int) -> None:
        self.clock = simpy.Environment()
        self._stations = [_SimulatedStation(self.clock, count) for count in servers.tolist()]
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
            for _ in range(_EVENTS):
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

    def _served(self, station: _SimulatedStation, time: float) -> Generator[simpy.Event, Any, None]:
        station.count(1)
        turn = station.servers.request()
        yield turn
        yield self.clock.timeout(self._random.expovariate(1 / time) if self._exponential else time)
        station.servers.release(turn)
        station.count(-1)


def _releases(parts: Sequence[PalletFlow], chance: np.random.Generator) -> Iterator[tuple[PalletFlow, int]]:
    """Each pallet's part and the setups that it causes. Batches come in random order, a batch's pallets together."""
    lots = [min(part.batches, part.pallets) for part in parts]
    batches = np.tile(np.repeat(np.arange(len(parts)), lots), math.ceil(_LEAST_SHUFFLED / sum(lots)))
    # Each part starts at a random one of its lots, as they differ in size by a pallet or a setup.
    released = chance.integers(lots).tolist()
    while True:
        for index in chance.permutation(batches):
            part, lot = parts[index], released[index]
            released[index] += 1
            pallets, setups = (
                (lot + 1) * n // lots[index] - lot * n // lots[index] for n in (part.pallets, part.batches)
            )
            yield part, setups
            for _ in range(pallets - 1):
                yield part, 0
