"""Units as people write them: `h`, `min/100 pcs`, `pieces per hour`, `sq ft`, `k$`, `EUR/h`, `%`."""

import re
from dataclasses import dataclass, replace

from cellwright.intake.text import words
from cellwright.intake.vocabulary import header_splits, unit_words, unqualified
from cellwright.schemas.measures import METRES, MINUTES, UNIT_SPELLINGS
from cellwright.schemas.settings import Settings
from cellwright.schemas.table import Column

# A header such as `Time (hh:mm)` names the unit of its first figure.
_CLOCKS = {f"{hours} {rest}": "hours" for hours in ("h", "hh") for rest in ("mm", "mm ss")}
_CLOCKS |= {"mm ss": "minutes", "m ss": "minutes"}
_TIMES = UNIT_SPELLINGS | _CLOCKS | {"m": "minutes"}
_PIECES = r"(?:pcs?|pce|pieces?|parts?|units?|ea|each|items?)"
_SOME_PIECES = re.compile(rf"([1-9]\d{{0,8}})? ?{_PIECES}?")
_COUNTED = re.compile(rf"(?:{_PIECES}|qty|#|no|count|trips?|loads?|moves?|pallets?|slots?|copies|machines?)?")
_SPAN = re.compile(r"(?:period|shift|day|week|wk|month|mo|quarter|year|yr|a|annum)")
_EACH = re.compile(rf"{_PIECES}|batch|lot|charge|person|setup|trip|move|load|product|assembly|machine|pallet")
_AREA = re.compile(r"(?:sq|square) ?(\w+)|([a-z]+) ?2")
_CURRENCY = re.compile(
    r"(?:us|r|a|c)? ?[$€£¥₩]|usd|eur|gbp|krw|jpy|cny|rmb|chf|cad|aud|inr|mxn|brl|sek|pln|czk|euros?|won|원|"
)
_MULTIPLE = re.compile(r"^(k|thousands?|1 ?000s?|000s?|천)(?: |(?=eur|usd|원|$))|(?<= )(k|000s?)$")


@dataclass(frozen=True)
class MeasureUnit:
    """A unit of measure, of which one is `size` in the plant's unit. `name` is empty if none was stated.

    A time is for `pieces`; a `rate` is pieces in one such time. `span` is the stretch that a capacity or quantity is
    said to be for, such as `week`.
    """

    size: float = 1.0
    pieces: float = 1.0
    rate: bool = False
    name: str = ""
    span: str = ""


def parse_unit(text: str, column: Column, settings: Settings) -> MeasureUnit | None:
    """The unit that `text` spells, or None if that does not suit this column. No text is the plant's own unit."""
    terms = words(re.sub(r"(?<=\d)[,.](?=000)", "", text))
    # SEK is seconds to a German, but in a price it is kronor.
    kept = 1 if column.measure == "money" else 0
    terms = ["/" if word == "per" else word for word in (*terms[:kept], *_in_english(terms[kept:]))]
    # The `in` of `in hours` is not inches, as that of `in/piece` and `in2` is.
    if len(terms) > 1 and terms[0] == "in" and terms[1] not in ("/", "2"):
        del terms[0]
    above, _, below = (side.strip() for side in " ".join(terms).partition("/"))
    if column.name == "run_time":
        return _run_time(above, below, settings)
    if column.name == "cost" and column.measure is None:
        return _cost_of_trips(above, below, settings)
    unit = _plain(above, column, settings)
    if unit is None or not below:
        return unit
    if column.name in ("run_cost", "overtime_cost"):
        time = _time(below, settings)
        return time and replace(unit, size=unit.size / time.size)
    if _SPAN.fullmatch(below) and column.name in ("capacity", "quantity", "trips", "startup_cost", "overtime", "cost"):
        return replace(unit, span="" if below == "period" else below)
    not_per_piece = column.name in ("setup_time", "charge_time", "wait_time") and re.fullmatch(_PIECES, below)
    return unit if _EACH.fullmatch(below) and not not_per_piece else None


