"""The shapes in which people keep a table. Each reader gives a typed frame with a row for each record.

`scoring` weighs the evidence for each shape; `long`, `wide`, `events`, `matrix` and `ratings` read one each.
"""

from collections.abc import Sequence

import polars as pl

from cellwright.intake.auxiliary import AUXILIARY_COLUMNS
from cellwright.intake.block import TableBlock, find_block
from cellwright.intake.headers import header_score
from cellwright.intake.request import Request
from cellwright.intake.shapes import events, long, ratings, wide
from cellwright.intake.shapes.scoring import ENOUGH, Candidate, candidates, too_close
from cellwright.schemas.errors import InputError, nearest
from cellwright.schemas.table import Column


def read_shape(request: Request) -> pl.DataFrame:
    """The request's grid as a typed frame with ROW, in the shape that the evidence speaks for.

    Where it has none, the long reader says what is missing.
    """
    _require_known_columns(request)
    if request.subject == "closeness":
        chart = None if {"a", "b"} & set(request.source.columns) else ratings.find_chart(request)
        if chart:
            return ratings.read_chart(request, chart)
        return ratings.with_ratings(request, long.read(request, header_block(request)))
    block = header_block(request)
    found = candidates(request, block, named=True)
    if not found and request.source.down:
        raise request.place.error(f"No matrix of {request.subject} is found.", "Give its `range`, or remove `down`.")
    if found and (found[0].score < ENOUGH or too_close(found[0], found)):
        raise question([found[0], *too_close(found[0], found)])
    problems = len(request.log.problems)
    frame = found[0].read() if found else long.read(request, block)
    if found and len(request.log.problems) == problems:
        _require_obeyed(request, found[0].shape)
    return frame


def readings(request: Request, *, named: bool = False) -> list[Candidate]:
    """The ways to read the request's grid as its table, best first. `named`: the sheet is named for that table."""
    return [] if request.grid.cells.is_empty() else candidates(request, header_block(request), named=named)


def question(rivals: Sequence[Candidate]) -> InputError:
    """The error to raise where no reading is sure. The log gets an answer for each."""
    request = rivals[0].request
    request.log.ask(proposal for rival in rivals for proposal in rival.proposals)
    ways = (f"{rival}" + (f" in {rival.request.place}") * (rival.request.place != request.place) for rival in rivals)
    message = f"It may be {', or '.join(ways)}." if rivals[1:] else f"It may be {rivals[0]}, which is not sure enough."
    return request.place.error(message, f"Say how to read it under sources.{request.subject}, with `file` and `down`.")


def header_block(request: Request) -> TableBlock:
    """The grid's rows under the header that names most of the table's columns."""
    return find_block(request, header_score(request, _columns(request)))


def _columns(request: Request) -> tuple[Column, ...]:
    """Every column that the table may have, in any shape."""
    extra = (*events.COLUMNS, wide.ROUTE) if request.subject == "routings" else ()
    beside = (*long.CARRIED_COLUMNS.get(request.subject, ()), *AUXILIARY_COLUMNS.get(request.subject, ()))
    return (*request.table.columns, *beside, *extra)


def _require_known_columns(request: Request) -> None:
    known = [column.name for column in _columns(request)]
    for name in request.source.columns:
        if name not in known:
            message = f"sources.{request.subject}.columns names {name}, which is not a column of {request.subject}."
            raise request.place.error(message, f"Did you mean {nearest(name, known, 0)}? Ours go left, yours right.")


def _require_obeyed(request: Request, shape: str) -> None:
    """A mapping that had no effect must not pass for one that had."""
    setting, beside = f"sources.{request.subject}", long.CARRIED_COLUMNS.get(request.subject, ())
    for name in request.source.columns:
        source = request.column_source(name)
        if name in request.headers or (source.column is None and source.value is None):
            continue
        if name in (column.name for column in beside):
            request.warn(
                f"{setting}.columns.{name} is not used: it comes from its own table, or needs a quantity.", name
            )
        else:
            message = f"{setting}.columns.{name} cannot apply, since this is read as {shape}."
            raise request.place.error(message, "Remove it, or map the other columns of the shape that it belongs to.")
    if request.source.cells and shape in ("a list", "a log"):
        request.warn(f"{setting}.cells is not used, since this is read as {shape}.")
