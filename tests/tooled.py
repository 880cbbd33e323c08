"""Tiny random plants with magazines, and their selection and loading by plain enumeration."""

import itertools
import math
import random
import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from scipy.optimize import linprog

from tests.plants import write_plant

OPERATIONS = ("O1", "O2", "O3")
PERIODS = ("1", "2")


@dataclass
class Tooled:
    """`steps` are (part, operation, setup); `times` are run times by (operation, machine)."""

    machines: list
    times: dict
    slots: dict
    tools: list
    tooling: list
    steps: list
    demand: dict
    share_tools: bool

    @classmethod
    def random(cls, seed):
        rng = random.Random(seed)
        machines = [
            {
                "machine": name,
                "price": rng.randint(2, 9) * 10,
                "owned": int(rng.random() < 0.2),
                "max_units": most,
                "capacity": rng.randint(60, 220),
                "utilization": rng.choice([0.8, 1]),
                "magazine_slots": rng.choice([5, 6, 7, 8, None]),
            }
            for name, most in (("A", 2), ("B", 1), ("C", 1))
        ]
        return cls(
            machines=machines,
            times={(o, m): rng.randint(0, 6) for o in OPERATIONS for m in rng.sample("ABC", rng.randint(2, 3))},
            slots={operation: rng.randint(0, 2) for operation in OPERATIONS},
            tools=[{"tool": t, "slots": rng.randint(1, 2), "available": rng.choice([2, 3, 4, None])} for t in "XYZ"],
            tooling=[
                (o, t, rng.choice([1, 1, 1, 2])) for o in OPERATIONS for t in rng.sample("XYZ", rng.randint(1, 2))
            ],
            steps=[(part, o, rng.choice([0, 8])) for part in ("P", "Q") for o in rng.sample(OPERATIONS, 2)],
            demand={(period, part): rng.choice([0, 6, 12, 20]) for period in PERIODS for part in ("P", "Q")},
            share_tools=rng.random() < 0.6,
        )

    def write(self, folder):
        return write_plant(
            folder,
            {"selection": {"share_tools": self.share_tools}},
            machines=self.machines,
            capabilities=[{"operation": o, "machine": m, "run_time": time} for (o, m), time in self.times.items()],
            operations=[{"operation": operation, "slots": slots} for operation, slots in self.slots.items()],
            tools=self.tools,
            tooling=[dict(zip(("operation", "tool", "count"), row, strict=True)) for row in self.tooling],
            routings=[
                {"part": p, "step": i, "operation": o, "setup_time": s} for i, (p, o, s) in enumerate(self.steps)
            ],
            demand=[{"period": period, "part": part, "quantity": n} for (period, part), n in self.demand.items()],
        )

    def least_cost(self):
        """None if nothing is feasible."""
        ranges = [range(machine["owned"], machine["max_units"] + 1) for machine in self.machines]
        for counts in sorted(itertools.product(*ranges), key=self.cost):
            if any(self.peak(loading) <= 1 + 1e-9 for loading in self.fullest(counts)):
                return self.cost(counts)
        return None

    def most_assignments(self, counts):
        for loading in sorted(self.loadings(counts), key=_assignments, reverse=True):
            if self.peak(loading) <= 1 + 1e-9:
                return _assignments(loading)
        return None

    def cost(self, counts):
        return sum(m["price"] * (count - m["owned"]) for m, count in zip(self.machines, counts, strict=True))

    def loadings(self, counts):
        """Every list of (machine, operations) within the magazines and the stock."""
        units = [machine for machine, count in zip(self.machines, counts, strict=True) for _ in range(count)]
        loadings = [[]]
        for unit in units:
            magazines = list(self._magazines(unit))
            loadings = [more for some in loadings for its in magazines if self._in_stock(more := [*some, (unit, its)])]
        return loadings

    def fullest(self, counts):
        """The loadings to which no operation can be added."""
        loadings = self.loadings(counts)
        known = {tuple(its for _, its in loading) for loading in loadings}
        return [one for one in loadings if known.isdisjoint(_with_one_more(tuple(its for _, its in one)))]

    def peak(self, loading):
        """The least that the fullest unit can be filled, as a share of its time."""
        whole, time = self._ways(loading)
        if not whole.any(axis=1).all() or not len(whole):
            return np.inf if len(whole) else 0
        load = (time / _usable(loading)[:, None]).reshape(-1, whole.shape[1])
        load, whole = np.c_[load, -np.ones(len(load))], np.c_[whole, np.zeros(len(whole))]
        return linprog(np.eye(whole.shape[1])[-1], load, np.zeros(len(load)), whole, np.ones(len(whole))).fun

    def running_cost(self, loading):
        """The least over all periods, at each machine's `run_cost`; infinite if the work does not fit."""
        whole, time = self._ways(loading)
        if not whole.any(axis=1).all() or not len(whole):
            return np.inf if len(whole) else 0
        costs = np.array([machine["run_cost"] for machine, _ in loading]) @ time.sum(axis=0)
        room = np.tile(_usable(loading), len(PERIODS))
        found = linprog(costs, time.reshape(len(room), -1), room, whole, np.ones(len(whole)))
        return found.fun if found.success else np.inf

    def shortfall(self, period, counts, name, units):
        """The least work in the period for the last `units` of a machine, if each unit held all that it could alone."""
        loading = [
            (m, {o for its in self._magazines(m) if self._in_stock([(m, its)]) for o in its})
            for m in self.machines
            for _ in range(counts[m["machine"]])
        ]
        whole, time = self._ways(loading)
        new = [u for u, (machine, _) in enumerate(loading) if machine["machine"] == name][-units:]
        time, room = time[PERIODS.index(period)], _usable(loading)
        whole = whole[[job[0] == period for job in self._jobs()]]
        return linprog(time[new].sum(axis=0), time, room, whole, np.ones(len(whole))).fun

    def _jobs(self):
        return [
            (t, n, o, setup) for (t, p), n in self.demand.items() for part, o, setup in self.steps if n and p == part
        ]

    def _ways(self, loading):
        """For each way to do a job on a unit: its job [job, way], and its time [period, unit, way]."""
        jobs = self._jobs()
        ways = [(j, u) for j, job in enumerate(jobs) for u, (_, its) in enumerate(loading) if job[2] in its]
        whole, time = np.zeros((len(jobs), len(ways))), np.zeros((len(PERIODS), len(loading), len(ways)))
        for column, (j, u) in enumerate(ways):
            (period, quantity, operation, setup), machine = jobs[j], loading[u][0]
            whole[j, column] = 1
            # A batch that is too long for one unit is divided, and each share has a setup.
            run, room = (
                quantity * self.times[operation, machine["machine"]],
                machine["capacity"] * machine["utilization"],
            )
            setups = max(1, math.ceil(run / (room - setup) - 1e-9)) if room > setup else 1
            time[PERIODS.index(period), u, column] = run + setups * setup
        return whole, time

    def _copies(self, operations):
        return _copies(tuple(self.tooling), self.share_tools, frozenset(operations))

    def _magazines(self, machine):
        able = sorted({o for _, o, _ in self.steps if (o, machine["machine"]) in self.times})
        for its in (frozenset(c) for size in range(len(able) + 1) for c in itertools.combinations(able, size)):
            slots = sum(self.slots[o] for o in its) + sum(t["slots"] * self._copies(its)[t["tool"]] for t in self.tools)
            if slots <= (machine["magazine_slots"] or slots):
                yield its

    def _in_stock(self, loading):
        copies = [self._copies(its) for _, its in loading]
        return all(
            t["available"] is None or sum(each[t["tool"]] for each in copies) <= t["available"] for t in self.tools
        )


