"""Finishes `closeness` once its names are spelt as in the other tables: each pair counts once."""

import polars as pl

from cellwright.intake import limits
from cellwright.intake.draft import PORTION, Draft
from cellwright.intake.grid import ROW
from cellwright.intake.text import loose
from cellwright.schemas.measures import figure
from cellwright.schemas.names import in_order, listing

CLOSENESS = "input.closeness"


def complete_closeness(draft: Draft) -> None:
    """Join the rows of each pair. A plant with no routings and no catalogue has the places that are rated."""
    if CLOSENESS in draft.frames:
        draft.frames[CLOSENESS] = _each_pair_once(draft, draft.frames[CLOSENESS].drop_nulls(["a", "b"]))
        if {"input.machines", "input.routings"}.isdisjoint({*draft.frames, *draft.unread}):
            _list_places(draft)


def _each_pair_once(draft: Draft, frame: pl.DataFrame) -> pl.DataFrame:
    """Reports the rows that say otherwise than an earlier one of their pair, as the halves of a chart may."""
    paired = frame.with_columns(pair=pl.struct(one=pl.min_horizontal("a", "b"), other=pl.max_horizontal("a", "b")))
    facts = [name for name in ("rating", "min_distance") if name in frame.columns]
    for fact in facts:
        said = paired.drop_nulls(fact).with_columns(pl.col(fact, ROW).first().over("pair").name.prefix("first_"))
        differing = said.filter(pl.col(fact) != pl.col(f"first_{fact}"))
        for row in differing.head(limits.PROBLEMS_OF_A_KIND).iter_rows(named=True):
            here, there = (v if isinstance(v, str) else figure(v) for v in (row[fact], row[f"first_{fact}"]))
            portion, cure = draft.portions[row[PORTION]], "It holds both ways: make them agree, or leave one blank."
            message = f"The {fact} of {row['a']} and {row['b']} is {here} here, but {there} in row {row['first_row']}."
            header = portion.headers.get(fact, row["b"])
            draft.log.problems.append(portion.place.problem(message, cure, row[ROW], header, here))
    joined = paired.with_columns(pl.col(facts).drop_nulls().first().over("pair"))
    return joined.filter(pl.col("pair").is_first_distinct()).drop("pair")


def _list_places(draft: Draft) -> None:
    """A name that is nearly one of the flows is not added, and is then reported as unknown."""
    tables, frame = draft.tables, draft.frames[CLOSENESS]
    flowing = set(map(loose, tables.machines))
    added = {name for name in tables.names("closeness", "a", "b") - tables.stations if loose(name) not in flowing}
    if not (added := {name for name in added if "#" not in name}):
        return
    if flowing:
        note = f"{listing(added)} has no flows, and is laid out for its ratings alone. If it is misspelt, correct it."
        draft.note("closeness", frame, note, warning=True)
    draft.put(
        "input.machines", draft.portion_at(frame).place, pl.DataFrame({"machine": in_order(tables.machines | added)})
    )
