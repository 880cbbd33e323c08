"""Checks and scores a selection or a loading, from its tables and the plant's.

That the work fits rests on `shares`, a table of (row, unit, share): that unit, and those of its machine that hold the
same operations, do that share of the step in that row of `step_loads` between them. The times are looked up and added
here, so it does not matter how the shares were found.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cellwright.checks import Score
from cellwright.checks.facts import above, confirm, confirmed_loads, differs
from cellwright.checks.time import confirmed_unit_time, overtime_for
from cellwright.factory.arrays import floats, ints
from cellwright.factory.demand import LOT_STEP, periods
from cellwright.factory.money import present_worth
from cellwright.factory.orders import in_period
from cellwright.factory.resources import capacity_cure
from cellwright.factory.steps import step_options
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed, Violation
from cellwright.schemas.measures import TOLERANCE, figure, figure_at_least
from cellwright.schemas.names import in_order, listing, sort_rows
from cellwright.schemas.plant import Frames


class _AlikeUnits(NamedTuple):
    """A group of units of one machine that hold the same operations. `name` is for messages."""

    name: str
    machine: str
    units: list[str]
    operations: set[str]


def score_selection(plant: PlantView, tables: Frames, shares: pl.DataFrame) -> Score:
    """The purchase cost of `selection`, `units` and `packing`; for `total_cost`, with the shares' running cost."""
    counts, (groups, work) = score_counts(plant, tables), _packed(plant, tables, shares)
    broken = (*counts.violations, *_over_budget(plant, tables), *_loading_violations(plant, groups, work))
    running = _running_cost(plant, groups, work) if plant.settings.selection.objective == "total_cost" else 0.0
    return Score(counts.objective + running, broken)


def confirm_overloaded(plant: PlantView, tables: Frames, shares: pl.DataFrame) -> None:
    """Raise `CheckFailed` unless the selection lacks only time, and just that which `overloads` states."""
    groups, work = _packed(plant, tables, shares)
    broken = [*_over_budget(plant, tables), *_loading_violations(plant, groups, work)]
    broken += score_counts(plant, tables).violations if plant["given.selection"].is_empty() else ()
    if other := [violation for violation in broken if violation.limit != "capacity"]:
        raise CheckFailed(f"The overloaded design breaks a limit that no overtime cures. {other[0]}")
    busy = _busy(plant, groups, work)
    found = busy.group_by("period", "machine").agg(
        pl.first("share"),
        pl.sum("lack"),
        scale=pl.sum("busy"),
        needed=(pl.col("each") / pl.col("share") - pl.col("overtime")).max(),
    )
    rows = found.join(tables["overloads"], on=["period", "machine"], how="full", coalesce=True)
    stated = pl.col("shortfall").fill_null(0.0)
    wrong = (stated - pl.col("lack")).abs() > TOLERANCE * pl.col("scale")
    wrong |= differs(pl.col("overtime").fill_null(0.0) * pl.col("share"), stated)
    # The capacity is rounded up to four digits.
    wrong |= (above(pl.col("needed"), pl.col("capacity")) | (pl.col("capacity") > 1.002 * pl.col("needed"))) & (
        stated > 0
    )
    confirm("An overload", rows, wrong)


def _packed(plant: PlantView, tables: Frames, shares: pl.DataFrame) -> tuple[list[_AlikeUnits], pl.DataFrame]:
    """The groups of a selection, and their work.

    The packing lists only contested operations, so a unit must also hold those of the steps that it has a share in.
    """
    groups = _groups(plant, tables["units"], tables["packing"])
    work = _with_times(plant, groups, shares)
    for group, operations in _operations_by(work, "group").items():
        groups[group].operations.update(operations)
    return groups, work


