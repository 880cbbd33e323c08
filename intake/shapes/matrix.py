"""Matrices: names down the side, names across the top, and a number or a mark where they meet."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import polars as pl

from cellwright.intake.block import Header, Row, TableBlock, block_at, filled
from cellwright.intake.dates import looks_like_period
from cellwright.intake.fields import gather, plan_column
from cellwright.intake.grid import ROW
from cellwright.intake.headers import assign, header_unit
from cellwright.intake.limits import IGNORED_COLUMNS
from cellwright.intake.request import Fields, Request, TextField, translated
from cellwright.intake.rows import data_rows, is_total
from cellwright.intake.text import DASHES, fold, is_number, key, shown
from cellwright.intake.units import example_units, parse_unit
from cellwright.intake.values import typed
from cellwright.intake.vocabulary import LIKELY, column_names, header_name, header_splits, is_header
from cellwright.schemas.errors import nearest
from cellwright.schemas.names import listing
from cellwright.schemas.table import Column

# The usual column down the side, the one across the top, and what the cells may hold.
_FORMS = {
    "routings": ("part", "machine", ("step", "run_time", "mark")),
    "demand": ("part", "period", ("quantity",)),
    "bom": ("part", "product", ("quantity",)),
    "capabilities": ("operation", "machine", ("run_time", "mark")),
    "tooling": ("operation", "tool", ("count",)),
    "flows": ("origin", "destination", ("trips",)),
    "distances": ("origin", "destination", ("distance",)),
    "travel": ("origin", "destination", ("time",)),
}
# What people put in a cell for yes, and for no.
_MARKS = ("x", "y", "yes", "true", "o", "✓", "✔", "●", "○", "•", "*", "×")
_NOTHING = (*DASHES, ".", "n", "no", "false")
# Headers of columns that stand beside a matrix without being part of it.
_ASIDES = ("average", "avg", "mean", "overall", "all", "description", "note", "notes", "remarks", "comment", "comments")
# A quarter, a half or a year, which may add up the months beside it.
_LONG_PERIOD = re.compile(r"(?:(?:q[1-4]|h[12]|quarter ?[1-4]|ytd|fy|year|20\d\d|(?<=\D)\d\d)\W*)+", re.IGNORECASE)
# A row of labels is judged by this many rows, itself included.
_SAMPLE_ROWS = 20
_ROUTING_COLUMNS = ("step", "operation", "machine", "run_time", "setup_time")
# The tables in which 0 is a value. In the others it means that there is no such row.
_KEEP_ZEROS = ("demand", "distances", "travel")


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

    @property
    def down(self) -> list[str]:
        """The first names down the side."""
        return self.block.sample(self.side)

    @property
    def is_square(self) -> bool:
        """Whether most names across the top stand down the side too."""
        return len({*map(fold, self.down)} & {fold(header.text) for header in self.across}) * 2 >= len(self.across)


def reader(request: Request, *, unnamed: bool = False) -> Callable[[], pl.DataFrame] | None:
    """A function that reads the request's grid as a matrix; None if it holds none.

    A grid that is `unnamed`, so that nothing says which table it is, must show that by its own labels.
    """
    matrix = _find(request) if request.subject in _FORMS else None
    if matrix is None:
        if request.source.down:
            cure = "Give its `range`, or remove `down`."
            raise request.place.error(f"No matrix of {request.subject} is found.", cure)
        return None
    if request.subject in ("flows", "routings") and unnamed and matrix.is_square != (request.subject == "flows"):
        return None
    if request.subject == "routings" and not request.source.down:
        matrix = replace(matrix, across=[header for header in matrix.across if not is_header(header.text)])
    if request.subject == "demand" and not request.source.down and (side := _side_named(request, matrix)) != "period":
        if dated := [header for header in matrix.across if looks_like_period(header.text)]:
            matrix = replace(matrix, across=_periods_only(request, matrix, dated))
        elif side or not all(map(looks_like_period, matrix.down)):
            return None
    return partial(_read, request, matrix)


def _periods_only(request: Request, matrix: Matrix, dated: list[Header]) -> list[Header]:
    """The `dated` headers without the quarters and years that add up shorter periods beside them."""
    among = matrix.across[matrix.across.index(dated[0]) : matrix.across.index(dated[-1])]
    if odd := next((header.text for header in among if header not in dated), None):
        request.suggest(down="part")
        cure = "If every column is a period, set sources.demand.down to part; if not, move this one."
        raise request.place.error("It stands among periods, but does not look like one.", cure, matrix.block.row, odd)
    shortest = [header for header in dated if not _LONG_PERIOD.fullmatch(header.text)]
    return shortest or [header for header in dated if "q" in header.text.lower()] or dated


def is_value(cell: str) -> bool:
    """Whether a filled cell could stand within a matrix: a number, a mark, or a sign for nothing."""
    return fold(cell) in (*_MARKS, *_NOTHING) or cell[0].isdigit() or is_number(cell)


def _find(request: Request) -> Matrix | None:
    """The first row with several labels that has values beneath it."""
    top = request.grid.top
    for index, row in enumerate(top[:-1]):
        below = top[index + 1 : index + _SAMPLE_ROWS]
        rows, labels = list(takewhile(any, below if any(below[0]) else below[1:])), set(filled(row))
        if not rows or len(labels) < 2:
            continue
        matrix = _matrix_at(request, block_at(request, index), rows)
        if matrix and (request.source.down or _is_plausible(request, matrix)):
            return matrix
        # What follows the header of a list, or of an implausible matrix, is data and must not be taken for labels.
        heads_list = sum(map(is_header, labels)) > 1 and any(map(is_value, filled(rows[0])))
        if heads_list or (matrix and len(matrix.across) > 1):
            return None
    return None


def _matrix_at(request: Request, block: TableBlock, rows: Sequence[Row]) -> Matrix | None:
    """The matrix under the block's header, if most of the first of these `rows` are values."""
    columns = {header: [row[i] for row in rows] for i, header in enumerate(block.headers)}
    side = _side_column(request, columns)
    at = block.headers.index(side)
    beside = block.headers[at + 1 :] or block.headers[:at]
    # Spacer columns may part the years of a demand plan; elsewhere they part the matrix from remarks.
    labelled = [h for h in beside if h.text] if request.subject == "demand" else takewhile(lambda h: h.text, beside)
    across = [header for header in labelled if not _is_aside(header.text, columns[header], columns[side])]
    first_row = [cell for header in across if (cell := columns[header][0])]
    if not any(any(columns[header]) for header in across) or sum(map(is_value, first_row)) * 2 < len(first_row):
        return None
    return Matrix(block, side, across)


