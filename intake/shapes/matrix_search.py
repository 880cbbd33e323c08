"""Finds a matrix in a grid: the column with the names down its side, and the columns that belong across its top."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import polars as pl

from cellwright.intake.block import Header, Row, TableBlock, block_at, filled
from cellwright.intake.dates import looks_like_period
from cellwright.intake.grid import ROW, TextGrid
from cellwright.intake.request import Request
from cellwright.intake.text import DASHES, fold, is_number, key, words
from cellwright.intake.totals import is_total
from cellwright.intake.unread import CARRYING
from cellwright.intake.vocabulary import (
    LIKELY,
    column_names,
    header_name,
    header_splits,
    is_header,
    mentions,
    signs,
    unqualified,
)

# The usual column down the side, the one across the top, and what the cells may hold.
FORMS = {
    "routings": ("part", "machine", ("step", "run_time", "mark")),
    "demand": ("part", "period", ("quantity",)),
    "bom": ("part", "product", ("quantity",)),
    "capabilities": ("operation", "machine", ("run_time", "mark")),
    "tooling": ("operation", "tool", ("count",)),
    "flows": ("origin", "destination", ("trips",)),
    "distances": ("origin", "destination", ("distance",)),
    "travel": ("origin", "destination", ("time",)),
}
# The tables whose matrix is a chart, with the same places down the side and across the top.
CHARTS = ("flows", "distances", "travel")
# What people put in a cell for yes, and for no.
MARKS = ("x", "y", "yes", "true", "o", "✓", "✔", "●", "○", "•", "*", "×")
NOTHING = (*DASHES, ".", "n", "no", "false")
# Headers of columns that stand beside a matrix without being part of it.
_ASIDES = ("average", "avg", "mean", "overall", "all", "description", "note", "notes", "remarks", "comment", "comments")
# A row of labels is judged by this many rows, itself included.
_SAMPLE_ROWS = 20
_ROUTING_COLUMNS = ("step", "operation", "machine", "run_time", "setup_time")
# A line of a chart with this share of its cells filled may describe the places, as their areas do.
_DENSE = 0.8
# The column of names that a chart without any is given.
_ADDED_SIDE = "names"


@dataclass(frozen=True)
class Matrix:
    """A matrix within a block: the column that has the names down its `side`, and the columns `across` its top."""

    block: TableBlock
    side: Header
    across: list[Header]

    @property
    def corner(self) -> str:
        """The text above the names down the side."""
        return self.side.text or self.side.group

    @cached_property
    def down(self) -> list[str]:
        """The first names down the side."""
        return self.block.sample(self.side)

    @cached_property
    def all_down(self) -> set[str]:
        """All names down the side, folded."""
        return set(map(fold, self.block.body[self.side.letter].unique().drop_nulls()))

    @cached_property
    def matching(self) -> float:
        """The share of the names across the top that stand down the side too."""
        return sum(fold(header.text) in self.all_down for header in self.across) / len(self.across)

    @cached_property
    def first_cells(self) -> list[tuple[str, str, str | None]]:
        """(name down the side, name across the top, cell) in the first rows, folded. A cell for nothing is None."""
        rows = self.block.body.select(self.side.letter, *(header.letter for header in self.across)).head(_SAMPLE_ROWS)
        tops = [fold(header.text) for header in self.across]
        named = (row for row in rows.rows() if row[0] and not is_total(row[0]))
        return [
            (fold(name), top, None if is_nothing(cell) else fold(cell))
            for name, *cells in named
            for top, cell in zip(tops, cells, strict=True)
        ]


def is_value(cell: str) -> bool:
    """Whether a filled cell could stand within a matrix: a number, a mark, or a sign for nothing."""
    return fold(cell) in (*MARKS, *NOTHING) or cell[0].isdigit() or is_number(cell)


def is_nothing(cell: str | None) -> bool:
    """Whether a cell is blank, 0, or a sign for nothing."""
    return not cell or fold(cell) in NOTHING or bool(re.fullmatch(r"0+([.,]0*)?(e\+?0+)?", fold(cell)))


def is_mark(cell: str) -> bool:
    """Whether a cell says yes, as `x` and `1` do. `1.000` may be a thousand."""
    return fold(cell) in MARKS or bool(re.fullmatch(r"1([.,]0{0,2})?(e\+?0+)?", fold(cell)))


def describes_places(label: str, cells: Sequence[str | None]) -> bool:
    """Whether a line of a chart, which has no counterpart, gives a measure of each place, as `Area` does."""
    return _is_dense(cells) and (is_header(label) or mentions(label, *CARRYING, "money"))


def _is_dense(cells: Sequence[str | None]) -> bool:
    return sum(not is_nothing(cell) for cell in cells) >= _DENSE * len(cells)


def with_places_named(grid: TextGrid) -> TextGrid | None:
    """A square of numbers with an empty diagonal, as a chart with the same names on both sides.

    Its places take the names down its side, else those above it, else numbers from 1. None if the grid is no such
    square, or if its names match already.
    """
    if grid.cells.height > len(grid.letters) + _SAMPLE_ROWS:
        return None
    # Without titles, notes and empty columns.
    kept = [
        any(row) and (len(filled(row)) > 2 or all(map(is_value, filled(row)))) for row in grid.cells.drop(ROW).rows()
    ]
    cells = grid.cells.filter(pl.Series(kept, dtype=pl.Boolean))
    cells = cells.select(column for column in cells if column.count())
    rows = [list(row[1:]) for row in cells.rows()]
    if len(rows) < 3:
        return None
    side, top = [row[0] for row in rows[1:]], rows[0]
    if (
        all(side)
        and not any(map(is_value, map(_first_word, filled(side))))
        and _is_square([row[1:] for row in rows[1:]])
    ):
        if set(map(fold, filled(side))) & set(map(fold, filled(top[1:]))) or len(set(side)) < len(side):
            return None
        header = pl.DataFrame([(cells[ROW][0], top[0], *side)], cells.schema, orient="row")
        return replace(grid, cells=pl.concat([header, cells[1:]]))
    if all(top) and len(set(top)) == len(top) and _is_square(rows[1:]):
        return replace(grid, cells=cells.insert_column(1, pl.Series(_ADDED_SIDE, [None, *top], pl.String)))
    is_numbered = top[1:] == side and top[1:3] in (["1", "2"], ["0", "1"])
    if is_numbered or not _is_square(rows):
        return None
    names = [str(number) for number in range(1, len(top) + 1)]
    cells = pl.concat([pl.DataFrame([(0, *names)], cells.schema, orient="row"), cells])
    return replace(grid, cells=cells.insert_column(1, pl.Series(_ADDED_SIDE, [None, *names], pl.String)))


def _first_word(name: str) -> str:
    """`Saw` of `1 Saw`, which starts like a number but is a name."""
    return next((word for word in name.split() if not is_number(word)), name)


def _is_square(rows: Sequence[Row]) -> bool:
    """Whether these cells are a square of values, at least three wide, whose diagonal is empty."""
    fitting = (
        len(row) == len(rows) and is_nothing(row[i]) and all(map(is_value, filled(row))) for i, row in enumerate(rows)
    )
    return len(rows) > 2 and all(fitting)


def find_matrix(request: Request) -> Matrix | None:
    """The matrix under the first row with several labels that has values beneath it."""
    top = request.grid.top
    for index, row in enumerate(top[:-1]):
        below = top[index + 1 : index + _SAMPLE_ROWS]
        rows, labels = list(takewhile(any, below if any(below[0]) else below[1:])), set(filled(row))
        if not rows or len(labels) < 2:
            continue
        matrix = _matrix_at(request, block_at(request, index), rows)
        if matrix and (request.source.down or _is_plausible(request, matrix)):
            return _without_descriptions(request, matrix)
        # What follows the header of a list, or of an implausible matrix, is data and must not be taken for labels.
        if _heads_list(labels, rows) or (matrix and len(matrix.across) > 1):
            return None
    return None


def _heads_list(labels: set[str], rows: Sequence[Row]) -> bool:
    """Whether labels with these rows under them are known headers, or stand over names that repeat."""
    firsts = [filled(row)[0] for row in rows]
    repeats = len(labels) > 2 and len(firsts) > 2 and len(set(firsts)) < len(firsts) - 1 and len(set(firsts)) > 1
    return (sum(map(is_header, labels)) > 1 or repeats) and any(map(is_value, filled(rows[0])))


def _matrix_at(request: Request, block: TableBlock, rows: Sequence[Row]) -> Matrix | None:
    """The matrix under the block's header, if most of the first of these `rows` are values."""
    columns = {header: [row[i] for row in rows] for i, header in enumerate(block.headers)}
    side = _side_column(request, block, columns)
    at, names = block.headers.index(side), {fold(cell) for cell in block.sample(side)}
    left, right = _labelled(request, block.headers[:at][::-1])[::-1], _labelled(request, block.headers[at + 1 :])
    # The names of a chart may stand among its columns.
    both = request.subject in CHARTS and any(fold(header.text) in names for header in left)
    beside = left + right if both or not block.headers[at + 1 :] else right
    across = [header for header in beside if not _is_aside(request, header.text, columns[header], names)]
    first_row = [cell for header in across if (cell := columns[header][0])]
    if not any(any(columns[header]) for header in across) or sum(map(is_value, first_row)) * 2 < len(first_row):
        return None
    return Matrix(block, side, across)