def _busy(plant: PlantView, groups: list[_AlikeUnits], work: pl.DataFrame) -> pl.DataFrame:
    """By period and group: its work is `busy`, or `each` for one of its `units`, and it lacks the time `lack`."""
    sizes = pl.Series([len(group.units) for group in groups], dtype=pl.Int64)
    busy = work.group_by("period", "machine", "group").agg(busy=(pl.col("share") * pl.col("time")).sort().sum())
    busy = confirmed_unit_time(plant, sort_rows(busy, ["group", "period"]))
    return busy.with_columns(units=sizes.gather(busy["group"])).with_columns(
        each=pl.col("busy") / pl.col("units"), lack=(pl.col("busy") - pl.col("units") * pl.col("with_overtime")).clip(0)
    )


def _running_cost(plant: PlantView, groups: list[_AlikeUnits], work: pl.DataFrame) -> float:
    """That of the mean period, overtime included, in each period of the horizon."""
    rates = plant["input.machines"].select("machine", pl.col("run_cost", "overtime_cost").fill_null(0.0))
    overtime = overtime_for(pl.col("each")) * pl.col("units") * pl.col("overtime_cost")
    costs = _busy(plant, groups, work).join(rates, on="machine").select(pl.col("busy") * pl.col("run_cost") + overtime)
    return math.fsum(costs.to_series()) / max(1, len(periods(plant))) * present_worth(plant)


def score_loading(plant: PlantView, tables: Frames, shares: pl.DataFrame) -> Score:
    """The assignments of `loading`, whose `magazines` must hold just the tools that it needs."""
    loading = tables["loading"]
    groups = _groups(plant, plant["units"], loading)
    work = _with_times(plant, groups, shares)
    for group, operations in _operations_by(work, "group").items():
        if not groups[group].operations.issuperset(operations):
            raise CheckFailed(f"{groups[group].name} has a share of work that it is not loaded for.")
    magazines = zip(groups, _tool_copies(plant, groups), strict=True)
    needed = {(unit, *tool) for group, copies in magazines for tool in copies.items() for unit in group.units}
    if wrong := needed ^ set(tables["magazines"].iter_rows()):
        raise CheckFailed(f"The magazines do not follow from the loading: {min(wrong)}")
    if wrong := set(loading["unit", "machine"].unique().iter_rows()) - set(plant["units"].iter_rows()):
        raise CheckFailed(f"The loading has a unit that the design has not: {min(wrong)}")
    return Score(loading.height, tuple(_loading_violations(plant, groups, work)))


def score_counts(plant: PlantView, tables: Frames) -> Score:
    """The purchase cost of `selection` and `units`, and the counts that the catalogue does not allow."""
    counts, violations = Counter(tables["units"]["machine"]), []
    rows = {name: (name, count, 0, 0.0) for name, count in counts.items()}
    for name, price, owned, most in plant["input.machines"]["machine", "price", "owned", "max_units"].iter_rows():
        count = counts[name]
        if (more := count - (owned or 0)) < 0:
            cure = f"Owned units are always kept. Select all {owned}, or set machines.owned of {name} to {count}."
            violations.append(Violation("owned", name, -more, cure))
        if more > 0 and price is not None:
            rows[name] = name, count, more, more * price
        elif more > 0 and owned is not None:
            cure = f"With no price none can be bought. Give it one, or set machines.owned of {name} to {count}."
            violations.append(Violation("owned", name, more, cure))
        if more > 0 and most is not None and count > most:
            cure = f"{name} has {count} units. Set machines.max_units of {name} to {count}."
            violations.append(Violation("max_units", name, count - most, cure))
    if wrong := set(rows.values()) ^ set(tables["selection"].iter_rows()):
        raise CheckFailed(f"The selection does not follow from the units and their prices: {min(wrong)}")
    return Score(math.fsum(tables["selection"]["cost"]), tuple(violations))


def excess_of(plant: PlantView, tables: Frames) -> tuple[Violation, ...]:
    """The slots, tools and money that a selection takes beyond the plant's limits. Magazines are named by machine."""
    groups = [group._replace(name=group.machine) for group in _groups(plant, tables["units"], tables["packing"])]
    return (*_tooling_violations(plant, groups), *_over_budget(plant, tables))


