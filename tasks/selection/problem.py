"""The plant's tables as selection, loading and risks see them."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import polars as pl

from cellwright.factory.arrays import Floats, Ints, floats, ints, numbers
from cellwright.factory.demand import LOAD_READS, LOT_STEP, periods, step_loads
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS, capacity_cure, with_catalogue
from cellwright.factory.scaled_time import scaled_loads, time_scales, with_longest_time
from cellwright.factory.steps import step_options
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation
from cellwright.schemas.names import in_order, listing, unit_name
from cellwright.solvers.capacity.problem import CapacityProblem, Machine, Operation, Sharing, Tool, UnitGroup, UnitPlan
from cellwright.solvers.capacity.sharing import share_work
from cellwright.solvers.capacity.work import Work
from cellwright.tasks import Context

# What a stage must declare to call `capacity_problem`.
READS = (
    *LOAD_READS,
    *TIME_READS,
    "input.machines:magazine_slots",
    "input.operations:slots",
    "input.tools",
    "input.tooling",
)
SETTINGS = (*TIME_SETTINGS, "selection.share_tools", "time_unit")


def runs(frame: pl.DataFrame, columns: list[str]) -> Ints:
    """Numbers the runs of rows that agree in these columns."""
    return ints(frame.select(pl.struct(columns).rle_id()).to_series())


def work_of(loads: pl.DataFrame, labels: list[str], machines: list[str], operations: list[str]) -> Work:
    """Rows of `step_loads`, all on these machines, as arrays. `labels` are the periods."""
    return Work(
        job=runs(loads, LOT_STEP),
        period=numbers(loads["period"], labels),
        resource=numbers(loads["machine"], machines),
        operation=numbers(loads["operation"], operations),
        time=floats(loads["time"]),
        periods=len(labels),
        resources=len(machines),
    )


def capacity_problem(
    context: PlantView, limits: pl.DataFrame, known: pl.DataFrame, more_operations: Iterable[str] = ()
) -> tuple[CapacityProblem, Ints]:
    """The problem for the machines of `limits`, in order, and the row of `step_loads` behind each row of its work.

    The other columns of `limits` are fields of `Machine`. Ways to do a step on any other machine are left out.
    `known` is a user's loading.
    """
    options, loads, labels = step_options(context), scaled_loads(context, limits), periods(context)
    names = limits["machine"].to_list()
    operations = list(dict.fromkeys([*options["operation"].unique(maintain_order=True), *more_operations]))
    numbered = options.select("machine", operation=numbers(options["operation"], operations))
    able = dict(numbered.group_by("machine").agg("operation").iter_rows())
    table = with_catalogue(context, with_longest_time(context, limits), "magazine_slots")
    fields = table.select(*limits.columns, "usable", slots="magazine_slots").rename({"machine": "name"})
    regular = (pl.col("usable") / pl.col("with_overtime")).fill_nan(1.0)
    by_period = time_scales(context, limits).group_by("machine").agg("scale", regular=regular)
    times: dict[str, Any] = {
        name: {"scale": tuple(scale), "regular": tuple(share)} for name, scale, share in by_period.iter_rows()
    }
    machines = tuple(
        Machine(**row, **times.get(row["name"], {}), operations=frozenset(able.get(row["name"], ())), known=loaded)
        for row, loaded in zip(_stated(fields), by_unit(known, names, operations), strict=True)
    )
    possible = loads["possible"]
    problem = CapacityProblem(
        machines,
        *_tooling(context, operations),
        operation_names=operations,
        share_tools=context.settings.selection.share_tools,
        work=work_of(loads.filter(possible), labels, names, operations),
        periods=tuple(labels),
        time_unit=context.settings.time_unit,
        dead_ends=() if possible.all() else _dead_ends(context, loads, table),
    )
    return problem, ints(possible.arg_true())


def with_times_of(context: Context, problem: CapacityProblem, rows: Ints) -> CapacityProblem:
    """The problem of `capacity_problem`, with the times that these rows of `step_loads` have in another context."""
    work = problem.work
    time = floats(step_loads(context)["time"])[rows] * problem.scale[work.period, work.resource]
    return replace(problem, work=replace(work, time=time))


def by_period(problem: CapacityProblem, **columns: Floats) -> pl.DataFrame:
    """(period, machine) and these columns, which are arrays by period and machine."""
    periods, machines = (
        pl.Series("period", problem.periods, pl.String),
        pl.Series("machine", problem.names[0], pl.String),
    )
    keys = periods.to_frame().join(machines.to_frame(), how="cross", maintain_order="left_right")
    return keys.with_columns(**{name: values.ravel() for name, values in columns.items()})


def work_shares(
    problem: CapacityProblem,
    rows: Ints,
    units: pl.DataFrame,
    loading: pl.DataFrame,
    share: Callable[[CapacityProblem, UnitPlan], Sharing] = share_work,
) -> pl.DataFrame:
    """(row, unit, share): how units that are loaded so can share the rows of `step_loads`, for the check to add up."""
    plan, members = alike_units(units, loading, *problem.names)
    sharing, first_unit = share(problem, plan), pl.Series([its[0] for its in members], dtype=pl.String)
    return pl.DataFrame({"row": rows[sharing.row], "unit": first_unit.gather(sharing.group), "share": sharing.share})


def by_unit(loading: pl.DataFrame, machines: list[str], operations: list[str]) -> list[dict[int, frozenset[int]]]:
    """For each machine, the operations on its units by their numbers. Names that are not in the plant are left out."""
    units: dict[str, dict[int, frozenset[int]]] = {machine: {} for machine in machines}
    for unit, loaded in _operation_lists(loading.filter(pl.col("operation").is_in(operations)), operations).iter_rows():
        machine, _, number = (unit, "#", "1") if unit in units else unit.rpartition("#")
        if machine in units and number.isdecimal():
            units[machine][int(number)] = frozenset(loaded)
    return list(units.values())


def alike_units(
    units: pl.DataFrame, loading: pl.DataFrame, machines: list[str], operations: list[str]
) -> tuple[UnitPlan, list[list[str]]]:
    """The groups of units that are loaded alike, and the units of each."""
    numbered = units.select("unit", machine=numbers(units["machine"], machines))
    loaded = numbered.join(_operation_lists(loading, operations), on="unit", how="left", maintain_order="left")
    alike = loaded.group_by("machine", "operations", maintain_order=True).agg("unit")
    plan = tuple(UnitGroup(machine, len(its), frozenset(held or ())) for machine, held, its in alike.iter_rows())
    return plan, alike["unit"].to_list()


def plan_tables(problem: CapacityProblem, plan: UnitPlan) -> tuple[pl.DataFrame, pl.DataFrame]:
    """(unit, machine) for each unit of the plan, and (unit, machine, operation) for each operation on each."""
    (machines, operations), so_far = problem.names, Counter[str]()
    rows = []
    for group in plan:
        name, loaded = machines[group.machine], sorted(group.operations)
        rows += [(unit_name(name, so_far[name] + number + 1), name, loaded) for number in range(group.count)]
        so_far[name] += group.count
    units = pl.DataFrame(rows, {"unit": pl.String, "machine": pl.String, "operation": pl.List(pl.Int64)}, orient="row")
    loading = units.explode("operation").drop_nulls()
    loading = loading.with_columns(operation=pl.Series(operations, dtype=pl.String).gather(loading["operation"]))
    return units.drop("operation"), loading


def _dead_ends(context: PlantView, loads: pl.DataFrame, machines: pl.DataFrame) -> tuple[Violation, ...]:
    """Operations that no machine can do, and work whose only machines have no time in its period."""
    stuck = loads.filter(~pl.col("possible").any().over(LOT_STEP))
    cure = "No machine can do {0}. Add a row for {0} to capabilities, or name a machine in its rows of routings."
    orphans = in_order(stuck.filter(pl.col("machine").is_null())["operation"])
    violations = [Violation("capability", name, 1, cure.format(name)) for name in orphans]
    # With time for the longest step that has a setup, no batch is divided, and so none gets more setups.
    time, firsts = pl.col("time"), stuck.unique(LOT_STEP, keep="first", maintain_order=True)
    sums = firsts.group_by("machine", "period", maintain_order=True).agg(
        time.sort().sum(), longest=time.filter(pl.col("setup_time") > 0).max()
    )
    stopped = machines.select("machine", "least").join(sums, on="machine", maintain_order="left_right")
    stopped = stopped.with_columns(needed=pl.max_horizontal(time / pl.col("least").clip(1), "longest"))
    for (name,), rows in stopped.partition_by("machine", as_dict=True).items():
        cure = f"{name} has work, and no time for it. Set {capacity_cure(context, rows)}."
        violations.append(Violation("capacity", str(name), max(rows["time"]), cure))
    return tuple(violations)


def _operation_lists(loading: pl.DataFrame, operations: list[str]) -> pl.DataFrame:
    """(unit, operations): the numbers of each unit's operations, in order."""
    numbered = loading.select("unit", operations=numbers(loading["operation"], operations))
    return numbered.group_by("unit", maintain_order=True).agg(pl.col("operations").sort())


