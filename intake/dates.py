"""Reads periods: a date in any usual spelling becomes ISO text, and any other label stays as it is.

A cell is split into its day, still as text, and its time of day. Whether 03/04/26 is in March or April is then decided
once, for all the days of the column.
"""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

import polars as pl

from cellwright.intake.request import Request, TextField, translated
from cellwright.intake.text import key, shown
from cellwright.intake.vocabulary import foreign_months

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (None, 3, 4)}
# Hours, minutes, seconds, and am or pm, at the end of a cell. A time zone is allowed, and not applied.
_TIME = re.compile(
    r"[T ,]+(?:오[전후] )?(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|[-+]\d\d:?(?:\d\d)?)?$", re.I
)
# No date with its time has more characters, and searching a long cell for a time is slow.
_LONGEST_DATE = 60
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.I)
# The spellings of a day: 2026-03-04 or 4.3.26, 20260304, 4 Mar 2026, and March 4th, 2026.
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/.년年] ?(\d{1,2}) ?[-/.월月] ?(\d{4}|\d{1,2}) ?[.일日]?")
_PACKED = re.compile(r"(19\d\d|20\d\d)([01]\d)([0-3]\d)")
_DAY_FIRST = re.compile(r"(?P<d>\d{1,2})(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]{3,9})\.?[-/, ]*(?P<y>\d{4}|\d\d)", re.I)
_MONTH_FIRST = re.compile(r"(?P<m>[a-z]{3,9})\.?[-/ ](?P<d>\d{1,2})(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4}|\d\d)", re.I)
# A month in words, with or without its year: `Mai 2027` or `janv.-27`.
_NAMED_MONTH = re.compile(r"([^\W\d_]{3,})\.?(?:[-/ ']*(?:de )?(20\d\d|\d\d))?")
_MONTH_YEAR = re.compile(r"(0?[1-9]|1[0-2])[-/.](20\d\d)")
_PERIOD_WORDS = re.compile(
    rf"(?<![a-z])(?:{'|'.join(_MONTHS)})(?![a-z])|(?<![a-z])(?:w|wk|cw|kw|week|q|quarter|month|year|y|fy|period)\W*\d"
    r"|(?<!\d)20\d\d(?!\d)|\d ?[월주년月周週年]|^\+?\d+$|^[mpt]\d+$|^\d+[-/.]\d+",
    re.I,
)
# A spreadsheet stores a date as a serial number, its days since this one. Only those of 2000 to 2050 are taken as such.
_SERIAL_ZERO, _SERIALS = datetime(1899, 12, 30), range(36_526, 55_154)
_SECONDS_A_DAY = 86_400


def looks_like_period(label: str) -> bool:
    """Whether a label could name a period, as `Mar`, `W12`, `2026` and `3/26` could."""
    return bool(_PERIOD_WORDS.search(label) or _named_month(label))


def names_a_date(label: str) -> bool:
    """Whether a label is surely a period. `M1` and `3` could be one, but as well a machine or a part."""
    return looks_like_period(label) and not re.fullmatch(r"[a-zA-Z+]?\W?\d{1,3}|(?!20\d\d$)\d+", label)


def _named_month(label: str) -> tuple[int, str | None] | None:
    """The number of the month that a label names in any known language, and its year if it has one."""
    match = _NAMED_MONTH.fullmatch(label)
    number = match and (_MONTHS.get(key(match[1])) or foreign_months().get(key(match[1])))
    return (number, match[2]) if match and number else None


def _foreign_month_labels(labels: list[str]) -> dict[str, str]:
    """Where all labels are months and not all are English, labels for them that sort by the calendar."""
    months = {label: month for label in labels if (month := _named_month(label))}
    if len(months) < len(labels) or all(re.split(r"[\W\d]", label.lower())[0] in _MONTHS for label in labels):
        return {}
    english = [name[:3].title() for name in _NAMES.split()]
    return {label: f"{_year(year)}-{n:02}" if year else english[n - 1] for label, (n, year) in months.items()}


def periods(request: Request, field: TextField) -> pl.Series:
    """The field's labels, with dates as 2026-03-04 and months such as 03/2026 as 2026-03, so that they sort."""
    moments = read_moments(request, field)
    months = _foreign_month_labels([cell for cell in field.cells.unique().drop_nulls() if cell not in moments])
    if months:
        request.note(f"Months such as {shown(min(months))} are read as {months[min(months)]}.", field.column.name)

    def period(cell: str) -> str | None:
        if cell in moments:
            return moments[cell].date().isoformat()
        if month := _MONTH_YEAR.fullmatch(text := request.grid.name(cell)):
            return f"{month[2]}-{int(month[1]):02}"
        return months.get(cell, text) or None

    return translated(field.cells, period)


