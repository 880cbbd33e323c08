"""A shop-floor log as routings and demand: each order is a part, and visits its machines in order of first report."""

import re
from dataclasses import replace

import polars as pl

from cellwright.intake.block import TableBlock
from cellwright.intake.dates import read_moments
from cellwright.intake.fields import read_columns
from cellwright.intake.grid import ROW
from cellwright.intake.headers import Assignment, assign
from cellwright.intake.request import Fields, Request, TextField
from cellwright.intake.text import shown
from cellwright.intake.values import typed
from cellwright.intake.vocabulary import USUAL
from cellwright.schemas.measures import MINUTES
from cellwright.schemas.table import Column, label

COLUMNS = (
    label("order", "The work order."),
    label("machine", "The machine that reported."),
    label("part", "What the order makes.", required=False),
    label("operation", "The activity that is reported.", required=False),
    label("start", "When the work began.", required=False),
    label("end", "When the work ended.", required=False),
    Column("run_time", "number", "The report's running time, for all its pieces.", measure="time"),
    Column("setup_time", "number", "The report's setup time.", measure="time"),
    Column("quantity", "number", "The order's pieces, or those of the report."),
)

# A column `Time` says when, and not how long, if one of its first cells has a date.
_DATED, _DATED_CELLS = re.compile(r"20\d\d[-/.]\d|\d[-/.]\d\d?[-/.]\d\d"), 3
# Sums of times keep this many significant digits, which drops the noise of floating point.
_DIGITS = 12


def _assignment(request: Request, block: TableBlock) -> Assignment:
    assignment = assign(replace(request, carried=()), block, COLUMNS, "log")
    found = assignment.found
    if assignment.tied.pop("operation", None):
        del found["operation"]
    if "run_time" in found and any(map(_DATED.search, block.sample(found["run_time"].header)[:_DATED_CELLS])):
        found.setdefault("start", found.pop("run_time"))
    return assignment


def is_log(request: Request, block: TableBlock) -> bool:
    """Whether the block is a log: it names orders and machines, and has timestamps or else no steps."""
    if "order" in request.source.columns:
        return not request.goes_without("order")
    if set(request.source.columns) - {column.name for column in COLUMNS}:
        return False
    order = assign(request, block, COLUMNS[:1], "log").found
    found = _assignment(request, block).found if order else {}
    if not {"order", "machine"} <= set(found):
        return False
    has_steps = "step" in assign(replace(request, carried=()), block, [request.column("step")]).found
    return bool({"start", "end"} & set(found)) or (not has_steps and ("part" not in found or "quantity" in found))


def read(request: Request, block: TableBlock) -> pl.DataFrame:
    """The routings in a log, as a typed frame with ROW. A part's first step carries its order's quantity."""
    assignment = _assignment(request, block)
    missing = [name for name in ("order", "machine") if name not in assignment.found]
    fields, body = read_columns(request, assignment, missing)
    clocks = {name: _moments(request, fields.pop(name)) for name in ("start", "end") if name in fields}
    # A report comes from one machine, so no cell is split into a list.
    whole = replace(request, source=request.source.model_copy(update={"alternatives": ""}))
    events = typed(whole, [fields]).with_columns(**{name: at for name, at in clocks.items() if at is not None})
    if {"start", "end"} & set(events.columns):
        events = _each_report_once(request, events, body)
    events = _timed(request, events, fields).drop_nulls(["order", "machine"])
    request.headers.update({name: str(assignment.found[name].header) for name in clocks if name in assignment.found})
    request.note("A log: each order is a part, made in one batch, that visits its machines in order of first report.")
    ordered = "quantity" in assignment.found and assignment.found["quantity"].rank == USUAL
    return _routings(request, events, ordered)


def _moments(request: Request, field: TextField) -> pl.Series | None:
    moments = read_moments(request, field)
    if not moments:
        request.warn(f"{field.header} holds no dates, and is not used.", field.column.name)
        return None
    values = field.cells.replace_strict(moments, default=None, return_dtype=pl.Datetime("us"))
    undated = values.is_null() & field.cells.is_not_null()
    request.flag(field, undated, lambda cell: (f"{shown(cell)} is not a date.", "Correct it."))
    return values


