"""Turns tables into the solvers' numbered problem, and a plan back into tables."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellwright.factory.arrays import Floats, Ints, floats, ints, numbers
from cellwright.factory.demand import LOT, LOT_STEP, periods
from cellwright.factory.scaled_time import scaled_loads, with_longest_time
from cellwright.factory.steps import STEP, loaded_options, part_weights
from cellwright.factory.trips import ENDS, chart_moves, step_moves
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import listing, rank, sort_rows
from cellwright.schemas.results.cells import SHARED
from cellwright.solvers.cells.problem import (
    FREE,
    CellLimits,
    CellsMoves,
    CellsOptions,
    CellsPlan,
    CellsProblem,
    Objective,
    by_first_unit,
)
from cellwright.tasks import Context


class CellsPins(NamedTuple):
    """What is already decided. An allocation row without a quantity only limits its step to the units listed."""

    cells: pl.DataFrame
    families: pl.DataFrame
    allocation: pl.DataFrame


class CellsNumbering:
    """Rows of `_units`, `_steps` and `_options` carry their numbers in columns ending in `_no`."""

    def __init__(self, context: Context, pins: CellsPins) -> None:
        self._context, self._pins, self._parts = context, pins, part_weights(context)
        self._periods = pl.Series("period", periods(context), pl.String)
        self._names = pl.concat([pins.cells["cell"], pins.families["cell"]]).unique(maintain_order=True)
        self._units = _grouped(context, pins.allocation["unit"])
        groups = self._units.select("unit", "machine", "group_no")
        loaded = loaded_options(context).select(*STEP, "unit")
        loaded = loaded.join(groups.unique("group_no", keep="first"), on="unit", maintain_order="left")
        listed = pins.allocation.select(*STEP, "unit").unique(maintain_order=True).join(groups, on="unit")
        options = pl.concat([loaded.with_columns(loaded=True), listed.with_columns(loaded=False)])
        options = options.unique([*STEP, "group_no"], keep="first", maintain_order=True)
        steps = options.select(STEP).unique(maintain_order=True)
        steps = steps.with_columns(part_no=numbers(steps["part"], self._parts["part"]))
        self._steps = steps.sort("part_no", maintain_order=True).with_row_index("step_no")
        self._options = options.join(self._steps, on=STEP).sort("step_no", "group_no").with_row_index("option_no")

    def problem(self, objective: Objective, positions: pl.DataFrame) -> CellsProblem:
        """`positions` (period, part, step, position) are those of the round before, and empty in a first pass."""
        settings, units = self._context.settings.cells, self._units
        groups = units.unique("group_no", keep="first").sort("group_no")
        able = np.zeros((self._parts.height, groups.height), bool)
        able[tuple(self._options.filter("loaded").select("part_no", "group_no").to_numpy().T)] = True
        quantity, next_step, trips, deliveries = self._routes(positions)
        previous = self._context["previous.cells"]
        return CellsProblem(
            objective,
            CellLimits(settings.count, settings.max_count, settings.max_size),
            ints(units["group_no"]),
            ints(rank(groups["machine"])),
            floats(groups["usable"]),
            floats(self._parts["weight"]),
            able,
            ints(self._steps["part_no"]),
            quantity,
            next_step,
            trips,
            deliveries,
            self._numbered_options(quantity),
            self._links(),
            *self._pinned(),
            ints(rank(_cell_of(units, previous, "unit"))) if len(positions) and len(previous) else None,
        )

    def tables(
        self, problem: CellsProblem, plan: CellsPlan, shared: int | None = None
    ) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """(cells, families, allocation). New cells are named C1, C2, ... in the order of their first units.

        Only efficacy decides the families; under the other objectives their cells are null. `shared` is the number of
        the cell that stands for the shared units, if the pins do not name it.
        """
        names = dict(enumerate(self._names)) | ({} if shared is None else {shared: SHARED})
        unused = (name for number in count(1) if (name := f"C{number}") not in self._names)
        names |= {number: next(unused) for number in by_first_unit(plan.cell).tolist() if number not in names}
        cells = self._units.select("unit", "machine", cell=pl.Series([names[number] for number in plan.cell.tolist()]))
        decided = plan.home.tolist() if problem.objective == "efficacy" else [FREE] * problem.parts
        homes = pl.Series(list(map(names.get, decided)), dtype=pl.String)
        work = plan.work
        keys = (work.period * problem.steps + work.step) * problem.units + work.unit
        _, first, row = np.unique(keys, return_index=True, return_inverse=True)
        pieces = np.bincount(row, work.share * problem.quantity[work.period, work.step])
        allocation = self._steps[work.step[first]].select(
            *STEP,
            period=self._periods[work.period[first]],
            unit=self._units["unit"][work.unit[first]],
            quantity=pl.Series(pieces, dtype=pl.Float64).round_sig_figs(12),
        )
        return cells, self._parts.select("part", cell=homes), allocation

    def _routes(self, positions: pl.DataFrame) -> tuple[Floats, Ints, Floats, CellsMoves]:
        """[period, step]: the pieces that enter, the next step, and the trips to it; and the deliveries.

        A trip through the doors is none between cells.
        """
        trips = pl.col("trips") * (pl.col("trips_out") == 0)
        moves = step_moves(self._context).select(*LOT_STEP, "position", "quantity", trips)
        moves = moves.update(positions, on=LOT_STEP) if len(positions) else moves
        deliveries = self._deliveries(moves)
        moves = moves.join(self._steps, on=STEP)
        lot = numbers(moves["period"], self._periods) * self._parts.height + ints(moves["part_no"])
        moves = moves.drop(STEP).with_columns(lot=lot).sort("lot", "position", "step_no")
        moves = moves.with_columns(next_no=pl.col("step_no").cast(pl.Int64).shift(-1))
        onward = moves.filter(pl.col("lot") == pl.col("lot").shift(-1))
        quantity, next_step = (
            self._matrix(moves, "step_no", "quantity"),
            self._matrix(onward, "step_no", "next_no", FREE),
        )
        return quantity, next_step, self._matrix(onward, "step_no", "trips"), deliveries

    def _deliveries(self, moves: pl.DataFrame) -> CellsMoves:
        """The trips out of a component's last step are shared among its assemblies by their pieces."""
        sent = self._context["deliveries"].rename({"step": "consuming", "quantity": "pieces"})
        last = moves.join(sent, on=LOT, how="semi").filter(pl.col("position") == pl.max("position").over(LOT))
        sent = sent.join(last.drop("quantity"), on=LOT, maintain_order="left")
        takers = self._steps.select(product="part", consuming="step", onward="step_no")
        for table, key in ((self._context["demand"]["period", "part", "quantity"], LOT), (self._steps, STEP)):
            sent = sent.join(table, on=key, maintain_order="left")
        sent = sent.join(takers, on=["product", "consuming"], maintain_order="left")
        trips = floats(sent["trips"] * sent["pieces"] / sent["quantity"])
        return CellsMoves(numbers(sent["period"], self._periods), ints(sent["step_no"]), ints(sent["onward"]), trips)

    def _links(self) -> Floats:
        """[unit, unit]: Jaccard similarity, or without parts the from-to chart's trips either way."""
        units = self._units["unit"]
        if len(self._parts):
            first, second, value = self._context["dissimilarity"].select("unit_a", "unit_b", "jaccard")
        else:
            between_units = pl.all_horizontal(pl.col(ENDS).is_in(units.implode()))
            chart = chart_moves(self._context).filter(between_units, pl.col("origin") != pl.col("destination"))
            first, second, value = chart.select(*ENDS, "weight")
        links = np.zeros((len(units), len(units)))
        links[numbers(first, units), numbers(second, units)] = floats(value)
        return links + links.T

    def _numbered_options(self, quantity: Floats) -> CellsOptions:
        """An option is open where the pins list it without a quantity, or leave its step alone and it has time."""
        options, step = self._options, ints(self._options["step_no"])
        loads = scaled_loads(self._context, options).select(*LOT_STEP, "machine", "time", "possible")
        loads = loads.join(options, on=[*STEP, "machine"])
        time = self._matrix(loads, "option_no", "time")
        listed = self._pins.allocation.join(options, on=[*STEP, "unit"]).with_columns(yes=True)
        pieces = self._matrix(listed.drop_nulls("quantity"), "option_no", "quantity")
        pinned = np.divide(pieces, quantity[:, step], out=pieces, where=pieces > 0)
        sharing = self._matrix(listed.filter(pl.col("quantity").is_null()), "option_no", "yes", False)
        left_alone = ((quantity > 0) & ~self._matrix(listed, "step_no", "yes", False))[:, step]
        able = options["loaded"].to_numpy() & self._matrix(loads, "option_no", "possible", True)
        return CellsOptions(step, ints(options["group_no"]), time, pinned, sharing | (left_alone & able))

    def _pinned(self) -> tuple[Ints, Ints]:
        """The pinned cell of each unit, and of each part."""
        pins, units = self._pins, self._units
        bare = set(pins.families["cell"]) - set(pins.cells["cell"])
        if len(bare) > units.height - pins.cells.height:
            cause = f"given/families names cells for which no unit is left: {listing(bare)}."
            raise InputError(f"{cause} Name other cells.")
        cells, homes = _cell_of(units, pins.cells, "unit"), _cell_of(self._parts, pins.families, "part")
        return numbers(cells, self._names), numbers(homes, self._names)

    def _matrix(self, rows: pl.DataFrame, column: str, value: str, blank: Any = 0.0) -> NDArray[Any]:
        """[period, `step_no` or `option_no`] of `value`."""
        matrix = np.full((len(self._periods), len(self._steps if column == "step_no" else self._options)), blank)
        matrix[numbers(rows["period"], self._periods), rows[column].to_numpy()] = rows[value].to_numpy()
        return matrix


def _grouped(context: Context, singled_out: pl.Series) -> pl.DataFrame:
    """The units with `usable` and `group_no`, in the order of machines. A unit that the user names is its own group."""
    units = context["units"]
    units = with_longest_time(context, units) if len(context["input.routings"]) else units.with_columns(usable=np.inf)
    operations = context["loading"].group_by("unit").agg(pl.col("operation").sort())
    alone = pl.when(pl.col("unit").is_in(singled_out.implode())).then("unit").alias("alone")
    alike = sort_rows(units.join(operations, on="unit", how="left").with_columns(alone), ["machine", "unit"])
    groups = alike.group_by("machine", "operation", "alone", maintain_order=True).agg("unit").with_row_index("group_no")
    return units.join(groups.select("unit", "group_no").explode("unit"), on="unit", maintain_order="left")


def _cell_of(members: pl.DataFrame, plan: pl.DataFrame, key: str) -> pl.Series:
    return members.select(key).join(plan, on=key, how="left", maintain_order="left")["cell"]
