"""Several machines, or several tools, in one cell."""

import re
from collections.abc import Set

import polars as pl

from cellwright.intake.request import Request, translated
from cellwright.intake.text import fold, shown

# For each table, the column whose cells may list several names.
LIST_COLUMNS = {"routings": "machine", "capabilities": "machine", "tooling": "tool"}

_ANY_SEPARATOR = re.compile(r"[;|,/\n；｜，／、]|(?<=.)或(?=.)| (?:or|OR|oder|ou|veya|또는) |または")
# Without the comma and the bare slash, which also occur within names such as `Drill/Mill`, and without the line break,
# which may only wrap a long name.
_SURE_SEPARATOR = re.compile(r"[;|；｜、]|(?<=.)或(?=.)| (?:/|or|OR|oder|ou|veya|또는) |または")
# A cell that is all in brackets, as a program prints a list: `[1 2]` or `('M1', 'M2')`.
_BRACKETED = re.compile(r"[\[({［（【]([^\[\](){}［］（）【】]+)[\])}］）】]")
# Only between such codes does a space part names.
CODES = re.compile(r"(?:[A-Za-z]*\d+|[A-Z])(?: +(?:[A-Za-z]*\d+|[A-Z]))*")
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
    lists = {cell: names for cell in cells if (names := _names(request, cell, listed, stems)) not in ([], [cell])}
    whole = [cell for cell in cells if cell not in lists and _ANY_SEPARATOR.search(cell)]
    if whole and not listed and request.source.alternatives is None:
        hint = "If it lists several, set `alternatives` under `sources` to what separates them."
        request.warn(f"{shown(whole[0])} is read as one {column}. {hint}", column)
    if lists:
        example, names = max(lists.items(), key=lambda item: len(item[1]) > 1)
        request.note(f"Cells such as {shown(example)} list several: {' and '.join(map(shown, names))}.", column)
        table = pl.DataFrame({column: list(lists), "names": list(lists.values())})
        frame = frame.join(table, on=column, how="left", maintain_order="left").explode("names")
        frame = frame.with_columns(pl.coalesce("names", column).alias(column)).drop("names")
    return frame.with_columns(translated(frame[column], lambda cell: request.grid.name(cell) or None))


def _names(request: Request, cell: str, listed: Set[str], stems: Set[str]) -> list[str]:
    """The cell's names. Without a catalogue to say so, a comma or slash splits only names like the others."""
    separator, bracketed = request.source.alternatives, _BRACKETED.fullmatch(cell)
    if separator == "" or (separator is None and fold(cell) in listed):
        return [cell]
    if bracketed:
        return _within_brackets(bracketed[1], separator, listed)
    if separator:
        return _stripped(cell.split(separator))
    names = _stripped(_ANY_SEPARATOR.split(cell))
    if len(names) < 2:
        return names if cell.rstrip()[-1] in ";,；，、" else [cell]
    sure = _stripped(_SURE_SEPARATOR.split(cell))
    if listed:
        splits = (sure, _stripped(re.split("[,，\n]", cell)), names)
        return next((split for split in splits if any(fold(name) in listed for name in split)), [cell])
    own = [_stem(name) for name in names]
    if all(kind in stems or (own.count(kind) > 1 and kind != "0") for kind in own) and _stem(cell) not in stems:
        return names
    return sure if len(sure) > 1 and all(map(_PLAIN_NAME.fullmatch, sure)) else [cell]


def _within_brackets(text: str, separator: str | None, listed: Set[str]) -> list[str]:
    """The names of a printed list, without their quotes."""
    if quoted := re.findall(r"""['"]([^'"]+)['"]""", text):
        return _stripped(quoted)
    names = _stripped(text.split(separator) if separator else _ANY_SEPARATOR.split(text))
    spaced = not separator and len(names) == 1 and CODES.fullmatch(names[0]) and fold(names[0]) not in listed
    return _stripped(text.split()) if spaced else names


def _stripped(names: list[str]) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))