def _over_budget(plant: PlantView, tables: Frames) -> Iterator[Violation]:
    budget = plant.settings.selection.budget
    if budget is not None and (cost := score_counts(plant, tables).objective) > budget * (1 + 1e-12):
        bought = listing(f"{name} x {count}" for name, _, count, paid in tables["selection"].iter_rows() if paid)
        cure = f"The machines to buy ({bought}) cost {figure(cost - budget)} more than the budget."
        yield Violation("budget", "plant", cost - budget, f"{cure} Set selection.budget to {figure_at_least(cost)}.")


def _groups(plant: PlantView, units: pl.DataFrame, loading: pl.DataFrame) -> list[_AlikeUnits]:
    """The units in groups, in the order of each group's first."""
    loaded = loading.lazy().group_by("unit").agg(pl.col("operation").sort())
    alike = units.lazy().join(loaded, on="unit", how="left", maintain_order="left")
    alike = alike.group_by("machine", "operation", maintain_order=True).agg("unit")
    return [
        _AlikeUnits(listing(members), machine, members, set(operations or ()))
        for machine, operations, members in alike.collect().iter_rows()
    ]


def _with_times(plant: PlantView, groups: list[_AlikeUnits], shares: pl.DataFrame) -> pl.DataFrame:
    """The shares, with the number of their `group`, and the (period, operation, time) of their row."""
    rows = [(unit, group.machine, number) for number, group in enumerate(groups) for unit in group.units]
    members = pl.DataFrame(rows, {"unit": pl.String, "own_machine": pl.String, "group": pl.Int64}, orient="row")
    work = shares.join(members, on="unit", maintain_order="left")
    work = work.hstack(confirmed_loads(plant)["period", "machine", "operation", "time"][work["row"]])
    confirm("A share of a step", work, (pl.col("machine") != pl.col("own_machine")) | (pl.col("share") < 0))
    return work


def _operations_by(rows: pl.DataFrame, column: str) -> dict[Any, list[str]]:
    """The distinct operations for each value of the column."""
    return dict(rows.group_by(column).agg(pl.col("operation").unique()).iter_rows())


def _loading_violations(plant: PlantView, groups: list[_AlikeUnits], work: pl.DataFrame) -> Iterator[Violation]:
    """A unit may also hold what `capabilities` or `routings` allow and no step takes."""
    stated = (step_options(plant), plant["input.capabilities"], plant["input.routings"])
    able = _operations_by(pl.concat(table["machine", "operation"] for table in stated).drop_nulls(), "machine")
    for group in groups:
        if foreign := group.operations.difference(able.get(group.machine, ())):
            fault = f"{group.machine} cannot do {listing(foreign)}."
            cure = f"{fault} Take that out of the loading, or add it to capabilities."
            yield Violation("capability", group.name, len(foreign), cure)
    yield from _tooling_violations(plant, groups)
    yield from _undone(plant, groups, work)
    yield from _overloaded(plant, groups, work)


def _tool_copies(plant: PlantView, groups: list[_AlikeUnits]) -> list[Counter[str]]:
    """For each group, the copies of each tool in one magazine."""
    needs, shared = defaultdict(list), plant.settings.selection.share_tools
    for operation, tool, count in plant["input.tooling"].iter_rows():
        needs[operation].append((tool, 1 if count is None else count))
    magazines = [Counter[str]() for _ in groups]
    for group, copies in zip(groups, magazines, strict=True):
        for tool, count in (need for operation in group.operations & needs.keys() for need in needs[operation]):
            copies[tool] = max(copies[tool], count) if shared else copies[tool] + count
    return magazines


