"""How names sort, and how units are named."""

import re
import sys
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import polars as pl

_DIGITS = re.compile(r"[0-9]+")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name: number for number, month in enumerate(_MONTHS.split(), 1) for name in (month, month[:3], month[:4])
}
_MONTH_LABEL = re.compile(r"([a-z]+)\.?[ '/-]*([0-9]{2}|[0-9]{4})?")
# Python ranks a column of up to so many names sooner than Polars does.
_FEW_NAMES = 2000
PART_COLUMNS = ("part", "product")
_part_places: ContextVar[dict[str, int] | None] = ContextVar("part_places", default=None)


def natural_key(name: str) -> tuple[str, str]:
    """Sorts 9, 10, 10A and M2, M10 as people do."""
    return _DIGITS.sub(_by_length, name.casefold()), name


def _by_length(digits: re.Match[str]) -> str:
    """A number comes before any text, and a short one before a long one. `int` would refuse a very long one."""
    number = digits[0].lstrip("0")
    return f"\0{chr(min(len(number), sys.maxunicode))}{number}"


def period_key(label: str) -> tuple[str, str]:
    """Like `natural_key`, but labels such as `Mar` and `March 2027` follow the calendar."""
    match = _MONTH_LABEL.fullmatch(label.casefold())
    if match and match[1] in _MONTH_NUMBERS:
        return natural_key(f"{match[2] or 0}-{_MONTH_NUMBERS[match[1]]}")[0], label
    return natural_key(label)


def in_order(names: Iterable[str]) -> list[str]:
    """The distinct names, sorted naturally."""
    return sorted(set(names), key=natural_key)


def part_and_step(operation: str, parts: Container[str]) -> tuple[str | None, str]:
    """The two names in an operation such as `Shaft/10`. One that is named after no part gives (None, itself)."""
    part = operation
    while part := part.rpartition("/")[0]:
        if part in parts:
            return part, operation[len(part) + 1 :]
    return None, operation


@contextmanager
def parts_ranked(parts: Sequence[str]) -> Iterator[None]:
    """Within the block, `rank` and `sort_rows` give parts this order, and so the operations named after them."""
    token = _part_places.set({part: place for place, part in enumerate(parts)})
    try:
        yield
    finally:
        _part_places.reset(token)


def _key_of(column: str) -> Callable[[str], Any]:
    places = _part_places.get()
    if places is None or column not in (*PART_COLUMNS, "operation"):
        return period_key if column == "period" else natural_key

    def key(name: str) -> tuple[int, tuple[str, str]]:
        part, rest = part_and_step(name, places) if column == "operation" else (name, "" if name in places else name)
        return places.get(part or "", len(places)), natural_key(rest)

    return key


def rank(names: pl.Series) -> pl.Series:
    """Each name's place in natural order (calendar order for a column named `period`). Nulls stay null."""
    key = _key_of(names.name)
    if len(names) > _FEW_NAMES:
        ordered = sorted(names.unique().drop_nulls(), key=key)
        return names.cast(pl.Enum(ordered)).to_physical().cast(pl.UInt32)
    listed = names.to_list()
    places = {name: place for place, name in enumerate(sorted(set(listed) - {None}, key=key))}
    return pl.Series(names.name, list(map(places.get, listed)), pl.UInt32)


def sort_rows(frame: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Sort by these columns: text naturally, nulls last."""
    if frame.height < 2:
        return frame
    keys = [rank(frame[name]) if frame.schema[name] == pl.String else frame[name] for name in by]
    order = pl.DataFrame(keys).select(pl.arg_sort_by(by, nulls_last=True, maintain_order=True)).to_series()
    return frame[order]


def unit_name(machine: str, number: int) -> str:
    """The name of a machine's first, second, ... unit."""
    return f"{machine}#{number}"


def listing(names: Iterable[str], most: int = 5) -> str:
    """`A, B, C and 4 more`, for messages."""
    ordered = in_order(names)
    shown = ", ".join(ordered[:most])
    return f"{shown} and {len(ordered) - most} more" if len(ordered) > most else shown