def read_moments(request: Request, field: TextField) -> dict[str, datetime]:
    """The date and time of each of the field's cells that has a date. Impossible and ambiguous dates are reported."""
    days, times = {}, {}
    for cell in field.cells.unique().drop_nulls().to_list():
        days[cell], times[cell] = _day_and_time(unicodedata.normalize("NFKC", request.grid.name(cell)))
    if days and all(re.fullmatch(r"\d{5}([.,]\d+)?", day) and int(day[:5]) in _SERIALS for day in days.values()):
        request.note(f"The numbers under {field.header} are dates, as a spreadsheet counts days.", field.column.name)
        seconds = {cell: round(float(day.replace(",", ".")) * _SECONDS_A_DAY) for cell, day in days.items()}
        return {cell: _SERIAL_ZERO + timedelta(seconds=count) for cell, count in seconds.items()}
    dates = _read_days(request, field, days)
    if impossible := [cell for cell, day in days.items() if day in dates and dates[day] is None]:
        cure = "Correct it, or set reading.date_order."
        request.flag(field, field.cells.is_in(impossible), lambda cell: (f"{shown(cell)} is not a date.", cure))
    return {cell: date + times[cell] for cell, day in days.items() if (date := dates.get(day))}


def _day_and_time(text: str) -> tuple[str, timedelta]:
    """The text without its weekday and time of day, and that time."""
    match = _TIME.search(text[:_LONGEST_DATE])
    if not match:
        return _WEEKDAY.sub("", text), timedelta()
    half = (match[4] or "").lower() or ("pm" if "오후" in match[0] else "am" if "오전" in match[0] else "")
    hours = int(match[1]) % 12 + 12 * (half == "pm") if half else int(match[1])
    time = timedelta(hours=hours, minutes=int(match[2]), seconds=int(match[3] or 0))
    return _WEEKDAY.sub("", text[: match.start()]), time


def _read_days(request: Request, field: TextField, days: Mapping[str, str]) -> dict[str, datetime | None]:
    """The date of each day that is spelt like one, or None if there is no such date. `days` has each cell's day."""
    numbers = {day: found for day in set(days.values()) if (found := _date_numbers(day))}
    unordered = {day: found for day, found in numbers.items() if not _starts_with_year(found)}
    written = request.source.date_order or request.settings.reading.date_order
    orders: list[str] = [written] if written else _best_orders(unordered)
    dates = {day: _date(found, orders[0] if day in unordered else "ymd") for day, found in numbers.items()}
    if ambiguous := {day for day, found in unordered.items() if len({_date(found, order) for order in orders}) > 1}:
        request.log.ask_reading(request.place, "date_order", orders)
        cure = f"Set reading.date_order to {' or '.join(orders)}."
        wrong = field.cells.is_in([cell for cell, day in days.items() if day in ambiguous])
        # One setting settles them all, so the first is enough.
        request.flag(field, wrong & wrong.is_first_distinct(), lambda cell: (f"The date {cell} is ambiguous.", cure))
    elif example := min((day for day in unordered if dates[day]), default=None):
        request.note(f"Dates such as {example} are read as {dates[example]:%Y-%m-%d}.", field.column.name)
    return dates


def _date_numbers(day: str) -> tuple[str, ...] | None:
    """A date's three numbers as written; where the month is a word, year first. 1.2.3 has no year, and is no date."""
    if match := _NUMERIC.fullmatch(day) or _PACKED.fullmatch(day):
        return match.groups() if _starts_with_year(match.groups()) or len(match[3]) in (2, 4) else None
    if (match := _DAY_FIRST.fullmatch(day) or _MONTH_FIRST.fullmatch(day)) and match["m"].lower() in _MONTHS:
        return str(_year(match["y"])), str(_MONTHS[match["m"].lower()]), match["d"]
    return None


def _starts_with_year(numbers: tuple[str, ...]) -> bool:
    return len(numbers[0]) == 4


def _year(digits: str) -> int:
    return int(digits) + 2000 * (len(digits) <= 2)


def _date(numbers: tuple[str, ...], order: str) -> datetime | None:
    """The date that these numbers are in an order such as `dmy`, if there is one."""
    named = dict(zip(order, numbers, strict=True))
    with suppress(ValueError):
        return datetime(_year(named["y"]), int(named["m"]), int(named["d"]))
    return None


def _best_orders(numbers: Mapping[str, tuple[str, ...]]) -> list[str]:
    """The orders of day, month and year that fit best, given the three numbers of each day."""

    def fit(order: str) -> tuple[int, int, bool]:
        dates = [date for found in numbers.values() if (date := _date(found, order))]
        # The most valid dates win. Then: a plan spans few years, and nobody writes the month first with dots.
        return len(dates), -len({date.year for date in dates}), order != "mdy" or not all("." in day for day in numbers)

    fits = {order: fit(order) for order in ("dmy", "mdy", "ymd")}
    return [order for order in fits if fits[order] == max(fits.values())]
