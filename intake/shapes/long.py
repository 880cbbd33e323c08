"""A row for each record, as our own tables have."""

from dataclasses import replace

import polars as pl

from cellwright.intake.block import TableBlock
from cellwright.intake.fields import read_columns
from cellwright.intake.grid import ROW
from cellwright.intake.headers import Assignment, assign
from cellwright.intake.request import Fields, Request, TextField
from cellwright.intake.text import key
from cellwright.intake.values import typed
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.table import Column


def _optional(table: str, *names: str) -> tuple[Column, ...]:
    return tuple(replace(c, required=False) for c in PLANT_TABLES[f"input.{table}"].columns if c.name in names)


_CARRIED_DEMAND = _optional("demand", "quantity", "period")
# The columns of `demand` and `parts` that another table may carry, where the plant lacks that table.
CARRIED_COLUMNS = {
    "routings": (*_CARRIED_DEMAND, *_optional("parts", "batch_size", "step_order")),
    "parts": _CARRIED_DEMAND,
    "demand": _optional("parts", "batch_size", "unit_load"),
}
# In most ERPs `Operation` is the step's number. It is taken so if most of this many cells start with a digit.
_OPERATION_CELLS = 20


def has_required_columns(request: Request, block: TableBlock) -> bool:
    """Whether the block's headers, with `sources`, give every column that the table needs."""
    return not _missing_columns(request, _assignment(request, block))


def read(request: Request, block: TableBlock) -> pl.DataFrame:
    """The block's rows as a typed frame with ROW. Raises `InputError` if a column is missing or in doubt."""
    assignment = _assignment(request, block)
    year = _year_beside_period(assignment)
    fields = read_columns(request, assignment, _missing_columns(request, assignment))
    if year:
        years = block.body.filter(pl.col(ROW).is_in(fields["period"].rows.implode()))[year]
        fields["period"] = _with_year(request, fields["period"], years)
    frame = typed(request, [fields])
    return _finish_routings(request, frame, fields) if request.subject == "routings" else frame


def _assignment(request: Request, block: TableBlock) -> Assignment:
    assignment = assign(request, block, (*request.table.columns, *request.carried))
    found = assignment.found
    stepless = request.subject == "routings" and "step" not in (*found, *request.source.columns)
    if stepless and {"operation", "machine"} <= set(found):
        operations = block.sample(found["operation"].header)[:_OPERATION_CELLS]
        if sum(cell[0].isdigit() for cell in operations) * 2 > len(operations):
            found["step"] = found.pop("operation")
    if "unit" in request.table.decision and "unit" not in found and "machine" in found:
        found["unit"] = found["machine"]
    # A date is a period of demand only beside a quantity.
    if "quantity" not in found and _CARRIED_DEMAND[0] in request.carried:
        found.pop("period", None)
        assignment.tied.pop("period", None)
    return assignment


def _missing_columns(request: Request, assignment: Assignment) -> list[str]:
    constants = (name for name in request.source.columns if request.column_source(name).value is not None)
    present = {*assignment.found, *constants}
    if request.subject == "routings" and request.goes_without("step"):
        present.add("step")
    missing = [column.name for column in request.table.columns if column.required and column.name not in present]
    lacks_work = request.subject == "routings" and not {"machine", "operation"} & present
    return [*missing, "machine"] if lacks_work else missing


def _finish_routings(request: Request, frame: pl.DataFrame, fields: Fields) -> pl.DataFrame:
    """Number the steps if the file does not, warn of likely misreadings, and keep each part's own facts once."""
    if "step" not in fields:
        request.note("Each part's steps are numbered in row order.", "step")
        frame = frame.with_columns(step=pl.col(ROW).rank("dense").over("part").cast(pl.String))
    steps = frame["step"].unique().drop_nulls()
    if len(steps) > 1 and not steps.str.contains(r"\d").any():
        request.warn("The steps have no numbers, so their order is alphabetical.", "step")
    if "batch_size" in fields and "run_time" in fields and fields["run_time"].per is None:
        hint = "If it is for a whole lot, set `per` under `sources`."
        request.warn(f"{fields['run_time'].header} is not divided by {fields['batch_size'].header}. {hint}", "run_time")
    for column in request.carried:
        if column.name in fields and column.name != "period":
            frame = _once_for_each_part(request, frame, column.name)
    return frame


def _year_beside_period(assignment: Assignment) -> str | None:
    """Where a Year and a Month (or Week, or Quarter) tie for the period, the two together are it.

    This settles the tie for the month, and gives the letter of the year's column.
    """
    headers = sorted(assignment.tied.get("period", ()), key=lambda header: key(header.text) == "year")
    if len(headers) != 2 or key(headers[1].text) != "year" or key(headers[0].text) not in ("month", "week", "quarter"):
        return None
    del assignment.tied["period"]
    assignment.found["period"] = replace(assignment.found["period"], header=headers[0])
    return headers[1].letter


def _with_year(request: Request, period: TextField, years: pl.Series) -> TextField:
    request.note(f"The period is Year and {period.header} together.", "period")
    year, rest = pl.lit(years), pl.lit(period.cells)
    named = rest.str.contains(r"^\D+$")
    label = pl.when(named).then(rest + " " + year).otherwise(year + "-" + rest.str.zfill(2))
    return replace(period, cells=pl.select(label).to_series())


def _once_for_each_part(request: Request, frame: pl.DataFrame, name: str) -> pl.DataFrame:
    """What is said of a part, and repeated on each of its steps, counts once."""
    owner = ["part", "period"] if name == "quantity" and "period" in frame.columns else ["part"]
    value = pl.col(name)
    for row, part in frame.filter(value != value.drop_nulls().first().over(owner)).select(ROW, "part").head(1).rows():
        request.suggest(columns={name: None})
        cure = f"If it is not the part's {name}, set sources.routings.columns.{name} to null."
        request.report(f"The steps of {part} differ in {name}.", cure, row, request.headers[name])
    is_first = value.is_not_null() & pl.struct(*owner, value.is_null()).is_first_distinct()
    return frame.with_columns(pl.when(is_first).then(value))
