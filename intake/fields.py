"""Gathers the cells of each assigned column, with the columns beside it that give its unit and base quantity.

`plan_column` decides where all that stands, `note_plans` tells the user, and `gather` fetches the cells.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from cellwright.intake.block import Header, TableBlock
from cellwright.intake.grid import ROW
from cellwright.intake.headers import Assignment, Match, report_doubts
from cellwright.intake.request import Fields, Request, TextField, constant
from cellwright.intake.rows import data_rows, passes_filter
from cellwright.intake.text import STORED, is_number, key, shown
from cellwright.intake.units import example_units, is_unit, parse_unit
from cellwright.intake.unread import report_unread, warn_of_shared_names, warn_of_void_rows
from cellwright.intake.vocabulary import (
    LIKELY,
    column_names,
    header_name,
    is_any_name,
    is_tentative,
    signs,
    unqualified,
)
from cellwright.schemas.errors import InputError
from cellwright.schemas.table import Column, label

# Surely meant as units of time, though their length is unknown.
_VAGUE_TIMES = ("shift", "shifts", "week", "weeks", "wk", "month", "months", "std", "tmu")
# A column of units beside a time may be that of the material.
_MATERIAL_UNITS = ("kg", "g", "t", "lb", "l", "m2", "m3", "ft", "set", "nos", "pc", "pair", "box")
BASE_QUANTITY = Column("base_quantity", "number", "The pieces that a time, or a line of a bill, is for.")
# The units that are offered where a header's is not understood.
_USUAL_UNITS = {"time": ("seconds", "minutes", "hours"), "length": ("mm", "cm", "m", "ft")}


@dataclass(frozen=True)
class ColumnPlan:
    """Where the values of one of our columns stand. `header` is None for a constant that `sources` gives.

    `unit` holds for the whole column, and `units` is a column with one for each row. `per` is the base quantity, the
    pieces that a time is for: a column, or a number as text. The cells of `prefix` go before the names.
    """

    column: Column
    header: Header | None
    unit: str = ""
    units: Header | None = None
    per: Header | str | None = None
    prefix: Header | None = None

    @property
    def headers(self) -> list[Header]:
        """All the user's columns that this one is read from."""
        return [header for header in (self.header, self.units, self.per, self.prefix) if isinstance(header, Header)]


def read_columns(request: Request, assignment: Assignment, missing: Sequence[str]) -> tuple[Fields, pl.DataFrame]:
    """The fields of a table with a row for each record, and the rows of the block that they come from.

    Raises `InputError` if a header is in doubt, or if any required columns are `missing`.
    """
    block, plans = assignment.block, _plan_columns(request, assignment, missing)
    ignored = note_plans(request, block, plans)
    numeric = {column.name for column in assignment.columns if column.kind != "text"}
    for name, found in assignment.found.items():
        if found.rank == LIKELY and name in numeric and request.column_source(name).column is None:
            request.warn(f"{shown(found.header.text)} is taken for {name}. If it is not, say so under `sources`.", name)
    asides = {"after", "variant", *(name for name in assignment.found if is_tentative(request.subject, name))}
    names = [plan for plan in plans if plan.column.name not in numeric | asides]
    keys = [plan for plan in names if plan.column.required]
    body = data_rows(request, block, _headers(plans), _headers(names), _headers(keys), base_quantities(plans))
    warn_of_void_rows(request, body, ignored)
    if (spacers := block.spacers(_headers(plans))) and not request.source.range:
        cure = "If it parts two tables, set `range` under `sources`."
        request.warn(f"Columns are read from both sides of the empty column {spacers[0].letter}. {cure}")
    for plan in names:
        if plan.header and plan.column.name == "machine":
            warn_of_shared_names(request, body, plan.header, ignored)
    if body.height and body[ROW][-1] == request.grid.cut_at:
        message = "The last row breaks off, with fewer cells than the others and no line end."
        raise request.place.unsettled(message, request.grid.cut_at)
    return gather(request, block, body, plans), body


def _headers(plans: Iterable[ColumnPlan]) -> list[Header]:
    return [plan.header for plan in plans if plan.header]


def base_quantities(plans: Iterable[ColumnPlan]) -> list[Header]:
    """The columns of base quantities that these plans read."""
    return [plan.per for plan in plans if isinstance(plan.per, Header)]


def _plan_columns(request: Request, assignment: Assignment, missing: Sequence[str]) -> list[ColumnPlan]:
    """A plan for each column that has a header or a constant. All problems are logged before this gives up."""
    free, plans, problems_before = assignment.unused, [], len(request.log.problems)
    for column in assignment.columns:
        if column.name in assignment.found or request.column_source(column.name).value is not None:
            with request.log.collecting():
                plans.append(plan_column(request, assignment.block, column, assignment.found.get(column.name), free))
    used = {header for plan in plans for header in plan.headers}
    report_doubts(request, assignment, missing, [header for header in free if header not in used])
    if not used and not missing:
        raise request.place.error("No column is read.", "Map one.")
    if len(request.log.problems) > problems_before:
        raise InputError([])
    return plans


