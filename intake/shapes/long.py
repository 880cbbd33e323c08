"""A row for each record, as our own tables have."""

from dataclasses import replace

import polars as pl

from cellwright.intake.auxiliary import (
    AUXILIARY_COLUMNS,
    at_efficiency,
    with_capacity,
    with_scrap,
    with_sides,
    without_by_products,
)
from cellwright.intake.block import Header, TableBlock
from cellwright.intake.fields import read_columns
from cellwright.intake.grid import ROW
from cellwright.intake.headers import Assignment, Match, assign
from cellwright.intake.request import Fields, Request, TextField
from cellwright.intake.tentative import put_columns_on_trial, warn_of_open_meanings
from cellwright.intake.text import key
from cellwright.intake.units import parse_unit
from cellwright.intake.unread import order_header, warn_of_repeated_orders
from cellwright.intake.values import ZERO_IS_BLANK, typed
from cellwright.intake.versions import VARIANT, settle_versions
from cellwright.intake.vocabulary import LESS_USUAL, LIKELY, OWN
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.names import listing
from cellwright.schemas.table import Column


def _with_zero(column: Column) -> Column:
    return replace(column, strictly=False) if column.name in ZERO_IS_BLANK else column


def _optional(table: str, *names: str) -> tuple[Column, ...]:
    """Another table's columns, as this one may carry them."""
    columns = (column for column in PLANT_TABLES[f"input.{table}"].columns if column.name in names)
    return tuple(replace(_with_zero(c), required=False) for c in columns)


_CARRIED_DEMAND = _optional("demand", "quantity", "period")
# The columns of `demand` and `parts` that another table may carry.
CARRIED_COLUMNS = {
    "routings": (*_CARRIED_DEMAND, *_optional("parts", "batch_size", "step_order")),
    "parts": _CARRIED_DEMAND,
    "demand": _optional("parts", "batch_size", "unit_load"),
}
# The columns of `machines` that may stand beside a from-to chart.
SIZES_BESIDE_CHART = _optional("machines", "area")
# The batch sizes that hold for one step, while `batch_size` is still the part's.
STEP_BATCH = "step_batch_size"
# In most ERPs `Operation` is the step's number. It is taken so if most of this many cells start with a digit.
_OPERATION_CELLS = 20
# In so few rows, a column that differs in each may still name versions.
_FEW_ROWS = 3


def read(request: Request, block: TableBlock) -> pl.DataFrame:
    """The block's rows as a typed frame with ROW. Raises `InputError` if a column is missing or in doubt."""
    # In a list of moves, an area would belong to neither end.
    request = replace(request, carried=()) if request.subject == "flows" else request
    assignment = assignment_of(request, block)
    put_columns_on_trial(request, assignment)
    year, versions = _year_beside_period(assignment), _version_headers(assignment)
    fields, body = read_columns(request, assignment, missing_columns(request, assignment))
    if year:
        fields["period"] = _with_year(request, fields["period"], body[year])
    if versions[1:]:
        joined = body.select(pl.concat_str([h.letter for h in versions], separator=" ", ignore_nulls=True)).to_series()
        fields[VARIANT.name] = replace(fields[VARIANT.name], header=" and ".join(map(str, versions)), cells=joined)
    frame = typed(request, [fields])
    warn_of_open_meanings(request, fields, frame)
    if request.subject in ("routings", "bom"):
        version = assignment.found.get(VARIANT.name)
        varying = [header for header in versions if body[header.letter].n_unique() > 1] or versions
        frame = settle_versions(request, frame, varying, loosely_named=version is not None and version.rank == LIKELY)
    if request.subject == "routings":
        if "quantity" in fields and (
            orders := order_header([h for h in assignment.unused if not request.ignores(h.text)])
        ):
            request.note(f"A quantity counts once for each {orders}.", "quantity")
            frame = frame.join(body.select(ROW, order=orders.letter), on=ROW, how="left", maintain_order="left")
        if "batch_size" in frame.columns:
            frame = _with_batch_sizes(request, frame, assignment.found.get("batch_size"))
        return _finish_routings(request, with_scrap(request, at_efficiency(request, frame)), fields)
    if request.subject == "demand":
        warn_of_repeated_orders(request, body, assignment.unused)
    if request.subject == "machines":
        return _finish_machines(request, frame, fields)
    return without_by_products(request, frame) if request.subject == "bom" else frame


def assignment_of(request: Request, block: TableBlock) -> Assignment:
    """Which of the block's headers hold the table's columns, those that it carries, and the auxiliary ones."""
    auxiliary = AUXILIARY_COLUMNS.get(request.subject, ())
    beside = {column.name for column in (*request.carried, *auxiliary)}
    columns = (_with_zero(column) for column in request.table.columns if column.name not in beside)
    # A bill's negative lines are by-products, which are left out after reading.
    own = (replace(c, least=None) if request.subject == "bom" else c for c in columns)
    optional = [column for column in auxiliary if column.name != "yield"]
    assignment = assign(request, block, (*own, *request.carried, *auxiliary), optional=optional)
    found = assignment.found
    stepless = request.subject == "routings" and "step" not in (*found, *request.source.columns)
    if stepless and {"operation", "machine"} <= set(found):
        operations = block.sample(found["operation"].header)[:_OPERATION_CELLS]
        if sum(cell[0].isdigit() for cell in operations) * 2 > len(operations):
            found["step"] = found.pop("operation")
    if request.subject == "machines" and "machine" not in (*found, *request.source.columns) and "department" in found:
        found["machine"] = found.pop("department")
    if "unit" in request.table.decision and "unit" not in found and "machine" in found:
        found["unit"] = found["machine"]
    # A date is a period of demand only beside a quantity.
    if "quantity" not in found and _CARRIED_DEMAND[0] in request.carried:
        found.pop("period", None)
        assignment.tied.pop("period", None)
    return assignment


