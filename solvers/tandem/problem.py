"""Cells on sites, served by vehicles that each keep to one loop (Ko)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints

# In place of an index: the user has not pinned this.
FREE = -1


@dataclass(frozen=True)
class Kinds:
    """Classes of interchangeable units: the same machine, loading and given cell. Those on one site form a pool."""

    machine: tuple[str, ...]
    count: Ints
    usable: Floats
    utilization: Floats
    area: Floats
    cell: Ints

    @cached_property
    def of_unit(self) -> Ints:
        """Units are numbered kind by kind."""
        return np.repeat(np.arange(len(self.count)), self.count)


@dataclass(frozen=True)
class Work:
    """A job is one part in one period. It has a run of steps, and each step a run of options, quickest first.

    An option is a kind that may do the step: `time` is what the whole step takes there, and `most` the largest share
    that it may have, which is below one only where the user has pinned the shares.
    """

    periods: tuple[str, ...]
    parts: tuple[str, ...]
    labels: tuple[str, ...]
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
        return np.repeat(np.arange(len(self.period)), np.diff(self.first_step))

    @cached_property
    def step_of_option(self) -> Ints:
        return np.repeat(np.arange(len(self.trips_out)), np.diff(self.first_option))

    @cached_property
    def period_of_option(self) -> Ints:
        return self.period[self.job_of_step[self.step_of_option]]

    def steps(self, job: int) -> range:
        return range(self.first_step[job], self.first_step[job + 1])

    def options(self, step: int) -> range:
        return range(self.first_option[step], self.first_option[step + 1])

    def name(self, step: int) -> str:
        return f"{self.labels[self.label[step]]}{self.during(self.period[self.job_of_step[step]])}"

    def during(self, period: int) -> str:
        return f" in period {self.periods[period]}" if len(self.periods) > 1 else ""


@dataclass(frozen=True)
class Space:
    """What the sites hold and what the settings allow; unlimited is infinity. `cell_site` is by given cell."""

    sites: tuple[str, ...]
    max_units: Floats
    area: Floats
    max_size: float = math.inf
    min_cells: int = 0
    max_cells: float = math.inf
    cell_site: tuple[int, ...] = ()


@dataclass(frozen=True)
class Transport:
    """Times per trip between stops: the sites, then the input station, then the output station.

    `service[origin, destination]` is the paper's f, and `busy[vehicle, origin, destination]` its g.
    """

    service: Floats
    vehicles: tuple[str, ...]
    busy: Floats
    capacity: float = math.inf
    utilization: float = 1.0

    @property
    def usable(self) -> float:
        return self.capacity * self.utilization


@dataclass(frozen=True)
class TandemProblem:
    kinds: Kinds
    work: Work
    space: Space
    transport: Transport

    @property
    def site_count(self) -> int:
        return len(self.space.sites)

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

    def with_vehicle_capacity(self, capacity: float) -> Self:
        return replace(self, transport=replace(self.transport, capacity=capacity))


@dataclass(frozen=True)
class Plan:
    """`units[kind, site]` stand there, each step is done at `site[step]`, and `share[option]` of it by that kind."""

    units: Ints
    site: Ints
    share: Floats


@dataclass(frozen=True)
class Design:
    """A plan unit by unit, as the result tables state it. The last three arrays are the rows of `allocation`."""

    unit_site: Ints
    step: Ints
    unit: Ints
    share: Floats
