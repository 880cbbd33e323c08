"""Reads numbers in any usual locale, with signs, units and clock times, into the plant's units."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from cellwright.intake import limits
from cellwright.intake.request import Request, TextField
from cellwright.intake.text import DASHES, STORED, clean, shown
from cellwright.intake.units import MeasureUnit, example_units, parse_unit
from cellwright.schemas.measures import MINUTES, figure
from cellwright.schemas.table import Column

# What stands before a number, its digits and marks, its exponent, and what stands after.
_AMOUNT = re.compile(r"([^\d.,]*)([.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)(e[-+]?\d+)?(.*)", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,6}) (?:days?,? )?)?(\d{1,9}):([0-5]\d)(?::(\d{1,12}(?:[.,]\d+)?))?")
_PAST_EPOCH = re.compile(r"(?:1899[-/]12[-/]31|1900[-/]01[-/]([0-3]\d))(?: (\d\d:\d\d:\d\d(?:\.\d+)?))?")
# `1h 30m` or `1小时30分钟`: two whole numbers, each with a word.
_TWO_AMOUNTS = re.compile(r"(\d{1,6}) ?([^\W\d]+) ?([0-5]?\d) ?([^\W\d]+)")
# 1,250 and 1.250 may each be a fraction or over a thousand.
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}"
_BLANKS = (*DASHES, "NULL", "null")
# A cell of this many characters is no number, and is not searched for one.
_TOO_LONG = 100
# Converted values keep this many significant digits, which drops the noise of floating point.
_DIGITS = 14


class _Unreadable(Exception):
    """A cell that is no number. Its arguments are the message and the cure."""


def _decimal_evidence(mark: str, other: str) -> str:
    """A pattern for numbers that can only have `mark` as their decimal mark."""
    forms = [
        rf"\d[{mark}](\d{{1,2}}|\d{{4,}}|\d+[eE][-+]?\d+)($|[^\d.,])",  # 1.5, 1.2345, 1.234e5
        rf"(^-?|(^|[^\d.,])(0|\d{{4,}}))[{mark}]\d",  # .250, 0.250, 1234.250
        rf"\d[{other} '’\u00a0\u202f]\d{{3}}[{mark}]\d",  # 1,250.5
        rf"[{other}]\d{{3}}[{other}]\d{{3}}",  # 1,250,000
    ]
    return "|".join([*forms, r"^[$£¥₩] ?\d{1,3},\d{3}"] if mark == "." else forms)


_DECIMAL_EVIDENCE = {".": _decimal_evidence(".", ","), ",": _decimal_evidence(",", ".")}


def decimal_mark(request: Request, fields: Sequence[TextField]) -> str | None:
    """The decimal mark of a sheet's numeric fields: as its source says, as its numbers show, or as `reading` says.

    None if nothing settles it.
    """
    if request.source.decimal:
        return request.source.decimal
    setting = request.settings.reading.decimal
    point_by_default = request.grid.separator == "," and setting != ","
    simplest = pl.Float64 if point_by_default else pl.Int64
    columns = [field.cells for field in fields]
    if all(cells.cast(simplest, strict=False).null_count() == cells.null_count() for cells in columns):
        return "."
    texts = pl.concat([cells.unique() for cells in columns])
    texts = texts.filter(~texts.str.contains(f"[:{STORED}]"))
    marks = [mark for mark, pattern in _DECIMAL_EVIDENCE.items() if texts.str.contains(pattern).any()]
    if len(marks) == 2:
        request.warn("Some numbers have a decimal point and some a decimal comma.")
    if len(marks) != 1:
        return setting or ("." if point_by_default and not texts.str.contains(",", literal=True).any() else None)
    if marks[0] != (setting or "."):
        note = request.warn if setting else request.note
        note(f'The numbers show that the decimal mark here is "{marks[0]}".')
    return marks[0]


def numbers(request: Request, field: TextField, mark: str | None) -> pl.Series:
    """The field's values in the plant's unit, read with this decimal mark. A cell that is reported as wrong is null."""
    if field.units is None:
        values = _in_unit(request, field, mark)
    else:
        values = pl.Series([None], dtype=pl.Float64).new_from_index(0, len(field.cells))
        for unit, at in _unit_groups(request, field, field.units):
            values.scatter(at, _in_unit(request, replace(field.at(at), unit=unit), mark))
    return _within_limits(request, field, values)


def _unit_groups(request: Request, field: TextField, units: TextField) -> list[tuple[str, pl.Series]]:
    """The positions of the cells in each unit. A blank or zero needs none."""
    names = units.cells.fill_null(field.unit)
    fitting = [n for n in names.unique().sort() if n and parse_unit(n, field.column, request.settings)]
    unfit, zero = ~names.is_in(fitting), field.cells.str.contains(r"^[0.,:]+$").fill_null(True)
    cure = f"Write {example_units(field.column)}, or translate codes with `replace` under `sources`."
    fault = f"is not a unit of {field.header}."
    request.flag(units, unfit & ~zero, lambda name: (f"{shown(name) or 'A blank'} {fault}", cure))
    return [("", (unfit & zero).arg_true()), *((name, (names == name).arg_true()) for name in fitting)]


def _in_unit(request: Request, field: TextField, mark: str | None) -> pl.Series:
    """The values of a field whose cells share one unit, converted to the plant's unit and to one piece."""
    unit = parse_unit(field.unit, field.column, request.settings) or MeasureUnit()
    values = _plain(field.cells, mark)
    if values.null_count() > field.cells.null_count():
        values = _fill_in(request, field, values, unit, mark)
    if unit.rate:
        cure = "Give the pieces made in that time."
        request.flag(field, values == 0, lambda _: ("A rate of 0 never finishes.", cure))
        return (unit.size / values.replace(0, None)).round_sig_figs(_DIGITS)
    if field.per is not None:
        # An ERP leaves the base quantity blank or 0 where it is 1.
        base_quantities = numbers(request, field.per, mark).fill_null(0).replace(0, 1)
        return (values * unit.size / unit.pieces / base_quantities).round_sig_figs(_DIGITS)
    return values if unit.size == unit.pieces else (values * unit.size / unit.pieces).round_sig_figs(_DIGITS)