def _stated(table: pl.DataFrame) -> list[dict[str, Any]]:
    """The rows without their nulls, so that a field's default stands for what the plant does not state."""
    return [{column: value for column, value in row.items() if value is not None} for row in table.to_dicts()]


def _tooling(context: PlantView, operations: list[str]) -> tuple[tuple[Operation, ...], tuple[Tool, ...]]:
    """What each of these operations needs, and the tools among that."""
    tooling = context["input.tooling"].filter(pl.col("operation").is_in(operations))
    used = tooling.select("tool").unique(maintain_order=True)
    used = used.join(context["input.tools"], on="tool", how="left", maintain_order="left")
    if unsized := used.filter(pl.col("slots").is_null())["tool"].to_list():
        context.assume("tools.slots", f"A tool without slots takes one: {listing(unsized)}.")
    tools = tuple(Tool(**row) for row in _stated(used.drop("tool")))
    needs: dict[str, list[tuple[int, int]]] = {}
    for operation, tool, count in tooling.with_columns(tool=numbers(tooling["tool"], used["tool"])).iter_rows():
        needs.setdefault(operation, []).append((tool, count or 1))
    slots = dict(context["input.operations"].select("operation", "slots").drop_nulls().iter_rows())
    tooled = {name: Operation(slots.get(name, 0), tuple(needs.get(name, ()))) for name in (*slots, *needs)}
    needs_nothing = Operation(0, ())
    return tuple(tooled.get(name, needs_nothing) for name in operations), tools
