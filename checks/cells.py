"""Checks and scores the tables `cells`, `families` and `allocation`, against the plant's own tables.

Here `placed` has (unit, machine, cell), `homes` has (part, weight, home), and `work` is the allocation with the
machine and cell of each unit.
"""

from collections.abc import Iterator

import polars as pl

from cellwright.checks import Score
from cellwright.checks.facts import able_units, confirmed_loads, confirmed_moves, steps_in_plant
from cellwright.checks.time import confirmed_unit_time
from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.steps import STEP
from cellwright.factory.trips import chart_moves
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing, sort_rows
from cellwright.schemas.results.cells import SHARED

_PIECES = pl.col("quantity").sort().sum()


def evaluate(
    plant: PlantView, cells: pl.DataFrame, families: pl.DataFrame, allocation: pl.DataFrame, *, workable: bool = False
) -> Score:
    """The objective that the settings ask for, and every limit that the plan breaks. Shared units count in neither.

    Cells that claim to be `workable` need no family each, but two machines.
    """
    settings = plant.settings.cells
    objective = settings.objective or ("moves" if settings.max_size else "efficacy")
    placed = plant["units"].join(cells.select("unit", "cell"), on="unit")
    homes = plant["input.routings"].select("part").unique().join(plant["input.parts"], on="part", how="left")
    homes = homes.join(families, on="part", how="left").select("part", pl.coalesce("weight", 1.0), home="cell")
    allocated = allocation.lazy().select(*LOT_STEP, "unit", "quantity").filter(pl.col("quantity") > 0)
    work = allocated.join(placed.lazy(), on="unit").collect().lazy()
    violations = tuple(_everything_has_a_cell(plant, placed, homes, objective == "efficacy" and not workable))
    served = (*_demand(plant, work), *_loading(plant, work), *_capacity(plant, work)) if homes.height else ()
    placed = placed.filter(pl.col("cell") != SHARED)
    violations += (*_cell_limits(plant, placed), *(_lone_machines(placed) if workable else ()))
    if homes.is_empty():
        trips = _with_cells(chart_moves(plant), placed, "origin", "destination")
        return Score(_sum(trips.filter(pl.col("cell") != pl.col("other"))["weight"]), violations)
    if objective == "similarity":
        value = _similarity(plant, placed)
    elif objective == "moves":
        value = _moves(plant, work)
    elif objective == "exceptional":
        value = _exceptional(plant, placed, homes, work)
    else:
        value = _efficacy(plant, placed, homes, work)
    return Score(value, (*violations, *served))


def _sum(values: pl.Series) -> float:
    """Sorted first, so that the last digit does not depend on the order of the rows."""
    return float(values.sort().to_numpy().sum())


def _with_cells(pairs: pl.DataFrame, placed: pl.DataFrame, first: str, second: str) -> pl.DataFrame:
    """The pairs of units, with the `cell` of the first and the `other` cell of the second."""
    pairs = pairs.join(placed.select("unit", "cell"), left_on=first, right_on="unit")
    return pairs.join(placed.select("unit", other="cell"), left_on=second, right_on="unit")


def _similarity(plant: PlantView, placed: pl.DataFrame) -> float:
    inside = _with_cells(plant["dissimilarity"], placed, "unit_a", "unit_b").filter(pl.col("cell") == pl.col("other"))
    both_ways = pl.concat([inside.select("cell", "jaccard", median=end) for end in ("unit_a", "unit_b")])
    medians = both_ways.group_by("cell", "median").agg(pl.col("jaccard").sort().sum())
    return _sum(medians.group_by("cell").agg(pl.max("jaccard"))["jaccard"])


