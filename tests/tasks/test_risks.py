import numpy as np
import pytest
from scipy.optimize import linprog

import cellwright
from tests.plants import solve_with_no_pieces, stage_row, write_plant


def risks(plant, **settings):
    table = cellwright.solve(plant, "risks", settings=settings)["risks"]
    return {unit: tuple(rest) for unit, *rest in table.rows()}


def test_by_hand(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings="part,step,machine,run_time\nP,1,A,2\nQ,1,A,6\nQ,2,B,1",
        demand="part,period,quantity\nP,1,20\nQ,1,20\nP,2,5\nQ,2,15",
        machines="machine,owned\nA,2\nB,1\nIdle,1",
    )
    # One A makes the 20 of P and 10 of Q in period 1. Without B, only P is made: a quarter of period 2.
    assert risks(plant) == {
        "A#1": ("A", "1", 0.75, -0.375),
        "A#2": ("A", "1", 0.75, -0.375),
        "B#1": ("B", "2", 0.25, -1),
        "Idle#1": ("Idle", "1", 1, 0.25),
        None: ("A", "1", 1, 0.25),
    }


def test_unlimited_time(tmp_path):
    plant = write_plant(tmp_path, routings="part,step,machine,run_time\nP,1,A,1\nP,1,B,1\nQ,1,B,1")
    assert risks(plant) == {"A#1": ("A", None, 1, None), "B#1": ("B", "all", 0.5, -1), None: (None, None, 1, None)}


def test_an_unlimited_machine_beside_a_limited_one(tmp_path):
    routings = "part,step,machine,run_time\nP,1,A,20\nP,1,B,1"
    plant = write_plant(tmp_path, routings=routings, machines="machine,owned,capacity\nA,1,10\nB,1,")
    assert risks(plant) == {"A#1": ("A", None, 1, None), "B#1": ("B", "all", 0.5, -0.5), None: (None, None, 1, None)}


def test_a_machine_without_time_stands_in_for_nothing(tmp_path):
    routings = "part,step,machine,run_time\nP,1,A,5\nP,1,B,1"
    plant = write_plant(tmp_path, routings=routings, machines="machine,owned,capacity\nA,1,10\nB,1,0")
    assert risks(plant) == {"A#1": ("A", "all", 0, -1), "B#1": ("B", "all", 1, 1), None: ("A", "all", 1, 1)}


def test_only_loaded_units_stand_in(tmp_path):
    plant = write_plant(
        tmp_path,
        routings="part,step,operation,machine\nP,1,a,M\nQ,1,b,M",
        machines="machine,owned\nM,2",
        given_loading="unit,operation\nM#1,a\nM#1,b\nM#2,a",
    )
    assert [risks(plant)[unit][2] for unit in ("M#1", "M#2")] == [0.5, 1]


def test_no_demand(tmp_path):
    plant = write_plant(tmp_path, routings="part,step,machine\nP,1,A", demand="part,quantity\nP,1")
    assert stage_row(solve_with_no_pieces(plant, "risks"), "risks")["status"] == "skipped"


def most(ways, quantities, capacity, *, same_mix):
    """The largest multiple of the whole demand, or the largest share of its pieces."""
    steps = sorted({(part, step) for part, step, *_ in ways})
    made = np.zeros((len(steps), len(ways) + len(quantities)))
    load = np.zeros((len(capacity), made.shape[1]))
    for column, (part, step, machine, time) in enumerate(ways):
        made[steps.index((part, step)), column], load[machine, column] = 1, time * quantities[part]
        made[steps.index((part, step)), len(ways) + (0 if same_mix else part)] = -1
    gain = np.eye(len(quantities))[0] if same_mix else quantities / quantities.sum()
    bounds = (0, None if same_mix else 1)
    return -linprog(np.append(np.zeros(len(ways)), -gain), load, capacity, made, np.zeros(len(steps)), bounds).fun


@pytest.mark.parametrize("seed", range(4))
def test_against_a_plain_programme(tmp_path, seed):
    rng = np.random.default_rng(seed)
    ways = [
        (part, step, machine, rng.integers(1, 9))
        for part in range(6)
        for step in range(2)
        for machine in rng.choice(4, rng.integers(1, 3), replace=False)
    ]
    demand = rng.integers(1, 20, (2, 6))
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings=[dict(zip(("part", "step", "machine", "run_time"), way, strict=True)) for way in ways],
        demand=[{"period": t, "part": part, "quantity": n} for (t, part), n in np.ndenumerate(demand)],
    )
    exact, estimated = risks(plant), risks(plant, effort=1e-9)
    for found, exactly in ((exact, True), (estimated, False)):
        counts = np.array([sum(unit.startswith(f"{machine}#") for unit in found if unit) for machine in range(4)])
        for unit, (machine, _, met, growth) in found.items():
            capacity = 100 * (counts - (np.arange(4) == int(machine)) * (unit is not None))
            true_met = min(most(ways, each, capacity, same_mix=False) for each in demand)
            true_growth = min(most(ways, each, capacity, same_mix=True) for each in demand) - 1
            slack = 1e-6 if exactly else 0.3
            assert true_met - slack <= met <= true_met + 1e-6
            assert true_growth - slack <= growth <= true_growth + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_growth_with_setups_is_the_most_that_fits(tmp_path, seed):
    rng = np.random.default_rng(seed)
    ways = [
        (part, step, machine, rng.integers(0, 5), rng.choice([0, 5, 30]))
        for part in range(5)
        for step in range(2)
        for machine in rng.choice(3, rng.integers(1, 3 if seed else 2), replace=False)
    ]
    demand, sizes = rng.integers(1, 20, (2, 5)), [None, None, 4, 10, 50]
    plant = write_plant(
        tmp_path,
        {"period_length": 100},
        routings=[dict(zip(("part", "step", "machine", "run_time", "setup_time"), way, strict=True)) for way in ways],
        demand=[{"period": t, "part": part, "quantity": n} for (t, part), n in np.ndenumerate(demand)],
        parts={"part": range(5), "batch_size": sizes},
    )

    def time_of(pieces, size, run, setup):
        """A batch has a setup for each unit that it fills."""
        batches = np.diff([*np.arange(0, pieces, size or pieces), pieces])
        return run * pieces + setup * np.ceil(run * batches / (100 - setup)).clip(1).sum() + 1e-6

    def fits(multiple, capacity):
        for pieces in demand * multiple:
            timed = [(p, step, m, time_of(pieces[p], sizes[p], run, setup)) for p, step, m, run, setup in ways]
            if most(timed, np.ones(5), capacity, same_mix=True) < 1:
                return False
        return True

    for found, exactly in ((risks(plant), True), (risks(plant, effort=1e-9), False)):
        counts = np.array([sum(unit.startswith(f"{machine}#") for unit in found if unit) for machine in range(3)])
        for unit, (machine, *_, growth) in found.items():
            capacity = 100 * (counts - (np.arange(3) == int(machine)) * (unit is not None))
            assert growth == -1 or fits((1 + growth) * (1 - 1e-4), capacity)
            assert not exactly or not fits(1 + growth + 1e-4, capacity)
