"""Seeded, made-up shops with or without families, duplicate units, costs and a floor of today."""

import random

from tests.checkout import ROOT
from tests.plants import write_plant

CASES = ROOT / "tests" / "cases" / "answers"
PERIOD = 10_000


def figures(result):
    """`summary` as a dict of its values."""
    return dict(result["summary"].select("measure", "value").iter_rows())


def write_shop(folder, seed, *, families, duplicates, today, costs=True, inspection=False, strays=0.0, settings=None):
    """Each family has a line of machines. With `duplicates`, each line also has one of the lathes.

    Part `F2P3` is of family 2. Without `families`, parts draw their machines by lot. The fullest machine is at 80%.
    """
    chance = random.Random(seed)
    lines = [[f"F{f}M{m}" for m in range(chance.randint(3, 4))] + ["Lathe"] * duplicates for f in range(families or 2)]
    every = sorted({machine for line in lines for machine in line})
    routes = {}
    for family, line in enumerate(lines):
        for number in range(chance.randint(5, 8)):
            own = line if families else every
            route = [
                own[index] for index in sorted(chance.sample(range(len(own)), chance.randint(3, min(5, len(own)))))
            ]
            route = [chance.choice(every) if chance.random() < strays else machine for machine in route]
            routes[f"F{family}P{number}"] = route + ["Inspection"] * inspection
    demand = [
        {"period": period, "part": part, "quantity": chance.randint(50, 200)} for period in (1, 2) for part in routes
    ]
    visits = {(machine, part[:2]): 0 for part, route in routes.items() for machine in route}
    for part, route in routes.items():
        for machine in route:
            visits[machine, part[:2]] += max(row["quantity"] for row in demand if row["part"] == part)
    owned = {
        machine: len(lines) if machine == "Lathe" else 1 + (duplicates and chance.random() < 0.2)
        for machine, _ in visits
    }

    owned |= {"Inspection": 1} if inspection else {}

    def run_time(machine):
        pieces = [count for (name, _), count in visits.items() if name == machine]
        busiest = max(pieces) * len(lines) if machine == "Lathe" else sum(pieces)
        return round(0.8 * PERIOD * owned[machine] / busiest, 3)

    units = [f"{machine}#{number + 1}" for machine, count in owned.items() for number in range(count)]
    chance.shuffle(units)
    prices = {"run_cost": 1, "move_cost": 40} if costs else {}
    return write_plant(
        folder,
        {"period_length": PERIOD, "effort": 0.3, "transport": {"speed": 30, **({"run_cost": 2} if costs else {})}}
        | (settings or {}),
        routings=[
            {"part": part, "step": step, "machine": machine, "run_time": run_time(machine)}
            for part, route in routes.items()
            for step, machine in enumerate(route, 1)
        ],
        demand=demand,
        parts=[{"part": part, "unit_load": chance.choice([5, 10])} for part in routes],
        machines=[{"machine": machine, "owned": count, **prices} for machine, count in owned.items()],
        current_layout=[{"unit": unit, "x": 1 + 4 * (i % 4), "y": 1 + 4 * (i // 4)} for i, unit in enumerate(units)]
        if today
        else None,
    )
