"""What a reader of the lead times must be told: which queues grow without end, and the cure."""

import math

import polars as pl

from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing

_CURES = {
    "machine": "add {} to it, or take work from it; a utilization below 1 plans with a margin",
    "crew": "add {} to crews.size",
    "vehicle": "add {} in given/fleet, or lower transport.utilization",
}
_SERVERS = {"machine": ("unit", "units"), "crew": ("person", "people"), "vehicle": ("vehicle", "vehicles")}


def note_overloads(plant: PlantView, queue_times: pl.DataFrame) -> None:
    """A warning for each queue of the formulas' `queue_times` that has no mean wait."""
    endless = queue_times.filter(pl.col("wait").is_null())
    for (kind, queue), rows in endless.partition_by("kind", "queue", as_dict=True).items():
        load, servers = rows.sort("load").select("load", "servers").row(-1)
        more = 1 if load is None else max(1, math.floor(load * servers) + 1 - servers)
        cure = _CURES[kind].format(f"{more} {_SERVERS[kind][more > 1]}")
        if load is None:
            state = "has work and no time for it"
        elif round(load, 6) < 1:
            state, cure = f"is loaded to {load:.0%} and waits for its crew the rest of the time", "add to crews.size"
        else:
            state = f"is loaded to {load:.0%}"
        note = f"{queue} {state} in period {listing(rows['period'])}, so its queue grows without end"
        plant.assume("lead_times", f"{note} and the parts that need it have no lead time: {cure}.", "warning")
