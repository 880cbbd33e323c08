"""Several machines, or several tools, in one cell."""

import re
from collections.abc import Set

import polars as pl

from cellwright.intake.request import Request, translated
from cellwright.intake.text import fold, shown

# For each table, the column whose cells may list several names.
LIST_COLUMNS = {"routings": "machine", "capabilities": "machine", "tooling": "tool"}

_ANY_SEPARATOR = re.compile(r"[;|,/\n]| or | OR ")
# Without the comma and the bare slash, which also occur within names such as `Drill/Mill`.
_SURE_SEPARATOR = re.compile(r"[;|\n]| / | or | OR ")
_PLAIN_NAME = re.compile(r"\w[\w .#-]*")


def _stem(name: str) -> str:
    """The name with each number made 0, so that `Lathe 1` and `Lathe 2` have the same stem."""
    return re.sub(r"\d+[a-z]?", "0", fold(name))


def spread_lists(request: Request, frame: pl.DataFrame, column: str) -> pl.DataFrame:
    """The frame with a row for each name in the cells of this column, which are still as the file has them."""
    cells = frame[column].unique().drop_nulls().sort().to_list()
    listed = request.known.get(column, frozenset())
    alone = {fold(cell) for cell in cells if not _ANY_SEPARATOR.search(cell)}
    stems = set(map(_stem, alone)) if len(alone) < len(cells) else set()
    lists = {cell: names for cell in cells if len(names := _names(request, cell, listed, stems)) > 1}
    whole = [cell for cell in cells if cell not in lists and _ANY_SEPARATOR.search(cell)]
    if whole and not listed and request.source.alternatives is None:
        hint = "If it lists several, set `alternatives` under `sources` to what separates them."
        request.warn(f"{shown(whole[0])} is read as one {column}. {hint}", column)
    if lists:
        example, names = next(iter(lists.items()))
        request.note(f"Cells such as {shown(example)} list several: {' and '.join(map(shown, names))}.", column)
        table = pl.DataFrame({column: list(lists), "names": list(lists.values())})
        frame = frame.join(table, on=column, how="left", maintain_order="left").explode("names")
        frame = frame.with_columns(pl.coalesce("names", column).alias(column)).drop("names")
    return frame.with_columns(translated(frame[column], lambda cell: request.grid.name(cell) or None))


def _names(request: Request, cell: str, listed: Set[str], stems: Set[str]) -> list[str]:
    """The cell's names. Without a catalogue to say so, a comma or slash splits only names like the others."""
    if (separator := request.source.alternatives) is not None:
        return _stripped(cell.split(separator)) if separator else [cell]
    names = _stripped(_ANY_SEPARATOR.split(cell))
    if len(names) < 2 or fold(cell) in listed:
        return [cell]
    sure = _stripped(_SURE_SEPARATOR.split(cell))
    if listed:
        known = (split for split in (sure, _stripped(cell.split(",")), names) if any(fold(n) in listed for n in split))
        return next(known, [cell])
    own = [_stem(name) for name in names]
    if all(kind in stems or (own.count(kind) > 1 and kind != "0") for kind in own):
        return names
    return sure if all(map(_PLAIN_NAME.fullmatch, sure)) else [cell]


def _stripped(names: list[str]) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))
