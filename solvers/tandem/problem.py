"""Cells on sites, served by vehicles that each keep to one loop (Ko).

A stop is a site or a station. Arrays over stops have the sites, then the input station, then the output station.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints, owners
from cellwright.factory.resources import WorkingTime

# In place of an index: the user has not pinned this.
FREE = -1


@dataclass(frozen=True)
class TandemKinds:
    """Classes of interchangeable units: the same machine, loading and given cell. Those on one site form a pool.

    Each kind has `count` units, each with `usable` time per period and an `area`. `cell` is its given cell, or FREE.
    """

    machine: tuple[str, ...]
    count: Ints
    usable: Floats
    area: Floats
    cell: Ints

    @cached_property
    def of_unit(self) -> Ints:
        """Each unit's kind. Units are numbered kind by kind."""
        return np.repeat(np.arange(len(self.count)), self.count)


@dataclass(frozen=True)
class TandemWork:
    """A job is one part in one period. It has a run of steps, and each step a run of options, quickest first.

    By job: its `period` and `part`, the `trips_in` from the input station, and its `first_step`.
    By step: the `trips_out` of it, its `first_option`, and a `label` that it shares with itself in other periods.
    By option: a `kind` that may do the step, the `time` that the whole step takes there, and the `most` of the step
    that it may have, which is below one only where the user has pinned the shares.
    `first_step` and `first_option` have one more entry, where the last run ends.
    """

    period_count: int
    part_count: int
    period: Ints
    part: Ints
    trips_in: Floats
    first_step: Ints
    label: Ints
    trips_out: Floats
    first_option: Ints
    kind: Ints
    time: Floats
    most: Floats

    @cached_property
    def job_of_step(self) -> Ints:
        """By step."""
        return owners(self.first_step)

    @cached_property
    def step_of_option(self) -> Ints:
        """By option."""
        return owners(self.first_option)

    @cached_property
    def period_of_option(self) -> Ints:
        """By option."""
        return self.period[self.job_of_step[self.step_of_option]]

    @cached_property
    def moves(self) -> tuple[Ints, Ints, Ints, Floats]:
        """(job, origin, destination, trips) of the move into each job, and then of the move out of each step.

        The ends are steps, after the last of which the input and the output station are numbered.
        """
        jobs, steps = len(self.period), len(self.label)
        following = np.arange(1, steps + 1)
        following[self.first_step[1:] - 1] = steps + 1
        job, origin = np.append(np.arange(jobs), self.job_of_step), np.append(np.full(jobs, steps), np.arange(steps))
        return job, origin, np.append(self.first_step[:-1], following), np.append(self.trips_in, self.trips_out)

    def steps(self, job: int) -> range:
        """In route order."""
        return range(self.first_step[job], self.first_step[job + 1])

    def options(self, step: int) -> range:
        """Quickest first."""
        return range(self.first_option[step], self.first_option[step + 1])


@dataclass(frozen=True)
class TandemSpace:
    """What each site holds, and what the settings allow of cells. Unlimited is infinity.

    `cell_site` has the site of each given cell, or FREE.
    """

    sites: tuple[str, ...]
    max_units: Floats
    area: Floats
    max_size: float = math.inf
    min_cells: int = 0
    max_cells: float = math.inf
    cell_site: tuple[int, ...] = ()

    @cached_property
    def room(self) -> Floats:
        """By site: the most units of a cell that stands there."""
        return np.minimum(self.max_units, self.max_size)


@dataclass(frozen=True)
class TandemTransport:
    """Times per trip between stops, and the `time` that each vehicle has in a period.

    `service[origin, destination]` is the paper's f, and `busy[vehicle, origin, destination]` its g. A vehicle's load
    counts `scale` times, by period where the periods differ in length.
    """

    service: Floats
    busy: Floats
    time: WorkingTime
    scale: Floats | float = 1.0


@dataclass(frozen=True)
class TandemProblem:
    """Put each unit on a site and give each step to a site, for the least sum of trips × service time."""

    kinds: TandemKinds
    work: TandemWork
    space: TandemSpace
    transport: TandemTransport

    @property
    def site_count(self) -> int:
        """This is also the input station's number among the stops."""
        return len(self.space.sites)

    @property
    def is_placed(self) -> bool:
        """Whether the user has given every unit a cell, and every cell a site."""
        return FREE not in self.kinds.cell and FREE not in self.space.cell_site

    @cached_property
    def may_stand(self) -> Flags:
        """[kind, site]: false where a given site rules it out."""
        sites = np.arange(self.site_count)
        pinned = np.array([*self.space.cell_site, FREE])[self.kinds.cell][:, None]
        untaken = (self.kinds.cell[:, None] == FREE) | ~np.isin(sites, self.space.cell_site)
        allowed: Flags = np.where(pinned == FREE, untaken, pinned == sites)
        return allowed

    @cached_property
    def may_host(self) -> Flags:
        """[step, site]: whether a unit that can do the step may stand there."""
        hosts: Flags = np.logical_or.reduceat(self.may_stand[self.work.kind], self.work.first_option[:-1])
        return hosts

    @cached_property
    def vehicle_scale(self) -> Floats:
        """By period: the factor on a vehicle's load."""
        return np.ones(self.work.period_count) * self.transport.scale

    def with_vehicle_capacity(self, capacity: float) -> Self:
        """The same problem, but for each vehicle's time per period."""
        return replace(self, transport=replace(self.transport, time=self.transport.time._replace(capacity=capacity)))


@dataclass(frozen=True)
class TandemPlan:
    """`units[kind, site]` stand there, each step is done at `site[step]`, and `share[option]` of it by that kind."""

    units: Ints
    site: Ints
    share: Floats


@dataclass(frozen=True)
class TandemDesign:
    """A plan unit by unit, as the result tables state it. The last three arrays are the rows of `allocation`."""

    unit_site: Ints
    step: Ints
    unit: Ints
    share: Floats
