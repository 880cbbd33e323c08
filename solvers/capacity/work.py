"""Jobs and the ways to do them, as flat arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Flags, Floats, Ints, distinct

# Stands for any operation that competes for no slot and no tool, and so is loaded on every unit that can do it.
PLAIN = -1
# Makes zero of zero over zero.
_TINY = 1e-300
# Times are in the same proportion if they agree to one part in so many.
_PROPORTION_STEPS = 1e9


@dataclass(frozen=True)
class Work:
    """A job is one step's demand in one period. Each row is a way to do a job, and `time` is for the whole of it.

    A `resource` is a machine, or a group of units. The arrays are by row. Jobs count up from zero, and the rows of a
    job are in order of resource.
    """

    job: Ints
    period: Ints
    resource: Ints
    operation: Ints
    time: Floats
    periods: int
    resources: int

    def __len__(self) -> int:
        return len(self.job)

    @cached_property
    def starts(self) -> Ints:
        """The first row of each job."""
        return np.flatnonzero(np.diff(self.job, prepend=-1))

    @property
    def jobs(self) -> int:
        """How many there are."""
        return len(self.starts)

    @cached_property
    def choices(self) -> Ints:
        """For each row, the number of ways to do its job."""
        return np.bincount(self.job)[self.job]

    @cached_property
    def bucket(self) -> Ints:
        """For each row, its pair of period and resource, as an index in a flattened `table`."""
        return self.period * self.resources + self.resource

    def least(self, values: Floats) -> Floats:
        """The least value of each job."""
        return np.minimum.reduceat(values, self.starts)

    def total(self, values: Floats) -> Floats:
        """The sum of each job."""
        return np.bincount(self.job, values).astype(float, copy=False)

    def best_rows(self, values: Floats) -> Ints:
        """The first row of each job with its least value."""
        rows = np.flatnonzero(values == self.least(values)[self.job])
        return rows[np.diff(self.job[rows], prepend=-1) > 0]

    def with_any(self, flags: Flags) -> Flags:
        """All rows of the jobs that have a flagged row."""
        return np.logical_or.reduceat(flags, self.starts)[self.job]

    def table(self, values: Floats) -> Floats:
        """The sums by period and resource."""
        sums = np.bincount(self.bucket, values, self.periods * self.resources)
        return sums.astype(float, copy=False).reshape(self.periods, self.resources)

    def take(self, rows: Ints | Flags) -> "Work":
        """These rows, with the jobs that remain numbered afresh."""
        job = np.cumsum(np.diff(self.job[rows], prepend=-1) != 0) - 1
        columns = self.period[rows], self.resource[rows], self.operation[rows], self.time[rows]
        return Work(job, *columns, self.periods, self.resources)

    def in_units(self, usable: Floats) -> "Work":
        """Times as multiples of what one unit offers in a period."""
        return replace(self, time=self.time / np.maximum(usable, _TINY)[self.resource])

    def plain(self) -> "Work":
        """The same work with no regard to operations."""
        return replace(self, operation=np.full(len(self), PLAIN))

    def merged(self) -> tuple["Work", Ints]:
        """Jobs added up that are interchangeable: one period, the same ways, times in proportion.

        Also returns the new row of each old one.
        """
        proportion = self.time / np.maximum(self.total(self.time), _TINY)[self.job]
        firsts, row = self.alike(self.period, np.rint(proportion * _PROPORTION_STEPS).astype(np.int64))
        return replace(firsts, time=np.bincount(row, self.time).astype(float, copy=False)), row

    def alike(self, *traits: Ints) -> tuple["Work", Ints]:
        """The first job of each kind with the same ways and traits, and the row among those of each old row."""
        digest = np.zeros(len(self), np.uint64)
        for column in (self.resource, self.operation, *traits):
            digest = _scramble(digest + column.astype(np.uint64))
        _, first, kind = np.unique(np.add.reduceat(digest, self.starts), return_index=True, return_inverse=True)
        kept = (first[kind] == np.arange(self.jobs))[self.job]
        within_job = np.arange(len(self)) - self.starts[self.job]
        return self.take(kept), (np.cumsum(kept) - 1)[self.starts[first[kind]][self.job] + within_job]

    def links(self) -> list[tuple[int, int]]:
        """Pairs of resources that can do the same job: enough of them to connect all that can."""
        pairs = distinct((self.resource[self.starts][self.job] * self.resources + self.resource)[self.choices > 1])
        return [divmod(pair, self.resources) for pair in pairs.tolist()]

    def split(self, sets: list[list[int]] | None = None) -> Iterator[tuple[list[int], "Work", Ints]]:
        """Each set of resources, its work with resources numbered within the set, and the rows that this came from.

        No job may span two sets. By default they are the smallest such.
        """
        sets = sets or connected(self.resources, self.links())
        owner, number = np.zeros((2, self.resources), np.int64)
        for index, members in enumerate(sets):
            owner[members], number[members] = index, range(len(members))
        renumbered = replace(self, resource=number[self.resource])
        for members, rows in zip(sets, rows_by(owner[self.resource], len(sets)), strict=True):
            yield members, replace(renumbered.take(rows), resources=len(members)), rows


def rows_by(labels: Ints, count: int) -> list[Ints]:
    """The rows of each label from 0 to count - 1."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends)[:count]


def connected(count: int, links: list[tuple[int, int]]) -> list[list[int]]:
    """The connected components of `count` nodes under these links, in the order of their first nodes.

    SciPy's `connected_components` would cost a small plant several times more to import than its whole stage takes.
    """
    leader = list(range(count))

    def find(member: int) -> int:
        while leader[member] != member:
            leader[member] = leader[leader[member]]
            member = leader[member]
        return member

    for one, other in links:
        leader[find(one)] = find(other)
    sets: dict[int, list[int]] = {}
    for member in range(count):
        sets.setdefault(find(member), []).append(member)
    return list(sets.values())


def _scramble(value: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 hash."""
    value = value + np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))
