"""What people call our tables, columns, units and totals. The words themselves are in the folder `words`."""

import re
import tomllib
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from cellwright.intake.text import is_east_asian, is_word, key, plain_letters, words
from cellwright.schemas.catalog import PLANT_TABLES
from cellwright.schemas.shapes import DRAWN_SHAPES

# How surely a name means one of our tables or columns, surest first. The first is our own name.
RANKS = OWN, USUAL, LESS_USUAL, LIKELY = range(4)

_SECTIONS = {"likely": LIKELY, "less_usual": LESS_USUAL, "usual": USUAL}
# In these tables a column's general names are only likely: in a bill, `Item` may be the product or the part.
_ONLY_LIKELY = {"bom.product": "part", "bom.part": "part", "bom.step": "step", "log.quantity": "quantity"}
# Everyday words that often mean something else. These columns and tables are read on trial, as `tentative` explains.
_TENTATIVE_COLUMNS = {
    "routings": ("scrap", "yield", "charge_size", "charge_time", "wait_time"),
    "bom": ("step",),
    "parts": ("value",),
    "machines": ("overtime", "overtime_cost", "mtbf", "mttr", "crew", "attended", "access", "max_aspect", "min_side"),
    "flows": ("cost",),
}
TENTATIVE_TABLES = ("calendar", "crews", "outline", "closeness")
# Names of a run time only before a unit of time, as in `Std hrs`.
TIMED = ("std", "standard", "machine", "processing", "process", "operation", "op")
# Only this many characters of a cell are read as a header, since the work grows with their square.
_LONGEST_HEADER = 200
# A word of this many letters is also found within a longer one, as `zeit` is in `Liegezeit`.
_COMPOUND_LETTERS = 4
_BRACKETS = re.compile(r"[(\[{（［【〔]([^()\[\]{}（）［］【】〔〕]*)[)\]}）］】〕]")
_HOURLY = re.compile(r"^hour(?:ly)?[ _]?(rate|cost)")
# These units may follow a name without a space.
_JOINED_UNIT = re.compile(r"(?<=\w\w)(秒|分钟|分鐘|小时|小時)$")
# These mean both `time` and `hours`, so they are a unit only in brackets.
_TIME_OR_HOURS = (["時間"], ["시간"])


@cache
def _languages() -> dict[str, dict[str, Any]]:
    files = sorted(Path(__file__).with_name("words").glob("*.toml"))
    return {file.stem: tomllib.loads(file.read_text(encoding="utf-8")) for file in files}


def _entries(language: dict[str, Any], section: str, name: str) -> Iterator[str]:
    """The entries of one list, with `machine*` and `machine@` written out."""
    for entry in filter(None, map(str.strip, language.get(section, {}).get(name, "").split(","))):
        if forms := {"*": "numbered", "@": "named"}.get(entry[-1]):
            yield from (form.format(entry[:-1]) for form in language[forms].split(","))
        else:
            yield entry


def _keys(language: dict[str, Any], section: str, name: str) -> list[str]:
    """The `key` of each entry, and of its spelling with `ue` for `ü`. `key` itself would slow every start."""
    text = ",".join(_entries(language, section, name))
    if re.search("[äöü]", text):
        text += "," + text.replace("ä", "ae").replace("ö", "oe").replace("ü", "ue")
    return re.sub(r"[^\w,/#$€£]", "", plain_letters(text.replace("º", "o").casefold())).split(",") if text else []


@cache
def _listed_names(column: str) -> dict[str, int]:
    lists = ((language, section) for section in _SECTIONS for language in _languages().values())
    return {name: _SECTIONS[section] for language, section in lists for name in _keys(language, section, column)}


@cache
def column_names(table: str, column: str) -> dict[str, int]:
    """The keys of the headers that may mean this column, each with its rank."""
    here = f"{table}.{column}"
    general = (
        dict.fromkeys(_listed_names(_ONLY_LIKELY[here]), LIKELY) if here in _ONLY_LIKELY else _listed_names(column)
    )
    return general | _listed_names(here) | {key(column): OWN}


def is_tentative(table: str, column: str) -> bool:
    """Whether a header that names this column may well mean something else."""
    return column in _TENTATIVE_COLUMNS.get(table, ())


def names_alternatives(header: str) -> bool:
    """Whether a header plainly stands over alternative routings, and not over the revisions of one."""
    return header_name(header) in ("variant", *_listed_names("routings.variant"))


@lru_cache(maxsize=4096)
def header_splits(header: str) -> tuple[tuple[str, str, bool], ...]:
    """Each way to split a header into (name's key, unit, whether the unit is all in brackets), longest name first."""
    header = header[:_LONGEST_HEADER]
    bracketed = " ".join(_BRACKETS.findall(header)).strip()
    outside = _JOINED_UNIT.sub(r" \1", " ".join(words(_BRACKETS.sub(" ", header))))
    pieces = words(_HOURLY.sub(r"\1 per hour", outside))
    cuts = (n for n in range(len(pieces), -1, -1) if pieces[n:] not in _TIME_OR_HOURS)
    return tuple((name := "".join(pieces[:n]), _unit(name, pieces[n:], bracketed), n == len(pieces)) for n in cuts)


def header_name(header: str) -> str:
    """The `key` of a header without what stands in brackets: `runtime` for `Run time (h)`."""
    return header_splits(header)[0][0]


