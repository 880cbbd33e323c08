"""Rectangles on an open floor, against Ro and Lee's MIP 3 as they wrote it."""

import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo

from benchmarks.harness import table
from cellwright.solvers.milp import solve_model
from cellwright.solvers.solved import Limits
from tests.floors import write_floor

PROVEN = {"D6": 3079.5, "P6": 806}
OTHERS = ("WG6", "D8", "D10", "D12", "P12", "WG12", "P62")
# How much better than the MIP the search must be.
MARGINS = {"P62": 0.15}


def run(bench):
    others, peer_seconds = (OTHERS[:1], 3) if bench.quick else (OTHERS, 60)
    instances = {name: read(bench.data / "benchmarks" / "floor", name) for name in (*PROVEN, *others)}
    plants = {name: write(bench.scratch / f"floor-{name}", *instance) for name, instance in instances.items()}
    bench.solve(plants["D6"], "layout", seeds=[0])
    ours = {name: bench.solve(plant, "layout") for name, plant in plants.items()}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        peers = {name: pool.submit(papers_mip, *instances[name], peer_seconds) for name in others}
        peers = {name: peer.result() for name, peer in peers.items()}
    rows, missed = [], []
    for name, plant in plants.items():
        trials = ours[name]
        published = bench.solve(plant, "layout", {"layout.method": "published"}, [0]).objective
        reference, seconds = (PROVEN[name], 1) if name in PROVEN else (peers[name], 5)
        gain = None if reference is None else 1 - trials.objective / reference
        if trials.seconds > seconds or (gain is not None and gain < MARGINS.get(name, 0) - 1e-6):
            missed.append(name)
        shown = "none found" if gain is None else f"{reference:,.1f}{' (proven)' * (name in PROVEN)}"
        worst = max(trial.row["objective"] for trial in trials)
        figures = (
            f"{trials.objective:,.1f}",
            f"{worst:,.1f}",
            f"{trials.seconds:.2f}",
            shown,
            "" if gain is None else f"{gain:z.1%}",
        )
        rows.append((name, len(instances[name][0]), *figures, f"{published:,.1f}"))
    header = (
        "instance",
        "units",
        "cost",
        "worst seed",
        "seconds",
        f"MIP 3 after {peer_seconds} s",
        "better by",
        "Algorithm 3",
    )
    return (
        "Centre distances, rotation, no clearance and no floor limit. The peer is the paper's MIP on HiGHS.\n\n"
        f"{table(header, rows)}\n\n"
        "Target: the proven values within 1 s; elsewhere no worse than the MIP within 5 s, and 15% better on P62. "
        + (f"Missed on {', '.join(missed)}." if missed else "Met.")
    )


def read(folder, name):
    """Sizes, and flows from row to column. The last unit of P62 is a point, which a plant states as 1 mm square."""
    lines = [line.split() for line in (folder / f"{name}.dims.prn").read_text().splitlines() if line.strip()]
    count = int(lines[0][0])
    flows = np.array((folder / f"{name}.flows.prn").read_text().split()[1:], float).reshape(count, count)
    return np.array([line[:2] for line in lines[2 : 2 + count]], float).clip(0.001), flows


def write(folder, sizes, flows):
    machines = {f"M{i}": size for i, size in enumerate(sizes.tolist())}
    trips = {(f"M{i}", f"M{j}"): flows[i, j] for i, j in np.argwhere(flows)}
    return write_floor(folder, machines, trips, {"clearance": 0})


def papers_mip(sizes, flows, seconds):
    """(3-1) to (3-12), with a binary to turn each rectangle. None if it finds no layout."""
    units, pairs, big = range(len(sizes)), list(combinations(range(len(sizes)), 2)), sizes.max(axis=1).sum()
    model = pyo.ConcreteModel()
    model.at = pyo.Var(units, (0, 1), bounds=(0, big))
    model.turned = pyo.Var(units, domain=pyo.Binary)
    model.p, model.q = (pyo.Var(pairs, domain=pyo.Binary) for _ in range(2))
    model.plus, model.minus = (pyo.Var(pairs, (0, 1), domain=pyo.NonNegativeReals) for _ in range(2))
    model.rules = pyo.ConstraintList()
    cost = 0
    for i, j in pairs:
        for axis, other_axis in ((0, model.p[i, j]), (1, 1 - model.p[i, j])):
            apart = sum(sizes[k, axis] + (sizes[k, 1 - axis] - sizes[k, axis]) * model.turned[k] for k in (i, j)) / 2
            offset = model.at[i, axis] - model.at[j, axis]
            model.rules.add(offset + big * (other_axis + model.q[i, j]) >= apart)
            model.rules.add(-offset + big * (other_axis + 1 - model.q[i, j]) >= apart)
            model.rules.add(offset == model.plus[i, j, axis] - model.minus[i, j, axis])
            cost += (flows[i, j] + flows[j, i]) * (model.plus[i, j, axis] + model.minus[i, j, axis])
    model.cost = pyo.Objective(expr=cost)
    return solve_model(model, Limits(deadline=time.monotonic() + seconds)).objective
