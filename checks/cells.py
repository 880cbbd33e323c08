"""Checks and scores the tables `cells`, `families` and `allocation`. It shares no code with the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from cellwright.checks import Score
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing, sort_rows
from cellwright.solvers.cells.problem import CellLimits, Objective

_STEP = ["part", "step"]
_LOT_STEP = ["period", *_STEP]


@dataclass(frozen=True)
class Facts:
    """What a plan is judged against."""

    objective: Objective
    limits: CellLimits
    families_everywhere: bool  # each cell must have a part
    units: pl.DataFrame  # unit, machine, usable
    parts: pl.DataFrame  # part, weight
    options: pl.DataFrame  # part, step, machine, unit: the loaded units, by machine name
    loads: pl.DataFrame  # period, part, step, machine, quantity, time
    moves: pl.DataFrame  # period, part, step, position, quantity, trips
    links: pl.DataFrame  # unit_a, unit_b, value: similarity, or the trips of a from-to chart


def evaluate(facts: Facts, cells: pl.DataFrame, families: pl.DataFrame, allocation: pl.DataFrame) -> Score:
    placed = facts.units.join(cells.select("unit", "cell"), on="unit")
    homes = facts.parts.join(families.select("part", home="cell"), on="part")
    allocated = allocation.lazy().select(*_LOT_STEP, "unit", "quantity").filter(pl.col("quantity") > 0)
    work = allocated.join(placed.lazy(), on="unit").collect().lazy()
    violations = (
        *_everything_has_a_cell(facts, placed, homes),
        *_cell_limits(facts.limits, placed),
        *_demand(facts, work),
        *_loading(facts, work),
        *_capacity(facts, work),
    )
    if facts.objective == "similarity":
        value = _similarity(facts, placed)
    elif facts.objective == "moves":
        value = _moves(facts, placed, work)
    elif facts.objective == "exceptional":
        value = _exceptional(facts, placed, homes, work)
    else:
        value = _efficacy(facts, placed, homes, work)
    return Score(value, violations)


def _sum(values: pl.Series) -> float:
    return float(values.sort().to_numpy().sum())


def _linked(facts: Facts, placed: pl.DataFrame) -> pl.DataFrame:
    first, second = placed.select(unit_a="unit", cell="cell"), placed.select(unit_b="unit", other="cell")
    return facts.links.join(first, on="unit_a").join(second, on="unit_b")


def _similarity(facts: Facts, placed: pl.DataFrame) -> float:
    inside = _linked(facts, placed).filter(pl.col("cell") == pl.col("other"))
    both_ways = pl.concat([inside.select("cell", "value", median=end) for end in ("unit_a", "unit_b")])
    medians = both_ways.group_by("cell", "median").agg(pl.col("value").sort().sum())
    return _sum(medians.group_by("cell").agg(pl.max("value"))["value"])


def _moves(facts: Facts, placed: pl.DataFrame, work: pl.LazyFrame) -> float:
    if facts.parts.is_empty():
        return _sum(_linked(facts, placed).filter(pl.col("cell") != pl.col("other"))["value"])
    route = facts.moves.sort("position").with_columns(then=pl.col("step").shift(-1).over("period", "part")).lazy()
    done = work.group_by(*_LOT_STEP, "cell").agg(pl.col("quantity").sort().sum().alias("here"))
    onward = done.rename({"step": "then", "here": "stays"})
    legs = route.drop_nulls("then").join(done, on=_LOT_STEP)
    legs = legs.join(onward, on=["period", "part", "then", "cell"], how="left")
    leaving = (pl.col("here") - pl.col("stays").fill_null(0)).clip(0) / pl.col("quantity")
    return round(_sum(legs.select(pl.col("trips") * leaving).collect().to_series()), 6)


def _exceptional(facts: Facts, placed: pl.DataFrame, homes: pl.DataFrame, work: pl.LazyFrame) -> float:
    visits = work.select("part", "machine", "cell").unique().collect()
    away = visits.join(homes, on="part").filter(pl.col("cell") != pl.col("home"))
    dormant = facts.options.join(
        facts.moves.select(pl.col("part").unique()), on="part", how="anti", maintain_order="left"
    )
    dormant = dormant.join(placed.select("unit", "cell"), on="unit", maintain_order="left")
    steps = dormant.join(homes, on="part", maintain_order="left").group_by(_STEP)
    stranded = steps.agg(pl.first("machine", "weight"), served=(pl.col("cell") == pl.col("home")).any())
    elements = pl.concat([rows.select("part", "machine", "weight") for rows in (away, stranded.filter(served=False))])
    return _sum(elements.unique()["weight"])


def _efficacy(facts: Facts, placed: pl.DataFrame, homes: pl.DataFrame, work: pl.LazyFrame) -> float:
    able = facts.options.select("part", "unit").unique().with_columns(able=True)
    block = homes.join(placed, left_on="home", right_on="cell").join(able, on=["part", "unit"], how="left")
    entries = block.group_by("part", "machine").agg(pl.first("weight"), pl.col("able").any())
    whole = _sum(entries["weight"]) + _exceptional(facts, placed, homes, work)
    return _sum(entries.filter("able")["weight"]) / whole if whole else 0.0


def _everything_has_a_cell(facts: Facts, placed: pl.DataFrame, homes: pl.DataFrame) -> Iterator[Violation]:
    cells = set(placed["cell"])
    housed = homes.filter(pl.col("home").is_in(cells))
    for names, cure in (
        (set(facts.units["unit"]) - set(placed["unit"]), "These units have no cell: list them in given/cells."),
        (set(facts.parts["part"]) - set(housed["part"]), "These parts have no cell: list them in given/families."),
        (facts.families_everywhere and cells - set(homes["home"]), "These cells have no part: give each one."),
    ):
        if names:
            yield Violation("cells", listing(names), len(names), cure)


def _cell_limits(limits: CellLimits, placed: pl.DataFrame) -> Iterator[Violation]:
    sizes = sort_rows(placed.group_by("cell").len(), ["cell"])
    count, largest = sizes.height, sizes["len"].to_numpy().max(initial=0)
    for cell, size in sizes.iter_rows():
        if limits.max_size and size > limits.max_size:
            excess = size - limits.max_size
            cure = f"Cell {cell} has {size} units, {excess} too many: set cells.max_size to {largest}."
            yield Violation("cell size", cell, excess, cure)
    for key, limit in (("cells.count", limits.count), ("cells.max_count", limits.max_count)):
        if limit and (count > limit or (count < limit and key == "cells.count")):
            cure = f"The plan has {count} cells, and {key} is {limit}: set it to {count}."
            yield Violation("cell count", key, abs(count - limit), cure)


def _demand(facts: Facts, work: pl.LazyFrame) -> Iterator[Violation]:
    done = work.group_by(_LOT_STEP).agg(done=pl.col("quantity").sort().sum())
    steps = facts.moves.lazy().join(done, on=_LOT_STEP, how="full", coalesce=True)
    steps = steps.select(*_LOT_STEP, pl.col("quantity", "done").fill_null(0))
    wrong = steps.filter((pl.col("done") - pl.col("quantity")).abs() > 10 * TOLERANCE * pl.col("quantity"))
    for period, part, step, quantity, allocated in sort_rows(wrong.collect(), _LOT_STEP).iter_rows():
        cure = (
            f"Step {step} of {part} has {figure(allocated)} pieces allocated in period {period}: "
            f"make its rows of given/allocation add up to {figure(quantity)}."
        )
        yield Violation("demand", f"{part}, step {step}, period {period}", abs(quantity - allocated), cure)


def _loading(facts: Facts, work: pl.LazyFrame) -> Iterator[Violation]:
    unable = work.join(facts.options.lazy(), on=[*_STEP, "unit"], how="anti")
    unable = unable.group_by(*_STEP, "unit").agg(pl.col("quantity").sort().sum())
    for part, step, unit, quantity in sort_rows(unable.collect(), [*_STEP, "unit"]).iter_rows():
        others = listing(facts.options.filter(part=part, step=step)["unit"])
        cure = f"{unit} is not loaded for step {step} of {part}: in given/allocation, give that step to {others}."
        yield Violation("loading", unit, quantity, cure)


def _capacity(facts: Facts, work: pl.LazyFrame) -> Iterator[Violation]:
    rates = facts.loads.lazy().select(*_LOT_STEP, "machine", rate=pl.col("time") / pl.col("quantity"))
    timed = work.filter(pl.col("usable").is_finite()).join(rates, on=[*_LOT_STEP, "machine"])
    busy = (pl.col("quantity") * pl.col("rate")).sort().sum().alias("busy")
    loads = timed.group_by("unit", "period", "machine", "usable").agg(busy)
    over = loads.filter(pl.col("busy") > pl.col("usable") * (1 + 10 * TOLERANCE))
    for unit, period, machine, usable, load in sort_rows(over.collect(), ["unit", "period"]).iter_rows():
        cure = (
            f"{unit} has work for {figure(load)} in period {period}, and {figure(usable)} of usable time: allocate "
            f"{figure(load - usable)} of it to another unit, or give {machine} that much more usable time."
        )
        yield Violation("capacity", f"{unit}, period {period}", load - usable, cure)