def _tooling_violations(plant: PlantView, groups: list[_AlikeUnits]) -> Iterator[Violation]:
    """One violation for each machine's fullest magazine, and one for each tool."""
    sizes, own_slots = _stated(plant, "machines", "magazine_slots"), _stated(plant, "operations", "slots")
    tool_slots, stock = _stated(plant, "tools", "slots"), _stated(plant, "tools", "available")
    in_use = dict.fromkeys(plant["input.tooling"]["tool"], 0)
    fullest: dict[str, tuple[int, _AlikeUnits]] = {}

    def slots_of(group: _AlikeUnits, copies: Counter[str]) -> int:
        own = sum(own_slots[operation] for operation in group.operations & own_slots.keys())
        return own + sum(count * tool_slots.get(tool, 1) for tool, count in copies.items())

    for group, copies in zip(groups, _tool_copies(plant, groups), strict=True):
        slots = slots_of(group, copies)
        for tool, count in copies.items():
            in_use[tool] += count * len(group.units)
        if slots > max(sizes.get(group.machine, math.inf), fullest.get(group.machine, (0,))[0]):
            fullest[group.machine] = slots, group
    for machine, (slots, group) in fullest.items():
        tooled = group.operations & {*plant["input.tooling"]["operation"], *filter(own_slots.get, own_slots)}
        # An operation that takes as many by itself is the cause, whatever else is loaded with it.
        held = in_order(name for other in groups if other.name == group.name for name in other.operations)
        alone = [group._replace(operations={name}) for name in held]
        sizes_alone = map(slots_of, alone, _tool_copies(plant, alone))
        tooled = set([name for name, size in zip(held, sizes_alone, strict=True) if size == slots][:1]) or tooled
        cure = (
            f"{group.name} needs {slots} slots for {listing(tooled)}, and its magazine has {figure(sizes[machine])}. "
            f"Set machines.magazine_slots of {machine} to {slots}."
        )
        yield Violation("magazine", group.name, slots - sizes[machine], cure)
    for tool, count in in_use.items():
        if (lack := count - stock.get(tool, math.inf)) > 0:
            cure = f"The magazines need {count} of tool {tool}, and the stock is {figure(stock[tool])}."
            yield Violation("tool_stock", tool, lack, f"{cure} Set tools.available of {tool} to {count}.")


def _stated(plant: PlantView, table: str, column: str) -> dict[str, int]:
    """The values that this column of an input table has, by the name in the table's first column."""
    rows = plant[f"input.{table}"]
    return {name: value for name, value in zip(rows.to_series(), rows[column], strict=True) if value is not None}


def _undone(plant: PlantView, groups: list[_AlikeUnits], work: pl.DataFrame) -> Iterator[Violation]:
    """The operations of the steps whose shares do not add up to the whole, with the machines at hand for them."""
    loads = confirmed_loads(plant)
    job = ints(loads.select(pl.struct(LOT_STEP).rle_id()).to_series())
    done = np.bincount(job[ints(work["row"])], floats(work["share"]), loads.height)[job] >= 1 - TOLERANCE
    if done.all():
        return
    has_time = confirmed_unit_time(plant, loads.select("period", "machine"))["usable"] > 0
    loads, at_hand = loads.with_columns(has_time), pl.col("machine").is_in([group.machine for group in groups])
    at_hand &= pl.col("usable")
    ways = loads.filter(~done).filter(at_hand | ~at_hand.any().over(LOT_STEP))
    for name, machines in ways.group_by("operation", maintain_order=True).agg(pl.col("machine").drop_nulls()).rows():
        cure = f"{name} is in demand, and no unit does it. Load it on a unit of {listing(machines)}."
        yield Violation("capability", name, 1, cure)


def _overloaded(plant: PlantView, groups: list[_AlikeUnits], work: pl.DataFrame) -> Iterator[Violation]:
    """The groups whose work takes more than their usable time, each in its worst period."""
    over = _busy(plant, groups, work).filter(pl.col("each") > pl.col("with_overtime") * (1 + TOLERANCE))
    for (number,), rows in over.partition_by("group", as_dict=True).items():
        name, (period, lack) = groups[number].name, rows["period", "lack"].row(rows["lack"].arg_max() or 0)
        cure = (
            f"The work on {name} needs {figure(lack)} {plant.settings.time_unit} more{in_period(period)}. Load some "
            f"of it on another unit as well, or set {capacity_cure(plant, rows.rename({'each': 'needed'}))}."
        )
        yield Violation("capacity", name, lack, cure)
