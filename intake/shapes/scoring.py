"""Every way to read a grid as a table, each with the evidence for and against it. All weights are in this file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from cellwright.intake.block import TableBlock
from cellwright.intake.dates import looks_like_period, names_a_date
from cellwright.intake.findings import Proposal
from cellwright.intake.request import Request
from cellwright.intake.shapes import events, long, matrix, wide
from cellwright.intake.shapes.matrix_search import (
    CHARTS,
    FORMS,
    MARKS,
    Matrix,
    find_matrix,
    is_listed_place,
    is_mark,
    side_named,
    with_places_named,
)
from cellwright.intake.text import fold, is_number
from cellwright.intake.unread import CARRYING
from cellwright.intake.vocabulary import USUAL, mentions

# A reading needs this score, and this lead over the next. Otherwise the user is asked.
ENOUGH, LEAD = 3, 2
# Among several sheets, some matrix of numbers is nearly always there. So one of them needs more.
ENOUGH_AMONG_OTHERS = ENOUGH + LEAD
# A header for every column that a list needs outweighs all that a matrix can show, and `sources` outweighs both.
LISTED, _TOLD = 20, 40

# (whether something holds, its points, and how a question puts it).
_Evidence = Sequence[tuple[object, int, str]]


@dataclass(frozen=True)
class Candidate:
    """One way to read a grid. `answers` are the sets of keys under `sources` that would choose it."""

    request: Request
    shape: str
    evidence: _Evidence
    read: Callable[[], pl.DataFrame]
    answers: Sequence[Mapping[str, Any]] = ({},)

    @property
    def score(self) -> int:
        """The points of all the evidence that holds."""
        return sum(points for holds, points, _ in self.evidence if holds)

    @property
    def proposals(self) -> list[Proposal]:
        """The entries of `sources` that choose this reading."""
        return [self.request.proposal(**keys) for keys in self.answers]

    def __str__(self) -> str:
        sides = [[text for holds, points, text in self.evidence if holds and points * sign > 0] for sign in (1, -1)]
        reasons = "; but ".join(", ".join(side) for side in sides if side)
        return f"{self.shape} of {self.request.subject} ({reasons})"


def candidates(request: Request, block: TableBlock, *, named: bool) -> list[Candidate]:
    """The readings of the request's grid as its table, best first. `named`: its name or `sources` says which table."""
    found = [*([] if request.source.down else _lists(request, block)), *_matrices(request, named)]
    return sorted(found, key=lambda candidate: -candidate.score)


def _lists(request: Request, block: TableBlock) -> Iterator[Candidate]:
    mapped = {name for name, written in request.source.columns.items() if written is not None}
    if request.subject == "routings" and events.is_log(request, block):
        evidence: _Evidence = [(True, LISTED + 4, "it has orders and machines"), ("order" in mapped, _TOLD, "as set")]
        yield Candidate(request, "a log", evidence, partial(events.read, request, block))
    assignment = long.assignment_of(request, block)
    if not long.missing_columns(request, assignment):
        found = assignment.found
        periods = sum(looks_like_period(h.text) and block.holds_numbers(h) for h in assignment.unused)
        summed = request.subject == "demand" and "period" not in found and "quantity" in found and periods > 1
        evidence = [
            (True, LISTED + 2, "each column that it needs has a header"),
            (summed and found["quantity"].rank > USUAL, -LISTED, "periods stand across the top"),
        ]
        yield Candidate(request, "a list", evidence, partial(long.read, request, block))
    if request.subject == "routings" and (read := wide.reader(request, block)):
        evidence = [(True, LISTED, "each row has a part and its steps"), ("route" in mapped, _TOLD, "as set")]
        yield Candidate(request, "a row for each part", evidence, read)