def _is_plausible(request: Request, matrix: Matrix) -> bool:
    """A list under unknown headers, or a grid that has lost its labels, must not pass for a matrix."""
    down, across = matrix.down, [header.text for header in matrix.across]
    one_period = request.subject == "demand" and _side_named(request, matrix) and looks_like_period(across[0])
    if sum(not is_header(label) or label in down for label in across) < (1 if one_period else 2):
        return False
    if _FORMS[request.subject][0] == "origin":
        return matrix.is_square or not (all(map(is_number, down)) or all(map(is_number, across)))
    if any(map(is_number, across)) and matrix.side.text and not _side_named(request, matrix):
        return False
    once_each = len(set(down)) == len(down) or request.subject == "demand"
    return once_each and (request.subject != "routings" or not any(map(_is_routing_header, across)))


def _is_routing_header(label: str) -> bool:
    """Such a header shows a list that lacks a column."""
    return any(column_names("routings", name).get(header_name(label), LIKELY) < LIKELY for name in _ROUTING_COLUMNS)


def _side_column(request: Request, columns: Mapping[Header, Sequence[str | None]]) -> Header:
    """The column named for an axis, else the first one; but not a word such as From that spans all rows."""
    used = [header for header, cells in columns.items() if any(cells)]
    if len(used) > 1 and not used[0].text and not used[1].text and len(set(filled(columns[used[0]]))) == 1:
        del used[0]
    names = {name for axis in _FORMS[request.subject][:2] for name in column_names(request.table.name, axis)}
    return next((header for header in used if key(header.text) in names), used[0])


def _is_aside(header: str, cells: Sequence[str | None], side: Sequence[str | None]) -> bool:
    """A column of totals, or one full of words, such as a description."""
    words = [cell for cell in cells if cell and not is_value(cell) and not cell.startswith("#")]
    return is_total(header) or fold(header) in _ASIDES or (len(words) * 2 > len(cells) and header not in side)


