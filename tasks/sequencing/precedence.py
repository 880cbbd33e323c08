"""Why the order that `after` asks for may be impossible."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import polars as pl

from cellwright.factory.steps import STEP, precedences, step_order
from cellwright.schemas.errors import Violation
from cellwright.schemas.names import natural_key
from cellwright.tasks import Context


def contradictions(context: Context) -> Iterator[Violation]:
    """One for each rule that must go before the parts can be made."""
    rules = precedences(context)
    if rules.is_empty():
        return
    steps = step_order(context)
    due = steps.select("part", earlier="step", due="position")
    rules = rules.join(steps, on=STEP, maintain_order="left").join(due, on=["part", "earlier"], maintain_order="left")
    rules = rules.with_columns(backward=pl.col("due") >= pl.col("position"))
    for own in rules.filter(pl.col("backward").any().over("part")).partition_by("part"):
        part, cycles = own["part"][0], list(_cycles(own.select("earlier", "step").rows()))
        if own["free"][0]:
            for earlier, step, cycle in cycles:
                cause = f"The steps of {part} wait in a circle: {' before '.join(cycle)}."
                yield _violation(part, step, earlier, cause)
            continue
        other_cure = "" if cycles else f", or set the step_order of {part} to free"
        for earlier, step in own.filter("backward").select("earlier", "step").iter_rows():
            cause = f"{part} is made in ascending order, so step {step} cannot come after step {earlier}."
            yield _violation(part, step, earlier, cause, other_cure)


def _cycles(pairs: list[tuple[str, str]]) -> Iterator[tuple[str, str, list[str]]]:
    """(earlier, step, cycle): break each cycle at its lowest step, until none is left."""
    while True:
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for earlier, step in pairs:
            sorter.add(step, earlier)
        try:
            return sorter.prepare()
        except CycleError as error:
            cycle = error.args[1]
        broken = min(pairwise(cycle), key=lambda pair: natural_key(pair[1]))
        pairs.remove(broken)
        yield *broken, cycle


def _violation(part: str, step: str, earlier: str, cause: str, other_cure: str = "") -> Violation:
    cure = f"{cause} In routings, drop {earlier} from the `after` of step {step}{other_cure}."
    return Violation("precedence", f"{part}, step {step}", 1, cure)
