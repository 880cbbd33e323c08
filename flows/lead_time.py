"""Holds the final design to `selection.lead_time`, which the machines were chosen for before there was a floor."""

import math
from dataclasses import replace

from cellwright.factory.lead_times import mean_lead_time
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Frames, Plant

# The machines are chosen again at most so often.
MOST_ROUNDS = 4
# Where the design has a full queue, and so no lead time, the next aim is this share of the last estimate.
_CUT_IF_FULL = 0.8


def with_planned_loads(tables: Frames) -> Frames:
    """The tables, with each machine of `planned_loads` at the utilization there, so that no routes overfill it."""
    if "selection" not in tables or "planned_loads" not in tables or not tables["planned_loads"]["utilization"].count():
        return tables
    catalogue = TABLES["input.machines"]
    planned = tables["planned_loads"].select("machine", "utilization")
    machines = tables.get("input.machines", catalogue.empty()).update(planned, on="machine", how="full")
    return {**tables, "input.machines": catalogue.conform(machines)}


def misses_target(plant: Plant, tables: Frames) -> bool:
    """Whether there is a target, and the design in these tables has a longer lead time or none."""
    target = plant.settings.selection.lead_time
    return target is not None and (mean_lead_time(tables["lead_times"]) or math.inf) > target * (1 + TOLERANCE)


def aiming_lower(plant: Plant, tables: Frames) -> Plant | None:
    """If the design in these tables misses the target: the plant with one that allows for its cells and travel."""
    target, planned = plant.settings.selection.lead_time, tables["planned_loads"]
    if target is None or planned.is_empty() or not misses_target(plant, tables):
        return None
    reached = mean_lead_time(tables["lead_times"])
    aim = planned["lead_time"][0] * (target / reached if reached else _CUT_IF_FULL)
    return replace(plant, settings=with_overrides(plant.settings, {"selection.lead_time": aim}))
