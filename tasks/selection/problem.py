"""The plant's tables as selection, loading and risks see them."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from cellwright.factory.arrays import Ints, numbers
from cellwright.factory.demand import LOAD_READS, periods, step_loads
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS, with_catalogue, with_usable_time
from cellwright.factory.steps import STEP
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing, unit_name
from cellwright.solvers.capacity.problem import CapacityProblem, Group, Machine, Operation, Plan, Tool
from cellwright.solvers.capacity.work import Work
from cellwright.tasks import Context

CAPACITY_READS = (
    *LOAD_READS,
    *TIME_READS,
    "input.machines:magazine_slots",
    "input.operations:slots",
    "input.tools",
    "input.tooling",
)
CAPACITY_SETTINGS = (*TIME_SETTINGS, "selection.share_tools", "time_unit")


def runs(frame: pl.DataFrame, *columns: str) -> Ints:
    """Numbers the runs of rows that agree in these columns."""
    starts = frame.select(pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in columns))
    return np.cumsum(starts.to_series().to_numpy(), dtype=np.int64) - 1


def workable(machines: pl.DataFrame) -> pl.Expr:
    """The rows of `step_loads` that these machines (machine, usable) could take on, given enough units."""
    machine, stopped = pl.col("machine"), machines.filter(pl.col("usable") == 0)["machine"]
    able = machine.is_in(machines["machine"].implode()) & ~(machine.is_in(stopped.implode()) & (pl.col("time") > 0))
    return able.fill_null(False)


def work_of(loads: pl.DataFrame, labels: list[str], machines: list[str], operations: list[str]) -> Work:
    """Rows of `step_loads`, all on these machines, as arrays. `labels` are the periods."""
    return Work(
        job=runs(loads, "period", *STEP),
        period=numbers(loads["period"], labels),
        place=numbers(loads["machine"], machines),
        operation=numbers(loads["operation"], operations),
        time=loads["time"].to_numpy().astype(float),
        periods=len(labels),
        places=len(machines),
    )


def capacity_problem(
    context: Context,
    options: pl.DataFrame,
    limits: pl.DataFrame,
    known: pl.DataFrame,
    more_operations: Iterable[str] = (),
) -> CapacityProblem:
    """The problem for the machines of `limits` (machine, price, owned, max_units, least, most, pinned), in order.

    `options` is `step_options`; ways to do a step on any other machine are left out. `known` is a user's loading.
    """
    names = limits["machine"].to_list()
    operations = list(dict.fromkeys([*options["operation"].unique(maintain_order=True), *more_operations]))
    loads, labels = step_loads(context), periods(context)
    possible = options.filter(pl.col("machine").is_in(names))
    able = (
        possible.select("machine", number=numbers(possible["operation"], operations)).group_by("machine").agg("number")
    )
    machines = with_catalogue(context, with_usable_time(context, limits), "magazine_slots")
    machines = machines.join(able, on="machine", how="left", maintain_order="left")
    needs, tools = _tooling(context, operations)
    return CapacityProblem(
        machines=tuple(map(_machine, machines.iter_rows(named=True), by_unit_number(known, names, operations))),
        operations=needs,
        tools=tools,
        share_tools=context.settings.selection.share_tools,
        work=work_of(loads.filter(workable(machines)), labels, names, operations),
        periods=tuple(labels),
        time_unit=context.settings.time_unit,
        dead_ends=_dead_ends(loads, machines),
    )


def by_unit_number(
    loading: pl.DataFrame, machines: list[str], operations: list[str]
) -> list[dict[int, frozenset[int]]]:
    """For each machine, the operations on its units by their numbers. Names that are not in the plant are left out."""
    units: dict[str, dict[int, frozenset[int]]] = {machine: {} for machine in machines}
    for unit, loaded in _by_unit(loading.filter(pl.col("operation").is_in(operations)), operations).iter_rows():
        machine, _, number = (unit, "#", "1") if unit in units else unit.rpartition("#")
        if machine in units and number.isdecimal():
            units[machine][int(number)] = frozenset(loaded)
    return list(units.values())


def alike_units(
    units: pl.DataFrame, loading: pl.DataFrame, machines: list[str], operations: list[str]
) -> tuple[Plan, list[list[str]]]:
    """The groups of units that are loaded alike, and the units of each."""
    numbered = units.select("unit", machine=numbers(units["machine"], machines))
    loaded = numbered.join(_by_unit(loading, operations), on="unit", how="left", maintain_order="left")
    alike = loaded.group_by("machine", "operations", maintain_order=True).agg("unit")
    plan = tuple(
        Group(machine, len(its), frozenset(held or ()), listing(its)) for machine, held, its in alike.iter_rows()
    )
    return plan, alike["unit"].to_list()


def assignment_table(problem: CapacityProblem, plan: Plan) -> pl.DataFrame:
    """(unit, machine, operation) for each operation on each unit of the plan."""
    rows = [
        (unit, problem.machines[group.machine].name, sorted(group.operations))
        for unit, group in named_units(problem, plan)
    ]
    table = pl.DataFrame(rows, {"unit": pl.String, "machine": pl.String, "operation": pl.List(pl.Int64)}, orient="row")
    table = table.explode("operation").drop_nulls()
    names = pl.Series([operation.name for operation in problem.operations], dtype=pl.String)
    return table.with_columns(operation=names.gather(table["operation"]))


def named_units(problem: CapacityProblem, plan: Plan) -> list[tuple[str, Group]]:
    """Each unit's name and group."""
    so_far: Counter[int] = Counter()
    named = []
    for group in plan:
        name, first = problem.machines[group.machine].name, so_far[group.machine] + 1
        named += [(unit_name(name, number), group) for number in range(first, first + group.count)]
        so_far[group.machine] += group.count
    return named


