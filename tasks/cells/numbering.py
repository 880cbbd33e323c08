"""Turns tables into the solvers' numbered problem, and a plan back into tables."""

from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellwright.checks.cells import Facts
from cellwright.factory.arrays import Floats, Ints, ints
from cellwright.factory.steps import STEP
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import listing, rank, sort_rows
from cellwright.solvers.cells.problem import FREE, CellsPlan, CellsProblem, Options, by_first_unit


@dataclass(frozen=True)
class Pins:
    """What is already decided. An allocation row without a quantity only limits its step to the units listed."""

    cells: pl.DataFrame
    families: pl.DataFrame
    allocation: pl.DataFrame


class Numbering:
    """Rows of `_units`, `_steps` and `_options` carry their numbers in columns ending in `_no`."""

    def __init__(self, facts: Facts, loading: pl.DataFrame, pins: Pins, periods: list[str]) -> None:
        self._facts, self._pins, self._periods = facts, pins, pl.Series("period", periods, pl.String)
        self._names = pl.concat([pins.cells["cell"], pins.families["cell"]]).unique(maintain_order=True)
        self._units = _grouped(facts.units, loading, pins.allocation["unit"])
        groups = self._units.select("unit", "machine", "group_no")
        loaded = facts.options.join(groups.unique("group_no", keep="first"), on="unit", maintain_order="left")
        listed = pins.allocation.select(*STEP, "unit").unique(maintain_order=True).join(groups, on="unit")
        options = pl.concat([loaded.with_columns(loaded=True), listed.with_columns(loaded=False)], how="diagonal")
        options = options.unique([*STEP, "group_no"], keep="first", maintain_order=True)
        steps = options.select(STEP).unique(maintain_order=True)
        steps = steps.with_columns(part_no=_numbers(steps["part"], facts.parts["part"]))
        self._steps = steps.sort("part_no", maintain_order=True).with_row_index("step_no")
        self._options = options.join(self._steps, on=STEP).sort("step_no", "group_no").with_row_index("option_no")

    def problem(self, previous_cells: pl.DataFrame) -> CellsProblem:
        facts, units = self._facts, self._units
        groups = units.unique("group_no", keep="first").sort("group_no")
        able = np.zeros((facts.parts.height, groups.height), bool)
        able[tuple(self._options.filter("loaded").select("part_no", "group_no").to_numpy().T)] = True
        moves = facts.moves.join(self._steps, on=STEP).drop(STEP)
        lot = _numbers(moves["period"], self._periods) * facts.parts.height + ints(moves["part_no"])
        moves = moves.with_columns(lot=lot).sort("lot", "position", "step_no")
        moves = moves.with_columns(next_no=pl.col("step_no").cast(pl.Int64).shift(-1))
        onward, steps = moves.filter(pl.col("lot") == pl.col("lot").shift(-1)), self._steps.height
        quantity = self._matrix(moves, "step_no", steps, "quantity")
        links = np.zeros((units.height, units.height))
        a, b = (_numbers(facts.links[end], units["unit"]) for end in ("unit_a", "unit_b"))
        np.add.at(links, (a, b), facts.links["value"].to_numpy())
        return CellsProblem(
            facts.objective,
            facts.limits,
            ints(units["group_no"]),
            ints(rank(groups["machine"])),
            groups["usable"].to_numpy(writable=True),
            facts.parts["weight"].to_numpy(writable=True),
            able,
            ints(self._steps["part_no"]),
            quantity,
            self._matrix(onward, "step_no", steps, "next_no", FREE),
            self._matrix(onward, "step_no", steps, "trips"),
            self._numbered_options(quantity),
            links + links.T,
            *self._pinned(),
            None if previous_cells.is_empty() else ints(rank(_cell_of(units, previous_cells, "unit"))),
        )

    def tables(self, problem: CellsProblem, plan: CellsPlan) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
        """(cells, homes, allocation). New cells are named C1, C2, ... in the order of their first units."""
        names = dict(enumerate(self._names))
        unused = (name for number in count(1) if (name := f"C{number}") not in self._names)
        names |= {number: next(unused) for number in by_first_unit(plan.cell).tolist() if number not in names}
        cells = self._units.select("unit", "machine", cell=pl.Series([names[number] for number in plan.cell.tolist()]))
        homes = [names.get(number) for number in plan.home.tolist()] if problem.objective == "efficacy" else None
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
        return (
            cells,
            self._facts.parts.select("part", cell=pl.lit(None) if homes is None else pl.Series(homes)),
            allocation,
        )

    def _numbered_options(self, quantity: Floats) -> Options:
        options, width, step = self._options, self._options.height, ints(self._options["step_no"])
        loads = self._facts.loads.join(options, on=[*STEP, "machine"])
        listed = self._pins.allocation.join(options, on=[*STEP, "unit"]).with_columns(yes=True)
        limited = self._matrix(listed, "step_no", self._steps.height, "yes", False)
        sharing = self._matrix(listed.filter(pl.col("quantity").is_null()), "option_no", width, "yes", False)
        pieces = self._matrix(listed.drop_nulls("quantity"), "option_no", width, "quantity")
        time = self._matrix(loads, "option_no", width, "time")
        has_time = options["unit"].is_in(self._units.filter(pl.col("usable") > 0)["unit"].implode()).to_numpy()
        return Options(
            step,
            ints(options["group_no"]),
            time,
            np.divide(pieces, quantity[:, step], out=pieces, where=pieces > 0),
            sharing | (((quantity > 0) & ~limited)[:, step] & options["loaded"].to_numpy() & (has_time | (time == 0))),
        )

    def _pinned(self) -> tuple[Ints, Ints]:
        pins, units = self._pins, self._units
        bare = set(pins.families["cell"]) - set(pins.cells["cell"])
        if len(bare) > units.height - pins.cells.height:
            raise InputError(
                f"given/families names cells for which no unit is left: {listing(bare)}. Name other cells."
            )
        cells, homes = _cell_of(units, pins.cells, "unit"), _cell_of(self._facts.parts, pins.families, "part")
        return _numbers(cells, self._names), _numbers(homes, self._names)

    def _matrix(self, rows: pl.DataFrame, column: str, width: int, value: str, blank: Any = 0.0) -> NDArray[Any]:
        """[period, column] of `value`."""
        matrix = np.full((len(self._periods), width), blank)
        matrix[_numbers(rows["period"], self._periods), rows[column].to_numpy()] = rows[value].to_numpy()
        return matrix


def _grouped(units: pl.DataFrame, loading: pl.DataFrame, singled_out: pl.Series) -> pl.DataFrame:
    """The units with `group_no`, which follows the order of machines. A unit that the user names is its own group."""
    operations = loading.group_by("unit").agg(pl.col("operation").sort())
    alone = pl.when(pl.col("unit").is_in(singled_out.implode())).then("unit").alias("alone")
    alike = sort_rows(units.join(operations, on="unit", how="left").with_columns(alone), ["machine", "unit"])
    groups = alike.group_by("machine", "operation", "alone", maintain_order=True).agg("unit").with_row_index("group_no")
    return units.join(groups.select("unit", "group_no").explode("unit"), on="unit", maintain_order="left")


def _cell_of(members: pl.DataFrame, plan: pl.DataFrame, key: str) -> pl.Series:
    return members.select(key).join(plan, on=key, how="left", maintain_order="left")["cell"]


def _numbers(names: pl.Series, known: pl.Series) -> Ints:
    return ints(names.cast(pl.Enum(known)).to_physical().cast(pl.Int64).fill_null(FREE))
