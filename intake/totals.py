"""Tells totals from data: by their label, in any known language, and by being the sum of other rows or columns."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cellwright.intake.block import Header
from cellwright.intake.grid import ROW
from cellwright.intake.request import Request
from cellwright.intake.text import STORED, clean, fold, is_east_asian, plain_letters, shown
from cellwright.intake.vocabulary import spellings
from cellwright.schemas.names import listing

# [decimal mark, row, column]: cells as numbers, read with a point and with a comma. What is no number is 0.
Figures = NDArray[np.float64]

# A total that is shown rounded differs from the sum by up to this share.
_ROUNDED = 5e-3
_EXACT = 1e-9
# The tables whose numbers people add up, and the most totals that are examined in one.
_SUMMED = ("routings", "demand", "bom", "flows", "machines")
_MOST_TOTALS = 2000
# A row with a name of its own is a total only if chance is unlikely: its sums have this many terms in all.
_SURE_TERMS = 6


@cache
def total_pattern() -> str:
    """For Python and Polars alike, without regard to case: `Total`, `Total for P1` or `P1 total`.

    The second form captures its subject in group 1, and the third in group 2 or, without a space, 3.
    """
    labels = {form for label in spellings("total") for form in (label, plain_letters(label))}
    spaced = "|".join(sorted(labels, key=lambda label: (-len(label), label)))
    joined = "|".join(sorted(label for label in labels if is_east_asian(label) and len(label) > 1))
    return rf"^(?:(?:{spaced})(?:[:： ]+(?:for |of )?(.*))?|(.*) (?:{spaced})[:：]?|(.+)(?:{joined})[:：]?)$"


def total_of(text: str) -> str | None:
    """What a label announces the sum of: `P1` for `P1 subtotal`, and nothing for `Total`. None for other text."""
    match = re.match(total_pattern(), clean(text), re.IGNORECASE)
    return match and (match[1] or match[2] or match[3] or "")


def is_total(text: str) -> bool:
    """Whether a cell announces a sum, as `Total` and `P1 subtotal` do."""
    return total_of(text) is not None


def _figures(body: pl.DataFrame, columns: Sequence[Header]) -> Figures:
    """The numbers in these columns. A sum holds if it does with either decimal mark."""
    cells = body.select(*dict.fromkeys(header.letter for header in columns))
    bare = pl.all().str.replace_all(f"[\\s'’$€£¥₩{STORED}]", "")
    stored, point = pl.all().str.ends_with(STORED), bare.str.replace_all(",", "", literal=True)
    comma = pl.when(stored).then(bare).otherwise(bare.str.replace_all(".", "", literal=True).str.replace(",", "."))
    frames = (cells.select(text.cast(pl.Float64, strict=False)) for text in (point, comma))
    values: Figures = np.stack([frame.to_numpy() for frame in frames])
    return np.where(np.isfinite(values), values, 0)


def _summed_columns(total: Figures, others: Figures, tolerance: float = _EXACT) -> NDArray[np.bool_]:
    """For each column, whether the row `total` [mark, column] is not 0 and is the sum of the `others`."""
    with np.errstate(all="ignore"):
        equal = np.isclose(total, others.sum(axis=1), rtol=tolerance, atol=0) & (total != 0)
    return np.asarray(equal.any(axis=0))


def _terms(total: Figures, others: Figures) -> int:
    """If every number of the row `total` is the sum of the `others`, how many numbers those sums have; else 0.

    A sum of one number proves nothing, and does not count.
    """
    filled = (total != 0).any(axis=0)
    counts = (others != 0).any(axis=0).sum(axis=0)[filled]
    return int(counts[counts > 1].sum()) if _summed_columns(total, others)[filled].all() else 0


def _runs(values: Figures, totals: Sequence[int]) -> Iterator[tuple[int, list[Figures]]]:
    """Each position of a total, with the runs of data that it may add up: that before it, that after it, and all."""
    everything = np.delete(values, totals, axis=1)
    for (before, at), (_, after) in pairwise(pairwise([-1, *totals, values.shape[1]])):
        yield at, [values[:, before + 1 : at], values[:, at + 1 : after], everything]


def warn_of_wrong_totals(request: Request, body: pl.DataFrame, rows: list[int], measures: Sequence[Header]) -> None:
    """Warn of those `rows`, left out for their label, whose numbers are not the sums of the rows that are read."""
    if not measures or len(rows) > _MOST_TOTALS or request.subject not in _SUMMED:
        return
    values, wrong = _figures(body, measures), []
    for at, runs in _runs(values, body[ROW].is_in(rows).arg_true().to_list()):
        if values[:, at].any() and not any(_summed_columns(values[:, at], run, _ROUNDED).any() for run in runs):
            wrong.append(str(body[ROW][at]))
    if wrong:
        cure = "Check that no row is missing, and rename a row that is no total."
        request.warn(
            f"Row {listing(wrong)} is left out as a total, but is not the sum of the rows that are read. {cure}"
        )


def without_sums(
    request: Request, body: pl.DataFrame, keys: Sequence[Header], measures: Sequence[Header]
) -> pl.DataFrame:
    """The rows without those that add up others, though no known label says so.

    `keys` are the columns of names that every row of data fills, and `measures` the columns of numbers.
    """
    if not (keys and measures) or body.height < 3 or request.subject not in _SUMMED:
        return body
    rows = _nameless_sums(body, keys[request.source.fill_down :], measures)
    body = body.filter(~pl.col(ROW).is_in(rows)) if rows else body
    if rows:
        request.note(f"Row {listing(map(str, rows))} lacks a name and adds up others, so it is left out as a total.")
    for at in (body.height - 1, 0):
        if _is_named_sum(request, body, at, keys, measures):
            label = shown(body[keys[0].letter][at])
            request.warn(f"Row {body[ROW][at]} ({label}) is the sum of the others, so it is left out as a total.")
            rows.append(body[ROW][at])
            body = body.filter(pl.col(ROW) != rows[-1])
            break
    request.account.leave_out("totals, found by their sums", len(rows))
    return body


def _nameless_sums(body: pl.DataFrame, keys: Sequence[Header], measures: Sequence[Header]) -> list[int]:
    """The rows that lack a key, and so are no data, where every one of them is a sum."""
    if not any(body[header.letter].has_nulls() for header in keys):
        return []
    nameless = body.select(pl.any_horizontal(pl.col(h.letter).is_null() for h in keys)).to_series().arg_true().to_list()
    if len(nameless) > _MOST_TOTALS:
        return []
    values, terms = _figures(body, measures), []
    for at, runs in _runs(values, nameless):
        summed = [run for run in runs if _summed_columns(values[:, at], run, _ROUNDED).any()]
        if not summed:
            return []
        terms += [run.shape[1] for run in summed]
    # A row that only repeats the one above has more likely lost its name.
    return body[ROW].gather(nameless).to_list() if max(terms) > 1 else []


def _is_named_sum(
    request: Request, body: pl.DataFrame, at: int, keys: Sequence[Header], measures: Sequence[Header]
) -> bool:
    """Whether the row at this position adds up all others, under names that stand in no other row or table."""
    labels = [body[header.letter][at] for header in keys]
    # All parts are known by the time that demand is read. Another table's names may be known only by its first cells.
    among_parts = request.subject == "demand" and bool(request.known.get("part"))
    elsewhere = set() if among_parts else request.elsewhere()
    if not all(labels) or any(request.is_known(n) or fold(n) in elsewhere or n in map(str, measures) for n in labels):
        return False
    if body.select(pl.any_horizontal(pl.col(h.letter).is_in(labels) for h in keys).sum()).item() > 1:
        return False
    values = _figures(body, measures)
    # Demand for a part that no other table has would be refused, so there any sum is evidence enough.
    enough = 2 if among_parts else _SURE_TERMS
    return _terms(values[:, at], np.delete(values, at, axis=1)) >= enough


def sum_column(body: pl.DataFrame, columns: Sequence[Header]) -> Header | None:
    """The column of a matrix that in every row is the sum of the others, beyond what chance explains."""
    if len(columns) < 3 or body.is_empty():
        return None
    values = _figures(body, columns).transpose(0, 2, 1)
    with np.errstate(all="ignore"):
        is_half = np.isclose(2 * values, values.sum(axis=1, keepdims=True), rtol=_EXACT, atol=0)
    halves = map(int, np.flatnonzero(is_half.all(axis=2).any(axis=0)))
    return next((columns[i] for i in halves if _terms(values[:, i], np.delete(values, i, axis=1)) >= _SURE_TERMS), None)