def plan_column(
    request: Request, block: TableBlock, column: Column, found: Match | None, free: Sequence[Header]
) -> ColumnPlan:
    """How to read a column from the header that was `found` for it, or from its constant if none was.

    Its units and base quantities are sought under the `free` headers, which no column has taken. Raises `InputError`
    for a unit that does not suit the column.
    """
    header = found.header if found else None
    if column.kind == "text":
        prefix = request.column_source(column.name).prefix
        return ColumnPlan(column, header, prefix=block.require(request, prefix) if prefix else None)
    plan = ColumnPlan(column, header, found.unit if found else "")
    plan = replace(_with_unit(request, block, plan, free), per=_base_quantity(request, block, plan, free))
    if parse_unit(plan.unit, column, request.settings) is None:
        examples = example_units(column)
        entries = ({"column": str(header), "unit": unit} for unit in _USUAL_UNITS.get(column.measure or "", ()))
        # A unit that is understood and does not fit, such as pieces an hour for a capacity, shows another quantity.
        if not is_unit(plan.unit):
            request.log.ask(request.proposal(columns={column.name: entry}) for entry in entries)
        cure = f"Write {examples}, or give `unit` under sources.{request.subject}.columns.{column.name}."
        raise request.place.error(f"{shown(plan.unit)} is not a unit of {column.name}.", cure, block.row, str(header))
    return plan


def _with_unit(request: Request, block: TableBlock, plan: ColumnPlan, free: Sequence[Header]) -> ColumnPlan:
    """`unit` under `sources` is a unit or the header of a column of them. Without it, such a column is sought."""
    if not (written := request.column_source(plan.column.name).unit):
        return replace(plan, units=_unit_column(request, block, plan, free))
    if parse_unit(written, plan.column, request.settings) and not any(header.text == written for header in free):
        return replace(plan, unit=written)
    return replace(
        plan,
        unit=plan.unit if parse_unit(plan.unit, plan.column, request.settings) else "",
        units=block.require(request, written),
    )


def _unit_subject(header: str) -> str | None:
    """What a column of units is for: `setup` for `Setup unit`, and nothing for `Unit`. None if it holds no units."""
    name = key(header)
    if endings := [word for word in signs("unit") if name.endswith(word)]:
        return name.removesuffix(max(endings, key=len))
    # `Unité de temps`, and `Unit of time`.
    first, _, rest = header.partition(" ")
    return (
        key(re.sub(r"(?i)^(de|of) ", "", rest))
        if key(first) in signs("unit") and re.match(r"(?i)(de|of) ", rest)
        else None
    )


def _unit_column(request: Request, block: TableBlock, plan: ColumnPlan, free: Sequence[Header]) -> Header | None:
    """The column named for this one's unit, else a plain `Unit` next to it, else one that serves all of its kind."""
    column, header = plan.column, plan.header
    if not header or column.measure not in ("time", "length", "area"):
        return None
    own_names = {*column_names(request.table.name, column.name), header_name(header.text)}
    unit_of = {other: name for other in free if (name := _unit_subject(other.text)) is not None}
    of_measure = {"", column.measure, *(signs("time") if column.measure == "time" else ())}
    general = [
        other for other, name in unit_of.items() if name in of_measure and name not in ("cycle", "hours", "minutes")
    ]
    if named := [other for other, name in unit_of.items() if name in own_names and other not in general]:
        return None if all(map(is_number, block.sample(named[0]))) else named[0]
    # `Time unit` says what it is for, but a plain `Unit` must show it by its cells.
    following = block.headers[block.headers.index(header) + 1 :][:1]
    for other in (
        other for other in following if unit_of.get(other) == "" and column.measure == "time" and not plan.unit
    ):
        strange = [cell for cell in block.sample(other) if not is_unit(cell) and cell.lower() not in _MATERIAL_UNITS]
        if strange and not _has_units(request, column, block.sample(other)) and not request.ignores(other.text):
            cure = f"If it is that of {header}, map it as its `unit` under `sources`, and translate it with `replace`."
            request.warn(
                f"The unit {shown(strange[0])} under {other} is not understood, and is not applied. {cure}", column.name
            )
    general = [other for other in general if unit_of[other] or _has_units(request, column, block.sample(other))]
    if beside := [other for other in general if block.headers.index(other) == block.headers.index(header) + 1]:
        return beside[0]
    return general[0] if len(general) == 1 and not plan.unit else None


def _has_units(request: Request, column: Column, cells: list[str]) -> bool:
    """Whether any of the cells is a unit of this column."""
    if column.measure == "time":
        if any(cell.lower() in _VAGUE_TIMES for cell in cells):
            return True
        # A material's unit of measure may be M for metres, which is no reason to read minutes.
        cells = [cell for cell in cells if cell.lower() != "m"]
    return any((unit := parse_unit(cell, column, request.settings)) and unit.name for cell in cells)