def _each_report_once(request: Request, events: pl.DataFrame, body: pl.DataFrame) -> pl.DataFrame:
    """One machine does not report the same thing twice at one moment, so rows that agree in every cell count once."""
    copies = body.filter(~pl.struct(pl.exclude(ROW)).is_first_distinct())[ROW]
    if len(copies):
        request.warn(f"Row {copies[0]} repeats an earlier report in every cell. Such rows count once.")
        request.account.leave_out("repeats of an earlier row", len(copies))
    return events.filter(~pl.col(ROW).is_in(copies.implode()))


def _timed(request: Request, events: pl.DataFrame, fields: Fields) -> pl.DataFrame:
    """The reports in order of time, each with a run time where the log allows."""
    if "run_time" not in fields and {"start", "end"} <= set(events.columns):
        spans = (events["end"] - events["start"]).dt.total_seconds() / 60 / MINUTES[request.settings.time_unit]
        cure = "Correct it."
        request.flag(fields["order"], spans < 0, lambda order: (f"A report of {order} ends before it starts.", cure))
        request.note("A report's time is from its start to its end, pauses included.", "run_time")
        events = events.with_columns(run_time=spans.clip(0))
    if clocks := [name for name in ("start", "end") if name in events.columns]:
        return events.sort(pl.coalesce(clocks), "machine", nulls_last=True)
    request.warn("Without timestamps, the rows are taken to stand in order of time.", "step")
    return events


def _routings(request: Request, events: pl.DataFrame, ordered: bool) -> pl.DataFrame:
    """A step, numbered 10, 20, 30, for each machine that an order visits, with the run time of one piece.

    `ordered` says that the quantity is the order's own, not the pieces of each report.
    """
    if "quantity" not in events.columns:
        request.warn("The log has no quantity, so each order is one piece.", "quantity")
        events = events.with_columns(quantity=1.0)
    quantity = pl.col("quantity")
    if not ordered and events.select((quantity.drop_nulls().n_unique().over("order") > 1).any()).item():
        where = "one activity" if "operation" in events.columns else "one machine"
        request.note(f"Quantities are those of each report: an order's is the most reported for {where}.", "quantity")
        events = events.with_columns(quantity=_reported(events))
    events = events.with_columns(quantity.max().over("order").fill_null(0), part=_part_names(events))
    times = [name for name in ("run_time", "setup_time") if name in events.columns]
    visits = events.group_by("part", "machine", maintain_order=True)
    steps = visits.agg(pl.col(ROW, "quantity").first(), pl.col(times).sum())
    position, size = pl.int_range(1, pl.len() + 1).over("part"), pl.when(quantity > 0).then(quantity)
    if "run_time" in times:
        steps = steps.with_columns(pl.col("run_time") / size.fill_null(1))
    steps = steps.with_columns(pl.col(times).round_sig_figs(_DIGITS), step=(10 * position).cast(pl.String))
    return steps.with_columns(quantity=pl.when(position == 1).then(quantity), batch_size=size)


def _reported(events: pl.DataFrame) -> pl.Series:
    """For each report, the pieces of all reports of its order, machine and activity.

    Several machines may share an activity, but an `activity` such as Run is done anew on each. So the machines' pieces
    are added only where another activity of the order confirms the sum.
    """
    quantity = pl.col("quantity")
    if "operation" not in events.columns:
        return events.select(quantity.sum().over("order", "machine")).to_series()
    sums = events.with_columns(
        here=quantity.sum().over("order", "operation", "machine"), everywhere=quantity.sum().over("order", "operation")
    )
    confirmed = pl.col("operation").n_unique().over("order", "everywhere") > 1
    return sums.select(pl.when(confirmed).then("everywhere").otherwise("here")).to_series()


def _part_names(events: pl.DataFrame) -> pl.Expr:
    """`Shaft 17` for order `WO-17` of a shaft; the order's own name where the log names no part."""
    if "part" not in events.columns:
        return pl.col("order")
    prefixes = events["order"].str.extract(r"^(\D*)\d").unique()
    shared = (prefixes[0] or "") if len(prefixes) == 1 else ""
    named = pl.col("part").drop_nulls().min().over("order") + " " + pl.col("order").str.strip_prefix(shared)
    return pl.coalesce(named, "order")
