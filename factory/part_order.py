"""An order of the parts that their content alone sets, so that no design depends on what they are called.

Random draws, ties and the last digits of sums all follow the order of rows. Tables are stored by name, and a stage sees
them in this order instead. Parts that nothing tells apart are interchangeable, and keep the order of their names.
"""

import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import polars as pl

from cellwright.factory.derived import derived_from
from cellwright.factory.variants import VARIANT, with_names
from cellwright.factory.view import Declaration, PlantView
from cellwright.schemas.catalog import PART_ORDER, PLANT_TABLES, TABLES
from cellwright.schemas.names import PART_COLUMNS, in_order, part_and_step, parts_ranked
from cellwright.schemas.plant import Frames
from cellwright.schemas.settings import Settings

# The tables that tell parts apart, in the order in which they do. Routings change least often, so they come first.
_FIRST = ("input.routings", "input.demand", "input.parts")
_TELLING = (
    *_FIRST,
    *(
        name
        for name, table in PLANT_TABLES.items()
        if {"part", "operation"} & set(table.key) and name not in (*_FIRST, "input.bom")
    ),
)
_DECLARED = Declaration("part_order", (*_TELLING, "input.bom"), ())
_SETTINGS = Settings()

# Each part's place. Parts that have not been told apart share one.
Places = dict[str, int]
# By a table's name and its frame's id: an order, and the frame in it. An entry goes when its frame does.
_reordered: dict[tuple[str, int], tuple[pl.DataFrame, pl.DataFrame]] = {}


def part_order(tables: Frames) -> pl.DataFrame:
    """The table `PART_ORDER` of a plant with these tables."""
    return _part_order(PlantView(_DECLARED, tables, _SETTINGS))


@contextmanager
def in_part_order(tables: Frames) -> Iterator[Frames]:
    """The tables with their rows in the order of their `PART_ORDER`. Within the block, `sort_rows` keeps to it too."""
    order = tables.get(PART_ORDER)
    if order is None or order.height < 2:
        yield tables
        return
    with parts_ranked(order["part"].to_list()):
        yield {name: _sorted_anew(name, frame, order) for name, frame in tables.items()}


def _sorted_anew(name: str, frame: pl.DataFrame, order: pl.DataFrame) -> pl.DataFrame:
    """The same frame gives the same frame, so that stages can share what they derive from it."""
    if not {*PART_COLUMNS, "operation"} & set(TABLES[name].key):
        return frame
    key = name, id(frame)
    if (known := _reordered.get(key)) is None:
        weakref.finalize(frame, _reordered.pop, key, None)
    if known is None or not (known[0] is order or known[0].equals(order)):
        known = _reordered[key] = order, TABLES[name].conform(frame)
    return known[1]


@derived_from(_DECLARED.reads)
def _part_order(plant: PlantView) -> pl.DataFrame:
    """The shares of a part that is divided among its variants follow it."""
    routings, bom = plant["input.routings"], plant["input.bom"]
    places = dict.fromkeys(in_order(pl.concat([routings["part"], bom["product"], bom["part"]]).unique()), 0)
    # The way through the plant counts before the times, so that a corrected time seldom changes the order.
    for rows in (routings[list(TABLES["input.routings"].key)], *(plant[name] for name in _TELLING)):
        if rows.height and (alike := _alike(places)):
            places = _told_apart(places, _rows_of(alike, rows if "part" in rows else _with_part(rows, places)))
    shares = defaultdict(list)
    for part, _, name in with_names(routings[VARIANT].drop_nulls().unique(maintain_order=True)).iter_rows():
        shares[part].append(name)
    names = (name for part in _through_bom(places, bom) for name in (part, *shares[part]))
    return pl.DataFrame({"part": list(dict.fromkeys(names))}, TABLES[PART_ORDER].types)


def _alike(places: Places) -> list[str]:
    counts = Counter(places.values())
    return [part for part, place in places.items() if counts[place] > 1]


def _told_apart(places: Places, contents: Mapping[str, list[Any]]) -> Places:
    """Parts that share a place are ordered by their contents."""
    keys = {part: (place, *contents.get(part, ())) for part, place in places.items()}
    numbers = {key: number for number, key in enumerate(sorted(set(keys.values())))}
    return {part: numbers[key] for part, key in keys.items()}


def _rows_of(parts: list[str], rows: pl.DataFrame) -> dict[str, list[int]]:
    """Each part's rows, as numbers that are in the order of what the rows hold."""
    rows = rows.filter(pl.col("part").is_in(parts))
    if "operation" in rows:
        rows = rows.with_columns(pl.col("operation").str.strip_prefix(pl.col("part") + "/"))
    numbered = rows.select("part", row=pl.struct(pl.exclude("part")).rank("dense"))
    return dict(numbered.group_by("part").agg(pl.col("row").sort()).iter_rows())


def _with_part(rows: pl.DataFrame, parts: Places) -> pl.DataFrame:
    """The rows with the `part` that an operation such as `Shaft/10` is named after."""
    owners = {name: part_and_step(name, parts)[0] for name in rows["operation"].drop_nulls().unique()}
    return rows.with_columns(part=pl.Series([owners.get(name) for name in rows["operation"]], dtype=pl.String))


def _through_bom(places: Places, bom: pl.DataFrame) -> list[str]:
    """The parts in order. Those that are still alike differ by what they consist of, and by what they go into."""
    lines = defaultdict(list)
    for product, part, step, quantity in bom["product", "part", "step", "quantity"].iter_rows():
        lines[product].append((("takes", step or "", quantity or 0), part))
        lines[part].append((("goes into", step or "", quantity or 0), product))
    while alike := [part for part in _alike(places) if lines[part]]:
        contents = {part: sorted((line, places[other]) for line, other in lines[part]) for part in alike}
        if (finer := _told_apart(places, contents)) == places:
            break
        places = finer
    # Whole assemblies may be alike. A walk through each gives their components the same order as they have.
    reached: dict[str, None] = {}
    waiting = sorted(places, key=places.__getitem__)[::-1]
    while waiting:
        if (part := waiting.pop()) not in reached:
            reached[part] = None
            waiting += [other for _, other in sorted(lines[part], key=lambda row: (row[0], places[row[1]]))[::-1]]
    return sorted(reached, key=places.__getitem__)