def _moves(plant: PlantView, work: pl.LazyFrame) -> float:
    """A cell keeps as much of its share of a step as it has of the next. Earlier routes, if any, give the order.

    After a component's last step come those that consume it. A trip through the doors does not count.
    """
    routed = plant["previous.routes"].lazy().group_by(LOT_STEP).agg(routed=pl.min("position"))
    route = confirmed_moves(plant).lazy().join(routed, on=LOT_STEP, how="left")
    following = pl.col("step").shift(-1).over(LOT, order_by=pl.coalesce("routed", "position"))
    route = route.with_columns(next_step=following).filter(trips_out=0).select(*LOT_STEP, "next_step", "trips")
    onward = ["period", "next_part", "next_step"]
    used = plant["deliveries"].lazy().select(*LOT, next_part="product", next_step="step", pieces="quantity")
    used = route.filter(pl.col("next_step").is_null()).drop("next_step").join(used, on=LOT)
    used = used.join(plant["demand"].lazy().select(*LOT, "quantity"), on=LOT)
    used = used.select(*LOT_STEP, *onward[1:], pl.col("trips") * pl.col("pieces") / pl.col("quantity"))
    along = route.drop_nulls("next_step").with_columns(next_part="part")
    done = work.group_by(*LOT_STEP, "cell").agg(here=_PIECES).join(plant["step_demand"].lazy(), on=LOT_STEP)
    done = done.select(*LOT_STEP, "cell", here=pl.col("here") / pl.col("quantity"))
    reached = done.select("period", "cell", next_part="part", next_step="step", there="here")
    legs = pl.concat([along, used], how="diagonal_relaxed").join(done, on=LOT_STEP)
    legs = legs.join(reached, on=[*onward, "cell"], how="left")
    leaving = (pl.col("here") - pl.col("there").fill_null(0)).clip(0).filter(pl.col("cell") != SHARED).sum()
    # What the shared units take on, beyond what they keep of their own, has left its cell for no other.
    legs = legs.join(reached.filter(cell=SHARED).select(*onward, shared="there"), on=onward, how="left")
    excused = (pl.col("shared").fill_null(0).first() - pl.col("here").filter(cell=SHARED).sum()).clip(0)
    crossing = legs.group_by(*LOT_STEP, *onward[1:]).agg(trips=pl.first("trips") * (leaving - excused).clip(0))
    return round(_sum(crossing.collect()["trips"]), 6)


def _exceptional(plant: PlantView, placed: pl.DataFrame, homes: pl.DataFrame, work: pl.LazyFrame) -> float:
    """A part without demand counts the first machine of each step that its cell cannot do."""
    visits = work.select("part", "machine", "cell").unique().collect()
    away = visits.join(homes, on="part").filter(pl.col("cell") != pl.col("home"), pl.col("cell") != SHARED)
    dormant = able_units(plant).join(plant["demand"], on="part", how="anti", maintain_order="left")
    # A unit without a cell here is a shared one, which serves every part.
    dormant = dormant.join(placed.select("unit", "cell"), on="unit", how="left", maintain_order="left")
    steps = dormant.join(homes, on="part", maintain_order="left").group_by(STEP)
    stranded = steps.agg(pl.first("machine", "weight"), served=(pl.col("cell") == pl.col("home")).fill_null(True).any())
    elements = pl.concat([rows.select("part", "machine", "weight") for rows in (away, stranded.filter(served=False))])
    return _sum(elements.unique()["weight"])


def _efficacy(plant: PlantView, placed: pl.DataFrame, homes: pl.DataFrame, work: pl.LazyFrame) -> float:
    able = able_units(plant).select("part", "unit").unique().with_columns(able=True)
    block = homes.join(placed, left_on="home", right_on="cell").join(able, on=["part", "unit"], how="left")
    entries = block.group_by("part", "machine").agg(pl.first("weight"), pl.col("able").any())
    whole = _sum(entries["weight"]) + _exceptional(plant, placed, homes, work)
    return _sum(entries.filter("able")["weight"]) / whole if whole else 0.0


def _everything_has_a_cell(
    plant: PlantView, placed: pl.DataFrame, homes: pl.DataFrame, by_efficacy: bool
) -> Iterator[Violation]:
    """Under efficacy each cell also needs a part, unless the user gave cells or families."""
    cells, given = set(placed["cell"]), len(plant["given.cells"]) or len(plant["given.families"])
    homeless = [part for part, home in homes.select("part", "home").iter_rows() if home not in cells]
    needs_parts = by_efficacy and len(homes) and not given
    for names, cure in (
        (set(plant["units"]["unit"]) - set(placed["unit"]), "These units have no cell: list them in given/cells."),
        (homeless, "These parts have no cell: list them in given/families."),
        (cells - {*homes["home"], SHARED} if needs_parts else (), "These cells have no part: give each one."),
    ):
        if names:
            yield Violation("cells", listing(names), len(names), cure)