def _plain(cells: pl.Series, mark: str | None) -> pl.Series:
    """The numbers that are only digits and a decimal mark."""
    values = cells.cast(pl.Float64 if mark == "." else pl.Int64, strict=False).cast(pl.Float64)
    if values.null_count() == cells.null_count():
        return values
    text = pl.first()
    stored = pl.when(text.str.ends_with(STORED)).then(text.str.strip_suffix(STORED))
    with_comma = pl.when(mark == ",", ~text.str.contains(".", literal=True)).then(text.str.replace(",", "."))
    fractions = pl.coalesce(stored, with_comma).cast(pl.Float64, strict=False)
    return values.fill_null(cells.to_frame().select(fractions).to_series())


def _fill_in(request: Request, field: TextField, values: pl.Series, unit: MeasureUnit, mark: str | None) -> pl.Series:
    """`values` with the cells that `_plain` left null parsed one by one, as multiples of the column's unit."""
    read: dict[str, float | None] = {}
    wrong: dict[str, tuple[str, str]] = {}
    for text in field.cells.filter(values.is_null()).drop_nulls().unique().to_list():
        try:
            read[text] = None if text in _BLANKS else _parse_cell(request, field.column, text, unit, mark)
        except _Unreadable as error:
            wrong[text] = error.args
        if text in _BLANKS and field.column.required:
            wrong[text] = f"{text} gives no {field.column.name}.", "Write a number."
    request.flag(field, field.cells.is_in(list(wrong)), wrong.__getitem__)
    if clock := min((text for text in read if text.count(":") == 1), default=None):
        form = "minutes:seconds" if unit.name in ("minutes", "seconds") else "hours:minutes"
        hint = "" if unit.name else " For minutes:seconds, put (min) in the header or `unit: minutes` under `sources`."
        request.warn(f"Times such as {clock} are read as {form}.{hint}", field.column.name)
    return values.fill_null(field.cells.replace_strict(read, default=None, return_dtype=pl.Float64)) if read else values


def spreadsheet_error(cell: str) -> tuple[str, str]:
    """The message and the cure for a cell such as `#REF!`."""
    return f"The cell holds the spreadsheet error {shown(cell)}.", "Mend the formula, recalculate and save."


def _parse_cell(request: Request, column: Column, cell: str, unit: MeasureUnit, mark: str | None) -> float:
    """One cell as a multiple of its column's unit. It may be a clock time, or have a sign or a unit of its own."""
    text = clean(unicodedata.normalize("NFKC", cell)).replace("−", "-").removeprefix("'")
    if column.measure == "time" and not unit.rate and (minutes := _duration(request, column, text, unit)) is not None:
        return minutes / MINUTES[request.settings.time_unit] / unit.size
    if re.fullmatch(r"[-+]?(nan|inf|infinity|∞)", text.lower()):
        return math.nan
    if text.startswith("#"):
        raise _Unreadable(*spreadsheet_error(text))
    # Accountants write a negative number in brackets.
    bracketed = text.startswith("(") and text.endswith(")")
    match = _AMOUNT.fullmatch(text[1:-1] if bracketed else text) if len(text) < _TOO_LONG else None
    beside = f"{match[1]} {match[4]}".replace("-", "").replace("+", "").strip() if match else ""
    own = parse_unit(beside, column, request.settings) if beside else unit
    if not match or own is None or re.search(r"[^\w\s/%$€£¥₩.]|^[\d.]|\.\d", beside) or "-" in match[4][:-1]:
        cure = "Write a plain number" + ("." if column.required else ", or leave the cell blank.")
        raise _Unreadable(f"{shown(text)} is not a number{' in a unit that fits' if match else ''}.", cure)
    value = float(_digits(request, match[2], mark) + (match[3] or ""))
    value = -value if bracketed or "-" in match[1] + match[4] else value
    return _converted(value, own, unit) if own.name or own.size != 1 else value