def missing_columns(request: Request, assignment: Assignment) -> list[str]:
    """The columns that the table needs, and that neither a header nor `sources` gives."""
    constants = (name for name in request.source.columns if request.column_source(name).value is not None)
    present = {*assignment.found, *constants}
    if request.subject == "routings" and request.goes_without("step"):
        present.add("step")
    missing = [column.name for column in request.table.columns if column.required and column.name not in present]
    lacks_work = request.subject == "routings" and not {"machine", "operation"} & present
    return [*missing, "machine"] if lacks_work else missing


def _version_headers(assignment: Assignment) -> list[Header]:
    """The columns that name a version together, as a routing's number and its revision do. This settles their tie.

    A column that differs in every row numbers the rows, and is not read.
    """
    if not (found := assignment.found.get(VARIANT.name)):
        return []
    body, headers = assignment.block.body, assignment.tied.pop(VARIANT.name, [found.header])
    repeating = [
        h
        for h in headers
        if found.rank == OWN or body[h.letter].drop_nulls().is_duplicated().any() or body[h.letter].has_nulls()
    ]
    if repeating:
        assignment.found[VARIANT.name] = replace(found, header=repeating[0])
    elif body.height > _FEW_ROWS:
        del assignment.found[VARIANT.name]
    return repeating


def _finish_machines(request: Request, frame: pl.DataFrame, fields: Fields) -> pl.DataFrame:
    units = {name: parse_unit(field.unit, field.column, request.settings) for name, field in fields.items()}
    stated = {name for name, unit in units.items() if (unit and unit.name) or fields[name].units}
    capacity = units.get("capacity")
    return with_sides(request, with_capacity(request, frame, capacity.span if capacity else "", stated))


def _finish_routings(request: Request, frame: pl.DataFrame, fields: Fields) -> pl.DataFrame:
    """Number the steps if the file does not, warn of likely misreadings, and keep each part's own facts once."""
    if "step" not in fields:
        request.note("Each part's steps are numbered in row order.", "step")
        routes = [name for name in ("part", VARIANT.name, "order") if name in frame.columns]
        frame = frame.with_columns(step=pl.col(ROW).rank("dense").over(routes).cast(pl.String))
    steps = frame["step"].unique().drop_nulls()
    if len(steps) > 1 and not steps.str.contains(r"\d").any():
        request.warn("The steps have no numbers, so their order is alphabetical.", "step")
    if "batch_size" in fields and "run_time" in fields and fields["run_time"].per is None:
        hint = "If it is for a whole lot, set `per` under `sources`."
        request.warn(f"{fields['run_time'].header} is not divided by {fields['batch_size'].header}. {hint}", "run_time")
    for column in request.carried:
        if column.name in fields and column.name != "period":
            frame = _once_for_each_part(request, frame, column.name)
    return frame.drop("order", strict=False)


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


def _with_batch_sizes(request: Request, frame: pl.DataFrame, found: Match | None) -> pl.DataFrame:
    """The smallest batch size among a part's steps is the part's. Where they differ, each step also keeps its own.

    That is not so under a header such as `Max batch`: a batch must keep within the limits of all its steps.
    """
    size, header, told = pl.col("batch_size"), request.headers["batch_size"], request.source.batch_sizes
    if told == "of_steps":
        return frame.with_columns(size.alias(STEP_BATCH), batch_size=pl.lit(None, pl.Float64))
    smallest, of_parts = size.min().over("part"), told == "of_parts" or (found and found.rank == LESS_USUAL)
    if parts := frame.filter(size > smallest)["part"].drop_nulls().to_list():
        outcome, other = ("the smallest holds for all", "of_steps") if of_parts else ("each has its own", "of_parts")
        cure = f"If that is wrong, set sources.routings.batch_sizes to {other}."
        (request.warn if of_parts else request.note)(
            f"The steps of {listing(parts)} differ in {header}; {outcome}. {cure}", "batch_size"
        )
    own = [] if of_parts else [pl.when(size.n_unique().over("part") > 1).then(size).alias(STEP_BATCH)]
    return frame.with_columns(smallest, *own)


def _once_for_each_part(request: Request, frame: pl.DataFrame, name: str) -> pl.DataFrame:
    """What is said of a part, and repeated on each of its steps, counts once."""
    owner = ["part", *(column for column in ("period", "order") if name == "quantity" and column in frame.columns)]
    value = pl.col(name)
    for row, part in frame.filter(value != value.drop_nulls().first().over(owner)).select(ROW, "part").head(1).rows():
        request.suggest(columns={name: None})
        cure = f"If it is not the part's {name}, set sources.routings.columns.{name} to null."
        request.report(f"The steps of {part} differ in {name}.", cure, row, request.headers[name])
    is_first = value.is_not_null() & pl.struct(*owner, value.is_null()).is_first_distinct()
    return frame.with_columns(pl.when(is_first).then(value))
