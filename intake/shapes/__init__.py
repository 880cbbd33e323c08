"""The shapes in which people keep a table. Each reader gives a typed frame with a row for each record."""

from collections.abc import Callable
from functools import partial

import polars as pl

from cellwright.intake.block import TableBlock, find_block
from cellwright.intake.headers import header_score
from cellwright.intake.request import Request
from cellwright.intake.shapes import events, long, matrix, wide
from cellwright.schemas.errors import nearest
from cellwright.schemas.table import Column

Reader = Callable[[], pl.DataFrame]


def read_shape(request: Request) -> pl.DataFrame:
    """The request's grid as a typed frame with ROW, from whichever shape it has.

    Where it has none, the long reader says what is missing.
    """
    _require_known_columns(request)
    block = _block(request)
    return (_listed(request, block) or matrix.reader(request) or partial(long.read, request, block))()


def fits(request: Request, *, as_matrix: bool = False) -> bool:
    """Whether the request's grid could be read as its table: as a list or, with `as_matrix`, as a matrix."""
    return bool(matrix.reader(request, unnamed=True) if as_matrix else _listed(request, _block(request)))


def _listed(request: Request, block: TableBlock) -> Reader | None:
    """The reader for a log, a long table or wide routings, if the block is one of these."""
    if request.source.down:
        return None
    if request.subject == "routings" and events.is_log(request, block):
        return partial(events.read, request, block)
    if long.has_required_columns(request, block):
        return partial(long.read, request, block)
    return wide.reader(request, block) if request.subject == "routings" else None


def _block(request: Request) -> TableBlock:
    return find_block(request, header_score(request, _columns(request)))


def _columns(request: Request) -> tuple[Column, ...]:
    """Every column that the table may have, in any shape."""
    extra = (*events.COLUMNS, wide.ROUTE) if request.subject == "routings" else ()
    return (*request.table.columns, *long.CARRIED_COLUMNS.get(request.subject, ()), *extra)


def _require_known_columns(request: Request) -> None:
    known = [column.name for column in _columns(request)]
    for name in request.source.columns:
        if name not in known:
            message = f"sources.{request.subject}.columns names {name}, which is not a column of {request.subject}."
            raise request.place.error(message, f"Did you mean {nearest(name, known, 0)}? Ours go left, yours right.")
