"""Matrices: names down the side, names across the top, and a number or a mark where they meet."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from cellwright.intake.block import Header, TableBlock
from cellwright.intake.dates import looks_like_period
from cellwright.intake.fields import BASE_QUANTITY, base_quantity_header, filter_headers, gather, plan_column
from cellwright.intake.grid import ROW
from cellwright.intake.headers import assign
from cellwright.intake.request import Fields, Request, TextField, translated
from cellwright.intake.rows import data_rows
from cellwright.intake.shapes.matrix_search import (
    CHARTS,
    FORMS,
    MARKS,
    NOTHING,
    Matrix,
    describes_places,
    is_listed_place,
    is_mark,
    is_nothing,
    side_named,
)
from cellwright.intake.text import fold, shown
from cellwright.intake.totals import is_total, sum_column
from cellwright.intake.units import example_units, header_unit, parse_unit
from cellwright.intake.unread import listed
from cellwright.intake.values import typed
from cellwright.intake.vocabulary import column_names, header_name, header_splits, mentions, unqualified
from cellwright.schemas.errors import nearest
from cellwright.schemas.names import listing
from cellwright.schemas.table import Column

# A quarter, a half or a year, which may add up the months beside it.
_LONG_PERIOD = re.compile(r"(?:(?:q[1-4]|h[12]|quarter ?[1-4]|ytd|fy|year|20\d\d|(?<=\D)\d\d)\W*)+", re.IGNORECASE)
# The tables in which 0 is a value. In the others it means that there is no such row.
_KEEP_ZEROS = ("demand", "distances", "travel")


def with_periods(request: Request, matrix: Matrix) -> Matrix | None:
    """The matrix if it could be one of demand, which has periods along one side."""
    side = side_named(request, matrix)
    dated = any(looks_like_period(header.text) for header in matrix.across)
    down_the_side = side == "period" or (not side and all(map(looks_like_period, matrix.down)))
    return matrix if request.source.down or dated or down_the_side else None


def _periods_only(request: Request, matrix: Matrix) -> list[Header]:
    """The periods across the top, without the quarters and years that add up shorter ones beside them."""
    dated = [header for header in matrix.across if looks_like_period(header.text) or header.text[0] == "#"]
    if not dated or request.source.down or side_named(request, matrix) == "period":
        return matrix.across
    among = matrix.across[matrix.across.index(dated[0]) : matrix.across.index(dated[-1])]
    if odd := next((header.text for header in among if header not in dated), None):
        request.suggest(down="part")
        cure = "If every column is a period, set sources.demand.down to part; if not, move this one."
        raise request.place.error("It stands among periods, but does not look like one.", cure, matrix.block.row, odd)
    shortest = [header for header in dated if not _LONG_PERIOD.fullmatch(header.text)]
    return shortest or [header for header in dated if "q" in header.text.lower()] or dated


def _side(request: Request, matrix: Matrix) -> str:
    """Which column's names stand down the side: as set, as other tables show, or as the corner says."""
    first, second, _ = FORMS[request.subject]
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
    mapped = (axis for axis in (first, second) if request.column_source(axis).column)
    if told := next(mapped, None):
        return told
    named = side_named(request, matrix)
    # People write `Machine / Part` either way round, so such a corner gives way to the names.
    if named and not (lead and re.search(r"[/\\]", matrix.corner)):
        return named
    if lead or first == "origin":
        return first if lead >= 0 else second
    return _side_by_initials(request, matrix, down, across)


def _side_by_initials(request: Request, matrix: Matrix, down: set[str], across: set[str]) -> str:
    """The last evidence, in folded names: p1, p2 are parts beside m1, m2. Raises `InputError` without it."""
    first, second, _ = FORMS[request.subject]
    for axis, other in ((first, second), (second, first)):
        if all(name[0] == axis[0] for name in down if name) and all(name[:1] == other[0] != axis[0] for name in across):
            return axis
    request.log.ask(request.proposal(down=axis) for axis in (first, second))
    cure = f"Write {first} or {second} in its corner, or set sources.{request.subject}.down."
    raise request.place.error("It is unclear what the rows of this matrix are.", cure, matrix.block.row)


