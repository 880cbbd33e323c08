"""Fetches the rows of several queries from one snapshot of a database."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue

import polars as pl
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from cellwright.intake.databases import Query
from cellwright.intake.databases.address import Address
from cellwright.intake.grid import require_size
from cellwright.intake.text import cell_text
from cellwright.schemas.errors import InputError, UnsettledInput

# The seconds before each further try, when the database is away.
_PAUSES = (1, 2, 4)
# The database's own limit is this many seconds later than ours, so that ours is the one to report.
_GRACE = 1
_BATCH_ROWS = 20_000


class _Away(UnsettledInput):
    """The database cannot be reached just now."""


def fetch(address: Address, queries: Sequence[Query]) -> list[pl.DataFrame]:
    """Each query's rows as text, below a first row of column names. A further try fetches them all again.

    Raises `UnsettledInput` if the database stays away or is too slow, and `InputError` for any other failure.
    """
    if writing := [query for query in queries if not address.kind.only_reads(query.text)]:
        cure = "Write one statement that begins with SELECT or WITH, and changes nothing."
        raise InputError(query.place.problem("Only a SELECT is run.", cure) for query in writing)
    for pause in _PAUSES:
        with suppress(_Away):
            return _fetch_in_time(address, queries)
        time.sleep(pause)
    return _fetch_in_time(address, queries)


def _fetch_in_time(address: Address, queries: Sequence[Query]) -> list[pl.DataFrame]:
    """The driver has a thread of its own, so that the time-out and Ctrl-C work even if the network falls silent."""
    answers: SimpleQueue[pl.DataFrame | InputError] = SimpleQueue()
    abandoned = threading.Event()

    def work() -> None:
        connected, query = False, queries[0]
        try:
            with address.kind.engine(address.url, max(q.timeout for q in queries) + _GRACE).connect() as connection:
                connected = True
                address.kind.begin(connection, len(queries))
                for query in queries:
                    address.kind.limit(connection, query.timeout + _GRACE)
                    answers.put(pl.concat(_batches(connection, query, abandoned)))
        except InputError as error:
            answers.put(error)
        except Exception as error:
            # Only the cleaned message leaves this thread: the driver's own error may hold the URL.
            answers.put(_explained(error, address, query, connecting=not connected))

    threading.Thread(target=work, daemon=True).start()
    try:
        return [_awaited(answers, address, query) for query in queries]
    finally:
        abandoned.set()


def _awaited(answers: SimpleQueue[pl.DataFrame | InputError], address: Address, query: Query) -> pl.DataFrame:
    deadline = time.monotonic() + query.timeout
    while time.monotonic() < deadline:
        with suppress(Empty):
            if isinstance(answer := answers.get(timeout=0.05), InputError):
                raise answer
            return answer
    message = f"The database in {address.variable} gave no answer within {query.timeout:g} seconds."
    raise UnsettledInput([query.place.problem(message, "Make the query quicker, or raise `timeout` beside it.")])


def _batches(connection: Connection, query: Query, abandoned: threading.Event) -> Iterator[pl.DataFrame]:
    # Without parameters the query goes as it is written, whatever `%` or `:` it holds.
    options = {"stream_results": True, "no_parameters": True}
    with connection.exec_driver_sql(query.text, execution_options=options) as result:
        names, count = list(result.keys()), 0
        yield _as_text([names])
        for rows in result.partitions(_BATCH_ROWS):
            require_size(query.place, count := count + len(rows), len(names))
            if abandoned.is_set():
                raise TimeoutError
            yield _as_text(rows)


def _as_text(rows: Sequence[Sequence[object]]) -> pl.DataFrame:
    columns = ([None if cell is None else cell_text(cell) for cell in column] for column in zip(*rows, strict=True))
    return pl.DataFrame([pl.Series(str(index), column, pl.String) for index, column in enumerate(columns)])


def _explained(error: Exception, address: Address, query: Query, *, connecting: bool) -> InputError:
    cause = error.orig if isinstance(error, DBAPIError) and error.orig else error
    said, database = address.said(cause, connecting=connecting), f"The database in {address.variable}"
    if address.kind.is_away(cause):
        cure = "See that it is running, and that the URL is right."
        return _Away([query.place.problem(f"{database} cannot be reached: {said}.", cure)])
    if connecting:
        return query.place.error(f"{database} refuses the connection: {said}.", "Correct the URL.")
    cure = address.kind.cure(cause) or "Correct the query, or the rights of its user."
    return query.place.error(f"{database} refuses the query: {said}.", cure)
