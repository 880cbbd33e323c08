"""Money over time: the horizon, what a saving in each period is worth today, and when a cost is paid back."""

import math

from cellwright.factory.view import PlantView

MONEY_SETTINGS = ("economics.horizon", "economics.interest", "replan.horizon")


def horizon(plant: PlantView) -> float:
    """The periods within which a change must pay."""
    return plant.settings.economics.horizon or plant.settings.replan.horizon


def present_worth(plant: PlantView) -> float:
    """What 1 at the end of each period of the horizon is worth today. Without interest, that is the horizon."""
    rate = plant.settings.economics.interest
    return -math.expm1(-horizon(plant) * math.log1p(rate)) / rate if rate else horizon(plant)


def payback(plant: PlantView, cost: float, saving: float) -> float | None:
    """The periods after which a saving in each has repaid a cost and its interest. None is never."""
    rate = plant.settings.economics.interest
    if saving <= cost * rate:
        return None
    return -math.log1p(-cost * rate / saving) / math.log1p(rate) if rate else cost / saving
