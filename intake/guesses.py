"""Guesses which header holds a column that no known name fits, from the header's words and the cells below it."""

from collections.abc import Sequence

from cellwright.intake.block import Header, TableBlock
from cellwright.intake.request import Request
from cellwright.intake.text import is_number, key, words
from cellwright.intake.units import header_unit
from cellwright.intake.vocabulary import LIKELY, column_names, contains, mentions
from cellwright.schemas.errors import nearest
from cellwright.schemas.table import Column

# A header is guessed among this many.
_HEADERS_GUESSED = 50
# From this likeness on (0 to 1), a header may be a column's name, misspelt or cut short.
_LIKENESS = 0.8


def guess_header(request: Request, block: TableBlock, column: Column, free: Sequence[Header]) -> Header | None:
    """The one `free` header whose cells suit the column and whose words point to it. None if none or several do."""
    suited = [header for header in free[:_HEADERS_GUESSED] if _suits(block, header, column)]
    names = frozenset(name for name, rank in column_names(request.table.name, column.name).items() if rank < LIKELY)
    named = [header for header in suited if _points_to(request, header.text, column, names)]
    # Between two places, the only column of numbers is what moves between them.
    sole_figure = column.name == "trips" and not any(
        mentions(h.text, "time", "size", "money", "distance") for h in suited
    )
    found = named or (suited if sole_figure else [])
    return found[0] if len(found) == 1 else None


def _suits(block: TableBlock, header: Header, column: Column) -> bool:
    cells = block.sample(header)
    if column.kind != "text" or column.name == "step":
        return block.holds_numbers(header) and (column.name != "step" or not mentions(header.text, "time", "quantity"))
    measures = all(map(is_number, cells)) and mentions(header.text, "time", "quantity", "capacity", "size", "money")
    return bool(cells) and not measures and "date" not in words(header.text)


def _points_to(request: Request, header: str, column: Column, names: frozenset[str]) -> bool:
    if column.name == "run_time":
        timed = mentions(header, "time") or header_unit(header, column, request.settings)
        return bool(timed) and not mentions(header, "other_time", "money")
    if column.name in ("machine", "quantity") and mentions(header, column.name):
        return True
    # A short name at the end of a header, as in `procseq`.
    ends = column.name == "step" and key(header).endswith("seq")
    return ends or contains(header, names) or nearest(key(header), [key(column.name)], _LIKENESS) is not None