def _labelled(request: Request, headers: Sequence[Header]) -> list[Header]:
    """Spacer columns may part the years of a demand plan; elsewhere they part the matrix from remarks."""
    return [h for h in headers if h.text] if request.subject == "demand" else list(takewhile(lambda h: h.text, headers))


def _is_plausible(request: Request, matrix: Matrix) -> bool:
    """A list under unknown headers, or a grid that has lost its labels, must not pass for a matrix."""
    down, across = matrix.down, [header.text for header in matrix.across]
    one_period = request.subject == "demand" and side_named(request, matrix) and looks_like_period(across[0])
    if sum(not is_header(label) or label in down for label in across) < (1 if one_period else 2):
        return False
    if request.subject in CHARTS:
        numbered = all(map(is_number, down)) or all(map(is_number, across))
        return len(set(down)) * 2 > len(down) and (matrix.matching >= 1 / 2 or not numbered)
    if any(map(is_number, across)) and matrix.side.text and not side_named(request, matrix):
        return False
    once_each = len(set(down)) == len(down) or request.subject == "demand"
    return once_each and (request.subject != "routings" or not any(map(_is_routing_header, across)))


def _is_routing_header(label: str) -> bool:
    """Such a header shows a list that lacks a column."""
    return any(column_names("routings", name).get(header_name(label), LIKELY) < LIKELY for name in _ROUTING_COLUMNS)


