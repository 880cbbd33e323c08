"""Gives each name one spelling in all tables, whatever its letter case, spacing and code in each."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import polars as pl

from cellwright.intake.findings import Log
from cellwright.intake.portion import Portion
from cellwright.intake.request import translated
from cellwright.intake.text import fold
from cellwright.schemas.names import listing
from cellwright.schemas.settings import Settings

_PLACES = ("machine", "site", "origin", "destination", "unit", "from_unit", "resource", "a", "b")
# The columns that share names, and the tables whose spelling counts first.
_KINDS = (
    (("part", "product"), ("routings", "bom", "parts")),
    (_PLACES, ("machines", "sites", "routings", "capabilities")),
    (("operation",), ("operations", "capabilities", "routings")),
    (("tool",), ("tools",)),
    (("step",), ("routings",)),
    (("period",), ("demand",)),
    (("vehicle",), ()),
    (("department",), ()),
    (("crew",), ("crews",)),
    (("variant",), ("routings",)),
    (("cell",), ()),
)
_DEFINING = (("input.routings", "part"), ("input.parts", "part"), ("input.machines", "machine"))
# A name with its code: `[K10] Cart`, and the less sure `K10 - Cart` and `Cart (K10)`.
_BRACKETED_CODE = re.compile(r"\[(?P<code>[^\]]+)\] ?(?P<name>.+)")
_CODE = r"(?P<code>(?=[\w./-]*\d)[\w./-]{3,})"
_OTHER_CODES = (re.compile(rf"{_CODE}(?: [-–|]|:) (?P<name>.+)"), re.compile(rf"(?P<name>.+?) ?[(\[]{_CODE}[)\]]"))
_UNIT = re.compile(r"(.*)(#\d+)")


def one_spelling(portions: list[Portion], settings: Settings, log: Log) -> list[Portion]:
    """The portions with each name spelt one way. Every change is noted in `log`."""
    for columns, leading in _KINDS:
        order = [f"input.{table}" for table in leading]
        ranked = sorted(portions, key=lambda p: order.index(p.table) if p.table in order else len(order))
        series = [p.frame[name] for p in ranked for name in columns if name in p.frame.columns]
        spelling, names = _spellings([*_stand_ins(portions, columns), *series])
        if columns == _PLACES:
            spelling |= {fold(name): name for name in (settings.stations.input, settings.stations.output)}
            spelling |= _units(spelling)
        if changes := {name: spelling[folded] for name, folded in names.items() if spelling[folded] != name}:
            log.note(columns[0], _told(changes))
            portions = [_respelt(portion, columns, partial(_changed, changes)) for portion in portions]
        if columns[0] in ("part", "machine") and (joins := _coded_twins(portions, columns, spelling, log)):
            portions = [_respelt(portion, columns, partial(_changed, joins)) for portion in portions]
        if columns == ("step",):
            portions = [_respelt(portion, ["after"], partial(_earlier_steps, spelling)) for portion in portions]
    return portions


def spelt_alike(names: pl.Series, log: Log) -> pl.Series:
    """One column with each name spelt one way."""
    spelling, folds = _spellings([names])
    if changes := {name: spelling[folded] for name, folded in folds.items() if spelling[folded] != name}:
        log.note(names.name, _told(changes))
    return names.replace(changes) if changes else names


def _told(changes: dict[str, str]) -> str:
    return f"Read as one name: {listing(f'{old} as {new}' for old, new in changes.items())}."


def _coded_twins(
    portions: list[Portion], columns: tuple[str, ...], spelling: dict[str, str], log: Log
) -> dict[str, str]:
    """For names such as `[K10] Cart`, and for `K10` beside them, the `Cart` or `K10` that other tables write.

    Names that stand side by side in the table that defines them are different things, and are not joined.
    """
    forms = (_BRACKETED_CODE, *_OTHER_CODES)
    coded = {
        name: found
        for name in spelling.values()
        if (found := next(filter(None, (f.fullmatch(name) for f in forms)), None))
    }
    claims = Counter(fold(piece) for found in coded.values() for piece in {found["name"], found["code"]})
    joins: dict[str, str] = {}
    groups = {sure: _side_by_side(portions, columns, sure=sure) for sure in (True, False)} if coded else {}
    for name, found in coded.items():
        pieces = (fold(found["name"]), fold(found["code"]))
        twins, sure = (
            [spelling[piece] for piece in pieces if piece in spelling and claims[piece] == 1],
            found.re is _BRACKETED_CODE,
        )
        if twins and not any(len(group & {name, *twins}) > 1 for group in groups[sure]):
            joins |= dict.fromkeys([name, *twins[1:]], twins[0])
    if joins:
        unsure = any(coded[name].re is not _BRACKETED_CODE for name in joins if name in coded)
        (log.warn if unsure else log.note)(columns[0], _told(joins) + " If they differ, rename one." * unsure)
    return joins


def _side_by_side(portions: list[Portion], columns: tuple[str, ...], *, sure: bool) -> list[set[str]]:
    """Sets of names that are known to differ. Where a code is not `sure` to be one, all names of one sheet do."""
    groups = []
    for portion in portions:
        present = [name for name in columns if name in portion.frame.columns]
        if sure:
            present = [name for name in present if (portion.table, name) in _DEFINING]
        groups.append({name for column in present for name in portion.frame[column].unique().drop_nulls()})
    return groups


def _stand_ins(portions: list[Portion], columns: tuple[str, ...]) -> list[pl.Series]:
    """Where routings name no machines and nothing gives capabilities, an operation is the machine of its name."""
    stating = (p for p in portions if p.table in ("input.routings", "input.capabilities"))
    if columns != ("operation",) or any("machine" in portion.frame.columns for portion in stating):
        return []
    return [portion.frame["machine"] for portion in portions if portion.table == "input.machines"]


def _spellings(series: list[pl.Series]) -> tuple[dict[str, str], dict[str, str]]:
    """The spelling of each folded name, and the fold of each name. The first column wins, and in it the commonest."""
    spelling: dict[str, str] = {}
    folds: dict[str, str] = {}
    for cells in series:
        folded = {name: fold(name) for name in cells.unique().drop_nulls().to_list()}
        names = list(folded)
        if len(set(folded.values())) < len(names):
            counts = Counter(dict(cells.drop_nulls().value_counts(name="#").rows()))
            names.sort(key=lambda name: (-counts[name], name))
        for name in names:
            spelling.setdefault(folded[name], name)
        folds |= folded
    return spelling, folds


def _units(spelling: dict[str, str]) -> dict[str, str]:
    """A unit is spelt as its machine is."""
    units = (match for folded in spelling if (match := _UNIT.fullmatch(folded)))
    return {unit[0]: spelling[unit[1]] + unit[2] for unit in units if unit[1] in spelling}


def _changed(changes: dict[str, str], name: str) -> str:
    return changes.get(name, name)


def _earlier_steps(steps: dict[str, str], cell: str) -> str:
    """A cell of `after`, in the steps' own spelling. Commas may separate them too."""
    named = (piece for item in cell.split(";") for piece in ([item] if fold(item) in steps else item.split(",")))
    return ";".join(steps.get(fold(step), step.strip()) for step in named if step.strip())


def _respelt(portion: Portion, columns: Iterable[str], meaning: Callable[[str], str]) -> Portion:
    frame = portion.frame
    changed = [translated(frame[name], meaning) for name in columns if name in frame.columns]
    return replace(portion, frame=frame.with_columns(changed)) if changed else portion