def _base_quantity(
    request: Request, block: TableBlock, plan: ColumnPlan, free: Sequence[Header]
) -> Header | str | None:
    """The number or column that `per` gives under `sources`; else, for run times and bills, a column named for it."""
    if written := request.column_source(plan.column.name).per:
        return written if is_number(written) else block.require(request, written)
    in_bill = (request.subject, plan.column.name) == ("bom", "quantity")
    return base_quantity_header(request, free) if plan.header and (in_bill or plan.column.name == "run_time") else None


def base_quantity_header(request: Request, free: Sequence[Header]) -> Header | None:
    """The first of these headers that is named for a base quantity. In a bill, a bare `Per` is not enough."""
    names, least_sure = column_names(request.table.name, BASE_QUANTITY.name), LIKELY - (request.subject == "bom")
    named = (header for header in free if names.get(header_name(header.text), LIKELY + 1) <= least_sure)
    return next((header for header in named if not request.ignores(header.text)), None)


def gather(request: Request, block: TableBlock, body: pl.DataFrame, plans: Iterable[ColumnPlan]) -> Fields:
    """The cells of each planned column in `body`, which holds some of the block's rows."""
    return {plan.column.name: _field(request, block, body, plan) for plan in plans}


def _field(request: Request, block: TableBlock, body: pl.DataFrame, plan: ColumnPlan) -> TextField:
    name, source = plan.column.name, request.column_source(plan.column.name)

    def fetch(origin: Header | str | None, column: Column) -> TextField:
        if isinstance(origin, Header):
            return TextField(column, str(origin), body[ROW], request.decoded(name, body[origin.letter]))
        # A constant from plant.yaml has a decimal point, whatever the file has.
        mark = STORED if column.kind != "text" and (origin or "").replace(".", "", 1).isdigit() else ""
        return TextField(column, name, body[ROW], constant(f"{origin}{mark}", body.height))

    field = fetch(plan.header or source.value, plan.column)
    if plan.prefix:
        field = replace(field, cells=(body[plan.prefix.letter] + " " + field.cells).fill_null(field.cells))
    if source.where or source.exclude:
        field = replace(field, cells=field.cells.set(~passes_filter(request, block, body, source), None))
    units = fetch(plan.units, label("unit", "")) if plan.units else None
    return replace(field, unit=plan.unit, units=units, per=fetch(plan.per, BASE_QUANTITY) if plan.per else None)


def note_plans(request: Request, block: TableBlock, plans: Sequence[ColumnPlan]) -> list[Header]:
    """Note how each column is read, and give the block's headers that none of the plans uses."""
    request.note("; ".join(dict.fromkeys(_describe(request, plan) for plan in plans)) + ".")
    used: set[Header | None] = {header for plan in plans for header in plan.headers}
    used |= {block.find(name) for name in filter_headers(request)}
    ignored = [header for header in block.headers if header.text and header not in used]
    report_unread(request, block, ignored, ["machine" if p.column.name == "route" else p.column.name for p in plans])
    return ignored


def filter_headers(request: Request) -> list[str]:
    """The headers by which `sources` chooses rows, for the table or for one of its columns."""
    rules = (request.source, *map(request.column_source, request.source.columns))
    return [name for rule in rules for name in (*rule.where, *rule.exclude)]


def _describe(request: Request, plan: ColumnPlan) -> str:
    """`Cycle is run_time in hours per 100 pieces`. Warns of a unit such as `hours per week`, which is not converted."""
    column, settings = plan.column, request.settings
    unit = parse_unit(plan.unit, column, settings)
    origin = shown(str(plan.header)) if plan.header else f"the constant {request.column_source(column.name).value}"
    text = column.name if origin == column.name else f"{origin} is {column.name}"
    default = {"time": settings.time_unit, "length": settings.length_unit}.get(column.measure or "")
    if plan.units:
        text += f" in the unit under {plan.units}"
    elif unit and unit.rate:
        text += f" as pieces per {unit.name.removesuffix('s')}"
    elif unit and (unit.name or default):
        mapped = request.column_source(column.name).column
        if column.measure == "time" and mapped and not plan.unit and not is_any_name(unqualified(str(plan.header))):
            cure = f"Confirm or change that with `unit` under sources.{request.subject}.columns.{column.name}."
            request.warn(f"{origin} states no unit that is understood, and is read in {default}. {cure}", column.name)
        text += f" in {unit.name or default}" + (f" per {unit.pieces:g} pieces" if unit.pieces != 1 else "")
    elif unit and unit.size != 1:
        text += f" in {plan.unit}"
    # What a capacity's shift or day comes to is said where it is worked out.
    if unit and unit.span and (request.subject != "machines" or column.name == "overtime"):
        request.warn(f"{origin} is taken as it stands, so a period must be a {unit.span}.", column.name)
    return text + (f" per {plan.per} pieces" if plan.per else "")