def header_unit(text: str, column: Column, settings: Settings) -> str:
    """The longest ending of a header's text that is a unit of this column; empty if none is."""
    if column.kind == "text":
        return ""
    endings = (unit for header in (text, unqualified(text)) for _, unit, _ in reversed(header_splits(header)) if unit)
    units = ((spelling, parse_unit(spelling, column, settings)) for spelling in endings)
    return next(
        (spelling for spelling, unit in units if unit and (unit.name or unit.size != 1 or unit.pieces != 1)), ""
    )


def _in_english(terms: list[str]) -> list[str]:
    return [unit_words().get(term, term) for term in terms]


def is_unit(text: str) -> bool:
    """Whether a cell could be a unit of any kind."""
    first = " ".join(_in_english(words(text))).partition("/")[0].strip()
    known = first in _TIMES or first == "%" or _COUNTED.fullmatch(first) or _CURRENCY.fullmatch(first)
    return bool(first and known)


def example_units(column: Column) -> str:
    """Some units that suit this column, for a message about one that was not understood."""
    if column.name == "run_time":
        return "s, min, h, min/100 pcs or pieces/hour"
    examples = {"time": "s, min, h or days", "length": "mm, cm, m, in or ft", "area": "m2 or sq ft", "share": "%"}
    return (examples | {"money": "$, EUR or k$"}).get(column.measure or "", "pcs or thousands")


def _time(text: str, settings: Settings) -> MeasureUnit | None:
    name = _TIMES.get(text, "")
    return MeasureUnit(MINUTES[name] / MINUTES[settings.time_unit], name=name) if name in MINUTES else None


def _length(text: str, settings: Settings) -> MeasureUnit | None:
    name = UNIT_SPELLINGS.get(text, "")
    return MeasureUnit(METRES[name] / METRES[settings.length_unit], name=name) if name in METRES else None


def _run_time(above: str, below: str, settings: Settings) -> MeasureUnit | None:
    """A time for some pieces, or a rate, from the words above and below the fraction's bar."""
    if above in ("pph", "uph"):
        above, below = "pieces", "hour"
    if re.fullmatch(_PIECES, above):
        time = _time(below, settings)
        return time and replace(time, rate=True)
    time, count = _time(above, settings) if above else MeasureUnit(), _SOME_PIECES.fullmatch(below)
    return replace(time, pieces=float(count[1] or 1)) if time and count else None


def _cost_of_trips(above: str, below: str, settings: Settings) -> MeasureUnit | None:
    """Money for a trip and a length, as in `EUR/m` or `$ per load per ft`."""
    money = _plain(above, Column("cost", "number", "", measure="money"), settings)
    rest = [word for word in below.replace("/", " ").split() if word not in ("trip", "load", "move")]
    length = _length(" ".join(rest), settings) if rest else MeasureUnit()
    return money and length and MeasureUnit(money.size / length.size, name=length.name and f"per {length.name}")


def _plain(text: str, column: Column, settings: Settings) -> MeasureUnit | None:
    """A unit that is no fraction."""
    if not text:
        return MeasureUnit()
    if column.measure == "time":
        return _time(text, settings)
    if column.measure == "length":
        return _length(text, settings)
    if column.measure == "area":
        square = _AREA.fullmatch(text)
        side = _length(square[1] or square[2], settings) if square else None
        return side and MeasureUnit(side.size**2, name=f"square {side.name}")
    if column.measure == "share" and text in ("share", "fraction"):
        return MeasureUnit()
    if column.measure == "share":
        return MeasureUnit(0.01, name="percent") if text in ("%", "pct", "percent") else None
    bare = _MULTIPLE.sub("", text).strip()
    if column.measure == "money":
        fits = bool(_CURRENCY.fullmatch(bare)) or bare == " ".join(words(settings.currency or ""))
    else:
        fits = bool(_COUNTED.fullmatch(bare))
    return (MeasureUnit() if bare == text else MeasureUnit(1000.0, name="thousands")) if fits else None