def read(request: Request, matrix: Matrix, *, places_added: bool = False) -> pl.DataFrame:
    """A row for each filled cell, and one for what each row of the sheet carries for other tables.

    `places_added` says that the chart did not name its places on both sides, and we did.
    """
    first, second, _ = FORMS[request.subject]
    if request.subject == "demand":
        matrix = replace(matrix, across=_periods_only(request, matrix))
    side = _side(request, matrix)
    top = second if side == first else first
    body = data_rows(request, matrix.block, [matrix.side, *matrix.across], [matrix.side], [matrix.side])
    matrix, body = _without_sums(request, matrix, body)
    if places_added:
        places = listing(header.text for header in matrix.across)
        request.warn(
            f"The chart does not name its places on both sides, so its rows and columns are taken to be {places}."
        )
    if request.subject in CHARTS:
        body = _places_only(request, matrix, body)
    labels = _labels(request, matrix)
    cells = _filled_cells(request, body.select(ROW, *labels, side=matrix.side.letter), labels)
    rows, headers = cells[ROW], cells["top"]
    content = _content(request, cells, "side" if side == "part" else "top")
    names = TextField(request.column(side), matrix.corner or side, rows, request.decoded(side, cells["side"]))
    tops = TextField(request.column(top), top, rows, request.decoded(top, headers), headers=headers)
    of_cells, said = {side: names, top: tops}, content
    others = [header for header in matrix.block.headers if header.text and header not in (matrix.side, *matrix.across)]
    if content != "mark":
        column = request.column(content)
        base = _base_quantities(request, matrix, others) if content == "run_time" or request.subject == "bom" else None
        beside = cells.join(body, on=ROW, how="left", maintain_order="left") if base else cells
        per = TextField(BASE_QUANTITY, base.text, rows, beside[base.letter]) if base else None
        unit, others = _unit(request, matrix, column, base), [header for header in others if header != base]
        of_cells[content] = TextField(column, content, rows, cells["value"], unit, per=per, headers=headers)
        said += (f" in {unit}" if unit else "") + (f" per {base} pieces" if base else "")
    request.note(f"A matrix with {side} down the side, {top} across the top, and {said} in its cells.")
    beside_rows = request.carried if side == "part" or request.subject == "flows" else ()
    carried = _carried(request, replace(matrix.block, headers=others), body, beside_rows)
    of_rows = {side: replace(names, rows=body[ROW], cells=request.decoded(side, body[matrix.side.letter])), **carried}
    return _finished(request, typed(request, [of_cells, of_rows] if carried else [of_cells]), content)


def _without_sums(request: Request, matrix: Matrix, body: pl.DataFrame) -> tuple[Matrix, pl.DataFrame]:
    """The matrix without a column that adds up the others under an unknown name, and its rows without one so named."""
    total = sum_column(body, matrix.across)
    if total is None or request.is_known(total.text):
        return matrix, body
    request.warn(f"{shown(total.text)} is the sum of the other columns, so it is left out as a total.")
    rows = body.filter(pl.col(matrix.side.letter).ne_missing(total.text))
    request.account.leave_out("totals, found by their sums", body.height - rows.height)
    block = replace(matrix.block, headers=[header for header in matrix.block.headers if header != total])
    return replace(matrix, block=block, across=[header for header in matrix.across if header != total]), rows


def _places_only(request: Request, matrix: Matrix, body: pl.DataFrame) -> pl.DataFrame:
    """A chart's rows without those that describe the places. Warns of places that have only a row or only a column."""
    tops, side = {fold(header.text): header.text for header in matrix.across}, pl.col(matrix.side.letter)
    names = body[matrix.side.letter].drop_nulls().to_list()
    alone = [name for name in names if fold(name) not in tops and not is_listed_place(request, name)]
    cells = body.filter(side.is_in(alone)).select(side, *(header.letter for header in matrix.across)).rows()
    if describing := [name for name, *row in cells if describes_places(name, row)]:
        request.warn(f"The row {listing(describing)} has no column, and is left out as no place.")
        request.account.leave_out("no places", len(describing))
        body = body.filter(~side.is_in(describing).fill_null(False))
    alone += [name for top, name in tops.items() if top not in matrix.all_down and not is_listed_place(request, name)]
    if request.subject == "flows" and (places := set(alone) - set(describing)) and len(alone) < len(names) + len(tops):
        cure = (
            "If it is none, remove it or list its header under sources.flows.ignore; a door belongs under `stations`."
        )
        request.warn(f"{listing(places)} has only a row or only a column, and is read as a place. {cure}")
    if request.subject == "flows" and _is_symmetric_and_full(matrix):
        request.warn("Every pair has trips, and the same both ways. If these are distances, name the chart distances.")
    return body


