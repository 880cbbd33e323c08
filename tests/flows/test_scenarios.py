import numpy as np
import pytest

from cellwright.flows.scenarios import scenarios
from cellwright.intake import read_plant
from cellwright.schemas.experiment import Experiment
from tests.plants import WORKSHOP_DEMAND


def test_scenarios_are_every_combination_of_the_axes(workshop):
    dearer = {"table": "machines", "where": {"machine": ["Saw", "Mill"]}, "column": "price", "multiply": 1.5}
    axes = {"settings": {"cells": {"max_size": [3, 4]}}, "seeds": [1, 2], "changes": {"as is": None, "dear": dearer}}
    made = {s.name: s.plant for s in scenarios(read_plant(workshop), Experiment(**axes, demand={"a": 1, "b": 1.3}))}
    assert len(made) == 16
    plant = made["dear, cells.max_size=4, seed=2, demand b"]
    assert (plant.settings.cells.max_size, plant.settings.seed) == (4, 2)
    assert plant.table("input.machines").filter(price=7500)["machine"].to_list() == ["Mill", "Saw"]
    assert plant.table("input.demand")["quantity"].sum() == pytest.approx(1.3 * sum(WORKSHOP_DEMAND.values()))


def test_sampled_demand_has_the_stated_mean_and_spread(workshop):
    made = scenarios(read_plant(workshop), Experiment(samples={"count": 150, "spread": 0.2}))
    shafts = np.array([s.plant.table("input.demand").filter(part="Shaft")["quantity"].item() for s in made]) / 300
    assert (shafts.mean(), shafts.std()) == pytest.approx((1, 0.2), abs=0.04)
