"""Names the columns that are not read, and warns of those that could carry work, demand, capacity or size."""

from collections.abc import Collection, Sequence

import polars as pl

from cellwright.intake.block import Header, TableBlock
from cellwright.intake.grid import ROW
from cellwright.intake.guesses import guess_header
from cellwright.intake.limits import IGNORED_COLUMNS
from cellwright.intake.request import Request
from cellwright.intake.text import key, shown
from cellwright.intake.vocabulary import LIKELY, column_names, mentions, signs
from cellwright.schemas.names import listing

CARRYING = ("time", "quantity", "capacity", "size")
_NO = ("0", "false", "no", "n", "")
# A column with more distinct cells than this holds no statuses.
_MOST_STATUSES = 30


def report_unread(request: Request, block: TableBlock, unread: Sequence[Header], read: Collection[str]) -> None:
    """Account for the `unread` headers of a block. `read` names our columns that the block gives."""
    if not unread:
        return
    request.note(f"Ignored columns: {listed(unread)}.")
    doubtful = [header for header in unread if not request.ignores(header.text)]
    if request.subject == "routings":
        lacking = [name for name in ("run_time", "machine") if name not in read]
        guessed = [_warn_of_guess(request, block, doubtful, name) for name in lacking]
        doubtful = [header for header in doubtful if header not in guessed]
    if not request.name.startswith("input."):
        return
    if carrying := [header for header in doubtful if block.holds_numbers(header) and may_carry(header.text)]:
        cure = f"Map what matters under sources.{request.subject}.columns, and list the rest under `ignore` there."
        request.warn(f"The numbers under {listed(carrying)} are not read. {cure}")


def listed(headers: Sequence[Header]) -> str:
    """The headers in their order, for a message."""
    more = f" and {len(headers) - IGNORED_COLUMNS:,} more" if headers[IGNORED_COLUMNS:] else ""
    return ", ".join(shown(header.text) for header in headers[:IGNORED_COLUMNS]) + more


def may_carry(header: str) -> bool:
    """Whether numbers under this header could be work, demand, capacity or size: all but money and labels could."""
    return not mentions(header, "money") and (mentions(header, *CARRYING) or not mentions(header, "label"))


def _warn_of_guess(request: Request, block: TableBlock, unread: Sequence[Header], name: str) -> Header | None:
    """Routings may lack times or machines, so a column of them under a strange header would vanish quietly."""
    header = None if name in request.source.columns else guess_header(request, block, request.column(name), unread)
    if header:
        what = "run times" if name == "run_time" else "machines"
        request.warn(f"{shown(header.text)} may hold {what}, but is not read. Map it under `sources`.", name)
        request.suggest(columns={name: header.text})
    return header


def warn_of_void_rows(request: Request, body: pl.DataFrame, unread: Sequence[Header]) -> None:
    """Warn where an `unread` column says that rows of `body` are cancelled, deleted or no longer active."""
    for header in unread:
        if request.ignores(header.text) or not mentions(header.text, "status", "deleted"):
            continue
        cells = body[header.letter].drop_nulls()
        values = cells.unique().head(_MOST_STATUSES).sort().to_list()
        if void := [value for value in values if _is_void(header.text, value)]:
            setting = f"exclude: {{{header.text}: [{', '.join(void)}]}}"
            note = f"{cells.is_in(void).sum():,} rows are read though their {header.text} is {' or '.join(void)}."
            request.warn(f"{note} To leave them out, set `{setting}` under sources.{request.subject}.")


def _is_void(header: str, value: str) -> bool:
    if mentions(header, "deleted"):
        return key(header) != key(value) and key(value) not in _NO and not mentions(header, *CARRYING)
    return key(value) in signs("void") or (key(header).endswith("active") and key(value) in _NO)


def order_header(unread: Sequence[Header]) -> Header | None:
    """The first of these headers that surely stands over the numbers of orders."""
    return next(
        (header for header in unread if column_names("log", "order").get(key(header.text), LIKELY) < LIKELY), None
    )


def warn_of_repeated_orders(request: Request, body: pl.DataFrame, unread: Sequence[Header]) -> None:
    """Rows of demand add up, but one that repeats another down to its order's number may be a fault of the export."""
    if order_header(unread):
        repeats = body.filter(~pl.struct(pl.exclude(ROW)).is_first_distinct())[ROW]
        if len(repeats):
            rows = listing(map(str, repeats.head(IGNORED_COLUMNS)))
            request.warn(f"Row {rows} repeats an order exactly, and is added to it. If it stands twice, delete one.")


def warn_of_shared_names(request: Request, body: pl.DataFrame, machine: Header, unread: Sequence[Header]) -> None:
    """Warn where an `unread` column shows that a work centre and a machine centre have the same number."""
    for header in (header for header in unread if key(header.text) in column_names("zones", "kind")):
        pairs = body.select(machine.letter, header.letter).drop_nulls().unique().sort(machine.letter)
        shared = pairs.filter(pl.col(machine.letter).is_duplicated())
        if shared.height and all(mentions(kind, "machine") for kind in shared[header.letter]):
            cure = f"If they differ, set `prefix: {header.text}` under sources.{request.subject}.columns.machine."
            request.warn(
                f"{shown(shared[0, 0])} is read as one machine, but has two of {header.text}. {cure}", "machine"
            )