def _side_named(request: Request, matrix: Matrix) -> str | None:
    """The column that the corner names: `Part`, or the first of `Machine / Part`."""
    first, second, _ = _FORMS[request.subject]
    for name, _, _ in header_splits(re.split(r"[/\\]", matrix.corner)[0]):
        ranks = {axis: column_names(request.table.name, axis).get(name, LIKELY + 1) for axis in (first, second)}
        if name and ranks[first] != ranks[second]:
            return min(ranks, key=ranks.__getitem__)
    return None


def _side(request: Request, matrix: Matrix) -> str:
    """Which column's names stand down the side: as set, as other tables show, or as the corner says."""
    first, second, _ = _FORMS[request.subject]
    if request.source.down:
        if request.source.down not in (first, second):
            raise request.place.error(f"`down` cannot be {request.source.down}.", f"Set it to {first} or {second}.")
        return request.source.down
    down, across = {fold(name) for name in matrix.down}, {fold(header.text) for header in matrix.across}
    firsts, seconds = (request.known.get(axis, frozenset()) for axis in (first, second))
    # Above 0 where more of the known names stand the usual way round than the other.
    lead = len(down & firsts) + len(across & seconds) - len(down & seconds) - len(across & firsts)
    if request.subject == "demand":
        lead = lead or (1 if all(looks_like_period(header.text) for header in matrix.across) else -1)
    named = _side_named(request, matrix)
    # People write `Machine / Part` either way round, so such a corner gives way to the names.
    if named and not (lead and re.search(r"[/\\]", matrix.corner)):
        return named
    if lead or first == "origin":
        return first if lead >= 0 else second
    return _side_by_initials(request, matrix, down, across)


def _side_by_initials(request: Request, matrix: Matrix, down: set[str], across: set[str]) -> str:
    """The last evidence, in folded names: p1, p2 are parts beside m1, m2. Raises `InputError` without it."""
    first, second, _ = _FORMS[request.subject]
    for axis, other in ((first, second), (second, first)):
        if all(name[0] == axis[0] for name in down if name) and all(name[:1] == other[0] != axis[0] for name in across):
            return axis
    request.suggest(down=first)
    cure = f"Write {first} or {second} in its corner, or set sources.{request.subject}.down."
    raise request.place.error("It is unclear what the rows of this matrix are.", cure, matrix.block.row)


def _read(request: Request, matrix: Matrix) -> pl.DataFrame:
    """A row for each filled cell, and one for what each row of the sheet carries for other tables."""
    first, second, _ = _FORMS[request.subject]
    side = _side(request, matrix)
    top = second if side == first else first
    labels = _labels(request, matrix)
    body = data_rows(request, matrix.block, [matrix.side, *matrix.across], [matrix.side])
    cells = _filled_cells(request, body.select(ROW, *labels, side=matrix.side.letter), labels)
    rows, headers = cells[ROW], cells["top"]
    content = _content(request, cells, "side" if side == "part" else "top")
    names = TextField(request.column(side), matrix.corner or side, rows, request.decoded(side, cells["side"]))
    tops = TextField(request.column(top), top, rows, request.decoded(top, headers), headers=headers)
    of_cells, said = {side: names, top: tops}, content
    if content != "mark":
        unit = _unit(request, matrix, request.column(content))
        of_cells[content] = TextField(request.column(content), content, rows, cells["value"], unit, headers=headers)
        said += f" in {unit}" if unit else ""
    request.note(f"A matrix with {side} down the side, {top} across the top, and {said} in its cells.")
    carried = _carried(request, matrix, body, request.carried if side == "part" else ())
    of_rows = {side: replace(names, rows=body[ROW], cells=request.decoded(side, body[matrix.side.letter])), **carried}
    return _finished(request, typed(request, [of_cells, of_rows] if carried else [of_cells]), content)


def _unit(request: Request, matrix: Matrix, column: Column) -> str:
    """As `sources` says; else as the corner, the title or the name of the sheet or file does."""
    source = request.column_source(column.name)
    unit = f"{source.unit or ''}/{source.per}" if source.per else source.unit
    if unit and not parse_unit(unit, column, request.settings):
        raise request.place.error(f"{unit} is not a unit of {column.name}.", f"Write {example_units(column)}.")
    titles = (matrix.corner, matrix.across[0].group, request.place.sheet or request.place.file.rpartition(".")[0])
    return unit or next(filter(None, (header_unit(request, title, column) for title in titles)), "")