def _side_column(request: Request, block: TableBlock, columns: Mapping[Header, Sequence[str | None]]) -> Header:
    """The column that `sources` names; in a chart, the one with the names of the top; else one named for an axis.

    Failing all these it is the first, but not a word such as From that spans all rows, nor a count of the rows.
    """
    axes = FORMS[request.subject][:2]
    written = (request.column_source(axis).column for axis in (request.source.down or "", *axes))
    if mapped := next((header for name in written if name and (header := block.find(name))), None):
        return mapped
    used = [header for header, cells in columns.items() if any(cells)]
    if len(used) > 1 and not used[0].text and not used[1].text and len(set(filled(columns[used[0]]))) == 1:
        del used[0]
    if request.subject in CHARTS:
        tops = {fold(header.text) for header in block.headers}
        sides = [header for header in used if header == used[0] or not is_number(header.text)]
        matches = {header: len(tops.intersection(map(fold, filled(columns[header])))) for header in sides}
        if max(matches.values()) > 1:
            return max(matches, key=matches.__getitem__)
    names = {name for axis in axes for name in column_names(request.table.name, axis)}
    named = [header for header in used if key(header.text) in names]
    known = {name for axis in axes for name in request.known.get(axis, ())}
    # A part's code and its name may both stand there. The other tables show which they use.
    linked = (header for header in (*named, used[0]) if known.intersection(map(fold, filled(columns[header]))))
    if named:
        return next(linked, named[0])
    worded = (header for header in used if not any(map(is_value, filled(columns[header]))))
    return next(worded, used[0]) if key(used[0].text) in signs("counter") else used[0]


