"""Routing on made-up plants of Chang's kind: `auto` against the plain MILP and the paper's procedure."""

import math

import numpy as np

from benchmarks.harness import table
from tests.plants import write_plant

PERIOD = 10_000
TARGET_GAP = 0.005
# Units of each machine, and whether the makespan is chosen.
KINDS = {
    "several units, makespan chosen": (5, True),
    "several units, one period": (5, False),
    "one unit each, one period": (1, False),
    "one unit each, makespan chosen": (1, True),
}


def flexible_plant(folder, *, parts, steps, machines, units, overhead, seed=0, load=0.7):
    """Each step has two to four machines. They stand on a grid, and costs are in the proportions of Chang's example."""
    random = np.random.default_rng(seed)
    quantity = random.integers(20, 200, parts)
    typical = load * 0.9 * PERIOD * units * machines / (quantity.sum() * steps)
    routings = [
        {
            "part": f"P{part}",
            "step": step,
            "machine": f"M{machine}",
            "run_time": round(time * random.uniform(0.8, 1.3), 3),
        }
        for part in range(parts)
        for step, time in enumerate(typical * random.uniform(0.5, 1.5, steps), 1)
        for machine in random.choice(machines, random.integers(2, 5), replace=False)
    ]
    side = math.ceil(math.sqrt(machines))
    spots = {f"M{m}": divmod(m, side) for m in range(machines)} | {"IN": (-1, 0), "OUT": (side, side - 1)}
    travel = [
        {"origin": a, "destination": b, "time": round(typical * (1 + 0.4 * (abs(x - u) + abs(y - v))), 3)}
        for a, (x, y) in spots.items()
        for b, (u, v) in spots.items()
    ]
    catalogue = {
        "machine": [f"M{machine}" for machine in range(machines)],
        "owned": [units] * machines,
        "utilization": [0.9] * machines,
        "run_cost": random.integers(12, 22, machines),
        "startup_cost": random.integers(10, 16, machines) * PERIOD // 10,
    }
    settings = {
        "period_length": PERIOD,
        "transport": {"utilization": 0.8, "run_cost": 12, "startup_cost": PERIOD},
        "routing": {"split": False} | ({"overhead_cost": 1.2 * units * machines} if overhead else {}),
    }
    names = [f"P{part}" for part in range(parts)]
    return write_plant(
        folder,
        settings,
        routings=routings,
        machines=catalogue,
        travel=travel,
        demand={"part": names, "quantity": quantity},
        parts={"part": names, "unit_load": random.choice([10, 20, 25], parts)},
    )


def run(bench):
    size = {"parts": 12, "steps": 4, "machines": 6} if bench.quick else {"parts": 300, "steps": 8, "machines": 40}
    bench.solve(
        flexible_plant(bench.scratch / "warm", parts=6, steps=3, machines=4, units=2, overhead=True),
        "routing",
        seeds=[0],
    )
    rows, met = [], True
    for number, (kind, (units, overhead)) in enumerate(KINDS.items()):
        plant = flexible_plant(bench.scratch / f"routing-{number}", units=units, overhead=overhead, seed=number, **size)
        auto = bench.solve(plant, "routing", {"time_limit": 10})
        gap = float(np.median([1 - trial.row["bound"] / trial.row["objective"] for trial in auto]))
        exact = _peer(bench, plant, "exact")
        # With the makespan known, the paper's procedure is one solve of the same MILP.
        published = _peer(bench, plant, "published") if overhead else exact
        met &= gap < TARGET_GAP and auto.objective <= min(exact, published) * (1 + 1e-9)
        peers = (f"{cost:,.0f}" if math.isfinite(cost) else "no plan" for cost in (exact, published))
        rows.append([kind, f"{auto.objective:,.0f}", f"{auto.seconds:.1f}", f"{gap:.2%}", *peers])
    header = ["plant", "`auto`, 10 s", "seconds", "proven gap", "`exact`, 60 s", "`published`, 60 s"]
    return (
        f"Made-up plants of {size['parts']} parts x {size['steps']} steps x {size['machines']} machines with single "
        "routes. Seconds include the stages before routing.\n\n"
        f"{table(header, rows)}\n\n"
        f"Target (`auto` no worse than either, with a gap under {TARGET_GAP:.1%}): {'met' if met else 'missed'}."
    )


def _peer(bench, plant, method):
    settings = {"routing.method": method, "time_limit": 5 if bench.quick else 60}
    return bench.solve(plant, "routing", settings, seeds=[0])[0].row["objective"] or math.inf