def _is_symmetric_and_full(matrix: Matrix) -> bool:
    cells = {(down, top): cell for down, top, cell in matrix.first_cells if down != top}
    return len(matrix.across) > 2 and all(cell and cells.get(pair[::-1], cell) == cell for pair, cell in cells.items())


def _base_quantities(request: Request, matrix: Matrix, others: Sequence[Header]) -> Header | None:
    """The column beside the matrix that says how many pieces the numbers of each row are for."""
    written = request.column_source(FORMS[request.subject][2][request.subject == "routings"]).per
    return matrix.block.find(written) if written else base_quantity_header(request, others)


def _unit(request: Request, matrix: Matrix, column: Column, base: Header | None) -> str:
    """As `sources` says; else as the corner, the title or the name of the sheet or file does."""
    source = request.column_source(column.name)
    unit = f"{source.unit or ''}/{source.per}" if source.per and not base else source.unit
    if unit and not parse_unit(unit, column, request.settings):
        raise request.place.error(f"{unit} is not a unit of {column.name}.", f"Write {example_units(column)}.")
    titles = (matrix.corner, matrix.across[0].group, request.place.sheet or request.place.file.rpartition(".")[0])
    return (
        unit
        or next(filter(None, (header_unit(title, column, request.settings) for title in titles)), "")
        or _unknown_unit(request, matrix, column)
    )


def _unknown_unit(request: Request, matrix: Matrix, column: Column) -> str:
    """Nothing, unless the corner is a time or a length with a word in brackets that can only be meant as its unit."""
    unit = header_splits(unqualified(matrix.corner))[0][1]
    measured = column.measure in ("time", "length") and (
        mentions(matrix.corner, "time") or header_name(matrix.corner) in column_names("", column.name)
    )
    if unit and measured:
        cure = f"Write {example_units(column)}, or give `unit` under sources.{request.subject}.columns.{column.name}."
        raise request.place.error(
            f"{shown(unit)} is not a unit of {column.name}.", cure, matrix.block.row, matrix.corner
        )
    return ""


def _carried(request: Request, block: TableBlock, body: pl.DataFrame, columns: Sequence[Column]) -> Fields:
    """Those of the `columns` that stand in the `block` beside the matrix, such as a part's quantity.

    The rest are named as ignored.
    """
    assignment = assign(request, block, [column for column in columns if column.name != "period"])
    filters = {block.find(name) for name in filter_headers(request)}
    if ignored := [header for header in assignment.unused if header not in filters]:
        harmless = all(is_total(h.text) or request.ignores(h.text) or not block.holds_numbers(h) for h in ignored)
        areas = request.subject == "flows" and any(mentions(header.text, "size") for header in ignored)
        hint = " Sizes are read from a table named machines." * areas
        (request.note if harmless else request.warn)(f"Ignored columns: {listed(ignored)}.{hint}")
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
        if fold(cell) in NOTHING or (not keeps_zeros and is_nothing(cell)):
            return None
        return "1" if marked and is_mark(cell) else cell

    cells = body.unpivot(list(labels), index=[ROW, "side"], variable_name="top").drop_nulls("value")
    cells = cells.with_columns(pl.col("top").replace_strict(labels)).sort(ROW, maintain_order=True)
    decoded = request.decoded(request.source.cells or FORMS[request.subject][2][0], cells["value"])
    cells = cells.with_columns(translated(decoded, value)).drop_nulls("value")
    # A from-to chart often has its diagonal crossed out.
    return cells.filter(~(pl.col("side").eq_missing(pl.col("top")) & pl.col("value").str.to_lowercase().is_in(MARKS)))


def _content(request: Request, cells: pl.DataFrame, part: str) -> str:
    """What the cells hold. In routings, numbers that count 1, 2, 3 or 10, 20, 30 for every part are steps.

    `part` is the column of `cells` that has the parts.
    """
    choices = FORMS[request.subject][2]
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