def _carried(request: Request, matrix: Matrix, body: pl.DataFrame, columns: Sequence[Column]) -> Fields:
    """Those of the `columns` that stand beside the matrix, such as a part's quantity. The rest are noted as ignored."""
    block = matrix.block
    others = replace(block, headers=[h for h in block.headers if h.text and h not in (matrix.side, *matrix.across)])
    assignment = assign(request, others, [column for column in columns if column.name != "period"])
    if ignored := [header.text for header in assignment.unused]:
        note = request.note if all(map(is_total, ignored)) else request.warn
        note(f"Ignored columns: {listing(map(shown, ignored), IGNORED_COLUMNS)}.")
    plans = (plan_column(request, block, column, found, ()) for column, found in assignment.matches)
    return gather(request, block, body, plans)


def _finished(request: Request, frame: pl.DataFrame, content: str) -> pl.DataFrame:
    """Without the rows of value 0 where that means none, and with steps for routings that have no numbers."""
    if content not in ("mark", "step") and request.subject not in _KEEP_ZEROS:
        frame = frame.filter(pl.col(content).ne_missing(0))
    if request.subject != "routings" or content == "step":
        return frame
    request.warn("The matrix gives no order of steps, so each part visits its machines as it lists them.", "step")
    step = pl.col("machine").cum_count().over("part").cast(pl.String)
    return frame.with_columns(step=pl.when(pl.col("machine").is_not_null()).then(step))


def _labels(request: Request, matrix: Matrix) -> dict[str, str]:
    """The name across the top of each column. Months take the year that stands above them."""
    dated = request.subject == "demand" and all(re.fullmatch(r"20\d\d", header.group) for header in matrix.across)
    labels, seen = {}, set()
    for header in matrix.across:
        name = header.text
        if dated and header.group not in name:
            name = f"{name} {header.group}" if name.isalpha() else f"{header.group}-{name}"
        if fold(name) in seen:
            cure = "Join them, or rename one."
            raise request.place.error(f"{shown(name)} heads two columns.", cure, matrix.block.row, name)
        labels[header.letter] = name
        seen.add(fold(name))
    return labels


def _filled_cells(request: Request, body: pl.DataFrame, labels: dict[str, str]) -> pl.DataFrame:
    """(ROW, side, top, value) of each cell, row by row, but for those that say `nothing here`. A mark becomes 1.

    `body` has ROW, `side`, and a column for each letter in `labels`.
    """
    keeps_zeros, marked = request.subject in _KEEP_ZEROS, request.subject in ("routings", "capabilities", "tooling")

    def value(cell: str) -> str | None:
        if fold(cell) in _NOTHING or (not keeps_zeros and re.fullmatch(r"0+([.,]0*)?", cell)):
            return None
        return "1" if marked and fold(cell) in _MARKS else cell

    cells = body.unpivot(list(labels), index=[ROW, "side"], variable_name="top").drop_nulls("value")
    cells = cells.with_columns(pl.col("top").replace_strict(labels)).sort(ROW, maintain_order=True)
    decoded = request.decoded(request.source.cells or _FORMS[request.subject][2][0], cells["value"])
    cells = cells.with_columns(translated(decoded, value)).drop_nulls("value")
    # A from-to chart often has its diagonal crossed out.
    return cells.filter(~(pl.col("side").eq_missing(pl.col("top")) & pl.col("value").str.to_lowercase().is_in(_MARKS)))


def _content(request: Request, cells: pl.DataFrame, part: str) -> str:
    """What the cells hold. In routings, numbers that count 1, 2, 3 or 10, 20, 30 for every part are steps.

    `part` is the column of `cells` that has the parts.
    """
    choices = _FORMS[request.subject][2]
    if written := request.source.cells:
        if written not in choices:
            raise request.place.error(f"`cells` cannot be {written}.", f"Did you mean {nearest(written, choices, 0)}?")
        return written
    if "mark" in choices and (cells["value"] == "1").all():
        return "mark"
    if request.subject != "routings":
        return choices[0]
    number = pl.col("value").cast(pl.Int64, strict=False)
    rank = number.rank("dense").over(part)
    if cells.select((number == rank).fill_null(False).all() | (number == 10 * rank).fill_null(False).all()).item():
        return "step"
    hint = "If they number the steps, set `cells: step` under `sources`."
    request.warn(f"The matrix's numbers are taken for run times. {hint}")
    return "run_time"
