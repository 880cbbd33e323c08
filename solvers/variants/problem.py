"""The ways to make each part, the work that each way brings, and what a choice among them is worth."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints

# Work may pass the usable time by this share, which is the solver's rounding.
SLACK = 1e-7


@dataclass(frozen=True)
class VariantProblem:
    """An option makes a `share` of a `part` by one `routing`. Options, jobs and rows go in the order of the parts.

    By option: `part`, `routing`, `share`, and `is_change` if the part is made otherwise today. A job is one step of an
    option in one period. By row, which is one way to do a job: `option`, `job`, `machine`, `period` and `time`.
    By machine: `usable` (one unit's time, by period too), the `least` and the `most` units, those that are `free` to
    have, the `price` of each further one, and the `rate` of a unit of its time. `rate_weight` is what the running cost
    counts beside the price.
    """

    part: Ints
    routing: Ints
    share: Floats
    is_change: Flags
    option: Ints
    job: Ints
    machine: Ints
    period: Ints
    time: Floats
    usable: Floats
    least: Ints
    most: Floats
    free: Floats
    price: Floats
    rate: Floats
    rate_weight: float = 0.0
    budget: float = math.inf

    @cached_property
    def parts(self) -> int:
        """Their number."""
        return int(self.part.max()) + 1

    @cached_property
    def is_flexible(self) -> Flags:
        """By row: whether its job has other rows."""
        return np.asarray(np.bincount(self.job)[self.job] > 1)

    def loads(self, done: Floats) -> Floats:
        """The time by machine and period, where each row does this share of its job."""
        cell = self.machine * self.usable.shape[1] + self.period
        return np.bincount(cell, done * self.time, self.usable.size).astype(float).reshape(self.usable.shape)

    def units(self, done: Floats) -> Ints:
        """The fewest units of each machine for that work, within its limits."""
        needed = np.divide(self.loads(done), self.usable, np.zeros(self.usable.shape), where=self.usable > 0)
        used = np.bincount(self.machine, done, len(self.least)) > 0
        counts = np.ceil(needed.max(axis=1, initial=0) * (1 - SLACK)).clip(used).clip(self.least, self.most)
        return np.asarray(counts, np.int64)

    def spent(self, units: Ints) -> float:
        """The price of those that must be bought."""
        return float(self.price @ (units - self.free).clip(0))

    def worth(self, plan: "VariantPlan") -> "VariantWorth":
        """The plan's objectives."""
        units, loads = self.units(plan.done), self.loads(plan.done)
        available = np.where(units[:, None] > 0, self.usable, 0) * units[:, None]
        running = float(self.rate @ loads.sum(axis=1))
        return VariantWorth(
            float((loads - available * (1 + SLACK)).clip(0).sum()),
            int(plan.chosen.sum()) - self.parts,
            float(f"{self.spent(units) + self.rate_weight * running:.9g}"),
            int(self.is_change[plan.chosen].sum()),
            running,
        )


class VariantPlan(NamedTuple):
    """Whether each option is `chosen`, and the share of its job that is `done` by each row."""

    chosen: Flags
    done: Floats


class VariantWorth(NamedTuple):
    """What is kept least, in this order. `divisions` are the options beyond one for each part."""

    shortfall: float
    divisions: int
    cost: float
    changes: int
    running_cost: float