def _is_aside(request: Request, header: str, cells: Sequence[str | None], side: set[str]) -> bool:
    """A column of totals, or one full of words, such as a description. `side` has the folded names down the side."""
    if is_total(header) or request.ignores(header):
        return True
    worded = [cell for cell in cells if cell and not is_value(cell) and not cell.startswith("#")]
    return fold(header) not in side and (fold(header) in _ASIDES or len(worded) * 2 > len(cells))


def _without_descriptions(request: Request, matrix: Matrix) -> Matrix | None:
    """The matrix without the columns that describe its rows, such as a part's quantity or a place's area."""
    block, across = matrix.block, matrix.across
    mapped = {block.find(request.column_source(name).column or "") for name in request.source.columns}
    across = [header for header in across if header not in mapped]
    if request.subject in CHARTS:
        cells = block.body.drop_nulls(matrix.side.letter).head(len(across) - 1 or 1)
        unmatched = (h for h in across if fold(h.text) not in matrix.all_down and not is_listed_place(request, h.text))
        describing = [header for header in unmatched if describes_places(header.text, cells[header.letter].to_list())]
        # Among numbered places, one full column with a word over it is no place either.
        worded = [header for header in across if not is_number(header.text)]
        if (
            len(worded) == 1
            and fold(worded[0].text) not in matrix.all_down
            and not is_listed_place(request, worded[0].text)
        ):
            describing += worded * _is_dense(cells[worded[0].letter].to_list())
        across = [header for header in across if header not in describing]
    elif request.subject == "routings":
        listed = request.known.get("machine", frozenset())
        across = [h for h in across if fold(h.text) in listed or not _describes_parts(matrix, h)]
        across = _marks_only(matrix, across, listed)
    return replace(matrix, across=across) if across else None


def is_listed_place(request: Request, name: str) -> bool:
    """Whether a name is that of a station, or of a machine in the catalogue."""
    stations = request.settings.stations
    return fold(name) in (fold(stations.input), fold(stations.output), *request.known.get("machine", ()))


def _describes_parts(matrix: Matrix, header: Header) -> bool:
    """Whether a column is headed like a fact of each part, as `Level` and `Total qty` are, and holds no mere marks."""
    last = "".join(words(header.text)[-1:])
    measure = last in signs("quantity") | signs("money") or key(header.text) in signs("label")
    marks = all(fold(cell) in MARKS or is_nothing(cell) for cell in matrix.block.sample(header))
    full = _is_dense(matrix.block.body.drop_nulls(matrix.side.letter)[header.letter].head(_SAMPLE_ROWS).to_list())
    return not marks and (is_header(unqualified(header.text)) or (measure and full))


def _marks_only(matrix: Matrix, across: list[Header], listed: Set[str]) -> list[Header]:
    """Where most columns hold only marks, a column with another number for every row is no machine."""
    cells = {header: matrix.block.sample(header) for header in across}
    marked = [h for h in across if all(is_mark(cell) or is_nothing(cell) for cell in cells[h])]
    others = [header for header in across if header not in marked]
    full = all(len(cells[h]) >= len(matrix.down) > 2 and not any(map(is_nothing, cells[h])) for h in others)
    unlisted = not any(fold(header.text) in listed for header in others)
    beyond_steps = all(any(cell not in map(str, range(len(across) + 1)) for cell in cells[h]) for h in others)
    return marked if full and unlisted and beyond_steps and len(marked) > 2 * len(others) else across


def side_named(request: Request, matrix: Matrix) -> str | None:
    """The column that the corner names: `Part`, or the first of `Machine / Part`."""
    first, second, _ = FORMS[request.subject]
    for name, _, _ in header_splits(re.split(r"[/\\]", matrix.corner)[0]):
        ranks = {axis: column_names(request.table.name, axis).get(name, LIKELY + 1) for axis in (first, second)}
        if name and ranks[first] != ranks[second]:
            return min(ranks, key=ranks.__getitem__)
    return None