def _dead_ends(loads: pl.DataFrame, machines: pl.DataFrame) -> tuple[Violation, ...]:
    """Operations that no machine can do, and work whose only machines have no time at all."""
    loads = loads.with_columns(workable=workable(machines))
    if loads["workable"].all():
        return ()
    stuck = loads.filter(~pl.col("workable").any().over("period", *STEP))
    cure = "No machine can do {0}. Add a row for {0} to capabilities, or name a machine in its rows of routings."
    orphans = in_order(stuck.filter(pl.col("machine").is_null())["operation"])
    violations = [Violation("capability", name, 1, cure.format(name)) for name in orphans]
    times = stuck.unique(["period", *STEP], keep="first", maintain_order=True).group_by("machine", "period")
    peaks = times.agg(pl.col("time").sort().sum()).group_by("machine").agg(pl.max("time"))
    stopped = machines.join(peaks, on="machine", maintain_order="left")
    for name, time, utilization, least in stopped.select("machine", "time", "utilization", "least").iter_rows():
        needed = math.ceil(time / utilization / max(least, 1))
        cure = f"{name} has work, and no time for it. Set machines.capacity of {name} to {figure(needed)}."
        violations.append(Violation("capacity", name, time, cure))
    return tuple(violations)


def _by_unit(loading: pl.DataFrame, operations: list[str]) -> pl.DataFrame:
    numbered = loading.select("unit", operations=numbers(loading["operation"], operations))
    return numbered.group_by("unit", maintain_order=True).agg(pl.col("operations").sort())


def _machine(row: dict[str, Any], known: dict[int, frozenset[int]]) -> Machine:
    return Machine(
        name=row["machine"],
        capacity=row["capacity"],
        utilization=row["utilization"],
        slots=_limit(row["magazine_slots"]),
        price=row["price"],
        owned=row["owned"],
        max_units=_limit(row["max_units"]),
        least=row["least"],
        most=_limit(row["most"]),
        operations=frozenset(row["number"] or ()),
        pinned=row["pinned"],
        known=known,
    )


def _limit(value: float | None) -> float:
    return math.inf if value is None else value


def _tooling(context: Context, operations: list[str]) -> tuple[tuple[Operation, ...], tuple[Tool, ...]]:
    tooling = context["input.tooling"].filter(pl.col("operation").is_in(operations))
    used = tooling.select("tool").unique(maintain_order=True)
    used = used.join(context["input.tools"], on="tool", how="left", maintain_order="left")
    if unsized := used.filter(pl.col("slots").is_null())["tool"].to_list():
        context.assume("tools.slots", f"A tool without slots takes one: {listing(unsized)}.")
    stock = used.select("tool", pl.col("slots").fill_null(1), "available")
    tools = tuple(Tool(name, slots, _limit(available)) for name, slots, available in stock.iter_rows())
    needs: dict[str, list[tuple[int, int]]] = {}
    numbered = tooling.select(
        "operation", pl.col("count").fill_null(1), tool=numbers(tooling["tool"], used["tool"].to_list())
    )
    for operation, count, tool in numbered.iter_rows():
        needs.setdefault(operation, []).append((tool, count))
    slots = dict(context["input.operations"].select("operation", "slots").drop_nulls().iter_rows())
    return tuple(Operation(name, slots.get(name, 0), tuple(needs.get(name, ()))) for name in operations), tools
