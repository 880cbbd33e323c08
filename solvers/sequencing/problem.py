"""One period's parts, for which the order of the steps and a machine for each are to be chosen."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Flags, Floats, Ints

# The option that is carried out in each slot. A part has the slots with the numbers of its steps, and fills them in
# the order in which it is made.
Route = NDArray[np.int64]

# The stations are the last two places.
INPUT, OUTPUT = -2, -1
# The share by which rounding may put a load over its capacity.
_ROUNDING = 1e-9


class SequencingProblem(NamedTuple):
    """Least work time plus travel time, within every pool's and vehicle's capacity. Kernels take this tuple whole.

    An option is one way to do one step: it takes `time` of a `pool` of units, at a `place`. Each `first_x` gives where
    the x of each owner begin, and has one more entry for the end. Steps are numbered in an order that their
    precedences allow, and a part whose order is fixed has each step wait for the one before.
    """

    # By part
    first_step: Ints
    trips_in: Floats
    free: Flags
    # By step
    part: Ints
    trips_out: Floats
    first_option: Ints
    first_earlier: Ints
    # By precedence: the step that must come first
    earlier: Ints
    # By option
    step: Ints
    pool: Ints
    place: Ints
    time: Floats
    # By pool, and [from, to] by place
    capacity: Floats
    travel: Floats
    # Of any one tandem vehicle, and [vehicle, from, to] by place
    vehicle_capacity: float
    vehicle_time: Floats

    @property
    def parts(self) -> int:
        """How many parts there are."""
        return len(self.free)

    @property
    def steps(self) -> int:
        """How many steps, and so slots, there are."""
        return len(self.part)

    @property
    def step_counts(self) -> Ints:
        """By part."""
        return np.diff(self.first_step)

    @property
    def option_counts(self) -> Ints:
        """By part."""
        return np.diff(self.first_option[self.first_step])

    @property
    def room(self) -> Floats:
        """The most that each pool can take."""
        return self.capacity * (1 + _ROUNDING)

    def steps_of(self, part: int) -> range:
        """The part's steps, which are also its slots."""
        return range(self.first_step[part], self.first_step[part + 1])

    def options_of(self, step: int) -> range:
        """The ways to do the step."""
        return range(self.first_option[step], self.first_option[step + 1])

    def before(self, step: int) -> list[int]:
        """The steps that this one waits for."""
        return list(self.earlier[self.first_earlier[step] : self.first_earlier[step + 1]].tolist())

    def may_follow(self, part: int) -> Flags:
        """[step, next step] within the part: not if the first waits for the second, or a third must come between."""
        steps = self.steps_of(part)
        waits, parted = np.zeros((2, len(steps), len(steps)), bool)
        for own, step in enumerate(steps):
            if earlier := [earlier - steps.start for earlier in self.before(step)]:
                waits[own] = parted[own] = waits[earlier].any(axis=0)
                waits[own, earlier] = True
        return np.asarray(~(waits | parted.T | np.eye(len(steps), dtype=bool)))

    def onward_travel(self, part: int) -> tuple[slice, Floats]:
        """The part's options, and [option, step] the least time a trip takes from one to the other, if it may."""
        steps = self.steps_of(part)
        options = slice(self.first_option[steps.start], self.first_option[steps.stop])
        times = self.travel[np.ix_(self.place[options], self.place[options])]
        to_step = np.minimum.reduceat(times, self.first_option[steps] - options.start, axis=1)
        return options, np.where(self.may_follow(part)[self.step[options] - steps.start], to_step, np.inf)

    def least_by_step(self, by_option: Floats) -> Floats:
        """The least value among each step's options."""
        return np.minimum.reduceat(by_option, self.first_option[:-1])

    def by_part(self, by_slot: Floats) -> Floats:
        """The sum over each part's slots."""
        return np.add.reduceat(by_slot, self.first_step[:-1])

    def quickest(self) -> Route:
        """The steps as numbered, each on its quickest machine."""
        return np.lexsort((self.time, self.step))[self.first_option[:-1]]

    def loads(self, route: Route) -> Floats:
        """The time that the route takes of each pool."""
        return np.asarray(np.bincount(self.pool[route], self.time[route], len(self.capacity)), float)

    def overloads(self, route: Route) -> Floats:
        """The time that each pool lacks."""
        return np.maximum(self.loads(route) - self.room, 0)

    def fits(self, route: Route) -> bool:
        """Whether the route is within every pool's capacity."""
        return not self.overloads(route).any()

    def carrying(self, route: Route, times: Floats) -> Floats:
        """Each part's trips x these times per trip, from the input station to the output station."""
        places = self.place[route]
        onward = np.roll(places, -1)
        onward[self.first_step[1:] - 1] = OUTPUT
        entering: Floats = self.trips_in * times[INPUT, places[self.first_step[:-1]]]
        return entering + self.by_part(self.trips_out[self.step[route]] * times[places, onward])

    def part_costs(self, route: Route) -> Floats:
        """Each part's work time plus travel time."""
        return self.by_part(self.time[route]) + self.carrying(route, self.travel)

    def cost(self, route: Route) -> float:
        """The objective, equation (4)."""
        return float(self.part_costs(route).sum())

    def stretched(self, route: Route) -> "SequencingProblem":
        """The problem with all capacities raised by the one factor that makes the route fit."""
        loads, usable = self.loads(route), self.capacity > 0
        factor = (loads[usable] / self.capacity[usable]).max(initial=1.0)
        return self._replace(capacity=np.maximum(self.capacity * factor, loads))
