"""Which steps must come before which, and why that may be impossible."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import polars as pl

from cellwright.factory.steps import STEP, precedences, step_order
from cellwright.schemas.errors import Violation
from cellwright.schemas.names import natural_key
from cellwright.tasks import Context


def rules_of(context: Context) -> pl.DataFrame:
    """(part, step, earlier): what `after` asks of free parts, and the order of fixed ones."""
    steps = step_order(context)
    named = precedences(context).join(steps.filter("free"), on=STEP, how="semi", maintain_order="left")
    return pl.concat([named, in_line(steps.filter(~pl.col("free")))])


def in_line(steps: pl.DataFrame) -> pl.DataFrame:
    """(part, step, earlier): each of these steps waits for the row before it."""
    return steps.select(*STEP, earlier=pl.col("step").shift().over("part")).drop_nulls("earlier")


def contradictions(context: Context) -> Iterator[Violation]:
    """One for each rule that must go before the parts can be made."""
    rules = precedences(context)
    if rules.is_empty():
        return
    steps = step_order(context)
    rules = rules.join(steps, on=STEP, maintain_order="left")
    rules = rules.join(
        steps.select("part", earlier="step", due="position"), on=["part", "earlier"], maintain_order="left"
    )
    rules = rules.with_columns(backward=pl.col("due") >= pl.col("position"))
    for own in rules.filter(pl.col("backward").any().over("part")).partition_by("part"):
        part, cycles = own["part"][0], list(_cycles(own.select("earlier", "step").rows()))
        if own["free"][0]:
            for earlier, step, cycle in cycles:
                yield _violation(
                    part, step, earlier, f"The steps of {part} wait in a circle: {' before '.join(cycle)}."
                )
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