def _lone_machines(placed: pl.DataFrame) -> Iterator[Violation]:
    machines = sort_rows(placed.group_by("cell").agg(pl.n_unique("machine")), ["cell"])
    for cell in machines.filter(pl.col("machine") < 2, pl.len() > 1)["cell"]:
        yield Violation("cell size", cell, 1, f"Cell {cell} has one machine: merge it with another.")


def _cell_limits(plant: PlantView, placed: pl.DataFrame) -> Iterator[Violation]:
    limits, sizes = plant.settings.cells, sort_rows(placed.group_by("cell").len(), ["cell"])
    count, largest = sizes.height, sizes["len"].to_numpy().max(initial=0)
    for cell, size in sizes.iter_rows():
        if limits.max_size and (excess := size - limits.max_size) > 0:
            cure = f"Cell {cell} has {size} units, {excess} too many: set cells.max_size to {largest}."
            yield Violation("cell size", cell, excess, cure)
    for key, limit in (("cells.count", limits.count), ("cells.max_count", limits.max_count)):
        if limit and (count > limit or (count < limit and key == "cells.count")):
            cure = f"The plan has {count} cells, and {key} is {limit}: set it to {count}."
            yield Violation("cell count", key, abs(count - limit), cure)


def _demand(plant: PlantView, work: pl.LazyFrame) -> Iterator[Violation]:
    done = work.group_by(LOT_STEP).agg(done=_PIECES)
    steps = steps_in_plant(plant).lazy().join(done, on=LOT_STEP, how="full", coalesce=True)
    steps = steps.select(*LOT_STEP, pl.col("quantity", "done").fill_null(0))
    wrong = steps.filter((pl.col("done") - pl.col("quantity")).abs() > 10 * TOLERANCE * pl.col("quantity"))
    for period, part, step, quantity, allocated in sort_rows(wrong.collect(), LOT_STEP).iter_rows():
        cure = (
            f"Step {step} of {part} has {figure(allocated)} pieces allocated in period {period}: "
            f"make its rows of given/allocation add up to {figure(quantity)}."
        )
        yield Violation("demand", f"{part}, step {step}, period {period}", abs(quantity - allocated), cure)


def _loading(plant: PlantView, work: pl.LazyFrame) -> Iterator[Violation]:
    options, key = able_units(plant), [*STEP, "unit"]
    unable = work.join(options.lazy(), on=key, how="anti").group_by(key).agg(_PIECES)
    for part, step, unit, quantity in sort_rows(unable.collect(), key).iter_rows():
        others = listing(options.filter(part=part, step=step)["unit"])
        cure = f"{unit} is not loaded for step {step} of {part}: in given/allocation, give that step to {others}."
        yield Violation("loading", unit, quantity, cure)


def _capacity(plant: PlantView, work: pl.LazyFrame) -> Iterator[Violation]:
    units = confirmed_unit_time(plant, plant["demand"].select("period").unique().join(plant["units"], how="cross"))
    limited = units.lazy().select("period", "unit", usable="with_overtime").filter(pl.col("usable").is_finite())
    rates = confirmed_loads(plant).lazy().select(*LOT_STEP, "machine", rate=pl.col("time") / pl.col("quantity"))
    timed = work.join(limited, on=["period", "unit"]).join(rates, on=[*LOT_STEP, "machine"])
    busy = (pl.col("quantity") * pl.col("rate")).sort().sum()
    loads = timed.group_by("unit", "period", "machine", "usable").agg(busy=busy)
    over = loads.filter(pl.col("busy") > pl.col("usable") * (1 + 10 * TOLERANCE))
    for unit, period, machine, usable, load in sort_rows(over.collect(), ["unit", "period"]).iter_rows():
        cure = (
            f"{unit} has work for {figure(load)} in period {period}, and {figure(usable)} of usable time: allocate "
            f"{figure(load - usable)} of it to another unit, or give {machine} that much more usable time."
        )
        yield Violation("capacity", f"{unit}, period {period}", load - usable, cure)
