"""Checks a queueing prediction against the operational laws. It shares no code with the solver."""

import math
from collections.abc import Iterator, Mapping

from cellwright.schemas.measures import TOLERANCE


def broken_laws(
    stated: Mapping[tuple[str, str], float | None],
    loads: Mapping[str, float],
    pieces: float,
    pallets: int,
    period: float,
) -> Iterator[str]:
    """`stated` is one period's `performance` by (resource, measure), for a demand of `pieces` on `pallets`.

    `loads` is the share of each resource's usable time that this demand takes.
    """

    def value(resource: str, measure: str) -> float:
        found = stated.get((resource, measure))
        return math.nan if found is None else found

    throughput, wip = value("plant", "throughput"), value("plant", "wip")
    laws = {
        "Little's law": (wip, throughput / period * value("plant", "flow_time")),
        "the count of pallets": (wip, value("plant", "pallets") * pieces / pallets),
        "the sum of work in process": (wip, sum(value(resource, "wip") for resource in loads)),
        "the bottleneck law": (value("plant", "max_throughput"), pieces / max(loads.values())),
    }
    for resource, load in loads.items():
        laws[f"the utilisation law at {resource}"] = (value(resource, "utilization"), load * throughput / pieces)
    for law, (one, other) in laws.items():
        if not math.isclose(one, other, rel_tol=TOLERANCE):
            yield f"{law} ({one} is not {other})"
    if throughput > value("plant", "max_throughput") * (1 + TOLERANCE):
        yield "the bottleneck's limit"