def _converted(value: float, own: MeasureUnit, unit: MeasureUnit) -> float:
    """A value in the unit typed beside it, as a multiple of its column's unit."""
    if own.rate != unit.rate:
        if not value:
            raise _Unreadable("0 cannot be turned between a rate and a time.", "Write it as the header says.")
        return own.size / own.pieces / unit.size * unit.pieces / value if own.rate else unit.size / own.size / value
    if own.rate:
        return value / own.size * unit.size
    return value * own.size / unit.size * (1 if own.pieces == 1 else unit.pieces / own.pieces)


def _duration(request: Request, column: Column, text: str, unit: MeasureUnit) -> float | None:
    """Minutes, from a clock time. A spreadsheet shows a duration of over a day as a date in January 1900."""
    if past := _PAST_EPOCH.fullmatch(text):
        text = f"{past[1] or 0} {past[2] or '0:00:00'}"
    if spoken := _TWO_AMOUNTS.fullmatch(text):
        large, small = (parse_unit(spoken[group], column, request.settings) for group in (2, 4))
        if large and small and large.name and small.name and large.size > small.size:
            return int(spoken[1]) * MINUTES[large.name] + int(spoken[3]) * MINUTES[small.name]
    if not (clock := _CLOCK.fullmatch(text)):
        return None
    days, first, second, third = (float((piece or "0").replace(",", ".")) for piece in clock.groups())
    if clock[1] is None and clock[4] is None and unit.name in ("minutes", "seconds"):
        return first + second / 60
    return days * MINUTES["days"] + first * 60 + second + third / 60


def _digits(request: Request, text: str, mark: str | None) -> str:
    """The number without its thousands separators, and with a decimal point."""
    if mark is None and re.fullmatch(_EITHER_WAY, text):
        request.log.ask_reading(request.place, "decimal", ".,")
        whole, fraction = int(text[:-4] + text[-3:]), float(text.replace(",", "."))
        cure = 'Set reading.decimal to the file\'s decimal mark, "." or ",".'
        raise _Unreadable(f"{text} is ambiguous: it may be {whole} or {fraction:g}.", cure)
    for decimal in mark or ".,":
        thousands = "[, '’]" if decimal == "." else "[. '’]"
        grouped = rf"[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.|$)"
        if match := re.fullmatch(rf"({grouped}|\d*)(?:[{decimal}](\d*))?", text):
            return re.sub(r"\D", "", match[1]) + "." + (match[2] or "0")
    kind = {".": " with a decimal point", ",": " with a decimal comma"}.get(mark or "", "")
    raise _Unreadable(f"{text} is not a number{kind}.", "Correct it, or set reading.decimal.")


def _within_limits(request: Request, field: TextField, values: pl.Series) -> pl.Series:
    """Reports each cell for the first rule that it breaks."""
    for breaks, fault, cure in _rules(field.column):
        wrong = breaks(values)
        if wrong.any():
            request.flag(field, wrong, partial(_complaint, fault, cure))
            values = values.set(wrong.fill_null(False), None)
    # Adding zero turns -0 into 0.
    return (values + 0.0).cast(field.column.dtype)


def _rules(column: Column) -> Iterator[tuple[Callable[[pl.Series], pl.Series], str, str]]:
    """(a test for the values that break a rule of the column, what is wrong with those, the cure)."""
    least, most, huge = column.least, column.most, limits.MAGNITUDE
    # In Polars NaN is above every number.
    yield lambda values: (values > huge) | (values < -huge), f"is not a finite number below {huge:g}", "Correct it."
    if least is not None:
        cure = f"{column.name} must be {'above' if column.strictly else 'at least'} {figure(least)}."
        yield lambda values: values < min(least, 0), "is negative", cure
        yield lambda values: values <= least if column.strictly else values < least, "is too small", cure
    if most is not None:
        cure = "Write a share as 0.85 or 85%, or put (%) in the header." if column.measure == "share" else "Correct it."
        yield lambda values: values > most, f"is above {figure(most)}", cure
    if column.kind == "integer":
        yield lambda values: values % 1 != 0, "is not a whole number", "Correct it."


def _complaint(fault: str, cure: str, text: str) -> tuple[str, str]:
    return f"{shown(text)} {fault}.", cure