@cache
def _copies(tooling, shared, operations):
    merge = max if shared else sum
    return {t: merge([0, *(n for o, tool, n in tooling if tool == t and o in operations)]) for t in "XYZ"}


def _usable(loading):
    return np.array([machine["capacity"] * machine["utilization"] for machine, _ in loading])


def _assignments(loading):
    return sum(len(its) for _, its in loading)


def _with_one_more(held):
    return ((*held[:u], its | {o}, *held[u + 1 :]) for u, its in enumerate(held) for o in OPERATIONS if o not in its)


def apply_cures(plant, violations):
    """Make each change that the messages name, in their own words. Returns the settings among them."""
    settings = {}
    for violation in violations:
        for table, column, name, value in re.findall(
            r"[Ss]et (\S+)\.(\w+)(?: of (\S+))? to ([\d,.]*\d)", violation.cure
        ):
            value = value.replace(",", "")
            if not name:
                settings[f"{table}.{column}"] = float(value)
                continue
            rows = pl.read_csv(plant / f"{table}.csv", infer_schema=False)
            old = pl.col(column) if column in rows.columns else None
            changed = pl.when(pl.first() == name).then(pl.lit(value)).otherwise(old).alias(column)
            rows.with_columns(changed).write_csv(plant / f"{table}.csv")
    return settings
