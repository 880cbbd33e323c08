"""Cells with no settings, shared machines, and routes that keep to cells."""

import random

import polars as pl
import pytest

import cellwright
from cellwright.data import examples
from cellwright.report.headline import headline
from tests.answers.shops import CASES, figures, write_shop
from tests.plants import NO_AISLES, write_plant


@pytest.mark.parametrize("seed", range(12))
def test_planted_families_are_found_around_their_shared_inspection(tmp_path, seed):
    families = [2, 3, 4, 6, 9, 12][seed // 2]
    plant = write_shop(tmp_path, seed, families=families, duplicates=seed % 2, today=False, inspection=True)
    run = cellwright.solve(plant, "routing")
    assert set(run["cells"].filter(cell="Shared")["machine"]) == {"Inspection"}
    planted = run["families"].with_columns(family=pl.col("part").str.extract(r"F(\d+)"))
    assert planted.n_unique(["family", "cell"]) == planted["cell"].n_unique() == families
    assert figures(run)["parts_in_own_cell"] >= 0.95 * figures(run)["parts"]
    assert figures(run)["cells_help"] == 1


def test_the_demo_keeps_50_parts_at_home_for_at_most_a_hundredth_of_its_cost():
    kept, free = (
        figures(cellwright.solve(examples()["demo"], "routing", settings={"routing.keep_cells": keep}))
        for keep in ("auto", False)
    )
    assert kept["parts_in_own_cell"] >= 50 > free["parts_in_own_cell"]
    assert kept["cost"] <= 1.01 * free["cost"]


def test_a_shop_around_one_hub_gets_no_cells():
    run = cellwright.solve(CASES / "hub-shop-gets-cells")
    assert (figures(run)["cells"], figures(run)["cells_help"]) == (1, 0)
    assert "cell" not in run["floor"]["kind"]
    assert dict(headline(run).findings)["Cells"].startswith("Cells do not help this plant")


def test_a_stated_objective_still_gets_its_cells():
    run = cellwright.solve(CASES / "hub-shop-gets-cells", "cells", settings={"cells.objective": "efficacy"})
    assert figures(run)["cells"] == 6
    assert run["cell_counts"].is_empty()


@pytest.mark.parametrize(("keep", "at_home", "within"), [("auto", 1, 0.5), (False, 1, 0.5), (True, 2, 1)])
def test_the_counts_are_those_of_the_routes(keep, at_home, within):
    run = cellwright.solve(CASES / "cells-not-the-routes", settings={"routing.keep_cells": keep, **NO_AISLES})
    assert (figures(run)["parts_in_own_cell"], figures(run)["trips_within_cells"]) == (at_home, within)
    assert run["remedies"]["part"].n_unique() == 2 - at_home
    # A lathe less saves 100, and its part's longer way costs 12.
    assert ("which saves 88 per period" in dict(headline(run).findings)["Cells"]) == (keep == "auto")


def test_a_part_leaves_its_cell_with_only_the_work_that_does_not_fit(tmp_path):
    plant = write_plant(
        tmp_path,
        {"period_length": 1000, "routing": {"keep_cells": True}},
        routings="part,step,machine,run_time\nA,1,Saw,1\nA,2,Lathe,10\nB,1,Mill,1\nB,2,Lathe,10\nC,1,Saw,1\nC,2,Lathe,10",
        demand="part,quantity\nA,70\nB,20\nC,50",
        machines="machine,owned\nSaw,1\nMill,1\nLathe,2",
        given_cells="unit,cell\nSaw,One\nLathe#1,One\nMill,Two\nLathe#2,Two",
        given_families="part,cell\nA,One\nC,One\nB,Two",
    )
    run = cellwright.solve(plant, "remedies")
    assert figures(run)["parts_in_own_cell"] == 2
    assert run["loads"].filter(machine="Lathe")["load"].max() <= 1


@pytest.mark.parametrize("settings", [{}, {"cells.objective": "efficacy"}, {"cells.max_size": 4}, {"cells.count": 3}])
def test_a_machine_marked_as_shared_is_in_no_cell_and_counts_in_no_limit(tmp_path, settings):
    plant = write_shop(tmp_path, 1, families=3, duplicates=False, today=False, inspection=True)
    machines = pl.read_csv(plant / "machines.csv")
    write_plant(plant, machines=machines.with_columns(shared=pl.when(machine="Inspection").then(pl.lit("yes"))))
    run = cellwright.solve(plant, settings=settings)
    assert run["cells"].filter(cell="Shared")["machine"].to_list() == ["Inspection"]
    assert (figures(run)["cells"], figures(run)["trips_within_cells"]) == (3, 1)
    assert run["remedies"].is_empty()


def test_a_machine_marked_as_not_shared_joins_a_cell(tmp_path):
    plant = write_shop(tmp_path, 1, families=3, duplicates=False, today=False, inspection=True)
    write_plant(plant, machines=pl.read_csv(plant / "machines.csv").with_columns(shared=pl.lit("no")))
    assert "Shared" not in cellwright.solve(plant, "cells")["cells"]["cell"]


def test_a_flag_that_is_neither_yes_nor_no_is_refused(tmp_path):
    plant = write_plant(tmp_path, routings="part,step,machine\nA,1,Saw", machines="machine,shared\nSaw,maybe")
    with pytest.raises(cellwright.InputError, match=r"row 2.*neither yes nor no"):
        cellwright.solve(plant)


@pytest.mark.parametrize("seed", range(8))
def test_a_family_with_two_of_each_machine_is_one_cell_and_each_gets_its_lathe(tmp_path, seed):
    chance, families, routes = random.Random(seed), 2 + seed % 4 * 2, {}
    for family in range(families):
        line = [f"F{family}M{number}" for number in range(2 + seed // 2)]
        for number in range(12):
            routes[f"F{family}P{number}"] = [*chance.sample(line, chance.randint(2, len(line))), "Lathe", "Inspection"]
    routings = [{"part": p, "step": s, "machine": m, "run_time": 1} for p in routes for s, m in enumerate(routes[p], 1)]
    owned = {row["machine"]: 2 for row in routings} | {"Lathe": families, "Inspection": 1}
    machines = {"machine": list(owned), "owned": list(owned.values())}
    run = cellwright.solve(write_plant(tmp_path, {"period_length": 100}, routings=routings, machines=machines), "cells")
    assert (figures(run)["cells"], figures(run)["parts_in_own_cell"]) == (families, len(routes))
    assert run["cells"].filter(machine="Lathe")["cell"].n_unique() == families