def _matrices(request: Request, named: bool) -> Iterator[Candidate]:
    if request.subject not in FORMS:
        return
    bare = with_places_named(request.grid) if request.subject in CHARTS else None
    on_grid = replace(request, grid=bare) if bare else request
    found = find_matrix(on_grid)
    if found and request.subject == "demand":
        found = matrix.with_periods(request, found)
    if found is None:
        return
    first, second, _ = FORMS[request.subject]
    evidence = [(request.source.down, _TOLD, "as set"), (named, ENOUGH, "it is named so")]
    read = partial(matrix.read, on_grid, found, places_added=bare is not None)
    if request.subject in CHARTS:
        yield Candidate(
            request,
            "a from-to chart",
            [*evidence, *_as_chart(on_grid, found, places_added=bare is not None, named=named)],
            read,
            [{"down": first}],
        )
        return
    side = side_named(request, found)
    answers = [{"down": axis} for axis in ([side] if side else (first, second))]
    own = _as_routings(request, found) if request.subject == "routings" else []
    if request.subject == "demand":
        own = [(sum(names_a_date(header.text) for header in found.across) > 1, LEAD, "its columns are dates")]
    yield Candidate(request, "a matrix", [*evidence, *own], read, answers)


def _is_marked(found: Matrix) -> bool:
    return all(cell is None or is_mark(cell) for _, _, cell in found.first_cells)


def _as_chart(request: Request, found: Matrix, *, places_added: bool, named: bool) -> _Evidence:
    """Rows 1 to 4 and columns 1 to 6 match by chance, so numbers count for less than names."""
    tops = {fold(header.text) for header in found.across}
    numbered, flows = places_added or all(map(is_number, tops)), request.subject == "flows"
    diagonal = [cell in (None, *MARKS) for down, top, cell in found.first_cells if down == top]
    matches, same = found.matching >= 1 / 2, tops == found.all_down - {"total"}
    titles = (found.corner, found.across[0].group, request.place.sheet or request.place.file)
    measured = any(mentions(title, "time", "distance") and not mentions(title, "trips") for title in titles)
    corner = side_named(replace(request, name="input.routings"), found)
    return [
        (matches, 2, "its rows and columns match"),
        (matches and not numbered, 3, "by name"),
        (matches and numbered and same, 1, "in full"),
        (flows and not matches, -1, "its rows and columns have different names"),
        (all(is_listed_place(request, name) for name in tops), 2, "its columns are known places"),
        (len(diagonal) > 1 and all(diagonal), 2 if same else 1, "its diagonal is empty"),
        (flows and numbered and not all(diagonal), -2, "its diagonal is filled"),
        (side_named(request, found), 2, "its corner says from or to"),
        (flows and measured and not named, -ENOUGH - LEAD, "its title speaks of times or distances"),
        (flows and numbered and corner == "part", -3, "its corner says part"),
        (flows and numbered and _is_marked(found), -2, "it holds only marks"),
    ]


def _as_routings(request: Request, found: Matrix) -> _Evidence:
    cells = [cell for _, _, cell in found.first_cells]
    tops, listed = {fold(header.text) for header in found.across}, request.known.get("machine", frozenset())
    by_name = found.matching >= 1 / 2 and not all(map(is_number, tops))
    dated = sum(names_a_date(header.text) for header in found.across) * 2 > len(tops)
    measures = sum(mentions(header.text, *CARRYING, "money", "label") for header in found.across) * 2 >= len(tops)
    rows: dict[str, list[str]] = {}
    for name, _, cell in found.first_cells:
        rows.setdefault(name, []).extend([cell] if cell else [])
    counted = all(_counts_steps(row) for row in rows.values()) and any(row[1:] for row in rows.values())
    return [
        (tops != found.all_down and not by_name, 1, "its rows and columns differ"),
        (by_name, -ENOUGH - LEAD, "its rows and columns have the same names"),
        (dated, -ENOUGH - LEAD, "its columns are dates"),
        (measures and not _is_marked(found) and not tops <= listed, -LEAD, "its columns are headed like measures"),
        (_is_marked(found), 3, "it holds only marks"),
        (not _is_marked(found) and counted, 3, "each row counts steps"),
        (side_named(request, found), 2, "its corner says part or machine"),
        (tops <= listed or found.all_down <= listed, 2, "it names listed machines"),
        (None in cells, 1, "not every part visits every machine"),
        (None not in cells and not _is_marked(found) and not counted, -1, "every cell is filled"),
    ]


def _counts_steps(cells: list[str]) -> bool:
    return any(set(cells) == {str(by * n) for n in range(1, len(cells) + 1)} for by in (1, 10))


def too_close(best: Candidate, others: Sequence[Candidate]) -> list[Candidate]:
    """The readings that the best one does not clearly lead."""
    return [other for other in others if other is not best and other.score > 0 and best.score - other.score < LEAD]
