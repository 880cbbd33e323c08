"""Matches what stands in a drawing to the plant's machines, for today's layout and for sizes that are lacking."""

import re
from collections.abc import Iterator, Mapping
from itertools import count

import polars as pl
import shapely

from cellwright.intake.draft import Draft
from cellwright.intake.drawings.entities import Block
from cellwright.intake.drawings.footprints import Footprint
from cellwright.intake.drawings.reading import DrawingReading
from cellwright.intake.findings import Place
from cellwright.intake.text import clean, fold, loose, shown
from cellwright.schemas.names import in_order, listing
from cellwright.schemas.shapes import shapes_of

# A unit's name: Lathe#2, Lathe 2 or LATHE_02.
_NUMBERED = re.compile(r"(.*?\S)[\s#_.-]+0*([1-9]\d{0,3})|(.*?[^\d\s])0*([1-9]\d{0,3})")
_SIDES = ["width", "depth"]

# A machine, and the unit's number if the drawing gives one.
Named = tuple[str, int | None]


def place_machines(draft: Draft, reading: DrawingReading) -> None:
    """Add `current/layout`, unless the plant has that table. What is not matched is warned of."""
    place, log = Place(reading.file), draft.log
    matched, strangers = _matched(reading.footprints, draft.tables.machines)
    hall = shapely.Polygon(shapes_of(reading.shapes.clear(), reading.shapes)[0].points)
    within = [(each, named) for each, named in matched if hall.intersects(shapely.box(*each.corners.ravel()))]
    if strangers:
        names = listing(shown(each.names[0]) if each.names else "an outline with no label" for each in strangers)
        cure = "Give each a machine's name as its label, its block's name or an attribute."
        log.warn_of(
            place, f"{len(strangers):,} of its machines are left out, as the plant has none so named: {names}. {cure}"
        )
    if outside := [named[0] for each, named in matched if all(each is not other for other, _ in within)]:
        log.warn_of(place, f"These machines stand outside the hall, and are left out: {listing(outside)}.")
    if within and "current.layout" in (*draft.frames, *draft.unread):
        log.warn_of(place, "Its machines are not read, since current/layout says where they stand.")
    elif within:
        schema = ["unit", "machine", "x", "y", *_SIDES]
        layout = pl.DataFrame(list(_rows(within)), schema, orient="row").with_columns(pl.col(schema[2:]).round(7))
        draft.put("current.layout", place, layout)
        log.note("current.layout", f"{place}: It shows where these stand today: {listing(layout['unit'])}.")
        _size_machines(draft, place, layout)


def _matched(found: list[Footprint], machines: set[str]) -> tuple[list[tuple[Footprint, Named]], list[Footprint]]:
    """Those that name a machine, and the rest. What is within a machine, or holds one, is neither."""
    known = {form(name): name for form in (loose, fold) for name in sorted(machines)}
    matched, taken, holding = [], set[Block](), set[Block]()
    for each in found:
        if taken.isdisjoint(each.blocks) and (named := _named(each.names, known)):
            matched.append((each, named))
            taken.update(each.blocks[-1:])
            holding.update(each.blocks)
    used = {id(each) for each, _ in matched}
    rest = (each for each in found if id(each) not in used and holding.isdisjoint(each.blocks[-1:]))
    return matched, [each for each in rest if holding.issuperset(each.blocks[:-1]) and taken.isdisjoint(each.blocks)]


def _named(names: tuple[str, ...], known: Mapping[str, str]) -> Named | None:
    for name in map(clean, names):
        if machine := known.get(fold(name)) or known.get(loose(name)):
            return machine, None
        if unit := _NUMBERED.fullmatch(name):
            stem, number = filter(None, unit.groups())
            if machine := known.get(fold(stem)) or known.get(loose(stem)):
                return machine, int(number)
    return None


def _rows(placed: list[tuple[Footprint, Named]]) -> Iterator[tuple[str | float, ...]]:
    """A unit keeps the number that it is drawn with. The others get the free numbers, from left to right."""
    ordered = sorted(placed, key=lambda pair: (pair[1][1] is None, *pair[0].corners[0]))
    taken: set[Named] = set()
    for each, (machine, drawn) in ordered:
        free = (number for number in count(1) if (machine, number) not in taken)
        number = drawn if drawn and (machine, drawn) not in taken else next(free)
        taken.add((machine, number))
        low, high = each.corners
        yield f"{machine}#{number}", machine, *((low + high) / 2).tolist(), *(high - low).tolist()


def _size_machines(draft: Draft, place: Place, layout: pl.DataFrame) -> None:
    """A machine with no size and no area in `machines` is as large as it is drawn, with its long side as its width."""
    if "input.machines" in draft.unread:
        return
    sides = {"width": pl.max_horizontal(_SIDES).max(), "depth": pl.min_horizontal(_SIDES).max()}
    drawn = layout.group_by("machine").agg(**sides).filter(pl.col("depth") > 0)
    given = draft.tables.select("machines", "machine", *_SIDES, "area")
    sized = given.filter(pl.any_horizontal(pl.exclude("machine").is_not_null()))
    if (drawn := drawn.join(sized, on="machine", how="anti")).is_empty():
        return
    if "input.machines" not in draft.frames:
        draft.put("input.machines", place, pl.DataFrame({"machine": in_order(draft.tables.machines)}))
    machines = draft.frames["input.machines"]
    machines = machines.with_columns(pl.lit(None, pl.Float64).alias(side) for side in _SIDES if side not in machines)
    draft.frames["input.machines"] = machines.update(drawn, on="machine")
    draft.log.note("machines.width", f"{place}: These are as large as they are drawn: {listing(drawn['machine'])}.")