def _unit(name: str, ending: list[str], bracketed: str) -> str:
    """In `Time per 100 (h)` the unit is h per 100. `Std` is hours, but after an English name it may be `standard`."""
    unit = " ".join([bracketed, *ending] if ending[:1] in (["per"], ["/"]) else [*ending, bracketed]).strip()
    return re.sub(r"(?i)\bstd\b", "hours", unit) if "std" in unit.lower() and name in _foreign_times() else unit


@cache
def _foreign_times() -> frozenset[str]:
    foreign = (language for code, language in _languages().items() if code != "en")
    tentative = (f"{table}.{column}" for table, names in _TENTATIVE_COLUMNS.items() for column in names)
    columns = ("run_time", "setup_time", "capacity", "shift_hours", *tentative)
    lists = ((language, section, column) for language in foreign for section in _SECTIONS for column in columns)
    return frozenset(name for where in lists for name in _keys(*where))


@lru_cache(maxsize=4096)
def unqualified(header: str) -> str:
    """The header without words such as `standard`: `cycle time (Sec)` for `Standard Cycle Time (Sec)`."""
    header, qualifiers = header[:_LONGEST_HEADER], signs("qualifier")
    kept = [word for word in words(_BRACKETS.sub(" ", header)) if word not in qualifiers]
    if kept and is_east_asian(kept[0]) and kept[0][:2] in qualifiers:
        kept[0] = kept[0][2:]
    brackets = [f"({text})" for text in _BRACKETS.findall(header) if key(text) not in qualifiers - {"std"}]
    return " ".join([*kept, *brackets])


@cache
def _all_headers() -> frozenset[str]:
    tables = (table for table in PLANT_TABLES.values() if table.name not in (*TENTATIVE_TABLES, DRAWN_SHAPES.name))
    own = {column.name for table in tables for column in table.columns if not is_tentative(table.name, column.name)}
    listed = {name for name in _languages()["en"]["usual"] if "." not in name}
    names = (column_names("", column) for column in own | listed)
    return frozenset(name for ranks in names for name, rank in ranks.items() if rank < LIKELY and is_word(name))


def is_header(cell: str) -> bool:
    """Whether a cell is a usual name of any of our columns."""
    return header_name(cell) in _all_headers()


def is_any_name(text: str) -> bool:
    """Whether a text is a name of any of our columns, be it only a likely one."""
    return is_header(text) or any(header_name(text) in _listed_names(name) for name in _languages()["en"]["likely"])


def spellings(kind: str) -> list[str]:
    """The entries of one list of `signs` in all languages, as they are written."""
    return [entry for language in _languages().values() for entry in _entries(language, "signs", kind)]


@cache
def signs(kind: str) -> frozenset[str]:
    """The keys of one list of `signs`, such as `time` or `money`, in all languages."""
    return frozenset(name for language in _languages().values() for name in _keys(language, "signs", kind))


def contains(text: str, names: frozenset[str]) -> bool:
    """Whether one of these keys is a word of the text or, if it is long enough to tell, a part of one."""
    pieces = words(text[:_LONGEST_HEADER])
    joined = "".join(pieces)
    long = (name for name in names if len(name) >= _COMPOUND_LETTERS or is_east_asian(name))
    return not names.isdisjoint(pieces) or any(name in joined for name in long)


def mentions(text: str, *kinds: str) -> bool:
    """Whether a text has a word from one of these lists of `signs`."""
    return any(contains(text, signs(kind)) for kind in kinds)


@cache
def unit_words() -> dict[str, str]:
    """The English for each word of a unit in another language."""
    lists = ((language, english) for language in _languages().values() for english in language.get("units", ()))
    return {word: english for language, english in lists for word in _keys(language, "units", english)}


@cache
def foreign_months() -> dict[str, int]:
    """The number of each month, by the `key` of its names in languages other than English."""
    months = (pair for language in _languages().values() for pair in enumerate(language.get("months", ()), 1))
    return {key(name): number for number, names in months for name in names.split(",")}


def common_letters(language: str) -> frozenset[str]:
    """The characters that are common in factory data in this language: `zh`, `ja` or `ko`."""
    return frozenset(_languages()[language]["letters"])


@cache
def _table_names(section: str) -> dict[str, str]:
    lists = ((language, table) for language in _languages().values() for table in language.get(section, ()))
    return {name: f"input.{table}" for language, table in lists for name in _keys(language, section, table)}


@cache
def _ranked_table_names() -> dict[str, tuple[str, int]]:
    usual = {name: (table, USUAL) for name, table in _table_names("tables").items()}
    return usual | {key(short_name(name)): (name, OWN) for name in PLANT_TABLES}


def short_name(table: str) -> str:
    """A table's name as users write it: `routings` for `input.routings`, but `given.layout` whole."""
    return table.removeprefix("input.")


def table_named(label: str) -> tuple[str, int] | None:
    """The full name of the table that a file or sheet with this label is named for, and the name's rank."""
    names = _ranked_table_names()
    if exact := names.get(key(label).replace("/", "").removeprefix("input")):
        return exact
    bare = names.get(_without_fillers(label))
    return (bare[0], LIKELY) if bare else None


def table_hinted(label: str) -> str | None:
    """The full name of the table that a file or sheet with this label may hold, as `Work orders` may hold demand."""
    return _table_names("likely_tables").get(_without_fillers(label))


def _without_fillers(label: str) -> str:
    """The key of a file's name without words that say nothing, as in `routings export v2`."""
    return "".join(w for w in words(label) if w not in signs("filler") and not re.fullmatch(r"/|(v|fy)?\d+", w))
